"""The runs of a timeline: its stretches without a long gap, which a monitor watches in one go."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..data import (
    Recording,
    Timeline,
    at_steady_rate,
    joined,
    part_of,
    rates_differ,
    resample,
    resampled_size,
    timelines_of,
    times_of,
)

# Seconds. What is the same on both sides of a gap up to this long is taken to have gone on.
LONGEST_BREAK = 60.0
_PIECE = 2**20  # samples at a time, so that a week is never copied whole


class Run(Timeline):
    """A stretch of a timeline, which gives its samples at a monitor's rate."""

    def pieces(self, dt: float, length: int) -> Iterator[Recording]:
        """Yield the samples at a rate. Those on both sides of a gap simply follow each other."""
        blocks = np.cumsum([len(part) for part in self.parts]) // _PIECE
        for first, stop in pairwise([0, *np.flatnonzero(np.diff(blocks)) + 1, len(blocks)]):
            # Only a block's first part can be long.
            is_long = len(self.parts[first]) > _PIECE
            for parts in (self.parts[first : first + is_long], self.parts[first + is_long : stop]):
                if parts:
                    yield from _at_rate(joined(parts), dt, length)

    def whole(self, dt: float, length: int) -> Recording:
        """Return those pieces as one."""
        return joined(list(self.pieces(dt, length)))


def sessions_of(items: Sequence[Recording]) -> list[list[int]]:
    """Return the positions of the recordings of each timeline's trials, in order of time."""
    timelines = timelines_of(items)
    return [s.numbers for own in timelines for s in own.stretches(np.inf, cuts_recordings=False)]


def longest_step(window: float, dt: float) -> float:
    """Return the longest time between two samples that a monitor bridges."""
    return max(window / 2, 5 * dt)


def all_runs(items: Sequence[Recording], window: float, dt: float) -> list[Run]:
    """Return the runs of a monitor whose window lasts so many seconds."""
    step = longest_step(window, dt)
    stretches = (stretch for own in timelines_of(items) for stretch in own.stretches(step))
    return [Run(stretch.parts, stretch.numbers) for stretch in stretches]


def _at_rate(item: Recording, dt: float, length: int) -> Iterator[Recording]:
    if item.dt is None:
        item = replace(item, dt=dt)
    if rates_differ(item.dt, dt):
        size = max(round(_PIECE * min((item.dt or dt) / dt, 1)), 1)
        for first in range(0, resampled_size(item, 1 / dt), size):
            yield resample(item, 1 / dt, slice(first, first + size))
    elif len(item) <= _PIECE:
        yield at_steady_rate(item, length, skips_losses=True)[0]
    else:
        for first in range(0, len(item), _PIECE):
            part = part_of(item, slice(first, first + _PIECE))
            if part.times is None:
                part = replace(part, times=times_of(item, first + np.arange(len(part))))
            yield at_steady_rate(part, length, skips_losses=True)[0]
