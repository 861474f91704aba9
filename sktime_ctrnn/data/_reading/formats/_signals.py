"""What the binary formats share: their optional libraries, and samples at a stated rate."""

import importlib
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from types import ModuleType
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...._layout import Layout
from ..._recordings import Recording, Report, add_caution, add_note, count_skipped, part_of
from .._cells import Codes, coded_labels
from .._names import tidy
from ._table import Track

# A block's stamp can be some periods off, since a sensor's rate drifts against the clock.
GAP_PERIODS = 15


class Annotation(NamedTuple):
    """A label on the samples' clock. One that ends where it starts is an instant."""

    start: float
    end: float
    label: str


@contextmanager
def library(name: str, report: Report) -> Iterator[ModuleType]:
    """Import a library of the extra. Its warnings go in the report, and any failure is damage."""
    try:
        with warnings.catch_warnings(action="ignore"):
            module = importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"This kind of file is read by {name}. Run pip install {name.replace('_', '-')}, or "
            'for all such formats, pip install ".[binary]" in the clone of this project.'
        ) from error
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield module
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        # A library that is written in Rust reports a panic as a BaseException.
        raise ValueError(f"It is cut short, damaged or of another kind: {error}") from error
    for warning in caught:
        if warning.category is UserWarning:
            add_caution(report, f"a file may be cut short or damaged: {warning.message}")


def note_unread(report: Report, names: Sequence[str]) -> None:
    """Name what a file holds besides the signals and labels that are read."""
    if names:
        add_note(report, f"left out what a file also holds: {', '.join(names)}")


def signal_track(
    units: dict[str, str],
    values: np.ndarray,
    times: NDArray[np.float64],
    rate: float,
    layout: Layout,
    report: Report,
    annotations: Sequence[Annotation] = (),
) -> Track:
    """Make a recording of each unbroken run. ``units`` has the channels' names as its keys."""
    if not values.size or not 0 < rate < np.inf:
        raise ValueError("No samples could be read from it. Export it from its app as CSV.")
    names, wanted = list(map(tidy, units)), list(map(tidy, layout.target or ()))
    targets = None
    if set(wanted) & set(names):
        absent = np.full(len(times), np.nan)
        targets = np.array(
            [values[names.index(n)] if n in names else absent for n in wanted], float
        )
        values = values[~np.isin(names, wanted)]
    labels = None
    # In a file without any event, all of the time lies between events.
    if layout.label is not False and (annotations or layout.between_label is not None):
        labels = _labels(times, 1 / rate, annotations, report)
    whole = Recording(values, times, labels, None, dt=1 / rate, targets=targets)  # type: ignore[arg-type]
    gaps = steps_over(times, layout.max_gap or GAP_PERIODS / rate)
    lost = np.maximum(times[gaps] - times[gaps - 1] - 1 / rate, 0).sum()
    cause = "seconds in gaps, such as idle sleep or damaged blocks"
    count_skipped(report, cause, np.ceil(lost.round(3)))
    return Track(
        tuple(name for name in names if name not in wanted),
        [part_of(whole, slice(*run)) for run in pairwise([0, *gaps, len(times)])],
        dated=bool(times[0] > 86400),
        clock_zero=float(times[0]),
        units={name: unit for name, unit in zip(names, units.values(), strict=True) if unit},
    )


def steps_over(times: NDArray[np.float64], seconds: float) -> NDArray[np.intp]:
    """Return the samples after each jump of the clock, without a copy of a week's times."""
    starts = range(0, len(times), 2**20)
    jumps = (np.abs(np.diff(times[k : k + 2**20 + 1])) > seconds for k in starts)
    return np.concatenate([k + 1 + np.flatnonzero(j) for k, j in zip(starts, jumps, strict=True)])


def _labels(
    times: NDArray[np.float64], period: float, annotations: Sequence[Annotation], report: Report
) -> pd.Categorical:
    """Label the samples. An instant takes the next sample, or else the last."""
    starts = np.array([annotation.start for annotation in annotations], float)
    ends = np.array([annotation.end for annotation in annotations], float)
    firsts, stops = times.searchsorted(starts - 1e-6), times.searchsorted(ends - 1e-6)
    is_span = firsts < stops
    firsts = np.minimum(firsts, len(times) - 1)
    stops = np.where(is_span, stops, firsts + 1)
    has_samples = is_span | (np.abs(times[firsts] - starts) <= period + 1e-6)
    if not has_samples.all():
        add_note(report, "left out annotations of times at which there are no samples")

    known, codes = Codes(), np.full(len(times), -1, np.int32)
    longest_first = np.argsort(starts - ends, kind="stable")
    for k in longest_first[has_samples[longest_first]].tolist():
        codes[firsts[k] : stops[k]] = known.code(annotations[k].label)
    if (stops - firsts)[has_samples].sum() > np.count_nonzero(codes >= 0):
        add_note(report, "where a file's annotations overlap, the shorter one gives the label")
    return coded_labels(codes, tuple(known.known))
