"""Placing each person's recordings in time, so that it does not matter how files cut them.

A *timeline* is the samples of one person on one clock, in order and each only once. A person has
several only where recordings cannot lie on one: if their clocks start again, if two devices ran at
once, or if they are different trials and have no dates.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ._recordings import Recording, Recordings, extent_of, joined, joined_labels, part_of, times_of

Rows = NDArray[np.intp]
# No clock runs for 28 years after it is switched on, so later times count from 1970.
EARLIEST_DATE = 9e8
# Stamps that came in bursts are spread evenly, so two files may differ by up to so many seconds.
LARGEST_SLIP = 2.0
# Fewer samples may be equal by chance, unless their times are too.
_FEWEST_SAMPLES = 20
# A recording is looked for in the others by this many of its first samples.
_HEAD = 8
# Steps are measured in pieces, so that a week's times are never copied whole.
_STEPS_AT_ONCE = 2**20


def without_repeats(items: Mapping[int, Recording]) -> tuple[dict[int, Recording], dict[int, int]]:
    """Keep each sample only in the recording that starts first, and drop those left empty.

    That recording gains any labels, targets and lost rows that only the copies have. Recordings
    at the same times whose samples differ are no copies, and stay whole. Also return, for each
    dropped one, a recording that has its samples.
    """
    if len(items) < 2:
        return dict(items), {}
    order = sorted(items, key=lambda number: _precedence(items[number]))
    holders = _possible_holders([items[number] for number in order])
    kept: dict[int, Recording] = {}
    originals = {}
    for place, number in enumerate(order):
        item = items[number]
        for holder in holders[place]:
            other = order[holder]
            if other not in kept or not len(item) or _rests_in_both(items[other], items[number]):
                continue
            if shared := _shared_rows(kept[other], item):
                kept[other], item = _separated(kept[other], item, *shared)
                if not len(item):
                    originals[number] = other
        if len(item):
            kept[number] = item
    return kept, originals


def first_and_last(item: Recording) -> tuple[float, float]:
    """Return the times of a recording's first and last samples."""
    if item.times is None:
        return 0.0, (len(item) - 1) * (item.dt or 1.0)
    return float(item.times[0]), float(item.times[-1])


def _precedence(item: Recording) -> tuple[float, int, str]:
    return first_and_last(item)[0], -len(item), item.path


def _times(item: Recording) -> np.ndarray:
    return times_of(item, np.arange(len(item))) if item.times is None else item.times


