"""Finding the samples that several recordings of one person hold, as overlapping downloads do."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._recordings import Recording, joined, joined_labels, part_of, times_of

Rows = NDArray[np.intp]
# No clock runs for 28 years after it is switched on, so later times count from 1970.
EARLIEST_DATE = 9e8
# Seconds. Stamps that came in bursts are spread evenly, and so may differ from file to file.
LARGEST_SLIP = 2.0
# Fewer samples may be equal by chance, unless their times are too.
_FEWEST_SAMPLES = 20
# A recording is looked for in the others by this many of its first samples.
_HEAD = 8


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
        for other in (order[k] for k in holders[place]):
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
            is_at_end = starts[other] >= times[-_HEAD:][0]  # where few samples can be shared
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
    slack = (earlier.dt or later.dt or 1e-5) / 4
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
