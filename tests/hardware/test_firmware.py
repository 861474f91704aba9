"""Integer C, monitors in C, and the chips that run them."""

import shutil
import subprocess
from itertools import groupby

import emulators
import numpy as np
import pandas as pd
import pytest
from helpers import waves
from logs import day, days, save
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from sktime_ctrnn import CTRNNClassifier, ResonantCTRNNClassifier, RNNClassifier
from sktime_ctrnn._model import panel_of
from sktime_ctrnn.cli import main
from sktime_ctrnn.data import read_recordings, sliding_windows
from sktime_ctrnn.hardware import HardwareProfile, export_arduino, export_c, simulate_c
from sktime_ctrnn.hardware._c._firmware import ExportOptions, firmware
from sktime_ctrnn.hardware._integer import ONE
from sktime_ctrnn.monitoring import Monitor

pytestmark = [
    pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler (cc) on the PATH"),
    pytest.mark.filterwarnings("ignore::sktime_ctrnn.data.DataWarning"),
]
X, Y = waves(90)
X = 3 * X - 2
X[0, 0, :2] = X[1, 2, 3:6] = np.nan
MODELS = {
    "resonant": ResonantCTRNNClassifier(),
    "resonant, exact": ResonantCTRNNClassifier(
        5, 3, input_inside=False, readout="last", activation="sigmoid", substeps=2
    ),
    "ctrnn": CTRNNClassifier(),
    "euler": CTRNNClassifier(5, solver="euler", activation="tanh", readout="last", head_units=0),
    "rails": CTRNNClassifier(
        3, layers=2, solver="rk4", activation="relu", hardware=HardwareProfile(saturation=1.5)
    ),
}
TARGETS = [
    pytest.param(
        target,
        marks=pytest.mark.skipif(
            bool(lacking := emulators.missing(target)), reason=f"{lacking} not on the PATH"
        ),
    )
    for target in emulators.TARGETS
]


@pytest.fixture(scope="module", params=MODELS)
def clf(request):
    return MODELS[request.param].clone().set_params(num_epochs=6, random_state=0).fit(X, Y)


@pytest.fixture(scope="module", params=["resonant", "ctrnn"])
def monitor(request):
    clf = MODELS[request.param].clone().set_params(num_epochs=20, random_state=0)
    step = {"resonant": 10, "ctrnn": 15}[request.param]
    return Monitor(clf, 40, step, ["fall"], max_novelty=1.5).fit(read_recordings(days()))


def eventful():
    """A log with falls, untaught activities, two faults and a bad sample. It ends in a fall."""
    log = day(9, 9, seconds=160, falls=(30, 70, 158))
    log.loc[200:400, "x"] += 2 + np.sin(2 * np.pi * 7 * log["time"][200:401])
    log.loc[400:560, ["x", "y", "z"]] += [-3, -3, 3]
    log.loc[1800:2000, "z"] = 1.0
    log.loc[2200:2300, "x"] = np.nan
    log.loc[1000, "y"] = -9999
    return read_recordings(pd.concat([log, day(8, 8)[:700]]))


@pytest.fixture
def sanitised(monkeypatch):
    monkeypatch.setenv("CFLAGS", "-Werror -fsanitize=undefined,address -fno-sanitize-recover")


@pytest.mark.slow
@pytest.mark.usefixtures("sanitised")
def test_integer_c_is_close_to_the_model_and_equals_its_twin_on_any_input(clf):
    assert_allclose(
        simulate_c(clf, X, dtype="int16", calibration=X), clf.predict_proba(X), atol=0.04
    )
    net = firmware(clf, ExportOptions("m", "int16", scale=0.01)).net
    rng = np.random.default_rng(0)
    extreme = [rng.choice([-400, 400], (3, 300)), np.full((3, 300), 400), rng.normal(0, 99, (3, 9))]
    extreme += [400 * np.sign(np.sin(k * np.arange(300) + np.zeros((3, 1)))) for k in (0.2, 1, 2)]
    windows = [*X[:4], *extreme]
    expected = net.window_answers(panel_of(windows))
    assert_array_equal(
        np.round(ONE * simulate_c(clf, windows, dtype="int16", scale=0.01)), expected
    )


@pytest.mark.slow
@pytest.mark.usefixtures("sanitised")
def test_a_window_longer_than_the_integer_sums_hold():
    clf = CTRNNClassifier(4, num_epochs=9, random_state=0).fit(X, Y)
    long = np.tile(X[2], 4000)[None]
    assert_allclose(simulate_c(clf, long, dtype="int16"), clf.predict_proba(long), atol=0.02)


