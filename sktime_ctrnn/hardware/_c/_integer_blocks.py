"""Each kind of block in integers: its rounded tables, and its step in NumPy.

The macro of the same name in templates/integer_blocks.c.j2 computes the same, bit for bit. So an
export can be judged without a compiler.

The drive is limited to int16 and each filter is linear and stable, so every sum that a step forms
is at most the drive's limit times the absolute sum of its impulse response. The export takes the
most fractional bits at which all those bounds lie within int32.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...dynamics import Solver
from ...dynamics.cells import (
    Envelopes,
    FilterBank,
    FirstOrder,
    Last,
    LogMean,
    LowPass,
    Magnitudes,
    Mean,
    Peak,
    Stage,
)
from .._graph import Block, Floats
from ._fixed_point import (
    LIMIT,
    ROW_SUM,
    START,
    Integers,
    Layer,
    compressed,
    fixed,
    moved,
    root,
    saturated,
    shifted,
    tanh,
)  # fmt: skip
from ._printer import Field

State = dict[str, Integers]
_EXACT_TERMS = 512  # of an impulse response; the rest is bounded by geometric series


class Format(NamedTuple):
    """What all blocks of a network share."""

    bits: int
    width: int  # of the dense layers' weights
    solver: Solver
    skips: bool  # whether the cells' targets are set on every second step only
    floor: float  # of the logarithms
    stride: int
    predicts: bool  # whether the cells' feedback is taken once, at a predicted middle of the step


class IntegerBlock:
    """A block that steps. ``units`` counts its work beside the ``multiply_adds``."""

    fields: Sequence[Field] = ()
    multiply_adds = units = 0
    accumulates = False  # whether its C adds its output to the stride's sums by itself

    def __init__(self, block: Block, form: Format) -> None:
        self.stage: Any = block.stage
        self.form, self.every = form, block.every

    def start(self, state: State, x: Integers) -> None:
        """Put a slow block at rest on the first sample."""

    def step(self, state: State, x: Integers) -> Integers:
        """Change the state, and return the output."""
        raise NotImplementedError


def _wide(name: str, *shape: int) -> list[Field]:
    """Return the members that hold a state's 24 bits."""
    return [Field("int16_t", name, shape), Field("uint8_t", f"{name}_remainders", shape)]


class Lengths(IntegerBlock):
    """The magnitudes. The axes lose ``drop`` bits, so that their squares fit."""

    def __init__(self, block: Block, form: Format) -> None:
        super().__init__(block, form)
        stage, bits = self.stage, form.bits
        most = max(
            stage.gains.max(), (np.abs(stage.offsets) + 8 * stage.gains).max() * 2**bits / LIMIT
        )
        self.drop = int(np.clip(np.ceil(np.log2(most)), 0, 14))
        self.gains = fixed(stage.gains, 14 - self.drop)
        self.offsets = fixed(stage.offsets, bits + 14 - self.drop, 2**30) + 2**13
        # The root is about half a count too small.
        self.centres = fixed(stage.centres, bits, 2**30) - (1 << self.drop >> 1)
        axes = np.stack([stage.axes, self.gains, self.offsets], axis=2).reshape(-1, 9)
        self.rows = np.column_stack([axes, self.centres])
        self.multiply_adds, self.units = 2 * self.gains.size, 2 * len(self.gains)

    def step(self, state: State, x: Integers) -> Integers:
        axes = saturated((x[:, self.stage.axes] * self.gains + self.offsets) >> 14)
        roots = root((axes * axes).sum(2))
        return np.hstack([x, saturated((roots << self.drop) - self.centres)])