def _possible_holders(items: list[Recording]) -> dict[int, list[int]]:
    """Return, for each recording, the earlier ones that have some of its first samples.

    Comparing every two would take minutes for thousands of trials whose clocks all start at 0.
    """
    starts, lasts = np.array([first_and_last(item) for item in items]).T
    paths = np.array([item.path for item in items])
    reach = starts.searchsorted(lasts + LARGEST_SLIP, "right")
    # The parts of a file that lost packets follow each other closely, and need no look.
    is_clear = (starts[1:] > lasts[:-1]) & (paths[1:] == paths[:-1])
    places = np.flatnonzero(~is_clear & (reach[:-1] > np.arange(1, len(items)))).tolist()
    owners, needed, done = defaultdict(list), {}, 0
    for place in places:
        for other in range(max(place + 1, done), reach[place]):
            head = set(_marks(items[other].values[:, :_HEAD]).tolist())
            needed[other] = min(len(head), _HEAD // 2)
            for mark in head:
                owners[mark].append(other)
        done = max(done, reach[place])
    holders = defaultdict(list)
    for place in places:
        item, times = items[place], _times(items[place])
        span = starts[place + 1] - LARGEST_SLIP, starts[reach[place] - 1] + LARGEST_SLIP
        first, stop = times.searchsorted(span)
        marks = set(_marks(item.values[:, first : stop + _HEAD]).tolist())
        hits = Counter(other for mark in marks for other in owners.get(mark, ()))
        for other, count in hits.items():
            # A recording that starts near this one's end can share only a few samples with it.
            is_at_end = starts[other] >= times[-_HEAD:][0]
            if place < other < reach[place] and (count >= needed[other] or is_at_end):
                holders[other].append(place)
    return holders


def _marks(values: np.ndarray) -> NDArray[np.uint64]:
    """Return a number for each sample, which equal samples share."""
    marks = np.zeros(values.shape[1], np.uint64)
    for channel in np.nan_to_num(values.astype(np.float32)) + np.float32(0):  # -0 becomes 0
        marks = marks * np.uint64(1_000_003) + channel.view(np.uint32)
    return marks


def _rests_in_both(earlier: Recording, later: Recording) -> bool:
    """Tell whether a clock has started again on a sensor at rest, whose samples prove no copy."""
    restarts = first_and_last(later)[0] == first_and_last(earlier)[0] < EARLIEST_DATE
    is_long = len(later) >= _FEWEST_SAMPLES
    return restarts and is_long and earlier.values is not later.values and not _varies(later.values)


def _shared_rows(earlier: Recording, later: Recording) -> tuple[Rows, Rows] | None:
    """Return the rows of each that hold the same samples, if the later one repeats any."""
    times, own = _times(earlier), _times(later)
    period = earlier.dt or later.dt
    slack = period / 4 if period else 2.5e-6
    inside = own[: own.searchsorted(times[-1] + slack, "right")]
    rows = times.searchsorted(inside - slack).clip(max=len(times) - 1)
    own_rows = np.flatnonzero(np.abs(times[rows] - inside) <= slack)
    if _are_equal(earlier.values[:, rows[own_rows]], later.values[:, own_rows]):
        return rows[own_rows], own_rows
    near = np.arange(*times.searchsorted([own[0] - LARGEST_SLIP, own[0] + LARGEST_SLIP]))
    for first in near[_marks(earlier.values[:, near]) == _marks(later.values[:, :1])]:
        count = min(len(earlier) - first, len(later))
        values = later.values[:, :count]
        is_same = _are_equal(earlier.values[:, first : first + count], values)
        if is_same and count >= _FEWEST_SAMPLES and _varies(values):
            return first + np.arange(count), np.arange(count)
        if is_same:
            break
    return None


def _are_equal(one: np.ndarray, other: np.ndarray) -> bool:
    return one.size > 0 and np.array_equal(one.astype(np.float32), other.astype(np.float32), True)


def _varies(values: np.ndarray) -> bool:
    values = np.nan_to_num(values)
    return bool((values != values[:, :1]).any())


def _separated(
    earlier: Recording, later: Recording, rows: Rows, own_rows: Rows
) -> tuple[Recording, Recording]:
    """Return the earlier recording with all that the two say of its time, and the later's rest."""
    if (labels := joined_labels([earlier, later])) is not None:
        codes, copy = np.split(labels.codes.copy(), [len(earlier)])
        codes[rows] = np.where(codes[rows] < 0, copy[own_rows], codes[rows])
        earlier = replace(earlier, labels=pd.Categorical.from_codes(codes, dtype=labels.dtype))
    if earlier.targets is not None and later.targets is not None:
        targets, known = earlier.targets.copy(), earlier.targets[:, rows]
        targets[:, rows] = np.where(np.isnan(known), later.targets[:, own_rows], known)
        earlier = replace(earlier, targets=targets)
    stop = own_rows[-1] + 1
    if len(own_rows) < stop:
        both = joined([earlier, part_of(later, np.delete(np.arange(stop), own_rows))])
        earlier = part_of(both, np.argsort(_times(both), kind="stable"))
    return earlier, part_of(later, slice(stop, None))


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
            parts = _without_pauses(whole, longest_step) if cuts_recordings else [whole]
            for part in parts:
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
    cuts: list[int] = []
    for first in range(0, len(item), _STEPS_AT_ONCE):
        steps = np.diff(item.times[first : first + _STEPS_AT_ONCE + 1])
        cuts += (first + 1 + np.flatnonzero(steps > longest)).tolist()
    if not cuts:
        return [item]
    return [part_of(item, slice(*edges)) for edges in pairwise([0, *cuts, len(item)])]
