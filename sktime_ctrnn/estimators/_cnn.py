"""The convolutional network with attention."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, cast

import numpy as np
from numpy.typing import NDArray

from .._checks import check_choice, check_int, check_number
from .._model import Schema, WindowsLike
from ..networks import CNNAttention
from ._base import NetworkClassifier, NetworkEstimator, NetworkRegressor, model
from ._base._parameters import MAX_UNITS, check_widths


@dataclass(eq=False, repr=False)
class BaseCNNAttention(NetworkEstimator):
    """The parameters and the network, for any task.

    Parameters
    ----------
    filters : tuple of int, default=(32, 64, 64)
        Each block's filters. Five entries give five blocks.
    kernel_size : int, default=5
        The width of each convolution, in steps.
    pool_size : int, default=2
        Each block's max pooling. It rounds up, so a window of any length keeps a step.
    mixer : {"attention", "lstm"} or None, default="attention"
        The layer after the blocks.
    heads : int, default=4
        Attention heads. They must divide the last block's filters.
    segments : int or None, default=1
        The head reads averages over this many equal parts of each window. None means one
        part for each step that the longest training window has after pooling.
    hidden : tuple of int, default=(64,)
        The widths of the head's dense layers.
    dropout : float, default=0.1
        The share of values dropped in training, after each block and dense layer.
    """

    filters: tuple[int, ...] = (32, 64, 64)
    kernel_size: int = 5
    pool_size: int = 2
    mixer: str | None = "attention"
    heads: int = 4
    segments: int | None = 1
    hidden: tuple[int, ...] = (64,)
    dropout: float = 0.1
    _: KW_ONLY
    weight_decay: float = 0.05

    def _default_updates(self, windows: int) -> float:
        return 20 * math.sqrt(windows)

    def _build_network(self, schema: Schema) -> CNNAttention:
        check_widths("filters", self.filters, least=1)
        check_widths("hidden", self.hidden, least=0)
        for name in ("kernel_size", "pool_size", "heads"):
            check_int(name, getattr(self, name), 1, MAX_UNITS)
        check_choice("mixer", self.mixer, ("attention", "lstm", None))
        check_number("dropout", self.dropout, below=1)
        if self.mixer == "attention" and self.filters[-1] % self.heads:
            raise ValueError(f"heads={self.heads} must divide the last of filters={self.filters}.")
        steps = -(-schema.length // int(self.pool_size) ** len(self.filters))
        segments = steps if self.segments is None else self.segments
        check_int("segments", segments, 1, MAX_UNITS)
        return CNNAttention(
            schema.channels,
            schema.task.n_outputs,
            filters=[int(count) for count in self.filters],
            kernel_size=self.kernel_size,
            pool_size=int(self.pool_size),
            mixer=self.mixer,
            heads=self.heads,
            segments=segments,
            hidden=self.hidden,
            dropout=self.dropout,
        )

    def attention(self, X: WindowsLike) -> NDArray[np.floating]:
        """Return the share of the attention that each sample gets, over all heads and queries.

        Parameters
        ----------
        X : array of shape (windows, channels, time), list of windows, or sktime panel
            As for ``predict``.

        Returns
        -------
        ndarray of shape (windows, time)
            Each row sums to one. Past a shorter window's end the values are NaN.
        """
        fitted = self._fitted_model()
        if self.mixer != "attention":
            raise ValueError(f"With mixer={self.mixer!r} there is no attention to show.")
        return fitted.over_time(
            self._checked_panel(X), cast(CNNAttention, fitted.network).attention
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        """Return small settings for sktime's checks."""
        return [
            {"filters": (8,), "heads": 2, "hidden": (), "num_epochs": 2},
            {
                "filters": (3, 4),
                "kernel_size": 4,
                "heads": 2,
                "hidden": (5,),
                "segments": None,
                "num_epochs": 1,
            },
        ]


@model("cnn-attention")
class CNNAttentionClassifier(BaseCNNAttention, NetworkClassifier):
    """Convolution blocks, multi-head self-attention, and a dense head.

    ``from_paper("cnn-attention")`` gives the settings of Atlihan [1]_, and
    ``from_paper("emg-cnn")`` those of Elsagheer [2]_.

    Parameters
    ----------
    %(parameters)s

    Attributes
    ----------
    %(attributes)s

    References
    ----------
    .. [1] D. A. Atlihan, Human Activity Recognition with Convolutional and Multi-Head
       Attention Layer Based Neural Networks, Cankaya University, 2022.
    .. [2] A. Elsagheer, Human Activity Recognition with Neural Networks, DHBW Stuttgart, 2017.

    Examples
    --------
    >>> from sktime.datasets import load_basic_motions
    >>> from sktime_ctrnn import CNNAttentionClassifier
    >>> X, y = load_basic_motions(split="train", return_type="numpy3D")
    >>> CNNAttentionClassifier(num_epochs=2).fit(X, y).attention(X).shape
    (40, 100)
    """

    _papers: ClassVar[dict[str, dict[str, object]]] = {
        "cnn-attention": {
            "segments": None, "dropout": 0.2, "lr": 0.001, "num_epochs": 16, "batch_size": 128,
        },
        "emg-cnn": {
            "filters": (16, 32), "kernel_size": 7, "pool_size": 1, "mixer": None, "segments": None,
            "hidden": (64, 16), "dropout": 0.0, "optimizer": "rmsprop", "lr": 0.001,
            "momentum": 0.7, "num_epochs": 16, "batch_size": 128,
        },
    }  # fmt: skip


@model("cnn-attention-regressor")
class CNNAttentionRegressor(BaseCNNAttention, NetworkRegressor):
    """The network of ``CNNAttentionClassifier``, for numbers.

    Parameters
    ----------
    %(parameters)s

    Attributes
    ----------
    %(attributes)s

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_ctrnn import CNNAttentionRegressor
    >>> X = np.random.default_rng(0).normal(size=(30, 3, 20))
    >>> reg = CNNAttentionRegressor(num_epochs=20, random_state=0).fit(X, X[:, 0].mean(1))
    >>> reg.predict(X).shape
    (30,)
    """
