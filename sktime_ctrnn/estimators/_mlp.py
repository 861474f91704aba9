"""The dense network."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

from .._checks import check_number, check_positive
from .._model import Schema
from ..networks import MLP
from ..training import Augmentation
from ._base import NetworkClassifier, NetworkEstimator, NetworkRegressor, model
from ._base._parameters import check_widths


@dataclass(eq=False, repr=False)
class BaseDenseMLP(NetworkEstimator):
    """The parameters and the network, for any task.

    Parameters
    ----------
    hidden : tuple of int, default=(256, 64)
        The widths of the hidden layers.
    dropout : float, default=0.3
        The share of each hidden layer's outputs that is dropped in training.
    init_std : float or None, default=None
        If given, weights start from a normal distribution of this spread, cut at twice it,
        and biases at zero. None scales them by each layer's inputs.
    """

    hidden: tuple[int, ...] = (256, 64)
    dropout: float = 0.3
    init_std: float | None = None
    _: KW_ONLY
    lr: float = 0.003
    weight_decay: float = 0.05

    _tags: ClassVar[dict[str, object]] = {"capability:unequal_length": False}
    _columns_are_channels: ClassVar[bool] = True

    def _augmentation(self, schema: Schema) -> Augmentation | None:
        changes = super()._augmentation(schema)
        if changes is None or not changes.crop:
            return changes
        if changes is self.augment:
            raise ValueError("This model needs windows of one length, so augment cannot crop them.")
        return replace(changes, crop=0.0)

    def _build_network(self, schema: Schema) -> MLP:
        check_widths("hidden", self.hidden, least=0)
        check_number("dropout", self.dropout, below=1)
        if self.init_std is not None:
            check_positive("init_std", self.init_std)
        return MLP(
            schema.channels * schema.length,
            schema.task.n_outputs,
            hidden=self.hidden,
            dropout=self.dropout,
            init_std=self.init_std,
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        """Return small settings for sktime's checks."""
        return [
            {"hidden": (16,), "dropout": 0.1, "num_epochs": 2},
            {"hidden": (4, 3), "init_std": 0.1, "num_epochs": 1},
        ]


@model("mlp")
class DenseMLPClassifier(BaseDenseMLP, NetworkClassifier):
    """Layers of linear, ReLU and batch normalisation, on a feature table or flattened windows.

    Each column of a table is scaled by itself, and counts as a channel of one sample: a
    missing value becomes the column's training mean. Windows must all have one length.
    ``from_paper("mlp")`` gives the settings of Elsagheer [1]_.

    Parameters
    ----------
    %(parameters)s

    Attributes
    ----------
    %(attributes)s

    References
    ----------
    .. [1] A. Elsagheer, Human Activity Recognition with Neural Networks, DHBW Stuttgart, 2017.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sktime_ctrnn import DenseMLPClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> DenseMLPClassifier(num_epochs=2).fit(X, y).predict_proba(X).shape
    (150, 3)
    """

    _papers: ClassVar[dict[str, dict[str, object]]] = {
        # 173 epochs are the thesis's 5,000 steps on UCI HAR's 7,352 training windows.
        "mlp": {
            "hidden": (1024, 512, 64), "dropout": 0.0, "init_std": 0.1, "optimizer": "rmsprop",
            "lr": 0.0001, "batch_size": 256, "num_epochs": 173,
        }
    }  # fmt: skip


@model("mlp-regressor")
class DenseMLPRegressor(BaseDenseMLP, NetworkRegressor):
    """The network of ``DenseMLPClassifier``, for numbers.

    Parameters
    ----------
    %(parameters)s

    Attributes
    ----------
    %(attributes)s

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_ctrnn import DenseMLPRegressor
    >>> X = np.random.default_rng(0).normal(size=(30, 3, 20))
    >>> reg = DenseMLPRegressor(num_epochs=20, random_state=0).fit(X, X[:, 0].mean(1))
    >>> reg.predict(X).shape
    (30,)
    """
