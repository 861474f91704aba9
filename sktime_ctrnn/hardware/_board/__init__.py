"""A model as a board of op amps, resistors, capacitors, diodes and switches."""

from ._board import Board, design_board
from ._parts import OpAmps

__all__ = ["Board", "OpAmps", "design_board"]
