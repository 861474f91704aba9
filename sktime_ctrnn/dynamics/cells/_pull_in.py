"""The electrostatic MEMS neuron: a mass on a spring, pulled towards an electrode.

::

    tau z' = -z + B V^2 / (d - z)^2 - a / omega^2       up to a stopper
    V_i = bias_i + sum_j coupling_ij * (neuron j touches its stopper)

The state ``y`` is ``3 z / d``, so that a neuron pulls in past 1. Voltages are in units of the
nominal device's pull-in voltage.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray

from ._base import Cell, Parameter, Role, Vectors, Weights, logs
from ._first_order import SETTLING_TAUS
from ._maths import Maths, Vector

GRAVITY = 9.80665
# What training may make of the nominal gap and spring.
GAP_BOUNDS, SPRING_BOUNDS = (0.5, 1.5), (0.25, 1.5)
# The stopper brakes the mass within one tau or this share of a sample, whichever is shorter.
_BRAKING = 0.25
# Where the switch starts and ends closing, as shares of the way from pull-in to the stopper.
_HARD_SWITCH, _SMOOTH_SWITCH = (0.94, 0.95), (0.5, 0.95)
# Near pull-in, a small change of voltage moves the threshold far.
_LR_FACTOR = 0.03


Hertz = TypeVar("Hertz", float, NDArray[np.float64])


def sag(frequency: Hertz) -> Hertz:
    """Return the metres by which 1 g moves a mass that resonates at so many hertz."""
    return GRAVITY / (2 * math.pi * frequency) ** 2


@dataclass(frozen=True)
class Mechanics:
    """One neuron's nominal mechanics, in SI units."""

    tau: float
    gap: float
    stopper: float
    frequency: float
    force_constant: float  # B
    max_voltage: float

    @property
    def pull_in_voltage(self) -> float:
        """The voltage past which the spring cannot hold the mass, with no acceleration."""
        return math.sqrt(4 * self.gap**3 / (27 * self.force_constant))

    @property
    def sag(self) -> float:
        """How far 1 g moves the mass."""
        return sag(self.frequency)


