"""The base of every classifier, with the only ``fit`` and ``predict``."""

import copy
import dataclasses
import logging
import math
import sys
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, dataclass_transform

import numpy as np
import torch
from numpy.typing import NDArray

from .._checks import check_choice, check_int, check_number
from .._model import Envelope, Schema, Windowing, panel_of, probabilities
from .._panel import Clock, Panel, Rows
from ..data import DataWarning, Recordings, Windows, count_subjects
from ..networks import Network
from ..training import (
    Augmentation,
    Augmenter,
    Batches,
    InputStage,
    Recipe,
    automatic_augmentation,
    rotation_notice,
    train,
)
from ._ecosystems import DualClassifier
from ._fine_tuning import fine_tuned
from ._folds import out_of_fold
from ._limits import check_size
from ._saving import MODELS, Saveable
from ._shared_docs import complete_docstring
from ._targets import encode_labels, is_multioutput, row_weights, split_validation
from ._verdict import surveyed


class Prepared(NamedTuple):
    """Checked training data."""

    schema: Schema
    train: Batches
    valid: Batches | None
    epochs: int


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
    augment: Augmentation | str | None = None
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

    def _build_network(self, schema: Schema) -> Network:
        """Check the model's own parameters, and return its network."""
        raise NotImplementedError

    def _clock(self, panel: Panel) -> Clock | None:
        """Return how the network counts time, if it takes time into account."""
        return None

    def _default_updates(self, windows: int) -> float:
        """Return the number of updates to train for without ``num_epochs``."""
        return 30 * math.sqrt(windows)

    def _default_batch_size(self, windows: int) -> int:
        return min(16 * math.ceil(math.sqrt(windows) / 16), 128)

    def _augmentation(self, schema: Schema) -> Augmentation | None:
        if isinstance(self.augment, str):
            return automatic_augmentation(schema.channel_names, schema.inputs)
        return self.augment

    @property
    def augment_(self) -> Augmentation | None:
        """The augmentation that was used, which with ``augment="auto"`` follows the data."""
        return self._augmentation(self._model)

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

    def fit(self, X: Any, y: Any = None, groups: Any = None, sample_weight: Any = None) -> Self:
        """Learn each channel's scaling, and train the network.

        Parameters
        ----------
        X : Windows, array of shape (windows, channels, time), list of windows, or sktime panel
            The windows. Missing samples (NaN) are held from the last valid one. ``Windows``
            bring their labels, subjects, sample rate, channel names and windowing along.
        y : array-like of shape (windows,), optional
            The labels, unless ``X`` has them.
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
                recipe, rng = self._recipe(), generator(self.random_state)
                prepared = self._prepare(X, y, groups, sample_weight, rng)
                # Tiny gradients underflow, which some libraries make an error on import.
                with torch.inference_mode(False), np.errstate(under="ignore"):
                    self._train(self._build(prepared.schema, rng), recipe, prepared)
            elif groups is None and sample_weight is None:
                super().fit(
                    X.X if isinstance(X, Windows) else X, y
                )  # sktime fits one clone a column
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
        X : Windows, array of shape (windows, channels, time), list of windows, or sktime panel
            Windows with the channels seen in ``fit``. Named channels may be in any order.
            Other units, codes such as -9999, and stuck or missing sensors get a ``DataWarning``.

        Returns
        -------
        ndarray of shape (windows, classes)
            Columns follow ``classes_``.
        """
        if self._is_vectorized:
            return super().predict_proba(X)
        return probabilities(self._fitted_model().logits(self._checked_panel(X, ragged=True)))

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the most probable class.

        Parameters
        ----------
        X : Windows, array of shape (windows, channels, time), list of windows, or sktime panel
            As for ``predict_proba``.

        Returns
        -------
        ndarray of shape (windows,)
            Labels from ``classes_``.
        """
        if self._is_vectorized:
            return super().predict(X)
        best = self._fitted_model().logits(self._checked_panel(X, ragged=True)).argmax(1)
        return self.classes_[best]

    def novelty(self, X: Any) -> NDArray[np.float64]:
        """Return how unlike the training data each window is.

        It is the distance from the window's features, as the network's last layers read them,
        to the nearest of a few cluster centres of the training windows.

        Parameters
        ----------
        X : Windows, array of shape (windows, channels, time), list of windows, or sktime panel
            As for ``predict_proba``.

        Returns
        -------
        ndarray of shape (windows,)
            Larger is less like the training data, 99% of which scores under about 1.
        """
        model = self._fitted_model()
        if model.landmarks is None:
            raise ValueError(
                "This model is from a release that kept no summary of its training data. Fit it "
                "again to get novelty."
            )
        return model.landmarks.novelty(model.features(self._checked_panel(X, ragged=True)))

    def fine_tune(self, X: Any, y: Any = None) -> Self:
        """Return a fitted copy that is adapted to a minute or two of one person's data.

        Only the last layers are trained. Classes that ``y`` lacks are kept, and labels that the
        model does not know become new classes.

        Parameters
        ----------
        X : Windows, array of shape (windows, channels, time), list of windows, or sktime panel
            The person's windows.
        y : array-like of shape (windows,), optional
            Their labels, unless ``X`` has them.

        Returns
        -------
        classifier
            It predicts, saves and exports like any other. This one is left as it is.
        """
        model, y = self._fitted_model(), X.y if y is None and isinstance(X, Windows) else y
        rng = generator(self.random_state)
        tuned = fine_tuned(model, self._checked_panel(X), y, self.augment_, rng)
        return self.clone()._set_fitted(tuned, copy.deepcopy(list(self.history_)))  # noqa: SLF001

    def pretrain(self, X: Any, y: Any = None) -> Self:
        """Warn that these classifiers learn nothing from sktime's ``pretrain``."""
        warnings.warn(
            f"{type(self).__name__} cannot be pretrained, so this data has no effect on it. "
            "Pass it to fit, and adapt the model with fine_tune.",
            stacklevel=2,
        )
        return super().pretrain(X, y)

    def _fit_predict_boilerplate(
        self, X: Any, y: Any, cv: Any, change_state: bool, method: str, **options: Any
    ) -> Any:
        """Do the work of sktime's ``fit_predict``, whose own takes few forms of X and y."""
        if cv is None or is_multioutput(y) or options:
            return super()._fit_predict_boilerplate(X, y, cv, change_state, method, **options)
        predictions = out_of_fold(self, panel_of(X, self._columns_are_channels), y, cv, method)
        if change_state:
            self.fit(X, y)
        return predictions

    def cut_windows(self, recordings: Recordings, length: Any = None, step: Any = None) -> Windows:
        """Cut new recordings as the training data was cut, for ``predict``.

        Recordings at another rate are resampled to the model's, with a warning. Labels are
        ignored, so no window is left out.

        Parameters
        ----------
        recordings : Recordings
            As from ``read_recordings``.
        length, step : int, str or timedelta, optional
            As for ``sliding_windows``. By default those in ``windowing_``, or else the length
            of the longest training window, and half of it.

        Returns
        -------
        Windows
        """
        return self._fitted_model().cut(recordings, length, step)

    def _prepare(
        self, X: Any, y: Any, groups: Any, sample_weight: Any, rng: np.random.Generator
    ) -> Prepared:
        """Check the data, learn its scaling, and split it into batches."""
        panel, windowing = panel_of(X, self._columns_are_channels, ragged=True), None
        length = panel.values.shape[2]
        if isinstance(X, Windows):
            y, windowing = X.y if y is None else y, Windowing.of(X, length)
            if groups is None and X.groups is not None and count_subjects(X) > 1:
                groups = X.groups
        classes, targets = encode_labels(y, len(panel))
        _warn_if_swapped(panel)
        weights = row_weights(classes, targets, self.class_weight, sample_weight)
        rows = np.arange(len(panel)) if weights is None else np.flatnonzero(weights)
        rows, valid_rows = split_validation(rows, targets, groups, self.validation_fraction, rng)

        inputs = InputStage.learn(panel, rows, self._clock(panel))
        batch_size, epochs = self._training_length(rows)
        plain = Batches(panel, rows, targets, weights, inputs, batch_size)
        usual_length = length if panel.lengths is None else int(np.median(panel.lengths))
        envelope = Envelope.learn(panel, rows)
        schema = Schema(inputs, classes, panel.names, length, usual_length, windowing, envelope)
        augmentation = self._augmentation(schema)
        augmenter = None if augmentation is None else Augmenter(augmentation, panel, inputs)
        if augmentation is not None and self.augment == "auto":
            self._announce(rotation_notice(panel.names, augmentation))
        return Prepared(
            schema,
            train=dataclasses.replace(plain, rng=rng, augmenter=augmenter),
            valid=None if valid_rows is None else dataclasses.replace(plain, rows=valid_rows),
            epochs=epochs if len(classes) > 1 else 1,
        )

    def _announce(self, message: str | None) -> None:
        if message is None:
            return
        logging.getLogger("sktime_ctrnn").info(message)
        if self.verbose:
            print(message, file=sys.stderr)

    def _build(self, schema: Schema, rng: np.random.Generator) -> Network:
        """Return an untrained network."""
        network = self._empty_network(schema)
        check_size(sum(parameter.numel() for parameter in network.parameters()))
        network.to_empty(device="cpu").initialise(rng)
        return network

    def _train(self, network: Network, recipe: Recipe, prepared: Prepared) -> None:
        """Train a network, new or not, and count as fitted."""
        prepared.schema.check(prepared.train.panel, network)
        history = train(
            network,
            recipe,
            prepared.train,
            prepared.valid,
            epochs=prepared.epochs,
            callbacks=self.callbacks or [],
            device=self.device,
            verbose=bool(self.verbose),
        )
        self._set_fitted(surveyed(prepared.schema.with_network(network), prepared.train), history)

    def _recipe(self) -> Recipe:
        """Check the shared parameters, and gather those of the training loop."""
        for name in ("num_epochs", "batch_size"):
            if getattr(self, name) is not None:
                check_int(name, getattr(self, name), 1)
        check_number("validation_fraction", self.validation_fraction, below=1)
        if self.patience is not None and not self.validation_fraction:
            raise ValueError("patience needs validation data. Set validation_fraction, to 0.2 say.")
        is_auto = isinstance(self.augment, str) and self.augment == "auto"
        if not is_auto and not isinstance(self.augment, Augmentation | None):
            raise ValueError(
                f"augment must be an Augmentation, 'auto' or None, got {self.augment!r}."
            )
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
        batch_size = self.batch_size or self._default_batch_size(len(rows))
        updates = self._default_updates(len(rows))
        epochs = self.num_epochs or max(math.ceil(updates / math.ceil(len(rows) / batch_size)), 3)
        return int(batch_size), int(epochs)

    def _empty_network(self, schema: Schema) -> Network:
        # On the meta device nothing is allocated, and torch's global generator is not used.
        with torch.device("meta"):
            return self._build_network(schema).float()

    def _checked_panel(self, X: Any, ragged: bool = False) -> Panel:
        model, panel = self._fitted_model(), panel_of(X, self._columns_are_channels, ragged)
        width = panel.window_size
        is_table = model.channels == 1 or model.length == 1
        if panel.is_flat and is_table and width != self.n_features_in_:
            raise ValueError(
                f"X has {width} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input. Pass the same columns, or windows "
                "in shape (windows, channels, time)."
            )
        return model.panel(panel, ragged)


def _warn_if_swapped(panel: Panel) -> None:
    _, channels, length = panel.values.shape
    if panel.names is None and 1 < length <= 16 and channels >= max(20, 3 * length):
        warnings.warn(
            f"X has {channels} channels of {length} samples. If its shape is (windows, time, "
            "channels), pass X.swapaxes(1, 2).",
            DataWarning,
            stacklevel=4,
        )


def generator(random_state: Any) -> np.random.Generator:
    """Turn a ``random_state`` into a generator of our own."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31))
    if isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state.integers(2**31))
    if random_state is not None:
        check_int("random_state", random_state, 0)
    return np.random.default_rng(random_state)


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
        MODELS[name] = cls
        return cls

    return register
