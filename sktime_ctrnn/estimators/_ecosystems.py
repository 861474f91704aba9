"""Estimators and pipelines that are at home in both sktime and scikit-learn."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import ClassifierTags, RegressorTags, Tags
from sktime.classification.base import BaseClassifier
from sktime.classification.compose import ClassifierPipeline
from sktime.regression.base import BaseRegressor
from sktime.regression.compose import RegressorPipeline

from .._compat import SklearnCompatible
from .._model import WindowsLike, refuse_recordings
from .._tasks import checked_values
from ..data import Windows, spelt_as_classes


class DualClassifier(SklearnCompatible, BaseClassifier, BaseEstimator):
    """An sktime classifier with scikit-learn's tags and ``score``."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.estimator_type = "classifier"
        tags.classifier_tags = ClassifierTags()
        tags.target_tags.required = True
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = self.get_tag("capability:missing_values")
        return tags

    def score(
        self, X: WindowsLike, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the accuracy.

        Parameters
        ----------
        X : Windows, array of shape (windows, channels, time), list of windows, or sktime panel
            The windows.
        y : array-like of shape (windows,), optional
            Their true labels, unless ``X`` has them.
        sample_weight : array-like of shape (windows,), optional
            Each window's weight.
        """
        true, predicted = _truth(X, y, "labels"), self.predict(X)
        if np.ndim(true) == 1 and all(isinstance(label, str) for label in np.asarray(true)):
            true = spelt_as_classes(np.asarray(true), self.classes_)
        return float(accuracy_score(true, predicted, sample_weight=sample_weight))

    def __rmul__(self, other: object) -> BaseClassifier:
        pipeline = super().__rmul__(other)
        if type(pipeline) is not ClassifierPipeline:
            return pipeline
        return _Pipeline(pipeline.classifier, pipeline.transformers)


class _Pipeline(DualClassifier, ClassifierPipeline):
    """What ``transformer * classifier`` gives: sktime's pipeline, searchable by scikit-learn."""

    def fit(self, X: WindowsLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Fit the transformers, then the classifier, which gets any ``groups``."""
        # fit resets the estimator, but spares attributes with two underscores in their name.
        self.__fit_options = {} if groups is None else {"groups": groups}
        try:
            return super().fit(X, np.asarray(y) if isinstance(y, list | tuple) else y)
        finally:
            del self.__fit_options

    def _fit(self, X: WindowsLike, y: ArrayLike) -> Self:
        self.classifier_.fit(self.transformers_.fit_transform(X=X, y=y), y, **self.__fit_options)
        return self


class DualRegressor(SklearnCompatible, BaseRegressor, BaseEstimator):
    """An sktime regressor with scikit-learn's tags and ``score``."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.estimator_type = "regressor"
        tags.regressor_tags = RegressorTags(poor_score=True)  # on tables, whose columns are no time
        tags.target_tags.required = tags.target_tags.multi_output = True
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = self.get_tag("capability:missing_values")
        return tags

    def score(
        self,
        X: WindowsLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        *,
        multioutput: str = "uniform_average",
    ) -> float:
        """Return the coefficient of determination, R².

        Parameters
        ----------
        X : Windows, array of shape (windows, channels, time), list of windows, or sktime panel
            The windows.
        y : array-like of shape (windows,) or (windows, targets), optional
            Their true values, unless ``X`` has them. Named targets may be in any order, and stated
            units are converted. Windows whose value is NaN, or a code such as -9999, are left out.
        sample_weight, multioutput
            As for scikit-learn's ``r2_score``.
        """
        y, predicted = _truth(X, y, "values"), self.predict(X)
        true = self._true_values(X, y, len(predicted))
        rows = ~np.isnan(true.reshape(len(true), -1)).any(1)
        weights = None if sample_weight is None else np.asarray(sample_weight)[rows]
        return r2_score(
            true[rows], np.asarray(predicted)[rows], sample_weight=weights, multioutput=multioutput
        )

    def _true_values(self, X: WindowsLike, y: ArrayLike, windows: int) -> NDArray[np.float64]:
        """Return ``y`` in the terms of ``predict``, with NaN where it is missing."""
        return checked_values(y, windows)

    def __rmul__(self, other: object) -> BaseRegressor:
        pipeline = super().__rmul__(other)
        if type(pipeline) is not RegressorPipeline:
            return pipeline
        return _RegressorPipeline(pipeline.regressor, pipeline.transformers)


class _RegressorPipeline(DualRegressor, RegressorPipeline):
    """What ``transformer * regressor`` gives: sktime's pipeline, searchable by scikit-learn."""

    def _true_values(self, X: WindowsLike, y: ArrayLike, windows: int) -> NDArray[np.float64]:
        return self.regressor_._true_values(X, y, windows)  # noqa: SLF001


def _truth(X: WindowsLike, y: ArrayLike | None, what: str) -> ArrayLike:
    refuse_recordings(X)
    y = X.y if y is None and isinstance(X, Windows) else y
    if y is None:
        raise ValueError(f"score needs the true {what}. Pass y, or Windows that have them.")
    return y
