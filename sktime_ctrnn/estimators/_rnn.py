"""The plain recurrent network."""

import math
from dataclasses import dataclass
from typing import ClassVar

from .._checks import check_choice, check_int
from .._model import Schema
from ..networks import RNN
from ._base import NetworkClassifier, NetworkEstimator, NetworkRegressor, model
from ._base._parameters import MAX_LAYERS, MAX_UNITS


@dataclass(eq=False, repr=False)
class BaseRNN(NetworkEstimator):
    """The parameters and the network, for any task.

    Parameters
    ----------
    cells : int, default=16
        Cells in each layer.
    kind : {"rnn", "gru"}, default="rnn"
        Plain tanh cells, or gated recurrent units.
    layers : int, default=1
        Stacked layers. The head reads the top one.
    readout : {"mean", "last"}, default="mean"
        What the head reads: the states' time average, or the last states.
    head_units : int, default=10
        ReLU units between the read-out and the output layer. 0 leaves them out.
    """

    cells: int = 16
    kind: str = "rnn"
    layers: int = 1
    readout: str = "mean"
    head_units: int = 10

    def _default_updates(self, windows: int) -> float:
        return 70 * math.sqrt(windows)

    def _build_network(self, schema: Schema) -> RNN:
        check_int("cells", self.cells, 1, MAX_UNITS)
        check_int("layers", self.layers, 1, MAX_LAYERS)
        check_int("head_units", self.head_units, 0, MAX_UNITS)
        check_choice("kind", self.kind, ("rnn", "gru"))
        check_choice("readout", self.readout, ("mean", "last"))
        return RNN(
            schema.channels,
            schema.task.n_outputs,
            kind=self.kind,
            cells=int(self.cells),
            layers=int(self.layers),
            readout=self.readout,
            head_units=self.head_units,
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        """Return small settings for sktime's checks."""
        return [
            {"cells": 6, "num_epochs": 2},
            {"cells": 3, "num_epochs": 1, "kind": "gru", "layers": 2, "readout": "last"},
        ]


@model("rnn")
class RNNClassifier(BaseRNN, NetworkClassifier):
    """A discrete-time RNN or GRU, with the CTRNN's read-outs and head.

    It steps once per sample and ignores timestamps. ``from_paper("rnn")`` gives the baseline
    of the G-CTRNN paper.

    Parameters
    ----------
    %(parameters)s

    Attributes
    ----------
    %(attributes)s

    Examples
    --------
    >>> from sktime.datasets import load_basic_motions
    >>> from sktime_ctrnn import RNNClassifier
    >>> X, y = load_basic_motions(split="train", return_type="numpy3D")
    >>> RNNClassifier(kind="gru", num_epochs=2).fit(X, y).predict_proba(X).shape
    (40, 4)
    """

    _papers: ClassVar[dict[str, dict[str, object]]] = {
        "rnn": {"readout": "last", "lr": 0.001, "num_epochs": 50, "batch_size": 512}
    }


@model("rnn-regressor")
class RNNRegressor(BaseRNN, NetworkRegressor):
    """The network of ``RNNClassifier``, for numbers.

    Parameters
    ----------
    %(parameters)s

    Attributes
    ----------
    %(attributes)s

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_ctrnn import RNNRegressor
    >>> X = np.random.default_rng(0).normal(size=(30, 3, 20))
    >>> reg = RNNRegressor(num_epochs=20, random_state=0).fit(X, X[:, 0].mean(1))
    >>> reg.predict(X).shape
    (30,)
    """
