"""Finding a text table's delimiter and header."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from .._names import hints_at_clock, role_of, tidy
from ._table import NoSamplesError

MAX_COLUMNS = 4096
# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells.
COMMENT = r"(?:#(?!N/A\b|NV\b|[A-Z/0]{3,7}[!?])|//|%)"
WHITESPACE = " "

_TIME_UNIT = re.compile(r"[(\[]?([mnuμµ]?s(ec)?|seconds|min|h)[)\]]?", re.I)
_NUMBER = re.compile(
    r"[-+\N{MINUS SIGN}]?([.,]?\d|\d{1,3}([ '\u00a0\u202f\u2019]\d{3})+)[\d.,]*([eE][-+]?\d+)?;?"
)


class Layout(NamedTuple):
    """How a text table is laid out."""

    delimiter: str
    names: list[str]
    skip: int  # lines before the first row of samples
    above: list[list[str]]  # their fields
    units: Sequence[str] = ()  # by column, if a row under the header gives the clock's


def is_number(text: str) -> bool:
    """Tell whether a field looks like a number, with either decimal mark."""
    return len(text) < 64 and _NUMBER.fullmatch(text) is not None


def split(line: str, delimiter: str) -> list[str]:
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


def find_layout(
    lines: Sequence[str], delimiter: str | None, header: int | None, names: Sequence[str] | None
) -> Layout:
    """Work out what the user has not said, from a file's first lines."""
    lines = _join_quoted(lines)
    body = [line for line in lines[header or 0 :] if line.strip() and not _is_comment(line)]
    if not body:
        raise NoSamplesError("It holds no rows of samples.")
    delimiter = delimiter or _find_delimiter(body[len(body) // 2 :][-30:])
    rows = [split(line, delimiter) for line in lines]
    first, width = (header, 0) if header is not None else _first_samples(lines, rows)
    above = [
        split(line.lstrip("#%/ "), delimiter) if _is_comment(line) else row
        for line, row in zip(lines[:first], rows, strict=False)
    ]
    if names is not None:
        return Layout(delimiter, list(names), first, above)
    if header is not None:
        return Layout(delimiter, _told_apart(rows[header - 1], above), header, above)
    for titles, units in pairwise(row for row in above if row):
        if len(titles) >= width - 1 and _has_unit_of_clock(titles, units):
            return Layout(delimiter, _told_apart(titles, above), first, above, units)

    ranks = []
    for number, fields in enumerate(above):
        if len(fields) >= width - 1 and sum(map(bool, fields)) > len(fields) / 2 - 1 and fields:
            roles = sum(role_of(field) not in (None, "index") for field in fields)
            # A row of units under the header names no roles, and repeats itself.
            ranks.append((roles, len(set(fields)), not _is_comment(lines[number]), number))
    if not ranks:
        raise ValueError(
            f"Samples start on line {first + 1} with no header above them. "
            "Give the columns' names with names=, or the header's line with header=."
        )
    return Layout(delimiter, _told_apart(above[max(ranks)[-1]], above), first, above)


def _has_unit_of_clock(titles: list[str], units: list[str]) -> bool:
    """Tell a row of units, whose "ms" would pass for a column's name, from the header above it."""
    return any(
        (role_of(title) == "time" or hints_at_clock(tidy(title))) and _TIME_UNIT.fullmatch(unit)
        for title, unit in zip(titles, units, strict=False)
    )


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
    usual = Counter(map(len, rows[len(rows) // 2 :])).most_common(1)[0][0]
    full = Counter(len(row) for row in rows if len(row) > usual and all(map(is_number, row)))
    return max([usual, *(width for width, count in full.items() if count >= 10)])


def _find_delimiter(lines: Sequence[str]) -> str:
    # Commas come after tabs and semicolons, since beside those they are decimal marks.
    text = "".join(lines)
    for delimiter in (mark for mark in ("\t", ";", "|", ",", WHITESPACE) if mark in text):
        splits = [_splits(line, delimiter) for line in lines if line.strip(f"{delimiter} \t")]
        if 2 * sum(splits) > len(splits) - 1 >= 0:
            return delimiter
    return ","


def _splits(line: str, delimiter: str) -> bool:
    """Tell whether a delimiter cuts a line into fields, of which all but one may be empty."""
    row = split(line, delimiter)
    is_padded = (
        delimiter != WHITESPACE and line.count(delimiter) > 1 and "".join(row).count(",") < 2
    )
    return (len(row) > 1 or is_padded) and any(map(is_number, row))


def _first_samples(lines: Sequence[str], rows: Sequence[list[str]]) -> tuple[int, int]:
    """Return the first line that is not a title, header or units, and the samples' width."""
    numbers = [
        not _is_comment(line) and any(map(is_number, row))
        for line, row in zip(lines, rows, strict=True)
    ]
    numeric = [k for k, has_numbers in enumerate(numbers) if has_numbers]
    if not numeric:
        raise NoSamplesError(
            "It holds no numbers. If its delimiter is unusual, give it with delimiter=."
        )
    width = _usual_width([rows[k] for k in numeric])
    late = next(rows[k] for k in reversed(numeric) if len(rows[k]) >= width)
    # Lines such as "Rate,50" may come first, but no samples come before a header.
    full = next(k for k in numeric if len(rows[k]) >= width)
    for k, row in enumerate(rows[: min(full + 1, numeric[-1])]):
        if len(row) < width or _is_comment(lines[k]):
            continue
        is_named = any(role_of(field) not in (None, "index") for field in row)
        has_no_samples = not numbers[k] or row[:2] in (["0", "1"], ["", "0"])
        if (is_named and has_no_samples) or (numbers[k] and _has_words_for_numbers(row, late)):
            return next(later for later in numeric if later > k), width
    while full and numbers[full - 1]:  # the first samples may lack their last fields
        full -= 1
    return full, width


def _has_words_for_numbers(row: list[str], samples: list[str]) -> bool:
    """Tell a header, some of whose names are numbers, from a row of samples."""
    words = {
        cell
        for cell, sample in zip(row, samples, strict=False)
        if is_number(sample) and cell[:1].isalpha()
    }
    return len(words) > max(sum(map(is_number, samples)) / 3, 1)
