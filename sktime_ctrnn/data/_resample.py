"""Between seconds and samples: durations as users write them, and resampling."""

import math
import re
from dataclasses import replace
from datetime import timedelta
from itertools import pairwise
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import convolve1d, median_filter

from .._checks import check_int, option
from ._recordings import Recording, times_of

# Rates within this share of each other count as one.
RATE_TOLERANCE = 0.05
# Missing samples are bridged up to this many periods from a valid one.
_REACH = 2.5
# pandas skips commas and spaces and adds up what is left: "2,5s" is 25 s to it, and "1s,2s" 3 s.
# So it is given only these forms: amounts with their units, a clock's reading, and ISO 8601.
_AMOUNT = r"(\d+(?:\.\d*)?) *([^\W\d_]+) *"
_CLOCK = r"(\d+ days?,? +)?\d+:\d\d:\d\d(\.\d+)?"
_ISO = r"P(\d+[WD])*(T(\d+(\.\d+)?[HMS])+)?"


def rates_differ(dt: float | None, expected: float | None) -> bool:
    """Tell whether two sample periods are both known, and too far apart to count as one."""
    return bool(dt and expected and abs(dt / expected - 1) > RATE_TOLERANCE)


def resampled_size(recording: Recording, rate: float) -> int:
    """Count the samples that a recording has at another rate."""
    first, last = times_of(recording, np.array([0, len(recording) - 1]))
    return math.floor((last - first) * rate + 1e-3) + 1


def resample(recording: Recording, rate: float, rows: slice = slice(None)) -> Recording:
    """Interpolate linearly to a steady rate, and return all new samples or only ``rows``.

    Each label is that of the sample before. Targets are dropped: windows take them from the
    recording as it was read.
    """
    dt = recording.dt or math.inf
    numbers = np.arange(*rows.indices(resampled_size(recording, rate)))
    new = times_of(recording, np.zeros(1, np.intp)) + numbers / rate
    # The margin has room for the filter's reach, and for missing samples.
    margin = math.ceil(_REACH * max(1 / (rate * dt), 1)) + 2
    edges = new[[0, -1]]
    first, last = edges / dt if recording.times is None else recording.times.searchsorted(edges)
    near = slice(max(int(first) - margin, 0), min(int(last) + margin, len(recording)))
    old = times_of(recording, np.arange(near.start, near.stop))
    values = interpolated(old, recording.values[:, near], new, dt, 1 / rate)
    before = near.start + np.searchsorted(old, new + 1e-3 / rate, side="right") - 1
    labels = None if recording.labels is None else recording.labels[before]
    return replace(recording, values=values, times=new, labels=labels, dt=1 / rate, targets=None)


def paused_seconds(recording: Recording, window: float) -> int:
    """Add up the steps that last over half a window of so many seconds."""
    steps = np.diff([] if recording.times is None else recording.times)
    return math.ceil(steps[steps > max(window / 2, 5 * (recording.dt or 0))].sum())


def at_steady_rate(
    recording: Recording, length: int, skips_losses: bool = False
) -> tuple[Recording, float]:
    """Resample wherever ``length`` samples take too long or too short, and keep all others.

    Also return the seconds that were resampled. With ``skips_losses``, lost packets are no cause.
    """
    times, dt = recording.times, recording.dt
    if times is None or dt is None:
        return recording, 0.0
    stretches = _uneven_stretches(times, dt, length, skips_losses)
    if not stretches:
        return recording, 0.0
    new_times, values, done = [], [], 0
    for first, last in stretches:
        old = times[first : last + 1]
        new = np.linspace(old[0], old[-1], max(round((old[-1] - old[0]) / dt), 1) + 1)
        own = recording.values[:, first : last + 1]
        new_times += [times[done:first], new]
        values += [
            recording.values[:, done:first],
            interpolated(old, own, new, float(np.median(np.diff(old))) or dt, dt),
        ]
        done = last + 1
    even = np.concatenate([*new_times, times[done:]])
    before = np.searchsorted(times, even + 1e-3 * dt, side="right") - 1
    result = replace(
        recording,
        values=np.hstack([*values, recording.values[:, done:]]),
        times=even,
        labels=None if recording.labels is None else recording.labels[before],
        targets=None,
    )
    return result, float(sum(times[last] - times[first] for first, last in stretches))


