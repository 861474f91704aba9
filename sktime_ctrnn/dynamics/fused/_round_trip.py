"""A batch's way through the kernels and back, with no autograd in between."""

import numpy as np
import torch

from .._problem import Problem
from .._strides import Strides
from . import _cells
from ._bank import FrontBatch
from ._running import absent
from ._simd import Array

Arrays = dict[str, Array]


class RoundTrip:
    """Solves a problem. ``last`` and ``mean`` hold what the head may read."""

    def __init__(self, problem: Problem, strides: Strides | None) -> None:
        """Any strides must be even."""
        self.front, self.mean = None, Arrays()
        if strides is not None:
            self.front = FrontBatch(problem, strides)
            heard, state = self.front.forward()
            problem, self.mean = (
                strides.of_cells(problem, torch.from_numpy(heard)),
                self.front.means(state),
            )
        self.cells = _cells.pack(problem)
        self.out, self.tape = _cells.run_forward(self.cells, _cells.worth_recording(self.cells))
        self.last = {"y": self.out[:, 0], "peak": self.out[:, 2]}
        self.mean["y"] = self.out[:, 1]

    def backward(self, d_last: Arrays, d_mean: Arrays) -> Arrays:
        """Take the gradients of any of the results to the weights."""
        d_out, front = np.zeros_like(self.out), self.front
        for row, part in enumerate([d_last.get("y"), d_mean.get("y"), d_last.get("peak")]):
            d_out[:, row] = 0 if part is None else part
        found = _cells.run_backward(self.cells, self.tape, d_out, absent(4), front is not None)
        _cells.release(self.tape)
        if front is None:
            return found.weights
        d_state = np.zeros_like(front.start)
        for name, part in front.means(d_state).items():
            part[:] = d_mean[name]
        return front.backward(found.x, d_state) | found.weights
