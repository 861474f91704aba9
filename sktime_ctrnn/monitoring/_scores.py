"""Scoring segments against labelled recordings."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks import check_number, check_positive
from ..data import Label, Recordings, true_spans
from ._examples import background_label, labels_of
from ._fitted import check_recordings
from ._sessions import Session, as_in, sessions_in
from ._spans import Spans, common, meeting, merged, on_clock_of, seconds, seconds_in, split, without

ALARM_LENGTH = 10.0


class Rules(NamedTuple):
    """SzCORE's parameters, in seconds. ``score_events`` describes them."""

    before: float = 0.0
    after: float = 0.0
    merge: float = 0.0
    alarm_length: float = ALARM_LENGTH


def score_events(
    found: pd.DataFrame,
    recordings: Recordings,
    label: Label,
    *,
    before: float = 0.0,
    after: float = 0.0,
    merge: float = 0.0,
    alarm_length: float = ALARM_LENGTH,
) -> dict[str, Any]:
    """Score a monitor by event and by time, in the way of SzCORE (Dan et al., 2024).

    An alarm is a segment with the event's label. An event is found if an alarm overlaps it. A
    long alarm is cut into pieces, and each piece that overlaps no event is a false alarm. Gaps of
    up to a minute cut neither an event nor an alarm in two.

    Time without a label is not scored. Where only the events are marked, the time between them
    counts as free of events, but a recording that has no labels at all still does not.

    Parameters
    ----------
    found : DataFrame
        As from ``Monitor.predict``, with the columns recording, start, end and label.
    recordings : Recordings
        The same recordings, with their labels. They may be in another order, or be only some
        people's. Recordings that ``found`` is not about are refused.
    label : object
        The event's label.
    before, after : float, default=0
        Seconds by which an alarm may be early or late. For seizures, SzCORE has 30 and 60.
    merge : float, default=0
        Events, and alarms, that are fewer seconds apart count as one. SzCORE has 90.
    alarm_length : float, default=10
        The seconds in a piece of an alarm. SzCORE has 300. Unlike there, a remainder stays with
        the last piece, and true events are not cut.

    Returns
    -------
    dict
        By event: ``recall``; ``precision``, the found events over these and the false alarms;
        ``f1``; ``false_alarms_per_hour`` of watched time; ``delay``, the median seconds from an
        event's start until its alarm was known; ``fragmentation``, the alarms per found event;
        and the counts ``events``, ``found``, ``alarms`` and ``false_alarms``.
        By time: ``sensitivity``, the share of the events' time in alarm; ``specificity``, that of
        the other watched time not in alarm; and ``alarm_share``, of all watched time.
        ``hours`` is the labelled time, by the clock. ``watched_hours`` is that less sensor
        faults and scraps shorter than a window. ``unwatched_hours`` is those and the long gaps.
        A ratio without a base is NaN. ``by_subject`` is a DataFrame with the same for each person.
        If ``found`` has lost its ``attrs``, as in a CSV, ``delay`` is short by the monitor's lag.
    """
    for name, value in (("before", before), ("after", after), ("merge", merge)):
        check_number(name, value)
    check_positive("alarm_length", alarm_length)
    check_recordings(recordings)
    (event,) = as_in(recordings, [label])
    scores = event_scores(found, recordings, event, Rules(before, after, merge, alarm_length))
    known = {name for r in recordings if r.labels is not None for name in r.labels.categories}
    if str(label) not in map(str, [*known, *found["label"].unique()]):
        raise ValueError(f"Nothing has the label {label!r}. The recordings have {sorted(known)}.")
    return scores


def event_scores(
    found: pd.DataFrame, recordings: Recordings, label: Label, rules: Rules | None = None
) -> dict[str, Any]:
    """Do the work of ``score_events``, for a label that may rightly occur nowhere."""
    rows, sessions = [], list(sessions_in(found, recordings))
    everyones = labels_of(list(recordings))
    events = _events_of(found, label, everyones)
    for session in sessions:
        marks_only_events = set(map(str, labels_of(session.items) or everyones)) <= events
        scored = without(session.recorded, session.unlabelled(marks_only_events))
        if len(scored):
            lag = found.attrs.get("lag", 0.0)
            rows.append(_counted(session, scored, label, rules or Rules(), lag))
    if not rows:
        raise ValueError("The recordings have no labels to score against.")
    table = pd.DataFrame(rows)
    people = {subject: _summed(own) for subject, own in table.groupby("subject")}
    by_subject = pd.DataFrame.from_dict(people, orient="index").rename_axis("subject")
    return _summed(table) | {"by_subject": by_subject}


def false_alarms(alarms: Spans, allowed: Spans, alarm_length: float = ALARM_LENGTH) -> int:
    """Count the pieces of alarms that overlap none of the time in which an alarm is right."""
    return int(np.count_nonzero(meeting(split(alarms, alarm_length), allowed)[1] == 0))


