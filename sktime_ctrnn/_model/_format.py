"""The model file: a safetensors file whose header holds one JSON document.

docs/model-files.md describes it. Reading one runs no code.
"""

import dataclasses
import hashlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors
import safetensors.numpy

from .._files import Output, PathLike, write_files
from .._stored import NewerFormatError, check_format, has_checksum
from ..dynamics import HardwareProfile
from ..training import Augmentation

_HEADER_KEY = "sktime_ctrnn"
_CHECKSUM = "sha256"
Document = dict[str, Any]  # JSON values only
# Parameters whose values are objects with fields of their own.
SETTINGS: dict[str, type] = {"augment": Augmentation, "hardware": HardwareProfile}
_SETTINGS = {cls.__name__: cls for cls in SETTINGS.values()}
_MAX_ITEM_BYTES = 4096


class State(NamedTuple):
    """A fitted model as plain data."""

    document: Document
    arrays: dict[str, np.ndarray]


StoredState = tuple[Document, dict[str, np.ndarray]]  # a ``State`` as a pickle holds it


def write_state(state: State, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a model file, atomically."""
    text = json.dumps(state.document, allow_nan=False)
    arrays = state.arrays | {_CHECKSUM: np.frombuffer(_checksum(text, state.arrays), np.uint8)}
    content = safetensors.numpy.save(arrays, {_HEADER_KEY: text})
    write_files([model_output(path, content)], overwrite=overwrite)


def model_output(path: PathLike, content: bytes = b"") -> Output:
    """Describe a model file, which may replace a whole model file of any release."""
    return Output(path, "model", content, _is_model_file)


def _is_model_file(path: Path) -> bool:
    try:
        read_state(path)
    except NewerFormatError:
        return True
    except (safetensors.SafetensorError, ValueError, TypeError, LookupError):
        return False
    return True


def read_state(path: Path) -> State:
    """Read a model file and see that it is whole, without judging its content."""
    with safetensors.safe_open(path, framework="numpy") as file:
        header = file.metadata() or {}
        if _HEADER_KEY not in header:
            raise ValueError("it has no sktime-ctrnn header")
        arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    text, stored = header[_HEADER_KEY], arrays.pop(_CHECKSUM, None)
    document = json.loads(text)
    check_format(document)
    if stored is None:
        if has_checksum(document):
            raise ValueError("it has no checksum")
    elif stored.dtype != np.uint8 or stored.tobytes() != _checksum(text, arrays):
        raise ValueError("its checksum does not match: it is damaged")
    return State(document, arrays)


def _checksum(text: str, arrays: Mapping[str, np.ndarray]) -> bytes:
    digest = hashlib.sha256(text.encode())
    for name, array in sorted(arrays.items()):
        digest.update(json.dumps([name, array.dtype.name, array.shape]).encode())
        digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
    return digest.digest()


def encode(value: object) -> object:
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
    if dataclasses.is_dataclass(value) and type(value) in _SETTINGS.values():
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {type(value).__name__: encode(fields)}
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        items = array.view(np.int64) if array.dtype.kind in "mM" else array
        # NumPy cannot parse its own code for StringDType.
        return {
            "array": ["T" if array.dtype.kind == "T" else array.dtype.str, encode(items.tolist())]
        }
    raise TypeError(f"A model file cannot hold a {type(value).__name__}.")


def decode(value: object) -> Any:
    """Undo ``encode``."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    content = decode(content)
    if tag == "array":
        dtype = np.dtype(str(content[0]))
        if dtype.kind not in "biufUSTOmM":
            raise ValueError(f"arrays of {dtype} are not allowed")
        # Text is as wide as its longest item needs, whatever width the file claims.
        believable = 0 <= dtype.itemsize <= _MAX_ITEM_BYTES  # in NumPy 2.0 a huge one overflows
        return np.array(content[1], dtype if believable else dtype.kind)
    if tag in _SETTINGS:
        return _SETTINGS[tag](**content)
    plain: dict[str, Callable[..., object]] = {
        "float": float,
        "tuple": tuple,
        "dict": dict,
        "bytes": bytes.fromhex,
    }
    return plain[tag](content)
