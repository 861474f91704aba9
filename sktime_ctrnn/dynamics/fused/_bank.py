"""The kernels of the filters and low-passes behind one autograd function.

Every array that those kernels touch is checked or sized here.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.autograd.function import once_differentiable

from .._problem import Problem, Solution
from .._strides import Strides
from ..cells import FrontEnd, LowPass, Vector, Weights
from . import _bank_kernels
from ._bank_kernels import (
    LEVEL,
    MEAN,
    PENDING,
    SPEED,
    STATE_ROWS,
    TAPE_ROWS,
    TRANSITION_ROWS,
    TRANSITIONS,
    BankOptions,
    Z,
)
from ._running import (
    absent,
    aligned,
    check_shape,
    checked,
    compiled,
    share_out,
    whole_blocks,
    zeros,
)
from ._simd import LANES, Array
from ._stages import Front

# In float64, a difference over this step is right to about six digits.
_NUDGE = 1e-7
# About what a filter's step costs beside its mixing, in multiply-adds.
_STEP_WORK = 40
# Windows whose gradients are summed apart, so that the threads' number does not change the total.
_GROUP = 4 * LANES
_MIXING = "filter_input", "filter_lowpass", "filter_bias"


def _rows(stage: FrontEnd, weights: Mapping[str, Vector], duration: Vector) -> list[Vector]:
    step = stage.transition(stage.coefficients(weights), duration)
    return list(step.values()) if isinstance(stage, LowPass) else [step[n] for n in TRANSITIONS]


def uneven_transitions(stage: FrontEnd, weights: Weights, durations: Tensor) -> Tensor:
    """Return (windows, steps * rows, units), for durations of shape (windows, steps)."""
    return torch.stack(_rows(stage, weights, durations[:, :, None]), dim=2).flatten(1, 2)


class Transition(NamedTuple):
    """One step for all windows. Autograd would take longer on it than the kernels on a batch."""

    values: NDArray[np.float64]  # (rows, units)
    slopes: NDArray[np.float64]  # (rows, parameters, units), since a unit's step is its own
    parameters: list[str]

    @classmethod
    def of(cls, stage: FrontEnd, weights: Weights, duration: float) -> "Transition":
        """Find the slopes by nudging each parameter."""
        names = [*stage.roles] if isinstance(stage, LowPass) else [*stage.roles, "filter_lowpass"]
        for name in names:
            check_shape(weights[name], stage.units)
        values = np.array([weights[name].numpy(force=True) for name in names], np.float64)
        nudged = values[:, None] + _NUDGE * np.eye(len(names), len(names) + 1, 1)[:, :, None]
        with np.errstate(all="ignore"):  # divergence is reported from the loss
            rows = np.array(
                _rows(stage, {**weights, **dict(zip(names, nudged, strict=True))}, duration)
            )
            return cls(rows[:, 0], (rows[:, 1:] - rows[:, :1]) / _NUDGE, names)

    def gradients(self, d_values: NDArray[np.floating]) -> dict[str, NDArray[np.float32]]:
        """Take the values' gradients to the parameters."""
        found = np.einsum("rpu,ru->pu", self.slopes, d_values).astype(np.float32)
        return dict(zip(self.parameters, found, strict=True))


class _Lanes(NamedTuple):
    """Where the filters and the channels lie among the kernels' units."""

    filters: slice
    channels: slice
    size: int

    @classmethod
    def of(cls, filters: int, channels: int) -> "_Lanes":
        first, more = (math.ceil(units / LANES) * LANES for units in (filters, channels))
        return cls(slice(0, filters), slice(first, first + channels), first + more)

    def places(self, front: Front) -> dict[str, tuple[int, slice]]:
        """Return each state's row and units."""
        rows = (
            (Z, self.filters),
            (SPEED, self.filters),
            (LEVEL, self.filters),
            (LEVEL, self.channels),
        )
        return dict(zip(front.states, rows, strict=False)) | {
            f"pending_{front.filters[0].name}": (PENDING, self.filters),
            f"pending_{front.source}": (PENDING, self.channels),
        }


