"""Leaving out the channels that only restate the label, the subject or the clock.

A model would learn such a column in place of the sensors. Whether a column is one shows only
in all rows of all files, once they have their labels.
"""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._checks import option
from .._recordings import Recording, Report, add_caution, add_note, times_of
from ._join import with_channels
from ._names import hints_at_clock, hints_at_rate, key_of, names_a_quantity, names_a_signal
from ._table_reader import MISSING_SAMPLES
from .formats import Track

_FEWEST_ROWS = 20
_PROBED_ROWS = 2000
# A copy may change this many rows before or after the label does. A switch is later than that.
_LAG_ROWS = 2
_FINE_TICKS = 1.0, 1e3, 1e6, 1e9  # in a second
_CRYSTAL_TICKS = 32_768
_COARSE_TICKS = 1 / 60, 1 / 3600, 1 / 86400


class _Pace(NamedTuple):
    """How a channel moves on that is a straight line in time, apart from starting again."""

    per_second: float
    reaches_zero: bool


def without_restating_channels(tracks: list[Track], report: Report) -> list[Track]:
    """Keep the channels that measure something. All tracks have the same ones."""
    items = [item for track in tracks for item in track.recordings]
    names = tracks[0].channels
    if sum(map(len, items)) < _FEWEST_ROWS:
        return tracks
    longest = max(items, key=len)
    restated = {}
    for row, name in enumerate(names):
        if what := _ChannelFacts(names, row, items, longest).restates():
            restated[name] = what
    kept = [name for name in names if name not in restated]
    if not kept:
        if {"the label", "the subject"} & set(restated.values()):
            add_caution(report, f"the only channels, {list(names)}, follow the label or subject")
        return tracks
    for name, what in restated.items():
        add_note(
            report,
            f"left out column {name!r}: it only restates {what}; {option('channels')} keeps it",
        )
    if restated:
        is_kept = np.isin(names, kept)
        blanks = sum(_blanks_only_in(item, ~is_kept) for item in items)
        report.repaired -= {MISSING_SAMPLES: blanks}
    return [with_channels(track, kept) for track in tracks]


def _blanks_only_in(item: Recording, is_left_out: np.ndarray) -> int:
    """Count the empty cells of the channels that go, in rows whose other samples are there."""
    is_blank = np.isnan(item.values)
    return int(is_blank[is_left_out][:, ~is_blank[~is_left_out].any(0)].sum())


