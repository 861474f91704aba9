"""Turning a table's cells into numbers, times and labels."""

import functools
import re
import unicodedata
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..._checks import option
from .._recordings import Report, count_repaired
from ._dates import LIKE_A_TIME, Dates, offsets_of, offsets_written_in
from ._names import names_a_signal, role_of, tidy

MAX_LABELS = 100_000
_MISSING = pa.array(["", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "-", "--", "?"])
_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_EXAMPLE_FORMAT = "%d/%m/%Y %H:%M:%S.%f"
_SPACED = r"^([-+]?\d{1,3})((?:[ '\x{a0}\x{202f}\x{2019}]\d{3})+(?:[.,]\d*)?)$"
_Lines = NDArray[np.int64]


def is_text(column: pa.Array) -> bool:
    """Tell whether a column still has to be parsed."""
    return bool(pa.types.is_string(column.type))


def holds_plain_numbers(column: pa.Array) -> bool:
    """Tell whether every cell is a number with a decimal point or none, and nothing else."""
    return _cast(column, pa.float64()) is not None


def present(column: pa.Array) -> pa.Array:
    """Trim text, and turn the usual words for a missing value into nulls."""
    trimmed = pc.utf8_rtrim(pc.utf8_trim_whitespace(column), ";")
    return pc.if_else(pc.is_in(pc.utf8_lower(trimmed), _MISSING), None, trimmed)


def matches(column: pa.Array, pattern: str) -> NDArray[np.bool_]:
    """Tell which cells match a regular expression."""
    found = pc.match_substring_regex(column, pattern).fill_null(False)
    return found.to_numpy(zero_copy_only=False)


def without_spaces(cells: pa.Array) -> pa.Array:
    """Close up numbers such as "1 250,0", whose thousands are set apart."""
    spaced = matches(cells, _SPACED)
    if not spaced.any():
        return cells
    return pc.if_else(spaced, pc.replace_substring_regex(cells, r"[^-+.,\d]", ""), cells)


def holds_times(column: pa.Array) -> bool:
    """Tell whether a column holds dates with times, times of day or durations."""
    if not is_text(column):
        return bool(pa.types.is_temporal(column.type))
    head = [cell for cell in column[:20].to_pylist() if cell and cell.strip()]
    return 2 * sum(LIKE_A_TIME.search(cell) is not None for cell in head) > len(head)


def find_decimal(columns: list[pa.Array], lines: _Lines, delimiter: str) -> str | None:
    """Tell the decimal mark from the number columns, or give None while they show none."""
    with_commas = [column for column in columns if is_text(column) and _has_a_comma(column)]
    if not with_commas:
        return None
    cells = [without_spaces(present(column)) for column in with_commas]
    grouped = r"^[-+]?[1-9]\d{0,2}(,\d{3})+$"
    for column in cells:
        if (matches(column, r"^\D?[\d.]*,\d+([eE].*)?$") & ~matches(column, grouped)).any():
            return ","
    if any(matches(c, r"\.\d|,\d+,").any() for c in columns if is_text(c)):
        return "."
    if delimiter == ";":
        return ","
    for column in cells:
        is_unclear = matches(column, grouped)
        if is_unclear.any():
            row = int(is_unclear.argmax())
            raise ValueError(
                f"Line {lines[row]}: in {column[row].as_py()!r} the comma may mark decimals or "
                f"thousands. Settle it with {option('decimal', ',')} or {option('decimal', '.')}."
            )
    return None


def _has_a_comma(column: pa.Array) -> bool:
    """Search the buffer that holds a column's text, which is far faster than each of its cells."""
    _, _, text = column.buffers()
    return text is not None and b"," in text.to_pybytes()


