"""What bbb3355 stored opens and gives its answers. ``store_release.py`` wrote the files."""

import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
import store_release as release
from helpers import ROOT, needs_the_libraries_that_stored_it
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from sktime_ctrnn import load_model
from sktime_ctrnn.evaluation import differences, plot_event_curves, write_report

FOLDER = ROOT / "tests" / "stored" / "bbb3355"
ANSWERS = json.loads((FOLDER / "expected.json").read_text())
GIVEN = dict(np.load(FOLDER / "inputs.npz"))

pytestmark = pytest.mark.filterwarnings("ignore::sktime_ctrnn.data.DataWarning")


def unpickled(name):
    if "monitor" in name or "results" in name:
        needs_the_libraries_that_stored_it()
    return pickle.loads((FOLDER / f"{name}.pkl").read_bytes())


def copies(name):
    """From the model file, from the pickle, and from that pickled again."""
    if (file := FOLDER / f"{name}.safetensors").exists():
        yield load_model(file)
    yield unpickled(name)
    yield pickle.loads(pickle.dumps(unpickled(name)))


def assert_same_segments(found, expected):
    assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected), atol=1e-4)


@pytest.mark.parametrize("name", ANSWERS["models"])
def test_models(name):
    for clf in copies(name):
        assert_allclose(clf.predict_proba(GIVEN["windows"]), ANSWERS["models"][name], atol=1e-5)


@pytest.mark.parametrize("name", ANSWERS["monitors"])
def test_monitors(name):
    for monitor in copies(name):
        found = monitor.predict(release.recordings_of(GIVEN["log"]))
        assert_same_segments(release.rows(found), ANSWERS["monitors"][name])


@pytest.mark.parametrize("name", ANSWERS["streams"])
def test_streams_go_on(name):
    for stream in copies(name):
        found = release.continued(stream, GIVEN["windows"][0], name.endswith("-timed"))
        assert_allclose(found, ANSWERS["streams"][name], atol=1e-5)


@pytest.mark.parametrize("name", ANSWERS["monitor streams"])
def test_monitors_streams_go_on(name):
    for stream in copies(name):
        found = release.continued_segments(stream, GIVEN["log"])
        assert_same_segments(found, ANSWERS["monitor streams"][name])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler (cc) on the PATH")
@pytest.mark.filterwarnings("ignore:.*agrees with the model on only")
@pytest.mark.parametrize("name", ANSWERS["integers"])
def test_integer_c_gives_the_same_bits(name):
    answers = release.integer_segments if "monitor" in name else release.integer_answers
    assert answers(load_model(FOLDER / f"{name}.safetensors"), GIVEN) == ANSWERS["integers"][name]


@pytest.mark.parametrize("name", ["results", "event-results"])
def test_results_keep_their_numbers(name):
    assert json.loads(unpickled(name).select_dtypes("number").to_json()) == ANSWERS[name]


@pytest.mark.slow
def test_results_keep_their_details(tmp_path):
    results = unpickled("results")
    assert len(differences(results, "forest")) == 1
    assert "forest" in write_report(results, tmp_path / "report.html").read_text()
    assert len(plot_event_curves(unpickled("event-results")).get_legend().get_texts()) == 2


def test_a_board():
    board, expected = unpickled("board"), ANSWERS["board"]
    assert (board.op_amps, board.watts) == (expected["op_amps"], expected["watts"])
    assert_allclose(board.pins(), expected["pins"])
    if not shutil.which("ngspice"):
        pytest.skip("ngspice is not on the PATH")
    assert_allclose(board.predict_proba(GIVEN["windows"][:2]), expected["probabilities"], atol=1e-3)
