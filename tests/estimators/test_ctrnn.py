import numpy as np
import pytest
import torch
from helpers import waves
from numpy.testing import assert_allclose, assert_array_equal
from skorch.callbacks import Callback

from sktime_ctrnn import CTRNNClassifier
from sktime_ctrnn.hardware import HardwareProfile, score_chips
from sktime_ctrnn.networks._head import apply_head


def fitted(data, **params):
    return CTRNNClassifier(**{"cells": 6, "num_epochs": 3, "random_state": 0} | params).fit(*data)


@pytest.mark.parametrize(("cells", "count"), [(16, 572), (4, 152)])
def test_parameter_counts_are_the_papers(cells, count):
    X, y = waves()[0], np.arange(48) % 6
    assert CTRNNClassifier(cells, num_epochs=1).fit(X, y).n_parameters_ == count
    paper = CTRNNClassifier.from_paper("g-ctrnn", cells=cells, num_epochs=1)
    assert paper.fit(X, y).n_parameters_ == count


def test_tau_stays_within_bounds_at_every_step(data):
    seen = []

    class Watch(Callback):
        def on_batch_end(self, net, **_):
            seen.append(net.module_.stacks[0].log_tau.detach().double().exp().numpy())

    fitted(data, tau=2.0, tau_bounds=(1.7, 2.3), lr=0.5, num_epochs=10, callbacks=[Watch()])
    assert 1.7 <= np.min(seen) < 1.701
    assert 2.299 < np.max(seen) <= 2.3


def test_fixed_and_spread_tau(data):
    assert_allclose(fitted(data, tau=3.0, train_tau=False).tau_, 3, rtol=1e-6)
    each = [0.5, 2, 3, 4, 5, 600]
    assert_allclose(fitted(data, tau=np.array(each), train_tau=False).tau_, each, rtol=1e-6)
    for low, high in [(2, 8), (0, 2)]:
        one, two = (
            fitted(data, tau=(low, high), train_tau=False, random_state=s).tau_ for s in (0, 1)
        )
        assert low < one[0] < one[3] < one[-1] < high
        assert not np.allclose(one, two)


def test_default_tau_follows_dt(data):
    samples, seconds = fitted(data), fitted(data, dt=0.02)
    assert_allclose(seconds.tau_, 0.02 * samples.tau_, rtol=1e-3)
    assert_allclose(seconds.predict_proba(data[0]), samples.predict_proba(data[0]), atol=1e-3)


def test_states_follow_the_printed_equation(data):
    clf = fitted(data, solver="euler", substeps=1, activation="tanh")
    W, U, b, _ = (w.detach().numpy() for w in clf._model.network.stacks[0].weights().values())
    X = data[0]
    x = (X - X.mean((0, 2), keepdims=True)) / X.std((0, 2), keepdims=True)
    y, expected = np.zeros((len(X), 6)), []
    for t in range(X.shape[2]):
        y = y + (-y + np.tanh(y @ W.T + b) + x[:, :, t] @ U.T) / clf.tau_
        expected.append(y)
    assert_allclose(clf.states(X), np.stack(expected, axis=2), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"readout": "last", "activation": "sigmoid"},
        {"input_inside": True, "layers": 2, "bidirectional": True},
    ],
)
def test_both_engines_train_the_same_model(data, options):
    fused, reference = (fitted(data, backend=b, **options) for b in ("auto", "torchdiffeq"))
    assert (fused.backend_, reference.backend_) == ("fused", "torchdiffeq")
    assert_allclose(fused.predict_proba(data[0]), reference.predict_proba(data[0]), atol=1e-4)


@pytest.mark.parametrize("options", [{"solver": "rk4"}, {"solver": "dopri5"}, {"adjoint": True}])
def test_every_solver_trains(options):
    clf = fitted(waves(24, length=5), lr=0.05, num_epochs=4, **options)
    assert clf.backend_ == ("torchdiffeq" if "adjoint" in options else "fused")
    assert clf.history_[-1]["train_loss"] < clf.history_[0]["train_loss"]


@pytest.mark.slow
def test_with_simulation_copies_the_weights_and_leaves_the_original(data):
    clf = fitted(data, backend="fused")
    before = clf.predict_proba(data[0])
    exact, fine = clf.with_simulation(solver="dopri5"), clf.with_simulation(substeps=32)
    assert (exact.solver, exact.backend_, clf.solver) == ("dopri5", "fused", "midpoint")
    assert_array_equal(exact.tau_, clf.tau_)
    assert_allclose(exact.predict_proba(data[0]), fine.predict_proba(data[0]), atol=1e-4)
    assert_array_equal(clf.predict_proba(data[0]), before)
    with pytest.raises(ValueError, match="does not support adjoint=True"):
        fitted(data, adjoint=True, num_epochs=1).with_simulation(backend="fused")


@pytest.mark.filterwarnings("ignore::sktime_ctrnn.data.DataWarning")
def test_a_chip_that_overflows_is_never_right_by_chance():
    X, y = waves()
    clf = CTRNNClassifier(4, activation="relu", num_epochs=20, random_state=0).fit(X / 1000, y)
    huge = np.full((3, 3, 20), 1e38)
    assert score_chips(clf, huge, clf.classes_, HardwareProfile(), 1).tolist() == [0]


def test_layers_have_their_own_time_scales_and_feed_upwards(data):
    clf = fitted(data, layers=2, bidirectional=True, train_tau=False, activation="tanh")
    assert clf.tau_[:6].max() < clf.tau_[6:12].min()
    X = data[0][:1]
    changed = X.copy()
    changed[:, :, 10] += 5
    moved = np.abs(clf.states(changed) - clf.states(X))[0] > 0
    assert moved.shape == (24, 20)
    assert not moved[:12, :10].any() and moved[:12, 11].all()
    assert not moved[12:, 11:].any() and moved[12:, 9].all()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"cells": 0}, "cells must be"),
        ({"cells": 2.5}, "cells must be"),
        ({"tau": -1}, "tau must be positive"),
        ({"tau": "2"}, "tau must hold numbers"),
        ({"tau": (5, 1)}, "low, high"),
        ({"tau": [1, 2, 3]}, "each of the 6 cells"),
        ({"tau": 80, "tau_bounds": (1, 50)}, "outside tau_bounds"),
        ({"tau_bounds": (5, 1)}, "tau_bounds must be"),
        ({"tau": 1e-9}, "Raise tau"),
        ({"dt": 0}, "dt must be"),
        ({"solver": "rk45"}, "solver must be one of"),
        ({"substeps": 0}, "substeps must be"),
        ({"train_tau": "no"}, "True or False"),
        ({"backend": "fused", "solver": "dopri5"}, "Use backend='auto'"),
    ],
)
def test_impossible_parameters(data, params, message):
    with pytest.raises(ValueError, match=message):
        fitted(data, **params)


@pytest.mark.parametrize("shapes", [[(3, 4)], [(5, 4), (3, 5)]])
def test_the_heads_own_gradient_matches_finite_differences(shapes):
    rng = np.random.default_rng(0)
    sizes = [(7, 4), *(size for shape in shapes for size in (shape, shape[:1]))]
    tensors = [torch.tensor(rng.normal(size=size), requires_grad=True) for size in sizes]

    def head(values, *flat):
        return apply_head(values, list(zip(flat[::2], flat[1::2], strict=True)))

    assert torch.autograd.gradcheck(head, tensors)
    torch.testing.assert_close(head(*tensors), head(*(tensor.detach() for tensor in tensors)))
