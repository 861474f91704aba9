"""The base of every regressor."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..._model import Schema, WindowsLike, window_values
from ..._panel import Panel
from ..._tasks import Regression, Task, checked_values, names_in, stated_units, without_wild
from ...data import Windows
from ...training import Augmentation
from .._ecosystems import DualRegressor
from ._estimator import NetworkEstimator


@dataclass(kw_only=True, eq=False, repr=False)
class NetworkRegressor(NetworkEstimator, DualRegressor):
    """A network whose task is regression.

    Attributes
    ----------
    target_names_ : tuple of str or None
        The targets' names, if ``fit`` got any from ``Windows`` or pandas.
    """

    _task_class: ClassVar[type[Task]] = Regression
    _tags: ClassVar[dict[str, object]] = {"capability:multioutput": True}

    @property
    def target_names_(self) -> tuple[str, ...] | None:
        """The targets' names, if ``fit`` got any."""
        return self._model.task.target_names  # type: ignore[attr-defined]

    def predict(self, X: WindowsLike) -> NDArray[np.float64] | pd.DataFrame:
        """Return each window's value, in the target's units.

        Parameters
        ----------
        X : Windows, array of shape (windows, channels, time), list of windows, or sktime panel
            Windows with the channels seen in ``fit``. Named channels may be in any order.
            Stated units are converted, and a clear factor that nobody has stated is refused.

        Returns
        -------
        ndarray of shape (windows,) or (windows, targets), or DataFrame
            As ``y`` was. A target that ``sliding_windows`` summed grows with a window's duration.
            A window that is longer than those of ``fit`` is judged in pieces of their length, if
            ``Windows`` told ``fit`` whether the target is a mean, a last value or a sum.
        """
        model, panel = self._fitted_model(), self._checked_panel(X, ragged=True)
        values = window_values(model, panel)
        assert isinstance(model.task, Regression)
        return pd.DataFrame(values, columns=self.target_names_) if model.task.is_frame else values

    def _learn_task(
        self, X: WindowsLike, y: ArrayLike | None, panel: Panel
    ) -> tuple[Task, np.ndarray]:
        values, names, aggregate = checked_values(y, len(panel)), names_in(y), None
        if isinstance(X, Windows) and X.y is not None and np.size(X.y) == values.size:
            names, aggregate = names or X.target_names, X.aggregate
        if aggregate == "sum":
            values = (values.T * (panel.usual_length / panel.mask().sum(1))).T
        task, targets = Regression.learn(
            without_wild(values), names, aggregate, isinstance(y, pd.DataFrame)
        )
        return replace(task, target_units=stated_units(X, y)), targets

    def _tuning_data(
        self, X: WindowsLike, y: ArrayLike | None, panel: Panel
    ) -> tuple[Panel, ArrayLike | None]:
        model = self._fitted_model()
        assert isinstance(model.task, Regression)
        values = model.task.matched(X, y, len(panel))
        if model.adds_up:
            values = (values.T / model.shares_of_usual(panel)).T
        values = model.task.without_wild(values)
        rows = np.flatnonzero(~np.isnan(values.reshape(len(panel), -1)).any(1))
        if not len(rows):
            raise ValueError("y has no measured value to learn from. Check its column.")
        return panel.take(rows), values[rows]

    def _true_values(self, X: WindowsLike, y: ArrayLike, windows: int) -> NDArray[np.float64]:
        task = self._fitted_model().task
        assert isinstance(task, Regression)
        return task.matched(X, y, windows)

    def _augmentation(self, schema: Schema) -> Augmentation | None:
        changes = super()._augmentation(schema)
        return changes if changes is None or changes is self.augment else for_task(changes, self)


def for_task(changes: Augmentation, estimator: object) -> Augmentation:
    """Take out of the usual changes what would destroy a regressor's target."""
    if not isinstance(estimator, NetworkRegressor):
        return changes
    # A gain hides how strong a movement is, and a crop what it adds up to or ends with.
    return replace(changes, intensity=0.05, crop=0.0)
