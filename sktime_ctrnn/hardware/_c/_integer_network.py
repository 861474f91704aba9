"""Quantising a network's blocks, and running the result in NumPy."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._model import FittedModel
from ..._panel import Panel
from ...dynamics.cells import Envelopes, FilterBank, Magnitudes, Mean, Peak, Pool
from .._graph import Dense, Floats, Graph, Rescale, lower
from . import _fixed_point
from ._fixed_point import (
    HEAD_BITS,
    LIMIT,
    MISSING,
    ONE,
    START,
    Counts,
    Integers,
    Layer,
    TargetUnits,
    fixed,
    saturated,
    shifted,
    softmax,
)  # fmt: skip
from ._integer_blocks import POOLS, STEPS, BoundedFilters, Format, State

_BACK_END = "Integer C, unlike dtype='float32',"
# A network with more weights than this keeps them in 8 bits, and a smaller one in 16.
_MOST_WIDE_WEIGHTS = 1500
_WINDOWS_TO_CHOOSE, _WINDOWS_TO_JUDGE = 200, 1000


class IntegerNetwork:
    """All that the integer code reads."""

    def __init__(self, graph: Graph, counts: Counts, bits: int) -> None:
        self.graph, self.counts, self.bits = graph, counts, bits
        steps = STEPS | {FilterBank: BoundedFilters} if graph.stride > 1 else STEPS
        kinds = [block.entry(steps, _BACK_END) for block in graph.stepping]
        self.pools = {block.stage: block.entry(POOLS, _BACK_END) for block in graph.of_kind(Pool)}
        cells, head = graph.stepping[-1], [block.weights for block in graph.of_kind(Dense)]
        size = cells.stage.units * (cells.stage.units + cells.stage.inputs)
        width = 8 if size + sum(c["weights"].size for c in head) > _MOST_WIDE_WEIGHTS else 16
        floor = max(getattr(block.stage, "floor", 0.0) for block in graph.blocks)
        skips, predicts = (_is_calm(graph) and own for own in (graph.stride == 1, graph.stride > 1))
        self.form = Format(bits, width, graph.solver, skips, floor, graph.stride, predicts)
        self.substeps, self.gathered, self.stride = cells.steps, graph.gathered, graph.stride
        self.blocks = [kind(b, self.form) for kind, b in zip(kinds, graph.stepping, strict=True)]
        self.head = [
            Layer.of(c["weights"], c["bias"], HEAD_BITS if depth else bits, HEAD_BITS, width)
            for depth, c in enumerate(head)
        ]
        # That a window's sums hold in C before they drop a bit, with room for an open stride.
        self.most_steps = 65_534 if self.stride == 1 else 64_000
        last = graph.blocks[-1]
        self.units_of_targets = TargetUnits.of(**last.weights) if graph.of_kind(Rescale) else None
        self.multiply_adds = round(
            self.substeps * sum(b.multiply_adds / b.every for b in self.blocks)
        )
        self.units = self.substeps * sum(b.units / b.every for b in self.blocks) + len(counts.scale)

        # ``(count * multiplier + bias) >> shift`` is the standardised sample.
        factor = counts.scale / graph.model.inputs.scale * 2**bits
        shift = np.clip(13 - np.floor(np.log2(factor)), 0, 28).astype(np.int64)
        multiplier = fixed(factor * 2.0**shift, 0, 2**14)
        bias = fixed(-counts.exact(graph.model.inputs.mean) * multiplier, 0, 2**30) + 2**shift // 2
        self.inputs = np.column_stack([multiplier, shift, bias])

    @property
    def unit(self) -> Floats | float:
        """What an answer of 1 stands for."""
        return 1 / ONE if self.units_of_targets is None else self.units_of_targets.unit

    def values(self) -> dict[str, Any]:
        """Return what integer.c.j2 is filled with."""
        return {
            "net": self,
            "fixed_point": _fixed_point,
            "started": [
                block.stage.name
                for block in self.blocks
                if block.stage.is_slow or block.accumulates
            ],
            "readers": [text for _, text in self.pools.values()],
            "fields": [field for block in self.blocks for field in block.fields],
            "multiply_adds": self.multiply_adds,
            "accumulating": [block.stage.name for block in self.blocks if block.accumulates],
            # The room after the cells' input, for their states.
            "spare": self.blocks[-1].stage.units * self.form.skips,
            "widths": [self.form.width],
            "needs_log": bool(self.graph.of_kind(Envelopes)),
            "needs_root": bool(self.graph.of_kind(Magnitudes)),
            "needs_softmax": self.units_of_targets is None,
        }

    def steps(self, counts: Integers) -> Iterator[tuple[int, Integers, Integers]]:
        """Take (windows, time, channels). Yield each step's sample, averaged signals and cells."""
        multiplier, shift, bias = self.inputs.T
        x, state = np.zeros_like(counts[:, 0]), State()
        state["y"] = np.full((len(x), self.blocks[-1].stage.units), START)
        pools = [pool for pool in self.pools if isinstance(pool, Mean)]
        for time, sample in enumerate(counts.swapaxes(0, 1)):
            x = np.where(sample == MISSING, x, saturated((sample * multiplier + bias) >> shift))
            for number in range(time * self.substeps, (time + 1) * self.substeps):
                signals = self._step(state, x, number)
                parts = [signals.get(p.signal, np.zeros((len(x), p.units), int)) for p in pools]
                yield time, np.hstack([x[:, :0], *parts]), state["y"]

    def _step(self, state: State, x: Integers, number: int) -> State:
        """Return the outputs of the blocks that step, as ``advance`` in network.c.j2 has them."""
        signals = {"x": x}
        for block in self.blocks:
            if not block.stage.is_slow:
                signals[block.stage.name] = block.step(state, signals[block.stage.reads[0]])
            elif not number:
                block.start(state, signals.get(block.stage.reads[0], x))
        for name in self.gathered:
            state[f"pending_{name}"] = state.get(f"pending_{name}", 0) + signals[name]
        if (number + 1) % self.stride:
            return signals
        heard = signals | {
            name: shifted(state.pop(f"pending_{name}") * (65536 // self.stride), 16)
            for name in self.gathered
        }
        for block in self.blocks:
            if block.stage.is_slow:
                inputs = np.hstack([heard[name] for name in block.stage.reads])
                heard[block.stage.name] = block.step(state, inputs)
        return heard | signals

    def answers(
        self, means: Integers, last: Integers, peak: Integers, has_strides: bool = False
    ) -> Integers:
        """Take the time averages, and the cells' last and largest states, with 8 more bits.

        ``has_strides`` says that each step of the cells has been counted for its whole stride.
        """
        features = []
        for pool, (read, _) in self.pools.items():
            summary = peak if isinstance(pool, Peak) else last
            if isinstance(pool, Mean):
                summary, means = means[:, : pool.units], means[:, pool.units :]
                summary = summary * (self.stride if pool.signal == "y" and not has_strides else 1)
            features.append(read(summary, self.form))
        values = np.hstack(features)
        for depth, layer in enumerate(self.head):
            values = layer(np.maximum(values, 0) if depth else values)
        return softmax(values) if self.units_of_targets is None else self.units_of_targets(values)

    def window_answers(self, panel: Panel) -> Integers:
        """Run each window from a reset, as one piece. Past ``most_steps``, C rounds its sums."""
        lengths = panel.mask().sum(1)[:, None]
        sums = last = peak = count = np.zeros_like(lengths)
        for time, signals, y in self.steps(self.counts.rounded(panel.values.swapaxes(1, 2))):
            is_real = time < lengths
            sums, count, last = (
                sums + is_real * signals,
                count + is_real,
                np.where(is_real, y, last),
            )
            peak = np.maximum(peak, last)
        return self.answers(np.sign(sums) * (256 * np.abs(sums) // count), last, peak)


def _is_calm(graph: Graph) -> bool:
    """Tell whether the cells are slow enough, and their feedback weak enough, for a shortcut."""
    cells = graph.stepping[-1]
    largest_gain = (graph.solver.dt / cells.steps * cells.weights["rate"]).max()
    is_calm = np.linalg.norm(cells.weights["recurrent"], 2) < 1 and largest_gain <= 0.51
    is_smooth = graph.of_kind(Envelopes) and getattr(cells.stage, "input_inside", False)
    return bool(is_calm and is_smooth and graph.solver.method == "midpoint")


def quantised(model: FittedModel, counts: Counts, panel: Panel | None = None) -> IntegerNetwork:
    """Take the fractional bits that the training range needs, or that do best on some windows."""
    solver = model.ctrnn.solver
    if solver.method not in ("euler", "midpoint"):
        solver = solver.continuous("midpoint", steps_per_tau=4)
    graph, inputs = lower(model, solver), model.inputs
    extremes = ([model.envelope.low, model.envelope.high] - inputs.mean) / inputs.scale
    reach = np.abs(extremes).max()
    for block in graph.of_kind(Magnitudes):
        sizes = np.abs(
            block.weights["axis_gains"] @ extremes.T + block.weights["axis_offsets"][:, None]
        )
        reach = max(reach, (sizes.reshape(-1, 6).max(1) - block.weights["centres"]).max())
    weights = {name: values for block in graph.stepping for name, values in block.weights.items()}
    first = np.abs(weights.get("filter_input", weights["input"])).max()
    bits = int(np.clip(np.log2(LIMIT / max(reach * first, 16)), 5, 10))
    if panel is None:
        return IntegerNetwork(graph, counts, bits)

    def error(net: IntegerNetwork) -> float:
        integer, exact = _answers(net, panel, _WINDOWS_TO_CHOOSE)
        # A finer step must be clearly better, since it leaves less room for new data.
        return float(np.abs(integer - exact).mean() * 1.05**net.bits)

    choices = range(max(bits - 2, 5), min(bits + 2, 11) + 1)
    return min((IntegerNetwork(graph, counts, bits) for bits in choices), key=error)


class Agreement(NamedTuple):
    """How the integer code's answers compare with the model's, as shares of some windows."""

    windows: int
    same: float  # the same class, or values within a tenth of the targets' spreads
    wrong: float  # a class that the model finds less likely by a half, or half a spread off


def agreement(net: IntegerNetwork, panel: Panel) -> Agreement:
    """Compare the integer code with the model."""
    integer, exact = _answers(net, panel, _WINDOWS_TO_JUDGE)
    if net.units_of_targets is not None:
        errors = np.abs(integer - exact).max(1)
        is_same = errors < 0.1
    else:
        errors = exact.max(1) - exact[np.arange(len(exact)), integer.argmax(1)]
        is_same = integer.argmax(1) == exact.argmax(1)
    return Agreement(len(exact), float(is_same.mean()), float(np.mean(errors > 0.5)))


def _answers(net: IntegerNetwork, panel: Panel, most: int) -> tuple[Floats, Floats]:
    some = panel.take(np.arange(0, len(panel), -(-len(panel) // most)))
    model, spread = net.graph.model, net.graph.blocks[-1].weights.get("spread", 1.0)
    exact = model.task.read(model.logits(some)).reshape(len(some), -1)
    return net.window_answers(some) * net.unit / spread, exact / spread
