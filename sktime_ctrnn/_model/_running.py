"""Two ways to solve one window as it grows. Both take standardised samples of (time, channels)."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from .._panel import Clock, Panel
from .._stored import PlainState, Resumable
from ..dynamics import SingleSolver, Solution, features_of, solve
from ..dynamics.cells import NUMPY
from ..networks import Circuit
from ._fitted import finite


class EvenRun(Resumable):
    """Samples that are one period apart, with no torch on the way."""

    changing = "total", "count", "peak"

    def __init__(self, circuit: Circuit) -> None:
        self.pools = circuit.equation.all_pools(circuit.readout)
        with torch.no_grad():
            self.solver = SingleSolver(circuit.equation, circuit.design.stacks[0], circuit.solver)
        self.head = [[t.numpy(force=True) for t in layer] for layer in circuit.design.head]
        sizes = circuit.equation.averaged
        edges = pairwise([0, *accumulate(sizes.values())])
        self.places = {name: slice(*edge) for name, edge in zip(sizes, edges, strict=True)}
        # In float64, or a long stream's average would stop moving.
        self.total, self.count = np.zeros(sum(sizes.values())), 0
        self.peak: NDArray[np.floating] | float = 0.0

    def progress(self) -> PlainState:
        """Return all that the samples so far have changed."""
        return super().progress() | {"is_even": True, "solver": self.solver.progress()}

    def resume(self, progress: PlainState) -> None:
        """Go on from where another run of the same circuit had come to."""
        super().resume(progress)
        self.solver.resume(progress["solver"])

    def take(self, x: NDArray[np.floating]) -> NDArray[np.floating]:
        """Return the network's outputs after some more samples."""
        means, states, peaks = self.solver.advance(x)
        self.total += means[0] if len(x) == 1 else means.sum(0, dtype=np.float64)
        self.count += len(x)
        self.peak = np.maximum(self.peak, peaks[0] if len(x) == 1 else peaks.max(0))
        mean = self.total / self.count
        parts = {name: mean[place] for name, place in self.places.items()}
        values = features_of(self.pools, NUMPY, {"y": states[-1], "peak": self.peak}, parts)
        for depth, (weight, bias) in enumerate(self.head):
            values = weight.dot(np.maximum(values, 0.0) if depth else values) + bias
        return values


def seconds_between(times: np.ndarray) -> NDArray[np.float64]:
    """Return the gaps between seconds, dates or durations, which must increase."""
    elapsed = times - times[0]
    seconds = elapsed / np.timedelta64(1, "s") if elapsed.dtype.kind == "m" else elapsed
    return Panel(np.empty((1, 0, len(times))), times=seconds[None].astype(np.float64)).gaps[0]


class _RunSoFar(NamedTuple):
    solution: Solution
    periods: float


class GeneralRun(Resumable):
    """Any equation, at any times. An error leaves it as it was."""

    changing = "count", "waiting"

    def __init__(self, circuit: Circuit, clock: Clock | None) -> None:
        self.circuit, self.period = circuit, 1.0 if clock is None else clock.period
        self.count = 0.0  # the sample periods so far
        self.settled: _RunSoFar | None = None
        # With times, a sample's duration is known only when the next one comes, so it waits here.
        self.waiting: tuple[NDArray[np.floating], np.generic] | None = None

    def progress(self) -> PlainState:
        """Return all that the samples so far have changed."""
        settled = None
        if self.settled is not None:
            solution, periods = self.settled
            last = {name: values.numpy(force=True) for name, values in solution.last.items()}
            mean = {name: values.numpy(force=True) for name, values in solution.mean.items()}
            settled = {"last": last, "mean": mean, "periods": periods}
        return super().progress() | {"is_even": False, "settled": settled}

    def resume(self, progress: PlainState) -> None:
        """Go on from where another run of the same circuit had come to."""
        super().resume(progress)
        if (settled := progress["settled"]) is not None:
            last = {name: torch.tensor(values) for name, values in settled["last"].items()}
            mean = {name: torch.tensor(values) for name, values in settled["mean"].items()}
            self.settled = _RunSoFar(Solution(last, mean), settled["periods"])

    def take(self, x: NDArray[np.floating], times: np.ndarray | None) -> NDArray[np.floating]:
        """Return the network's outputs after some more samples."""
        settled, waiting = self.settled, None
        if times is None:
            settled = latest = self._advanced(settled, x)
        else:
            if self.waiting is not None:
                x, times = np.vstack([self.waiting[0], x]), np.append(self.waiting[1], times)
            gaps = seconds_between(times)[None]
            if len(x) > 1:
                settled = self._advanced(settled, x[:-1], torch.from_numpy(gaps / self.period))
            latest, waiting = self._advanced(settled, x[-1:]), (x[-1:].copy(), times[-1])
        with torch.no_grad():
            outputs = finite(self.circuit.classify([latest.solution]))[0]
        self.settled, self.waiting, self.count = settled, waiting, latest.periods
        return outputs

    @torch.no_grad()
    def _advanced(
        self,
        before: _RunSoFar | None,
        x: NDArray[np.floating],
        durations: torch.Tensor | None = None,
    ) -> _RunSoFar:
        circuit = self.circuit
        (weights,) = circuit.design.stacks
        like = next(iter(weights.values()))
        periods = len(x) if durations is None else float(durations.sum())
        after = solve(
            circuit.equation,
            weights,
            circuit.solver,
            torch.from_numpy(x.T[None]).to(like),
            None if durations is None else durations.to(like),
            start=None if before is None else before.solution.last,
        )
        # In float64, or a long stream's average would stop moving.
        means = {name: mean.cpu().double() for name, mean in after.mean.items()}
        if before is not None:
            share, periods = periods / (before.periods + periods), before.periods + periods
            earlier = before.solution.mean
            means = {name: earlier[name].lerp(mean, share) for name, mean in means.items()}
        return _RunSoFar(Solution(after.last, means), periods)
