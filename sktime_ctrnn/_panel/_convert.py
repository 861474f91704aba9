"""Turning every kind of ``X`` into a ``Panel``."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import issparse

from ._panel import SHAPE, Panel, Ragged

# Padding may make a panel this many times as large as its samples.
_MOST_PADDING = 4
# An array, a list of windows, or one of sktime's panels.
PanelLike: TypeAlias = Panel | ArrayLike | pd.DataFrame | Sequence[ArrayLike | pd.DataFrame]


def as_panel(X: PanelLike, *, columns_are_channels: bool = False, ragged: bool = False) -> Panel:
    """Convert an array, a list of windows or an sktime panel, without copying a numeric array.

    A table's rows become windows of one channel, as in sktime, or, with
    ``columns_are_channels``, windows of one sample. With ``ragged``, very unequal windows stay
    without padding.
    """
    panel = _converted(X, columns_are_channels)
    if ragged or not isinstance(panel.values, Ragged):
        return panel
    return replace(panel, values=np.asarray(panel.values))


def _converted(X: Any, columns_are_channels: bool) -> Panel:
    if isinstance(X, Panel):
        return X
    if issparse(X):
        raise TypeError("X is sparse, but dense data is required. Pass X.toarray().")
    if isinstance(X, pd.DataFrame) and X.size:
        if isinstance(X.index, pd.MultiIndex):
            return _from_long_frame(X)
        if isinstance(X.iat[0, 0], pd.Series | np.ndarray):
            return _from_windows([_nested_row(row) for row in X.to_numpy()], _names(X.columns))
        if {"case_id", "reading_id", "dim_id", "value"} == set(X.columns):
            wide = X.pivot(index=["case_id", "reading_id"], columns="dim_id", values="value")
            return _from_long_frame(wide)
    elif _holds_windows(X):
        return _from_list(list(X))
    elif type(X).__module__.partition(".")[0] in ("dask", "polars", "gluonts"):
        from sktime.datatypes import check_is_scitype, convert_to

        if check_is_scitype(X, "Panel"):
            return _from_long_frame(convert_to(X, "pd-multiindex", as_scitype="Panel"))

    values = _numeric(X)
    if values.ndim not in (2, 3) and values.size:
        raise ValueError(f"X has shape {values.shape}. Reshape your data to {SHAPE}.")
    if values.ndim == 2 and len(values) and not values.size:
        raise ValueError(
            f"X is empty: 0 feature(s) (shape={values.shape}) while a minimum of 1 is required."
        )
    _refuse_empty(values.shape)
    if values.ndim == 3:
        return Panel(values)
    if columns_are_channels:
        return Panel(values[:, :, None], names=_names(getattr(X, "columns", [0])), is_flat=True)
    return Panel(values[:, None, :], is_flat=True)


def _refuse_empty(shape: tuple[int, ...]) -> None:
    if 0 in shape:
        raise ValueError(
            f"X is empty: it has shape {shape}. Pass at least one window with samples."
        )


def _numeric(data: object) -> np.ndarray:
    if isinstance(data, np.ma.MaskedArray) and np.ma.is_masked(data):
        data = np.where(data.mask, np.nan, data.data)
    values = np.asarray(data)
    if values.dtype.kind in "fiub":
        return values
    if values.dtype.kind == "c":
        raise ValueError(
            "Complex data not supported. Pass the real and imaginary parts as channels."
        )
    try:
        if values.dtype.kind in "mM":
            raise ValueError("it holds times")
        return np.where(pd.isna(values), np.nan, values.astype(object)).astype(np.float64)
    except (TypeError, ValueError) as error:
        raise type(error)(f"X must hold numeric samples only: {error}.") from error


def _names(columns: Iterable[Hashable]) -> tuple[str, ...] | None:
    """Return the columns' names, unless they are numbers or sktime's stand-ins for them."""
    names = tuple(columns)
    if not all(isinstance(name, str) for name in names):
        return None
    if any(names == tuple(f"{p}{k}" for k in range(len(names))) for p in ("var_", "dim_")):
        return None
    if len(set(names)) < len(names):
        raise ValueError(f"X has repeated channel names: {list(names)}. Make them distinct.")
    return tuple(map(str, names))


def time_index(index: pd.Index) -> np.ndarray | None:
    """Return an index of times as NumPy's dates or durations, and None for any other."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif isinstance(getattr(index, "dtype", None), pd.ArrowDtype) and index.dtype.kind in "mM":
        index = pd.Index(pa.array(index).to_pandas(date_as_object=False))
    return index.values if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) else None


