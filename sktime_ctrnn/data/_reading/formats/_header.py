"""Finding the shape of a text table: its delimiter, its header and its first row of samples."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice, pairwise
from statistics import mode
from typing import NamedTuple

from ...._checks import option
from ...._units import is_unit
from .._names import hints_at_clock, role_of, tidy
from ._table import NoSamplesError

MAX_COLUMNS = 4096
# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells.
COMMENT = r"(?:#(?!N/A\b|NV\b|[A-Z/0]{3,7}[!?])|//|%|;(?=[A-Za-z][^;\n]*,[^;\n]*(?:\n|$)))"
WHITESPACE = " "

_PADDING_OR_LAST_SEMICOLON = r"^ +| +$| +(?= )|^([^;]*,[^;]*,[^;]*);$"
_TIME_UNIT = re.compile(r"[(\[]?([mnuμµ]?s(ec)?|seconds|min|h)[)\]]?", re.I)
_NUMBER = re.compile(
    r"[-+\N{MINUS SIGN}]?([.,]?\d|\d{1,3}([ '\u00a0\u202f\u2019]\d{3})+)[\d.,]*([eE][-+]?\d+)?;?"
)
_NO_VALUE = re.compile(r"[-+#]?(na?n?|n/a|null|none|inf|ovf)", re.I)
_SETTING = re.compile(r"[^\W\d][^=:]*(=|: ?\d).*")
_SETTINGS_NAME = re.compile(r"(?i)range|gain|scale|offset|sensitiv|resolution|rate|freq|setting")
_MOST_SETTINGS = 5  # the most rows of settings between a header and its samples
_FEWEST_LATE_ROWS = 8
_LISTED = re.compile(r"(?i)(col(umn)?|field|header|channel|name)\w*\W*?[:=,]\s*\[?([^\]\n]*)")


class Header(NamedTuple):
    """What stands above a table's samples."""

    names: list[str]  # empty strings if there is no header
    line: int | None
    skip: int  # the number of lines before the first row of samples
    above: list[list[str]]  # the fields of those lines
    width: int  # the number of fields in a row of samples
    units: Sequence[str] = ()  # by column, if a row under the header gives them


def is_number(text: str) -> bool:
    """Tell whether a field looks like a number, with either decimal mark."""
    return len(text) < 64 and _NUMBER.fullmatch(text) is not None


