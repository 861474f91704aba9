"""Muon (Jordan et al., 2024): momentum, made orthogonal for each weight matrix.

``torch.optim.Muon`` takes neither biases nor convolutions, rounds to bfloat16, and goes matrix
by matrix, which is slow for our tiny ones.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

# A quintic that, repeated five times, takes singular values from (0, 1] to about 1.
_QUINTIC = 3.4445, -4.775, 2.0315
# Makes a step as large as Adam's usually is, so that one learning rate serves both.
_ADAM_SIZE = 0.2
# Matrices up to this wide are multiplied on one thread.
_TINY = 64


class Muon(torch.optim.Adam):
    """Muon for the weight matrices, and Adam for the biases, time constants and other vectors."""

    def __init__(self, parameters: Sequence[Tensor], lr: float, momentum: float) -> None:
        super().__init__([p for p in parameters if p.ndim < 2], lr, fused=True)
        self.momentum = momentum
        self.matrices = [p for p in parameters if p.ndim > 1]
        shapes = [_wide(matrix).shape for matrix in self.matrices]
        # One batch holds them all. Its padding is zero, and stays so.
        size = len(shapes), max(rows for rows, _ in shapes), max(cols for _, cols in shapes)
        self.gradients, self.averages = self.matrices[0].new_zeros(2, *size)
        self.places = [(k, slice(rows), slice(cols)) for k, (rows, cols) in enumerate(shapes)]

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        """Update every parameter from its gradient."""
        loss = super().step(closure)
        for matrix, place in zip(self.matrices, self.places, strict=True):
            if matrix.grad is not None:
                self.gradients[place] = _wide(matrix.grad)
        self.averages.lerp_(self.gradients, 1 - self.momentum)
        steps = orthogonalised(self.gradients.lerp(self.averages, self.momentum))  # Nesterov's
        rate = _ADAM_SIZE * self.param_groups[0]["lr"]
        for matrix, place in zip(self.matrices, self.places, strict=True):
            if matrix.requires_grad:  # a callback may have frozen it
                step = steps[place]
                _wide(matrix).add_(step, alpha=-rate * math.sqrt(step.shape[1]))
        return loss


def orthogonalised(batch: Tensor) -> Tensor:
    """Bring each matrix's singular values near 1, by Newton-Schulz iteration."""
    linear, cubic, quintic = _QUINTIC
    x: Any = batch / (torch.linalg.matrix_norm(batch, keepdim=True) + 1e-7)
    if x.is_cpu and x.shape[2] <= _TINY:
        # torch would wake its threads for each product, and on a busy machine wait long for them.
        x = x.numpy()
    with np.errstate(all="ignore"):  # divergence is reported from the loss
        for _ in range(5):
            gram = x @ x.mT
            x = linear * x + (cubic * gram + quintic * (gram @ gram)) @ x
    return torch.as_tensor(x)


def _wide(weights: Tensor) -> Tensor:
    """View weights as a matrix with no more rows than columns."""
    matrix = weights if weights.ndim == 2 else weights.view(len(weights), -1)
    return matrix.T if matrix.shape[0] > matrix.shape[1] else matrix
