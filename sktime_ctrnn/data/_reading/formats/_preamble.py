"""What the lines above a table's samples say of its rate, its start and its dates."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise

from ...._layout import TICKS_PER_SECOND
from .._dates import date_and_time_in
from ._table import Stated

_NUMBER = r"(\d{1,9}(?:[.,]\d+)?)"
_UNCLEAR = r"(?<![\d.,])[1-9][.,]\d{3}(?!\d)"
_HERTZ = re.compile(rf"{_NUMBER} ?(k?)hz", re.I)
_RATE = re.compile(
    r"(?:(?:sampl[a-z]{1,3}|output|data|measurement|record[a-z]{0,3}|update)[ _]?"
    r"(?:rate|freq[a-z]{0,6})|(?:^|[,;] ?)(?:rate|freq[a-z]{0,6})|\b(?:fs|odr|abtastrate))"
    rf"[ _(\[]*(k?)(?:hz)?[\W_]{{1,8}}?{_NUMBER} ?(k?)(?:hz|hertz|sps|\W*$|[,;])",
    re.I,
)
_AT = re.compile(rf"(?:\bat|@) ?{_NUMBER} ?(k?)hz", re.I)
_FILTER = re.compile("pass|notch|cut.?off|bandwidth|filter", re.I)
_PERIOD = re.compile(
    r"(?:(?:sampl[a-z]{1,3}|epoch)[ _]?(?:period|interval|length)|^interval)\W{1,8}?"
    rf"{_NUMBER}\W{{0,2}}(ms|s|min)",
    re.I,
)
_EPOCH = re.compile(r"epoch period.{0,20}?(\d\d):(\d\d):(\d\d)", re.I)
_DATE_FORMAT = re.compile(r"\b(?:(dd?)[-/.]m{1,2}|m{1,2}[-/.]dd?)[-/.]yy", re.I)
_OF_A_RECORDING = (
    r"(?:recording|record|measurement|acquisition|collection|session|log(?:ging)?|data)"
)
_DATE_OR_TIME = r"(?:[ _/&]*(?:and )?(?:date|time(?:stamp)?|zeit|datum))"
_UP_TO_VALUE = r"(?: at| on)?(?: ?[(\[][^)\]]*[)\]])?\W+(?=\w)"
# Statements of a start, with the surer first. A download's or a birth's date is neither.
_STARTS = [
    re.compile(rf"(?i)(?:^|[,;{{])\W*{key}{_UP_TO_VALUE}")
    for key in (
        rf"(?:{_OF_A_RECORDING}[ _]?)?(?:start(?:ed|ing)?|beg[ia]n|recorded){_DATE_OR_TIME}{{0,2}}",
        rf"{_OF_A_RECORDING}?{_DATE_OR_TIME}{{1,2}}",
    )
]
_SINCE_1970 = re.compile(r"([12]\d{9})(?:(\d{3})|\.(\d+))?\b")
_LENGTH_UNIT = re.compile(r"(?i:units?)\W+([mc]?m)")


def stated_in(rows: Sequence[list[str]], width: int) -> Stated:
    """Gather the statements of the rows above the samples, which are ``width`` wide."""
    lines = [", ".join(filter(None, row)) for row in rows]
    for names, values in pairwise(rows):
        # Settings may be a table of their own, with each value under its name.
        are_names = all(name[:1].isalpha() for name in names)
        if len(names) == len(values) > 1 and are_names and any(v[:1].isdigit() for v in values):
            lines += [f"{name}, {value}" for name, value in zip(names, values, strict=True)]
    # The delimiter has cut "1,000 Hz" in two.
    lines = [re.sub(r"(?i)(?<![\d.])([1-9]), (\d{3} ?hz)", r"\1,\2", line) for line in lines]
    stated = _start(lines)
    if order := next(filter(None, map(_DATE_FORMAT.search, lines)), None):
        stated = stated._replace(day_first=bool(order[1]))
    # Motion capture states one unit for all its markers.
    if length := next(filter(None, map(_LENGTH_UNIT.fullmatch, lines)), None):
        stated = stated._replace(units=[length[1]] * width)
    for row in rows:
        found = [_HERTZ.fullmatch(cell) for cell in row if cell]
        if len(row) == width and found and all(found):
            rates = tuple(_hertz(_HERTZ.fullmatch(cell)) for cell in row)
            return stated._replace(rate=max(filter(None, rates), default=None), column_rates=rates)
    rate = _rate(lines) or None
    unclear = [_number(text) for line in lines for text in re.findall(_UNCLEAR, line)]
    return stated._replace(rate=rate, rate_is_unclear=rate in unclear)


def _start(lines: Sequence[str]) -> Stated:
    """Find the first sample's date and time, which may stand on two lines."""
    date = time = None
    for pattern in _STARTS:
        for value in (line[key.end() :][:80] for line in lines for key in pattern.finditer(line)):
            if count := _SINCE_1970.match(value):
                return Stated(start=float(f"{count[1]}.{count[2] or count[3] or 0}"))
            own_date, own_time = date_and_time_in(value)
            date, time = date or own_date, time or own_time
            if date and time:
                return Stated(start_text=f"{date} {time}")
    return Stated()


def _hertz(match: re.Match[str] | None) -> float | None:
    return None if match is None else _number(match[1], match[2]) or None


def _number(text: str, kilo: str = "") -> float:
    is_grouped = not kilo and "," in text and re.fullmatch(_UNCLEAR, text)
    return float(text.replace(",", "" if is_grouped else ".")) * (1000 if kilo else 1)


def _rate(lines: Sequence[str]) -> float | None:
    for match in filter(None, map(_EPOCH.search, lines)):
        # Rows that sum up epochs come at their own rate, not at the sensor's.
        if seconds := 3600 * int(match[1]) + 60 * int(match[2]) + int(match[3]):
            return 1 / seconds
    for match in filter(None, map(_RATE.search, lines)):
        is_bare = re.match(r"[,; ]*(rate|freq)", match[0], re.I)
        if not (is_bare and _FILTER.search(match.string[: match.start()])):
            return _number(match[2], match[1] or match[3])
    for match in filter(None, map(_PERIOD.search, lines)):
        return TICKS_PER_SECOND[match[2].lower()] / (_number(match[1]) or math.inf)
    for line in lines:
        if (at := _AT.search(line)) and not _FILTER.search(line[: at.start()]):
            return _hertz(at)
    return None
