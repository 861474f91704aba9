"""The integer C in NumPy, bit for bit, so that an export can be judged without a compiler."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._panel import Panel
from ._fixed_point import (
    EXP2,
    FILTER_BITS,
    HEAD_BITS,
    LIMIT,
    LOG2,
    MISSING,
    ONE,
    TANH,
    Dense,
    IntegerNetwork,
    Integers,
)

LN2 = 22713  # in 15 bits
LOG2_E = 5909  # in 12 bits
START = 128  # a state of zero: its low byte starts in the middle, which rounds its high part


def _saturated(values: Any) -> Integers:
    return np.clip(values, -LIMIT - 1, LIMIT)


def _shifted(values: Any, bits: Any) -> Integers:
    return (values + (1 << bits >> 1)) >> bits


def _moved(state: Integers, change: Integers) -> Integers:
    return np.clip(state + change, -(2**23), 2**23 - 1)


def _looked_up(table: Integers, place: Integers) -> Integers:
    """Interpolate. ``place`` has 8 fractional bits."""
    low = table[place >> 8]
    return low + (((table[(place >> 8) + 1] - low) * (place & 255)) >> 8)


def _dense(layer: Dense, values: Integers) -> Integers:
    total = _shifted((values.astype(float) @ layer.weights.T.astype(float)).astype(np.int64), 8)
    return _saturated(_shifted(total * layer.multiplier, layer.shift) + layer.bias)


def _compressed(net: IntegerNetwork, energy: Integers) -> Integers:
    value = np.maximum(energy, 0) + net.floor
    exponent = np.frexp(value)[1].astype(np.int64) - 1
    fraction = _looked_up(LOG2, ((value << (23 - exponent)) >> 11) & 4095)
    return _shifted(((exponent << 11) + (fraction >> 3)) * LN2, 26 - net.bits) + net.log_offset


def _tanh(net: IntegerNetwork, total: Integers) -> Integers:
    place = np.minimum(np.abs(total) << (12 - net.bits), (len(TANH) - 1) * 256 - 1)
    return np.sign(total) * _shifted(_looked_up(TANH, place), 14 - net.bits)


def _target(net: IntegerNetwork, feedback: Integers, drive: Integers) -> Integers:
    total = feedback + drive if net.input_inside else feedback
    if net.activation == "tanh":
        target = _tanh(net, total)
    elif net.activation == "sigmoid":
        target = ((1 << net.bits) + _tanh(net, total >> 1)) >> 1
    else:
        target = np.clip(total, 0, 6 << net.bits if net.activation == "relu6" else None)
    target = target if net.input_inside else target + drive
    return _saturated(target) if net.rail is None else np.clip(target, -net.rail, net.rail)


class _Bank:
    def __init__(self, net: IntegerNetwork, x: Integers) -> None:
        self.net, count = net, len(FILTER_BITS)
        self.c = dict(zip(FILTER_BITS, net.filters.T, strict=False))
        self.bias, self.mixing = net.filters[:, count], net.filters[:, count + 1 :]
        drive, level = self._driven(x)
        self.z, self.speed = 256 * drive + START, np.full_like(drive, START)
        self.envelope = 256 * _saturated(np.abs(level)) + START

    def _driven(self, x: Integers) -> tuple[Integers, Integers]:
        drive = _saturated(_shifted(x @ self.mixing.T, self.net.mixing_shift))
        return drive, ((self.c["filter_lowpass"] * drive) >> 12) + self.bias + 1

    def step(self, x: Integers) -> tuple[Integers, Integers]:
        """Return the energies, and the envelopes at the time that the cells read them."""
        c, (drive, level) = self.c, self._driven(x)
        stretch, speed = _saturated((self.z >> 8) - drive), self.speed >> 8
        early = level + ((c["early_stretch"] * stretch + c["early_speed"] * speed) >> 12)
        late = level + ((c["late_stretch"] * stretch + c["late_speed"] * speed) >> 12)
        energy = _saturated((np.abs(early) + np.abs(late)) >> 1)
        rise = (c["envelope_change"] * (energy - (self.envelope >> 8))) >> 7
        self.z = _moved(self.z, (c["stretch_change"] * stretch + c["exchange"] * speed) >> 6)
        self.speed = _moved(self.speed, (c["speed_change"] * speed - c["exchange"] * stretch) >> 6)
        self.envelope = _moved(self.envelope, rise)
        return energy, self.envelope - START - (0 if self.net.is_lazy else rise >> 1)


def steps(net: IntegerNetwork, counts: Integers) -> Iterator[tuple[int, Integers, Integers]]:
    """Take counts of (windows, time, channels). Yield each step's sample, signals and cells."""
    multiplier, shift, bias = net.inputs.T
    x = np.zeros_like(counts[:, 0])
    y = np.full((len(counts), len(net.gains)), START)
    bank, number = None, 0
    for time, sample in enumerate(counts.swapaxes(0, 1)):
        x = np.where(sample == MISSING, x, _saturated((sample * multiplier + bias) >> shift))
        if bank is None and len(net.filters):
            bank = _Bank(net, x)
        for _ in range(net.substeps):
            signals, inputs, stage = [], x, y >> 8
            if bank is not None:
                energy, envelope = bank.step(x)
                signals, inputs = [energy, x], np.hstack([_compressed(net, envelope), x])
            if not net.is_lazy:
                drive = _dense(net.layers["drive"], inputs)
            elif number % 2 == 0:
                total = _dense(net.layers["feedback"], np.hstack([inputs, stage]))
                target = _target(net, total, 0 * total)
            for left in reversed(range(net.stages)):
                if not net.is_lazy:
                    target = _target(net, _dense(net.layers["feedback"], stage), drive)
                change = net.gains * (target - stage)
                if left:
                    stage = stage + _shifted(change >> 1, 15)
            y, number = _moved(y, change >> 7), number + 1
            averaged = [stage] * (net.readout == "mean") + signals
            yield time, np.hstack([x[:, :0], *averaged]), y >> 8


def probabilities_of(net: IntegerNetwork, means: Integers, last: Integers) -> Integers:
    """Take the time averages, with 8 more bits. Return probabilities, of which ``ONE`` is 1."""
    if net.readout == "last":
        means = np.hstack([last << 8, means])
    values = _saturated(_shifted(means, 8))
    energies = slice(len(net.gains), len(net.gains) + len(net.filters))
    values[:, energies] = _compressed(net, means[:, energies])
    for depth, layer in enumerate(net.head):
        values = _dense(layer, np.maximum(values, 0) if depth else values)
    halvings = ((values.max(1, keepdims=True) - values) * LOG2_E) >> HEAD_BITS
    odds = _looked_up(EXP2, halvings & 4095) >> np.minimum(halvings >> 12, 15)
    return odds * ONE // odds.sum(1, keepdims=True)


def window_probabilities(net: IntegerNetwork, panel: Panel) -> Integers:
    """Classify each window from a reset."""
    lengths = panel.mask().sum(1)[:, None]
    sums: Any = 0
    last: Any = 0
    count = np.zeros_like(lengths)
    for time, signals, y in steps(net, net.counts.rounded(panel.values.swapaxes(1, 2))):
        is_real = time < lengths
        is_full = is_real & (count == 65534)
        sums, count = np.where(is_full, sums >> 1, sums), np.where(is_full, count >> 1, count)
        sums, count, last = sums + is_real * signals, count + is_real, np.where(is_real, y, last)
    return probabilities_of(net, np.sign(sums) * (256 * np.abs(sums) // count), last)
