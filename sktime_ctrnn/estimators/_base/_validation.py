"""The validation split."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..._panel import Panel, Rows
from ..._tasks import Task, check_one_per_window
from ...data import Windows, hold_out_windows


def _described_windows(
    X: object, panel: Panel, labels: np.ndarray | None, groups: ArrayLike | None, rows: Rows
) -> Windows:
    """Return some rows of any ``X`` as windows, with all that it says of where they came from."""
    numbers = np.arange(len(panel))
    windows = X if isinstance(X, Windows) else Windows(numbers, None, np.zeros(len(panel), int))
    subjects = windows.groups if groups is None else np.asarray(groups)
    if subjects is None:
        subjects = np.zeros(len(panel), int)
    windows = replace(windows, X=numbers, y=labels, groups=subjects, aggregate=None)[rows]
    return replace(windows, X=panel if len(rows) == len(panel) else panel.take(rows, padded=False))


def split_validation(
    X: object,
    panel: Panel,
    task: Task,
    targets: np.ndarray,
    groups: ArrayLike | None,
    rows: Rows,
    fraction: float,
    rng: np.random.Generator,
) -> tuple[Rows, Rows | None]:
    """Hold out a share of ``rows``: whole subjects, else whole files, else time."""
    if groups is not None:
        check_one_per_window("groups", np.asarray(groups), len(panel))
    if not fraction:
        return rows, None
    labels = np.array(task.titles)[targets] if task.needs_every_stratum else None
    split = hold_out_windows(_described_windows(X, panel, labels, groups, rows), fraction, rng)
    train, valid = rows[split.train], rows[split.test]
    if not len(valid):
        raise ValueError(
            "There is no window to spare that shares no samples with the rest. Set "
            "validation_fraction=0."
        )
    if labels is not None and not np.isin(labels[valid], labels[train]).all():
        raise ValueError(
            "Holding out whole groups leaves a class with no training windows. Record it from "
            "more subjects, or set validation_fraction=0."
        )
    return train, valid
