"""Imperfect devices."""

import numpy as np
import pytest
import torch
from helpers import equation, lone_neuron, waves
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

from sktime_ctrnn import CTRNNClassifier, RNNClassifier, load_model
from sktime_ctrnn.dynamics import Design, Solver, draw_chip, on_device, solve
from sktime_ctrnn.hardware import (
    HardwareProfile,
    build_table,
    chip_yield,
    plot_imperfections,
    score_chips,
    sweep_imperfections,
)

X, Y = waves()


@pytest.fixture(scope="module")
def clf():
    return CTRNNClassifier(6, dt=0.05, num_epochs=30, random_state=0).fit(X, Y)


def step_response(damping=None, **options):
    device = on_device(equation(1, 1), HardwareProfile(damping=damping, **options), noisy=False)
    solver, step = Solver(method="rk4", substeps=2), torch.ones(1, 1, 12)
    return solve(device, lone_neuron(4.0), solver, step, keep_states=True).states.ravel()


def realise(design, profile, rng):
    return draw_chip(equation(60, 60), design, profile, rng)


def test_a_resonator_follows_its_closed_form():
    t = np.arange(1, 13)
    omega = 2 / 4
    assert_allclose(step_response(1.0), 1 - (1 + omega * t) * np.exp(-omega * t), atol=1e-4)
    zeta, omega = 0.6, 1.2 / 4
    ringing = np.exp(-zeta * omega * t) * (np.cos(0.8 * omega * t) + 0.75 * np.sin(0.8 * omega * t))
    assert_allclose(step_response(zeta), 1 - ringing, atol=1e-4)


def test_a_resonator_tends_to_the_first_order_cell():
    errors = [(step_response(zeta) - step_response()).abs().max() for zeta in (1, 2, 4, 10)]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 2e-3 < 0.05 < errors[0]


def test_saturation_limits_the_state():
    assert_allclose(step_response(saturation=0.25), 0.25 * step_response(), atol=1e-6)


def test_errors_have_their_stated_sizes():
    ones = Design(
        [{"recurrent": torch.ones(60, 60), "bias": torch.ones(3600), "log_tau": torch.zeros(3600)}],
        [(torch.ones(60, 60), torch.ones(3600))],
    )
    rng = np.random.default_rng(0)
    chip = realise(ones, HardwareProfile(mismatch=0.1), rng)
    for values in (
        chip.stacks[0]["recurrent"],
        chip.stacks[0]["bias"],
        chip.stacks[0]["log_tau"].exp(),
        *chip.head[0],
    ):
        assert (values.mean().item(), values.std().item()) == pytest.approx((1, 0.1), abs=0.006)
    taus = torch.stack(
        [
            realise(ones, HardwareProfile(tau_drift=0.2), rng).stacks[0]["log_tau"].exp()
            for _ in range(200)
        ]
    )
    assert taus.std(1).max() < 1e-6
    assert taus.std().item() == pytest.approx(0.2, abs=0.03)


def test_weights_are_limited_and_rounded_but_keep_their_gradient():
    weight = torch.tensor([-5, -0.4, 0.1, 0.6, 0.9], requires_grad=True)
    ((built, _),) = realise(
        Design([], [(weight, weight)]), HardwareProfile(weight_bits=3, weight_range=0.9), None
    ).head
    assert built.tolist() == pytest.approx([-0.9, -0.3, 0, 0.6, 0.9])
    assert torch.autograd.grad(built.sum(), weight)[0].tolist() == [1] * 5


def test_a_perfect_chip_scores_as_dopri5(clf):
    noisy = X + np.random.default_rng(0).normal(0, 4, X.shape)
    exact = clf.with_simulation(solver="dopri5").predict(noisy)
    assert_array_equal(score_chips(clf, noisy, exact, HardwareProfile(), 2), [1, 1])
    assert_array_equal(
        score_chips(clf, noisy, exact, HardwareProfile(damping=1000), 1, solver="dopri5"), [1]
    )


