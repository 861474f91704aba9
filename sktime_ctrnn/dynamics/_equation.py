"""A whole network's equation, apart from any solver."""

import math
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

from torch import Tensor

from ._grid import Grid
from .cells import Cell, FrontEnd, Maths, Parameter, Role, Stage, Vector, Vectors, Weights


class Solution(NamedTuple):
    """What a solve gives for a batch of windows."""

    last: Vectors  # every state, each (windows, units)
    mean: Vectors  # the time averages that the head may read
    states: Tensor | None = None  # y after each sample, (windows, cells, time), on request

    def including(self, other: "Solution") -> "Solution":
        """Add another stage's part."""
        return Solution({**other.last, **self.last}, {**self.mean, **other.mean}, self.states)


@dataclass(frozen=True)
class Equation:
    """The cells, any front end that feeds them, and the noise on what drives them."""

    cell: Cell
    front: FrontEnd | None = None
    state_noise: float = 0.0

    @property
    def stages(self) -> tuple[Stage, ...]:
        """The rows of units, from the input on."""
        return (self.cell,) if self.front is None else (self.front, self.cell)

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """What all stages store."""
        return {name: p for stage in self.stages for name, p in stage.parameters().items()}

    @cached_property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The limits of those parameters that have any."""
        limits = {name: parameter.bounds for name, parameter in self.parameters.items()}
        return {name: pair for name, pair in limits.items() if pair != (-math.inf, math.inf)}

    @cached_property
    def roles(self) -> dict[str, Role]:
        """What the parameters and weights are that are not plain weights."""
        return {name: role for stage in self.stages for name, role in stage.roles.items()}

    def weights(self, parameters: Weights) -> Weights:
        """Return the values that a chip is built from."""
        return {name: w for stage in self.stages for name, w in stage.weights(parameters).items()}

    def coefficients(self, weights: Weights) -> Weights:
        """Return the arrays that the slopes read."""
        return {name: c for stage in self.stages for name, c in stage.coefficients(weights).items()}

    @property
    def averaged(self) -> dict[str, int]:
        """The signals whose time averages a solution has, with their sizes."""
        return {"y": self.cell.units} | ({} if self.front is None else self.front.averaged)

    def slope(
        self, maths: Maths, c: Vectors, state: Vectors, x: Vector, noise: Vector | None = None
    ) -> tuple[Vectors, Vectors]:
        """Return every state's derivative, and the signals that are averaged."""
        if self.front is None:
            return self.cell.slope(maths, c, state, x, noise), {"y": state["y"]}
        flow = self.front.slope(maths, c, state, x)
        slope = self.cell.slope(maths, c, state, maths.join([flow.output, x]), noise)
        return {**flow.states, **slope}, {"y": state["y"], **flow.averaged}

    def features(self, maths: Maths, last: Vectors, mean: Vectors, readout: str) -> Vector:
        """Return what the head reads, the cells first."""
        cells = mean["y"] if readout == "mean" else last["y"]
        return cells if self.front is None else maths.join([cells, *self.front.read(maths, mean)])


class Problem(NamedTuple):
    """One batch to solve, as either engine takes it."""

    equation: Equation
    weights: Weights
    x: Tensor  # (windows, channels, pieces)
    dt: float
    method: str
    substeps: int
    grid: Grid | None = None  # None if every piece lasts dt
    start: Vectors = MappingProxyType({})  # a stage that is left out starts as usual
    noise: Tensor | None = None  # (windows, cells, pieces)
    adjoint: bool = False
    keep_states: bool = False

    def lengths_and_shares(self) -> tuple[Tensor, Tensor]:
        """Return each piece's duration and its share of the average, as (windows or 1, pieces)."""
        if self.grid is not None:
            return self.grid.lengths, self.grid.shares
        pieces = self.x.shape[2]
        return self.x.new_full((1, pieces), self.dt), self.x.new_full((1, pieces), 1 / pieces)

    def in_single_steps(self) -> "Problem":
        """Make each solver step a piece, so that a front end's output can change with it."""
        n, grid = self.substeps, self.grid
        if n == 1:
            return self
        if grid is not None:
            lengths, shares = (part.repeat_interleave(n, 1) / n for part in grid[:2])
            grid = Grid(lengths, shares, n * grid.ends + n - 1)
        noise = None if self.noise is None else self.noise.repeat_interleave(n, 2)
        x = self.x.repeat_interleave(n, 2)
        return self._replace(x=x, grid=grid, noise=noise, dt=self.dt / n, substeps=1)
