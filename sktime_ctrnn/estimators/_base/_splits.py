"""The splits that an estimator makes itself: for validation, and for sktime's ``fit_predict``."""

from dataclasses import replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator, KFold
from sktime.classification.base import BaseClassifier

from ..._model import WindowsLike
from ..._panel import Panel, Rows
from ..._tasks import Task, check_one_per_window
from ...data import Folds, Windows, hold_out_windows, window_folds


def _described_windows(
    X: object, panel: Panel, labels: np.ndarray | None, groups: ArrayLike | None, rows: Rows
) -> Windows:
    """Return some rows of any ``X`` as windows, with all that it says of where they came from."""
    numbers = np.arange(len(panel))
    windows = X if isinstance(X, Windows) else Windows(numbers)
    subjects = windows.groups if groups is None else np.asarray(groups)
    windows = replace(windows, X=numbers, y=labels, groups=subjects, aggregate=None)[rows]
    return replace(windows, X=panel if len(rows) == len(panel) else panel.take(rows, padded=False))


def split_validation(
    X: object,
    panel: Panel,
    task: Task,
    targets: np.ndarray,
    groups: ArrayLike | None,
    rows: Rows,
    fraction: float,
    rng: np.random.Generator,
) -> tuple[Rows, Rows | None]:
    """Hold out a share of ``rows``: whole subjects, else whole files, else time."""
    if groups is not None:
        check_one_per_window("groups", np.asarray(groups), len(panel))
    if not fraction:
        return rows, None
    labels = np.array(task.titles)[targets] if task.needs_every_stratum else None
    split = hold_out_windows(_described_windows(X, panel, labels, groups, rows), fraction, rng)
    train, valid = rows[split.train], rows[split.test]
    if not len(valid):
        raise ValueError(
            "There is no window to spare that shares no samples with the rest. Set "
            "validation_fraction=0."
        )
    if labels is not None and not np.isin(labels[valid], labels[train]).all():
        raise ValueError(
            "Holding out whole groups leaves a class with no training windows. Record it from "
            "more subjects, or set validation_fraction=0."
        )
    return train, valid


def out_of_fold(
    clf: BaseClassifier,
    X: WindowsLike,
    panel: Panel,
    y: ArrayLike,
    cv: BaseCrossValidator | int,
    method: str,
) -> np.ndarray:
    """Predict each test fold with a clone fitted on its training part. Untested rows get -1."""
    splitter: BaseCrossValidator = cv
    if isinstance(cv, Integral) and isinstance(X, Windows):
        folds, _ = window_folds(replace(X, y=y, aggregate=None), int(cv), test_all=True)
        splitter = Folds(folds, len(X))
    elif isinstance(cv, Integral):  # as sktime defines it
        seed = clf.random_state
        seed = int(seed.integers(2**31)) if isinstance(seed, np.random.Generator) else seed
        splitter = KFold(int(cv), shuffle=True, random_state=seed)
    labels = np.ravel(y)
    classes, rows = np.unique(labels), np.arange(len(panel))
    shares, tested = np.full((len(panel), len(classes)), -1.0), np.zeros(len(panel), bool)
    for train, test in splitter.split(rows, labels):
        fitted = clf.clone().fit(panel.take(train), labels[train])
        # A fold may lack a label.
        shares[test], tested[test] = 0, True
        columns = np.searchsorted(classes, fitted.classes_)
        shares[np.ix_(test, columns)] = fitted.predict_proba(panel.take(test))
    if method == "predict_proba":
        return shares
    predicted = classes[shares.argmax(1)]
    if not tested.all():
        predicted = predicted.astype(predicted.dtype if predicted.dtype.kind in "if" else object)
        predicted[~tested] = -1
    return predicted
