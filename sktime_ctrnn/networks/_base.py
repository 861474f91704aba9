"""What every network shares: private randomness, and the dense head."""

import math

import numpy as np
import torch
from torch import Tensor, nn


class Network(nn.Module):
    """A classifier's network: ``forward(x, durations)`` gives logits.

    ``x`` has shape (batch, channels, time). ``durations``, if given, has shape (batch, time)
    and says how many sample periods each sample lasts. Zero marks padding, where ``x`` is
    zero too; padding must not change the logits.
    """

    rng: np.random.Generator | None = None

    def initialise(self, rng: np.random.Generator) -> None:
        """Draw the starting weights from ``rng``, and keep it for dropout and other noise.

        torch's own initialisers draw from its global generator, which threads race for. So
        a network is built on the meta device, and gets its values here.
        """
        self.rng = rng
        for module in self.modules():
            if isinstance(module, Dropout):
                module.rng = rng
            elif isinstance(module, nn.Linear | nn.Conv1d):
                fill_uniform(module, module.weight[0].numel(), rng)
            elif isinstance(module, nn.RNNBase):
                fill_uniform(module, module.hidden_size, rng)
            elif isinstance(module, nn.BatchNorm1d | nn.LayerNorm):
                module.reset_parameters()

    def constrain(self) -> None:
        """Bring the weights back within their bounds after an optimiser's step."""


class Dropout(nn.Module):
    """Dropout that draws from the network's own generator."""

    rng: np.random.Generator

    def __init__(self, rate: float) -> None:
        super().__init__()
        self.rate = rate

    def forward(self, x: Tensor) -> Tensor:
        if not self.training or not self.rate:
            return x
        kept = self.rng.random(tuple(x.shape), dtype=np.float32) >= self.rate
        return x * torch.from_numpy(kept * np.float32(1 / (1 - self.rate))).to(x)


def fill(parameter: Tensor, values: np.ndarray | float) -> None:
    """Set a parameter's values."""
    with torch.no_grad():
        parameter.copy_(torch.as_tensor(values))


def fill_uniform(module: nn.Module, fan_in: int, rng: np.random.Generator) -> None:
    """Initialise a layer as torch would. Frozen parameters become zero."""
    bound = 1 / math.sqrt(fan_in)
    for parameter in module.parameters():
        values = rng.uniform(-bound, bound, tuple(parameter.shape))
        fill(parameter, values if parameter.requires_grad else 0.0)


def dense_head(features: int, hidden: int, classes: int) -> nn.Sequential:
    """Build a ReLU layer of ``hidden`` units, unless that is zero, and the output layer."""
    if not hidden:
        return nn.Sequential(nn.Linear(features, classes))
    return nn.Sequential(nn.Linear(features, hidden), nn.ReLU(), nn.Linear(hidden, classes))
