"""Random changes to training windows that leave their class as it is."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation
from sklearn.base import BaseEstimator

from .._checks import check_number
from .._panel import Panel, Sensors, device_of, named_sensors, sensor_channels
from .._stored import Storable
from ._inputs import InputStage

# A sensor whose mean is more than this many spreads from zero gives raw counts, or barely moves.
# Turning it about zero would drown what it measures.
_MOST_OFFSET = 4
_SLIP_FACTOR = 8


@dataclass(repr=False)
class Augmentation(Storable, BaseEstimator):
    """Random changes, drawn anew for each training window in each epoch.

    Pass one as a classifier's ``augment``. Searches reach its fields by names such as
    ``augment__rotation``. Validation and prediction see the windows unchanged.

    Parameters
    ----------
    rotation : float, default=0
        Standard deviation, in degrees, of a rotation about each axis. Needs ``sensors``.
    sensors : sequence of sequences of int or str, optional
        The channels, by position or name, that form each 3-axis sensor, in x, y, z order.
        ``[(0, 1, 2), (3, 4, 5)]`` rotates two sensors independently. ``[(0, 1, 2, 3, 4, 5)]``
        rotates them together, as in one device. Sensors are never guessed.
    gain : float, default=0
        Standard deviation of the logarithm of each channel's gain.
    noise : float, default=0
        Standard deviation of added Gaussian noise, relative to the channel's own.
    time_warp : float, default=0
        The largest relative change of speed within a window, below 1. Its ends stay put.
    intensity : float, default=0
        Standard deviation of the logarithm of a gain on the movement about each window's own
        mean, the same for all channels. Each channel varies by half as much again. Unlike
        ``gain``, it leaves gravity and offsets alone.
    offset : float, default=0
        Standard deviation of a constant added to each channel, relative to the channel's own.
    crop : float, default=0
        The largest share of a window that is cut from its ends, below 1.
    slip : float, default=0
        The share of windows that are rotated eight times as far, as when a strap has slipped.
    sensor_dropout : float, default=0
        The share of windows in which one sensor is dead: it holds its first sample, or reads
        zero. A channel outside ``sensors`` is a sensor of its own. One alone never dies.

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
    _: KW_ONLY
    intensity: float = 0.0
    offset: float = 0.0
    crop: float = 0.0
    slip: float = 0.0
    sensor_dropout: float = 0.0


class Augmenter:
    """An ``Augmentation`` that has been checked against the training data."""

    def __init__(self, settings: Augmentation, panel: Panel, stage: InputStage) -> None:
        for name in ("rotation", "gain", "noise", "intensity", "offset"):
            check_number(name, getattr(settings, name))
        for name in ("time_warp", "crop", "slip", "sensor_dropout"):
            check_number(name, getattr(settings, name), below=1)
        self.settings, self.stage = settings, stage
        self.devices = sensor_channels(settings.sensors, panel)
        if settings.rotation and not self.devices:
            raise ValueError(
                "rotation needs to know which channels form a 3-axis sensor. "
                "Pass sensors=[(0, 1, 2)], for example."
            )

    def __call__(self, panel: Panel, rng: np.random.Generator) -> Panel:
        """Return changed copies of the windows, in their own units: gravity rotates too."""
        settings = self.settings
        panel = replace(panel, values=self.stage.filled(panel.values))
        if settings.crop:
            panel = _cropped(panel, settings.crop, rng)
        values = panel.values.astype(np.result_type(panel.values.dtype, np.float32))
        windows, channels, _ = values.shape
        if settings.rotation:
            for device in self.devices:
                angles = rng.normal(0, settings.rotation, (windows, 3))
                if settings.slip:
                    angles[rng.random(windows) < settings.slip] *= _SLIP_FACTOR
                turn = Rotation.from_rotvec(angles, degrees=True).as_matrix().astype(values.dtype)
                for axes in device:
                    values[:, axes] = turn @ values[:, axes]
        if settings.gain:
            values *= rng.lognormal(0, settings.gain, (windows, channels, 1)).astype(values.dtype)
        if settings.intensity:
            factor = rng.lognormal(0, settings.intensity, (windows, 1, 1))
            factor = factor * rng.lognormal(0, settings.intensity / 2, (windows, channels, 1))
            real = panel.mask()[:, None]
            mean = values.mean(2, keepdims=True, where=True if panel.lengths is None else real)
            values = mean + (values - mean) * factor.astype(values.dtype)
        if settings.offset:
            size = settings.offset * self.stage.scale[:, None]
            values += rng.normal(0, size, (windows, channels, 1)).astype(values.dtype)
        if settings.time_warp:
            values = _warp(values, panel.mask().sum(1), settings.time_warp, rng)
        if settings.noise:
            spread = (settings.noise * self.stage.scale[:, None]).astype(np.float32)
            values += spread * rng.standard_normal(values.shape, dtype=np.float32)
        if settings.sensor_dropout:
            self._kill_sensors(values, rng)
        return replace(panel, values=values)

    def _kill_sensors(self, values: NDArray[np.floating], rng: np.random.Generator) -> None:
        windows, channels, _ = values.shape
        sensor_of = np.arange(channels)
        for device in self.devices:
            for axes in device:
                sensor_of[axes] = axes[0]
        sensors = np.unique(sensor_of)
        if len(sensors) < 2:
            return
        is_dead = sensor_of == rng.choice(sensors, (windows, 1))
        is_dead &= rng.random((windows, 1)) < self.settings.sensor_dropout
        # Half of the dead sensors keep their first value, and the others read zero.
        held = values[:, :, 0] * (rng.random((windows, 1)) < 0.5)
        values[is_dead] = held[is_dead][:, None]


