"""Signs that what was read is not what was meant. Each names the option that settles it."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from ..._checks import option
from .._recordings import Recording, Report, add_caution
from .._timeline import timelines_of
from ._names import names_a_signal
from ._ticks import epoch_unit
from .formats import Track

_Span = tuple[float, float, Recording]  # a recording after its first and its last time


def refuse_codes(columns: Mapping[str, np.ndarray], channels: Sequence[str]) -> None:
    """Refuse a channel that changes only where one person's clock starts again."""
    restarts = columns["time"][1:] < columns["time"][:-1]
    if not restarts.any():
        return
    is_same_identity = np.ones(len(restarts), bool)
    for role in columns.keys() & {"subject", "trial", "label"}:
        is_same_identity &= np.diff(columns[role]) == 0
    for name, values in zip(channels, columns["values"], strict=True):
        changes = (np.abs(np.diff(values)) > 0) & is_same_identity
        if changes.any() and restarts[changes].all() and not names_a_signal(name):
            raise ValueError(
                f"Column {name!r} changes only where the clock starts again. Its blocks may be "
                "sensors over the same time, or separate recordings. Join them with "
                f"{option('device_columns')}, keep one with {option('where')}, or name it with "
                f"{option('trial')}, {option('label')} or {option('subject')}."
            )


def refuse_events(
    columns: Mapping[str, np.ndarray], channels: Sequence[str], step: float | None
) -> None:
    """Refuse a table whose rows come very unevenly, and each say how long they last."""
    steps = np.diff(columns["time"][:5000])
    if (
        (step or 0) < 0.2
        or len(steps) < 10
        or np.quantile(steps, 0.9) < 3 * np.quantile(steps, 0.1)
    ):
        return
    for name, values in zip(channels, columns["values"][:, : len(steps)], strict=True):
        if np.ptp(values) > 0 and np.corrcoef(values, steps)[0, 1] > 0.99:
            raise ValueError(
                f"Its rows are events that last for {name!r}, and not samples. Give it as "
                f"{option('annotations')} beside a log, or to read it all the same, give "
                f"{option('channels')}."
            )


def refuse_class_columns(items: list[Recording], channels: Sequence[str], report: Report) -> None:
    """Refuse channels of 0 and 1 that take turns, as a label with a column for each class does."""
    flags = [
        row
        for row, name in enumerate(channels)
        if not names_a_signal(name) and all(_holds_flags(item.values[row]) for item in items)
    ]
    if len(flags) < 2:
        return
    marks = np.hstack([item.values[flags] == 1 for item in items])
    # A button beside the classes is on together with each of them.
    together = marks.astype(np.float32) @ marks.T.astype(np.float32)
    counts = together.diagonal()
    takes_turns = (together < np.minimum.outer(counts, counts) / 50).any(1)
    marks = marks[takes_turns]
    if len(marks) < 2 or np.mean(marks.sum(0) > 1) > 0.02 or np.diff(marks).any(0).mean() >= 0.1:
        return
    names = [channels[row] for row in np.array(flags)[takes_turns]]
    text = (
        f"The columns {names} hold 0 or 1 by turns, and may be classes. Name them with "
        f"{option('class_columns')}, or list the channels with {option('channels')}."
    )
    if all(item.labels is None for item in items) and marks.any(0).mean() > 0.25:
        raise ValueError(text)
    add_caution(report, text)


def _holds_flags(values: np.ndarray) -> bool:
    """Tell whether all values are 0, 1 or missing. The first few settle it for most sensors."""
    parts = values[:100], values
    return all(((part == 0) | (part == 1) | np.isnan(part)).all() for part in parts)


def caution_of_simultaneous_files(items: list[Recording], report: Report) -> None:
    """One person cannot make two recordings at once, but two sensors can."""
    spans = defaultdict(list)
    for item in items:
        if item.times is not None and item.path and item.times[0] > 1.5 * (item.dt or np.inf):
            label = None if item.labels is None else item.labels.codes[0]
            # Clocks that start with the device show it only by starting at the same odd time.
            start = None if epoch_unit(item.times[0]) == "s" else item.times[0]
            key = item.path.rpartition("/")[0], item.subject, item.trial, label, start
            if start is None or start % 1:
                spans[key].append((item.times[0], item.times[-1], item))
    neighbours: list[tuple[_Span, _Span]] = []
    for found in spans.values():
        neighbours += pairwise(sorted(found, key=lambda span: span[:2]))
    for (_, end, one), (start, later_end, other) in neighbours:
        overlap = min(end, later_end) - start > 0.5 * (later_end - start)
        # Downloads that hold the same samples lie on one timeline.
        if overlap and one.path != other.path and len(timelines_of([one, other])) > 1:
            add_caution(
                report,
                f"{one.path} and {other.path} were recorded at the same time, and are read as "
                "separate recordings; if they are sensors or people, say so with {sensor} or "
                f"{{subject}} in {option('pattern')}",
            )
            return


def caution_of_file_labels(tracks: Sequence[Track], rest: str, report: Report) -> None:
    """Warn if files' names, which hold a number or a shared word, have each become a class."""
    firsts = (track.recordings[0].labels for track in tracks)
    labels = [str(first[0]) for first in firsts if first is not None]
    distinct = set(labels)
    stems = {re.split(r"[\W_\d]", label)[0] for label in distinct}
    is_numbered = any(re.search(r"\D\d", label) for label in distinct)
    repeats_words = len(stems) <= len(distinct) * (0.75 if is_numbered else 0.5)
    if len(distinct) >= max(0.8 * len(labels), 3) and (repeats_words or len(distinct) > 30):
        mark = re.match(r"[^\W_\d]*([\W_]?)", labels[0])
        pattern = f"{{label}}{mark[1] if mark else ''}{{trial}}{rest}"
        add_caution(
            report,
            f"{len(labels):,} files have {len(distinct):,} labels, such as {labels[0]!r}; to take "
            "the label from a part of each path, give a pattern such as "
            f"{option('pattern', pattern)}",
        )
