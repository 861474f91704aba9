"""The continuous-time recurrent network."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from numpy.typing import ArrayLike

from .._checks import check_choice
from .._model import Schema
from ..dynamics import HardwareProfile
from ..networks import ContinuousNetwork
from ._base import model
from ._continuous import ContinuousTimeRegressor, LeakyCellClassifier, LeakyCellEstimator


@dataclass(eq=False, repr=False)
class BaseCTRNN(LeakyCellEstimator):
    """The parameters and the network, for any task.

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
        The sample period in seconds, such as 0.05 at 20 Hz. The whole number 1 counts time in
        samples instead, while 1.0 is one second. None takes the period of ``Windows`` or the
        median spacing of timestamps, and without either counts samples.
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
        Fixed steps per sample. More are taken if one would outlast the shortest tau.
    adjoint : bool, default=False
        Whether gradients come from the adjoint equation, which saves memory within a sample.
    backend : {"auto", "fused", "torchdiffeq"}, default="auto"
        The engine. "auto" takes the fused one on a CPU, except to train under dopri5.
    hardware : HardwareProfile or None, default=None
        A device to train for: each batch runs on a newly drawn chip. ``predict`` then has
        the device's limits, but not its errors or noise.
    train_mismatch : float, default=0.04
        Without ``hardware``, each batch trains on a chip with this much mismatch. 0 turns it off.
    max_feedback : float or None, default=3.0
        The largest gain of the feedback: the spectral norm of each layer's ``W``. Without a
        limit, the feedback can turn chaotic.
    tau_scale : {"log", "linear"}, default="log"
        Whether training moves the logarithm of tau, or as in the paper tau itself.
    carry_over : float, default=0.0
        The share of training windows whose cells start where another window left them, and
        not at zero. It prepares the network to run without a reset; ``Monitor`` sets it.
    max_couplings : int or None, default=None
        Prunes the weight matrices, the head's included, to this many weights in all during
        training. On a board each is a resistor.
    """

    cells: int = 16
    tau: ArrayLike | None = None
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
    train_mismatch: float = 0.04
    max_feedback: float | None = 3.0
    tau_scale: str = "log"
    carry_over: float = 0.0
    max_couplings: int | None = None
    lr: float = 0.025
    optimizer: str = "muon"
    # Mismatch regularises so small a network enough.
    weight_decay: float = 0.0

    def _build_network(self, schema: Schema) -> ContinuousNetwork:
        check_choice("tau_scale", self.tau_scale, ("log", "linear"))
        is_linear = self.tau_scale == "linear"
        equation = self._cells().alone(schema.channels, schema.clock.period, is_linear)
        return self._network_for(
            equation, schema, self.bidirectional, self.carry_over, self.max_couplings
        )

    def _default_updates(self, windows: int) -> float:
        # Gradients from a new chip each batch are noisier, and take longer to average out.
        return (70 if self.hardware is None else 140) * math.sqrt(windows)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        """Return small settings for sktime's checks."""
        return [
            {"cells": 4, "num_epochs": 2},
            {"cells": 3, "num_epochs": 1, "layers": 2, "bidirectional": True, "solver": "euler"},
        ]


@model("ctrnn")
class CTRNNClassifier(BaseCTRNN, LeakyCellClassifier):
    """A continuous-time recurrent network with one trained, bounded time constant a cell.

    The cells follow ``tau * dy/dt = -y + f(W y + b) + U x(t)`` from ``y(0) = 0``, with each
    sample held until the next. A dense head reads their states. ``from_paper("g-ctrnn")``
    gives the settings of Alzubi et al. [1]_.

    Parameters
    ----------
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

    _: KW_ONLY
    label_smoothing: float = 0.02

    _papers: ClassVar[dict[str, dict[str, object]]] = {
        "g-ctrnn": {
            "tau": (0, 2), "tau_scale": "linear", "train_mismatch": 0.0, "max_feedback": None,
            "dt": 0.01, "tau_bounds": (0.01, 10.0), "solver": "euler", "substeps": 1,
            "activation": "tanh", "optimizer": "adam",
            "readout": "last", "lr": 0.001, "num_epochs": 50, "batch_size": 512,
        }
    }  # fmt: skip


@model("ctrnn-regressor")
class CTRNNRegressor(BaseCTRNN, ContinuousTimeRegressor):
    """The network of ``CTRNNClassifier``, for numbers.

    Parameters
    ----------
    %(parameters)s

    Attributes
    ----------
    %(attributes)s

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_ctrnn import CTRNNRegressor
    >>> X = np.random.default_rng(0).normal(size=(30, 3, 20))
    >>> reg = CTRNNRegressor(num_epochs=20, random_state=0).fit(X, X[:, 0].mean(1))
    >>> reg.predict(X).shape
    (30,)
    """
