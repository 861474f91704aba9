"""Scores of events, worked out by hand, by brute force, and by SzCORE's own package."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from logs import day, days
from sklearn.ensemble import RandomForestClassifier
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring, SampleScoring

from sktime_ctrnn.data import Recording, Recordings, read_recordings, summary
from sktime_ctrnn.monitoring import (
    HeldOutPrediction,
    Monitor,
    decisions_for,
    fitted_monitor,
    score_events,
    threshold_curve,
)

RECORDINGS = read_recordings(pd.concat([day("ann", 0, falls=(20, 50)), day("bo", 1, falls=(100,))]))
COLUMNS = ["recording", "start", "end", "label"]


def test_scores():
    alarms = [(0, 19, 20.1), (0, 20.3, 22), (0, 50.5, 52), (1, 20, 21), (1, 100.25, 101)]
    found = pd.DataFrame(
        [(*alarm, "fall") for alarm in alarms] + [(0, 0, 120, "sit")], columns=COLUMNS
    )
    found.attrs["lag"] = 1.0
    scores = score_events(found, RECORDINGS, "fall")
    people = scores.pop("by_subject")
    assert scores == pytest.approx(
        {
            "recall": 2 / 3,
            "precision": 2 / 4,
            "f1": 4 / 7,
            "sensitivity": (0.1 + 0.2 + 0.25) / 1.5,
            "specificity": 1 - (6.05 - 0.55) / 238.5,
            "watched_hours": 1 / 15,
            "unwatched_hours": 0,
            "false_alarms_per_hour": 30,
            "delay": (0 + 1.25) / 2,
            "fragmentation": 1.5,
            "alarm_share": 6.05 / 240,
            "events": 3,
            "found": 2,
            "alarms": 5,
            "false_alarms": 2,
            "hours": 1 / 15,
        }
    )
    assert people["recall"].to_dict() == {"ann": 0.5, "bo": 1}


def test_one_late_alarm_does_not_move_the_delay():
    alarms = [(0, 20.05, 21, "fall"), (0, 50.1, 51, "fall"), (1, 100.45, 101, "fall")]
    scores = score_events(pd.DataFrame(alarms, columns=COLUMNS), RECORDINGS, "fall")
    assert scores["delay"] == pytest.approx(0.1)


def test_no_alarms_and_mistakes():
    none = pd.DataFrame(columns=COLUMNS)
    scores = score_events(none, RECORDINGS, "fall")
    assert (scores["recall"], scores["false_alarms_per_hour"]) == (0, 0)
    assert np.isnan([scores["precision"], scores["delay"]]).all()
    with pytest.raises(ValueError, match="Nothing has the label 'Fall'"):
        score_events(none, RECORDINGS, "Fall")
    with pytest.raises(ValueError, match="other recordings"):
        score_events(pd.DataFrame([(2, 0, 1, "fall")], columns=COLUMNS), RECORDINGS, "fall")


@pytest.mark.slow
def test_the_curve_counts_what_the_monitor_reports():
    forest = RandomForestClassifier(30, max_depth=1, random_state=0)
    monitor = Monitor(forest, "2s", "0.25s", ["fall"]).fit(read_recordings(days()))
    fitted = fitted_monitor(monitor)
    predictions = [
        HeldOutPrediction(fitted, item, decisions_for(fitted, item)) for item in RECORDINGS
    ]
    scores = predictions[0].decisions.probabilities[:, 0]
    curve = threshold_curve(predictions, np.geomspace(scores.min(), scores.max(), 12) + 1e-9)
    assert curve["false_alarms"].nunique() > 2
    for row in curve.itertuples():
        monitor.threshold_ = row.threshold
        counts = score_events(monitor.predict(RECORDINGS), RECORDINGS, "fall")
        assert (counts["found"], counts["false_alarms"]) == (row.found, row.false_alarms)
        assert counts["sensitivity"] == pytest.approx(row.sensitivity)
        assert counts["specificity"] == pytest.approx(row.specificity)


def runs(mask):
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()


def scored(truth, alarm, fault=(), is_kept=None, **rules):
    """Score masks that have one value per second. Dropped seconds are gaps."""
    labels = pd.Categorical(np.where(truth, "fall", "sit"), ["fall", "sit"])
    kept = runs(np.ones(len(truth), bool) if is_kept is None else is_kept)
    items = [
        Recording(np.zeros((1, b - a)), np.arange(a, b, dtype=float), labels[a:b], dt=1.0)
        for a, b in kept
    ]
    rows = [(0, *span, "fall") for span in runs(alarm)]
    rows += [(0, *span, "sensor fault") for span in runs(np.array(fault, bool))]
    return score_events(
        pd.DataFrame(rows, columns=COLUMNS), Recordings(items, ("x",)), "fall", **rules
    )


def masks(lengths):
    spans = st.lists(st.tuples(st.integers(1, 40), lengths), max_size=8)
    return spans.map(
        lambda own: np.array(
            [k % 2 for k, n in enumerate(sum(own, ())) for _ in range(n)] + [0] * 600, bool
        )[:600]
    )


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True)
@given(*[masks(st.integers(1, 35))] * 3)
def test_scores_are_those_of_a_brute_force_count(truth, alarm, fault):
    alarm = alarm & ~fault
    scores, quiet = scored(truth, alarm, fault), ~truth & ~fault
    found, false = sum(alarm[a:b].any() for a, b in runs(truth)), 0
    for start, end in runs(alarm):
        while start < end:
            stop = start + 10 if end - start >= 20 else end
            start, false = stop, false + (not truth[start:stop].any())
    assert (scores["events"], scores["found"]) == (len(runs(truth)), found)
    assert (scores["alarms"], scores["false_alarms"]) == (len(runs(alarm)), false)
    assert scores["false_alarms_per_hour"] == pytest.approx(3600 * false / (~fault).sum())
    assert scores["specificity"] == pytest.approx(1 - alarm[quiet].mean())
    assert scores["alarm_share"] == pytest.approx(alarm[~fault].mean())
    assert scores["unwatched_hours"] == pytest.approx(fault.sum() / 3600)
    if truth.any():
        assert scores["sensitivity"] == pytest.approx(alarm[truth].mean())


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    masks(st.integers(1, 10)),
    masks(st.sampled_from([1, 3, 7, 10, 20, 50])),
    st.sampled_from([(0, 0, 0, 10), (3, 6, 0, 10), (3, 6, 9, 600), (30, 60, 90, 600)]),
)
def test_scores_are_szcores(truth, alarm, rules):
    """The two differ on events longer than a piece, and on remainders, so there are none."""
    before, after, merge, length = rules
    ours = scored(truth, alarm, before=before, after=after, merge=merge, alarm_length=length)
    pair = Annotation(truth, 1), Annotation(alarm, 1)
    theirs = EventScoring(*pair, EventScoring.Parameters(before, after, 0, length, merge))
    assert (ours["events"], ours["found"], ours["false_alarms"]) == (
        theirs.refTrue,
        theirs.tp,
        theirs.fp,
    )
    expected = theirs.precision, theirs.f1, theirs.fpRate / 24, SampleScoring(*pair).sensitivity
    names = "precision", "f1", "false_alarms_per_hour", "sensitivity"
    assert [ours[name] for name in names] == pytest.approx(expected, nan_ok=True)


def test_an_alarm_that_never_stops_is_worse_than_a_poor_monitor():
    second = np.arange(3600)
    truth = (second % 900 >= 100) & (second % 900 < 105)
    endless, poor = scored(truth, second >= 0), scored(truth, second % 180 // 5 == 20)
    for name in ("precision", "f1", "specificity"):
        assert endless[name] < poor[name] / 2
    for name in ("false_alarms_per_hour", "alarm_share"):
        assert endless[name] > 10 * poor[name]
    assert np.isnan(endless["delay"])


def test_a_long_gap_is_reported_and_cuts_nothing_in_two():
    second = np.arange(600)
    is_kept = (second // 20 != 5) & (second // 100 != 4)
    truth = (second >= 95) & (second < 125)
    scores = scored(truth, truth & is_kept, is_kept=is_kept)
    assert [scores[name] for name in ("events", "found", "alarms", "sensitivity")] == [1, 1, 1, 1]
    assert 3600 * np.array([scores["hours"], scores["unwatched_hours"]]) == pytest.approx(
        [480, 120]
    )


def test_hours_come_from_the_clock():
    times = np.append(np.arange(0, 1800, 0.1), np.arange(1800, 3600, 0.4))
    table = pd.DataFrame({"time": times, "x": np.sin(times), "label": "fall"})
    recordings = read_recordings(table)
    scores = score_events(pd.DataFrame(columns=COLUMNS), recordings, "fall")
    assert scores["hours"] == pytest.approx(1, abs=1e-3)
    assert "60.0 min in all" in summary(recordings)


def test_a_table_that_was_a_csv_scores_the_same():
    """Among the words "sensor fault", a number is text. A dated log's times are dates."""
    log = day("ann", 0, falls=(20, 50))
    log["label"] = log["label"].map({"sit": 1, "walk": 2, "fall": 3})
    log["time"] = pd.Timestamp("2024-03-01") + pd.to_timedelta(log["time"], "s")
    rows = [
        (0, "2024-03-01T00:00:20.000", "2024-03-01T00:00:21.000", "3"),
        (0, "2024-03-01T00:00:30.000", "2024-03-01T00:00:40.000", "sensor fault"),
    ]
    for label in (3, "3"):
        scores = score_events(pd.DataFrame(rows, columns=COLUMNS), read_recordings(log), label)
        assert (scores["events"], scores["found"], scores["false_alarms"]) == (2, 1, 0)


def test_a_gap_within_an_alarm_is_no_false_alarm():
    log = day("ann", 0, falls=(20,))
    recordings = read_recordings(log[~log["time"].between(30, 80, "left")])
    found = pd.DataFrame([(0, 29, 30, "fall"), (1, 80, 81, "fall")], columns=COLUMNS)
    scores = score_events(found, recordings, "fall")
    assert (scores["alarms"], scores["false_alarms"]) == (1, 1)


def test_a_loggers_next_file_cuts_no_event(tmp_path):
    log = day("ann", 0, falls=(20,))
    log[:405].to_csv(tmp_path / "a.csv", index=False)
    log[405:].to_csv(tmp_path / "b.csv", index=False)
    found = pd.DataFrame([(0, 20, 20.1, "fall")], columns=COLUMNS)
    scores = score_events(found, read_recordings(tmp_path), "fall")
    assert (scores["events"], scores["found"]) == (1, 1)
