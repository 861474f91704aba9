"""What a test must hold out together: people, files or trials, and all that shares samples."""

import posixpath
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from .._panel import CHUNK_VALUES, Panel, PanelLike, Rows, as_panel
from ._recordings import DataWarning, Label, Recordings, RowIndex, extent_of, label_runs
from ._windows import Windows

# Two windows without positions overlap if they have this many equal samples in a row.
_RUN = 8
# One match makes two whole logs count as one, so there the run is longer, where the windows allow.
_LONG_RUN = 32
# With fewer values than this in a run, two people may have the same one by chance.
_FEWEST_VALUES = 16
# A copy shares many runs, so it is enough to look at one in so many.
_THINNING = 8
BY_TIME = -1
# A file cannot be tested whole if this share of it has labels that no other file teaches.
_OWN_SHARE = 0.25


def check_overlap(
    windows: Windows | np.ndarray | list[np.ndarray], train: RowIndex, test: RowIndex
) -> int:
    """Count the test windows that share samples with a training window, and warn if any do.

    Parameters
    ----------
    windows : Windows, or array of shape (windows, channels, time)
        Windows overlap if they have the same 8 samples in a row, as copies of a log do however
        they are shifted. Samples that hardly vary do not count. Those from ``sliding_windows``
        also overlap by their positions.
    train, test : array of int or bool
        The rows of each part.

    Returns
    -------
    int
        The number of such test windows.
    """
    rows = np.arange(len(windows))
    train, test = rows[train], rows[test]
    if isinstance(windows, Windows):
        shared = share_places(windows, train, test) | share_values(windows.X, train, test)
    else:
        shared = share_values(windows, train, test)
    if count := int(shared.sum()):
        warnings.warn(
            f"{count:,} of {len(test):,} test windows share samples with training windows, so "
            "scores will be too high. Use split_by_subject, split_by_trial or split_by_time.",
            DataWarning,
            stacklevel=2,
        )
    return count


def share_places(windows: Windows, known: Rows, rows: Rows) -> NDArray[np.bool_]:
    """Tell which of ``rows`` overlap one of ``known`` by their positions, if they have any."""
    if windows.recording is None or windows.first_sample is None:
        return np.zeros(len(rows), bool)
    length = as_panel(windows.X, ragged=True).values.shape[2]
    place = windows.recording * (windows.first_sample.max() + 2 * length) + windows.first_sample
    taken = np.sort(place[known])
    before = np.searchsorted(taken, place[rows] - length, "right")
    return before < np.searchsorted(taken, place[rows] + length)


def share_values(X: PanelLike, known: Rows, rows: Rows) -> NDArray[np.bool_]:
    """Tell which of ``rows`` have a run of the samples of one of ``known``, at any shift."""
    panel = as_panel(X, ragged=True)
    if not len(known) or not len(rows):
        return np.zeros(len(rows), bool)
    seen = np.sort(np.concatenate([_fingerprints(part)[0] for part in panel.chunks(known)], None))
    shared = []
    for part in panel.chunks(rows):
        prints, runs = _fingerprints(part)
        is_shared = seen.take(seen.searchsorted(prints), mode="clip") == prints
        is_shared[is_shared] = _vary(runs[is_shared])
        shared.append(is_shared.any(1))
    return np.concatenate(shared)


def with_places(windows: Windows) -> Windows:
    """Give positions to windows that have none, in whatever order, from the samples they share."""
    if windows.recording is not None and windows.first_sample is not None:
        return windows
    prints, rows, offsets = _varied_runs(as_panel(windows.X, ragged=True).chunks(), _RUN)
    # Of two windows that hold the same run, the earlier one holds it further from its start.
    order = np.lexsort((rows, -offsets, prints))
    links = _links(prints[order], rows[order], -np.diff(offsets[order]), len(windows))
    stretches = connected_components(links, directed=False)[1].astype(np.intp)
    places = np.zeros(len(windows), np.intp)
    # No link leads to the first window of a stretch.
    firsts = np.setdiff1d(np.arange(len(windows)), links.indices)
    if len(firsts):
        distances = dijkstra(links, indices=firsts, min_only=True)
        # A signal that repeats itself exactly goes round in a circle, which has no first window.
        places = np.where(np.isfinite(distances), distances, 0).astype(np.intp)
    return replace(windows, recording=stretches, first_sample=places)


