"""A monitor that takes samples as they arrive."""

import math
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .._model import LiveCheck, chunk_of, wear_warnings, window_means
from .._stored import PlainState, Resumable, Storable, attributes, set_attributes
from ..data import DataWarning, interpolated, rates_differ
from ._decisions import Decider
from ._fitted import FittedMonitor, longest_step
from ._saving import from_plain, to_plain
from ._segments import Segment, Segmenter
from ._sensor import dead_channel_warning

Values = NDArray[np.float64]
Timed = tuple[np.ndarray, Values]  # samples in shape (channels, time), and their seconds

# The rate is measured over this share of a window, so the first decision never waits for it.
_MEASURED_SHARE = 0.9
_FEWEST_STEPS = 4
# Once the rate is known, only a clear change counts, so that rough stamps do not make it waver.
_CLEAR_CHANGE = 0.15
# Periods on each side of a new sample from which it is interpolated.
_REACH = 3.5
_MOST_FUTILE_RUNS = 5
_MEANS_PER_CHECK = 40


class LiveResampler(Resumable):
    """Takes one unbroken run, and gives what ``predict`` would resample it to.

    Samples at the monitor's rate pass as they are. Nothing depends on how they come in chunks.
    """

    changing = "period", "has_bursts", "dropped", "measured", "kept", "origin", "made"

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


