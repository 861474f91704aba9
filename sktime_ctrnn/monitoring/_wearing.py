"""What an accelerometer tells of how a device is worn, and of what its wearer does.

Gravity shows that a device is on upside down, and which posture the wearer is in. What is left
shows how much the wearer moves. ``templates/monitor_wearing.c.j2`` does the same in C.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from .._model import Envelope, gravities
from .._panel import device_of, hold_missing, named_sensors
from .._stored import Resumable
from ..data import Recording, Windows

Values = NDArray[np.float64]
Flags = NDArray[np.bool_]

# The signs of the axes of a device that is upright, and after half a turn about x, y or z.
HALF_TURNS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
# Another turn is taken once it fits the training data better by such a lead. The first lead is for
# leaving upright within a run's first window, the second for leaving another turn there, and the
# third for any change later on.
LEADS = 0.75, 1 / 64, 2.0
# The squared cosines of the angles within which a posture is known: 26 degrees at rest, and 69
# in motion, which a network recognises even if the strap has slipped.
NEAR_AT_REST, NEAR_IN_MOTION = 13 / 16, 2 / 16
# Accelerations are in units of gravity. Movement is the mean square of what is not gravity.
MOST_ACCELERATION, MOST_MOVEMENT, STILL = 16.0, 16.0, 1 / 64
MOST_POSTURES = 32
# Where the posture or the movement is new, the network's novelty counts so many times.
NOVELTY_FACTOR = 4
_POSTURE_WIDTH, _RARE_SHARE = math.cos(math.radians(20)), 0.03
# How many times quieter or livelier than any learnt activity an unknown one is, in power.
_MOVEMENT_ROOM = 4
# A gyroscope with a bias, at rest, has as steady a mean as an accelerometer.
_GYROSCOPE = re.compile(r"gyr|rot|ang|rate|^[gw][\W_]?x|mag|^m[\W_]?x", re.I)


@dataclass(frozen=True, eq=False)
class WornDevice:
    """An accelerometer and the sensors that turn with it, as the training data showed them."""

    axes: NDArray[np.int64]  # (sensors, 3), the accelerometer first
    gravity: float  # its size, in the data's units
    upright: Values  # its usual direction, or zeros if the device is never turned back
    postures: Values  # (postures, 3): its directions. None are kept if it points everywhere
    movement: Values  # the least and the most

    @classmethod
    def learn(cls, axes: NDArray[np.int64], gravity: float, windows: Windows) -> Self:
        """Measure the training windows."""
        postures, movement = _postures_and_movement(windows, axes[0], gravity)
        # A quarter of the places is kept free for fine-tuning.
        if len(postures) > MOST_POSTURES * 3 // 4:
            postures = postures[:0]
        return cls(axes, gravity, np.zeros(3), postures, movement)

    @property
    def first_movement(self) -> float:
        """What a run starts from, which is no unknown activity."""
        return float(self.movement[0] * _MOVEMENT_ROOM)

    def with_righting(self, windows: Windows, events: Sequence[object]) -> Self:
        """Let it be turned back, unless one of the activities looks as if it were upside down."""
        means = np.nan_to_num(windows.X[:, self.axes[0]].mean(2, float))
        is_lasting = ~np.isin(windows.y, np.array(events))
        upright = _unit(means[is_lasting].mean(0))
        fits = means @ (HALF_TURNS * upright).T
        would_turn = fits.max(1) - fits[:, 0] > LEADS[0] * np.abs(means).max(1)
        shares = [
            would_turn[windows.y == label].mean() for label in np.unique(windows.y[is_lasting])
        ]
        return self if max(shares) > 0.25 else replace(self, upright=_rounded(upright))

    def including(self, windows: Windows) -> Self:
        """Take in the postures and the movement of more windows."""
        more, (least, most) = _postures_and_movement(windows, self.axes[0], self.gravity)
        movement = np.array([min(least, self.movement[0]), max(most, self.movement[1])])
        if not len(self.postures):
            return replace(self, movement=movement)
        is_new = (more @ self.postures.T).max(1) < _POSTURE_WIDTH
        postures = np.vstack([more[is_new][: MOST_POSTURES // 4], self.postures])
        return replace(self, postures=postures[:MOST_POSTURES], movement=movement)

    def check_shapes(self, channels: int) -> None:
        """Refuse stored arrays that do not belong to a monitor of so many channels."""
        numbers = self.gravity, self.upright, self.postures, self.movement
        if not (
            self.axes.dtype == np.int64
            and self.axes.shape[1:] == self.postures.shape[1:] == self.upright.shape == (3,)
            and self.movement.shape == (2,)
            and len(self.axes) > 0
            and len(self.postures) <= MOST_POSTURES
            and np.isin(self.axes, range(channels)).all()
            and all(np.isfinite(own).all() for own in numbers)
            and self.gravity > 0
        ):
            raise ValueError("its description of how the sensors are worn is not whole")


def accelerometers(envelope: Envelope, names: Sequence[str]) -> list[tuple[np.ndarray, float]]:
    """Return the named 3-axis sensors that feel gravity, each with its size."""
    named = named_sensors(names)
    return [
        (axes, size)
        for axes, size in gravities(envelope)
        if tuple(axes) in named and not _GYROSCOPE.search(names[axes[0]])
    ]


def devices_of(envelope: Envelope, names: Sequence[str], windows: Windows) -> list[WornDevice]:
    """Describe each device that has an accelerometer."""

    def place(axes: Sequence[int] | np.ndarray) -> tuple[str, ...]:
        return device_of(names[axes[0]], names[axes[1]])

    devices: dict[tuple[str, ...], WornDevice] = {}
    for axes, gravity in accelerometers(envelope, names):
        if place(axes) not in devices:
            others = [
                o for o in named_sensors(names) if place(o) == place(axes) and o[0] != axes[0]
            ]
            devices[place(axes)] = WornDevice.learn(np.array([axes, *others]), gravity, windows)
    return list(devices.values())


def smoothing_shifts(span: int) -> tuple[int, int]:
    """Return the base-2 logarithms of the samples over which a posture and a turn are averaged."""
    shift = max(round(math.log2(span / 4)), 0)
    return shift, shift + 4


class Wearing(Resumable):
    """Follows one device through a run of clean samples."""

    changing = "seen", "turn", "corrections", "usual", "gravity", "movement"

    def __init__(self, device: WornDevice, span: int) -> None:
        self.device, self.span, self.seen = device, span, 0
        self.turn = 0  # the row of HALF_TURNS that rights it
        self.corrections: list[int] = []  # the samples of the first window at which that changed
        self.usual = np.zeros(3)  # gravity's direction at the start, and while the wearer moves
        self.gravity, self.movement = np.zeros(3), np.zeros(1)

    def take(self, samples: Values) -> Flags:
        """Right the samples in place. Tell at which the wearer does what training did not show."""
        device, (shift, long_shift) = self.device, smoothing_shifts(self.span)
        felt = samples[device.axes[0]] / device.gravity
        felt = felt.clip(-MOST_ACCELERATION, MOST_ACCELERATION)
        gravity = _low_pass(felt, self.gravity if self.seen else felt[:, 0], shift)
        power = np.minimum(((felt - gravity) ** 2).sum(0), MOST_MOVEMENT)
        before = self.movement if self.seen else np.array([device.first_movement])
        movement = _low_pass(power[None], before, shift)[0]
        self.gravity, self.movement = gravity[:, -1].copy(), movement[-1:].copy()
        if device.upright.any():
            # People lie in any posture, but are upright when they move.
            is_early = self.seen + np.arange(len(power)) < self.span
            earlier, turns = self.turn, self._turns(felt, is_early, power > STILL, long_shift)
            changes = self.seen + np.flatnonzero(is_early & (np.diff(turns, prepend=earlier) != 0))
            self.corrections += changes[changes > 0].tolist()
            signs = HALF_TURNS[turns].T
            samples[device.axes] *= signs
            gravity = gravity * signs
        self.seen += len(power)

        is_new = (movement < device.movement[0]) | (movement > device.movement[1])
        if len(device.postures):
            nearest = np.maximum((device.postures @ gravity).max(0), 0)
            near = np.where(movement < STILL, NEAR_AT_REST, NEAR_IN_MOTION)
            is_new |= nearest**2 < near * (gravity**2).sum(0)
        return is_new

    def _turns(self, felt: Values, is_early: Flags, moves: Flags, shift: int) -> NDArray[np.intp]:
        """Return the half turn that rights each sample."""
        counts = is_early | moves
        turns = np.full(counts.sum() + 1, self.turn)  # before, and after each sample that counts
        if counts.any():
            usual = _low_pass(felt[:, counts], self.usual, shift)
            fits = (HALF_TURNS * self.device.upright) @ usual
            early_leads = np.take(LEADS, [0, 1, 1, 1])[:, None]
            leads = np.where(is_early[counts], early_leads, LEADS[2])
            is_beaten = fits.max(0) - fits > leads * np.abs(usual).max(0)
            done = 0
            while is_beaten[self.turn, done:].any():
                done += int(is_beaten[self.turn, done:].argmax())
                self.turn = int(fits[:, done].argmax())
                turns[done + 1 :] = self.turn
            self.usual = usual[:, -1].copy()
        return turns[counts.cumsum()]


def righted(item: Recording, devices: Sequence[WornDevice], span: int) -> Recording:
    """Return a recording as a monitor turns it back."""
    clean = np.nan_to_num(hold_missing(item.values.astype(float)))
    for device in devices:
        Wearing(device, span).take(clean)
    return replace(item, values=np.where(np.isnan(item.values), np.nan, clean).astype(np.float32))


def _low_pass(values: Values, before: Values, shift: int) -> Values:
    """Smooth each row over ``2 ** shift`` samples, going on from the values before."""
    share = 0.5**shift
    smooth: Values = lfilter([share], [1, share - 1], values, zi=(1 - share) * before[:, None])[0]
    return smooth


def _postures_and_movement(
    windows: Windows, axes: NDArray[np.int64], gravity: float
) -> tuple[Values, Values]:
    """Return directions that cover each class's windows, and the limits of their movement."""
    felt = windows.X[:, axes] / np.float32(gravity)
    is_whole = np.isfinite(felt).all((1, 2))
    felt, labels = felt[is_whole], windows.y[is_whole]
    third = math.ceil(felt.shape[2] / 3)
    if not len(felt):
        return np.empty((0, 3)), np.array([0, MOST_MOVEMENT])
    directions, movement = _unit(felt.mean(2, float)), felt.var(2, float).sum(1)
    # A change of posture, such as lying down, does not teach the posture that it ends in.
    first, last = _unit(felt[..., :third].mean(2)), _unit(felt[..., -third:].mean(2))
    is_steady = (first * last).sum(1) > _POSTURE_WIDTH
    postures, ranges = np.empty((0, 3)), []
    for label in np.unique(labels):
        own = labels == label
        ranges.append(np.quantile(movement[own], [0.01, 0.95]))
        if is_steady[own].mean() > 0.25:
            postures = _covering(directions[own & is_steady], postures)
    least, most = np.min(ranges), np.max(ranges)
    # Nothing is quieter than rest, and fidgeting is part of it.
    least = 0 if least < STILL / _MOVEMENT_ROOM else least / _MOVEMENT_ROOM
    return postures, np.array([least, min(max(most * _MOVEMENT_ROOM, STILL), MOST_MOVEMENT)])


def _covering(directions: Values, postures: Values) -> Values:
    """Add the commonest directions to some postures, until only rare ones lie far from all."""
    directions = directions[:: 1 + len(directions) // 1000]
    left = directions[(directions @ postures.T < _POSTURE_WIDTH).all(1)]
    while len(left) > _RARE_SHARE * len(directions) and len(postures) <= MOST_POSTURES:
        is_near = left @ left.T > _POSTURE_WIDTH
        commonest = is_near.sum(1).argmax()
        postures = np.vstack([postures, _rounded(left[commonest])])
        left = left[~is_near[commonest]]
    return postures


def _unit(vectors: np.ndarray) -> Values:
    units: Values = vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-30)
    return units


def _rounded(direction: Values) -> Values:
    """Round a direction to the bytes in which C holds it."""
    return np.clip(np.round(128 * direction), -127, 127) / 128
