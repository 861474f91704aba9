"""A CTRNN's tables in integers.

Signals are int16 with ``bits`` fractional bits. States carry eight more, so that small changes
add up. templates/integer_ctrnn.c.j2 computes with these tables, and _integer_run does the same
in NumPy.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from .._model import FittedModel
from ..dynamics.cells import FLOOR, FilterBank, FirstOrder
from ._blueprint import Blueprint, array_of

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
LIMIT, MISSING = 32767, -32768
HEAD_BITS = 8
ONE = 32768  # a probability of 1
# The sum of a row's weights times any int16 must stay within int32.
_ROW_SUM = 60_000
# A network with more weights than this keeps them in 8 bits, and a smaller one in 16.
_MOST_WIDE_WEIGHTS = 1500
# A filter's coefficients, in the order of its row, with their fractional bits.
FILTER_BITS = {
    "stretch_change": 14, "exchange": 14, "speed_change": 14, "early_stretch": 12,
    "early_speed": 12, "late_stretch": 12, "late_speed": 12, "filter_lowpass": 12,
    "envelope_change": 15,
}  # fmt: skip
# log2(1 + k / 16) and 2 ** (-k / 16) and tanh(k / 16), each in 14 bits.
LOG2 = np.round(np.log2(1 + np.arange(17) / 16) * 2**14).astype(np.int64)
EXP2 = np.round(2.0 ** (14 - np.arange(17) / 16)).astype(np.int64)
TANH = np.round(np.tanh(np.arange(81) / 16) * 2**14).astype(np.int64)


def fixed(values: Any, bits: int, limit: int = LIMIT) -> Integers:
    """Round to a number of fractional bits."""
    return np.round(np.asarray(values, float) * 2.0**bits).clip(-limit, limit).astype(np.int64)


class Dense(NamedTuple):
    """Each output is ``((sum of weight * input) / 256 * multiplier >> shift) + bias``."""

    weights: Integers
    multiplier: Integers
    shift: Integers
    bias: Integers

    @classmethod
    def of(cls, weights: Floats, bias: Any, bits_in: int, bits_out: int, width: int) -> "Dense":
        """Give each row its own scale, with weights of ``width`` bits."""
        top, sizes = 2 ** (width - 1) - 1, np.abs(weights)
        step = np.maximum(sizes.max(1) / top, sizes.sum(1) / (_ROW_SUM - weights.shape[1]))
        factor = np.clip(256 * step * 2.0 ** (bits_out - bits_in), 2.0**-15, 255)
        shift = 7 - np.floor(np.log2(factor))
        multiplier = np.minimum(np.ceil(factor * 2**shift), 255)
        step = multiplier / 2**shift / 256 / 2.0 ** (bits_out - bits_in)
        rounded = fixed(weights / step[:, None], 0, top)
        # Only weights in the thousands are still too large.
        rounded = (rounded / np.maximum(np.abs(rounded).sum(1) / _ROW_SUM, 1)[:, None]).astype(int)
        biases = fixed(np.broadcast_to(bias, len(weights)), bits_out)
        return cls(rounded, multiplier.astype(np.int64), shift.astype(np.int64), biases)


class Counts(NamedTuple):
    """How a sensor's raw counts stand for the data's units: ``offset + scale * count``."""

    scale: Floats
    offset: Floats

    @classmethod
    def of(cls, model: FittedModel, scale: Any, offset: Any) -> "Counts":
        """Check what the user gave. By default, four times the training range fits int16."""
        envelope, inputs = model.envelope, model.inputs
        if scale is None:
            if offset is None:  # only a signal that is tiny beside its level needs one
                offset = np.where(np.abs(inputs.mean) > 30 * inputs.scale, inputs.mean, 0)
            offset = _per_channel("offset", offset, model.channels)
            reach = np.maximum(
                np.abs([envelope.low - offset, envelope.high - offset]).max(0), inputs.scale
            )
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
                f"With scale={scale!r}, the training data's mean {inputs.mean.tolist()} is beyond "
                "the counts that int16 holds. scale is the size of one count in the data's units."
            )
        varies = envelope.high > envelope.low
        if varies.any() and (counts.scale > envelope.high - envelope.low)[varies].all():
            raise ValueError(
                f"With scale={scale!r}, one count is larger than the training data's whole range. "
                "scale is the size of one count in the data's units: 1/16384 for 16,384 counts "
                "per unit."
            )
        return counts

    def exact(self, values: Any) -> Floats:
        """Convert values whose last axis is the channels, without rounding."""
        return (values - self.offset) / self.scale

    def rounded(self, values: Any) -> Integers:
        """Convert as a sensor would. What is not finite becomes the mark of a missing sample."""
        exact = self.exact(np.asarray(values, float))
        return np.where(
            np.isfinite(exact), fixed(np.nan_to_num(exact, posinf=0, neginf=0), 0), MISSING
        )


@dataclass(frozen=True)
class IntegerNetwork:
    """All that the integer code reads."""

    bits: int
    width: int  # of the dense layers' weights
    counts: Counts
    inputs: Integers  # per channel: a multiplier, a shift and a bias
    filters: Integers  # per filter: FILTER_BITS' coefficients, the bias, and the mixing
    mixing_shift: int
    gains: Integers  # each cell's step over its tau, in 15 bits
    layers: dict[str, Dense]
    activation: str
    input_inside: bool
    rail: int | None
    stages: int
    substeps: int
    is_lazy: bool
    readout: str

    @property
    def floor(self) -> int:
        """What keeps the logarithm finite, in the states' precision."""
        return round(FLOOR * 2 ** (self.bits + 8))

    @property
    def log_offset(self) -> int:
        """Turns the logarithm of a state's integer into 1 plus that of its value."""
        return round((1 - (self.bits + 8) * math.log(2)) * 2**self.bits)

    @property
    def head(self) -> list[Dense]:
        """The layers after the features."""
        return [layer for name, layer in self.layers.items() if name.startswith("head")]

    def multiply_adds(self) -> int:
        """Count those of one sample."""
        feedback = self.layers["feedback"].weights.size
        if self.is_lazy:
            cells = feedback // 2
        else:
            cells = self.layers["drive"].weights.size + feedback * self.stages
        cells += len(self.gains) * self.stages
        return self.substeps * (cells + self.filters.size)


