"""What a column's name and first rows show it to be. Each fact is worked out once."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .._recordings import Report
from ._cells import (
    Parser,
    holds_plain_numbers,
    holds_times,
    is_text,
    matches,
    present,
    without_spaces,
)
from ._dates import DATE_ALONE, SERIAL_DATE
from ._names import hints_at_clock, hints_at_counter, names_a_device, names_a_signal, role_of
from ._selection import sensor_in
from ._ticks import epoch_unit
from ._timing import mean_step

_ROWS = 5000
_FEWEST_ROWS = 20
_MAX_DEVICES = 32


@dataclass(eq=False)
class ColumnFacts:
    """One column of a table. Facts that no decision asks for are never worked out."""

    position: int
    name: str  # tidied
    cells: pa.Array  # of the table's first chunk
    counts: bool = False  # whether it counts time or rows, as find_counters settles it

    @cached_property
    def role(self) -> str | None:
        """What a column of this name usually holds. None stands for a channel."""
        # Some devices call their counts of movement "activity", or their signal "sample".
        if re.match(r"acti|sample\b", self.name) and self._is_measured:
            return None
        return role_of(self.name)

    @property
    def is_named_clock(self) -> bool:
        """Whether its name can only be a clock's. "t" is a temperature in some files."""
        return self.role == "time" and self.name != "t"

    @cached_property
    def hints_at_clock(self) -> bool:
        """Whether its name has a word for time in it."""
        return self.role == "time" or hints_at_clock(self.name)

    @cached_property
    def hints_at_counter(self) -> bool:
        """Whether its name has a word for counting rows or packets in it."""
        return role_of(self.name) == "counter" or hints_at_counter(self.name)

    @cached_property
    def holds_numbers(self) -> bool:
        """Whether at least half of its filled cells are numbers."""
        return _holds_numbers(self.cells[:2000])

    @cached_property
    def holds_times(self) -> bool:
        """Whether it holds dates with times, times of day or durations."""
        return holds_times(self.cells)

    @cached_property
    def holds_times_of_day(self) -> bool:
        """Whether it holds times without their dates."""
        if not (is_text(self.cells) and self.holds_times):
            return bool(pa.types.is_time(self.cells.type))
        return bool(matches(present(self.cells[:20]).drop_null(), r"^\d\d?:\d\d").all())

    @cached_property
    def holds_dates(self) -> bool:
        """Whether it holds dates without times."""
        if self.name in ("date", "datum") and self.holds_numbers:
            return bool(matches(self.cells[:20].cast(pa.string()), rf"^ *{SERIAL_DATE} *$").all())
        if not is_text(self.cells):
            return False
        if not re.search(r"\w[-/. ]\w+[-/., ]+\d", self.cells[0].as_py() or ""):
            # Leaving early saves compiling the long pattern.
            return False
        return bool(matches(present(self.cells[:20]), DATE_ALONE).all())

    @cached_property
    def holds_marks(self) -> bool:
        """Whether it has only ticks and blanks, such as 1 and 0."""
        if pa.types.is_nested(self.cells.type):
            return False
        distinct = pc.unique(self.cells[:_ROWS])
        if len(distinct) > 3:
            return False
        ticks = distinct.filter(marks_in(distinct)).cast(pa.string())
        return bool(matches(ticks, r"(?i)^\s*(1[.,0]*|true|yes|[x✓*])\s*$").all())

    @cached_property
    def holds_crosses(self) -> bool:
        """Whether it has ticks that are no numbers, as people type them."""
        if not (is_text(self.cells) and self.holds_marks):
            return False
        return bool(matches(self.cells, "^[xX✓*]$").any())

    @cached_property
    def is_constant(self) -> bool:
        """Whether it has one value in enough rows to say so."""
        return len(self.cells) >= _FEWEST_ROWS and pc.count_distinct(self.cells).as_py() <= 1

    @cached_property
    def _parsed(self) -> tuple[NDArray[np.float64], str | None]:
        cells, head = self.cells[:_ROWS], self.cells[:50]
        has_commas = is_text(head) and "," in "".join(filter(None, head.to_pylist()))
        is_decimal = has_commas and not matches(head, r",.*[.,]").any()
        parser = Parser(Report(), "," if is_decimal else ".", errors="missing")
        values, kind = parser.times(cells, "", np.arange(len(cells)))
        return values[~np.isnan(values)], kind

    @property
    def values(self) -> NDArray[np.float64]:
        """Its first numbers or times, less the empty cells."""
        return self._parsed[0]

    @property
    def time_kind(self) -> str | None:
        """The kind of its times, as from ``Parser.times``. Bare numbers have none."""
        return self._parsed[1]

    @cached_property
    def steps(self) -> NDArray[np.float64]:
        """The differences between its values."""
        return np.diff(self.values)

    @cached_property
    def usual_step(self) -> float | None:
        """How far it moves on from row to row, if it does."""
        if not self._rises:
            return None
        return mean_step(self.steps) or float(np.median(self.steps))

    @property
    def rising_share(self) -> float:
        """The share of rows on which it moves on."""
        return self._rises / max(len(self.steps), 1)

    @cached_property
    def is_clock(self) -> bool:
        """Whether, given that it counts, it counts time and not rows or packets."""
        if self.hints_at_clock or self.holds_times or self._counts_from_1970:
            return True
        # Rows and packets are counted in ones, or nearly.
        has_small_steps = not self._rises or self.steps[self.steps > 0].mean() < 4
        in_ones = has_small_steps and not (self.values % 1).any()
        return not (in_ones or self.hints_at_counter)

    @cached_property
    def encoded(self) -> tuple[pa.Array, NDArray[np.int32]]:
        """Its distinct values in the order in which they appear, and each row's among them."""
        encoded = self.cells[:_ROWS].dictionary_encode()
        return encoded.dictionary, encoded.indices.fill_null(-1).to_numpy()

    @cached_property
    def tells_devices_apart(self) -> bool:
        """Whether it names the devices or sensors that share the table's rows."""
        is_named = names_a_device(self.name)
        if not is_named and (not is_text(self.cells) or self.holds_numbers):
            return False
        texts, codes = self.encoded
        count = len(texts)
        if not 0 < count <= _MAX_DEVICES:
            return False
        if is_named and all(sensor_in(str(text))[0] for text in texts.to_pylist()):
            return True
        changes = np.count_nonzero(np.diff(codes))
        if count < 2 or changes < 10:
            return False
        if is_named:
            return bool(changes > len(codes) / 50)
        return bool(changes > len(codes) / 2 and np.mean(codes[count:] == codes[:-count]) > 0.8)

    def spells_the_same(self, other: "ColumnFacts") -> bool:
        """Tell whether two columns have several values, which match one to one."""
        (texts, codes), (_, other_codes) = self.encoded, other.encoded
        return 1 < len(texts) <= len(codes) / 2 and np.array_equal(codes, other_codes)

    def seems_to_count(self) -> bool:
        """Tell whether it behaves as a clock or a counter of its name would."""
        if self.is_named_clock:
            return True
        if self.holds_times:
            return self._is_ordered and self._rises > 0
        if not self.holds_numbers or not len(self.values):
            return False
        is_signal = names_a_signal(self.name)
        if is_signal and not (self.hints_at_clock or self.hints_at_counter):
            return self._counts_from_1970 and self._rises >= 8
        rises, falls, rows = self._rises, self._falls, len(self.values)
        if self.name == "t":
            is_steady = rows < _FEWEST_ROWS or (rises > 1 and self._is_steady)
            has_trend = rises > 2 * falls + (rows - 1) / 10 or falls > 2 * rises + (rows - 1) / 2
            return (self._is_ordered and is_steady) or has_trend
        if self.hints_at_clock:
            return self._is_ordered and (rises > 0 or "time" in self.name or self._counts_from_1970)
        if self.hints_at_counter and not is_signal:
            return (self._is_ordered and rises > 0) or self._is_cyclic
        if rows < _FEWEST_ROWS or rises < 8:
            return self._counts_from_1970
        return self._counts_from_1970 or (self._is_ordered and self._is_steady) or self._is_cyclic

    @cached_property
    def _rises(self) -> int:
        return int(np.count_nonzero(self.steps > 0))

    @cached_property
    def _falls(self) -> int:
        return int(np.count_nonzero(self.steps < 0))

    @property
    def _is_ordered(self) -> bool:
        return self._falls <= 0.15 * self._rises

    @property
    def _counts_from_1970(self) -> bool:
        return len(self.values) > 0 and self._is_ordered and epoch_unit(self.values[0]) is not None

    @property
    def _is_steady(self) -> bool:
        """Whether each quarter of the rows moves on by as much, leaving out gaps."""
        longest = np.quantile(self.steps[self.steps > 0], 0.9, method="lower")
        rises = np.clip(self.steps, 0, longest)
        sums = [quarter.sum() for quarter in np.array_split(rises, 4)]
        return bool(max(sums) <= 1.25 * min(sums) + rises.max())

    @property
    def _is_cyclic(self) -> bool:
        """Whether it counts up in ones to a top, and starts again."""
        values, steps = self.values, self.steps
        is_return = (values[:-1] == values.max()) & (values[1:] == values.min()) & (steps < 0)
        return bool(is_return.sum() > 2 and np.mean((steps == 1) | is_return) > 0.95)

    @property
    def _is_measured(self) -> bool:
        """Whether it takes many values, and goes up and down between them."""
        if not self.holds_numbers or len(np.unique(self.values)) <= 30:
            return False
        return self._falls > len(self.steps) / 10


