"""Splits that keep a test honest."""

from collections.abc import Iterable, Iterator, Sequence, Sized
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import union_categoricals
from sklearn.model_selection import BaseCrossValidator, GroupKFold

from .._checks import check_int, check_number, check_positive, in_command
from .._panel import Rows
from .._stored import Storable
from ._grouping import joined_by_copies, long_runs
from ._recordings import Label, Recording, Recordings, part_of, times_of
from ._windows import Windows


class Folds(Storable, BaseCrossValidator):
    """Folds that are already worked out, for ``cv=`` in scikit-learn and in sktime.

    sktime's harness gives a splitter neither labels nor groups, so it needs them like this.

    Parameters
    ----------
    folds : iterable of (train, test)
        Each fold's rows.
    n_windows : int
        The number of windows that they were made for.
    """

    def __init__(self, folds: Iterable[tuple[ArrayLike, ArrayLike]], n_windows: int) -> None:
        self.folds = [(np.asarray(train), np.asarray(test)) for train, test in folds]
        self.n_windows = n_windows

    def split(
        self, X: Sized | None = None, y: object = None, groups: object = None
    ) -> Iterator[tuple[Rows, Rows]]:
        """Yield each fold's training and test rows."""
        if X is not None and len(X) != self.n_windows:
            raise ValueError(f"These folds are for {self.n_windows} windows, but X has {len(X)}.")
        yield from self.folds

    def get_n_splits(self, X: object = None, y: object = None, groups: object = None) -> int:
        """Return the number of folds."""
        return len(self.folds)

    def __iter__(self) -> Iterator[tuple[Rows, Rows]]:
        return iter(self.folds)

    def __repr__(self) -> str:
        return f"<Folds: {len(self.folds)} over {self.n_windows:,} windows>"


def split_by_subject(
    windows: Windows | ArrayLike, n_splits: int = 5, *, test: ArrayLike | None = None
) -> Folds:
    """Make folds that test on people who were not trained on.

    Parameters
    ----------
    windows : Windows
        Or an array of each window's subject. With windows, subjects whose logs are copies of
        each other stay in the same fold.
    n_splits : int, default=5
        The number of folds, or fewer if there are fewer subjects.
    test : sequence, optional
        Make one fold instead, which tests on these subjects.
    """
    groups = np.asarray(getattr(windows, "groups", windows))
    if isinstance(windows, Windows) and test is None:
        codes = pd.factorize(groups, sort=True, use_na_sentinel=False)[0]
        joined = joined_by_copies(codes, *long_runs(windows))
        groups = joined if joined.any() else groups
    return _split_groups("subject", groups, n_splits, test)


def split_by_trial(windows: Windows, n_splits: int = 5, *, test: ArrayLike | None = None) -> Folds:
    """Make folds that test on other trials of the same people.

    Parameters
    ----------
    windows : Windows
        Without trials, each recording counts as one.
    n_splits : int, default=5
        The number of folds, or fewer if there are fewer trials.
    test : sequence, optional
        Make one fold instead, which tests on these trials.
    """
    trials = windows.recording if windows.trial is None else windows.trial
    if trials is None:
        raise ValueError("These windows do not say which trial or recording they are from.")
    return _split_groups("trial", trials, n_splits, test)


def cut_by_time(recordings: Recordings, test_fraction: float = 0.25) -> Recordings:
    """Cut the end of each recording off, to be windowed apart and used by ``split_by_time``.

    In a recording with several labels the last part of each label's samples is cut off, so
    that both sides have every activity.

    Parameters
    ----------
    recordings : Recordings
        As from ``read_recordings``.
    test_fraction : float, default=0.25
        The share of the samples to hold out.
    """
    check_positive("test_fraction", test_fraction)
    check_number("test_fraction", test_fraction, below=1)
    return _with_late_parts(recordings, [[whole] for whole in recordings], test_fraction)


