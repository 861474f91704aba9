"""JSON: Edge Impulse's samples, lists of records or of packets, and one array for each axis."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ...._checks import option
from ...._layout import Layout
from ..._recordings import Report
from .._names import names_a_signal, role_of, tidy
from ._arrow import open_frame
from ._file import File
from ._statements import stated_in
from ._table import Chunk, NoSamplesError, Stated, Table, typed_table

MAX_JSON_BYTES = 2**27
_FEWEST_SAMPLES = 20  # fewer are settings
_LONGEST_VECTOR = 4


class _AxisArrays(NamedTuple):
    """An object with one array for each axis."""

    columns: dict[str, list[Any]]
    path: tuple[str | int, ...]  # the keys and positions that lead to it
    fields: dict[str, Any]  # the single values in it and around it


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
    lists = dict(_lists_in(document, ""))
    found = list(_arrays_in(document, (), {}))
    if _are_recordings(found, sum(map(len, lists.values()))):
        return _tables_of_arrays(found, layout)
    frames = {name: _unpacked(records) for name, records in lists.items()}
    tables = [
        open_frame(frame, layout.names)._replace(sensor=name.lower() or None)
        for name, frame in frames.items()
        if len(frame) >= _FEWEST_SAMPLES
    ]
    if not tables:
        raise NoSamplesError(
            "It is JSON, but not Edge Impulse's, and has no long list of records or numbers. "
            f"Save it as CSV, or if it holds labels, give it as {option('annotations')}."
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
        spans = payload.get("structured_labels") or ()
        for span in spans:
            labels[span["startIndex"] : span["endIndex"] + 1] = str(span["label"])
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(
            "Its payload must have a number as interval_ms, a name for each of its sensors, in "
            "each row of values one number for each sensor, and indexes in any structured_labels."
        ) from error
    label = {"label": pa.array(labels, pa.string())} if spans else {}
    chunk = Chunk([*map(pa.array, values.T), *label.values()], np.arange(1, len(values) + 1))
    given_names = None if layout.names is None else [*layout.names, *label]
    table = typed_table([*names, *label], iter([chunk]), given_names)
    rate = 1000 / interval if 0 < interval < np.inf else None
    return table._replace(stated=Stated(rate, units=units))


def _arrays_in(
    value: object, path: tuple[str | int, ...], around: dict[str, Any]
) -> Iterator[_AxisArrays]:
    if isinstance(value, dict):
        fields = around | {k: v for k, v in value.items() if isinstance(v, str | int | float)}
        columns = {key: item for key, item in value.items() if _is_array(item)}
        if columns:
            yield _AxisArrays(columns, path, fields)
        for key, item in value.items():
            yield from _arrays_in(item, (*path, key), fields)
    elif isinstance(value, list) and any(map(_has_lists, value[:_FEWEST_SAMPLES])):
        for position, item in enumerate(value):
            yield from _arrays_in(item, (*path, position), around)


def _has_lists(record: object) -> bool:
    """Tell whether a record is worth searching. Those of single samples may be very many."""
    if not isinstance(record, dict):
        return False
    return any(
        _is_array(item) or _has_lists(item[0] if isinstance(item, list) and item else item)
        for item in record.values()
    )


def _is_array(value: object) -> bool:
    if not isinstance(value, list) or len(value) <= _LONGEST_VECTOR:
        return False
    return not isinstance(value[0], dict | list)


def _are_recordings(found: list[_AxisArrays], records: int) -> bool:
    """Tell whole recordings from the packets of one, and from settings beside ``records``."""
    samples = sum(max(map(len, own.columns.values())) for own in found)
    if samples < max(records, _FEWEST_SAMPLES):
        return False
    depth = sum(isinstance(step, int) for step in found[0].path)
    is_named = "name" in found[0].fields or any(_own_keys(found))
    is_stamped = "time" in map(role_of, found[0].fields)
    return depth != 1 or (is_named and not is_stamped)


def _own_keys(found: list[_AxisArrays]) -> list[list[str]]:
    """Return the keys that tell the objects apart, less numbered ones such as "take 2"."""
    shared = set.intersection(*(set(own.path) for own in found))
    return [
        [key for key in map(str, own.path) if key not in shared and not re.search(r"\d", key)]
        for own in found
    ]


def _tables_of_arrays(found: list[_AxisArrays], layout: Layout) -> list[Table]:
    """Make each object a trial. The names above it give its label, or its sensor."""
    names = [
        [str(own.fields["name"]), *keys] if "name" in own.fields and len(found) > 1 else keys
        for own, keys in zip(found, _own_keys(found), strict=True)
    ]
    has_sensors = all(own and names_a_signal(tidy(own[-1])) for own in names)
    trials: dict[str | None, list[pd.DataFrame]] = defaultdict(list)
    for own, words in zip(found, names, strict=True):
        if len(set(map(len, own.columns.values()))) > 1:
            raise ValueError(f"Its arrays {list(own.columns)} at {own.path} differ in length.")
        sensor = tidy(words.pop()) if has_sensors else None
        given = {k: v for k, v in own.fields.items() if role_of(k) in ("subject", "label")}
        if words and "label" not in map(role_of, [*given, *own.columns]):
            given["label"] = words[0]
        if len(found) > 1:
            given["trial"] = len(trials[sensor]) + 1
        trials[sensor].append(pd.DataFrame(given | own.columns))
    rate = stated_in([[key, str(value)] for key, value in found[0].fields.items()], 0).rate
    return [
        open_frame(pd.concat(frames), layout.names)._replace(sensor=sensor, stated=Stated(rate))
        for sensor, frames in trials.items()
    ]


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
