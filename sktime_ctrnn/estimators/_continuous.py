"""What the estimators that run in continuous time share."""

import math
import warnings
from dataclasses import fields, replace
from numbers import Real
from typing import ClassVar, Self

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray

from .._checks import check_choice, check_flag, check_int, check_number, check_positive
from .._model import Schema, Stream, ValueStream, WindowsLike
from .._panel import Clock, Panel
from ..dynamics import Equation, HardwareProfile, Solver, checked_profile
from ..networks import ContinuousNetwork, LeakyCells
from ._base import NetworkClassifier, NetworkEstimator, NetworkRegressor
from ._base._parameters import MAX_LAYERS, MAX_UNITS, check_size


class ContinuousTimeEstimator(NetworkEstimator):
    """A model adds the fields below in its own order, and builds its equation."""

    cells: int
    tau: ArrayLike | None
    train_mismatch: float
    dt: float | None
    readout: str
    head_units: int
    solver: str
    substeps: int
    backend: str
    hardware: HardwareProfile | None

    # The mismatch of a training chip's times, as a share of its weights'. None means the same.
    _tau_share: ClassVar[float | None] = None
    _network_class: ClassVar[type[ContinuousNetwork]] = ContinuousNetwork

    def _clock(self, panel: Panel) -> Clock:
        return Clock.of(self.dt, panel)

    def _network_for(
        self,
        equation: Equation,
        schema: Schema,
        bidirectional: bool = False,
        carry_over: float = 0.0,
        max_couplings: int | None = None,
    ) -> ContinuousNetwork:
        check_int("head_units", self.head_units, 0, MAX_UNITS)
        check_choice("readout", self.readout, ("mean", "last"))
        check_flag("bidirectional", bidirectional)
        check_number("train_mismatch", self.train_mismatch, below=1)
        check_number("carry_over", carry_over, below=1)
        if max_couplings is not None:
            check_int("max_couplings", max_couplings, 1)
        tau_mismatch = None if self._tau_share is None else self._tau_share * self.train_mismatch
        chips = HardwareProfile(mismatch=self.train_mismatch, tau_mismatch=tau_mismatch)
        return self._network_class(
            equation,
            schema.task.n_outputs,
            solver=_as_stored(self._solver(schema), schema),
            readout=self.readout,
            head_units=self.head_units,
            bidirectional=bool(bidirectional),
            hardware=None if self.hardware is None else checked_profile("hardware", self.hardware),
            training_chips=chips if self.train_mismatch else None,
            carry_over=carry_over,
            max_couplings=max_couplings,
        )

    def _solver(self, schema: Schema) -> Solver:
        raise NotImplementedError

    def _settled_by_length(self) -> dict[str, object]:
        """Return the parameters that followed the windows' length, and that must now stay."""
        return {}

    @property
    def _ctrnn(self) -> ContinuousNetwork:
        self.check_is_fitted()
        return self._model.ctrnn

    def _stored(self, name: str) -> NDArray[np.float64]:
        values = torch.cat([weights[name] for weights in self._ctrnn.design().stacks])
        return values.detach().cpu().double().numpy()

    @property
    def tau_(self) -> NDArray[np.float64]:
        """Each cell's time constant, in the unit of ``dt``; by direction, then layer."""
        return np.exp(self._stored("log_tau"))

    @property
    def dt_(self) -> float:
        """The sample period that the model takes for windows without timestamps."""
        return self._ctrnn.solver.dt

    @property
    def backend_(self) -> str:
        """The engine that predicts: "fused" or "torchdiffeq"."""
        return self._ctrnn.circuit().engine().name

    def states(self, X: WindowsLike) -> NDArray[np.floating]:
        """Return every cell's state at the end of each sample.

        Parameters
        ----------
        X : array of shape (windows, channels, time), list of windows, or sktime panel
            As for ``predict``.

        Returns
        -------
        ndarray of shape (windows, cells, time)
            Cells are in the order of ``tau_``. Past a shorter window's end the values are NaN.
        """
        return self._fitted_model().over_time(self._checked_panel(X), self._ctrnn.circuit().states)

    def with_simulation(
        self,
        *,
        solver: str | None = None,
        dt: float | None = None,
        substeps: int | None = None,
        backend: str | None = None,
    ) -> Self:
        """Return a fitted copy with the same weights and tau, solved in another way.

        Parameters
        ----------
        solver : {"euler", "midpoint", "rk4", "dopri5"}, optional
            The method of integration.
        dt : float, optional
            The sample period of the windows to come, in the unit used for ``fit``.
        substeps : int, optional
            Fixed steps per sample. By default as many as keep a step no longer than it was.
        backend : {"auto", "fused", "torchdiffeq"}, optional
            The engine. By default "auto" if the solver changes, and otherwise as it was.
        """
        model = self._fitted_model()
        period, params = model.clock.period, self.clone().get_params(deep=False)
        if solver is not None:
            params.update(
                solver=solver, backend="auto" if self.backend == "fused" else self.backend
            )
        if dt is not None:
            check_positive("dt", dt)
            params.update(dt=dt, substeps=max(math.ceil(self.substeps * dt / period - 1e-6), 1))
            params.update(self._settled_by_length())
            period = float(dt)
        if substeps is not None:
            params.update(substeps=substeps)
        if backend is not None:
            params.update(backend=backend)
        other = type(self)(**params)
        steps = replace(other._solver(model), dt=period)  # noqa: SLF001
        model = model.with_solver(_as_stored(steps, model))
        model.ctrnn.circuit().engine()  # which refuses a backend that cannot solve it
        return self._hand_over(model, other)


