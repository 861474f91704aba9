"""A table of segments beside its recordings, a timeline at a time."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._checks import option
from ..data import (
    Label,
    Recording,
    Recordings,
    Timeline,
    extent_of,
    spelt_as_classes,
    timelines_of,
    true_spans,
)
from ._fitted import FAULT, LONGEST_BREAK, check_recordings, longest_step
from ._spans import ROUNDING, Spans, meeting, merged, seconds_in, without

_REMEDY = "Call predict on the very recordings that are given here."
COLUMNS = ["recording", "start", "end", "label", "confidence"]
# Seconds. After a longer leap the clock was set or the study was over, and nobody missed anything.
LONGEST_GAP = 14 * 86_400
_USUAL_WINDOW = 2.56


def origin_of(recordings: Recordings) -> str:
    """Return a mark of each recording and of its timeline, for a table's ``attrs["origin"]``.

    It is one text, because pandas copies every item of ``attrs`` at each operation.
    """
    timelines = timelines_of(recordings.items)
    marks = [timeline_mark(timeline) for timeline in timelines]
    homes = _homes(recordings, timelines)
    return " ".join(
        f"{_mark(item)}:{marks[home]}" for item, home in zip(recordings, homes, strict=True)
    )


def timeline_mark(timeline: Timeline) -> str:
    """Return a text that tells timelines apart, and does not depend on their files or labels."""
    first, last = timeline.parts[0], timeline.parts[-1]
    samples = np.append(first.values[:, :1], last.values[:, -1:]).astype(np.float32)
    times = _ends(first)[:1] + _ends(last)[1:]
    count = sum(map(len, timeline.parts))
    return _digest(timeline.subject, first.trial, times, count, np.sort(samples).tolist())


def rows_of_each(
    found: pd.DataFrame, recordings: Recordings, timelines: Sequence[Timeline]
) -> list[NDArray[np.intp]]:
    """Return the rows of ``found`` that belong to each timeline."""
    numbers = found["recording"].to_numpy(int)
    watched = [entry.split(":") for entry in found.attrs.get("origin", "").split()]
    # The marks say nothing of a table whose rows were given other numbers.
    if watched and np.isin(numbers, np.arange(len(watched))).all():
        own_marks, their_timelines = np.array(watched).T
        marks = [timeline_mark(timeline) for timeline in timelines]
        if len(set(marks)) == len(marks) and set(marks) <= set(their_timelines):
            rows = pd.Series(numbers).groupby(their_timelines[numbers]).indices
            return [rows.get(mark, numbers[:0]) for mark in marks]
        if own_marks[: len(recordings)].tolist() != list(map(_mark, recordings)):
            raise ValueError(
                f"found was predicted on other recordings than the {len(recordings)} given, or "
                f"on only some of them. {_REMEDY}"
            )
    if not np.isin(numbers, np.arange(len(recordings))).all():
        raise ValueError(
            f"found refers to other recordings than the {len(recordings)} given. {_REMEDY}"
        )
    _refuse_other_owners(found, recordings, numbers)
    rows = pd.Series(numbers).groupby(_homes(recordings, timelines)[numbers]).indices
    return [rows.get(place, numbers[:0]) for place in range(len(timelines))]


def refuse_outside(segments: pd.DataFrame, timeline: Timeline) -> None:
    """Refuse segments at times of which their recordings know nothing."""
    start, end = timeline.extent
    outside = segments[(segments["start"] > end) | (segments["end"] < start)]
    if len(outside):
        raise ValueError(
            f"found refers to other recordings: it has a segment at {outside['start'].iloc[0]:.1f} "
            f"s, but subject {timeline.subject} was recorded from {start:.1f} to {end:.1f} s. "
            f"{_REMEDY}"
        )


def _refuse_other_owners(
    found: pd.DataFrame, recordings: Recordings, numbers: NDArray[np.intp]
) -> None:
    """Check the columns that the command ``predict`` adds."""
    for column, field in (("subject", "subject"), ("source", "path")):
        if column in found:
            own = np.array([str(getattr(item, field)) for item in recordings])
            named = found[column].astype(str).to_numpy(str)
            # A name that none of the recordings has may be the same one, in another spelling.
            is_other = (named != own[numbers]) & np.isin(named, own)
            if is_other.any():
                raise ValueError(
                    f"found refers to other recordings: those of its {column} "
                    f"{named[is_other][0]} have other positions among the given ones. {_REMEDY}"
                )


def _homes(recordings: Recordings, timelines: Sequence[Timeline]) -> NDArray[np.intp]:
    """Return the timeline of each recording."""
    homes = np.zeros(len(recordings), np.intp)
    for place, timeline in enumerate(timelines):
        homes[timeline.numbers + list(timeline.copies)] = place
    return homes


def _mark(item: Recording) -> str:
    return _digest(item.subject, item.trial, _ends(item), len(item))


def _ends(item: Recording) -> list[float]:
    if item.times is None or not len(item):
        return []
    return item.times[[0, -1]].round(3).tolist()


def _digest(*facts: object) -> str:
    return hashlib.sha1(" ".join(map(str, facts)).encode()).hexdigest()[:12]


@dataclass(frozen=True, eq=False)
class Session:
    """One timeline, and what was found in it."""

    timeline: Timeline
    segments: pd.DataFrame
    recorded: Spans  # short gaps included
    window: float  # of the monitor, in seconds, or 0 if that is not known

    @property
    def items(self) -> list[Recording]:
        """The recordings, in order of time and with no sample twice."""
        return self.timeline.parts

    @property
    def subject(self) -> int | str:
        """Who was recorded."""
        return self.timeline.subject

    @property
    def gaps(self) -> Spans:
        """The long gaps."""
        gaps = self.recorded.ravel()[1:-1].reshape(-1, 2)
        return gaps[np.diff(gaps)[:, 0] <= LONGEST_GAP]

    @property
    def watched(self) -> Spans:
        """The time in which the monitor could raise an alarm."""
        is_long = np.diff(self.recorded)[:, 0] >= self.window - ROUNDING
        return without(self.recorded[is_long], self.found(FAULT))

    def found(self, label: Label) -> Spans:
        """Return the segments that have a label."""
        return merged(self.segments.loc[self.segments["label"] == label, ["start", "end"]])

    def true(self, label: Label) -> Spans:
        """Return the spans that the recordings give a label. No short gap cuts one."""
        spans = [span[:2] for item in self.items for span in true_spans(item) if span[2] == label]
        return self._joined_over(merged(spans), merged([extent_of(item) for item in self.items]))

    def unlabelled(self, marks_only_events: bool) -> Spans:
        """Return the time of which nobody has said what happened in it.

        Where only events are marked, the time between them is known to be free of events.
        """
        if marks_only_events:
            stretches = self.timeline.stretches(LONGEST_BREAK, cuts_recordings=False)
            return merged([s.extent for s in stretches if all(p.labels is None for p in s.parts)])
        spans = merged([span for item in self.items for span in unlabelled_spans(item)])
        return self._joined_over(spans, merged([extent_of(item) for item in self.items]))

    def bouts(self, label: Label) -> Spans:
        """Return the segments that have a label, with those joined that only a gap parts."""
        known = merged(self.segments[["start", "end"]])
        return self._joined_over(self.found(label), known, self.gaps)

    def _joined_over(self, spans: Spans, known: Spans, gaps: Spans | None = None) -> Spans:
        """Join neighbours with no known time between them, and with one of ``gaps`` if given."""
        between = spans.ravel()[1:-1].reshape(-1, 2)
        is_joined = seconds_in(between, known) <= ROUNDING
        is_joined &= np.diff(between)[:, 0] <= LONGEST_BREAK
        is_joined &= np.diff(self.timeline.trial_starts.searchsorted(spans[:, 0], "right")) == 0
        if gaps is not None:
            is_joined &= meeting(between, gaps)[1] > 0
        if not is_joined.any():
            return spans
        return np.column_stack(
            [spans[np.append(True, ~is_joined), 0], spans[np.append(~is_joined, True), 1]]
        )


def sessions_in(found: pd.DataFrame, recordings: Recordings) -> Iterator[Session]:
    """Check the two, and yield their sessions."""
    if not isinstance(found, pd.DataFrame) or not set(COLUMNS[:4]) <= set(found.columns):
        raise ValueError(f"found, which comes first, must be a DataFrame with {COLUMNS[:4]}.")
    check_recordings(recordings)
    if (dt := recordings.dt) is None:
        raise ValueError(f"Scores need the recordings' rate. Give it with {option('sample_rate')}.")
    table = pd.DataFrame({name: _seconds(found[name]).to_numpy() for name in ("start", "end")})
    table["label"] = pd.Series(as_in(recordings, found["label"]), dtype=object)
    if not (table["end"] >= table["start"]).all():
        raise ValueError("found has a segment that lacks a time, or that ends before it starts.")
    window = found.attrs.get("window", 0.0)
    step = longest_step(window or _USUAL_WINDOW, dt)
    timelines = timelines_of([item if item.dt else replace(item, dt=dt) for item in recordings])
    for timeline, rows in zip(timelines, rows_of_each(found, recordings, timelines), strict=True):
        segments = table.iloc[rows].sort_values("start", kind="stable")
        refuse_outside(segments, timeline)
        recorded = merged([stretch.extent for stretch in timeline.stretches(step)])
        yield Session(timeline, segments, recorded, window)


def numbered(sessions: Iterable[Session]) -> Iterator[tuple[int, Session]]:
    """Count each person's sessions from 1, in an order that is not that of the recordings."""

    def order(session: Session) -> tuple[str, float, str, str]:
        first, timeline = session.items[0], session.timeline
        return f"{first.trial!s:>20}", timeline.extent[0], first.path, timeline_mark(timeline)

    counts: Counter[int | str] = Counter()
    for session in sorted(sessions, key=order):
        counts[session.subject] += 1
        yield counts[session.subject], session


def unlabelled_spans(item: Recording) -> list[tuple[float, float]]:
    """Return when each run of samples without a label starts and ends."""
    if item.labels is None:
        return [extent_of(item)]
    edges = np.flatnonzero(np.diff(item.labels.codes < 0, prepend=False, append=False))
    return [extent_of(item, first, stop) for first, stop in edges.reshape(-1, 2)]


def as_in(recordings: Recordings, labels: Iterable[Label]) -> list[Label]:
    """Return labels as the recordings have them. In a CSV, numbers among words become text."""
    names = (name for r in recordings if r.labels is not None for name in r.labels.categories)
    known, given = {str(name): name for name in names}, list(labels)
    texts = spelt_as_classes(given, known)
    return [known.get(text, label) for text, label in zip(texts, given, strict=True)]


def _seconds(times: pd.Series) -> pd.Series:
    """Undo how the command ``predict`` writes the times of dated logs."""
    if times.infer_objects().dtype.kind in "iuf":
        return times.astype(float)
    return (pd.to_datetime(times, utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