class FrontBatch:
    """One batch in the kernels' layout, but for the split of the units into groups."""

    def __init__(self, problem: Problem, strides: Strides) -> None:
        self.front = front = Front.of(problem.equation.front)
        weights, x = problem.weights, front.applied_over_time(problem.weights, problem.x)
        (windows, _, length), channels, filters = (
            x.shape,
            front.filters[0].inputs,
            front.filters[0].units,
        )
        if min(windows, channels, length, filters) < 1:
            raise ValueError(f"Cannot solve {filters} filters for x of shape {tuple(x.shape)}.")
        self.lanes = lanes = _Lanes.of(filters, channels)
        self.places, self.strides = lanes.places(front), strides.slow.lengths.shape[1]
        self.options = BankOptions(
            int(filters), float(front.floor), "z" not in problem.start, len(front.filters) > 2
        )
        self.x = checked(x, windows, channels, length)
        self.grid = checked(strides.pieces, 1 if len(strides.pieces) == 1 else windows, 3, length)
        self.mixing = zeros(channels + 2, lanes.channels.start)
        self.mixing[:channels, :filters] = checked(weights["filter_input"], filters, channels).T
        self.mixing[-2, :filters] = checked(weights["filter_lowpass"], filters)
        self.mixing[-1, :filters] = checked(weights["filter_bias"], filters)
        self.start = np.zeros((windows, STATE_ROWS, lanes.size), np.float32)
        # What the gradients are taken to, by name.
        self.sources = {"x": x} | {name: weights[name] for name in _MIXING}
        for name, (row, units) in self.places.items():
            if name in problem.start:
                given = self.sources[name] = problem.start[name]
                self.start[:, row, units] = checked(given, windows, units.stop - units.start)
        self._set_steps(problem, strides)

    def _set_steps(self, problem: Problem, strides: Strides) -> None:
        stages, weights, (windows, _, length) = self.front.filters, problem.weights, self.x.shape
        self.even: list[Transition] = []
        steps: list[Vector]
        if strides.is_even:
            times = [problem.dt * (problem.stride if stage.is_slow else 1) for stage in stages]
            self.even = list(map(Transition.of, stages, [weights] * len(stages), times))
            self.sources |= {name: weights[name] for step in self.even for name in step.parameters}
            steps, rows, shapes = [step.values for step in self.even], 1, (TRANSITION_ROWS, 1)
        else:
            steps, rows, shapes = [], windows, (TRANSITION_ROWS * length, self.strides)
            for stage in stages:
                durations = strides.slow.lengths if stage.is_slow else strides.pieces[:, 0]
                own = self.sources[stage.name] = uneven_transitions(stage, weights, durations)
                steps.append(checked(own, windows, shapes[stage.is_slow], stage.units))
        self.transitions = zeros(rows, shapes[0], self.lanes.channels.start)
        self.changes = zeros(rows, shapes[1], self.lanes.size)
        for part, values in zip(self._parts(self.transitions, self.changes), steps, strict=False):
            part[:] = values

    def _parts(self, transitions: Array, changes: Array) -> tuple[Array, Array, Array]:
        """Return each stage's part of the steps."""
        filters, channels, _ = self.lanes
        return transitions[..., filters], changes[..., filters], changes[..., channels]

    def _arguments(self, rows: slice) -> tuple[object, ...]:
        """Return what both kernels take first, for some windows."""
        _, channels, length = self.x.shape
        return (
            self.x[rows],
            _of(self.grid, rows),
            _grouped(self.mixing),
            _grouped(_of(self.transitions, rows)),
            _grouped(_of(self.changes, rows)),
            self.options,
            np.zeros((channels, whole_blocks(length)), np.float32),
            zeros(TAPE_ROWS, whole_blocks(length), LANES),
        )

    @property
    def _work_per_window(self) -> int:
        return self.x.shape[2] * (self.mixing.size + _STEP_WORK * self.lanes.size)

    def forward(self) -> tuple[Array, Array]:
        """Return what the cells hear, and the kernels' last state."""
        windows, channels, _ = self.x.shape
        heard = np.empty((windows, self.options.filters + channels, self.strides), np.float32)
        state = self.start.copy()

        def job(rows: slice, _tiles: slice) -> None:
            own = _grouped(state[rows]), heard[rows]
            compiled(_bank_kernels.forward)(*self._arguments(rows), *own)

        share_out(job, math.ceil(windows / LANES), self._work_per_window)
        return heard, state

    def means(self, state: Vector) -> dict[str, Vector]:
        """View the averages in a state, or in its gradient."""
        means, (filters, channels, _) = state[:, MEAN], self.lanes
        return {
            self.front.filters[0].name: means[:, filters],
            self.front.source: means[:, channels],
        }

    def backward(self, d_heard: Array, d_state: Array) -> dict[str, Array]:
        """Take the gradients of ``forward``'s results to the sources. ``d_state`` is used up."""
        (windows, channels, length), filters = self.x.shape, self.options.filters
        start, count, width = (
            self.start.copy(),
            math.ceil(windows / _GROUP),
            whole_blocks(channels + 2),
        )
        d_transitions = zeros(count if self.even else windows, *self.transitions.shape[1:])
        d_changes = zeros(len(d_transitions), *self.changes.shape[1:])
        d_mixing = zeros(count, self.mixing.shape[1] // LANES, width, LANES)
        d_x = np.zeros_like(self.x) if self.sources["x"].requires_grad else absent(3)

        def job(_rows: slice, groups: slice) -> None:
            for k in range(groups.start, groups.stop):
                rows = slice(k * _GROUP, (k + 1) * _GROUP)
                sums = slice(k, k + 1) if self.even else rows
                compiled(_bank_kernels.backward)(
                    *self._arguments(rows),
                    turned=np.zeros((length, width), np.float32),
                    start=_grouped(start[rows]),
                    d_heard=d_heard[rows],
                    d_state=_grouped(d_state[rows]),
                    d_transitions=_grouped(d_transitions[sums]),
                    d_changes=_grouped(d_changes[sums]),
                    d_mixing=d_mixing[k],
                    d_x=d_x[rows],
                )

        share_out(job, count, self._work_per_window * _GROUP // LANES)
        mixing = d_mixing.sum(0).swapaxes(1, 2).reshape(-1, width)[:filters]
        found = {name: d_state[:, row, units] for name, (row, units) in self.places.items()}
        found |= {"x": d_x, "filter_input": mixing[:, :channels]}
        found |= {"filter_lowpass": mixing[:, channels], "filter_bias": mixing[:, channels + 1]}
        if not self.even:
            names = (stage.name for stage in self.front.filters)
            return found | dict(zip(names, self._parts(d_transitions, d_changes), strict=False))
        parts = self._parts(d_transitions.sum(0), d_changes.sum(0))
        for step, d_values in zip(self.even, parts, strict=False):
            for name, gradient in step.gradients(d_values).items():
                found[name] = found[name] + gradient if name in found else gradient
        return found


def _of(array: Array, rows: slice) -> Array:
    return array if len(array) == 1 else array[rows]


def _grouped(array: Array) -> Array:
    return array.reshape(*array.shape[:-1], -1, LANES)


class _Filter(torch.autograd.Function):
    """Takes the batch's sources only so that autograd knows what it holds."""

    @staticmethod
    def forward(ctx: Any, batch: FrontBatch, *_: Tensor) -> tuple[Tensor, ...]:
        ctx.batch = batch
        return tuple(map(torch.from_numpy, batch.forward()))

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, d_heard: Tensor, d_state: Tensor) -> tuple[Tensor | None, ...]:
        found = ctx.batch.backward(aligned(d_heard), aligned(d_state).copy())
        parts = (found[name] for name in ctx.batch.sources)
        return None, *(torch.from_numpy(part) if part.size else None for part in parts)


def solve_front(problem: Problem, strides: Strides) -> tuple[Tensor, Solution]:
    """Return what the cells hear in each stride, and the front ends' part of the solution."""
    batch = FrontBatch(problem, strides)
    heard, state = _Filter.apply(batch, *batch.sources.values())
    last = {name: state[:, row, units] for name, (row, units) in batch.places.items()}
    return heard, Solution(last, batch.means(state))
