"""The exact steps of the filters and low-passes, and their derivative, as Numba kernels.

They follow ``FilterBank.step`` and ``LowPass.step``, a window at a time, with one unit in each
vector lane. The filters fill some groups of ``LANES`` units, and the channels the groups after
those. The kernels allocate nothing and check nothing: ``_bank`` does both.

=========== ================================== ============================================
x           (windows, channels, time)          the input
grid        (windows or 1, 3, time)            ``Strides.pieces``
mixing      (channels + 2, groups, LANES)      U transposed, then a, then b
transitions (windows or 1, 7 * n, groups, ...) one piece's, or with uneven times each one's
changes     (windows or 1, n, groups, LANES)   the low-passes', for one stride or for each
state       (windows, 5, groups, LANES)        as the rows are named below
heard       (windows, units, strides)          the cells' input
=========== ================================== ============================================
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
    add_row,
    load,
    load_row,
    log,
    magnitude,
    per_cell,
    per_window,
    row_of,
    store,
    with_sign_of,
)

TRANSITIONS = (
    "stretch_change", "exchange", "speed_change", "early_stretch",
    "early_speed", "late_stretch", "late_speed",
)  # fmt: skip
STRETCH_CHANGE, EXCHANGE, SPEED_CHANGE, EARLY_STRETCH = range(4)
EARLY_SPEED, LATE_STRETCH, LATE_SPEED = range(4, 7)
TRANSITION_ROWS = 7
# Rows of the state: the filters', the low-passes', the open stride's integral, and the mean.
Z, SPEED, LEVEL, PENDING, MEAN = range(5)
STATE_ROWS = 5
# Rows of the tape, which has one group's values for each piece, or for each stride.
DRIVES, STRETCHES, SPEEDS, SIGNALS, LEVELS, GAPS, OUTPUTS = range(7)
TAPE_ROWS = 7
_HALF = np.float32(0.5)


class BankOptions(NamedTuple):
    """The scalar settings of one solve."""

    filters: int = 1
    floor: float = 1.0
    at_rest: bool = True
    smooths_channels: bool = False  # if not, the cells hear each stride's mean of them


@njit(error_model="numpy")
def _filter(
    x: Array, grid: Array, mixing: Array, c: Array, at_rest: bool, g: int, state: Array, tape: Array
) -> None:
    """Write a group of filters' energies to the tape. ``x`` is padded to whole blocks of time."""
    channels, step = len(mixing) - 2, TRANSITION_ROWS if len(c) > TRANSITION_ROWS else 0
    for t in range(0, grid.shape[1], ROWS):
        drives = per_cell(x, 0, t) * per_window(mixing, 0, g)
        for channel in range(1, channels):
            drives += per_cell(x, channel, t) * per_window(mixing, channel, g)
        store(tape, DRIVES, t, drives)
    lowpass, bias = load_row(mixing, channels, g), load_row(mixing, channels + 1, g)
    z, speed = load_row(state, Z, g), load_row(state, SPEED, g)
    if at_rest:
        z = load_row(tape, DRIVES, 0)
        store(state, LEVEL, g, magnitude(lowpass * z + bias))
    for t in range(grid.shape[1]):
        if not grid[0, t]:
            continue
        k, drive = t * step, load_row(tape, DRIVES, t)
        stretch, level = z - drive, lowpass * drive + bias
        store(tape, STRETCHES, t, stretch)
        store(tape, SPEEDS, t, speed)
        early = level + load_row(c, k + EARLY_STRETCH, g) * stretch
        early += load_row(c, k + EARLY_SPEED, g) * speed
        late = level + load_row(c, k + LATE_STRETCH, g) * stretch
        late += load_row(c, k + LATE_SPEED, g) * speed
        store(tape, SIGNALS, t, _HALF * (magnitude(early) + magnitude(late)))
        exchange = load_row(c, k + EXCHANGE, g)
        z = z + exchange * speed + load_row(c, k + STRETCH_CHANGE, g) * stretch
        speed = speed + load_row(c, k + SPEED_CHANGE, g) * speed - exchange * stretch
    store(state, Z, g, z)
    store(state, SPEED, g, speed)


