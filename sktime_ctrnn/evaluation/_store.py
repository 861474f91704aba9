"""Finished fits on disk, each under a digest of all that decides its result."""

import contextlib
import functools
import hashlib
import json
import pickle
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import cloudpickle
import joblib

from .._files import Output, PathLike, write_files

Record = dict[str, Any]  # one fit's scores and facts as JSON values, or its "error"

_FORMAT = 1
_LIBRARIES = "numpy", "scikit-learn", "scipy", "skorch", "sktime", "torch", "torchdiffeq"
_PACKAGE = Path(__file__).parent.parent
# What every finished fit has.
_FIELDS = {"fit_seconds": float, "predicted": list}


@functools.cache
def code_versions() -> dict[str, str]:
    """Name the code that a fit runs. Ours goes by its content: a version number may stay."""
    source = hashlib.sha256()
    for file in sorted(_PACKAGE.rglob("*.py")):
        source.update(file.read_bytes())
    return {"sktime-ctrnn": source.hexdigest()} | {name: version(name) for name in _LIBRARIES}


def digest(*parts: object) -> str:
    """Fingerprint data and unfitted models."""
    try:
        return str(joblib.hash(parts, "sha1"))
    except (pickle.PicklingError, AttributeError):  # a lambda or a local class, taken by its code
        return str(joblib.hash(cloudpickle.dumps(parts), "sha1"))


class Store:
    """A folder with one JSON file a fit. Without a folder nothing is kept."""

    def __init__(self, folder: PathLike | None, fields: Mapping[str, type] = _FIELDS) -> None:
        self.fields = fields
        self.folder = None if folder is None else Path(folder).expanduser()
        if self.folder is not None:
            self.folder.mkdir(parents=True, exist_ok=True)
        self.versions = code_versions()

    def get(self, key: str) -> Record | None:
        """Return a stored fit, unless it is missing, damaged or from other code."""
        return None if self.folder is None else self._fit_in(self._path(key))

    def put(self, key: str, fit: Record) -> None:
        """Keep a fit. A failed one is not kept, so that the next run tries again."""
        if self.folder is not None and "error" not in fit:
            stored = json.dumps({"format": _FORMAT, "versions": self.versions, "fit": fit})
            write_files([Output(self._path(key), "stored fit", stored.encode(), self._holds_fit)])

    def _path(self, key: str) -> Path:
        """Name a fit's file. One that holds something else is left alone, and passed over."""
        assert self.folder is not None
        name = digest(key, self.versions)
        path, number = self.folder / f"{name}.json", 1
        while path.exists() and not self._holds_fit(path):
            number += 1
            path = self.folder / f"{name}-{number}.json"
        return path

    def _holds_fit(self, path: Path) -> bool:
        return self._fit_in(path) is not None

    def _fit_in(self, path: Path) -> Record | None:
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads(path.read_bytes())
            fit = dict(stored["fit"])
            if stored["format"] == _FORMAT and all(
                isinstance(fit[name], kind) for name, kind in self.fields.items()
            ):
                return fit
        return None
