"""Dates and times of day, in any spelling that has one reading."""

import re
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

_MONTHS = (
    "jan|janv|ene|gen", "feb|fév|fev", "mar|mär|mrz|mrt", "apr|avr|abr", "may|mai|mei|mag",
    "jun|juin|giu", "jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "oct|okt|ott|out", "nov",
    "dec|dez|déc|dic",
)  # fmt: skip
_DATE = (
    r"(?:[a-zäéû]{2,9}\.?,? )?"  # a weekday
    r"(?:\d{4} ?[-/._年] ?\d\d? ?[-/._月] ?\d\d?[.日]?"
    r"|\d\d?[-/.]\d\d?[-/.]\d{2,4}"
    r"|\d\d?(?:st|nd|rd|th)?[-/. ]*[a-zäéû]{3,10}[-/., ]+\d{2,4}"
    r"|[a-zäéû]{3,10}[-/. ]+\d\d?(?:st|nd|rd|th)?[-/, ]+\d{4}"
    r"|(?:19|20)\d{6})"
)
_TIME = (
    r"(?P<a>\d{1,6})[-:._](?P<b>\d\d?)"
    r"(?:[-:._](?P<c>\d\d?)(?:(?P<mark>[.,:_ ])(?P<part>\d{1,9}))?)?"
    r" ?(?P<half>[ap]\.? ?m\.?)?"
    r" ?(?P<zone>z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?"
    r"(?: \(?[a-z]{2,5}\)?)?"  # a zone's letters, which can mean several zones
)
DATE_ALONE = rf"(?i)^{_DATE}$"
_STAMP = rf"(?i)^(?:(?P<date>{_DATE})(?:[t_-]|,? +(?:at )?))?{_TIME}$"
# Without a date, only colons mark a time: 10.5 is a number.
LIKE_A_TIME = re.compile(rf"(?i)\d:\d|^ *{_DATE}[t_, -]+\d\d?[-._]\d|\dT\d")
_EPOCH = date(1970, 1, 1).toordinal()


class AmbiguousDateError(ValueError):
    """Nothing in a file tells its days from its months."""


@dataclass
class Dates:
    """Parses one file's dates. Until a date shows the order, the month is taken to be first."""

    day_first: bool | None = None
    # The dates that were read in that way, as their first two numbers and their year.
    guessed: dict[tuple[int, int, int], str] = field(default_factory=dict)
    zoned: bool = False

    def seconds(self, text: pa.Array) -> tuple[NDArray[np.float64], str]:
        """Return seconds, with NaN for unreadable cells, and whether they are "date" or "s"."""
        text = pc.replace_substring_regex(text, r"[\x{a0}\x{202f}]", " ")
        text = pc.replace_substring_regex(text, r"^(\d{8})[T_](\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4")
        # Spreadsheets shorten a time to minutes and seconds, and midnight to its date.
        text = pc.replace_substring_regex(text, r"^(\d\d?:\d\d[.,]\d+)$", r"0:\1")
        text = pc.replace_substring_regex(text, rf"(?i)^({_DATE})$", r"\1 0:0:0")
        found = pc.extract_regex(text, _STAMP)
        cells = {item.name: pc.struct_field(found, item.name) for item in found.type}
        hours, minutes, seconds, zone_hours, zone_minutes = (
            _numbers(cells[name]) for name in ("a", "b", "c", "zh", "zm")
        )
        half = _texts(pc.utf8_lower(pc.utf8_slice_codeunits(cells["half"], 0, 1)))
        hours = np.where(half == "", hours, hours % 12 + 12 * (half == "p"))
        zone = np.where(_texts(cells["sign"]) == "-", -60, 60) * (60 * zone_hours + zone_minutes)
        total = 3600 * hours + 60 * minutes + seconds + _fractions(cells) - zone
        total[(minutes > 59) | (seconds > 60)] = np.nan
        self.zoned |= bool((_filled(cells["sign"]) | _filled(cells["zone"])).any())
        if not _filled(cells["date"]).any():
            # "10:00" may be hours and minutes, or minutes and seconds.
            return np.where(_filled(cells["c"]), total, np.nan), "s"
        total[hours > 24] = np.nan
        return 86400 * self._days(cells["date"]) + total, "date"

    def settle(self) -> None:
        """Take the order in which each guessed date is the day after the one before, if any is."""
        if self.day_first is None:
            fits = [
                order
                for order in (False, True)
                if all(
                    abs(_day_number(*later, order) - _day_number(*earlier, order)) == 1
                    for earlier, later in pairwise(self.guessed)
                )
            ]
            self.day_first = fits[0] if len(fits) == 1 else None

    def _days(self, dates: pa.Array) -> NDArray[np.float64]:
        encoded = dates.fill_null("").dictionary_encode()
        texts = encoded.dictionary.to_pylist()
        for first, second, _ in filter(None, map(_unordered, texts)):
            if self.day_first is None and max(first, second) > 12:
                self.day_first = first > 12
        return np.array([self._day(text) for text in texts])[encoded.indices.to_numpy()]

    def _day(self, text: str) -> float:
        if numbers := _unordered(text):
            if self.day_first is None and numbers[0] != numbers[1]:
                self.guessed.setdefault(numbers, text)
            return _day_number(*numbers, bool(self.day_first))
        digits = re.findall(r"\d+", re.sub(r"(\d{4})(\d\d)(\d\d)", r"\1 \2 \3", text))
        values = [int(number) for number in digits]
        if len(values) == 3:  # the year is first, or dots show that the day is
            day, month, year = values[::-1] if len(digits[0]) == 4 else values
            return _day_number(day, month, year, day_first=True)
        words = re.findall(r"[^\W\d]{3,}", text.lower()) or [""]
        months = [k for k, names in enumerate(_MONTHS, 1) if re.match(names, words[-1])]
        return _day_number(values[0], months[0], values[1], day_first=True) if months else np.nan


def _unordered(text: str) -> tuple[int, int, int] | None:
    match = re.search(r"(?<!\d)(\d\d?)[-/](\d\d?)[-/](\d{2,4})$", text)
    return None if match is None else (int(match[1]), int(match[2]), int(match[3]))


def _day_number(first: int, second: int, year: int, day_first: bool) -> float:
    day, month = (first, second) if day_first else (second, first)
    if year < 100:
        year += 2000 if year < 69 else 1900
    try:
        return date(year, month, day).toordinal() - _EPOCH
    except ValueError:
        return np.nan


def _filled(cells: pa.Array) -> NDArray[np.bool_]:
    return pc.not_equal(cells, "").fill_null(False).to_numpy(zero_copy_only=False)


def _texts(cells: pa.Array) -> NDArray[np.object_]:
    return cells.fill_null("").to_numpy(zero_copy_only=False)


def _numbers(cells: pa.Array) -> NDArray[np.float64]:
    """Read digits. No digits are zero, and a cell that did not match is NaN."""
    return pc.utf8_lpad(cells, 1, "0").cast(pa.float64()).to_numpy(zero_copy_only=False)


def _fractions(cells: dict[str, pa.Array]) -> NDArray[np.float64]:
    widths = pc.utf8_length(cells["part"]).fill_null(0).to_numpy()
    # After a colon, loggers write whole milliseconds, and some leave out the leading zeros.
    is_count = (_texts(cells["mark"]) == ":") & ((widths == 3).any() or (widths == 1).any())
    return _numbers(cells["part"]) / 10.0 ** np.where(is_count, np.maximum(widths, 3), widths)