@njit(error_model="numpy")
def _smooth(grid: Array, changes: Array, g: int, state: Array, tape: Array) -> int:
    """Average the tape's signals, and low-pass their means over strides. Count the strides."""
    level, pending, mean = load_row(state, LEVEL, g), load_row(state, PENDING, g), row_of(0)
    j, step = 0, 1 if len(changes) > 1 else 0
    for t in range(grid.shape[1]):
        if not grid[0, t]:
            continue
        signal = load_row(tape, SIGNALS, t)
        pending, mean = pending + signal * grid[0, t], mean + signal * grid[1, t]
        if grid[2, t]:
            gap = pending * (np.float32(1) / grid[2, t]) - level
            rise = load_row(changes, j * step, g) * gap
            store(tape, GAPS, j, gap)
            store(tape, LEVELS, j, level + _HALF * rise)
            level, pending, j = level + rise, row_of(0), j + 1
    store(state, LEVEL, g, level)
    store(state, PENDING, g, pending)
    store(state, MEAN, g, mean)
    return j


@njit(inline="always")
def _own(arrays: Array, window: int) -> Array:
    return arrays[min(window, len(arrays) - 1)]


@njit(inline="always")
def _units(options: BankOptions, channels: int, filter_groups: int, g: int) -> tuple[int, int]:
    """Return a group's first row in what the cells hear, and how many rows it has."""
    if g < filter_groups:
        return g * LANES, min(LANES, options.filters - g * LANES)
    first = (g - filter_groups) * LANES
    return options.filters + first, min(LANES, channels - first)


@njit(inline="always")
def _copy_window(x: Array, padded: Array) -> None:
    for channel in range(len(x)):
        source, target = x[channel], padded[channel]
        for t in range(len(source)):
            target[t] = source[t]


@njit(inline="always")
def _take_channels(x: Array, first: int, count: int, signals: Array) -> None:
    for lane in range(count):
        channel = x[first + lane]
        for t in range(len(channel)):
            signals[t, lane] = channel[t]


@njit(inline="always")
def _record_signals(
    x: Array,
    grid: Array,
    mixing: Array,
    c: Array,
    options: BankOptions,
    g: int,
    state: Array,
    tape: Array,
) -> None:
    if g < mixing.shape[1]:
        _filter(x, grid, mixing, c, options.at_rest, g, state, tape)
        return
    first, count = _units(options, len(x), mixing.shape[1], g)
    _take_channels(x, first - options.filters, count, tape[SIGNALS])
    if options.at_rest:
        store(state, LEVEL, g, load_row(tape, SIGNALS, 0))


def forward(
    x: Array3,
    grid: Array3,
    mixing: Array3,
    transitions: Array4,
    changes: Array4,
    options: BankOptions,
    padded: Array2,
    tape: Array3,
    state: Array4,
    heard: Array3,
) -> None:
    """Advance ``state`` through the windows, and write ``heard``. ``tape`` must start finite."""
    channels, filter_groups = x.shape[1], mixing.shape[1]
    for w in range(len(x)):
        _copy_window(x[w], padded)
        pieces, c, own = _own(grid, w), _own(transitions, w), state[w]
        for g in range(state.shape[2]):
            first, count = _units(options, channels, filter_groups, g)
            _record_signals(padded, pieces, mixing, c, options, g, own, tape)
            strides = _smooth(pieces, _own(changes, w), g, own, tape)
            for j in range(strides):
                output = load_row(tape, LEVELS, j)
                if g < filter_groups:
                    output = log(output + options.floor) + 1.0
                elif not options.smooths_channels:  # their change is 0, so the level stays
                    output = output + load_row(tape, GAPS, j)
                store(tape, OUTPUTS, j, output)
            for lane in range(count):
                row = heard[w, first + lane]
                for j in range(strides):
                    row[j] = tape[OUTPUTS, j, lane]
                for j in range(strides, len(row)):
                    row[j] = 0


