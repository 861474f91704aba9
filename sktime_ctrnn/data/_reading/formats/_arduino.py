"""Lines from Arduino's Serial Monitor ("10:00:00.020 -> 1,2,3") and Plotter ("x:1,y:2,z:3")."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

from ...._checks import option
from ...._layout import Layout
from ..._recordings import Report, add_note, count_skipped
from ._header import WHITESPACE, delimiter_of, is_number
from ._table import Chunk, NoSamplesError, Table, text_chunk
from ._text import NOT_SAMPLES, Text

_STAMP = re.compile(r"[\s\"]*(\d\d?:\d\d:\d\d[.,]\d+) ->(.*)")
_VALUE = r"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?|nan|-?inf|ovf"
_TITLED = re.compile(rf"\s*([^\W\d][\w ]{{0,40}}): *((?:{_VALUE})(?:[ \t,;]+(?:{_VALUE}))+)\s*")
_PAIR = re.compile(rf"[\s,;|>]*([^\W\d][\w .()/^-]{{0,40}}?) ?[:=] *({_VALUE})(?![^\s,;|])")
_ROWS = 2**15
_Shape = tuple[str, ...]  # the names of a line's fields, which may be empty


def is_arduino(text: Text) -> bool:
    """Tell whether most lines have the Monitor's time, or the Plotter's names."""
    lines = [line for line in text.lines if line.strip()][-20:]
    found = [
        line for line in lines if _STAMP.match(line) or _TITLED.fullmatch(line) or _pairs(line)
    ]
    return 2 * len(found) > len(lines)


def open_arduino(text: Text, report: Report, layout: Layout) -> Table:
    """Start reading. Lines of another shape, such as a sketch's messages, are passed over."""
    delimiter = layout.delimiter or delimiter_of([_STAMP.sub(r"\2", ln) for ln in text.lines])
    head = [_fields(line, delimiter) for line in text.lines]
    shapes = Counter(shape for _, shape, cells in head if any(map(is_number, cells)))
    if not shapes:
        raise NoSamplesError("It holds no numbers.")
    turns = _shapes_that_take_turns(shapes)
    shape = tuple(chain.from_iterable(turns))
    is_stamped = any(stamp for stamp, _, _ in head)
    if layout.names:
        names = list(layout.names)
    elif all(shape):
        names = list(shape)
    else:
        names = _header(head, len(shape), report)
    if is_stamped and len(names) == len(shape):
        names.insert(0, "time")
    width = len(shape) + 1 if is_stamped else len(shape)
    if len(names) != width:
        raise ValueError(
            f"Its lines have {len(shape)} values, but {option('names')} has {len(names)}."
        )

    def samples() -> Iterator[tuple[int, list[str]]]:
        """Yield each sample's first line and its cells. It ends where a shape comes again."""
        parts: dict[_Shape, list[str]] = {}
        first, time = 0, ""

        def row() -> list[str]:
            cells = [cell for own in turns for cell in parts.get(own, [""] * len(own))]
            return [time, *cells] if is_stamped else cells

        lines = (line for block in text.blocks for line in block.split("\n")[:-1])
        for number, line in enumerate(lines, 1):
            stamp, found, cells = _fields(line, delimiter)
            is_all_missing = found in turns and set(cells) <= {"nan"}
            if not (is_all_missing or any(map(is_number, cells))):
                if cells:
                    count_skipped(report, NOT_SAMPLES, 1)
            elif found not in turns:
                count_skipped(report, "lines with other fields than the rest", 1)
            else:
                if parts and (found in parts or found == turns[0]):
                    yield first, row()
                    parts.clear()
                if not parts:
                    first, time = number, stamp
                parts[found] = cells
        yield first, row()

    def chunks() -> Iterator[Chunk]:
        remaining = samples()
        while some := list(islice(remaining, _ROWS)):
            lines, rows = zip(*some, strict=True)
            yield text_chunk(rows, lines, len(names))

    return Table(list(shape), names, chunks(), ",")


def _shapes_that_take_turns(shapes: Counter[_Shape]) -> list[_Shape]:
    """Return the usual shape of line, or one for each sensor if each prints a line of its own."""
    usual, count = shapes.most_common(1)[0]
    frequent = [shape for shape in shapes if all(shape) and shapes[shape] > max(0.8 * count, 2)]
    names = list(chain.from_iterable(frequent))
    return frequent if usual in frequent and len(set(names)) == len(names) else [usual]


def _pairs(line: str) -> list[tuple[str, str]]:
    """Return a line's names and values, if it holds nothing else."""
    pairs, end = [], 0
    while match := _PAIR.match(line, end):
        pairs.append((match[1], match[2]))
        end = match.end()
    return [] if line[end:].strip(" \t,;|") else pairs


def _fields(line: str, delimiter: str) -> tuple[str, _Shape, list[str]]:
    """Return a line's time, its fields' names, which may be empty, and its fields."""
    stamp, rest = "", line
    if match := _STAMP.match(line):
        stamp, rest = match.groups()
    rest = rest.replace('"', "")
    if pairs := _pairs(rest):
        return stamp, tuple(name for name, _ in pairs), [value for _, value in pairs]
    if titled := _TITLED.fullmatch(rest):  # such as "Gyro: 0.1, 0.2, 0.3"
        values = re.findall(_VALUE, titled[2])
        axes = "xyz" if len(values) == 3 else range(1, len(values) + 1)
        return stamp, tuple(f"{titled[1]} {axis}" for axis in axes), values
    cut = rest.strip(" \t,;").split(None if delimiter == WHITESPACE else delimiter)
    cells = [cell.strip() for cell in cut] if rest.strip() else []
    return stamp, ("",) * len(cells), cells


def _header(head: list[tuple[str, _Shape, list[str]]], width: int, report: Report) -> list[str]:
    """Return the names that the sketch printed just before its samples, or else make some up."""
    rows = [cells for _, _, cells in head if cells]
    first = next(k for k, row in enumerate(rows) if len(row) == width and any(map(is_number, row)))
    above = rows[first - 1] if first else []
    if len(set(above)) == width and all(re.fullmatch(r"[^\W\d][\w()/^ ]{0,15}", n) for n in above):
        return above
    names = list("xyz") if width == 3 else [f"ch{k + 1}" for k in range(width)]
    add_note(
        report,
        f"the columns have no names, so they are called {names}; {option('names')} changes that",
    )
    return names
