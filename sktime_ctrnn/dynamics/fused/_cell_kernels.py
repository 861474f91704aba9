"""The first-order cells' time loop and its derivative, as Numba kernels.

Windows are solved in tiles of ``LANES``, one window a vector lane. A solver step has one
stage (Euler) or two (midpoint). With ``y`` the step's starting state and ``Y`` the
previous stage's result, each stage computes::

    Y_next = y + fraction * step / tau * (f(W Y + inside) + outside - Y)

where ``inside`` and ``outside`` hold the bias and the input term, which change only once
per sample. The kernels allocate nothing and check nothing: ``_cells`` does both.

Arrays, with cells padded to a multiple of ``ROWS``:

=========== ============================= ==============================================
x           (windows, channels, time)     the input
grid        (windows, 2, time), or empty  each sample's duration and share of the average
weights     (cells + channels + 2, cells) W and U transposed, then the bias, then 1 / tau
inputs      (time, channels + 2, LANES)   one tile of x and of the grid
states      (stages + 1, cells, LANES)    every ``Y``, or a ring of the latest four
activations like states                   every ``f(...)``; of a ReLU, flags for its slope
=========== ============================= ==============================================

Arrays with a row of cells for each stage or weight may end that row with a spare cell.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ._simd import (
    LANES,
    ROWS,
    Array,
    Array2,
    Array3,
    Array4,
    Block,
    add,
    at_least,
    at_most,
    flag_positive,
    load,
    per_cell,
    per_window,
    prefetch,
    store,
    where_flagged,
    where_positive,
)

TANH, SIGMOID, RELU, RELU6 = range(4)
RING = 4
# Rows of the scratch array, forward and backward.
INSIDE, OUTSIDE, MEAN = range(3)
D_STATE, D_STEP_END, D_MEAN, D_BIAS, D_LOG_TAU, D_PEAK, PEAK = range(7)
SCRATCH_ROWS = 7


class CellOptions(NamedTuple):
    """The scalar settings of one solve."""

    activation: int = TANH
    input_inside: bool = False
    stages: int = 1
    substeps: int = 1
    dt: float = 1.0
    peaks: bool = False


@njit
def _tanh(x: Block) -> Block:
    # A minimax rational fit on [-7.9, 7.9]; its error, under 3e-7, is float32's own.
    x = at_most(at_least(x, -7.9), 7.9)
    s = x * x
    above = ((1.1523672e-05 * s + 0.00295969036) * s + 0.12933693) * s + 1.0
    below = (((2.49001596e-07 * s + 0.000239902788) * s + 0.0238508736) * s + 0.46266932) * s + 1.0
    return x * above / below


@njit(inline="always")
def activate(x: Block, activation: int) -> Block:
    if activation == TANH:
        return _tanh(x)
    if activation == SIGMOID:
        return 0.5 * _tanh(0.5 * x) + 0.5
    if activation == RELU:
        return at_least(x, 0.0)
    return at_most(at_least(x, 0.0), 6.0)


@njit(inline="always")
def back_through_activation(gradient: Block, value: Block, activation: int) -> Block:
    if activation == TANH:
        return gradient * (1.0 - value * value)
    if activation == SIGMOID:
        return gradient * (value - value * value)
    if activation == RELU:
        return where_positive(value, gradient)
    return where_positive(value * (6.0 - value), gradient)


@njit(inline="always")
def _record(activations: Array, slot: int, i: int, value: Block, activation: int) -> None:
    if activation == RELU6:
        flag_positive(activations, slot, i, value * (6.0 - value))
    elif activation == RELU:
        flag_positive(activations, slot, i, value)
    else:
        store(activations, slot, i, value)


@njit
def _gather_tile(x: Array, grid: Array, first: int, dt: float, inputs: Array) -> None:
    """Copy the windows from ``first`` on into ``inputs``, followed by their grid."""
    windows, channels, length = x.shape
    for lane in range(LANES):
        # Spare lanes repeat the last window. Nothing reads them, and their gradient is zero.
        window = min(first + lane, windows - 1)
        for channel in range(channels):
            for t in range(length):
                inputs[t, channel, lane] = x[window, channel, t]
        if grid.size:
            for t in range(length):
                inputs[t, channels, lane] = grid[window, 0, t]
                inputs[t, channels + 1, lane] = grid[window, 1, t]
    if not grid.size:
        for t in range(length):
            for lane in range(LANES):
                inputs[t, channels, lane] = dt
                inputs[t, channels + 1, lane] = 1.0 / length


@njit(inline="always")
def _raise_peak(scratch: Array, states: Array, slot: int, duration: Block) -> None:
    for i in range(0, scratch.shape[1], ROWS):
        state = where_positive(duration, load(states, slot, i))
        store(scratch, PEAK, i, at_least(load(scratch, PEAK, i), state))


@njit(error_model="numpy")
def _forward_tile(
    inputs: Array,
    weights: Array,
    options: CellOptions,
    states: Array,
    activations: Array,
    slots: int,
    scratch: Array,
) -> int:
    """Solve one tile from ``states[0]``, and return the slot of the last state."""
    cells, channels = weights.shape[1], len(weights) - weights.shape[1] - 2
    bias, rate = cells + channels, cells + channels + 1
    substep = np.float32(1.0 / options.substeps)
    for i in range(0, cells, ROWS):
        store(scratch, MEAN, i, 0.0)
        store(scratch, PEAK, i, 0.0)
        store(scratch, INSIDE, i, per_cell(weights, bias, i))
        store(scratch, OUTSIDE, i, 0.0)

    n, records = 0, len(states) > inputs.shape[0] * options.substeps * options.stages
    for t in range(inputs.shape[0]):
        for i in range(0, cells, ROWS):
            drive = per_cell(weights, cells, i) * per_window(inputs, t, 0)
            for channel in range(1, channels):
                drive += per_cell(weights, cells + channel, i) * per_window(inputs, t, channel)
            if options.input_inside:
                store(scratch, INSIDE, i, drive + per_cell(weights, bias, i))
            else:
                store(scratch, OUTSIDE, i, drive)

        for _ in range(options.substeps):
            start = n & slots
            for stage in range(options.stages):
                closing = stage == options.stages - 1
                fraction = substep if closing else np.float32(0.5) * substep
                now = n & slots
                n += 1
                for i in range(0, cells, ROWS):
                    total = load(scratch, INSIDE, i)
                    for j in range(cells):
                        total += per_cell(weights, j, i) * per_window(states, now, j)
                    value = activate(total, options.activation)
                    if records:
                        _record(activations, now, i, value, options.activation)
                    state = load(states, now, i)
                    gain = per_window(inputs, t, channels) * fraction * per_cell(weights, rate, i)
                    pull = value + (load(scratch, OUTSIDE, i) - state)
                    store(states, n & slots, i, load(states, start, i) + gain * pull)
                    if closing:
                        share = per_window(inputs, t, channels + 1) * substep
                        store(scratch, MEAN, i, load(scratch, MEAN, i) + share * state)
        if options.peaks:
            _raise_peak(scratch, states, n & slots, per_window(inputs, t, channels))
    return n & slots


def forward(
    x: Array3,
    grid: Array3,
    start: Array2,
    weights: Array2,
    options: CellOptions,
    inputs: Array4,
    states: Array4,
    activations: Array4,
    scratch: Array3,
    out: Array3,
) -> None:
    """Write each window's last, mean and peak state to ``out``, of shape (windows, 3, cells).

    ``inputs``, ``states`` and ``activations`` have a leading axis: one entry a tile to record
    the trajectory, or a single entry that all tiles reuse.
    """
    windows, _, cells = out.shape
    # A bit mask that turns a stage's number into its slot. A trajectory of exactly RING
    # states never wraps, so it is recorded whole under either mask.
    slots = RING - 1 if states.shape[1] == RING else -1
    for first in range(0, windows, LANES):
        tile = min(first // LANES, len(states) - 1)
        lanes = min(LANES, windows - first)
        own = inputs[tile]
        _gather_tile(x, grid, first, options.dt, own)
        for i in range(0, weights.shape[1], ROWS):
            store(states[tile], 0, i, 0.0)
        if start.size:
            for lane in range(lanes):
                for i in range(cells):
                    states[tile, 0, i, lane] = start[first + lane, i]
        last = _forward_tile(own, weights, options, states[tile], activations[tile], slots, scratch)
        for lane in range(lanes):
            for i in range(cells):
                out[first + lane, 0, i] = states[tile, last, i, lane]
                out[first + lane, 1, i] = scratch[MEAN, i, lane]
                out[first + lane, 2, i] = scratch[PEAK, i, lane]


@njit
def add_outer_products(
    sums: Array, left: Array, right: Array, offset: int, count: int, columns: int
) -> None:
    """``sums[j, i] += sum(left[n, i] * right[offset + n, j] for n in range(count))``.

    Two columns are summed at once so that each load serves both. An odd count spills into
    one more column, which must exist.
    """
    for i in range(0, left.shape[1] - ROWS + 1, ROWS):
        for j in range(0, columns, 2):
            even, odd = load(sums, j, i), load(sums, j + 1, i)
            for n in range(count):
                block = load(left, n, i)
                even += block * per_window(right, offset + n, j)
                odd += block * per_window(right, offset + n, j + 1)
            store(sums, j, i, even)
            store(sums, j + 1, i, odd)


@njit(error_model="numpy")
def _backward_tile(
    inputs: Array,
    weights: Array,
    recurrent: Array,
    input_weights: Array,
    options: CellOptions,
    states: Array,
    activations: Array,
    d_states: Array,
    scratch: Array,
    d_totals: Array,
    d_drives: Array,
    sums: Array,
    d_inputs: Array,
) -> None:
    """Run one tile backwards in time, adding the gradients of W and U to ``sums``."""
    cells, channels = weights.shape[1], len(weights) - weights.shape[1] - 2
    rate = cells + channels + 1
    substep = np.float32(1.0 / options.substeps)
    stages_per_sample = options.stages * options.substeps
    # Weight gradients are summed a stretch of samples at a time, while these are in cache.
    stretch = len(d_drives)
    n = inputs.shape[0] * stages_per_sample
    for t in range(inputs.shape[0] if options.peaks else 0):
        _raise_peak(scratch, states, (t + 1) * stages_per_sample, per_window(inputs, t, channels))
    for t in range(inputs.shape[0] - 1, -1, -1):
        place = t % stretch
        origin = (t - place) * stages_per_sample
        for i in range(0, cells, ROWS):
            store(d_drives, place, i, 0.0)
            if len(d_states):
                store(scratch, D_STATE, i, load(scratch, D_STATE, i) + load(d_states, t, i))
            if options.peaks:  # its gradient waits for the latest state that reached it
                peak = load(scratch, PEAK, i)
                d_peak = where_positive(peak, load(scratch, D_PEAK, i))
                waiting = where_positive(peak - load(states, n, i), d_peak)
                add(scratch, D_STATE, i, d_peak - waiting)
                store(scratch, D_PEAK, i, waiting)

        for _ in range(options.substeps):
            start = n - options.stages
            for stage in range(options.stages - 1, -1, -1):
                closing = stage == options.stages - 1
                fraction = substep if closing else np.float32(0.5) * substep
                n -= 1
                for i in range(0, cells, ROWS):
                    # The trajectory is read backwards, which the processor does not foresee.
                    prefetch(states, n - 4, i)
                    d_next = load(scratch, D_STATE, i)
                    moved = load(states, n + 1, i) - load(states, start, i)
                    store(scratch, D_LOG_TAU, i, load(scratch, D_LOG_TAU, i) - d_next * moved)
                    gain = per_window(inputs, t, channels) * fraction * per_cell(weights, rate, i)
                    d_pull = d_next * gain
                    if options.activation >= RELU:
                        d_total = where_flagged(activations, n, i, d_pull)
                    else:
                        prefetch(activations, n - 4, i)
                        value = load(activations, n, i)
                        d_total = back_through_activation(d_pull, value, options.activation)
                    store(d_totals, n - origin, i, d_total)
                    add(scratch, D_BIAS, i, d_total)
                    d_drive = d_total if options.input_inside else d_pull
                    store(d_drives, place, i, load(d_drives, place, i) + d_drive)
                    if closing:
                        share = per_window(inputs, t, channels + 1) * substep
                        d_state = share * load(scratch, D_MEAN, i) - d_pull
                        store(scratch, D_STEP_END, i, d_next)
                    else:
                        d_state = d_next - d_pull
                    if stage == 0:
                        d_state += load(scratch, D_STEP_END, i)
                    store(scratch, D_STATE, i, d_state)
                for i in range(0, cells, ROWS):
                    total = load(scratch, D_STATE, i)
                    for j in range(cells):
                        total += per_cell(recurrent, j, i) * per_window(d_totals, n - origin, j)
                    store(scratch, D_STATE, i, total)

        for channel in range(0, input_weights.shape[1], ROWS):
            total = per_cell(input_weights, 0, channel) * per_window(d_drives, place, 0)
            for j in range(1, cells):
                total += per_cell(input_weights, j, channel) * per_window(d_drives, place, j)
            store(d_inputs, t, channel, total)
        if place == 0:
            samples = min(stretch, inputs.shape[0] - t)
            add_outer_products(sums, d_totals, states, origin, samples * stages_per_sample, cells)
            add_outer_products(sums[cells:], d_drives, inputs, t, samples, channels)


@njit(fastmath={"reassoc"})
def _add_up_lanes(sums: Array, totals: Array) -> None:
    for row in range(totals.shape[0]):
        for i in range(totals.shape[1]):
            total = np.float32(0.0)
            for lane in range(LANES):
                total += sums[row, i, lane]
            totals[row, i] = total


def backward(
    d_out: Array3,
    d_states: Array4,
    weights: Array2,
    recurrent: Array2,
    input_weights: Array2,
    options: CellOptions,
    inputs: Array4,
    states: Array4,
    activations: Array4,
    scratch: Array3,
    d_totals: Array3,
    d_drives: Array3,
    sums: Array3,
    d_inputs: Array3,
    d_weights: Array3,
    d_x: Array3,
    d_start: Array2,
) -> None:
    """Write each tile's gradient to ``d_weights[tile]``, with log tau's in the last row.

    ``recurrent`` and ``input_weights`` are W and U, not transposed. ``d_states`` has one row
    for each sample. It, ``d_start``, and ``input_weights`` with ``d_x`` may be empty.
    """
    windows, _, cells = d_out.shape
    rows, padded = weights.shape
    for first in range(0, windows, LANES):
        tile = first // LANES
        for i in range(0, padded, ROWS):
            for row in range(SCRATCH_ROWS):
                store(scratch, row, i, 0.0)
            for row in range(rows):
                store(sums, row, i, 0.0)
        for lane in range(min(LANES, windows - first)):
            for i in range(cells):
                scratch[D_STATE, i, lane] = d_out[first + lane, 0, i]
                scratch[D_MEAN, i, lane] = d_out[first + lane, 1, i]
                scratch[D_PEAK, i, lane] = d_out[first + lane, 2, i]
        _backward_tile(
            inputs=inputs[tile],
            weights=weights,
            recurrent=recurrent,
            input_weights=input_weights,
            options=options,
            states=states[tile],
            activations=activations[tile],
            d_states=d_states[tile] if len(d_states) else scratch[:0],
            scratch=scratch,
            d_totals=d_totals,
            d_drives=d_drives,
            sums=sums,
            d_inputs=d_inputs,
        )
        for lane in range(min(LANES, len(d_x) - first)):
            for channel in range(d_x.shape[1]):
                for t in range(d_x.shape[2]):
                    d_x[first + lane, channel, t] = d_inputs[t, channel, lane]
        if len(d_start):
            for lane in range(min(LANES, windows - first)):
                for i in range(cells):
                    d_start[first + lane, i] = scratch[D_STATE, i, lane]
        for i in range(0, padded, ROWS):
            store(sums, rows - 2, i, load(scratch, D_BIAS, i))
            store(sums, rows - 1, i, load(scratch, D_LOG_TAU, i))
        _add_up_lanes(sums, d_weights[tile])
