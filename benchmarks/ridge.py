"""scikit-learn's ridge classifiers, for tens of thousands of windows and of features."""

from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator, cg
from sklearn.linear_model import RidgeClassifier, RidgeClassifierCV
from sklearn.preprocessing import LabelBinarizer
from sklearn.utils.extmath import randomized_svd

STRONG_AXES = 1000


class TallRidge(RidgeClassifierCV):
    """Picks the same penalty by the same leave-one-out error.

    scikit-learn multiplies the whole table once per penalty; this does so once in all.
    """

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


class InPlaceRidge(RidgeClassifier):
    """Solves for one penalty by conjugate gradients, for a table that fits in memory only once.

    The table is centred in place.
    """

    def fit(self, X: Any, y: Any) -> "InPlaceRidge":
        self._label_binarizer = LabelBinarizer(neg_label=-1).fit(y)
        self.classes_, targets = self._label_binarizer.classes_, self._label_binarizer.transform(y)
        centre, mean = X.mean(0, np.float64).astype(X.dtype), targets.mean(0)
        X -= centre
        # Evening out the strongest axes saves most steps, and does not change the solution.
        rank = min(STRONG_AXES, min(X.shape) // 2)
        _, sizes, axes = randomized_svd(X.T, rank, n_iter=0, transpose=False, random_state=0)
        axes, powers = axes.astype(np.float64), sizes.astype(np.float64) ** 2 + self.alpha

        def evened(flat: Any) -> Any:
            duals = flat.reshape(targets.shape)
            return (duals + axes.T @ ((powers[-1] / powers - 1)[:, None] * (axes @ duals))).ravel()

        def coefficients(flat: Any) -> Any:
            return flat.reshape(targets.shape).T.astype(X.dtype) @ X

        def product(flat: Any) -> Any:
            return (X @ coefficients(flat).T).ravel() + self.alpha * flat

        system, guide = (
            LinearOperator((targets.size,) * 2, f, dtype=float) for f in (product, evened)
        )
        duals, unfinished = cg(system, (targets - mean).ravel(), M=guide, rtol=self.tol)
        if unfinished:
            raise RuntimeError("The ridge did not converge.")
        self.coef_ = coefficients(duals)
        self.intercept_ = mean - self.coef_ @ centre
        return self