def test_the_export_gives_its_cost_and_warns_of_poor_agreement(tmp_path, capsys):
    clf = CTRNNClassifier(num_epochs=20, random_state=0).fit(X, Y)
    header, source, _ = export_c(clf, tmp_path, dtype="int16", calibration=X)
    said = capsys.readouterr().err
    assert all(word in said for word in ("Flash", "RAM", "Multiply-adds", "100.0% of 90"))
    assert "#define CTRNN_WINDOW 20\n#define CTRNN_STEP 10\n" in header.read_text()
    assert not any(word in source.read_text() for word in ("float", "double", "math.h", "alloc"))
    with pytest.warns(UserWarning, match="agrees with the model on only"):
        export_c(clf, tmp_path, dtype="int16", calibration=X, scale=[30, 30, 1])
    for options, message in [
        ({"dtype": "int8"}, "dtype must be"),
        ({"scale": 1}, "only dtype='int16'"),
        ({"dtype": "int16", "scale": [1, 2]}, "one for each of 3"),
        ({"dtype": "int16", "scale": 1e-9}, "beyond the counts"),
        ({"name": "math"}, "would hide"),
    ]:
        with pytest.raises(ValueError, match=message):
            export_c(clf, tmp_path / "never", **options)
    assert not (tmp_path / "never").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("sanitised")
def test_a_monitor_in_c_gives_pythons_segments(monitor):
    recordings = eventful()
    expected = monitor.predict(recordings)
    assert {"fall", "unknown", "sensor fault", "walk"} <= set(expected["label"])
    assert_frame_equal(simulate_c(monitor, recordings), expected, atol=1e-3, rtol=0)
    found = simulate_c(monitor, recordings, dtype="int16", calibration=recordings, scale=1 / 256)
    assert found["label"].tolist() == expected["label"].tolist()
    assert_allclose(found[["start", "end"]], expected[["start", "end"]], atol=0.8)


@pytest.mark.slow
@pytest.mark.skipif(bool(emulators.missing("m0")), reason="no emulated Cortex-M0")
@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_simulate_c_runs_on_an_emulated_chip(dtype):
    clf = ResonantCTRNNClassifier(4, 3, num_epochs=3, random_state=0).fit(X, Y)
    host, chip = (simulate_c(clf, X[:4], dtype=dtype, target=t) for t in ("host", "cortex-m0"))
    assert_allclose(chip, host, atol=0 if dtype == "int16" else 1e-5, rtol=0)


PLAY_MONITOR = """
    m_segment s;
    int news = m_step(&state, sample, &s);
    if (news & M_DECIDED) {
        uint16_t p[M_CLASSES];
        m_probabilities(&state, p);
        uint32_t row[] = {(uint32_t)news, p[0], p[1], p[2]};
        print(row, 4);
    }
    if (news & M_CLOSED) {
        uint32_t row[] = {s.start, s.end, (uint32_t)s.label, s.confidence, 0};
        print(row, 5);
    }
"""
SELF_TEST = "uint32_t failures = (uint32_t)m_self_test(&state); print(&failures, 1);"


@pytest.mark.slow
@pytest.mark.parametrize("target", TARGETS[1:])
def test_every_chip_gives_the_hosts_bits(monitor, target, tmp_path):
    export_c(monitor, tmp_path, "m", dtype="int16", scale=0.002)
    values = eventful()[0].values[:, 150:950].T
    extreme = np.random.default_rng(0).choice([-32768, -32767, -9000, 9000, 32767], (100, 3))
    counts = np.vstack([np.round(values / 0.002).astype(int), extreme])
    outputs = []
    for own in ("host", target):
        emulators.build(own, tmp_path, emulators.player(counts, 1, PLAY_MONITOR, SELF_TEST), "m.c")
        outputs.append(emulators.run(own, tmp_path))
    assert outputs[1] == outputs[0]
    assert outputs[0][-1] == [0]
    assert any(len(row) == 4 and row[0] & 4 for row in outputs[0]), "no event"
    assert sum(len(row) == 5 for row in outputs[0]) > 3


@pytest.mark.slow
@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("dtype", ["float32", "int16"])
def test_the_self_test_passes_on_every_chip(clf, target, dtype, tmp_path):
    _, source, _ = export_c(clf, tmp_path, "m", dtype=dtype)
    program = emulators.player(np.zeros((1, 3), int), 0, "(void)sample;", SELF_TEST)
    emulators.build(target, tmp_path, program, "m.c")
    assert emulators.run(target, tmp_path) == [[0]]
    if target == "host":
        source.write_text(
            source.read_text().replace("(test_samples[n & 7]", "(test_samples[n & 1]")
        )
        emulators.build(target, tmp_path, program, "m.c")
        assert emulators.run(target, tmp_path) != [[0]]


@pytest.mark.parametrize(
    "options", [{}, {"kind": "gru", "layers": 2}, {"readout": "last", "head_units": 0}]
)
def test_rnns_in_c(options):
    clf = RNNClassifier(5, num_epochs=3, random_state=0, **options).fit(X, Y)
    assert_allclose(simulate_c(clf, X[:9]), clf.predict_proba(X[:9]), atol=1e-5)
    with pytest.raises(ValueError, match="dtype='float32'"):
        simulate_c(clf, X, dtype="int16")


