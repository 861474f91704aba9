"""Putting the tracks of several sensors, and tables of targets, side by side."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._checks import option
from .._recordings import Recording, Report, add_note, count_repaired, count_skipped, times_of
from .._resample import rates_differ, values_at
from .._timeline import timelines_of
from ._names import identity_key, names_a_signal, tidy
from ._roles import MissingChannelError
from ._ticks import epoch_unit
from ._timing import GAP_PERIODS
from .formats import Track, is_number


def with_targets(logs: list[Track], tables: Sequence[Track], report: Report) -> list[Track]:
    """Put each measurement at the nearest sample of its subject and trial."""
    if not tables:
        return logs
    by_subject = defaultdict(list)
    for table in tables:
        for part in table.recordings:
            by_subject[identity_key(part.subject)].append((table, part))
    # For each measurement, the recording that has taken it.
    takers = {p: np.full(len(p), -1) for table in tables for p in table.recordings}
    joined, number = [], 0
    for log in logs:
        items = []
        for item in log.recordings:
            subject = identity_key(item.subject)
            subjects = list(by_subject) if subject is None else [subject, None]
            parts = [pair for key in subjects for pair in by_subject.get(key, ())]
            for table, part in _nearest_files(item, parts):
                scale = log.ticks_per_second if table.has_bare_ticks else 1.0
                is_from_zero = part.times is None or part.times[0] / scale < log.clock_zero / 2
                zero = log.clock_zero if is_from_zero else 0.0
                item = _placed(item, part, scale, zero, takers[part], number)
            items.append(item)
            number += 1
        joined.append(replace(log, recordings=items))
    unused = sum(np.count_nonzero(taken < 0) for taken in takers.values())
    count_skipped(report, "rows of targets at times without samples", unused)
    add_note(report, "joined the targets to the samples by time")
    return joined


def _nearest_files(
    item: Recording, parts: list[tuple[Track, Recording]]
) -> list[tuple[Track, Recording]]:
    """Keep the parts of the recording's trial, and of those the ones whose paths are most alike."""

    def likeness(part: Recording) -> int:
        if part.subject is not None and item.subject is not None:
            # Both name their subject, so their paths do not matter.
            return 0
        return len(set(_words(item.path)) & set(_words(part.path)))

    trial = identity_key(item.trial)
    parts = [(t, p) for t, p in parts if None in (trial, p.trial) or identity_key(p.trial) == trial]
    best = max((likeness(part) for _, part in parts), default=0)
    return [(table, part) for table, part in parts if likeness(part) == best]


def _words(path: str) -> list[str]:
    return re.findall(r"[^\W_]+", path.lower())


def _placed(
    item: Recording,
    part: Recording,
    ticks_per_second: float,
    zero: float,
    takers: np.ndarray,
    number: int,
) -> Recording:
    """Give a recording the targets of a table's part, and note its ``number`` among ``takers``."""
    assert part.targets is not None
    has_clocks = all(side.times is not None or side.dt is not None for side in (item, part))
    if not has_clocks and len(item) != len(part):
        raise ValueError(
            f"The targets of {part.path or 'one table'} cannot be joined to the samples: both "
            f"need a time column. Name it with {option('time')}."
        )
    rows = np.arange(len(part))
    if has_clocks:
        times = times_of(item, np.arange(len(item)))
        when = zero + times_of(part, rows) / ticks_per_second
        half = (item.dt or 0) / 2
        rows = np.flatnonzero((when >= times[0] - half) & (when < times[-1] + half))
        samples = np.searchsorted((times[1:] + times[:-1]) / 2, when[rows])
    else:
        samples = rows
    if (takers[rows] >= 0).any():
        raise ValueError(
            f"The targets of {part.path or 'one table'} fit several recordings whose clocks "
            f"overlap. Say whose they are, with {option('subject')} and {option('trial')}."
        )
    takers[rows] = number
    if item.targets is None:
        targets = np.full((len(part.targets), len(item)), np.nan)
    else:
        targets = item.targets.copy()
    for row, measured in zip(targets, part.targets[:, rows], strict=True):
        is_known = ~np.isnan(measured)
        row[samples[is_known]] = measured[is_known]
    return replace(item, targets=targets)


def joined(tracks: Sequence[Track], asked: Sequence[str] | None, report: Report) -> Track:
    """Return one track with the channels that were asked for, or all, on the fastest clock."""
    carriers = [track for track in tracks if track.recordings[0].targets is not None]
    if not any(track.channels for track in tracks):
        return replace(tracks[0], recordings=[r for track in tracks for r in track.recordings])
    if asked is None and len(tracks) > 1:
        tracks = _less_packet_fields(tracks, report)
    tracks = _named(tracks, asked)
    base = tracks[0]
    if len(tracks) > 1:
        _refuse_other_labels(tracks)
        for track in tracks:
            is_faster = (_period(track) or 0) < (_period(base) or 0)
            if is_faster and rates_differ(_period(track), _period(base)):
                base = track
        sides = [
            base.recordings if track is base else _beside(base, track, report) for track in tracks
        ]
        recordings = [
            _stacked(item, [side[k] for side in sides]) for k, item in enumerate(base.recordings)
        ]
        channels = tuple(name for track in tracks for name in track.channels)
        units = {name: unit for track in tracks for name, unit in track.units.items()}
        base = replace(base, channels=channels, recordings=recordings, units=units)
        sensors = ", ".join(dict.fromkeys(track.sensor or track.channels[0] for track in tracks))
        add_note(report, f"joined side by side, at the fastest one's rate: {sensors}")
    others = [t for t in carriers if t.recordings[0].targets is not base.recordings[0].targets]
    return with_targets([base], others, report)[0]