def test_chips_are_seeded_and_keep_their_errors_for_all_windows(clf, monkeypatch):
    profile, before = HardwareProfile(mismatch=0.7), clf.predict_proba(X)
    scores = score_chips(clf, X, Y, profile, n_chips=8, random_state=0)
    monkeypatch.setattr("sktime_ctrnn.networks._ctrnn._VALUES_PER_PASS", 600)
    assert_array_equal(score_chips(clf, X, Y, profile, n_chips=8, random_state=0), scores)
    assert scores.std() > 0
    assert_array_equal(clf.predict_proba(X), before)
    assert chip_yield([0.5, 0.9, 0.95, 0.89], 0.9) == 0.5


def test_every_imperfection_costs_accuracy_and_is_plotted(clf):
    harsh = {
        "mismatch": 0.9,
        "weight_bits": 2,
        "weight_range": 1e-3,
        "saturation": 1e-3,
        "sensor_noise": 30,
        "state_noise": 30,
    }
    # On noise, many windows lie near a border between classes.
    noise = np.random.default_rng(0).normal(0.5, 2, X.shape)
    perfect = clf.with_simulation(solver="dopri5").predict(noise)
    sweep = sweep_imperfections(
        clf,
        noise,
        perfect,
        {name: [level] for name, level in harsh.items()},
        n_chips=3,
        random_state=0,
    )
    assert (sweep.groupby("imperfection")["accuracy"].mean() < 1).all()
    assert [ax.get_xlabel() for ax in plot_imperfections(sweep).axes] == list(harsh)


@pytest.mark.slow
def test_training_for_a_profile_makes_better_chips(clf):
    profile = HardwareProfile(mismatch=0.7, weight_bits=4)
    trained = CTRNNClassifier(6, hardware=profile, num_epochs=60, random_state=0).fit(X, Y)
    plain, hardy = (score_chips(c, X, Y, profile, 30, 0).mean() for c in (clf, trained))
    assert hardy > plain + 0.03


def test_a_profile_is_searched_and_saved_like_any_parameter(tmp_path):
    profile = HardwareProfile(0.1, 4, 1.0, 2.0, 0.1, 0.1, 0.1, 1.3)
    clf = CTRNNClassifier(3, hardware=profile, num_epochs=1, random_state=0)
    short = X[:, :, :5]
    search = GridSearchCV(clf, {"hardware__mismatch": [0, 0.3]}, cv=2, scoring="neg_log_loss").fit(
        short, Y
    )
    assert len(set(search.cv_results_["mean_test_score"])) == 2
    search.best_estimator_.save_model(tmp_path / "m")
    loaded = load_model(tmp_path / "m")
    assert (loaded.hardware, loaded.backend_) == (search.best_estimator_.hardware, "fused")
    assert_array_equal(loaded.predict_proba(short), search.predict_proba(short))
    with pytest.raises(ValueError, match="mismatch must be"):
        clf.set_params(hardware__mismatch=10).fit(X, Y)


def test_build_table(clf):
    table = build_table(clf, capacitance=1e-7, damping=1.5)
    assert_allclose(table["tau_s"], clf.tau_)
    assert_allclose(table["resistance_ohm"] * table["capacitance_f"], clf.tau_)
    assert_allclose(1 / (2 * np.pi * table["resonator_hz"]), clf.tau_ / (2 * 1.5))
    assert table.attrs == {"cells": 6, "couplings": 36 + 18, "head_weights": 60 + 30}
    with pytest.raises(TypeError, match="RNNClassifier"):
        build_table(RNNClassifier())


def test_training_keeps_every_weight_within_the_profiles_range():
    profile = HardwareProfile(weight_range=0.2)
    trained = CTRNNClassifier(6, layers=2, hardware=profile, num_epochs=5, random_state=0).fit(X, Y)
    stored = trained._model.network.state_dict()
    largest = {name: w.abs().max().item() for name, w in stored.items() if "tau" not in name}
    assert max(largest.values()) == pytest.approx(0.2)