def moving_sensors(names: Sequence[str] | None, stage: InputStage) -> list[tuple[int, int, int]]:
    """Return the named 3-axis sensors whose zero is not far from what they measure."""
    return [
        sensor
        for sensor in named_sensors(names or ())
        if np.linalg.norm(stage.mean[list(sensor)])
        < _MOST_OFFSET * np.linalg.norm(stage.scale[list(sensor)])
    ]


def automatic_augmentation(
    names: Sequence[str] | None, stage: InputStage, feels_gravity: bool = False
) -> Augmentation:
    """Return what ``augment="auto"`` means for some training data."""
    return usual_augmentation(by_device(names or (), moving_sensors(names, stage)), feels_gravity)


def by_device(names: Sequence[str], sensors: Sequence[tuple[int, int, int]]) -> Sensors | None:
    """Return the sensors' channels by name, with those of one device together."""
    devices: dict[tuple[str, ...], list[str]] = {}
    for x, y, z in ([names[k] for k in sensor] for sensor in sensors):
        devices.setdefault(device_of(x, y), []).extend((x, y, z))
    return [tuple(axes) for axes in devices.values()] or None


def rotation_notice(names: Sequence[str] | None, automatic: Augmentation) -> str | None:
    """Say what ``augment="auto"`` made of the channels that are named as 3-axis sensors."""
    if automatic.sensors:
        devices = " and ".join(", ".join(map(str, axes)) for axes in automatic.sensors)
        further = ", and some windows much further" if automatic.slip else ""
        return (
            f"The channels {devices} are named as 3-axis sensors, so training rotates them by "
            f"about {automatic.rotation:g} degrees{further}. augment=None disables that."
        )
    if named_sensors(names or ()):
        return (
            "Training does not rotate the 3-axis sensors. They vary little beside their mean, "
            "which may be the offset of raw counts. An Augmentation with sensors= rotates them."
        )
    return None


def usual_augmentation(sensors: Sensors | None, feels_gravity: bool = False) -> Augmentation:
    """Return changes that suit any signal, and a rotation if there are 3-axis sensors."""
    rotation, slip = 0.0 if sensors is None else 12.0, 0.0
    if rotation and feels_gravity:
        # Or the network learns how each wearer's sensor sits, which is easier than how it moves.
        rotation, slip = 8.0, 0.15
    return Augmentation(rotation, sensors, intensity=0.2, offset=0.03, crop=0.2, slip=slip)


def _cropped(panel: Panel, limit: float, rng: np.random.Generator) -> Panel:
    """Keep a random stretch of each window. All lose one share, so equal lengths stay equal."""
    lengths = panel.mask().sum(1)
    kept = np.ceil(lengths * (1 - limit * rng.random())).astype(np.intp)
    firsts, rows = rng.integers(lengths - kept + 1), np.arange(len(panel))

    def stretches(array: np.ndarray) -> np.ndarray:
        # A window near the longest that starts late reads past the end, into what is padding.
        spare = max(firsts.max() + kept.max() - array.shape[-1], 0)
        padded = np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, spare)]) if spare else array
        return sliding_window_view(padded, kept.max(), axis=-1)[rows, ..., firsts, :]

    return replace(
        panel,
        values=stretches(panel.values),
        lengths=None if panel.lengths is None else kept,
        times=None if panel.times is None else stretches(panel.times),
    )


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
