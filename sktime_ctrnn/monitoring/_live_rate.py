"""Bringing timed samples to a monitor's rate as they arrive."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..data import interpolated, rates_differ

Values = NDArray[np.float64]
Timed = tuple[np.ndarray, Values]  # samples in shape (channels, time), and their seconds

# The rate is measured over this share of a window, so the first decision never waits for it.
_MEASURED_SHARE = 0.9
_FEWEST_STEPS = 4
# Once the rate is known, only a clear change counts, so that rough stamps do not make it waver.
_CLEAR_CHANGE = 0.15
# Periods on each side of a new sample from which it is interpolated.
_REACH = 3.5


class LiveResampler:
    """Takes one unbroken run, and gives what ``predict`` would resample it to.

    Samples at the monitor's rate pass as they are. Nothing depends on how they come in chunks.
    """

    def __init__(self, dt: float, span: int, step: int, period: float | None = None) -> None:
        self.dt, self.span, self.step = dt, span, step
        self.period = period  # of the samples that come; None until it has been measured
        self.has_bursts = False
        self.dropped = 0  # windows' times in which too few samples came to make a window of
        self.measured = np.empty(0)  # the times from which the period is measured next
        self.kept: list[Timed] = []  # the samples that are still needed
        self.origin: float | None = None  # the time of the first sample that is interpolated
        self.made = 0

    def take(self, values: np.ndarray, seconds: Values) -> Iterator[Timed]:
        """Take samples, and yield those at the monitor's rate that are ready."""
        duration = _MEASURED_SHARE * (self.span - 1) * self.dt
        latest, first = np.maximum.accumulate(seconds), 0
        while first < len(seconds):
            began = self.measured[0] if len(self.measured) else seconds[first]
            stop = max(int(latest.searchsorted(began + duration)), first) + 1
            # A clock that stands still must not fill the memory.
            stop = min(stop, first + 1000 * self.span - len(self.measured))
            self.kept.append((values[:, first:stop].copy(), seconds[first:stop]))
            self.measured = np.append(self.measured, seconds[first:stop])
            is_complete = self.measured[-1] >= began + duration
            yield from self._ready()
            if is_complete or len(self.measured) >= 1000 * self.span:
                yield from self._follow_rate()
            first = stop

    def finish(self) -> Iterator[Timed]:
        """Yield all that is left."""
        if self.period is None and self.kept:
            yield from self._follow_rate()
        yield from self._ready(is_last=True)

    def _follow_rate(self) -> Iterator[Timed]:
        measured, self.measured = self.measured, np.empty(0)
        period, has_bursts = _period_of(measured)
        is_sparse = np.ptp(measured) > _FEWEST_STEPS * self.dt * len(measured)
        if period is None and self.period is None and is_sparse:
            self.kept, self.dropped = [], self.dropped + 1
            return
        if period is None:
            period = self.period or self.dt
        if self.period is None or abs(period / self.period - 1) > _CLEAR_CHANGE:
            yield from self._ready(is_last=True)
            self.period = period if rates_differ(period, self.dt) else self.dt
            self.has_bursts = has_bursts
            yield from self._ready()

    def _ready(self, is_last: bool = False) -> Iterator[Timed]:
        if self.period is None or not self.kept:
            return
        if self.period == self.dt:
            kept, self.kept = self.kept, []
            yield from kept
            return
        values = np.hstack([values for values, _ in self.kept])
        seconds = self._rising(np.concatenate([seconds for _, seconds in self.kept]), self.period)
        origin = self.origin = seconds[0] if self.origin is None else self.origin
        reach = _REACH * max(self.period, self.dt)
        possible = math.floor((seconds[-1] - origin) / self.dt + 1e-3) + 1
        while self.made < possible:
            # The new samples are made a step at a time, each up to where a decision is due.
            stop = self.made + ((self.span - self.made) % self.step or self.step)
            new = origin + self.dt * np.arange(self.made, min(stop, possible))
            if not is_last and seconds[-1] <= origin + self.dt * (stop - 1) + reach:
                break
            near = _around(seconds, new[0] - reach, new[-1] + reach)
            known = np.where(np.isfinite(values[:, near]), values[:, near], np.nan)
            self.made += len(new)
            yield interpolated(seconds[near], known, new, self.period, self.dt), new
        needed = _around(seconds, origin + self.dt * self.made - reach, math.inf)
        self.kept = [(values[:, needed], seconds[needed])]
        if is_last:
            self.kept, self.origin, self.made = [], None, 0

    def _rising(self, seconds: Values, period: float) -> Values:
        """Spread out the samples that share a stamp, and those whose stamps slipped back."""
        least = period * (0.95 if self.has_bursts else 0.1) * np.arange(len(seconds))
        return np.maximum.accumulate(seconds - least) + least


def _around(seconds: Values, start: float, end: float) -> slice:
    """Return the samples between two times, and one more on each side."""
    first, stop = seconds.searchsorted([start, end])
    return slice(max(first - 1, 0), stop + 1)


def _period_of(seconds: Values) -> tuple[float | None, bool]:
    """Return the period, if the times show it, and whether they come in bursts."""
    steps = np.diff(seconds)
    if len(steps) < _FEWEST_STEPS or seconds[-1] <= seconds[0]:
        return None, False
    usual, mean = np.median(steps), steps.mean()
    if usual > mean / 3:
        # Lost packets say nothing of the rate.
        is_usual = np.abs(steps - usual) < 0.6 * usual
        return float(steps[is_usual].mean() if is_usual.mean() > 0.7 else mean), False
    firsts = np.append(0, np.flatnonzero(steps > mean) + 1)  # of each burst
    firsts = firsts[1:] if len(firsts) > 2 else firsts  # the first burst may be only a part
    return float((seconds[firsts[-1]] - seconds[firsts[0]]) / (firsts[-1] - firsts[0])), True
