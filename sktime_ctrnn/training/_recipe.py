"""The settings of the training loop."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from .._checks import check_choice, check_int, check_number, check_positive
from ..networks import Network
from ._muon import Muon

_WARM_UP = 0.2


def _one_cycle(done: float) -> float:
    if done < _WARM_UP:
        return 0.04 + 0.96 * done / _WARM_UP
    return _cosine((done - _WARM_UP) / (1 - _WARM_UP))


def _cosine(done: float) -> float:
    return math.cos(math.pi / 2 * done) ** 2


# The share of the peak learning rate, from the share of training that is done.
SCHEDULES: dict[str, Callable[[float], float] | None] = {
    "onecycle": _one_cycle,
    "cosine": _cosine,
    "constant": None,  # which leaves the rate to a user's own scheduler callback
}
OPTIMIZERS = ("adam", "muon", "rmsprop", "sgd", "adagrad")


@dataclass(frozen=True)
class Recipe:
    """How to train. The fields are the classifiers' parameters of the same names."""

    lr: float
    optimizer: str
    momentum: float | None
    schedule: str
    weight_decay: float
    label_smoothing: float
    max_grad_norm: float | None
    patience: int | None

    def __post_init__(self) -> None:
        check_positive("lr", self.lr)
        check_choice("optimizer", self.optimizer, OPTIMIZERS)
        check_choice("schedule", self.schedule, SCHEDULES)
        check_number("weight_decay", self.weight_decay)
        check_number("label_smoothing", self.label_smoothing, below=1)
        if self.momentum is not None:
            check_number("momentum", self.momentum, below=1)
            if self.optimizer == "adagrad":
                raise ValueError("optimizer='adagrad' has no momentum. Leave momentum at None.")
        if self.max_grad_norm is not None:
            check_positive("max_grad_norm", self.max_grad_norm)
        if self.patience is not None:
            check_int("patience", self.patience, 1)

    def make_optimizer(self, network: Network, _: Any, lr: float) -> torch.optim.Optimizer:
        """Build the optimiser. Weight decay is left to ``Stepper``, which spares biases and tau."""
        by_factor: dict[float, list[Tensor]] = {1.0: []}
        for name, parameter in network.named_parameters():
            if parameter.requires_grad:
                by_factor.setdefault(network.lr_factor(name), []).append(parameter)
        trained = [{"params": group, "lr": lr * factor} for factor, group in by_factor.items()]
        if self.optimizer == "muon":
            return Muon(trained, lr, 0.95 if self.momentum is None else float(self.momentum))
        momentum = 0.9 if self.momentum is None else float(self.momentum)
        if self.optimizer == "adam":
            return torch.optim.Adam(trained, lr, betas=(momentum, 0.999), fused=True)
        if self.optimizer == "sgd":
            return torch.optim.SGD(trained, lr, momentum=momentum)
        if self.optimizer == "rmsprop":
            return torch.optim.RMSprop(trained, lr, alpha=0.9, momentum=self.momentum or 0)
        return torch.optim.Adagrad(trained, lr)

    def loss(self, logits: Tensor, targets: Tensor, weight: Tensor | None) -> Tensor:
        """Return the batch's mean cross-entropy."""
        if logits.is_cpu and logits.requires_grad:
            return _CrossEntropy.apply(logits, targets, weight, self.label_smoothing)
        loss = torch.nn.functional.cross_entropy(
            logits, targets, label_smoothing=self.label_smoothing, reduction="none"
        )
        return (loss if weight is None else loss * weight).mean()


class _CrossEntropy(torch.autograd.Function):
    """The same in one autograd node. torch's takes a dozen, which tiny networks notice."""

    @staticmethod
    def forward(
        ctx: Any, logits: Tensor, targets: Tensor, weight: Tensor | None, smoothing: float
    ) -> Tensor:
        # With the classes first, NumPy reduces whole rows at a time.
        scores = logits.numpy(force=True).T.copy()
        classes, windows = scores.shape
        wanted = np.full_like(scores, smoothing / classes)
        wanted[targets.numpy(), np.arange(windows)] += 1 - smoothing
        shares = 1 / windows if weight is None else weight.numpy() / windows
        with np.errstate(all="ignore"):  # a loss that is not finite is reported later
            scores -= scores.max(0)
            odds = np.exp(scores)
            total = odds.sum(0)
            ctx.gradient = (odds / total - wanted) * shares
            loss = ((np.log(total) - scores) * wanted * shares).sum()
        return torch.from_numpy(np.asarray(loss))

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, d_loss: Tensor) -> tuple[Tensor | None, ...]:
        return torch.from_numpy(d_loss.item() * ctx.gradient.T), None, None, None
