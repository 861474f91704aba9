"""Where an offset leaves float32 too few digits for a signal's changes."""

import numpy as np
from numpy.typing import NDArray

from .._model import FittedModel
from .._tasks import Regression

# The largest step between an export's numbers, as a share of the signal's spread.
MOST_ROUNDING = 0.02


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
