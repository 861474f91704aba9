"""What a monitor has learnt of its sensors, to tell a fault from an activity that is new to it."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._model import Envelope
from ..data import Windows
from ._wearing import Device, Flags, Values, accelerometers, devices_of

# In units of gravity. An accelerometer may read this much on any axis, whatever training showed.
_USUAL_ACCELERATION = 4
# A channel is coarse if its training range has fewer steps than this.
_FEWEST_STEPS = 400
_MOST_WINDOWS = 500


@dataclass(frozen=True, eq=False)
class SensorRules:
    """The arrays have one entry for each channel."""

    gravity: Values  # its size for an accelerometer's axis, and else 0
    # Whether it may rest at one value, which training had no rest to show. It is then stuck only
    # if it is flat while some channel jumps by more than its jitter.
    is_coarse: Flags
    jitter: Values
    is_spare: Flags  # whether the monitor does as well without its sensor
    devices: tuple[Device, ...]

    @classmethod
    def learn(cls, envelope: Envelope, names: Sequence[str], windows: Windows) -> Self:
        """Measure the training windows. No sensor is spare yet, and no device is turned back."""
        gravity = np.zeros(len(names))
        for axes, size in accelerometers(envelope, names):
            gravity[axes] = size
        some = windows.X[:: 1 + len(windows) // _MOST_WINDOWS]
        steps = np.array([_resolution(some[:, k]) for k in range(len(names))])
        quietest = np.fmin.reduce(np.ptp(windows.X, axis=2))
        width = envelope.high - envelope.low
        is_coarse = (_FEWEST_STEPS * steps > width) & (quietest > 4 * steps)
        devices = tuple(devices_of(envelope, names, windows))
        jitter = np.maximum(2.5 * steps, width / 50)
        return cls(gravity, is_coarse, jitter, np.zeros(len(names), bool), devices)

    def with_righting(self, windows: Windows, events: Sequence[object]) -> Self:
        """Let the devices be turned back where they are worn upside down."""
        return replace(self, devices=tuple(d.with_righting(windows, events) for d in self.devices))

    def including(self, windows: Windows) -> Self:
        """Take in the activities of more windows."""
        return replace(self, devices=tuple(d.including(windows) for d in self.devices))

    def to_plain(self) -> dict[str, Any]:
        """Return the fields as arrays, numbers and dictionaries."""
        return asdict(self)

    @classmethod
    def from_plain(cls, fields: dict[str, Any]) -> Self:
        """Undo ``to_plain``. A model file does not keep the shape of an empty array."""
        devices = tuple(
            Device(**own | {"postures": np.reshape(own["postures"], (-1, 3))})
            for own in fields["devices"]
        )
        arrays = {name: value for name, value in fields.items() if name != "devices"}
        return cls(**arrays, devices=devices)

    def check_shapes(self, channels: int) -> None:
        """Refuse stored arrays that do not belong to a monitor of so many channels."""
        arrays = self.gravity, self.jitter, self.is_coarse, self.is_spare
        if not (
            all(own.shape == (channels,) and np.isfinite(own).all() for own in arrays)
            and self.is_coarse.dtype == self.is_spare.dtype == bool
        ):
            raise ValueError("its rules for the sensors are not whole")
        for device in self.devices:
            device.check_shapes(channels)


class Limits(NamedTuple):
    """Beyond these a sample is odd. Powers are each channel's, and then each triple's."""

    lowest: Values
    highest: Values
    least_power: Values
    most_power: Values
    # Whether a channel that stays odd is faulty. Otherwise its activity is unknown.
    is_strict: Flags

    @classmethod
    def of(cls, envelope: Envelope, rules: SensorRules | None) -> Self:
        """Work them out. A monitor of format 3 has no rules, and all that is odd is a fault."""
        (lowest, highest), (least, most, _) = envelope.limits, envelope.power_limits
        if rules is None:
            return cls(lowest, highest, least, most, np.ones(len(lowest), bool))
        # Gravity binds an accelerometer's size in every activity, but none of its axes.
        is_strict, reach = rules.gravity > 0, _USUAL_ACCELERATION * rules.gravity
        is_axis = np.append(is_strict, np.zeros(len(envelope.triples), bool))
        return cls(
            np.where(is_strict, np.minimum(lowest, -reach), lowest),
            np.where(is_strict, np.maximum(highest, reach), highest),
            np.where(is_axis, 0, least),
            np.where(is_axis, np.inf, most),
            is_strict,
        )


def stand_ins(envelope: Envelope) -> Values:
    """Return what the network is given in the place of a dead sensor's samples."""
    has_zero = (envelope.low <= 0) & (envelope.high >= 0)
    return np.where(has_zero, 0, (envelope.low + envelope.high) / 2)


def _resolution(values: NDArray[np.floating]) -> float:
    """Return the least step between two of a channel's values."""
    steps = np.diff(np.unique(values[np.isfinite(values)]))
    return float(steps.min()) if len(steps) else 0.0