@dataclass
class Parser:
    """Parses one table's columns, chunk after chunk."""

    report: Report
    decimal: str | None = None
    time_format: str | None = None
    errors: str = "raise"
    place: str = "Line"
    dates: Dates = field(default_factory=Dates)

    def numbers(self, column: pa.Array, name: str, lines: _Lines) -> NDArray[np.float64]:
        """Return a column's numbers, with NaN for missing ones."""
        values = None
        if not is_text(column):
            values = column.cast(pa.float64(), safe=False)
        elif self.decimal != ",":
            values = _cast(column, pa.float64())
            # The cells may be padded, or end in a semicolon as some loggers' rows do.
            if values is None:
                values = _cast(pc.ascii_trim(column, " ;"), pa.float64())
        if values is None:
            text = self._with_decimal_points(present(column))
            values = _cast(text, pa.float64())
            if values is None:
                valid = matches(text, _PLAIN)
                self._refuse(~valid & _flags(text.is_valid()), column, name, lines, "a number")
                values = pc.if_else(valid, text, None).cast(pa.float64())
        numbers = values.to_numpy(zero_copy_only=False)
        huge = np.abs(numbers) > np.finfo(np.float32).max
        self._refuse(huge, column, name, lines, "a finite number")
        return np.where(huge, np.nan, numbers) if huge.any() else numbers

    def times(
        self, column: pa.Array, name: str, lines: _Lines
    ) -> tuple[NDArray[np.float64], str | None]:
        """Return a column's times, and their kind: "date" or "s" for seconds, None if unknown."""
        self.dates.offsets = text = None
        if is_text(column) and not self.time_format and holds_times(column):
            # This is the quick way, which works if all stamps are ISO.
            stamps = _cast(column, pa.timestamp("ns"))
            if stamps is not None:
                column = stamps
        if is_text(column) and (self.time_format or holds_times(column)):
            text = present(column)
            stamps = self._stamps(text, name, lines)
            if stamps is None:
                seconds, kind = self.dates.seconds(text)
                bad = np.isnan(seconds) & _flags(text.is_valid())
                advice = f"give its form with {option('time_format')}, such as {_EXAMPLE_FORMAT!r}"
                self._refuse(bad, text, name, lines, f"a time in a known form ({advice})")
                return seconds, kind
            column = stamps
        if getattr(column.type, "tz", None) is not None:
            self.dates.zoned = True
            if text is None:
                self.dates.offsets = offsets_of(column)
            else:  # An ISO stamp ends with its offset, and few such ends differ.
                ends = text if self.time_format else pc.utf8_slice_codeunits(text, -len("+00:00"))
                self.dates.offsets = offsets_written_in(ends)
        if pa.types.is_time(column.type):
            column = column.cast(pa.time64("ns")).cast(pa.int64()).cast(pa.duration("ns"))
        if not (pa.types.is_timestamp(column.type) or pa.types.is_duration(column.type)):
            return self.numbers(column, name, lines), None
        ticks = (
            column.cast(pa.int64()).cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        )
        seconds = ticks / (np.timedelta64(1, "s") / np.timedelta64(1, column.type.unit))
        return seconds, "date" if pa.types.is_timestamp(column.type) else "s"

    def _stamps(self, text: pa.Array, name: str, lines: _Lines) -> pa.Array | None:
        """Parse the user's format, or ISO times. For other text give None."""
        if self.time_format is None:
            naive = _cast(text, pa.timestamp("ns"))
            return _cast(text, pa.timestamp("ns", "UTC")) if naive is None else naive
        has_zone = re.search("%[zZ]", self.time_format) is not None
        parsed = pd.to_datetime(
            text.to_pandas(), format=self.time_format, utc=has_zone, errors="coerce"
        )
        bad = parsed.isna().to_numpy() & _flags(text.is_valid())
        self._refuse(bad, text, name, lines, f"a time in the format {self.time_format!r}")
        return pa.array(parsed)

    def _with_decimal_points(self, text: pa.Array) -> pa.Array:
        text = without_spaces(pc.replace_substring(text, "\N{MINUS SIGN}", "-"))
        mark, grouping = (",", ".") if self.decimal == "," else (".", ",")
        # Beside decimal commas a lone "1.234" could be either, so it must show both marks.
        fraction = r",\d*" if mark == "," else r"(\.\d*)?"
        grouped = matches(text, rf"^[-+]?[1-9]\d{{0,2}}(\{grouping}\d{{3}})+{fraction}$")
        if grouped.any():
            text = pc.if_else(grouped, pc.replace_substring(text, grouping, ""), text)
        if mark == ".":
            return text
        unclear = matches(text, r"^[-+]?[1-9]\d{0,2}\.\d{3}$")
        return pc.if_else(unclear, "unclear", pc.replace_substring(text, ",", "."))

    def _refuse(
        self, bad: NDArray[np.bool_], column: pa.Array, name: str, lines: _Lines, expected: str
    ) -> None:
        if bad.any() and self.errors == "raise":
            row = int(bad.argmax())
            cell = str(column[row].as_py())[:40]
            mark = " with a decimal comma" if self.decimal == "," and expected == "a number" else ""
            raise ValueError(
                f"{self.place} {lines[row]}: {cell!r} in column {name!r} is not {expected}{mark}. "
                f"{self._remedy(cell.strip(), int(lines[row]), bad)}"
            )
        count_repaired(self.report, "unreadable cells, read as missing", bad.sum())

    def _remedy(self, cell: str, line: int, bad: NDArray[np.bool_]) -> str:
        """Advise reading cells as missing only where that hides no other fault."""
        if re.fullmatch(r"[-+]?\d*[.,]\d+", cell):
            return "Write all its numbers with one decimal mark, and with no mark for thousands."
        if self.dates.day_first is not None and re.search(r"\b\d\d?[-/]\d\d?[-/]\d\d", cell):
            first = "day" if self.dates.day_first else "month"
            return (
                f"The {first} was taken to be first. Mend the cell, or give {option('day_first')}."
            )
        if bad.sum() > 2 and re.fullmatch(r"[(\[]?[-+]?\d[\d.,]* ?[^\d\s]{1,6}", cell):
            return "Write such cells as plain numbers, with a minus sign in front and no unit."
        if bad.sum() > max(len(bad) / 2, 5):
            return (
                f"Nor are most others. Check {option('header')}, or leave it out with "
                f"{option('channels')} or {option('time')}."
            )
        is_a_name = cell[:1].isalpha() and (role_of(cell) or names_a_signal(tidy(cell)))
        if is_a_name and self.place == "Line":
            return (
                "If that line is a header, read the table under it with "
                f"{option('header', line)}, or save each table in a file of its own. Otherwise "
                "mend the cell."
            )
        return f"Mend it, or read such cells as missing with {option('errors', 'missing')}."


