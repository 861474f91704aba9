"""Noticing a fit that has learned nothing."""

import warnings

import numpy as np
import torch
from sklearn.exceptions import ConvergenceWarning

from .._model import FittedModel
from ..training import Batches

_WINDOWS_PER_CLASS = 32


def warn_if_constant(model: FittedModel, train: Batches) -> None:
    """Warn if the model tells its own training windows apart no better than one label does."""
    targets = train.y
    members = [train.rows[targets == target] for target in np.unique(targets)]
    if len(members) < 2:
        return
    sample = [rows[:: -(-len(rows) // _WINDOWS_PER_CLASS)] for rows in members]
    rows = np.concatenate(sample)
    with torch.no_grad():
        passes = model.passes(train.panel.take(rows), model.network.values_per_pass())
        predicted = (
            torch.cat([model.network(**inputs).argmax(1) for inputs in passes]).cpu().numpy()
        )
    right = np.split(predicted == train.targets[rows], np.cumsum(list(map(len, sample)))[:-1])
    # Any constant answer has recalls that add up to 1.
    if sum(part.mean() for part in right) <= 1 + 1e-9:
        warnings.warn(
            "The fitted model does no better on its training windows than a constant answer. "
            "Check that the labels belong to the windows. Then train for longer, change lr, or "
            "with rare classes set class_weight='balanced'.",
            ConvergenceWarning,
            stacklevel=4,
        )
