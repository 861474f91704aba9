"""The skorch callbacks behind ``history_``, early stopping and ``verbose``."""

import math
from numbers import Real
from typing import Any

from skorch.callbacks import Callback, EarlyStopping, EpochTimer, PassthroughScoring
from tqdm.auto import tqdm


class StopTraining(Exception):
    """Ends training early, with a usable model."""


class Notes(Callback):
    """Records each batch's validation accuracy, and each epoch's last learning rate."""

    def on_batch_end(
        self, net: Any, batch: Any = None, training: bool = False, y_pred: Any = None, **_: Any
    ) -> None:
        if not training:
            right = (y_pred.argmax(1).cpu() == batch[1]).double().mean()
            net.history.record_batch("valid_acc", right.item())

    def on_epoch_end(self, net: Any, **_: Any) -> None:
        net.history.record("lr", net.optimizer_.param_groups[0]["lr"])


def default_callbacks() -> list[tuple[str, Callback]]:
    """Return the callbacks that fill in each epoch's numbers."""
    return [
        ("epoch_timer", EpochTimer()),
        ("notes", Notes()),
        ("train_loss", PassthroughScoring("train_loss", on_train=True)),
        ("valid_loss", PassthroughScoring("valid_loss")),
        ("valid_acc", PassthroughScoring("valid_acc", lower_is_better=False)),
    ]


class KeepBest(EarlyStopping):
    """Restores the epoch with the lowest validation loss, and stops when patience runs out.

    Epochs before ``first_epoch`` do not count: pruning would still change their weights.
    """

    def __init__(self, patience: int | None, first_epoch: int) -> None:
        super().__init__(patience=patience or math.inf, threshold=0, load_best=True, sink=_ignore)
        self.first_epoch = first_epoch

    def on_epoch_end(self, net: Any, **arguments: Any) -> None:
        if len(net.history) >= self.first_epoch:
            super().on_epoch_end(net, **arguments)


def _ignore(message: str) -> None:
    """Keep skorch from printing into the progress bar."""


def epoch_numbers(history: Any) -> list[dict[str, Any]]:
    """Keep what describes the model: no batches, and no timings that differ between runs."""
    dropped = {"dur", "train_batch_count", "valid_batch_count"}
    dropped |= {"train_loss_best", "valid_loss_best", "valid_acc_best"}
    return [
        {
            name: value if isinstance(value, int) else float(value)
            for name, value in epoch.items()
            if isinstance(value, Real) and name not in dropped
        }
        for epoch in history
    ]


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
