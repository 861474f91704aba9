"""Reading a text table a block at a time, as columns of text with their line numbers."""

import csv
import io
import re
import tomllib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ...._checks import option
from ...._layout import Layout
from ..._recordings import Report, add_caution, add_note, count_repaired, count_skipped
from ._file import File
from ._header import (
    COMMENT,
    WHITESPACE,
    columns_beside_side_tables,
    delimiter_of,
    find_header,
    is_comment,
    is_number,
    rows_of,
)
from ._statements import stated_in
from ._table import Choice, Chunk, Stated, Table, text_chunk

MAX_LINE = 2**17
_BLOCK = 8 * MAX_LINE
_HEAD_LINES = 500
EMPTY_ROWS, NOT_SAMPLES = "empty rows", "title, comment and repeated header lines"
_DEVICES = tomllib.loads(Path(__file__).with_name("devices.toml").read_text("utf-8"))


class Text(NamedTuple):
    """A text file that has been opened."""

    file: File
    encoding: str
    lines: list[str]  # the first few hundred
    blocks: Iterator[str]  # all of it, in whole lines


def decoded(file: File, report: Report, layout: Layout) -> Text:
    """Start decoding a file."""
    encoding = layout.encoding or file.encoding()
    # Any bytes pass for Windows-1252, so a layout that was saved for it would garble Unicode.
    if layout.encoding == "cp1252" and file.encoding().startswith("utf"):
        encoding = file.encoding()
    if not (layout.encoding or encoding.startswith("utf")):
        add_note(
            report,
            f"text that is not UTF-8 was read as {encoding}; {option('encoding')} changes that",
        )
    blocks = _blocks(file, encoding)
    head, count = next(blocks, ""), _HEAD_LINES + (layout.header or 0)
    return Text(file, encoding, head.split("\n", count)[:count], chain([head], blocks))


def open_delimited(text: Text, report: Report, layout: Layout) -> Table:
    """Find a table's header, by a device's signature or else by its looks, and start reading."""
    maker, device, told = _device_of(text)
    if "marks" in device:
        text = _changed(text, partial(_without_marks, device["marks"], report))
    delimiter = layout.delimiter or device.get("delimiter")
    if delimiter is None:
        delimiter = delimiter_of(text.lines)
    rows, beside = rows_of(text.lines, delimiter), []
    kept = None if layout.names else columns_beside_side_tables(rows)
    if kept is not None:
        add_note(report, "left out a short table that stands beside the samples")
        beside = [row[: kept.start] + row[kept.stop :] for row in rows]
        text = _changed(text, partial(_only_columns, kept, delimiter))
        rows = rows_of(text.lines, delimiter)
    header = find_header(text.lines, rows, delimiter, device.get("header", layout.header))
    own = header.names
    if "names" in device:
        own = [name.format(file=text.file.stem, **told) for name in device["names"][: header.width]]
    names = list(layout.names or own)
    if not any(names):
        raise ValueError(
            f"Samples start on line {header.skip + 1} with no header above them. Give the names "
            f"of the {len(names)} columns with {option('names')}, or the header's line with "
            f"{option('header')}."
        )
    if not names[-1]:
        add_caution(
            report,
            f"a header is cut short, so its last columns were left out; see {option('names')}",
        )
    above = [line for line in text.lines[: header.skip] if line.strip(f"{delimiter} \t")]
    count_skipped(report, EMPTY_ROWS, header.skip - len(above))
    count_skipped(report, NOT_SAMPLES, max(len(above) - 1, 0))
    rest = "".join(next(text.blocks).split("\n", header.skip)[header.skip :])
    plain_numbers: set[int] = set()

    def chunks() -> Iterator[Chunk]:
        line = header.skip + 1
        for block in chain(_lead_and_rest(rest), text.blocks):
            if delimiter == WHITESPACE:
                block = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", block))
            if count := _count_lines(block):
                split = partial(_split_quickly, block, line, count, delimiter, names)
                chunk = split(plain_numbers)
                if chunk is None and plain_numbers:
                    plain_numbers.clear()
                    chunk = split(plain_numbers)
                if chunk is None:
                    chunk = _split_carefully(block, line, delimiter, len(names), report)
                yield chunk
            line += count

    stated = stated_in(header.above + beside, len(names))
    stated = _with_signature(stated._replace(units=header.units or stated.units), told)
    reason = "the line that names the columns" if header.line else "no line names the columns"
    choices = {
        "encoding": Choice(text.encoding, "by the file's bytes"),
        "delimiter": Choice(delimiter, "it cuts the rows into like fields"),
        "header": Choice(header.line, f"as in the files of {maker}" if maker else reason),
    }
    return Table(own, names, chunks(), delimiter, plain_numbers, stated, choices)


