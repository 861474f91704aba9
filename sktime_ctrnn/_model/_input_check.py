"""The one check between any input and any answer. It passes, converts or refuses."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .._panel import Panel, as_panel
from .._units import Conversion, conversion
from ..data import DataWarning, Recordings
from ._bad_samples import empty_windows, missing_channels, stuck_channels, without_codes
from ._envelope import CODES_FOR_MISSING, FEWEST_SAMPLES, Envelope, Measures, means_of
from ._origin import Origin
from ._refusals import empty_windows_error, listed, units_error
from ._sizes import FEWEST_WINDOWS, SizeCheck
from ._wear import wear_warnings

_FEWEST_FOR_WEAR, _MOST_FOR_WEAR = 20, 60
# Of long recordings, about so many windows are measured.
_MOST_SAMPLED = 4000


@dataclass(frozen=True, eq=False)
class InputCheck:
    """Holds new input to what a model or a monitor was trained on.

    Its methods take channels in the model's order. Stated units are converted even if it is off.
    """

    envelope: Envelope
    names: tuple[str, ...] | None
    units: tuple[str | None, ...] | None
    is_on: bool = True
    is_estimate: bool = False  # as for ``SizeCheck``

    @cached_property
    def sizes(self) -> SizeCheck:
        """The check of units that nobody has stated."""
        return SizeCheck(self.envelope, self.names, self.is_estimate)

    def converted(self, values: np.ndarray, origin: Origin) -> np.ndarray:
        """Bring values of shape (..., channels, time) into the model's units."""
        if self.units is None or origin.units is None or origin.units == self.units:
            return values
        steps = []
        for name, own, wanted in zip(self.names or (), origin.units, self.units, strict=True):
            try:
                steps.append(conversion(own, wanted))
            except ValueError as error:
                raise ValueError(
                    f"Channel {name!r} is in {own}, but the model was trained on {wanted}. Check "
                    "that it is the same sensor, or state its true unit with units=."
                ) from error
        if all(step == Conversion() for step in steps):
            return values
        values = np.asarray(values)
        dtype = np.result_type(values.dtype, np.float32)
        factors, offsets = np.array(steps, dtype).T[:, :, None]
        # A code for a missing sample has no unit, and must still be known afterwards.
        is_code = np.isin(values, [code for code in CODES_FOR_MISSING if abs(code) > 999])
        return np.where(is_code, values, values * factors + offsets)

    def windows(self, panel: Panel, origin: Origin, may_be_novel: bool = False) -> Panel:
        """Return windows that the model can judge, or raise a ``ValueError`` that says why not.

        ``may_be_novel`` says that they may show activities which the model never learnt.
        """
        values = self.converted(panel.values, origin)
        if values is not panel.values:
            is_real = panel.mask()[:, None]
            panel = replace(panel, values=np.where(is_real, values, 0))
        if not self.is_on or panel.values.shape[2] < FEWEST_SAMPLES:
            return panel
        panel, measures, codes = self._cleaned(panel)
        if np.isinf(measures.power).any():
            return panel  # whose infinite values are refused when it is scaled
        is_empty = empty_windows(self.envelope, self.sizes.accelerometers, panel, measures)
        if is_empty.any():
            raise empty_windows_error(is_empty)
        self.refuse_other_units(measures, origin, may_be_novel)
        if not may_be_novel and (factors := self.sizes.stray_gravities(measures)):
            raise units_error(factors, "some windows", self.names, self.units, origin)
        for text in self._notices(panel, measures, codes):
            warnings.warn(text, DataWarning, stacklevel=6)
        return panel

    def are_empty(self, panel: Panel, origin: Origin) -> NDArray[np.bool_]:
        """Tell which windows hold no measurement, so that ``windows`` would refuse them."""
        if not self.is_on or panel.values.shape[2] < FEWEST_SAMPLES:
            return np.zeros(len(panel), bool)
        panel = replace(panel, values=self.converted(panel.values, origin))
        panel, measures, _ = self._cleaned(panel)
        return empty_windows(self.envelope, self.sizes.accelerometers, panel, measures)

    def recordings(self, recordings: Recordings, origin: Origin, length: int) -> Recordings:
        """Do as ``windows`` for whole recordings, whose bad samples a monitor sees to itself."""
        items = [replace(item, values=self.converted(item.values, origin)) for item in recordings]
        length = max(length, FEWEST_SAMPLES)
        long_enough = [item for item in items if len(item) >= length]
        if self.is_on and long_enough:
            stride = max(length, sum(map(len, long_enough)) // _MOST_SAMPLED)
            parts = [
                sliding_window_view(item.values, length, axis=1)[:, ::stride].swapaxes(0, 1)
                for item in long_enough
            ]
            files = [item.path or f"subject {item.subject}" for item in long_enough]
            origin = replace(origin, owners=np.repeat(files, list(map(len, parts))))
            self.refuse_other_units(self.measured(np.concatenate(parts)), origin, True)
        return replace(recordings, items=items)

    def measured(self, windows: np.ndarray) -> Measures:
        """Measure an array of windows, less its samples that are no measurements."""
        finite = np.where(np.isfinite(windows), windows, np.nan)
        return self._cleaned(as_panel(finite))[1]

    def refuse_other_units(self, measures: Measures, origin: Origin, may_be_novel: bool) -> None:
        """Refuse windows that are off by a clear factor: all of them, or one owner's."""
        found = {}
        if origin.owners is not None and len(measures.low) >= FEWEST_WINDOWS:
            owners, places, counts = np.unique(
                origin.owners, return_inverse=True, return_counts=True
            )
            for k in np.flatnonzero(counts >= FEWEST_WINDOWS) if len(owners) > 1 else ():
                own = measures.take(np.flatnonzero(places == k))
                if factors := self.sizes.factors(own, may_be_novel):
                    found[owners[k]] = factors
            if 0 < len(found) < np.count_nonzero(counts >= FEWEST_WINDOWS):
                where = origin.described(list(found))
                raise units_error(next(iter(found.values())), where, self.names, self.units, origin)
        factors = self.sizes.factors(measures, may_be_novel) or next(iter(found.values()), [])
        if factors:
            raise units_error(factors, None, self.names, self.units, origin)

    def _cleaned(self, panel: Panel) -> tuple[Panel, Measures, dict[int, float]]:
        measures = Measures.of(panel)
        panel, codes = without_codes(self.envelope, panel, measures)
        return panel, Measures.of(panel) if codes else measures, codes

    def _notices(self, panel: Panel, measures: Measures, codes: dict[int, float]) -> list[str]:
        """Describe what was mended, and sensors that the model has to do without."""
        notices = code_notices(codes, self.names)
        faults = {
            "no valid sample in {}: a missing sensor?": missing_channels(
                self.envelope, panel, measures
            ),
            "one value throughout {}: a stuck sensor?": stuck_channels(
                self.envelope, self.sizes.accelerometers, measures
            ),
        }
        for text, is_faulty in faults.items():
            if is_faulty.any():
                channels, rows = np.flatnonzero(is_faulty.any(0)), np.flatnonzero(is_faulty.any(1))
                where = f"{len(rows):,} of {len(panel):,} windows, first in window {rows[0]}"
                notices.append(f"{listed(channels.tolist(), self.names)}: {text.format(where)}")
        if not notices and len(panel) >= _FEWEST_FOR_WEAR and len(self.envelope.means):
            rows = np.linspace(0, len(panel) - 1, min(len(panel), _MOST_FOR_WEAR)).astype(np.intp)
            notices += wear_warnings(self.envelope, means_of(panel, rows), self.names).values()
        return notices


def code_notices(codes: dict[int, float], names: Sequence[str] | None) -> list[str]:
    """Say which values were taken for missing samples."""
    return [
        f"{listed([channel for channel in codes if codes[channel] == code], names)}: the value "
        f"{code:g} is no measurement, and counts as missing."
        for code in dict.fromkeys(codes.values())
    ]


class LiveCheck:
    """The check of a stream. It converts every chunk, and measures the first windows' units."""

    # Once so many windows have passed, a sensor's units are known to be right.
    _ENOUGH_WINDOWS = 4 * FEWEST_WINDOWS

    def __init__(self, check: InputCheck, length: int, may_be_novel: bool) -> None:
        self.check, self.length = check, max(length, FEWEST_SAMPLES)
        self.may_be_novel, self.is_done = may_be_novel, not check.is_on
        self.chunks: list[np.ndarray] = []
        self.samples, self.due = 0, self.length

    def converted(self, values: np.ndarray, samples: object) -> np.ndarray:
        """Convert the (channels, time) values of ``samples``, whose names may state their units."""
        if not isinstance(samples, pd.DataFrame | pd.Series) or self.check.names is None:
            return values
        titles = samples.columns if isinstance(samples, pd.DataFrame) else samples.index
        origin = Origin.of(samples, tuple(map(str, titles)), self.check.names)
        return self.check.converted(values, origin)

    def take(self, values: np.ndarray) -> None:
        """Take converted samples, and refuse them once they show other units."""
        if not self.is_done:
            self.chunks.append(np.array(values[:, : _MOST_SAMPLED * self.length], np.float64))
            self.samples += self.chunks[-1].shape[1]
            if self.samples >= self.due:
                self._measure()

    def _measure(self) -> None:
        """Judge all samples so far, each time that they have doubled. A refusal forgets them."""
        seen, count = np.hstack(self.chunks), self.samples // self.length
        windows = seen[:, : count * self.length].reshape(len(seen), count, -1).swapaxes(0, 1)
        self.chunks, self.samples, self.due = [], 0, self.length
        self.check.refuse_other_units(self.check.measured(windows), Origin(), self.may_be_novel)
        self.is_done = count >= self._ENOUGH_WINDOWS
        if not self.is_done:
            self.chunks, self.samples, self.due = [seen], seen.shape[1], 2 * count * self.length