@pytest.mark.slow
def test_float_c_keeps_a_tiny_signal_on_a_large_level_and_outlives_a_huge_sample():
    fine = 51.5 + 1e-5 * X
    clf = CTRNNClassifier(num_epochs=9, random_state=0).fit(fine, Y)
    assert_allclose(simulate_c(clf, fine[:9]), clf.predict_proba(fine[:9]), atol=1e-4)
    spoilt, holed = fine[:9].copy(), fine[:9].copy()
    spoilt[:, 1, 7], holed[:, 1, 7] = 1e30, np.nan
    assert_allclose(simulate_c(clf, spoilt), clf.predict_proba(holed), atol=1e-4)


@pytest.mark.slow
def test_float_c_does_not_drift_in_twenty_million_samples(tmp_path):
    clf = CTRNNClassifier(2, solver="euler", substeps=1, num_epochs=3, random_state=0).fit(X, Y)
    export_c(clf, tmp_path, "m")
    body = """
        float x[3];
        for (int c = 0; c < 3; c++) x[c] = sample[c] + (round < 500000 ? 0 : 4 * (c - 1));
        m_step(&state, x);
    """
    ending = "float p[3]; m_probabilities(&state, p); uint32_t n = 1e6 * p[0]; print(&n, 1);"
    counts = X[2].round()
    emulators.build(
        "host", tmp_path, emulators.player(counts.T.astype(int), 10**6, body, ending), "m.c"
    )
    both = np.hstack([np.tile(counts, 2000), np.tile(counts + 4 * np.c_[-1:2], 2000)])
    ((found,),) = emulators.run("host", tmp_path)
    assert abs(found / 1e6 - clf.predict_proba(both[None])[0, 0]) < 1e-3
    assert abs(clf.predict_proba(both[None, :, :40_000])[0, 0] - found / 1e6) > 0.02


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("c++"), reason="no C++ compiler on the PATH")
@pytest.mark.parametrize("dtype", ["float32", "int16"])
def test_it_compiles_as_cpp20(monitor, dtype, tmp_path):
    for model in (monitor, monitor.estimator_):
        export_c(model, tmp_path, "m", dtype=dtype)
        command = "c++ -x c++ -std=c++20 -Wall -Wextra -Werror -fsyntax-only m.c m_main.c"
        subprocess.run(command.split(), cwd=tmp_path, check=True)


HOST_BOARD = """
#include <math.h>
#include <stdio.h>
#define F(text) text
static unsigned long now;
static unsigned long micros() { return now; }
static struct {
  void begin(long) {}
  void print(const char *) {}
  void println(const char *text) { puts(text); }
} Serial;
#include "sketch.cpp"
int main() { for (setup(); !feof(stdin); now += period) loop(); }
"""


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("c++"), reason="no C++ compiler on the PATH")
def test_the_sketch_shows_each_activity_as_it_begins(monitor, tmp_path):
    export_arduino(monitor, tmp_path, "test")  # a name that the inner symbols must leave free
    sketch = next(tmp_path.rglob("*.ino")).read_text()
    reading = sketch.replace("sample[c] = NAN;", 'if (scanf("%f", sample + c) < 1) return;')
    (tmp_path / "sketch.cpp").write_text(reading)
    (tmp_path / "board.cpp").write_text(HOST_BOARD)
    for command in ("cc -c src/test.c", "c++ -Isrc board.cpp test.o -o board"):
        subprocess.run(command.split(), cwd=tmp_path, check=True)
    samples, stream = read_recordings(day(9, 9))[0].values.T, monitor.stream()
    text = " ".join(map(str, samples.ravel()))
    shown = subprocess.check_output([tmp_path / "board"], input=text, text=True).splitlines()
    labels = [(stream.update(sample), stream.current)[1] for sample in samples]
    expected = [label for label, _ in groupby(open_.label for open_ in labels if open_)]
    assert shown == ["self-test passed", *expected]


@pytest.mark.slow
def test_the_command(monitor, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monitor.save_model("m")
    save("log.csv", day(9, 9))
    flags = "--dtype int16 --scale 0.002 --calibration log.csv --name falls"
    assert main(f"export m --format arduino --out falls {flags}".split()) == 0
    assert "agrees with the model on" in capsys.readouterr().err
    assert "FALLS_SAMPLE_RATE 20.0f" in (tmp_path / "falls" / "src" / "falls.h").read_text()
    assert main("export m --format spice --out m.cir --dtype int16".split()) == 1  # noqa: SIM905


@pytest.mark.slow
def test_calibration_recordings_at_another_rate_are_resampled(tmp_path):
    clf = CTRNNClassifier(4, num_epochs=3, random_state=0)
    clf.fit(sliding_windows(read_recordings(days(range(2))), 40))
    fast = read_recordings(day(9, 9, rate=40))
    with pytest.warns(UserWarning, match="40 Hz and the model's 20 Hz: resampled"):
        export_c(clf, tmp_path / "a", dtype="int16", calibration=fast)
    windows = sliding_windows(fast, 40, 40, min_purity=None, sample_rate=20)
    export_c(clf, tmp_path / "b", dtype="int16", calibration=windows)
    assert (tmp_path / "a/ctrnn.c").read_text() == (tmp_path / "b/ctrnn.c").read_text()
