"""The one training loop: a skorch net with this library's defaults."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import torch
from skorch import NeuralNetClassifier
from skorch.callbacks import EarlyStopping, EpochTimer
from torch import Tensor

from .._checks import check_choice, check_int, check_number, check_positive
from ..networks import Network
from ._batches import Batch, Batches
from ._callbacks import EpochMeans, KeepBest, Progress, StopTraining
from ._muon import Muon

_WARM_UP = 0.2

# The share of the peak learning rate, from the share of training that is done.
SCHEDULES: dict[str, Callable[[float], float] | None] = {
    "onecycle": lambda done: (
        0.04 + 0.96 * done / _WARM_UP
        if done < _WARM_UP
        else math.cos(math.pi / 2 * (done - _WARM_UP) / (1 - _WARM_UP)) ** 2
    ),
    "cosine": lambda done: math.cos(math.pi / 2 * done) ** 2,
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

    def make_optimizer(self, groups: list[dict[str, Any]], lr: float) -> torch.optim.Optimizer:
        """Build the optimiser. Weight decay is left to ``Net``, which spares biases and tau."""
        trained = [p for group in groups for p in group["params"] if p.requires_grad]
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
        reduction = "mean" if weight is None else "none"
        loss = torch.nn.functional.cross_entropy(
            logits, targets, label_smoothing=self.label_smoothing, reduction=reduction
        )
        return loss if weight is None else (loss * weight).mean()


class Net(NeuralNetClassifier):
    """Trains a network on ready-made batches. Unlike its parent, it lets Ctrl-C through."""

    recipe: Recipe
    valid: Batches | None

    def get_default_callbacks(self) -> list[tuple[str, Any]]:
        return [("epoch_timer", EpochTimer()), ("epoch_means", EpochMeans())]

    def get_split_datasets(self, X: Batches, y: Any = None, **_: Any) -> tuple[Batches, Any]:
        return X, self.valid

    def get_iterator(self, dataset: Any, training: bool = False) -> Any:
        return dataset if isinstance(dataset, Batches) else super().get_iterator(dataset, training)

    def check_data(self, X: Any, y: Any = None) -> None:
        """Check nothing: the classifier has."""

    def notify(self, method_name: str, **arguments: Any) -> None:
        getattr(self, method_name)(self, **arguments)
        for _, callback in self.callbacks_:
            try:
                getattr(callback, method_name)(self, **arguments)
            except KeyboardInterrupt:
                # skorch's EarlyStopping signals its verdict with the user's own key.
                if isinstance(callback, EarlyStopping) and callback.misses_ >= callback.patience:
                    raise StopTraining from None
                raise

    def partial_fit(self, X: Batches, y: Any = None, **_: Any) -> "Net":
        # A plain object, because skorch inspects every attribute that is set on a net.
        self._stepper = _Stepper(self.module_, self.recipe, self.max_epochs * X.count)
        self.notify("on_train_begin", X=X, y=y)
        with suppress(StopTraining):
            self.fit_loop(X, y)
        self.notify("on_train_end", X=X, y=y)
        return self

    def infer(self, x: Any, **_: Any) -> Tensor:
        inputs = x if isinstance(x, dict) else {"x": x}
        return self.module_(**{k: v.to(self.device) for k, v in inputs.items() if k != "weight"})

    def get_loss(
        self, y_pred: Tensor, y_true: Tensor, X: Any = None, training: bool = False
    ) -> Tensor:
        weight = X.get("weight") if isinstance(X, dict) else None
        weight = None if weight is None else weight.to(y_pred.device)
        return self.recipe.loss(y_pred, y_true.to(y_pred.device), weight)

    def train_step(self, batch: Batch, **_: Any) -> dict[str, Tensor]:
        if not self.module_.training:
            self.module_.train()
        inputs, targets = batch
        logits = self.infer(inputs)
        loss = self.get_loss(logits, targets, inputs, training=True)
        if not math.isfinite(loss.item()):
            raise ValueError(
                f"Training diverged in epoch {len(self.history)}: the loss is no longer finite. "
                f"Lower lr (now {self.recipe.lr:g}), or set max_grad_norm."
            )
        self._stepper.gradient.zero_()
        loss.backward()
        self.notify(
            "on_grad_computed", named_parameters=self._stepper.named, batch=batch, training=True
        )
        self._stepper.step(self.optimizer_)
        return {"loss": loss, "y_pred": logits}


class _Stepper:
    """One update of the weights: schedule, clip, decay, step, and back within bounds."""

    def __init__(self, network: Network, recipe: Recipe, total_steps: int) -> None:
        self.network, self.recipe, self.total_steps = network, recipe, total_steps
        self.named = [(name, p) for name, p in network.named_parameters() if p.requires_grad]
        parameters = [parameter for _, parameter in self.named]
        self.matrices = [(p, p.detach()) for p in parameters if p.ndim > 1]
        # All gradients are views of one vector, so clearing or clipping them is one call.
        sizes = [parameter.numel() for parameter in parameters]
        self.gradient = parameters[0].new_zeros(sum(sizes))
        for parameter, part in zip(parameters, self.gradient.split(sizes), strict=True):
            parameter.grad = part.view_as(parameter)
        self.steps = 0

    def step(self, optimizer: torch.optim.Optimizer) -> None:
        recipe, group = self.recipe, optimizer.param_groups[0]
        if schedule := SCHEDULES[recipe.schedule]:
            group["lr"] = recipe.lr * schedule((self.steps + 0.5) / self.total_steps)
        if recipe.max_grad_norm is not None:
            norm = torch.linalg.vector_norm(self.gradient).item()
            if norm > recipe.max_grad_norm:
                self.gradient.mul_(recipe.max_grad_norm / norm)
        if recipe.weight_decay:
            for parameter, values in self.matrices:
                if parameter.requires_grad:  # a callback may have frozen it
                    values.mul_(1 - group["lr"] * recipe.weight_decay)
        optimizer.step()
        self.network.constrain()
        self.steps += 1


def train(
    network: Network,
    recipe: Recipe,
    batches: Batches,
    valid: Batches | None,
    *,
    epochs: int,
    callbacks: Sequence[Any],
    device: str,
    verbose: bool,
) -> list[dict[str, Any]]:
    """Train ``network`` in place, and return each epoch's numbers."""
    progress = Progress()
    callbacks = list(callbacks)
    if verbose:
        callbacks.append(progress)
    if valid is not None:
        callbacks.append(KeepBest(recipe.patience))
    net = Net(
        network,
        criterion=torch.nn.CrossEntropyLoss,
        optimizer=recipe.make_optimizer,
        lr=float(recipe.lr),
        max_epochs=epochs,
        batch_size=batches.batch_size,
        train_split=None,
        classes=list(range(batches.targets.max() + 1)),
        callbacks=callbacks,
        device=device,
        verbose=int(verbose),
    )
    net.recipe, net.valid = recipe, valid
    try:
        with torch.enable_grad():
            net.fit(batches, batches.targets[batches.rows])
    finally:
        progress.close()
    if not all(tensor.isfinite().all() for tensor in network.state_dict().values()):
        raise ValueError(
            f"Training diverged: weights are not finite. Lower lr (now {recipe.lr:g})."
        )
    network.zero_grad()
    return EpochMeans.numbers(net.history)
