"""The MEMS neuron against its closed forms, and the classifier made of it."""

import dataclasses

import numpy as np
import pytest
import torch
from helpers import waves
from numpy.testing import assert_allclose

from sktime_ctrnn import MEMSClassifier
from sktime_ctrnn.dynamics import Equation, Solver, solve
from sktime_ctrnn.dynamics.cells import GRAVITY, Mechanics, PullIn
from sktime_ctrnn.estimators import fitted_model
from sktime_ctrnn.hardware import (
    HardwareProfile,
    build_table,
    export_onnx,
    score_chips,
    sweep_imperfections,
)

X, Y = waves()
X = 0.5 * X
PUBLISHED = Mechanics(
    **{f.name: getattr(MEMSClassifier, f.name) for f in dataclasses.fields(Mechanics)}
)


def settled(volts, load=0.0, start=0.0, seconds=3.0, backend="fused", method="midpoint"):
    """Return lone neurons' positions in metres, under a load in g towards the electrode."""
    count = len(volts)
    device = dataclasses.replace(PUBLISHED, max_voltage=200)
    cell = PullIn(count, count, device, (0.0,) * count, (1.0,) * count, dt=0.05)
    zero, bias = torch.zeros(count), torch.tensor(volts) / device.pull_in_voltage
    stored = {"recurrent": torch.diag(zero), "bias": bias, "log_gap": zero, "log_spring": zero}
    solver = Solver(seconds / 60, method, backend=backend, steps_per_tau=2)
    x, state = torch.full((1, count, 60), -load), {"y": zero[None] + 3 * start / device.gap}
    last = solve(Equation((cell,)), cell.weights(stored), solver, x, start=state).last
    return last["y"][0].numpy() * device.gap / 3


def fitted(**params):
    settings = {"cells": 6, "dt": 0.02, "num_epochs": 20, "random_state": 0}
    return MEMSClassifier(**settings | params).fit(X, Y)


@pytest.mark.parametrize("method", ["midpoint", "dopri5"])
@pytest.mark.parametrize(("load", "volts"), [(0.0, 116.02), (1.0, 89.4), (-1.0, 144.9)])
def test_pull_in(load, volts, method):
    sag = load * GRAVITY / (2 * np.pi * 192.5) ** 2
    z = np.linspace(sag, sag + (42e-6 - sag) / 3, 10_000)  # the stable part of the static curve
    curve = np.sqrt((z - sag) * (42e-6 - z) ** 2 / 8.1539e-19).tolist()
    assert curve[-1] == pytest.approx(volts, abs=0.05)
    held, snapped = settled([curve[-1] - 0.02, curve[-1] + 0.02], load, method=method)
    assert held == pytest.approx(np.interp(curve[-1] - 0.02, curve, z), abs=0.01e-6)
    assert snapped == pytest.approx(38e-6, rel=1e-4)


@pytest.mark.parametrize("load", [0.0, 1.0, -1.0])
def test_release(load):
    volts = 27.31 * np.sqrt(1 - load * 6.71 / 38).item()
    released, stuck = settled([volts - 0.02, volts + 0.02], load, start=38e-6)
    assert released < 8e-6
    assert stuck == pytest.approx(38e-6, rel=1e-4)


@pytest.mark.parametrize("backend", ["fused", "torchdiffeq"])
def test_the_static_curve_and_the_sag(backend):
    volts = [40.0, 80.0, 105.0]
    z = settled(volts, seconds=0.06, backend=backend)
    assert_allclose(np.sqrt(z * (42e-6 - z) ** 2 / 8.1539e-19), volts, rtol=1e-4)
    assert settled([0.0], 1.0, seconds=0.06, backend=backend) == pytest.approx(6.71e-6, rel=1e-3)


def test_it_learns_and_its_steps_are_fine_enough():
    clf = fitted()
    assert clf.score(X, Y) > 0.9
    exact = clf.with_simulation(solver="dopri5").predict_proba(X)
    assert np.abs(clf.predict_proba(X) - exact).mean() < 0.002


def test_only_training_has_the_smooth_switch():
    network = fitted_model(fitted(num_epochs=1)).network
    assert not network.circuit().equation.cell.is_smooth
    assert network.train().circuit().equation.cell.is_smooth


def test_both_units_of_acceleration_give_one_model():
    in_g = fitted(num_epochs=1)
    metric = in_g.clone().fit(X * GRAVITY, Y)
    assert (in_g.unit_, metric.unit_) == ("g", "m/s^2")
    assert_allclose(metric.states(X * GRAVITY).mean(2), in_g.states(X).mean(2), atol=0.02)


def test_geometry_moves_only_if_asked_and_within_its_bounds():
    fixed = build_table(fitted(lr=3.0, num_epochs=8))
    assert_allclose(fixed["pull_in_v"], 116.02, atol=0.01)
    assert_allclose(fixed[["release_v", "damping"]], [[27.31, 1]] * 6, atol=0.01)
    assert fixed["mems_buildable"].all()
    free = build_table(fitted(train_geometry=True, lr=3.0, num_epochs=8))
    assert free["gap_m"].std() > 1e-6
    assert free["gap_m"].between(20.99e-6, 63.01e-6).all()
    assert max(free["bias_v"].max(), fixed["bias_v"].max()) <= 140.001


def test_the_table_flags_what_cannot_be_made():
    table = build_table(fitted(tau=0.05, frequency=6.4, num_epochs=1))
    assert not table["mems_buildable"].any()
    assert table["sag_m"][0] == pytest.approx(6e-3, rel=0.02)
    assert table["reason"][0].count(";") == 1


@pytest.mark.slow
def test_chips_and_their_limits(tmp_path):
    clf = fitted(hardware=HardwareProfile(mismatch=0.02, weight_bits=8, state_noise=0.01))
    assert clf.backend_ == "fused"
    rough = score_chips(clf, X, Y, HardwareProfile(mismatch=0.4), 5, random_state=0)
    assert rough.mean() < score_chips(clf, X, Y, n_chips=5, random_state=0).mean()
    assert "damping" not in set(sweep_imperfections(clf, X[:3], Y[:3], n_chips=1)["imperfection"])
    with pytest.raises(ValueError, match="own stopper"):
        fitted(hardware=HardwareProfile(saturation=1))
    with pytest.raises(ValueError, match="stopper must lie"):
        fitted(stopper=50e-6)
    with pytest.raises(TypeError, match="no ONNX"):
        export_onnx(clf, tmp_path / "m.onnx")
