"""What an engine is given to solve, and what it gives back."""

from types import MappingProxyType
from typing import NamedTuple

from torch import Tensor

from ._equation import Equation
from ._methods import Grid
from .cells import Vectors, Weights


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
    stride: int = 1  # the pieces for which the slow stages take one step
    span: Tensor | None = None  # (windows, 1), the time of which a grid's shares are shares

    @property
    def needs_states(self) -> bool:
        """Whether an engine that keeps no peak must return the states."""
        return self.keep_states or self.equation.has_peak

    def lengths_and_shares(self) -> tuple[Tensor, Tensor]:
        """Return each piece's duration and its share of the average, as (windows or 1, pieces)."""
        if self.grid is not None:
            return self.grid.lengths, self.grid.shares
        pieces = self.x.shape[2]
        return self.x.new_full((1, pieces), self.dt), self.x.new_full((1, pieces), 1 / pieces)

    def in_single_steps(self) -> "Problem":
        """Make each solver step a piece, so that a front end or a reset can act after it."""
        n, grid = self.substeps, self.grid
        if n == 1:
            return self
        if grid is not None:
            lengths, shares = (part.repeat_interleave(n, 1) / n for part in grid[:2])
            grid = Grid(lengths, shares, n * grid.ends + n - 1)
        noise = None if self.noise is None else self.noise.repeat_interleave(n, 2)
        x = self.x.repeat_interleave(n, 2)
        return self._replace(x=x, grid=grid, noise=noise, dt=self.dt / n, substeps=1)


class Solution(NamedTuple):
    """What a solve gives for a batch of windows."""

    last: Vectors  # every state and the cells' output, each (windows, units), and any "peak"
    mean: Vectors  # the time averages that the head may read, by signal
    states: Tensor | None = None  # the cells' output after each sample, (windows, cells, time)

    def including(self, other: "Solution") -> "Solution":
        """Add another stage's part."""
        return Solution({**other.last, **self.last}, {**self.mean, **other.mean}, self.states)
