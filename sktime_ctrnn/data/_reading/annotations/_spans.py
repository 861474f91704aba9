"""What every format of annotations gives, and what they share in finding times and labels."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ...._checks import option
from ..._recordings import Report
from .._cells import Parser, find_decimal, holds_times, matches
from .._dates import Dates
from .._names import key_of, role_of
from .._options import ReadingOptions

# Words in the name of a column or tier of labels, in the order of preference.
_LABEL_WORDS = (
    "behaviou?r", "trial_type", "stage", "activit", "text", "event", "state", "type", "category",
    "^name$", "^code$", "description", "value",
)  # fmt: skip
_REMARK = re.compile("comment|note|remark|quality|confidence|modifier|annotator|rater$|coder$")


class Timing(NamedTuple):
    """The spans' times on one clock."""

    starts: NDArray[np.float64]
    ends: NDArray[np.float64] | None  # None for marks, each of which lasts until the next
    unit: str | None  # where it is known: a key of TICKS_PER_SECOND, "samples" or the log's "ticks"
    is_like_a_clock: bool = False  # written as 08:30:00, which may be a time of day
    is_local: bool = False  # dated without a zone, and so in the zone of the log
    points_last: bool = True  # whether spans that all have no length are marks

    def of_rows(self, rows: Sequence[int]) -> "Timing":
        """Return the times of some of the spans."""
        ends = None if self.ends is None else self.ends[list(rows)]
        return self._replace(starts=self.starts[list(rows)], ends=ends)


class Spans(NamedTuple):
    """Labelled spans of time."""

    timings: list[Timing]  # a file may give the same times on several clocks
    labels: Sequence[str | None]
    # For each span, what tells its recording: "file", "subject" or "trial", and "observation" or
    # "video", after which a log may be named.
    owners: Mapping[str, Sequence[str | None]]
    cautions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def of_rows(self, rows: Sequence[int]) -> "Spans":
        """Return some of the spans."""
        return self._replace(
            timings=[timing.of_rows(rows) for timing in self.timings],
            labels=[self.labels[row] for row in rows],
            owners={role: [names[row] for row in rows] for role, names in self.owners.items()},
        )


class ParsedTimes(NamedTuple):
    """A column of times."""

    values: NDArray[np.float64]
    unit: str | None
    is_local: bool = False


def parse_times(
    cells: Sequence[object], name: str, lines: Sequence[int], options: ReadingOptions
) -> ParsedTimes:
    """Return a column's numbers, or the seconds of its dates and times."""
    column, rows = pa.array([str(cell) for cell in cells], pa.string()), np.array(lines)
    is_text = holds_times(column)
    # The log's decimal mark may not be the annotations', so it only settles "10,000".
    is_grouped = options.decimal == "." and matches(column, r"^(\d+|\d{1,3}(,\d{3})+)$").all()
    decimal = None if is_text or is_grouped else find_decimal([column], rows, ";")
    dates = Dates(options.day_first)
    times, kind = Parser(Report(), decimal, None, "missing", dates=dates).times(column, name, rows)
    if is_text and options.time_format is not None and "%d" in options.time_format:
        with suppress(ValueError):  # since the format may be the log's alone
            parser = Parser(Report(), decimal, options.time_format)
            times, kind = parser.times(column, name, rows)
            dates = parser.dates
    if np.isnan(times).any():
        row = int(np.isnan(times).argmax())
        raise ValueError(
            f"Line {rows[row]}: {str(cells[row])[:40]!r} in column {name!r} is not a time that "
            "can be read in one way only. Write the column as seconds, as 08:30:00, or as "
            "2024-03-15 08:30:00."
        )
    if dates.guessed and dates.day_first is None:
        text = next(iter(dates.guessed))
        raise ValueError(
            f"In {text!r} the day may be first or second. Give {option('day_first', True)} or "
            f"{option('day_first', False)}."
        )
    return ParsedTimes(times, None if kind is None else "s", kind == "date" and not dates.zoned)


def names_remarks(name: str) -> bool:
    """Tell whether a column or tier of this name says something about the labels."""
    return _REMARK.search(key_of(name)) is not None


def rank_as_labels(name: str) -> float:
    """Tell how likely a column or tier of this name holds the labels. The lowest rank is best."""
    key = key_of(name)
    if key == "label":
        return -2
    if role_of(name) == "label":
        return -1
    if names_remarks(name):
        return len(_LABEL_WORDS) + 1
    for rank, word in enumerate(_LABEL_WORDS):
        if re.search(word, key):
            return rank if re.fullmatch(word, key) else rank + 0.5
    return len(_LABEL_WORDS)


def labels_among_tiers(spans: Spans, tiers: Sequence[str], options: ReadingOptions) -> Spans:
    """Keep the tiers that hold labels, given each span's tier.

    Tiers for different times add up, as do events and the activities around them. Of two that
    describe the same time in different words, only one can give the samples their labels.
    """
    rows_of = defaultdict(list)
    for row, tier in enumerate(tiers):
        if spans.labels[row] is not None:
            rows_of[tier].append(row)
    if len(set(tiers)) < 2 or not rows_of:
        return spans
    kept = {tier for tier in rows_of if not names_remarks(tier)}
    if not kept and options.span_label is None:
        kept = set(rows_of)
    # An empty tier that starts a span where a label does only cuts time into segments.
    starts = spans.timings[0].starts
    labelled_starts = {starts[row] for tier in kept for row in rows_of[tier]}
    segments = {tier for tier, start in zip(tiers, starts, strict=True) if start in labelled_starts}
    kept |= {tier for tier in set(tiers) - segments - set(rows_of) if not names_remarks(tier)}
    for pair in combinations(sorted(sorted(rows_of), key=rank_as_labels), 2):
        if kept.issuperset(pair) and _are_rivals(*(spans.of_rows(rows_of[t]) for t in pair)):
            if rank_as_labels(pair[0]) == rank_as_labels(pair[1]):
                raise ValueError(
                    f"The tiers {pair[0]!r} and {pair[1]!r} label the same time in different "
                    "words. Rename the one that holds the classes to label."
                )
            kept.remove(pair[1])
    return spans.of_rows([row for row, tier in enumerate(tiers) if tier in kept])


def _are_rivals(one: Spans, other: Spans) -> bool:
    """Tell whether two tiers have no label in common, and each covers most of the other."""
    if not set(one.labels).isdisjoint(other.labels):
        return False
    if any(set(names).isdisjoint(other.owners[role]) for role, names in one.owners.items()):
        return False
    first, second = one.timings[0], other.timings[0]
    both = _seconds_covered([first]) + _seconds_covered([second])
    shared = both - _seconds_covered([first, second])
    return shared > max(_seconds_covered([first]), _seconds_covered([second])) / 2


def _seconds_covered(timings: list[Timing]) -> float:
    starts = np.concatenate([timing.starts for timing in timings])
    ends = np.concatenate([t.starts if t.ends is None else t.ends for t in timings])
    order = np.argsort(starts)
    reached = np.maximum.accumulate(ends[order])
    return float(np.sum(reached - np.maximum(starts[order], np.append(-np.inf, reached[:-1]))))
