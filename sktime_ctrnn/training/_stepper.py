"""One update of the weights, from the task's loss to the optimiser's step."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.optim.lr_scheduler import LambdaLR

from .._tasks import Task
from ..networks import Network
from ._muon import quick_view
from ._recipe import SCHEDULES, Recipe

MAINTENANCE_INTERVAL = 7  # steps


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
