"""Windows and splits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import sensor_log
from logs import day, noise, save, timed
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import accuracy_score
from sklearn.model_selection import cross_val_score
from sktime.benchmarking.classification import ClassificationBenchmark

from sktime_ctrnn import CTRNNClassifier
from sktime_ctrnn.data import (
    DataWarning,
    Recording,
    check_overlap,
    cut_around_events,
    cut_by_time,
    extent_of,
    label_runs,
    part_of,
    read_recordings,
    sliding_windows,
    split_by_subject,
    split_by_time,
    split_by_trial,
    timelines_of,
    whole_recordings,
)

LOG = sensor_log()


def test_windows_keep_their_origin():
    windows = sliding_windows(read_recordings(LOG), length=50, step=25)
    assert windows.X.shape == (42, 3, 50)
    assert list(windows.report.skipped.values()) == [3]
    one = windows[15]
    assert (one.groups[0], one.recording[0], one.y[0]) == ("bo", 1, "sit")
    assert (one.start[0], one.end[0], one.dt) == pytest.approx((1.25, 3.75, 0.05))
    assert_array_equal(one.X[0].T, LOG[425:475][list("xyz")].astype("f4"))
    assert_array_equal(sliding_windows(read_recordings(LOG), "2.5s", "1250ms").X, windows.X)


def test_purity_counts_unlabelled_samples_against_a_window():
    labels = list("aaaaaaabbbaaaaaabbbbabbbbbbbba") + ["a"] * 6 + [None] * 14
    recordings = read_recordings(pd.DataFrame({"label": labels, "x": np.arange(50)}))
    windows = sliding_windows(recordings, 10, 10)
    assert (windows.y.tolist(), windows.start.tolist()) == (["a", "b"], [0, 20])
    assert len(sliding_windows(recordings, 10, 10, min_purity=0)) == 4
    assert len(sliding_windows(recordings, 10, 10, min_purity=None)) == 5


def test_unlabelled_data_and_short_recordings():
    with pytest.warns(DataWarning, match="shorter than one window: 1"):
        windows = sliding_windows(read_recordings(LOG[:420].drop(columns="activity")), 50)
    assert (windows.y, set(windows.groups)) == (None, {"ann"})


def test_resampling_steadies_the_rate_and_does_not_alias():
    time = np.cumsum(np.random.default_rng(0).uniform(0.004, 0.006, 2000))
    table = pd.DataFrame(
        {"time": time, "slow": np.sin(time), "fast": np.sin(2 * np.pi * 20 * time)}
    )
    windows = sliding_windows(read_recordings(table), "2s", sample_rate=20)
    assert_allclose(windows.X[2, 0], np.sin(windows.start[2] + np.arange(40) / 20), atol=0.01)
    assert np.abs(windows.X[2, 1]).max() < 0.15


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"length": 2.5}, "'2.5s'"),
        ({"length": 0}, "length must be"),
        ({"length": 401}, "the longest has 400"),
        ({"length": 50, "step": "1ms"}, "less than one sample"),
        ({"length": 50, "min_purity": 70}, "min_purity"),
        ({"length": 50, "max_bytes": 1000}, "limit of 1,000"),
        ({"length": 50, "sample_rate": 1e9}, "limit of 8,589,934,592"),
    ],
)
def test_impossible_windows(options, message):
    with pytest.raises(ValueError, match=message):
        sliding_windows(read_recordings(LOG), **options)


@pytest.mark.filterwarnings("error")
def test_splits_share_no_samples():
    recordings = read_recordings(LOG.assign(trial=np.arange(1200) // 100 % 2))
    windows = sliding_windows(recordings, 20, 5)
    for folds, owner in [
        (split_by_subject(windows), windows.groups),
        (split_by_trial(windows), windows.trial),
    ]:
        assert sorted(np.concatenate([test for _, test in folds])) == list(range(len(windows)))
        for train, test in folds:
            assert not set(owner[train]) & set(owner[test])
            assert check_overlap(windows, train, test) == check_overlap(windows.X, train, test) == 0
    ((_, test),) = split_by_subject(windows, test=["bo"])
    assert set(windows.groups[test]) == {"bo"}
    assert [x.shape for x in whole_recordings(recordings).X] == [(3, 100)] * 12


def test_time_is_cut_before_windowing_and_for_each_label():
    windows = sliding_windows(cut_by_time(read_recordings(LOG[:400]), 0.25), 20, 10)
    ((train, test),) = split_by_time(windows)
    assert_allclose(windows.start[test], [7.5, 8, 8.5, 9, 17.5, 18, 18.5, 19])
    assert check_overlap(windows.X, train, test) == 0
    with pytest.raises(ValueError, match="cut_by_time"):
        split_by_time(sliding_windows(read_recordings(LOG), 20))
    with pytest.raises(ValueError, match="split_by_time"):
        split_by_subject(windows)


def test_overlap_is_found_by_position_and_by_value():
    windows = sliding_windows(read_recordings(LOG), 20, 10, min_purity=None)
    for subject in (windows, windows.X):
        with pytest.warns(DataWarning, match="2 of 4 test windows"):
            assert check_overlap(subject, [5, 38], [3, 4, 6, 39]) == 2


@pytest.mark.slow
def test_folds_work_in_both_harnesses():
    windows = sliding_windows(read_recordings(LOG), 20, 20)
    clf, folds = CTRNNClassifier(4, num_epochs=2, random_state=0), split_by_subject(windows)
    benchmark = ClassificationBenchmark()
    benchmark.add_estimator(clf)
    benchmark.add_task(lambda: (windows.X, windows.y), folds, [accuracy_score])
    expected = cross_val_score(clf, windows.X, windows.y, cv=folds).mean()
    assert benchmark.run()["accuracy_score_mean"].item() == pytest.approx(expected)
    with pytest.raises(ValueError, match="60 windows"):
        cross_val_score(clf, windows.X[:50], windows.y[:50], cv=folds)


def two_logs(folder, second):
    save(folder / "a.csv", timed().assign(label="walk"))
    save(folder / "b.csv", second)
    return read_recordings(folder)


def test_a_file_without_labels_is_not_lost_in_silence(tmp_path):
    recordings = two_logs(tmp_path, timed(seed=1))
    with pytest.raises(ValueError, match=r"'b\.csv' has no label"):
        whole_recordings(recordings)
    with pytest.warns(DataWarning, match="windows of recordings without labels: 7"):
        sliding_windows(recordings, 50)


@pytest.mark.parametrize("start", [0.1, 0.7, 1000.3])
def test_resampling_keeps_the_label_of_each_sample_that_it_lands_on(start):
    labels = np.array(list("abc"))[np.arange(200) % 3]
    table = timed(start=start).round(6).assign(label=labels)
    windows = sliding_windows(read_recordings(table), 1, 1, sample_rate=25)
    assert_array_equal(windows.y, labels[::2])


def test_resampling_makes_up_no_samples_in_silence(tmp_path):
    with pytest.raises(ValueError, match="Resampling needs"):
        sliding_windows(two_logs(tmp_path, noise(seed=1)), 50, sample_rate=50)
    paused = read_recordings(pd.concat([timed(), timed(start=64)]), max_gap=100)
    with pytest.warns(DataWarning, match="pauses, filled by interpolation: 61"):
        sliding_windows(paused, 50, sample_rate=50)


def test_a_cut_in_time_leaves_events_whole():
    parts = cut_around_events(read_recordings(day(1, 1, falls=(20, 50, 110))), 0.25, ["fall"])
    falls = [(r.held_out, b - a) for r in parts for a, b, label in label_runs(r) if label == "fall"]
    assert falls == [(False, 10), (False, 10), (True, 10)]


def test_a_log_with_lost_packets_is_cut_as_one():
    log = day(1, 1, falls=(20, 50, 110))
    scraps = read_recordings(log[log.index % 50 < 44])
    parts = cut_around_events(scraps, 0.25, ["fall"])
    assert len(scraps) == 48
    assert len(parts) <= len(scraps) + 2
    assert sum(len(part) for part in parts if part.held_out) == pytest.approx(2112 / 4, rel=0.05)


def test_a_recording_at_another_rate_is_brought_to_that_of_the_rest():
    logs = [timed(rows, rate).assign(subject=rate) for rows, rate in ((600, 50), (200, 25))]
    recordings = read_recordings(pd.concat([log.assign(x=np.sin(log["time"])) for log in logs]))
    with pytest.warns(DataWarning, match="recordings at another rate, resampled: 1"):
        windows = sliding_windows(recordings, "2s")
    assert_allclose(
        windows.X[:, 0], np.sin(windows.start[:, None] + np.arange(100) / 50), atol=0.01
    )
    assert_allclose(whole_recordings(recordings).X[1][0], np.sin(np.arange(399) / 50), atol=0.01)


def test_overlapping_downloads_are_cut_once():
    whole = read_recordings(sensor_log(["ann"]))
    early, late = (part_of(whole[0], rows) for rows in (slice(0, 300), slice(100, 400)))
    expected = sliding_windows(whole, 20, 20)
    windows = sliding_windows(replace(whole, items=[early, early, late]), 20, 20)
    np.testing.assert_array_equal(windows.X, expected.X)
    assert (windows.recording[-1], windows.first_sample[-1]) == (2, 280)


@pytest.mark.parametrize(("dt", "end"), [(None, 10), (0.5, 5)])
def test_a_recording_ends_a_sample_period_after_its_last_sample(dt, end):
    assert extent_of(Recording(np.zeros((1, 10)), dt=dt)) == (0, end)


@pytest.mark.parametrize(("shared", "kept"), [(19, 119), (20, 100)])
def test_twenty_equal_samples_are_a_copy_even_if_their_times_slipped(shared, kept):
    earlier = timed(100, start=1.7e9)
    later = earlier[-shared:].assign(time=lambda log: log["time"] + 0.1)
    items = [read_recordings(log).items[0] for log in (earlier, later)]
    timelines = timelines_of(items)
    assert sum(len(part) for own in timelines for part in own.parts) == kept
