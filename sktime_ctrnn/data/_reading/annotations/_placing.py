"""Finding the clock that annotations are on, and the samples that each one covers."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._layout import TICKS_PER_SECOND
from ..._recordings import Recording, Report, add_note, times_of
from .._ticks import epoch_unit
from ..formats import Track
from ._spans import Spans, Timing

_MINUTE, _HOUR, _DAY = 60, 3600, 86400
_ORIGINS = {
    "clock": "on the recordings' clock",
    "start": "from each file's start",
    "day": "from midnight",
    "next day": "from the first midnight in the log",
}
Seconds = NDArray[np.float64]


class Target(NamedTuple):
    """Some of the spans, and the recordings of one log that they are about."""

    rows: NDArray[np.intp]
    recordings: list[Recording]
    track: Track


class Piece(NamedTuple):
    """The samples of one recording that a span covers."""

    recording: Recording
    row: int
    first: int
    stop: int
    start: float  # the whole span's, on the recording's clock
    is_dated: bool  # whether that clock has dates


class _Reading(NamedTuple):
    """One way to take the annotations' times."""

    timing: Timing
    unit: str  # a key of TICKS_PER_SECOND, "samples", or "ticks" for the log's own
    origin: str  # one of _ORIGINS


def place(spans: Spans, targets: Sequence[Target], report: Report) -> Iterator[Piece]:
    """Yield the samples that the spans cover, if their times are read in the way that fits."""
    readings = [reading for timing in spans.timings for reading in _readings(timing)]
    fits = [sum(_fit(reading, target) for target in targets) for reading in readings]
    if not targets or not any(fits):
        return
    # The readings are in the order of their likelihood, so another must fit much better.
    fitting = [r for r, fit in zip(readings, fits, strict=True) if fit >= 0.7 * max(fits)]
    reading = fitting[0]
    is_bare = not (reading.timing.is_like_a_clock or reading.timing.is_local)
    if is_bare and all(target.track.clock_zero for target in targets):
        # A stated start just after midnight would fit too, but such a file counts from zero.
        alike = [r for r in fitting if r.timing is reading.timing and r.unit == reading.unit]
        reading = next((r for r in alike if r.origin == "start"), reading)
    if reading.timing.is_like_a_clock and reading.origin != "clock":
        reading = _settle_time_of_day([r for r in fitting if r.timing is reading.timing], targets)
    unit = "the clock's unit" if reading.unit == "ticks" else reading.unit
    add_note(report, f"took the annotations' times to be in {unit}, {_ORIGINS[reading.origin]}")
    for target in targets:
        starts, ends = _seconds(reading, target)
        # With the spans in order, each recording need only look at those near it.
        order = np.argsort(starts, kind="stable")
        sorted_starts, reached = starts[order], np.maximum.accumulate(ends[order])
        for item in target.recordings:
            # A time that is written to a few digits must not miss its own sample.
            times = times_of(item, np.arange(len(item))) + 0.01 * (item.dt or 1)
            lowest = np.searchsorted(reached, times[0] - (item.dt or 1))
            near = order[lowest : np.searchsorted(sorted_starts, times[-1], "right")]
            firsts, stops = np.searchsorted(times, starts[near]), np.searchsorted(times, ends[near])
            stops += (starts[near] == ends[near]) & (starts[near] >= times[0] - (item.dt or 1))
            for k, first, stop in zip(near, firsts, np.minimum(stops, len(item)), strict=True):
                if first < stop:
                    row = int(target.rows[k])
                    yield Piece(item, row, int(first), int(stop), starts[k], target.track.dated)


def _settle_time_of_day(readings: list[_Reading], targets: Sequence[Target]) -> _Reading:
    """Choose among the readings of times such as 08:30:00 that fit, or refuse them."""
    by_origin = {reading.origin: reading for reading in readings}
    earliest = readings[0].timing.starts.min()
    # A stopwatch's times begin near zero, and a diary's seldom do.
    if earliest < 10 * _MINUTE and len(by_origin) > 1:
        by_origin.pop("next day", None)
    if earliest >= _HOUR and "day" in by_origin:
        by_origin.pop("start", None)
    reading, *rivals = by_origin.values()
    for rival in rivals:
        if any(np.any(_seconds(reading, t)[0] != _seconds(rival, t)[0]) for t in targets):
            raise ValueError(
                f"Its times have no date, and fit both {_ORIGINS[reading.origin]} and "
                f"{_ORIGINS[rival.origin]}. Add a column named date, or write them as seconds "
                "from the log's start."
            )
    return reading


