"""Tables whose columns already have types: Parquet files and DataFrames."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from ...._layout import Layout
from ...._panel import time_index
from ..._recordings import Report
from ._file import MAX_UNPACKED_BYTES, File
from ._table import Chunk, Table, typed_table

_ROWS = 2**16


def open_parquet(file: File, report: Report, layout: Layout) -> list[Table]:
    """Start reading a Parquet file."""

    def batches() -> Iterator[Any]:
        """Yield the columns' names, and then their batches."""
        with file.open() as stream:
            can_seek = stream.seekable() and file.archive is None
            source = stream if can_seek else pa.BufferReader(file.content(MAX_UNPACKED_BYTES))
            try:
                parquet = pyarrow.parquet.ParquetFile(source)
                # Of an index with even steps, pandas stores only the start and the step.
                indexes = (parquet.schema_arrow.pandas_metadata or {}).get("index_columns", ())
                ranges = [index for index in indexes if isinstance(index, dict) and index["name"]]
                yield [str(index["name"]) for index in ranges] + parquet.schema_arrow.names
                first = 0
                for batch in parquet.iter_batches(_ROWS):
                    rows = np.arange(first, first + len(batch))
                    counted = [pa.array(index["start"] + index["step"] * rows) for index in ranges]
                    yield counted + batch.columns
                    first += len(batch)
            except (OSError, pa.ArrowException) as error:
                raise ValueError(f"It is not a whole Parquet file: {error}") from error

    content = batches()
    return [typed_table(next(content), _chunks(content), layout.names)]


def open_frame(frame: pd.DataFrame, names: Sequence[str] | None = None) -> Table:
    """Start reading a DataFrame. An index of times, or one with names, counts as columns."""
    frame = frame.set_axis(typed_table(list(frame.columns), iter(()), names).names, axis=1)
    if frame.index.name is None and time_index(frame.index) is not None:
        frame = frame.rename_axis("time")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if named:
        frame = frame.reset_index(named)
    batches = (
        [_column(frame.iloc[first : first + _ROWS, k]) for k in range(frame.shape[1])]
        for first in range(0, len(frame), _ROWS)
    )
    return typed_table([str(name) for name in frame.columns], _chunks(batches), None)


def _column(series: pd.Series) -> pa.Array:
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.start_time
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
    if getattr(column.type, "extension_name", None) == "pandas.period":
        column = pa.array(pd.PeriodDtype(column.type.freq).__from_arrow__(column).to_timestamp())
    if pa.types.is_date(column.type):
        column = column.cast(pa.string())
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if column.type in (pa.large_string(), pa.string_view(), pa.null()):
        return column.cast(pa.string())
    return column