def find_counters(columns: list[ColumnFacts], counts_by_name: dict[str, bool]) -> None:
    """Settle which of some columns count time or rows.

    ``counts_by_name`` keeps what earlier files showed of each name, so that all files agree.
    """
    for column in columns:
        earlier = counts_by_name.get(column.name)
        if earlier is False:
            continue
        if column.is_named_clock or column.holds_times:
            column.counts = column.seems_to_count()
        elif column.holds_numbers:
            column.counts = len(column.values) > 0 and (earlier or column.seems_to_count())
            if len(column.values) >= _FEWEST_ROWS:
                counts_by_name[column.name] = column.counts


def marks_in(cells: pa.Array) -> NDArray[np.bool_]:
    """Tell which cells are neither empty nor a zero or a no."""
    return ~matches(present(cells.cast(pa.string())).fill_null("0"), r"(?i)^(0[.,0]*|false|no)$")


def _holds_numbers(cells: pa.Array) -> bool:
    if not is_text(cells):
        kinds = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal
        return any(is_kind(cells.type) for is_kind in kinds)
    if holds_plain_numbers(cells):
        return True
    filled = present(cells).drop_null()
    number = r"^\D?[.,]?\d[\d.,]*([eE][-+]?\d+)?$"
    if len(filled) and re.fullmatch(r"\d+\.\d\d?\.\d+", filled[0].as_py()):
        return False  # This is a date, such as 15.3.2024.
    if 2 * matches(filled[:50], number).sum() > 50 or not len(filled):
        return True
    return bool(2 * matches(without_spaces(filled), number).sum() >= len(filled))
