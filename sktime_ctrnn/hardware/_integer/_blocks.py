"""Each kind of block in integers: its rounded tables, what it keeps, and its step in NumPy."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..._checks import option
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
from .._graph import Block, Floats, Graph
from ._fixed_point import (
    LIMIT,
    ROW_SUM,
    START,
    Integers,
    Layer,
    NumberFormat,
    compressed,
    fixed,
    log_constants,
    moved,
    root,
    saturated,
    shifted,
    tanh,
)

State = dict[str, Integers]
_EXACT_TERMS = 512  # of an impulse response; the rest is bounded by geometric series


class Arithmetic(NamedTuple):
    """The choices that all blocks of an integer graph share.

    Slow cells with weak feedback may take one of two shortcuts, which halve their work.
    """

    bits: int  # the signals' fractional bits
    width: int  # the bits of a dense layer's weights
    floor: float  # what is added to an energy before its logarithm is taken
    skips: bool  # whether the cells' targets are set on every second step only
    predicts: bool  # whether their feedback is taken once, at a predicted middle of the step

    @property
    def signal(self) -> NumberFormat:
        """The format of what the blocks pass on."""
        return NumberFormat(16, self.bits)

    @property
    def state(self) -> NumberFormat:
        """The format of a state, which has 8 more bits so that small changes add up."""
        return NumberFormat(24, self.bits + 8)


class Register(NamedTuple):
    """Numbers that a block keeps from one step to the next."""

    name: str
    shape: tuple[int, ...]
    format: NumberFormat
    meaning: str = ""


@dataclass(frozen=True, eq=False)
class IntegerBlock(ABC):
    """A stage that steps, with its rounded tables."""

    stage: Any
    form: Arithmetic

    # Whether it keeps the sum of its output over a stride among its own registers.
    accumulates: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def of(cls, block: Block, graph: Graph, form: Arithmetic) -> Self:
        """Round one of a graph's blocks."""

    @property
    def registers(self) -> list[Register]:
        """What it keeps between steps."""
        return []

    @property
    @abstractmethod
    def multiply_adds(self) -> int:
        """Those of one step."""

    def start(self, state: State, x: Integers) -> None:
        """Put a slow block at rest on the first sample. A fast one does so in its first step."""
        return None

    @abstractmethod
    def step(self, state: State, x: Integers) -> Integers:
        """Change the state, and return the output."""


@dataclass(frozen=True, eq=False)
class IntegerMagnitudes(IntegerBlock):
    """Passes the channels on, and adds each sensor's magnitude."""

    drop: int  # the bits that the axes lose, so that their squares fit
    gains: Integers
    offsets: Integers
    centres: Integers

    @classmethod
    def of(cls, block: Block, graph: Graph, form: Arithmetic) -> Self:
        stage, bits = block.stage, form.bits
        assert isinstance(stage, Magnitudes)
        largest_axis = (np.abs(stage.offsets) + 8 * stage.gains).max()
        most = max(stage.gains.max(), largest_axis * 2**bits / LIMIT)
        drop = int(np.clip(np.ceil(np.log2(most)), 0, 14))
        gains = fixed(stage.gains, 14 - drop)
        offsets = fixed(stage.offsets, bits + 14 - drop, 2**30) + 2**13
        # The root is about half a count too small.
        centres = fixed(stage.centres, bits, 2**30) - (1 << drop >> 1)
        return cls(stage, form, drop, gains, offsets, centres)

    @property
    def rows(self) -> Integers:
        """For each sensor, the channel, gain and offset of its three axes, and then its centre."""
        axes = np.stack([self.stage.axes, self.gains, self.offsets], axis=2).reshape(-1, 9)
        return np.column_stack([axes, self.centres])

    @property
    def multiply_adds(self) -> int:
        return 2 * self.gains.size

    def step(self, state: State, x: Integers) -> Integers:
        axes = saturated((x[:, self.stage.axes] * self.gains + self.offsets) >> 14)
        roots = root((axes * axes).sum(2))
        return np.hstack([x, saturated((roots << self.drop) - self.centres)])