def delimiter_of(lines: Sequence[str]) -> str:
    """Find the delimiter of the later rows. Of a single column, it is a comma."""
    last_first = (
        line for line in reversed(lines) if re.search(r"\d", line) and not is_comment(line)
    )
    rows = [line[:2000] for line in islice(last_first, 60)]
    rows.reverse()
    # The sniffer wants rows of one shape, with no padding and no semicolon to end them.
    rows = [re.sub(_PADDING_OR_LAST_SEMICOLON, r"\1", row) for row in rows[len(rows) // 2 :]]
    shapes = [re.sub(r"[^\t;|]", "", row) for row in rows]
    usual = [row for row, shape in zip(rows, shapes, strict=True) if shape == mode(shapes)]
    sniffer = csv.Sniffer()
    # The comma comes late, since beside a tab, a semicolon or a bar it is a decimal mark.
    sniffer.preferred = ["\t", ";", "|", ",", WHITESPACE]
    unquoted = re.sub(r"'|\"[^\"\n]*\"", "x", "\n".join(usual))
    with suppress(csv.Error):
        return sniffer.sniff(unquoted, "\t;|, ").delimiter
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
    if not numeric and any(map(str.strip, lines)):
        raise NoSamplesError(
            f"It holds no numbers. If its delimiter is unusual, give it with {option('delimiter')}."
        )
    if not numeric:
        raise NoSamplesError("It holds no rows of samples.")
    width = _usual_width([rows[k] for k in numeric])
    rows = _with_names_of_two_rows(rows, numeric, width)
    top = 0 if header else _last_section(lines, rows, numeric, width)
    first = _first_samples(lines, rows, [k for k in numeric if k >= top], width, top)
    skip = _past_settings(rows, [k for k in numeric if k >= first]) if first else 0
    skip = max(skip, header or 0)
    above = [
        _split(line.lstrip("#%/; "), delimiter) if is_comment(line) else row
        for line, row in zip(lines[:skip], rows, strict=False)
    ]
    places = [header - 1] if header else range(top, first)
    candidates = [k for k in places if _may_name_columns(above[k], width)]
    filled = [k for k, row in enumerate(above) if row]
    for k, below in pairwise(filled):
        if k in candidates and _are_units_of(above[k], above[below]):
            names = _told_apart(above[k], above)
            return Header(names, k + 1, len(above), above, width, above[below])

    def rank(k: int) -> tuple[bool, int, int, bool, int]:
        # A row of units under the header names no roles, and repeats itself.
        roles = sum(role_of(field) not in (None, "index") for field in above[k])
        is_plain = not _are_statements(above[k])
        return is_plain, roles, len(set(above[k])), not is_comment(lines[k]), k

    best = max(candidates, key=rank, default=None)
    # A remark that lists the names is better than a comment of another width.
    listed = _listed_names(lines[:first], width)
    if best is None or (any(listed) and is_comment(lines[best]) and len(above[best]) != width):
        return Header(listed, header, len(above), above, width)
    names = _untorn(above[best], lines[numeric[-1]].count(delimiter) + 1)
    return Header(_told_apart(names, above), best + 1, len(above), above, width)


def _may_name_columns(row: list[str], width: int) -> bool:
    """Tell whether a row is about as wide as the samples, and about half filled or more."""
    filled = sum(1 for cell in row if cell)
    return bool(row) and len(row) >= width - 1 and 2 * filled > width - 2


def columns_beside_side_tables(rows: list[list[str]]) -> slice | None:
    """Return the samples' columns, if a short table of settings or totals stands beside them."""
    if len({(len(row), row[0] == "") for row in rows if row}) == 1:
        # All rows have one shape, so this is a plain table.
        return None
    late = [row for row in rows[len(rows) // 2 :] if any(map(is_number, row))]
    if len(late) < _FEWEST_LATE_ROWS:
        return None
    start = min(_first_filled(row) for row in late)
    stop = max(map(len, late))
    shape = list(map(is_number, late[0][start:stop]))
    first = next(k for k, row in enumerate(rows) if list(map(is_number, row[start:stop])) == shape)
    titles = rows[first - 1] if first else []
    body = rows[first : len(rows) // 2]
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


def _first_filled(row: list[str]) -> int:
    return next(column for column, cell in enumerate(row) if cell)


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
        upper, lower = rows[k - 1], rows[k]
        upper = upper + [""] * (len(lower) - len(upper))
        if len(lower) < max(width, len(upper)) or lower[0] or all(upper):
            continue
        start = _first_filled(lower)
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
        cell.isdigit() and not sample.lstrip("-").isdigit() for cell, sample in numbers
    )
    is_short = 1 < len(row) < len(samples) and "0" not in row
    return are_round and (words == row[:1] or is_short)


def _are_statements(row: list[str]) -> bool:
    """Tell rows such as "gain=2,range=8", "gain,2,range,8" and "Time,10:00:00" from a header."""
    names, values = row[::2], row[1::2]
    are_pairs = len(row) >= 4 and not any(map(is_number, names)) and all(map(is_number, values))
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
    if len(names) <= width or torn < 2:
        return names
    whole = names[: min(torn - 1, width)]
    return whole + [""] * (width - len(whole))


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
            # A group's name may end in a serial number, which is left out.
            group = re.sub(r"\s*\(\d+\)$", "", cell) or group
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
    if not titles:
        return 0
    # The samples' header is the last one, but joined files may repeat it.
    last = titles[max(titles)]
    header = next(k for k, names in titles.items() if names == last)
    earlier = [k for k in numeric if k < header]
    return earlier[-1] + 1 if earlier and 2 * len(earlier) < len(numeric) else 0


def _first_samples(
    lines: Sequence[str], rows: Sequence[list[str]], numeric: list[int], width: int, top: int
) -> int:
    """Return the first line from ``top`` on that is not a title, header or units."""
    wide = [k for k in numeric if len(rows[k]) >= width] or numeric
    # Lines such as "Rate,50" may come first, but no samples come before a header.
    for k in range(top, min(wide[0] + 1, numeric[-1])):
        if len(rows[k]) < width or is_comment(lines[k]):
            continue
        is_header = any(role_of(field) not in (None, "index") for field in rows[k])
        if k in numeric:
            # Columns without names are written with their numbers, as in "0,1,2,label".
            has_numbered_columns = is_header and rows[k][:2] in (["0", "1"], ["", "0"])
            is_header = has_numbered_columns or _has_words_for_numbers(rows[k], rows[wide[-1]])
        if is_header:
            return next(later for later in numeric if later > k)
    first = wide[0]
    # The first samples may lack their last fields.
    while first - 1 in numeric:
        first -= 1
    return first


def _has_words_for_numbers(row: list[str], samples: list[str]) -> bool:
    """Tell a header, some of whose names are numbers, from a row of samples."""
    pairs = zip(row, samples, strict=False)
    words = {cell for cell, sample in pairs if is_number(sample) and cell[:1].isalpha()}
    return len(words) > max(sum(map(is_number, samples)) / 3, 1)