@njit(error_model="numpy")
def _back_through_smoothing(
    grid: Array,
    changes: Array,
    is_direct: bool,
    g: int,
    j: int,
    tape: Array,
    d_state: Array,
    d_changes: Array,
) -> None:
    """Take the gradients in the tape's outputs, of ``j`` strides, to its signals."""
    d_level, d_pending = load_row(d_state, LEVEL, g), load_row(d_state, PENDING, g)
    d_mean, step = load_row(d_state, MEAN, g), 1 if len(changes) > 1 else 0
    for t in range(grid.shape[1] - 1, -1, -1):
        if grid[2, t]:
            j -= 1
            d_output = load_row(tape, OUTPUTS, j)
            d_rise = d_level + _HALF * d_output
            add_row(d_changes, j * step, g, d_rise * load_row(tape, GAPS, j))
            d_gap = d_output if is_direct else d_rise * load_row(changes, j * step, g)
            d_level, d_pending = d_level + d_output - d_gap, d_gap * (np.float32(1) / grid[2, t])
        store(tape, SIGNALS, t, d_pending * grid[0, t] + d_mean * grid[1, t])
    store(d_state, LEVEL, g, d_level)
    store(d_state, PENDING, g, d_pending)


@njit(error_model="numpy")
def _back_through_filters(
    grid: Array,
    mixing: Array,
    c: Array,
    at_rest: bool,
    g: int,
    tape: Array,
    d_state: Array,
    d_c: Array,
    d_mixing: Array,
) -> None:
    """Take the gradients in the tape's signals to its drives."""
    channels, step = len(mixing) - 2, TRANSITION_ROWS if len(c) > TRANSITION_ROWS else 0
    lowpass, bias = load_row(mixing, channels, g), load_row(mixing, channels + 1, g)
    d_z, d_speed = load_row(d_state, Z, g), load_row(d_state, SPEED, g)
    d_lowpass, d_bias, first_drive = row_of(0), row_of(0), load_row(tape, DRIVES, 0)
    for t in range(grid.shape[1] - 1, -1, -1):
        if not grid[0, t]:
            store(tape, DRIVES, t, row_of(0))
            continue
        k, drive = t * step, load_row(tape, DRIVES, t)
        stretch, speed = load_row(tape, STRETCHES, t), load_row(tape, SPEEDS, t)
        level, d_half = lowpass * drive + bias, _HALF * load_row(tape, SIGNALS, t)
        early_stretch, early_speed = (
            load_row(c, k + EARLY_STRETCH, g),
            load_row(c, k + EARLY_SPEED, g),
        )
        late_stretch, late_speed = load_row(c, k + LATE_STRETCH, g), load_row(c, k + LATE_SPEED, g)
        d_early = with_sign_of(level + early_stretch * stretch + early_speed * speed, d_half)
        d_late = with_sign_of(level + late_stretch * stretch + late_speed * speed, d_half)
        add_row(d_c, k + EARLY_STRETCH, g, d_early * stretch)
        add_row(d_c, k + EARLY_SPEED, g, d_early * speed)
        add_row(d_c, k + LATE_STRETCH, g, d_late * stretch)
        add_row(d_c, k + LATE_SPEED, g, d_late * speed)
        add_row(d_c, k + STRETCH_CHANGE, g, d_z * stretch)
        add_row(d_c, k + EXCHANGE, g, d_z * speed - d_speed * stretch)
        add_row(d_c, k + SPEED_CHANGE, g, d_speed * speed)

        exchange, d_level = load_row(c, k + EXCHANGE, g), d_early + d_late
        d_stretch = d_early * early_stretch + d_late * late_stretch - d_speed * exchange
        d_stretch += d_z * load_row(c, k + STRETCH_CHANGE, g)
        d_sped = d_early * early_speed + d_late * late_speed + d_speed
        d_speed = d_sped + d_speed * load_row(c, k + SPEED_CHANGE, g) + d_z * exchange
        d_z += d_stretch
        d_lowpass, d_bias = d_lowpass + d_level * drive, d_bias + d_level
        store(tape, DRIVES, t, d_level * lowpass - d_stretch)
    if at_rest:
        d_level = with_sign_of(lowpass * first_drive + bias, load_row(d_state, LEVEL, g))
        d_lowpass, d_bias = d_lowpass + d_level * first_drive, d_bias + d_level
        add_row(tape, DRIVES, 0, d_z + d_level * lowpass)
    store(d_state, Z, g, d_z)
    store(d_state, SPEED, g, d_speed)
    add_row(d_mixing, g, channels, d_lowpass)
    add_row(d_mixing, g, channels + 1, d_bias)


