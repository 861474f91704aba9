"""Fixed steps of any explicit method for any kind of cell, and their derivative.

They allocate nothing and check nothing: ``_general`` does both. Beside the arrays of
``_slope_kernels``, each with a leading axis of tiles where it differs between windows:

======= ============================== ======================================================
tableau (stages + 1, stages)           the rows of a, then b
grid    (samples, 2, LANES)            each sample's duration and its share of the average
state   (2, states * cells, LANES)     the states, then the average of y
trail   (samples or 0, cells, LANES)   y after each sample
======= ============================== ======================================================

They follow the cells' own ``slope``, in the tiles and blocks of ``_cell_kernels``. With cells
padded to a multiple of ``ROWS``:

========= ================================ ==================================================
points    (slots, states * cells, LANES)   where slopes are taken: y, then any velocity
slopes    like points
drives    (samples, 2 * cells, LANES)      what is added inside f, then outside it
weights   (cells + 3, cells)               W transposed, then rate, strength and braking
work      (2, cells, LANES)                room to compute in
========= ================================ ==================================================
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ._cell_kernels import TANH, activate, add_outer_products, back_through_activation
from ._simd import (
    ROWS,
    Array,
    Array2,
    Array3,
    Array4,
    Block,
    add,
    at_least,
    at_most,
    load,
    magnitude,
    per_cell,
    per_window,
    store,
    where_positive,
)

FIRST_ORDER, RESONATOR, PULL_IN = range(3)
RATE, STRENGTH, BRAKING = range(3)
SOURCE, TOTAL = range(2)
NOW, MEAN = range(2)


class Kind(NamedTuple):
    """The scalar settings of the cells."""

    code: int = FIRST_ORDER
    activation: int = TANH
    rail: float = 0.0  # of the target, or of a pull-in cell's voltage
    inertia: float = 0.0  # a resonator's 4 zeta^2
    stop: float = 0.0
    switch_start: float = 0.0
    switch_slope: float = 0.0


@njit(inline="always")
def _way(y: Block, kind: Kind) -> Block:
    return at_most(at_least((y - kind.switch_start) * kind.switch_slope, 0.0), 1.0)


@njit(inline="always")
def _railed(value: Block, rail: float) -> Block:
    return at_most(at_least(value, -rail), rail)


@njit(inline="always")
def _gap(y: Block, kind: Kind) -> Block:
    return (3.0 - kind.stop) + at_least(kind.stop - y, 0.0)


@njit(inline="always")
def fill_sources(kind: Kind, points: Array, slot: int, sources: Array, row: int) -> None:
    """Write what the couplings carry: ``y``, or a pull-in cell's switch."""
    for i in range(0, sources.shape[1], ROWS):
        source = load(points, slot, i)
        if kind.code == PULL_IN:
            way = _way(source, kind)
            source = way * way * (3.0 - 2.0 * way)
        store(sources, row, i, source)


@njit(inline="always")
def slope(
    kind: Kind,
    weights: Array,
    drives: Array,
    sample: int,
    points: Array,
    slot: int,
    slopes: Array,
    stage: int,
    totals: Array,
    kept: int,
    work: Array,
) -> None:
    """Write the slope at ``points[slot]`` to ``slopes[stage]``, and f's argument to ``totals``."""
    cells = weights.shape[1]
    fill_sources(kind, points, slot, work, SOURCE)
    for i in range(0, cells, ROWS):
        total = load(drives, sample, i)
        for j in range(cells):
            total += per_cell(weights, j, i) * per_window(work, SOURCE, j)
        store(totals, kept, i, total)
        y, rate = load(points, slot, i), per_cell(weights, cells + RATE, i)
        if kind.code == PULL_IN:
            field = _railed(total, kind.rail) / _gap(y, kind)
            target = per_cell(weights, cells + STRENGTH, i) * field * field
            free = rate * (target + load(drives, sample, cells + i) - y)
            braked = per_cell(weights, cells + BRAKING, i) * (kind.stop - y)
            store(slopes, stage, i, at_most(free, braked))
            continue
        target = activate(total, kind.activation) + load(drives, sample, cells + i)
        pull = _railed(target, kind.rail) - y
        if kind.code == RESONATOR:
            velocity = load(points, slot, cells + i)
            store(slopes, stage, cells + i, rate * (pull - velocity) * kind.inertia)
            pull = velocity
        store(slopes, stage, i, rate * pull)


