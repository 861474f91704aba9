"""File formats. Each is one module that opens a ``Table``, and one row of a table here."""

from collections.abc import Callable

from ..._recordings import Report
from ._arduino import is_arduino, open_arduino
from ._arrow import open_frame, open_parquet
from ._edge_impulse import MAX_JSON_BYTES, load_json, open_edge_impulse
from ._empatica import is_empatica, open_empatica
from ._encoding import find_encoding
from ._file import MAX_UNPACKED_BYTES, UNPACKING_ERRORS, File
from ._layout import MAX_COLUMNS, is_number
from ._table import Chunk, NoSamplesError, Stated, Table, TextOptions
from ._text import EMPTY_ROWS, NOT_SAMPLES, Text, decoded, open_delimited

__all__ = [
    "EMPTY_ROWS",
    "FORMATS",
    "MAX_COLUMNS",
    "MAX_JSON_BYTES",
    "MAX_UNPACKED_BYTES",
    "NOT_SAMPLES",
    "UNPACKING_ERRORS",
    "Chunk",
    "File",
    "NoSamplesError",
    "Stated",
    "Table",
    "TextOptions",
    "find_encoding",
    "is_number",
    "load_json",
    "open_frame",
    "open_table",
]

# Kinds of text that are told by their first lines. Any other text is a delimited table.
TEXT_FORMATS: dict[Callable[[Text], bool], Callable[[Text, Report, TextOptions], Table]] = {
    is_arduino: open_arduino,
    is_empatica: open_empatica,
}


def open_text(file: File, report: Report, options: TextOptions) -> Table:
    """Start reading a text file of any kind."""
    text = decoded(file, report, options)
    opener = next((o for is_it, o in TEXT_FORMATS.items() if is_it(text)), open_delimited)
    return opener(text, report, options)


FORMATS: dict[str, Callable[[File, Report, TextOptions], Table]] = {
    ".csv": open_text,
    ".tsv": open_text,
    ".txt": open_text,
    ".log": open_text,
    ".parquet": open_parquet,
    ".pq": open_parquet,
    ".json": open_edge_impulse,
}


def open_table(file: File, report: Report, options: TextOptions) -> Table:
    """Start reading a file. One with an unknown suffix is taken for text."""
    return FORMATS.get(file.suffix, open_text)(file, report, options)
