"""The kinds of cell. Each is one file, and its row here puts it into the conformance test."""

from ._base import Cell, Parameter, Role, SeriesCircuit, Stage, Vectors, Weights
from ._first_order import FirstOrder
from ._maths import ACTIVATIONS, TORCH, Maths, Vector
from ._resonator import Resonator
from ._tau import TimeConstants

__all__ = [
    "ACTIVATIONS",
    "CELLS",
    "TORCH",
    "Cell",
    "FirstOrder",
    "Maths",
    "Parameter",
    "Resonator",
    "Role",
    "SeriesCircuit",
    "Stage",
    "TimeConstants",
    "Vector",
    "Vectors",
    "Weights",
]

CELLS: dict[str, type[Cell]] = {"first-order": FirstOrder, "resonator": Resonator}
