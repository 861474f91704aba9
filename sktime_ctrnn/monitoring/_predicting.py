"""From whole recordings to their table of segments."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from .._model import wear_warnings, window_means
from ..data import DataWarning, Recordings, times_of
from ._decisions import Decider
from ._fitted import FAULT, UNKNOWN, FittedMonitor, Run, sessions_of
from ._segments import Segment, Segmenter
from ._sensor import dead_channel_warning
from ._sessions import COLUMNS, origin_of

# A label's share of so few windows' time says nothing about the sensor.
_FEWEST_WINDOWS = 20
_WINDOWS_PER_CHECK = 240


def segment_table(fitted: FittedMonitor, recordings: Recordings) -> pd.DataFrame:
    """Watch every run, and warn of all that makes the segments doubtful."""
    runs = fitted.runs(fitted.admitted(recordings))
    segments, means, dead = [], defaultdict(list), np.zeros(len(fitted.channel_names), np.int64)
    for run in runs:
        decider, segmenter = Decider(fitted), Segmenter(fitted)
        own: list[Segment] = []
        for piece in run.pieces(fitted.dt, fitted.length):
            values = piece.values
            means[piece.subject].append(window_means(values, fitted.span))
            for decisions in decider.take(values, times_of(piece, np.arange(len(piece)))):
                own += segmenter.take(decisions)
        segments.append([*own, *segmenter.finish()])
        dead += decider.sensor.dead_for
    found = table_of(fitted, recordings, runs, segments)
    subjects = recordings.groups[found["recording"]]
    for text in (
        *_unwatched(recordings, runs, segments),
        *dead_channel_warning(fitted.channel_names, dead),
        *_worn_differently(fitted, {subject: np.vstack(own) for subject, own in means.items()}),
        *_mostly_one_label(fitted, found, subjects),
    ):
        warnings.warn(text, DataWarning, stacklevel=3)
    return found


def table_of(
    fitted: FittedMonitor,
    recordings: Recordings,
    runs: list[Run],
    segments: Iterable[list[Segment]],
) -> pd.DataFrame:
    """Put each run's segments under the recordings in which they start."""
    rows = []
    for run, own in zip(runs, segments, strict=True):
        numbers = run.numbers_at([segment.start for segment in own])
        rows += [(number, *segment) for number, segment in zip(numbers, own, strict=True)]
    types = {"recording": int, "start": float, "end": float, "confidence": float}
    found = pd.DataFrame(rows, columns=COLUMNS).astype(types)
    found.attrs = {
        "lag": fitted.lag,
        "window": fitted.span * fitted.dt,
        "events": list(map(str, fitted.events)),
        "origin": origin_of(recordings),
    }
    return found


def _unwatched(
    recordings: Recordings, runs: list[Run], segments: list[list[Segment]]
) -> Iterator[str]:
    if gaps := len(runs) - len(sessions_of(recordings.items)):
        yield (
            f"The recordings have {gaps:,} gap(s) of over half a window, which nothing watched. "
            "score_events and summarise give their time."
        )
    if short := sum(not own for own in segments):
        yield (
            f"{short:,} of the {len(runs):,} recordings are shorter than one window, and have no "
            "segments."
        )


def _worn_differently(fitted: FittedMonitor, means: dict[int | str, np.ndarray]) -> Iterator[str]:
    """Check about ten minutes at a time, and name each cause once."""
    causes: dict[str, tuple[str, list[int | str]]] = {}
    for subject, own in means.items():
        for part in np.array_split(own, max(len(own) // _WINDOWS_PER_CHECK, 1)):
            for cause, text in wear_warnings(fitted.envelope, part, fitted.channel_names).items():
                causes.setdefault(cause, (text, []))[1].append(subject)
    for text, subjects in causes.values():
        yield f"{text} It shows in subject(s) {list(dict.fromkeys(subjects))}."


def _mostly_one_label(
    fitted: FittedMonitor, found: pd.DataFrame, subjects: np.ndarray
) -> Iterator[str]:
    seconds = found["end"] - found["start"]
    if seconds[found["label"] == FAULT].sum() > seconds.sum() / 2:
        yield (
            f"Most of the time is labelled {FAULT!r}. Check that the channels are in the "
            "training data's units, and that none is stuck or missing."
        )
    totals = seconds.groupby(subjects).sum()
    is_long = totals > _FEWEST_WINDOWS * fitted.span * fitted.dt
    for label in (UNKNOWN, *fitted.events):
        own = seconds.where(found["label"] == label, 0.0).groupby(subjects).sum()
        if odd := totals.index[is_long & (own > totals / 2)].tolist():
            yield (
                f"Most of the time of subject(s) {odd} is labelled {label!r}. Is the sensor "
                "turned or worn elsewhere, are its axes swapped, or has it another scale?"
            )