@dataclass(frozen=True)
class PullIn(Cell):
    """Neurons take the channels in turn as their axes, first mounted one way and then the other.

    ``level`` and ``spread``, in g, undo the standardisation of the input. ``seconds`` is how long
    one unit of the model's time lasts.
    """

    device: Mechanics
    level: tuple[float, ...]
    spread: tuple[float, ...]
    dt: float
    seconds: float = 1.0
    train_geometry: bool = False
    is_smooth: bool = False

    states: ClassVar[tuple[str, ...]] = ("y",)
    roles: ClassVar[dict[str, Role]] = {
        "log_tau": "log_time",
        "log_gap": "log_ratio",
        "log_spring": "log_ratio",
    }

    @property
    def stop(self) -> float:
        """Where the stopper is."""
        return 3 * self.device.stopper / self.device.gap

    @property
    def limit(self) -> float:
        """The largest voltage."""
        return self.device.max_voltage / self.device.pull_in_voltage

    @property
    def switch(self) -> tuple[float, float]:
        """Where the switch starts and ends closing."""
        first, last = _SMOOTH_SWITCH if self.is_smooth else _HARD_SWITCH
        return 1 + first * (self.stop - 1), 1 + last * (self.stop - 1)

    @property
    def axes(self) -> NDArray[np.float64]:
        """A row per neuron: 1 on the channel that moves it towards its electrode, or -1."""
        turn, channel = np.divmod(np.arange(self.units), self.inputs)
        return np.eye(self.inputs)[channel] * np.where(turn % 2, 1.0, -1.0)[:, None]

    def parameters(self) -> dict[str, Parameter]:
        # Stored voltages are shares of each neuron's own pull-in voltage, so that a step in its
        # geometry does not throw it over its threshold.
        each, geometry = (self.units,), self.train_geometry
        return {
            "recurrent": Parameter((self.units, self.units), lr_factor=_LR_FACTOR),
            "bias": Parameter(each, (0.0, math.inf), lr_factor=_LR_FACTOR),
            "log_gap": Parameter(each, logs(*GAP_BOUNDS), geometry, _LR_FACTOR),
            "log_spring": Parameter(each, logs(*SPRING_BOUNDS), geometry, _LR_FACTOR),
        }

    def starting_values(self, rng: np.random.Generator) -> dict[str, NDArray[np.float64]]:
        # Each neuron starts with its threshold somewhere in the range that its axis sees.
        turn = np.arange(self.units) // (2 * self.inputs)
        places = (turn + rng.random(self.units)) / (turn.max() + 1)
        threshold = self.axes @ self.level + 2.5 * places * (np.abs(self.axes) @ self.spread)
        room = np.clip(1 - threshold * self.device.sag / self.device.gap, 0.1, 2)
        return {
            "recurrent": np.zeros((self.units, self.units)),
            "bias": np.minimum(room**1.5, self.limit),
            "log_gap": np.zeros(self.units),
            "log_spring": np.zeros(self.units),
        }

    def constrain(self, parameters: Weights) -> None:
        most = self.limit / _own_pull_in(parameters).detach()
        parameters["bias"].data.clamp_(max=most)
        parameters["recurrent"].data.clamp_(-most[:, None], most[:, None])

    def weights(self, parameters: Weights) -> Weights:
        own, log_spring = _own_pull_in(parameters), parameters["log_spring"]
        return {
            "recurrent": parameters["recurrent"] * own[:, None],
            "bias": parameters["bias"] * own,
            "log_gap": parameters["log_gap"],
            "log_spring": log_spring,
            "log_tau": math.log(self.device.tau / self.seconds) - log_spring,
        }

    def coefficients(self, weights: Weights) -> Weights:
        rate, bias = torch.exp(-weights["log_tau"]), weights["bias"]
        softness = torch.exp(-weights["log_spring"] - weights["log_gap"])
        per_g = softness * (3 * self.device.sag / self.device.gap)
        return {
            "recurrent": weights["recurrent"],
            "bias": bias,
            "input": per_g[:, None] * bias.new_tensor(self.axes * self.spread),
            "rest": per_g * bias.new_tensor(self.axes @ self.level),
            "strength": 4 / _own_pull_in(weights) ** 2,
            "rate": rate,
            "braking": rate.detach().clamp(min=1 / (_BRAKING * self.dt)),
        }

    def slope(
        self, maths: Maths, c: Vectors, state: Vectors, x: Vector, noise: Vector | None = None
    ) -> Vectors:
        y, (first, last) = state["y"], self.switch
        way = maths.keep(maths.clip((y - first) / (last - first), 0.0, 1.0))
        voltage = maths.mix(c["recurrent"], way * way * (3.0 - 2.0 * way), c["bias"])
        gap = (3.0 - self.stop) + maths.relu(self.stop - y)
        field = maths.keep(maths.clip(voltage, -self.limit, self.limit) / gap)
        target = c["strength"] * field * field + maths.mix(c["input"], x, c["rest"])
        if noise is not None:
            target = target + noise
        braked = maths.keep(c["braking"] * (self.stop - y))
        return {"y": braked - maths.relu(braked - c["rate"] * (target - y))}

    def shortest_tau(self, weights: Weights) -> float:
        return min(math.exp(weights["log_tau"].numpy(force=True).min()), _BRAKING * self.dt)

    def settling_time(self, weights: Weights) -> float:
        # A bias slows a neuron down, to a halt at pull-in.
        return 10 * SETTLING_TAUS * math.exp(weights["log_tau"].detach().max())


def _own_pull_in(geometry: Weights) -> torch.Tensor:
    return torch.exp(0.5 * geometry["log_spring"] + 1.5 * geometry["log_gap"])
