"""An estimator's fitted state, and the one plain form behind every way of saving it."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

from safetensors import SafetensorError
from skorch.history import History

from ..._checks import check_choice
from ..._compat import SklearnCompatible
from ..._files import PathLike
from ..._layout import Layout
from ..._model import (
    FittedModel,
    Schema,
    State,
    StoredState,
    Windowing,
    decode,
    encode,
    model_from_state,
    read_state,
    state_of,
    write_state,
)
from ..._stored import NewerFormatError, migrated, rebuild
from ..._tasks import Task
from ...networks import Network
from ...training import Epoch

# The zoo, by the names in model files. ``@model`` fills it.
MODELS: dict[str, Any] = {}
# What sktime and scikit-learn keep on an estimator, beside its parameters.
_ATTACHMENTS = "_config_dynamic", "_tags_dynamic", "_metadata_request", "fit_time_"
# They have no effect on a fitted model, so a file may do without them.
_TRAINING_ONLY = "callbacks", "random_state"
Opened = TypeVar("Opened")


class Saveable(SklearnCompatible):
    """The part of an estimator that holds, stores and restores what ``fit`` has learned."""

    check_input: bool
    device: str
    _is_vectorized: bool
    _task_class: ClassVar[type[Task]]
    _empty_network: Callable[[Schema], Network]
    # From sktime's base class.
    clone: Callable[[], Self]
    get_params: Callable[..., dict[str, Any]]
    set_params: Callable[..., Self]
    predict: Callable[..., Any]

    def _set_fitted(self, model: FittedModel, history: list[Epoch]) -> Self:
        self._model = model
        self.n_channels_ = model.channels
        # As scikit-learn counts them: the length of X's second axis.
        self.n_features_in_ = model.length if model.channels == 1 else model.channels
        self.n_parameters_ = sum(p.numel() for p in model.network.parameters() if p.requires_grad)
        self.history_ = History(history)
        self._is_fitted = True
        return self

    def _hand_over(self, model: FittedModel, other: Self) -> Self:
        """Make ``other`` fitted, with a variant of this model and a copy of its history."""
        return other._set_fitted(model, copy.deepcopy(list(self.history_)))

    def _fitted_model(self) -> FittedModel:
        self.check_is_fitted()
        if self._is_vectorized:
            raise ValueError("This model has several outputs. Use one of its classifiers_.")
        if self._model.checks_input != self.check_input:
            return replace(self._model, checks_input=bool(self.check_input))
        return self._model

    def _current_task(self) -> Task:
        return self._model.task

    @property
    def channel_names_(self) -> tuple[str, ...] | None:
        """The channels' names, if ``X`` had any."""
        return self._model.channel_names

    @channel_names_.setter
    def channel_names_(self, names: tuple[str, ...] | None) -> None:
        channels = self._model.channels
        if names is not None:
            names = tuple(names)
            if len(names) != channels or not all(isinstance(name, str) for name in names):
                raise ValueError(f"channel_names_ must be {channels} strings, got {names!r}.")
        units = None if names is None else self._model.stated_units
        self._model = replace(self._model, channel_names=names, stated_units=units)

    @property
    def channel_units_(self) -> dict[str, str]:
        """By name, the units of the channels for which the training data stated one."""
        pairs = zip(self._model.channel_names or (), self._model.units or (), strict=True)
        return {name: unit for name, unit in pairs if unit is not None}

    @property
    def windowing_(self) -> dict[str, float | None] | None:
        """``length``, ``step``, ``dt`` and ``resampled``, if ``fit`` was given ``Windows``."""
        windowing = self._model.windowing
        return None if windowing is None else asdict(windowing)

    @windowing_.setter
    def windowing_(self, values: dict[str, float | None] | None) -> None:
        windowing = Windowing.from_dict(values, self._model.length)
        self._model = replace(self._model, windowing=windowing)

    @property
    def layout_(self) -> Layout | None:
        """What was said of the training logs' layout. ``read_recordings`` takes it for new logs."""
        return self._model.layout

    def _plain_state(self) -> tuple[State, dict[str, object]]:
        """Return the state, and apart from it the parameters that are not plain data."""
        params, opaque = {}, {}
        for name, value in (self.get_params(deep=False) | {"device": "cpu"}).items():
            try:
                params[name] = encode(value)
            except TypeError:
                opaque[name] = value
        state = state_of(
            replace(self._model, task=self._current_task()),
            model=next(name for name, cls in MODELS.items() if isinstance(self, cls)),
            params=params,
            history=[{k: encode(v) for k, v in epoch.items()} for epoch in self.history_],
        )
        return state, opaque

    @classmethod
    def _from_state(cls, state: State, **overrides: object) -> Self:
        state = State(migrated(state.document), state.arrays)
        params = {name: decode(value) for name, value in state.document["params"].items()}
        history = [{k: decode(v) for k, v in row.items()} for row in state.document["history"]]
        self = cls(**params | overrides)
        model = model_from_state(state, cls._task_class, self._empty_network, self.device)
        return self._set_fitted(model, history)

    def save_model(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the fitted model to one safetensors file, which ``load_model`` reads.

        The file appears whole or not at all. It holds no training data, optimiser or code.

        Parameters
        ----------
        path : str or path-like
            The file to write, with any suffix. It may replace an earlier model file.
        overwrite : bool, default=False
            Whether it may replace any other file too.
        """
        write_state(self._file_state(), path, overwrite=overwrite)

    def _file_state(self) -> State:
        self.check_is_fitted()
        if self._is_vectorized:
            raise ValueError("This model has several outputs. Save each of its classifiers_.")
        if type(self) not in MODELS.values():
            raise TypeError(
                f"A model file cannot name the subclass {type(self).__name__}. Pickle it."
            )
        state, opaque = self._plain_state()
        if needed := [name for name in opaque if name not in _TRAINING_ONLY]:
            raise TypeError(
                f"A model file cannot hold this value of {needed[0]}. Pickle the model."
            )
        if opaque:
            warnings.warn(f"The model file leaves out {' and '.join(opaque)}.", stacklevel=3)
        return state

    def __reduce__(self) -> tuple[object, ...]:
        # The zoo goes by name, so that its pickles hold none of the package's inner paths.
        cls = next((name for name, cls in MODELS.items() if cls is type(self)), type(self))
        attached = {name: vars(self)[name] for name in _ATTACHMENTS if name in vars(self)}
        if self._is_vectorized:
            return rebuild, (cls, None, self.get_params(deep=False), dict(vars(self)))
        if not self._is_fitted:
            return rebuild, (cls, None, self.get_params(deep=False), attached)
        state, opaque = self._plain_state()
        return rebuild, (cls, tuple(state), opaque, attached)


def fitted_model(clf: Saveable) -> FittedModel:
    """Return what an estimator has learned. Other packages reach it only through this."""
    return clf._fitted_model()  # noqa: SLF001


def file_state(clf: Saveable) -> State:
    """Return what an estimator's model file holds."""
    return clf._file_state()  # noqa: SLF001


def restore(
    cls: type[Saveable] | str,
    state: StoredState | None,
    params: dict[str, object],
    attached: dict[str, object],
) -> Saveable:
    """Rebuild an estimator from its class or its name in the zoo, and from its state if fitted."""
    if isinstance(cls, str) and cls not in MODELS:
        raise NewerFormatError(f"The model {cls} is newer than this release. Upgrade sktime-ctrnn.")
    kind = MODELS[cls] if isinstance(cls, str) else cls
    estimator = kind(**params) if state is None else kind._from_state(State(*state), **params)  # noqa: SLF001
    vars(estimator).update({name: copy.copy(value) for name, value in attached.items()})
    return estimator


def read_model(path: PathLike, finish: Callable[[Any, State], Opened]) -> Opened:
    """Open a model file. ``finish`` takes its estimator and its state, and gives the result."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no model file {path}.")
    try:
        state = read_state(file)
        check_choice("the model", state.document["model"], MODELS)
        return finish(restore(state.document["model"], state, {"device": "cpu"}, {}), state)
    except NewerFormatError as error:
        raise ValueError(f"{path}: {error}") from None
    except (
        SafetensorError,
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        RuntimeError,
        ArithmeticError,
    ) as error:
        cause = f"no {error}" if isinstance(error, KeyError) else str(error)
        advice = "Copy or save it again."
        if file.suffix.lower() in (".csv", ".tsv", ".parquet", ".npz"):
            advice = "It is named like data. In a command, the model comes before the data."
        raise ValueError(
            f"{path} is truncated, corrupt or not a sktime-ctrnn model file "
            f"({' '.join(cause.split())[:300]}). {advice}"
        ) from error
