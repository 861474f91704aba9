"""What would make a validation look better than it is."""

import warnings

import numpy as np
import pandas as pd
import pytest
from logs import day, days, save, timed
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from skorch.callbacks import Callback

from sktime_ctrnn import CTRNNClassifier, DenseMLPClassifier
from sktime_ctrnn.data import DataWarning, check_overlap, read_recordings, sliding_windows
from sktime_ctrnn.evaluation import compare
from sktime_ctrnn.monitoring import Monitor


@pytest.mark.parametrize("routing", [False, True])
def test_an_inner_search_gets_the_subjects(routing):
    windows = sliding_windows(read_recordings(days(falls=())), 40)
    search = GridSearchCV(KNeighborsClassifier(), {"n_neighbors": [1, 3]}, cv=GroupKFold(2))
    with config_context(enable_metadata_routing=routing):
        assert compare(windows, [search], cv=2, seeds=1)["status"].tolist() == ["ok"]


def test_shifted_copies_are_found_and_their_people_named():
    copies = [day(k, k)[37:].assign(subject=k + 10) for k in (0, 1)]
    with pytest.warns(DataWarning, match="2 pair.s. of recordings .* subjects 0 and 10, 1 and 11"):
        recordings = read_recordings(pd.concat([days(range(3)), *copies]))
    windows = sliding_windows(recordings, 40)
    with pytest.warns(DataWarning, match="share samples"):
        shared = check_overlap(windows, windows.groups < 10, windows.groups == 10)
    assert shared == np.sum(windows.groups == 10)
    assert check_overlap(windows, windows.groups != 2, windows.groups == 2) == 0


@pytest.mark.parametrize("routing", [False, True])
def test_a_monitor_is_scored_in_a_pipeline(routing):
    recordings = read_recordings(days(range(2), falls=()))
    with config_context(enable_metadata_routing=routing):
        pipeline = make_pipeline(Monitor(KNeighborsClassifier(), "2s")).fit(recordings)
        assert pipeline.score(recordings) == pipeline[-1].score(recordings) > 0.9


@pytest.mark.parametrize("as_array", [False, True])
def test_validation_of_one_person_shares_no_samples(as_array):
    class Rows(Callback):
        def on_epoch_begin(self, net, dataset_train, dataset_valid, **_):
            self.train, self.valid = dataset_train.rows, dataset_valid.rows

    windows, rows = sliding_windows(read_recordings(day(0, 0, falls=())), 40, 4), Rows()
    clf = CTRNNClassifier(3, num_epochs=1, validation_fraction=0.25, callbacks=[rows])
    clf.fit(windows.X if as_array else windows, windows.y)
    assert len(rows.valid) == pytest.approx(len(windows) / 4, abs=2)
    assert check_overlap(windows, rows.train, rows.valid) == 0


@pytest.mark.slow
def test_compare_and_fit_predict_hold_out_files(tmp_path):
    for k in range(3):  # whose one label each can be told only from the file's own level
        for label in "ab":
            log = timed(400, seed=10 * k + ord(label)).assign(label=label)
            save(tmp_path / f"{k}_{label}.csv", log.assign(x=log["x"] + 20 * (2 * k + ord(label))))
    windows = sliding_windows(read_recordings(tmp_path), 20, 5)
    assert compare(windows, ["knn"], seeds=1)["accuracy"].item() < 0.7
    clf = DenseMLPClassifier((16,), num_epochs=20, random_state=0)
    assert np.mean(clf.fit_predict(windows, windows.y, cv=3) == windows.y) < 0.7


def test_a_tau_under_one_sample_asks_for_dt():
    X, y = np.random.default_rng(0).normal(size=(8, 1, 10)), np.arange(8) % 2
    with pytest.warns(UserWarning, match="0.1 is less than one.* dt"):
        CTRNNClassifier(2, tau=0.1, num_epochs=1).fit(X, y)
    for options in ({"tau": 0.1, "dt": 0.02}, {"tau": 0.5, "dt": 1}, {"tau": (0, 2)}):
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*tau counts samples")
            CTRNNClassifier(2, num_epochs=1, **options).fit(X, y)


def test_one_recording_sets_a_monitors_threshold():
    monitor = Monitor(KNeighborsClassifier(), "2s", events="fall", false_alarms_per_hour=99)
    with pytest.warns(DataWarning, match="held-out time"):
        monitor.fit(read_recordings(day(0, 0)))
    assert monitor.curve_["events"].iloc[0] == 3
    assert monitor.curve_["hours"].iloc[0] == pytest.approx(120 / 3600, rel=0.02)


def test_false_alarms_are_counted_on_new_people_even_if_only_one_person_fell():
    recordings = read_recordings(pd.concat([day(0, 0), days(range(1, 4), falls=())]))
    monitor = Monitor(KNeighborsClassifier(), "2s", events="fall", false_alarms_per_hour=99)
    assert monitor.fit(recordings).curve_["hours"].iloc[0] == pytest.approx(0.1, rel=0.02)
    assert (monitor.predict(read_recordings(day(9, 9)))["label"] == "fall").sum() == 3
