"""From the recordings' measurements of their targets to one value per window."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._recordings import Recording, Recordings, Report, add_note, count_skipped, times_of

# The largest numbers that integers hold, which loggers write where they have no measurement.
_FULL_SCALES = [2**bits - less for bits in (7, 8, 15, 16, 31, 32) for less in (0, 1)]
_MOST_CODES = 3
# With fewer different values, a target has levels, and a lone one far away may be true.
_LEAST_VALUES = 5
Values = NDArray[np.float64]
AGGREGATES = "mean", "last", "sum"
# A measurement speaks for so many of their usual intervals on either side.
_REACH = 1.5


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


class Readings(NamedTuple):
    """One target in one recording."""

    values: Values  # at each sample, and NaN where it was not measured
    interval: float  # the usual time from one reading to the next in its log
    looks_ahead: bool = True  # whether a reading of a sum is for the time after it, or before


def names_of_values(y: object) -> tuple[str, ...] | None:
    """Return the names that pandas gives a ``y``, unless it may hold one label for each window."""
    if not isinstance(y, pd.DataFrame | pd.Series):
        return None
    frame = pd.DataFrame(y)
    is_named = all(isinstance(name, str) for name in frame.columns)
    if not is_named or any(dtype.kind not in "iuf" for dtype in frame.dtypes):
        return None
    holds_values = frame.shape[1] > 1 or (frame % 1 > 0).any(axis=None)
    return tuple(frame.columns) if holds_values else None


def readings_of(recordings: Recordings, aggregate: str, report: Report) -> list[list[Readings]]:
    """Return each recording's readings of each target.

    Codes for a missing value become NaN, and the blanks between marks of events become zeros.
    """
    logs = defaultdict(list)  # the recordings that were cut from one person's file
    for number, item in enumerate(recordings):
        logs[item.path, item.subject].append(number)
    readings: list[list[Readings]] = [[] for _ in recordings]
    for k, name in enumerate(recordings.target_names):
        rows = [item.targets[k] for item in recordings if item.targets is not None]
        for code in codes_among(np.concatenate(rows)):
            cause = f"cells of {name!r} that hold {code:g}, a code for no measurement"
            count_skipped(report, cause, sum(np.count_nonzero(row == code) for row in rows))
            rows = [np.where(row == code, np.nan, row) for row in rows]
        has_marks, blank = False, None
        for numbers in logs.values():
            items, own = [recordings[n] for n in numbers], [rows[n] for n in numbers]
            if all(np.isnan(row).all() for row in own):
                blank = items[0]
            elif _are_marks(name, items, own, aggregate):
                has_marks, own = True, [np.nan_to_num(row) for row in own]
            for number, each in zip(numbers, _log_readings(items, own), strict=True):
                readings[number].append(each)
        if has_marks and blank is not None:
            raise ValueError(
                f"The target {name!r} marks events, but {blank.path or 'the table'} has no mark "
                f"for subject {blank.subject}. If there was no event, write 0 in its rows. If "
                "nobody has marked it, leave it out."
            )
        if has_marks:
            add_note(report, f"{name!r} marks events, so its blank cells count as 0")
    return readings


def _sample_times(recording: Recording) -> Values:
    return times_of(recording, np.arange(len(recording)))


def _intervals(items: Sequence[Recording], rows: Sequence[Values]) -> Values:
    """Return the times from each reading to the next in its recording."""
    pairs = zip(items, rows, strict=True)
    return np.concatenate([np.diff(_sample_times(item)[~np.isnan(row)]) for item, row in pairs])


def _are_marks(
    name: str, items: Sequence[Recording], rows: Sequence[Values], aggregate: str
) -> bool:
    """Tell whether a log's target is written only at events, and not measured at a steady rate."""
    cells = np.concatenate(rows)
    values = cells[~np.isnan(cells)]
    if 2 * len(values) > len(cells) or np.mean(values == 0) > 0.05:
        return False
    intervals, period = _intervals(items, rows), items[0].dt or 1.0
    usual = np.median(intervals) if len(intervals) else 0.0
    is_on_time = np.abs(intervals - usual) < max(1.5 * period, 0.02 * usual)
    is_steady = np.count_nonzero(is_on_time) >= 0.8 * len(intervals)
    has_holes = bool((intervals > 3 * usual).any())
    if np.isin(values, (0, 1)).all():
        return bool(values.any()) and (aggregate == "sum" or has_holes or not is_steady)
    if is_steady or aggregate != "sum":
        return False
    if (values % 1 == 0).all():  # counts
        return True
    if has_holes:
        raise ValueError(
            f"The target {name!r} is written at uneven times, and its blank cells may mean no "
            "event or no measurement. If they mean no event, write 0 in them. Otherwise delete "
            "the rows in which it was not measured."
        )
    return False


