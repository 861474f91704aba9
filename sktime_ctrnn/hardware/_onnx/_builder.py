"""Building an ONNX graph with the arithmetic that the stages' formulas use."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from torch import Tensor

from ...dynamics.cells import Vectors
from .._formulas import Symbol, Symbolic
from .._graph import Step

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
    known: dict[tuple[object, ...], Node] = field(default_factory=dict)  # those, by their content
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
            for time in range(self.unrolled)[:: -1 if backwards else 1]:
                after = step(state, self.call("Gather", x, time))
                state = {name: after[name] for name in state}
                states.append([self.call("Unsqueeze", state[name], [0]) for name in kept])
            stacked = (self.call("Concat", *own, axis=0) for own in zip(*states, strict=True))
            return [*state.values(), *stacked]
        outer, self.nodes = self.nodes, []
        *before, sample = inputs = [self.new() for _ in range(len(state) + 1)]
        after = step(dict(zip(state, before, strict=True)), sample)
        results = [self.call("Identity", after[name]) for name in (*state, *kept)]
        declared = ([self.described(node.name) for node in side] for side in (inputs, results))
        body, self.nodes = (
            self.onnx.helper.make_graph(self.nodes, self.new().name, *declared),
            outer,
        )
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
