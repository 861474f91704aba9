"""A monitor converts stated units, and refuses a clear factor that nobody has stated."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.pipeline import make_pipeline

from sktime_ctrnn import CTRNNClassifier
from sktime_ctrnn.data import SensorFeatures, read_recordings, sliding_windows, write_sample_logs
from sktime_ctrnn.hardware import export_c
from sktime_ctrnn.monitoring import Monitor

IN_G = dict.fromkeys(("ax", "ay", "az"), "g")
TO_SI = [9.80665] * 3 + [1] * 3


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    return read_recordings(write_sample_logs(tmp_path_factory.mktemp("logs"), 3), units=IN_G)


@pytest.fixture(scope="module", params=["ours", "a forest"])
def monitor(request, logs):
    forest = make_pipeline(SensorFeatures(), RandomForestClassifier(10, random_state=0))
    ours = CTRNNClassifier(cells=4, num_epochs=3, random_state=0)
    fitted = Monitor(ours if request.param == "ours" else forest, "1s").fit(logs[:1])
    return pickle.loads(pickle.dumps(fitted))


def times(recordings, factors, units=None):
    column = np.array(factors, np.float32)[:, None]
    items = [replace(item, values=item.values * column) for item in recordings]
    return replace(recordings, items=items, units=units)


@pytest.mark.slow
def test_stated_units_are_converted(monitor, logs):
    in_si = times(logs[1:2], TO_SI, dict.fromkeys(IN_G, "m/s²"))
    pd.testing.assert_frame_equal(monitor.predict(in_si), monitor.predict(logs[1:2]), atol=1e-3)


@pytest.mark.parametrize(
    ("factors", "cause"),
    [(TO_SI, "m/s² instead of g"), ([1] * 3 + [57.3] * 3, "deg/s instead of rad/s")],
)
def test_a_clear_factor_is_refused(monitor, logs, factors, cause):
    wrong = times(logs[1:2], factors)
    with pytest.raises(ValueError, match=cause):
        monitor.predict(wrong)
    with pytest.raises(ValueError, match=f"of p2.csv: .*{cause}"):
        monitor.predict(replace(wrong, items=[wrong[0], logs[2]]))
    stream = monitor.stream()
    with pytest.raises(ValueError, match=cause):
        for chunk in np.array_split(wrong[0].values, 200, axis=1):
            stream.update(chunk)


def test_the_check_can_be_turned_off(monitor, logs, monkeypatch):
    monkeypatch.setattr(monitor, "check_input", False)
    assert len(monitor.predict(times(logs[1:2], TO_SI)))


def test_the_c_header_names_the_units(logs, tmp_path):
    clf = CTRNNClassifier(cells=4, num_epochs=1).fit(sliding_windows(logs, 50))
    export_c(clf, tmp_path, name="moves")
    assert "training: g, g, g, unknown, unknown, unknown." in (tmp_path / "moves.h").read_text()
