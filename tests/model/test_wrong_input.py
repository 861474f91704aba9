"""Input that a model was not made for gets a warning that names the channel and the cause."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import frames, sensor_log
from numpy.testing import assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sktime_ctrnn import CTRNNClassifier, load_model
from sktime_ctrnn.data import DataWarning, SensorFeatures, read_recordings, sliding_windows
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


def changed(place, value):
    X = NEW.X.copy()
    X[place] = value
    return X


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (NEW.X * 9.81, r"'x', 'y', 'z': 9\.8 times the training spread: m/s² instead of g\?"),
        (NEW.X / 9.81, r"'x', 'y', 'z': 1/9\.8 of the training spread: g instead of m/s²\?"),
        (NEW.X[:1] / 9.81, "g instead of m/s²"),
        (NEW.X * 1000, "mg instead of g"),
        (NEW.X * [[57.3], [1], [1]], "Channel 'x': .* deg/s instead of rad/s"),
        (changed((7, 2, 5), -9999), "'z': the value -9999 .* a code for a missing sample"),
        (changed((..., 0, slice(0, None, 2)), -9999), "'x': the value -9999"),
        (changed((5, 1), 9.8), "'y': one value throughout 1 of 38 windows, first in window 5"),
        (changed((..., 0, slice(None)), 0)[:1], "'x': one value .* a stuck sensor"),
        (changed((3, 2), np.nan), "'z': no valid sample in 1 of 38 .* a missing sensor"),
        (changed(3, np.nan), "'x', 'y', 'z': no valid sample"),
        ([NEW.X[0], changed((1, 2), 1)[1, :, :12]], "'z': one value"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_input_is_warned_of_once(clf, X, message):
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