def _device_of(text: Text) -> tuple[str, dict[str, Any], dict[str, Any]]:
    """Return the device whose signature fits, its entry, and what the signature's groups tell."""
    head = "\n".join(text.lines)
    for maker, device in _DEVICES.items():
        if match := re.match(device["signature"], head):
            told: dict[str, Any] = match.groupdict()
            for group, meanings in device.get("codes", {}).items():
                told[group] = meanings.get(told[group], "")
            return maker, device, told
    return "", {}, {}


def _with_signature(stated: Stated, told: dict[str, Any]) -> Stated:
    if "rate" in told:
        stated = stated._replace(rate=float(told["rate"]))
    if told.get("period"):
        stated = stated._replace(rate=1 / told["period"])
    if "start" in told:
        stated = stated._replace(start=float(told["start"]))
    if "date" in told:
        stated = stated._replace(start_text=f"{told['date']} {told['time']}")
    return stated


def _changed(text: Text, change: Callable[[str], str]) -> Text:
    """Apply a change that leaves each line in its place."""
    lines = change("\n".join(text.lines)).split("\n")
    return text._replace(lines=lines, blocks=map(change, text.blocks))


def _without_marks(marks: str, report: Report, block: str) -> str:
    block, count = re.subn(marks, "", block)
    if count:
        add_note(report, "left out the marks of the device's event button")
    return block


def _only_columns(kept: slice, delimiter: str, block: str) -> str:
    written = io.StringIO()
    writer = csv.writer(written, delimiter=delimiter, lineterminator="\n")
    for line in block.split("\n"):
        row = next(csv.reader([line], delimiter=delimiter), [])
        writer.writerow(row if is_comment(line) else row[kept])
    return written.getvalue().removesuffix("\n")


def _lead_and_rest(block: str) -> list[str]:
    """Split off some lines to learn the columns from, unless a quoted field might be cut."""
    cut = 0 if '"' in block else block.find("\n", MAX_LINE) + 1
    return [block[:cut], block[cut:]]


