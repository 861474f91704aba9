"""The unit in which a clock counts, and its times in seconds."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._checks import option
from ..._layout import TICKS_PER_SECOND
from .._recordings import Report, add_note
from ._names import tidy, unit_in, units_per_tick
from ._options import ReadingOptions
from ._timing import GAP_PERIODS, STEPS_SAMPLED, Times, burst_period, comes_in_bursts, mean_step
from .formats import Choice, Table, Track

_GUESSED = "s", "ms", "us", "ns"
# The numbers that spreadsheets and MATLAB give to the first day of 1970.
_DAY_ZERO = 25_569, 719_529
# Where each kind of clock returns to zero: a counter, a time of day, and a column of seconds.
_CYCLES: dict[str | None, list[float]] = {
    None: [2.0**bits for bits in (16, 24, 31, 32)],
    "s": [3600.0, 86400.0],
    "seconds": [60.0],
}


class TimeColumns(NamedTuple):
    """The columns that give a table's times."""

    column: int
    date_column: int | None = None
    # The rate by another of the table's clocks, from which this one's unit may follow.
    rate_hint: float | None = None
    # Whether it is so plainly the clock that failing to read it is an error.
    is_certain: bool = True
    # Where ``column`` has only the fraction of a second: the whole seconds, and its own unit.
    seconds_column: int | None = None
    ticks_per_second: float = 1.0


def to_seconds(
    columns: dict[str, np.ndarray],
    kinds: set[str | None],
    clock: TimeColumns,
    table: Table,
    rate: float | None,
    track: Track,
    options: ReadingOptions,
    report: Report,
) -> tuple[float | None, dict[str, Choice]]:
    """Convert the times in place, or drop those of a doubtful clock. Return their usual step."""
    times, name = columns["time"], table.names[clock.column]
    if len(kinds) > 1:
        raise ValueError(f"Column {name!r} mixes numbers and dates. Write its times in one way.")
    track.dated = "date" in kinds
    if options.mend_clock and not track.dated:
        _unwrap(times, _CYCLES[next(iter(kinds))], report)
    # The unit may stand in the column's name, or in a row under the header.
    stated = ""
    if unit_in(name):
        stated = name
    elif clock.column < len(table.stated.units):
        stated = table.stated.units[clock.column]
    unit = options.time_unit or unit_in(stated)
    reason = "by its name or its dates" if clock.is_certain else "it rises steadily"
    choices = {"time": Choice(tidy(name) if clock.seconds_column is None else None, reason)}
    try:
        step = usual_step(times) if len(times) > 1 else 1.0
        if step is None and rate is None:
            raise ValueError(
                "Most of its rows repeat the time of the row before, so the clock is too coarse "
                "or several sensors share the table. Name the column that tells them apart with "
                f"{option('device_columns')}, or to ignore the clock, give "
                f"{option('time', False)} and {option('sample_rate')}."
            )
        # The steps of a slow table of targets do not show their unit.
        track.has_bare_ticks = None in kinds and not (track.channels or unit)
        if None in kinds and not track.has_bare_ticks:
            pace = step or 1 / (rate or 1)
            rate = rate or clock.rate_hint
            choices["time_unit"] = Choice(None, f"the header says {unit}")
            if unit is None:
                unit = infer_unit(times[0], pace, rate) if len(times) > 1 else "s"
                what = f"in {unit}" if unit is not None else "ticks of the device"
                if unit == "ms" and rate is None:
                    _refuse_epochs(times, pace, columns["values"])
                add_note(report, f"took the times to be {what}; {option('time_unit')} changes that")
                choices["time_unit"] = Choice(unit, f"steps of {pace:.4g} suit a sensor {what}")
            track.ticks_per_second = TICKS_PER_SECOND[unit] if unit else pace * (rate or 1)
            if options.time_unit is None:
                track.ticks_per_second /= units_per_tick(stated, step)
            zero = day_zero(times[0]) if unit == "d" else None
            if zero is not None:
                times -= zero
                track.dated = True
            times /= track.ticks_per_second
    except ValueError:
        if clock.is_certain:
            raise
        del columns["time"]
        add_note(
            report,
            f"left out column {name!r}: it is a clock of unknown unit; {option('time_unit')} "
            "gives it one",
        )
        return None, {}
    if not clock.is_certain:
        add_note(report, f"took column {name!r} for the clock; {option('time')} changes that")
    return None if step is None else step / track.ticks_per_second, choices


def _refuse_epochs(times: Times, step: float, values: np.ndarray) -> None:
    """Refuse what may be an actigraph's epochs, which are exact, and whose counts are positive."""
    if step in (15, 30) and times[0] < 1e9 and not (times % step).any() and not (values < 0).any():
        raise ValueError(
            f"Its time moves in steps of {step:g}, which could be epochs in s or "
            f"{1000 / step:.3g} Hz in ms. Settle it with {option('time_unit')}."
        )


def _unwrap(times: Times, cycles: list[float], report: Report) -> None:
    """Undo the returns to zero of a clock that counts up to one of ``cycles``, in place."""
    steps = np.diff(times)
    back = np.flatnonzero(steps < 0)
    if not len(back) or not (steps > 0).any():
        return
    longest = GAP_PERIODS * burst_period(steps[:STEPS_SAMPLED])
    for cycle in cycles:
        mended = steps[back] + cycle
        wraps = back[(mended > 0) & (mended <= longest) & (times[back] < cycle)]
        if len(wraps) and 4 * longest < cycle and times.max() < cycle:
            added = np.zeros(len(times))
            added[wraps + 1] = cycle
            times += added.cumsum()
            add_note(report, f"the clock starts again from zero at {cycle:,.0f}; it was carried on")
            return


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
    """Find the one unit in which the steps make a sensor's rate.

    Return None if the ``rate`` is known and no unit fits it, as for a device's own ticks.
    """
    rates = {unit: TICKS_PER_SECOND[unit] / step for unit in _GUESSED}
    if day_zero(first) is not None and step < 5e-5:
        return "d"
    dated = [unit for unit in rates if unit == epoch_unit(first) and 0.099 < rates[unit] < 1e5]
    if rate is not None:
        nearest = min(rates, key=lambda unit: abs(np.log(rates[unit] / rate)))
        if 1 / 5.1 < rates[nearest] / rate < 5.1:
            return nearest
        return dated[0] if dated else None
    likely = ["s"] if 1e-4 < step < 0.9 else [u for u in rates if 0.9 < rates[u] < 2200]
    # Actigraphs count in whole minutes.
    if step in (60, 120, 300):
        likely.append("s")
    candidates = set(likely) & set(dated)
    if not candidates:
        candidates = set(likely) | set(dated)
    if len(candidates) == 1:
        return candidates.pop()
    readings = " or ".join(
        f"{rates[unit]:.3g} Hz in {unit}" for unit in rates if unit in (candidates or rates)
    )
    raise ValueError(
        f"Its time moves in steps of {step:g}, which could be {readings}. Settle it with "
        f"{option('time_unit')}, or if the column only counts samples, with "
        f"{option('time', False)} and {option('sample_rate')}."
    )
