"""The estimate of an export's cost, against the counts of an emulated Cortex-M0."""

import re

import emulators
import numpy as np
import pytest
from helpers import waves

from sktime_ctrnn import (
    CTRNNClassifier,
    ResonantCTRNNClassifier,
    ResonantCTRNNRegressor,
    RNNClassifier,
)
from sktime_ctrnn.data import read_recordings, sliding_windows, write_sample_logs
from sktime_ctrnn.hardware import estimate_cost, estimate_power, export_c
from sktime_ctrnn.monitoring import Monitor

SCALE = 2**-12
BRIEF = {"num_epochs": 1, "random_state": 0}
needs_m0 = pytest.mark.skipif(bool(emulators.missing("m0")), reason="no ARM compiler or QEMU")


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    return read_recordings(write_sample_logs(tmp_path_factory.mktemp("logs"), people=2))


@pytest.fixture(scope="module")
def small():
    X, y = waves(12, channels=3)
    return ResonantCTRNNClassifier(6, 5, head_units=7, dt=0.02, **BRIEF).fit(X, y), X[0]


def assert_matches_the_emulator(model, values, folder, dtype="int16"):
    """Play (channels, time). A classifier or a regressor gives its answer at the end."""
    is_integer, counts = dtype == "int16", np.round(values.T / SCALE).astype(int)
    export_c(model, folder, "m", dtype=dtype, scale=SCALE if is_integer else None, verbose=False)
    body = "int16_t *x = sample;"
    if not is_integer:
        body = "float x[M_CHANNELS];"
        body += f"for (int c = 0; c < M_CHANNELS; c++) x[c] = (float)sample[c] * {SCALE}f;\n"
    warm_up = 0
    if isinstance(model, Monitor):
        body += "static m_segment closed; m_step(&state, x, &closed);"
        warm_up = model.length_ + 2
    else:
        is_classifier = hasattr(model, "classes_")
        answer = "float" if not is_integer else "uint16_t" if is_classifier else "int32_t"
        read = "m_probabilities" if is_classifier else "m_values"
        body += f"static {answer} answers[8]; m_step(&state, x);"
        body += f"if (n == {len(counts) - 1}) {read}(&state, answers);"
    found, cost = emulators.costs(folder, counts, body, warm_up), estimate_cost(model, dtype=dtype)
    assert cost.flash == pytest.approx(found["flash"], rel=0.1)
    assert cost.ram == pytest.approx(found["state"] + found["stack"], rel=0.1)
    assert cost.instructions == pytest.approx(found["mean"], rel=0.1)
    assert cost.worst_instructions == pytest.approx(found["worst"], rel=0.1)
    assert f"RAM: {found['state']:,} bytes of state" in (folder / "m.h").read_text()


@pytest.mark.slow
@needs_m0
def test_a_small_classifier(small, tmp_path):
    assert_matches_the_emulator(*small, tmp_path)


@needs_m0
@pytest.mark.slow
def test_float_code(small, tmp_path):
    assert_matches_the_emulator(*small, tmp_path, "float32")


@needs_m0
@pytest.mark.slow
@pytest.mark.parametrize("kind", [ResonantCTRNNClassifier, CTRNNClassifier])
def test_default_monitors_and_their_classifiers(kind, logs, tmp_path):
    monitor = Monitor(kind(num_epochs=8, random_state=0), events=["fall"]).fit(logs)
    values, length = logs[0].values, monitor.length_
    assert_matches_the_emulator(monitor, values[:, : length + 102], tmp_path / "monitor")
    assert_matches_the_emulator(monitor.estimator_, values[:, :length], tmp_path / "windows")


@needs_m0
@pytest.mark.slow
def test_a_regressor(logs, tmp_path):
    X = sliding_windows(logs, 100, 100).X
    model = ResonantCTRNNRegressor(10, 7, head_units=0, **BRIEF).fit(X, X[:, :2].std(2))
    assert_matches_the_emulator(model, X[0], tmp_path)


@needs_m0
@pytest.mark.slow
def test_a_gru(tmp_path):
    X, y = waves(12, channels=3)
    model = RNNClassifier(6, kind="gru", **BRIEF).fit(X, y)
    assert_matches_the_emulator(model, X[0], tmp_path, "float32")


@needs_m0
@pytest.mark.slow
def test_a_monitor_that_follows_a_device_without_righting_it_compiles(logs, tmp_path):
    monitor = Monitor(ResonantCTRNNClassifier(4, 4, **BRIEF), any_orientation=True).fit(logs)
    assert_matches_the_emulator(monitor, logs[0].values[:, : monitor.length_ + 102], tmp_path)
    source = (tmp_path / "m.c").read_text()
    assert "follow(" in source
    assert "choose_turn(" not in source


@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_the_exports_summary_gives_the_same_figures(small, dtype, tmp_path, capsys):
    export_c(small[0], tmp_path, dtype=dtype)
    said = capsys.readouterr().err.replace(",", "")
    pattern = r"about (\d+) b.* (\d+) bytes of s.* (\d+) of s.*t (\d+) per s.*d (\d+) in"
    flash, state, stack, mean, worst = map(int, re.search(pattern, said, re.S).groups())
    cost = estimate_cost(small[0], dtype=dtype)
    assert (flash, state + stack) == (cost.flash, cost.ram)
    assert (mean, worst) == (cost.instructions, cost.worst_instructions)


@pytest.mark.slow
@pytest.mark.parametrize("run_on", [True, False])
def test_a_monitors_power_counts_the_code_that_it_exports(logs, run_on):
    monitor = Monitor(CTRNNClassifier(2, head_units=0, **BRIEF), run_on=run_on).fit(logs)
    cost = estimate_cost(monitor if run_on else monitor.estimator_)
    basis = estimate_power(monitor).loc["microcontroller", "basis"]
    assert basis == f"{cost.instructions:,} instructions per sample"


def test_what_has_no_such_c_is_refused(small):
    with pytest.raises(ValueError, match="dtype"):
        estimate_cost(small[0], dtype="int8")
    with pytest.raises(ValueError, match="dtype='float32'"):
        estimate_cost(RNNClassifier(2, **BRIEF).fit(*waves(12)))
