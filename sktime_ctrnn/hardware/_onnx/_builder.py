"""Building an ONNX graph that turns standardised (time, batch, channels) into logits.

A CTRNN or an RNN is built by running the interpreter on a ``Builder``. The other networks take a
whole window at once, and are built layer by layer.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from ...dynamics.cells import Vectors
from ...networks import (
    BLSTM,
    MLP,
    BatchNorm,
    CNNAttention,
    ConvBlock,
    Dropout,
    LSTMLayer,
    SelfAttention,
)
from .._graph import Step, UnsupportedBlock
from .._printing import Symbol, Symbolic

if TYPE_CHECKING:
    from onnx import NodeProto, TensorProto, ValueInfoProto


@dataclass(frozen=True)
class Node(Symbol):
    """A tensor of the graph."""

    name: str


Operand = Node | Tensor | ArrayLike


@dataclass
class Builder(Symbolic):
    """Gathers nodes and constants. It is the interpreter's ``Tensors`` too."""

    onnx: ModuleType
    unrolled: int | None = None  # the number of samples, if each loop is written out
    nodes: list["NodeProto"] = field(default_factory=list)
    constants: list["TensorProto"] = field(default_factory=list)
    known: dict[tuple[object, ...], Node] = field(default_factory=dict)  # constants by content
    numbers: Iterator[int] = field(default_factory=itertools.count)

    def new(self) -> Node:
        """Name a tensor."""
        return Node(self, f"t{next(self.numbers)}")

    def constant(self, values: Operand) -> Node:
        """Store floats as float32, and whole numbers, which are shapes and axes, as int64."""
        if isinstance(values, Node):
            return values
        array = np.asarray(values.numpy(force=True) if isinstance(values, Tensor) else values)
        array = array.astype(np.int64 if array.dtype.kind == "i" else np.float32)
        key = array.dtype.kind, array.shape, array.tobytes()
        if key not in self.known:
            self.known[key] = self.new()
            self.constants.append(self.onnx.numpy_helper.from_array(array, self.known[key].name))
        return self.known[key]

    def double_constant(self, values: ArrayLike) -> Node:
        """Store floats as float64."""
        node = self.new()
        self.constants.append(
            self.onnx.numpy_helper.from_array(np.asarray(values, float), node.name)
        )
        return node

    def as_float(self, node: Node, is_double: bool = False) -> Node:
        """Convert to float32, or to float64."""
        return self.call("Cast", node, to=self._float_type(is_double))

    def _float_type(self, is_double: bool) -> int:
        return self.onnx.TensorProto.DOUBLE if is_double else self.onnx.TensorProto.FLOAT

    def ops(self, kind: str, count: int, *inputs: Operand, **attributes: object) -> list[Node]:
        """Add an operator with ``count`` outputs."""
        names = [self.constant(value).name for value in inputs]
        outputs = [self.new() for _ in range(count)]
        node = self.onnx.helper.make_node(kind, names, [o.name for o in outputs], **attributes)
        self.nodes.append(node)
        return outputs

    def call(self, operation: str, *operands: Operand, **attributes: object) -> Node:
        """Add an operator with one output."""
        return self.ops(operation, 1, *operands, **attributes)[0]

    def described(
        self, name: str, shape: Sequence[int | str] | None = None, is_double: bool = False
    ) -> "ValueInfoProto":
        """Declare an input or an output."""
        return self.onnx.helper.make_tensor_value_info(name, self._float_type(is_double), shape)

    def loop(
        self, step: Step, state: Vectors, x: Node, backwards: bool = False, kept: Sequence[str] = ()
    ) -> list[Node]:
        """Run ``step`` over the first axis of ``x``. Return the last states, then all ``kept``."""
        if self.unrolled is not None:
            states = []
            times = range(self.unrolled)
            for time in reversed(times) if backwards else times:
                after = step(state, self.call("Gather", x, time))
                state = {name: after[name] for name in state}
                states.append([self.call("Unsqueeze", state[name], [0]) for name in kept])
            stacked = (self.call("Concat", *own, axis=0) for own in zip(*states, strict=True))
            return [*state.values(), *stacked]
        outer, self.nodes = self.nodes, []
        *before, sample = inputs = [self.new() for _ in range(len(state) + 1)]
        after = step(dict(zip(state, before, strict=True)), sample)
        results = [self.call("Identity", after[name]) for name in (*state, *kept)]
        body = self.onnx.helper.make_graph(
            self.nodes,
            self.new().name,
            [self.described(node.name) for node in inputs],
            [self.described(node.name) for node in results],
        )
        self.nodes = outer
        options = {"num_scan_inputs": 1, "scan_input_directions": [int(backwards)]}
        return self.ops("Scan", len(results), *state.values(), x, body=body, **options)

    def scan(self, step: Step, state: Vectors, x: Node, backwards: bool) -> Vectors:
        return dict(zip(state, self.loop(step, state, x, backwards), strict=True))

    def softmax(self, logits: Node) -> Node:
        return self.call("Softmax", logits)

    def first(self, x: Node, backwards: bool) -> Node:
        return self.call("Gather", x, -1 if backwards else 0)

    def length(self, x: Node) -> Node:
        return self.as_float(self.call("Gather", self.call("Shape", x), 0))

    def zeros(self, like: Node, units: int) -> Node:
        batch = self.call("Shape", like, end=1)
        return self.call("ConstantOfShape", self.call("Concat", batch, [units], axis=0))

    def turned(self, node: Node, *axes: int) -> Node:
        """Put the axes in another order."""
        return self.call("Transpose", node, perm=axes)

    def mix(self, matrix: Operand, vector: Node, bias: Operand | None = None) -> Node:
        product = self.call("MatMul", vector, self.call("Transpose", matrix))
        return product if bias is None else product + bias

    def join(self, vectors: Sequence[Node]) -> Node:
        return self.call("Concat", *vectors, axis=-1)

    def keep(self, vector: Node) -> Node:
        return vector


