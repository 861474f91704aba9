"""scikit-learn's ``RidgeClassifierCV``, for tens of thousands of windows of 10,000 features.

It picks the same penalty by the same leave-one-out error. scikit-learn multiplies the whole table
once per penalty; this does so once in all.
"""

from typing import Any

import numpy as np
from scipy.linalg import eigh
from sklearn.linear_model import RidgeClassifierCV
from sklearn.preprocessing import LabelBinarizer


class TallRidge(RidgeClassifierCV):
    def fit(self, X: Any, y: Any) -> "TallRidge":
        if len(X) <= X.shape[1]:
            return super().fit(X, y)
        self._label_binarizer = LabelBinarizer(neg_label=-1).fit(y)
        self.classes_, targets = self._label_binarizer.classes_, self._label_binarizer.transform(y)
        dtype, X = np.asarray(X).dtype, np.array(X, np.float64)
        centre, mean = X.mean(0), targets.mean(0)
        X -= centre
        powers, axes = eigh(X.T @ X, driver="evd", overwrite_a=True, check_finite=False)
        X = X @ axes
        projected, shrink = X.T @ (targets - mean), 1 / (powers[:, None] + self.alphas)
        leverages = np.square(X) @ shrink + 1 / len(X)
        errors = [
            np.mean(((targets - mean - X @ (own[:, None] * projected)).T / (1 - leverage)) ** 2)
            for own, leverage in zip(shrink.T, leverages.T, strict=True)
        ]
        best = int(np.argmin(errors))
        coefficients = axes @ (shrink[:, [best]] * projected)
        self.alpha_, self.coef_ = self.alphas[best], coefficients.T.astype(dtype)
        self.intercept_ = (mean - centre @ coefficients).astype(dtype)
        return self
