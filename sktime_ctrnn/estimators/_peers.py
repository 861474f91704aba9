"""Handing windows to any estimator, be it ours, sktime's or scikit-learn's."""

import warnings
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin, is_regressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter
from sktime.classification.base import BaseClassifier
from sktime.classification.compose import ClassifierPipeline
from sktime.regression.base import BaseRegressor

from .._model import WindowsLike
from .._panel import PanelLike, as_panel
from .._stored import PlainState, Storable
from ..data import Windows, count_subjects
from ..training import InputStage
from ._base import NetworkEstimator

Estimator: TypeAlias = BaseEstimator | BaseClassifier | BaseRegressor  # scikit-learn's, or sktime's


class EvenWindows(Storable, TransformerMixin, BaseEstimator):
    """Give peers what the networks do for themselves: filled gaps, scaled channels, one length."""

    def __init__(self, flatten: bool = True) -> None:
        self.flatten = flatten

    def fit(self, X: PanelLike, y: object = None) -> Self:
        """Learn each channel's scaling, and the usual length."""
        panel = as_panel(X)
        self.stage_ = InputStage.learn(panel, np.arange(len(panel)), None)
        self.length_ = int(np.median(panel.mask().sum(1)))
        return self

    def transform(self, X: PanelLike) -> NDArray[np.float32]:
        """Scale the windows, and stretch those of another length."""
        panel = as_panel(X).matched(None, len(self.stage_.mean))
        x = self.stage_.scaled(self.stage_.filled(panel.values))
        if panel.lengths is not None or x.shape[2] != self.length_:
            x = np.array(
                [
                    [
                        np.interp(np.linspace(0, n - 1, self.length_), np.arange(n), c[:n])
                        for c in window
                    ]
                    for window, n in zip(x, panel.mask().sum(1), strict=True)
                ],
                np.float32,
            )
        return x.reshape(len(x), -1) if self.flatten else x

    def _stored_state(self) -> PlainState:
        state = super()._stored_state()
        if "stage_" in state:
            state["stage_"] = {"mean": self.stage_.mean, "scale": self.stage_.scale}
        return state

    def _take_stored_state(self, state: PlainState) -> None:
        super()._take_stored_state(state)
        if "stage_" in state:
            self.stage_ = InputStage(**state["stage_"])


def for_windows(model: Estimator) -> Estimator:
    """Put a flattening step before a scikit-learn classifier that wants a table."""
    if isinstance(model, BaseClassifier | BaseRegressor):
        return model
    if not all(hasattr(model, name) for name in ("fit", "predict", "get_params")) or isinstance(
        model, type
    ):
        advice = " ready_model makes one from a name." if isinstance(model, str) else ""
        raise TypeError(f"Expected an sktime or scikit-learn classifier, got {model!r}.{advice}")
    return model if _takes_windows(model) else make_pipeline(EvenWindows(), model)


def _takes_windows(model: Estimator) -> bool:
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


def fit_on_windows(model: Estimator, train: Windows) -> Estimator:
    """Fit a classifier that takes windows. A network or a search in it gets the subjects too."""
    options = _groups_option(model, train.groups) if count_subjects(train) > 1 else {}
    if not options:
        return model.fit(input_for(model, train), train.y)
    # Routing would bar "step__groups".
    with config_context(enable_metadata_routing=False), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The groups parameter is ignored")
        return model.fit(input_for(model, train), train.y, **options)


def _groups_option(model: Estimator, groups: ArrayLike | None) -> dict[str, ArrayLike | None]:
    """Return the argument of ``fit`` that takes the subjects to a network or a search."""
    if isinstance(model, Pipeline):
        step, last = model.steps[-1]
        return {f"{step}__{name}": value for name, value in _groups_option(last, groups).items()}
    if hasattr(model, "refit") and hasattr(model, "cv") and has_fit_parameter(model, "params"):
        return {"groups": groups}  # one of scikit-learn's searches, which hands them to its cv
    is_ours = isinstance(final_step(model), NetworkEstimator)
    return {"groups": groups} if is_ours and has_fit_parameter(model, "groups") else {}


def final_step(model: Estimator) -> Estimator:
    """Return the classifier at the end of any pipelines."""
    if isinstance(model, Pipeline):
        return final_step(model[-1])
    return final_step(model.classifier_) if isinstance(model, ClassifierPipeline) else model


def input_for(model: Estimator, part: Windows) -> WindowsLike:
    """Return windows in the form that a classifier takes."""
    if isinstance(model, NetworkEstimator):
        return part
    if isinstance(model, BaseClassifier | BaseRegressor) and isinstance(part.X, list):
        return [pd.DataFrame(window.T) for window in part.X]
    return part.X


def is_regression_model(model: object) -> bool:
    """Tell whether something is a regressor, of scikit-learn's or of sktime's."""
    has_tags = hasattr(model, "__sklearn_tags__") and not isinstance(model, type)
    return isinstance(model, BaseRegressor) or (has_tags and is_regressor(model))
