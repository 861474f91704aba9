"""The first-order cells' kernels behind one autograd function.

Every array that those kernels touch is checked or sized here.
"""

import math
import threading
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from .._problem import Problem, Solution
from ..cells import FirstOrder
from . import _cell_kernels
from ._cell_kernels import RELU, RELU6, RING, SCRATCH_ROWS, SIGMOID, TANH, CellOptions
from ._running import (
    absent,
    checked,
    compiled,
    empty,
    from_tiles,
    grid_array,
    share_out,
    to_tiles,
    whole_blocks,
)
from ._simd import FLAGS_PER_VALUE, LANES, Array

QUICK_METHODS = {"euler": 1, "midpoint": 2}  # with the slopes that each takes in a step
ACTIVATION_CODES = {"tanh": TANH, "sigmoid": SIGMOID, "relu": RELU, "relu6": RELU6}
_WEIGHTS = "recurrent", "input", "bias", "log_tau"
# Stages whose gradients wait in the cache to be multiplied out.
_STRETCH_STAGES = 24
# A spare cell per stage. Without it, the stages of 64 cells all fall on the same sets of the cache.
_SKEW = 1
# A batch's trajectory is kept for the backward pass up to this size. Past it, each tile is solved
# again, which needs room for one tile only.
_TAPE_BYTES = 2**28
# Holds the tape that the last backward pass is done with, until the next prediction. The system
# takes as long to hand out so much memory as the kernel takes to fill it.
_spare = threading.local()


class Packed(NamedTuple):
    """One batch, in the kernels' layout."""

    x: Array
    grid: Array
    start: Array
    weights: Array
    options: CellOptions
    windows: int
    channels: int
    length: int
    cells: int

    @property
    def stages(self) -> int:
        """The number of solver stages in a window."""
        return self.length * self.options.stages * self.options.substeps

    @property
    def tiles(self) -> int:
        """The number of tiles that cover the windows."""
        return math.ceil(self.windows / LANES)

    @property
    def padded_cells(self) -> int:
        """The number of cells, with those that fill the last block."""
        return self.weights.shape[1]


class Tape(NamedTuple):
    """The trajectory of each tile."""

    inputs: Array
    states: Array
    activations: Array

    def of(self, tiles: slice) -> "Tape":
        """Select tiles."""
        return Tape(self.inputs[tiles], self.states[tiles], self.activations[tiles])


class Gradients(NamedTuple):
    """What the backward pass gives."""

    weights: dict[str, Array]
    x: Array  # or absent
    start: Array  # or absent


def pack(problem: Problem) -> Packed:
    """Check every shape, and lay the batch out for the kernels."""
    cell, weights = cast(FirstOrder, problem.equation.cell), problem.weights
    (windows, _, length), channels, cells = problem.x.shape, cell.inputs, cell.units
    if min(windows, channels, length, cells, problem.substeps) < 1:
        raise ValueError(f"Cannot solve {cells} cells for x of shape {tuple(problem.x.shape)}.")
    padded = whole_blocks(cells)
    packed = np.zeros((padded + channels + 2, padded), np.float32)
    packed[:cells, :cells] = checked(weights["recurrent"], cells, cells).T
    packed[padded:-2, :cells] = checked(weights["input"], cells, channels).T
    packed[-2, :cells] = checked(weights["bias"], cells)
    packed[-1, :cells] = np.exp(-checked(weights["log_tau"], cells))
    return Packed(
        x=checked(problem.x, windows, channels, length),
        grid=grid_array(problem.grid, windows, length),
        start=checked(problem.start["y"], windows, cells) if "y" in problem.start else absent(2),
        weights=packed,
        options=CellOptions(
            activation=ACTIVATION_CODES[cell.activation],
            input_inside=bool(cell.input_inside),
            stages=QUICK_METHODS[problem.method],
            substeps=int(problem.substeps),
            dt=float(problem.dt),
            peaks=problem.equation.has_peak,
        ),
        windows=windows,
        channels=channels,
        length=length,
        cells=cells,
    )


def _widths(batch: Packed) -> tuple[int, int]:
    """Return the room that a stage's states take, and its activations, in cells."""
    width = batch.padded_cells + _SKEW
    return width, math.ceil(width / FLAGS_PER_VALUE) if batch.options.activation >= RELU else width


def _new_tape(batch: Packed, tiles: int, states: int) -> Tape:
    recorded = (empty(tiles, states, width, LANES) for width in _widths(batch))
    return Tape(empty(tiles, batch.length, batch.channels + 2, LANES), *recorded)


def _forward(batch: Packed, rows: slice, tape: Tape, out: Array) -> None:
    compiled(_cell_kernels.forward)(
        x=batch.x[rows],
        grid=batch.grid[rows],
        start=batch.start[rows],
        weights=batch.weights,
        options=batch.options,
        inputs=tape.inputs,
        states=tape.states,
        activations=tape.activations,
        scratch=empty(SCRATCH_ROWS, batch.padded_cells, LANES),
        out=out[rows],
    )


def run_forward(batch: Packed, record: bool) -> tuple[Array, Tape | None]:
    """Return the last, mean and peak states, (windows, 3, cells), and perhaps the trajectory."""
    out = np.empty((batch.windows, 3, batch.cells), np.float32)
    spare, tape = vars(_spare).pop("tape", None), None
    if record:
        tape = _new_tape(batch, batch.tiles, batch.stages + 1)
        if spare is not None and all(a.shape == b.shape for a, b in zip(spare, tape, strict=True)):
            tape = spare

    def job(rows: slice, tiles: slice) -> None:
        _forward(batch, rows, _new_tape(batch, 1, RING) if tape is None else tape.of(tiles), out)

    share_out(job, batch.tiles, batch.stages * batch.weights.size)
    return out, tape