def _uneven_stretches(
    times: NDArray[np.float64], dt: float, length: int, skips_losses: bool
) -> list[tuple[int, int]]:
    """Return the first and last sample of each run of windows whose duration is off."""
    reach = min(length, len(times)) - 1
    if reach < 1:
        return []
    allowed = max(RATE_TOLERANCE * reach, 1.5) * dt
    if np.abs(times[reach:] - times[:-reach] - reach * dt).max() <= allowed:
        return []
    # A pause that max_gap let pass is not filled with made-up samples.
    steps = np.diff(times)
    is_pause = steps > max(reach / 2, 5) * dt

    def is_off_without(skipped: NDArray[np.bool_]) -> NDArray[np.bool_]:
        clock = np.append(0, np.where(skipped, dt, steps).cumsum())
        return np.abs(clock[reach:] - clock[:-reach] - reach * dt) > allowed

    is_off = is_off_without(is_pause)
    if skips_losses:  # a long step among usual ones
        is_off &= is_off_without((steps > 1.5 * dt) & (median_filter(steps, 9) < 1.25 * dt))
    covering = np.zeros(len(times), int)
    covering[: len(is_off)] += is_off
    covering[reach:] -= is_off
    marked = (covering.cumsum()[:-1] > 0) & ~is_pause
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def interpolated(
    old: np.ndarray, values: np.ndarray, new: np.ndarray, dt: float, new_dt: float
) -> NDArray[np.float32]:
    """Return the values at new times. ``dt`` and ``new_dt`` are the periods of both."""
    width, missing = new_dt / dt, np.isnan(values)
    if width > 1.5:
        # Without this, what lies above the new Nyquist rate would fold into the signal.
        half = min(math.ceil((width - 1) / 2), values.shape[1])
        box = np.clip((width + 1) / 2 - np.abs(np.arange(-half, half + 1)), 0, 1)
        weights = convolve1d(1.0 - missing, box, mode="nearest") if missing.any() else box.sum()
        with np.errstate(invalid="ignore", divide="ignore"):
            values = convolve1d(np.where(missing, 0, values), box / box.sum(), mode="nearest")
            values = np.where(missing, np.nan, values * (box.sum() / weights))
    reach = _REACH * max(dt, new_dt) if missing.any() else math.inf
    return values_at(old, values, new, reach)


def values_at(
    times: np.ndarray, values: np.ndarray, new: np.ndarray, reach: float
) -> NDArray[np.float32]:
    """Interpolate each channel's valid samples, with NaN where none is within ``reach``.

    A channel that fills only every so many rows reaches as far as its own samples are apart.
    """
    result = np.full((len(values), len(new)), np.nan, np.float32)
    for row, channel in zip(result, values, strict=True):
        valid = ~np.isnan(channel)
        own = times[valid]
        if not len(own):
            continue
        row[:] = np.interp(new, own, channel[valid])
        if reach < math.inf:
            spacing = np.median(np.diff(own)) if 2 < len(own) < len(times) else 0
            after = np.searchsorted(own, new)
            distance = np.minimum(
                np.abs(new - own.take(after - 1, mode="clip")),
                np.abs(own.take(after, mode="clip") - new),
            )
            row[distance > max(reach, spacing)] = np.nan
    return result


def samples_in(name: str, span: int | str | timedelta, dt: float | None) -> int:
    """Turn a number of samples, or a duration, into a number of samples."""
    if isinstance(span, Integral):
        check_int(name, span, 1, 2**31)
        return int(span)
    try:
        seconds = _seconds_in(span)
    except (ValueError, OverflowError):
        has_comma = isinstance(span, tuple) or "," in str(span)
        advice = " Give one value, and write a decimal point, not a comma." if has_comma else ""
        raise ValueError(
            f"{name} must be a whole number of samples, or a duration such as '2.5s', got "
            f"{span!r}.{advice}"
        ) from None
    if dt is None:
        raise ValueError(
            f"{name}={span!r} needs the recordings' rate. Give it to read_recordings with "
            f"{option('sample_rate')}."
        )
    if not seconds / dt > 0.5:
        raise ValueError(f"{name}={span!r} is less than one sample period of {dt:g} s.")
    return round(seconds / dt)


def _seconds_in(span: object) -> float:
    is_duration = isinstance(span, timedelta | np.timedelta64)
    if not is_duration and not (isinstance(span, str) and _is_one_duration(span)):
        raise ValueError(f"{span!r} is not one duration.")
    return float(pd.Timedelta(span) / pd.Timedelta(1, "s"))


def _is_one_duration(text: str) -> bool:
    text = text.strip().lstrip("+-")
    if re.fullmatch(_CLOCK, text) or re.fullmatch(_ISO, text):
        return True
    if not re.fullmatch(f"(?:{_AMOUNT})+", text):
        return False
    # The units of "1min 30s" fall. Those of a list such as "1s 2s" or "500ms 1s" do not.
    units = [pd.Timedelta(f"1{unit}") for _, unit in re.findall(_AMOUNT, text)]
    return all(larger > smaller for larger, smaller in pairwise(units))
