"""Reading a text table a block at a time, as columns of text with their line numbers."""

import csv
import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ..._recordings import Report, count_repaired, count_skipped
from ._encoding import find_encoding
from ._file import File
from ._layout import COMMENT, WHITESPACE, find_layout, is_number
from ._preamble import stated_in
from ._table import Chunk, Table, TextOptions

MAX_LINE = 2**17
_BLOCK = 8 * MAX_LINE
_HEAD_LINES = 300
EMPTY_ROWS, NOT_SAMPLES = "empty rows", "title, comment and repeated header lines"


class Text(NamedTuple):
    """A text file that has been opened."""

    file: File
    lines: list[str]  # the first few hundred
    blocks: Iterator[str]  # all of it, in whole lines


def decoded(file: File, report: Report, options: TextOptions) -> Text:
    """Start decoding a file."""
    blocks = _blocks(file, options.encoding or find_encoding(file, report))
    head, count = next(blocks, ""), _HEAD_LINES + (options.header or 0)
    return Text(file, head.split("\n", count)[:count], chain([head], blocks))


def open_delimited(text: Text, report: Report, options: TextOptions) -> Table:
    """Find a table's layout, and start reading it."""
    layout = find_layout(text.lines, options.delimiter, options.header, options.names)
    above = [line for line in text.lines[: layout.skip] if line.strip(f"{layout.delimiter} \t")]
    count_skipped(report, EMPTY_ROWS, layout.skip - len(above))
    count_skipped(report, NOT_SAMPLES, max(len(above) - 1, 0))
    blocks = text.blocks
    rest = "".join(next(blocks).split("\n", layout.skip)[layout.skip :])

    plain_numbers: set[int] = set()

    def chunks() -> Iterator[Chunk]:
        line = layout.skip + 1
        for block in chain(_lead_and_rest(rest), blocks):
            if layout.delimiter == WHITESPACE:
                block = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", block))
            count = _count_lines(block)
            if count:
                split = partial(_split_quickly, block, line, count, layout.delimiter, layout.names)
                chunk = split(plain_numbers)
                if chunk is None and plain_numbers:
                    plain_numbers.clear()
                    chunk = split(plain_numbers)
                yield chunk or _split_carefully(block, line, layout.delimiter, layout.names, report)
            line += count

    stated = stated_in(layout.above, len(layout.names))._replace(units=layout.units)
    return Table(layout.names, chunks(), layout.delimiter, plain_numbers, stated)


def _lead_and_rest(block: str) -> list[str]:
    """Split off some lines to learn the columns from, unless a quoted field might be cut."""
    cut = 0 if '"' in block else block.find("\n", MAX_LINE) + 1
    return [block[:cut], block[cut:]]


def _blocks(file: File, encoding: str) -> Iterator[str]:
    """Yield whole lines, about a megabyte at a time. Each block ends in a line end."""
    line = 1
    with file.open() as stream, io.TextIOWrapper(stream, encoding) as text:
        while block := _read_block(text):
            for start in range(0, len(block), MAX_LINE // 2):
                # Any overlong line covers one of these places.
                begin = block.rfind("\n", 0, start) + 1
                if block.find("\n", start) - begin > MAX_LINE:
                    number = line + block.count("\n", 0, begin)
                    raise ValueError(
                        f"Line {number} is longer than the limit of {MAX_LINE:,} characters."
                    )
            yield block
            line += _count_lines(block)


def _count_lines(block: str) -> int:
    # Several times as fast as str.count, which would take a tenth of the whole read.
    return int(np.count_nonzero(np.frombuffer(block.encode(), np.uint8) == ord("\n")))


def _read_block(file: TextIO) -> str:
    try:
        block = file.read(_BLOCK) + file.readline(MAX_LINE + 1)
        quotes = block.count('"') if '"' in block else 0
        for _ in range(20):  # a quoted field may go on for a few lines
            if quotes % 2:
                line = file.readline(MAX_LINE + 1)
                block, quotes = block + line, quotes + line.count('"')
    except UnicodeError as error:
        raise ValueError(
            f"It is not {file.encoding} text. Give its encoding with encoding=."
        ) from error
    # Loggers that lose power leave NULs at the end, old programs a Ctrl-Z, and joined files
    # their byte-order marks.
    block = block.rstrip("\0\x1a").replace("\ufeff", "")
    return block if not block or block.endswith("\n") else block + "\n"


def _split_quickly(
    block: str, line: int, count: int, delimiter: str, names: list[str], numbers: set[int]
) -> Chunk | None:
    """Split a block in which every line is a full row, or give None."""
    has_comment = any(mark in block for mark in "#/%") and re.search(rf'(?m)^[ "]*{COMMENT}', block)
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
    if len(table) != count:
        return None
    return Chunk(
        [column.combine_chunks() for column in table.columns], np.arange(line, line + count)
    )


def _is_like_a_row(comment: str, delimiter: str, width: int) -> bool:
    fields = [field.strip() for field in comment.split(delimiter)]
    return len(fields) == width > 2 and 2 * sum(map(is_number, fields)) >= width


def _split_carefully(
    block: str, line: int, delimiter: str, names: list[str], report: Report
) -> Chunk:
    """Split a block row by row, sorting out the lines that are not plain rows."""
    width, rows, lines = len(names), [], []
    comments = re.compile(rf"(?m)^ *{COMMENT}.*")
    like_rows = sum(_is_like_a_row(text, delimiter, width) for text in comments.findall(block))
    count_skipped(report, "full rows that start as a comment does", like_rows)
    uncommented = comments.sub("#", block)  # whose quotes need not pair up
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
        if not "".join(row).strip():
            count_skipped(report, EMPTY_ROWS, 1)
        elif re.match(COMMENT, row[0]) or (
            len(row) < width and not any(is_number(f.strip()) for f in row)
        ):
            count_skipped(report, NOT_SAMPLES, 1)
        elif "".join(row[width:]).strip():
            raise ValueError(
                f"Line {number} has {len(row)} fields, but the header has {width}. Mend the line, "
                "or if the file's layout was misjudged, give delimiter=, header= or names=."
            )
        else:
            count_repaired(
                report, "rows with too few fields, filled with missing values", len(row) < width
            )
            rows.append(row[:width] + [""] * (width - len(row)))
            lines.append(number)
        number = line + reader.line_num
    columns = zip(*rows, strict=True) if rows else [()] * width
    return Chunk([pa.array(column, pa.string()) for column in columns], np.array(lines, np.int64))
