"""Folders, Parquet files and DataFrames as sources of tables."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from .._files import PathLike
from ._recordings import Report
from ._text import Chunk, Table

PARQUET = ".parquet", ".pq"
_TABLES = ".csv", ".tsv", *PARQUET
_ROWS = 2**16


def table_files(source: PathLike, report: Report) -> list[Path]:
    """List a folder's tables, at any depth. Its .txt files count if it has no others."""
    path = Path(source).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"There is no file or folder {source}.")
    if not path.is_dir():
        return [path]
    # Hidden files, and the lock and resource files of Excel and macOS, are nobody's data.
    files = [
        file
        for file in sorted(path.rglob("*"))
        if file.is_file()
        and not any(
            part.startswith((".", "~$", "__MACOSX")) for part in file.relative_to(path).parts
        )
    ]
    tables = [f for f in files if f.suffix.lower() in _TABLES] or [
        f for f in files if f.suffix.lower() == ".txt"
    ]
    if not tables:
        raise ValueError(f"The folder {source} holds no CSV, TSV or Parquet file.")
    if others := sorted(set(files) - set(tables)):
        report._note(f"left out {len(others)} file(s) of other types, such as {others[0].name}")
    return tables


def open_parquet(path: Path) -> Table:
    """Start reading a Parquet file."""
    try:
        file = pyarrow.parquet.ParquetFile(path)
    except OSError as error:
        raise ValueError(f"It is not a whole Parquet file: {error}") from error
    return Table(
        file.schema_arrow.names, _chunks(batch.columns for batch in file.iter_batches(_ROWS))
    )


def open_frame(frame: pd.DataFrame) -> Table:
    """Start reading a DataFrame. An index of times, or one with names, counts as columns."""
    if isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if named:
        frame = frame.reset_index(named)
    batches = (
        [_column(frame.iloc[first : first + _ROWS, k]) for k in range(frame.shape[1])]
        for first in range(0, len(frame), _ROWS)
    )
    return Table([str(name) for name in frame.columns], _chunks(batches))


def _column(series: pd.Series) -> pa.Array:
    try:
        column = pa.array(series)
    except pa.ArrowException:  # a mix of text and numbers
        column = pa.array(series.astype("string"))
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def _chunks(batches: Iterable[list[pa.Array]]) -> Iterator[Chunk]:
    row = 1
    for batch in batches:
        if batch:
            yield Chunk([_plain(column) for column in batch], np.arange(row, row + len(batch[0])))
            row += len(batch[0])


def _plain(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if column.type in (pa.large_string(), pa.string_view(), pa.null()):
        return column.cast(pa.string())
    return column
