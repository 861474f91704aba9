"""Fits that would fail, or end as a constant, either recover or say so."""

import copy

import numpy as np
import pytest
import torch
from helpers import waves
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold, PredefinedSplit, cross_val_predict
from skorch.callbacks import Callback, Checkpoint, EarlyStopping, EpochScoring, Freezer, LRScheduler

from sktime_ctrnn import CTRNNClassifier, RNNClassifier
from sktime_ctrnn._tasks import Classification
from sktime_ctrnn.training._muon import Muon
from sktime_ctrnn.training._recipe import batch_loss


class Spoil(Callback):
    """Multiplies the gradients of some steps, and notes whether each step moved the weights."""

    def __init__(self, factor, steps):
        self.factor, self.steps, self.moved = factor, steps, []

    def on_grad_computed(self, net, named_parameters, **_):
        self.before = copy.deepcopy(net.module_.head.state_dict())
        if len(self.moved) in self.steps:
            for _, parameter in named_parameters:
                parameter.grad.mul_(self.factor)

    def on_batch_end(self, net, **_):
        self.moved.append(not net.module_.head[0].bias.equal(self.before["0.bias"]))


def test_a_gradient_whose_norm_overflows_float32_is_clipped_not_zeroed(data):
    options = {
        "optimizer": "sgd",
        "momentum": 0,
        "max_grad_norm": 1e-3,
        "lr": 10,
        "random_state": 0,
    }
    plain, huge = (
        CTRNNClassifier(4, num_epochs=2, callbacks=[Spoil(factor, range(6))], **options).fit(*data)
        for factor in (1, 1e30)
    )
    assert_allclose(huge.predict_proba(data[0]), plain.predict_proba(data[0]), atol=1e-5)


@pytest.mark.parametrize("factor", [np.nan, np.inf])
def test_bad_steps_are_passed_over(data, factor):
    spoil = Spoil(factor, {4, 5, 9})
    with pytest.warns(ConvergenceWarning, match="passed over 3 batch"):
        clf = CTRNNClassifier(num_epochs=20, callbacks=[spoil], random_state=0).fit(*data)
    assert np.flatnonzero(~np.array(spoil.moved)).tolist() == [4, 5, 9]
    assert np.isfinite(clf.history_[:, "train_loss"]).all()
    assert clf.score(*data) > 0.9


def test_training_does_not_go_on_for_long_without_gradients(data):
    spoil = Spoil(np.nan, range(3, 999))
    with pytest.raises(ValueError, match="diverged"):
        CTRNNClassifier(num_epochs=50, callbacks=[spoil]).fit(*data)
    assert len(spoil.moved) < 15


def test_the_feedback_stays_within_its_limit(data):
    def gain(**params):
        clf = CTRNNClassifier(lr=0.5, num_epochs=20, random_state=0, **params).fit(*data)
        return np.linalg.norm(clf._model.network.stacks[0].recurrent.detach(), 2)

    assert gain() <= CTRNNClassifier.max_feedback + 1e-4 < gain(max_feedback=None)


@pytest.mark.slow
@pytest.mark.parametrize("cls", [CTRNNClassifier, RNNClassifier])
def test_a_dead_head_comes_back_to_life(cls, data):
    class Kill(Callback):
        def on_train_begin(self, net, **_):
            net.module_.head[0].bias.data.fill_(-100)

    assert cls(num_epochs=60, callbacks=[Kill()], random_state=0).fit(*data).score(*data) > 0.9


@pytest.mark.slow
def test_a_model_that_is_no_better_than_a_constant_warns(make, data, recwarn):
    make(num_epochs=30, lr=0.03).fit(*data)
    assert not recwarn.list
    with pytest.warns(ConvergenceWarning, match="no better .* than a constant"):
        make().fit(np.ones_like(data[0]), data[1])


def test_the_paper_trains_tau_on_a_linear_scale_from_0_to_2(data):
    start, after = (
        CTRNNClassifier.from_paper("g-ctrnn", num_epochs=1, lr=lr, random_state=0).fit(*data).tau_
        for lr in (1e-12, 1e-3)
    )
    assert_allclose(start, (np.arange(16) + 0.5) / 8, atol=1 / 16)
    assert_allclose(np.abs(after - start)[1:], 1e-3, rtol=0.05)  # Adam's first step, at any tau


def test_a_checkpoint_follows_the_validation_loss_and_holds_muons_momentum(data, tmp_path):
    options = {"num_epochs": 3, "validation_fraction": 0.25, "random_state": 0}
    CTRNNClassifier(callbacks=[Checkpoint(dirname=tmp_path)], **options).fit(*data)
    assert torch.load(tmp_path / "optimizer.pt")["matrix_momentum"].any()


