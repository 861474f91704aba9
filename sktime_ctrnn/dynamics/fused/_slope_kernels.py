"""Every kind of cell's slope and its derivative, for the kernels that take any method.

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

from numba import njit

from ._cell_kernels import TANH, activate, back_through_activation
from ._simd import (
    ROWS,
    Array,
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
