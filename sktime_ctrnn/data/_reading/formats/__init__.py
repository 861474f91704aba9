"""File formats. Each is a function that gives tables or tracks, and one row of ``FORMATS``."""

from collections.abc import Callable

from ...._layout import Layout
from ..._recordings import Report
from ._actigraphy import open_cwa, open_geneactiv, open_gt3x
from ._arduino import is_arduino, open_arduino
from ._arrow import open_frame, open_parquet
from ._excel import sheets_of
from ._file import MAX_UNPACKED_BYTES, UNPACKING_ERRORS, File, naming
from ._header import MAX_COLUMNS, delimiter_of, is_number
from ._json import MAX_JSON_BYTES, load_json, open_json
from ._physiology import edf_annotations, edf_start, open_edf, open_wfdb, wfdb_parts
from ._table import Choice, Chunk, NoSamplesError, Table, Track
from ._text import EMPTY_ROWS, NOT_SAMPLES, decoded, open_delimited

__all__ = [
    "EMPTY_ROWS", "FORMATS", "MAX_COLUMNS", "MAX_JSON_BYTES", "MAX_UNPACKED_BYTES", "NOT_SAMPLES",
    "UNPACKING_ERRORS", "Choice", "Chunk", "File", "NoSamplesError", "Table", "Track",
    "delimiter_of", "edf_annotations", "edf_start", "is_number", "load_json", "naming", "open_file",
    "sheets_of", "wfdb_parts",
]  # fmt: skip


def _open_text(file: File, report: Report, layout: Layout) -> list[Table]:
    text = decoded(file, report, layout)
    if is_arduino(text):
        return [open_arduino(text, report, layout)]
    return [open_delimited(text, report, layout)]


def _open_bin(file: File, report: Report, layout: Layout) -> list[Table] | list[Track]:
    with file.open() as stream:
        is_geneactiv = stream.read(15) == b"Device Identity"
    if is_geneactiv:
        return open_geneactiv(file, report, layout)
    return _open_text(file, report, layout)


FORMATS: dict[str, Callable[[File, Report, Layout], list[Table] | list[Track]]] = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".log", ".xlsx"), _open_text),  # see sheets_of
    **dict.fromkeys((".parquet", ".pq"), open_parquet),
    **dict.fromkeys((".json", ".jsonl"), open_json),
    **dict.fromkeys((".edf", ".bdf"), open_edf),
    **dict.fromkeys((".awd", ".trc"), _open_text),
    ".hea": open_wfdb,
    ".cwa": open_cwa,
    ".bin": _open_bin,
    ".gt3x": open_gt3x,
}


def open_file(file: File, report: Report, layout: Layout) -> list[Table] | list[Track]:
    """Start reading a file. One with an unknown suffix is taken for text."""
    if file.frame is not None:
        return [open_frame(file.frame, layout.names)]
    return FORMATS.get(file.suffix, _open_text)(file, report, layout)
