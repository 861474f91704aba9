"""The bidirectional LSTM network."""

from dataclasses import dataclass
from typing import ClassVar

from .._checks import check_flag, check_int, check_number
from .._model import Schema
from ..networks import BLSTM
from ._base import NetworkClassifier, NetworkEstimator, NetworkRegressor, model
from ._base._parameters import MAX_LAYERS, MAX_UNITS


@dataclass(eq=False, repr=False)
class BaseBLSTM(NetworkEstimator):
    """The parameters and the network, for any task.

    Parameters
    ----------
    cells : int, default=64
        Cells in each layer and direction.
    layers : int, default=1
        Stacked layers.
    bidirectional : bool, default=True
        False gives the LSTM baseline.
    segments : int or None, default=4
        The outputs are averaged over this many equal parts of each window, so that windows
        of any length fit the dense layer. None means one part for each sample of the longest
        training window.
    dropout : float, default=0.3
        The share of the dense layer's inputs that is dropped in training.
    """

    cells: int = 64
    layers: int = 1
    bidirectional: bool = True
    segments: int | None = 4
    dropout: float = 0.3

    def _build_network(self, schema: Schema) -> BLSTM:
        check_int("cells", self.cells, 1, MAX_UNITS)
        check_int("layers", self.layers, 1, MAX_LAYERS)
        check_flag("bidirectional", self.bidirectional)
        check_number("dropout", self.dropout, below=1)
        segments = schema.length if self.segments is None else self.segments
        check_int("segments", segments, 1, MAX_UNITS)
        return BLSTM(
            schema.channels,
            schema.task.n_outputs,
            cells=int(self.cells),
            layers=self.layers,
            bidirectional=self.bidirectional,
            segments=segments,
            dropout=self.dropout,
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        """Return small settings for sktime's checks."""
        return [
            {"cells": 4, "num_epochs": 2},
            {"cells": 3, "num_epochs": 1, "layers": 2, "segments": None},
        ]


@model("blstm")
class BLSTMClassifier(BaseBLSTM, NetworkClassifier):
    """A bidirectional LSTM whose outputs at every step feed one dense layer.

    ``from_paper("blstm")`` gives the settings of Pavai [1]_.

    Parameters
    ----------
    %(parameters)s

    Attributes
    ----------
    %(attributes)s

    References
    ----------
    .. [1] A. T. Pavai, Sensor-Based Human Activity Recognition Using Bidirectional LSTM for
       Closely Related Activities, CSUSB, 2018.

    Examples
    --------
    >>> from sktime.datasets import load_basic_motions
    >>> from sktime_ctrnn import BLSTMClassifier
    >>> X, y = load_basic_motions(split="train", return_type="numpy3D")
    >>> clf = BLSTMClassifier(cells=8, num_epochs=2).fit(X, y)
    >>> clf.predict_proba([X[0], X[1, :, :60]]).shape
    (2, 4)
    """

    _papers: ClassVar[dict[str, dict[str, object]]] = {
        "blstm": {"segments": None, "dropout": 0.5, "lr": 0.001, "num_epochs": 30, "batch_size": 32}
    }


@model("blstm-regressor")
class BLSTMRegressor(BaseBLSTM, NetworkRegressor):
    """The network of ``BLSTMClassifier``, for numbers.

    Parameters
    ----------
    %(parameters)s

    Attributes
    ----------
    %(attributes)s

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_ctrnn import BLSTMRegressor
    >>> X = np.random.default_rng(0).normal(size=(30, 3, 20))
    >>> reg = BLSTMRegressor(num_epochs=20, random_state=0).fit(X, X[:, 0].mean(1))
    >>> reg.predict(X).shape
    (30,)
    """
