"""Tables whose columns already have types: Parquet files and DataFrames."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from ..._recordings import Report
from ._table import Chunk, Table, TextOptions

_ROWS = 2**16


def open_parquet(path: Path, report: Report, options: TextOptions) -> Table:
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
