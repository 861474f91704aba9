"""Continuous-time layers for your own PyTorch networks. They need neither sktime nor skorch."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.nn.utils.rnn import PackedSequence, pack_padded_sequence, pad_packed_sequence

from ._checks import check_int, check_positive
from .dynamics import Equation, Solver, solve
from .networks import LeakyCells, Stack

__all__ = ["CTRNN", "ResonantCTRNN"]

# A starting value lies this far inside its bounds, so that it can move in both directions.
_MARGIN = 1e-4


class _EquationLayer(Stack):
    """An equation's parameters, called as ``nn.GRU(batch_first=True)`` is."""

    batch_first = True

    def __init__(self, **settings: Any) -> None:
        check_int("channels", settings["channels"], 1)
        check_positive("dt", settings["dt"])
        equation, solver = self._equation_and_solver(**settings)
        super().__init__(equation)
        self.settings, self.solver = settings, solver
        self.input_size, self.hidden_size = int(settings["channels"]), equation.cell.units
        self.reset_parameters()

    @staticmethod
    def _equation_and_solver(**settings: Any) -> tuple[Equation, Solver]:
        raise NotImplementedError

    def reset_parameters(self) -> None:
        """Draw new starting values. They follow ``torch.manual_seed``."""
        self.initialise(np.random.default_rng(int(torch.randint(2**62, (), device="cpu"))))
        self.constrain(weight_range=None)
        for name, (low, high) in self.equation.bounds.items():
            if self.stored()[name].requires_grad:
                self.stored()[name].data.clamp_(low + _MARGIN, high - _MARGIN)

    @property
    def tau(self) -> Tensor:
        """Each cell's time constant, in the unit of ``dt``."""
        self._keep_within_bounds()
        return self.weights()["log_tau"].exp()

    @property
    def tau_bounds(self) -> tuple[float, float]:
        """The least and the largest time constant that training can give."""
        return self.equation.cell.tau.bounds  # type: ignore[attr-defined]

    def forward(
        self,
        x: Tensor | PackedSequence,
        state: Tensor | None = None,
        timespans: Tensor | None = None,
    ) -> tuple[Tensor | PackedSequence, Tensor]:
        """Run through some samples, each of which is held until the next.

        Parameters
        ----------
        x : Tensor of shape (batch, time, channels) or (time, channels), or PackedSequence
            The input. It should be standardised.
        state : Tensor, optional
            The ``last`` of an earlier call, to go on from there.
        timespans : Tensor of shape (batch, time) or (time,), optional
            The time from each sample to the next, in the unit of ``dt``. By default it is ``dt``.
            Zero marks padding, which leaves the state as it is. No gradient reaches it.

        Returns
        -------
        states : Tensor of shape (batch, time, cells)
            The cells after each sample. It is unbatched or packed if ``x`` is.
        last : Tensor of shape (1, batch, size)
            All that the layer remembers. It starts with the cells.
        """
        if isinstance(x, PackedSequence):
            return self._packed(x, state, timespans)
        if x.ndim == 2:
            states, last = self._batched(x[None], state, timespans)
            return states[0], last[0]
        return self._batched(x, state, timespans)

    def _packed(
        self, x: PackedSequence, state: Tensor | None, timespans: Tensor | None
    ) -> tuple[PackedSequence, Tensor]:
        padded, lengths = pad_packed_sequence(x, batch_first=True)
        is_real = (torch.arange(padded.shape[1]) < lengths[:, None]).to(padded)
        spans = self.solver.dt if timespans is None else timespans
        states, last = self._batched(padded, state, is_real * spans)
        is_sorted = x.sorted_indices is None
        return pack_padded_sequence(states, lengths, True, enforce_sorted=is_sorted), last

    def _batched(
        self, x: Tensor, state: Tensor | None, timespans: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        if x.ndim != 3 or x.shape[2] != self.input_size or not x.numel():
            raise ValueError(
                f"x must have the shape (batch, time, {self.input_size}), got {tuple(x.shape)}. "
                "After a Conv1d, pass x.transpose(1, 2)."
            )
        self._keep_within_bounds()
        weights = self.weights()
        if (x.dtype, x.device) != (weights["bias"].dtype, weights["bias"].device):
            raise ValueError(
                f"x is {x.dtype} on {x.device}, but the layer is {weights['bias'].dtype} on "
                f"{weights['bias'].device}. Convert one of them with to()."
            )
        solution = solve(
            self.equation,
            weights,
            self.solver,
            x.transpose(1, 2),
            None if timespans is None else self._durations(timespans, x),
            start=None if state is None else self._parts_of(state, len(x)),
            keep_states=True,
        )
        assert solution.states is not None
        last = torch.cat([solution.last[name] for name in self._state_sizes()], dim=1)
        return solution.states.transpose(1, 2).contiguous(), last[None]

    def _keep_within_bounds(self) -> None:
        """Undo what an optimiser's step went past a bound. From there it is free to come back."""
        for name, bounds in self.equation.bounds.items():
            self.stored()[name].data.clamp_(*bounds)

    def _state_sizes(self) -> dict[str, int]:
        """Name the parts of the state, in their order."""
        stages = self.equation.cell, *self.equation.front
        sizes = {name: stage.units for stage in stages for name in stage.states}
        if self.solver.stride > 1 and not self.solver.is_adaptive:
            bank = self.equation.front[0]
            sizes |= {"open_stride": 3, f"pending_{bank.name}": bank.units}
            sizes["pending_x"] = bank.inputs
        return sizes

    def _parts_of(self, state: Tensor, batch: int) -> dict[str, Tensor]:
        sizes = self._state_sizes()
        shape = 1, batch, sum(sizes.values())
        if state.shape not in (shape, shape[1:]):
            raise ValueError(f"state must have the shape {shape}, got {tuple(state.shape)}.")
        parts = dict(zip(sizes, state.reshape(shape[1:]).split([*sizes.values()], 1), strict=True))
        if "open_stride" in parts:  # which counts samples, and has no gradient
            parts["open_stride"] = parts["open_stride"].detach()
        return parts

    def _durations(self, timespans: Tensor, x: Tensor) -> Tensor:
        """Check the samples' times, and count them in sample periods."""
        spans = torch.as_tensor(timespans).detach().to(x)
        spans = spans.squeeze(2) if spans.ndim == 3 else spans
        if spans.shape not in (x.shape[:2], x.shape[1:2]):
            raise ValueError(
                f"timespans must have the shape {tuple(x.shape[:2])}, got {tuple(spans.shape)}."
            )
        spans = spans.expand(x.shape[:2])
        if not (spans.isfinite().all() and spans.min() >= 0 and spans.sum(1).min() > 0):
            raise ValueError(
                "timespans must be finite and not negative, and each sequence must last some time."
            )
        return spans / self.solver.dt

    def extra_repr(self) -> str:
        """Show the sizes and the sample period."""
        return f"{self.input_size}, {self.hidden_size}, dt={self.solver.dt:g}"

    def __getstate__(self) -> dict[str, Any]:
        # A pickle holds the settings, and so names none of the package's inner classes.
        return {name: v for name, v in vars(self).items() if name not in ("equation", "solver")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.equation, self.solver = self._equation_and_solver(**self.settings)


class CTRNN(_EquationLayer):
    """The cells of ``CTRNNClassifier``, ``tau y' = -y + f(W y + b) + U x``, as a layer.

    It is called as ``nn.GRU(batch_first=True)`` is. In float32 on a CPU it runs on compiled
    kernels, and otherwise on torchdiffeq. Whatever the optimiser does, each call first puts the
    time constants back within their bounds.

    Parameters
    ----------
    channels, cells : int
        The sizes of the input and of the output.
    dt : float, default=1.0
        The time from one sample to the next. ``tau`` and ``timespans`` are in its unit.
    tau : float, (low, high) or one value for each cell, optional
        The starting time constants. By default they spread from 1 to 10 samples.
    tau_bounds : (low, high), optional
        Their limits. By default they are 1 and 100 samples, or wider to take in ``tau``.
    train_tau : bool, default=True
        Whether the time constants are trained.
    activation : {"relu6", "tanh", "sigmoid", "relu"}, default="relu6"
        The function ``f``.
    input_inside : bool, default=False
        Whether the input goes through ``f`` too.
    solver : {"midpoint", "euler", "rk4", "dopri5"}, default="midpoint"
        The method of integration.
    substeps : int, default=1
        The steps for each sample. More are taken if a time constant is shorter than a step.
    backend : {"auto", "fused", "torchdiffeq"}, default="auto"
        The engine.

    Examples
    --------
    >>> layer = CTRNN(6, 16, dt=0.02)
    >>> states, last = layer(torch.zeros(8, 100, 6))
    >>> states.shape, last.shape
    (torch.Size([8, 100, 16]), torch.Size([1, 8, 16]))
    """

    def __init__(
        self,
        channels: int,
        cells: int,
        *,
        dt: float = 1.0,
        tau: ArrayLike | None = None,
        tau_bounds: tuple[float, float] | None = None,
        train_tau: bool = True,
        activation: str = "relu6",
        input_inside: bool = False,
        solver: str = "midpoint",
        substeps: int = 1,
        backend: str = "auto",
    ) -> None:
        super().__init__(
            channels=channels,
            cells=cells,
            dt=dt,
            tau=tau,
            tau_bounds=tau_bounds,
            train_tau=train_tau,
            activation=activation,
            input_inside=input_inside,
            solver=solver,
            substeps=substeps,
            backend=backend,
        )

    @staticmethod
    def _equation_and_solver(**settings: Any) -> tuple[Equation, Solver]:
        cells, solver = _cells_and_solver(settings)
        return cells.alone(int(settings["channels"]), solver.dt), solver


class ResonantCTRNN(_EquationLayer):
    """The filters and cells of ``ResonantCTRNNClassifier``, as a layer.

    It is called as ``CTRNN`` is. Its ``last`` holds the filters' states after the cells', so
    give a head ``states[:, -1]`` or ``states.mean(1)``.

    Parameters
    ----------
    channels, cells : int
        The sizes of the input and of the output.
    filters : int, default=32
        The number of trained band-pass filters before the cells.
    length : int, default=128
        The samples in a usual sequence. It sets the slowest filter and the longest time constant.
    stride : int, default=1
        The samples for which the cells take one step, and hold their output. More is faster.
    tau, tau_bounds : optional
        As for ``CTRNN``. By default tau starts between two strides and a quarter of ``length``,
        and can grow to half of it.
    dt, train_tau, activation, input_inside, solver, substeps, backend
        As for ``CTRNN``, but ``input_inside`` is True by default.
    """

    def __init__(
        self,
        channels: int,
        cells: int,
        *,
        dt: float = 1.0,
        filters: int = 32,
        length: int = 128,
        stride: int = 1,
        tau: ArrayLike | None = None,
        tau_bounds: tuple[float, float] | None = None,
        train_tau: bool = True,
        activation: str = "relu6",
        input_inside: bool = True,
        solver: str = "midpoint",
        substeps: int = 1,
        backend: str = "auto",
    ) -> None:
        for name, value in (("filters", filters), ("length", length), ("stride", stride)):
            check_int(name, value, 1)
        super().__init__(
            channels=channels,
            cells=cells,
            dt=dt,
            filters=int(filters),
            length=int(length),
            stride=int(stride),
            tau=tau,
            tau_bounds=tau_bounds,
            train_tau=train_tau,
            activation=activation,
            input_inside=input_inside,
            solver=solver,
            substeps=substeps,
            backend=backend,
        )

    @property
    def frequencies(self) -> Tensor:
        """Each filter's undamped frequency, in cycles for each unit of ``dt``."""
        self._keep_within_bounds()
        return torch.exp(-self.weights()["filter_log_time"]) / (2 * math.pi)

    @staticmethod
    def _equation_and_solver(**settings: Any) -> tuple[Equation, Solver]:
        cells, solver = _cells_and_solver(settings)
        front = {name: settings[name] for name in ("filters", "length", "stride")}
        equation = cells.behind_filters(int(settings["channels"]), solver.dt, **front)
        return equation, replace(solver, stride=settings["stride"])


def _cells_and_solver(settings: dict[str, Any]) -> tuple[LeakyCells, Solver]:
    names = "cells", "tau", "tau_bounds", "train_tau", "activation", "input_inside"
    cells = LeakyCells(**{name: settings[name] for name in names})
    dt, method = float(settings["dt"]), settings["solver"]
    return cells, Solver(dt, method, settings["substeps"], backend=settings["backend"])
