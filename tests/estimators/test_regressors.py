"""The regressors: their ecosystems, their targets, and their ways out of Python."""

import copy
import pickle
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import REGRESSORS, frames, sensor_log
from numpy.testing import assert_allclose
from sklearn.metrics import mean_absolute_error
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.utils.estimator_checks import check_estimator as sklearn_checks
from sktime.transformations.exponent import ExponentTransformer
from sktime.utils import check_estimator as sktime_checks

from sktime_ctrnn import CTRNNRegressor, ResonantCTRNNClassifier, ResonantCTRNNRegressor, load_model
from sktime_ctrnn._tasks import Regression
from sktime_ctrnn.data import DataWarning, Windows, read_recordings
from sktime_ctrnn.hardware import (
    EXPORTS,
    HardwareProfile,
    OpAmps,
    export_c,
    export_spice,
    score_chips,
    simulate_c,
    simulate_spice,
)
from sktime_ctrnn.monitoring import Monitor

needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="cc is not on the PATH")


def swings(windows=120, length=64, seed=0):
    """Sine waves, with their strength and their level."""
    rng = np.random.default_rng(seed)
    y = rng.uniform([0.5, -1], [3, 1], (windows, 2))
    waves = np.sin(rng.uniform(0, 7, (windows, 3, 1)) + 0.6 * np.arange(length))
    return y[:, :1, None] * waves + y[:, 1:, None] + rng.normal(0, 0.05, waves.shape), y


X, Y = swings()


def fitted(X=X, y=Y[:, 0], **params):
    small = {"filters": 6, "cells": 4, "dt": 0.02, "num_epochs": 30, "random_state": 0}
    return ResonantCTRNNRegressor(**small | params).fit(X, y)


@pytest.fixture(scope="module")
def two():
    return fitted(y=pd.DataFrame(Y * [1e-4, 50] + [0, 1000], columns=["strength", "level"]))


