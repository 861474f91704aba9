"""Parsing stamps. A library reads each distinct date, and we add the time of day to it."""

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

_DATE = (
    r"(?:[a-zäéû]{2,9}\.?,? )?"  # a weekday
    r"(?:\d{4} ?[-/._年] ?\d\d? ?[-/._月] ?\d\d?[.日]?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|(?:19|20)\d{6}"
    r"|\d\d?(?:st|nd|rd|th)?[-/. ]*[a-zäéû]{3,10}[-/., ]+\d{2,4}"
    r"|[a-zäéû]{3,10}[-/. ]+\d\d?(?:st|nd|rd|th)?[-/, ]+\d{4})"
)
_TIME = (
    r"(?P<a>\d{1,6})[-:._](?P<b>\d\d?)"
    r"(?:[-:._](?P<c>\d\d?)(?:(?P<mark>[.,:_ ])(?P<part>\d{1,9}))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)?"
    r" ?(?P<zone>z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?"
    r"(?:[ (\[]+[a-z][-+\w/ ]*[)\]]?)?"  # a zone's name, whose letters can mean several zones
)
# Spreadsheets give these numbers to the days from 1982 to 2064.
SERIAL_DATE = r"[345]\d{4}\b"
DATE_ALONE = rf"(?i)^{_DATE}$"
_STAMP = rf"(?i)^(?:(?P<date>{_DATE}|{SERIAL_DATE})(?:[t_-]|,? +(?:at )?))?{_TIME}$"
# Without a date, only colons mark a time: 10.5 is a number.
LIKE_A_TIME = re.compile(rf"(?i)\d:\d|^ *{_DATE}[t_, -]+\d\d?[-._]\d|\dT\d")
# C's asctime puts the year last, as in "Wed Jun 30 21:49:08 1993".
_YEAR_LAST = r"(?i)\b[a-z]{3} ([a-z]{3}) +(\d\d?) (\d\d?:\d\d:[\d.,]+(?: \S+)?) (\d{4})\b"
_YEAR_MOVED = r"\1 \2 \4 \3"
# Whole days come first in a duration, as in "1 day, 0:00:05" or .NET's "1.00:00:05".
_DURATION = r"^(?P<days>-?\d+)(?: days?,? \+?|\.)(?P<time>\d\d?:\d\d:\d\d.*)"
_DATE_OR_TIME = re.compile(
    rf"(?i)(?P<date>{_DATE})?(?:[t_, ]*(?:at )?(?P<time>\d\d?:\d\d(?::\d\d(?:[.,:]\d{{1,9}})?)?"
    r"(?: ?[ap]m\b)?(?: ?(?:z|utc|gmt)\b)?(?: ?[-+]\d\d:?\d\d)?))?"
)
_UNORDERED = re.compile(r"(?<!\d)(\d\d?)[-/](\d\d?)[-/]\d{2,4}$")
# An offset from UTC, which no time of day follows.
_OFFSET = r"(?P<sign>[-+])(?P<hours>[01]\d):?(?P<minutes>\d\d)?(?: [^:]*)?$"
_LANGUAGES = ["en", "de", "fr", "es", "it", "nl", "pt", "zh"]


