"""The fused engine: the Numba kernels behind one autograd function.

Every array that a kernel touches is checked or sized here.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from ._compile import kernel
from ._equation import Equation, Solution, Weights
from ._grid import Grid
from ._kernels import RELU, RELU6, RING, SCRATCH_ROWS, SIGMOID, TANH, Array, Options
from ._simd import LANES, ROWS

STAGES = {"euler": 1, "midpoint": 2}
_ACTIVATIONS = {"tanh": TANH, "sigmoid": SIGMOID, "relu": RELU, "relu6": RELU6}
# Stages whose gradients wait in the level-1 cache to be multiplied out.
_STRETCH_STAGES = 12
# Multiply-adds that repay starting a thread.
_WORK_A_THREAD = 20_000_000
# A batch's trajectory is kept for the backward pass up to this size. Past it, solving each
# tile again is faster than going out to main memory, and needs room for one tile only.
_TAPE_BYTES = 2**22


class Problem(NamedTuple):
    """One batch, in the kernels' layout."""

    x: Array
    grid: Array
    start: Array
    weights: Array
    options: Options
    cells: int

    @property
    def stages(self) -> int:
        """The number of solver stages in a window."""
        return self.x.shape[2] * self.options.stages * self.options.substeps

    @property
    def tiles(self) -> int:
        """The number of tiles that cover the windows."""
        return math.ceil(len(self.x) / LANES)


class Tape(NamedTuple):
    """The trajectory of each tile."""

    inputs: Array
    states: Array
    squashed: Array


def _empty(*shape: int) -> Array:
    # torch aligns to 64 bytes and NumPy does not; a misaligned vector costs two cache lines.
    return torch.empty(shape, dtype=torch.float32, device="cpu").numpy()


def _array(tensor: Tensor, *shape: int) -> Array:
    if tensor.shape != shape:
        raise ValueError(f"Expected an array of shape {shape}, got {tuple(tensor.shape)}.")
    return np.ascontiguousarray(tensor.detach().numpy(), dtype=np.float32)


def prepare(
    equation: Equation,
    weights: Weights,
    x: Tensor,
    grid: Grid | None,
    start: Tensor | None,
    dt: float,
    method: str,
    substeps: int,
) -> Problem:
    """Check every shape, and pack the batch for the kernels."""
    windows, channels, length = x.shape
    cells = len(weights.bias)
    if min(windows, channels, length, cells, substeps) < 1:
        raise ValueError(f"Cannot solve {cells} cells in {substeps} steps for x of {x.shape}.")
    padded = math.ceil(cells / ROWS) * ROWS
    packed = np.zeros((padded + channels + 2, padded), np.float32)
    packed[:cells, :cells] = _array(weights.recurrent, cells, cells).T
    packed[padded:-2, :cells] = _array(weights.input, cells, channels).T
    packed[-2, :cells] = _array(weights.bias, cells)
    packed[-1, :cells] = np.exp(-_array(weights.log_tau, cells))
    activation = _ACTIVATIONS[equation.activation]
    return Problem(
        _array(x, windows, channels, length),
        np.empty((0, 0, 0), np.float32)
        if grid is None
        else _array(torch.stack([grid.lengths, grid.shares], 1), windows, 2, length),
        np.empty((0, 0), np.float32) if start is None else _array(start, windows, cells),
        packed,
        Options(activation, bool(equation.input_inside), STAGES[method], int(substeps), float(dt)),
        cells,
    )


