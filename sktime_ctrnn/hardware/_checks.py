"""What several exports check: their arguments, and whether float32 has digits enough."""

import re
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.metrics import r2_score

from .._checks import check_positive
from .._model import FittedModel
from .._tasks import Regression, checked_values

# The largest step between an export's numbers, as a share of the signal's spread.
MOST_ROUNDING = 0.02


def device_period(model: FittedModel, sample_period: float | None) -> float:
    """Return the seconds per sample that the device is to run at."""
    if sample_period is not None:
        check_positive("sample_period", sample_period)
        return float(sample_period)
    if not model.clock.in_seconds and not model.clock.given:
        warnings.warn(
            "The model counts time in samples, so one is taken to last 1 s. Give "
            "sample_period in seconds.",
            stacklevel=3,
        )
    return model.clock.period


def one_window(window: ArrayLike) -> ArrayLike:
    """Require one window, which may come as a batch of one."""
    if np.ndim(window) == 3 and np.shape(window)[0] == 1:
        window = window[0] if isinstance(window, list | tuple) else np.asarray(window)[0]
    if np.ndim(window) != 2:
        raise ValueError(
            f"window must be one window of shape (channels, time), got {np.shape(window)}."
        )
    return window


def usual_metric(model: FittedModel) -> Callable[[np.ndarray, np.ndarray], float]:
    """Return what the estimator's ``score`` is."""
    return r2_score if model.is_regressor else _accuracy


def _accuracy(y: np.ndarray, predicted: np.ndarray) -> float:
    return float(np.mean(predicted == y))


def checked_truth(X: object, y: ArrayLike, windows: int, model: FittedModel) -> np.ndarray:
    """Require a label or a value for each window, of the model's kind."""
    if isinstance(model.task, Regression):
        return checked_values(model.task.matched(X, y, windows), windows, may_lack_some=False)
    y, classes = np.ravel(y), model.classes
    if len(y) != windows or not np.isin(y, classes).any():
        raise ValueError(
            f"y must give each of the {windows} windows one of the labels {classes.tolist()}."
        )
    return y


def check_name(name: object) -> None:
    """Require a name that C and SPICE both take as an identifier."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,30}", name):
        raise ValueError(
            f"name must be a letter followed by up to 30 letters, digits or _, got {name!r}."
        )


def float_steps(levels: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the distance from one float32 to the next, at each level."""
    return np.spacing(np.abs(levels).astype(np.float32)).astype(np.float64)


def channels_need_double(model: FittedModel) -> bool:
    """Tell whether rounding the samples to float32 would change the answers."""
    is_coarse = float_steps(model.inputs.mean) > MOST_ROUNDING * model.inputs.scale
    return bool((is_coarse & (model.envelope.high > model.envelope.low)).any())


def targets_need_double(model: FittedModel) -> bool:
    """Tell whether float32 cannot hold a regressor's values."""
    task = model.task
    if not isinstance(task, Regression):
        return False
    return bool((float_steps(task.target_mean) > MOST_ROUNDING * task.target_scale).any())
