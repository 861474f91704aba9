"""Cleaning samples as they come, and noticing a faulty sensor."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._model import CODES_FOR_MISSING, Envelope, with_triples
from .._panel import hold_missing
from ._sensor_rules import Limits, SensorRules, stand_ins
from ._wearing import Flags, Values, Wearing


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
    return triples + others, len(triples or others)


class SensorCheck:
    """Cleans samples one by one, and tells a faulty sensor from an unknown activity.

    A channel is faulty once it has not moved for a whole window, or has been missing for half of
    one. So is an accelerometer whose size has been implausible for that long. Any other channel
    that stays outside its training range, but moves, shows an unknown activity. A faulty channel
    that is flat is dead, and the other sensors go on if its own is spare.
    """

    survives_dead = False  # in the streams of format 2
    rules: SensorRules | None = None  # in those of format 3
    wearing: Sequence[Wearing] = ()
    dead_for: NDArray[np.int64] | int = 0  # each channel's samples for which the others went on

    def __init__(
        self, envelope: Envelope, span: int, survives_dead: bool, rules: SensorRules | None
    ) -> None:
        self.envelope, self.span, self.survives_dead = envelope, span, survives_dead
        self.held = (envelope.low + envelope.high) / 2
        self.odd_for: np.ndarray = np.zeros(len(self.held), np.int64)
        self.flat_for: np.ndarray = np.zeros(len(self.held), np.int64)
        if rules is not None:
            self.rules, self.last = rules, self.held  # the last samples that were not missing
            self.wearing = [Wearing(device, span) for device in rules.devices]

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
        self.held, self.odd_for, self.flat_for = (
            a[:, -1].copy() for a in (clean, odd_for, flat_for)
        )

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
        flat_for: np.ndarray = totals - np.maximum.accumulate(totals * (jumps > 0), axis=1)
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