def _share_out(job: Callable[[slice, slice], None], problem: Problem) -> None:
    """Call ``job(windows, tiles)`` on ranges that cover the batch, one range a thread.

    Tiles are independent, so the result is the same for any number of threads. The threads
    are Python's and end with the call: Numba's own pools are unsafe under either forks or
    threads.
    """
    tiles = problem.tiles
    work = tiles * LANES * problem.stages * problem.weights.size
    threads = max(1, min(torch.get_num_threads(), tiles, work // _WORK_A_THREAD))
    edges = [tiles * k // threads for k in range(threads + 1)]
    first, *others = [(slice(a * LANES, b * LANES), slice(a, b)) for a, b in pairwise(edges)]
    if not others:
        job(*first)
        return
    with ThreadPoolExecutor(len(others)) as pool:
        futures = [pool.submit(job, *other) for other in others]
        job(*first)
        for future in futures:
            future.result()


def _tape(problem: Problem, tiles: int, states: int) -> Tape:
    _, channels, length = problem.x.shape
    # One block for both: freeing two of half the size makes glibc return the memory to the
    # system, and every batch would fault it in again.
    both = _empty(2, tiles, states, problem.weights.shape[1], LANES)
    return Tape(_empty(tiles, length, channels + 2, LANES), both[0], both[1])


def _forward(problem: Problem, rows: slice, tape: Tape, out: Array) -> None:
    scratch = _empty(SCRATCH_ROWS, problem.weights.shape[1], LANES)
    batch = problem.x[rows], problem.grid[rows], problem.start[rows]
    kernel("forward")(*batch, problem.weights, problem.options, *tape, scratch, out[rows])


def run_forward(problem: Problem, record: bool) -> tuple[Array, Tape | None]:
    """Return the last and mean states, (windows, 2, cells), and on request the trajectory."""
    out = np.empty((len(problem.x), 2, problem.cells), np.float32)
    tape = _tape(problem, problem.tiles, problem.stages + 1) if record else None

    def job(rows: slice, tiles: slice) -> None:
        own = _tape(problem, 1, RING) if tape is None else Tape(*(part[tiles] for part in tape))
        _forward(problem, rows, own, out)

    _share_out(job, problem)
    return out, tape


def run_backward(problem: Problem, tape: Tape | None, d_out: Array) -> Array:
    """Return the gradient of the packed weights, with log tau's in the last row."""
    backward = kernel("backward")
    weights, options = problem.weights, problem.options
    padded = weights.shape[1]
    fixed = weights, np.ascontiguousarray(weights[:padded].T), options
    stages_a_sample = options.stages * options.substeps
    stretch = math.ceil(_STRETCH_STAGES / stages_a_sample)
    sizes = SCRATCH_ROWS, stretch * stages_a_sample, stretch, len(weights)
    d_weights = np.empty((problem.tiles, *weights.shape), np.float32)

    def job(rows: slice, tiles: slice) -> None:
        buffers = [_empty(size, padded, LANES) for size in sizes]
        if tape is not None:
            backward(
                d_out[rows], *fixed, *(part[tiles] for part in tape), *buffers, d_weights[tiles]
            )
            return
        own, unused = _tape(problem, 1, problem.stages + 1), np.empty_like(d_out)
        for tile in range(tiles.start, tiles.stop):
            lanes = slice(tile * LANES, (tile + 1) * LANES)
            _forward(problem, lanes, own, unused)
            backward(d_out[lanes], *fixed, *own, *buffers, d_weights[tile : tile + 1])

    _share_out(job, problem)
    return d_weights.sum(0)


def worth_recording(problem: Problem) -> bool:
    """Tell whether the backward pass should read a stored trajectory, or solve again."""
    size = 8 * problem.tiles * LANES * problem.stages * problem.weights.shape[1]
    return problem.tiles == 1 or size <= _TAPE_BYTES


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, problem: Problem, *weights: Tensor) -> tuple[Tensor, Tensor]:
        out, ctx.tape = run_forward(problem, worth_recording(problem))
        ctx.problem = problem
        return torch.from_numpy(out[:, 0]), torch.from_numpy(out[:, 1])

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, d_last: Tensor, d_mean: Tensor) -> tuple[Tensor | None, ...]:
        problem = ctx.problem
        cells, padded = problem.cells, problem.weights.shape[1]
        d_out = _array(torch.stack([d_last, d_mean], 1), len(problem.x), 2, cells)
        packed = run_backward(problem, ctx.tape, d_out)[:, :cells]
        parts = packed[:cells].T, packed[padded:-2].T, packed[-2], packed[-1]
        return None, *(torch.from_numpy(part.copy()) for part in parts)


def solve(problem: Problem, weights: Weights, keep_states: bool) -> Solution:
    """Solve a prepared batch. The states, if asked for, carry no gradient."""
    if not keep_states and torch.is_grad_enabled() and any(w.requires_grad for w in weights):
        return Solution(*_Solve.apply(problem, *weights))
    out, tape = run_forward(problem, record=keep_states)
    states = None
    if tape is not None:
        windows, _, length = problem.x.shape
        every = problem.stages // length
        by_tile = tape.states[:, every::every, : problem.cells].transpose(0, 3, 2, 1)
        states = torch.from_numpy(by_tile.reshape(-1, problem.cells, length)[:windows])
    return Solution(torch.from_numpy(out[:, 0]), torch.from_numpy(out[:, 1]), states)