class _ChannelFacts:
    """What all of one channel's samples show. The first of them already clear most sensors."""

    def __init__(
        self, names: Sequence[str], row: int, items: list[Recording], longest: Recording
    ) -> None:
        self.names, self.name, self.row = names, names[row], row
        self.items, self.longest = items, longest
        self.head = longest.values[row, :_PROBED_ROWS].astype(np.float64)
        self.head_steps = np.diff(self.head[~np.isnan(self.head)])

    def restates(self) -> str | None:
        """Name what the channel only restates, or give None for a measurement."""
        if self._may_be_a_code():
            for identity in ("label", "subject"):
                if self._is_code_for(identity) or self._is_finer_code_for(identity):
                    return f"the {identity}"
            if self._is_finer_code_for("file"):
                return "the file"
        if self._is_a_clock():
            return "the clock"
        return "the clock's rate" if self._is_the_rate() else None

    def _may_be_a_code(self) -> bool:
        """Tell whether it mostly stands still while the label does."""
        label_changes = np.count_nonzero(np.diff(_label_codes(self.longest)[:_PROBED_ROWS]))
        if np.count_nonzero(self.head_steps) > 3 * label_changes + len(self.head) / 10:
            return False
        return len(self.items) > 1 or self.longest.labels is not None

    @cached_property
    def _runs(self) -> pd.DataFrame:
        """One row for each run of samples in which neither the value nor the label changes."""
        parts = [_runs_in(item, self.row, number) for number, item in enumerate(self.items)]
        runs = pd.DataFrame({key: np.concatenate([p[key] for p in parts]) for key in parts[0]})
        if runs["value"].nunique() == 1:  # A code may be 1 or blank.
            return runs.fillna({"value": np.inf})
        return runs.dropna(subset="value")

    @cached_property
    def _settled_runs(self) -> pd.DataFrame:
        """The runs less those that a lag explains, unless those are most of the samples."""
        settled = self._runs[~self._runs["may_lag"]]
        return settled if settled["rows"].sum() > self._runs["rows"].sum() / 2 else self._runs

    def _is_code_for(self, identity: str) -> bool:
        """Tell whether each label or subject has one value, as in a copy or a coarser code."""
        for runs in (self._runs, self._settled_runs):
            # Samples without a label may have a code of their own, or any of the others.
            for own in (runs, runs[runs[identity] != ""]):
                if _repeats_values(own) and _decides(own, identity, "value"):
                    return True
        return False

    def _is_finer_code_for(self, identity: str) -> bool:
        """Tell whether each value has one label, subject or file, and lasts as a code does."""
        runs = self._settled_runs[self._settled_runs[identity] != ""]
        if runs[identity].nunique() < 2 or not _repeats_values(runs):
            return False
        if not _decides(runs, "value", identity):
            return False
        steps = runs.groupby("recording")["value"].diff().fillna(0).abs()
        is_new_label = runs["label"] != runs["label"].shift()
        own_steps = steps[(steps > 0) & ~is_new_label]
        if identity != "label" and steps.any():
            return False
        if own_steps.empty:
            # No sensor changes just when the label does, but a slow one may fill a short file.
            return bool(steps.any()) or not names_a_quantity(self.name)
        is_new = (steps > 0) | (runs["recording"].diff() != 0)
        flickers = runs["rows"].groupby(is_new.cumsum()).sum().min() < _FEWEST_ROWS / 2
        has_small_steps = steps.max() < runs["value"].abs().min() / 10
        drifts = has_small_steps and steps.max() < 2.5 * own_steps.min()
        return not (flickers or drifts or names_a_quantity(self.name))

    def _is_a_clock(self) -> bool:
        """Tell a clock from a drift, by its unit, by where it starts and by its name."""
        pace = None if self._is_an_axis() else self._pace()
        if pace is None:
            return False
        per_second, period = abs(pace.per_second), self.longest.dt or 1.0
        if _is_among(per_second, [*_FINE_TICKS, _CRYSTAL_TICKS, 1 / period]):
            return True
        if _is_among(per_second, _COARSE_TICKS):
            return pace.reaches_zero or not names_a_quantity(self.name)
        return pace.reaches_zero and not names_a_signal(self.name)

    def _is_an_axis(self) -> bool:
        """Tell whether it is the x, y or z of a sensor that has another of them."""
        stem = re.sub("[xyz]", "x", self.name)
        return sum(re.sub("[xyz]", "x", name) == stem for name in self.names) > 1

    def _pace(self) -> _Pace | None:
        """Fit one slope to all pieces between the places where a clock may start again."""
        rises, falls = np.count_nonzero(self.head_steps > 0), np.count_nonzero(self.head_steps < 0)
        if max(rises, falls) < 8 or min(rises, falls) > 0.15 * max(rises, falls):
            return None
        direction = 1 if rises > falls else -1
        tick = np.median(np.abs(self.head_steps[direction * self.head_steps > 0]))
        pieces = [p for item in self.items for p in _pieces_of(item, self.row, direction)]
        times = np.concatenate([own - own.mean() for own, _ in pieces])
        values = np.concatenate([own - own.mean() for _, own in pieces])
        if not times.any():
            return None
        slope = float(times @ values / (times @ times))
        # Clocks are rounded and jitter, and no two of them run quite alike.
        allowed = 1.5 * tick + 1e-3 * np.abs(values)
        if np.mean(np.abs(values - slope * times) > allowed) > 0.01 or values.std() < 2 * tick:
            return None
        sizes = np.abs(np.concatenate([own for _, own in pieces]))
        return _Pace(slope, bool(sizes.min() < sizes.max() / 10))

    def _is_the_rate(self) -> bool:
        """Tell a logger's own measure of its rate, or of the time between its samples."""
        period, is_filled = self.longest.dt, self.head > 0  # The first rows may hold 0.
        if period is None or is_filled.mean() < 0.8 or len(self.head) < _FEWEST_ROWS:
            return False
        level = float(np.median(self.head[is_filled]))
        periods = [period * ticks for ticks in _FINE_TICKS]
        if not _is_among(level, [1 / period, *periods], 0.2):
            return False
        if self._follows_the_steps():
            return True
        if names_a_signal(key_of(self.name)) and len(self.name) > 1:
            return False
        if hints_at_rate(self.name):
            return True
        if hints_at_clock(self.name):
            return _is_among(level, periods, 0.2)
        # Under any other name, only staying at the very rate is too much of a coincidence.
        stays = np.median(np.abs(self.head[is_filled] - level)) < 0.02 * level
        return bool(len(self.name) > 1 and stays and _is_among(level, [1 / period], 0.005))

    def _follows_the_steps(self) -> bool:
        """Tell whether it wavers as the clock's steps do."""
        steps = np.diff(times_of(self.longest, np.arange(len(self.head))))
        for values in (self.head[1:], self.head[:-1]):
            usable = values > 0
            both_waver = np.ptp(values[usable]) > 0 and np.ptp(steps[usable]) > 1e-3 * steps.mean()
            if both_waver and abs(np.corrcoef(values[usable], steps[usable])[0, 1]) > 0.9:
                return True
        return False


