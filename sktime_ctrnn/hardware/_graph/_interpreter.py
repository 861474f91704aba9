"""Running the blocks on a batch of windows: in NumPy, or in any other arithmetic on tensors."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.special import softmax

from ...dynamics.cells import (
    Cell,
    Flow,
    FrontEnd,
    Function,
    Last,
    Maths,
    Mean,
    NumPyMaths,
    Peak,
    Stage,
    Vector,
    Vectors,
)
from ._blocks import Block, Floats, Graph, Schedule, Softmax

Step = Callable[[Vectors, Vector], Vectors]


class Tensors(Maths, Protocol):
    """The stages' arithmetic, and what it takes to loop over samples of (time, batch, channels)."""

    def constant(self, values: Floats) -> Vector: ...
    def zeros(self, like: Vector, units: int) -> Vector: ...  # ``like`` has the batch first
    def first(self, x: Vector, backwards: bool) -> Vector: ...
    def length(self, x: Vector) -> Vector: ...
    def scan(self, step: Step, state: Vectors, x: Vector, backwards: bool) -> Vectors: ...
    def softmax(self, logits: Vector) -> Vector: ...


def evaluate(graph: Graph, maths: Tensors, x: Vector) -> Vector:
    """Return the last block's output for standardised samples."""
    signals: dict[str, Vector] = {}
    for schedule in graph.schedules:
        signals |= _Direction(graph, schedule, maths).pooled(x)
    for block in graph.head:
        stage = block.stage
        if isinstance(stage, Function):
            c = _constants(maths, block)
            signals[stage.name] = stage.apply(maths, c, stage.input_from(maths, signals))
        else:
            apply = block.entry({Softmax: maths.softmax}, "The interpreter")
            signals[stage.name] = apply(stage.input_from(maths, signals))
    return signals[graph.blocks[-1].stage.name]


