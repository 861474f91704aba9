"""What a test must hold out whole: people, else files, else trials. The rest is cut by time."""

import posixpath
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._panel import Rows
from ._overlap import joined_by_copies, long_runs
from ._recordings import Label, Recordings, extent_of, label_runs
from ._windows import Windows

BY_TIME = -1
# A file cannot be tested whole if this share of it has labels that no other file teaches.
_OWN_SHARE = 0.25


@dataclass(frozen=True)
class Grouping:
    """The windows, or the recordings, that must stay on the same side of a split."""

    kind: str  # "subject", "folder", "file", "trial", "recording", or with no groups "time"
    codes: Rows  # each row's group, counted from 0, or BY_TIME
    names: np.ndarray  # each row's subject, file and so on
    amounts: pd.DataFrame  # how much of each label, in the columns, each group has

    @property
    def count(self) -> int:
        """The number of groups."""
        return int(self.codes.max()) + 1

    @property
    def by_time(self) -> NDArray[np.bool_]:
        """Which rows are in no group, and have to be cut by time."""
        return self.codes == BY_TIME


def count_subjects(data: Recordings | Windows) -> int:
    """Count the people in the data."""
    return len(set(data.groups) if isinstance(data, Windows) else {r.subject for r in data})


def classes_of(windows: Windows) -> np.ndarray:
    """Return each window's label. Windows with a target's values are all of one class."""
    has_labels = windows.y is not None and not windows.aggregate
    return np.ravel(windows.y) if has_labels else np.zeros(len(windows), int)


def grouping_of(data: Windows | Recordings, events: Iterable[Label] = ()) -> Grouping:
    """Find the widest groups that leave something to learn from when one is held out.

    Nothing says that two files without a subject are of the same person, so whole files come
    next after people. Groups that hold copies of the same samples count as one.
    """
    labels, runs = _label_table(data), long_runs(data)
    for kind, keys, names in _candidates(data, labels):
        codes = pd.factorize(keys, sort=True, use_na_sentinel=False)[0]
        codes = joined_by_copies(codes, *runs)
        amounts = _amounts(labels, codes)
        is_whole = np.ones(len(amounts), bool)
        if kind != "subject":
            is_whole = _can_be_spared(amounts, list(map(str, events)))
        # Folders may stand for classes, and then their files are the better groups.
        if is_whole.sum() > 1 and (kind != "folder" or is_whole.all()):
            numbers = np.where(is_whole, np.cumsum(is_whole) - 1, BY_TIME)
            return Grouping(kind, numbers[codes], names, amounts[is_whole].reset_index(drop=True))
    return without_groups(len(data))


def without_groups(rows: int) -> Grouping:
    """Return the grouping in which every row is cut by time."""
    return Grouping("time", np.full(rows, BY_TIME), np.zeros(rows), pd.DataFrame())


def _label_table(data: Windows | Recordings) -> pd.DataFrame:
    """List each row's labels as text, with how much of each it has."""
    if isinstance(data, Windows):
        texts = [str(label) for label in classes_of(data)]
        return pd.DataFrame({"row": np.arange(len(data)), "label": texts, "amount": 1})
    spans = []
    for row, item in enumerate(data):
        own = [(row, str(label), stop - first) for first, stop, label in label_runs(item)]
        # Where only events are labelled, a monitor learns the unlabelled time too.
        unlabelled = len(item) - sum(amount for _, _, amount in own)
        spans += [*own, (row, "", unlabelled)] if unlabelled else own
    return pd.DataFrame(spans, columns=["row", "label", "amount"])


def _amounts(labels: pd.DataFrame, codes: Rows) -> pd.DataFrame:
    sums = labels.groupby([codes[labels["row"]], "label"])["amount"].sum()
    return sums.unstack(fill_value=0).reindex(range(codes.max() + 1), fill_value=0)


def _can_be_spared(amounts: pd.DataFrame, events: list[str]) -> NDArray[np.bool_]:
    """Tell which groups training can do without. One file for each class gives none."""
    own = amounts.loc[:, (amounts > 0).sum() == 1]
    has_own_event = (own.loc[:, own.columns.isin(events)] > 0).any(axis=1)
    return ((own.sum(axis=1) < _OWN_SHARE * amounts.sum(axis=1)) & ~has_own_event).to_numpy()


def _candidates(
    data: Windows | Recordings, labels: pd.DataFrame
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield each way to group the rows, widest first: its kind, and each row's key and name."""
    yield "subject", data.groups, data.groups
    if isinstance(data, Windows):
        paths, trials = data.path, data.trial
    else:
        paths = np.array([item.path for item in data], object)
        trials = np.array([str(item.trial) for item in data])
    if paths is not None:
        folders = np.array([posixpath.dirname(path) or "." for path in paths], object)
        yield "folder", folders, folders
        yield "file", _without_labels(paths, labels), paths
        yield "file", paths, paths
    if trials is not None:
        yield "trial", trials, trials
    if (restarts := _restarts(data)) is not None:
        yield "recording", restarts, restarts + 1


def _without_labels(paths: np.ndarray, labels: pd.DataFrame) -> np.ndarray:
    """Take a file's label out of its path, so that ann_walk.csv and ann_sit.csv stay together."""
    keys = {path: path for path in paths}
    for path, own in labels.groupby(paths[labels["row"]])["label"].unique().items():
        for label in sorted(own, key=len, reverse=True):
            # A number in a name may as well be a person's.
            if words := re.findall(r"[^\W\d_]+", label):
                spelling = r"[\W_]*".join(words)
                keys[path] = re.sub(rf"(?<![a-z]){spelling}(?![a-z])", "", keys[path], flags=re.I)
    return np.array([keys[path] for path in paths], object)


def _restarts(data: Windows | Recordings) -> Rows | None:
    """Count how often the clock has started again before each row. A mere gap does not count."""
    if isinstance(data, Recordings):
        rows = np.arange(len(data))
        starts = np.array([extent_of(item)[0] for item in data])
        lasts = np.array([extent_of(item, max(len(item) - 1, 0))[0] for item in data])
    elif data.recording is None or data.start is None:
        return None
    else:
        rows = np.unique(data.recording, return_inverse=True)[1]
        by_recording = pd.Series(data.start).groupby(rows)
        starts, lasts = by_recording.min().to_numpy(), by_recording.max().to_numpy()
    return np.cumsum(np.append(False, starts[1:] <= lasts[:-1]))[rows]
