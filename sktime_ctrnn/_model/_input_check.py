"""The one check between any input and any answer. It passes, converts or refuses."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .._checks import UnitsError, option
from .._panel import Panel, as_panel
from .._stored import Resumable
from .._units import Conversion, conversion, find_channels, units_of
from ..data import DataWarning, Recordings, Windows, names_a_clock
from ._bad_samples import empty_windows, missing_channels, stuck_channels, without_codes
from ._envelope import (
    CODES_FOR_MISSING,
    FEWEST_SAMPLES,
    Envelope,
    Measures,
    means_of,
    wear_warnings,
)
from ._sizes import FEWEST_WINDOWS, Factor, SizeCheck

# How many of the first unit make one of the second.
_OF_ACCELERATION = {("m/s²", "g"): 9.80665, ("mg", "m/s²"): 101.9716, ("mg", "g"): 1000.0}
_OF_OTHERS = {("deg/s", "rad/s"): 57.29578, ("m/s²", "g"): 9.80665, ("", ""): 1000.0}
_FEWEST_FOR_WEAR, _MOST_FOR_WEAR = 20, 60
# Of long recordings, about so many windows are measured.
_MOST_SAMPLED = 4000


def matched_channels(
    panel: Panel, names: Sequence[str] | None, channels: int
) -> tuple[Panel, str | None]:
    """Put the channels in the model's order. Also return anything that the user should know."""
    if names is None:
        notice = None
        if panel.names is not None and channels > 1:
            notice = (
                f"The model knows no channel names, so it takes {list(panel.names)} by position. "
                "Fit it on Windows or DataFrames to have them matched by name."
            )
        return panel.matched(None, channels), notice
    if panel.names == names or (panel.names is None and panel.values.shape[1] == channels):
        return panel, None

    # The reader leaves out clocks, on which a stored model may have been trained.
    present = None if panel.names is None else {name.lower() for name in panel.names}
    absent = [
        n for n in names if names_a_clock(n) and (present is None or n.lower() not in present)
    ]
    kept = [name for name in names if name not in absent]
    if not absent or not kept or (present is None and panel.values.shape[1] != len(kept)):
        return panel.matched(names, channels), None
    panel = panel.matched(kept, len(kept))
    values = np.full((len(panel), channels, panel.values.shape[2]), np.nan)
    values[:, [names.index(name) for name in kept]] = np.asarray(panel.values)
    notice = f"{trained_on_clocks(absent)} X lacks it, so its training mean is used."
    return replace(panel, values=values, names=tuple(names)), notice


def trained_on_clocks(names: Sequence[str]) -> str:
    """Say that some of a model's channels are no measurements."""
    return (
        f"The model was trained on {', '.join(map(repr, names))}, which looks like a clock, a "
        "counter or a status and can give the label away. Fit it again without that."
    )


@dataclass(frozen=True)
class Origin:
    """Where some input comes from. Its channels are in the order of a model's."""

    names: tuple[str, ...] | None = None  # as the input spells them
    units: tuple[str | None, ...] | None = None
    scale: Mapping[str, float] = field(default_factory=dict)  # that the reader has applied
    owners: np.ndarray | None = None  # each window's subject or file
    owners_are_subjects: bool = False

    @classmethod
    def of(cls, X: object, names: Sequence[str] | None, wanted: Sequence[str] | None) -> "Origin":
        """Describe ``X``, whose channels have ``names``, for a model whose are ``wanted``."""
        stated, scale, subjects = None, {}, None
        if isinstance(X, Windows | Recordings):
            stated, scale = X.units, dict(X.layout.scale or {}) if X.layout else {}
        if isinstance(X, Windows) and np.shape(X.groups) == (len(X),):
            subjects = X.groups if X.groups.dtype != object else X.groups.astype(str)
        if names is None or wanted is None:
            return cls(owners=subjects, owners_are_subjects=True)
        units, places = units_of(names, stated, scale), find_channels(wanted, names)
        pairs = zip(wanted, places, strict=True)
        own_names = tuple(name if k is None else names[k] for name, k in pairs)
        own_units = tuple(None if k is None else units[k] for k in places)
        return cls(own_names, own_units, scale, subjects, subjects is not None)

    def described(self, owners: Sequence[object]) -> str:
        """Name some of the owners."""
        shown = ", ".join(map(str, owners[:5])) + (" and more" if len(owners) > 5 else "")
        return f"subject {shown}" if self.owners_are_subjects else shown


