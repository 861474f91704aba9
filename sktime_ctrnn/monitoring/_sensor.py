"""Cleaning samples as they come, and telling a faulty sensor from an activity that is new."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._model import CODES_FOR_MISSING, Envelope, with_triples
from .._panel import hold_missing
from .._stored import PlainState, Resumable
from ..data import Windows
from ._wearing import Flags, Values, Wearing, WornDevice, accelerometers, devices_of

# In units of gravity. An accelerometer may read this much on any axis, whatever training showed.
_USUAL_ACCELERATION = 4
# A channel is coarse if its training range has fewer steps than this.
_FEWEST_STEPS = 400
_MOST_WINDOWS = 500


@dataclass(frozen=True, eq=False)
class SensorRules:
    """What training showed of the sensors. The arrays have one entry for each channel."""

    gravity: Values  # its size for an accelerometer's axis, and else 0
    # Whether it may rest at one value, which training had no rest to show. It is then stuck only
    # if it is flat while some channel jumps by more than its jitter.
    is_coarse: Flags
    jitter: Values
    is_spare: Flags  # whether the monitor does as well without its sensor
    devices: tuple[WornDevice, ...]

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
            WornDevice(**own | {"postures": np.reshape(own["postures"], (-1, 3))})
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
        """Work them out. Without rules, all that is odd is a fault."""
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


class Checked(NamedTuple):
    """Samples, with the bad ones held and the devices righted, and four flags for each."""

    samples: Values
    is_faulty: Flags
    lacks_a_sensor: Flags
    is_strange: Flags  # whether a healthy channel has long been outside its training range
    is_new: Flags  # whether the posture or the amount of movement is one that training lacked


def sensors_of(envelope: Envelope) -> tuple[list[list[int]], int]:
    """Group the channels into sensors. A monitor needs one of the first so many to work."""
    triples = envelope.triples.tolist()
    others = [[k] for k in range(len(envelope.low)) if k not in envelope.triples]
    needed = len(triples) if triples else len(others)
    return triples + others, needed


class SensorCheck(Resumable):
    """Cleans samples one by one, and tells a faulty sensor from an unknown activity.

    A channel is faulty once it has not moved for a whole window, or has been missing for half of
    one. So is an accelerometer whose size has been implausible for that long. Any other channel
    that stays outside its training range, but moves, shows an unknown activity. A faulty channel
    that is flat is dead, and the other sensors go on if its own is spare.
    """

    changing = "held", "last", "odd_for", "flat_for", "dead_for"

    def __init__(
        self, envelope: Envelope, span: int, survives_dead: bool, rules: SensorRules | None
    ) -> None:
        self.envelope, self.span, self.survives_dead = envelope, span, survives_dead
        self.held = (envelope.low + envelope.high) / 2
        self.odd_for: np.ndarray = np.zeros(len(self.held), np.int64)
        self.flat_for: np.ndarray = np.zeros(len(self.held), np.int64)
        self.rules, self.last = rules, self.held  # the last samples that were not missing
        self.wearing = [] if rules is None else [Wearing(own, span) for own in rules.devices]
        # Each channel's samples for which the others went on without it.
        self.dead_for: NDArray[np.int64] | int = 0

    def progress(self) -> PlainState:
        """Return all that the samples so far have changed."""
        return super().progress() | {"wearing": [own.progress() for own in self.wearing]}

    def resume(self, progress: PlainState) -> None:
        """Go on from where another check of the same monitor had come to."""
        super().resume(progress)
        for own, stored in zip(self.wearing, progress["wearing"], strict=True):
            own.resume(stored)

    def take(self, samples: Values) -> Checked:
        """Take samples in shape (channels, time)."""
        envelope, channels = self.envelope, len(samples)
        limits = Limits.of(envelope, self.rules)
        is_bad = self._bad(samples, limits)
        clean = _held(samples, is_bad, self.held)
        flat_for = self._flat_for(samples, clean, is_bad, limits)
        clean = clean[:, 1:]

        power = with_triples(clean.T**2, envelope.triples)
        is_off = ((power < limits.least_power) | (power > limits.most_power)).T
        is_odd = is_bad | is_off[:channels]
        is_odd[envelope.triples] |= is_off[channels:, None]
        odd_for = _run_lengths(is_odd, self.odd_for)
        self.held = clean[:, -1].copy()
        self.odd_for = odd_for[:, -1].copy()
        self.flat_for = flat_for[:, -1].copy()

        stays_odd, is_flat = 2 * odd_for >= self.span + 2, flat_for >= self.span // 2
        faulty = envelope.stuck(self.span <= flat_for.T).T
        faulty |= stays_odd & (is_flat | limits.is_strict[:, None])
        stops = lacks_a_sensor = np.asarray(faulty.any(0))
        if self.survives_dead and lacks_a_sensor.any():
            stops = self._go_on_without(faulty & is_flat, faulty, clean)
        is_strange = (stays_odd & ~faulty).any(0)
        is_new = np.zeros(len(stops), bool)
        for wearing in self.wearing:
            is_new |= wearing.take(clean)
        return Checked(clean, stops, lacks_a_sensor, is_strange, is_new)

    def _bad(self, samples: Values, limits: Limits) -> Flags:
        """Tell which samples are missing, codes for that, or far out of range."""
        envelope, is_bad = self.envelope, ~np.isfinite(samples)
        if ((samples < envelope.low[:, None]) | (samples > envelope.high[:, None])).any():
            is_bad |= (samples < limits.lowest[:, None]) | (samples > limits.highest[:, None])
            is_stray = ~np.isnan(envelope.strays(samples.T, samples.T)).T
            is_bad |= is_stray & np.isin(samples, CODES_FOR_MISSING)
        return is_bad

    def _flat_for(
        self, samples: Values, clean: Values, is_bad: Flags, limits: Limits
    ) -> np.ndarray:
        """Count the samples for which each channel has not moved."""
        if self.rules is None:
            return _run_lengths(clean[:, 1:] == clean[:, :-1], self.flat_for)
        # A sample that is out of range is held for the network, but may show a live sensor.
        is_missing = np.where(limits.is_strict[:, None], is_bad, ~np.isfinite(samples))
        raw = _held(samples, is_missing, self.last)
        self.last, jumps = raw[:, -1].copy(), np.abs(np.diff(raw))
        if not self.rules.is_coarse.any():
            return _run_lengths(jumps == 0, self.flat_for)
        moves = (jumps > self.rules.jitter[:, None]).any(0)
        counts = moves | is_bad | ~self.rules.is_coarse[:, None]
        totals = self.flat_for[:, None] + counts.cumsum(1)
        at_last_jump = np.maximum.accumulate(np.where(jumps > 0, totals, 0), axis=1)
        flat_for: np.ndarray = totals - at_last_jump
        return flat_for

    def _go_on_without(self, dead: Flags, faulty: Flags, clean: Values) -> Flags:
        """Put stand-ins for dead sensors among the samples. Tell where the monitor must stop."""
        sensors, needed = sensors_of(self.envelope)
        is_dead = np.array([dead[own].any(0) for own in sensors])
        is_wrong = np.array([faulty[own].any(0) for own in sensors]) & ~is_dead
        stops = np.asarray(is_wrong.any(0) | is_dead[:needed].all(0))
        if self.rules is not None:
            stops |= is_dead.sum(0) > 1
            for own, is_gone in zip(sensors, is_dead, strict=True):
                if self.rules.is_spare[own[0]]:
                    clean[np.ix_(own, is_gone)] = stand_ins(self.envelope)[own, None]
                else:
                    stops |= is_gone
        self.dead_for = self.dead_for + (dead & ~stops).sum(1)
        return stops


def dead_channel_warning(names: Sequence[str], samples: NDArray[np.int64] | int) -> Iterator[str]:
    """Describe the channels that were dead while others worked, if there were any."""
    if dead := [names[k] for k in np.flatnonzero(samples).tolist()]:
        yield (
            f"The channel(s) {dead} were stuck or missing for up to {np.max(samples):,} samples. "
            "The monitor went on with the other sensors."
        )


def _held(samples: Values, is_bad: Flags, before: Values) -> Values:
    """Return the sample before and these, with each bad one replaced by the last good one."""
    held = np.hstack([before[:, None], samples])
    if is_bad.any():
        held[:, 1:][is_bad] = np.nan
        held = hold_missing(held)
    return held


def _run_lengths(flags: Flags, before: NDArray[np.int64]) -> np.ndarray:
    """Count how many flags in a row are set up to each one, with ``before`` already counted."""
    if not flags.any():
        return np.zeros(flags.shape, np.int64)
    places = np.arange(1, flags.shape[1] + 1)
    return places - np.maximum.accumulate(np.where(flags, -before[:, None], places), axis=1)
