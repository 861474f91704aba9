"""Cutting windows from each person's timeline, so that it does not matter how files cut it."""

import math
from argparse import Namespace
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._model import FittedModel
from ..data import (
    Recording,
    Recordings,
    Timeline,
    Windows,
    counted_shares,
    joined,
    samples_in,
    timelines_of,
)
from ..monitoring import LONGEST_BREAK, longest_step
from ._data import window_length
from ._outputs import say

Seconds = NDArray[np.float64]
# After a step of so many periods, the reader begins a new recording.
_GAP_PERIODS = 5


@dataclass(frozen=True, eq=False)
class Stretches:
    """The unbroken stretches of all timelines. Windows are cut from ``recordings``."""

    recordings: Recordings  # one for each stretch
    stretches: list[Timeline]
    timelines: NDArray[np.intp]  # the position of each one's timeline
    logged: float  # seconds, with gaps of up to a minute

    def spans(self, windows: Windows) -> tuple[Seconds, Seconds]:
        """Return when each window starts and ends on its log's own clock."""
        assert windows.start is not None and windows.end is not None
        starts, ends = windows.start.astype(float), windows.end.astype(float)
        for k, rows in _rows_of_each(windows):
            item, parts = self.recordings[k], self.stretches[k].parts
            if item.times is not None:
                real = np.concatenate([part.times for part in parts if part.times is not None])
                lost = real - item.times
                # A window's end lies one period after its last sample.
                starts[rows] += np.interp(starts[rows], item.times, lost)
                ends[rows] += np.interp(ends[rows] - (item.dt or 0), item.times, lost)
        return starts, ends

    def numbers(self, windows: Windows) -> NDArray[np.intp]:
        """Return the recording, of those that were read, in which each window starts."""
        starts = self.spans(windows)[0]
        return np.concatenate(
            [self.stretches[k].numbers_at(starts[rows]) for k, rows in _rows_of_each(windows)]
        )

    def shares(self, windows: Windows) -> Seconds:
        """Return by how much each window's sum counts towards its timeline's total.

        A window stands also for the packets that were lost within it, and a stretch's last window
        for the few samples after it.
        """
        assert windows.recording is not None
        assert windows.start is not None and windows.end is not None
        starts, ends = self.spans(windows)
        seconds = counted_shares(windows.recording, starts, ends) * (ends - starts)
        for k, rows in _rows_of_each(windows):
            last = rows[-1]
            rest = self.stretches[k].extent[1] - ends[last]
            seconds[last] += np.clip(rest, 0, ends[last] - starts[last])
        if seconds.sum() < 0.95 * self.logged:
            say(
                "warning",
                f"the windows cover {seconds.sum() / self.logged:.0%} of the logs' time, and the "
                "totals are of that part; --max-gap bridges longer gaps, and --step should be no "
                "longer than a window",
            )
        return seconds / (windows.end - windows.start)


def unbroken_stretches(data: Recordings) -> Stretches:
    """Join what the reader would have left whole in one file, and keep each sample once."""
    longest = _max_gap(data) or _GAP_PERIODS * (data.dt or 0)
    return _stretches(data, longest, cuts_recordings=False)


def stretches_to_add_up(data: Recordings, model: FittedModel, arguments: Namespace) -> Stretches:
    """Go on over lost packets too, as a monitor does, so that a total lacks none of the time."""
    dt = model.seconds_per_sample or data.dt
    if dt is None or data.dt is None:
        return unbroken_stretches(data)
    length = samples_in("length", window_length(model, arguments), dt)
    longest, given = longest_step(length * dt, data.dt), _max_gap(data)
    if given < math.inf:
        longest = max(longest, given)
    own = _stretches(data, longest, cuts_recordings=True)
    items = [_without_losses(item) for item in own.recordings]
    return replace(own, recordings=replace(data, items=items))


def _max_gap(data: Recordings) -> float:
    """Return the longest step in a recording that the user has set, or 0 if there is none."""
    if data.layout is None or data.layout.max_gap is None:
        return 0.0
    return data.layout.max_gap


def _stretches(data: Recordings, longest: float, cuts_recordings: bool) -> Stretches:
    timelines = timelines_of(data.items)
    each = [own.stretches(longest, cuts_recordings=cuts_recordings) for own in timelines]
    stretches = [stretch for own in each for stretch in own]
    extents = [part.extent for own in timelines for part in own.stretches(LONGEST_BREAK)]
    return Stretches(
        replace(data, items=[joined(stretch.parts) for stretch in stretches]),
        stretches,
        np.repeat(np.arange(len(each)), list(map(len, each))),
        sum(end - start for start, end in extents),
    )


def _without_losses(item: Recording) -> Recording:
    """Close each gap, so that its two sides follow each other and no sample is made up."""
    if item.times is None or item.dt is None:
        return item
    steps = np.diff(item.times)
    lost = np.where(steps > (_GAP_PERIODS + 0.5) * item.dt, steps - item.dt, 0)
    return replace(item, times=item.times - np.append(0, lost.cumsum()))


def _rows_of_each(windows: Windows) -> list[tuple[int, NDArray[np.intp]]]:
    assert windows.recording is not None
    groups = np.split(np.arange(len(windows)), np.flatnonzero(np.diff(windows.recording)) + 1)
    return [(int(windows.recording[rows[0]]), rows) for rows in groups]
