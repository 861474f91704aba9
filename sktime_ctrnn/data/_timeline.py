"""Placing each person's recordings in time, so that it does not matter how files cut them.

A *timeline* is the samples of one person on one clock, in order and each only once. A person has
several only where recordings cannot lie on one: if their clocks start again, if two devices ran at
once, or if they are different trials and have no dates.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._recordings import Recording, Recordings, extent_of, part_of
from ._repeats import EARLIEST_DATE, LARGEST_SLIP, first_and_last, without_repeats

_STEPS_AT_ONCE = 2**20  # so that a week's times are never copied whole


@dataclass(frozen=True, eq=False)
class Timeline:
    """Recordings or parts of them in order of time, and their positions among all recordings."""

    parts: list[Recording]
    numbers: list[int]
    copies: tuple[int, ...] = ()  # the recordings that hold nothing but samples of these

    @property
    def subject(self) -> int | str:
        """Who was recorded."""
        return self.parts[0].subject

    @property
    def extent(self) -> tuple[float, float]:
        """Its start and its end, in seconds."""
        return extent_of(self.parts[0])[0], extent_of(self.parts[-1])[1]

    @property
    def trial_starts(self) -> NDArray[np.float64]:
        """When each further trial, or held-out part, starts. Nothing goes on across these."""
        return np.array([extent_of(b)[0] for a, b in pairwise(self.parts) if _are_apart(a, b)])

    def numbers_at(self, times: ArrayLike) -> NDArray[np.intp]:
        """Return the recording in which each time lies."""
        starts = [extent_of(part)[0] for part in self.parts[1:]]
        return np.array(self.numbers)[np.searchsorted(starts, times, "right")]

    def offsets_at(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the seconds by which the logs' own stamps were ahead of UTC at some times."""
        changes = []
        for part in self.parts:
            start, end = extent_of(part)
            own = part.utc_offsets or ((start, 0.0),)
            before = [offset for since, offset in own if since <= start] or [own[0][1]]
            changes += [(start, before[-1]), *(row for row in own if start < row[0] < end)]
        since, offsets = np.array(changes).T
        return offsets[(since.searchsorted(times, "right") - 1).clip(0)]

    def stretches(self, longest_step: float, *, cuts_recordings: bool = True) -> list[Self]:
        """Split between trials, and wherever two samples are more than so many seconds apart."""
        stretches: list[Self] = []
        for whole, number in zip(self.parts, self.numbers, strict=True):
            for part in _without_pauses(whole, longest_step) if cuts_recordings else [whole]:
                if not stretches or not _goes_on(stretches[-1].parts[-1], part, longest_step):
                    stretches.append(type(self)([], []))
                stretches[-1].parts.append(part)
                stretches[-1].numbers.append(number)
        return stretches


class _Placed(NamedTuple):
    """A recording, less the samples that others hold."""

    first: float
    last: float
    number: int
    item: Recording
    copies: list[int]


def timelines_of(items: Sequence[Recording]) -> list[Timeline]:
    """Place recordings. The timelines come in the order of their first recordings."""
    clocks: dict[Hashable, dict[int, Recording]] = defaultdict(dict)
    timelines = []
    for number, item in enumerate(items):
        if len(item):
            clocks[_clock_of(item)][number] = item
        else:
            timelines.append(Timeline([item], [number]))
    for own in clocks.values():
        distinct, originals = without_repeats(own)
        copies = defaultdict(list)
        for copy, original in originals.items():
            copies[original].append(copy)
        kept = [_Placed(*first_and_last(item), k, item, copies[k]) for k, item in distinct.items()]
        is_timed = kept[0].item.times is not None
        lanes = _lanes(list(_logs(kept))) if is_timed else [[placed] for placed in kept]
        timelines += map(_timeline, lanes)
    return sorted(timelines, key=lambda timeline: min(timeline.numbers))


def distinct_parts(items: Sequence[Recording]) -> list[Recording | None]:
    """Give each timed recording without the samples that another holds, or None for a copy."""
    clocks: dict[Hashable, dict[int, Recording]] = defaultdict(dict)
    parts: list[Recording | None] = list(items)
    for number, item in enumerate(items):
        if len(item) and item.times is not None:
            clocks[_clock_of(item)][number] = item
    for own in clocks.values():
        distinct, _ = without_repeats(own)
        for number in own:
            parts[number] = distinct.get(number)
    return parts


def _clock_of(item: Recording) -> Hashable:
    """Return what the recordings that may lie on one clock have in common."""
    return item.subject, None if _has_dates(item) else item.trial, item.times is None


