"""One update of the weights."""

from functools import partial

import torch
from torch.optim.lr_scheduler import LambdaLR

from ..networks import Network
from ._recipe import SCHEDULES, Recipe


class Stepper:
    """Schedules, clips, decays, steps, and brings the weights back within their bounds."""

    def __init__(
        self, network: Network, optimizer: torch.optim.Optimizer, recipe: Recipe, total_steps: int
    ) -> None:
        self.network, self.optimizer, self.recipe = network, optimizer, recipe
        self.named = [(name, p) for name, p in network.named_parameters() if p.requires_grad]
        parameters = [parameter for _, parameter in self.named]
        self.matrices = [(p, p.detach()) for p in parameters if p.ndim > 1]
        # All gradients are views of one vector, so clearing or clipping them is one call.
        sizes = [parameter.numel() for parameter in parameters]
        self.gradient = parameters[0].new_zeros(sum(sizes))
        for parameter, part in zip(parameters, self.gradient.split(sizes), strict=True):
            parameter.grad = part.view_as(parameter)
        self.scheduler = None
        if SCHEDULES[recipe.schedule] is not None:
            self.scheduler = LambdaLR(optimizer, partial(_share, recipe.schedule, total_steps))
        self.steps = 0

    def step(self) -> None:
        """Update the weights from their gradients."""
        recipe = self.recipe
        if self.scheduler is not None and self.steps:
            self.scheduler.step()
        if recipe.max_grad_norm is not None:
            norm = torch.linalg.vector_norm(self.gradient).item()
            if norm > recipe.max_grad_norm:
                self.gradient.mul_(recipe.max_grad_norm / norm)
        if recipe.weight_decay:
            kept = 1 - self.optimizer.param_groups[0]["lr"] * recipe.weight_decay
            for parameter, values in self.matrices:
                if parameter.requires_grad:  # a callback may have frozen it
                    values.mul_(kept)
        self.optimizer.step()
        self.network.constrain()
        self.steps += 1


def _share(schedule: str, total_steps: int, step: int) -> float:
    """Return a step's share of the peak learning rate."""
    share_at = SCHEDULES[schedule]
    return 1.0 if share_at is None else share_at((step + 0.5) / total_steps)
