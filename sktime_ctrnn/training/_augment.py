"""Random changes to training windows that leave their class as it is."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation
from sklearn.base import BaseEstimator

from .._checks import check_number
from .._panel import Panel, Sensors, sensor_channels
from ._inputs import InputStage


@dataclass(repr=False)
class Augmentation(BaseEstimator):
    """Random changes, drawn anew for each training window in each epoch.

    Pass one as a classifier's ``augment``. Searches reach its fields by names such as
    ``augment__rotation``. Validation and prediction see the windows unchanged.

    Parameters
    ----------
    rotation : float, default=0
        Standard deviation, in degrees, of a rotation about each axis. Needs ``sensors``.
    sensors : sequence of sequences of int or str, optional
        The channels, by position or name, that form each 3-axis sensor, in x, y, z order.
        ``[(0, 1, 2), (3, 4, 5)]`` turns two sensors independently. ``[(0, 1, 2, 3, 4, 5)]``
        turns them together, as in one device. Sensors are never guessed.
    gain : float, default=0
        Standard deviation of the logarithm of each channel's gain.
    noise : float, default=0
        Standard deviation of added Gaussian noise, relative to the channel's own.
    time_warp : float, default=0
        The largest relative change of speed within a window, below 1. Its ends stay put.

    Examples
    --------
    >>> from sktime_ctrnn import Augmentation, CTRNNClassifier
    >>> clf = CTRNNClassifier(augment=Augmentation(rotation=10, sensors=[(0, 1, 2)]))
    """

    rotation: float = 0.0
    sensors: Sensors | None = None
    gain: float = 0.0
    noise: float = 0.0
    time_warp: float = 0.0


class Augmenter:
    """An ``Augmentation`` that has been checked against the training data."""

    def __init__(self, settings: Augmentation, panel: Panel, stage: InputStage) -> None:
        for name in ("rotation", "gain", "noise"):
            check_number(name, getattr(settings, name))
        check_number("time_warp", settings.time_warp, below=1)
        self.settings, self.stage = settings, stage
        self.devices = sensor_channels(settings.sensors, panel)
        if settings.rotation and not self.devices:
            raise ValueError(
                "rotation needs to know which channels form a 3-axis sensor. "
                "Pass sensors=[(0, 1, 2)], for example."
            )

    def __call__(self, panel: Panel, rng: np.random.Generator) -> Panel:
        """Return changed copies of the windows, in their own units: gravity turns too."""
        settings = self.settings
        filled = self.stage.filled(panel.values)
        values = filled.astype(np.result_type(filled.dtype, np.float32))
        windows, channels, _ = values.shape
        if settings.rotation:
            for device in self.devices:
                angles = rng.normal(0, settings.rotation, (windows, 3))
                turn = Rotation.from_rotvec(angles, degrees=True).as_matrix().astype(values.dtype)
                for axes in device:
                    values[:, axes] = turn @ values[:, axes]
        if settings.gain:
            values *= rng.lognormal(0, settings.gain, (windows, channels, 1)).astype(values.dtype)
        if settings.time_warp:
            values = _warp(values, panel.mask().sum(1), settings.time_warp, rng)
        if settings.noise:
            size = (settings.noise * self.stage.scale[:, None]).astype(np.float32)
            values += size * rng.standard_normal(values.shape, dtype=np.float32)
        return replace(panel, values=values)


def _warp(
    values: NDArray[np.floating], lengths: NDArray[np.intp], limit: float, rng: np.random.Generator
) -> NDArray[np.floating]:
    """Resample each window at a speed that swings by up to ``limit``, in 1 to 3 half waves."""
    windows, channels, length = values.shape
    last = (lengths - 1)[:, None].astype(np.float32)
    clock = np.arange(length, dtype=np.float32)
    frequency = (np.pi * rng.integers(1, 4, (windows, 1)) / np.maximum(last, 1)).astype(np.float32)
    swing = rng.uniform(-limit, limit, (windows, 1)).astype(np.float32)
    place = np.clip(clock + swing * np.sin(frequency * clock) / frequency, 0, last)
    before = np.floor(place)
    rows = np.arange(windows * channels).reshape(windows, channels, 1) * length
    low = values.take(rows + before.astype(np.intp)[:, None])
    high = values.take(rows + np.ceil(place).astype(np.intp)[:, None])
    return low + (high - low) * (place - before)[:, None]