@njit(inline="always")
def back_through_slope(
    kind: Kind,
    weights: Array,
    recurrent: Array,
    drives: Array,
    sample: int,
    points: Array,
    totals: Array,
    slot: int,
    d_slopes: Array,
    stage: int,
    d_point: Array,
    d_totals: Array,
    place: int,
    d_drives: Array,
    sums: Array,
) -> None:
    """Take ``d_slopes[stage]`` to ``d_point[0]`` and ``d_totals[place]``, and add to the rest."""
    cells = weights.shape[1]
    for i in range(0, cells, ROWS):
        y, total = load(points, slot, i), load(totals, slot, i)
        rate, d_slope = per_cell(weights, cells + RATE, i), load(d_slopes, stage, i)
        outside = load(drives, sample, cells + i)
        if kind.code == PULL_IN:
            strength, gap = per_cell(weights, cells + STRENGTH, i), _gap(y, kind)
            field = _railed(total, kind.rail) / gap
            pull = strength * field * field + outside - y
            braking = per_cell(weights, cells + BRAKING, i)
            d_free = where_positive(braking * (kind.stop - y) - rate * pull, d_slope)
            add(sums, cells + RATE, i, d_free * pull)
            d_target = d_free * rate
            add(sums, cells + STRENGTH, i, d_target * field * field)
            d_voltage = 2.0 * d_target * strength * field / gap
            d_total = where_positive(kind.rail - magnitude(total), d_voltage)
            d_y = where_positive(kind.stop - y, d_voltage * field) - d_target
            store(d_point, 0, i, d_y - braking * (d_slope - d_free))
        else:
            value = activate(total, kind.activation)
            pull, d_pull = _railed(value + outside, kind.rail) - y, d_slope * rate
            d_rate = d_slope * pull
            if kind.code == RESONATOR:
                velocity = load(points, slot, cells + i)
                d_force = load(d_slopes, stage, cells + i) * kind.inertia
                d_rate = d_slope * velocity + d_force * (pull - velocity)
                store(d_point, 0, cells + i, d_pull - d_force * rate)
                d_pull = d_force * rate
            add(sums, cells + RATE, i, d_rate)
            d_target = where_positive(kind.rail - magnitude(value + outside), d_pull)
            d_total = back_through_activation(d_target, value, kind.activation)
            store(d_point, 0, i, 0.0 - d_pull)
        store(d_totals, place, i, d_total)
        add(d_drives, sample, i, d_total)
        add(d_drives, sample, cells + i, d_target)
    for i in range(0, cells, ROWS):
        d_source = per_cell(recurrent, 0, i) * per_window(d_totals, place, 0)
        for j in range(1, cells):
            d_source += per_cell(recurrent, j, i) * per_window(d_totals, place, j)
        if kind.code == PULL_IN:
            way = _way(load(points, slot, i), kind)
            d_source = d_source * way * (1.0 - way) * (6.0 * kind.switch_slope)
        add(d_point, 0, i, d_source)


def forward(
    kind: Kind,
    tableau: Array2,
    substeps: int,
    weights: Array2,
    drives: Array4,
    grid: Array4,
    state: Array4,
    trail: Array4,
    points: Array4,
    totals: Array4,
    slopes: Array3,
    work: Array3,
) -> None:
    """Advance ``state``. ``points`` and ``totals`` record every stage, or have a single slot."""
    stages, cells, rows = tableau.shape[1], weights.shape[1], state.shape[2]
    substep, stride = np.float32(1 / substeps), int(points.shape[1] > 1)
    for tile in range(len(state)):
        own, times, driven, trailed = state[tile], grid[tile], drives[tile], trail[tile]
        at, sums, slot = points[tile], totals[tile], 0
        for sample in range(len(times)):
            for _ in range(substeps):
                for stage in range(stages + 1):
                    for i in range(0, rows, ROWS):
                        point = load(own, NOW, i)
                        for earlier in range(stage):
                            h = per_window(times, sample, 0) * (substep * tableau[stage, earlier])
                            point += h * load(slopes, earlier, i)
                        if stage == stages:
                            store(own, NOW, i, point)
                            continue
                        store(at, slot, i, point)
                        if i < cells:
                            weight = substep * tableau[stages, stage]
                            add(own, MEAN, i, per_window(times, sample, 1) * weight * point)
                    if stage < stages:
                        slope(
                            kind, weights, driven, sample, at, slot, slopes, stage, sums, slot, work
                        )
                        slot += stride
            if len(trailed):
                for i in range(0, cells, ROWS):
                    store(trailed, sample, i, load(own, NOW, i))


def backward(
    kind: Kind,
    tableau: Array2,
    substeps: int,
    weights: Array2,
    recurrent: Array2,
    drives: Array3,
    grid: Array3,
    points: Array3,
    totals: Array3,
    d_trail: Array3,
    d_state: Array3,
    d_drives: Array3,
    sums: Array3,
    d_slopes: Array3,
    d_point: Array3,
    d_totals: Array3,
    sources: Array3,
) -> None:
    """Take one tile's ``d_state`` back to its start, and add to ``d_drives`` and ``sums``.

    ``sums`` is laid out as the weights. ``d_totals`` and ``sources`` hold the stages whose
    products wait to be added to it.
    """
    stages, cells, rows = tableau.shape[1], weights.shape[1], d_state.shape[1]
    substep, slot, waiting = np.float32(1 / substeps), len(grid) * substeps * stages, 0
    for sample in range(len(grid) - 1, -1, -1):
        if len(d_trail):
            for i in range(0, cells, ROWS):
                add(d_state, NOW, i, load(d_trail, sample, i))
        for _ in range(substeps):
            for stage in range(stages):
                for i in range(0, rows, ROWS):
                    h = per_window(grid, sample, 0) * (substep * tableau[stages, stage])
                    store(d_slopes, stage, i, h * load(d_state, NOW, i))
            for stage in range(stages - 1, -1, -1):
                slot -= 1
                back_through_slope(
                    kind, weights, recurrent, drives, sample, points, totals, slot,
                    d_slopes, stage, d_point, d_totals, waiting, d_drives, sums,
                )  # fmt: skip
                for i in range(0, rows, ROWS):
                    d_here = load(d_point, 0, i)
                    if i < cells:
                        share = per_window(grid, sample, 1) * (substep * tableau[stages, stage])
                        d_here += share * load(d_state, MEAN, i)
                    add(d_state, NOW, i, d_here)
                    for earlier in range(stage):
                        h = per_window(grid, sample, 0) * (substep * tableau[stage, earlier])
                        add(d_slopes, earlier, i, h * d_here)
                fill_sources(kind, points, slot, sources, waiting)
                waiting += 1
                if waiting == len(sources) or slot == 0:
                    add_outer_products(sums, d_totals, sources, 0, waiting, cells)
                    waiting = 0
