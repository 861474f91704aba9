"""Files that hold ready-cut windows: NumPy's .npz and sktime's .ts."""

import math
import os
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError

import numpy as np

from ..._checks import check_positive
from ..._files import PathLike
from ..._panel import as_panel
from .._resample import rates_differ
from .._windows import MAX_BYTES, Windows
from .formats import UNPACKING_ERRORS, File

WINDOW_FILES = ".npz", ".ts"


def read_windows(path: PathLike | Sequence[PathLike], test: PathLike | None = None) -> Windows:
    """Read ready-cut windows from an ``.npz`` or an sktime ``.ts`` file.

    Parameters
    ----------
    path : path, or a pair of them
        An ``.npz`` holds ``X`` of shape (windows, channels, time). It may also hold ``y``,
        ``groups`` (or ``subject``, or ``user``), ``dt`` and ``channel_names``. Pickled arrays
        are refused. A ``.ts`` file is read by sktime, which puts its labels in lower case.
        Its timestamps give the rate, and windows with uneven ones are resampled.
        A folder of the UEA archive stands for its pair ``NAME_TRAIN.ts`` and ``NAME_TEST.ts``.
    test : path, optional
        A second file, which holds the test part.

    Returns
    -------
    Windows
        Of two files, ``held_out`` marks the test part, and ``compare`` keeps that split.
    """
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    paths = paths if test is None else [*paths, test]
    if len(paths) == 1 and Path(paths[0]).expanduser().is_dir():
        folder, paths = paths[0], list(train_and_test_in(paths[0]))
        if not paths:
            raise FileNotFoundError(f"{folder} lacks one pair NAME_TRAIN.ts and NAME_TEST.ts.")
    if len(paths) not in (1, 2):
        raise ValueError(f"Give one file, or a training and a test file. Got {len(paths)} files.")
    if len(paths) == 1:
        return _read_file(paths[0])
    if test is None:  # as a shell lists them, the test part comes first
        paths.sort(key=lambda own: Path(own).stem.upper().endswith("TEST"))
    return _with_test_part(_read_file(paths[0]), _read_file(paths[1]))


def train_and_test_in(folder: PathLike) -> tuple[Path, ...]:
    """Return the two files of the UEA problem in a folder, or none if it holds no such pair."""
    home = Path(folder).expanduser()
    names = [file.name.removesuffix("_TRAIN.ts") for file in home.glob("*_TRAIN.ts")]
    name = names[0] if len(names) == 1 else home.resolve().name  # beside each dimension's files
    pair = home / f"{name}_TRAIN.ts", home / f"{name}_TEST.ts"
    return pair if all(file.is_file() for file in pair) else ()


def _with_test_part(train: Windows, test: Windows) -> Windows:
    forms = [(len(own.X[0]), own.channel_names, own.y is None) for own in (train, test)]
    if forms[0] != forms[1] or rates_differ(train.dt, test.dt):
        raise ValueError("The two files differ in their channels, their rate, or in having labels.")
    X = [*train.X, *test.X]
    return replace(
        train,
        X=np.array(X) if len({window.shape for window in X}) == 1 else X,
        y=None if train.y is None else np.concatenate([train.y, test.y]),
        groups=np.concatenate([train.groups, test.groups]),
        held_out=np.arange(len(X)) >= len(train),
    )


def _read_file(path: PathLike) -> Windows:
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        return _read_ts(file) if file.suffix.lower() == ".ts" else _read_npz(file)
    except (ValueError, TypeError, OSError, IndexError) as error:
        raise ValueError(f"Cannot read {path}. {error}") from error
    # NumPy parses an array's header as Python, and zipfile raises RuntimeError for a bad flag.
    except (*UNPACKING_ERRORS, SyntaxError, TokenError, RuntimeError, KeyError) as error:
        raise ValueError(f"Cannot read {path}. It is cut short or damaged: {error}.") from error


def _read_npz(file: Path) -> Windows:
    with zipfile.ZipFile(file) as archive:
        for member in archive.namelist():
            with archive.open(member) as stream:
                if np.lib.format.read_magic(stream) == (1, 0):
                    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
                else:
                    shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
            if dtype.hasobject:
                raise ValueError(
                    f"{member} is a pickled array. Save it with a plain type, as by astype(str)."
                )
            if math.prod(shape) * dtype.itemsize > MAX_BYTES:
                raise ValueError(f"{member} is larger than the limit of {MAX_BYTES:,} bytes.")
    with np.load(file) as stored:
        arrays = {name.lower(): _plain(stored[name]) for name in stored.files}
    if "x" not in arrays or arrays["x"].ndim != 3:
        raise ValueError(
            f"It needs an array X of shape (windows, channels, time); it holds {list(arrays)}."
        )
    X = as_panel(arrays["x"]).values
    y = arrays.get("y")
    groups = next(
        (arrays[k] for k in ("groups", "subject", "subjects", "user") if k in arrays),
        np.zeros(len(X), int),
    )
    if groups.shape != (len(X),) or (y is not None and (y.ndim > 2 or y.shape[:1] != (len(X),))):
        raise ValueError(f"Its y and groups must have one value for each of the {len(X)} windows.")
    dt = arrays["dt"].item() if "dt" in arrays else None
    if dt is not None:
        check_positive("dt", dt)
    names = tuple(map(str, arrays["channel_names"])) if "channel_names" in arrays else None
    if names is not None and not len(set(names)) == len(names) == X.shape[1]:
        raise ValueError(f"Its channel_names must name each of the {X.shape[1]} channels once.")
    return Windows(X, y, groups, dt=dt, channel_names=names)


def _plain(array: np.ndarray) -> np.ndarray:
    """Undo what HDF5 and MATLAB leave behind: text as bytes, and vectors as rows or columns."""
    if array.dtype.kind == "S":
        with suppress(UnicodeDecodeError):  # bytes in another encoding stay bytes
            array = np.strings.decode(array, "utf-8")
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array


def _read_ts(file: Path) -> Windows:
    from sktime.datasets import load_from_tsfile_to_dataframe

    loaded = load_from_tsfile_to_dataframe(str(file), encoding=File.on_disk(file).encoding())
    frame, y = loaded if isinstance(loaded, tuple) else (loaded, None)
    return Windows(frame, y)
