"""Plots over time: predictions beside the truth, each person's days, and cell states."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from .._plotting import axes_for, literal
from ..data import Label, Recordings, Windows, counts_from_1970, times_of, true_spans
from ..estimators import ContinuousTimeClassifier, fitted_model
from ..monitoring import (
    FAULT,
    UNKNOWN,
    not_worn,
    numbered,
    pairs,
    periods_of,
    sessions_in,
    sessions_of,
    zone_of,
)

_NOT_WORN = "not worn"
_GREYS: dict[Label, str] = {UNKNOWN: "0.65", FAULT: "0.1", _NOT_WORN: "0.88"}


class _Bar(NamedTuple):
    recording: int
    start: float
    end: float
    label: Label
    confidence: float


def plot_timeline(
    windows: Windows,
    probabilities: np.ndarray,
    classes: Sequence[Label] | np.ndarray,
    ax: Axes | None = None,
    *,
    truth: Recordings | None = None,
) -> Axes:
    """Draw each window's predicted class over time, the paler the less certain.

    Recordings are laid end to end, with a line between them. Time that no window covers is
    blank, and no prediction is too short to be seen.

    Parameters
    ----------
    windows : Windows
        The windows, in order of time.
    probabilities : ndarray of shape (windows, classes)
        From ``predict_proba``.
    classes : sequence
        The classifier's ``classes_``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure, which is the result's ``figure``.
    truth : Recordings, optional
        The recordings that the windows were cut from, whose labels are drawn under the
        predictions. By default the windows' own labels are, if they have any.
    """
    count, unit = len(windows), "windows"
    numbers, starts, ends = np.zeros(count, int), np.arange(count), np.arange(1, count + 1)
    if windows.recording is not None and windows.start is not None and windows.end is not None:
        numbers, starts, ends = windows.recording, windows.start, windows.end.copy()
        unit = "samples" if windows.dt is None else "seconds"
        # Windows that overlap share their time at the middle.
        shared = np.flatnonzero((np.diff(numbers) == 0) & (ends[:-1] > starts[1:]))
        starts, middles = starts.copy(), (ends[shared] + starts[shared + 1]) / 2
        ends[shared], starts[shared + 1] = middles, middles
    places = numbers, starts, ends
    labels = np.asarray(classes)[probabilities.argmax(1)].tolist()
    bars = list(map(_Bar._make, zip(*places, labels, probabilities.max(1), strict=True)))
    true = []
    if truth is None and windows.y is not None:
        true = list(map(_Bar._make, zip(*places, windows.y.tolist(), np.ones(count), strict=True)))
    return _draw(bars, true, truth, np.asarray(classes).tolist(), unit, ax)


def plot_segments(
    found: pd.DataFrame, recordings: Recordings | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a monitor's segments over time, as ``plot_timeline`` draws windows.

    Parameters
    ----------
    found : DataFrame
        From ``Monitor.predict``.
    recordings : Recordings, optional
        The same recordings. Their labels are drawn under the segments.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure, which is the result's ``figure``.
    """
    bars = [_Bar(*row) for row in found[list(_Bar._fields)].itertuples(index=False)]
    return _draw(bars, [], recordings, sorted({bar.label for bar in bars}, key=str), "seconds", ax)


