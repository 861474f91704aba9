"""Sets of time. Each is an array of shape (spans, 2), in order and with no overlap."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Spans = NDArray[np.float64]
# Times since 1970 are rounded by nearly so many seconds.
ROUNDING = 1e-6


def merged(spans: ArrayLike, gap: float = 0.0) -> Spans:
    """Sort any spans, and join those that overlap or are less than ``gap`` apart."""
    spans = np.asarray(spans, float).reshape(-1, 2)
    spans = spans[np.argsort(spans[:, 0], kind="stable")]
    reach = np.maximum.accumulate(spans[:, 1])
    is_first = spans[:, 0] - np.append(-np.inf, reach)[:-1] >= gap - ROUNDING
    return np.column_stack([spans[is_first, 0], reach[np.roll(is_first, -1)]])


def meeting(spans: Spans, others: Spans) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return, for each span, the first of the others that it overlaps, and how many it does."""
    firsts = np.searchsorted(others[:, 1], spans[:, 0] + ROUNDING, "right")
    return firsts, np.maximum(np.searchsorted(others[:, 0], spans[:, 1] - ROUNDING) - firsts, 0)


def pairs(spans: Spans, others: Spans) -> tuple[NDArray[np.intp], NDArray[np.intp], Spans]:
    """Return the rows of each two that overlap, and the time that they share."""
    firsts, counts = meeting(spans, others)
    rows, places = _repeated(counts)
    one, other = spans[rows], others[firsts[rows] + places]
    shared = np.column_stack([np.maximum(one, other)[:, 0], np.minimum(one, other)[:, 1]])
    return rows, firsts[rows] + places, shared


def common(spans: Spans, others: Spans) -> Spans:
    """Return the time that is in both."""
    return pairs(spans, others)[2]


def without(spans: Spans, others: Spans) -> Spans:
    """Return the time that is not in the others."""
    return common(spans, np.concatenate([[-np.inf], others.ravel(), [np.inf]]).reshape(-1, 2))


def split(spans: Spans, length: float) -> Spans:
    """Cut long spans into pieces of a length. A remainder stays with the last piece."""
    counts = np.maximum((spans[:, 1] - spans[:, 0] + ROUNDING) // length, 1).astype(np.intp)
    rows, places = _repeated(counts)
    starts = spans[rows, 0] + length * places
    ends = np.where(places == counts[rows] - 1, spans[rows, 1], starts + length)
    return np.column_stack([starts, ends])


def on_clock_of(running: Spans, spans: Spans) -> Spans:
    """Return spans on a clock that stands still between those that are ``running``."""
    pauses = running.ravel()[1:-1]
    if not len(pauses):
        return spans
    skipped = np.append(0, np.cumsum(pauses[1::2] - pauses[::2]))
    return spans - np.interp(spans, pauses, np.repeat(skipped, 2)[1:-1])


def seconds(spans: Spans) -> float:
    """Add up the durations."""
    return float(np.sum(spans[:, 1] - spans[:, 0]))


def seconds_in(spans: Spans, others: Spans) -> NDArray[np.float64]:
    """Return how much of each span lies in the others."""
    rows, _, shared = pairs(spans, others)
    return np.bincount(rows, np.diff(shared)[:, 0], len(spans)).astype(float)


def _repeated(counts: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return each row as often as its count says, and the repeats' numbers."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (counts.cumsum() - counts)[rows]
