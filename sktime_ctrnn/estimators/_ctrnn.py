"""The continuous-time recurrent classifier."""

import math
import warnings
from dataclasses import KW_ONLY
from typing import Any, ClassVar, Self, cast

import numpy as np
import torch
from numpy.typing import NDArray

from .._checks import check_choice, check_flag, check_int, check_positive
from ..data._panel import Panel
from ..dynamics import (
    ACTIVATIONS,
    Equation,
    HardwareProfile,
    Solver,
    TimeConstants,
    checked_profile,
)
from ..networks import CTRNN
from ._base import NetworkClassifier, model
from ._limits import MAX_LAYERS, MAX_UNITS
from ._stream import Stream


@model("ctrnn")
class CTRNNClassifier(NetworkClassifier):
    """A continuous-time recurrent network with one trained, bounded time constant a cell.

    The cells follow ``tau * dy/dt = -y + f(W y + b) + U x(t)`` from ``y(0) = 0``, with each
    sample held until the next. A dense head reads their states. ``from_paper("g-ctrnn")``
    gives the settings of Alzubi et al. [1]_.

    Parameters
    ----------
    cells : int, default=16
        Cells in each layer and direction.
    tau : float, (low, high) tuple, array or None, default=None
        Starting time constants, in the unit of ``dt``: one for all cells, a range, or one a
        cell. A range is spread at random, on a log scale unless it starts at 0, and lower
        layers take the faster part. None means 1 to 10 times ``dt``.
    train_tau : bool, default=True
        Whether training moves the time constants.
    tau_bounds : (low, high) tuple or None, default=None
        Each tau stays within these at every step. None means 1 to 100 times ``dt``, widened
        to include ``tau``.
    dt : float or None, default=None
        The sample period. 1 counts time in samples, and 0.05 in seconds at 20 Hz. None means
        the median spacing in seconds if ``X`` has timestamps, and otherwise 1.
    activation : {"relu6", "relu", "tanh", "sigmoid"}, default="relu6"
        The nonlinearity ``f``. "relu6" is ReLU capped at 6, which keeps the states bounded.
    input_inside : bool, default=False
        Whether the input term goes inside ``f``.
    readout : {"mean", "last"}, default="mean"
        What the head reads: the states' time average, or the last states.
    head_units : int, default=10
        ReLU units between the read-out and the output layer. 0 leaves them out.
    layers : int, default=1
        Stacked layers. Each is coupled to the one below, and the head reads them all.
    bidirectional : bool, default=False
        Whether a second set of cells runs backwards in time.
    solver : {"euler", "midpoint", "rk4", "dopri5"}, default="midpoint"
        The method of integration.
    substeps : int, default=2
        Fixed steps a sample. More are taken if one would outlast the shortest tau.
    adjoint : bool, default=False
        Whether gradients come from the adjoint equation, which saves memory within a sample.
    backend : {"auto", "fused", "torchdiffeq"}, default="auto"
        The engine. "auto" takes the fused one for euler and midpoint on a CPU.
    hardware : HardwareProfile or None, default=None
        A device to train for: each batch runs on a newly drawn chip. ``predict`` then has
        the device's limits, but not its errors or noise.
    %(parameters)s

    Attributes
    ----------
    %(attributes)s

    References
    ----------
    .. [1] A. Alzubi, D. Lin, J. Reimann and F. Alsaleem, Applied Sciences 15(13):7508, 2025,
       doi:10.3390/app15137508.

    Examples
    --------
    >>> from sktime.datasets import load_basic_motions
    >>> from sktime_ctrnn import CTRNNClassifier
    >>> X, y = load_basic_motions(split="train", return_type="numpy3D")
    >>> clf = CTRNNClassifier(cells=8, num_epochs=5, random_state=0).fit(X, y)
    >>> clf.states(X).shape
    (40, 8, 100)
    """

    cells: int = 16
    tau: Any = None
    train_tau: bool = True
    tau_bounds: tuple[float, float] | None = None
    dt: float | None = None
    activation: str = "relu6"
    input_inside: bool = False
    readout: str = "mean"
    head_units: int = 10
    layers: int = 1
    bidirectional: bool = False
    solver: str = "midpoint"
    substeps: int = 2
    adjoint: bool = False
    backend: str = "auto"
    hardware: HardwareProfile | None = None
    _: KW_ONLY
    lr: float = 0.03
    optimizer: str = "muon"

    _papers: ClassVar[dict[str, dict[str, Any]]] = {
        "g-ctrnn": {
            "tau": 1.0, "dt": 0.01, "tau_bounds": (0.01, 10.0), "solver": "euler", "substeps": 1,
            "activation": "tanh", "optimizer": "adam",
            "readout": "last", "lr": 0.001, "num_epochs": 50, "batch_size": 512,
        }
    }  # fmt: skip

    def _build_network(self, channels: int, length: int, classes: int) -> CTRNN:
        check_int("cells", self.cells, 1, MAX_UNITS)
        check_int("layers", self.layers, 1, MAX_LAYERS)
        check_int("head_units", self.head_units, 0, MAX_UNITS)
        check_choice("activation", self.activation, ACTIVATIONS)
        check_choice("readout", self.readout, ("mean", "last"))
        for name in ("train_tau", "input_inside", "bidirectional"):
            check_flag(name, getattr(self, name))
        dt = cast(float, self._stage.period)
        check_positive("dt", dt)
        return CTRNN(
            channels,
            classes,
            cells=self.cells,
            layers=self.layers,
            bidirectional=self.bidirectional,
            readout=self.readout,
            head_units=self.head_units,
            time_constants=TimeConstants.resolve(
                self.tau, self.tau_bounds, dt, self.cells * self.layers
            ),
            train_tau=bool(self.train_tau),
            equation=Equation(self.activation, self.input_inside),
            solver=Solver(dt, self.solver, self.substeps, self.adjoint, self.backend),
            hardware=None if self.hardware is None else checked_profile("hardware", self.hardware),
        )

    def _effort(self) -> float:
        # Gradients from a new chip each batch are noisier, and take longer to average out.
        return 70 if self.hardware is None else 140

    def _pass_size(self, solver: str | None = None) -> int:
        # Under dopri5 every window pays for the steps that any other in its batch needs.
        return 2**15 if (solver or self.solver) == "dopri5" else 2**19

    def _sample_period(self, panel: Panel) -> float:
        if self.dt is None:
            return _median_gap(panel) or 1.0
        check_positive("dt", self.dt)
        return float(self.dt)

    def _check_panel(self, panel: Panel) -> None:
        gap = _median_gap(panel)
        if gap is not None and gap < 0.2 and self._stage.period == 1:
            message = (
                f"X has timestamps {gap:g} s apart, but the model counts time in samples (dt=1). "
                "Fit it with dt in seconds, or pass X without timestamps."
            )
            if self.dt is None:
                raise ValueError(message)
            warnings.warn(message, stacklevel=4)

    @property
    def _ctrnn(self) -> CTRNN:
        self.check_is_fitted()
        return cast(CTRNN, self._network)

    @property
    def tau_(self) -> NDArray[np.float64]:
        """Each cell's time constant, in the unit of ``dt``; by direction, then layer."""
        logs = torch.cat([stack.log_tau.detach() for stack in self._ctrnn.stacks])
        return logs.cpu().double().exp().numpy()

    @property
    def dt_(self) -> float:
        """The sample period that the model takes for windows without timestamps."""
        return self._ctrnn.solver.dt

    @property
    def backend_(self) -> str:
        """The engine in use: "fused" or "torchdiffeq"."""
        return self._ctrnn.solver.engine(self._ctrnn.circuit().equation, self._ctrnn.stacks[0].bias)

    def states(self, X: Any) -> NDArray[np.floating]:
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
        return self._over_time(X, self._ctrnn.circuit().states)

    def stream(self) -> Stream:
        """Return an object that takes samples as they arrive, in constant memory.

        Returns
        -------
        Stream
            Its ``update(samples)`` gives the probabilities for the samples since its ``reset()``.
        """
        if self.bidirectional:
            raise ValueError(
                "A model with bidirectional=True needs whole windows, and cannot stream."
            )
        with torch.no_grad():
            return Stream(self._ctrnn.circuit(), self._stage, self.classes_, self.channel_names_)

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
            Fixed steps a sample. By default as many as keep a step no longer than it was.
        backend : {"auto", "fused", "torchdiffeq"}, optional
            The engine. By default "auto" if the solver changes, and otherwise as it was.
        """
        period = self.dt_
        changes: dict[str, Any] = {"device": self.device}
        if solver is not None:
            changes |= {
                "solver": solver,
                "backend": "auto" if self.backend == "fused" else self.backend,
            }
        if dt is not None:
            check_positive("dt", dt)
            changes |= {"dt": dt, "substeps": max(math.ceil(self.substeps * dt / period - 1e-6), 1)}
            period = float(dt)
        changes |= {
            k: v for k, v in {"substeps": substeps, "backend": backend}.items() if v is not None
        }
        state, opaque = self._plain_state()
        if period != self.dt_:
            # A window of the same duration now has another number of samples.
            length = max(math.ceil(self._length * self.dt_ / period - 1e-6), 1)
            state.document.update(period=period, length=length, windowing=None)
        copy = self._from_state(state, **opaque | changes)
        copy.backend_  # noqa: B018 - refuses an engine that cannot run this solver
        return copy

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return small settings for sktime's checks."""
        return [
            {"cells": 4, "num_epochs": 2},
            {"cells": 3, "num_epochs": 1, "layers": 2, "bidirectional": True, "solver": "euler"},
        ]


def _median_gap(panel: Panel) -> float | None:
    """Return the usual seconds between samples, if there are timestamps, having checked them."""
    if panel.times is None or panel.values.shape[2] < 2:
        return None
    return float(f"{np.nanmedian(panel.gaps()):.9g}")
