"""A whole network's equation, apart from any solver."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from torch import Tensor

from ._grid import Grid
from .cells import Cell, Maths, Parameter, Stage, Vector, Vectors, Weights


class Solution(NamedTuple):
    """What a solve gives for a batch of windows."""

    last: Vectors  # every state, each (windows, units)
    mean: Vectors  # the time averages that the head may read
    states: Tensor | None = None  # y after each sample, (windows, cells, time), on request


@dataclass(frozen=True)
class Equation:
    """The cells, and the noise on what drives them."""

    cell: Cell
    state_noise: float = 0.0

    @property
    def stages(self) -> tuple[Stage, ...]:
        """The rows of units, from the input on."""
        return (self.cell,)

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """What all stages store."""
        return {name: p for stage in self.stages for name, p in stage.parameters().items()}

    def weights(self, parameters: Weights) -> Weights:
        """Return the values that a chip is built from."""
        return {name: w for stage in self.stages for name, w in stage.weights(parameters).items()}

    def coefficients(self, weights: Weights) -> Weights:
        """Return the arrays that the slopes read."""
        return {name: c for stage in self.stages for name, c in stage.coefficients(weights).items()}

    @property
    def averaged(self) -> dict[str, int]:
        """The signals whose time averages a solution has, with their sizes."""
        return {"y": self.cell.units}

    def start(self, x: Tensor) -> Vectors:
        """Return every state at the start of a batch of windows."""
        return {name: x.new_zeros(len(x), self.cell.units) for name in self.cell.states}

    def slope(
        self, maths: Maths, c: Vectors, state: Vectors, x: Vector, noise: Vector | None = None
    ) -> tuple[Vectors, Vectors]:
        """Return every state's derivative, and the signals that are averaged."""
        return self.cell.slope(maths, c, state, x, noise), {"y": state["y"]}

    def features(self, maths: Maths, last: Vectors, mean: Vectors, readout: str) -> Vector:
        """Return what the head reads."""
        return mean["y"] if readout == "mean" else last["y"]


class Problem(NamedTuple):
    """One batch to solve, as either engine takes it."""

    equation: Equation
    weights: Weights
    x: Tensor  # (windows, channels, pieces)
    dt: float
    method: str
    substeps: int
    grid: Grid | None = None  # None if every piece lasts dt
    start: Vectors | None = None
    noise: Tensor | None = None  # (windows, cells, pieces)
    adjoint: bool = False
    keep_states: bool = False

    def lengths_and_shares(self) -> tuple[Tensor, Tensor]:
        """Return each piece's duration and its share of the average, as (windows or 1, pieces)."""
        if self.grid is not None:
            return self.grid.lengths, self.grid.shares
        pieces = self.x.shape[2]
        return self.x.new_full((1, pieces), self.dt), self.x.new_full((1, pieces), 1 / pieces)