def _readings(timing: Timing) -> Iterator[_Reading]:
    if timing.ends is not None:
        ends, lengths = timing.ends, timing.ends - timing.starts
        if timing.points_last and not lengths.any():
            timing = timing._replace(ends=None)  # points, as Audacity writes marks
        elif timing.is_like_a_clock:
            passes_midnight = lengths < -_DAY / 4
            timing = timing._replace(ends=np.where(passes_midnight, ends + _DAY, ends))
    if timing.ends is not None and (timing.ends < timing.starts).any():
        row = (timing.ends < timing.starts).argmax()
        raise ValueError(f"Span {row + 1} ends before it starts. Mend it.")
    dated = epoch_unit(timing.starts.max(initial=0))
    if timing.unit is None:
        units = [dated, "s", "ticks", "ms", "samples"]
    else:
        units = [dated if dated and timing.unit == "ticks" else timing.unit]
    for unit in filter(None, dict.fromkeys(units)):
        if unit == "samples":
            origins = ["start"]
        elif timing.is_local:
            # If the date was withheld, only the time of day fits.
            origins = ["clock", "day"]
        elif timing.is_like_a_clock:
            origins = ["clock", "day", "next day", "start"]
        elif unit == "s":
            origins = ["clock", "start", "day"]
        else:
            origins = ["clock", "start"]
        yield from (_Reading(timing, unit, origin) for origin in origins)


def extent_of(recordings: Sequence[Recording]) -> tuple[float, float]:
    """Return the time at which the first recording starts, and that at which the last ends."""
    first, last = recordings[0], recordings[-1]
    end = times_of(last, np.array([len(last) - 1]))[0] + (last.dt or 1)
    return times_of(first, np.array([0]))[0], end


def _seconds(reading: _Reading, target: Target) -> tuple[Seconds, Seconds]:
    """Return the starts and ends of a target's spans on its recordings' clock."""
    timing, days = reading.timing, np.zeros(len(target.rows), int)
    if timing.is_like_a_clock and reading.origin in ("day", "next day"):
        # Where a diary's times fall back from the evening to the morning, a day has begun.
        own = timing.starts[target.rows]
        days += np.cumsum(np.diff(own, prepend=own[0]) < -_DAY / 2)
    starts = _on_clock(timing.starts[target.rows] + _DAY * days, reading, target)
    if timing.ends is not None:
        return starts, _on_clock(timing.ends[target.rows] + _DAY * days, reading, target)
    later = np.append(np.unique(starts), np.inf)
    return starts, later[np.searchsorted(later, starts, "right")]


def _on_clock(values: Seconds, reading: _Reading, target: Target) -> Seconds:
    recordings = target.recordings
    has_clock = recordings[0].times is not None and target.track.has_own_clock
    if reading.unit == "samples" or (reading.unit == "ticks" and not has_clock):
        return _times_of_rows(values, recordings)
    seconds = values / TICKS_PER_SECOND.get(reading.unit, target.track.ticks_per_second)
    first, _ = extent_of(recordings)
    if reading.origin == "start":
        return first + seconds
    if reading.origin == "clock" and not reading.timing.is_local:
        return seconds
    # Dates and times of day that name no zone are in the log's.
    zones = sorted({pair for item in recordings for pair in item.utc_offsets}) or [(first, 0.0)]
    changes, offsets = np.array(zones).T
    if reading.origin != "clock":
        day = (first + offsets[0]) // _DAY
        if reading.origin == "next day":
            day += 1
        seconds = seconds + day * _DAY
    return seconds - offsets[np.searchsorted((changes + offsets)[1:], seconds, "right")]


def _times_of_rows(rows: Seconds, recordings: list[Recording]) -> Seconds:
    """Return the times of a log's rows, which are counted on through all its recordings."""
    sizes = np.array([len(item) for item in recordings])
    owners = np.clip(np.searchsorted(sizes.cumsum(), rows, "right"), 0, len(sizes) - 1)
    within = rows - (sizes.cumsum() - sizes)[owners]
    times = np.empty(len(rows))
    for k in np.unique(owners):
        item, own = recordings[k], within[owners == k]
        inside = np.clip(own, 0, len(item) - 1).astype(np.intp)
        times[owners == k] = times_of(item, inside) + (own - inside) * (item.dt or 1)
    return times


def _fit(reading: _Reading, target: Target) -> float:
    """Score a reading by the time that its spans cover, less for those that stick out."""
    first, last = extent_of(target.recordings)
    starts, ends = _seconds(reading, target)
    inside = np.maximum(np.minimum(ends, last) - np.maximum(starts, first), 0)
    # The last mark has no end, and would cover as much under any reading.
    closed = np.isfinite(ends) & (ends > starts)
    covered = np.sum(inside[closed] ** 2 / (ends - starts)[closed])
    return float(covered + 1e-6 * np.count_nonzero((starts >= first - 1) & (starts < last)))
