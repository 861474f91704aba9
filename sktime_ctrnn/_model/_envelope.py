"""What the training windows looked like, and how other windows depart from that."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._panel import Panel, Rows, named_sensors
from ..training import InputStage

Values = NDArray[np.float64]
# Shorter windows, such as rows of features, have no level and cannot be stuck.
FEWEST_SAMPLES = 8
MEANS = 128
CODES_FOR_MISSING = -99999, -32768, -32767, -9999, -999, 999, 9999, 32767, 65535, 99999
_FEWEST_WINDOWS, _MOST_WINDOWS = 8, 64
_NEAR = np.cos(np.radians(35))
# A direction is known if this share of the training windows lies near it.
_KNOWN_SHARE = 0.015
_MOST_UNKNOWN = 0.75
_MOST_SCALE = 1.4


class Measures(NamedTuple):
    """Of shape (windows, channels). All are NaN where a channel has no valid sample."""

    low: Values
    high: Values
    power: Values  # the mean square, about zero so that gravity counts
    has_holes: bool = False  # whether any sample may be missing

    @classmethod
    def of(cls, panel: Panel, rows: Rows | None = None) -> Self:
        """Measure all windows, or ``rows``."""
        parts = [_measured(chunk) for chunk in panel.chunks(rows)]
        if len(parts) == 1:
            return cls(*parts[0])
        low, high, power, has_holes = zip(*parts, strict=True)
        return cls(np.concatenate(low), np.concatenate(high), np.concatenate(power), any(has_holes))

    def take(self, rows: Rows) -> "Measures":
        """Select windows."""
        return Measures(self.low[rows], self.high[rows], self.power[rows], self.has_holes)

    def movement(self, triples: NDArray[np.int64]) -> Values:
        """Return how far each triple moves in each window, and NaN where it does not."""
        swings = (self.high - self.low).astype(float)
        lengths = np.linalg.norm(swings[:, triples], axis=2)
        return np.where(lengths > 0, lengths, np.nan)


@dataclass(frozen=True, eq=False)
class Envelope:
    """The range of the training data. Powers are each channel's, and then each triple's."""

    triples: NDArray[np.int64]  # (triples, 3): channels whose sum of powers ignores turning
    low: Values
    high: Values
    flat_share: Values  # of the windows in which a channel never moved, and then in which none did
    least_power: Values
    mean_power: Values
    most_power: Values
    # Of a sample of the windows, in shape (windows, channels). This and the rest may be empty.
    means: Values = field(default_factory=lambda: np.empty((0, 0)))
    # Each channel's least share of valid samples.
    least_valid: Values = field(default_factory=lambda: np.empty(0))
    # How far each triple moves, over how far the first one that feels gravity does. The rows
    # are a low ratio, the median and a high one.
    movement_ratios: Values = field(default_factory=lambda: np.empty((3, 0)))

    @classmethod
    def learn(cls, panel: Panel, rows: Rows, triples: NDArray[np.int64] | None = None) -> Self:
        """Measure the training windows."""
        if triples is None:
            triples = _triples(panel.names, panel.values.shape[1])
        measures = Measures.of(panel, rows)
        low, high, power, has_holes = measures
        powers = with_triples(power.astype(float), triples)
        mean_power = np.nansum(powers, 0) / np.maximum((powers >= 0).sum(0), 1)
        found = (
            np.fmin.reduce(low),
            np.fmax.reduce(high),
            _flat_shares(panel, rows, low, high),
            np.fmin.reduce(powers),
            mean_power,
            np.fmax.reduce(powers),
        )
        some = np.random.default_rng(0).permutation(rows)[: MEANS if len(triples) else 0]
        means = means_of(panel, np.sort(some))
        means = means[np.isfinite(means).all(1)]
        least_valid = valid_shares(panel, rows).min(0) if has_holes else np.ones(low.shape[1])
        arrays = *found, means, least_valid, _movement_ratios(measures, triples, means)
        return cls(triples, *(np.nan_to_num(values.astype(float)) for values in arrays))

    @classmethod
    def estimate(cls, inputs: InputStage, names: Sequence[str] | None) -> Self:
        """Make wide bounds for a model that has stored only each channel's mean and spread."""
        triples, mean, scale = _triples(names, len(inputs.mean)), inputs.mean, inputs.scale
        power = with_triples(mean**2 + scale**2, triples)
        # Only gravity, which a triple feels however it is turned, sets a floor.
        has_floor = with_triples(mean**2, triples) > power / 4
        has_floor[: len(mean)] = False
        is_constant = np.append(scale == 1, (scale == 1).all()).astype(float)
        low, high = mean - 6 * scale, mean + 6 * scale
        return cls(triples, low, high, is_constant, has_floor * power / 4, power, 9 * power)

    def including(self, panel: Panel) -> Self:
        """Widen the range to take in more windows."""
        more = self.learn(panel, np.arange(len(panel)), self.triples)
        return replace(
            self,
            low=np.minimum(self.low, more.low),
            high=np.maximum(self.high, more.high),
            flat_share=np.maximum(self.flat_share, more.flat_share),
            least_power=np.minimum(self.least_power, more.least_power),
            most_power=np.maximum(self.most_power, more.most_power),
            means=np.vstack([self.means, more.means[::2]]) if len(self.means) else self.means,
            least_valid=np.minimum(self.least_valid, more.least_valid[: len(self.least_valid)]),
        )

    def check_shapes(self, channels: int) -> None:
        """Refuse stored arrays that do not belong to a model of so many channels."""
        triples, means = self.triples, self.means
        powers = self.least_power, self.mean_power, self.most_power
        arrays = self.low, self.high, self.flat_share, *powers
        sizes = [channels, channels, channels + 1] + [channels + len(triples)] * 3
        is_whole = triples.shape[1:] == (3,) and triples.dtype == np.int64
        if not (
            is_whole
            and (not len(means) or (means.shape[1:] == (channels,) and np.isfinite(means).all()))
            and self.least_valid.shape in ((0,), (channels,))
            and self.movement_ratios.shape in ((3, 0), (3, len(triples)))
            and ((triples >= 0) & (triples < channels)).all()
            and all(
                a.shape == (n,) and np.isfinite(a).all()
                for a, n in zip(arrays, sizes, strict=False)
            )
        ):
            raise ValueError("its ranges of the channels are not whole")

    @cached_property
    def limits(self) -> tuple[Values, Values]:
        """The samples beyond which no ordinary recording goes."""
        width = self.high - self.low
        return self.low - 4 * width, self.high + 4 * width

    @cached_property
    def power_limits(self) -> tuple[Values, Values, Values]:
        """The least mean power that is ordinary, and the most for few windows and for many."""
        # One axis goes quiet when a device is worn another way, so it is given more room.
        room = np.where(np.arange(len(self.least_power)) < len(self.low), 36, 9)
        few, many = (np.maximum(k**2 * self.most_power, 16 * self.mean_power) for k in (3, 1.5))
        return self.least_power / room, few, many

    def strays(self, low: Values, high: Values) -> Values:
        """Return the extremes that are no measurements, and NaN for the others."""
        floor, ceiling = self.limits
        margin = (self.high - self.low) / 4
        is_low = (low < floor) | ((low < self.low - margin) & np.isin(low, CODES_FOR_MISSING))
        is_high = (high > ceiling) | (
            (high > self.high + margin) & np.isin(high, CODES_FOR_MISSING)
        )
        return np.where(is_low, low, np.where(is_high, high, np.nan))

    def odd_powers(self, power: Values, windows: int) -> NDArray[np.bool_]:
        """Tell which mean powers, of channels and triples, suggest other units."""
        least, few, many = self.power_limits
        return (power < least) | (power > (few if windows < 10 else many))

    def stuck(self, is_flat: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Tell which flat channels, in shape (windows, channels), were never so in training."""
        always_moved = self.flat_share == 0
        return is_flat & (always_moved[:-1] | (always_moved[-1] & is_flat.all(1, keepdims=True)))


def with_triples(power: Values, triples: NDArray[np.int64]) -> Values:
    """Add each triple's sum after the channels, on the last axis."""
    return np.concatenate([power, np.add.reduce(power.take(triples, -1), -1)], axis=-1)


def means_of(panel: Panel, rows: Rows) -> Values:
    """Average some windows over time. A channel with a missing sample gives NaN."""
    means = [np.empty((0, panel.values.shape[1]))]
    with np.errstate(all="ignore"):
        for chunk in panel.chunks(rows) if len(rows) else ():
            is_real = True if chunk.lengths is None else chunk.mask()[:, None]
            means.append(chunk.values.mean(2, float, where=is_real))
    return np.concatenate(means)


def valid_shares(panel: Panel, rows: Rows | None = None) -> Values:
    """Return the share of samples that are not missing, in shape (windows, channels)."""
    shares = []
    for chunk in panel.chunks(rows):
        lengths = chunk.values.shape[2] if chunk.lengths is None else chunk.lengths[:, None]
        shares.append(1 - np.isnan(chunk.values).sum(2) / lengths)
    return np.concatenate(shares)


def steady_length(vectors: Values) -> float | None:
    """Return the vectors' length, if it is as steady as gravity's."""
    sizes = np.linalg.norm(vectors, axis=1)
    middle = float(np.median(sizes))
    return middle if np.median(np.abs(sizes - middle)) < 0.14 * middle else None


def _movement_ratios(measures: Measures, triples: NDArray[np.int64], means: Values) -> Values:
    steady = [k for k, axes in enumerate(triples) if len(means) and steady_length(means[:, axes])]
    if not steady:
        return np.empty((3, 0))
    movement = measures.movement(triples)
    ratios = np.zeros((3, len(triples)))
    for k, own in enumerate((movement / movement[:, steady[:1]]).T):
        if np.isfinite(own).any():
            ratios[:, k] = np.nanquantile(own, [0.005, 0.5, 0.995])
    return ratios


def _flat_shares(panel: Panel, rows: Rows, low: Values, high: Values) -> Values:
    is_flat = low == high
    # A coarse sensor that rests between two values will one day rest on one.
    quietest = np.nan_to_num(high - low, nan=np.inf).argmin(0)
    is_coarse = [
        np.isin(panel.take(rows[[k]]).values[0, channel], (low[k, channel], high[k, channel])).all()
        for channel, k in enumerate(quietest)
    ]
    shares = np.maximum(is_flat.mean(0), np.divide(is_coarse, len(rows) + 2))
    return np.append(shares, is_flat.all(1).mean())


def _triples(names: Sequence[str] | None, channels: int) -> NDArray[np.int64]:
    # Any three channels have a range in training, so a wrong guess does no harm here.
    in_turn = np.arange(channels if channels % 3 == 0 else 0)
    return np.array(named_sensors(names or ()) or in_turn, np.int64).reshape(-1, 3)


def _measured(chunk: Panel) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    values = np.asarray(chunk.values, np.result_type(chunk.values.dtype, np.float32))
    if chunk.lengths is not None:
        values = np.where(chunk.mask()[:, None], values, np.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        low, high = values.min(2), values.max(2)
        power = np.vecdot(values, values) / values.shape[2]
        holes = ~np.isfinite(power)
        if has_holes := bool(holes.any()):
            some = values[holes].astype(float)
            power = power.astype(float)
            low[holes], high[holes] = np.fmin.reduce(some, 1), np.fmax.reduce(some, 1)
            power[holes] = np.nansum(some**2, 1) / (~np.isnan(some)).sum(1)
    return low, high, power, has_holes


def window_means(values: np.ndarray, length: int) -> Values:
    """Average (channels, time) over each whole window, into (windows, channels)."""
    count = values.shape[1] // length
    with np.errstate(all="ignore"):  # such windows are left out later
        return values[:, : count * length].reshape(len(values), count, length).mean(2).T


def gravities(envelope: Envelope) -> list[tuple[np.ndarray, float]]:
    """Return the sensors whose training windows showed gravity, each with its size."""
    triples = envelope.triples[: None if len(envelope.means) else 0]
    means = envelope.means[:MEANS]  # without fine-tuning's, so that firmware's checks stay the same
    return [(axes, size) for axes in triples if (size := steady_length(means[:, axes]))]


def wear_warnings(envelope: Envelope, means: Values, names: Sequence[str] | None) -> dict[str, str]:
    """Describe, by cause, how some windows' means differ from those of training."""
    found: dict[str, str] = {}
    means = means[:: 1 + len(means) // _MOST_WINDOWS]
    for axes, usual in gravities(envelope):
        known, new = envelope.means[:, axes], means[:, axes].astype(float)
        new = new[np.isfinite(new).all(1) & new.any(1)]
        if len(new) < _FEWEST_WINDOWS:
            continue
        titles = [repr(names[k]) if names else str(k) for k in axes]
        channels, size = f"Channels {', '.join(titles)}", steady_length(new)
        if size is not None and not 1 / _MOST_SCALE < size / usual < _MOST_SCALE:
            found[f"{channels}: scale"] = (
                f"{channels}: gravity is {size / usual:.2g} times as large as in training: "
                "another range or unit?"
            )
        elif size is not None:
            known, new = _directions(known), _directions(new)
            is_unknown = (new @ known.T > _NEAR).mean(1) < _KNOWN_SHARE
            if is_unknown.mean() > _MOST_UNKNOWN:
                cause, text = _turned(_commonest(known), _commonest(new[is_unknown]), titles)
                found[f"{channels}: {cause}"] = f"{channels}: {text}: {cause}?"
    return found


def _directions(vectors: Values) -> Values:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)


def _commonest(directions: Values) -> Values:
    return directions[(directions @ directions.T > _NEAR).sum(1).argmax()]


def _turned(usual: Values, new: Values, titles: list[str]) -> tuple[str, str]:
    """Return the likely cause, and what shows it."""
    angle = np.degrees(np.arccos(np.clip(usual @ new, -1, 1)))
    before, now = np.abs(usual).argmax(), np.abs(new).argmax()
    if before != now:
        text = f"gravity lies along {titles[now]}, and in training along {titles[before]}"
        return "the sensor is turned, or its axes are swapped", text
    text = f"gravity points {angle:.0f} degrees away from where it did in training"
    return f"the sensor is {'upside down' if angle > 120 else 'turned'}", text