class _Direction:
    """Follows one schedule through the samples.

    Its state holds what the blocks keep, each running pool under its name, the sums of the
    gathered signals, and the "phase", which counts the steps of the open stride.
    """

    def __init__(self, graph: Graph, schedule: Schedule, maths: Tensors) -> None:
        self.graph, self.schedule, self.maths = graph, schedule, maths
        self.blocks = graph.blocks_of(schedule)
        self.constants = {s.name: _constants(maths, self.blocks[s.name]) for s in schedule.stages}
        self.means = [pool for pool in schedule.pools if isinstance(pool, Mean)]
        self.peaks = [pool for pool in schedule.pools if isinstance(pool, Peak)]

    def pooled(self, x: Vector) -> Vectors:
        """Return each pool's output for a window."""
        maths, schedule = self.maths, self.schedule
        start = self._start(maths.first(x, schedule.backwards))
        last = maths.scan(self._take_sample, start, x, schedule.backwards)
        outputs = {}
        for pool in schedule.pools:
            if isinstance(pool, Mean):
                summary = last[pool.name] / (maths.length(x) * float(schedule.substeps))
            elif isinstance(pool, Peak):
                summary = last[pool.name]
            elif isinstance(pool, Last):
                summary = last[pool.signal]
            else:
                raise self.blocks[pool.name].unsupported("The interpreter")
            outputs[pool.name] = pool.apply(maths, {}, summary)
        return outputs

    def _start(self, sample: Vector) -> Vectors:
        """Return the first state. Front ends rest on the first sample, and all else is zero."""
        maths, resting = self.maths, {"x": sample}
        state = {pool.name: maths.zeros(sample, pool.units) for pool in self.means}
        for stage in self.schedule.stages:
            c = self.constants[stage.name]
            if isinstance(stage, FrontEnd):
                own, resting[stage.name] = stage.start(maths, c, stage.input_from(maths, resting))
                state.update(own)
            else:
                state |= {name: maths.zeros(sample, stage.units) for name in stage.states}
            if isinstance(stage, Cell):
                state[stage.name] = stage.output(maths, c, state)
        for pool in self.peaks:
            state[pool.name] = maths.zeros(sample, pool.units)
        for name, size in self.schedule.gathered.items():
            state[f"pending_{name}"] = maths.zeros(sample, size)
        if self.schedule.stride > 1:
            state["phase"] = maths.zeros(sample, 1)
        return state

    def _take_sample(self, before: Vectors, sample: Vector) -> Vectors:
        schedule, state = self.schedule, dict(before)
        for _ in range(schedule.substeps):
            signals = {"x": sample}
            self._step(schedule.fast, state, signals)
            if schedule.stride == 1:
                self._step(schedule.slow, state, signals)
            else:
                closes = self._step_slowly(state, signals)
            for mean in self.means:
                state[mean.name] = state[mean.name] + signals[mean.signal]
            for peak in self.peaks:
                latest = state[peak.signal]
                if schedule.stride > 1 and peak.signal not in schedule.cells.states:
                    # Unlike a state, an output may be above zero before the cells' first step.
                    latest = closes * latest
                state[peak.name] = state[peak.name] + self.maths.relu(latest - state[peak.name])
        return state

    def _step(
        self, stages: tuple[Stage, ...], state: dict[str, Vector], signals: dict[str, Vector]
    ) -> None:
        """Step some stages. This changes the state, and adds their outputs to the signals."""
        for stage in stages:
            after, signals[stage.name] = self._flow(stage, state, signals)
            state.update(after)

    def _step_slowly(self, state: dict[str, Vector], signals: dict[str, Vector]) -> Vector:
        """Gather the fast signals, step the slow stages if a stride closes, and return ``closes``.

        Converters of ONNX for small chips have no branches. So the slow step is always computed,
        and then multiplied by ``closes``, which is 1 on a stride's last step and else 0.
        """
        stride = float(self.schedule.stride)
        closes = self.maths.relu(state["phase"] + (2 - stride))
        state["phase"] = (state["phase"] + 1.0) * (1.0 - closes)
        heard = {}
        for name in self.schedule.gathered:
            total = state[f"pending_{name}"] + signals[name]
            heard[name] = total / stride
            state[f"pending_{name}"] = total * (1.0 - closes)
        for stage in self.schedule.slow:
            after, heard[stage.name] = self._flow(stage, state, heard)
            for name, value in after.items():
                state[name] = state[name] + closes * (value - state[name])
            signals[stage.name] = stride * closes * heard[stage.name]
        return closes

    def _flow(self, stage: Stage, state: Vectors, signals: Vectors) -> Flow:
        block, c = self.blocks[stage.name], self.constants[stage.name]
        return self.graph.step(block, self.maths, c, state, stage.input_from(self.maths, signals))


def _constants(maths: Tensors, block: Block) -> Vectors:
    return {name: maths.constant(values) for name, values in block.weights.items()}


class _NumPyTensors(NumPyMaths):
    def constant(self, values: Floats) -> Floats:
        return values

    def zeros(self, like: Floats, units: int) -> Floats:
        return np.zeros((len(like), units))

    def first(self, x: Floats, backwards: bool) -> Floats:
        return x[-1 if backwards else 0]

    def length(self, x: Floats) -> int:
        return len(x)

    def scan(self, step: Step, state: Vectors, x: Floats, backwards: bool) -> Vectors:
        for sample in x[::-1] if backwards else x:
            state = step(state, sample)
        return state

    def softmax(self, logits: Floats) -> Floats:
        return softmax(logits, axis=-1)


def interpret(graph: Graph, windows: Floats) -> Floats:
    """Return the answers for (windows, channels, time) in float64. NaN holds a sample."""
    maths, scaling = _NumPyTensors(), graph.blocks[0]
    samples = graph.model.inputs.filled(windows).transpose(2, 0, 1)
    return evaluate(graph, maths, graph.step(scaling, maths, scaling.weights, {}, samples).output)
