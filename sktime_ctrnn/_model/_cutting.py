"""Cutting new recordings as the training data was cut."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import timedelta

import numpy as np

from .._checks import check_flag, check_int, check_positive
from .._panel import Panel, as_panel
from ..data import (
    MAX_BYTES,
    Recording,
    Recordings,
    Windows,
    rates_differ,
    resample,
    samples_in,
    sliding_windows,
)

Duration = int | str | timedelta  # samples, or a time such as "2s"


@dataclass(frozen=True)
class Windowing:
    """How recordings become windows. The length and the step count samples."""

    length: int
    step: int | None = None  # None is half the length
    dt: float | None = None  # seconds
    resampled: bool = False

    def __post_init__(self) -> None:
        check_int("The windowing's length", self.length, 1, 2**31)
        if self.step is not None:
            check_int("The windowing's step", self.step, 1, 2**31)
        if self.dt is not None:
            check_positive("The windowing's dt", self.dt)
        check_flag("The windowing's resampled", self.resampled)

    @classmethod
    def of(cls, windows: Windows, length: int) -> "Windowing":
        """Describe training windows, the longest of which has ``length`` samples."""
        return cls(length, windows.step or max(length // 2, 1), windows.dt, windows.resampled)

    @classmethod
    def from_dict(cls, values: object, length: int) -> "Windowing | None":
        """Check a classifier's ``windowing_``."""
        if values is None:
            return None
        names = [field.name for field in fields(cls)]
        if not isinstance(values, Mapping) or not set(values) <= set(names):
            raise ValueError(
                f"windowing must be None or a dict with the keys {names}, got {values!r}."
            )
        return cls(**{"length": length, **values})


def cut_like_training(
    recordings: Recordings,
    windowing: Windowing,
    length: Duration | None,
    step: Duration | None,
    max_bytes: int | None,
) -> Windows:
    """Cut every window, labelled or not, at the training rate. See ``cut_windows``."""
    if not isinstance(recordings, Recordings):
        raise TypeError(
            "recordings must come from read_recordings or a loader, got a "
            f"{type(recordings).__name__}."
        )
    dt, rate = windowing.dt, None
    if dt is not None:
        if recordings.dt is None:
            warn_of_unknown_rate(dt, stacklevel=5)
            recordings = replace(recordings, items=[replace(item, dt=dt) for item in recordings])
        others = [item.dt for item in recordings if item.dt and rates_differ(item.dt, dt)]
        if others:
            warnings.warn(
                f"The data's sample rate is {1 / others[0]:.4g} Hz and the model's "
                f"{1 / dt:.4g} Hz: resampled.",
                stacklevel=4,
            )
        if others or windowing.resampled:
            rate = 1 / dt
    length = windowing.length if length is None else length
    if step is None and windowing.step is not None:
        # Training may skip time between its windows, but new recordings are read whole.
        step = min(windowing.step, samples_in("length", length, dt or recordings.dt))
    return sliding_windows(
        recordings,
        length,
        step,
        min_purity=None,
        sample_rate=rate,
        max_bytes=MAX_BYTES if max_bytes is None else max_bytes,
    )


def at_period(panel: Panel, period: float | None) -> Panel:
    """Resample ready-cut windows that have another rate, for a network that counts samples."""
    own = panel.period
    if panel.times is not None and panel.values.shape[2] > 1:
        own = float(np.median(np.diff(panel.times)[panel.mask()[:, 1:]]))
    if own is None or period is None or not rates_differ(own, period):
        return panel
    warnings.warn(
        f"The data's sample rate is {1 / own:.4g} Hz and the model's {1 / period:.4g} Hz: "
        "resampled.",
        stacklevel=5,
    )
    windows = []
    for values, length in zip(as_panel(panel).values, panel.mask().sum(1), strict=True):
        new = resample(Recording(values[:, :length].astype(float), dt=own), 1 / period).values
        # The last sample lasts for a period too.
        samples = max(round(length * own / period), 1)
        windows.append(new.take(np.arange(samples), axis=1, mode="clip"))
    return replace(as_panel(windows), names=panel.names)


def warn_of_unknown_rate(dt: float, stacklevel: int = 4) -> None:
    """Say that data without a rate is taken to have the model's."""
    warnings.warn(
        f"The data's sample rate is unknown, and is taken to be the model's {1 / dt:.4g} Hz.",
        stacklevel=stacklevel,
    )
