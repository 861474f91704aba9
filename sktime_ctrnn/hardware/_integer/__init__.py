"""The integer graph: a float graph rounded to fixed point, with its arithmetic in NumPy.

The integer export computes the same bits, so it can be judged without a compiler.
"""
# ruff: noqa: F401

from ._blocks import (
    BoundedFilters,
    IntegerBlock,
    IntegerCells,
    IntegerFilters,
    IntegerLowPass,
    IntegerMagnitudes,
)
from ._fixed_point import (
    EXP2,
    LIMIT,
    LN2,
    LOG2,
    LOG2_E,
    MISSING,
    ONE,
    ROOT,
    TANH,
    Counts,
    Integers,
    Layer,
    NumberFormat,
    fixed,
)
from ._graph import IntegerGraph, agreement, quantised
from ._rings import PackedRing, Ring, ring_of
