"""What each person did, by the day or by the hour."""

import datetime
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks import check_choice, check_positive
from .._panel import named_sensors
from ..data import Label, Recording, Recordings, counts_from_1970, extent_of, part_of, times_of
from ._fitted import LONGEST_BREAK
from ._sessions import Session, numbered, sessions_in
from ._spans import ROUNDING, Spans, common, merged, seconds_in, without

# Of gravity, so that the unit does not matter: 13 mg.
_MOST_SPREAD = 0.013
NOT_WATCHED = "not watched"
_SECONDS = {"day": 86_400, "hour": 3600}
_AMOUNTS = ["minutes", "bouts", "not_worn_minutes", "gap_minutes"]
_QUARTER = 900


def not_worn(items: Sequence[Recording], names: Sequence[str], minutes: float) -> Spans:
    """Return the spans of at least so many minutes in which an accelerometer never moved.

    In each minute, two of its three axes must be still. Only a sensor that feels gravity can be.
    """
    sensors = named_sensors(names) or ([(0, 1, 2)] if len(names) >= 3 else [])
    still = []
    for parts in _minutes(items):
        values = np.hstack([part.values for part in parts])
        if any(_is_still(values[list(axes)]) for axes in sensors):
            still.append((extent_of(parts[0])[0], extent_of(parts[-1])[1]))
    spans = merged(still, gap=LONGEST_BREAK)  # lost packets are no movement
    return spans[np.diff(spans)[:, 0] >= 60 * minutes - ROUNDING]


def _minutes(items: Sequence[Recording]) -> Iterable[list[Recording]]:
    """Return the samples of each minute from a timeline's start, whichever recordings hold them."""
    minutes, origin = defaultdict(list), extent_of(items[0])[0] - ROUNDING
    for item in items:
        times = times_of(item, np.arange(len(item))) if item.times is None else item.times
        timed, first = replace(item, times=times, labels=None), 0
        while first < len(item):
            minute = (times[first] - origin) // 60
            stop = max(int(times.searchsorted(origin + 60 * (minute + 1))), first + 1)
            minutes[minute].append(part_of(timed, slice(first, stop)))
            first = stop
    return minutes.values()


def _is_still(axes: np.ndarray) -> bool:
    known = axes[:, np.isfinite(axes).all(0)]
    if 2 * known.shape[1] <= axes.shape[1]:  # too little to tell
        return False
    return bool(np.median(known.std(1)) < _MOST_SPREAD * np.linalg.norm(known.mean(1)))


class Periods(NamedTuple):
    """Days or hours, in seconds. One in which the clocks change has a row for each side."""

    spans: Spans  # on the recordings' clock
    starts: np.ndarray  # on the local clock
    offsets: np.ndarray  # by which that is ahead


def summarise(
    found: pd.DataFrame,
    recordings: Recordings,
    per: str = "day",
    *,
    timezone: str | None = None,
    not_worn_after: float = 60.0,
) -> pd.DataFrame:
    """Add up a monitor's segments, for each person and each day or hour.

    Parameters
    ----------
    found : DataFrame
        As from ``Monitor.predict``.
    recordings : Recordings
        The same recordings. They need no labels.
    per : {"day", "hour"}, default="day"
        The period.
    timezone : str, optional
        Where the days are, such as "Europe/Rome", for dates with a zone and for times that count
        from 1970. By default days are those that the logs' own stamps name, and for such counts
        those of UTC.
    not_worn_after : float, default=60
        The minutes for which an accelerometer must lie still, to count as not worn.

    Returns
    -------
    DataFrame
        One row for each ``subject``, period and ``label``. ``start`` is the period's date and
        time, or its seconds on the recordings' clock. ``minutes`` add up to the recordings' time:
        what no segment covers is "not watched". ``bouts`` counts the segments that begin in the
        period, and so an event's occurrences. ``not_worn_minutes`` is the part of ``minutes`` in
        which the sensor was not worn. ``gap_minutes``, in the row "not watched", is the further
        time that long gaps lack. If someone's recordings cannot lie on one clock, as when each
        starts at 0, they are not added up: the further columns ``timeline``, which counts from 1,
        and ``source``, its first file, tell them apart. If the logs' offsets from UTC differ,
        ``start`` is the local time without a zone.
    """
    check_choice("per", per, _SECONDS)
    check_positive("not_worn_after", not_worn_after)
    sessions = list(sessions_in(found, recordings))
    zone, rows = zone_of(recordings, timezone), []
    for number, session in numbered(sessions):
        periods = periods_of(session, per, zone)
        still = not_worn(session.items, recordings.channel_names, not_worn_after)
        for label, spans, bouts, gaps in _by_label(session):
            begun = np.searchsorted(periods.spans[:, 0], bouts[:, 0], "right") - 1
            amounts = np.column_stack(
                [
                    seconds_in(periods.spans, spans) / 60,
                    np.bincount(begun.clip(0), minlength=len(periods.spans)),
                    seconds_in(periods.spans, common(spans, still)) / 60,
                    seconds_in(periods.spans, gaps) / 60,
                ]
            )
            whose = session.subject, number, session.items[0].path
            rows += [
                (*whose, periods.starts[k], periods.offsets[k], label, *amounts[k])
                for k in np.flatnonzero(amounts.any(1))
            ]
    whose_columns = ["subject", "timeline", "source"]
    table = pd.DataFrame(rows, columns=[*whose_columns, "local", "offset", "label", *_AMOUNTS])
    table["start"] = _starts(table["local"], table["offset"], per, recordings, zone)
    # Where clocks go back, the day goes on, but the hour that comes twice has two rows.
    table["order"] = table["local"] - table["offset"] if per == "hour" else table["local"]
    keys = [*whose_columns, "order", "start", "label"]
    table = table.groupby(keys, sort=False)[_AMOUNTS].sum().reset_index()
    table = table.sort_values(["subject", "timeline", "order"], kind="stable", ignore_index=True)
    apart = ["timeline", "source"] if (table["timeline"] > 1).any() else []
    return table[["subject", "start", "label", *_AMOUNTS, *apart]].astype({"bouts": int})