class Codes:
    """Numbers the distinct values of a label, subject or trial column."""

    def __init__(self) -> None:
        self.known: dict[str, int] = {}

    def encode(self, column: pa.Array, name: str) -> NDArray[np.int32]:
        """Return each cell's code, and -1 for an empty one."""
        encoded = column.dictionary_encode()
        if max(len(encoded.dictionary), len(self.known)) > MAX_LABELS:
            raise ValueError(
                f"Column {name!r} has more distinct values than the limit of {MAX_LABELS:,}."
            )
        codes = [self.code(value) for value in encoded.dictionary.to_pylist()]
        return np.array([*codes, -1], np.int32)[encoded.indices.fill_null(-1).to_numpy()]

    def code(self, value: object) -> int:
        """Return one value's code."""
        text = as_text(value)
        return -1 if text is None else self.known.setdefault(text, len(self.known))


def coded_labels(codes: np.ndarray, texts: tuple[str, ...]) -> pd.Categorical:
    """Return labels from their codes, of which -1 is no label."""
    return pd.Categorical.from_codes(codes, dtype=_categories(texts), validate=False)


# Making the type takes longer than reading a small file's labels.
@functools.lru_cache(256)
def _categories(texts: tuple[str, ...]) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(list(texts))


def as_text(value: object) -> str | None:
    """Return a label, a subject or a trial in one spelling, or None if it is empty."""
    text = " ".join(unicodedata.normalize("NFC", str(value)).replace("\0", "").split())
    # A column of whole numbers with blanks comes out of pandas as 1.0, 2.0 and so on.
    return None if text in ("", "nan", "NaN") else re.sub(r"^(-?\d+)\.0$", r"\1", text)


def _cast(column: pa.Array, to: pa.DataType) -> pa.Array | None:
    try:
        # Arrow is slow to fail on a long column, and most failures show at once.
        column[:8].cast(to)
        return column.cast(to)
    except pa.ArrowInvalid:
        return None


def _flags(column: pa.Array) -> NDArray[np.bool_]:
    return column.to_numpy(zero_copy_only=False)
