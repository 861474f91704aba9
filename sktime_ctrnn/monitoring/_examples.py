"""Training windows, from which short events, rare classes and bad sensors are learnt."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from sklearn.base import clone

from .._checks import option
from .._model import panel_of
from .._panel import Panel, named_sensors
from ..data import DataWarning, Label, Recording, Windows, label_runs
from ..estimators import NetworkClassifier, fit_on_windows, probabilities_of
from ..training import Augmentation, Augmenter, InputStage, automatic_augmentation, by_device
from ._fitted import Classifier

# A window shows an event if it holds this share of it, or is this full of it.
_EVENT_SHARE = 0.8
_MIN_PURITY = 0.7
_MOST_WINDOWS = 40_000
# A rare class is cut more densely, until it has this share of the commonest one's windows.
_RARE_SHARE = 0.25
_HARD_SHARE, _HARD_REPEATS = 0.05, 4
# Degrees about each axis, at which all orientations are about as likely.
_ANY_ROTATION = 180.0


def labels_of(recordings: Sequence[Recording]) -> list[Label]:
    """Return the labels that occur."""
    return list(dict.fromkeys(label for item in recordings for _, _, label in label_runs(item)))


def background_label(events: Sequence[Label]) -> Label | None:
    """Return the label of the time between events, where only they are labelled."""
    if not events:
        return None
    return "other" if isinstance(events[0], str) else -1


def training_windows(
    recordings: Sequence[Recording],
    events: Sequence[Label],
    length: int,
    background: Label | None = None,
) -> Windows:
    """Cut labelled windows. Unlabelled time gets the label ``background``, if that is given."""
    labels = labels_of(recordings)
    if background is not None and background not in labels:
        labels.append(background)
    stride = max(length // 32, 1)
    found = [_candidates(item, labels, events, length, stride, background) for item in recordings]
    codes = np.concatenate(found)
    numbers = np.repeat(np.arange(len(found)), list(map(len, found)))
    firsts = stride * np.concatenate([np.arange(len(part)) for part in found])
    counts = np.bincount(codes + 1, minlength=len(labels) + 1)[1:]
    if not counts.any():
        raise ValueError(
            f"The recordings give no labelled window of {length} samples. Give them labels, or "
            "take a shorter length."
        )
    if lost := [label for label, count in zip(labels, counts, strict=True) if not count]:
        warnings.warn(
            f"No window shows {lost}, which the monitor therefore cannot learn. Name short "
            f"classes in {option('events')}, or take a shorter length.",
            DataWarning,
            stacklevel=5,
        )
    usual = counts * stride / max(length / 4, stride)
    wanted = np.minimum(np.maximum(usual, max(_RARE_SHARE * usual.max(), 100)), counts)
    wanted = np.ceil(wanted * min(_MOST_WINDOWS / wanted.sum(), 1)).astype(int)
    chosen = []
    for code, count in enumerate(wanted):
        evenly_spaced = np.arange(count) * counts[code] // max(count, 1)
        chosen.append(np.flatnonzero(codes == code)[evenly_spaced])
    rows = np.sort(np.concatenate(chosen))
    X = np.empty((len(rows), len(recordings[0].values), length), np.float32)
    for own in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(numbers[rows])) + 1):
        views = sliding_window_view(recordings[numbers[rows[own[0]]]].values, length, axis=1)
        X[own] = views.swapaxes(0, 1)[firsts[rows[own]]]
    subjects = np.array([item.subject for item in recordings])
    paths = np.array([item.path for item in recordings], object)
    return Windows(
        X,
        np.array(labels)[codes[rows]],
        subjects[numbers[rows]],
        recording=numbers[rows],
        first_sample=firsts[rows],
        path=paths[numbers[rows]],
    )


def with_hard_examples(
    windows: Windows, classifier: Classifier, events: Sequence[Label]
) -> Windows:
    """Repeat the windows without an event that a first, quick fit finds most like one.

    False alarms come from a few rare movements, such as getting up from the floor.
    """
    preliminary, rows = clone(classifier), np.arange(len(windows))
    if isinstance(preliminary, NetworkClassifier):
        preliminary.set_params(
            num_epochs=min(preliminary.num_epochs or 5, 5), verbose=False, callbacks=None
        )
    else:
        # Another library's model may know its training windows by heart, so it sees only half.
        rows = np.union1d(rows[::2], np.unique(windows.y, return_index=True)[1])
    with warnings.catch_warnings(action="ignore"):
        fit_on_windows(preliminary, windows[rows])
        proba = probabilities_of(preliminary, windows.X)
    quiet = np.flatnonzero(~np.isin(windows.y, events))
    likeness = proba[quiet][:, np.isin(preliminary.classes_, events)].sum(1)
    hard = quiet[np.argsort(-likeness, kind="stable")[: round(_HARD_SHARE * len(quiet))]]
    return windows[np.append(np.arange(len(windows)), np.repeat(hard, _HARD_REPEATS))]


def _candidates(
    item: Recording,
    labels: list[Label],
    events: Sequence[Label],
    length: int,
    stride: int,
    background: Label | None,
) -> NDArray[np.intp]:
    """Return the class of the window at every ``stride`` samples, or -1 if it has none."""
    firsts = np.arange(0, len(item) - length + 1, stride)
    best, filled = np.full(len(firsts), -1), np.zeros(len(firsts))
    touches_event = np.zeros(len(firsts), bool)
    lasting = np.full(len(item), -1 if background is None else labels.index(background))
    shown, shown_share = best.copy(), filled.copy()
    for first, stop, label in label_runs(item):
        lasting[first:stop] = -1 if label in events else labels.index(label)
        if label in events:
            near = np.arange(*np.searchsorted(firsts, [first - length + 1, stop]))
            inside = np.minimum(firsts[near] + length, stop) - np.maximum(firsts[near], first)
            share = inside / min(stop - first, length)
            touches_event[near] = True
            wins = (share >= _EVENT_SHARE) & (share > shown_share[near])
            shown[near[wins]], shown_share[near[wins]] = labels.index(label), share[wins]
    for code in np.unique(lasting[lasting >= 0]):
        total = np.append(0, np.cumsum(lasting == code))
        inside = total[firsts + length] - total[firsts]
        best, filled = np.where(inside > filled, code, best), np.maximum(inside, filled)
    # A window with a part of an event is neither that event nor free of it.
    best[touches_event | (filled < _MIN_PURITY * length)] = -1
    return np.where(shown >= 0, shown, best)


def hardened(
    classifier: Classifier, windows: Windows, any_orientation: bool, sensor_dropout: float
) -> Windows:
    """Return the windows to fit on. A network is also set to change them anew in each epoch."""
    if not any_orientation and not sensor_dropout:
        return windows
    panel = panel_of(windows)
    stage = InputStage.learn(panel, np.arange(len(panel)), None)
    is_ours = isinstance(classifier, NetworkClassifier)
    own = classifier.augment if is_ours else None
    names = panel.names or ()
    sensors = getattr(own, "sensors", None) or by_device(names, named_sensors(names))
    if any_orientation and sensors is None:
        raise ValueError(
            "any_orientation needs 3-axis sensors, and found none among the channels "
            f"{list(names)}. Name them as ax, ay, az, or give the estimator an Augmentation "
            "with sensors=."
        )
    turns: dict[str, Any] = {"rotation": _ANY_ROTATION} if any_orientation else {}
    if is_ours:
        if isinstance(own, str):
            usual = automatic_augmentation(names, stage)
        else:
            usual = Augmentation() if own is None else own
        classifier.set_params(
            augment=replace(usual, sensors=sensors, sensor_dropout=sensor_dropout, **turns)
        )
    # The windows themselves are turned too, so that the scaling and the checks expect that.
    once = Augmentation(sensors=sensors, sensor_dropout=0 if is_ours else sensor_dropout, **turns)
    return replace(windows, X=_changed(panel, Augmenter(once, panel, stage)))


def _changed(panel: Panel, augmenter: Augmenter) -> np.ndarray:
    rng = np.random.default_rng(0)
    return np.concatenate([augmenter(chunk, rng).values for chunk in panel.chunks()])
