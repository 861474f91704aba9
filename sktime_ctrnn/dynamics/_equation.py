"""The CTRNN equation, ``tau * dy/dt = -y + f(W y + b) + U x(t)``, apart from any solver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "tanh": torch.tanh,
    "sigmoid": torch.sigmoid,
    "relu": torch.relu,
    "relu6": torch.nn.functional.relu6,
}


class Weights(NamedTuple):
    """The equation's coefficients."""

    recurrent: Tensor  # W, (cells, cells)
    input: Tensor  # U, (cells, channels)
    bias: Tensor  # b, (cells,)
    log_tau: Tensor  # (cells,)


class Solution(NamedTuple):
    """What a solve gives for a batch of windows."""

    last: Tensor  # (windows, cells)
    mean: Tensor  # the state's time average, (windows, cells)
    states: Tensor | None = None  # after each sample, (windows, cells, time), on request
    velocity: Tensor | None = None  # a resonator's last tau * dy/dt


@dataclass(frozen=True)
class Equation:
    """The equation's form. The last three fields describe imperfect devices."""

    activation: str = "tanh"
    input_inside: bool = False
    saturation: float | None = None
    state_noise: float = 0.0
    damping: float | None = None

    @property
    def is_ideal(self) -> bool:
        """Whether the cells are first order, unbounded and free of noise."""
        return self.saturation is None and self.damping is None and not self.state_noise

    def target(self, weights: Weights, y: Tensor, drive: Tensor, noise: Tensor | None) -> Tensor:
        """Return the value that each cell relaxes towards, given ``drive = U x``."""
        squash = ACTIVATIONS[self.activation]
        total = torch.addmm(weights.bias, y, weights.recurrent.T)
        target = squash(total + drive) if self.input_inside else squash(total) + drive
        if noise is not None:
            target = target + noise
        if self.saturation is not None:
            target = target.clamp(-self.saturation, self.saturation)
        return target

    def fastest_rate(self, weights: Weights) -> float:
        """Return the inverse of the shortest time constant that a solver must follow."""
        rate = float(torch.exp(-weights.log_tau.detach().min()))
        if self.damping is None:
            return rate
        # A resonator's fast pole lies within 4 zeta^2 / tau. It need only stay stable, which
        # explicit steps do up to twice its time constant.
        return rate * max(4 * self.damping**2 / 1.5, 2.0)
