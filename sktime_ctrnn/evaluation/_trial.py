"""One fit and its test."""

import io
import pickle
import time
from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import clone
from sklearn.metrics import accuracy_score, f1_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter
from sktime.classification.base import BaseClassifier
from sktime.classification.compose import ClassifierPipeline

from .._panel import Rows
from ..data import Windows, count_subjects
from ..estimators import ContinuousTimeClassifier, NetworkClassifier
from ._baselines import EvenWindows


def for_windows(model: Any) -> Any:
    """Put a flattening step before a scikit-learn classifier that wants a table."""
    if isinstance(model, BaseClassifier):
        return model
    if not all(hasattr(model, name) for name in ("fit", "predict", "get_params")) or isinstance(
        model, type
    ):
        raise TypeError(f"Expected an sktime or scikit-learn classifier, or a name, got {model!r}.")
    return model if _takes_windows(model) else make_pipeline(EvenWindows(), model)


def _takes_windows(model: Any) -> bool:
    if isinstance(model, Pipeline):
        return _takes_windows(model[0])
    if (
        not hasattr(model, "__sklearn_tags__")
        or isinstance(model, EvenWindows)
        or hasattr(model, "func")
    ):
        return True  # an sktime transformer, or the user's own function
    inner = [model.estimator] if getattr(model, "estimator", None) is not None else []
    inner += [member for _, member in getattr(model, "estimators", [])]
    return get_tags(model).input_tags.three_d_array or any(map(_takes_windows, inner))


def fit_and_test(
    model: Any, windows: Windows, train: Rows, test: Rows, dopri5: bool
) -> dict[str, Any]:
    """Return one fit's scores and facts as JSON values, or its ``error``."""
    if len(np.unique(windows.y[train])) < 2:
        return {"error": "The fold's training part has only one label."}
    try:
        model = clone(model)
        record = _fit(model, windows[train])
        return record | _test(model, windows[test], np.unique(windows.y), dopri5)
    except Exception as error:  # one model's failure must not cost the others' results
        return {"error": f"{type(error).__name__}: {error}"}


def _fit(model: Any, train: Windows) -> dict[str, Any]:
    options = _groups_option(model, train.groups) if count_subjects(train) > 1 else {}
    started = time.perf_counter()
    if options:
        with config_context(enable_metadata_routing=False):  # which bars "step__groups"
            model.fit(_input(model, train), train.y, **options)
    else:
        model.fit(_input(model, train), train.y)
    seconds = time.perf_counter() - started

    final = _final(model)
    record = {
        "fit_seconds": seconds,
        "bytes": _stored_size(model),
        "parameters": getattr(final, "n_parameters_", None),
    }
    if isinstance(final, NetworkClassifier):
        record["history"] = list(final.history_)
    if isinstance(final, ContinuousTimeClassifier):
        record["tau"] = final.tau_.tolist()
    return record


def _test(model: Any, test: Windows, classes: Any, dopri5: bool) -> dict[str, Any]:
    started = time.perf_counter()
    labels = np.ravel(model.predict(_input(model, test)))
    seconds = time.perf_counter() - started

    codes = pd.Index(classes).get_indexer
    true, predicted = codes(test.y), codes(labels)
    if (predicted < 0).any():
        raise ValueError(
            f"It predicted {labels[predicted.argmin()]!r}, which is not one of the labels."
        )
    record = {"predict_seconds": seconds, "predicted": predicted.tolist()}
    record |= _scores(true, predicted)
    if dopri5 and isinstance(model, ContinuousTimeClassifier):
        exact = codes(model.with_simulation(solver="dopri5").predict(test))
        record |= {f"{name}_dopri5": score for name, score in _scores(true, exact).items()}
    return record


def _scores(true: Rows, predicted: Rows) -> dict[str, float]:
    return {
        "accuracy": float(accuracy_score(true, predicted)),
        "macro_f1": float(f1_score(true, predicted, average="macro")),
    }


def _groups_option(model: Any, groups: Any) -> dict[str, Any]:
    """Return the argument of ``fit`` that takes the subjects to a network, at any depth."""
    if isinstance(model, Pipeline):
        step, last = model.steps[-1]
        return {f"{step}__{name}": value for name, value in _groups_option(last, groups).items()}
    is_ours = isinstance(_final(model), NetworkClassifier)
    return {"groups": groups} if is_ours and has_fit_parameter(model, "groups") else {}


def _final(model: Any) -> Any:
    """Return the classifier at the end of any pipelines."""
    if isinstance(model, Pipeline):
        return _final(model[-1])
    return _final(model.classifier_) if isinstance(model, ClassifierPipeline) else model


def _input(model: Any, part: Windows) -> Any:
    if isinstance(model, NetworkClassifier):
        return part
    if isinstance(model, BaseClassifier) and isinstance(part.X, list):
        return [pd.DataFrame(window.T) for window in part.X]
    return part.X


class _Counter(io.RawIOBase):
    size = 0

    def write(self, data: Any) -> int:
        self.size += memoryview(data).nbytes
        return memoryview(data).nbytes


def _stored_size(model: Any) -> int | None:
    counter = _Counter()
    try:
        pickle.dump(model, counter)
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return counter.size
