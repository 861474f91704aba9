"""Joining targets that stand in another table to the samples, by time."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._recordings import Recording, Report, add_note, count_skipped, times_of
from ._names import identity_key
from ._track import Track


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
            return 0  # the names settle it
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
    assert part.targets is not None
    has_clocks = all(side.times is not None or side.dt is not None for side in (item, part))
    if not has_clocks and len(item) != len(part):
        raise ValueError(
            f"The targets of {part.path or 'one table'} cannot be joined to the samples: both "
            "need a time column. Name it with time=."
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
            "overlap. Say whose they are, with subject= and trial=."
        )
    takers[rows] = number
    targets = np.full((len(part.targets), len(item)), np.nan)
    targets = targets if item.targets is None else item.targets.copy()
    for row, measured in zip(targets, part.targets[:, rows], strict=True):
        is_known = ~np.isnan(measured)
        row[samples[is_known]] = measured[is_known]
    return replace(item, targets=targets)
