"""Building an ONNX graph with the arithmetic that the cells' formulas use."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from torch import Tensor


@dataclass(frozen=True)
class Node:
    """A tensor of the graph."""

    graph: "Graph"
    name: str

    def __add__(self, other: Any) -> "Node":
        return self.graph.op("Add", self, other)

    def __sub__(self, other: Any) -> "Node":
        return self.graph.op("Sub", self, other)

    def __rsub__(self, other: Any) -> "Node":
        return self.graph.op("Sub", other, self)

    def __mul__(self, other: Any) -> "Node":
        return self.graph.op("Mul", self, other)

    def __truediv__(self, other: Any) -> "Node":
        return self.graph.op("Div", self, other)

    def __rtruediv__(self, other: Any) -> "Node":
        return self.graph.op("Div", other, self)

    def __matmul__(self, other: Any) -> "Node":
        return self.graph.op("MatMul", self, other)

    def __neg__(self) -> "Node":
        return self.graph.op("Neg", self)

    __radd__, __rmul__ = __add__, __mul__


@dataclass
class Graph:
    """Gathers nodes and constants. It is the cells' ``Maths`` too, on (batch, units)."""

    onnx: Any
    nodes: list[Any] = field(default_factory=list)
    constants: list[Any] = field(default_factory=list)
    numbers: Iterator[int] = field(default_factory=itertools.count)

    def new(self) -> Node:
        """Name a tensor."""
        return Node(self, f"t{next(self.numbers)}")

    def constant(self, values: Any) -> Node:
        """Store floats as float32, and whole numbers, which are shapes and axes, as int64."""
        if isinstance(values, Node):
            return values
        array = np.asarray(values.numpy(force=True) if isinstance(values, Tensor) else values)
        array, node = array.astype(np.int64 if array.dtype.kind == "i" else np.float32), self.new()
        self.constants.append(self.onnx.numpy_helper.from_array(array, node.name))
        return node

    def ops(self, kind: str, count: int, *inputs: Any, **attributes: Any) -> list[Node]:
        """Add an operator with ``count`` outputs."""
        names = [self.constant(value).name for value in inputs]
        outputs = [self.new() for _ in range(count)]
        node = self.onnx.helper.make_node(kind, names, [o.name for o in outputs], **attributes)
        self.nodes.append(node)
        return outputs

    def op(self, kind: str, *inputs: Any, **attributes: Any) -> Node:
        """Add an operator with one output."""
        return self.ops(kind, 1, *inputs, **attributes)[0]

    def described(self, name: str, shape: Sequence[Any] | None = None) -> Any:
        """Declare an input or an output."""
        return self.onnx.helper.make_tensor_value_info(name, self.onnx.TensorProto.FLOAT, shape)

    def scan(
        self,
        step: Callable[[list[Node], Node], tuple[list[Node], list[Node]]],
        states: list[Node],
        x: Node,
        backwards: bool = False,
    ) -> list[Node]:
        """Run ``step`` over the first axis of ``x``. Return the last states, then its outputs."""
        outer, self.nodes = self.nodes, []
        *before, sample = inputs = [self.new() for _ in range(len(states) + 1)]
        results = [self.op("Identity", node) for part in step(before, sample) for node in part]
        declared = ([self.described(node.name) for node in side] for side in (inputs, results))
        body, self.nodes = (
            self.onnx.helper.make_graph(self.nodes, self.new().name, *declared),
            outer,
        )
        options = {"num_scan_inputs": 1, "scan_input_directions": [int(backwards)]}
        return self.ops("Scan", len(results), *states, x, body=body, **options)

    def size(self, node: Node, axis: int) -> Node:
        """Return the length of an axis, as a float."""
        length = self.op("Gather", self.op("Shape", node), axis)
        return self.op("Cast", length, to=self.onnx.TensorProto.FLOAT)

    def zeros(self, like: Node, units: int) -> Node:
        """Return zeros of (batch, units), where ``like`` has the batch first."""
        batch = self.op("Shape", like, end=1)
        return self.op("ConstantOfShape", self.op("Concat", batch, [units], axis=0))

    def turned(self, node: Node, *axes: int) -> Node:
        """Put the axes in another order."""
        return self.op("Transpose", node, perm=axes)

    def mix(self, matrix: Any, vector: Node, bias: Any = None) -> Node:
        """Return ``vector @ matrix.T + bias``."""
        product = vector @ self.op("Transpose", matrix)
        return product if bias is None else product + bias

    def join(self, vectors: Sequence[Node]) -> Node:
        """Put vectors end to end."""
        return self.op("Concat", *vectors, axis=-1)

    def keep(self, vector: Node) -> Node:
        """Return the vector, which a graph computes once anyway."""
        return vector

    def clip(self, vector: Node, low: float, high: float) -> Node:
        """Limit each value."""
        return self.op("Clip", vector, float(low), float(high))

    def relu(self, vector: Node) -> Node:
        """Return ``max(value, 0)``."""
        return self.op("Relu", vector)

    def tanh(self, vector: Node) -> Node:
        """Return the hyperbolic tangent."""
        return self.op("Tanh", vector)

    def sigmoid(self, vector: Node) -> Node:
        """Return the logistic function."""
        return self.op("Sigmoid", vector)

    def abs(self, vector: Node) -> Node:
        """Return the absolute value."""
        return self.op("Abs", vector)

    def log(self, vector: Node) -> Node:
        """Return the natural logarithm."""
        return self.op("Log", vector)
