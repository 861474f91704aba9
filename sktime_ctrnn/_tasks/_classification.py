"""Classification: one logit per class, trained by cross-entropy."""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike, NDArray
from sklearn.exceptions import DataConversionWarning
from torch import Tensor

from .._checks import check_number
from ._base import Floats, Task, check_one_per_window, checked_weights, cross_entropy

_FINE_TUNING_SMOOTHING = 0.1


def is_multioutput(y: ArrayLike | None) -> bool:
    """Tell whether ``y`` has several label columns. One-hot columns are refused."""
    table = np.asarray(y)
    if table.ndim != 2 or table.shape[1] < 2:
        return False
    ones, zeros = table == 1, table == 0
    if (ones | zeros).all() and (ones.sum(1) == 1).all():
        raise ValueError("y is one-hot encoded. Pass one label a window, such as y.argmax(axis=1).")
    return True


def encode_labels(y: ArrayLike | None, windows: int) -> tuple[np.ndarray, NDArray[np.int64]]:
    """Return the sorted classes, and each window's position among them."""
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None.")
    # NumPy would turn a list of text and NaN, or of text and numbers, into all text.
    is_mixed = isinstance(y, list | tuple) and len({isinstance(label, str) for label in y}) > 1
    labels = np.asarray(y, dtype=object if is_mixed else None)
    if labels.ndim == 2 and labels.shape[1] == 1:
        if not isinstance(y, pd.DataFrame):  # which is how sktime's harness passes labels
            warnings.warn(
                "A column-vector y was passed when a 1d array was expected. Pass y.ravel().",
                DataConversionWarning,
                stacklevel=6,
            )
        labels = labels.ravel()
    check_one_per_window("y", labels, windows)
    if pd.isna(labels).any():
        row = pd.isna(labels).argmax()
        raise ValueError(f"y has a missing label (NaN) in row {row}. Drop unlabelled windows.")
    try:
        classes, targets = np.unique(labels, return_inverse=True)
    except TypeError as error:
        raise ValueError("y mixes labels of different types. Make them all text.") from error
    if classes.dtype == object and not isinstance(classes[0], str):
        classes = np.array(classes.tolist())  # scikit-learn's metrics refuse boxed numbers
    if (
        classes.dtype.kind == "f"
        and not (np.isfinite(classes) & (classes == classes.round())).all()
    ):
        raise ValueError(
            "Unknown label type: y is continuous, but a classifier needs class labels. "
            "Use a regressor, such as ResonantCTRNNRegressor, or bin the values."
        )
    return classes, targets.astype(np.int64)


