"""Cross-validated predictions, for sktime's ``fit_predict``."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import KFold

from .._panel import Panel


def out_of_fold(clf: Any, panel: Panel, y: Any, cv: Any, method: str) -> Any:
    """Predict each test fold with a clone fitted on its training part. Untested rows get -1."""
    if isinstance(cv, Integral):
        is_generator = isinstance(clf.random_state, np.random.Generator)
        seed = int(clf.random_state.integers(2**31)) if is_generator else clf.random_state
        cv = KFold(int(cv), shuffle=True, random_state=seed)
    labels = np.ravel(y)
    classes, rows = np.unique(labels), np.arange(len(panel))
    shares, tested = np.full((len(panel), len(classes)), -1.0), np.zeros(len(panel), bool)
    for train, test in cv.split(rows, labels):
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