def _label_codes(item: Recording) -> np.ndarray:
    return np.full(len(item), -1, np.int8) if item.labels is None else item.labels.codes


def _runs_in(item: Recording, row: int, number: int) -> dict[str, np.ndarray]:
    """Describe one recording's runs. An empty text stands for no label, subject or file."""
    values, codes = item.values[row], _label_codes(item)
    is_blank, is_new_label = np.isnan(values), codes[1:] != codes[:-1]
    is_new_value = (values[1:] != values[:-1]) & ~(is_blank[1:] & is_blank[:-1])
    bounds = np.r_[0, np.flatnonzero(is_new_value | is_new_label) + 1, len(item)]
    starts, stops = bounds[:-1], bounds[1:]
    edges = np.r_[0, np.flatnonzero(is_new_label) + 1, len(item)]
    span = np.searchsorted(edges, starts, "right")
    labels = [] if item.labels is None else item.labels.categories.tolist()
    return {
        "value": values[starts],
        "rows": stops - starts,
        "may_lag": (stops - edges[span - 1] <= _LAG_ROWS) | (edges[span] - starts <= _LAG_ROWS),
        "recording": np.full(len(starts), number),
        "label": np.array([*labels, ""], object)[codes[starts]],
        "subject": np.full(len(starts), item.subject or "", object),
        "file": np.full(len(starts), item.path or "", object),
    }


def _repeats_values(runs: pd.DataFrame) -> bool:
    """Tell whether there are several values, with too many samples each to fit by chance."""
    return bool(2 <= runs["value"].nunique() <= runs["rows"].sum() / 2)


def _decides(runs: pd.DataFrame, cause: str, effect: str) -> bool:
    return len(runs.drop_duplicates([cause, effect])) == runs[cause].nunique()


def _pieces_of(item: Recording, row: int, direction: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return times and values, cut where the label changes or the values turn back."""
    rows = np.flatnonzero(~np.isnan(item.values[row]))
    if not len(rows):
        return []
    times, values = times_of(item, rows), item.values[row, rows].astype(np.float64)
    is_cut = (direction * np.diff(values) < 0) | (np.diff(_label_codes(item)[rows]) != 0)
    cuts = np.flatnonzero(is_cut) + 1
    return list(zip(np.split(times, cuts), np.split(values, cuts), strict=True))


def _is_among(value: float, others: Sequence[float], tolerance: float = 0.01) -> bool:
    return any(abs(value - other) <= tolerance * other for other in others)
