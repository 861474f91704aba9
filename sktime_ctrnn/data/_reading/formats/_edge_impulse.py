"""Edge Impulse's data acquisition format, as JSON."""

import json
from typing import Any

import numpy as np
import pyarrow as pa

from ..._recordings import Report
from ._encoding import find_encoding
from ._file import File
from ._table import Chunk, NoSamplesError, Stated, Table, TextOptions

MAX_JSON_BYTES = 2**27


def load_json(file: File, encoding: str | None = None) -> Any:
    """Parse a whole JSON file."""
    content = file.content(MAX_JSON_BYTES)
    try:
        return json.loads(content.decode(encoding or find_encoding(file)))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"It is not whole JSON: {error}.") from error


def open_edge_impulse(file: File, report: Report, options: TextOptions) -> Table:
    """Start reading one sample of an export."""
    document = load_json(file, options.encoding)
    payload = document.get("payload", document) if isinstance(document, dict) else None
    if not isinstance(payload, dict) or not {"sensors", "values"} <= set(payload):
        raise NoSamplesError(
            "It is JSON, but not Edge Impulse's, which has a payload with sensors and values. "
            "Save it as CSV, or if it holds labels, give it as annotations=."
        )
    try:
        names = options.names or [str(sensor["name"]) for sensor in payload["sensors"]]
        # With one sensor, the values need not be in rows.
        values = np.array(payload["values"], float).reshape(len(payload["values"]), len(names))
        interval = float(payload.get("interval_ms") or 0)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(
            "Its payload must have a number as interval_ms, a name for each of its sensors, and "
            "in each row of values one number for each sensor."
        ) from error
    chunk = Chunk([pa.array(column) for column in values.T], np.arange(1, len(values) + 1))
    rate = 1000 / interval if 0 < interval < np.inf else None
    return Table(list(names), iter([chunk]), stated=Stated(rate))
