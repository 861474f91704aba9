"""Formulas, text and the blocks in single precision, as C99."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...dynamics.cells import FrontEnd, Function, Last, Mean, Peak, Pool, Vectors
from .._graph import Block, Dense, Graph, Rescale
from .._printing import Formula, Index, Printer

SIZES = {
    "int8_t": 1, "uint8_t": 1, "int16_t": 2, "uint16_t": 2, "int32_t": 4, "uint32_t": 4, "float": 4,
    "int64_t": 8,
}  # fmt: skip


class CPrinter(Printer):
    """Prints each vector as a loop, and notes which tables the code uses."""

    patterns = Printer.patterns | {
        "Clip": "clip({}, {}, {})", "Relu": "clip({}, 0.0f, INFINITY)", "Tanh": "tanhf({})",
        "Abs": "fabsf({})", "Log": "logf({})", "Sqrt": "sqrtf({})",
    }  # fmt: skip

    def __init__(self) -> None:
        super().__init__()
        self.tables: dict[str, NDArray[np.float64]] = {}

    def number(self, value: float) -> str:
        return float_literal(value)

    def constant(self, name: str, values: NDArray[np.float64]) -> Formula:
        """Name a table. It is written only if it is read, as compilers warn of unused ones."""

        def at(index: Index) -> str:
            self.tables[name] = values
            return f"{name}[{index}]" if values.ndim > 1 else f"ROM_F32({name}[{index}])"

        return Formula(self, len(values), at, name, values)

    def variable(self, array: str, size: int, offset: int = 0) -> Formula:
        """Name part of an array."""
        shift = f" + {offset}" if offset else ""
        return Formula(self, size, lambda index: f"{array}[{index}{shift}]", array + shift)

    def mix(self, matrix: Formula, vector: Formula, bias: Formula | None = None) -> Formula:
        array = self.keep(vector).name
        product = Formula(
            self, matrix.size, lambda i: f"dot({matrix.at(i)}, {array}, {vector.size})"
        )
        return product if bias is None else bias + product

    def store(self, vectors: Sequence[Formula], name: str) -> Formula:
        size, offset = sum(vector.size for vector in vectors), 0
        self.lines.append(f"float {name}[{size}];")
        for vector in vectors:
            self.assign([(self.variable(name, vector.size, offset), vector)])
            offset += vector.size
        return self.variable(name, size)

    def assign(self, pairs: Sequence[tuple[Formula, Formula]]) -> None:
        """Set each left side to its right side. All are read before any is written."""
        (size,) = {side.size for pair in pairs for side in pair}
        loop = f"for (int i = 0; i < {size}; i++)"
        if len(pairs) == 1:
            self.lines += [loop, f"    {pairs[0][0].at('i')} = {pairs[0][1].at('i')};"]
            return
        reads = [f"    float new{k} = {right.at('i')};" for k, (_, right) in enumerate(pairs)]
        writes = [f"    {left.at('i')} = new{k};" for k, (left, _) in enumerate(pairs)]
        self.lines += [f"{loop} {{", *reads, *writes, "}"]


class Field(NamedTuple):
    """A member of the state's struct."""

    type: str
    name: str
    shape: tuple[int, ...] = ()
    comment: str = ""

    @property
    def size(self) -> int:
        """Its bytes on a small chip."""
        return SIZES[self.type] * math.prod(self.shape)


def float_literal(value: float) -> str:
    """Write a number in single precision."""
    return f"{np.float32(np.clip(value, -3e38, 3e38))!s}f"


def string_literal(value: str) -> str:
    """Write text. Octal escapes leave no way out of the string, and no trigraphs."""
    encoded = value.encode(errors="replace")
    plain = [
        chr(b) if chr(b).isascii() and (chr(b).isalnum() or chr(b) in " _-.") else f"\\{b:03o}"
        for b in encoded
    ]
    return f'"{"".join(plain)}"'


def float_values(graph: Graph) -> dict[str, Any]:
    """Return what float.c.j2 is filled with."""
    printer, scale = CPrinter(), graph.blocks[0].weights
    functions = {block.stage.name: _function(printer, graph, block) for block in graph.stepping}
    readers = []
    for block in graph.of_kind(Pool):
        if not isinstance(pool := block.stage, Mean | Last | Peak):
            raise block.unsupported("C")
        text = f"{pool.summary}_of(state, first + i)"
        text = f"state->{pool.signal}[i]" if isinstance(pool, Last) else text
        summary = Formula(printer, pool.units, text.format)
        readers.append(pool.apply(printer, {}, summary).at("i"))

    head = graph.of_kind(Dense)
    values = printer.variable("features", head[0].stage.inputs)
    for block in [*head, *graph.of_kind(Rescale)]:
        assert isinstance(block.stage, Function)
        values = block.stage.apply(printer, _tables(printer, block), values)
    printer.assign([(printer.variable("answers", values.size), values)])
    states = [(name, b.stage.units) for b in graph.stepping for name in b.stage.states]
    return {
        "printer": printer,
        "input_rows": np.column_stack([scale["mean"], scale["remainder"], scale["spread"]]),
        "functions": functions,
        "started": [name for name, (start, _) in functions.items() if start],
        "readers": readers,
        "accumulating": [],
        "spare": 0,
        "head": printer.take_lines(),
        "fields": [Field("float", name, (units,)) for name, units in states],
        "multiply_adds": graph.multiply_adds,
    }


def _function(printer: CPrinter, graph: Graph, block: Block) -> tuple[list[str], list[str]]:
    """Print what puts a block at rest, unless it starts from zero, and its step."""
    stage, c = block.stage, _tables(printer, block)
    state = {name: printer.variable(f"state->{name}", stage.units) for name in stage.states}
    x = printer.variable("in", stage.inputs)
    if state and isinstance(stage, FrontEnd):
        start = stage.start(printer, c, x).states
        printer.assign([(state[name], start[name]) for name in state])
    starting, flow = printer.take_lines(), graph.step(block, printer, c, state, x)
    pairs = [(state[name], flow.states[name]) for name in state]
    printer.assign([(printer.variable("out", stage.units), flow.output), *pairs])
    return starting, printer.take_lines()


def _tables(printer: CPrinter, block: Block) -> Vectors:
    prefix = f"{block.stage.name}_table"
    return {name: printer.constant(f"{prefix}_{name}", v) for name, v in block.weights.items()}
