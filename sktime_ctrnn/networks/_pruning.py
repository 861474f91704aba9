"""Pruning weight matrices to a budget, gradually, while they train."""

import numpy as np
import torch
from torch import Tensor

# The shares of training that are done when pruning starts and ends.
_START, _END = 0.15, 0.65


class Pruner:
    """Keeps the weights that matter most within their own matrix (Lee et al., 2021)."""

    def __init__(self, budget: int) -> None:
        self.budget = budget
        self.masks: list[Tensor] = []

    def choose(self, matrices: list[Tensor], done: float) -> None:
        """Decide which weights stay, when so much of training is done."""
        if done < _START:
            return
        scores = [_scores(matrix.numpy(force=True).ravel()) for matrix in matrices]
        every = np.concatenate(scores)
        left = 1 - min((done - _START) / (_END - _START), 1)
        count = round(self.budget + max(len(every) - self.budget, 0) * left**3)
        is_kept = np.zeros(len(every), np.float32)
        is_kept[np.argsort(-every, kind="stable")[:count]] = 1
        parts = torch.from_numpy(is_kept).split([len(own) for own in scores])
        self.masks = [p.view_as(m).to(m) for p, m in zip(parts, matrices, strict=True)]

    def apply(self, matrices: list[Tensor]) -> None:
        """Zero the others."""
        for matrix, mask in zip(matrices, self.masks, strict=False):
            matrix.data.mul_(mask)


def _scores(weights: np.ndarray) -> np.ndarray:
    """Return each square over the sum of all that are as large, so no matrix is emptied."""
    squares = np.square(weights, dtype=np.float64)
    order = np.argsort(-squares, kind="stable")
    scores = np.empty_like(squares)
    scores[order] = squares[order] / (np.cumsum(squares[order]) + 1e-300)
    return scores
