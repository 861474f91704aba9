"""What stands above a text table's samples: its header, and any stated rate, start or units."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice, pairwise
from statistics import mode
from typing import NamedTuple

from ...._checks import option
from ...._layout import TICKS_PER_SECOND
from ...._units import is_unit
from .._dates import date_and_time_in
from .._names import hints_at_clock, role_of, tidy
from ._table import NoSamplesError, Stated

MAX_COLUMNS = 4096
# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells.
COMMENT = r"(?:#(?!N/A\b|NV\b|[A-Z/0]{3,7}[!?])|//|%|;(?=[A-Za-z][^;\n]*,[^;\n]*(?:\n|$)))"
WHITESPACE = " "

_TIME_UNIT = re.compile(r"[(\[]?([mnuμµ]?s(ec)?|seconds|min|h)[)\]]?", re.I)
_NUMBER = re.compile(
    r"[-+\N{MINUS SIGN}]?([.,]?\d|\d{1,3}([ '\u00a0\u202f\u2019]\d{3})+)[\d.,]*([eE][-+]?\d+)?;?"
)
_NO_VALUE = re.compile(r"[-+#]?(na?n?|n/a|null|none|inf|ovf)", re.I)
_SETTING = re.compile(r"[^\W\d][^=:]*(=|: ?\d).*")
_SETTINGS_NAME = re.compile(r"(?i)range|gain|scale|offset|sensitiv|resolution|rate|freq|setting")
_MOST_SETTINGS = 5  # rows, between a header and its samples
_FEWEST_LATE_ROWS = 8
_LISTED = re.compile(r"(?i)(col(umn)?|field|header|channel|name)\w*\W*?[:=,]\s*\[?([^\]\n]*)")
_STATED_NUMBER = r"(\d{1,9}(?:[.,]\d+)?)"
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


class Header(NamedTuple):
    """What stands above a table's samples."""

    names: list[str]  # which are empty if there is no header
    line: int | None
    skip: int  # lines before the first row of samples
    above: list[list[str]]  # their fields
    width: int  # of the samples
    units: Sequence[str] = ()  # by column, if a row under the header gives them


def is_number(text: str) -> bool:
    """Tell whether a field looks like a number, with either decimal mark."""
    return len(text) < 64 and _NUMBER.fullmatch(text) is not None


