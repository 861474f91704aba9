"""Arithmetic in fixed point, and the conversions into it and out of it.

Signals are int16 with ``bits`` fractional bits. States carry eight more, so that small changes
add up.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._checks import option
from ..._model import FittedModel
from .._graph import Floats

Integers = NDArray[np.int64]
LIMIT = 32767
# The count that marks a missing sample. A converter that clips does not give it. It is also odd,
# so a converter of under 16 bits, whose counts are padded with zeros, never does.
MISSING = -32765
HEAD_BITS = 8
ONE = 32768  # a probability of 1
# The sum of a row's weights times any int16 must stay within int32.
ROW_SUM = 60_000
LN2 = 22713  # in 15 bits
LOG2_E = 5909  # in 12 bits
# A state of zero. Its low byte starts half full, so that dropping that byte rounds the state.
START = 128
# log2(1 + k / 16) and 2 ** (-k / 16) and tanh(k / 16), each in 14 bits.
LOG2 = np.round(np.log2(1 + np.arange(17) / 16) * 2**14).astype(np.int64)
EXP2 = np.round(2.0 ** (14 - np.arange(17) / 16)).astype(np.int64)
# sqrt(k / 32) from k = 8, in 14 bits.
ROOT = np.round(np.sqrt(np.arange(8, 33) / 32) * 2**14).astype(np.int64)
TANH = np.round(np.tanh(np.arange(81) / 16) * 2**14).astype(np.int64)


class NumberFormat(NamedTuple):
    """How an integer stands for a value."""

    bits: int
    fractional_bits: int
    is_signed: bool = True


def fixed(values: ArrayLike, bits: int, limit: int = LIMIT) -> Integers:
    """Round to a number of fractional bits."""
    return np.round(np.asarray(values, float) * 2.0**bits).clip(-limit, limit).astype(np.int64)


def saturated(values: Integers) -> Integers:
    """Limit to int16."""
    return np.clip(values, -LIMIT - 1, LIMIT)


def shifted(values: Integers, bits: Integers | int) -> Integers:
    """Drop fractional bits, with rounding."""
    return (values + (1 << bits >> 1)) >> bits


def moved(state: Integers, change: Integers) -> Integers:
    """Add to a state, within its 24 bits."""
    return np.clip(state + change, -(2**23), 2**23 - 1)


def looked_up(table: Integers, place: Integers) -> Integers:
    """Interpolate. ``place`` has 8 fractional bits."""
    low = table[place >> 8]
    return low + (((table[(place >> 8) + 1] - low) * (place & 255)) >> 8)


def log_constants(bits: int, floor: float) -> tuple[int, int]:
    """Return the two constants of ``compressed``.

    The first is the floor in a state's format. The second is added to the integer's logarithm: it
    undoes the fractional bits, and adds the 1.
    """
    least = max(round(floor * 2 ** (bits + 8)), 1)
    offset = round((1 - (bits + 8) * math.log(2)) * 2**bits)
    return least, offset


def compressed(energy: Integers, bits: int, floor: float) -> Integers:
    """Return ``1 + log(energy + floor)``, of an energy with 8 more bits."""
    least, offset = log_constants(bits, floor)
    value = np.maximum(energy, 0) + least
    exponent = np.frexp(value)[1].astype(np.int64) - 1
    fraction = looked_up(LOG2, ((value << (23 - exponent)) >> 11) & 4095)
    return shifted(((exponent << 11) + (fraction >> 3)) * LN2, 26 - bits) + offset


def root(square: Integers) -> Integers:
    """Return the square root of a number under 2 ** 32."""
    shift = (32 - np.frexp(np.maximum(square, 1))[1].astype(np.int64)) // 2
    place = np.maximum(((square << 2 * shift) >> 19) - 2048, 0)
    return np.where(square > 0, 4 * looked_up(ROOT, place) >> shift, 0)


def tanh(total: Integers, bits: int) -> Integers:
    """Return the hyperbolic tangent."""
    place = np.minimum(np.abs(total) << (12 - bits), (len(TANH) - 1) * 256 - 1)
    return np.sign(total) * shifted(looked_up(TANH, place), 14 - bits)


def softmax(logits: Integers) -> Integers:
    """Return probabilities, of which ``ONE`` is 1."""
    halvings = ((logits.max(1, keepdims=True) - logits) * LOG2_E) >> HEAD_BITS
    odds = looked_up(EXP2, halvings & 4095) >> np.minimum(halvings >> 12, 15)
    return odds * ONE // odds.sum(1, keepdims=True)


class Layer(NamedTuple):
    """Each output is ``((sum of weight * input) / 256 * multiplier >> shift) + bias``."""

    weights: Integers
    multiplier: Integers
    shift: Integers
    bias: Integers

    @classmethod
    def of(
        cls, weights: Floats, bias: Floats | float, bits_in: int, bits_out: int, width: int
    ) -> "Layer":
        """Give each row its own scale, with weights of ``width`` bits."""
        top, sizes = 2 ** (width - 1) - 1, np.abs(weights)
        step = np.maximum(sizes.max(1) / top, sizes.sum(1) / (ROW_SUM - weights.shape[1]))
        factor = np.clip(256 * step * 2.0 ** (bits_out - bits_in), 2.0**-15, 255)
        shift = 7 - np.floor(np.log2(factor))
        multiplier = np.minimum(np.ceil(factor * 2**shift), 255)
        step = multiplier / 2**shift / 256 / 2.0 ** (bits_out - bits_in)
        rounded = fixed(weights / step[:, None], 0, top)
        # Only weights in the thousands are still too large.
        rounded = (rounded / np.maximum(np.abs(rounded).sum(1) / ROW_SUM, 1)[:, None]).astype(int)
        biases = fixed(np.broadcast_to(bias, len(weights)), bits_out)
        return cls(rounded, multiplier.astype(np.int64), shift.astype(np.int64), biases)

    def __call__(self, x: Integers) -> Integers:
        """Return the outputs."""
        total = shifted((x.astype(float) @ self.weights.T.astype(float)).astype(np.int64), 8)
        return saturated(shifted(total * self.multiplier, self.shift) + self.bias)


class TargetUnits(NamedTuple):
    """A value is ``unit`` times ``(output * multiplier >> shift) + mean``, which fits int32."""

    unit: Floats  # a power of ten
    rows: Integers

    @classmethod
    def of(cls, mean: Floats, spread: Floats) -> "TargetUnits":
        """Resolve a thousandth of each spread, unless the mean is too large for that."""
        reach = np.maximum(np.abs(mean), spread * 2.0 ** (15 - HEAD_BITS))
        unit = 10.0 ** np.maximum(np.floor(np.log10(spread)) - 3, np.ceil(np.log10(reach / 2**29)))
        factor = spread / unit / 2**HEAD_BITS
        shift = np.clip(13 - np.floor(np.log2(factor)), 0, 28)
        rows = [np.round(factor * 2**shift), shift, np.round(mean / unit)]
        return cls(unit, np.column_stack(rows).astype(np.int64))

    def __call__(self, outputs: Integers) -> Integers:
        """Return the values in their units."""
        multiplier, shift, mean = self.rows.T
        return shifted(outputs * multiplier, shift) + mean


class Counts(NamedTuple):
    """How a sensor's raw counts stand for the data's units: ``offset + scale * count``."""

    scale: Floats
    offset: Floats

    @classmethod
    def of(
        cls,
        model: FittedModel,
        scale: ArrayLike | None,
        offset: ArrayLike | None,
        gravity: ArrayLike = 0.0,
    ) -> "Counts":
        """Check the scale and the offset that the user gave, or choose them.

        A chosen scale lets int16 hold two to four times the training range. On channels for which
        ``gravity`` is not zero, it also leaves room for gravity in any posture.
        """
        envelope, inputs = model.envelope, model.inputs
        if scale is None:
            if offset is None:  # only a signal that is tiny beside its level needs one
                is_tiny = (np.abs(inputs.mean) > 30 * inputs.scale) & np.equal(gravity, 0)
                offset = np.where(is_tiny, inputs.mean, 0)
            offset = _per_channel("offset", offset, model.channels)
            reach = np.maximum(
                np.abs([envelope.low - offset, envelope.high - offset]).max(0), inputs.scale
            )
            reach = np.maximum(reach, gravity)
            reach[envelope.triples] = reach[envelope.triples].max(1, keepdims=True)
            scale = 2.0 ** np.ceil(np.log2(2 * reach / LIMIT))
        counts = cls(
            _per_channel("scale", scale, model.channels),
            _per_channel("offset", 0 if offset is None else offset, model.channels),
        )
        if not (counts.scale > 0).all():
            raise ValueError(f"scale must be positive, got {scale!r}.")
        if (np.abs(counts.exact(inputs.mean)) > LIMIT).any():
            raise ValueError(
                f"With {option('scale', scale)}, the training data's mean {inputs.mean.tolist()} "
                "is beyond the counts that int16 holds. scale is the size of one count in the "
                "data's units."
            )
        varies = envelope.high > envelope.low
        if varies.any() and (counts.scale > envelope.high - envelope.low)[varies].all():
            raise ValueError(
                f"With {option('scale', scale)}, one count is larger than the training data's "
                "whole range. scale is the size of one count in the data's units: 1/16384 for "
                "16,384 counts per unit."
            )
        return counts

    def exact(self, values: ArrayLike) -> Floats:
        """Convert values whose last axis is the channels, without rounding."""
        return (np.asarray(values) - self.offset) / self.scale

    def rounded(self, values: ArrayLike) -> Integers:
        """Convert as a sensor would. What is not finite becomes the mark of a missing sample."""
        exact = self.exact(np.asarray(values, float))
        counts = saturated(fixed(np.nan_to_num(exact, posinf=0, neginf=0), 0, LIMIT + 1))
        counts = np.where(counts == MISSING, MISSING - 1, counts)
        return np.where(np.isfinite(exact), counts, MISSING)


def _per_channel(name: str, values: ArrayLike, channels: int) -> Floats:
    try:
        numbers = np.broadcast_to(np.asarray(values, float), channels).copy()
    except (ValueError, TypeError):
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise ValueError(
            f"{name} must be a number, or one for each of {channels} channels, got {values!r}."
        )
    return numbers
