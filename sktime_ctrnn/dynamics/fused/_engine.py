"""Which equations have kernels, and running them."""

import numba
import torch
from torch import Tensor

from .._equation import Equation, Problem, Solution
from .._methods import Solver
from ..cells import FilterBank, FirstOrder
from ._bank import solve_bank
from ._cells import STAGES, solve_cells


def obstacle(equation: Equation, solver: Solver, like: Tensor) -> str | None:
    """Say what keeps the kernels from solving an equation for tensors such as ``like``."""
    cell = equation.cell
    if solver.method not in STAGES:
        return f"solver={solver.method!r}"
    if solver.adjoint:
        return "adjoint=True"
    if type(cell) is not FirstOrder or cell.saturation is not None or equation.state_noise:
        return "hardware with saturation, state noise or damping"
    if equation.front is not None and type(equation.front) is not FilterBank:
        return type(equation.front).__name__
    if not like.is_cpu or like.dtype != torch.float32:
        return f"{like.dtype} on device {like.device}"
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return "NUMBA_DISABLE_JIT=1"
    return None


def solve(problem: Problem) -> Solution:
    """Solve a batch."""
    if problem.equation.front is None:
        return solve_cells(problem)
    tiled, own = solve_bank(problem)
    return solve_cells(problem, tiled).including(own)
