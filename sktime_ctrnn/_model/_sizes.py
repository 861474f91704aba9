"""Telling from the size of a signal that it is in other units than the training data.

Gravity shows an accelerometer's unit exactly. A gyroscope is then measured against that
accelerometer: another activity changes how much both move, and another unit only one of them.
Any other signal is judged by its size alone, and so gets far more room.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._panel import named_sensors
from ._envelope import Envelope, Measures, Values, gravities, with_triples

# With fewer windows, only gross differences count.
FEWEST_WINDOWS = 8
# The sizes of gravity by which an accelerometer without a name is known: g, m/s² and mg.
_USUAL_GRAVITIES = np.array([1, 9.80665, 1000])
# A gyroscope's bias, the earth's field and a position can be as steady as gravity.
_NO_ACCELEROMETER = re.compile(r"gyr|rot|omega|mag|compass|pos|(\b|_)[gwm][ _]?x", re.I)
_FEWEST_STILL_WINDOWS = 3
_MOST_GRAVITY_ERROR = 1.5  # a sensor's ranges are a factor of two apart


class Room(NamedTuple):
    """By what factors a size must pass the most extreme training window, and the usual one."""

    extreme: float
    usual: float


_ROOM_OF_GRAVITY = Room(1.5, 5)
_ROOM_OF_SENSOR = Room(2, 4.5)
# A few windows may all fall between the movements that every training window has.
_ROOM_OF_FEW_QUIET_TRIPLES, _ROOM_OF_FEW_QUIET_CHANNELS = Room(4, 8), Room(4, 20)
# One channel among others, or an activity that was never learnt, can differ far more.
_WIDE_ROOM = Room(10, 40)
_ROOM_OF_MOVEMENT, _WIDE_ROOM_OF_MOVEMENT = Room(2, 12), Room(4, 20)


class Factor(NamedTuple):
    """How many times as large some channels are as in training."""

    channels: list[int]
    size: float
    is_exact: bool = False  # as gravity shows it; any other may be off by a factor of two


@dataclass(frozen=True, eq=False)
class SizeCheck:
    """Compares the sizes of new windows with those of the training windows."""

    envelope: Envelope
    names: Sequence[str] | None
    is_estimate: bool = False  # whether the envelope is guessed from the channels' scaling

    @cached_property
    def accelerometers(self) -> dict[int, float]:
        """The size of gravity for each triple that feels it, by the triple's position."""
        triples, found = self.envelope.triples.tolist(), {}
        for axes, size in gravities(self.envelope):
            if self.names is None:
                is_accelerometer = np.abs(size / _USUAL_GRAVITIES - 1).min() < 0.12
            else:
                is_sensor = tuple(axes) in named_sensors(self.names)
                is_accelerometer = is_sensor and not _NO_ACCELEROMETER.search(self.names[axes[0]])
            if is_accelerometer:
                found[triples.index(axes.tolist())] = size
        return found

    @cached_property
    def _reference(self) -> int | None:
        """The accelerometer that the envelope's ratios of movement refer to."""
        if not self.accelerometers or not self.envelope.movement_ratios.size:
            return None
        first = min(self.accelerometers)
        return first if self.envelope.movement_ratios[1, first] == 1 else None

    @cached_property
    def _learnt(self) -> Values:
        """The least, usual and largest root mean square, of each channel and then each triple."""
        envelope = self.envelope
        return np.sqrt([envelope.least_power, envelope.mean_power, envelope.most_power])

    @cached_property
    def _ordinary_powers(self) -> tuple[Values, Values]:
        """The powers between which no rule for a few windows applies."""
        least, usual, largest = self._learnt
        floor = np.minimum(np.where(least > 0, least, usual) / 1.5, usual / 4)
        ceiling = np.maximum(1.5 * largest, 4 * usual)
        return floor**2, ceiling**2

    def factors(self, measures: Measures, may_be_novel: bool) -> list[Factor]:
        """Return the clear factors of some windows. ``may_be_novel`` allows unlearnt activities."""
        triples, channels = self.envelope.triples, len(self.envelope.low)
        powers = with_triples(measures.power, triples)
        floor, ceiling = self._ordinary_powers
        if len(powers) < FEWEST_WINDOWS and not ((powers < floor) | (powers > ceiling)).any():
            return []

        sizes, movement = np.sqrt(powers, dtype=float), measures.movement(triples)
        # A channel that does not move may be stuck, and says nothing of its unit.
        sizes[:, :channels][measures.low == measures.high] = np.nan
        sizes[:, channels:][np.isnan(movement)] = np.nan
        found = []
        for k, gravity in self.accelerometers.items():
            if size := self._by_gravity(channels + k, gravity, sizes, movement[:, k]):
                found.append(Factor(triples[k].tolist(), size, is_exact=True))
                movement[:, k] /= size
        for k in sorted(set(range(len(triples))) - set(self.accelerometers)):
            if size := self._of_triple(k, sizes, movement, may_be_novel):
                found.append(Factor(triples[k].tolist(), size))
        explained = {channel for factor in found for channel in factor.channels}
        found += self._of_channels(sizes, explained, may_be_novel)
        return [own for own in found if not self.is_estimate or self._mends(own, measures)]

    def _mends(self, factor: Factor, measures: Measures) -> bool:
        """Tell whether undoing a factor brings most windows into the training range."""
        is_inside = (measures.low / factor.size >= self.envelope.low) & (
            measures.high / factor.size <= self.envelope.high
        )
        return bool(is_inside[:, factor.channels].all(1).mean() > 0.5)

    def stray_gravities(self, measures: Measures) -> list[Factor]:
        """Find windows in another unit among many that are right, as one file of a folder gives."""
        triples, found = self.envelope.triples, []
        for k, gravity in self.accelerometers.items():
            sizes = np.sqrt(measures.power[:, triples[k]].sum(1, dtype=float))
            sizes[np.isnan(measures.movement(triples[[k]])[:, 0])] = np.nan
            for is_off in self._beyond(len(self.envelope.low) + k, sizes, _ROOM_OF_GRAVITY):
                if is_off.sum() >= 2 * FEWEST_WINDOWS:
                    size = float(np.quantile(sizes[is_off], 0.25)) / gravity
                    found.append(Factor(triples[k].tolist(), size, is_exact=True))
        return found

    def _beyond(self, place: int, sizes: Values, room: Room) -> tuple[np.ndarray, np.ndarray]:
        """Tell which sizes are too small, and which too large."""
        least, usual, largest = self._learnt[:, place]
        if room is _ROOM_OF_GRAVITY and not least:
            least = usual  # a dead sensor in training is no reason to expect little gravity
        is_small = sizes < min(least / room.extreme, usual / room.usual)
        is_large = sizes > max(largest * room.extreme, usual * room.usual)
        return is_small, is_large & (usual > 0)

    def _by_gravity(
        self, place: int, gravity: float, all_sizes: Values, movement: Values
    ) -> float | None:
        sizes = all_sizes[:, place]
        still = sizes[movement < sizes / 2] / gravity
        if len(still) >= _FEWEST_STILL_WINDOWS:
            low, middle, high = np.quantile(still, [0.1, 0.5, 0.9])
            if low > _MOST_GRAVITY_ERROR or high < 1 / _MOST_GRAVITY_ERROR:
                return float(middle)
        for is_off in self._beyond(place, sizes, _ROOM_OF_GRAVITY):
            if 2 * is_off.sum() > len(sizes):
                # Movement adds to gravity, so the quieter windows show it best.
                return float(np.quantile(sizes[is_off], 0.25)) / gravity
        return None

    def _by_size(self, place: int, all_sizes: Values, room: Room) -> float | None:
        sizes = all_sizes[~np.isnan(all_sizes[:, place]), place]
        is_small, is_large = self._beyond(place, sizes, room)
        if len(sizes) < FEWEST_WINDOWS:
            is_triple = place >= len(self.envelope.low)
            few = _ROOM_OF_FEW_QUIET_TRIPLES if is_triple else _ROOM_OF_FEW_QUIET_CHANNELS
            is_small &= self._beyond(place, sizes, few)[0]
        # Rest stays small in a larger unit, and a single impact is large in the right one.
        if len(sizes) and (is_small.all() or is_large.mean() > 0.25):
            return float(np.sqrt(np.mean(sizes**2)) / self._learnt[1, place])
        return None

    def _of_triple(
        self, triple: int, sizes: Values, movement: Values, may_be_novel: bool
    ) -> float | None:
        place = len(self.envelope.low) + triple
        if self._reference is None or not self.envelope.movement_ratios[1, triple]:
            return self._by_size(place, sizes, _WIDE_ROOM if may_be_novel else _ROOM_OF_SENSOR)
        ratios = movement[:, triple] / movement[:, self._reference]
        ratios = ratios[np.isfinite(ratios)]
        if not len(ratios):
            return self._by_size(place, sizes, _WIDE_ROOM)
        least, usual, largest = self.envelope.movement_ratios[:, triple]
        room = _WIDE_ROOM_OF_MOVEMENT if may_be_novel else _ROOM_OF_MOVEMENT
        middle = float(np.median(ratios))
        is_off = middle < min(least / room.extreme, usual / room.usual)
        is_off |= middle > max(largest * room.extreme, usual * room.usual)
        # A few windows, or a smaller factor, need their size to show it too.
        by_size = self._by_size(place, sizes, _ROOM_OF_SENSOR)
        if is_off and (by_size or len(ratios) >= FEWEST_WINDOWS):
            return middle / usual
        if by_size and not may_be_novel and abs(np.log(middle / usual)) > np.log(4):
            return middle / usual
        return None

    def _of_channels(self, sizes: Values, explained: set[int], may_be_novel: bool) -> list[Factor]:
        """Judge the channels of no triple, and single axes."""
        channels = [k for k in range(len(self.envelope.low)) if k not in explained]
        lone = [k for k in channels if k not in self.envelope.triples]
        if lone and not may_be_novel and not self.accelerometers:
            found = [self._by_size(k, sizes, _ROOM_OF_SENSOR) for k in lone]
            off = [size for size in found if size]
            if len(off) > 0.6 * len(lone):
                return [Factor(lone, float(np.median(off)))]
        factors = []
        for k in channels:
            size = self._by_size(k, sizes, _WIDE_ROOM)
            # One axis goes quiet, or takes up gravity, when a device is worn another way.
            is_axis = k not in lone
            if size and not (is_axis and (size < 1 or may_be_novel)):
                factors.append(Factor([k], size))
        return factors
