"""Telling a target's codes for "missing", and its wild values, from a true heavy tail."""

import re

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]
# The largest numbers that integers hold, which loggers write where they have no measurement.
_FULL_SCALES = [2**bits - less for bits in (7, 8, 15, 16, 31, 32) for less in (0, 1)]
_MOST_CODES = 3
# With fewer different values, a target has levels, and a lone one far away may be true.
_LEAST_VALUES = 5


def codes_among(values: Values) -> Values:
    """Return those of one target's values that stand for no measurement, such as -9999.

    A code lies far from all measurements. It also looks like a code, or is the only negative
    value, or is a hundred times larger than the target's tail explains.
    """
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < 2:
        return distinct[:0]
    extremes = np.unique([*distinct[:_MOST_CODES], *distinct[-_MOST_CODES:]])
    suspects = [value for value in extremes if _looks_like_a_code(value)]
    others = np.setdiff1d(distinct, suspects)
    if len(others) > _LEAST_VALUES and others[0] < 0 <= others[1]:
        suspects, others = [*suspects, others[0]], others[1:]
    if not len(others):
        return distinct[:0]
    low, high = others[0], others[-1]
    # Beside a single other value, a positive number may be the mark of an event.
    margin_above = 3 * (high - low) if high > low else np.inf
    codes = [v for v in suspects if v < low - 3 * (high - low) or v > high + margin_above]

    distinct = np.setdiff1d(distinct, codes)
    sizes = np.unique(np.abs(distinct))
    largest = _before_a_gap(sizes, most_after=_MOST_CODES, least_before=2, width=100)
    return np.union1d(codes, distinct[np.abs(distinct) > largest])


def wild_among(values: Values) -> Values:
    """Return those of one target's values that are rare, and far beyond the tail of the others."""
    known = values[~np.isnan(values)]
    distances = np.abs(known - np.median(known))
    most = max(len(known) // 100, 2)
    farthest = _before_a_gap(np.unique(distances), most, _LEAST_VALUES, width=10)
    wild = known[distances > farthest]
    return np.unique(wild) if len(wild) <= most else wild[:0]


def _looks_like_a_code(value: float) -> bool:
    is_all_nines = abs(value) >= 99 and re.fullmatch(r"[9.]+", f"{abs(value):.7g}") is not None
    return is_all_nines or abs(value) in _FULL_SCALES


def _before_a_gap(sizes: Values, most_after: int, least_before: int, width: float) -> float:
    """Return the last of some rising sizes before one that is ``width`` times as large.

    A heavy tail has wide gaps of its own, so the gap must be wider by as much as the tail is heavy.
    """
    first = max(len(sizes) - most_after, len(sizes) // 2, least_before)
    for count in range(first, len(sizes)):
        last = sizes[count - 1]
        if sizes[count] > width * last:
            heaviness = last / np.quantile(sizes[:count], 0.9)
            if sizes[count] > width * heaviness * last:
                return float(last)
    return np.inf
