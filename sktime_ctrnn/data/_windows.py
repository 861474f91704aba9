"""Windows of samples, with their labels and where each came from."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from .._layout import Layout
from .._panel import Panel, as_panel
from .._stored import Storable
from ._recordings import Report, RowIndex
from ._resample import values_at
from ._targets import names_of_values

# The most memory that windows may take, unless the user allows more.
MAX_BYTES = 2**33


@dataclass(frozen=True, eq=False, repr=False)
class Windows(Storable):
    """Windows, and where each came from. Indexing by rows gives a subset.

    They can be the ``X`` of scikit-learn's splits and searches.

    Attributes
    ----------
    X : ndarray of shape (windows, channels, time), or list of arrays
        The samples. It is a list if the windows differ in length. Any panel that ``fit`` takes
        may be given. Its columns name the channels and its timestamps give ``dt``, and windows
        with uneven timestamps are resampled.
    y : ndarray or None
        Each window's label, or its value of each target.
    groups : ndarray
        Each window's subject. By default they all have the same.
    recording : ndarray or None
        The position of each window's recording.
    trial : ndarray or None
        Each window's trial, if the recordings have trials.
    first_sample : ndarray or None
        The position of each window's first sample in its recording, after any resampling.
    start, end : ndarray or None
        Each window's span, in seconds if the rate is known and otherwise in samples.
    held_out : ndarray or None
        Which windows are in the test part that ``cut_by_time`` or a data set's authors chose.
    features : DataFrame or None
        Ready-made features, if the data set has them.
    dt : float or None
        The sample period in seconds.
    channel_names : tuple of str or None
        The channels' names.
    report : Report
        What was left out.
    step : int or None
        The samples from one window's start to the next, if ``sliding_windows`` cut them.
    resampled : bool
        Whether the recordings were brought to a steady rate first.
    target_names : tuple of str or None
        The names of the targets that ``y`` holds.
    aggregate : {"mean", "last", "sum"} or None
        How the targets' measurements within a window gave ``y``.
    layout : Layout or None
        How the recordings were read.
    units : dict or None
        By name, the units of the channels and targets for which one is known.
    path : ndarray or None
        The path of each window's file, below the folder that was read.
    """

    X: Any
    y: Any = None
    groups: Any = None
    recording: np.ndarray | None = None
    trial: np.ndarray | None = None
    first_sample: np.ndarray | None = None
    start: np.ndarray | None = None
    end: np.ndarray | None = None
    held_out: np.ndarray | None = None
    features: pd.DataFrame | None = None
    dt: float | None = None
    channel_names: tuple[str, ...] | None = None
    report: Report = field(default_factory=Report)
    step: int | None = None
    resampled: bool = False
    target_names: tuple[str, ...] | None = None
    aggregate: str | None = None
    layout: Layout | None = field(default=None, kw_only=True)
    units: dict[str, str] | None = field(default=None, kw_only=True)
    path: np.ndarray | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if _is_another_panel(self.X):
            self._take_samples_of(as_panel(self.X))
        if self.groups is None:
            object.__setattr__(self, "groups", np.zeros(len(self.X), int))
        if self.target_names is None:
            object.__setattr__(self, "target_names", names_of_values(self.y))
        for name in ("y", "groups"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, np.asarray(getattr(self, name)))

    def _take_samples_of(self, panel: Panel) -> None:
        X = panel.unpadded()
        if panel.times is not None:
            dt = self.dt or panel.seconds_per_sample()
            object.__setattr__(self, "dt", dt)
            if dt is not None:
                pairs = zip(X, panel.times, strict=True)
                X = [_at_steady_steps(window, times, dt) for window, times in pairs]
        is_even = len({window.shape for window in X}) == 1
        object.__setattr__(self, "X", np.array(X) if is_even else X)
        object.__setattr__(self, "channel_names", self.channel_names or panel.names)

    def __len__(self) -> int:
        return len(self.X)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of ``X``, or only the number of windows if they differ in length."""
        # Without a shape, scikit-learn's splits would make lists of single windows.
        return (len(self),) if isinstance(self.X, list) else np.shape(self.X)

    def __getitem__(self, rows: int | RowIndex) -> "Windows":
        index = np.atleast_1d(np.arange(len(self))[rows])
        subset: dict[str, Any] = {}
        for own in fields(self):
            name, value = own.name, getattr(self, own.name)
            if isinstance(value, list):
                subset[name] = [value[row] for row in index]
            elif isinstance(value, np.ndarray | pd.DataFrame):
                subset[name] = value.take(index, axis=0)
        return replace(self, **subset)

    def __repr__(self) -> str:
        if self.target_names:
            labels = ", ".join(self.target_names)
        elif self.y is None:
            labels = "no labels"
        else:
            labels = f"{len(np.unique(self.y))} classes"
        return f"<Windows: {len(self):,} from {len(np.unique(self.groups))} subject(s), {labels}>"


def _is_another_panel(X: object) -> bool:
    """Tell whether ``X`` is in none of the forms in which windows are kept."""
    if isinstance(X, list):
        return not all(isinstance(window, np.ndarray) for window in X)
    if isinstance(X, np.ndarray):
        return X.dtype == object
    if isinstance(X, pd.DataFrame):  # a table of features keeps its columns
        return not as_panel(X).is_flat
    return not isinstance(X, Panel)


def _at_steady_steps(window: np.ndarray, padded_times: np.ndarray, dt: float) -> np.ndarray:
    times = padded_times[: window.shape[1]]
    if np.allclose(np.diff(times), dt, rtol=0.05):
        return window
    return values_at(times, window, dt * np.arange(round(times[-1] / dt) + 1), math.inf)
