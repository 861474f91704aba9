"""Handing windows to any estimator, be it ours, sktime's or scikit-learn's."""

import warnings
from dataclasses import asdict
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import softmax
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin, clone, is_regressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils import get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import has_fit_parameter
from sktime.classification.base import BaseClassifier
from sktime.classification.compose import ClassifierPipeline
from sktime.regression.base import BaseRegressor

from .._compat import SklearnCompatible
from .._model import (
    Envelope,
    InputCheck,
    Origin,
    WindowsLike,
    at_period,
    panel_of,
    refuse_recordings,
)
from .._panel import PanelLike, as_panel
from .._stored import PlainState, Storable
from ..data import SensorFeatures, Windows, count_subjects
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
        self.length_ = panel.usual_length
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


class _PeerPipeline(SklearnCompatible, Pipeline):
    """scikit-learn's pipeline, which also takes ``Windows`` and is an sktime estimator.

    Fitted on ``Windows``, it holds later input to their channels, units and rate, as ours do.
    """

    _tags: ClassVar[dict[str, object]] = {
        "capability:multivariate": True,
        "capability:unequal_length": True,
        "capability:missing_values": True,
    }
    check_input = True
    training_: dict[str, Any] | None = None  # what is known of the training windows

    def fit(self, X: WindowsLike, y: ArrayLike | None = None, **params: Any) -> Self:
        """Fit all steps. ``Windows`` bring their labels and their rate."""
        refuse_recordings(X)
        self.training_ = None
        if isinstance(X, Windows):
            self._learn_of(X)
            X, y = X.X, X.y if y is None else y
        if isinstance(y, pd.DataFrame) and y.shape[1] == 1 and not is_regressor(self):
            y = y.iloc[:, 0]  # as sktime's harness hands it over
        return super().fit(X, y, **params)

    def predict(self, X: WindowsLike, **params: Any) -> np.ndarray:
        """Return each window's label or value."""
        return super().predict(self._checked(X), **params)

    def score(self, X: WindowsLike, y: ArrayLike | None = None, **params: Any) -> float:
        """Return the last step's score. ``Windows`` bring their labels."""
        y = X.y if y is None and isinstance(X, Windows) else y
        return super().score(self._checked(X), y, **params)

    def clone(self) -> Self:
        """Return an unfitted copy."""
        return clone(self)

    def reset(self) -> Self:
        """Forget the fit."""
        self.steps: list[tuple[str, Estimator]] = clone(self).steps
        self.training_ = None
        return self

    @property
    def _is_fitted(self) -> bool:  # type: ignore[override]
        return bool(Pipeline.__sklearn_is_fitted__(self))

    def __getitem__(self, index: int | str | slice) -> Estimator:
        # Some of the steps are no classifier, and no regressor.
        return Pipeline(self.steps)[index]

    def _learn_of(self, windows: Windows) -> None:
        panel = panel_of(windows)
        self.training_ = {
            "range": asdict(Envelope.learn(panel, np.arange(len(panel)))),
            "names": panel.names,
            "units": Origin.of(windows, panel.names, panel.names).units,
            "dt": windows.dt,
        }
        if isinstance(self[0], SensorFeatures) and windows.dt is not None:
            self[0].set_params(dt=windows.dt)

    def _checked(self, X: WindowsLike) -> PanelLike:
        """Return windows in a form that the steps take."""
        refuse_recordings(X)
        if self.training_ is None:
            return X.X if isinstance(X, Windows) else X
        envelope, names = Envelope(**self.training_["range"]), self.training_["names"]
        panel = panel_of(X)
        origin = Origin.of(X, panel.names, names)
        check = InputCheck(envelope, names, self.training_["units"], self.check_input)
        panel = check.windows(panel.matched(names, len(envelope.low)), origin)
        panel = at_period(panel, self.training_["dt"])
        return panel.values if panel.lengths is None else panel.unpadded()


class PeerClassifier(_PeerPipeline, BaseClassifier):
    """A classic classifier of windows, as ``ready_model`` makes one."""

    def predict_proba(self, X: WindowsLike) -> NDArray[np.float64]:
        """Return each class's probability, or what comes nearest to it."""
        return probabilities_of(Pipeline(self.steps), self._checked(X))

    @available_if(lambda self: hasattr(self[-1], "decision_function"))
    def decision_function(self, X: WindowsLike) -> NDArray[np.float64]:
        """Return the last step's score for each class."""
        return super().decision_function(self._checked(X))


class PeerRegressor(_PeerPipeline, BaseRegressor):
    """A classic regressor of windows, as ``ready_model`` makes one."""


def probabilities_of(classifier: Estimator, windows: PanelLike) -> NDArray[np.float64]:
    """Return any classifier's probabilities, or what comes nearest to them."""
    if hasattr(classifier, "predict_proba"):
        return np.asarray(classifier.predict_proba(windows), np.float64)
    if not hasattr(classifier, "decision_function"):
        return (classifier.predict(windows)[:, None] == classifier.classes_).astype(np.float64)
    scores = np.asarray(classifier.decision_function(windows), np.float64)
    # Such scores are about -1 and 1 for clear cases.
    return softmax(2 * (np.column_stack([-scores, scores]) if scores.ndim == 1 else scores), axis=1)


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
    is_sktimes = isinstance(model, BaseClassifier | BaseRegressor)
    if is_sktimes and not isinstance(model, Pipeline) and isinstance(part.X, list):
        return [pd.DataFrame(window.T) for window in part.X]
    return part.X


def is_regression_model(model: object) -> bool:
    """Tell whether something is a regressor, of scikit-learn's or of sktime's."""
    has_tags = hasattr(model, "__sklearn_tags__") and not isinstance(model, type)
    return isinstance(model, BaseRegressor) or (has_tags and is_regressor(model))
