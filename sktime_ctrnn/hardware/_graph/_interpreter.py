"""Running the blocks on a batch of windows: in NumPy, or in any other arithmetic on tensors."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from scipy.special import softmax

from ...dynamics.cells import (
    FrontEnd,
    Function,
    Last,
    Maths,
    Mean,
    NumPyMaths,
    Peak,
    Pool,
    Vector,
    Vectors,
)
from ._blocks import Block, Floats, Graph, Softmax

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
    for backwards in sorted({block.backwards for block in graph.blocks}):
        signals |= _pooled(graph, maths, x, backwards)
    for block in graph.blocks:
        if block.steps or isinstance(stage := block.stage, Pool):
            continue
        if isinstance(stage, Function):
            c = _constants(maths, block)
            signals[stage.name] = stage.apply(maths, c, stage.input_from(maths, signals))
        else:
            apply = block.entry({Softmax: maths.softmax}, "The interpreter")
            signals[stage.name] = apply(stage.input_from(maths, signals))
    return signals[graph.blocks[-1].stage.name]


def _pooled(graph: Graph, maths: Tensors, x: Vector, backwards: bool) -> Vectors:
    """Run one direction's blocks through the samples, and return its pools' outputs."""
    blocks = [(b, _constants(maths, b)) for b in graph.stepping if b.backwards == backwards]
    own = [block for block in graph.blocks if block.backwards == backwards]
    pools = {block.stage: block for block in own if isinstance(block.stage, Pool)}
    means, steps = [pool for pool in pools if isinstance(pool, Mean)], blocks[0][0].steps

    resting = {"x": maths.first(x, backwards)}
    start = {pool.name: maths.zeros(resting["x"], pool.units) for pool in means}
    for block, c in blocks:
        if isinstance(stage := block.stage, FrontEnd):
            states, resting[stage.name] = stage.start(maths, c, stage.input_from(maths, resting))
            start |= states
        else:
            start |= {name: maths.zeros(resting["x"], stage.units) for name in stage.states}
    start |= {p.name: maths.zeros(resting["x"], p.units) for p in pools if isinstance(p, Peak)}
    sums = {f"pending_{name}": size for name, size in graph.gathered.items()}
    for name, size in (sums and sums | {"phase": 1}).items():
        start[name] = maths.zeros(resting["x"], size)

    def step(before: Vectors, sample: Vector) -> Vectors:
        state = dict(before)
        for _ in range(steps):
            signals = _step(graph, maths, blocks, state, sample)
            state |= {pool.name: state[pool.name] + signals[pool.signal] for pool in means}
            for name in (pool.name for pool in pools if isinstance(pool, Peak)):
                state[name] = state[name] + maths.relu(state["y"] - state[name])
        return state

    last, outputs = maths.scan(step, start, x, backwards), {}
    for pool, block in pools.items():
        if isinstance(pool, Mean):
            summary = last[pool.name] / (maths.length(x) * float(steps))
        elif isinstance(pool, Last | Peak):
            summary = last[pool.name if isinstance(pool, Peak) else pool.signal]
        else:
            raise block.unsupported("The interpreter")
        outputs[pool.name] = pool.apply(maths, {}, summary)
    return outputs


def _step(
    graph: Graph,
    maths: Maths,
    blocks: Sequence[tuple[Block, Vectors]],
    state: dict[str, Vector],
    sample: Vector,
) -> Vectors:
    """Change the state by one step, and return each signal's part in its average.

    There is no branch: the slow blocks' step is always computed, and counts where ``closes`` is 1.
    """
    signals, stride = {"x": sample}, float(graph.stride)
    for block, c in blocks:
        if block.every == 1:
            flow = graph.step(block, maths, c, state, block.stage.input_from(maths, signals))
            state |= flow.states
            signals[block.stage.name] = flow.output
    if stride == 1:
        return signals
    closes = maths.relu(state["phase"] + (2 - stride))
    state["phase"], heard = (state["phase"] + 1.0) * (1.0 - closes), {}
    for name in graph.gathered:
        total = state[f"pending_{name}"] + signals[name]
        heard[name], state[f"pending_{name}"] = total / stride, total * (1.0 - closes)
    for block, c in blocks:
        if block.every > 1:
            flow = graph.step(block, maths, c, state, block.stage.input_from(maths, heard))
            state |= {n: state[n] + closes * (new - state[n]) for n, new in flow.states.items()}
            heard[block.stage.name] = flow.output
            signals[block.stage.name] = stride * closes * flow.output
    return signals


def _constants(maths: Tensors, block: Block) -> Vectors:
    return {name: maths.constant(values) for name, values in block.weights.items()}


class _Arrays(NumPyMaths):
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
    samples, scale = graph.model.inputs.filled(windows).transpose(2, 0, 1), graph.blocks[0]
    return evaluate(
        graph, _Arrays(), graph.step(scale, _Arrays(), scale.weights, {}, samples).output
    )
