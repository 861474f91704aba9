"""The exported C is compiled, and the exported circuit simulated, against Python."""

import shutil
import subprocess

import numpy as np
import pytest
from helpers import frames, sensor_log, waves
from numpy.testing import assert_allclose

from sktime_ctrnn import CTRNNClassifier
from sktime_ctrnn.cli import main
from sktime_ctrnn.hardware import HardwareProfile, export_c, export_spice, simulate_spice

needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler (cc) on the PATH")
needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")

X, Y = waves(length=8)
X = 3 * X - 20
HOLED = X[:2].copy()
HOLED[0, 0, :2] = HOLED[1, 2, 3:6] = np.nan
OPTIONS = [
    {},
    {"solver": "euler", "substeps": 3, "activation": "sigmoid", "readout": "last", "head_units": 0},
    {"solver": "rk4", "activation": "relu", "input_inside": True, "layers": 2},
    {"solver": "dopri5", "tau": 0.03, "activation": "tanh"},
    {"hardware": HardwareProfile(0.1, 4, 1.5, saturation=0.8, state_noise=0.1, damping=1.2)},
]
NASTY = ['"); } /* ??/ \\', "a\n.end\n.control\nshell touch hit\n.endc", "*/ %s é\\\\"]


def fitted(X=X, y=Y, **params):
    return CTRNNClassifier(
        **{"cells": 4, "dt": 0.05, "num_epochs": 3, "random_state": 0} | params
    ).fit(X, y)


def run_c(folder, name, windows):
    sources = [f"{name}.c", f"{name}_main.c"]
    flags = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wdouble-promotion"]
    subprocess.run(["cc", *flags, *sources, "-lm", "-o", "program"], cwd=folder, check=True)
    text = "\n\n".join("\n".join(",".join(map(str, sample)) for sample in w.T) for w in windows)
    return subprocess.run(
        [folder / "program"], input=text, capture_output=True, encoding="utf-8", check=True
    ).stdout


@pytest.mark.slow
@needs_cc
@pytest.mark.parametrize("options", OPTIONS)
def test_c_equals_python(options, tmp_path):
    clf = fitted(**options)
    export_c(clf, tmp_path, "har")
    rows = [line.split("\t") for line in run_c(tmp_path, "har", HOLED).splitlines()]
    assert_allclose(
        np.array([row[:-1] for row in rows], float), clf.predict_proba(HOLED), atol=2e-5
    )
    assert [row[-1] for row in rows] == clf.predict(HOLED).tolist()


@pytest.mark.slow
@needs_ngspice
@pytest.mark.parametrize("options", OPTIONS)
def test_the_circuit_equals_dopri5(options):
    clf = fitted(**options)
    exact = clf.with_simulation(solver="dopri5").predict_proba(HOLED)
    assert_allclose(simulate_spice(clf, HOLED), exact, atol=1e-3)


@pytest.mark.slow
@needs_cc
@needs_ngspice
def test_names_stay_text_and_the_bench_keeps_timestamps(tmp_path):
    windows = frames(X, NASTY, [0.01 * np.arange(8) ** 2] * 48)
    clf = fitted(windows, np.array(NASTY)[np.arange(48) % 3], num_epochs=60, cells=12)
    export_c(clf, tmp_path)
    output = run_c(tmp_path, "ctrnn", X[:3])
    assert all(f"\t{label}\n" in output for label in NASTY)
    netlist = export_spice(clf, tmp_path / "m.cir", windows[0]).read_text()
    assert not any(
        line.startswith((".control", "shell")) or "\\" in line for line in netlist.splitlines()
    )
    exact = clf.with_simulation(solver="dopri5").predict_proba(windows[:1])
    assert_allclose(simulate_spice(clf, windows[:1]), exact, atol=1e-3)


@pytest.mark.parametrize("export", [export_c, export_spice])
def test_refusals_name_their_cause(export, tmp_path):
    with pytest.raises(ValueError, match="bidirectional=True"):
        export(fitted(bidirectional=True), tmp_path / "out")
    with pytest.raises(ValueError, match="name must be"):
        export(fitted(), tmp_path / "out", name="../x")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_export_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sensor_log().to_csv("log.csv")
    for command in (
        "fit log.csv --out m --num-epochs 1",
        "export m --format c --out c --name har",
        "export m --format spice --out b.cir --supply 3.3 --calibration log.csv --window log.csv",
        "export m --format spice --out m.cir --window log.csv --index 3",
        "export m --format table --out parts.csv",
    ):
        assert main(command.split()) == 0
    assert main(["export", "m", "--format", "onnx", "--out", "m.onnx"]) == 0
    assert sorted(path.name for path in (tmp_path / "c").iterdir()) == [
        "har.c",
        "har.h",
        "har_main.c",
    ]
    assert "v(out1) at=2.5" in (tmp_path / "m.cir").read_text()
    assert len((tmp_path / "parts.csv").read_text().splitlines()) == 1 + 24 + 32
