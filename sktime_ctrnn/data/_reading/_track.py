"""What the reader holds between a file and the finished recordings."""

from dataclasses import dataclass, field
from typing import NamedTuple

from .._recordings import Recording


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
