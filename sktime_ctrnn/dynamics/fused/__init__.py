"""The fused engine: compiled kernels for the cells and methods, held to torchdiffeq by tests."""

from ._engine import obstacle, solve
from ._simd import LANES
from ._single import SingleSolver

__all__ = ["LANES", "SingleSolver", "obstacle", "solve"]