def counts_from_1970(recordings: Recordings) -> bool:
    """Tell whether the times are dates, or numbers that stand for them."""
    dated = sum(len(item) for item in recordings if _has_dates(item))
    return recordings.dated or 2 * dated > sum(map(len, recordings))


def _has_dates(item: Recording) -> bool:
    return item.times is not None and len(item) > 0 and bool(item.times[0] >= EARLIEST_DATE)


def _logs(kept: list[_Placed]) -> Iterator[list[_Placed]]:
    """Yield what each file holds on one clock. It is never divided among timelines."""
    files = defaultdict(list)
    for placed in sorted(kept, key=lambda placed: placed.number):
        files[placed.item.path].append(placed)
    for own in files.values():
        in_order = sorted(own, key=_start)
        if all(_follows(*pair) for pair in pairwise(in_order)):
            yield in_order
        else:  # Its clock starts again, and only the order tells which parts belong together.
            cuts = [k for k in range(1, len(own)) if not _follows(own[k - 1], own[k])]
            yield from (own[first:stop] for first, stop in pairwise([0, *cuts, len(own)]))


def _lanes(logs: list[list[_Placed]]) -> list[list[_Placed]]:
    """Put each log with those that it follows most closely and nowhere overlaps."""
    lanes: list[list[_Placed]] = []
    # A lane has no room before its first recording ends, which rules most of them out at once.
    busy_until = np.full(len(logs), np.inf)
    for log in sorted(logs, key=lambda log: (log[0].first, log[0].item.path)):
        free = [lanes[k] for k in np.flatnonzero(busy_until <= log[0].first)]
        free = [lane for lane in free if all(_has_room(lane, placed) for placed in log)]
        if free:
            lane = free[0] if len(free) == 1 else min(free, key=lambda own: _distance(own, log[0]))
            for placed in log:
                lane.insert(bisect_left(lane, placed.first, key=_start), placed)
        else:
            busy_until[len(lanes)] = log[0].last - _slip(log[0])
            lanes.append(list(log))
    return lanes


def _start(placed: _Placed) -> float:
    return placed.first


def _slip(placed: _Placed) -> float:
    return min(LARGEST_SLIP, (placed.last - placed.first) / 10)


def _follows(earlier: _Placed, later: _Placed) -> bool:
    return later.first > earlier.last - min(_slip(earlier), _slip(later))


def _has_room(lane: list[_Placed], placed: _Placed) -> bool:
    k = bisect_left(lane, placed.first, key=_start)
    return all(_follows(*pair) for pair in pairwise([*lane[:k][-1:], placed, *lane[k : k + 1]]))


def _distance(lane: list[_Placed], placed: _Placed) -> tuple[float, float]:
    """Return the gap in whole seconds, and to settle a tie, how unlike the files' names are."""
    before = lane[bisect_left(lane, placed.first, key=_start) - 1]
    likeness = SequenceMatcher(None, before.item.path, placed.item.path).ratio()
    return round(abs(placed.first - before.last)), -likeness


def _timeline(lane: list[_Placed]) -> Timeline:
    """Make a lane's times rise throughout, where a clock has slipped back a little."""
    parts = [lane[0].item]
    for placed in lane[1:]:
        item, latest = placed.item, first_and_last(parts[-1])[1]
        if item.times is not None and placed.first <= latest:
            earliest = latest + (item.dt or 1e-3) / 2 * np.arange(1, len(item) + 1)
            item = replace(item, times=np.maximum(item.times, earliest))
        parts.append(item)
    copies = tuple(copy for placed in lane for copy in placed.copies)
    return Timeline(parts, [placed.number for placed in lane], copies)


def _are_apart(earlier: Recording, later: Recording) -> bool:
    return (earlier.trial, earlier.held_out) != (later.trial, later.held_out)


def _goes_on(earlier: Recording, later: Recording, longest_step: float) -> bool:
    step = first_and_last(later)[0] - first_and_last(earlier)[1]
    return step <= longest_step and not _are_apart(earlier, later)


def _without_pauses(item: Recording, longest: float) -> list[Recording]:
    """Split at the long gaps that the reader's ``max_gap`` let pass."""
    if item.times is None:
        return [item]
    cuts = [
        first + 1 + place
        for first in range(0, len(item), _STEPS_AT_ONCE)
        for place in np.flatnonzero(
            np.diff(item.times[first : first + _STEPS_AT_ONCE + 1]) > longest
        )
    ]
    if not cuts:
        return [item]
    return [part_of(item, slice(*edges)) for edges in pairwise([0, *cuts, len(item)])]
