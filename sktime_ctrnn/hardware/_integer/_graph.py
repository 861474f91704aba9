"""The integer graph: how it is made from a float graph, and how it runs in NumPy."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..._checks import option
from ..._model import FittedModel
from ..._panel import Panel
from ...dynamics.cells import Envelopes, Magnitudes, Mean, Peak, Pool
from .._graph import Dense, Floats, Graph, Rescale, Schedule, lower
from ._blocks import ONE_RATE, POOLS, TWO_RATES, Arithmetic, IntegerBlock, IntegerCells, State
from ._fixed_point import (
    HEAD_BITS,
    LIMIT,
    MISSING,
    ONE,
    Counts,
    Integers,
    Layer,
    NumberFormat,
    TargetUnits,
    fixed,
    saturated,
    shifted,
    softmax,
)

# A network with more weights than this keeps them in 8 bits, and a smaller one in 16.
_MOST_WIDE_WEIGHTS = 1500
_WINDOWS_TO_CHOOSE, _WINDOWS_TO_JUDGE = 200, 1000


class Moment(NamedTuple):
    """What the pools are given after one step."""

    sample: int  # the index of the sample that is held
    averaged: Integers  # the signals of all means, end to end; a slow one is 0 within a stride
    cells: Integers  # their states, with 8 more bits


@dataclass(frozen=True, eq=False)
class IntegerGraph:
    """A float graph's blocks as tables of integers. It follows the float graph's schedule."""

    graph: Graph
    counts: Counts
    form: Arithmetic
    formats: dict[str, NumberFormat]  # of each signal, from "x" to "out"
    inputs: Integers  # each channel's multiplier, shift and bias
    blocks: tuple[IntegerBlock, ...]  # those that step
    head: tuple[Layer, ...]
    target_units: TargetUnits | None  # a classifier has none

    @classmethod
    def of(cls, graph: Graph, counts: Counts, bits: int) -> Self:
        """Round a float graph, giving its signals so many fractional bits."""
        kinds = _kinds_of(graph)
        form = _arithmetic_of(graph, bits)
        formats = dict.fromkeys(graph.schedule.sizes, form.signal)
        formats |= {pool.name: form.signal for pool in graph.schedule.pools}
        head = []
        for block in graph.of_kind(Dense):
            formats[block.stage.name] = NumberFormat(16, HEAD_BITS)
            bits_in = formats[block.stage.reads[0]].fractional_bits
            weights, bias = block.weights["weights"], block.weights["bias"]
            head.append(Layer.of(weights, bias, bits_in, HEAD_BITS, form.width))
        last = graph.blocks[-1]
        target_units = TargetUnits.of(**last.weights) if isinstance(last.stage, Rescale) else None
        blocks = tuple(kinds[block.stage.name].of(block, graph, form) for block in graph.stepping)
        inputs = _standardising_rows(graph.model, counts, bits)
        return cls(graph, counts, form, formats, inputs, blocks, tuple(head), target_units)

    @property
    def schedule(self) -> Schedule:
        """When the blocks step."""
        return self.graph.schedule

    @property
    def bits(self) -> int:
        """The fractional bits of the signals before the head."""
        return self.form.bits

    @property
    def cells(self) -> IntegerCells:
        """The last block that steps."""
        cells = self.blocks[-1]
        assert isinstance(cells, IntegerCells)
        return cells

    @property
    def means(self) -> list[Mean]:
        """The pools that average over time."""
        return [pool for pool in self.schedule.pools if isinstance(pool, Mean)]

    @property
    def multiply_adds(self) -> int:
        """The multiply-adds that one sample takes."""
        work = {block.stage.name: block.multiply_adds for block in self.blocks}
        return round(self.schedule.per_sample(work))

    @property
    def most_steps(self) -> int:
        """How many steps a window's sums hold in 32 bits, with room for an open stride."""
        return 65_534 if self.schedule.stride == 1 else 64_000

    @property
    def unit(self) -> Floats | float:
        """What an answer of 1 stands for."""
        return 1 / ONE if self.target_units is None else self.target_units.unit

    def steps(self, counts: Integers) -> Iterator[Moment]:
        """Run through counts of shape (windows, time, channels), and yield after each step."""
        multiplier, shift, bias = self.inputs.T
        x, state = np.zeros_like(counts[:, 0]), State()
        substeps, means = self.schedule.substeps, self.means
        for time, sample in enumerate(counts.swapaxes(0, 1)):
            x = np.where(sample == MISSING, x, saturated((sample * multiplier + bias) >> shift))
            for number in range(time * substeps, (time + 1) * substeps):
                signals = self._step(state, x, number)
                parts = [signals.get(p.signal, np.zeros((len(x), p.units), int)) for p in means]
                averaged = np.hstack(parts) if parts else np.zeros((len(x), 0), int)
                yield Moment(time, averaged, state[self.cells.state_name])

    def _step(self, state: State, x: Integers, number: int) -> State:
        """Take the step of that number, and return the outputs of the blocks that stepped."""
        schedule, signals = self.schedule, {"x": x}
        fast, slow = self.blocks[: len(schedule.fast)], self.blocks[len(schedule.fast) :]
        for block in fast:
            signals[block.stage.name] = block.step(state, signals[block.stage.reads[0]])
        if number == 0:
            for block in slow:
                block.start(state, signals.get(block.stage.reads[0], x))
        gathered = schedule.gathered
        for name in gathered:
            state[f"pending_{name}"] = state.get(f"pending_{name}", 0) + signals[name]
        if (number + 1) % schedule.stride != 0:
            return signals
        heard = dict(signals)
        for name in gathered:
            heard[name] = shifted(state.pop(f"pending_{name}") * (65536 // schedule.stride), 16)
        for block in slow:
            inputs = np.hstack([heard[name] for name in block.stage.reads])
            heard[block.stage.name] = signals[block.stage.name] = block.step(state, inputs)
        return signals

    @property
    def steps_spanned(self) -> Integers:
        """For each value of ``Moment.averaged``, the number of steps that it stands for."""
        spans = [self.schedule.stride if self.schedule.is_slow(p.signal) else 1 for p in self.means]
        return np.repeat(np.array(spans, np.int64), [pool.units for pool in self.means])

    def answers(self, means: Integers, last: Integers, peak: Integers) -> Integers:
        """Take the time averages, and the cells' last and largest states, all with 8 more bits."""
        features = []
        for pool in self.schedule.pools:
            if isinstance(pool, Mean):
                summary, means = means[:, : pool.units], means[:, pool.units :]
            else:
                summary = peak if isinstance(pool, Peak) else last
            features.append(POOLS[type(pool)](summary, self.form))
        values = np.hstack(features)
        for layer in self.head[:-1]:
            values = np.maximum(layer(values), 0)
        outputs = self.head[-1](values)
        return softmax(outputs) if self.target_units is None else self.target_units(outputs)

    def window_answers(self, panel: Panel) -> Integers:
        """Run each window from a reset, as one piece. It is exact for up to ``most_steps``."""
        lengths = panel.mask().sum(1)[:, None]
        sums = last = peak = np.zeros_like(lengths)
        for moment in self.steps(self.counts.rounded(panel.values.swapaxes(1, 2))):
            is_real = moment.sample < lengths
            sums = sums + np.where(is_real, moment.averaged, 0)
            last = np.where(is_real, moment.cells, last)
            peak = np.maximum(peak, last)
        means = np.sign(sums) * (256 * np.abs(sums) // (lengths * self.schedule.substeps))
        return self.answers(means * self.steps_spanned, last, peak)


def _kinds_of(graph: Graph) -> dict[str, type[IntegerBlock]]:
    """Return each stepping block's integer kind by its name, or refuse a block that has none."""
    table = ONE_RATE if graph.schedule.stride == 1 else TWO_RATES
    kinds = {block.stage.name: block.entry(table, _back_end()) for block in graph.stepping}
    for block in graph.of_kind(Pool):
        block.entry(POOLS, _back_end())
    return kinds


def _arithmetic_of(graph: Graph, bits: int) -> Arithmetic:
    cells, has_one_rate = graph.schedule.cells, graph.schedule.stride == 1
    weights = cells.units * (cells.units + cells.inputs)
    weights += sum(block.weights["weights"].size for block in graph.of_kind(Dense))
    is_calm = _is_calm(graph)
    return Arithmetic(
        bits=bits,
        width=8 if weights > _MOST_WIDE_WEIGHTS else 16,
        floor=max(getattr(block.stage, "floor", 0.0) for block in graph.blocks),
        skips=is_calm and has_one_rate,
        predicts=is_calm and not has_one_rate,
    )


def _is_calm(graph: Graph) -> bool:
    """Tell whether the cells are slow enough, and their feedback weak enough, for a shortcut."""
    cells = graph.stepping[-1]
    largest_gain = (graph.solver.dt / graph.schedule.substeps * cells.weights["rate"]).max()
    is_calm = np.linalg.norm(cells.weights["recurrent"], 2) < 1 and largest_gain <= 0.51
    is_smooth = graph.of_kind(Envelopes) and getattr(cells.stage, "input_inside", False)
    return bool(is_calm and is_smooth and graph.solver.method == "midpoint")


def _standardising_rows(model: FittedModel, counts: Counts, bits: int) -> Integers:
    """Return rows with which ``(count * multiplier + bias) >> shift`` standardises a sample."""
    factor = counts.scale / model.inputs.scale * 2**bits
    shift = np.clip(13 - np.floor(np.log2(factor)), 0, 28).astype(np.int64)
    multiplier = fixed(factor * 2.0**shift, 0, 2**14)
    bias = fixed(-counts.exact(model.inputs.mean) * multiplier, 0, 2**30) + 2**shift // 2
    return np.column_stack([multiplier, shift, bias])


def _bits_for_training_range(graph: Graph) -> int:
    """Return the fractional bits at which the first layer's largest product still fits int16."""
    model = graph.model
    extremes = ([model.envelope.low, model.envelope.high] - model.inputs.mean) / model.inputs.scale
    reach = np.abs(extremes).max()
    for block in graph.of_kind(Magnitudes):
        c = block.weights
        sizes = np.abs(c["axis_gains"] @ extremes.T + c["axis_offsets"][:, None])
        reach = max(reach, (sizes.reshape(-1, 6).max(1) - c["centres"]).max())
    weights = {name: values for block in graph.stepping for name, values in block.weights.items()}
    largest_weight = np.abs(weights.get("filter_input", weights["input"])).max()
    return int(np.clip(np.log2(LIMIT / max(reach * largest_weight, 16)), 5, 10))


def quantised(model: FittedModel, counts: Counts, panel: Panel | None = None) -> IntegerGraph:
    """Return a model's integer graph.

    Its signals get the fractional bits that do best on the windows of ``panel``. Without windows,
    they get as many as the training range allows.
    """
    solver = model.ctrnn.solver
    if solver.method not in ("euler", "midpoint"):
        solver = solver.continuous("midpoint", steps_per_tau=4)
    graph = lower(model, solver)
    _kinds_of(graph)  # an unknown kind is refused before its weights are looked for
    bits = _bits_for_training_range(graph)
    if panel is None:
        return IntegerGraph.of(graph, counts, bits)

    def error(net: IntegerGraph) -> float:
        integer, exact = _answers(net, panel, _WINDOWS_TO_CHOOSE)
        # A finer step must be clearly better, since it leaves less room for new data.
        return float(np.abs(integer - exact).mean() * 1.05**net.bits)

    choices = range(max(bits - 2, 5), min(bits + 2, 11) + 1)
    return min((IntegerGraph.of(graph, counts, bits) for bits in choices), key=error)


class Agreement(NamedTuple):
    """How the integer code's answers compare with the model's, as shares of some windows."""

    windows: int
    same: float  # those with the same class, or with values within a tenth of the targets' spreads
    wrong: float  # those that are off by 0.5 in the model's probability, or by half a spread


def agreement(net: IntegerGraph, panel: Panel) -> Agreement:
    """Compare the integer code with the model."""
    integer, exact = _answers(net, panel, _WINDOWS_TO_JUDGE)
    if net.target_units is not None:
        errors = np.abs(integer - exact).max(1)
        is_same = errors < 0.1
    else:
        errors = exact.max(1) - exact[np.arange(len(exact)), integer.argmax(1)]
        is_same = integer.argmax(1) == exact.argmax(1)
    return Agreement(len(exact), float(is_same.mean()), float(np.mean(errors > 0.5)))


def _answers(net: IntegerGraph, panel: Panel, most: int) -> tuple[Floats, Floats]:
    """Return the integer and the exact answers for at most so many windows, in spreads."""
    some = panel.take(np.arange(0, len(panel), math.ceil(len(panel) / most)))
    model, spread = net.graph.model, net.graph.blocks[-1].weights.get("spread", 1.0)
    exact = model.task.read(model.logits(some)).reshape(len(some), -1)
    return net.window_answers(some) * net.unit / spread, exact / spread


def _back_end() -> str:
    """Name this back end, for the error about a stage that it lacks."""
    return f"Integer C, unlike {option('dtype', 'float32')},"