def test_muon_resumes_from_its_state_dict():
    def stepped(weights, state, steps):
        weights = [w.detach().clone().requires_grad_() for w in weights]
        optimizer = Muon(weights, 0.1, 0.9)
        if state is not None:
            optimizer.load_state_dict(state)
        for step in steps:
            for w in weights:
                w.grad = torch.sin((step + 1) * torch.arange(w.numel()) ** 2.0).view_as(w)
            optimizer.step()
        return weights, optimizer.state_dict()

    start = torch.ones(3, 4), torch.ones(3)
    resumed, _ = stepped(*stepped(start, None, [0, 1]), [2, 3])
    torch.testing.assert_close(resumed, stepped(start, None, range(4))[0])


@pytest.mark.parametrize("optimizer", ["adam", "muon", "sgd"])
def test_frozen_weights_stay_put(make, data, optimizer):
    seen = []

    class Watch(Callback):
        def on_epoch_end(self, net, **_):
            seen.append([p.detach().clone() for p in net.module_.parameters()])

    def all_but_the_last_bias(name):
        return name != last

    last = list(dict(make().fit(*data)._model.network.named_parameters()))[-1]
    make(
        optimizer=optimizer, num_epochs=3, callbacks=[Freezer(all_but_the_last_bias, at=2), Watch()]
    ).fit(*data)
    assert [a.equal(b) for a, b in zip(seen[0], seen[2], strict=True)] == [True] * (
        len(seen[0]) - 1
    ) + [False]


@pytest.mark.slow
@pytest.mark.parametrize("on_train", [False, True])
def test_epoch_scoring_without_its_cache(make, data, on_train):
    X, y = data
    scoring = EpochScoring("accuracy", name="mine", use_caching=False, on_train=on_train)
    clf = make(
        callbacks=[scoring], num_epochs=6, lr=0.03, validation_fraction=0 if on_train else 0.25
    ).fit(X, y)
    assert clf.history_[-1, "mine"] == pytest.approx(
        clf.score(X, y) if on_train else clf.history_[-1, "valid_acc"]
    )


def test_fit_leaves_skorchs_callbacks_as_they_were(make, data):
    callbacks = [EarlyStopping(), ("steps", LRScheduler("StepLR", step_size=1))]
    before = [dict(vars(callbacks[0])), dict(vars(callbacks[1][1]))]
    make(callbacks=callbacks, validation_fraction=0.25, schedule="constant").fit(*data)
    assert [vars(callbacks[0]), vars(callbacks[1][1])] == before


def test_fit_works_in_inference_mode(make, data):
    with torch.inference_mode():
        inside = make().fit(*data).predict_proba(data[0])
    assert_array_equal(inside, make().fit(*data).predict_proba(data[0]))


@pytest.mark.parametrize("cls", [CTRNNClassifier, RNNClassifier])
def test_a_network_past_any_memory_is_refused(cls, data):
    with pytest.raises(ValueError, match="weights, past the limit"):
        cls(cells=16384, layers=64).fit(*data)


@pytest.mark.slow
def test_fit_predict_takes_lists_and_text_labels(make):
    X, y = waves(24)
    expected = cross_val_predict(make(), X, y, cv=KFold(2), method="predict_proba")
    assert_allclose(make().fit_predict_proba(list(X), y, cv=KFold(2)), expected)
    clf = make()
    assert_array_equal(clf.fit_predict(list(X), y, cv=KFold(2)), clf.classes_[expected.argmax(1)])
    half = PredefinedSplit(np.repeat([-1, 0], 12))
    assert (make().fit_predict(X, y, cv=half, change_state=False)[:12] == -1).all()


def test_pretrain_says_that_it_does_nothing(make, data):
    with pytest.warns(UserWarning, match="cannot be pretrained"):
        make().pretrain(*data)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_loss_and_its_gradient_equal_torchs(weighted):
    rng = np.random.default_rng(0)
    logits = torch.tensor(rng.normal(0, 30, (9, 4)), dtype=torch.float32, requires_grad=True)
    targets, weight = torch.tensor(rng.integers(4, size=9)), torch.linspace(0, 2, 9)
    task = Classification(np.arange(4), label_smoothing=0.1)
    ours = batch_loss(task, logits, targets, weight if weighted else None)
    each = torch.nn.functional.cross_entropy(logits, targets, label_smoothing=0.1, reduction="none")
    theirs = (each * weight if weighted else each).mean()
    torch.testing.assert_close(ours, theirs)
    torch.testing.assert_close(*(torch.autograd.grad(3 * loss, logits) for loss in (ours, theirs)))


def test_a_fit_survives_numpy_being_told_to_raise_on_underflow(data, monkeypatch):
    """Importing emlearn does that."""
    monkeypatch.setattr(CTRNNClassifier, "_train", lambda *_: np.float32(1e-30) * np.float32(1e-30))
    with np.errstate(all="raise"):
        assert CTRNNClassifier().fit(*data).fit_time_ >= 0