def delimiter_of(lines: Sequence[str]) -> str:
    """Find the delimiter of the later rows. Of a single column, it is a comma."""
    last_first = (
        line for line in reversed(lines) if re.search(r"\d", line) and not is_comment(line)
    )
    rows = [line[:2000] for line in islice(last_first, 60)][::-1]
    # The sniffer wants rows of one shape, with no padding and no semicolon to end them.
    rows = [
        re.sub(r"^ +| +$| +(?= )|^([^;]*,[^;]*,[^;]*);$", r"\1", row)
        for row in rows[len(rows) // 2 :]
    ]
    shapes = [re.sub(r"[^\t;|]", "", row) for row in rows]
    usual = [row for row, shape in zip(rows, shapes, strict=True) if shape == mode(shapes)]
    sniffer = csv.Sniffer()
    sniffer.preferred = ["\t", ";", "|", ",", WHITESPACE]  # beside the first, commas are decimal
    with suppress(csv.Error):
        return sniffer.sniff(re.sub(r"'|\"[^\"\n]*\"", "x", "\n".join(usual)), "\t;|, ").delimiter
    return ","


def rows_of(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    """Split a file's first lines into their fields."""
    return [_split(line, delimiter) for line in _join_quoted(lines)]


def find_header(
    lines: Sequence[str], rows: list[list[str]], delimiter: str, header: int | None
) -> Header:
    """Read a file's first lines. ``header`` is a line's number, if the user has given one."""
    numeric = [
        k
        for k in range(header or 0, len(rows))
        if any(map(is_number, rows[k])) and not is_comment(lines[k])
    ]
    if not numeric:
        raise NoSamplesError(
            f"It holds no numbers. If its delimiter is unusual, give it with {option('delimiter')}."
            if any(map(str.strip, lines))
            else "It holds no rows of samples."
        )
    width = _usual_width([rows[k] for k in numeric])
    rows = _with_names_of_two_rows(rows, numeric, width)
    top = 0 if header else _last_section(lines, rows, numeric, width)
    first = _first_samples(lines, rows, [k for k in numeric if k >= top], width, top)
    skip = _past_settings(rows, [k for k in numeric if k >= first]) if first else 0
    above = [
        _split(line.lstrip("#%/; "), delimiter) if is_comment(line) else row
        for line, row in zip(lines[: max(skip, header or 0)], rows, strict=False)
    ]
    candidates = [
        k
        for k in ([header - 1] if header else range(top, first))
        if above[k] and len(above[k]) >= width - 1 and 2 * sum(map(bool, above[k])) > width - 2
    ]
    for k, below in pairwise(k for k in range(len(above)) if above[k]):
        if k in candidates and _are_units_of(above[k], above[below]):
            names = _told_apart(above[k], above)
            return Header(names, k + 1, len(above), above, width, above[below])

    def rank(k: int) -> tuple[bool, int, int, bool, int]:
        # A row of units under the header names no roles, and repeats itself.
        roles = sum(role_of(field) not in (None, "index") for field in above[k])
        is_plain = not _are_statements(above[k])
        return is_plain, roles, len(set(above[k])), not is_comment(lines[k]), k

    best, listed = max(candidates, key=rank, default=None), _listed_names(lines[:first], width)
    if best is None or (any(listed) and is_comment(lines[best]) and len(above[best]) != width):
        return Header(listed, header, len(above), above, width)
    names = _untorn(above[best], lines[numeric[-1]].count(delimiter) + 1)
    return Header(_told_apart(names, above), best + 1, len(above), above, width)


def columns_beside_side_tables(rows: list[list[str]]) -> slice | None:
    """Return the samples' columns, if a short table of settings or totals stands beside them."""
    if len({(len(row), row[0] == "") for row in rows if row}) == 1:
        return None  # which saves time on a plain table
    late = [row for row in rows[len(rows) // 2 :] if any(map(is_number, row))]
    if len(late) < _FEWEST_LATE_ROWS:
        return None
    start = min(row.index(next(filter(None, row))) for row in late)
    stop = max(map(len, late))
    shape = list(map(is_number, late[0][start:stop]))
    first = next(k for k, row in enumerate(rows) if list(map(is_number, row[start:stop])) == shape)
    titles, body = rows[first - 1] if first else [], rows[first : len(rows) // 2]
    if not any(len(row) > stop or any(row[:start]) for row in body):
        return None

    def is_empty(column: int) -> bool:
        return not any(row[column] for row in [titles, *body] if len(row) > column)

    # An empty column sets a side table apart. Without one, it must look like names and values.
    gap = next(filter(is_empty, range(stop, max(map(len, body)))), None)
    right = stop if gap is None else gap
    side = [row[right:] for row in body if len(row) > right]
    has_words = any(cell[:1].isalpha() for row in side for cell in row)
    roles = {role_of(title) for title in titles[right:] if title}
    if gap is None:
        is_filled = len(side) > 1 and all(len(row) > right + 1 for row in body[:2])
        has_right = has_words and is_filled and roles == {None}
    else:  # A slower sensor has many numbers, or a clock of its own.
        has_right = (has_words or len(side) < _FEWEST_LATE_ROWS) and "time" not in roles
    has_left = start > 1 and is_empty(start - 1) and "time" not in map(role_of, titles[:start])
    if not (has_left or has_right):
        return None
    return slice(start if has_left else 0, right if has_right else MAX_COLUMNS)


def _split(line: str, delimiter: str) -> list[str]:
    """Split one line into trimmed fields, less any empty ones at its end."""
    if line.rstrip(delimiter).count(delimiter) >= MAX_COLUMNS and delimiter != WHITESPACE:
        raise ValueError(f"It has more columns than the limit of {MAX_COLUMNS:,}.")
    if '"' in line or delimiter == WHITESPACE:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    else:
        row = line.split(delimiter)
    fields = [field.strip() for field in row]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _with_names_of_two_rows(
    rows: list[list[str]], numeric: list[int], width: int
) -> list[list[str]]:
    """Give both rows of a header such as "Time,Heel,," above ",X,Y,Z" the whole names."""
    rows = list(rows)
    for k in sorted(set(range(1, numeric[-1])) - set(numeric)):
        upper, lower = rows[k - 1] + [""] * (len(rows[k]) - len(rows[k - 1])), rows[k]
        if len(lower) < max(width, len(upper)) or lower[0] or all(upper):
            continue
        start = next(column for column, cell in enumerate(lower) if cell)
        has_clock = any(role_of(cell) in ("time", "counter") for cell in upper[:start])
        if has_clock and all(upper[: start + 1]) and not any(map(is_number, upper)):
            group, names = "", []
            for title, part in zip(upper, lower, strict=True):
                group = title or group
                names.append(f"{group} {part}" if part else title)
            rows[k - 1] = rows[k] = names
    return rows


def _past_settings(rows: list[list[str]], numeric: list[int]) -> int:
    """Return the first of the lines under a header that is no row such as "Range,8,8,8"."""
    samples = rows[numeric[len(numeric) // 2]]
    for k in numeric[: min(_MOST_SETTINGS, len(numeric) // 2) + 1]:
        if not _are_settings_for(rows[k], samples):
            return k
    return numeric[0]


def _are_settings_for(row: list[str], samples: list[str]) -> bool:
    """Tell a row of settings from a row of samples, which may have one spoilt cell."""
    pairs = list(zip(row, samples, strict=False))
    words = [cell for cell, sample in pairs if _is_word_for(cell, sample)]
    if len(words) > 1 or any(_SETTING.fullmatch(w) or _SETTINGS_NAME.match(w) for w in words):
        return True
    numbers = [(cell, sample) for cell, sample in pairs if is_number(cell) and is_number(sample)]
    # Settings are whole numbers, where the samples have fractions.
    are_round = bool(numbers) and all(
        c.isdigit() and not s.lstrip("-").isdigit() for c, s in numbers
    )
    is_short = 1 < len(row) < len(samples) and "0" not in row
    return are_round and (words == row[:1] or is_short)


def _are_statements(row: list[str]) -> bool:
    """Tell rows such as "gain=2,range=8", "gain,2,range,8" and "Time,10:00:00" from a header."""
    are_pairs = len(row) >= 4 and all(is_number(cell) == k % 2 for k, cell in enumerate(row))
    states_a_time = len(row) > 1 and re.match(r"\d\d?:\d\d:\d\d", row[1]) is not None
    return are_pairs or states_a_time or all(_SETTING.fullmatch(cell) for cell in row if cell)


def _is_word_for(cell: str, sample: str) -> bool:
    """Tell whether a cell has a word, where the samples have a number or a time."""
    if is_number(cell) or _NO_VALUE.fullmatch(cell):
        return False
    if is_number(sample):
        return any(map(str.isalpha, cell))
    return cell[:1].isalpha() and re.match(r"\d.*:\d\d", sample) is not None


def _listed_names(lines: Sequence[str], width: int) -> list[str]:
    """Find the columns' names in a remark such as 'columns: a, b' or '"column": ["a", "b"]'."""
    for match in _LISTED.finditer("\n".join(lines)):
        names = [name.strip("\"' ") for name in re.split(r"[,;|\t]", match[3])]
        if len(set(names)) == len(names) == width and not any(map(is_number, names)):
            return names
    return [""] * width


def _untorn(names: list[str], width: int) -> list[str]:
    """Drop the end of a header that was cut short, and runs into the first row of samples."""
    torn = next((k for k, name in enumerate(names) if is_number(name)), 0)
    return names if len(names) <= width or torn < 2 else (names[: torn - 1] + [""] * width)[:width]


def _are_units_of(titles: list[str], cells: list[str]) -> bool:
    """Tell a row of units, whose "ms" would pass for a column's name, from the header above it."""
    has_unit_of_clock = any(
        (role_of(title) == "time" or hints_at_clock(tidy(title))) and _TIME_UNIT.fullmatch(cell)
        for title, cell in zip(titles, cells, strict=False)
    )
    written = [cell.strip("()[]") for cell in cells if cell]
    units = [cell for cell in written if is_unit(cell)]
    # Single letters that all differ, such as "t,v,w", are more likely names.
    are_plain_units = len(set(units)) < len(units) or any(len(unit) > 1 for unit in units)
    return has_unit_of_clock or (are_plain_units and 2 * len(units) > len(written))


def _told_apart(names: list[str], above: Sequence[list[str]]) -> list[str]:
    """Put their group's name before names that repeat, if some row names groups of columns."""
    named = [tidy(name) for name in names if name]
    if len(set(named)) == len(named):
        return names
    for row in above:
        group, qualified = "", []
        for name, cell in zip(names, row + [""] * len(names), strict=False):
            group = re.sub(r"\s*\(\d+\)$", "", cell) or group  # less a serial number
            qualified.append(f"{group} {name}".strip() if role_of(name) is None else name)
        if 1 < len(row) <= len(names) and len(set(map(tidy, qualified))) == len(names):
            return qualified
    return names


def _join_quoted(lines: Sequence[str]) -> list[str]:
    """Move the rest of a field with a line break up to its row. Lines keep their numbers."""
    joined = list(lines)
    for k in range(len(joined) - 1):
        if joined[k].count('"') % 2 and joined[k + 1].count('"') % 2 and not is_comment(joined[k]):
            joined[k : k + 2] = f"{joined[k]} {joined[k + 1]}", ""
    return joined


def is_comment(line: str) -> bool:
    """Tell whether a line is a remark."""
    return not line[:1].isdigit() and re.match(rf'\s*"*{COMMENT}', line) is not None


def _usual_width(rows: Sequence[list[str]]) -> int:
    """Return the width of the samples. Slower sensors' columns may end before the others do."""
    late = rows[len(rows) // 2 :]
    usual = Counter(map(len, late)).most_common(1)[0][0]
    full = Counter(len(row) for row in rows if len(row) > usual and all(map(is_number, row)))
    return max([usual, *(width for width, count in full.items() if count >= 10)])


def _last_section(
    lines: Sequence[str], rows: list[list[str]], numeric: list[int], width: int
) -> int:
    """Return the line after any smaller table, such as a summary, that stands above the samples."""
    titles = {
        k: frozenset(row)
        for k, row in enumerate(rows[: numeric[-1]])
        if len(set(row)) >= max(width, 2) and not (any(map(is_number, row)) or is_comment(lines[k]))
    }
    own = next((k for k, names in titles.items() if names == titles[max(titles)]), 0)
    earlier = [k for k in numeric if k < own]
    return earlier[-1] + 1 if earlier and 2 * len(earlier) < len(numeric) else 0


def _first_samples(
    lines: Sequence[str], rows: Sequence[list[str]], numeric: list[int], width: int, top: int
) -> int:
    """Return the first line from ``top`` on that is not a title, header or units."""
    wide = [k for k in numeric if len(rows[k]) >= width] or numeric
    # Lines such as "Rate,50" may come first, but no samples come before a header.
    for k in range(top, min(wide[0] + 1, numeric[-1])):
        if len(rows[k]) >= width and not is_comment(lines[k]):
            is_named = any(role_of(field) not in (None, "index") for field in rows[k])
            if (is_named and (k not in numeric or rows[k][:2] in (["0", "1"], ["", "0"]))) or (
                k in numeric and _has_words_for_numbers(rows[k], rows[wide[-1]])
            ):
                return next(later for later in numeric if later > k)
    first = wide[0]
    while first - 1 in numeric:  # the first samples may lack their last fields
        first -= 1
    return first


def _has_words_for_numbers(row: list[str], samples: list[str]) -> bool:
    """Tell a header, some of whose names are numbers, from a row of samples."""
    pairs = zip(row, samples, strict=False)
    words = {cell for cell, sample in pairs if is_number(sample) and cell[:1].isalpha()}
    return len(words) > max(sum(map(is_number, samples)) / 3, 1)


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