def rounded_mixing(weights: Floats) -> tuple[Integers, int]:
    """Return the filters' input weights, whose sums fit int32, and their fractional bits."""
    sizes, inputs = np.abs(weights), weights.shape[1]
    most = min(LIMIT / sizes.max(), (ROW_SUM - inputs) / sizes.sum(1).max())
    shift = int(np.clip(np.log2(most), 1, 15))
    return fixed(weights, shift, ROW_SUM // inputs if most < 2 else LIMIT), shift


class Filters(IntegerBlock):
    """The filters at one rate. Each row has a filter's coefficients, its bias and its mixing."""

    # In the order of a row, with their fractional bits.
    BITS = (
        ("stretch_change", 14), ("exchange", 14), ("speed_change", 14), ("early_stretch", 12),
        ("early_speed", 12), ("late_stretch", 12), ("late_speed", 12), ("filter_lowpass", 12),
    )  # fmt: skip

    def __init__(self, block: Block, form: Format) -> None:
        super().__init__(block, form)
        weights = block.weights
        self.mixing, self.shift = rounded_mixing(weights["filter_input"])
        self.c = {name: fixed(weights[name], bits) for name, bits in self.BITS}
        self.c["bias"] = fixed(weights["filter_bias"], form.bits)
        self.rows = np.column_stack([*self.c.values(), self.mixing])
        self.fields = _wide("filters", len(self.rows), 2)
        self.multiply_adds, self.units = self.rows.size, len(self.rows)

    def step(self, state: State, x: Integers) -> Integers:
        c, drive = self.c, saturated(shifted(x @ self.mixing.T, self.shift))
        z, fine = state.get("z", 256 * drive + START), state.get("speed", 0 * drive + START)
        level = ((c["filter_lowpass"] * drive) >> 12) + c["bias"] + 1
        stretch, speed = saturated((z >> 8) - drive), fine >> 8
        early = level + ((c["early_stretch"] * stretch + c["early_speed"] * speed) >> 12)
        late = level + ((c["late_stretch"] * stretch + c["late_speed"] * speed) >> 12)
        state["z"] = moved(z, (c["stretch_change"] * stretch + c["exchange"] * speed) >> 6)
        state["speed"] = moved(fine, (c["speed_change"] * speed - c["exchange"] * stretch) >> 6)
        return saturated((np.abs(early) + np.abs(late)) >> 1)


class Smoothing(IntegerBlock):
    """Low-passes, and the logarithms of those that are envelopes."""

    def __init__(self, block: Block, form: Format) -> None:
        super().__init__(block, form)
        self.changes = fixed(block.weights[f"{self.stage.state}_change"], 15)
        self.fields, self.multiply_adds = (
            _wide(self.stage.state, len(self.changes)),
            len(self.changes),
        )
        self.compresses = isinstance(self.stage, Envelopes)

    def start(self, state: State, x: Integers) -> None:
        state[self.stage.state] = 256 * saturated(x) + START

    def step(self, state: State, x: Integers) -> Integers:
        level = state[self.stage.state]
        rise = (self.changes * (x - (level >> 8))) >> 7
        level = state[self.stage.state] = moved(level, rise)
        # What the cells hear on every second step stands for the middle of both.
        middle = level - (0 if self.form.skips else rise >> 1)
        if self.compresses:
            return compressed(middle - START, self.form.bits, self.form.floor)
        return middle >> 8


class Cells(IntegerBlock):
    """First-order cells under Euler or midpoint."""

    def __init__(self, block: Block, form: Format) -> None:
        super().__init__(block, form)
        c, cell, bits = block.weights, self.stage, form.bits
        self.gains = fixed(form.solver.dt * block.every / block.steps * c["rate"], 15)
        self.stages = 2 if form.solver.method == "midpoint" else 1
        self.rail = None if cell.saturation is None else int(fixed(cell.saturation, bits))
        self.fields, self.units = _wide("y", cell.units), self.stages * cell.units
        if form.skips or form.predicts:
            both = np.hstack([c["input"], c["recurrent"]])
            self.layers = {"feedback": Layer.of(both, c["bias"], bits, bits, form.width)}
            targets = Field("int16_t", "targets", (cell.units,))
            self.fields = [
                *self.fields,
                targets,
                *[Field("uint8_t", "is_second_step")] * form.skips,
            ]
            self.multiply_adds = both.size // (1 + form.skips) + self.units
        else:
            self.layers = {
                "feedback": Layer.of(c["recurrent"], c["bias"], bits, bits, form.width),
                "drive": Layer.of(c["input"], 0, bits, bits, form.width),
            }
            self.multiply_adds = c["input"].size + self.stages * c["recurrent"].size + self.units

    def step(self, state: State, x: Integers) -> Integers:
        y = state["y"]
        point = y >> 8
        if self.form.predicts:
            latest = state.get("target", self._target(0 * point, 0 * point))
            middle = point + shifted(self.gains * (latest - point), 16)
            total = self.layers["feedback"](np.hstack([x, middle]))
            target = state["target"] = self._target(total, 0 * total)
        elif not self.form.skips:
            drive = self.layers["drive"](x)
        elif "target" in state:
            target = state.pop("target")
        else:
            total = self.layers["feedback"](np.hstack([x, point]))
            target = state["target"] = self._target(total, 0 * total)
        for left in reversed(range(self.stages)):
            if "drive" in self.layers:
                target = self._target(self.layers["feedback"](point), drive)
            change = self.gains * (target - point)
            if left:
                point = point + shifted(change >> 1, 15)
        state["y"] = moved(y, change >> 7)
        return point

    def _target(self, feedback: Integers, drive: Integers) -> Integers:
        cell, bits = self.stage, self.form.bits
        total = feedback + drive if cell.input_inside else feedback
        if cell.activation == "tanh":
            target = tanh(total, bits)
        elif cell.activation == "sigmoid":
            target = ((1 << bits) + tanh(total >> 1, bits)) >> 1
        else:
            target = np.clip(total, 0, 6 << bits if cell.activation == "relu6" else None)
        target = target if cell.input_inside else target + drive
        return saturated(target) if self.rail is None else np.clip(target, -self.rail, self.rail)


STEPS: dict[type[Stage], type[IntegerBlock]] = {
    Magnitudes: Lengths,
    FilterBank: Filters,
    LowPass: Smoothing,
    Envelopes: Smoothing,
    FirstOrder: Cells,
}
# How a pool reads its summary, which has 8 more bits: in NumPy, and in C.
POOLS: dict[type[Stage], tuple[Callable[[Integers, Format], Integers], str]] = {
    Last: (lambda state, form: state >> 8, "state->y[i]"),
    Peak: (lambda state, form: state >> 8, "peak_of(state, first + i)"),
    Mean: (
        lambda mean, form: saturated(shifted(mean, 8)),
        "saturated(SHIFTED(mean_of(state, first + i), 8))",
    ),
    LogMean: (
        lambda mean, form: compressed(mean, form.bits, form.floor),
        "compressed(mean_of(state, first + i))",
    ),
}


class BoundedFilters(IntegerBlock):
    """Adds its energies to their sums over the stride.

    ``mid`` and ``half`` are the mean of the two Gauss points and half of their difference, so the
    mean of the two sizes is the larger of these two.
    """

    accumulates = True

    def __init__(self, block: Block, form: Format) -> None:
        super().__init__(block, form)
        w, units = block.weights, block.stage.units
        self.mixing, self.shift = rounded_mixing(w["filter_input"])
        early, late = ([w[f"{point}_stretch"], w[f"{point}_speed"]] for point in ("early", "late"))
        outputs = [*np.add(late, early) / 2, *np.subtract(late, early) / 2, w["filter_lowpass"]]
        changes = [-w["stretch_change"], w["exchange"], -w["speed_change"]]
        for drop in range(6):
            self.change_bits, self.output_bits = 14 - drop, 12 - drop
            # All three are positive. Rounded to zero, the last two would leave it undamped.
            self.changes = np.maximum(fixed(changes, self.change_bits, 2**16 - 1), [[0], [1], [1]])
            self.outputs = fixed(outputs, self.output_bits)
            self.bias = fixed(w["filter_bias"], form.bits)
            if self.largest_sum() < 2**31:
                break
        else:
            raise ValueError("A filter rings too long for integer C. Use dtype='float32'.")
        # Unsigned, which a Cortex-M0 loads in one instruction. So the mixing is offset.
        columns = [*self.changes, *self.outputs, self.bias, self.mixing + 2**15]
        self.rows = np.column_stack(columns) % 2**16
        self.fields = [Field("int32_t", "filters", (units, 3), "position, speed, summed energy")]
        self.multiply_adds, self.units = self.rows.size, units

    def largest_sum(self) -> float:
        """Return a bound on all that a step computes, for any samples."""
        a, c, b = self.changes.astype(float)
        changes, unit = np.array([[-a, c], [-c, -b]]).transpose(2, 0, 1), 2.0**self.change_bits
        mid, half = self.outputs[:2].T, self.outputs[2:4].T
        states = np.broadcast_to(256 * np.eye(2), changes.shape)
        reads = np.concatenate([changes, mid[:, None], half[:, None], states], axis=1)
        gains = _absolute_sums(np.eye(2) + changes / unit, reads, changes / unit)
        direct = -reads[:, :, 0]  # since the stretch is the position less the drive
        direct[:, 2] += self.outputs[4]
        direct[:, 4] = 0
        # Each state is read rounded down, and so is each change of it.
        noise = gains[:, :, :2].sum(2) + np.abs(reads).sum(2) + gains[:, :, 2:].sum(2) / 256
        bounds = (LIMIT + 1) * (gains[:, :, 0] + np.abs(direct)) + noise
        bounds[:, 2] += np.abs(self.bias) << self.output_bits
        summed = (bounds[:, 2:4].max() / 2**self.output_bits + 1) * self.form.stride
        return max(bounds.max(), summed)

    def step(self, state: State, x: Integers) -> Integers:
        drive = saturated(shifted(x @ self.mixing.T, self.shift))
        z, fine = state.get("z", 256 * drive + 128), state.get("speed", 0 * drive + 128)
        (a, c, b), outputs = self.changes, self.outputs
        stretch, speed = (z >> 8) - drive, fine >> 8
        state["z"] = z + ((c * speed - a * stretch) >> (self.change_bits - 8))
        state["speed"] = fine - ((c * stretch + b * speed) >> (self.change_bits - 8))
        mid, half = (outputs[k] * stretch + outputs[k + 1] * speed for k in (0, 2))
        mid += outputs[4] * drive + (self.bias << self.output_bits)
        energy = shifted(np.maximum(mid ^ (mid >> 31), half ^ (half >> 31)), self.output_bits)
        # C limits the sum when it reads it, which comes to the same.
        room = LIMIT * self.form.stride - state.get(f"pending_{self.stage.name}", 0)
        return np.minimum(energy, room)


def _absolute_sums(step: Floats, reads: Floats, changes: Floats) -> Floats:
    """Bound the sum over k of ``|reads @ step**k @ inputs|``, in shape (filters, reads, inputs).

    The inputs are the two columns of ``changes``, and then the two states themselves.
    """
    inputs = np.concatenate([changes, np.broadcast_to(np.eye(2), changes.shape)], axis=2)
    total = np.zeros((*reads.shape[:2], 4))
    for _ in range(_EXACT_TERMS):
        total, inputs = total + np.abs(reads @ inputs), step @ inputs
    poles, modes = np.linalg.eig(step + np.diag([0, 1e-12]))  # which parts two equal poles
    if np.abs(poles).max() >= 1:
        return total + np.inf
    weights = np.abs(reads @ modes) / (1 - np.abs(poles))[:, None]
    return total + weights @ np.abs(np.linalg.solve(modes, inputs))
