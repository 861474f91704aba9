"""Continuous-time RNNs and their peers, as sktime and scikit-learn estimators."""

import gc
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from ._stored import serve_old_paths

__version__ = "0.1.0"

__all__ = [
    "Augmentation",
    "BLSTMClassifier",
    "BLSTMRegressor",
    "CNNAttentionClassifier",
    "CNNAttentionRegressor",
    "CTRNNClassifier",
    "CTRNNRegressor",
    "DenseMLPClassifier",
    "DenseMLPRegressor",
    "MEMSClassifier",
    "RNNClassifier",
    "RNNRegressor",
    "ResonantCTRNNClassifier",
    "ResonantCTRNNRegressor",
    "Stream",
    "ValueStream",
    "load_model",
]

if TYPE_CHECKING:
    from .estimators import (
        Augmentation,
        BLSTMClassifier,
        BLSTMRegressor,
        CNNAttentionClassifier,
        CNNAttentionRegressor,
        CTRNNClassifier,
        CTRNNRegressor,
        DenseMLPClassifier,
        DenseMLPRegressor,
        MEMSClassifier,
        ResonantCTRNNClassifier,
        ResonantCTRNNRegressor,
        RNNClassifier,
        RNNRegressor,
        Stream,
        ValueStream,
    )
    from .monitoring import load_model


serve_old_paths()


def _imported(name: str) -> ModuleType:
    """Import a subpackage. The collector would scan torch's many new objects again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        return import_module(f".{name}", __name__)
    finally:
        if was_enabled:
            gc.enable()


def __getattr__(name: str) -> object:
    # Importing torch takes seconds, which ``--help`` and ``sktime_ctrnn.data`` need not pay.
    if name == "load_model":  # which opens monitors too
        return _imported("monitoring").load_model
    if name in __all__ or name == "_Pipeline":  # which format 1's pickles look for here
        return getattr(_imported("estimators"), name)
    if name in ("data", "evaluation", "hardware", "monitoring"):
        return _imported(name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*globals(), *__all__])


def _restore(
    cls: type | str, state: object, params: dict[str, object], attached: dict[str, object]
) -> object:
    """Unpickle a classifier. Stored pickles call this by name, so its signature is fixed."""
    return _imported("estimators").restore(cls, state, params, attached)