def split_by_time(windows: Windows) -> Folds:
    """Make one fold that tests on the parts that ``cut_by_time`` cut off.

    Parameters
    ----------
    windows : Windows
        From ``sliding_windows(cut_by_time(recordings), ...)``.
    """
    held_out = windows.held_out
    if held_out is None or held_out.all() or not held_out.any():
        advice = "" if in_command() else " Make the cut with cut_by_time, before sliding_windows."
        raise ValueError(
            "A split by time needs windows on both sides of a cut. Each part must be at least one "
            f"window long: record for longer, or take a shorter length.{advice}"
        )
    return Folds([(np.flatnonzero(~held_out), np.flatnonzero(held_out))], len(windows))


def _split_groups(kind: str, groups: np.ndarray, n_splits: int, test: ArrayLike | None) -> Folds:
    codes, distinct = pd.factorize(groups, sort=True, use_na_sentinel=False)
    if len(distinct) < 2:
        raise ValueError(
            f"A split by {kind} needs at least two {kind}s. With one, split by time. In "
            "Python, split_by_time does that."
        )
    if test is None:
        check_int("n_splits", n_splits, 2)
        return Folds(
            GroupKFold(min(n_splits, len(distinct))).split(codes, groups=codes), len(codes)
        )
    known, wanted = set(distinct.tolist()), set(np.atleast_1d(test).tolist())
    if not wanted or not wanted < known:
        raise ValueError(
            f"test must be some, but not all, of the {kind}s {distinct.tolist()}, got {test!r}."
        )
    held_out = np.isin(groups, list(wanted))
    return Folds([(np.flatnonzero(~held_out), np.flatnonzero(held_out))], len(codes))


def cut_around_events(
    recordings: Recordings, fraction: float, events: Iterable[Label]
) -> Recordings:
    """Cut as ``cut_by_time`` does, but a log at a time, and leave each event whole.

    The reader splits a log wherever packets were lost. The end of each scrap would be no test.
    """
    return _with_late_parts(recordings, _logs(recordings), fraction, list(map(str, events)))


def cut_into_blocks(
    recordings: Recordings, count: int, events: Iterable[Label]
) -> list[tuple[Recording, int]]:
    """Cut each label's time in each log into equal blocks. Return the parts, with their blocks."""
    shares, names = [block / count for block in range(1, count)], list(map(str, events))
    return [part for log in _logs(recordings) for part in _cut(log, shares, names)]


def _logs(recordings: Recordings) -> list[list[Recording]]:
    logs = groupby(recordings, lambda r: (r.path, r.subject, r.trial, r.labels is None))
    return [list(log) for _, log in logs]


def _with_late_parts(
    recordings: Recordings, logs: list[list[Recording]], fraction: float, events: Sequence[str] = ()
) -> Recordings:
    parts = [part for log in logs for part in _cut(log, [1 - fraction], events)]
    return replace(recordings, items=[replace(part, held_out=block > 0) for part, block in parts])


def _cut(
    log: list[Recording], shares: Sequence[float], events: Sequence[str]
) -> Iterator[tuple[Recording, int]]:
    """Cut at some shares of each label's time. Yield each part, and how many cuts precede it."""
    edges = np.cumsum([len(recording) for recording in log])
    codes = pd.Series(np.zeros(edges[-1], int))
    if log[0].labels is not None:
        labels = union_categoricals([recording.labels for recording in log])
        codes = pd.Series(labels.codes)
        if events:  # unlabelled time is then cut like a class
            is_event = codes.isin(np.flatnonzero(labels.categories.astype(str).isin(events)))
            codes = (codes.astype(int) + 1).mask(is_event, -1)
    by_label = codes.groupby(codes)
    before, sizes = by_label.cumcount(), by_label.transform("size")
    passed = sum(before >= (sizes * share).astype(int) for share in shares)
    # Unlabelled samples go with those before them.
    blocks = pd.Series(passed, dtype=float).where(codes >= 0).ffill().fillna(0).to_numpy(int)
    for recording, own in zip(log, np.split(blocks, edges[:-1]), strict=True):
        # The parts must remember where they were.
        timed = replace(recording, times=times_of(recording, np.arange(len(recording))))
        for start, stop in pairwise([0, *np.flatnonzero(np.diff(own)) + 1, len(recording)]):
            yield part_of(timed, slice(start, stop)), int(own[start])
