"""The list of blocks, and what one step of a block is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ..._model import FittedModel
from ...dynamics import METHODS, Solver
from ...dynamics.cells import Cell, Flow, FrontEnd, Function, Maths, Stage, Vector, Vectors

Floats = NDArray[np.float64]
Entry = TypeVar("Entry")


class Scale(Function):
    """Standardises the samples. "remainder" is what float32 rounds off the mean."""

    def apply(self, maths: Maths, c: Vectors, x: Vector) -> Vector:
        """Return the output."""
        return (x - c["mean"] - c["remainder"]) / c["spread"]


@dataclass(frozen=True)
class Dense(Function):
    """A layer of the head."""

    relu: bool = False

    def apply(self, maths: Maths, c: Vectors, x: Vector) -> Vector:
        """Return the output."""
        total = maths.mix(c["weights"], x, c["bias"])
        return maths.relu(total) if self.relu else total


class Rescale(Function):
    """Turns a regressor's outputs into the targets' units."""

    def apply(self, maths: Maths, c: Vectors, x: Vector) -> Vector:
        """Return the output."""
        return c["mean"] + c["spread"] * x


class Softmax(Stage):
    """Turns logits into probabilities."""


@dataclass(frozen=True)
class Recurrent(Stage):
    """A layer of a plain RNN or, with three gates, of a GRU. It starts from zero."""

    gates: int = 1

    @property
    def states(self) -> tuple[str, ...]:  # type: ignore[override]
        """Its one state is its output."""
        return (self.name,)

    def step(self, maths: Maths, c: Vectors, state: Vectors, x: Vector) -> Flow:
        """Take a sample, with torch's equations."""
        y = state[self.name]
        driven, fed_back = (
            [maths.mix(c[f"weight_{side}{k}"], v, c[f"bias_{side}{k}"]) for k in range(self.gates)]
            for side, v in (("ih", x), ("hh", y))
        )
        if self.gates == 1:
            after = maths.keep(maths.tanh(driven[0] + fed_back[0]))
        else:
            reset, kept = (maths.sigmoid(driven[k] + fed_back[k]) for k in (0, 1))
            fresh = maths.keep(maths.tanh(driven[2] + reset * fed_back[2]))
            after = maths.keep(fresh + kept * (y - fresh))
        return Flow({self.name: after}, after)


class UnsupportedBlock(TypeError, ValueError):
    """A back end has no form for a kind of block."""


@dataclass(frozen=True)
class Block:
    """A stage with its weights. The stage's class is the block's kind, and has its maths."""

    stage: Stage
    weights: Mapping[str, Floats] = field(default_factory=dict)
    steps: int = 0  # per sample; with none, it is computed once for a window
    multiply_adds: int = 0  # per step
    backwards: bool = False
    every: int = 1  # it takes one step for so many of those, on its input's mean over them

    def entry(self, table: Mapping[type[Stage], Entry], back_end: str) -> Entry:
        """Look its kind up. A subclass is another kind, since its maths may differ."""
        if type(self.stage) not in table:
            raise self.unsupported(back_end)
        return table[type(self.stage)]

    def unsupported(self, back_end: str) -> UnsupportedBlock:
        """Return the error of a back end that lacks its kind."""
        return UnsupportedBlock(
            f"{back_end} has no form for the block {type(self.stage).__name__}."
        )


@dataclass(frozen=True)
class Graph:
    """Blocks in the order of their signals, from "samples" to "probabilities" or "values"."""

    model: FittedModel
    solver: Solver  # with fixed steps
    blocks: tuple[Block, ...]

    @property
    def stepping(self) -> list[Block]:
        """The blocks that the solver steps, between the scaling and the pools."""
        return [block for block in self.blocks[1:] if block.steps]

    @property
    def multiply_adds(self) -> int:
        """Those of one sample."""
        return round(sum(b.steps * b.multiply_adds / b.every for b in self.blocks))

    @property
    def stride(self) -> int:
        """The steps of the fast blocks for one of the slow ones."""
        return self.stepping[-1].every

    @property
    def gathered(self) -> dict[str, int]:
        """The fast signals that slow blocks read as means over a stride, with their sizes."""
        sizes = {b.stage.name: b.stage.units for b in self.blocks if b.steps and b.every == 1}
        read = [name for b in self.stepping if b.every > 1 for name in b.stage.reads]
        return {name: sizes[name] for name in read if name in sizes}

    def duration(self, block: Block) -> float:
        """Return the time that a block's step takes."""
        return self.solver.dt * block.every / block.steps

    def of_kind(self, kind: type[Stage]) -> list[Block]:
        """Return the blocks of a kind, or of its subclasses."""
        return [block for block in self.blocks if isinstance(block.stage, kind)]

    def step(self, block: Block, maths: Maths, c: Vectors, state: Vectors, x: Vector) -> Flow:
        """Return a block's states after one step, and its output's average over that step."""
        stage, tableau = block.stage, METHODS[self.solver.method]
        if isinstance(stage, FrontEnd | Recurrent):
            return stage.step(maths, c, state, x)
        if not isinstance(stage, Cell) or tableau is None:
            raise block.unsupported("A solver")
        h, slopes, outputs = self.duration(block), list[Vectors](), []

        def moved(shares: Sequence[float]) -> Vectors:
            moves = [(h * share, k) for share, k in zip(shares, slopes, strict=True) if share]
            return {n: sum((size * k[n] for size, k in moves), state[n]) for n in stage.states}

        for earlier, share in zip(tableau.a, tableau.b, strict=True):
            point = {name: maths.keep(value) for name, value in moved(earlier).items()}
            slopes.append({n: maths.keep(v) for n, v in stage.slope(maths, c, point, x).items()})
            outputs += [float(share) * point["y"]] if share else []
        return Flow(moved(tableau.b), sum(outputs[1:], outputs[0]))
