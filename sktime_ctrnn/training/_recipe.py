"""The settings of the training loop, and one update of the weights by them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.optim.lr_scheduler import LambdaLR

from .._checks import check_choice, check_int, check_number, check_positive
from .._tasks import Task
from ..networks import Network
from ._muon import Muon, quick_view

_WARM_UP = 0.2
MAINTENANCE_INTERVAL = 7  # steps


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
    """How to train. The fields are the estimators' parameters of the same names."""

    lr: float
    optimizer: str
    momentum: float | None
    schedule: str
    weight_decay: float
    max_grad_norm: float | None
    patience: int | None

    def __post_init__(self) -> None:
        check_positive("lr", self.lr)
        check_choice("optimizer", self.optimizer, OPTIMIZERS)
        check_choice("schedule", self.schedule, SCHEDULES)
        check_number("weight_decay", self.weight_decay)
        if self.momentum is not None:
            check_number("momentum", self.momentum, below=1)
            if self.optimizer == "adagrad":
                raise ValueError("optimizer='adagrad' has no momentum. Leave momentum at None.")
        if self.max_grad_norm is not None:
            check_positive("max_grad_norm", self.max_grad_norm)
        if self.patience is not None:
            check_int("patience", self.patience, 1)

    def make_optimizer(self, network: Network, _: object, lr: float) -> torch.optim.Optimizer:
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


class Stepper:
    """Schedules, clips, decays, steps, and brings the weights back within their bounds."""

    def __init__(
        self, network: Network, optimizer: torch.optim.Optimizer, recipe: Recipe, total_steps: int
    ) -> None:
        self.network, self.optimizer, self.recipe = network, optimizer, recipe
        self.named = [(name, p) for name, p in network.named_parameters() if p.requires_grad]
        self.parameters = [parameter for _, parameter in self.named]
        self.matrices = [(p, quick_view(p)) for p in self.parameters if p.ndim > 1]
        # All gradients are views of one vector, so clearing or clipping them is one call.
        sizes = [parameter.numel() for parameter in self.parameters]
        self.gradient = self.parameters[0].new_zeros(sum(sizes))
        self.gradient_values = quick_view(self.gradient)
        parts = zip(self.gradient.split(sizes), self.parameters, strict=True)
        self.views = [part.view_as(parameter) for part, parameter in parts]
        self.scheduler = None
        if SCHEDULES[recipe.schedule] is not None:
            self.scheduler = LambdaLR(optimizer, partial(_share, recipe.schedule, total_steps))
        self.steps, self.total_steps = 0, total_steps

    def clear(self) -> None:
        """Zero the gradients. A frozen parameter gets none, or momentum would go on moving it."""
        self.gradient_values[:] = 0
        for parameter, view in zip(self.parameters, self.views, strict=True):
            if not parameter.requires_grad:
                parameter.grad = None
            elif parameter.grad is not view:
                parameter.grad = view

    def set(self, gradients: Mapping[Tensor, np.ndarray]) -> None:
        """Take each parameter's flat gradient, on the CPU."""
        parts = [gradients[p] if p.requires_grad else 0 * gradients[p] for p in self.parameters]
        np.concatenate(parts, out=self.gradient.numpy())

    def step(self) -> bool:
        """Update the weights, unless their gradient is not finite. Tell which it was."""
        recipe = self.recipe
        # In float32 the norm of a large gradient overflows, and clipping would multiply by zero.
        norm = math.sqrt(np.square(self.gradient.numpy(force=True), dtype=np.float64).sum())
        if not math.isfinite(norm):
            return False
        if recipe.max_grad_norm is not None and norm > recipe.max_grad_norm:
            self.gradient_values *= recipe.max_grad_norm / norm
        if self.scheduler is not None and self.steps:
            self.scheduler.step()
        if recipe.weight_decay:
            kept = 1 - self.optimizer.param_groups[0]["lr"] * recipe.weight_decay
            for parameter, values in self.matrices:
                if parameter.requires_grad:
                    values *= kept
        self.optimizer.step()
        self.steps += 1
        if self.steps % MAINTENANCE_INTERVAL == 0:
            self.network.maintain(self.steps / self.total_steps)
        self.network.constrain()
        return True


def _share(schedule: str, total_steps: int, step: int) -> float:
    """Return a step's share of the peak learning rate."""
    share_at = SCHEDULES[schedule]
    return 1.0 if share_at is None else share_at((step + 0.5) / total_steps)


def batch_loss(task: Task, outputs: Tensor, targets: Tensor, weights: Tensor | None) -> Tensor:
    """Return the batch's mean loss."""
    if outputs.is_cpu and outputs.requires_grad:
        return _NumpyLoss.apply(outputs, targets, weights, task)
    losses = task.torch_losses(outputs, targets)
    return (losses if weights is None else losses * weights).mean()


class _NumpyLoss(torch.autograd.Function):
    """The same in one autograd node. torch's takes a dozen, which tiny networks notice."""

    @staticmethod
    def forward(
        ctx: Any, outputs: Tensor, targets: Tensor, weights: Tensor | None, task: Task
    ) -> Tensor:
        loss, ctx.gradient = task.loss(
            outputs.numpy(force=True), targets.numpy(), None if weights is None else weights.numpy()
        )
        return torch.from_numpy(np.asarray(loss))

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, d_loss: Tensor) -> tuple[Tensor | None, ...]:
        return torch.from_numpy(d_loss.item() * ctx.gradient), None, None, None
