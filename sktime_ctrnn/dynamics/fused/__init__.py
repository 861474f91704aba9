"""The fused engine: hand-tuned kernels for some cells and methods, held to torchdiffeq by tests."""

from ._engine import obstacle, solve
from ._single import SingleSolver

__all__ = ["SingleSolver", "obstacle", "solve"]