def have_same_stamps(tracks: Sequence[Track]) -> bool:
    """Tell whether tracks have the same times, sample by sample."""
    first, *others = (track.recordings[0].times for track in tracks)
    return first is not None and all(
        times is not None and np.array_equal(times, first) for times in others
    )


def are_simultaneous(tracks: Sequence[Track]) -> bool:
    """Tell whether tracks show that they were recorded at once, and are not copies."""
    first, *others = (track.recordings[0] for track in tracks)
    if first.times is None or first.dt is None:
        return False
    start, end = first.times[[0, -1]]
    for other in others:
        if other.times is None:
            return False
        ends = other.times[[0, -1]]
        if epoch_unit(start) == "s":
            is_shared = min(end, ends[1]) - max(start, ends[0]) > (end - start) / 2
        else:
            is_shared = np.abs(ends - [start, end]).max() < 2 * first.dt
        if not is_shared:
            return False
    if len(timelines_of([first, others[0]])) == 1:
        return False
    # Trials of one length also have the same times, if each counts evenly from a round number.
    starts_late = start > 600 or (start > 10 and start % 1 > 0)
    # An even clock that is rounded has steps of two sizes at most.
    steps = np.unique(np.round(np.diff(first.times[:1000]) / first.dt, 2))
    jitters = have_same_stamps(tracks) and (len(steps) > 3 or np.ptp(steps) > 0.5)
    return bool(starts_late or jitters or _only_some_feel_gravity([first, *others]))


def _only_some_feel_gravity(items: Sequence[Recording]) -> bool:
    """Tell an accelerometer beside a gyroscope from two recordings of one sensor."""
    means = np.array([np.linalg.norm(item.values[:3].mean(1)) for item in items])
    sizes = np.array([np.linalg.norm(item.values[:3], axis=0).mean() for item in items])
    is_one_g = np.isclose(means[:, None], [1, 9.81, 1000], rtol=0.15).any(1)
    return bool((is_one_g & (means > 0.7 * sizes)).any() and (means < 0.3 * sizes).any())


def with_channels(track: Track, names: Sequence[str]) -> Track:
    """Keep some of a track's channels, in the order given."""
    if tuple(names) == track.channels:
        return track
    rows = [track.channels.index(name) for name in names]
    recordings = [replace(item, values=item.values[rows]) for item in track.recordings]
    return replace(track, channels=tuple(names), recordings=recordings)


def _less_packet_fields(tracks: Sequence[Track], report: Report) -> Sequence[Track]:
    """Drop the columns of a few whole numbers that each sensor's file has beside its own."""
    shared = set.intersection(*(set(track.channels) for track in tracks))
    fields = set(shared)
    for track in tracks:
        for name in shared:
            values = track.recordings[0].values[track.channels.index(name), :5000]
            if names_a_signal(name) or (values % 1).any() or len(set(values)) > 16:
                fields.discard(name)
    if not fields or any(set(track.channels) == shared for track in tracks):
        return tracks
    add_note(
        report,
        f"left out {sorted(fields)}, which describe packets; {option('channels')} keeps them",
    )
    return [with_channels(t, [name for name in t.channels if name not in fields]) for t in tracks]


def _named(tracks: Sequence[Track], asked: Sequence[str] | None) -> list[Track]:
    """Put the sensor's name before channels' names that would clash, and pick the channels."""
    counts = Counter(name for track in tracks for name in track.channels)
    wanted, named = [tidy(name) for name in asked or ()], []
    for track in tracks:
        clashes = any(counts[name] > 1 for name in track.channels)
        names = {}
        for name in track.channels:
            full = tidy(f"{track.sensor or ''} {name}")
            # A unit gets its name only when its partners are known.
            may_be_wanted = not track.sensor and any(w.endswith(f" {name}") for w in wanted)
            if full in wanted:
                names[name] = full
            elif asked is None or name in wanted or may_be_wanted:
                names[name] = full if counts[name] > 1 or (clashes and asked is None) else name
        if names:
            units = {names[name]: unit for name, unit in track.units.items() if name in names}
            own = with_channels(track, list(names))
            named.append(replace(own, channels=tuple(names.values()), units=units))
    if not named:
        raise MissingChannelError(wanted[0], list(counts))
    order = [name for track in named for name in track.channels]
    if len(set(order)) < len(order):
        raise ValueError(
            "Several of its files have the same sensor. Tell their recordings apart in "
            f"{option('pattern')}, with {{trial}} say."
        )
    return named


def _period(track: Track) -> float | None:
    return max(track.recordings, key=len).dt


