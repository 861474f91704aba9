"""Each network as an ONNX graph, from standardised (time, batch, channels) to logits."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import torch
from torch import nn

from ..dynamics import METHODS
from ..networks import BLSTM, CTRNN, MLP, RNN, CNNAttention
from ._onnx_graph import Graph, Node

# ONNX's gates, by their places in torch's order.
_GATES = {nn.RNN: ("RNN", [0]), nn.GRU: ("GRU", [1, 0, 2]), nn.LSTM: ("LSTM", [0, 3, 1, 2])}


def _ctrnn(graph: Graph, network: CTRNN, x: Node) -> Node:
    circuit = network.circuit()
    directions = enumerate(circuit.design.stacks)
    values = graph.join([_cells(graph, circuit, weights, x, bool(k)) for k, weights in directions])
    for depth, (weight, bias) in enumerate(circuit.design.head):
        values = graph.mix(weight, graph.relu(values) if depth else values, bias)
    return values


def _cells(graph: Any, circuit: Any, weights: Any, x: Node, backwards: bool) -> Node:
    """Solve one direction from the cells' own formulas, and return what the head reads."""
    equation, solver = circuit.equation, circuit.solver
    cell, front = equation.cell, equation.front
    if solver.is_adaptive:
        solver = solver.continuous("rk4", steps_per_tau=16)
    tableau, substeps = METHODS[solver.method], solver.steps_per_sample(cell, weights)
    assert tableau is not None
    h, coefficients = solver.dt / substeps, equation.coefficients(weights)
    if front is not None:
        precise = {name: values.double() for name, values in coefficients.items()}
        coefficients = coefficients | front.transition(
            precise, torch.tensor(h, dtype=torch.float64)
        )
    c = {name: graph.constant(values) for name, values in coefficients.items()}
    first = graph.op("Gather", x, 0)
    start = {name: graph.zeros(first, cell.units) for name in cell.states}
    start |= {} if front is None else front.start(graph, c, first)
    start |= {f"sum {name}": graph.zeros(first, size) for name, size in equation.averaged.items()}

    def moved(state: dict[str, Node], shares: Any, slopes: list[Any]) -> dict[str, Node]:
        moves = [(h * share, slope) for share, slope in zip(shares, slopes, strict=True) if share]
        return {n: sum((k * slope[n] for k, slope in moves), state[n]) for n in cell.states}

    def step(before: list[Node], sample: Node) -> tuple[list[Node], list[Node]]:
        state, inputs = dict(zip(start, before, strict=True)), sample
        for _ in range(substeps):
            if front is not None:
                flow = front.step(graph, c, state, sample)
                inputs = graph.join([flow.output, sample])
                state |= flow.states
                state |= {f"sum {n}": state[f"sum {n}"] + part for n, part in flow.averaged.items()}
            slopes: list[Any] = []
            for earlier, share in zip(tableau.a, tableau.b, strict=True):
                stage = moved(state, earlier, slopes)
                slopes.append(cell.slope(graph, c, stage, inputs))
                state["sum y"] = state["sum y"] + float(share) * stage["y"]
            state |= moved(state, tableau.b, slopes)
        return [state[name] for name in start], []

    last = dict(zip(start, graph.scan(step, list(start.values()), x, backwards), strict=True))
    steps = graph.size(x, 0) * float(substeps)
    mean = {name: last[f"sum {name}"] / steps for name in equation.averaged}
    return equation.features(graph, last, mean, circuit.readout)


def _recurrent(graph: Graph, rnn: nn.RNNBase, x: Node, direction: str = "forward") -> Node:
    kind, order = _GATES[type(rnn)]
    options: dict[str, Any] = {"linear_before_reset": 1} if kind == "GRU" else {}
    for layer in range(rnn.num_layers):
        names = (f"{part}_{side}_l{layer}" for part in ("weight", "bias") for side in ("ih", "hh"))
        gates = (getattr(rnn, name).chunk(len(order)) for name in names)
        w, r, *biases = (torch.cat([parts[k] for k in order])[None] for parts in gates)
        inputs = x, w, r, torch.cat(biases, dim=1)
        outputs = graph.op(
            kind, *inputs, hidden_size=rnn.hidden_size, direction=direction, **options
        )
        x = graph.op("Squeeze", outputs, [1])
    return x


