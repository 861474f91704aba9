"""Every way of saving, and model files that are not what they should be."""

import copy
import pickle
import pickletools
import sys

import joblib
import numpy as np
import pytest
import safetensors.numpy
from helpers import ZOO, frames, run_python, waves
from numpy.testing import assert_array_equal
from skorch.callbacks import EpochTimer

from sktime_ctrnn import Augmentation, CTRNNClassifier, load_model
from sktime_ctrnn._model import read_state, write_state

LOAD_ALL = """
import pickle, sys, joblib, numpy as np
from pathlib import Path
from sktime.base import load
from sktime_ctrnn import load_model
for folder in Path(sys.argv[1]).iterdir():
    X, expected = np.load(folder / "X.npy"), np.load(folder / "expected.npy")
    for clf in (load_model(folder / "m.safetensors"), joblib.load(folder / "m.joblib"),
                pickle.loads((folder / "m.pkl").read_bytes()),
                load(folder / "m.zip"), load(str(folder / "v1.2"))):
        print(np.array_equal(clf.predict_proba(X), expected))
"""


@pytest.mark.slow
def test_all_ways_give_equal_probabilities_in_a_new_process(data, tmp_path):
    X, y = 50 + 9 * data[0], data[1]
    for cls in ZOO:
        folder = tmp_path / cls.__name__
        folder.mkdir()
        clf = cls(**cls.get_test_params()[1]).fit(X, y)
        np.save(folder / "X.npy", X)
        np.save(folder / "expected.npy", clf.predict_proba(X))
        clf.save_model(folder / "m.safetensors")
        (folder / "m.pkl").write_bytes(pickle.dumps(clf))
        joblib.dump(clf, folder / "m.joblib")
        clf.save(str(folder / "m.zip"))
        clf.save(folder / "v1.2")
    assert run_python(LOAD_ALL, tmp_path).split() == ["True"] * 5 * len(ZOO)


def test_a_model_comes_back_whole(make, data, tmp_path):
    augment = Augmentation(rotation=5, sensors=[("x", "y", "z")])
    clf = make(class_weight={1: 2.0}, augment=augment, lr=np.float64(0.02), validation_fraction=0.2)
    clf.fit(frames(data[0], list("xyz")), np.arange(48, dtype=np.int8) % 3)
    clf.save_model(tmp_path / "m")
    loaded = load_model(tmp_path / "m")
    assert loaded.get_params(deep=False) == clf.get_params(deep=False)
    for name in ("history_", "channel_names_", "n_parameters_", "n_features_in_"):
        assert getattr(loaded, name) == getattr(clf, name)
    assert loaded.predict(data[0]).dtype == np.int8


@pytest.mark.slow
def test_pickles_name_only_stable_paths_and_hold_no_data(make):
    # Novelty keeps a point for every 8 windows of a class, up to 6, so start beyond that.
    clf, larger = (make().fit(*waves(n)) for n in (240, 720))
    assert len(pickle.dumps(larger)) < len(pickle.dumps(clf)) + 200
    small = pickle.dumps(clf, protocol=2)
    modules = {arg.split()[0] for op, arg, _ in pickletools.genops(small) if op.name == "GLOBAL"}
    assert {m for m in modules if not m.startswith(("numpy", "_codecs"))} == {"sktime_ctrnn"}


def test_callbacks_survive_copying_but_are_left_out_of_files(make, data, tmp_path):
    clf = make(callbacks=[EpochTimer()]).fit(*data)
    assert isinstance(copy.deepcopy(clf).callbacks[0], EpochTimer)
    with pytest.warns(UserWarning, match="leaves out callbacks"):
        clf.save_model(tmp_path / "m")
    assert load_model(tmp_path / "m").callbacks is None


@pytest.fixture
def saved(data, tmp_path):
    CTRNNClassifier(4, num_epochs=1).fit(*data).save_model(tmp_path / "m")
    return tmp_path / "m"


@pytest.mark.parametrize("kept", [0, 5, 100, -1])
def test_a_truncated_file(saved, kept):
    saved.write_bytes(saved.read_bytes()[:kept])
    with pytest.raises(ValueError, match="truncated"):
        load_model(saved)


def test_other_files(saved):
    for content in (safetensors.numpy.save({"a": np.ones(2)}), pickle.dumps([1] * 50)):
        saved.write_bytes(content)
        with pytest.raises(ValueError, match="not a sktime-ctrnn model"):
            load_model(saved)
    with pytest.raises(FileNotFoundError, match="no model file"):
        load_model(saved.with_name("absent"))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda doc, arrays: doc.update(format=5), "format 5, newer.*Upgrade"),
        (lambda doc, arrays: doc.update(windowing=1), "windowing must be"),
        (lambda doc, arrays: doc.update(windowing={"dict": [["step", 0]]}), "step must be"),
        (lambda doc, arrays: doc["clock"].update(period=-1), "dt must be"),
        (lambda doc, arrays: doc.update(model="os.system"), "model must be one of"),
        (lambda doc, arrays: doc["params"].update(cells=16_000), "size mismatch"),
        (lambda doc, arrays: arrays.pop("network.head.0.bias"), "head.0.bias"),
        (lambda doc, arrays: arrays["network.head.0.bias"].fill(np.nan), "finite"),
        (lambda doc, arrays: arrays["input.scale"].fill(0), "scaling"),
    ],
)
def test_a_file_whose_parts_disagree(saved, spoil, message):
    state = read_state(saved)
    spoil(*state)
    write_state(state, saved)
    with pytest.raises(ValueError, match=message):
        load_model(saved)


@pytest.mark.slow
def test_a_damaged_file_is_refused_wherever_the_damage_is(saved):
    whole, rng = saved.read_bytes(), np.random.default_rng(0)
    damaged = [whole[:-100] + bytes(100)]
    for place in range(0, len(whole), 3):
        flipped = whole[place] ^ 1 << int(rng.integers(8))
        damaged.append(whole[:place] + bytes([flipped]) + whole[place + 1 :])
    for content in damaged:
        saved.write_bytes(content)
        with pytest.raises(ValueError, match="corrupt|newer"):
            load_model(saved)


def test_labels_of_numpys_string_type_come_back(data, tmp_path):
    y = data[1].astype(np.dtypes.StringDType())
    CTRNNClassifier(3, num_epochs=1).fit(data[0], y).save_model(tmp_path / "m")
    assert_array_equal(load_model(tmp_path / "m").classes_, np.unique(y), strict=True)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_saving_over_a_file_keeps_its_permissions(saved):
    for mode in (0o600, 0o664):
        saved.chmod(mode)
        load_model(saved).save_model(saved)
        assert saved.stat().st_mode & 0o777 == mode


def test_save_leaves_no_file_open_and_its_result_can_be_read(saved):
    archive = load_model(saved).save(saved)
    assert archive.fp is None
    assert pickle.loads(archive.read("_metadata")) is CTRNNClassifier