def _blocks(file: File, encoding: str) -> Iterator[str]:
    """Yield whole lines, about a megabyte at a time. Each block ends in a line end."""
    with file.open() as stream, io.TextIOWrapper(stream, encoding) as text:
        while block := _read_block(text):
            for start in range(0, len(block), MAX_LINE // 2):
                # Any overlong line covers one of these places.
                begin = block.rfind("\n", 0, start) + 1
                if block.find("\n", start) - begin > MAX_LINE:
                    raise ValueError(
                        f"Line {_lines_before_overlong(file, encoding) + 1} is longer than the "
                        f"limit of {MAX_LINE:,} characters."
                    )
            yield block


def _lines_before_overlong(file: File, encoding: str) -> int:
    """Read a file again to place a fault, so that sound files need not count their lines twice."""
    count = 0
    with file.open() as stream, io.TextIOWrapper(stream, encoding) as text:
        while text.readline(MAX_LINE + 1).endswith("\n"):
            count += 1
    return count


def _count_lines(block: str) -> int:
    # This is several times as fast as str.count, which would take a tenth of the whole read.
    return int(np.count_nonzero(np.frombuffer(block.encode(), np.uint8) == ord("\n")))


def _read_block(file: TextIO) -> str:
    try:
        block = file.read(_BLOCK) + file.readline(MAX_LINE + 1)
        quotes = block.count('"') if '"' in block else 0
        # A quoted field may go on for a few lines.
        for _ in range(20):
            if quotes % 2:
                line = file.readline(MAX_LINE + 1)
                block, quotes = block + line, quotes + line.count('"')
    except UnicodeError as error:
        raise ValueError(
            f"It is not {file.encoding} text. Give its encoding with {option('encoding')}."
        ) from error
    # Loggers that lose power leave NULs at the end, old programs a Ctrl-Z, and joined files
    # their byte-order marks.
    block = block.rstrip("\0\x1a").replace("\ufeff", "")
    return block if not block or block.endswith("\n") else block + "\n"


def _split_quickly(
    block: str, line: int, count: int, delimiter: str, names: list[str], numbers: set[int]
) -> Chunk | None:
    """Split a block in which every line is a full row, or give None."""
    comment_marks = "#/%;" if delimiter == "," else "#/%"
    has_mark = any(mark in block for mark in comment_marks)
    # A pattern that starts with a literal is searched for far faster than one with ^.
    has_comment = has_mark and re.search(rf'\n[ "]*{COMMENT}', "\n" + block)
    if has_comment or ('"' in block and f'{delimiter} "' in block):
        return None
    types = {str(k): pa.float64() if k in numbers else pa.string() for k in range(len(names))}
    content = block.encode()
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(content),
            pyarrow.csv.ReadOptions(
                column_names=list(types), use_threads=False, block_size=len(content) + 1
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(column_types=types, null_values=[]),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != count or table.column(0).num_chunks != 1:
        return None
    return Chunk([column.chunk(0) for column in table.columns], np.arange(line, line + count))


def _is_like_a_row(comment: str, delimiter: str, width: int) -> bool:
    fields = [field.strip() for field in comment.split(delimiter)]
    return len(fields) == width > 2 and 2 * sum(map(is_number, fields)) >= width


def _split_carefully(block: str, line: int, delimiter: str, width: int, report: Report) -> Chunk:
    """Split a block row by row, sorting out the lines that are not plain rows."""
    rows, lines = [], []
    comments = re.compile(rf"(?m)^ *{COMMENT}.*")
    like_rows = sum(_is_like_a_row(text, delimiter, width) for text in comments.findall(block))
    count_skipped(report, "full rows that start as a comment does", like_rows)
    # The quotes in a comment need not pair up, so only its mark is kept.
    uncommented = comments.sub("#", block)
    reader = csv.reader(io.StringIO(uncommented), delimiter=delimiter, skipinitialspace=True)
    number = line
    for row in reader:
        if any(
            field.count("\n") and field.count(delimiter) >= max(width - 1, 1) * field.count("\n")
            for field in row
        ):
            raise ValueError(
                f"Line {number} opens a quote that swallows the rows after it. Close it."
            )
        # A full row of empty cells is kept, since it may be a missing sample.
        if not "".join(row).strip() and len(row) != width:
            count_skipped(report, EMPTY_ROWS, 1)
        elif re.match(COMMENT, row[0]) or (
            len(row) < width and not any(is_number(f.strip()) for f in row)
        ):
            count_skipped(report, NOT_SAMPLES, 1)
        elif "".join(row[width:]).strip():
            raise ValueError(
                f"Line {number} has {len(row)} fields, but the header has {width}. Mend the line, "
                f"or if the file's layout was misjudged, give {option('delimiter')}, "
                f"{option('header')} or {option('names')}."
            )
        else:
            if len(row) < width:
                count_repaired(report, "rows with too few fields, filled with missing values", 1)
            rows.append(row[:width] + [""] * (width - len(row)))
            lines.append(number)
        number = line + reader.line_num
    return text_chunk(rows, lines, width)
