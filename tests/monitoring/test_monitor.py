"""From recordings, and from endless samples, to segments."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from logs import day, days
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

from sktime_ctrnn import CTRNNClassifier, DenseMLPClassifier, ResonantCTRNNClassifier, load_model
from sktime_ctrnn.data import DataWarning, Recording, read_recordings, split_by_subject
from sktime_ctrnn.dynamics import SingleSolver
from sktime_ctrnn.evaluation import ready_model
from sktime_ctrnn.monitoring import Monitor, score_events
from sktime_ctrnn.monitoring._examples import training_windows
from sktime_ctrnn.monitoring._threshold import (
    carried_over,
    chosen_threshold,
    threshold_for_specificity,
)

TRAIN = read_recordings(days())
LOG = day(9, 9, falls=(30, 70))
NEW = read_recordings(LOG)
LABELS = ["sit", "fall", "sit", "walk", "fall", "walk", "sit"]
STARTS = [0, 29.5, 31, 40, 69.5, 71, 80]
RESONANT = ResonantCTRNNClassifier(8, 6, num_epochs=12, random_state=0)
CLASSIFIERS = {
    "resonant": RESONANT,
    "ctrnn": CTRNNClassifier(num_epochs=40, random_state=0),
    "mlp": DenseMLPClassifier(num_epochs=30, random_state=0),
    "svm": ready_model("svm-features", dt=0.05),
    "forest": ready_model("forest-features", dt=0.05).set_params(
        randomforestclassifier__n_estimators=20, randomforestclassifier__random_state=0
    ),
}


def monitor_of(clf, **options):
    return Monitor(clf, **{"length": "2s", "step": "0.25s", "events": ["fall"]} | options)


@pytest.fixture(scope="module", params=CLASSIFIERS)
def fitted(request):
    return monitor_of(CLASSIFIERS[request.param]).fit(TRAIN)


@pytest.fixture(scope="module")
def resonant():
    return monitor_of(RESONANT).fit(TRAIN)


def streamed(monitor, values, cuts, times=None):
    stream = monitor.stream()
    parts = np.split(np.arange(values.shape[1]), cuts)
    found = [
        s for p in parts for s in stream.update(values[:, p], None if times is None else times[p])
    ]
    return pd.DataFrame(found + stream.flush())


@pytest.mark.slow
def test_short_events_and_lasting_activities_are_found(fitted):
    found = fitted.predict(NEW)
    assert list(found) == ["recording", "start", "end", "label", "confidence"]
    assert found["label"].tolist() == LABELS
    assert_allclose(found["start"], STARTS, atol=1)
    assert_allclose(found["end"], [*found["start"][1:], 120])
    assert found["confidence"].between(0.5, 1).all()
    assert fitted.score(NEW) > 0.97


@pytest.mark.slow
def test_a_stream_gives_the_same_segments_however_it_is_cut(fitted):
    expected = fitted.predict(NEW).drop(columns="recording")
    for cuts in (np.arange(1, 2400), [7, 39, 40, 41, 1000], []):
        assert_frame_equal(streamed(fitted, NEW[0].values, cuts), expected, atol=1e-5)


def test_it_is_stored_whole(fitted, tmp_path):
    assert_frame_equal(pickle.loads(pickle.dumps(fitted)).predict(NEW), fitted.predict(NEW))
    if not hasattr(fitted.estimator, "save_model"):
        with pytest.raises(TypeError, match="Pickle the monitor"):
            fitted.save_model(tmp_path / "m")
        return
    fitted.save_model(tmp_path / "m")
    loaded = load_model(tmp_path / "m")
    assert_frame_equal(loaded.predict(NEW), fitted.predict(NEW))
    assert (loaded.length, loaded.events, loaded.runs_on_) == ("2s", ["fall"], fitted.runs_on_)


@pytest.mark.slow
def test_running_cells_solve_each_sample_once_whatever_the_overlap(monkeypatch):
    solved, advance = [], SingleSolver.advance
    monkeypatch.setattr(
        SingleSolver, "advance", lambda s, x: solved.append(len(x)) or advance(s, x)
    )
    for step in (1, 20):
        monitor = monitor_of(RESONANT, step=step).fit(TRAIN)
        solved.clear()
        assert monitor.predict(NEW)["label"].tolist() == LABELS
        assert sum(solved) == 2400


@pytest.mark.slow
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 3e38, 1e30, -9999])
def test_a_bad_sample_or_time_changes_nothing(resonant, bad):
    values, times = NEW[0].values.copy(), NEW[0].times.copy()
    values[1, [0, 500, 1100]] = bad
    times[700] = bad if not np.isfinite(bad) else times[700]
    found = streamed(resonant, values, [500, 501], times)
    assert found["label"].tolist() == LABELS
    assert_allclose(found["start"], resonant.predict(NEW)["start"], atol=0.26)


@pytest.mark.parametrize(
    "fault",
    [
        lambda part: part.assign(x=np.nan),
        lambda part: part.assign(z=1.0),
        lambda part: part.assign(y=-9999.0),
        lambda part: part.assign(x=part.x / 9.81, y=part.y / 9.81, z=part.z / 9.81),
        lambda part: part.assign(x=part.x * 9.81, y=part.y * 9.81, z=part.z * 9.81),
    ],
    ids=["missing", "stuck", "code", "g", "larger unit"],
)
@pytest.mark.filterwarnings("ignore:repaired missing")
def test_a_sensor_fault_is_named_and_recovered_from(resonant, fault):
    log = pd.concat([LOG[:1800], fault(LOG[1800:2000]), LOG[2000:]])
    found = resonant.predict(read_recordings(log))
    (segment,) = found[found["label"] == "sensor fault"].itertuples()
    assert_allclose([segment.start, segment.end], [90.5, 101], atol=1)
    assert found["label"].iloc[-1] == "sit"


@pytest.mark.slow
def test_an_untaught_activity_is_unknown():
    log = day(9, 9, falls=())
    log.loc[200:600, "x"] += 2 + np.sin(2 * np.pi * 7 * log["time"][200:601])
    monitor = monitor_of(RESONANT, events=()).fit(read_recordings(days(falls=())))
    assert monitor.predict(read_recordings(log))["label"].tolist()[:3] == ["sit", "unknown", "sit"]
    monitor.set_params(max_novelty=None).fit(read_recordings(days(falls=())))
    assert "unknown" not in monitor.predict(read_recordings(log))["label"].tolist()


@pytest.mark.slow
def test_smoothing_stops_flicker():
    log = day(9, 9, falls=())
    log.loc[200:221, ["x", "y", "z"]] = log.loc[900:921, ["x", "y", "z"]].to_numpy()
    train, found = read_recordings(days(falls=())), []
    # Unsmoothed, the windows that straddle a change of activity would be "unknown".
    for options in ({"smoothing": 0, "max_novelty": None}, {"smoothing": 0.75}):
        monitor = monitor_of(RESONANT, events=(), **options).fit(train)
        found.append(monitor.predict(read_recordings(log))["label"].tolist())
    assert found == [["sit", "walk", "sit", "walk", "sit"], ["sit", "walk", "sit"]]


def test_times_other_rates_and_other_orders(resonant):
    late = streamed(resonant, NEW[0].values, [100], 1000 + NEW[0].times)
    assert_allclose(late["start"], resonant.predict(NEW)["start"] + 1000)
    gap = streamed(resonant, NEW[0].values, [], NEW[0].times + 500 * (NEW[0].times >= 10))
    assert_allclose(gap[["start", "end"]][:2], [[0, 10], [510, 529.5]], atol=1)
    stream = resonant.stream()
    stream.update(LOG[list("zxy")][:620].set_axis(pd.to_datetime(LOG["time"][:620], unit="s")))
    assert stream.current.label == "fall"
    faster = read_recordings(day(9, 9, rate=50, falls=(30, 70)).iloc[:, ::-1])
    with pytest.warns(UserWarning, match="resampled"):
        assert resonant.predict(faster)["label"].tolist() == LABELS


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(resampled|gap|missing)")
@pytest.mark.parametrize("rate", [10, 16, 25, 50, 200])
def test_a_stream_resamples_as_predict_does(resonant, rate):
    log = day(9, 9, rate=rate, falls=(30, 70))
    log.loc[10 * rate, "x"] = np.nan
    log = log[~log["time"].between(50, 55) & ~log["time"].between(90, 90.3)]
    expected = resonant.predict(read_recordings(log)).drop(columns="recording")
    assert (expected["label"] == "fall").sum() == 2
    values, times = log[list("xyz")].to_numpy().T, log["time"].to_numpy()
    for cuts in (np.arange(1, len(log), 1 + rate // 20), [7, 39, 40, 41, 1000], []):
        assert_frame_equal(streamed(resonant, values, cuts, times), expected, atol=1e-3)


def test_a_stream_follows_a_rate_that_changes(resonant):
    first, second = (day(9, 9, rate=rate, falls=(30, 70)) for rate in (20, 60))
    log = pd.concat([first[first["time"] < 15], second[second["time"] >= 15]])
    found = streamed(resonant, log[list("xyz")].to_numpy().T, [500], log["time"].to_numpy())
    assert found["label"].tolist() == LABELS
    assert_allclose(found["start"], STARTS, atol=1)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [20, 50])
def test_a_stream_takes_bursts_that_share_a_stamp(resonant, rate):
    log = day(9, 9, rate=rate, falls=(30, 70))
    stamps = log["time"].to_numpy()[np.arange(len(log)) // 8 * 8]
    found = streamed(resonant, log[list("xyz")].to_numpy().T, np.arange(3, 2400, 8), stamps)
    assert found["label"].tolist() == LABELS
    assert_allclose(found["start"], STARTS, atol=1)


@pytest.mark.slow
def test_memory_and_answers_stay_as_at_first(resonant):
    stream, values = resonant.stream(), NEW[0].values
    stream.update(values)
    first = stream.update(values)
    for _ in range(400):
        stream.update(values)
    tracemalloc.start()
    for _ in range(40):
        last = stream.update(values)
    grown = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert grown < 50_000
    assert [s.label for s in last] == [s.label for s in first]
    assert_allclose([s.confidence for s in last], [s.confidence for s in first], atol=2e-6)
    assert_allclose([s.start - 440 * 120 for s in last], [s.start for s in first], atol=1e-6)


@pytest.mark.slow
def test_unlabelled_time_is_the_background_of_events():
    monitor = monitor_of(RESONANT).fit(read_recordings(days(labelled=False)))
    assert monitor.predict(NEW)["label"].tolist() == ["other", "fall", "other", "fall", "other"]


@pytest.mark.slow
def test_it_is_cloned_and_searched():
    monitor = monitor_of(clone(RESONANT))
    assert clone(monitor).get_params()["estimator__filters"] == 8
    grid = {"estimator__cells": [3], "threshold": [0.999, 0.5]}
    search = GridSearchCV(monitor, grid, cv=split_by_subject(TRAIN, 2)).fit(TRAIN)
    assert search.best_params_["threshold"] == 0.5
    assert search.best_estimator_.channel_names_ == ("x", "y", "z")


@pytest.mark.slow
def test_the_threshold_follows_the_rate_asked_for():
    # Stumbles are about as strong as falls.
    def stumbling(subject):
        log, rng = day(subject, subject, seconds=240), np.random.default_rng(subject)
        for first in range(2400, 4700, 200):
            log.loc[first : first + 9, "x":"z"] += rng.uniform(0.85, 1.05) * (
                log.loc[400:409, "x":"z"].to_numpy() - [0, 9.8, 1]
            )
        return log

    train = read_recordings(pd.concat(map(stumbling, range(6))))
    test = read_recordings(pd.concat(map(stumbling, range(6, 12))))
    rates = {}
    for asked in (10, 100):
        monitor = monitor_of(CLASSIFIERS["forest"], false_alarms_per_hour=asked).fit(train)
        rates[asked] = score_events(monitor.predict(test), test, "fall")["false_alarms_per_hour"]
        # Higher up there may be more: alarms so brief that they just miss their events.
        held_out = monitor.curve_[monitor.curve_["threshold"] >= monitor.threshold_].iloc[-1]
        assert held_out["false_alarms"] / held_out["hours"] <= asked
    assert rates[10] <= 25 < rates[100] <= 130


def test_an_alarm_that_just_misses_its_event_does_not_hold_the_threshold_up():
    columns = ["threshold", "found", "false_alarms", "isolated_alarms"]
    rows = [(1, 0, 0, 0), (0.99, 3, 6, 0), (0.9, 9, 0, 0), (0.3, 9, 5, 5), (0.1, 9, 0, 0)]
    assert chosen_threshold(pd.DataFrame(rows, columns=columns).assign(hours=1), 4, 0.5) == 0.9


def one_alarm_per_row():
    counts = np.arange(8)
    curve = pd.DataFrame({"threshold": 0.95 - counts / 20, "found": counts + 1, "hours": 2})
    return curve.assign(false_alarms=counts, isolated_alarms=counts)


@pytest.mark.parametrize(("per_hour", "alarms"), [(1.5, 2), (2, 3), (2.5, 4)])
def test_the_threshold_leaves_room_for_one_more_false_alarm(per_hour, alarms):
    """New data passes the k-th highest false alarm k times, so only k - 1 may lie above."""
    curve = one_alarm_per_row()
    assert chosen_threshold(curve, per_hour, 0.5) == curve["threshold"][alarms]


def test_half_an_alarm_goes_half_way_to_the_next_threshold():
    between = 1 - ((1 - 0.8) * (1 - 0.75)) ** 0.5
    assert chosen_threshold(one_alarm_per_row(), 2.25, 0.5) == pytest.approx(between)


@pytest.mark.slow
def test_too_little_data_for_a_rate_is_said():
    monitor = monitor_of(CLASSIFIERS["forest"], false_alarms_per_hour=1)
    with pytest.warns(DataWarning, match="too little data to estimate 1 false alarms per hour"):
        assert monitor.fit(TRAIN).predict(NEW)["label"].tolist() == LABELS
    with pytest.warns(DataWarning, match="too few subjects"):
        monitor.set_params(false_alarms_per_hour=99).fit(
            replace(TRAIN, items=[replace(item, subject=0) for item in TRAIN])
        )
    with pytest.warns(DataWarning, match="comes from held-out time"):
        assert monitor.fit(TRAIN[:1]).curve_["found"].max() == 3


def test_a_threshold_follows_scores_that_have_become_softer(resonant):
    before = replace(resonant._fitted, threshold=0.9)
    after = pickle.loads(pickle.dumps(resonant))._fitted
    assert carried_over(before, after) == pytest.approx(0.9, abs=0.01)
    for parameter in after.model.network.last_layers()[-1].parameters():
        parameter.data /= 2
    assert 0.5 < carried_over(before, after) < 0.8


@pytest.mark.slow
def test_a_monitor_is_fine_tuned(resonant):
    log = day(9, 9, falls=()).assign(label="stand", x=lambda log: log.x + 3)[:700]
    tuned = resonant.fine_tune(read_recordings(log))
    assert tuned.predict(read_recordings(log))["label"].tolist() == ["stand"]
    assert tuned.predict(NEW)["label"].tolist() == LABELS
    assert "stand" not in resonant.classes_


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"events": ["trip"]}, r"events names \['trip'\]"),
        ({"step": "3s"}, "leave time unread"),
        ({"length": "200s"}, "no labelled window"),
        ({"threshold": 2}, "threshold must be"),
        ({"events": (), "false_alarms_per_hour": 1}, "needs events="),
    ],
)
def test_mistakes_are_named(options, message):
    monitor = monitor_of(RESONANT, **options)
    with pytest.raises(ValueError, match=message):
        monitor.fit(TRAIN)
    with pytest.raises(NotFittedError):
        monitor.predict(NEW)
    with pytest.raises(TypeError, match="whole recordings"):
        monitor.fit(np.zeros((4, 3, 40)))


@pytest.mark.slow
def test_a_stream_in_milliseconds_says_why_it_is_silent(resonant):
    with pytest.warns(DataWarning, match="lately by 50.* in seconds"):
        assert resonant.stream().update(NEW[0].values, NEW[0].times * 1000) == []


def test_a_stream_with_hardly_a_sample_in_a_window_decides_nothing(resonant):
    with pytest.warns(DataWarning, match="Only a few samples"):
        assert streamed(resonant, NEW[0].values, [100], NEW[0].times * 18).empty


def test_a_stream_bears_empty_polls_and_stamps_that_slip(resonant):
    assert resonant.stream().update(np.empty((3, 0))) == []
    times = NEW[0].times - 0.051 * (np.arange(len(NEW[0])) % 30 == 15)
    assert streamed(resonant, NEW[0].values, [], times)["label"].tolist() == LABELS


def test_a_threshold_that_finds_nothing_is_refused():
    alarms = [0, 9, 20]
    curve = pd.DataFrame({"threshold": [1, 0.8, 0.4], "found": [0, 4, 5], "hours": 2})
    curve = curve.assign(false_alarms=alarms, isolated_alarms=alarms, specificity=[1, 0.9, 0.8])
    with pytest.raises(
        ValueError, match=r"none of the held-out events. It finds some at about 5.2"
    ):
        chosen_threshold(curve, 2, 0.5)
    assert chosen_threshold(curve, 5.2, 0.5) <= 0.8
    with pytest.raises(ValueError, match=r"none of the held-out events. It finds some at 0.9\."):
        threshold_for_specificity(curve, 0.95)


@pytest.mark.slow
def test_fine_tuning_learns_the_time_between_events_too():
    monitor = monitor_of(RESONANT).fit(read_recordings(days(range(2), labelled=False)))
    lively = day(9, 9, falls=(), labelled=False)
    lively[["x", "z"]] *= 2.5
    mine = read_recordings(lively)
    assert set(monitor.fine_tune(mine).predict(mine)["label"]) == {"other"}


@pytest.mark.slow
def test_fine_tuning_accepts_a_sensor_that_rests_at_one_value(resonant):
    still = day(9, 9, falls=())
    still.loc[still["label"] == "sit", ["x", "y", "z"]] = 0, 9.8, 1
    mine = read_recordings(still)
    with pytest.warns(DataWarning, match="Most of the time is labelled 'sensor fault'"):
        resonant.predict(mine)
    assert "sensor fault" not in set(resonant.fine_tune(mine).predict(mine)["label"])


def test_labels_are_scored_alike_as_numbers_and_as_text():
    numbers = {"sit": 1, "walk": 2}
    monitor = monitor_of(CLASSIFIERS["forest"]).fit(
        read_recordings(days(range(2)).replace(numbers))
    )
    assert monitor.score(read_recordings(day(9, 9, falls=()).replace(numbers))) > 0.95


def test_values_that_a_file_could_not_hold_are_refused_before_saving(resonant, tmp_path):
    monitor = pickle.loads(pickle.dumps(resonant))
    monitor.threshold_ = 2
    with pytest.raises(ValueError, match="threshold_"):
        monitor.save_model(tmp_path / "m")
    with pytest.raises(ValueError, match="must be 3 strings"):
        monitor.estimator_.channel_names_ = "a", "b"


def test_a_reloaded_monitor_has_the_same_limits_for_faults(tmp_path):
    clf = ResonantCTRNNClassifier(2, 2, num_epochs=1, validation_fraction=0.5, random_state=0)
    monitor = monitor_of(clf, events=(), run_on=False).fit(TRAIN)
    monitor.save_model(tmp_path / "m")
    assert_allclose(load_model(tmp_path / "m")._fitted.envelope.high, monitor._fitted.envelope.high)


def test_a_window_that_trains_as_an_event_holds_most_of_it():
    labels = pd.Categorical(np.repeat(["sit", "fall", "sit"], [100, 10, 100]))
    is_fall = np.asarray(labels == "fall", float)[None]
    windows = training_windows([Recording(is_fall, labels=labels, dt=0.02)], ["fall"], 32)
    samples = windows.X.sum((1, 2))
    assert samples[windows.y == "fall"].min() == 8
    assert samples[windows.y == "sit"].max() == 0
