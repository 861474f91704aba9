"""From stamped rows to recordings: mending the clock, finding its breaks, and dating it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..._checks import option
from .._recordings import (
    Recording,
    Report,
    add_caution,
    add_note,
    count_repaired,
    count_skipped,
    part_of,
)
from ._dates import Dates
from ._options import ReadingOptions
from .formats import Table, Track

Times = NDArray[np.float64]
GAP_PERIODS = 5
STEPS_SAMPLED = 200_000
# Steps are judged in blocks, so that a change of rate is not taken for unevenness.
_BLOCK = 64
_LATEST_PACKET_SECONDS = 5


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


def caution_of_other_rate(own: float, given: float, report: Report) -> None:
    """Say that ``sample_rate=`` has overruled the data's own rate."""
    add_caution(
        report,
        f"the data's own rate is about {float(f'{own:.2g}'):g} Hz, but its samples were taken to "
        f"be at {option('sample_rate', given)}, and not resampled",
    )


def split_at_breaks(
    run: Recording,
    options: ReadingOptions,
    known: float | None,
    usual: float | None,
    report: Report,
) -> Iterator[Recording]:
    """Split one subject's samples wherever time runs backwards or leaves a gap.

    ``known`` is a sample period that was stated, and ``usual`` that of the whole file's clock.
    """
    run = _without_repeats(run, known, report)
    if options.mend_clock:
        run = _in_order(run, report)
    assert run.times is not None
    steps = np.diff(run.times)
    uneven = options.mend_clock and is_uneven(steps, known)
    pause = burst_period(steps) if uneven else 0
    if options.max_gap is not None:
        gaps = steps > options.max_gap
    elif uneven:
        gaps = steps > GAP_PERIODS * pause
    else:
        gaps = _gaps(steps)
    starts_anew = "a new recording starts wherever the clock"
    if (steps < 0).any():
        add_note(report, f"{starts_anew} runs backwards")
    if gaps.any():
        add_note(report, f"{starts_anew} leaves a gap ({option('max_gap')})")
    if uneven:
        add_note(report, "the clock stamps samples in bursts or unevenly; they were spread evenly")
        measured = mean_step(steps)
        if measured:
            usual = measured
        elif known:
            usual = known
    elif (steps == 0).any():
        add_note(report, "some rows share their time with the row before, and were kept")
    for start, stop in pairwise([0, *np.flatnonzero(gaps | (steps < 0)) + 1, len(run)]):
        part = part_of(run, slice(start, stop))
        if uneven and usual:
            part = replace(part, times=spread(run.times[start:stop], usual, 2 * pause))
        assert part.times is not None
        yield replace(part, dt=_period(np.diff(part.times[:STEPS_SAMPLED])))


def dated_by_start(track: Track, table: Table, dates: Dates, report: Report) -> Track:
    """Give dates to a track whose table states its start. ``dates`` learns of an open order."""
    start, text = table.stated.start, table.stated.start_text
    if track.dated or not track.channels or (start is None and text is None):
        return track
    runs = [item.times for item in track.recordings if item.times is not None]
    dt = track.recordings[0].dt
    if not runs and len(track.recordings) == 1 and dt:
        runs = [dt * np.arange(len(track.recordings[0]), dtype=np.float64)]
    if not runs or any(later[0] <= earlier[-1] for earlier, later in pairwise(runs)):
        add_note(report, "the stated start is not used, as no rate or clock places all rows")
        return track
    if start is None:
        start = dates.seconds(pa.array([text]))[0][0]
    if dates.guessed or np.isnan(start):
        add_note(
            report, f"the start {text!r} is not used; {option('day_first')} gives its date's order"
        )
        return track
    offset = 0 if dates.offsets is None else int(dates.offsets[0])
    time_of_day = (start + offset) % 86400
    if abs(runs[0][0]) <= max(track.recordings[0].dt or 0, 1):
        zero = start
    elif text is not None and abs(runs[0][0] - time_of_day) < 60:
        zero = start - time_of_day
    else:  # Its clock counts from something else, and may be shared with other sensors.
        return track
    add_note(report, "took the first sample's date and time from the lines above the samples")
    offsets = {} if dates.offsets is None else {"utc_offsets": ((float(start), offset),)}
    items = [
        replace(item, times=zero + times, **offsets)  # type: ignore[arg-type]
        for item, times in zip(track.recordings, runs, strict=True)
    ]
    zoned = dates.zoned or text is None
    track = replace(track, has_own_clock=track.recordings[0].times is not None, clock_zero=zero)
    return replace(track, recordings=items, dated=True, zoned=zoned)