class ContinuousTimeClassifier(ContinuousTimeEstimator, NetworkClassifier):
    """A classifier that runs in continuous time."""

    def stream(self) -> Stream:
        """Return an object that takes samples as they arrive, in constant memory.

        Returns
        -------
        Stream
            Its ``update(samples)`` gives the probabilities for the samples since its ``reset()``.
        """
        return Stream(self._fitted_model())


class ContinuousTimeRegressor(ContinuousTimeEstimator, NetworkRegressor):
    """A regressor that runs in continuous time."""

    def stream(self) -> ValueStream:
        """Return an object that takes samples as they arrive, in constant memory.

        Returns
        -------
        ValueStream
            Its ``update(samples)`` gives the value for the samples since its ``reset()``.
        """
        return ValueStream(self._fitted_model())


def _as_stored(solver: Solver, schema: Schema) -> Solver:
    """Keep a model that knows no training range on torchdiffeq's adaptive steps."""
    if schema.stored_envelope is None and solver.is_adaptive and solver.backend == "auto":
        return replace(solver, backend="torchdiffeq")
    return solver


class LeakyCellEstimator(ContinuousTimeEstimator):
    """A model adds the fields below in its own order."""

    layers: int
    train_tau: bool
    tau_bounds: tuple[float, float] | None
    activation: str
    input_inside: bool
    max_feedback: float | None
    max_couplings: int | None
    carry_over: float
    adjoint: bool

    def _clock(self, panel: Panel) -> Clock:
        clock = super()._clock(panel)
        if not clock.in_seconds and not clock.given:
            _warn_of_short_tau(self.tau)
        return clock

    def _solver(self, schema: Schema) -> Solver:
        return Solver(schema.clock.period, self.solver, self.substeps, self.adjoint, self.backend)

    def _cells(self) -> LeakyCells:
        """Check the cells' parameters, and gather them."""
        check_int("cells", self.cells, 1, MAX_UNITS)
        check_int("layers", self.layers, 1, MAX_LAYERS)
        check_size((int(self.cells) * int(self.layers)) ** 2)  # the layers are solved as one
        return LeakyCells(**{own.name: getattr(self, own.name) for own in fields(LeakyCells)})


class LeakyCellClassifier(LeakyCellEstimator, ContinuousTimeClassifier):
    """A classifier whose cells are leaky integrators."""


def _warn_of_short_tau(tau: ArrayLike | None) -> None:
    """Warn of a tau that counts samples, but looks as if it was meant in seconds."""
    values = np.array(tau, object).ravel()  # anything but numbers is refused later
    if short := [value for value in values if isinstance(value, Real) and 0 < float(value) < 1]:
        warnings.warn(
            f"X has no sample rate, so tau counts samples, and {float(min(short)):g} is less than "
            "one. If tau is in seconds, give the sample period as dt, such as dt=0.02 for 50 Hz. "
            "dt=1 says that samples are meant.",
            stacklevel=5,
        )
