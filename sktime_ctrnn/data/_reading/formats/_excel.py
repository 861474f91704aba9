"""Excel's workbooks, whose sheets are read as the CSV files that they would be saved as."""

import csv
import io
import re
from dataclasses import replace
from datetime import date, datetime
from functools import partial

from ..._recordings import Report
from ._file import File, checked_archive, naming
from ._signals import library

MAX_CELLS = 2**26
_DAY_ZERO = datetime(1899, 12, 31)


def sheets_of(file: File) -> list[File]:
    """Return a workbook's filled sheets, as if they were an archive's files, or any other file."""
    if file.suffix != ".xlsx":
        return [file]
    with naming(file.shown), checked_archive(file) as archive:
        # The library fills the whole range of a sheet, however few cells it has.
        for name in archive.namelist():
            if "sheets/" not in name:
                continue
            xml = archive.read(name)
            letters = max(map(len, set(re.findall(rb' r="([A-Z]+)', xml))), default=0)
            rows = max(map(int, re.findall(rb'row r="(\d+)', xml)), default=0)
            if rows * 26**letters > 26 * MAX_CELLS // 2:
                raise ValueError(f"A sheet spans more than the limit of {MAX_CELLS:,} cells.")
    with (
        naming(file.shown),
        library("python_calamine", Report()) as calamine,
        file.open() as stream,
    ):
        book = calamine.load_workbook(io.BytesIO(stream.read()))
        texts: dict[str, bytes] = {}
        for name in book.sheet_names:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            if rows:
                text = io.StringIO()
                csv.writer(text).writerows(map(_text, row) for row in rows)
                texts[name] = text.getvalue().encode()
    sheets = []
    for name, content in texts.items():
        sheet = replace(file, size=len(content), open_stored=partial(io.BytesIO, content))
        if len(texts) > 1:
            sheet = replace(sheet, parts=(*file.parts, f"{name}.xlsx"), depth=file.depth + 1)
            sheet = replace(sheet, shown=f"{file.shown}/{name}", archive=file.stem)
        sheets.append(sheet)
    return sheets or [replace(file, open_stored=io.BytesIO)]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return str(cell).removesuffix(".0")
    # A time of 24 hours or more is stored as a date in January 1900.
    if isinstance(cell, date) and (cell.year, cell.month) == (1900, 1):
        return str(datetime.fromisoformat(cell.isoformat()) - _DAY_ZERO)
    return str(cell)