def _rounded_mixing(weights: Floats) -> tuple[Integers, int]:
    """Return the filters' input weights, whose sums fit int32, and their fractional bits."""
    sizes, inputs = np.abs(weights), weights.shape[1]
    most = min(LIMIT / sizes.max(), (ROW_SUM - inputs) / sizes.sum(1).max())
    shift = int(np.clip(np.log2(most), 1, 15))
    return fixed(weights, shift, ROW_SUM // inputs if most < 2 else LIMIT), shift


@dataclass(frozen=True, eq=False)
class IntegerFilters(IntegerBlock):
    """The filters of a network with one rate. Their states saturate."""

    mixing: Integers
    shift: int  # the mixing's fractional bits
    c: dict[str, Integers]  # the coefficients, and then the bias

    # The coefficients in the order of a row, with their fractional bits.
    BITS = (
        ("stretch_change", 14), ("exchange", 14), ("speed_change", 14), ("early_stretch", 12),
        ("early_speed", 12), ("late_stretch", 12), ("late_speed", 12), ("filter_lowpass", 12),
    )  # fmt: skip

    @classmethod
    def of(cls, block: Block, graph: Graph, form: Arithmetic) -> Self:
        mixing, shift = _rounded_mixing(block.weights["filter_input"])
        c = {name: fixed(block.weights[name], bits) for name, bits in cls.BITS}
        c["bias"] = fixed(block.weights["filter_bias"], form.bits)
        return cls(block.stage, form, mixing, shift, c)

    @property
    def rows(self) -> Integers:
        """For each filter, its coefficients, its bias and its mixing."""
        return np.column_stack([*self.c.values(), self.mixing])

    @property
    def registers(self) -> list[Register]:
        return [Register("filters", (self.stage.units, 2), self.form.state)]

    @property
    def multiply_adds(self) -> int:
        return self.rows.size

    def step(self, state: State, x: Integers) -> Integers:
        c, drive = self.c, saturated(shifted(x @ self.mixing.T, self.shift))
        position, fine_speed = _filter_states(state, drive)
        level = ((c["filter_lowpass"] * drive) >> 12) + c["bias"] + 1
        stretch, speed = saturated((position >> 8) - drive), fine_speed >> 8
        early = level + ((c["early_stretch"] * stretch + c["early_speed"] * speed) >> 12)
        late = level + ((c["late_stretch"] * stretch + c["late_speed"] * speed) >> 12)
        movement = (c["stretch_change"] * stretch + c["exchange"] * speed) >> 6
        acceleration = (c["speed_change"] * speed - c["exchange"] * stretch) >> 6
        state["z"], state["speed"] = moved(position, movement), moved(fine_speed, acceleration)
        return saturated((np.abs(early) + np.abs(late)) >> 1)


def _filter_states(state: State, drive: Integers) -> tuple[Integers, Integers]:
    """Return the filters' positions and speeds. Before their first step they rest on the drive."""
    if "z" in state:
        return state["z"], state["speed"]
    return 256 * drive + START, np.full_like(drive, START)


@dataclass(frozen=True, eq=False)
class IntegerLowPass(IntegerBlock):
    """Low-passes. Those that are envelopes give their logarithms."""

    changes: Integers  # the share of the way to its input that each goes in a step, in 15 bits

    @classmethod
    def of(cls, block: Block, graph: Graph, form: Arithmetic) -> Self:
        (state,) = block.stage.states
        return cls(block.stage, form, fixed(block.weights[f"{state}_change"], 15))

    @property
    def compresses(self) -> bool:
        """Whether it gives logarithms."""
        return isinstance(self.stage, Envelopes)

    @property
    def log_constants(self) -> tuple[int, int]:
        """The floor and the offset of those logarithms."""
        return log_constants(self.form.bits, self.form.floor)

    @property
    def registers(self) -> list[Register]:
        return [Register(self.stage.state, (self.stage.units,), self.form.state)]

    @property
    def multiply_adds(self) -> int:
        return len(self.changes)

    def start(self, state: State, x: Integers) -> None:
        state[self.stage.state] = 256 * saturated(x) + START

    def step(self, state: State, x: Integers) -> Integers:
        level = state[self.stage.state]
        rise = (self.changes * (x - (level >> 8))) >> 7
        level = state[self.stage.state] = moved(level, rise)
        # Cells that skip hear one value for two steps, and this step's end is the middle of both.
        middle = level if self.form.skips else level - (rise >> 1)
        if self.compresses:
            return compressed(middle - START, self.form.bits, self.form.floor)
        return middle >> 8


@dataclass(frozen=True, eq=False)
class IntegerCells(IntegerBlock):
    """First-order cells under Euler's or the midpoint method. Their output is their one state.

    With a shortcut, the layer "feedback" reads the input and the states together. Without one it
    reads only the states, and the layer "drive" reads the input.
    """

    gains: Integers  # a step's duration over each time constant, in 15 bits
    layers: dict[str, Layer]
    passes: int  # the slopes that a step takes: 1 for Euler's method, and 2 for the midpoint
    rail: int | None  # the limit of the targets

    @classmethod
    def of(cls, block: Block, graph: Graph, form: Arithmetic) -> Self:
        c, cell, bits = block.weights, block.stage, form.bits
        assert isinstance(cell, FirstOrder)
        gains = fixed(graph.schedule.duration(cell, graph.solver.dt) * c["rate"], 15)
        if form.skips or form.predicts:
            both = np.hstack([c["input"], c["recurrent"]])
            layers = {"feedback": Layer.of(both, c["bias"], bits, bits, form.width)}
        else:
            layers = {
                "feedback": Layer.of(c["recurrent"], c["bias"], bits, bits, form.width),
                "drive": Layer.of(c["input"], 0, bits, bits, form.width),
            }
        passes = 2 if graph.solver.method == "midpoint" else 1
        rail = None if cell.saturation is None else int(fixed(cell.saturation, bits))
        return cls(cell, form, gains, layers, passes, rail)

    @property
    def state_name(self) -> str:
        """The name of their one state."""
        return str(self.stage.states[0])

    @property
    def registers(self) -> list[Register]:
        shape = (self.stage.units,)
        registers = [Register(self.state_name, shape, self.form.state)]
        if self.form.skips or self.form.predicts:
            registers.append(Register("targets", shape, self.form.signal))
        if self.form.skips:
            registers.append(Register("is_second_step", (), NumberFormat(8, 0, is_signed=False)))
        return registers

    @property
    def multiply_adds(self) -> int:
        feedback = self.layers["feedback"].weights.size
        if self.form.skips:
            in_layers = feedback // 2
        elif self.form.predicts:
            in_layers = feedback
        else:
            in_layers = self.layers["drive"].weights.size + self.passes * feedback
        return in_layers + self.passes * len(self.gains)

    def start(self, state: State, x: Integers) -> None:
        state[self.state_name] = np.full((len(x), self.stage.units), START)

    def step(self, state: State, x: Integers) -> Integers:
        point = state[self.state_name] >> 8
        if self.form.skips or self.form.predicts:
            target = self._target_by_shortcut(state, x, point)
            point = self._halfway(point, target)
        else:
            feedback, drive = self.layers["feedback"], self.layers["drive"](x)
            target = self._target(feedback(point), drive)
            if self.passes == 2:
                point = self._halfway(point, target)
                target = self._target(feedback(point), drive)
        change = (self.gains * (target - point)) >> 7
        state[self.state_name] = moved(state[self.state_name], change)
        return point

    def _halfway(self, point: Integers, target: Integers) -> Integers:
        """Return where the cells are after half a step towards a target."""
        return point + shifted(self.gains * (target - point), 16)

    def _target_by_shortcut(self, state: State, x: Integers, point: Integers) -> Integers:
        """Return one target for both passes of the midpoint method."""
        if self.form.skips and "target" in state:  # this is the second of two steps
            return state.pop("target")
        if self.form.predicts:
            at_rest = self._target(np.zeros_like(point))
            point = self._halfway(point, state.get("target", at_rest))
        state["target"] = self._target(self.layers["feedback"](np.hstack([x, point])))
        return state["target"]

    def _target(self, feedback: Integers, drive: Integers | int = 0) -> Integers:
        """Return the values that the cells relax towards."""
        cell, bits = self.stage, self.form.bits
        total = feedback + drive if cell.input_inside else feedback
        if cell.activation == "tanh":
            target = tanh(total, bits)
        elif cell.activation == "sigmoid":
            target = ((1 << bits) + tanh(total >> 1, bits)) >> 1
        else:
            target = np.clip(total, 0, 6 << bits if cell.activation == "relu6" else None)
        if not cell.input_inside:
            target = target + drive
        return saturated(target) if self.rail is None else np.clip(target, -self.rail, self.rail)


@dataclass(frozen=True, eq=False)
class BoundedFilters(IntegerBlock):
    """The filters of a network with two rates. They save time by never saturating their states.

    The drive is limited to int16 and each filter is linear and stable. So every sum that a step
    forms is at most the drive's limit times the absolute sum of its impulse response. The tables
    get the most fractional bits at which all those bounds lie within int32.

    An energy is the mean size of a filter's output at two Gauss points. With ``mid`` as the mean
    of those two outputs and ``half`` as half their difference, it is the larger of their sizes.
    """

    mixing: Integers
    shift: int  # the mixing's fractional bits
    changes: Integers  # three rows: the stretch's loss, the exchange, and the speed's loss
    change_bits: int
    outputs: Integers  # five rows: mid and half from the stretch and the speed, and the low-pass
    output_bits: int
    bias: Integers
    stride: int

    accumulates: ClassVar[bool] = True

    @classmethod
    def of(cls, block: Block, graph: Graph, form: Arithmetic) -> Self:
        w = block.weights
        mixing, shift = _rounded_mixing(w["filter_input"])
        early = np.array([w["early_stretch"], w["early_speed"]])
        late = np.array([w["late_stretch"], w["late_speed"]])
        outputs = [*(late + early) / 2, *(late - early) / 2, w["filter_lowpass"]]
        changes = [-w["stretch_change"], w["exchange"], -w["speed_change"]]
        # All three changes are positive. If either of the last two were rounded to zero, the
        # filter would be undamped.
        least_changes = [[0], [1], [1]]
        for drop in range(6):
            filters = cls(
                block.stage,
                form,
                mixing,
                shift,
                changes=np.maximum(fixed(changes, 14 - drop, 2**16 - 1), least_changes),
                change_bits=14 - drop,
                outputs=fixed(outputs, 12 - drop),
                output_bits=12 - drop,
                bias=fixed(w["filter_bias"], form.bits),
                stride=graph.schedule.stride,
            )
            if filters.largest_sum() < 2**31:
                return filters
        raise ValueError(
            f"A filter rings too long for integer C. Use {option('dtype', 'float32')}."
        )

    @property
    def rows(self) -> Integers:
        """For each filter, its changes, its outputs, its bias, and its mixing plus 32768.

        They are unsigned, because a Cortex-M0 loads such a number in one instruction.
        """
        columns = [*self.changes, *self.outputs, self.bias, self.mixing + 2**15]
        return np.column_stack(columns) % 2**16

    @property
    def registers(self) -> list[Register]:
        wide, meaning = NumberFormat(32, self.form.bits + 8), "position, speed, summed energy"
        return [Register("filters", (self.stage.units, 3), wide, meaning)]

    @property
    def multiply_adds(self) -> int:
        return self.rows.size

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
        summed = (bounds[:, 2:4].max() / 2**self.output_bits + 1) * self.stride
        return max(bounds.max(), summed)

    def step(self, state: State, x: Integers) -> Integers:
        drive = saturated(shifted(x @ self.mixing.T, self.shift))
        position, fine_speed = _filter_states(state, drive)
        stretch, speed = (position >> 8) - drive, fine_speed >> 8
        (a, c, b), outputs = self.changes, self.outputs
        state["z"] = position + ((c * speed - a * stretch) >> (self.change_bits - 8))
        state["speed"] = fine_speed - ((c * stretch + b * speed) >> (self.change_bits - 8))
        mid = outputs[0] * stretch + outputs[1] * speed
        mid += outputs[4] * drive + (self.bias << self.output_bits)
        half = outputs[2] * stretch + outputs[3] * speed
        # Flipping a negative number's bits gives its size less one, and needs no branch.
        energy = shifted(np.maximum(mid ^ (mid >> 31), half ^ (half >> 31)), self.output_bits)
        # The sum over a stride is limited, so that its mean fits int16.
        room = LIMIT * self.stride - state.get(f"pending_{self.stage.name}", 0)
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


ONE_RATE: dict[type[Stage], type[IntegerBlock]] = {
    Magnitudes: IntegerMagnitudes,
    FilterBank: IntegerFilters,
    LowPass: IntegerLowPass,
    Envelopes: IntegerLowPass,
    FirstOrder: IntegerCells,
}
TWO_RATES = ONE_RATE | {FilterBank: BoundedFilters}
# How each kind of pool turns its summary, which has 8 more bits than a signal, into features.
POOLS: dict[type[Stage], Callable[[Integers, Arithmetic], Integers]] = {
    Last: lambda last, form: last >> 8,
    Peak: lambda peak, form: peak >> 8,
    Mean: lambda mean, form: saturated(shifted(mean, 8)),
    LogMean: lambda mean, form: compressed(mean, form.bits, form.floor),
}