def backward(
    x: Array3,
    grid: Array3,
    mixing: Array3,
    transitions: Array4,
    changes: Array4,
    options: BankOptions,
    padded: Array2,
    tape: Array3,
    turned: Array2,
    start: Array4,
    d_heard: Array3,
    d_state: Array4,
    d_transitions: Array4,
    d_changes: Array4,
    d_mixing: Array3,
    d_x: Array3,
) -> None:
    """Take ``d_state`` back to the start, and add to the other gradients.

    Each group is run again from ``start``, which is used up. ``turned`` is zero, and has room for
    a window as (time, channels + 2), in whole blocks. So has ``d_mixing``, as (groups, channels
    + 2, LANES). ``d_x`` may be empty.
    """
    (_, channels, length), filter_groups = x.shape, mixing.shape[1]
    for w in range(len(x)):
        _copy_window(x[w], padded)
        _take_channels(x[w], 0, channels, turned)
        pieces, c, own, d_own = _own(grid, w), _own(transitions, w), start[w], d_state[w]
        for g in range(start.shape[2]):
            first, count = _units(options, channels, filter_groups, g)
            _record_signals(padded, pieces, mixing, c, options, g, own, tape)
            strides = _smooth(pieces, _own(changes, w), g, own, tape)
            for j in range(strides if count < LANES else 0):
                store(tape, OUTPUTS, j, row_of(0))
            for lane in range(count):
                row = d_heard[w, first + lane]
                for j in range(strides):
                    tape[OUTPUTS, j, lane] = row[j]
            for j in range(strides if g < filter_groups else 0):
                inner = load_row(tape, LEVELS, j) + options.floor
                store(tape, OUTPUTS, j, load_row(tape, OUTPUTS, j) / inner)
            is_direct = g >= filter_groups and not options.smooths_channels
            _back_through_smoothing(
                pieces, _own(changes, w), is_direct, g, strides, tape, d_own, _own(d_changes, w)
            )
            if g < filter_groups:
                d_c = _own(d_transitions, w)
                _back_through_filters(
                    pieces, mixing, c, options.at_rest, g, tape, d_own, d_c, d_mixing
                )
                for channel in range(0, channels, ROWS):
                    total = load(d_mixing, g, channel)
                    for t in range(length):
                        total += per_cell(turned, t, channel) * per_window(tape, DRIVES, t)
                    store(d_mixing, g, channel, total)
            elif options.at_rest:
                add_row(tape, SIGNALS, 0, load_row(d_own, LEVEL, g))
            for lane in range(count if len(d_x) else 0):
                for t in range(length):
                    if g >= filter_groups:
                        d_x[w, first - options.filters + lane, t] += tape[SIGNALS, t, lane]
                    for channel in range(channels if g < filter_groups else 0):
                        d_x[w, channel, t] += mixing[channel, g, lane] * tape[DRIVES, t, lane]
