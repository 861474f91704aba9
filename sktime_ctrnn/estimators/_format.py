"""The model file: a safetensors file whose header holds one JSON document.

docs/model-files.md describes it. Reading one runs no code.
"""

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors
import safetensors.numpy
from numpy.typing import NDArray

from .._files import PathLike, write_files
from ..dynamics import HardwareProfile
from ..training import Augmentation

FORMAT_VERSION = 1
_HEADER_KEY = "sktime_ctrnn"
# Parameters whose values are objects with fields of their own.
SETTINGS: dict[str, Any] = {"augment": Augmentation, "hardware": HardwareProfile}
_SETTINGS = {cls.__name__: cls for cls in SETTINGS.values()}
_MAX_ITEM_BYTES = 4096


class State(NamedTuple):
    """A fitted model as plain data."""

    document: dict[str, Any]  # JSON values only
    arrays: dict[str, NDArray[Any]]


def encode(value: Any) -> Any:
    """Turn a parameter into JSON values, tagging the types that JSON would lose."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | range):
        return [encode(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": encode(list(value))}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if isinstance(value, Mapping):
        return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
    if type(value) in _SETTINGS.values():
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {type(value).__name__: encode(fields)}
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        items = array.view(np.int64) if array.dtype.kind in "mM" else array
        return {"array": [array.dtype.str, encode(items.tolist())]}
    raise TypeError(f"A model file cannot hold a {type(value).__name__}.")


def decode(value: Any) -> Any:
    """Undo ``encode``."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    content = decode(content)
    if tag == "array":
        dtype = np.dtype(str(content[0]))
        if dtype.kind not in "biufUSOmM":
            raise ValueError(f"arrays of {dtype} are not allowed")
        # Text is as wide as its longest item needs, whatever width the file claims.
        believable = 0 <= dtype.itemsize <= _MAX_ITEM_BYTES  # in NumPy 2.0 a huge one overflows
        return np.array(content[1], dtype if believable else dtype.kind)
    if tag in _SETTINGS:
        return _SETTINGS[tag](**content)
    plain: dict[str, Any] = {"float": float, "tuple": tuple, "dict": dict, "bytes": bytes.fromhex}
    return plain[tag](content)


def check_version(document: Any) -> None:
    """Refuse a state that a later release wrote."""
    version = document["format"]
    if version > FORMAT_VERSION:
        raise NewerFormatError(
            f"The model is in format {version}, newer than the format {FORMAT_VERSION} that this "
            "release reads. Upgrade sktime-ctrnn."
        )
    if version < 1:
        raise ValueError(f"there is no format {version}")


class NewerFormatError(ValueError):
    """The model is whole, but needs a later release."""


def write(state: State, path: PathLike) -> None:
    """Write a model file, atomically."""
    header = {_HEADER_KEY: json.dumps(state.document, allow_nan=False)}
    write_files({Path(path): safetensors.numpy.save(state.arrays, header)})


def read(path: Path) -> State:
    """Read a model file, without judging its content."""
    with safetensors.safe_open(path, framework="numpy") as file:
        header = file.metadata() or {}
        if _HEADER_KEY not in header:
            raise ValueError("it has no sktime-ctrnn header")
        document = json.loads(header[_HEADER_KEY])
        check_version(document)
        return State(document, {name: file.get_tensor(name) for name in file.keys()})  # noqa: SIM118
