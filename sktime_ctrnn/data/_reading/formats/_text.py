"""Reading a text table a block at a time, as columns of text with their line numbers."""

import csv
import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ..._recordings import Report, add_note, count_repaired, count_skipped
from ._layout import COMMENT, WHITESPACE, find_encoding, find_layout, is_number
from ._table import Chunk, Table, TextOptions

MAX_LINE = 2**17
_BLOCK = 8 * MAX_LINE
_HEAD_LINES = 300
EMPTY_ROWS, NOT_SAMPLES = "empty rows", "title, comment and repeated header lines"


def open_text(path: Path, report: Report, options: TextOptions) -> Table:
    """Find a file's layout, and start reading it."""
    encoding, delimiter, header, names = options
    if encoding is None:
        encoding = find_encoding(path)
        if encoding == "cp1252":
            add_note(
                report, "text that is not UTF-8 was read as Windows-1252; encoding= changes that"
            )
    blocks = _blocks(path, encoding)
    head = next(blocks, "")
    lines = head.split("\n", _HEAD_LINES + (header or 0))[: _HEAD_LINES + (header or 0)]
    layout = find_layout(lines, delimiter, header, names)
    above = [line for line in lines[: layout.skip] if line.strip(f"{layout.delimiter} \t")]
    count_skipped(report, EMPTY_ROWS, layout.skip - len(above))
    count_skipped(report, NOT_SAMPLES, max(len(above) - 1, 0))
    rest = "".join(head.split("\n", layout.skip)[layout.skip :])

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

    return Table(layout.names, chunks(), layout.delimiter, plain_numbers)


def _lead_and_rest(block: str) -> list[str]:
    """Split off some lines to learn the columns from, unless a quoted field might be cut."""
    cut = 0 if '"' in block else block.find("\n", MAX_LINE) + 1
    return [block[:cut], block[cut:]]


def _blocks(path: Path, encoding: str) -> Iterator[str]:
    """Yield whole lines, about a megabyte at a time. Each block ends in a line end."""
    line = 1
    with path.open(encoding=encoding) as file:
        while block := _read_block(file):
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
    has_comment = any(mark[0] in block for mark in COMMENT) and re.search(
        r'(?m)^[ "]*(#|%|//)', block
    )
    if has_comment or ('"' in block and f'{delimiter} "' in block):
        return None
    types = {str(k): pa.float64() if k in numbers else pa.string() for k in range(len(names))}
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(block.encode()),
            pyarrow.csv.ReadOptions(column_names=list(types), use_threads=False, block_size=2**24),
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


def _split_carefully(
    block: str, line: int, delimiter: str, names: list[str], report: Report
) -> Chunk:
    """Split a block row by row, sorting out the lines that are not plain rows."""
    width, rows, lines = len(names), [], []
    uncommented = re.sub(r"(?m)^ *(#|%|//).*", "#", block)  # whose quotes need not pair up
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
        elif row[0].startswith(COMMENT) or (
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
