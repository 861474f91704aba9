"""Empatica's files: a row with the start time, a row with the rate, and then the samples."""

import re

from ..._recordings import Report
from ._table import Stated, Table, TextOptions
from ._text import Text, open_delimited


def is_empatica(text: Text) -> bool:
    """Tell whether the first row repeats a time since 1970, and the second a rate."""
    if len(text.lines) < 3:
        return False
    start, rate = (set(_cells(line)) for line in text.lines[:2])
    if not len(start) == len(rate) == 1:
        return False
    is_dated = re.fullmatch(r"[12]\d{9}(\.\d*)?", start.pop())
    return bool(is_dated and re.fullmatch(r"[1-9]\d{0,3}(\.\d*)?", rate.pop()))


def open_empatica(text: Text, report: Report, options: TextOptions) -> Table:
    """Start reading. Three columns are x, y and z, and one is named after its file."""
    start, rate = map(_cells, text.lines[:2])
    usual = {1: [text.file.stem], 3: list("xyz")}.get(len(start))
    names = options.names or usual or [f"ch{k + 1}" for k in range(len(start))]
    table = open_delimited(text, report, options._replace(header=2, names=names))
    return table._replace(stated=Stated(float(rate[0]), start=float(start[0])))


def _cells(line: str) -> list[str]:
    return [cell.strip(' "') for cell in re.split("[,;\t]", line)]
