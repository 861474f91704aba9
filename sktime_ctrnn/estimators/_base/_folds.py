"""Cross-validated predictions, for sktime's ``fit_predict``."""

from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator, KFold

from ..._model import WindowsLike
from ..._panel import Panel
from ...data import Folds, Windows, window_folds

if TYPE_CHECKING:
    from ._classifier import NetworkClassifier


def out_of_fold(
    clf: "NetworkClassifier",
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
