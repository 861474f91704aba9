"""Simulating batches of imperfect chips."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

from .._checks import check_choice, check_int
from ..dynamics import HardwareProfile, Solver, checked_profile
from ..dynamics.cells import PullIn
from ..estimators import generator
from ._checks import checked_truth, usual_metric
from ._graph import continuous_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SWEEPS: dict[str, Sequence[float]] = {
    "mismatch": (0, 0.05, 0.1, 0.2),
    "weight_bits": (3, 4, 6, 8),
    "weight_range": (0.5, 1, 2, 4),
    "saturation": (0.5, 1, 2, 4),
    "sensor_noise": (0, 0.1, 0.2, 0.4),
    "state_noise": (0, 0.1, 0.2, 0.4),
    "tau_drift": (0, 0.1, 0.2, 0.3),
    "damping": (0.7, 1, 1.3, 1.6),
}
_NOT_FOR_MEMS = "saturation", "damping"


def score_chips(
    clf: Any,
    X: Any,
    y: Any,
    profile: HardwareProfile | None = None,
    n_chips: int = 100,
    random_state: Any = None,
    *,
    solver: str | None = None,
    metric: Callable[[Any, Any], float] | None = None,
) -> NDArray[np.float64]:
    """Simulate a batch of chips in continuous time, and return each one's accuracy.

    Parameters
    ----------
    clf : CTRNNClassifier, ResonantCTRNNClassifier or MEMSClassifier
        A fitted classifier.
    X : array of shape (windows, channels, time), list of windows, or sktime panel
        The test windows.
    y : array-like of shape (windows,)
        Their labels.
    profile : HardwareProfile, optional
        The device. By default the one that ``clf`` was trained for.
    n_chips : int, default=100
        How many chips to draw.
    random_state : int, RandomState or Generator, optional
        Governs the chips' errors and their noise.
    solver : {"dopri5"}, optional
        By default each chip takes fixed steps, at least eight to its shortest tau whatever
        the model was trained with. "dopri5" takes adaptive ones.
    metric : callable, optional
        ``metric(y, predicted)``, such as scikit-learn's, to return in the place of accuracy.

    Returns
    -------
    ndarray of shape (n_chips,)
        Accuracies from 0 to 1. A window on which a chip runs away counts as wrong; with
        ``metric``, such a chip scores NaN. A regressor's metric is R² by default.
    """
    model = continuous_model(clf)
    network = model.ctrnn
    profile = checked_profile("profile", network.hardware if profile is None else profile)
    check_int("n_chips", n_chips, 1)
    check_choice("solver", solver, (None, "dopri5"))
    panel = model.panel(X, ragged=True)
    y = checked_truth(X, y, len(panel), model)
    metric = metric or (usual_metric(model) if model.is_regressor else None)
    dt = model.clock.period
    steps = Solver(dt, solver) if solver else Solver(dt).continuous("midpoint", steps_per_tau=8)
    scores = []
    with torch.no_grad():
        for rng in generator(random_state).spawn(n_chips):
            chip = network.chip(profile, rng)._replace(solver=steps)
            passes = model.passes(panel, chip.values_per_pass())
            logits = torch.cat([chip.logits(**inputs) for inputs in passes]).cpu().numpy()
            predicted, is_finite = model.task.predict(logits), np.isfinite(logits).all(1)
            if model.adds_up:
                predicted = (predicted.T * model.shares_of_usual(panel)).T
            if metric is None:
                scores.append(np.mean((predicted == y) & is_finite))
            else:
                scores.append(metric(y, predicted) if is_finite.all() else np.nan)
    return np.array(scores)


def chip_yield(scores: Any, accuracy: float) -> float:
    """Return the share of chips that reach an accuracy.

    Parameters
    ----------
    scores : array-like of shape (n_chips,)
        From ``score_chips``.
    accuracy : float
        The least acceptable accuracy, from 0 to 1.
    """
    if not 0 <= accuracy <= 1:
        raise ValueError(f"accuracy must be from 0 to 1, not a percentage, got {accuracy!r}.")
    return float(np.mean(np.asarray(scores) >= accuracy))


def sweep_imperfections(
    clf: Any,
    X: Any,
    y: Any,
    sweeps: Mapping[str, Sequence[float]] | None = None,
    *,
    profile: HardwareProfile | None = None,
    n_chips: int = 20,
    random_state: Any = None,
) -> pd.DataFrame:
    """Vary one imperfection at a time, and score simulated chips at each level.

    Parameters
    ----------
    clf, X, y, n_chips, random_state
        As for ``score_chips``.
    sweeps : dict, optional
        The levels to try, by field of ``HardwareProfile``. By default four of each.
    profile : HardwareProfile, optional
        The other fields' values. By default a perfect device's.

    Returns
    -------
    DataFrame
        One row a chip, with the columns ``imperfection``, ``level`` and ``accuracy``. A device
        with nothing random about it is simulated once.
    """
    base = checked_profile("profile", HardwareProfile() if profile is None else profile)
    seed = int(generator(random_state).integers(2**31))  # the same chips at every level
    if sweeps is None:
        is_mems = isinstance(continuous_model(clf).ctrnn.equation.cell, PullIn)
        sweeps = {k: v for k, v in _SWEEPS.items() if not (is_mems and k in _NOT_FOR_MEMS)}
    rows = []
    for name, levels in sweeps.items():
        check_choice("Each key of sweeps", name, [field.name for field in fields(base)])
        for level in levels:
            change: dict[str, Any] = {name: level}
            device = replace(base, **change)
            varies = (
                device.mismatch
                or device.tau_mismatch
                or device.tau_drift
                or device.sensor_noise
                or device.state_noise
            )
            scores = score_chips(clf, X, y, device, n_chips if varies else 1, seed)
            rows += [(name, level, score) for score in scores]
    return pd.DataFrame(rows, columns=["imperfection", "level", "accuracy"])


def plot_imperfections(sweep: pd.DataFrame) -> "Figure":
    """Draw accuracy against each imperfection: the mean, and the 5th to 95th percentile.

    Parameters
    ----------
    sweep : DataFrame
        From ``sweep_imperfections``.
    """
    from matplotlib.figure import Figure

    groups = sweep.groupby("imperfection", sort=False)
    columns = min(len(groups), 4)
    rows = math.ceil(len(groups) / columns)
    figure = Figure((0.6 + 2.6 * columns, 0.4 + 2.4 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for ax, (name, table) in zip(axes, groups, strict=False):
        accuracy = table.groupby("level")["accuracy"]
        ax.plot(accuracy.mean(), marker="o")
        ax.fill_between(
            accuracy.mean().index, accuracy.quantile(0.05), accuracy.quantile(0.95), alpha=0.25
        )
        ax.set_xlabel(name)
    for ax in axes[len(groups) :]:
        ax.remove()
    figure.supylabel("accuracy of simulated chips", fontsize="medium")
    return figure
