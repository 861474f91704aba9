"""The one inner form of ``X``: a padded array, with lengths, times and channel names."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._units import find_channels
from ._ragged import Ragged

# Values handled at a time: enough to spread Python's overhead, few enough to stay in cache.
CHUNK_VALUES = 2**18
SHAPE = "(windows, channels, time)"
Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Panel:
    """Windows of one or more channels. ``values`` may be the user's own array: never write.

    They are ``Ragged`` only where ``as_panel`` was told that they may be. ``take`` pads them.
    """

    values: Any  # (windows, channels, time), zero past each window's length
    lengths: NDArray[np.intp] | None = None  # None when no window is padded
    times: NDArray[np.float64] | None = None  # (windows, time), seconds from the window's start
    names: tuple[str, ...] | None = None
    is_flat: bool = False  # X had two dimensions
    period: float | None = None  # seconds per sample, if known for windows without times

    def __len__(self) -> int:
        return len(self.values)

    @property
    def window_size(self) -> int:
        """The values in the longest window."""
        return int(self.values.shape[1] * self.values.shape[2])

    @property
    def usual_length(self) -> int:
        """The samples in the median window."""
        return int(self.values.shape[2] if self.lengths is None else np.median(self.lengths))

    def take(self, rows: slice | NDArray[np.intp], *, padded: bool = True) -> "Panel":
        """Select windows, and drop the padding that none of them needs."""
        lengths = None if self.lengths is None else self.lengths[rows]
        length = self.values.shape[2] if lengths is None else int(lengths.max())
        if isinstance(self.values, Ragged):
            values = self.values.windows(rows)
            return replace(self, values=np.asarray(values) if padded else values, lengths=lengths)
        part = replace(
            self,
            values=self.values[rows, :, :length],
            lengths=lengths,
            times=None if self.times is None else self.times[rows, :length],
        )
        if "gaps" in vars(self):
            vars(part)["gaps"] = self.gaps[rows, : length - 1]
        return part

    def chunks(
        self, rows: NDArray[np.intp] | None = None, values: int = CHUNK_VALUES, least: int = 1
    ) -> Iterator["Panel"]:
        """Go through all windows, or ``rows``, in padded pieces of about so many values.

        A piece has at least ``least`` windows, unless it would be mostly padding.
        """
        count, first = len(self if rows is None else rows), 0
        lengths = self.lengths if rows is None or self.lengths is None else self.lengths[rows]
        while first < count:
            size = max(least, values // self.window_size)
            if lengths is not None:
                size = _windows_that_fit(lengths[first:], values // self.values.shape[1], least)
            part = slice(first, first + size)
            yield self.take(part if rows is None else rows[part])
            first += size

    def mask(self) -> NDArray[np.bool_]:
        """Tell real samples from padding, in shape (windows, time)."""
        length = self.values.shape[2]
        lengths = np.full(len(self), length) if self.lengths is None else self.lengths
        return np.arange(length) < lengths[:, None]

    @cached_property
    def gaps(self) -> NDArray[np.float64]:
        """The seconds from each sample to the next, and NaN where there is no next."""
        assert self.times is not None
        followed = self.mask()[:, 1:]
        gaps = np.diff(self.times, axis=1)
        faults = np.argwhere(followed & ~(gaps > 0))
        if len(faults):
            window, sample = faults[0]
            gap = gaps[window, sample]
            fault = "is a duplicate" if gap == 0 else "runs backwards" if gap < 0 else "is missing"
            raise ValueError(
                f"Timestamps must increase, but in window {window} the time of sample "
                f"{sample + 1} {fault}. Sort each window by time and drop repeated times."
            )
        return np.where(followed, gaps, np.nan)

    def seconds_per_sample(self) -> float | None:
        """Return the usual seconds between samples if they are known, having checked any times."""
        if self.times is None or self.values.shape[2] < 2:
            return self.period
        return float(f"{np.nanmedian(self.gaps):.9g}")

    def matched(self, names: Sequence[str] | None, channels: int) -> "Panel":
        """Check the channels against those seen in ``fit``, and put them in that order."""
        found = self.values.shape[1]
        if names is not None and self.names is not None and tuple(names) != self.names:
            order = [k for k in find_channels(names, self.names) if k is not None]
            if len(set(order)) < len(names):
                raise ValueError(
                    f"X has the channels {list(self.names)}, but fit saw {list(names)}. "
                    "Select or rename its columns to match."
                )
            whole = self.values
            values = whole.channels(order) if isinstance(whole, Ragged) else whole[:, order]
            return replace(self, values=values, names=tuple(names))
        if found == channels:
            return self
        if self.is_flat:
            remedy = f"X has two dimensions, not {SHAPE}. For a single window pass X[np.newaxis]."
        elif self.values.shape[2] == channels:
            remedy = f"The channel and time axes look swapped. For {SHAPE}, pass X.swapaxes(1, 2)."
        else:
            remedy = f"Pass the same channels, in shape {SHAPE}."
        raise ValueError(f"X has {found} channels, but fit saw {channels}. {remedy}")


def _windows_that_fit(lengths: NDArray[np.intp], samples: int, least: int) -> int:
    """Count the first windows that are to be padded together."""
    ahead = lengths[: max(least, samples // lengths[0])]
    counts = np.arange(1, len(ahead) + 1)
    padded = counts * np.maximum.accumulate(ahead)
    fits = (padded <= samples) | ((counts <= least) & (padded <= 2 * ahead.cumsum()))
    return len(ahead) if fits.all() else int(fits.argmin())


def hold_missing(values: np.ndarray) -> np.ndarray:
    """Replace each NaN by the last valid sample before it. Leading NaNs stay."""
    latest = np.where(np.isnan(values), 0, np.arange(values.shape[-1], dtype=np.int32))
    return np.take_along_axis(values, np.maximum.accumulate(latest, axis=-1), axis=-1)


def refuse_infinite(values: np.ndarray) -> None:
    """Raise if a value is infinite, or would become so in float32."""
    if values.dtype.kind == "f" and (np.abs(values) > np.finfo(np.float32).max).any():
        raise ValueError(
            "X contains infinity (inf) or a value too large for float32. "
            "Replace such samples with NaN to have them treated as missing."
        )
