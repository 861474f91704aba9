"""The base of every classifier, with the only ``fit`` and ``predict``."""

import dataclasses
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .._checks import check_choice, check_int, check_number
from ..data import Windows
from ..data._panel import Panel, Rows, as_panel, named_panel
from ..networks import Network
from ..training import Augmentation, Augmenter, Batches, InputStage, Recipe, train
from ._ecosystems import DualClassifier
from ._saving import MODELS, Saveable
from ._shared_docs import complete_docstring
from ._targets import encode_labels, is_multioutput, row_weights, split_validation

_IMPORTING_PROCESS = os.getpid()
_VALUES_A_PASS = 2**16


@dataclass(kw_only=True, eq=False, repr=False)
class NetworkClassifier(Saveable, DualClassifier):
    """Everything but the network. A model adds its fields and ``_build_network``."""

    num_epochs: int | None = None
    batch_size: int | None = None
    lr: float = 0.01
    optimizer: str = "adam"
    momentum: float | None = None
    schedule: str = "onecycle"
    weight_decay: float = 0.01
    label_smoothing: float = 0.1
    max_grad_norm: float | None = 1.0
    class_weight: Mapping[Any, float] | str | None = None
    augment: Augmentation | None = None
    validation_fraction: float = 0.0
    patience: int | None = None
    callbacks: Sequence[Any] | None = None
    device: str = "cpu"
    random_state: int | np.random.RandomState | np.random.Generator | None = None
    verbose: bool = False

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "sktime-ctrnn developers",
        "maintainers": "sktime-ctrnn developers",
        "X_inner_mtype": ["df-list", "numpy3D"],
        "capability:multivariate": True,
        "capability:unequal_length": True,
        "capability:missing_values": True,
        "capability:categorical_in_X": False,
        "capability:predict_proba": True,
        "capability:class_weight": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}

    # The settings that ``from_paper`` knows, by name.
    _papers: ClassVar[dict[str, dict[str, Any]]] = {}
    _columns_are_channels: ClassVar[bool] = False

    def __post_init__(self) -> None:
        # Dataclasses and sktime both call this hook, sktime from within its constructor.
        if "n_classes_" not in vars(self):
            super().__init__()

    def _build_network(self, channels: int, length: int, classes: int) -> Network:
        """Check the model's own parameters, and return its network."""
        raise NotImplementedError

    def _sample_period(self, panel: Panel) -> float | None:
        """Return the training data's sample period, if the network takes time into account."""
        return None

    def _check_panel(self, panel: Panel) -> None:
        """Refuse windows that this model cannot take, in ``fit`` and in ``predict``."""

    def _effort(self) -> float:
        """Return the updates to train for without ``num_epochs``, over the root of the windows."""
        return 30

    def _pass_size(self) -> int:
        """Return how many values of X go through the network at a time in ``predict``."""
        return _VALUES_A_PASS

    @classmethod
    def from_paper(cls, name: str, **overrides: Any) -> Self:
        """Return an unfitted classifier with a paper's settings.

        Parameters
        ----------
        name : str
            The published model. Each classifier's docstring lists its names.
        **overrides
            Parameters to set otherwise, such as ``random_state``.
        """
        check_choice("name", name, cls._papers)
        plain: dict[str, Any] = {
            "schedule": "constant",
            "weight_decay": 0,
            "label_smoothing": 0,
            "max_grad_norm": None,
        }
        return cls(**plain | cls._papers[name] | overrides)

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None) -> Self:
        """Learn each channel's scaling, and train the network.

        Parameters
        ----------
        X : array of shape (windows, channels, time), list of windows, or sktime panel
            The windows. Missing samples (NaN) are held from the last valid one.
        y : array-like of shape (windows,)
            Their labels.
        groups : array-like of shape (windows,), optional
            Each window's subject. Validation then holds out whole subjects.
        sample_weight : array-like of shape (windows,), optional
            Each window's weight in the loss.

        Returns
        -------
        self
            Fitted. After an error or Ctrl-C the classifier is left unfitted.
        """
        self.reset()
        started = time.perf_counter()
        try:
            if not is_multioutput(y):
                self._fit_panel(self._as_panel(X), y, groups, sample_weight)
            elif groups is None and sample_weight is None:
                super().fit(X, y)  # sktime fits one clone a column
            else:
                raise ValueError("groups and sample_weight need a y with a single column.")
        except BaseException:
            self.reset()
            raise
        self.fit_time_ = round(1000 * (time.perf_counter() - started))
        return self

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """Return each class's probability.

        Parameters
        ----------
        X : array of shape (windows, channels, time), list of windows, or sktime panel
            Windows with the channels seen in ``fit``. Named channels may be in any order.

        Returns
        -------
        ndarray of shape (windows, classes)
            Columns follow ``classes_``.
        """
        if self._is_vectorized:
            return super().predict_proba(X)
        return probabilities(self._logits(X))

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the most probable class.

        Parameters
        ----------
        X : array of shape (windows, channels, time), list of windows, or sktime panel
            As for ``predict_proba``.

        Returns
        -------
        ndarray of shape (windows,)
            Labels from ``classes_``.
        """
        if self._is_vectorized:
            return super().predict(X)
        best = self._logits(X).argmax(1)
        return self.classes_[best]

    def _fit_windows(self, windows: Windows) -> Self:
        """Fit on the windows' samples, labels, channel names and, if they vary, subjects."""
        groups = windows.groups if len(set(windows.groups)) > 1 else None
        return self.fit(named_panel(windows.X, windows.channel_names), windows.y, groups)

    def _as_panel(self, X: Any) -> Panel:
        _guard_against_fork()
        return as_panel(X, columns_are_channels=self._columns_are_channels)

    def _fit_panel(self, panel: Panel, y: Any, groups: Any, sample_weight: Any) -> None:
        recipe = self._recipe()
        rng = generator(self.random_state)
        classes, targets = encode_labels(y, len(panel))
        weights = row_weights(classes, targets, self.class_weight, sample_weight)
        rows = np.arange(len(panel)) if weights is None else np.flatnonzero(weights)
        rows, valid_rows = split_validation(rows, targets, groups, self.validation_fraction, rng)

        self._describe(
            classes,
            InputStage.learn(panel, rows, self._sample_period(panel)),
            panel.names,
            panel.values.shape[2],
        )
        self._check_panel(panel)
        network = self._empty_network().to_empty(device="cpu")
        network.initialise(rng)

        batch_size, epochs = self._training_length(rows)
        plain = Batches(panel, rows, targets, weights, self._stage, batch_size)
        augmenter = None if self.augment is None else Augmenter(self.augment, panel, self._stage)
        history = train(
            network,
            recipe,
            dataclasses.replace(plain, rng=rng, augmenter=augmenter),
            None if valid_rows is None else dataclasses.replace(plain, rows=valid_rows),
            epochs=epochs if len(classes) > 1 else 1,
            callbacks=self.callbacks or [],
            device=self.device,
            verbose=bool(self.verbose),
        )
        self._adopt(network, history)

    def _recipe(self) -> Recipe:
        """Check the shared parameters, and gather those of the training loop."""
        for name in ("num_epochs", "batch_size"):
            if getattr(self, name) is not None:
                check_int(name, getattr(self, name), 1)
        check_number("validation_fraction", self.validation_fraction, below=1)
        if self.patience is not None and not self.validation_fraction:
            raise ValueError("patience needs validation data. Set validation_fraction, to 0.2 say.")
        if not isinstance(self.augment, Augmentation | None):
            raise ValueError(f"augment must be an Augmentation or None, got {self.augment!r}.")
        if not isinstance(self.callbacks, list | tuple | None):
            raise ValueError(
                f"callbacks must be a list of skorch callbacks, got {self.callbacks!r}."
            )
        try:
            torch.empty(0, device=self.device)
        except (RuntimeError, AssertionError, TypeError, ImportError) as error:
            raise ValueError(f"device={self.device!r} is not available. Use 'cpu'.") from error
        return Recipe(
            **{field.name: getattr(self, field.name) for field in dataclasses.fields(Recipe)}
        )

    def _training_length(self, rows: Rows) -> tuple[int, int]:
        """Return the batch size and the number of epochs."""
        root = math.sqrt(len(rows))
        batch_size = self.batch_size or min(16 * math.ceil(root / 16), 128)
        updates = self._effort() * root
        epochs = self.num_epochs or max(math.ceil(updates / math.ceil(len(rows) / batch_size)), 3)
        return int(batch_size), int(epochs)

    def _empty_network(self) -> Network:
        # On the meta device nothing is allocated, and torch's global generator is not used.
        with torch.device("meta"):
            return self._build_network(self.n_channels_, self._length, self.n_classes_).float()

    def _checked_panel(self, X: Any) -> Panel:
        self.check_is_fitted()
        if self._is_vectorized:
            raise ValueError("This model has several outputs. Use one of its classifiers_.")
        panel = self._as_panel(X)
        width = panel.values[0].size
        is_table = self.n_channels_ == 1 or self._length == 1
        if panel.is_flat and is_table and width != self.n_features_in_:
            raise ValueError(
                f"X has {width} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input. Pass the same columns, or windows "
                "in shape (windows, channels, time)."
            )
        panel = panel.matched(self.channel_names_, self.n_channels_)
        self._check_panel(panel)
        return panel

    def _passes(self, panel: Panel, values_a_pass: int) -> Iterator[dict[str, Tensor]]:
        """Yield the network's arguments for consecutive windows."""
        size = max(1, values_a_pass // panel.values[0].size)
        like = next(self._network.parameters())
        for first in range(0, len(panel), size):
            inputs = self._stage.tensors(panel.take(slice(first, first + size)))
            yield {name: tensor.to(like) for name, tensor in inputs.items()}

    def _logits(self, X: Any) -> NDArray[np.floating]:
        panel = self._checked_panel(X)
        with torch.no_grad():
            parts = [self._network(**inputs) for inputs in self._passes(panel, self._pass_size())]
        return finite(torch.cat(parts).cpu().numpy())

    def _over_time(self, X: Any, compute: Callable[..., Tensor]) -> NDArray[np.floating]:
        """Gather ``compute(x, durations)``, whose last axis is time, with NaN for padding."""
        panel = self._checked_panel(X)
        length = panel.values.shape[2]
        with torch.no_grad():
            parts = [compute(**inputs) for inputs in self._passes(panel, _VALUES_A_PASS)]
        padded = [torch.nn.functional.pad(part, (0, length - part.shape[-1])) for part in parts]
        result = finite(torch.cat(padded).cpu().numpy())
        np.moveaxis(result, -1, 1)[~panel.mask()] = np.nan
        return result


def finite(values: NDArray[np.floating]) -> NDArray[np.floating]:
    """Return a network's output, unless it has overflowed."""
    if not np.isfinite(values).all():
        raise ValueError(
            "The network's output diverged to inf or NaN. Check that X is in the units that "
            "the model was trained on; with activation='relu', try 'relu6'."
        )
    return values


def probabilities(logits: NDArray[np.floating]) -> NDArray[np.float64]:
    """Apply softmax in float64, so that rows sum to one as exactly as ``log_loss`` wants."""
    return torch.from_numpy(logits).double().softmax(-1).numpy()


def generator(random_state: Any) -> np.random.Generator:
    """Turn a ``random_state`` into a generator of our own."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31))
    if isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state.integers(2**31))
    if random_state is not None:
        check_int("random_state", random_state, 0)
    return np.random.default_rng(random_state)


def _guard_against_fork() -> None:
    # OpenMP's threads do not survive a fork: torch would wait for them for ever.
    if os.getpid() != _IMPORTING_PROCESS and torch.get_num_threads() > 1:
        torch.set_num_threads(1)


Model = TypeVar("Model", bound=NetworkClassifier)


@dataclass_transform(eq_default=False)
def model(name: str) -> Callable[[type[Model]], type[Model]]:
    """Make a class a member of the zoo, known as ``name`` in model files and on the command line.

    The class's fields, followed by the shared ones, become its constructor.
    """

    def register(cls: type[Model]) -> type[Model]:
        cls = dataclass(eq=False, repr=False)(cls)
        defaults = {field.name: field.default for field in dataclasses.fields(cls)}
        cls.__doc__ = complete_docstring(cls.__doc__ or "", defaults)
        if cls.__module__.startswith(__package__):
            cls.__module__ = "sktime_ctrnn"  # pickles name the public path
        MODELS[name] = cls
        return cls

    return register