class MonitorStream(Storable):
    """Takes samples for ever, in constant memory. ``Monitor.stream`` makes one.

    Fed a recording in pieces of any size, and then flushed, it gives the segments that
    ``predict`` gives, across gaps too. Timed samples at another rate are resampled.
    """

    # What a pickle holds of it, beside its monitor and the progress of its parts.
    _STORED = (
        "_origin",
        "_since_origin",
        "_is_timed",
        "_has_warned",
        "_futile_runs",
        "_means",
        "_causes",
        "_waiting",
        "_due",
    )

    def __init__(self, fitted: FittedMonitor) -> None:
        self._fitted = fitted
        self._live = LiveCheck(fitted.input_check, fitted.length, may_be_novel=True)
        self._origin, self._since_origin = 0.0, 0  # the latest given time, and the samples since
        self._is_timed = self._has_warned = False
        self._futile_runs = 0  # in a row, that a break ended before their first decision
        self._means: tuple[Values, ...] = ()  # of the samples since the last check of gravity
        self._causes: frozenset[str] = frozenset()  # that it has warned of
        self._restart()

    def _restart(self) -> None:
        self._decider, self._segmenter = Decider(self._fitted), Segmenter(self._fitted)
        self._waiting: list[tuple[np.ndarray, NDArray[np.float64]]] = []
        self._due = self._decider.due
        self._resampler: LiveResampler | None = None  # of the timed samples of this run

    def _stored_state(self) -> PlainState:
        return attributes(self, self._STORED) | {
            "monitor": to_plain(self._fitted),
            "check": self._live.progress(),
            "resampler": None if self._resampler is None else self._resampler.progress(),
            "decider": self._decider.progress(),
            "segmenter": self._segmenter.progress(),
        }

    def _take_stored_state(self, state: PlainState) -> None:
        fitted = from_plain(state["monitor"])
        MonitorStream.__init__(self, fitted)
        set_attributes(self, self._STORED, state)
        self._waiting = list(self._waiting)  # which a copy must not share
        self._live.resume(state["check"])
        self._decider.resume(state["decider"])
        self._segmenter.resume(state["segmenter"])
        if state["resampler"] is not None:
            self._resampler = LiveResampler(fitted.dt, fitted.span, fitted.step)
            self._resampler.resume(state["resampler"])

    @property
    def current(self) -> Segment | None:
        """The segment that is still open. An event shows here as soon as it is noticed."""
        return self._segmenter.current()

    def update(
        self, samples: ArrayLike | pd.DataFrame, times: ArrayLike | pd.Timestamp | None = None
    ) -> list[Segment]:
        """Take more samples, and return the segments that they close.

        Parameters
        ----------
        samples : array of shape (channels,) or (channels, time), or DataFrame
            One sample or a chunk. A DataFrame has one column per channel, and may have an index
            of times. A sample that is NaN, infinite or far outside the training range counts as
            the last good one.
        times : float, Timestamp or array, optional
            Each sample's time in seconds, at any rate. By default samples are at the monitor's
            rate, from 0. Where time goes back by over a period, or on by over half a window, the
            monitor starts afresh.

        Returns
        -------
        list of Segment
        """
        fitted = self._fitted
        if np.size(samples) == 0:  # a sensor that was polled, and had nothing new
            return []
        values, stamps = chunk_of(samples, times, fitted.channel_names, len(fitted.channel_names))
        values = self._live.converted(values, samples)
        self._live.take(values)
        if stamps is None:
            count = values.shape[1]
            seconds = self._origin + fitted.dt * np.arange(
                self._since_origin, self._since_origin + count
            )
            self._since_origin += count
            return self._finish_resampling() + self._take(values, seconds)
        seconds, steps = self._seconds(stamps)
        is_break = (steps < -fitted.dt) | (steps > longest_step(fitted.span * fitted.dt, fitted.dt))
        closed, done = [], 0
        for place in np.flatnonzero(is_break):
            closed += self._take_timed(values[:, done:place], seconds[done:place])
            closed += self._finish_resampling()
            self._check_break(steps[place])
            closed += self.flush()
            done = int(place)
        return closed + self._take_timed(values[:, done:], seconds[done:])

    def flush(self) -> list[Segment]:
        """Close the open segment and return it, as at the end of a recording.

        Returns
        -------
        list of Segment
            Later samples start a new recording, on the same clock.
        """
        closed = self._finish_resampling() + self._segmenter.finish()
        self._restart()
        return closed

    def _seconds(self, stamps: np.ndarray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the times, with unreadable ones made up, and the step to each."""
        dt = (self._resampler and self._resampler.period) or self._fitted.dt
        if stamps.dtype.kind == "M":
            stamps = stamps - np.datetime64(0, "s")
        given = stamps / np.timedelta64(1, "s") if stamps.dtype.kind == "m" else stamps
        seconds = np.append(self._origin + self._fitted.dt * (self._since_origin - 1), given)
        if not (is_known := np.isfinite(seconds)).all():
            places = np.arange(len(seconds))
            latest = np.maximum.accumulate(np.where(is_known, places, 0))
            seconds = seconds[latest] + dt * (places - latest)
        steps = np.diff(seconds)
        if not self._is_timed and not self._since_origin:
            steps[0] = dt
        self._origin, self._since_origin, self._is_timed = float(seconds[-1]), 1, True
        return seconds[1:], steps

    def _take_timed(self, values: np.ndarray, seconds: NDArray[np.float64]) -> list[Segment]:
        fitted = self._fitted
        if self._resampler is None:
            # A run that began without times goes on at the monitor's rate until they differ.
            period = fitted.dt if self._decider.seen or self._waiting else None
            self._resampler = LiveResampler(fitted.dt, fitted.span, fitted.step, period)
        parts = list(self._resampler.take(values, seconds))
        if self._resampler.dropped >= _MOST_FUTILE_RUNS:
            self._warn_of_times("Only a few samples come in a window's time")
        return self._take_all(parts)

    def _finish_resampling(self) -> list[Segment]:
        resampler, self._resampler = self._resampler, None
        return [] if resampler is None else self._take_all(list(resampler.finish()))

    def _take_all(self, parts: list[Timed]) -> list[Segment]:
        if not parts:
            return []
        values, seconds = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        return self._take(values, seconds)

    def _take(self, values: np.ndarray, seconds: NDArray[np.float64]) -> list[Segment]:
        # Nothing can change before the next decision, so samples only wait until then.
        self._due -= len(seconds)
        if self._due > 0:
            self._waiting += [(values.copy(), seconds)] if len(seconds) else []
            return []
        if self._waiting:
            parts = zip(*self._waiting, (values, seconds), strict=True)
            values, seconds = (np.concatenate(part, axis=-1) for part in parts)
        closed: list[Segment] = []
        for decisions in self._decider.take(values, seconds):
            closed += self._segmenter.take(decisions)
        self._waiting, self._due = [], self._decider.due
        self._check_sensor(values)
        return closed

    def _check_sensor(self, values: np.ndarray) -> None:
        fitted = self._fitted
        dead = dead_channel_warning(fitted.channel_names, self._decider.sensor.dead_for)
        found = dict(zip(["dead"], dead, strict=False))
        self._means += tuple(window_means(values, min(fitted.span, values.shape[1])))
        if len(self._means) >= _MEANS_PER_CHECK:
            found |= wear_warnings(fitted.envelope, np.array(self._means), fitted.channel_names)
            self._means = ()
        for cause in found.keys() - self._causes:
            self._causes |= {cause}
            warnings.warn(found[cause], DataWarning, stacklevel=4)

    def _check_break(self, step: float) -> None:
        self._futile_runs = self._futile_runs + 1 if self.current is None else 0
        if self._futile_runs == _MOST_FUTILE_RUNS:
            self._warn_of_times(
                f"The times keep jumping, lately by {step:g}, before a window is full"
            )

    def _warn_of_times(self, cause: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"{cause}, so the monitor decides nothing. Give the times in seconds: its period "
                f"is {self._fitted.dt:g}.",
                DataWarning,
                stacklevel=4,
            )
