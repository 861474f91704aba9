"""The data that ``fit`` holds out for its score, if there is enough for one."""

from argparse import Namespace
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..data import (
    HeldOut,
    Recordings,
    Windows,
    hold_out_recordings,
    hold_out_windows,
    label_runs,
    samples_in,
)
from ..monitoring import Monitor, labels_of
from ._messages import say

# With fewer windows that do not overlap, a single one moves a score by over 12 points.
_FEWEST_WINDOWS = 8
# A few seconds of the person who was trained on are the ends of the very bouts that were learnt.
_FEWEST_SECONDS = 20

Data = TypeVar("Data", Recordings, Windows)


class Parts(NamedTuple, Generic[Data]):
    """What to train on and what to score on."""

    train: Data
    test: Data
    has_every_label: bool  # whether training has all of the test's


def windows_to_score(windows: Windows, arguments: Namespace) -> Parts[Windows] | None:
    """Split windows, and say what is held out, or why nothing is."""
    if not arguments.test_fraction:
        return None
    split = hold_out_windows(
        windows, arguments.test_fraction, np.random.default_rng(arguments.seed)
    )
    train, test = windows[split.train], windows[split.test]
    length = float(np.mean([window.shape[1] for window in windows.X]))
    if not _is_enough(split, _separate_windows(test, length), windows.dt and length * windows.dt):
        return None
    print(f"Held out: {split.description} ({len(test):,} windows).", flush=True)
    return Parts(train, test, bool(windows.target_names) or _check_labels(train.y, test.y))


def recordings_to_score(
    monitor: Monitor, recordings: Recordings, arguments: Namespace
) -> Parts[Recordings] | None:
    """Do the same with a monitor's recordings."""
    if not arguments.test_fraction or recordings.dt is None:  # a monitor refuses the latter
        return None
    rng, events = np.random.default_rng(arguments.seed), np.ravel(monitor.events).tolist()
    parts, split = hold_out_recordings(recordings, arguments.test_fraction, rng, events)
    train, test = parts[split.train], parts[split.test]
    dt = 1 / monitor.sample_rate if monitor.sample_rate else recordings.dt
    window_seconds = samples_in("length", monitor.length, dt) * dt
    # Where only events are labelled, the time between them is scored too.
    scores_all = set(map(str, labels_of(recordings.items))) <= set(map(str, events))
    seconds = 0.0
    for item in test:
        labelled = sum(stop - first for first, stop, _ in label_runs(item))
        seconds += (len(item) if scores_all else labelled) * (item.dt or dt)
    if not _is_enough(split, seconds / window_seconds, window_seconds):
        return None
    print(f"Held out: {split.description}.", flush=True)
    return Parts(train, test, _check_labels(labels_of(train.items), labels_of(test.items)))


def _separate_windows(windows: Windows, length: float) -> float:
    """Count how many windows that do not overlap would hold the same samples."""
    if windows.recording is None or windows.first_sample is None:
        return len(windows)
    steps = pd.Series(windows.first_sample).groupby(windows.recording).diff()
    return float((steps / length).clip(upper=1).fillna(1).sum())


def _is_enough(split: HeldOut, windows: float, window_seconds: float | None) -> bool:
    """Tell whether a score would mean anything, and say so if not."""
    if round(windows) < _FEWEST_WINDOWS:
        lack = (
            f"{round(windows)} window(s) that do not overlap, and a score needs {_FEWEST_WINDOWS}"
        )
    elif split.kind != "subject" and window_seconds and windows * window_seconds < _FEWEST_SECONDS:
        lack = f"{int(windows * window_seconds)} s, and a score needs {_FEWEST_SECONDS}"
    else:
        return True
    print(
        f"No score: there is too little data. Holding out {split.description}, would give {lack}. "
        "So all of it trains. To judge the model, score it on another recording.",
        flush=True,
    )
    return False


def _check_labels(train: ArrayLike, test: ArrayLike) -> bool:
    """Name the labels that only one side has, and tell whether training has all of the test's."""
    if untested := np.setdiff1d(train, test).tolist():
        say("warning", f"the held-out data lacks the labels {untested}, so no score covers them")
    if unseen := np.setdiff1d(test, train).tolist():
        say("note", f"only held-out data has the labels {unseen}, so a last fit learns from it too")
    return not unseen