def _draw(
    bars: list[_Bar],
    true: list[_Bar],
    recordings: Recordings | None,
    classes: Sequence[Label],
    unit: str,
    ax: Axes | None,
) -> Axes:
    extents: dict[int, list[float]] = defaultdict(list)
    for number, item in enumerate(recordings or ()):
        true += [_Bar(number, *span, 1.0) for span in true_spans(item)]
        extents[number] += times_of(item, np.array([0, len(item) - 1])).tolist()
    # A segment may reach over a short gap, into the next recordings of its session.
    reach = {bar.recording: bar.end for bar in sorted(bars, key=lambda bar: bar.end)}
    homes = {}
    for session in sessions_of(recordings.items if recordings else []):
        home, end = session[0], -np.inf
        for number in session:
            if end <= extents[number][0]:
                home = number
            homes[number] = home
            end = max(end, reach.get(number, end))
            if home != number:
                extents[home] += extents.pop(number)
    bars, true = _moved(bars, homes), _moved(true, homes)
    for bar in (*bars, *true):
        extents[bar.recording] += bar.start, bar.end
    shifts, width = {}, 0.0
    for number, times in sorted(extents.items()):
        shifts[number] = width - min(times)
        width += max(times) - min(times)

    labels = list(dict.fromkeys([*classes, *(bar.label for bar in true)]))
    ax = axes_for(ax, 10, min(1.4 + (0.45 if true else 0.35) * len(labels), 30))
    for row, label in enumerate(labels):
        own = [bar for bar in bars if bar.label == label]
        real = [bar for bar in true if bar.label == label]
        _draw_bars(ax, own, shifts, (row - 0.4, 0.5 if true else 0.8), colormaps["tab10"](row % 10))
        _draw_bars(ax, real, shifts, (row + 0.15, 0.2), (0.1, 0.1, 0.1, 1))
    if true:
        keys = [Patch(color="tab:blue", label="predicted"), Patch(color="0.1", label="true")]
        ax.legend(handles=keys, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    breaks = [shifts[number] + min(times) for number, times in sorted(extents.items())][1:]
    ax.vlines(breaks, -0.5, len(labels) - 0.5, color="0.6", linewidth=0.5, zorder=0)
    ax.set_yticks(range(len(labels)), [literal(label) for label in labels])
    ax.set(xlabel=unit, xlim=(0, width or 1), ylim=(max(len(labels), 1) - 0.5, -0.5))
    return ax


def _moved(bars: list[_Bar], homes: dict[int, int]) -> list[_Bar]:
    """Put each bar under the recording that its own is drawn with."""
    return [bar._replace(recording=homes.get(bar.recording, bar.recording)) for bar in bars]


def _draw_bars(
    ax: Axes,
    bars: Iterable[_Bar],
    shifts: dict[int, float],
    place: tuple[float, float],
    colour: Sequence[float],
) -> None:
    # The pale bars are drawn first, so that they hide nothing.
    bars = sorted(bars, key=lambda bar: bar.confidence)
    if not bars:
        return
    strength = np.clip([bar.confidence for bar in bars], 0.25, 1)[:, None]
    colours = 1 - strength * (1 - np.array(colour[:3]))
    spans = [(shifts[bar.recording] + bar.start, bar.end - bar.start) for bar in bars]
    # The edge keeps a bar that is narrower than a pixel in sight.
    ax.broken_barh(spans, place, facecolors=colours, edgecolors=colours, linewidth=0.8)


def plot_states(clf: ContinuousTimeClassifier, window: ArrayLike, ax: Axes | None = None) -> Axes:
    """Draw each cell's state over one window, coloured by its time constant, under the input.

    Parameters
    ----------
    clf : CTRNNClassifier or ResonantCTRNNClassifier
        A fitted classifier.
    window : array of shape (channels, time)
        One window.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    """
    ax, model = axes_for(ax, 7, 5), fitted_model(clf)
    unit = "seconds" if model.clock.in_seconds else "samples"
    states, taus = clf.states([window])[0][np.argsort(clf.tau_)], np.sort(clf.tau_)
    times = model.clock.period * np.arange(1, states.shape[1] + 1)
    key = ScalarMappable(LogNorm(0.95 * taus[0], 1.2 * taus[-1]), "viridis")
    ax.set_prop_cycle(color=key.to_rgba(taus))
    ax.plot(times, states.T, linewidth=1)
    ax.set(xlabel=unit, ylabel="cell state")
    ax.figure.colorbar(key, ax=ax, label=f"time constant ({unit})")

    above = ax.inset_axes((0, 1.05, 1, 0.35), sharex=ax)
    inputs = model.inputs.tensors(model.panel([window]))["x"][0].numpy()
    names = model.channel_names or [f"channel {k}" for k in range(model.channels)]
    for name, signal in zip(names, inputs, strict=True):
        above.plot(times, signal, linewidth=1, drawstyle="steps-pre", label=literal(name))
    above.set(ylabel="scaled input")
    above.tick_params(labelbottom=False)
    if model.channels <= 12:
        above.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=6, frameon=False, fontsize=8)
    return ax


class _Day(NamedTuple):
    """A row of the picture."""

    subject: int | str
    timeline: int
    start: float  # on the local clock


def plot_days(
    found: pd.DataFrame,
    recordings: Recordings,
    ax: Axes | None = None,
    *,
    timezone: str | None = None,
    not_worn_after: float = 60.0,
) -> Axes:
    """Draw a monitor's segments, with one row for each person and day. Unwatched time is blank.

    Parameters
    ----------
    found, recordings, timezone, not_worn_after
        As for ``summarise``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure, which is the result's ``figure``.
    """
    bars: dict[Label, list[tuple[_Day, float, float]]] = defaultdict(list)
    sessions, zone = list(numbered(sessions_in(found, recordings))), zone_of(recordings, timezone)
    for number, session in sessions:
        days = periods_of(session, "day", zone)
        spans = {label: session.found(label) for label in session.segments["label"].unique()}
        spans[_NOT_WORN] = not_worn(session.items, recordings.channel_names, not_worn_after)
        for label, own in spans.items():
            _, day_numbers, shared_spans = pairs(own, days.spans)
            for k, shared in zip(day_numbers, shared_spans, strict=True):
                start, end = (shared + days.offsets[k] - days.starts[k]) / 3600
                bars[label].append((_Day(session.subject, number, days.starts[k]), start, end))
    all_days = {day for own in bars.values() for day, _, _ in own}
    rows = {day: row for row, day in enumerate(sorted(all_days))}
    ax, keys = axes_for(ax, 10, min(1.4 + 0.3 * len(rows), 60)), []
    # Short events go on top, where their edges keep them in sight.
    lasting = sorted(bars, key=lambda label: -sum(end - start for _, start, end in bars[label]))
    for k, label in enumerate(sorted(lasting, key=lambda label: label == _NOT_WORN)):
        colour = _GREYS.get(label, colormaps["tab10"](k % 10))
        by_row = defaultdict(list)
        for day, start, end in bars[label]:
            by_row[rows[day]].append((start, end - start))
        for row, own_bars in by_row.items():
            ax.broken_barh(own_bars, (row - 0.4, 0.8), color=colour, linewidth=0.6)
        keys.append(Patch(color=colour, label=literal(label)))
    is_dated = counts_from_1970(recordings)
    with_several = {session.subject for number, session in sessions if number > 1}
    titles = [_title(day, is_dated, day.subject in with_several) for day in rows]
    ax.set_yticks(range(len(rows)), list(map(literal, titles)))
    ax.set(xlabel="hour of the day" if is_dated else "hours on the recordings' clock")
    ax.set(ylim=(max(len(rows), 1) - 0.5, -0.5))
    if keys:
        ax.legend(handles=keys, loc="lower left", bbox_to_anchor=(0, 1), ncols=6, frameon=False)
    return ax


def _title(day: _Day, is_dated: bool, has_several: bool) -> str:
    date = f"day {day.start // 86_400 + 1:.0f}"
    if is_dated:
        date = str(pd.Timestamp(day.start, unit="s").date())
    if has_several:
        return f"{day.subject}, timeline {day.timeline}, {date}"
    return f"{day.subject}, {date}"
