"""Telling which timeline each segment belongs to, and refusing segments of other recordings."""

import hashlib
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..data import Recording, Recordings, Timeline, timelines_of

_REMEDY = "Call predict on the very recordings that are given here."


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