@pytest.fixture(params=REGRESSORS, ids=lambda cls: cls.__name__)
def small(request):
    return request.param(**request.param.get_test_params()[0], random_state=0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_sktime_checks(small):
    results = sktime_checks(type(small), verbose=False)
    assert len(results) > 50
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_sklearn_checks(small):
    results = sklearn_checks(small.set_params(num_epochs=8, lr=0.1), on_fail=None)
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
    failed.pop("check_no_attributes_set_in_init")  # sktime's base class sets some
    failed.pop("check_sample_weight_equivalence_on_dense_data")  # minibatches differ
    assert len(results) > 50
    assert failed == {}


def test_every_regressor_is_stored_and_exported_as_onnx(small, tmp_path):
    expected = small.fit(X, Y).predict(X[:5])
    small.save_model(tmp_path / "m")
    for other in (load_model(tmp_path / "m"), pickle.loads(pickle.dumps(small))):
        assert_allclose(other.predict(X[:5]), expected, atol=1e-6)
    pytest.importorskip("onnxruntime")
    assert_allclose(EXPORTS["onnx"].simulate(small, X[:5]), expected, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("cls", [ResonantCTRNNRegressor, CTRNNRegressor])
def test_it_learns_how_strong_a_movement_is(cls):
    new, truth = swings(seed=1)
    reg = cls(num_epochs=60, random_state=0).fit(X, Y[:, 0])
    assert reg.predict(new).shape == (120,)
    assert reg.score(new, truth[:, 0]) > 0.97


def test_the_targets_units_and_offset_do_not_matter():
    plain, scaled = (fitted(y=a * Y[:, 0] + b, num_epochs=3) for a, b in ((1, 0), (1e-9, 1e-3)))
    assert_allclose((scaled.predict(X) - 1e-3) / 1e-9, plain.predict(X), atol=1e-3)


def test_the_loss_has_torchs_value_and_gradient():
    task, targets = Regression.learn(Y, None, None)
    outputs = torch.tensor(targets + Y[::-1] / 8, dtype=torch.float32, requires_grad=True)
    weights = np.linspace(0, 2, len(Y), dtype=np.float32)
    expected = (task.torch_losses(outputs, torch.tensor(targets)) * torch.tensor(weights)).mean()
    expected.backward()
    loss, gradient = task.loss(outputs.detach().numpy(), targets, weights)
    assert_allclose(loss, expected.item(), rtol=1e-5)
    assert_allclose(gradient, outputs.grad, atol=1e-7)


@pytest.mark.slow
def test_weights_and_missing_values_leave_windows_out():
    wrong = np.arange(120) % 4 == 0
    reg = ResonantCTRNNRegressor(6, 4, dt=0.02, num_epochs=30, random_state=0)
    assert reg.fit(X, Y[:, 0] + 9 * wrong, sample_weight=~wrong).score(X, Y[:, 0]) > 0.9
    with pytest.warns(DataWarning, match="missing .NaN. for 30 of the 120"):
        assert reg.fit(X, np.where(wrong, np.nan, Y[:, 0])).score(X, Y[:, 0]) > 0.9


@pytest.mark.slow
def test_searches_and_pipelines():
    reg = ResonantCTRNNRegressor(4, num_epochs=2, validation_fraction=0.3, random_state=0)
    search = GridSearchCV(reg, {"tau": [2.0, 8.0], "cells": [2, 3]}, cv=GroupKFold(2))
    search.fit(X, Y[:, 0], groups=np.arange(120) % 4)
    assert len(set(search.cv_results_["mean_test_score"])) == 4
    assert search.best_estimator_.history_[-1]["valid_mae"] > 0
    pipeline = GridSearchCV(ExponentTransformer(3) * reg, {"regressor__cells": [2, 3]}, cv=2)
    assert np.isfinite(pipeline.fit(X, Y[:, 0]).best_score_)


def test_people_with_one_value_each_can_be_held_out():
    people = np.arange(120) % 3
    reg = ResonantCTRNNRegressor(2, 2, num_epochs=1, validation_fraction=0.3)
    assert "valid_loss" in reg.fit(X, people * 1.5, groups=people).history_[-1]


def test_the_usual_augmentation_keeps_strength_and_speed():
    reg = fitted(frames(X, ["ax", "ay", "az"]), num_epochs=1)
    assert reg.augment_.rotation
    assert reg.augment_.intensity <= 0.05
    assert not (reg.augment_.crop or reg.augment_.time_warp or reg.augment_.gain)
    assert not reg._model.ctrnn.training_chips.tau_drift


@pytest.mark.slow
def test_a_sum_grows_with_the_window_and_streams_as_a_total():
    windows = Windows(X, 10 * Y[:, 0], np.zeros(120), target_names=("steps",), aggregate="sum")
    halves = replace(windows, X=[x[:, : 32 << k % 2] for k, x in enumerate(X)])
    reg = fitted(replace(halves, y=windows.y / (2 - np.arange(120) % 2)), None, num_epochs=60)
    assert reg.target_names_ == ("steps",)
    assert mean_absolute_error(windows.y, reg.predict(X)) < 1
    assert mean_absolute_error(windows.y / 2, reg.predict(X[:, :, :32])) < 0.5
    stream = reg.stream()
    for stop in (20, 40, 60):
        found = stream.update(X[0, :, stop - 20 : stop])
        assert found == pytest.approx(reg.predict(X[:1, :, :stop])[0], abs=1e-4)


@pytest.mark.slow
def test_fine_tuning_learns_a_persons_own_level():
    reg, (own, truth) = fitted(), swings(60, seed=2)
    tuned = reg.fine_tune(own[:40], truth[:40, 0] + 0.6)
    assert abs(np.mean(tuned.predict(own[40:]) - truth[40:, 0] - 0.6)) < 0.15
    assert abs(np.mean(reg.predict(own[40:]) - truth[40:, 0])) < 0.15


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.array(["slow", "fast"] * 60), "holds text.*'slow'.*classifier"),
        (np.full(120, 2.5), "constant: 2.5"),
        (np.column_stack([Y[:, 0], np.ones(120)]), "constant: 1"),
        (np.where(np.arange(120) < 70, np.nan, Y[:, 0]), "mostly missing"),
        (Y[:7], "120 windows"),
    ],
)
def test_a_bad_target_is_named(y, message):
    with pytest.raises(ValueError, match=message):
        fitted(y=y)


