"""The stages without a state: a sensor's magnitude, and the pools that the head reads.

::

    sensed = [x, | gains * x[axes] + offsets | - centre]
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import torch
from numpy.typing import NDArray

from ._base import Function, Vectors, Weights
from ._filter_bank import compressed
from ._maths import Maths, Vector

# Keeps the slope of the root finite.
_SMALLEST_SQUARE = 1e-6


@dataclass(frozen=True)
class Pool(Function):
    """Sums one signal up over time. ``apply`` turns that summary into features."""

    summary: ClassVar[str]  # the part of a solution that it reads

    @classmethod
    def of(cls, signal: str, size: int) -> Self:
        """Pool a signal of so many values."""
        return cls(size, size, name=f"{signal}_{cls.__name__.lower()}", reads=(signal,))

    @property
    def signal(self) -> str:
        """What it reads."""
        return self.reads[0]

    def apply(self, maths: Maths, c: Vectors, x: Vector) -> Vector:
        return x


class Last(Pool):
    """The cells' state at the window's end."""

    summary = "last"


class Mean(Pool):
    """A time average."""

    summary = "mean"


class Peak(Pool):
    """The cells' largest state after any of their steps, or zero."""

    summary = "peak"


@dataclass(frozen=True)
class LogMean(Mean):
    """The logarithm of an energy's time average."""

    floor: float = field(default=0.02, kw_only=True)

    def apply(self, maths: Maths, c: Vectors, x: Vector) -> Vector:
        return compressed(maths, x, self.floor)


@dataclass(frozen=True, eq=False)
class Magnitudes(Function):
    """Passes the channels on, and adds the standardised magnitudes."""

    axes: NDArray[np.int64]  # (sensors, 3), as are the next two, which undo the standardising
    gains: NDArray[np.float64]
    offsets: NDArray[np.float64]
    centres: NDArray[np.float64]
    name: str = field(default="sensed", kw_only=True)

    @cached_property
    def _constants(self) -> dict[str, NDArray[np.float32]]:
        constants = {
            "axis_gains": np.eye(self.inputs)[self.axes.ravel()] * self.gains.reshape(-1, 1),
            "axis_offsets": self.offsets.ravel(),
            "axis_sums": np.eye(len(self.axes)).repeat(3, axis=1),
            "centres": self.centres,
        }
        return {name: values.astype(np.float32) for name, values in constants.items()}

    def coefficients(self, weights: Weights) -> Weights:
        like = next(iter(weights.values()))
        return {name: torch.from_numpy(values).to(like) for name, values in self._constants.items()}

    def apply(self, maths: Maths, c: Vectors, x: Vector) -> Vector:
        axes = maths.keep(maths.mix(c["axis_gains"], x, c["axis_offsets"]))
        squares = maths.mix(c["axis_sums"], axes * axes) + _SMALLEST_SQUARE
        return maths.join([x, maths.sqrt(squares) - c["centres"]])
