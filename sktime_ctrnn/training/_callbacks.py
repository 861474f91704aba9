"""The skorch callbacks behind ``history_``, early stopping and ``verbose``."""

import copy
import math
from numbers import Real
from typing import Any

from skorch.callbacks import Callback
from torch import Tensor
from tqdm.auto import tqdm


class StopTraining(Exception):
    """Ends training early, with a usable model."""


class EpochMeans(Callback):
    """Records each epoch's losses, validation accuracy and last learning rate."""

    def on_batch_end(
        self, net: Any, batch: Any = None, training: bool = False, y_pred: Any = None, **_: Any
    ) -> None:
        if not training:
            right = (y_pred.argmax(1).cpu() == batch[1]).double().mean()
            net.history.record_batch("valid_acc", right.item())

    def on_epoch_end(self, net: Any, **_: Any) -> None:
        epoch = net.history[-1]
        for name in ("train_loss", "valid_loss", "valid_acc"):
            size = f"{name[:5]}_batch_size"
            pairs = [(batch[name], batch[size]) for batch in epoch["batches"] if name in batch]
            if pairs:
                epoch[name] = sum(value * n for value, n in pairs) / sum(n for _, n in pairs)
        epoch["lr"] = net.optimizer_.param_groups[0]["lr"]

    @staticmethod
    def numbers(history: Any) -> list[dict[str, Any]]:
        """Keep what describes the model: no batches, and no timings that differ between runs."""
        dropped = "dur", "train_batch_count", "valid_batch_count"
        return [
            {
                name: value if isinstance(value, int) else float(value)
                for name, value in epoch.items()
                if isinstance(value, Real) and name not in dropped
            }
            for epoch in history
        ]


class KeepBest(Callback):
    """Restores the epoch with the lowest validation loss, and stops when patience runs out."""

    def __init__(self, patience: int | None) -> None:
        self.patience = patience
        self.loss_ = math.inf
        self.epoch_ = 0
        self.weights_: dict[str, Tensor] | None = None

    def on_epoch_end(self, net: Any, **_: Any) -> None:
        loss = net.history[-1]["valid_loss"]
        if loss < self.loss_:
            self.loss_, self.epoch_ = loss, len(net.history)
            self.weights_ = copy.deepcopy(net.module_.state_dict())
        elif self.patience is not None and len(net.history) - self.epoch_ >= self.patience:
            raise StopTraining

    def on_train_end(self, net: Any, **_: Any) -> None:
        if self.weights_ is not None:
            net.module_.load_state_dict(self.weights_)


class Progress(Callback):
    """One progress bar over all epochs, on standard error."""

    bar_: Any = None

    def on_train_begin(self, net: Any, **_: Any) -> None:
        self.bar_ = tqdm(total=net.max_epochs, unit="epoch", desc="training")

    def on_epoch_end(self, net: Any, **_: Any) -> None:
        epoch = net.history[-1]
        shown = {
            name: f"{epoch[name]:.3f}" for name in ("train_loss", "valid_loss") if name in epoch
        }
        self.bar_.set_postfix(shown, refresh=False)
        self.bar_.update()

    def close(self) -> None:
        """End the bar's line, also when training has failed."""
        if self.bar_ is not None:
            self.bar_.close()
