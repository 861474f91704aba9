"""A table of segments beside its recordings, a timeline at a time."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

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
from ._fitted import FAULT, check_recordings
from ._origin import refuse_outside, rows_of_each, timeline_mark
from ._runs import LONGEST_BREAK, longest_step
from ._spans import ROUNDING, Spans, meeting, merged, seconds_in, without

COLUMNS = ["recording", "start", "end", "label", "confidence"]
# Seconds. After a longer leap the clock was set or the study was over, and nobody missed anything.
LONGEST_GAP = 14 * 86_400
_USUAL_WINDOW = 2.56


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
        raise ValueError("Scores need the recordings' rate. Give it with sample_rate=.")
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