def run_backward(
    batch: Packed, tape: Tape | None, d_out: Array, d_states: Array, to_inputs: bool
) -> Gradients:
    """Take the gradients of ``run_forward``'s result, and of the states if any, to their causes."""
    weights, padded = batch.weights, batch.padded_cells
    stages_per_sample = batch.options.stages * batch.options.substeps
    stretch = math.ceil(_STRETCH_STAGES / stages_per_sample)
    recurrent = np.ascontiguousarray(weights[:padded].T)
    input_weights, d_x = absent(2), absent(3)
    if to_inputs:
        input_weights = np.zeros((padded, whole_blocks(batch.channels)), np.float32)
        input_weights[:, : batch.channels] = weights[padded:-2].T
        d_x = np.empty_like(batch.x)
    d_weights = np.empty((batch.tiles, *weights.shape), np.float32)
    d_start = np.empty_like(batch.start)

    def backward(rows: slice, tiles: slice, recorded: Tape, room: dict[str, Array]) -> None:
        compiled(_cell_kernels.backward)(
            d_out=d_out[rows],
            d_states=d_states[tiles],
            weights=weights,
            recurrent=recurrent,
            input_weights=input_weights,
            options=batch.options,
            inputs=recorded.inputs,
            states=recorded.states,
            activations=recorded.activations,
            d_weights=d_weights[tiles],
            d_x=d_x[rows],
            d_start=d_start[rows],
            **room,
        )

    def job(rows: slice, tiles: slice) -> None:
        room = {
            "scratch": empty(SCRATCH_ROWS, padded, LANES),
            "d_totals": empty(stretch * stages_per_sample, padded + _SKEW, LANES),
            "d_drives": empty(stretch, padded + _SKEW, LANES),
            "d_inputs": empty(batch.length * to_inputs, input_weights.shape[1], LANES),
            "sums": empty(len(weights), padded + _SKEW, LANES),
        }
        if tape is not None:
            backward(rows, tiles, tape.of(tiles), room)
            return
        own, unused = _new_tape(batch, 1, batch.stages + 1), np.empty_like(d_out)
        for tile in range(tiles.start, tiles.stop):
            lanes = slice(tile * LANES, (tile + 1) * LANES)
            _forward(batch, lanes, own, unused)
            backward(lanes, slice(tile, tile + 1), own, room)

    share_out(job, batch.tiles, batch.stages * weights.size)
    packed = d_weights.sum(0)[:, : batch.cells]
    parts = packed[: batch.cells].T, packed[padded:-2].T, packed[-2], packed[-1]
    return Gradients(dict(zip(_WEIGHTS, parts, strict=True)), d_x, d_start)


def release(tape: Tape | None) -> None:
    """Let the next batch record over a tape."""
    _spare.tape = tape


def worth_recording(batch: Packed) -> bool:
    """Tell whether the backward pass should read a stored trajectory, or solve again."""
    size = 4 * batch.tiles * LANES * batch.stages * sum(_widths(batch))
    return batch.tiles == 1 or size <= _TAPE_BYTES


def _outputs(batch: Packed, out: Array, kept: Tape | None) -> tuple[Tensor, Tensor | None]:
    """Return the summaries, and from a tape the state after each sample."""
    states = None
    if kept is not None:
        every = batch.stages // batch.length
        at_samples = kept.states[:, every::every, : batch.cells]
        states = torch.from_numpy(from_tiles(at_samples, batch.windows))
    return torch.from_numpy(out), states


class _SolveCells(torch.autograd.Function):
    """Takes ``x``, ``start`` and the weights only so that autograd knows what ``batch`` holds."""

    @staticmethod
    def forward(
        ctx: Any, batch: Packed, keep_states: bool, x: Tensor, start: Tensor | None, *_: Tensor
    ) -> tuple[Tensor, Tensor | None]:
        out, ctx.tape = run_forward(batch, keep_states or worth_recording(batch))
        ctx.batch, ctx.to_inputs = batch, x.requires_grad
        return _outputs(batch, out, ctx.tape if keep_states else None)

    @staticmethod
    @once_differentiable
    def backward(
        ctx: Any, d_summaries: Tensor, d_states: Tensor | None
    ) -> tuple[Tensor | None, ...]:
        batch: Packed = ctx.batch
        windows, cells, padded = batch.windows, batch.cells, batch.padded_cells
        d_out = checked(d_summaries, windows, 3, cells)
        d_kept = absent(4)
        if d_states is not None:
            d_kept = to_tiles(checked(d_states, windows, cells, batch.length), padded)
        gradients = run_backward(batch, ctx.tape, d_out, d_kept, ctx.to_inputs)
        release(ctx.tape)
        ctx.tape = None  # a second backward pass solves again

        found = gradients.x, gradients.start, *gradients.weights.values()
        return None, None, *(torch.from_numpy(part) if part.size else None for part in found)


def solve_cells(problem: Problem) -> Solution:
    """Solve a batch of first-order cells."""
    batch = pack(problem)
    sources = problem.x, problem.start.get("y"), *(problem.weights[name] for name in _WEIGHTS)
    if torch.is_grad_enabled() and any(s is not None and s.requires_grad for s in sources):
        out, states = _SolveCells.apply(batch, problem.keep_states, *sources)
    else:
        out, states = _outputs(batch, *run_forward(batch, record=problem.keep_states))
    last, mean, peak = out.unbind(1)
    own = {"y": last, "peak": peak} if batch.options.peaks else {"y": last}
    return Solution(own, {"y": mean}, states)
