"""A classifier's fitted state, and the one plain form behind every way of saving it."""

import copy
import math
import pickle
import warnings
import zipfile
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from safetensors import SafetensorError
from skorch.history import History

from .._checks import check_choice, check_int, check_positive
from .._files import PathLike, replacing
from ..networks import Network
from ..training import InputStage
from . import _format
from ._format import State, decode, encode

# The zoo, by the names in model files. ``@model`` fills it.
MODELS: dict[str, Any] = {}
# What sktime and scikit-learn keep on an estimator, beside its parameters.
_ATTACHMENTS = "_config_dynamic", "_tags_dynamic", "_metadata_request", "fit_time_"
# They have no effect on a fitted model, so a file may do without them.
_TRAINING_ONLY = "callbacks", "random_state"


class Saveable:
    """The part of a classifier that holds, stores and restores what ``fit`` has learned."""

    device: str
    _is_fitted: bool
    _is_vectorized: bool
    _empty_network: Any
    check_is_fitted: Any
    get_params: Any

    def _describe(
        self, classes: NDArray[Any], stage: InputStage, names: tuple[str, ...] | None, length: int
    ) -> None:
        """Record the facts of the training data that a network is built from."""
        self.classes_ = classes
        self.n_classes_ = len(classes)
        self.n_channels_ = len(stage.mean)
        self.channel_names_ = names
        # As scikit-learn counts them: the length of X's second axis.
        self.n_features_in_ = length if self.n_channels_ == 1 else self.n_channels_
        self.windowing_: dict[str, Any] | None = None
        self._class_dictionary = {label: index for index, label in enumerate(classes)}
        self._stage = stage
        self._length = length

    def _adopt(self, network: Network, history: list[dict[str, Any]]) -> None:
        """Take a trained network, and count as fitted."""
        self._network = network.eval()
        if next(network.parameters()).is_cpu:
            network.widen()
        self.n_parameters_ = sum(p.numel() for p in network.parameters() if p.requires_grad)
        self.history_ = History(history)
        self._is_fitted = True

    def _plain_state(self) -> tuple[State, dict[str, Any]]:
        """Return the state, and apart from it the parameters that are not plain data."""
        params, opaque = {}, {}
        for name, value in (self.get_params(deep=False) | {"device": "cpu"}).items():
            try:
                params[name] = encode(value)
            except TypeError:
                opaque[name] = value
        document = {
            "format": _format.FORMAT_VERSION,
            "model": next(name for name, cls in MODELS.items() if isinstance(self, cls)),
            "params": params,
            "classes": encode(self.classes_),
            "channel_names": encode(self.channel_names_),
            "length": self._length,
            "period": self._stage.period,
            "windowing": encode(self.windowing_),
            "history": [{k: encode(v) for k, v in epoch.items()} for epoch in self.history_],
        }
        weights = self._network.state_dict()
        weights = {name: w.float() if w.is_floating_point() else w for name, w in weights.items()}
        arrays = {f"network.{name}": w.cpu().numpy().copy() for name, w in weights.items()}
        arrays |= {"input.mean": self._stage.mean, "input.scale": self._stage.scale}
        return State(document, arrays), opaque

    @classmethod
    def _from_state(cls, state: State, **overrides: Any) -> Self:
        document, arrays = state
        _format.check_version(document)
        self = cls(
            **{name: decode(value) for name, value in document["params"].items()} | overrides
        )
        classes, names = decode(document["classes"]), decode(document["channel_names"])
        stage = InputStage(arrays["input.mean"], arrays["input.scale"], document["period"])
        _check_description(classes, stage, names, document["length"])
        self._describe(classes, stage, names, document["length"])
        self.windowing_ = decode(document["windowing"])

        network = self._empty_network()
        weights = {}
        for name, expected in network.state_dict().items():
            weights[name] = torch.tensor(arrays[f"network.{name}"])
            if weights[name].dtype != expected.dtype or not weights[name].isfinite().all():
                raise ValueError(f"{name} does not hold finite {expected.dtype} values")
        if len(arrays) != len(weights) + 2:
            raise ValueError("it holds weights that its parameters do not call for")
        network.load_state_dict(weights, assign=True)
        network.to(self.device)
        self._adopt(
            network, [{k: decode(v) for k, v in row.items()} for row in document["history"]]
        )
        return self

    def save_model(self, path: PathLike) -> None:
        """Write the fitted model to one safetensors file, which ``load_model`` reads.

        The file appears whole or not at all. It holds no training data, optimiser or code.

        Parameters
        ----------
        path : str or path-like
            The file to write, with any suffix.
        """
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
            warnings.warn(f"The model file leaves out {' and '.join(opaque)}.", stacklevel=2)
        _format.write(state, path)

    def save(self, path: PathLike | None = None, serialization_format: str = "pickle") -> Any:
        """Save in sktime's way, for ``sktime.base.load``.

        Parameters
        ----------
        path : str or path-like, optional
            The zip file to write; ".zip" is added if it is missing. By default nothing is written.
        serialization_format : {"pickle", "cloudpickle"}, default="pickle"
            The pickler.

        Returns
        -------
        tuple or ZipFile
            The class and its bytes, or the file that was written.
        """
        cls, content = super().save(None, serialization_format)  # type: ignore[misc]
        if path is None:
            return cls, content
        # sktime's own writer fails on any name with a suffix, and is not atomic.
        target = Path(path) if Path(path).suffix == ".zip" else Path(f"{path}.zip")
        with replacing(target) as scratch, zipfile.ZipFile(scratch, "w") as archive:
            archive.writestr("_metadata", pickle.dumps(cls))
            archive.writestr("_obj", content)
        return zipfile.ZipFile(target)

    def __reduce__(self) -> tuple[Any, ...]:
        attached = {name: vars(self)[name] for name in _ATTACHMENTS if name in vars(self)}
        if self._is_vectorized:
            return _restore, (type(self), None, self.get_params(deep=False), dict(vars(self)))
        if not self._is_fitted:
            return _restore, (type(self), None, self.get_params(deep=False), attached)
        state, opaque = self._plain_state()
        return _restore, (type(self), tuple(state), opaque, attached)