@dataclass(frozen=True, eq=False)
class Classification(Task):
    """A target is a position in ``classes``. The other fields matter only to training."""

    classes: np.ndarray
    label_smoothing: float = 0.0
    class_weight: Mapping[Hashable, float] | str | None = None

    estimator_type: ClassVar[str] = "classifier"
    metric: ClassVar[str] = "valid_acc"
    lower_is_better: ClassVar[bool] = False
    stored: ClassVar[tuple[str, ...]] = ("classes",)

    def __post_init__(self) -> None:
        check_number("label_smoothing", self.label_smoothing, below=1)

    @classmethod
    def learn(
        cls,
        y: ArrayLike | None,
        windows: int,
        label_smoothing: float,
        class_weight: Mapping[Hashable, float] | str | None,
    ) -> tuple[Self, NDArray[np.int64]]:
        """Check the labels, and return their task and their targets."""
        classes, targets = encode_labels(y, windows)
        if len(classes) == 1:
            warnings.warn("y holds a single label, which every prediction will be.", stacklevel=5)
        return cls(classes, label_smoothing, class_weight), targets

    @property
    def n_outputs(self) -> int:
        return len(self.classes)

    @property
    def n_strata(self) -> int:
        return len(self.classes)

    @property
    def titles(self) -> list[str]:
        return [str(label) for label in self.classes]

    @property
    def is_trivial(self) -> bool:
        return len(self.classes) == 1

    def strata(self, targets: np.ndarray) -> NDArray[np.int64]:
        return targets

    def _reweighted(self, targets: np.ndarray, weights: Floats | None) -> Floats | None:
        given = self.class_weight
        if given is None:
            return weights
        weights = np.ones(len(targets)) if weights is None else weights
        if isinstance(given, str) and given in ("balanced", "sqrt"):
            # "sqrt" is a default, so it must not undo any of the user's own weights.
            counts = np.bincount(targets, weights > 0)
            totals = np.bincount(targets, weights) if given == "balanced" else np.sqrt(counts)
            return weights / np.where(totals > 0, totals, 1)[targets]
        if not isinstance(given, Mapping):
            raise ValueError(
                f"class_weight must be None, 'balanced', 'sqrt' or a dict, got {given!r}."
            )
        # No error, since a fold may lack a label.
        if unknown := [key for key in given if key not in self.classes.tolist()]:
            warnings.warn(
                f"class_weight names {unknown}, none of which is in y: {self.classes.tolist()}.",
                stacklevel=5,
            )
        by_class = [given.get(label, 1.0) for label in self.classes]
        return weights * checked_weights("class_weight", by_class)[targets]

    def loss(
        self, outputs: Floats, targets: np.ndarray, weights: Floats | None
    ) -> tuple[np.floating, Floats]:
        return cross_entropy(outputs, targets, weights, self.label_smoothing)

    def torch_losses(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return torch.nn.functional.cross_entropy(
            outputs, targets, label_smoothing=self.label_smoothing, reduction="none"
        )

    def score(self, outputs: Floats, targets: np.ndarray) -> float:
        return float((outputs.argmax(1) == targets).mean())

    def failure(self, outputs: Floats, targets: np.ndarray) -> str | None:
        is_right = outputs.argmax(1) == targets
        recalls = [is_right[targets == target].mean() for target in np.unique(targets)]
        # Any constant answer has recalls that add up to 1.
        if len(recalls) == 1 or sum(recalls) > 1 + 1e-9:
            return None
        return (
            "The fitted model does no better on its training windows than a constant answer. "
            "Check that the labels belong to the windows. Then train for longer, change lr, or "
            "with rare classes set class_weight='balanced'."
        )

    def read(self, outputs: Floats) -> NDArray[np.float64]:
        if outputs.ndim == 1:  # a stream's, for which torch's overhead would count
            logits = outputs.astype(np.float64, copy=False)
            return np.exp(logits - np.logaddexp.reduce(logits))
        return probabilities(outputs)

    def predict(self, outputs: Floats) -> np.ndarray:
        return self.classes[outputs.argmax(-1)]

    def extended(
        self, y: ArrayLike | None, windows: int
    ) -> tuple[Self, np.ndarray, NDArray[np.intp]]:
        known, (given, targets) = self.classes, encode_labels(y, windows)
        if isinstance(known.tolist()[0], str) != isinstance(given.tolist()[0], str):
            raise ValueError(
                f"y has labels such as {given.tolist()[0]!r}, but the model's are such as "
                f"{known.tolist()[0]!r}. Give them the same type."
            )
        classes = known if np.isin(given, known).all() else np.union1d(known, given)
        places = np.searchsorted(classes, known)
        return type(self)(classes), np.searchsorted(classes, given)[targets], places

    def soft_targets(self, targets: np.ndarray) -> Floats:
        one_hot = np.eye(self.n_outputs)[targets]
        return one_hot * (1 - _FINE_TUNING_SMOOTHING) + _FINE_TUNING_SMOOTHING / self.n_outputs

    def replay_targets(self, outputs: Floats, places: NDArray[np.intp]) -> Floats:
        targets = np.zeros((len(outputs), self.n_outputs))
        targets[:, places] = probabilities(outputs)
        return targets

    @classmethod
    def from_document(cls, document: Mapping[str, object]) -> Self:
        classes = document["classes"]
        if not isinstance(classes, np.ndarray) or classes.ndim != 1 or not len(classes):
            raise ValueError("its classes are not a list of labels")
        return cls(classes)


def probabilities(logits: Floats) -> NDArray[np.float64]:
    """Apply softmax in float64, so that rows sum to one as exactly as ``log_loss`` wants."""
    return torch.from_numpy(logits).double().softmax(-1).numpy()
