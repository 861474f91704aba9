"""Files that hold ready-cut windows: NumPy's .npz and sktime's .ts."""

import math
import zipfile
from contextlib import suppress
from pathlib import Path
from tokenize import TokenError

import numpy as np

from ..._checks import check_positive
from ..._files import PathLike
from ..._panel import as_panel
from .._resample import values_at
from .._windows import MAX_BYTES, Windows
from .formats import UNPACKING_ERRORS, File

WINDOW_FILES = ".npz", ".ts"


def read_windows(path: PathLike) -> Windows:
    """Read ready-cut windows from an ``.npz`` or an sktime ``.ts`` file.

    Parameters
    ----------
    path : path
        An ``.npz`` holds ``X`` of shape (windows, channels, time). It may also hold ``y``,
        ``groups`` (or ``subject``, or ``user``), ``dt`` and ``channel_names``. Pickled arrays
        are refused. A ``.ts`` file is read by sktime, which puts its labels in lower case.
        Its timestamps give the rate, and windows with uneven ones are resampled.
    """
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
    panel = as_panel(frame)
    dt = None if panel.times is None else panel.seconds_per_sample()
    X = [
        window[:, :length] for window, length in zip(panel.values, panel.mask().sum(1), strict=True)
    ]
    if panel.times is not None and dt is not None:
        X = [
            _at_steady_steps(window, times, dt)
            for window, times in zip(X, panel.times, strict=True)
        ]
    is_even = len({window.shape for window in X}) == 1
    return Windows(np.array(X) if is_even else X, y, np.zeros(len(X), int), dt=dt)


def _at_steady_steps(window: np.ndarray, padded_times: np.ndarray, dt: float) -> np.ndarray:
    times = padded_times[: window.shape[1]]
    if np.allclose(np.diff(times), dt, rtol=0.05):
        return window
    return values_at(times, window, dt * np.arange(round(times[-1] / dt) + 1), math.inf)