def zone_of(recordings: Recordings, timezone: str | None) -> str | None:
    """Check a time zone."""
    if timezone is not None:
        if not _are_in_utc(recordings):
            raise ValueError(
                "timezone needs recordings whose times are dates with a zone, or count from 1970. "
                "These are summarised by their own clock, so leave it out."
            )
        try:
            pd.Timestamp(0, tz=timezone)
        except (KeyError, ValueError) as error:
            raise ValueError(
                f"There is no time zone {timezone!r}. Name one as Europe/Rome."
            ) from error
    return timezone


def periods_of(session: Session, per: str, zone: str | None) -> Periods:
    """Return a session's days or hours: in a zone, or else as its logs' own stamps have them."""
    covered = merged(np.vstack([session.recorded, session.gaps]), gap=_QUARTER)
    # Stamps that were spread evenly may begin just before their clock's 0, which is no day before.
    if -LONGEST_BREAK < covered[0, 0] < 0:
        covered = covered.clip(0)
    # Every zone's offset, and every change of one, is a whole number of quarters of an hour.
    numbers = [np.arange(first, last + 1) for first, last in covered // _QUARTER]
    quarters = _QUARTER * np.unique(np.concatenate(numbers))
    if zone is None:
        offsets = session.timeline.offsets_at(quarters + _QUARTER - 1e-3)
    else:
        utc = pd.to_datetime(quarters, unit="s")
        local = utc.tz_localize("UTC").tz_convert(zone).tz_localize(None)
        offsets = (local - utc).total_seconds().to_numpy()
    starts = (quarters + offsets) // _SECONDS[per] * _SECONDS[per]
    is_new = np.append(True, (np.diff(starts) != 0) | (np.diff(offsets) != 0))
    edges = np.concatenate([[-np.inf], quarters[is_new][1:], [np.inf]])
    return Periods(np.column_stack([edges[:-1], edges[1:]]), starts[is_new], offsets[is_new])


def _are_in_utc(recordings: Recordings) -> bool:
    return recordings.zoned if recordings.dated else counts_from_1970(recordings)


def _starts(
    local: pd.Series, offsets: pd.Series, per: str, recordings: Recordings, zone: str | None
) -> pd.Series:
    """Return when periods begin: as dates if the times are, and in their zone if they share one."""
    if not counts_from_1970(recordings):
        return local
    dates = pd.to_datetime(local, unit="s")
    if zone is not None and per == "hour":
        return pd.to_datetime(local - offsets, unit="s", utc=True).dt.tz_convert(zone)
    if zone is not None:  # Some zones change their clocks at midnight.
        earlier = np.ones(len(dates), bool)
        return dates.dt.tz_localize(zone, ambiguous=earlier, nonexistent="shift_forward")
    if _are_in_utc(recordings) and offsets.nunique() == 1:
        return dates.dt.tz_localize(datetime.timezone(datetime.timedelta(seconds=offsets.iloc[0])))
    return dates


def _by_label(session: Session) -> Iterator[tuple[Label, Spans, Spans, Spans]]:
    """Yield each label, its time, its bouts, and the gaps that count under it."""
    none, left = merged([]), session.recorded
    for label in session.segments["label"].unique().tolist():
        spans = session.found(label)
        yield label, common(spans, left), session.bouts(label), none
        left = without(left, spans)
    yield NOT_WATCHED, left, none, session.gaps