def applied(builder: Builder, layers: Iterable[nn.Module], x: Node) -> Node:
    """Apply layers. A subclass of a known layer is refused, since its maths may differ."""
    for layer in layers:
        if type(layer) not in _LAYERS:
            raise UnsupportedBlock(f"ONNX has no form for the layer {type(layer).__name__}.")
        x = _LAYERS[type(layer)](builder, layer, x)
    return x


def _lstm(builder: Builder, layer: LSTMLayer, x: Node) -> Node:
    outputs = []
    for direction, lstm in (("forward", layer.ahead), ("reverse", layer.back)):
        if lstm is not None:
            gates = (parameter.chunk(4) for parameter in lstm.parameters())
            w, r, *biases = (torch.cat([i, o, f, g])[None] for i, f, g, o in gates)
            inputs = x, w, r, torch.cat(biases, dim=1)
            states = builder.call(
                "LSTM", *inputs, hidden_size=lstm.hidden_size, direction=direction
            )
            outputs.append(builder.call("Squeeze", states, [1]))
    return builder.join(outputs)


def _batch_norm(builder: Builder, layer: BatchNorm, x: Node) -> Node:
    assert layer.running_mean is not None and layer.running_var is not None
    gain = layer.weight / (layer.running_var + layer.eps).sqrt()
    return (x - layer.running_mean) * gain + layer.bias


def _segment_averages(builder: Builder, x: Node, segments: int) -> Node:
    """Average (time, batch, features) over equal parts of the time, and flatten."""
    length = builder.length(x)
    width, clock = length / float(segments), builder.call("Range", 0.0, length, 1.0)
    starts = width * np.arange(segments, dtype=float)[:, None]
    overlap = builder.call("Min", starts + width, clock + 1.0) - builder.call("Max", starts, clock)
    return builder.call(
        "Flatten", builder.call("MatMul", builder.relu(overlap) / width, builder.turned(x, 1, 0, 2))
    )


def _blstm(builder: Builder, network: BLSTM, x: Node) -> Node:
    x = _segment_averages(builder, applied(builder, network.layers, x), network.segments)
    return applied(builder, [network.output], x)


def _attention(builder: Builder, mixer: SelfAttention, x: Node) -> Node:
    features = mixer.merge.in_features
    x, size = builder.turned(x, 1, 0, 2), features // mixer.heads
    parts = builder.call(
        "Reshape", applied(builder, [mixer.project], x), [0, 0, 3, mixer.heads, size]
    )
    query, key, value = (
        builder.call("Gather", builder.turned(parts, 2, 0, 3, 1, 4), k) for k in range(3)
    )
    scores = builder.call("MatMul", query, builder.turned(key, 0, 1, 3, 2)) / math.sqrt(size)
    attended = builder.call("MatMul", builder.softmax(scores), value)
    attended = builder.call("Reshape", builder.turned(attended, 0, 2, 1, 3), [0, 0, features])
    x, norm = x + applied(builder, [mixer.merge], attended), mixer.norm
    x = builder.call("LayerNormalization", x, norm.weight, norm.bias, epsilon=norm.eps)
    return builder.turned(x, 1, 0, 2)


def _convolution(builder: Builder, block: ConvBlock, x: Node) -> Node:
    conv, pool = block.conv, block.pool
    pads = [(conv.kernel_size[0] - 1) // 2, conv.kernel_size[0] // 2]
    assert conv.bias is not None
    x = builder.call("Conv", builder.turned(x, 1, 2, 0), conv.weight, conv.bias, pads=pads)
    # Zeros at the end complete the last pool, and cannot win it after ReLU.
    x = builder.call("Pad", builder.relu(x), [0, 0, 0, 0, 0, pool - 1])
    x = builder.call("MaxPool", x, kernel_shape=[pool], strides=[pool])
    return applied(builder, [block.norm], builder.turned(x, 2, 0, 1))


def _cnn(builder: Builder, network: CNNAttention, x: Node) -> Node:
    x = applied(builder, network.blocks, x)
    if network.mixer is not None:
        x = applied(builder, [network.mixer], x)
    return applied(builder, network.head, _segment_averages(builder, x, network.segments))


def _mlp(builder: Builder, network: MLP, x: Node) -> Node:
    return applied(builder, network.layers, builder.call("Flatten", builder.turned(x, 1, 2, 0)))


_LAYERS: dict[type, Callable[[Builder, Any, Node], Node]] = {
    nn.Linear: lambda builder, layer, x: builder.mix(layer.weight, x, layer.bias),
    nn.ReLU: lambda builder, layer, x: builder.relu(x),
    Dropout: lambda builder, layer, x: x,
    BatchNorm: _batch_norm,
    LSTMLayer: _lstm,
    SelfAttention: _attention,
    ConvBlock: _convolution,
    BLSTM: _blstm,
    CNNAttention: _cnn,
    MLP: _mlp,
}
