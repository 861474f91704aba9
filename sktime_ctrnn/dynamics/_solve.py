"""Choosing an engine and a step size, and solving."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from .._checks import check_choice, check_flag, check_int
from . import _fused, _reference
from ._equation import Equation, Solution, Weights
from ._grid import cut

MAX_SUBSTEPS = 1000


@dataclass(frozen=True)
class Solver:
    """How the equation is solved. The fields are those of ``CTRNNClassifier``."""

    dt: float = 1.0
    method: str = "midpoint"
    substeps: int = 1
    adjoint: bool = False
    backend: str = "auto"

    def __post_init__(self) -> None:
        check_choice("solver", self.method, ("euler", "midpoint", "rk4", "dopri5"))
        check_int("substeps", self.substeps, 1, MAX_SUBSTEPS)
        check_flag("adjoint", self.adjoint)
        check_choice("backend", self.backend, ("auto", "fused", "torchdiffeq"))

    def engine(self, equation: Equation, like: Tensor) -> str:
        """Name the engine that solves ``equation`` for tensors such as ``like``."""
        if self.backend == "torchdiffeq":
            return "torchdiffeq"
        if self.method not in _fused.STAGES:
            obstacle = f"solver={self.method!r}"
        elif self.adjoint:
            obstacle = "adjoint=True"
        elif not equation.is_ideal:
            obstacle = "hardware with saturation, state noise or damping"
        elif not like.is_cpu or like.dtype != torch.float32:
            obstacle = f"{like.dtype} on device {like.device}"
        else:
            return "fused"
        if self.backend == "fused":
            raise ValueError(
                f"backend='fused' does not support {obstacle}. Use backend='auto' or 'torchdiffeq'."
            )
        return "torchdiffeq"

    def steps_a_sample(self, equation: Equation, weights: Weights) -> int:
        """Return ``substeps``, raised until no step outlasts the shortest time constant."""
        needed = self.dt * equation.fastest_rate(weights)
        if math.isnan(needed):
            raise ValueError("Training diverged: tau is no longer a number. Lower lr.")
        if needed > MAX_SUBSTEPS:
            raise ValueError(
                f"The shortest time constant, {self.dt / needed:.3g}, would take more than "
                f"{MAX_SUBSTEPS} solver steps a sample at dt={self.dt:g}. Raise tau and "
                "tau_bounds, or lower lr; tau and dt must be in the same unit."
            )
        return max(self.substeps, math.ceil(needed - 1e-4))  # the margin absorbs rounding


def solve(
    equation: Equation,
    weights: Weights,
    solver: Solver,
    x: Tensor,
    durations: Tensor | None = None,
    *,
    start: Tensor | None = None,
    keep_states: bool = False,
    rng: np.random.Generator | None = None,
) -> Solution:
    """Solve the equation for a batch of windows, holding each sample until the next.

    Parameters
    ----------
    equation, weights, solver
        What to solve, and how.
    x : Tensor of shape (windows, channels, time)
        The input.
    durations : Tensor of shape (windows, time), optional
        How many sample periods each sample lasts; 0 marks padding. By default, one each.
    start : Tensor of shape (windows, cells), optional
        The state before the first sample. By default, zero. For resonators, the state
        and the velocity, stacked.
    keep_states : bool
        Whether to return the state after each sample too.
    rng : numpy.random.Generator, optional
        The source of the equation's state noise.
    """
    substeps = solver.steps_a_sample(equation, weights)
    grid = None
    if durations is not None:
        x, grid = cut(x, durations, solver.dt, float(weights.log_tau.detach().max().exp()))

    if solver.engine(equation, x) == "fused":
        problem = _fused.prepare(
            equation, weights, x, grid, start, solver.dt, solver.method, substeps
        )
        solution = _fused.solve(problem, weights, keep_states)
    else:
        noise = None
        if equation.state_noise:
            shape = len(x), len(weights.bias), x.shape[2]
            noise = torch.from_numpy(
                np.random.default_rng(rng).normal(0, equation.state_noise, shape)
            ).to(x)
        solution = _reference.solve(
            equation,
            weights,
            x,
            grid,
            dt=solver.dt,
            method=solver.method,
            substeps=substeps,
            adjoint=solver.adjoint,
            start=start,
            noise=noise,
            keep_states=keep_states,
        )

    if grid is not None and solution.states is not None:
        ends = grid.ends.unsqueeze(1).expand(-1, len(weights.bias), -1)
        return solution._replace(states=solution.states.gather(2, ends))
    return solution