def _log_readings(items: Sequence[Recording], rows: Sequence[Values]) -> list[Readings]:
    """Find how often a log's target is measured, and for which time a reading of a sum stands."""
    intervals = _intervals(items, rows)
    interval = float(np.median(intervals)) if len(intervals) else np.inf
    times = _sample_times(items[0])
    # A count that is written as the log starts can only be of the time to come.
    looks_ahead = bool(times[np.isnan(rows[0]).argmin()] - times[0] < interval / 2)
    return [Readings(row, interval, looks_ahead) for row in rows]


def window_targets(
    recording: Recording, targets: Sequence[Readings], starts: Values, ends: Values, aggregate: str
) -> Values:
    """Return (windows, targets) for spans of time. NaN where one was not measured throughout."""
    times, period = _sample_times(recording), recording.dt or 1.0
    slack = 1e-3 * period
    firsts, stops = (np.searchsorted(times, edges - slack) for edges in (starts, ends))
    stops = np.maximum(stops, np.minimum(firsts + 1, len(times)))
    is_whole = (firsts == 0) & (stops == len(times))

    def sums(values: np.ndarray) -> Values:
        totals = np.append(0, np.cumsum(values))
        return totals[stops] - totals[firsts]

    columns = np.full((len(targets), len(starts)), np.nan)
    for column, readings in zip(columns, targets, strict=True):
        row, interval = readings.values, readings.interval
        is_measured = ~np.isnan(row)
        when, values = times[is_measured], row[is_measured]
        if not len(when):
            continue
        if aggregate == "sum":
            column[:] = sums(np.where(is_measured, row, 0))
            if values.any() and not is_whole.all():
                _refuse_slower_than_windows(interval, float(np.min(ends - starts)))
                if interval > _REACH * period:
                    column[:] = sums(_spread_over_samples(readings, times))
        elif aggregate == "last":
            column[:] = np.interp(times[stops - 1], when, values)
        else:  # about the first value, so that an offset costs no precision
            column[:] = values[0] + sums(np.interp(times, when, values - values[0])) / (
                stops - firsts
            )
        after = np.searchsorted(when, times)
        near = [np.abs(times - when.take(after - k, mode="clip")) for k in (0, 1)]
        # A hole leaves a mean nearly right, but a sum short.
        reach = (1.0 if aggregate == "sum" else _REACH) * interval - slack
        is_lacking = np.minimum(*near) > reach
        if aggregate == "sum" and np.isfinite(interval):
            is_lacking |= _in_holes(readings, times)
        column[sums(is_lacking) > 0] = np.nan
    return columns.T


def _owners(readings: Readings, times: Values) -> tuple[Values, NDArray[np.intp]]:
    """Return when a sum was read, and for each sample the reading that counts it."""
    when = times[~np.isnan(readings.values)]
    if readings.looks_ahead:
        return when, np.searchsorted(when, times, "right") - 1
    return when, np.searchsorted(when, times, "left")


def _in_holes(readings: Readings, times: Values) -> NDArray[np.bool_]:
    """Tell the samples whose own reading of a sum is missing."""
    when, owners = _owners(readings, times)
    distances = np.abs(times - when.take(owners, mode="clip"))
    gaps = np.diff(when, prepend=when[0], append=when[-1])[owners + readings.looks_ahead]
    return (gaps > _REACH * readings.interval) & (distances > 0.999 * readings.interval)


def _spread_over_samples(readings: Readings, times: Values) -> Values:
    """Divide each reading of a sum among its samples, as a window may cover only some of them."""
    when, owners = _owners(readings, times)
    values = readings.values[~np.isnan(readings.values)]
    is_counted = (owners >= 0) & (owners < len(when)) & ~_in_holes(readings, times)
    samples = np.bincount(owners[is_counted], minlength=len(when)).astype(float)
    # The recording may cover only a part of the time that its outermost reading stands for.
    outermost = -1 if readings.looks_ahead else 0
    if len(times) > 1:
        usual = readings.interval / np.median(np.diff(times))
        samples[outermost] = max(samples[outermost], usual)
    return (values / samples).take(owners, mode="clip")


def _refuse_slower_than_windows(interval: float, duration: float) -> None:
    if interval > duration * 1.01:
        how_often = f"every {interval:g} s" if np.isfinite(interval) else "once in a recording"
        raise ValueError(
            f"The target is measured {how_often}, so a window of {duration:g} s cannot sum it. "
            "Take a longer length, or whole_recordings. If it marks events, write 0 in its other "
            "rows."
        )


def counted_shares(recording: np.ndarray, starts: Values, ends: Values) -> Values:
    """Return the share of each window's sum that counts towards a total.

    A moment that several windows of a recording cover is divided among them.
    """
    shares = np.empty(len(starts))
    for own in np.split(np.arange(len(starts)), np.flatnonzero(np.diff(recording)) + 1):
        edges = np.sort(np.concatenate([starts[own], ends[own]]))
        begun, ended = (np.searchsorted(side[own], edges[:-1], "right") for side in (starts, ends))
        clock = np.append(0, np.cumsum(np.diff(edges) / np.maximum(begun - ended, 1)))
        first, last = (clock[np.searchsorted(edges, side[own])] for side in (starts, ends))
        shares[own] = (last - first) / (ends[own] - starts[own])
    return shares