def _times(recording: Recording) -> np.ndarray:
    return times_of(recording, np.arange(len(recording)))


def _beside(base: Track, other: Track, report: Report) -> list[Recording]:
    """Return another sensor's values and labels at the times of each of the base's recordings."""
    names = " and ".join(repr(track.sensor or track.channels[0]) for track in (base, other))
    if _period(base) is None or _period(other) is None:
        if list(map(len, base.recordings)) != list(map(len, other.recordings)):
            raise ValueError(
                f"The sensors {names} have no clock and differ in their number of rows, so they "
                f"cannot be joined. Read one of them with {option('pattern')}. Only if both "
                f"started together and have the same rate, give that with {option('sample_rate')}."
            )
        return other.recordings

    found, covered = {}, 0
    for run, partner in _paired_runs(base, other, names):
        times = np.concatenate([_times(item) for item in partner])
        values = np.hstack([item.values for item in partner])
        labels = None
        if partner[0].labels is not None:
            labels = pd.api.types.union_categoricals([item.labels for item in partner])
        for item in run:
            new, reach = _times(item), GAP_PERIODS / 2 * (_period(other) or 0)
            near = slice(*np.searchsorted(times, [new[0] - reach, new[-1] + reach]))
            sampled = values_at(times[near], values[:, near], new, reach)
            before = np.maximum(np.searchsorted(times, new, "right") - 1, 0)
            found[item] = Recording(sampled, labels=None if labels is None else labels[before])
            absent = int(np.isnan(sampled).all(0).sum())
            count_repaired(report, "rows in which one sensor is missing, kept as NaN", absent)
            covered += len(new) - absent
    rows = sum(map(len, base.recordings))
    if covered < rows / 4:
        raise ValueError(
            f"The sensors {names} were not recorded at the same time, or not on the same clock. "
            f"Read one of them with {option('pattern')} or {option('channels')}, or name a shared "
            f"clock with {option('time')}."
        )
    expected = covered * (_period(base) or 0) / (_period(other) or 1)
    spare = sum(map(len, other.recordings)) - expected
    if spare > 0.1 * expected + GAP_PERIODS:
        count_skipped(report, "rows of a sensor while the fastest one was off, about", spare)
    return [found[item] for item in base.recordings]


def _paired_runs(
    base: Track, other: Track, names: str
) -> Iterator[tuple[list[Recording], list[Recording]]]:
    """Yield each of the base's runs with the other sensor's run of the same subject and trial."""
    roles = [
        role
        for role in ("subject", "trial")
        if all(getattr(track.recordings[0], role) is not None for track in (base, other))
    ]
    other_runs = _runs(other, roles)
    for who, runs in _runs(base, roles).items():
        partners = other_runs.get(who)
        if partners is None:
            absent = ", ".join(f"{role} {name!r}" for role, name in zip(roles, who, strict=True))
            raise ValueError(
                f"Only one of the sensors {names} has {absent}. {_how_to_tell_apart()}"
            )
        wearers = {(item.subject, item.trial) for run in runs for item in run}
        # There is one wearer and one partner, so only the base's clock has slipped.
        if len(partners) == len(wearers) == 1:
            partners = partners * len(runs)
        if len(partners) < len(runs) or (len(partners) > len(runs) and len(wearers) > 1):
            raise ValueError(f"The clocks of {names} start again at different places.")
        yield from zip(runs, partners, strict=False)


def _runs(
    track: Track, roles: Sequence[str]
) -> dict[tuple[str | None, ...], list[list[Recording]]]:
    """Group recordings by ``roles``, and start a new run wherever their clock starts again."""
    runs: dict[tuple[str | None, ...], list[list[Recording]]] = defaultdict(list)
    ends: dict[tuple[str | None, ...], float] = {}
    for item in track.recordings:
        who = tuple(identity_key(getattr(item, role)) for role in roles)
        first, last = times_of(item, np.array([0, len(item) - 1]))
        if first <= ends.get(who, np.inf):
            runs[who].append([])
        runs[who][-1].append(item)
        ends[who] = last
    return runs


def _stacked(base: Recording, sides: list[Recording]) -> Recording:
    labels = next((item.labels for item in (base, *sides) if item.labels is not None), None)
    return replace(base, values=np.vstack([item.values for item in sides]), labels=labels)


def _refuse_other_labels(tracks: Sequence[Track]) -> None:
    """Files such as "swipe_left" and "swipe_right" look like two sensors, but are two classes."""
    firsts = (track.recordings[0].labels for track in tracks)
    classes = [list(labels.categories) for labels in firsts if labels is not None]
    # Numbers in one file may stand for the names in another.
    words = [own for own in classes if own and not any(map(is_number, own))]
    for own in words[1:]:
        if not set(map(tidy, own)) & set(map(tidy, words[0])):
            raise ValueError(
                f"They are named like one recording's sensors, but one has the label "
                f"{words[0][0]!r} and another {own[0]!r}. {_how_to_tell_apart()}"
            )


def _how_to_tell_apart() -> str:
    return f"If they are separate recordings, say so with {{trial}} in {option('pattern')}."