def long_runs(data: Windows | Recordings) -> tuple[NDArray[np.uint64], Rows]:
    """Return numbers that stand for some long runs of samples, and each one's row in ``data``."""
    if isinstance(data, Windows):
        panel = as_panel(data.X, ragged=True)
        # However two copies are cut, some of their windows share half their length.
        run = min(max(panel.usual_length // 2, _RUN), _LONG_RUN)
        if panel.values.shape[1] * min(run, panel.usual_length) < _FEWEST_VALUES:
            return np.empty(0, np.uint64), np.empty(0, np.intp)
        return _varied_runs(panel.chunks(), run, _THINNING)[:2]
    pieces = [
        (row, Panel(item.values[np.newaxis, :, first : first + CHUNK_VALUES]))
        for row, item in enumerate(data)
        for first in range(0, len(item) - _LONG_RUN + 1, CHUNK_VALUES)
    ]
    prints, numbers, _ = _varied_runs((piece for _, piece in pieces), _LONG_RUN, _THINNING)
    return prints, np.array([row for row, _ in pieces], np.intp)[numbers]


def joined_by_copies(codes: Rows, prints: NDArray[np.uint64], rows: Rows) -> Rows:
    """Give one code to the groups of rows that share any of their ``long_runs``."""
    order = np.argsort(prints)
    links = _links(prints[order], codes[rows[order]], np.ones(len(order)), codes.max() + 1)
    return connected_components(links, directed=False)[1].astype(np.intp)[codes]


def _links(prints: NDArray[np.uint64], owners: Rows, lengths: np.ndarray, count: int) -> csr_array:
    """Make a graph that leads from each owner of a sorted fingerprint to its next owner."""
    links = np.flatnonzero((prints[:-1] == prints[1:]) & (owners[:-1] != owners[1:]))
    # A sparse array would add up the lengths of links that join the same pair.
    links = links[np.unique(owners[links] * count + owners[links + 1], return_index=True)[1]]
    ends = owners[links].astype(np.int32), owners[links + 1].astype(np.int32)
    return csr_array((lengths[links].astype(float), ends), shape=(count, count))


def _varied_runs(
    panels: Iterable[Panel], run: int, thinning: int = 1
) -> tuple[NDArray[np.uint64], Rows, Rows]:
    """Return the fingerprint, the window and the first sample of each run whose samples vary."""
    found, count = [(np.empty(0, np.uint64), np.empty(0, np.intp), np.empty(0, np.intp))], 0
    for panel in panels:
        prints, runs = _fingerprints(panel, run)
        # The choice goes by the samples, so that every copy keeps the same runs.
        is_kept = prints <= np.iinfo(np.uint64).max // thinning
        is_kept[is_kept] = _vary(runs[is_kept])
        rows, offsets = np.nonzero(is_kept)
        found.append((prints[is_kept], count + rows, offsets))
        count += len(panel)
    all_prints, all_rows, all_offsets = map(np.concatenate, zip(*found, strict=True))
    return all_prints, all_rows, all_offsets


def _vary(runs: NDArray[np.uint64]) -> NDArray[np.bool_]:
    # A resting sensor flickers between a few values, which can repeat by chance.
    distinct = 1 + (np.diff(np.sort(runs)) != 0).sum(1)
    return distinct >= min(_RUN, runs.shape[1])


def _fingerprints(panel: Panel, run: int = _RUN) -> tuple[NDArray[np.uint64], NDArray[np.uint64]]:
    """Return a number for each run of samples, and for each sample in it."""
    _, channels, length = panel.values.shape
    mixer = np.random.default_rng(0).integers(2**63, size=channels + run, dtype=np.uint64) * 2 + 1
    bits = panel.values.astype(np.float32).view(np.uint32).astype(np.uint64)
    samples = np.einsum("wct,c->wt", bits, mixer[run:])
    samples ^= samples >> np.uint64(29)
    runs = sliding_window_view(samples, min(run, length), axis=1)
    return runs @ mixer[: runs.shape[2]], runs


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
        spans += own
        # Where only events are labelled, a monitor learns the unlabelled time too.
        unlabelled = len(item) - sum(amount for _, _, amount in own)
        if unlabelled:
            spans.append((row, "", unlabelled))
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
