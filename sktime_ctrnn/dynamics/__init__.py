"""The CTRNN equation, its imperfections and its two engines. Internal."""

from ._equation import ACTIVATIONS, Equation, Solution, Weights
from ._solve import Solver, solve
from ._tau import TimeConstants

__all__ = ["ACTIVATIONS", "Equation", "Solution", "Solver", "TimeConstants", "Weights", "solve"]
