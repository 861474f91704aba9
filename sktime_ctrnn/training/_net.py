"""The one training loop: a skorch net with this library's defaults."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import torch
from skorch import NeuralNetClassifier
from skorch.callbacks import EarlyStopping
from torch import Tensor

from ..networks import Network
from ._batches import Batch, Batches
from ._callbacks import Progress, StopTraining, default_callbacks, epoch_numbers, keep_best
from ._recipe import Recipe
from ._stepper import Stepper


class Net(NeuralNetClassifier):
    """Trains a network on ready-made batches. Unlike its parent, it lets Ctrl-C through."""

    recipe: Recipe
    valid: Batches | None

    def get_default_callbacks(self) -> list[tuple[str, Any]]:
        return default_callbacks()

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
        self._stepper = Stepper(
            self.module_, self.optimizer_, self.recipe, self.max_epochs * X.count
        )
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
        self._stepper.step()
        return {"loss": loss, "y_pred": logits}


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
        callbacks.append(keep_best(recipe.patience))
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
    return epoch_numbers(net.history)
