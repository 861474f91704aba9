"""Clocks that stamp samples in bursts or unevenly, though the sensor takes them evenly."""

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]
GAP_PERIODS = 5
# Steps are judged in blocks, so that a change of rate is not taken for unevenness.
_BLOCK = 64


def comes_in_bursts(steps: Times) -> bool:
    """Tell whether long steps follow every few short ones, in whatever unit."""
    if len(steps) < _BLOCK / 2:
        return False
    blocks = _sorted_blocks(steps)
    return bool(np.mean(blocks[:, -4] > GAP_PERIODS * _medians(blocks)) > 0.5)


def is_uneven(steps: Times, period: float | None) -> bool:
    """Tell whether steps in seconds are no steady clock's, even one that drops some rows."""
    if len(steps) < _BLOCK / 4:
        return bool(len(steps) > 1 and np.median(steps) == 0)
    blocks = _sorted_blocks(steps)
    usual, long = _medians(blocks), blocks[:, -2]
    with np.errstate(all="ignore"):
        periods = blocks / usual[:, None]
        off_grid = (np.abs(periods - np.maximum(periods.round(), 1)) > 0.25).mean(1) > 0.2
    crowded = blocks[:, :-1].mean(1) > 1.8 * usual
    if period is not None:
        crowded &= usual < 0.9 * period
    else:
        # Short recordings with pauses between them are slower within, or pause for longer.
        crowded &= (long <= GAP_PERIODS * usual) | ((usual <= 0.005) & (long <= 1.5))
    return bool(np.mean((usual == 0) | off_grid | crowded) > 0.5)


def burst_period(steps: Times) -> float:
    """Return the usual step from one burst to the next, or 0 if the clock stands."""
    forward = steps[steps > 0]
    return float(np.median(_sorted_blocks(forward)[:, -2:][:, 0])) if len(forward) else 0.0


def mean_step(steps: Times) -> float | None:
    """Return the mean step over whole bursts and without gaps, or None if there are too few."""
    steps = steps[(steps >= 0) & (steps <= GAP_PERIODS * burst_period(steps))]
    ends = np.flatnonzero(steps > steps.sum() / max(len(steps), 1))
    if len(ends) < 2:
        return None
    return float(steps[ends[0] + 1 : ends[-1] + 1].mean())


def spread(times: Times, period: float, tolerance: float) -> Times:
    """Return even times. Their rate changes only where the stamps stray by over ``tolerance``."""
    rows = np.arange(len(times))
    steps = np.diff(times)
    starts = np.flatnonzero(steps > steps.sum() / max(len(steps), 1)) + 1
    if len(starts) < 2:
        return times[0] + period * rows
    corners = starts[_corners(starts, times[starts], tolerance)]
    slopes = np.diff(times[corners]) / np.diff(corners)
    line = np.clip(np.searchsorted(corners, rows, "right") - 1, 0, len(slopes) - 1)
    return times[corners[line]] + slopes[line] * (rows - corners[line])


def _corners(x: NDArray[np.intp], y: Times, tolerance: float) -> list[int]:
    """Choose points so that straight lines between them pass near all (Douglas and Peucker)."""
    kept, pending = [0, len(x) - 1], [(0, len(x) - 1)]
    while pending:
        first, last = pending.pop()
        line = np.interp(x[first:last], x[[first, last]], y[[first, last]])
        errors = np.abs(y[first:last] - line)
        if errors.max() > tolerance:
            # Long stretches are cut near their middle, which bounds the work.
            margin = len(errors) // 4 if len(errors) > 1000 else 0
            corner = first + margin + int(errors[margin : len(errors) - margin].argmax())
            kept.append(corner)
            pending += [(first, corner), (corner, last)]
    return sorted(kept)


def _sorted_blocks(steps: Times) -> Times:
    width = min(len(steps), _BLOCK)
    blocks = steps[: len(steps) // width * width].reshape(-1, width)
    return np.sort(blocks[:: 1 + len(blocks) // 100], axis=1)


def _medians(blocks: Times) -> Times:
    return blocks[:, (blocks.shape[1] - 1) // 2]