def look_meant(sizes: NDArray[np.intp]) -> bool:
    """Tell whether empty lines set recordings apart, from the numbers of rows before each."""
    are_equal = len(sizes) >= 2 and sizes[0] >= 10 and (sizes == sizes[0]).all()
    return bool(are_equal or (len(sizes) >= 4 and sizes.min() >= 20))


def _gaps(steps: Times) -> NDArray[np.bool_]:
    forward = steps[steps > 0]
    if not forward.size:
        return np.zeros(len(steps), bool)
    # Steps are measured against the slower ones, so that a run which changes rate stays whole.
    sampled = forward[:: 1 + len(forward) // STEPS_SAMPLED]
    gaps = steps > GAP_PERIODS * np.quantile(sampled, 0.75, method="lower")
    # A gap must also be long beside the steps around it.
    places = np.flatnonzero(gaps)
    for first in range(0, len(places), 2**16):
        some = places[first : first + 2**16]
        around = steps.take(some[:, None] + np.arange(-8, 9), mode="wrap")
        gaps[some] = steps[some] > 2 * np.median(around, axis=1)
    return gaps


def _rows(run: Recording, rows: NDArray[np.intp]) -> Recording:
    assert run.times is not None
    labels = None if run.labels is None else run.labels[rows]
    own = replace(run, values=run.values[:, rows], times=run.times[rows], labels=labels)
    return own if run.targets is None else replace(own, targets=run.targets[:, rows])


def _without_repeats(run: Recording, known: float | None, report: Report) -> Recording:
    assert run.times is not None
    standing = np.flatnonzero(run.times[1:] == run.times[:-1]) + 1
    cells = run.values if run.targets is None else np.vstack([run.values, run.targets])
    now, before = cells[:, standing], cells[:, standing - 1]
    repeats = standing[((now == before) | (np.isnan(now) & np.isnan(before))).all(0)]
    if not len(repeats):
        return run
    # On a coarse clock, equal rows are those of a sensor at rest.
    steps = np.diff(run.times)
    is_coarse = len(standing) - len(repeats) > max((len(run) - len(repeats)) / 10, 10)
    if is_coarse or (known and (steps > 0).any() and np.median(steps[steps > 0]) > 1.5 * known):
        return run
    count_skipped(report, "rows that repeat the row before", len(repeats))
    return _rows(run, np.delete(np.arange(len(run)), repeats))


def _in_order(run: Recording, report: Report) -> Recording:
    """Put packets that came late into the holes that they left."""
    assert run.times is not None
    steps = np.diff(run.times)
    back = steps[steps < 0]
    if not len(back) or back.min() < -_LATEST_PACKET_SECONDS:
        return run
    order = np.argsort(run.times, kind="stable")
    moved = np.count_nonzero(order != np.arange(len(order)))
    # A clock that starts again would mix its rows with earlier ones, or leave no hole.
    seams = np.count_nonzero(np.diff(order) != 1)
    fills_holes = np.diff(run.times[order]).max() <= steps.max()
    if moved > len(run) / 2 or seams > 4 * len(back) or not fills_holes:
        return run
    count_repaired(report, "packets out of order, sorted by time", len(back))
    return _rows(run, order)


def _period(steps: Times) -> float | None:
    """Return the mean of the steps between rows, leaving out those over dropped samples."""
    if not steps.any():
        return None
    median = np.median(steps)
    # The median alone is biased on a coarse clock: 52 Hz ticks 19, 19, 19, 20 ms.
    near = steps[np.abs(steps - median) < 0.45 * median]
    return float(f"{near.mean() if len(near) else steps.mean():.5g}")
