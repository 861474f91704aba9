"""A model remembers how its windows were cut, and in which unit it counts time."""

import numpy as np
import pytest
from helpers import sensor_log, waves
from numpy.testing import assert_allclose, assert_array_equal

from sktime_ctrnn import CTRNNClassifier, RNNClassifier, load_model
from sktime_ctrnn.data import Windows, read_recordings, sliding_windows
from sktime_ctrnn.evaluation import plot_states

RECORDINGS = read_recordings(sensor_log())


def test_windows_bring_their_labels_names_and_windowing_along(make, tmp_path):
    make().fit(sliding_windows(RECORDINGS, "1s", 5)).save_model(tmp_path / "m")
    clf = load_model(tmp_path / "m")
    assert (clf.channel_names_, clf.classes_.tolist()) == (("x", "y", "z"), ["sit", "walk"])
    assert clf.windowing_ == {"length": 20, "step": 5, "dt": 0.05, "resampled": False}

    with pytest.warns(UserWarning, match="50 Hz and the model's 20 Hz: resampled"):
        new = clf.cut_windows(read_recordings(sensor_log(["dee"], rate=50)))
    assert (new.X.shape, new.start[1]) == ((77, 3, 20), 0.25)
    turned = Windows(new.X[:, ::-1], None, new.groups, channel_names=("z", "y", "x"))
    assert_array_equal(clf.predict_proba(turned), clf.predict_proba(new.X))


@pytest.mark.filterwarnings("ignore:The data's sample rate")
@pytest.mark.parametrize(("dt", "seconds"), [(None, 0.05), (1, 0.05), (1.0, 1.0), (0.1, 0.1)])
def test_one_second_is_not_one_sample(dt, seconds, tmp_path):
    X, y = waves(length=10)
    CTRNNClassifier(2, dt=dt, num_epochs=1).fit(X, y).save_model(tmp_path / "m")
    clf = load_model(tmp_path / "m")
    assert clf.cut_windows(RECORDINGS).dt == pytest.approx(seconds)
    assert plot_states(clf, X[0]).get_xlabel() == ("samples" if seconds == 0.05 else "seconds")


def test_a_copy_for_another_rate_keeps_its_clocks_unit():
    X, y = waves()
    counting, timed = (CTRNNClassifier(2, dt=dt, num_epochs=1).fit(X, y) for dt in (None, 0.5))
    assert counting.with_simulation(dt=2)._model.seconds_per_sample is None
    assert timed.with_simulation(dt=1)._model.seconds_per_sample == 1


def test_windows_at_another_rate_are_solved_at_theirs_or_warned_of():
    X, y = waves()
    fast, slow = (Windows(X, y, np.zeros(48), dt=dt) for dt in (0.02, 0.04))
    clf = CTRNNClassifier(4, num_epochs=2, random_state=0).fit(fast)
    held = X.repeat(2, axis=2)[:, :, :-1]  # a window's last sample lasts the model's dt
    assert_allclose(clf.predict_proba(slow), clf.predict_proba(held), atol=1e-5)
    with pytest.warns(UserWarning, match="25 Hz and the model's 50 Hz"):
        RNNClassifier(num_epochs=1).fit(fast).predict(slow)


def test_windows_of_other_channels_are_cut_and_then_refused_by_predict():
    clf = CTRNNClassifier(2, num_epochs=1).fit(sliding_windows(RECORDINGS, "1s", 5))
    windows = clf.cut_windows(read_recordings(sensor_log().drop(columns="z")))
    assert windows.channel_names == ("x", "y")
    with pytest.raises(ValueError, match="'z'"):
        clf.predict(windows)
