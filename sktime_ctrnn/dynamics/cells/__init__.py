"""The kinds of cell. Each is one file, and its row here puts it into the conformance test."""

from ._base import Cell, Flow, FrontEnd, Parameter, Role, SeriesCircuit, Stage, Vectors, Weights
from ._filter_bank import FLOOR, FilterBank
from ._first_order import FirstOrder
from ._maths import ACTIVATIONS, NUMPY, TORCH, Maths, Vector
from ._pull_in import GRAVITY, Device, PullIn, sag
from ._resonator import Resonator
from ._tau import DEFAULT_BOUNDS, DEFAULT_SPREAD, TimeConstants

__all__ = [
    "ACTIVATIONS",
    "CELLS",
    "DEFAULT_BOUNDS",
    "DEFAULT_SPREAD",
    "FLOOR",
    "FRONT_ENDS",
    "GRAVITY",
    "NUMPY",
    "TORCH",
    "Cell",
    "Device",
    "FilterBank",
    "FirstOrder",
    "Flow",
    "FrontEnd",
    "Maths",
    "Parameter",
    "PullIn",
    "Resonator",
    "Role",
    "SeriesCircuit",
    "Stage",
    "TimeConstants",
    "Vector",
    "Vectors",
    "Weights",
    "sag",
]

CELLS: dict[str, type[Cell]] = {
    "first-order": FirstOrder,
    "resonator": Resonator,
    "pull-in": PullIn,
}
FRONT_ENDS: dict[str, type[FrontEnd]] = {"filter-bank": FilterBank}
