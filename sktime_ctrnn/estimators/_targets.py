"""Labels, their weights, and the validation split."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.exceptions import DataConversionWarning
from sklearn.model_selection import GroupShuffleSplit

from .._panel import Rows


def is_multioutput(y: Any) -> bool:
    """Tell whether ``y`` has several label columns. One-hot columns are refused."""
    table = np.asarray(y)
    if table.ndim != 2 or table.shape[1] < 2:
        return False
    ones, zeros = table == 1, table == 0
    if (ones | zeros).all() and (ones.sum(1) == 1).all():
        raise ValueError("y is one-hot encoded. Pass one label a window, such as y.argmax(axis=1).")
    return True


def encode_labels(
    y: Any, windows: int, warn_of_one: bool = True
) -> tuple[NDArray[Any], NDArray[np.int64]]:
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
                stacklevel=3,
            )
        labels = labels.ravel()
    _check_one_a_window("y", labels, windows)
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
            "Bin the values, or use a regressor."
        )
    if len(classes) == 1 and warn_of_one:
        warnings.warn("y holds a single label, which every prediction will be.", stacklevel=3)
    return classes, targets.astype(np.int64)


def row_weights(
    classes: NDArray[Any], targets: NDArray[np.int64], class_weight: Any, sample_weight: Any
) -> NDArray[np.float32] | None:
    """Combine class and sample weights, scaled so that the non-zero ones average one."""
    if class_weight is None and sample_weight is None:
        return None
    weights = np.ones(len(targets))
    if sample_weight is not None:
        weights = _valid_weights("sample_weight", sample_weight)
        _check_one_a_window("sample_weight", weights, len(targets))
    if isinstance(class_weight, Mapping):
        weights = weights * _class_weights(classes, class_weight)[targets]
    elif isinstance(class_weight, str) and class_weight == "balanced":
        totals = np.bincount(targets, weights)
        weights = weights / np.where(totals > 0, totals, 1)[targets]
    elif class_weight is not None:
        raise ValueError(f"class_weight must be None, 'balanced' or a dict, got {class_weight!r}.")
    if not weights.any():
        raise ValueError("Every window's weight is zero. Check sample_weight and class_weight.")
    return (weights / weights[weights > 0].mean()).astype(np.float32)


def split_validation(
    rows: Rows, targets: NDArray[np.int64], groups: Any, fraction: float, rng: np.random.Generator
) -> tuple[Rows, Rows | None]:
    """Hold out whole groups if there are any, and otherwise a share of each class."""
    if groups is not None:
        groups = np.asarray(groups)
        _check_one_a_window("groups", groups, len(targets))
    if not fraction:
        return rows, None
    if groups is None:
        held = np.zeros(len(rows), bool)
        for label in np.unique(targets[rows]):
            members = rng.permutation(np.flatnonzero(targets[rows] == label))
            held[members[: min(max(round(fraction * len(members)), 1), len(members) - 1)]] = True
        if not held.any():
            raise ValueError("No class has a window to spare. Set validation_fraction=0.")
        return rows[~held], rows[held]

    codes, distinct = pd.factorize(groups[rows], use_na_sentinel=False)
    if len(distinct) < 2:
        raise ValueError(
            "Validation by groups needs at least two groups. Omit groups, or set "
            "validation_fraction=0."
        )
    size = min(max(round(fraction * len(distinct)), 1), len(distinct) - 1)
    splitter = GroupShuffleSplit(20, test_size=size, random_state=int(rng.integers(2**32)))
    for train, valid in splitter.split(rows, groups=codes):
        if np.isin(targets[rows[valid]], targets[rows[train]]).all():
            return rows[train], rows[valid]
    raise ValueError(
        "Holding out whole groups leaves a class with no training windows. Omit groups, or "
        "lower validation_fraction."
    )


def _class_weights(classes: NDArray[Any], given: Mapping[Any, float]) -> NDArray[np.float64]:
    # A fold may lack a label, so unknown keys are fine, unless none is known.
    if given and not any(label in given for label in classes):
        warnings.warn(
            f"class_weight names {list(given)}, none of which is in y: {classes.tolist()}.",
            stacklevel=4,
        )
    return _valid_weights("class_weight", [given.get(label, 1.0) for label in classes])


def _valid_weights(name: str, values: Any) -> NDArray[np.float64]:
    weights = np.asarray(values, dtype=np.float64)
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError(f"{name} must be finite and not negative.")
    return weights


def _check_one_a_window(name: str, values: NDArray[Any], windows: int) -> None:
    if values.shape != (windows,):
        raise ValueError(
            f"{name} has shape {values.shape}, but X has {windows} windows. Pass one a window."
        )
