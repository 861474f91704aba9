"""Training changes only what it should, and learns only from the training rows."""

import numpy as np
import torch
from helpers import waves
from numpy.testing import assert_allclose

from sktime_ctrnn import CTRNNClassifier
from sktime_ctrnn.estimators import fitted_model
from sktime_ctrnn.training import Recipe
from sktime_ctrnn.training._recipe import MAINTENANCE_INTERVAL, Stepper


def test_weight_decay_spares_biases_and_time_constants():
    network = fitted_model(CTRNNClassifier(4, num_epochs=1).fit(*waves())).network.float()
    before = {name: values.detach().clone() for name, values in network.named_parameters()}
    recipe = Recipe(0.1, "sgd", 0.0, "constant", 0.5, None, None)
    stepper = Stepper(network, recipe.make_optimizer(network, None, 0.1), recipe, total_steps=10)
    stepper.clear()
    stepper.step()
    assert {name.rpartition(".")[2] for name in before} >= {"bias", "log_tau", "recurrent"}
    for name, values in network.named_parameters():
        kept = 1 if name.endswith(("bias", "log_tau")) else 0.95
        torch.testing.assert_close(values.detach(), kept * before[name])


def test_the_scaling_is_learnt_without_the_validation_rows():
    X, y = waves()
    groups = np.arange(len(X)) // 24
    X[groups == 1] += 3
    clf = CTRNNClassifier(4, num_epochs=1, validation_fraction=0.5).fit(X, y, groups=groups)
    learnt = fitted_model(clf).inputs.mean
    own = min((X[groups == k].mean((0, 2)) for k in (0, 1)), key=lambda m: abs(m - learnt).sum())
    assert_allclose(learnt, own)


def test_maintenance_is_told_the_true_share_of_the_steps(monkeypatch):
    network = fitted_model(CTRNNClassifier(4, num_epochs=1).fit(*waves())).network.float()
    shares = []
    monkeypatch.setattr(network, "maintain", shares.append)
    recipe, total = Recipe(0.1, "sgd", 0.0, "constant", 0.0, None, None), 2 * MAINTENANCE_INTERVAL
    stepper = Stepper(network, recipe.make_optimizer(network, None, 0.1), recipe, total)
    for _ in range(total):
        stepper.clear()
        stepper.step()
    assert shares == [0.5, 1.0]
