"""The cells' equations, their imperfections, and the two engines that solve them. Internal."""

from ._equation import Equation, Problem, Solution
from ._hardware import (
    Design,
    HardwareProfile,
    checked_profile,
    draw_chip,
    on_device,
    with_sensor_noise,
)
from ._methods import METHODS, Solver, Tableau
from ._solve import engine, solve
from .fused import LANES, SingleSolver

__all__ = [
    "LANES",
    "METHODS",
    "Design",
    "Equation",
    "HardwareProfile",
    "Problem",
    "SingleSolver",
    "Solution",
    "Solver",
    "Tableau",
    "checked_profile",
    "draw_chip",
    "engine",
    "on_device",
    "solve",
    "with_sensor_noise",
]
