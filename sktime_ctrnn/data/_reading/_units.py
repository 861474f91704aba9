"""The unit in which a clock counts."""

import numpy as np
from numpy.typing import NDArray

from ._bursts import comes_in_bursts, mean_step

TICKS_PER_SECOND = {
    "s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60, "h": 1 / 3600, "d": 1 / 86400,
}  # fmt: skip
_GUESSED = "s", "ms", "us", "ns"
STEPS_SAMPLED = 200_000
# The numbers that spreadsheets and MATLAB give to the first day of 1970.
_DAY_ZERO = 25_569, 719_529


def usual_step(times: NDArray[np.float64]) -> float | None:
    """Return the step from sample to sample, or None if the clock hardly moves."""
    steps = np.diff(times[:STEPS_SAMPLED])
    step = float(np.median(steps))
    if step < 0:
        raise ValueError("Its time mostly runs backwards. Sort the rows with the earliest first.")
    return mean_step(steps) if step == 0 or comes_in_bursts(steps) else step


def epoch_unit(time: float) -> str | None:
    """Return the unit in which a time falls between 2001 and 2096, counted from 1970."""
    return next((unit for unit in _GUESSED if 1e9 < time / TICKS_PER_SECOND[unit] < 4e9), None)


def day_zero(day: float) -> int | None:
    """Return the number of the first day of 1970, if a count of days looks like a date."""
    return next((zero for zero in _DAY_ZERO if 7000 < day - zero < 47_000), None)


def infer_unit(first: float, step: float, rate: float | None) -> str | None:
    """Find the one unit in which the steps make a sensor's rate. None fits a known ``rate``."""
    rates = {unit: TICKS_PER_SECOND[unit] / step for unit in _GUESSED}
    if day_zero(first) is not None and step < 5e-5:
        return "d"
    dated = [unit for unit in rates if unit == epoch_unit(first) and 0.099 < rates[unit] < 1e5]
    if rate is not None:
        nearest = min(rates, key=lambda unit: abs(np.log(rates[unit] / rate)))
        return nearest if 1 / 5.1 < rates[nearest] / rate < 5.1 else next(iter(dated), None)
    likely = ["s"] if 1e-4 < step < 0.9 else [u for u in rates if 0.9 < rates[u] < 2200]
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
