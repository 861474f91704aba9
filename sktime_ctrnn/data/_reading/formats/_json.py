"""JSON: Edge Impulse's samples, and any list of records or of packets of samples."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ...._layout import Layout
from ..._recordings import Report
from ._arrow import open_frame
from ._file import File
from ._table import Chunk, NoSamplesError, Stated, Table, typed_table

MAX_JSON_BYTES = 2**27
_FEWEST_SAMPLES = 20  # fewer are settings


def load_json(file: File, encoding: str | None = None) -> Any:
    """Parse a whole JSON file, or one with a record on each line."""
    text = file.content(MAX_JSON_BYTES).decode(encoding or file.encoding()).lstrip("\ufeff")
    records = re.sub(r"(?m)\}\s*^\{", "},{", text)
    try:
        return json.loads(text if records == text else f"[{records}]")
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"It is not whole JSON: {error}.") from error


def open_json(file: File, report: Report, layout: Layout) -> list[Table]:
    """Start reading. Each long list of records is one sensor's table."""
    document = load_json(file, layout.encoding)
    payload = document.get("payload", document) if isinstance(document, dict) else None
    if isinstance(payload, dict) and {"sensors", "values"} <= set(payload):
        return [_edge_impulse(payload, layout)]
    frames = {name: _unpacked(records) for name, records in _lists_in(document, "")}
    tables = [
        open_frame(frame, layout.names)._replace(sensor=name.lower() or None)
        for name, frame in frames.items()
        if len(frame) >= _FEWEST_SAMPLES
    ]
    if not tables:
        raise NoSamplesError(
            "It is JSON, but not Edge Impulse's, and has no long list of records. Save it as CSV, "
            "or if it holds labels, give it as annotations=."
        )
    return tables


def _edge_impulse(payload: dict[str, Any], layout: Layout) -> Table:
    try:
        names = [str(sensor["name"]) for sensor in payload["sensors"]]
        units = [str(sensor.get("units", "")) for sensor in payload["sensors"]]
        # With one sensor, the values need not be in rows.
        values = np.array(payload["values"], float).reshape(len(payload["values"]), len(names))
        interval = float(payload.get("interval_ms") or 0)
        labels = np.full(len(values), None)
        for span in (spans := payload.get("structured_labels") or ()):
            labels[span["startIndex"] : span["endIndex"] + 1] = str(span["label"])
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(
            "Its payload must have a number as interval_ms, a name for each of its sensors, in "
            "each row of values one number for each sensor, and indexes in any structured_labels."
        ) from error
    label = {"label": pa.array(labels, pa.string())} if spans else {}
    chunk = Chunk([*map(pa.array, values.T), *label.values()], np.arange(1, len(values) + 1))
    table = typed_table([*names, *label], iter([chunk]), layout.names and [*layout.names, *label])
    rate = 1000 / interval if 0 < interval < np.inf else None
    return table._replace(stated=Stated(rate, units=units))


def _lists_in(value: object, name: str) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _lists_in(item, key)
    elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        yield name, value


def _unpacked(records: list[dict[str, Any]]) -> pd.DataFrame:
    """Give each sample of a packet a row, with the packet's other fields."""
    frame = pd.json_normalize(records, sep=" ")
    packed = [name for name in frame if frame[name].map(type).eq(list).any()]
    # Three or four bare numbers are one sample's axes.
    axes = [name for name in packed if frame[name].dropna().map(_is_vector).all()]
    if samples := [name for name in packed if name not in axes]:
        try:
            frame = frame.explode(samples)
        except ValueError as error:
            raise ValueError(f"Its packets' lists {samples} differ in length.") from error
    rows = [{key: _named(cell) for key, cell in row.items()} for row in frame.to_dict("records")]
    return pd.json_normalize(rows, sep=" ") if packed else frame


def _is_vector(cell: object) -> bool:
    return isinstance(cell, list) and len(cell) in (3, 4) and isinstance(cell[0], int | float)


def _named(cell: object) -> object:
    if not isinstance(cell, list):
        return cell
    return dict(zip("xyz" if len(cell) == 3 else map(str, range(len(cell))), cell, strict=True))