@dataclass
class Dates:
    """Parses dates. Until one shows the order, the month is taken to be first."""

    day_first: bool | None = None
    guessed: dict[str, None] = field(default_factory=dict)  # the dates that were read in that way
    zoned: bool = False
    # The seconds by which each of the stamps parsed last is ahead of UTC, if they have a zone.
    offsets: NDArray[np.float64] | None = None

    def seconds(self, text: pa.Array) -> tuple[NDArray[np.float64], str]:
        """Return seconds, with NaN for unreadable cells, and whether they are "date" or "s"."""
        text = pc.replace_substring_regex(text, r"[\x{a0}\x{202f}]", " ")
        if any(re.search(_YEAR_LAST, cell or "") for cell in text[:20].to_pylist()):
            text = pc.replace_substring_regex(text, _YEAR_LAST, _YEAR_MOVED)
        days, text = _split_days(text)
        text = pc.replace_substring_regex(text, r"^(\d{8})[T_](\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4")
        # Spreadsheets shorten a time to minutes and seconds, and midnight to its date.
        text = pc.replace_substring_regex(text, r"^(\d\d?:\d\d[.,]\d+)$", r"0:\1")
        text = pc.replace_substring_regex(text, rf"(?i)^({_DATE})$", r"\1 0:0:0")
        found = pc.extract_regex(text, _STAMP)
        cells = {item.name: pc.struct_field(found, item.name) for item in found.type}
        width = {name: pc.utf8_length(c).fill_null(0).to_numpy() for name, c in cells.items()}
        # No digits are zero, and a cell that did not match is NaN.
        hours, minutes, seconds, part, zone_hours, zone_minutes = (
            pc.utf8_lpad(cells[name], 1, "0").cast(pa.float64()).to_numpy(zero_copy_only=False)
            for name in ("a", "b", "c", "part", "zh", "zm")
        )
        hours = np.where(width["half"], hours % 12 + 12 * _is(cells["half"], "p"), hours)
        zone = np.where(_is(cells["sign"], "-"), -60, 60) * (60 * zone_hours + zone_minutes)
        # After a colon, loggers write whole milliseconds, and some leave out the leading zeros.
        is_count = _is(cells["mark"], ":") & np.isin(width["part"], (1, 3)).any()
        digits = np.where(is_count, np.maximum(width["part"], 3), width["part"])
        part = part / 10.0**digits
        total = 86400 * days + 3600 * hours + 60 * minutes + seconds + part - zone
        total[(minutes > 59) | (seconds > 60)] = np.nan
        if width["sign"].any() or width["zone"].any():
            self.zoned, self.offsets = True, zone
        if not width["date"].any():
            # "10:00" may be hours and minutes, or minutes and seconds.
            return np.where(width["c"], total, np.nan), "s"
        total[hours > 24] = np.nan
        encoded = cells["date"].fill_null("").dictionary_encode()
        return self._midnights(encoded.dictionary.to_pylist())[encoded.indices] + total, "date"

    def settle(self) -> None:
        """Take an order of day and month if only that one makes the guessed dates consecutive."""
        month_fits = _are_a_day_apart(self.guessed, day_first=False)
        day_fits = _are_a_day_apart(self.guessed, day_first=True)
        if self.day_first is None and month_fits != day_fits:
            self.day_first = day_fits

    def _midnights(self, texts: list[str]) -> NDArray[np.float64]:
        """Return the start of each date in seconds, and learn the order of day and month."""
        # In a date such as 03/05/2024, either of the first two numbers may be the day.
        pairs = {}
        for text in texts:
            if match := _UNORDERED.search(text):
                pairs[text] = int(match[1]), int(match[2])
        for first, second in pairs.values():
            if self.day_first is None and max(first, second) > 12:
                self.day_first = first > 12
        if self.day_first is None:
            self.guessed |= {
                text: None for text, (first, second) in pairs.items() if first != second
            }
        midnights = []
        for text in texts:
            if text in pairs:
                first, second = pairs[text]
                month = second if self.day_first else first
                # The library would take a month of 13 for the day, and hide the mistake.
                midnights.append(np.nan if month > 12 else _midnight(text, self.day_first))
            else:
                # Where the order matters here, dots show that the day is first.
                midnights.append(_midnight(text, True))
        return np.array(midnights)


def _are_a_day_apart(dates: Iterable[str], day_first: bool) -> bool:
    steps = np.diff([_midnight(text, day_first) for text in dates])
    return bool(np.all(np.abs(steps) == 86400))


def date_and_time_in(text: str) -> tuple[str | None, str | None]:
    """Return the date and the time of day with which a text starts."""
    found = _DATE_OR_TIME.match(re.sub(_YEAR_LAST, _YEAR_MOVED, text))
    assert found is not None  # since both parts are optional
    return found["date"], found["time"]


def _split_days(text: pa.Array) -> tuple[NDArray[np.float64] | float, pa.Array]:
    """Return the whole days of durations, and the text without them."""
    if not pc.any(pc.match_substring_regex(text, _DURATION)).as_py():
        return 0.0, text
    found = pc.extract_regex(text, _DURATION)
    days = pc.struct_field(found, "days").cast(pa.float64()).fill_null(0)
    return days.to_numpy(), pc.coalesce(pc.struct_field(found, "time"), text)


def offsets_written_in(text: pa.Array) -> NDArray[np.float64]:
    """Return the seconds by which each stamp says that it is ahead of UTC."""
    encoded = text.fill_null("").dictionary_encode()
    found = pc.extract_regex(encoded.dictionary, _OFFSET)
    hours, minutes = (
        pc.utf8_lpad(pc.struct_field(found, name), 1, "0").cast(pa.float64()).fill_null(0)
        for name in ("hours", "minutes")
    )
    signs = np.where(_is(pc.struct_field(found, "sign"), "-"), -60, 60)
    return (signs * (60 * hours.to_numpy() + minutes.to_numpy()))[encoded.indices]


def offsets_of(stamps: pa.Array) -> NDArray[np.float64]:
    """Return the seconds by which the zone of a column of stamps is ahead of UTC at each."""
    dates = stamps.to_pandas().dt
    return (dates.tz_localize(None) - dates.tz_convert(None)).dt.total_seconds().to_numpy()


@functools.lru_cache(4096)
def _midnight(text: str, day_first: bool | None) -> float:
    if re.fullmatch(SERIAL_DATE, text):
        return (datetime(1899, 12, 30) - datetime(1970, 1, 1)).total_seconds() + 86400 * int(text)
    # This library is slow to import, and most logs do not need it.
    import dateparser

    order = "DMY" if day_first else "MDY"
    if re.match(r"\D*\d{4}", text):
        order = "YMD"
    settings = {"DATE_ORDER": order, "STRICT_PARSING": True}
    found = dateparser.parse(text, ["%Y%m%d"], _LANGUAGES, settings=settings)
    return np.nan if found is None else (found - datetime(1970, 1, 1)).total_seconds()


def _is(cells: pa.Array, text: str) -> NDArray[np.bool_]:
    return pc.equal(pc.utf8_lower(cells), text).fill_null(False).to_numpy(zero_copy_only=False)
