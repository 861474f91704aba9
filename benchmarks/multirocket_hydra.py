"""aeon's ``MultiRocketHydraClassifier``, for sets on which it would run out of memory.

The features and their scaling are aeon's, made in batches into one table. Its search for the
ridge's penalty needs that table several times over, so the penalty is fixed.
"""

from typing import Any

import numpy as np
from aeon.classification.convolution_based._hydra import _SparseScaler
from aeon.transformations.collection.convolution_based import HydraTransformer, MultiRocket
from ridge import InPlaceRidge
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.preprocessing import StandardScaler
from sklearn.utils import gen_batches

BATCH = 1000


class LargeMultiRocketHydra(ClassifierMixin, BaseEstimator):
    def __init__(self, alpha: float = 1000.0, random_state: Any = None) -> None:
        self.alpha, self.random_state = alpha, random_state

    def fit(self, X: Any, y: Any) -> "LargeMultiRocketHydra":
        self.hydra_ = HydraTransformer(random_state=self.random_state).fit(X)
        self.rocket_ = MultiRocket(random_state=self.random_state).fit(X)
        self.hydra_scaler_, self.rocket_scaler_ = _SparseScaler(), StandardScaler()
        counts = self.hydra_scaler_.fit_transform(self.hydra_.transform(X)).numpy()
        width = counts.shape[1]
        table = np.empty((len(X), width + self.rocket_.transform(X[:1]).shape[1]), np.float32)
        table[:, :width], pooled = counts, table[:, width:]
        for rows in gen_batches(len(X), BATCH):
            pooled[rows] = self.rocket_.transform(X[rows])
            self.rocket_scaler_.partial_fit(pooled[rows])
        for rows in gen_batches(len(X), BATCH):
            pooled[rows] = self.rocket_scaler_.transform(pooled[rows])
        self.ridge_ = InPlaceRidge(self.alpha, tol=1e-3).fit(table, y)
        return self

    def predict(self, X: Any) -> Any:
        batches = (self._features(X[rows]) for rows in gen_batches(len(X), BATCH))
        return np.concatenate([self.ridge_.predict(batch) for batch in batches])

    def _features(self, X: Any) -> Any:
        counts = self.hydra_scaler_.transform(self.hydra_.transform(X))
        return np.hstack([counts, self.rocket_scaler_.transform(self.rocket_.transform(X))])
