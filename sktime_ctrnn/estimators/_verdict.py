"""Looking at what a fit has learned, on a sample of its training windows."""

import warnings
from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._model import FittedModel, Landmarks
from ..training import Batches

_WINDOWS_PER_CLASS = 96


def surveyed(model: FittedModel, train: Batches) -> FittedModel:
    """Add the model's landmarks. Warn if it does no better than one label for all windows."""
    targets = train.y
    members = [train.rows[targets == target] for target in np.unique(targets)]
    sample = [rows[:: -(-len(rows) // _WINDOWS_PER_CLASS)] for rows in members]
    rows = np.concatenate(sample)
    features = model.features(train.panel.take(rows, padded=False))
    is_right = model.classify(features).argmax(1) == train.targets[rows]
    recalls = [part.mean() for part in np.split(is_right, np.cumsum(list(map(len, sample)))[:-1])]
    # Any constant answer has recalls that add up to 1.
    if len(members) > 1 and sum(recalls) <= 1 + 1e-9:
        warnings.warn(
            "The fitted model does no better on its training windows than a constant answer. "
            "Check that the labels belong to the windows. Then train for longer, change lr, or "
            "with rare classes set class_weight='balanced'.",
            ConvergenceWarning,
            stacklevel=4,
        )
    if not (np.abs(features) < 1e15).all():  # the network has run away, which predict will say
        return model
    return replace(model, landmarks=Landmarks.learn(features, train.targets[rows]))
