"""What a format gives the reader: a table whose rows come in chunks, or a finished track."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ...._checks import option
from ..._recordings import Recording


class Choice(NamedTuple):
    """How an option that was not given has been settled."""

    value: object  # None where no value of the option says as much
    reason: str


@dataclass
class Track:
    """The recordings of channels that share a clock. Subjects, trials and labels are text."""

    channels: tuple[str, ...]
    recordings: list[Recording]
    sensor: str | None = None
    dated: bool = False
    zoned: bool = False
    ticks_per_second: float = 1.0  # of the clock as the file has it
    clock_zero: float = 0.0  # the date or time of day at its clock's zero, if the file states one
    has_own_clock: bool = True  # False if its times are only a stated start and rate
    has_bare_ticks: bool = False  # whether a table of targets has left its times' unit to the logs
    first_packet: float | None = None  # where its counter starts
    units: dict[str, str] = field(default_factory=dict)


class NoSamplesError(ValueError):
    """A file holds no samples. Beside files that do, it is passed over."""


class Chunk(NamedTuple):
    """Consecutive rows of a table."""

    columns: list[pa.Array]
    lines: NDArray[np.int64]  # where each row is in its source, counting from one

    def filtered(self, keep: NDArray[np.bool_]) -> "Chunk":
        """Return some of the rows."""
        if keep.all():
            return self
        return Chunk([column.filter(keep) for column in self.columns], self.lines[keep])


class Stated(NamedTuple):
    """What a file says of itself, beside its rows."""

    rate: float | None = None  # in hertz
    column_rates: tuple[float | None, ...] = ()
    start: float | None = None  # the first sample's time, in seconds since 1970
    start_text: str | None = None  # the same as a date and a time, which are yet to be parsed
    day_first: bool | None = None  # the order of its dates
    units: Sequence[str] = ()  # by column
    rate_is_unclear: bool = False  # as in "1.000 Hz", which may be one or a thousand


class Table(NamedTuple):
    """A table's header, and its rows to come."""

    own_names: list[str]  # the file's, which are empty if it has no header
    names: list[str]
    chunks: Iterator[Chunk]
    delimiter: str = ""
    # A reader may add columns that it knows to hold plain numbers. They are then parsed as
    # the text is split, which is faster, for as long as every one of their cells is a number.
    plain_numbers: set[int] | None = None
    stated: Stated = Stated()
    choices: Mapping[str, Choice] = {}
    sensor: str | None = None


def typed_table(own: list[str], chunks: Iterator[Chunk], names: Sequence[str] | None) -> Table:
    """Make a table whose columns are known for certain, and may have been given other names."""
    if names is not None and len(names) != len(own):
        raise ValueError(f"It has {len(own)} columns, but {option('names')} has {len(names)}.")
    return Table(own, list(names or own), chunks)


def text_chunk(rows: Sequence[Sequence[str]], lines: Sequence[int], width: int) -> Chunk:
    """Turn rows of text, all of one width, into columns."""
    columns = zip(*rows, strict=True) if rows else [()] * width
    return Chunk([pa.array(column, pa.string()) for column in columns], np.array(lines, np.int64))
