"""Input that a model was not made for is converted, mended or refused."""

import ast
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import frames, sensor_log
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sktime_ctrnn import CTRNNClassifier, DenseMLPClassifier, RNNClassifier, load_model
from sktime_ctrnn.data import (
    DataWarning,
    SensorFeatures,
    Windows,
    read_recordings,
    sliding_windows,
    write_sample_logs,
)
from sktime_ctrnn.estimators import fitted_model

pytestmark = pytest.mark.filterwarnings("error::sktime_ctrnn.data.DataWarning")
TRAIN = sliding_windows(read_recordings(sensor_log()), 20)
NEW = sliding_windows(read_recordings(sensor_log(["dee"], seed=1)), 20)


def without_envelope(clf):
    """Make a model as format 1 has them."""
    clf._set_fitted(replace(fitted_model(clf), stored_envelope=None), clf.history_)
    return clf


@pytest.fixture(scope="module", params=["as fitted", "loaded", "format 1"])
def clf(request, tmp_path_factory):
    clf = CTRNNClassifier(num_epochs=12, random_state=0).fit(TRAIN)
    if request.param == "loaded":
        clf.save_model(path := tmp_path_factory.mktemp("model") / "m")
        return load_model(path)
    return without_envelope(clf) if request.param == "format 1" else clf


@pytest.fixture(scope="module")
def imu(tmp_path_factory):
    """Windows of an accelerometer in g and a gyroscope in rad/s, and a model of them."""
    recordings = read_recordings(write_sample_logs(tmp_path_factory.mktemp("logs"), people=3))
    windows = sliding_windows(recordings, 50, 50, min_purity=0.5)
    train, test = windows[windows.groups == "p1"], windows[windows.groups != "p1"]
    return CTRNNClassifier(num_epochs=5, random_state=0).fit(train), test


def changed(place, value):
    X = NEW.X.copy()
    X[place] = value
    return X


