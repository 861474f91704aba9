"""What a kind of cell has to say about itself, for every back end to run it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from ._maths import Maths, Vector

Weights = Mapping[str, Tensor]
Vectors = Mapping[str, Vector]
# A chip rounds a weight and gets it wrong by a factor. It gets a time or a ratio wrong by a
# factor too, and all its times drift together. "log" marks one that is stored as its logarithm.
Role = Literal["weight", "time", "log_time", "log_ratio"]


class Parameter(NamedTuple):
    """An array that a model stores."""

    shape: tuple[int, ...]
    bounds: tuple[float, float] = (-math.inf, math.inf)
    trained: bool = True
    lr_factor: float = 1.0


class SeriesCircuit(NamedTuple):
    """A source that charges a capacitor, whose voltage is ``y``, through R and perhaps L."""

    source: Vector
    rc: Tensor  # in the unit of time
    lc: Tensor | None  # in its square


@dataclass(frozen=True)
class Stage(ABC):
    """A row of like units. Names of parameters and states are unique within an equation."""

    inputs: int
    units: int

    states: ClassVar[tuple[str, ...]]
    roles: ClassVar[dict[str, Role]]  # of all that is not a weight

    @abstractmethod
    def parameters(self) -> dict[str, Parameter]:
        """Declare what is stored."""

    @abstractmethod
    def starting_values(self, rng: np.random.Generator) -> dict[str, NDArray[np.float64]]:
        """Draw each parameter's value before training."""

    def constrain(self, parameters: Weights) -> None:
        """Restore, in place, any limit that ties several values together."""
        return None

    def weights(self, parameters: Weights) -> Weights:
        """Return the values that a chip is built from. Times among them are logarithms."""
        return {name: parameters[name] for name in self.parameters()}

    @abstractmethod
    def coefficients(self, weights: Weights) -> Weights:
        """Return the arrays that the slope reads. Only this may use torch's own functions."""

    @abstractmethod
    def settling_time(self, weights: Weights) -> float:
        """Return the time after which the states under a held input may be held too."""


@dataclass(frozen=True)
class Cell(Stage):
    """Units that a solver steps from zero. The first state, ``y``, is what the head reads."""

    @abstractmethod
    def slope(
        self, maths: Maths, c: Vectors, state: Vectors, x: Vector, noise: Vector | None = None
    ) -> Vectors:
        """Return each state's derivative, given the coefficients ``c`` and the input ``x``."""

    @abstractmethod
    def shortest_tau(self, weights: Weights) -> float:
        """Return the shortest time in which ``y`` changes much."""

    def stiffness(self) -> float:
        """Return the fewest steps for each shortest tau that keep a solver stable."""
        return 1.0

    def series_circuit(
        self, maths: Maths, weights: Weights, c: Vectors, state: Vectors, x: Vector
    ) -> SeriesCircuit | None:
        """Return the slope as passive parts, if it has that form. Otherwise SPICE integrates it."""
        return None


class Flow(NamedTuple):
    """What a front end does at one moment, or over one step."""

    states: Vectors  # their derivatives, or their values after the step
    output: Vector  # which the cells take, followed by x
    averaged: Vectors


@dataclass(frozen=True)
class FrontEnd(Stage):
    """Units between the input and the cells, whose step over a held sample has a closed form."""

    @property
    @abstractmethod
    def averaged(self) -> dict[str, int]:
        """The signals whose time averages the head reads, with their sizes."""

    @abstractmethod
    def start(self, maths: Maths, c: Vectors, x: Vector) -> Vectors:
        """Return the states at a window's start, given its first sample."""

    @abstractmethod
    def slope(self, maths: Maths, c: Vectors, state: Vectors, x: Vector) -> Flow:
        """Return the flow in continuous time."""

    @abstractmethod
    def transition(self, c: Weights, duration: Tensor) -> Weights:
        """Return the further coefficients that ``step`` reads. The last axis is the units'."""

    @abstractmethod
    def step(self, maths: Maths, c: Vectors, state: Vectors, x: Vector) -> Flow:
        """Return the flow over one step, with the output and the signals as its averages."""

    @abstractmethod
    def read(self, maths: Maths, mean: Vectors) -> list[Vector]:
        """Return what the head reads of the time averages."""
