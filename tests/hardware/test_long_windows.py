"""The exports on windows far longer than those of fit, and on signals with a large offset."""

import shutil
import subprocess

import numpy as np
import pytest
from helpers import REGRESSORS
from numpy.testing import assert_allclose

from sktime_ctrnn import CTRNNClassifier, ResonantCTRNNClassifier, ResonantCTRNNRegressor
from sktime_ctrnn.data import Windows
from sktime_ctrnn.hardware import EXPORTS, export_c, simulate_c

pytestmark = [
    pytest.mark.skipif(not shutil.which("cc"), reason="cc is not on the PATH"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
]
RNG = np.random.default_rng(0)
Y = RNG.uniform(0.2, 3, 120)
X = Y[:, None, None] * np.sin(RNG.uniform(0, 7, (120, 3, 1)) + 0.6 * np.arange(64))
SMALL = {"cells": 4, "dt": 0.02, "num_epochs": 20, "random_state": 0}


def windows_of(aggregate, X=X, y=Y):
    return Windows(X, y, np.zeros(len(y)), target_names=("steps",), aggregate=aggregate)


def passes_its_self_test(model, folder, dtype="float32"):
    export_c(model, folder, "m", dtype=dtype, verbose=False)
    main = '#include "m.h"\nint main(void) { static m_state s; return m_self_test(&s); }\n'
    (folder / "t.c").write_text(main)
    command = "cc -std=c99 -Wall -Wextra -Wconversion -Werror m.c t.c -lm && ./a.out"
    return not subprocess.run(command, shell=True, cwd=folder).returncode


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        ResonantCTRNNRegressor(filters=6, **SMALL),
        ResonantCTRNNClassifier(filters=6, **SMALL),
        ResonantCTRNNClassifier(filters=6, stride=1, **SMALL),
        CTRNNClassifier(**SMALL),
    ],
)
def test_the_start_of_a_long_window_counts_in_full_in_integers(model):
    model.fit(X, Y if isinstance(model, ResonantCTRNNRegressor) else Y > 1.7)
    strengths = np.repeat([2.8, 0.3], [150_000, 130_000])
    long = (strengths * np.sin(np.arange(3)[:, None] + 0.6 * np.arange(280_000)))[None]
    assert_allclose(simulate_c(model, long, dtype="int16"), simulate_c(model, long), atol=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("aggregate", ["sum", "mean", "last"])
@pytest.mark.parametrize(("dtype", "share"), [("float32", 1e-4), ("int16", 0.03)])
def test_c_gives_what_predict_does_for_any_length(aggregate, dtype, share, tmp_path):
    ragged = [window[:, : 12 + k % 9] for k, window in enumerate(X)]
    whole = np.hstack(X[:40])
    whole[0, 15:30] = np.nan  # which is held across the end of a piece
    whole[:, 390:800] = np.nan
    reg = ResonantCTRNNRegressor(filters=6, **SMALL).fit(windows_of(aggregate, ragged))
    windows = [whole[:, :length] for length in (14, 20, 21, 40, 47, 2500)]
    if aggregate != "last":  # which has no meaning where the sensor is dead
        windows.append(whole[:, :410])
    assert_allclose(simulate_c(reg, windows, dtype=dtype), reg.predict(windows), rtol=share)
    assert passes_its_self_test(reg, tmp_path, dtype)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cls", "aggregate"),
    [
        *((cls, "sum") for cls in REGRESSORS),
        *((ResonantCTRNNRegressor, a) for a in ("mean", "last")),
    ],
)
def test_onnx_gives_what_predict_does_for_any_length(cls, aggregate):
    pytest.importorskip("onnxruntime")
    reg = cls(**cls.get_test_params()[0], random_state=0).fit(windows_of(aggregate))
    whole = np.concatenate([X[:3], X[3:6], X[6:9]], axis=2)
    whole[1, :, 64:128] = whole[2, :, 128:] = np.nan
    for length in (64,) if "MLP" in cls.__name__ else (40, 64, 65, 150, 192):
        some = whole[:, :, :length]
        assert_allclose(EXPORTS["onnx"].simulate(reg, some), reg.predict(some), atol=1e-3)


def test_a_targets_large_offset_is_exact_in_onnx_and_refused_in_c():
    reg = ResonantCTRNNRegressor(filters=6, **SMALL).fit(X, Y + 1.7e9)
    for dtype in ("float32", "int16"):
        with pytest.raises(ValueError, match="Subtract 1700000002 from it"):
            simulate_c(reg, X[:3], dtype=dtype)
    pytest.importorskip("onnxruntime")
    assert_allclose(EXPORTS["onnx"].simulate(reg, X), reg.predict(X), atol=1e-3, rtol=0)


@pytest.mark.slow
def test_a_channels_large_offset_changes_no_export(tmp_path):
    shifted = X + np.array([1.7e9, 0, 0])[:, None]
    reg = ResonantCTRNNRegressor(filters=6, **SMALL).fit(shifted, Y)
    expected = reg.predict(shifted)
    assert_allclose(simulate_c(reg, shifted), expected, atol=1e-3)
    assert_allclose(simulate_c(reg, shifted, dtype="int16"), expected, atol=0.05)
    assert passes_its_self_test(reg, tmp_path)
    assert "m_step(m_state *state, const double sample" in (tmp_path / "m.h").read_text()
    pytest.importorskip("onnxruntime")
    assert_allclose(EXPORTS["onnx"].simulate(reg, shifted), expected, atol=1e-3)


@pytest.mark.slow
def test_integers_that_are_far_from_the_model_are_refused(tmp_path):
    # Counts that must reach so far leave the signal hardly two of them.
    reg = ResonantCTRNNRegressor(filters=6, **SMALL).fit(X, Y)
    with pytest.raises(ValueError, match="far off on .* dtype='float32'"):
        export_c(reg, tmp_path, dtype="int16", calibration=X, offset=5e4)
    assert not list(tmp_path.iterdir())
