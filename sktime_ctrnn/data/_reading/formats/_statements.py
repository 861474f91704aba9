"""What the lines above a table's samples state: its rate, its start and its units."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

from ...._layout import TICKS_PER_SECOND
from .._dates import date_and_time_in
from ._table import Stated

_STATED_NUMBER = r"(\d{1,9}(?:[.,]\d+)?)"
# In a number such as "1.000", the mark may be for decimals or for thousands.
_UNCLEAR = r"(?<![\d.,])[1-9][.,]\d{3}(?!\d)"
_HERTZ = re.compile(rf"{_STATED_NUMBER} ?(k?)hz", re.I)
_RATE = re.compile(
    r"(?:(?:sampl[a-z]{1,3}|output|data|measurement|record[a-z]{0,3}|update)[ _]?"
    r"(?:rate|freq[a-z]{0,6})|(?:^|[,;] ?)(?:rate|freq[a-z]{0,6})|\b(?:fs|odr|abtastrate))"
    rf"[ _(\[]*(k?)(?:hz)?[\W_]{{1,8}}?{_STATED_NUMBER} ?(k?)(?:hz|hertz|sps|\W*$|[,;])",
    re.I,
)
_AT = re.compile(rf"(?:\bat|@) ?{_STATED_NUMBER} ?(k?)hz", re.I)
_FILTER = re.compile("pass|notch|cut.?off|bandwidth|filter", re.I)
_PERIOD = re.compile(
    r"(?:(?:sampl[a-z]{1,3}|epoch)[ _]?(?:period|interval|length)|^interval)\W{1,8}?"
    rf"{_STATED_NUMBER}\W{{0,2}}(ms|s|min)",
    re.I,
)
_EPOCH = re.compile(r"epoch period.{0,20}?(\d\d):(\d\d):(\d\d)", re.I)
_DATE_FORMAT = re.compile(r"\b(?:(dd?)[-/.]m{1,2}|m{1,2}[-/.]dd?)[-/.]yy", re.I)
_OF_A_RECORDING = (
    r"(?:recording|record|measurement|acquisition|collection|session|log(?:ging)?|data)"
)
_DATE_OR_TIME = r"(?:[ _/&]*(?:and )?(?:date|time(?:stamp)?|zeit|datum))"
_UP_TO_VALUE = r"(?: at| on)?(?: ?[(\[][^)\]]*[)\]])?\W+(?=\w)"
# These state a start, and the surer one comes first. A download's or a birth's date fits neither.
_START_WORDS = (
    rf"(?:{_OF_A_RECORDING}[ _]?)?(?:start(?:ed|ing)?|beg[ia]n|recorded){_DATE_OR_TIME}{{0,2}}",
    rf"{_OF_A_RECORDING}?{_DATE_OR_TIME}{{1,2}}",
)
_STARTS = [re.compile(rf"(?i)(?:^|[,;{{])\W*{words}{_UP_TO_VALUE}") for words in _START_WORDS]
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
    if order := next(_matches(_DATE_FORMAT.search, lines), None):
        stated = stated._replace(day_first=order[1] is not None)
    # Motion capture states one unit for all its markers.
    if length := next(_matches(_LENGTH_UNIT.fullmatch, lines), None):
        stated = stated._replace(units=[length[1]] * width)
    # A row such as "100 Hz,100 Hz,1 Hz" gives each column a rate of its own.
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
    for value in _start_values(lines):
        if count := _SINCE_1970.match(value):
            seconds, milliseconds, fraction = count.groups(default="")
            return Stated(start=float(f"{seconds}.{milliseconds}{fraction}"))
        own_date, own_time = date_and_time_in(value)
        date, time = date or own_date, time or own_time
        if date and time:
            return Stated(start_text=f"{date} {time}")
    return Stated()


def _start_values(lines: Sequence[str]) -> Iterator[str]:
    """Yield the text that follows each statement of a start."""
    for pattern in _STARTS:
        for line in lines:
            for statement in pattern.finditer(line):
                yield line[statement.end() :][:80]


def _matches(
    search: Callable[[str], re.Match[str] | None], lines: Sequence[str]
) -> Iterator[re.Match[str]]:
    """Yield the match of each line that has one."""
    for line in lines:
        if match := search(line):
            yield match


def _hertz(match: re.Match[str] | None) -> float | None:
    """Return the rate in a match of a number and an optional "k". A rate of zero is none."""
    if match is None:
        return None
    return _number(match[1], match[2]) or None


def _number(text: str, kilo: str = "") -> float:
    """Read a stated number. Its comma is a decimal mark, but for one as in "1,000"."""
    if kilo:
        return 1000 * float(text.replace(",", "."))
    if re.fullmatch(_UNCLEAR, text):
        return float(text.replace(",", ""))
    return float(text.replace(",", "."))


def _rate(lines: Sequence[str]) -> float | None:
    """Find the stated rate in hertz, by the surest kind of statement that the lines have."""
    for match in _matches(_EPOCH.search, lines):
        # Rows that sum up epochs come at their own rate, not at the sensor's.
        if seconds := 3600 * int(match[1]) + 60 * int(match[2]) + int(match[3]):
            return 1 / seconds
    for match in _matches(_RATE.search, lines):
        is_bare = re.match(r"[,; ]*(rate|freq)", match[0], re.I)
        if not (is_bare and _is_about_a_filter(match)):
            return _number(match[2], match[1] or match[3])
    if stated := next(_matches(_PERIOD.search, lines), None):
        period = _number(stated[1])
        return TICKS_PER_SECOND[stated[2].lower()] / period if period else None
    for match in _matches(_AT.search, lines):
        if not _is_about_a_filter(match):
            return _hertz(match)
    return None


def _is_about_a_filter(match: re.Match[str]) -> bool:
    """Tell whether a frequency follows a word such as "low-pass" on its line."""
    return _FILTER.search(match.string[: match.start()]) is not None
