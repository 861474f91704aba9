"""Solving one endless input, whose samples are ``dt`` apart."""

from functools import cached_property
from typing import Any, cast

import numpy as np
import torch
from numpy.typing import NDArray

from .._equation import Equation, envelopes_of
from .._methods import Solver
from ..cells import NUMPY, FirstOrder, Weights
from . import _single_kernel
from ._bank_kernels import TRANSITIONS
from ._cell_kernels import Options
from ._cells import ACTIVATION_CODES, QUICK_METHODS
from ._compile import compiled
from ._single_kernel import CHANGE, LEVEL
from ._stages import Front

Floats = NDArray[np.float32]


class SingleSolver:
    """Holds the states between calls. The result does not depend on how the input is cut."""

    def __init__(self, equation: Equation, weights: Weights, solver: Solver) -> None:
        cell, front = cast(FirstOrder, equation.cell), Front.of(equation.front)
        substeps, stride = solver.steps_and_stride(cell, weights)
        self.front, self.channels = front, equation.stages[0].inputs
        self.c = c = {name: v.detach() for name, v in equation.coefficients(weights).items()}
        self.weights = _rows(*c["recurrent"].T, *c["input"].T, c["bias"], c["rate"])
        self.options = Options(
            ACTIVATION_CODES[cell.activation],
            bool(cell.input_inside),
            QUICK_METHODS[solver.method],
            substeps,
            float(solver.dt),
        )
        self.mixing = np.zeros((cell.inputs + 2, 0), np.float32)
        self.transitions = np.zeros((len(TRANSITIONS), 0), np.float32)
        changes = []
        if front.filters:
            step, (bank, *lowpasses) = torch.tensor(solver.dt / substeps), front.filters
            steps = bank.transition(c, step)
            self.mixing = _rows(*c["filter_input"].T, c["filter_lowpass"], c["filter_bias"])
            self.transitions = _rows(*(steps[name] for name in TRANSITIONS))
            changes = [
                v for stage in lowpasses for v in stage.transition(c, step * stride).values()
            ]
        self.y = np.zeros(cell.units, np.float32)
        self.bank = np.zeros((2, 0), np.float32)
        self.work = np.empty((5, len(self.weights)), np.float32)
        self._set_slow(np.hstack([[], *changes]), cell.saturation or np.inf, stride)

    def _set_slow(self, changes: NDArray[np.floating], rail: float, stride: int) -> None:
        self.slow = np.zeros((3, len(self.weights) - len(self.y) - 2), np.float32)
        self.slow[CHANGE, : len(changes)] = changes
        self.scalars = np.array([rail, self.front.floor, stride, len(changes), 0], np.float32)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "slow" not in state:  # format 2 kept the envelopes with the filters
            bank = state["front"]
            self.front = Front((), () if bank is None else (bank, envelopes_of(bank)))
            self._set_slow(self.transitions[-1], state["rail"], 1)
            self.slow[LEVEL, : self.bank.shape[1]] = self.bank[-1]
            self.bank, self.transitions = self.bank[:-1].copy(), self.transitions[:-1].copy()

    def advance(self, x: NDArray[np.floating]) -> tuple[Floats, Floats, Floats]:
        """Take samples in shape (time, channels).

        Return each one's part in the averages that ``Equation.averaged`` lists, the cells' states
        after it, and their peak within it.
        """
        x = np.ascontiguousarray(x, np.float32)
        if x.ndim != 2 or x.shape[1] != self.channels or not len(x):
            raise ValueError(f"Expected samples of {self.channels} channels, got shape {x.shape}.")
        cells, filters = len(self.y), self.mixing.shape[1]
        if self.front.functions:
            x = np.ascontiguousarray(self.front.applied(NUMPY, self._arrays, x), np.float32)
        if filters and not self.bank.size:
            start = self.front.at_rest(NUMPY, self._arrays, x[0])
            z, speed, *levels = (start[name] for name in self.front.states)
            self.bank = np.array([z, speed], np.float32)
            self.slow[LEVEL, : sum(map(len, levels))] = np.concatenate(levels)
        means = np.zeros((len(x), cells + filters), np.float32)
        states = np.zeros((len(x), 2, cells), np.float32)
        compiled(_single_kernel.run)(
            x,
            self.mixing,
            self.transitions,
            self.weights,
            self.options,
            self.scalars,
            self.bank,
            self.slow,
            self.y,
            self.work,
            means,
            states,
        )
        means = np.concatenate([means, x], axis=1) if filters else means
        return means, states[:, 0], states[:, 1]

    @cached_property
    def _arrays(self) -> dict[str, NDArray[np.float64]]:
        # In float64, since BLAS rounds a row by its place in the chunk.
        return {name: values.double().numpy() for name, values in self.c.items()}


def _rows(*rows: torch.Tensor) -> Floats:
    return torch.stack(rows).numpy().astype(np.float32)