def _seconds(index: pd.Index) -> NDArray[np.float64] | None:
    """Return a time index as seconds from its start, or None if it only counts samples."""
    stamps = time_index(index)
    if stamps is None or not len(stamps):
        return None
    # Subtracting first keeps nanoseconds that a float of the epoch time would lose.
    return (stamps - stamps[0]) / np.timedelta64(1, "s")


def _holds_windows(X: Any) -> bool:
    is_sequence = isinstance(X, list | tuple | pd.Series) or (
        isinstance(X, np.ndarray) and X.dtype == object and X.ndim == 1
    )
    return is_sequence and len(X) > 0 and np.ndim(next(iter(X))) == 2


Window = tuple[np.ndarray, NDArray[np.float64] | None]  # (channels, time) values, and times


def _nested_row(cells: np.ndarray) -> Window:
    if len({np.shape(cell) for cell in cells}) > 1:
        raise ValueError("A window's channels differ in length. Pad the shorter ones with NaN.")
    return _numeric([np.asarray(cell) for cell in cells]), _seconds(
        getattr(cells[0], "index", None)
    )


def _from_list(items: list[ArrayLike | pd.DataFrame]) -> Panel:
    names = _names(items[0].columns) if isinstance(items[0], pd.DataFrame) else None
    windows: list[Window] = []
    for number, item in enumerate(items):
        if not isinstance(item, pd.DataFrame):
            windows.append((_numeric(item), None))
            continue
        if names is not None and tuple(item.columns) != names:
            if set(item.columns) != set(names):
                raise ValueError(
                    f"Window {number} has the channels {list(item.columns)}, but window 0 has "
                    f"{list(names)}. Give every window the same columns."
                )
            item = item[list(names)]
        windows.append((_numeric(item.to_numpy()).T, _seconds(item.index)))
    return _from_windows(windows, names)


def _from_windows(windows: list[Window], names: tuple[str, ...] | None) -> Panel:
    channels = len(windows[0][0])
    for number, (samples, times) in enumerate(windows):
        if samples.ndim != 2 or len(samples) != channels:
            raise ValueError(
                f"Window {number} has shape {samples.shape}, but window 0 has {channels} channels. "
                "An array in a list is (channels, time); a DataFrame has one column a channel."
            )
        _refuse_empty(samples.shape)
        if (times is None) != (windows[0][1] is None):
            raise ValueError(
                f"Only one of windows 0 and {number} has timestamps. Give all or none."
            )
    lengths = np.array([samples.shape[1] for samples, _ in windows])
    flat = np.concatenate([samples.T for samples, _ in windows])
    stamps = [times for _, times in windows if times is not None]
    return _padded(flat, lengths, np.concatenate(stamps) if stamps else None, names)


def _from_long_frame(frame: pd.DataFrame) -> Panel:
    window, _ = frame.index.droplevel(-1).factorize()
    order = np.argsort(window, kind="stable")
    lengths = np.bincount(window)
    stamps, times = time_index(frame.index.get_level_values(-1)), None
    if stamps is not None:
        stamps = stamps[order]
        starts = np.repeat(stamps[np.cumsum(lengths) - lengths], lengths)
        times = (stamps - starts) / np.timedelta64(1, "s")
    return _padded(_numeric(frame.to_numpy())[order], lengths, times, _names(frame.columns))


def _padded(
    flat: np.ndarray,
    lengths: NDArray[np.intp],
    flat_times: NDArray[np.float64] | None,
    names: tuple[str, ...] | None,
) -> Panel:
    """Build a panel from all windows' (samples, channels) rows, one window after another."""
    if flat_times is None and len(lengths) * lengths.max() > _MOST_PADDING * len(flat):
        return Panel(Ragged(flat, lengths.cumsum() - lengths, lengths), lengths, None, names)
    real = np.arange(lengths.max()) < lengths[:, None]
    values = np.zeros((len(lengths), flat.shape[1], lengths.max()), flat.dtype)
    values.swapaxes(1, 2)[real] = flat
    times = None
    if flat_times is not None:
        times = np.zeros(real.shape)
        times[real] = flat_times
    return Panel(values, None if real.all() else lengths, times, names)
