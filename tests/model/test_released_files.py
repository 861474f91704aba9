"""What earlier releases stored opens, whole. The files in ``stored/`` are never written again."""

import json
import pickle

import numpy as np
import pytest
from helpers import REGRESSORS, ZOO, needs_the_libraries_that_stored_it, sensor_log
from numpy.testing import assert_allclose, assert_array_equal
from sktime.base import load
from store_models import PROBE, STORED

from sktime_ctrnn import Augmentation, CTRNNClassifier, load_model
from sktime_ctrnn._stored import FORMAT_VERSION
from sktime_ctrnn.data import read_recordings, sliding_windows
from sktime_ctrnn.evaluation import plot_confusion, write_report
from sktime_ctrnn.hardware import HardwareProfile

RELEASE = STORED / "4f296fd"
ANSWERS = {
    RELEASE / name: answer
    for name, answer in json.loads((RELEASE / "expected.json").read_text()).items()
} | {
    STORED / f"{file.stem}-{name}": answer
    for file in sorted(STORED.glob("format*.json"))
    for name, answer in json.loads(file.read_text()).items()
}
STREAMS = json.loads((RELEASE / "stream.json").read_text())


def unpickled(name):
    return pickle.loads((RELEASE / f"{name}.pkl").read_bytes())


@pytest.mark.slow
@pytest.mark.parametrize("stem", ANSWERS, ids=lambda stem: stem.name)
def test_stored_models_give_their_stored_answers(stem):
    if stem.name == "svm-features":
        needs_the_libraries_that_stored_it()
    models = [pickle.loads(stem.with_suffix(".pkl").read_bytes())]
    if stem.with_suffix(".safetensors").exists():
        models.append(load_model(stem.with_suffix(".safetensors")))
    if stem.with_suffix(".zip").exists():
        models.append(load(stem.with_suffix(".zip")))
    for clf in [*models, pickle.loads(pickle.dumps(models[0]))]:
        names = "predict_proba", "decision_function", "predict"
        answer = next(getattr(clf, name) for name in names if hasattr(clf, name))
        assert_allclose(np.asarray(answer(PROBE), float), ANSWERS[stem], atol=1e-5)


@pytest.mark.parametrize("name", STREAMS)
def test_stored_streams_go_on_with_their_stored_answers(name):
    stored = STREAMS[name]
    samples = np.array(stored["samples"])
    for stream in (unpickled(name), pickle.loads(pickle.dumps(unpickled(name)))):
        if stored["before"] is None:
            with pytest.raises(ValueError, match="no samples"):
                stream.predict()
        else:
            assert_allclose(stream.predict_proba(), stored["before"], atol=1e-6)
        assert_allclose(stream.update(samples, stored["times"]), stored["after"], atol=1e-6)
        assert stream.predict() == stream.classes_[np.argmax(stored["after"])]


def test_a_stored_stream_starts_afresh_after_a_reset():
    stream, stored = unpickled("stream-timed"), STREAMS["stream-fresh"]
    stream.reset()
    assert_allclose(stream.update(np.array(stored["samples"])), stored["after"], atol=1e-6)


def test_every_estimator_is_stored_in_the_present_format():
    missing = [
        cls
        for cls in ZOO + REGRESSORS
        if STORED / f"format{FORMAT_VERSION}-{cls.__name__}" not in ANSWERS
    ]
    assert not missing, "Run: python tests/store_models.py"


@pytest.mark.parametrize(
    ("name", "seconds"),
    [
        ("counts-samples", None),
        ("dt-1", None),
        ("one-second", 1),
        ("timestamps", 0.02),
        ("dopri5", 0.1),
    ],
)
def test_format_1_gets_its_clock(name, seconds):
    assert load_model(RELEASE / f"{name}.safetensors")._model.seconds_per_sample == seconds


def test_parameters_and_windowing_come_back():
    expected = {"length": 20, "step": 5, "dt": 0.05, "resampled": True}
    assert load_model(RELEASE / "command.safetensors").windowing_ == expected
    clf = unpickled("unfitted")
    assert (type(clf), clf.cells, clf.is_fitted) == (CTRNNClassifier, 3, False)
    assert (clf.hardware, clf.augment) == (HardwareProfile(0.1), Augmentation(gain=0.1))


def test_recordings_windows_and_folds_open():
    needs_the_libraries_that_stored_it()
    recordings, windows = unpickled("recordings"), unpickled("windows")
    assert recordings.to_frame().equals(read_recordings(sensor_log(seconds=2)).to_frame())
    assert_array_equal(windows.X, sliding_windows(recordings, 20, 10).X)
    assert [len(windows[test]) for _, test in unpickled("folds")] == [6, 6, 6]
    assert CTRNNClassifier(2, num_epochs=1).fit(windows).dt_ == 0.05


@pytest.mark.slow
def test_results_open_and_can_be_drawn(tmp_path):
    needs_the_libraries_that_stored_it()
    results = unpickled("results")
    assert results["macro_f1"].to_dict() == pytest.approx(
        {"ours": 0.305556, "knn": 0.527778}, abs=1e-6
    )
    assert plot_confusion(results, "ours").get_title() == "ours"
    assert "knn" in write_report(results, tmp_path / "report.html").read_text()