def times(windows, factors):
    return replace(windows, X=windows.X * np.reshape(factors, (-1, 1)).astype(np.float32))


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (NEW.X * 9.81, r"'x', 'y', 'z': about 9\.807 times the size .*m/s² instead of g\?"),
        (NEW.X / 9.81, r"'x', 'y', 'z': about 1/9\.807 of the size .*g instead of m/s²\?"),
        (NEW.X[:1] / 9.81, "g instead of m/s²"),
        (NEW.X * 1000, "about 1000 times"),
        (changed(3, np.nan), r"1 of the 38 windows \(numbers 3\) have no valid sample"),
        (changed(slice(3), -9999), "3 of the 38 windows"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_input_that_has_no_right_answer_is_refused(clf, X, message):
    for answer in (clf.predict, clf.predict_proba, clf.states):
        with pytest.raises(ValueError, match=message):
            answer(X)


@pytest.mark.parametrize(
    ("factors", "cause"),
    [
        ([9.81] * 3 + [1] * 3, "m/s² instead of g"),
        ([1000] * 3 + [1] * 3, "mg instead of g"),
        ([2] * 3 + [1] * 3, "another range"),
        ([1] * 3 + [57.3] * 3, "deg/s instead of rad/s"),
        ([1] * 3 + [1 / 57.3] * 3, "rad/s instead of deg/s"),
        ([9.81] * 3 + [57.3] * 3, "m/s² instead of g.*deg/s instead of rad/s"),
    ],
)
def test_the_advised_scale_mends_other_units(imu, factors, cause):
    clf, test = imu
    with pytest.raises(ValueError, match=cause) as caught:
        clf.predict(times(test, factors))
    scale = ast.literal_eval(re.search(r"scale=(\{.*\})", str(caught.value))[1])
    assert_allclose(
        [scale.get(name, 1) for name in test.channel_names], 1 / np.array(factors), 0.03
    )


def test_a_gyroscope_in_other_units_is_noticed_at_rest_too(imu):
    clf, test = imu
    with pytest.raises(ValueError, match="deg/s instead of rad/s"):
        clf.predict(times(test[test.y == "standing"], [1] * 3 + [57.3] * 3))


def test_one_person_in_other_units_is_named(imu):
    clf, test = imu
    X = test.X.copy()
    X[test.groups == "p3", :3] *= 9.81
    with pytest.raises(ValueError, match="'az' of subject p3: about 9.807 times"):
        clf.predict(replace(test, X=X))
    with pytest.raises(ValueError, match="of some windows: about 9.807 times"):
        clf.predict(np.concatenate([X, test.X]))


def test_each_activity_and_each_window_alone_gets_answers(imu):
    clf, test = imu
    whole = clf.predict(test)
    for rows in [test.y == label for label in set(test.y)] + [[k] for k in range(0, len(test), 5)]:
        assert_array_equal(clf.predict(test[rows]), whole[rows])


def test_an_activity_that_was_never_learnt_is_novel_and_not_refused(imu):
    _, test = imu
    rest = test[test.y == "standing"]
    clf = CTRNNClassifier(num_epochs=1, random_state=0).fit(rest, rest.groups)
    assert np.median(clf.novelty(test[test.y == "running"])) > 1


def test_a_signal_without_gravity_is_judged_by_its_size():
    rng = np.random.default_rng(0)
    emg = rng.normal(size=(60, 4, 30)) * np.tile([0.1, 1, 2], 20)[:, None, None]
    clf = CTRNNClassifier(num_epochs=1).fit(emg, np.tile([0, 1, 2], 20))
    for factor in (0.5, 2):  # as people differ
        assert len(clf.predict(emg * factor)) == 60
    for factor in (1000, 0.001):
        with pytest.raises(ValueError, match=r"Multiply the channels by \{0: "):
            clf.predict(emg * factor)


def test_one_argument_turns_the_check_off(tmp_path):
    clf = CTRNNClassifier(num_epochs=1, check_input=False).fit(TRAIN)
    clf.save_model(tmp_path / "m")
    assert len(load_model(tmp_path / "m").predict(NEW.X * 1000)) == len(NEW)
    clf.check_input = True
    with pytest.raises(ValueError, match="check_input"):
        clf.predict(NEW.X * 1000)


@pytest.mark.slow
def test_stated_units_are_stored_and_converted(tmp_path):
    units = dict.fromkeys("xyz", "m/s^2")
    CTRNNClassifier(num_epochs=3).fit(replace(TRAIN, units=units)).save_model(tmp_path / "m")
    clf = load_model(tmp_path / "m")
    assert clf.channel_units_ == units
    expected, in_g = clf.predict_proba(NEW), NEW.X / 9.80665
    named = frames(in_g[:, ::-1], ["Z (g)", "y [G]", "x_g"])
    for X in (replace(NEW, X=in_g, units=dict.fromkeys("xyz", "g")), named):
        assert_allclose(clf.predict_proba(X), expected, atol=1e-5)
    assert_allclose(clf.stream().update(named[30]), expected[30], atol=1e-4)
    with pytest.raises(ValueError, match="'x' is in deg/s, but the model was trained on m/s"):
        clf.predict(replace(NEW, units={"x": "deg/s"}))


def test_a_remembered_scale_does_not_pass_on_logs_that_need_none():
    counts = sensor_log().assign(**{axis: lambda log, a=axis: log[a] * 256 for axis in "xyz"})
    recordings = read_recordings(counts, scale=dict.fromkeys("xyz", 1 / 256))
    clf = CTRNNClassifier(num_epochs=1).fit(sliding_windows(recordings, 20))
    with pytest.raises(ValueError, match=r"scale=\{'x': 1.0, 'y': 1.0, 'z': 1.0\}"):
        clf.predict(clf.cut_windows(read_recordings(sensor_log(), layout=clf.layout_)))


@pytest.mark.parametrize(
    ("place", "code"), [((7, 2, 5), -9999), ((..., 0, slice(0, None, 2)), -9999), ((7, 2, 5), -888)]
)
def test_codes_count_as_missing(clf, place, code):
    with pytest.warns(DataWarning, match=f"the value {code} is no measurement"):
        found = clf.predict_proba(changed(place, code))
    assert_array_equal(found, clf.predict_proba(changed(place, np.nan)))


def test_codes_count_as_missing_in_training():
    X, holes = TRAIN.X.copy(), TRAIN.X.copy()
    X[3, 1, 4], holes[3, 1, 4] = -9999, np.nan
    with pytest.warns(DataWarning, match="-9999 is no measurement"):
        clf = CTRNNClassifier(num_epochs=2, random_state=0).fit(X, TRAIN.y)
    same = CTRNNClassifier(num_epochs=2, random_state=0).fit(holes, TRAIN.y)
    assert_array_equal(clf.predict_proba(NEW.X), same.predict_proba(NEW.X))


@pytest.mark.parametrize("value", [np.nan, -9999, 0])
def test_cutting_leaves_out_the_windows_without_a_measurement(value):
    clf, log = CTRNNClassifier(num_epochs=1).fit(TRAIN), sensor_log(["dee"])
    log.loc[100:199, ["x", "y", "z"]] = value
    with warnings.catch_warnings(action="ignore"):
        windows = clf.cut_windows(read_recordings(log))
        assert len(clf.predict(windows)) == 30
    assert not ((windows.first_sample >= 100) & (windows.first_sample <= 180)).any()


def test_a_stream_shares_the_check(clf):
    stream = clf.stream()
    with pytest.raises(ValueError, match="m/s² instead of g"):
        for sample in NEW.X[0].T * 9.81:
            stream.update(sample)
    stream.reset()
    assert np.isnan(stream.update(np.full((3, 5), np.nan))).all()
    with pytest.raises(ValueError, match="no valid sample"):
        stream.predict()
    stream.reset()
    with pytest.warns(DataWarning, match="-999 is no measurement"):
        for sample in changed((30, 2, 5), -999)[30].T:
            stream.update(sample)
    expected = clf.predict_proba(changed((30, 2, 5), np.nan))[30]
    assert_allclose(stream.predict_proba(), expected, atol=1e-4)


@pytest.mark.parametrize("cls", [RNNClassifier, DenseMLPClassifier])
def test_ready_cut_windows_at_another_rate_are_resampled(cls):
    def waves(rate):
        hertz, time = np.tile([1.0, 2.0], 20), np.arange(2 * rate) / rate
        X = np.sin(2 * np.pi * hertz[:, None, None] * time)
        return Windows(X, hertz.astype(int), np.zeros(40), dt=1 / rate)

    clf = cls(num_epochs=30, random_state=0).fit(waves(20))
    with pytest.warns(UserWarning, match="40 Hz and the model's 20 Hz: resampled"):
        assert_allclose(clf.predict_proba(waves(40)), clf.predict_proba(waves(20)), atol=0.05)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (changed((25, 1), 9.8), "'y': one value throughout 1 of 38 windows, first in window 25"),
        (changed((3, 2), np.nan), "'z': no valid sample in 1 of 38 .* a missing sensor"),
        ([NEW.X[0], changed((25, 2), 1)[25, :, :12]], "'z': one value"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_dead_channel_beside_others_is_warned_of_once(clf, X, message):
    with pytest.warns(DataWarning, match=message) as caught:
        clf.predict(X)
    assert len(caught) == 1


def test_ordinary_input_is_not(clf):
    assert clf.score(NEW) > 0.9
    for X in (NEW[NEW.y == "sit"], NEW[0], changed((2, 1, slice(5)), np.nan), [NEW.X[0, :, :9]]):
        clf.predict(X)


def test_named_channels_are_matched_by_name(clf):
    other = replace(NEW, X=NEW.X[:, [2, 0, 0, 1]], channel_names=("Z", "spare", "x", "y"))
    assert_array_equal(clf.predict_proba(other), clf.predict_proba(NEW))
    with pytest.raises(ValueError, match="fit saw"):
        clf.predict(replace(NEW, channel_names=("x", "y", "w")))


def test_a_model_without_names_says_that_it_goes_by_position():
    clf = CTRNNClassifier(num_epochs=1).fit(TRAIN.X, TRAIN.y)
    with pytest.warns(DataWarning, match=r"takes \['x', 'y', 'z'\] by position"):
        clf.predict(NEW)


def test_a_stored_model_that_was_trained_on_a_clock_still_predicts():
    clock = np.arange(len(TRAIN) * 20.0).reshape(-1, 1, 20)
    old = replace(TRAIN, X=np.hstack([clock, TRAIN.X]), channel_names=("micros", "x", "y", "z"))
    clf = without_envelope(CTRNNClassifier(num_epochs=12, random_state=0).fit(old))
    for X in (old, TRAIN, TRAIN.X):
        with pytest.warns(DataWarning) as caught:
            assert clf.score(X, TRAIN.y) > 0.9
        assert ["trained on 'micros'" in str(one.message) for one in caught] == [True]


def test_swapped_axes_are_warned_of_in_fit():
    with pytest.warns(DataWarning, match="20 channels of 3 samples"):
        CTRNNClassifier(num_epochs=1).fit(TRAIN.X.swapaxes(1, 2), TRAIN.y)


def test_masked_samples_are_missing(clf):
    X = changed((2, 1, 4), -9999)
    expected = clf.predict_proba(changed((2, 1, 4), np.nan))
    assert_array_equal(clf.predict_proba(np.ma.masked_equal(X, -9999)), expected)


def test_indexes_of_time_in_all_their_types(clf):
    windows = frames(NEW.X[:3], list("xyz"), [np.arange(20) / 10] * 3)
    expected = clf.predict_proba(windows)
    assert np.abs(expected - clf.predict_proba(NEW[:3])).max() > 1e-4
    stamps = pd.date_range("2024-03-15", periods=20, freq="100ms")
    for index in (stamps.to_period("ms"), stamps.astype("timestamp[ms][pyarrow]")):
        assert_array_equal(clf.predict_proba([w.set_axis(index) for w in windows]), expected)


def test_features_take_set_output():
    pipeline = make_pipeline(SensorFeatures(), StandardScaler()).set_output(transform="pandas")
    assert pipeline.fit_transform(NEW.X).columns[0] == "ch0_gravity_mean"
