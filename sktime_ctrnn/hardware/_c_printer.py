"""Formulas as C99 in single precision."""

import textwrap
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ._formulas import Formula, Index, Printer

_FUNCTIONS = {"clip": "clip", "relu": "relu", "tanh": "tanhf", "abs": "fabsf", "log": "logf"}


class CPrinter(Printer):
    """Prints each vector as a loop, and notes which tables and functions the code uses."""

    def __init__(self) -> None:
        super().__init__()
        self.tables: dict[str, NDArray[np.float64]] = {}
        self.called: set[str] = set()

    def number(self, value: float) -> str:
        return f"{np.float32(value)!s}f"

    def constant(self, name: str, values: NDArray[np.float64]) -> Formula:
        """Name a table. It is written only if it is read, as compilers warn of unused ones."""

        def at(index: Index) -> str:
            self.tables[name] = values
            return f"{name}[{index}]"

        return Formula(self, len(values), at, name, values)

    def variable(self, array: str, size: int, offset: int = 0) -> Formula:
        """Name part of an array."""
        shift = f" + {offset}" if offset else ""
        return Formula(self, size, lambda index: f"{array}[{index}{shift}]", array + shift)

    def call(self, function: str, *arguments: Formula | float) -> Formula:
        self.called.add(function)
        places = ", ".join(["{}"] * len(arguments))
        return self.elementwise(f"{_FUNCTIONS[function]}({places})", *arguments)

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

    def initialiser(self, values: NDArray[np.float64], indent: str = "    ") -> str:
        """Write a table's content, a matrix's rows each in their own braces."""
        if values.ndim == 2:
            rows = [self.initialiser(row, indent + " ").lstrip() for row in values]
            return "\n".join(f"{indent}{{{row}}}," for row in rows)
        return textwrap.fill(
            ", ".join(map(self.number, values)),
            96,
            initial_indent=indent,
            subsequent_indent=indent,
            break_on_hyphens=False,
        )


def string_literal(value: str) -> str:
    """Write text. Octal escapes leave no way out of the string, and no trigraphs."""
    encoded = value.encode(errors="replace")
    plain = [
        chr(b) if chr(b).isascii() and (chr(b).isalnum() or chr(b) in " _-.") else f"\\{b:03o}"
        for b in encoded
    ]
    return f'"{"".join(plain)}"'