def usual_bits(plan: Blueprint) -> int:
    """Choose the fractional bits from the range of the training data."""
    model, weights = plan.model, plan.weights
    extremes = np.array([model.envelope.low, model.envelope.high])
    reach = np.abs((extremes - model.inputs.mean) / model.inputs.scale).max()
    first = array_of(weights.get("filter_input", weights["input"]))
    return int(np.clip(np.log2(LIMIT / max(reach * np.abs(first).max(), 16)), 5, 10))


def integer_network(plan: Blueprint, counts: Counts, bits: int) -> IntegerNetwork:
    """Round a model."""
    equation, solver = plan.circuit.equation, plan.circuit.solver
    cell, front = equation.cell, equation.front
    if type(cell) is not FirstOrder or not isinstance(front, FilterBank | None):
        raise ValueError(
            "Integer C has no MEMS neurons, and no cells with damping. Export dtype='float32'."
        )
    if solver.method not in ("euler", "midpoint"):
        solver = solver.continuous("midpoint", steps_per_tau=4)
    substeps = solver.steps_per_sample(cell, plan.weights)
    step = solver.dt / substeps
    coefficients = {
        k: v.detach().cpu().double() for k, v in equation.coefficients(plan.weights).items()
    }
    if front is not None:
        coefficients |= front.transition(coefficients, torch.tensor(step, dtype=torch.float64))
    c = {name: values.numpy() for name, values in coefficients.items()}
    head = [(array_of(weight), array_of(bias)) for weight, bias in plan.circuit.design.head]
    size = c["recurrent"].size + c["input"].size + sum(weight.size for weight, _ in head)
    width = 8 if size > _MOST_WIDE_WEIGHTS else 16

    # Slow cells with weak feedback hardly notice if their targets are set on every second step
    # only, which halves the work.
    is_calm = bool(np.linalg.norm(c["recurrent"], 2) < 1 and (step * c["rate"]).max() <= 0.51)
    is_lazy = is_calm and front is not None and cell.input_inside and solver.method == "midpoint"
    feedback = np.hstack([c["input"], c["recurrent"]]) if is_lazy else c["recurrent"]
    layers = {"feedback": Dense.of(feedback, c["bias"], bits, bits, width)}
    if not is_lazy:
        layers["drive"] = Dense.of(c["input"], 0, bits, bits, width)
    for depth, (weight, bias) in enumerate(head):
        layers[f"head{depth}"] = Dense.of(
            weight, bias, HEAD_BITS if depth else bits, HEAD_BITS, width
        )

    filters, mixing_shift = np.zeros((0, 0), np.int64), 0
    if front is not None:
        mixing = np.abs(c["filter_input"])
        most = min(LIMIT / mixing.max(), (_ROW_SUM - front.inputs) / mixing.sum(1).max())
        mixing_shift = int(np.clip(np.log2(most), 1, 15))
        columns = [fixed(c[name], own) for name, own in FILTER_BITS.items()]
        rounded = fixed(
            c["filter_input"], mixing_shift, _ROW_SUM // front.inputs if most < 2 else LIMIT
        )
        filters = np.column_stack([*columns, fixed(c["filter_bias"], bits), rounded])
    return IntegerNetwork(
        bits=bits,
        width=width,
        counts=counts,
        inputs=_input_rows(plan.model, counts, bits),
        filters=filters,
        mixing_shift=mixing_shift,
        gains=fixed(step * c["rate"], 15),
        layers=layers,
        activation=cell.activation,
        input_inside=cell.input_inside,
        rail=None if cell.saturation is None else int(fixed(cell.saturation, bits)),
        stages=2 if solver.method == "midpoint" else 1,
        substeps=substeps,
        is_lazy=bool(is_lazy),
        readout=plan.circuit.readout,
    )


def _input_rows(model: FittedModel, counts: Counts, bits: int) -> Integers:
    """Return what makes ``(count * multiplier + bias) >> shift`` the standardised sample."""
    factor = counts.scale / model.inputs.scale * 2**bits
    shift = np.clip(13 - np.floor(np.log2(factor)), 0, 28).astype(np.int64)
    multiplier = fixed(factor * 2.0**shift, 0, 2**14)
    bias = fixed(-counts.exact(model.inputs.mean) * multiplier, 0, 2**30) + 2**shift // 2
    return np.column_stack([multiplier, shift, bias])


def _per_channel(name: str, values: Any, channels: int) -> Floats:
    try:
        numbers = np.broadcast_to(np.asarray(values, float), channels).copy()
    except (ValueError, TypeError):
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise ValueError(
            f"{name} must be a number, or one for each of {channels} channels, got {values!r}."
        )
    return numbers
