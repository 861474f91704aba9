"""The CTRNN equation, its imperfections and its two engines. Internal."""

from ._equation import ACTIVATIONS, Equation, Solution, Weights
from ._hardware import Design, HardwareProfile, checked_profile, on_device, realise, sensed
from ._solve import Solver, solve
from ._tau import TimeConstants

__all__ = [
    "ACTIVATIONS",
    "Design",
    "Equation",
    "HardwareProfile",
    "Solution",
    "Solver",
    "TimeConstants",
    "Weights",
    "checked_profile",
    "on_device",
    "realise",
    "sensed",
    "solve",
]