def _restore(cls: Any, state: Any, params: dict[str, Any], attached: dict[str, Any]) -> Any:
    """Unpickle a classifier. Stored pickles call this by name, so its signature is fixed."""
    estimator = cls(**params) if state is None else cls._from_state(State(*state), **params)
    vars(estimator).update({name: copy.copy(value) for name, value in attached.items()})
    return estimator


_restore.__module__ = "sktime_ctrnn"


def _check_description(classes: Any, stage: InputStage, names: Any, length: Any) -> None:
    check_int("length", length, 1, 2**31)
    if stage.period is not None:
        check_positive("period", stage.period)
    if not isinstance(classes, np.ndarray) or classes.ndim != 1 or not len(classes):
        raise ValueError("its classes are not a list of labels")
    if stage.mean.ndim != 1 or stage.scale.shape != stage.mean.shape or not len(stage.mean):
        raise ValueError("its scaling does not have one value a channel")
    if not math.isfinite(stage.mean.sum() + stage.scale.sum()) or stage.scale.min() <= 0:
        raise ValueError("its scaling is not finite and positive")
    if names is not None and [type(name) for name in names] != [str] * len(stage.mean):
        raise ValueError("it does not have one name a channel")


def load_model(path: PathLike) -> Any:
    """Open a model that ``save_model`` or ``sktime-ctrnn fit`` wrote. No code in it is run.

    Parameters
    ----------
    path : str or path-like
        The model file.

    Returns
    -------
    classifier
        Fitted, and on the CPU.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, not a model, or from a newer format.
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no model file {path}.")
    try:
        state = _format.read(file)
        check_choice("the model", state.document["model"], MODELS)
        return MODELS[state.document["model"]]._from_state(state, device="cpu")
    except _format.NewerFormatError as error:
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
        cause = " ".join(f"{'no ' * isinstance(error, KeyError)}{error}".split())[:300]
        raise ValueError(
            f"{path} is truncated, corrupt or not a sktime-ctrnn model file ({cause}). "
            "Copy or save it again."
        ) from error
