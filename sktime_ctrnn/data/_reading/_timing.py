"""A table's clock: its unit, its sample period, and where it breaks into recordings."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .._recordings import Recording, Report, add_note, count_skipped, part_of

TICKS_A_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
GAP_PERIODS = 5
_STEPS_SAMPLED = 200_000


def usual_step(times: NDArray[np.float64]) -> float:
    """Return the median step. A clock that mostly stands or runs backwards is refused."""
    step = float(np.median(np.diff(times[:_STEPS_SAMPLED])))
    if step < 0:
        raise ValueError("Its time mostly runs backwards. Sort the rows with the earliest first.")
    if step == 0:
        raise ValueError(
            "Most of its rows repeat the time of the row before, so the clock is too coarse or "
            "several sensors share the table. To ignore the clock, give time=False and "
            "sample_rate=."
        )
    return step


def infer_unit(times: NDArray[np.float64], sample_rate: float | None) -> str:
    """Find the one unit in which the steps make a wearable sensor's rate."""
    if len(times) < 2:
        return "s"
    step = usual_step(times)
    rates = {unit: ticks / step for unit, ticks in TICKS_A_SECOND.items()}
    if sample_rate is not None:
        return min(rates, key=lambda unit: abs(np.log(rates[unit] / sample_rate)))
    likely = [unit for unit, rate in rates.items() if 0.9 < rate < 2200]
    if 1e-4 < step < 0.9:
        likely = ["s"]
    # Times that fall between 2001 and 2096 when counted from 1970 are telling too.
    dated = [
        u
        for u, ticks in TICKS_A_SECOND.items()
        if 1e9 < times[0] / ticks < 4e9 and 0.099 < rates[u] < 1e5
    ]
    candidates = set(likely) & set(dated) or set(likely) | set(dated)
    if len(candidates) == 1:
        return candidates.pop()
    readings = " or ".join(
        f"{rates[unit]:.3g} Hz in {unit}" for unit in rates if unit in (candidates or rates)
    )
    raise ValueError(
        f"Its time moves in steps of {step:g}, which could be {readings}. Settle it with "
        "time_unit=, or if the column only counts samples, with time=False and sample_rate=."
    )


def split_at_breaks(run: Recording, max_gap: float | None, report: Report) -> Iterator[Recording]:
    """Split one subject's samples wherever time runs backwards or leaves a gap."""
    assert run.times is not None
    run = _without_repeats(run, report)
    assert run.times is not None
    steps = np.diff(run.times)
    breaks = steps < 0
    if max_gap is not None:
        breaks |= steps > max_gap
    elif (forward := steps[steps > 0]).size:
        # Measured against the slower samples, so that a run which changes rate stays whole.
        breaks |= steps > GAP_PERIODS * np.quantile(
            forward[:: 1 + len(forward) // _STEPS_SAMPLED], 0.75, method="lower"
        )
    for start, stop in pairwise([0, *np.flatnonzero(breaks) + 1, len(run)]):
        yield part_of(run, slice(start, stop), dt=_period(steps[start : stop - 1]))


def _without_repeats(run: Recording, report: Report) -> Recording:
    assert run.times is not None
    standing = np.flatnonzero(run.times[1:] == run.times[:-1]) + 1
    now, before = run.values[:, standing], run.values[:, standing - 1]
    repeats = standing[((now == before) | (np.isnan(now) & np.isnan(before))).all(0)]
    if len(standing) > len(repeats):
        add_note(report, "some rows share their time with the row before, and were kept")
    if not len(repeats):
        return run
    count_skipped(report, "rows that repeat the row before", len(repeats))
    kept = np.delete(np.arange(len(run)), repeats)
    labels = None if run.labels is None else run.labels[kept]
    return replace(run, values=run.values[:, kept], times=run.times[kept], labels=labels)


def _period(steps: NDArray[np.float64]) -> float | None:
    """Return the mean of the steps between rows, leaving out those over dropped samples."""
    steps = steps[:_STEPS_SAMPLED]
    if not steps.any():
        return None
    median = np.median(steps)
    # The median alone is biased on a coarse clock: 52 Hz ticks 19, 19, 19, 20 ms.
    near = steps[np.abs(steps - median) < 0.5 * median]
    # A clock that stamps samples in bursts has no usual step, only an average.
    usual = near.mean() if len(near) and near.mean() > 0.5 * steps.mean() else steps.mean()
    return float(f"{usual:.5g}")
