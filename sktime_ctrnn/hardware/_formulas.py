"""Running a cell's arithmetic on text, so that an export prints the equation that torch solves."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# A unit's number, or the name of a loop's variable.
Index = int | str


@dataclass(frozen=True)
class Formula:
    """A vector whose elements are text."""

    printer: "Printer"
    size: int
    at: Callable[[Index], str]
    name: str | None = None  # of the array or the nodes that hold it, if any do
    values: NDArray[np.float64] | None = None  # if it is a constant

    def __add__(self, other: "Formula | float") -> "Formula":
        return self.printer.elementwise("({} + {})", self, other)

    def __radd__(self, other: float) -> "Formula":
        return self.printer.elementwise("({} + {})", other, self)

    def __sub__(self, other: "Formula | float") -> "Formula":
        return self.printer.elementwise("({} - {})", self, other)

    def __rsub__(self, other: float) -> "Formula":
        return self.printer.elementwise("({} - {})", other, self)

    def __mul__(self, other: "Formula | float") -> "Formula":
        return self.printer.elementwise("({} * {})", self, other)

    def __rmul__(self, other: float) -> "Formula":
        return self.printer.elementwise("({} * {})", other, self)

    def __truediv__(self, other: "Formula | float") -> "Formula":
        return self.printer.elementwise("({} / {})", self, other)

    def __rtruediv__(self, other: float) -> "Formula":
        return self.printer.elementwise("({} / {})", other, self)

    def __neg__(self) -> "Formula":
        return self.printer.elementwise("(-{})", self)


class Printer(ABC):
    """The cells' ``Maths`` for one language. Statements gather in ``lines``."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.temporaries = 0

    @abstractmethod
    def number(self, value: float) -> str:
        """Write a constant."""

    @abstractmethod
    def constant(self, name: str, values: NDArray[np.float64]) -> Formula:
        """Return a vector or a matrix of constants."""

    @abstractmethod
    def call(self, function: str, *arguments: Formula | float) -> Formula:
        """Apply "clip", "relu", "tanh", "abs" or "log" to each element."""

    @abstractmethod
    def mix(self, matrix: Formula, vector: Formula, bias: Formula | None = None) -> Formula:
        """Return ``matrix @ vector + bias``."""

    @abstractmethod
    def store(self, vectors: Sequence[Formula], name: str) -> Formula:
        """Compute vectors into one new array, or row of nodes, end to end."""

    def elementwise(self, pattern: str, *operands: Formula | float) -> Formula:
        """Fill a pattern with the operands' elements."""
        (size,) = {operand.size for operand in operands if isinstance(operand, Formula)}

        def at(index: Index) -> str:
            texts = [o.at(index) if isinstance(o, Formula) else self.number(o) for o in operands]
            return pattern.format(*texts)

        return Formula(self, size, at)

    def take_lines(self) -> list[str]:
        """Return the statements so far, and start anew."""
        lines, self.lines = self.lines, []
        return lines

    def join(self, vectors: Sequence[Formula]) -> Formula:
        """Put vectors end to end."""
        if len(vectors) == 1 and vectors[0].name is not None:
            return vectors[0]
        self.temporaries += 1
        return self.store(vectors, f"part{self.temporaries}_")

    def keep(self, vector: Formula) -> Formula:
        """Compute a vector once."""
        return self.join([vector])

    def clip(self, vector: Formula, low: float, high: float) -> Formula:
        """Limit each value."""
        return self.call("clip", vector, low, high)

    def relu(self, vector: Formula) -> Formula:
        """Return ``max(value, 0)``."""
        return self.call("relu", vector)

    def tanh(self, vector: Formula) -> Formula:
        """Return the hyperbolic tangent."""
        return self.call("tanh", vector)

    def sigmoid(self, vector: Formula) -> Formula:
        """Return the logistic function, in a form that cannot overflow."""
        return 0.5 + 0.5 * self.tanh(0.5 * vector)

    def abs(self, vector: Formula) -> Formula:
        """Return the absolute value."""
        return self.call("abs", vector)

    def log(self, vector: Formula) -> Formula:
        """Return the natural logarithm."""
        return self.call("log", vector)
