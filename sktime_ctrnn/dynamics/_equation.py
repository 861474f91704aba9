"""A whole network's equation, apart from any solver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import cast

import numpy as np
from numpy.typing import NDArray

from . import cells
from .cells import (
    Cell,
    Envelopes,
    FilterBank,
    FrontEnd,
    Last,
    LogMean,
    LowPass,
    Magnitudes,
    Maths,
    Mean,
    Parameter,
    Peak,
    Pool,
    Role,
    Stage,
    Vector,
    Vectors,
)


@dataclass(frozen=True)
class Equation:
    """Any front ends and then the cells, each of which reads earlier signals."""

    stages: tuple[Stage, ...]
    pools: tuple[Pool, ...] = ()  # what the head reads beside the cells
    state_noise: float = 0.0  # on what drives the cells

    @cached_property
    def front(self) -> tuple[FrontEnd, ...]:
        """The stages before the cells."""
        return cast(tuple[FrontEnd, ...], self.stages[:-1])

    @cached_property
    def cell(self) -> Cell:
        """The last stage."""
        return cast(Cell, self.stages[-1])

    def with_cell(self, cell: Cell) -> "Equation":
        """Return a copy with other cells."""
        return replace(self, stages=(*self.front, cell))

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
    def zeros(self) -> dict[str, NDArray[np.intp]]:
        """The units of a parameter that stay at zero, for those that have any."""
        return {name: np.array(p.zeros) for name, p in self.parameters.items() if p.zeros}

    @cached_property
    def roles(self) -> dict[str, Role]:
        """What the parameters and weights are that are not plain weights."""
        return {name: role for stage in self.stages for name, role in stage.roles.items()}

    def weights(self, parameters: cells.Weights) -> cells.Weights:
        """Return the values that a chip is built from."""
        return {name: w for stage in self.stages for name, w in stage.weights(parameters).items()}

    def coefficients(self, weights: cells.Weights) -> cells.Weights:
        """Return the arrays that the slopes read."""
        return {name: c for stage in self.stages for name, c in stage.coefficients(weights).items()}

    @cached_property
    def averaged(self) -> dict[str, int]:
        """The signals whose time averages a solution has, with their sizes."""
        return {p.signal: p.units for p in self.all_pools("mean") if isinstance(p, Mean)}

    @cached_property
    def has_peak(self) -> bool:
        """Whether the head reads the cells' peak."""
        return any(isinstance(pool, Peak) for pool in self.pools)

    @cached_property
    def cells_alone(self) -> "Equation":
        """The cells, with all that they read as the input."""
        peaks = tuple(pool for pool in self.pools if isinstance(pool, Peak))
        return Equation((replace(self.cell, reads=("x",)),), peaks)

    def all_pools(self, readout: str) -> tuple[Pool, ...]:
        """Return what the head reads: the cells by their "mean" or "last" state, and the rest."""
        return _pool_of_cells(readout, self.cell.name, self.cell.units), *self.pools

    def slope(
        self, maths: Maths, c: Vectors, state: Vectors, x: Vector, noise: Vector | None = None
    ) -> tuple[Vectors, Vectors]:
        """Return every state's derivative, and every signal."""
        slopes: dict[str, Vector] = {}
        cell = self.cell
        signals = {"x": x, cell.name: cell.output(maths, c, state)}
        for stage in self.front:
            own, signals[stage.name] = stage.slope(
                maths, c, state, stage.input_from(maths, signals)
            )
            slopes |= own
        slopes |= cell.slope(maths, c, state, cell.input_from(maths, signals), noise)
        return slopes, signals


@cache
def _pool_of_cells(readout: str, signal: str, cells: int) -> Pool:
    return (Mean if readout == "mean" else Last).of(signal, cells)


def behind_filters(
    cell: Cell,
    bank: FilterBank,
    magnitudes: Magnitudes | None = None,
    stride: int = 1,
    floor: float = Envelopes.floor,
    peak: bool = False,
) -> Equation:
    """Return the resonant network: filters, their envelopes, and cells that hear the input too.

    If the cells are to step once for ``stride`` samples, they hear it through a low-pass.
    """
    source = "x" if magnitudes is None else magnitudes.name
    front: list[FrontEnd] = [] if magnitudes is None else [magnitudes]
    envelopes = envelopes_of(bank, stride, floor)
    front += [replace(bank, reads=(source,)), envelopes]
    if stride > 1:
        times = envelopes.dt, envelopes.length
        front.append(LowPass(bank.inputs, bank.inputs, *times, reads=(source,)))
    cell = replace(cell, reads=(envelopes.name, front[-1].name if stride > 1 else source))
    energies = replace(LogMean.of(bank.name, bank.units), floor=floor)
    pools: list[Pool] = [energies, Mean.of(source, bank.inputs)]
    if peak:
        pools.append(Peak.of(cell.name, cell.units))
    return Equation((*front, cell), tuple(pools))


def envelopes_of(bank: FilterBank, stride: int = 1, floor: float = Envelopes.floor) -> Envelopes:
    """Return the stage that follows a filter bank."""
    times, start = (bank.dt * stride, bank.length / stride), max(6 / stride, 1.5)
    return Envelopes(bank.units, bank.units, *times, starting_steps=start, floor=floor)


def at_rest(front: Sequence[FrontEnd], maths: Maths, c: Vectors, x: Vector) -> dict[str, Vector]:
    """Return the states of front ends at a window's start, given its first sample."""
    states: dict[str, Vector] = {}
    signals = {"x": x}
    for stage in front:
        own, signals[stage.name] = stage.start(maths, c, stage.input_from(maths, signals))
        states |= own
    return states


def features_of(pools: Sequence[Pool], maths: Maths, last: Vectors, mean: Vectors) -> Vector:
    """Return what the head reads of a solution."""
    features = []
    for pool in pools:
        if isinstance(pool, Mean):
            summary = mean[pool.signal]
        else:
            summary = last["peak" if isinstance(pool, Peak) else pool.signal]
        features.append(pool.apply(maths, {}, summary))
    return maths.join(features)
