"""Finding a text table's encoding, delimiter and header."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .._names import role_of

MAX_COLUMNS = 4096
COMMENT = "#", "//", "%"
WHITESPACE = " "

_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d[\d.,]*([eE][-+]?\d+)?;?")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip or Excel file",
    b"\x1f\x8b": "compressed",
    b"\xd0\xcf": "an Excel file",
}


class Layout(NamedTuple):
    """How a text table is laid out."""

    delimiter: str
    names: list[str]
    skip: int  # lines before the first row of samples


def find_encoding(path: Path) -> str:
    """Tell UTF-8, UTF-16 and UTF-32 by their bytes. Any other text is taken for Windows-1252."""
    with path.open("rb") as file:
        block = file.read(2**20)
        for mark, kind in _NOT_TEXT.items():
            if block.startswith(mark):
                raise ValueError(f"It is {kind}. Unpack it, or save it as CSV.")
        for mark, encoding in _MARKS.items():
            if block.startswith(mark):
                return encoding
        even, odd = block[0:400:2], block[1:400:2]
        if max(even.count(0), odd.count(0)) > len(even) / 2:
            return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            # A file with no line end in its first block is about to be refused anyway.
            while decoder.decode(block, final=not block) and (b"\n" in block or b"\r" in block):
                block = file.read(2**20)
        except UnicodeDecodeError:
            return "cp1252"
    return "utf-8-sig"


def is_number(text: str) -> bool:
    """Tell whether a field looks like a number, with either decimal mark."""
    return len(text) < 64 and _NUMBER.fullmatch(text) is not None


def split(line: str, delimiter: str) -> list[str]:
    """Split one line into trimmed fields, less any empty ones at its end."""
    if line.rstrip(delimiter).count(delimiter) >= MAX_COLUMNS and delimiter != WHITESPACE:
        raise ValueError(f"It has more columns than the limit of {MAX_COLUMNS:,}.")
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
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
        raise ValueError("It holds no rows of samples.")
    delimiter = delimiter or _find_delimiter(body[len(body) // 2 :][-30:])
    rows = [split(line, delimiter) for line in lines]
    if header is not None:
        return Layout(delimiter, list(names or rows[header - 1]), header)

    first = _first_samples(lines, rows)
    width = _usual_width(rows[first:])
    candidates = {}
    for number in range(first):
        fields = (
            split(lines[number].lstrip("#%/ "), delimiter)
            if _is_comment(lines[number])
            else rows[number]
        )
        if len(fields) >= width - 1 and sum(map(bool, fields)) > len(fields) / 2 - 1 and fields:
            roles = sum(role_of(field) not in (None, "index") for field in fields)
            # A row of units under the header names no roles, and repeats itself.
            candidates[(roles, len(set(fields)), not _is_comment(lines[number]), number)] = fields
    if names is not None:
        return Layout(delimiter, list(names), first)
    if not candidates:
        raise ValueError(
            f"Samples start on line {first + 1} with no header above them. "
            "Give the columns' names with names=, or the header's line with header=."
        )
    return Layout(delimiter, candidates[max(candidates)], first)


def _join_quoted(lines: Sequence[str]) -> list[str]:
    """Move the rest of a field with a line break up to its row. Lines keep their numbers."""
    joined = list(lines)
    for k in range(len(joined) - 1):
        if joined[k].count('"') % 2 and joined[k + 1].count('"') % 2 and not _is_comment(joined[k]):
            joined[k : k + 2] = f"{joined[k]} {joined[k + 1]}", ""
    return joined


def _is_comment(line: str) -> bool:
    return line.lstrip().lstrip('"').startswith(COMMENT)


def _usual_width(rows: Sequence[list[str]]) -> int:
    return Counter(len(row) for row in rows if row).most_common(1)[0][0]


def _find_delimiter(lines: Sequence[str]) -> str:
    # Commas come after tabs and semicolons, since beside those they are decimal marks.
    for delimiter in ("\t", ";", "|", ",", WHITESPACE):
        rows = [row for line in lines if (row := split(line, delimiter))]
        if 2 * sum(len(row) > 1 and any(map(is_number, row)) for row in rows) > len(rows) - 1 >= 0:
            return delimiter
    return ","


def _first_samples(lines: Sequence[str], rows: Sequence[list[str]]) -> int:
    """Return the index of the first line that holds samples, not a title, header or units."""
    numbers = [
        0 if _is_comment(line) else sum(map(is_number, row))
        for line, row in zip(lines, rows, strict=True)
    ]
    numeric = [k for k, count in enumerate(numbers) if count]
    if not numeric:
        raise ValueError(
            "It holds no numbers. If its delimiter is unusual, give it with delimiter=."
        )
    width = _usual_width([rows[k] for k in numeric[len(numeric) // 2 :]])
    # Lines such as "Rate,50" may come first, but no samples come before a header.
    headers = [
        k
        for k, row in enumerate(rows[: numeric[-1]])
        if len(row) >= width
        and not _is_comment(lines[k])
        and (not numbers[k] or row[:2] in (["0", "1"], ["", "0"]))
        and any(role_of(field) not in (None, "index") for field in row)
    ]
    full = next(k for k in numeric if len(rows[k]) >= width)
    if headers and headers[0] <= full:
        return next(k for k in numeric if k > headers[0])
    while full and numbers[full - 1]:  # the first samples may lack their last fields
        full -= 1
    return full