def mean_f1(found: pd.DataFrame, recordings: Recordings, events: Sequence[Label]) -> float:
    """Return the mean F1 over the true classes: of events by their count, of others by time."""
    table, scores = seconds_by_label(found, recordings), []
    for label in labels_of(list(recordings)):
        if label in events:
            scores.append(event_scores(found, recordings, label)["f1"])
        else:
            is_true, is_found = table["true"] == label, table["found"] == label
            both = table["seconds"][is_true & is_found].sum()
            true, called = table["seconds"][is_true].sum(), table["seconds"][is_found].sum()
            scores.append(2 * both / (true + called))
    if not scores:
        raise ValueError("The recordings have no labels to score against.")
    return float(np.mean(scores))


def seconds_by_label(found: pd.DataFrame, recordings: Recordings) -> pd.DataFrame:
    """Return the labelled seconds by subject, true label and found label, which may be None."""
    totals: dict[tuple[int | str, Label, Label | None], float] = defaultdict(float)
    for session in sessions_in(found, recordings):
        own, subject = session.segments, session.subject
        starts, ends, labels = (own[name].to_numpy() for name in ("start", "end", "label"))
        truth = [span for item in session.items for span in true_spans(item)]
        for start, end, label in truth:
            left = end - start
            for k in range(np.searchsorted(ends, start, "right"), np.searchsorted(starts, end)):
                shared = min(end, ends[k]) - max(start, starts[k])
                totals[subject, label, labels[k]] += shared
                left -= shared
            totals[subject, label, None] += max(left, 0)
    rows = [(*key, value) for key, value in totals.items() if value > 1e-6]
    table = pd.DataFrame(rows, columns=["subject", "true", "found", "seconds"], dtype=object)
    return table.astype({"seconds": float})


def _events_of(found: pd.DataFrame, label: Label, labels: Sequence[Label]) -> set[str]:
    """Return the labels, as text, that mark events and say nothing of the time between them."""
    if "events" in found.attrs:
        return {str(label), *found.attrs["events"]}
    # A monitor has a label of its own for that time only if it learnt from nothing but events.
    names, background = set(map(str, labels)), str(background_label([label]))
    has_background = background in set(map(str, found["label"])) - names
    return names | {str(label)} if has_background else {str(label)}


def _counted(
    session: Session, scored: Spans, label: Label, rules: Rules, lag: float
) -> dict[str, object]:
    true, watched = session.true(label), common(session.watched, scored)
    events, alarms = merged(true, rules.merge), merged(session.bouts(label), rules.merge)
    allowed = events + np.array([-rules.before, rules.after])
    firsts, counts = meeting(allowed, alarms)
    waits = alarms[firsts[counts > 0], 0] - events[counts > 0, 0]
    in_alarm, in_event = common(session.found(label), watched), common(true, session.recorded)
    # An alarm that lies mostly in unlabelled time may well be right, so it counts only if it is.
    is_judged = seconds_in(alarms, scored) >= np.minimum(
        seconds_in(alarms, session.recorded) / 2, rules.alarm_length
    )
    alarms = alarms[is_judged | (meeting(alarms, merged(allowed))[1] > 0)]
    # A gap is missed time only if something on each side of it is scored.
    is_scored = meeting(session.recorded, scored)[1] > 0
    between = session.recorded.ravel()[1:-1].reshape(-1, 2)[is_scored[:-1] & is_scored[1:]]
    return {
        "subject": session.subject,
        "events": len(events),
        "found": np.count_nonzero(counts),
        "alarms": len(alarms),
        "false_alarms": false_alarms(
            on_clock_of(scored, alarms), on_clock_of(scored, merged(allowed)), rules.alarm_length
        ),
        "overlaps": counts.sum(),
        # An alarm that had long been on did not announce the event.
        "delays": (waits[waits > -rules.before - rules.alarm_length] + lag).tolist(),
        "recorded": seconds(scored),
        "gaps": seconds(common(session.gaps, between)),
        "watched": seconds(watched),
        "in_event": seconds(in_event),
        "quiet": seconds(without(watched, true)),
        "in_alarm": seconds(in_alarm),
        "in_both": seconds(common(in_alarm, in_event)),
    }


def _summed(table: pd.DataFrame) -> dict[str, float]:
    total = table.drop(columns=["subject", "delays"]).sum()
    counts = {name: int(total[name]) for name in ("events", "found", "alarms", "false_alarms")}
    events, found, _, false = counts.values()
    delays = [delay for own in table["delays"] for delay in own]

    def ratio(above: float, below: float) -> float:
        return float(above / below) if below else np.nan

    def share(above: float, below: float) -> float:
        return float(np.clip(ratio(above, below), 0, 1))  # sums of seconds are rounded

    return {
        "recall": ratio(found, events),
        "precision": ratio(found, found + false),
        "f1": ratio(2 * found, events + found + false),
        "false_alarms_per_hour": ratio(false, total["watched"] / 3600),
        "delay": float(np.median(delays)) if delays else np.nan,
        "fragmentation": ratio(total["overlaps"], found),
        "sensitivity": share(total["in_both"], total["in_event"]),
        "specificity": 1 - share(total["in_alarm"] - total["in_both"], total["quiet"]),
        "alarm_share": share(total["in_alarm"], total["watched"]),
        **counts,
        "hours": float(total["recorded"] / 3600),
        "watched_hours": float(total["watched"] / 3600),
        "unwatched_hours": float(
            max(total["recorded"] + total["gaps"] - total["watched"], 0) / 3600
        ),
    }
