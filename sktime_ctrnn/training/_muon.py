"""Muon (Jordan et al., 2024): momentum, made orthogonal for each weight matrix.

``torch.optim.Muon`` takes neither biases nor convolutions, rounds to bfloat16, and goes matrix
by matrix, which is slow for our tiny ones.
"""

import math
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor
from torch.optim.optimizer import StateDict

# A quintic that, repeated five times, takes singular values from (0, 1] to about 1.
_QUINTIC = 3.4445, -4.775, 2.0315
# Makes a step as large as Adam's usually is, so that one learning rate serves both.
_ADAM_SIZE = 0.2
# Matrices up to this wide are multiplied on one thread.
_TINY = 96
Array = TypeVar("Array", np.ndarray, Tensor)


class Muon(torch.optim.Adam):
    """Muon for the weight matrices, and Adam for the biases, time constants and other vectors.

    It takes parameters or groups of them. As in torch, one without a gradient stays as it is.
    """

    def __init__(self, parameters: Iterable[Any], lr: float, momentum: float) -> None:
        given = list(parameters)
        groups = given if isinstance(given[0], dict) else [{"params": given}]
        vectors = [
            group | {"params": [p for p in group["params"] if p.ndim < 2]} for group in groups
        ]
        super().__init__(vectors, lr, fused=True)
        self.momentum = momentum
        # Each with the number of its group.
        self.matrices = [
            (p, k) for k, group in enumerate(groups) for p in group["params"] if p.ndim > 1
        ]
        shapes = [_wide(matrix).shape for matrix, _ in self.matrices]
        # One batch holds them all. Its padding is zero, and stays so.
        size = len(shapes), max(rows for rows, _ in shapes), max(cols for _, cols in shapes)
        self.averages = self.matrices[0][0].new_zeros(size)
        self.places = [(k, slice(rows), slice(cols)) for k, (rows, cols) in enumerate(shapes)]
        # torch would wake its threads for each product, and on a busy machine wait long for them.
        self.in_numpy = self.averages.is_cpu and size[2] <= _TINY
        self.gradients = self._view(torch.zeros_like(self.averages))

    def _view(self, tensor: Tensor) -> Any:
        return quick_view(tensor) if self.in_numpy else tensor.detach()

    def step(self, closure: Any = None) -> Any:
        """Update every parameter from its gradient."""
        loss = super().step(closure)
        gradients, averages = self.gradients, self._view(self.averages)
        for (matrix, _), place in zip(self.matrices, self.places, strict=True):
            gradients[place] = 0 if matrix.grad is None else _wide(self._view(matrix.grad))
        with np.errstate(all="ignore"):  # divergence is reported from the loss
            averages += (1 - self.momentum) * (gradients - averages)
            steps = orthogonalised(gradients + self.momentum * (averages - gradients))  # Nesterov's
            for (matrix, group), place in zip(self.matrices, self.places, strict=True):
                if matrix.grad is not None:
                    values, step = _wide(self._view(matrix)), steps[place]
                    rate = _ADAM_SIZE * self.param_groups[group]["lr"]
                    values -= rate * math.sqrt(step.shape[1]) * step
        return loss

    def state_dict(self) -> StateDict:
        return super().state_dict() | {"matrix_momentum": self.averages.clone()}

    def load_state_dict(self, state_dict: StateDict) -> None:
        super().load_state_dict(state_dict)
        if "matrix_momentum" in state_dict:  # without it, the momentum starts from zero
            self.averages.copy_(state_dict["matrix_momentum"])


def quick_view(tensor: Tensor) -> np.ndarray | Tensor:
    """View a tensor's values in NumPy where that can be, since its small operations cost less."""
    return tensor.numpy(force=True) if tensor.is_cpu else tensor.detach()


def orthogonalised(batch: Array) -> Array:
    """Bring each matrix's singular values near 1, by Newton-Schulz iteration."""
    linear, cubic, quintic = _QUINTIC
    x = batch / ((batch * batch).sum((1, 2))[:, None, None] ** 0.5 + 1e-7)
    for _ in range(5):
        gram = x @ x.mT
        x = linear * x + (cubic * gram + quintic * (gram @ gram)) @ x
    return x


def _wide(weights: Array) -> Array:
    """View weights as a matrix with no more rows than columns."""
    matrix = weights if weights.ndim == 2 else weights.reshape(len(weights), -1)
    return matrix.T if matrix.shape[0] > matrix.shape[1] else matrix
