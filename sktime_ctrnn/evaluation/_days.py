"""A picture of each person's days, and the page that shows it."""

from collections import defaultdict
from typing import NamedTuple

import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .._axes import axes_for, literal
from ..data import Label, Recordings, counts_from_1970
from ..monitoring import FAULT, UNKNOWN, not_worn, numbered, pairs, periods_of, sessions_in, zone_of

_NOT_WORN = "not worn"
_GREYS: dict[Label, str] = {UNKNOWN: "0.65", FAULT: "0.1", _NOT_WORN: "0.88"}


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
            for k, shared in zip(*pairs(own, days.spans)[1:], strict=True):
                start, end = (shared + days.offsets[k] - days.starts[k]) / 3600
                bars[label].append((_Day(session.subject, number, days.starts[k]), start, end))
    rows = {
        day: k for k, day in enumerate(sorted({bar[0] for own in bars.values() for bar in own}))
    }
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
