"""Monitors on whole recordings: falls, daily activities, fine-tuning, novelty, and a long run."""

import time
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np
import protocols
from common import CACHE, fitted, run_parts
from sklearn.metrics import roc_auc_score

from sktime_ctrnn import ResonantCTRNNClassifier, data
from sktime_ctrnn.evaluation import compare_events
from sktime_ctrnn.monitoring import Monitor, seconds_by_label

# UCI HAR's official test people, who are HAPT's too.
HAPT_TEST = 2, 4, 9, 10, 12, 13, 18, 20, 24
BASIC = "WALKING", "WALKING_UPSTAIRS", "WALKING_DOWNSTAIRS", "SITTING", "STANDING", "LAYING"


def resonant() -> ResonantCTRNNClassifier:
    return ResonantCTRNNClassifier(random_state=0)


def percent(share: float) -> float:
    return round(100 * float(share), 1)


def falls(data_dir: Path) -> dict[str, Any]:
    recordings, folds = protocols.weda_events(data_dir)
    results = compare_events(
        recordings, "fall", cv=folds, cache=CACHE, sample_rate=50, false_alarms_per_hour=2
    )
    figures = {}
    for (name, _), row in results.iterrows():
        curve = results.attrs["curves"][name]
        recalls, rates = np.array(curve["recall"]), np.array(curve["false_alarms_per_hour"])
        figures[name] = {
            "falls found, %": percent(row["recall"]),
            "false alarms per hour": round(row["false_alarms_per_hour"], 2),
            "precision, %": percent(row["precision"]),
            "median delay, s": round(row["delay"], 2),
            "alarms per found fall": round(row["fragmentation"], 2),
            "stored kB": round(row["bytes"] / 1000),
        } | {
            f"found at {rate} per hour, threshold picked on the test": percent(
                recalls[rates <= rate].max()
            )
            for rate in (1, 2, 5)
        }
    return figures


def hapt_monitor(data_dir: Path) -> tuple[Monitor, data.Recordings]:
    recordings = data.load_hapt(data_dir)
    is_test = np.isin(recordings.groups, HAPT_TEST)
    return Monitor(resonant()).fit(recordings[~is_test]), recordings[is_test]


def activities(data_dir: Path) -> dict[str, Any]:
    monitor, test = hapt_monitor(data_dir)
    windows, found = data.sliding_windows(test, 128, 25), monitor.predict(test)
    seconds = seconds_by_label(found, test)
    basic = seconds[seconds["true"].isin(BASIC)]
    right = basic["seconds"][basic["true"] == basic["found"]].sum() / basic["seconds"].sum()
    true = sum(len(list(data.label_runs(item))) for item in test)
    return {
        "accuracy on cut windows, %": percent(
            monitor.estimator_.score(windows[np.isin(windows.y, BASIC)])
        ),
        "accuracy of the segments, never reset, %": percent(right),
        "segments over labelled spans": round(len(found) / true, 2),
    } | a_week(monitor, test[0].values[:, : 3600 * 50 // 12])


def a_week(monitor: Monitor, five_minutes: np.ndarray) -> dict[str, Any]:
    """Play the same five minutes for a week, a minute at a time."""
    stream, minutes = monitor.stream(), np.split(five_minutes, 5, axis=1)

    def an_hour() -> tuple[list[Any], float]:
        started = time.process_time()
        segments = [s for _ in range(12) for minute in minutes for s in stream.update(minute)]
        return segments, time.process_time() - started

    def retained() -> int:
        tracemalloc.start()
        an_hour()
        size = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return size

    an_hour()
    first, memory = an_hour(), retained()
    for _ in range(7 * 24 - 5):
        an_hour()
    last = an_hour()
    same = [s.label for s in last[0]] == [s.label for s in first[0]]
    change = max(abs(a.confidence - b.confidence) for a, b in zip(first[0], last[0], strict=False))
    return {
        "after a week: the same segments": "yes" if same else "no",
        "after a week: largest change of a confidence": float(f"{change:.1g}"),
        "after a week: time for an hour, over the first's": round(last[1] / first[1], 2),
        "after a week: memory held, over the first's": round(retained() / memory, 2),
    }


def fine_tuning(data_dir: Path) -> dict[str, Any]:
    """Adapt to each held-out person's first three rounds of gestures; test on the next session."""
    windows = protocols.load("myo-session", data_dir).windows
    fold = np.unique(windows.groups, return_inverse=True)[1] % 3
    clf = fitted(resonant(), windows[(fold != 0) & (windows.trial == "training0")])
    errors = []
    for subject in np.unique(windows.groups[fold == 0]):
        own = windows[windows.groups == subject]
        shown = own[(own.trial == "training0") & (own.recording % 28 < 21)]
        test, half = own[own.trial == "Test0"], clf.classes_[::2]
        lacking = test[~np.isin(test.y, half)]
        tuned, partly = clf.fine_tune(shown), clf.fine_tune(shown[np.isin(shown.y, half)])
        scores = clf.score(test), tuned.score(test), clf.score(lacking), partly.score(lacking)
        errors.append(1 - np.array(scores))
    before, after, lacking_before, lacking_after = np.array(errors).T
    worst = (after - before).argmax()
    return {
        "errors before, %": percent(before.mean()),
        "errors after, %": percent(after.mean()),
        "share of a person's errors removed, mean, %": percent(np.mean(1 - after / before)),
        "the person who gains least, before and after, %": (
            f"{percent(before[worst])}, {percent(after[worst])}"
        ),
        "errors on three gestures not shown, before and after, %": (
            f"{percent(lacking_before.mean())}, {percent(lacking_after.mean())}"
        ),
    }


def novelty(data_dir: Path) -> dict[str, Any]:
    train, test = protocols.load("uci-har", data_dir).parts()
    figures = {}
    for label in ("LAYING", "WALKING_DOWNSTAIRS", "SITTING"):
        clf = fitted(resonant(), train[train.y != label])
        scores = {"novelty": clf.novelty(test), "low confidence": -clf.predict_proba(test).max(1)}
        figures[label.lower()] = {
            name: round(roc_auc_score(test.y == label, score), 3) for name, score in scores.items()
        }
    return figures


if __name__ == "__main__":
    run_parts("monitoring", __doc__, falls, activities, fine_tuning, novelty)
