"""Fixed steps of any explicit method for any kind of cell, and their derivative.

They allocate nothing and check nothing: ``_general`` does both. Beside the arrays of
``_slope_kernels``, each with a leading axis of tiles where it differs between windows:

======= ============================== ======================================================
tableau (stages + 1, stages)           the rows of a, then b
grid    (samples, 2, LANES)            each sample's duration and its share of the average
state   (2, states * cells, LANES)     the states, then the average of y
trail   (samples or 0, cells, LANES)   y after each sample
======= ============================== ======================================================
"""

import numpy as np

from ._cell_kernels import add_outer_products
from ._simd import ROWS, Array2, Array3, Array4, add, load, per_window, store
from ._slope_kernels import Kind, back_through_slope, fill_sources, slope

NOW, MEAN = range(2)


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