def test_each_task_points_to_the_other():
    with pytest.raises(ValueError, match="continuous.*ResonantCTRNNRegressor"):
        ResonantCTRNNClassifier().fit(X, Y[:, 0])
    with pytest.raises(ValueError, match="ResonantCTRNNRegressor"):
        ResonantCTRNNClassifier().fit(Windows(X, Y[:, 0].round(), Y[:, 0], aggregate="sum"))
    with pytest.raises(TypeError, match="is a regressor"):
        Monitor(ResonantCTRNNRegressor()).fit(read_recordings(sensor_log()))


@pytest.mark.slow
@needs_cc
@pytest.mark.parametrize(("dtype", "share"), [("float32", 1e-4), ("int16", 0.04)])
def test_c_gives_the_values_in_their_units_and_passes_its_self_test(two, dtype, share, tmp_path):
    expected = two.predict(X)
    assert two.target_names_ == ("strength", "level")
    found = simulate_c(two, X, dtype=dtype, calibration=X)
    assert (np.abs(found - expected).max(0) < share * expected.std(0)).all()
    export_c(two, tmp_path, "m", dtype=dtype, verbose=False)
    main = '#include "m.h"\nint main(void) { static m_state s; return m_self_test(&s); }\n'
    (tmp_path / "t.c").write_text(main)
    subprocess.run(
        "cc -Wall -Wextra -Werror m.c t.c -lm && ./a.out", shell=True, cwd=tmp_path, check=True
    )


@pytest.mark.slow
@needs_cc
@pytest.mark.filterwarnings("ignore")
def test_integer_c_saturates_far_outside_the_training_range():
    reg, gains = copy.copy(fitted()), np.array([1, 2, 4, 16, 1e3, 1e6])
    reg.check_input = False  # which firmware cannot do
    found = simulate_c(reg, gains[:, None, None] * X[Y[:, 0].argmax()], dtype="int16")
    assert found.shape == (6,)
    assert (found > Y[:, 0].mean() + Y[:, 0].std()).all()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not on the PATH")
@pytest.mark.parametrize(("parts", "share"), [(None, 0.01), (OpAmps(), 0.15)])
def test_a_circuits_voltage_has_the_stated_scale(two, parts, share, tmp_path):
    options = {"parts": parts, "calibration": None if parts is None else X}
    expected, allowed = (
        two.with_simulation(solver="dopri5").predict(X[:1]).to_numpy()[0],
        share * two.predict(X).to_numpy().std(0),
    )
    assert (np.abs(simulate_spice(two, X[:1], **options)[0] - expected) < allowed).all()
    netlist = export_spice(two, tmp_path / "m.cir", X[0], **options)
    scales = np.array(re.findall(r"which is (\S+) \+ (\S+) times", netlist.read_text()), float)
    printed = subprocess.run(["ngspice", "-b", netlist], capture_output=True, text=True).stdout
    volts = np.array(re.findall(r"^(?:logit|class)\d\s*=\s*(\S+)", printed, re.M), float)
    assert (np.abs(scales[:, 0] + scales[:, 1] * volts - expected) < allowed).all()


@pytest.mark.slow
def test_chips_are_scored_by_r2():
    reg = fitted()
    assert score_chips(reg, X, Y[:, 0], HardwareProfile(), 1) == pytest.approx(
        reg.score(X, Y[:, 0]), abs=0.01
    )