def _lstm(graph: Graph, layer: Any, x: Node) -> Node:
    ahead = _recurrent(graph, layer.ahead, x)
    if layer.back is None:
        return ahead
    return graph.join([ahead, _recurrent(graph, layer.back, x, "reverse")])


def _dense(graph: Graph, layers: Iterable[nn.Module], x: Node) -> Node:
    """Apply layers to the last axis. Dropout does nothing in prediction."""
    for layer in layers:
        if isinstance(layer, nn.Linear):
            x = graph.mix(layer.weight, x, layer.bias)
        elif isinstance(layer, nn.ReLU):
            x = graph.relu(x)
        elif isinstance(layer, nn.BatchNorm1d):
            assert layer.running_var is not None
            x = (x - layer.running_mean) * (layer.weight / (layer.running_var + layer.eps).sqrt())
            x = x + layer.bias
    return x


def _segment_averages(graph: Graph, x: Node, segments: int) -> Node:
    """Average (time, batch, features) over equal parts of the time, and flatten."""
    length = graph.size(x, 0)
    width, clock = length / float(segments), graph.op("Range", 0.0, length, 1.0)
    starts = width * np.arange(segments, dtype=float)[:, None]
    overlap = graph.op("Min", starts + width, clock + 1.0) - graph.op("Max", starts, clock)
    return graph.op("Flatten", (graph.relu(overlap) / width) @ graph.turned(x, 1, 0, 2))


def _rnn(graph: Graph, network: RNN, x: Node) -> Node:
    outputs = _recurrent(graph, network.rnn, x)
    if network.readout == "mean":
        return _dense(graph, network.head, graph.op("ReduceMean", outputs, axes=[0], keepdims=0))
    return _dense(graph, network.head, graph.op("Gather", outputs, -1))


def _blstm(graph: Graph, network: BLSTM, x: Node) -> Node:
    for layer in network.layers:
        x = _lstm(graph, layer, x)
    return _dense(graph, [network.output], _segment_averages(graph, x, network.segments))


def _attention(graph: Graph, mixer: Any, x: Node) -> Node:
    features = mixer.merge.in_features
    x, size = graph.turned(x, 1, 0, 2), features // mixer.heads
    parts = graph.op("Reshape", _dense(graph, [mixer.project], x), [0, 0, 3, mixer.heads, size])
    query, key, value = (
        graph.op("Gather", graph.turned(parts, 2, 0, 3, 1, 4), k) for k in range(3)
    )
    weights = graph.op("Softmax", query @ graph.turned(key, 0, 1, 3, 2) / math.sqrt(size))
    attended = graph.op("Reshape", graph.turned(weights @ value, 0, 2, 1, 3), [0, 0, features])
    x, norm = x + _dense(graph, [mixer.merge], attended), mixer.norm
    x = graph.op("LayerNormalization", x, norm.weight, norm.bias, epsilon=norm.eps)
    return graph.turned(x, 1, 0, 2)


def _cnn(graph: Graph, network: CNNAttention, x: Node) -> Node:
    blocks: Any = network.blocks
    for block in blocks:
        width, pool = block.conv.kernel_size[0], block.pool
        pads = [(width - 1) // 2, width // 2]
        x = graph.op(
            "Conv", graph.turned(x, 1, 2, 0), block.conv.weight, block.conv.bias, pads=pads
        )
        # Zeros at the end complete the last pool, and cannot win it after ReLU.
        x = graph.op("Pad", graph.relu(x), [0, 0, 0, 0, 0, pool - 1])
        x = graph.op("MaxPool", x, kernel_shape=[pool], strides=[pool])
        x = _dense(graph, [block.norm], graph.turned(x, 2, 0, 1))
    if network.mixer is not None:
        x = (_attention if hasattr(network.mixer, "project") else _lstm)(graph, network.mixer, x)
    return _dense(graph, network.head, _segment_averages(graph, x, network.segments))


def _mlp(graph: Graph, network: MLP, x: Node) -> Node:
    return _dense(graph, network.layers, graph.op("Flatten", graph.turned(x, 1, 2, 0)))


GRAPHS: dict[type, Callable[[Graph, Any, Node], Node]] = {
    CTRNN: _ctrnn,
    RNN: _rnn,
    BLSTM: _blstm,
    CNNAttention: _cnn,
    MLP: _mlp,
}
