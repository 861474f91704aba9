"""What the two CTRNNs share: cells that are leaky integrators, with trained time constants."""

import warnings
from dataclasses import replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_choice, check_flag, check_int, check_positive
from .._model import Schema
from .._panel import Clock, Panel
from ..dynamics import Solver
from ..dynamics.cells import ACTIVATIONS, DEFAULT_BOUNDS, DEFAULT_SPREAD, FirstOrder, TimeConstants
from ._continuous import ContinuousTimeClassifier, ContinuousTimeEstimator
from ._limits import MAX_LAYERS, MAX_UNITS, check_size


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

    def _cell(
        self,
        inputs: int,
        schema: Schema,
        spread: tuple[float, float] = DEFAULT_SPREAD,
        bounds: tuple[float, float] = DEFAULT_BOUNDS,
        is_linear: bool = False,
    ) -> FirstOrder:
        """Check the cells' parameters. ``spread`` and ``bounds`` are tau's defaults, in samples."""
        check_int("cells", self.cells, 1, MAX_UNITS)
        check_int("layers", self.layers, 1, MAX_LAYERS)
        check_choice("activation", self.activation, ACTIVATIONS)
        for name in ("train_tau", "input_inside"):
            check_flag(name, getattr(self, name))
        if self.max_feedback is not None:
            check_positive("max_feedback", self.max_feedback)
        units = int(self.cells) * int(self.layers)
        check_size(units**2)  # the layers are solved as one
        tau = TimeConstants.resolve(
            self.tau, self.tau_bounds, schema.clock.period, units, spread, bounds
        )
        return FirstOrder(
            inputs,
            units,
            tau=replace(tau, trained=bool(self.train_tau), is_linear=is_linear),
            activation=self.activation,
            input_inside=self.input_inside,
            layers=int(self.layers),
            max_feedback=self.max_feedback,
        )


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
