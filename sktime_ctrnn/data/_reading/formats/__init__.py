"""File formats. Each is one module that opens a ``Table``, and one row of ``FORMATS``."""

from collections.abc import Callable
from pathlib import Path

from ..._recordings import Report
from ._arrow import open_frame, open_parquet
from ._layout import MAX_COLUMNS, find_encoding
from ._table import Chunk, Table, TextOptions
from ._text import EMPTY_ROWS, NOT_SAMPLES, open_text

__all__ = [
    "EMPTY_ROWS",
    "FORMATS",
    "MAX_COLUMNS",
    "NOT_SAMPLES",
    "Chunk",
    "Table",
    "TextOptions",
    "find_encoding",
    "open_frame",
    "open_table",
]

FORMATS: dict[str, Callable[[Path, Report, TextOptions], Table]] = {
    ".csv": open_text,
    ".tsv": open_text,
    ".parquet": open_parquet,
    ".pq": open_parquet,
}


def open_table(path: Path, report: Report, options: TextOptions) -> Table:
    """Start reading a file. One with an unknown suffix is taken for text."""
    return FORMATS.get(path.suffix.lower(), open_text)(path, report, options)
