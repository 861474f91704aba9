"""Finding the time in which a device lay on a table, after van Hees et al. (2013)."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from .._panel import named_sensors
from ..data import Recording, extent_of, part_of, times_of
from ._runs import LONGEST_BREAK
from ._spans import ROUNDING, Spans, merged

# Of gravity, so that the unit does not matter: 13 mg.
_MOST_SPREAD = 0.013


def not_worn(items: Sequence[Recording], names: Sequence[str], minutes: float) -> Spans:
    """Return the spans of at least so many minutes in which an accelerometer never moved.

    In each minute, two of its three axes must be still. Only a sensor that feels gravity can be.
    """
    sensors = named_sensors(names) or ([(0, 1, 2)] if len(names) >= 3 else [])
    still = []
    for parts in _minutes(items):
        values = np.hstack([part.values for part in parts])
        if any(_is_still(values[list(axes)]) for axes in sensors):
            still.append((extent_of(parts[0])[0], extent_of(parts[-1])[1]))
    spans = merged(still, gap=LONGEST_BREAK)  # lost packets are no movement
    return spans[np.diff(spans)[:, 0] >= 60 * minutes - ROUNDING]


def _minutes(items: Sequence[Recording]) -> Iterable[list[Recording]]:
    """Return the samples of each minute from a timeline's start, whichever recordings hold them."""
    minutes, origin = defaultdict(list), extent_of(items[0])[0] - ROUNDING
    for item in (item for item in items if len(item)):
        times = times_of(item, np.arange(len(item))) if item.times is None else item.times
        timed, first = replace(item, times=times, labels=None), 0
        while first < len(item):
            minute = (times[first] - origin) // 60
            stop = max(int(times.searchsorted(origin + 60 * (minute + 1))), first + 1)
            minutes[minute].append(part_of(timed, slice(first, stop)))
            first = stop
    return minutes.values()


def _is_still(axes: np.ndarray) -> bool:
    known = axes[:, np.isfinite(axes).all(0)]
    if 2 * known.shape[1] <= axes.shape[1]:  # too little to tell
        return False
    return bool(np.median(known.std(1)) < _MOST_SPREAD * np.linalg.norm(known.mean(1)))