def listed(channels: Sequence[int], names: Sequence[str] | None) -> str:
    """Name some channels, at the start of a sentence."""
    titles = [repr(names[k]) if names else str(k) for k in channels[:6]]
    more = f" and {len(channels) - 6} more" if len(channels) > 6 else ""
    return f"{'Channel' if len(channels) == 1 else 'Channels'} {', '.join(titles)}{more}"


def empty_windows_error(is_empty: NDArray[np.bool_]) -> ValueError:
    """Describe windows that have no answer."""
    rows = np.flatnonzero(is_empty)
    shown = ", ".join(map(str, rows[:5])) + (", ..." if len(rows) > 5 else "")
    return ValueError(
        f"{len(rows):,} of the {len(is_empty):,} windows (numbers {shown}) have no valid sample, "
        "or next to none, so there is no answer for them. Leave them out, as cut_windows does."
    )


def units_error(
    factors: Sequence[Factor],
    where: str | None,
    names: Sequence[str] | None,
    units: Sequence[str | None] | None,
    origin: Origin,
) -> UnitsError:
    """Describe channels that are off by a clear factor, in all input or only ``where``."""
    own_names, findings = origin.names or names, []
    applied = {name.lower(): factor for name, factor in origin.scale.items()}
    scale: dict[str, float] = dict(applied)
    for factor in factors:
        keys = [own_names[k] if own_names else str(k) for k in factor.channels]
        before = applied.get(keys[0].lower(), 1.0)
        size, cause = _explained(factor, before)
        if units and units[factor.channels[0]] and not cause:
            cause = f"the model has {units[factor.channels[0]]}"
        times = f"{size:.4g} times" if size > 1 else f"1/{1 / size:.4g} of"
        findings.append(
            f"{listed(factor.channels, own_names)}{f' of {where}' if where else ''}: about {times} "
            f"the size in training ({cause or 'other units?'})."
        )
        for key in keys:
            scale.pop(key.lower(), None)
            scale[key] = float(f"{applied.get(key.lower(), 1.0) / size:.6g}")
    finding, those = " ".join(findings), "those logs" if where else "the logs"
    if own_names is None:
        by_position = {int(key): factor for key, factor in scale.items()}
        advice = f"Multiply the channels by {by_position}."
    elif applied:
        advice = f"Read {those} with {option('scale', scale)}."
    else:
        advice = (
            f"Read {those} with {option('scale', scale)}, or multiply the channels by those "
            "factors."
        )
    error = UnitsError(
        f"{finding} {advice} If the data is right as it is, set the model's check_input to False."
    )
    error.finding, error.scale = finding, scale if own_names else {}
    return error


def _explained(factor: Factor, applied: float) -> tuple[float, str]:
    """Round a factor to that of a usual mistake, if one is near, and name the mistake."""
    known = {}
    for (fine, coarse), size in (_OF_ACCELERATION if factor.is_exact else _OF_OTHERS).items():
        known[size] = f"{fine} instead of {coarse}?" if fine else ""
        known[1 / size] = f"{coarse} instead of {fine}?" if fine else ""
    if applied > 0 and applied != 1:
        known = {size: text for size, text in known.items() if abs(math.log(size / applied)) > 1}
        known[applied] = "were they in the model's units before its scale was applied?"
    nearest = min(known, key=lambda size: abs(math.log(size / factor.size)))
    if abs(math.log(nearest / factor.size)) < math.log(1.35 if factor.is_exact else 3):
        return nearest, known[nearest]
    power_of_two = 2.0 ** round(math.log2(factor.size))
    if factor.is_exact and abs(math.log(power_of_two / factor.size)) < math.log(1.2):
        return power_of_two, "counts, or another range of the sensor?"
    return factor.size, ""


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
                    f"that it is the same sensor, or state its true unit with {option('units')}."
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
        factors = [] if may_be_novel else self.sizes.stray_gravities(measures)
        if factors:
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
            judged = np.flatnonzero(counts >= FEWEST_WINDOWS).tolist() if len(owners) > 1 else []
            for k in judged:
                own = measures.take(np.flatnonzero(places == k))
                if factors := self.sizes.factors(own, may_be_novel):
                    found[owners[k]] = factors
            if 0 < len(found) < len(judged):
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


class LiveCheck(Resumable):
    """The check of a stream. It converts every chunk, and measures the first windows' units."""

    changing = "is_done", "chunks", "samples", "due"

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
