"""Choosing among a table's clocks."""

import re
from itertools import pairwise

import numpy as np
import pyarrow as pa

from ..._checks import option
from ..._layout import TICKS_PER_SECOND
from ._behaviour import ColumnFacts
from ._cells import holds_plain_numbers
from ._names import unit_in, units_per_tick
from ._ticks import TimeColumns, epoch_unit


def clock_of_each(
    channels: list[ColumnFacts], free: list[ColumnFacts], given: ColumnFacts | None
) -> dict[ColumnFacts, TimeColumns]:
    """Give each channel the table's clock, or the one to its left if sensors have their own."""
    clocks = [c for c in free if c.counts and c.is_clock and (c.role != "index" or c.time_kind)]
    if given is not None:
        return dict.fromkeys(channels, TimeColumns(given.position, rate_hint=_known_rate(clocks)))
    clock = _split_clock(free)
    if clock is None:
        if own := _sensors_own_clocks(channels, _fine_clocks(clocks)):
            return own
        clock = _choose_clock(clocks)
    return {} if clock is None else dict.fromkeys(channels, clock)


def rising_signals(free: list[ColumnFacts]) -> list[ColumnFacts]:
    """Return the rising columns that the rest of the table shows to be measurements."""
    counters = [column for column in free if column.counts]
    clocks = [column for column in counters if column.is_named_clock]
    has_channels = any(not c.counts and c.role is None and c.holds_numbers for c in free)
    signals = []
    for column in counters:
        if column.name == "t":
            is_signal = not _keeps_up(column, clocks)
        elif column.time_kind is None and column.role is None and not column.hints_at_clock:
            is_signal = not has_channels or _drifts(column, clocks)
        else:
            is_signal = False
        if is_signal:
            signals.append(column)
    return signals


def _keeps_up(column: ColumnFacts, clocks: list[ColumnFacts]) -> bool:
    return all(
        column.rising_share >= clock.rising_share / 2 and _may_share_a_pace(column, clock)
        for clock in clocks
    )


def _drifts(column: ColumnFacts, clocks: list[ColumnFacts]) -> bool:
    """Tell a drift, which has fractions, starts far from zero, and is in no unit of time."""
    first, step = column.values[0], column.usual_step or np.inf
    if not (column.values % 1).any() or abs(first) <= 50 * step or first >= 20_000:
        return False
    return step < 1e-4 or not _keeps_up(column, clocks)


def _sensors_own_clocks(
    channels: list[ColumnFacts], clocks: list[ColumnFacts]
) -> dict[ColumnFacts, TimeColumns]:
    """Pair each channel with the clock to its left, if those clocks run at different paces."""
    if len(clocks) < 2 or len({unit_in(clock.name) for clock in clocks}) > 1:
        return {}
    if any(channel.position <= clocks[0].position for channel in channels):
        return {}
    own = {
        channel: [clock for clock in clocks if clock.position < channel.position][-1]
        for channel in channels
    }
    first, *others = (clock for clock in clocks if clock in own.values())
    if all(_are_near(first.usual_step, other.usual_step) for other in others):
        return {}
    return {channel: TimeColumns(clock.position) for channel, clock in own.items()}


def _choose_clock(clocks: list[ColumnFacts]) -> TimeColumns | None:
    """Return the finest clock, and of several one whose unit is known. They must agree."""
    named = [c for c in clocks if c.hints_at_clock or _ticks_per_second(c) is not None] or clocks
    if not named:
        return None
    fine = _less_row_counters(_fine_clocks(named), named)
    best = min(fine, key=lambda c: (_ticks_per_second(c) is None, c.role != "time", c.position))
    if best.role == "time" and any(c.role == "time" and not _agree(best, c) for c in fine):
        raise ValueError(
            f"The time may be in any of the columns {[c.name for c in fine]}, which do not agree. "
            f"Name one with {option('time')}."
        )
    hint = _known_rate(named) if _ticks_per_second(best) is None else None
    return TimeColumns(best.position, None, hint, best.role == "time" or best.time_kind is not None)


def _less_row_counters(fine: list[ColumnFacts], clocks: list[ColumnFacts]) -> list[ColumnFacts]:
    """Drop the columns that have a clock's name, but that other clocks show to count rows."""
    written_out = [c for c in clocks if c.time_kind is not None and c.usual_step]
    kept = []
    for column in fine:
        if column.time_kind is not None or not np.all(column.steps == 1):
            counts_rows = False
        elif _ticks_per_second(column) is None:
            counts_rows = not all(_may_share_a_pace(column, c) for c in fine + written_out)
        else:  # Only dates and times of day overrule the unit in its name.
            counts_rows = not all(_agree(column, other) for other in written_out)
        if not counts_rows:
            kept.append(column)
    return kept or fine


def _split_clock(columns: list[ColumnFacts]) -> TimeColumns | None:
    """Find whole seconds beside their fraction, as in ROS's "secs" and "nsecs"."""
    for whole, part in pairwise(columns):
        is_beside = part.position == whole.position + 1
        if not (is_beside and re.search(r"(^|[\W_])sec(ond)?s?$", whole.name)):
            continue
        unit, cells = unit_in(part.name), (whole.cells, part.cells)
        if unit not in ("ms", "us", "ns") or not all(map(holds_plain_numbers, cells)):
            continue
        seconds, fraction = (c.cast(pa.float64(), safe=False).to_numpy(False) for c in cells)
        ticks, returns = TICKS_PER_SECOND[unit], np.diff(fraction) < 0
        if fraction.max() < ticks and returns.any() and not (seconds % 1).any():
            return TimeColumns(part.position, seconds_column=whole.position, ticks_per_second=ticks)
    return None


def _fine_clocks(clocks: list[ColumnFacts]) -> list[ColumnFacts]:
    """Return the clocks that move on about as often as any does."""
    if len(clocks) < 2:
        return clocks
    finest = max(clock.rising_share for clock in clocks)
    return [clock for clock in clocks if clock.rising_share >= 0.6 * finest]


def _known_rate(clocks: list[ColumnFacts]) -> float | None:
    for clock in clocks:
        ticks = _ticks_per_second(clock)
        if ticks and clock.usual_step:
            return ticks / clock.usual_step
    return None


def _agree(one: ColumnFacts, other: ColumnFacts) -> bool:
    """Tell whether two clocks run at one pace, in the units that they have or could have."""
    if one is other:
        return True
    ticks, other_ticks = _ticks_per_second(one), _ticks_per_second(other)
    if ticks is None and other_ticks is None:
        return _may_share_a_pace(one, other)
    if ticks is None or other_ticks is None:  # A device's ticks may have any length.
        return True
    return _are_near((one.usual_step or 0) / ticks, (other.usual_step or 0) / other_ticks)


def _may_share_a_pace(one: ColumnFacts, other: ColumnFacts) -> bool:
    """Tell whether two clocks' steps differ by a power of 1,000, as those in s and ms do."""
    if not one.usual_step or not other.usual_step:
        return True
    thousands = np.log(one.usual_step / other.usual_step) / np.log(1000)
    return bool(abs(thousands - round(thousands)) < 0.015)


def _are_near(step: float | None, other_step: float | None) -> bool:
    return not step or not other_step or bool(abs(np.log(step / other_step)) < 0.1)


def _ticks_per_second(clock: ColumnFacts) -> float | None:
    if clock.time_kind is not None:
        return 1.0
    unit = unit_in(clock.name) or (epoch_unit(clock.values[0]) if len(clock.values) else None)
    if unit is None:
        return None
    return TICKS_PER_SECOND[unit] / units_per_tick(clock.name, clock.usual_step)
