"""Regression: one output per target, in units of that target's spread."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from .._checks import check_choice
from .._units import channel_key, conversion, units_of
from ..data import AGGREGATES, DataWarning, Windows, codes_among, wild_among
from ._base import Floats, Task, smooth_l1

# In spreads. Larger errors count by their size, so a wrong measurement does little harm.
_KNEE = 0.2
_STRATA = 8


@dataclass(frozen=True, eq=False)
class Regression(Task):
    """A target is ``(y - target_mean) / target_scale``, whose last axis a vector ``y`` lacks."""

    target_mean: NDArray[np.float64]
    target_scale: NDArray[np.float64]
    target_edges: NDArray[np.float64]  # between the strata of the first target
    target_names: tuple[str, ...] | None = None
    aggregate: str | None = None  # how a window's samples gave its target, if that is known
    is_frame: bool = False  # whether y was a DataFrame
    target_units: tuple[str | None, ...] | None = None  # as the training data stated them

    estimator_type: ClassVar[str] = "regressor"
    metric: ClassVar[str] = "valid_mae"
    lower_is_better: ClassVar[bool] = True
    needs_every_stratum: ClassVar[bool] = False
    stored: ClassVar[tuple[str, ...]] = (
        "target_mean", "target_scale", "target_edges", "target_names", "aggregate", "is_frame",
    )  # fmt: skip
    stored_if_known: ClassVar[tuple[str, ...]] = ("target_units",)

    @classmethod
    def learn(
        cls,
        y: NDArray[np.float64],
        names: tuple[str, ...] | None,
        aggregate: str | None,
        is_frame: bool = False,
    ) -> tuple[Self, NDArray[np.float32]]:
        """Take values from ``checked_values``, and return their task and their targets."""
        known = y[~np.isnan(y.reshape(len(y), -1)).any(1)]
        is_constant = known.min(0) == known.max(0)
        if np.any(is_constant):
            raise ValueError(
                f"The target is constant: {np.extract(is_constant, known[0])[0]:g} in all "
                f"{len(known):,} sample(s) of y. There is nothing to learn; check its column."
            )
        size = np.abs(known).max(0)  # by which the squares neither overflow nor vanish
        mean, scale = np.asarray(known.mean(0)), np.asarray((known / size).std(0) * size)
        first = ((known - mean) / scale).reshape(len(known), -1)[:, 0]
        edges = np.unique(np.quantile(first, np.arange(1, _STRATA) / _STRATA))
        task = cls(mean, scale, edges, names, aggregate, is_frame)
        return task, task.targets_of(y)

    def matched(self, X: object, y: ArrayLike | None, windows: int) -> NDArray[np.float64]:
        """Return ``y`` as ``checked_values`` does, in the order and the units of ``fit``."""
        names, aggregate = names_in(y), None
        # Values that were made from the windows' own may mean something else.
        if isinstance(X, Windows) and _holds_the_same(y, X.y):
            names, aggregate = names or X.target_names, X.aggregate
        if aggregate and self.aggregate and aggregate != self.aggregate:
            raise ValueError(
                f"The model gives each window's {self.aggregate} of its target, but these windows "
                f"hold its {aggregate}. Cut them with aggregate={self.aggregate!r}."
            )
        if names is None or self.target_names is None:
            return checked_values(y, windows)
        places = self._places_among(names)
        values = checked_values(np.asarray(y).reshape(-1, len(names))[:, places], windows)
        units = stated_units(X, y) or [None] * len(names)
        own_units = self.target_units or units_of(self.target_names, None)
        for k, (place, own) in enumerate(zip(places, own_units, strict=True)):
            values[:, k] = _converted(self.titles[k], values[:, k], units[place], own)
        return values if self.target_mean.ndim else values[:, 0]

    def _places_among(self, names: tuple[str, ...]) -> list[int]:
        """Find each target by its name, whatever its letter case and its unit."""
        if names == self.target_names:
            return list(range(len(names)))
        places = {channel_key(name): k for k, name in enumerate(names)}
        places |= {name: k for k, name in enumerate(names)}
        order = [places.get(name, places.get(channel_key(name), -1)) for name in self.titles]
        if -1 in order or len(set(order)) < len(order):
            raise ValueError(
                f"y has the targets {list(names)}, but fit saw {self.titles}. Rename them to "
                "match, or pass their values as an array in that order."
            )
        return order

    def without_wild(self, y: NDArray[np.float64]) -> NDArray[np.float64]:
        """Put NaN for wild values, judged beside those of ``fit`` since ``y`` may have few."""
        usual = self.target_mean.ravel() + np.outer(np.linspace(-2, 2, 9), self.target_scale)
        self.targets_of(y)  # which checks their number
        both = np.vstack([y.reshape(len(y), -1), usual])
        return without_wild(both)[: len(y)].reshape(y.shape)

    def targets_of(self, y: NDArray[np.float64]) -> NDArray[np.float32]:
        """Standardise checked values."""
        columns = y.reshape(len(y), -1)
        if columns.shape[1] != self.n_outputs:
            raise ValueError(f"y has {columns.shape[1]} target(s), but fit saw {self.n_outputs}.")
        return ((columns - self.target_mean) / self.target_scale).astype(np.float32)

    @property
    def n_outputs(self) -> int:
        return self.target_mean.size

    @property
    def n_strata(self) -> int:
        return len(self.target_edges) + 1

    @property
    def titles(self) -> list[str]:
        return list(self.target_names or target_titles(self.n_outputs))

    def strata(self, targets: np.ndarray) -> NDArray[np.int64]:
        return np.searchsorted(self.target_edges, targets[:, 0])

    def strata_shown(self, targets: np.ndarray, outputs: Floats) -> NDArray[np.int64]:
        # A person whose values are all higher still shows the movements of the lowest stratum.
        return self.strata(np.vstack([targets, outputs]))

    def _reweighted(self, targets: np.ndarray, weights: Floats | None) -> Floats | None:
        is_known = ~np.isnan(targets).any(1)
        return weights if is_known.all() else is_known * (1.0 if weights is None else weights)

    def loss(
        self, outputs: Floats, targets: np.ndarray, weights: Floats | None
    ) -> tuple[np.floating, Floats]:
        return smooth_l1(outputs, targets, weights, _KNEE)

    def torch_losses(self, outputs: Tensor, targets: Tensor) -> Tensor:
        losses = torch.nn.functional.smooth_l1_loss(outputs, targets, reduction="none", beta=_KNEE)
        return losses.mean(1)

    def score(self, outputs: Floats, targets: np.ndarray) -> float:
        return float((np.abs(outputs - targets) * self.target_scale).mean())

    def failure(self, outputs: Floats, targets: np.ndarray) -> str | None:
        if np.square(outputs - targets).mean() < targets.var(0).mean():
            return None
        return (
            "The fitted model does no better on its training windows than their mean. Check that "
            "the targets belong to the windows. Then train for longer, or change lr."
        )

    def read(self, outputs: Floats) -> NDArray[np.float64]:
        values = outputs if self.target_mean.ndim else outputs[..., 0]
        return self.target_mean + self.target_scale * values.astype(np.float64)

    def predict(self, outputs: Floats) -> np.ndarray:
        return self.read(outputs)

    def extended(
        self, y: ArrayLike | None, windows: int
    ) -> tuple[Self, np.ndarray, NDArray[np.intp]]:
        values = checked_values(y, windows, may_lack_some=False)
        return self, self.targets_of(values), np.arange(self.n_strata)

    def soft_targets(self, targets: np.ndarray) -> Floats:
        return targets

    def replay_targets(self, outputs: Floats, places: NDArray[np.intp]) -> Floats:
        return outputs

    @classmethod
    def from_document(cls, document: Mapping[str, object]) -> Self:
        mean, scale, edges = (np.asarray(document[name], float) for name in cls.stored[:3])
        names, aggregate = document["target_names"], document["aggregate"]
        check_choice("aggregate", aggregate, (*AGGREGATES, None))
        if not (
            mean.shape == scale.shape
            and mean.ndim <= edges.ndim == 1
            and np.isfinite(mean + scale).all()
            and scale.min() > 0
        ):
            raise ValueError("its targets' scaling is not whole")
        is_named = isinstance(names, tuple) and list(map(type, names)) == [str] * mean.size
        if names is not None and not is_named:
            raise ValueError("it does not have one name for each target")
        units = document.get("target_units")
        if units is not None and not (
            isinstance(units, tuple)
            and len(units) == mean.size
            and all(isinstance(unit, str | None) for unit in units)
        ):
            raise ValueError("it does not have one unit for each target")
        return cls(mean, scale, edges, names, aggregate, bool(document["is_frame"]), units)  # type: ignore[arg-type]


def target_titles(count: int) -> tuple[str, ...]:
    """Name targets that have no names."""
    return tuple(f"value{k}" for k in range(count)) if count > 1 else ("value",)


def names_in(y: object) -> tuple[str, ...] | None:
    """Return the names that pandas gives the targets, if they are all text."""
    if not isinstance(y, pd.DataFrame | pd.Series):
        return None
    titles = tuple(y.columns) if isinstance(y, pd.DataFrame) else (y.name,)
    return titles if all(isinstance(title, str) for title in titles) else None


def stated_units(X: object, y: ArrayLike | None) -> tuple[str | None, ...] | None:
    """Return the unit of each of the targets in ``y``, as its name or its windows state it."""
    names, stated, rescaled = names_in(y), None, None
    if isinstance(X, Windows) and _holds_the_same(y, X.y):
        names, stated = names or X.target_names, X.units
        rescaled = X.layout and X.layout.scale
    units = units_of(names or (), stated, rescaled if isinstance(rescaled, Mapping) else ())
    return units if any(units) else None


def _converted(name: str, values: np.ndarray, source: str | None, target: str | None) -> np.ndarray:
    """Bring one target's values into the model's unit, if both units are known."""
    try:
        factor, offset = conversion(source, target)
    except ValueError as error:
        raise ValueError(
            f"The target {name!r} is in {source}, but the model gives {target}. Convert it first."
        ) from error
    return factor * values + offset


def _holds_the_same(y: ArrayLike | None, own: np.ndarray | None) -> bool:
    if y is None or own is None:
        return False
    given = np.asarray(y).ravel()
    return pd.Series(given, dtype=object).equals(pd.Series(own.ravel(), dtype=object))


def checked_values(
    y: ArrayLike | None, windows: int, may_lack_some: bool = True
) -> NDArray[np.float64]:
    """Require a number, or a row of numbers, for each window.

    NaN marks a missing one, and takes the place of a code such as -9999.
    """
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None.")
    given = np.asarray(y)
    if given.ndim not in (1, 2) or len(given) != windows or not given.size:
        raise ValueError(
            f"y has shape {given.shape}, but X has {windows} windows. Pass one value, or one row "
            "of values, per window."
        )
    if given.dtype.kind == "O":
        given = np.array(np.where(pd.isna(given), np.nan, given).tolist())
    if given.dtype.kind not in "biuf":
        raise ValueError(
            f"The target must hold numbers, but y holds text or other values, such as "
            f"{given.flat[0].item()!r}. For labels, use a classifier."
        )
    values = given.astype(np.float64)
    if np.isinf(values).any():
        raise ValueError("y contains infinity (inf). Replace it with NaN to leave the window out.")
    measured = _without(codes_among, values)
    marks = ", ".join(f"{mark:g}" for mark in np.unique(values[np.isnan(measured)]))
    missing = int(np.isnan(measured.reshape(windows, -1)).any(1).sum())
    lack = f"missing ({marks.replace('nan', 'NaN')}) for {missing:,} of the {windows:,} windows"
    if missing > windows / 2 or (missing and not may_lack_some):
        mostly = "mostly " if missing > windows / 2 else ""
        raise ValueError(f"The target is {mostly}{lack}. Check its column, or drop those windows.")
    if missing:
        warnings.warn(f"The target is {lack}, which are left out.", DataWarning, stacklevel=5)
    return measured


def without_wild(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Put NaN for checked values that are too far from the others to be learnt from."""
    tame = _without(wild_among, _without(codes_among, values))
    wild = values[np.isnan(tame) & ~np.isnan(values)]
    if len(wild):
        warnings.warn(
            f"The target has {len(wild):,} value(s) far beyond all its others, such as "
            f"{wild[0]:g}. Their windows are left out.",
            DataWarning,
            stacklevel=5,
        )
    return tame


def _without(
    find: Callable[[NDArray[np.float64]], NDArray[np.float64]], values: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Put NaN for the values that ``find`` returns of each target."""
    columns = values.reshape(len(values), -1).T
    kept = [np.where(np.isin(column, find(column)), np.nan, column) for column in columns]
    return np.column_stack(kept).reshape(values.shape)
