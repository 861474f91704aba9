"""Tables of spans or marks, with a header or as Audacity and ELAN write them without one."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd

from .._cells import as_text
from .._names import key_of, role_of, unit_in
from .._options import Options
from .._units import TICKS_PER_SECOND
from ..formats import MAX_JSON_BYTES, File, find_encoding, is_number
from ._spans import Spans, Timing, parse_times

_KINDS = {
    "start": re.compile(r"start|begin|onset|(^|_)(from|t0|first)(_|$)"),
    "end": re.compile(r"(^|_|[a-z]{4})end|stop|finish|offset|(^|_)(to|until|t1|last)(_|$)"),
    "duration": re.compile(r"duration|length|^dur(_|$)"),
    "file": re.compile(r"file|path|^(csv|source|recording|record|log)(_?(name|id))?$"),
    "mark": re.compile(r"time|stamp|elapsed|^(t|ts|s|ms|secs?|seconds|sample|frame|index|row)$"),
}
# In the order of preference.
_LABELS = "trial_type|text|event|state|type|category|behaviou?r|name|description|value|comment|note"
_A_TIME = re.compile(r"\d:\d\d")
Row = tuple[int, list[str]]  # a line's number and its cells


def read_span_table(file: File, options: Options) -> Spans:
    """Read a text file of spans or marks."""
    text = file.content(MAX_JSON_BYTES).decode(find_encoding(file)).replace("\0", "")
    rows = _rows(text)
    for k, (_, cells) in enumerate(rows[:30]):
        is_header = not any(map(_is_time, cells)) and any(map(_kind, cells))
        below = rows[k + 1][1] if k + 1 < len(rows) else []
        if is_header and len(below) <= len(cells) + 1 and any(map(_is_time, below)):
            return _spans(cells, rows[k + 1 :], options)
    rows = [row for row in rows if any(map(_is_time, row[1]))]
    if not rows:
        return Spans([], [], {})
    return _spans(_guessed_header([cells for _, cells in rows]), rows, options)


def read_span_frame(frame: pd.DataFrame, options: Options) -> Spans:
    """Read a DataFrame of spans or marks."""
    cells = frame.astype(object).where(frame.notna(), "").to_numpy()
    rows = [(k + 1, [str(cell) for cell in row]) for k, row in enumerate(cells)]
    return _spans([str(name) for name in frame.columns], rows, options)


def _rows(text: str) -> list[Row]:
    lines = [line for line in text.splitlines() if any(c.isdigit() for c in line[:200])][-50:]
    delimiter = next(
        (mark for mark in "\t;,|" if 2 * sum(mark in line for line in lines) > len(lines)), " "
    )
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    # Audacity puts a span's frequencies on a line of their own, after a backslash.
    return [(line, cells) for line, cells in rows if any(cells) and cells[0][:1] not in ("\\", "#")]


def _is_time(cell: str) -> bool:
    return is_number(cell) or _A_TIME.search(cell) is not None


def _kind(name: str) -> str | None:
    kind = next((kind for kind, words in _KINDS.items() if words.search(key_of(name))), None)
    role = role_of(name)
    return kind if kind is not None or role in ("time", "index", "counter") else role


def _guessed_header(rows: list[list[str]]) -> list[str]:
    """Name the columns of Audacity (start, end, label), ELAN (tier, times, label) and the like."""
    width = Counter(map(len, rows)).most_common(1)[0][0]
    columns = [[row[k] for row in rows if len(row) > k and row[k]] for k in range(width)]
    times = [
        k
        for k, cells in enumerate(columns)
        if cells and 2 * sum(map(_is_time, cells)) >= len(cells)
    ]
    if not times:
        raise ValueError("It has no column of times. Give it the header start,end,label.")
    # ELAN can write each time in several forms. Only two of one form are a start and an end.
    form = [re.sub(r"\d+", "", columns[k][0]).count(":") for k in times]
    alike = [k for k, colons in zip(times, form, strict=True) if colons == form[0]]
    if len(alike) > 3 and not form[0]:
        has_point = [any(not cell.isdigit() for cell in columns[k]) for k in alike]
        alike = [k for k, point in zip(alike, has_point, strict=True) if point == has_point[0]]
    texts = [k for k, cells in enumerate(columns) if cells and k not in times]
    after = [k for k in texts if k > times[0]]
    spare = [k for k in times[-1:] if k == width - 1 and k not in alike[:2]]
    label = next(iter(after + spare + texts[-1:]), None)
    names = dict(zip(alike, ("start", "end"), strict=False)) | {label: "label"}
    return [names.get(k, "") for k in range(width)]


def _spans(header: Sequence[str], rows: list[Row], options: Options) -> Spans:
    rows = [(line, cells) for line, cells in rows if cells != list(header)]
    lines = [line for line, _ in rows]
    columns = [
        [cells[k] if k < len(cells) else "" for _, cells in rows] for k in range(len(header))
    ]
    kinds = [_kind(name) for name in header]
    for k, cells in enumerate(columns):  # such as "gender", or "start" for a kind of event
        if kinds[k] in ("start", "end", "duration", "mark") and not any(map(_is_time, cells)):
            kinds[k] = None

    def named(kind: str) -> list[int]:
        return [k for k, found in enumerate(kinds) if found == kind]

    def times(k: int) -> tuple[Any, str | None]:
        values, unit = parse_times(columns[k], header[k], lines, options.time_format)
        counts_rows = re.search("sample|frame|index|idx|row", header[k].lower())
        return values, unit or ("samples" if counts_rows else unit_in(header[k]))

    timings = []
    for number, k in enumerate(named("start") or named("mark")):
        (starts, unit), ends = times(k), None
        if named("end")[number:]:
            ends = times(named("end")[number])[0]
        elif named("duration"):
            lengths, own = times(named("duration")[0])
            scale = TICKS_PER_SECOND.get(unit or "s", 1) / TICKS_PER_SECOND.get(own or "", 1)
            ends = starts + lengths * (scale if own else 1)
        timings.append(Timing(starts, ends, unit))
    if not timings:
        raise ValueError(
            f"None of its columns {list(header)} gives the times. Name them start and end, or for "
            "marks, time."
        )
    label = _label_column(header, kinds, columns)
    owners: dict[str, Sequence[str | None]] = {
        kind: [as_text(cell) for cell in columns[named(kind)[0]]]
        for kind in ("file", "subject", "trial")
        if named(kind) and named(kind)[0] != label
    }
    labels = [None] * len(rows) if label is None else [as_text(cell) for cell in columns[label]]
    return Spans(timings, labels, owners)


def _label_column(
    header: Sequence[str], kinds: list[str | None], columns: list[list[str]]
) -> int | None:
    if "label" in kinds:
        return kinds.index("label")
    free = [k for k, kind in enumerate(kinds) if kind is None and header[k] and any(columns[k])]
    for word in _LABELS.split("|"):
        for k in free:
            if re.search(word, key_of(header[k])):
                return k
    texts = [k for k in free if not all(map(is_number, filter(None, columns[k])))]
    if len(texts) > 1:
        raise ValueError(
            f"The labels may be in any of the columns {[header[k] for k in texts]}. Name one of "
            "them label."
        )
    return texts[0] if texts else None
