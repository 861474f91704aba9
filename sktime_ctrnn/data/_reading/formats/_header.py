"""Finding a text table's delimiter, its header, and the line on which its samples start."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from statistics import mode
from typing import NamedTuple

from ...._units import is_unit
from .._names import hints_at_clock, role_of, tidy
from ._table import NoSamplesError

MAX_COLUMNS = 4096
# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells.
COMMENT = r"(?:#(?!N/A\b|NV\b|[A-Z/0]{3,7}[!?])|//|%|;(?=[A-Za-z][^;\n]*,[^;\n]*(?:\n|$)))"
WHITESPACE = " "

_TIME_UNIT = re.compile(r"[(\[]?([mnuμµ]?s(ec)?|seconds|min|h)[)\]]?", re.I)
_NUMBER = re.compile(
    r"[-+\N{MINUS SIGN}]?([.,]?\d|\d{1,3}([ '\u00a0\u202f\u2019]\d{3})+)[\d.,]*([eE][-+]?\d+)?;?"
)
_LISTED = re.compile(r"(?i)(col(umn)?|field|header|channel|name)\w*\W*?[:=,]\s*\[?([^\]\n]*)")


class Header(NamedTuple):
    """What stands above a table's samples."""

    names: list[str]  # which are empty if there is no header
    line: int | None
    skip: int  # lines before the first row of samples
    above: list[list[str]]  # their fields
    units: Sequence[str] = ()  # by column, if a row under the header gives them


def is_number(text: str) -> bool:
    """Tell whether a field looks like a number, with either decimal mark."""
    return len(text) < 64 and _NUMBER.fullmatch(text) is not None


def delimiter_of(lines: Sequence[str]) -> str:
    """Find the delimiter of the later rows. Of a single column, it is a comma."""
    rows = [line[:2000] for line in lines if re.search(r"\d", line) and not _is_comment(line)]
    # The sniffer wants rows of one shape, with no padding and no semicolon to end them.
    rows = [
        re.sub(r"^ +| +$| +(?= )|^([^;]*,[^;]*,[^;]*);$", r"\1", row)
        for row in rows[len(rows) // 2 :][-30:]
    ]
    shapes = [re.sub(r"[^\t;|]", "", row) for row in rows]
    usual = [row for row, shape in zip(rows, shapes, strict=True) if shape == mode(shapes)]
    sniffer = csv.Sniffer()
    sniffer.preferred = ["\t", ";", "|", ",", WHITESPACE]  # beside the first, commas are decimal
    with suppress(csv.Error):
        return sniffer.sniff(re.sub(r"'|\"[^\"\n]*\"", "x", "\n".join(usual)), "\t;|, ").delimiter
    return ","


def find_header(lines: Sequence[str], delimiter: str, header: int | None) -> Header:
    """Read a file's first lines. ``header`` is a line's number, if the user has given one."""
    lines = _join_quoted(lines)
    rows = [_split(line, delimiter) for line in lines]
    numeric = [
        k
        for k in range(header or 0, len(rows))
        if any(map(is_number, rows[k])) and not _is_comment(lines[k])
    ]
    if not numeric:
        raise NoSamplesError(
            "It holds no numbers. If its delimiter is unusual, give it with delimiter=."
            if any(map(str.strip, lines))
            else "It holds no rows of samples."
        )
    width = _usual_width([rows[k] for k in numeric])
    top = 0 if header else _last_section(lines, rows, numeric, width)
    first = _first_samples(lines, rows, [k for k in numeric if k >= top], width, top)
    above = [
        _split(line.lstrip("#%/; "), delimiter) if _is_comment(line) else row
        for line, row in zip(lines[: max(first, header or 0)], rows, strict=False)
    ]
    candidates = [
        k
        for k in ([header - 1] if header else range(top, first))
        if above[k] and len(above[k]) >= width - 1 and 2 * sum(map(bool, above[k])) > width - 2
    ]
    for k, below in pairwise(k for k in range(len(above)) if above[k]):
        if k in candidates and _are_units_of(above[k], above[below]):
            return Header(_told_apart(above[k], above), k + 1, len(above), above, above[below])

    def rank(k: int) -> tuple[int, int, bool, int]:
        # A row of units under the header names no roles, and repeats itself.
        roles = sum(role_of(field) not in (None, "index") for field in above[k])
        return roles, len(set(above[k])), not _is_comment(lines[k]), k

    best, listed = max(candidates, key=rank, default=None), _listed_names(lines[:first], width)
    if best is None or (any(listed) and _is_comment(lines[best]) and len(above[best]) != width):
        return Header(listed, header, len(above), above)
    names = _untorn(above[best], lines[numeric[-1]].count(delimiter) + 1)
    return Header(_told_apart(names, above), best + 1, len(above), above)


def _split(line: str, delimiter: str) -> list[str]:
    """Split one line into trimmed fields, less any empty ones at its end."""
    if line.rstrip(delimiter).count(delimiter) >= MAX_COLUMNS and delimiter != WHITESPACE:
        raise ValueError(f"It has more columns than the limit of {MAX_COLUMNS:,}.")
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    fields = [field.strip() for field in row]
    while fields and not fields[-1]:
        fields.pop()
    return fields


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
        if joined[k].count('"') % 2 and joined[k + 1].count('"') % 2 and not _is_comment(joined[k]):
            joined[k : k + 2] = f"{joined[k]} {joined[k + 1]}", ""
    return joined


def _is_comment(line: str) -> bool:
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
        if len(set(row)) >= max(width, 2)
        and not (any(map(is_number, row)) or _is_comment(lines[k]))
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
        if len(rows[k]) >= width and not _is_comment(lines[k]):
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
