"""The public layers, and a fitted model as a torch module."""

import copy
import pickle

import numpy as np
import pytest
import torch
from helpers import REGRESSORS, waves
from numpy.testing import assert_allclose
from skorch import NeuralNetClassifier
from torch import nn
from torch.nn.utils.rnn import pack_padded_sequence, pad_packed_sequence
from torch.testing import assert_close

from sktime_ctrnn import CTRNNClassifier, load_model
from sktime_ctrnn.estimators import fitted_model
from sktime_ctrnn.nn import CTRNN, ResonantCTRNN

LAYERS = {
    "plain": lambda **more: CTRNN(3, 4, dt=0.1, **more),
    "resonant": lambda **more: ResonantCTRNN(3, 4, dt=0.1, filters=5, length=32, **more),
    "strided": lambda **more: ResonantCTRNN(3, 4, dt=0.1, filters=5, length=32, stride=3, **more),
}
X = torch.from_numpy(waves(6, length=11)[0]).float().transpose(1, 2)


@pytest.fixture(params=LAYERS)
def build(request):
    torch.manual_seed(0)
    return LAYERS[request.param]


def test_it_is_called_as_a_gru_is():
    layer, gru = CTRNN(3, 4), nn.GRU(3, 4, batch_first=True)
    for x in (X, X[0]):
        (states, last), expected = layer(x), gru(x)
        assert (states.shape, last.shape) == (expected[0].shape, expected[1].shape)
        assert_close(states.select(-2, -1), last[0])
        assert_close(layer(x, torch.zeros_like(last))[0], states)


def test_it_is_the_network_of_the_estimator():
    clf = CTRNNClassifier(4, dt=0.1, substeps=1, num_epochs=1).fit(*waves())
    model, layer = fitted_model(clf), CTRNN(3, 4, dt=0.1)
    layer.load_state_dict(model.ctrnn.stacks[0].state_dict())
    windows = waves(5, seed=1)[0]
    states, _ = layer(torch.from_numpy(model.inputs.scaled(windows)).transpose(1, 2))
    assert_allclose(states.detach().transpose(1, 2), clf.states(windows), atol=1e-6)


@pytest.mark.parametrize("backend", ["fused", "torchdiffeq"])
def test_it_goes_on_where_it_stopped_and_so_do_its_gradients(build, backend):
    layer, x = build(backend=backend), X.clone().requires_grad_()
    whole, end = layer(x)
    first, middle = layer(x[:, :4])
    rest, last = layer(x[:, 4:], middle)
    assert_close(torch.cat([first, rest], 1), whole, atol=1e-5, rtol=1e-4)
    assert_close(last, end, atol=1e-5, rtol=1e-4)
    sources = [x, *layer.parameters()]
    expected = torch.autograd.grad(whole[:, 4:].square().sum(), sources)
    assert_close(torch.autograd.grad(rest.square().sum(), sources), expected, atol=2e-3, rtol=2e-3)
    assert expected[0][:, 0].abs().sum() > 0


def test_both_engines_agree(build):
    layer, spans = build(), 0.1 + 0.1 * torch.rand(X.shape[:2])
    in_double = copy.deepcopy(layer).double()
    for found, expected in zip(
        layer(X, None, spans), in_double(X.double(), None, spans), strict=False
    ):
        assert_close(found.double(), expected, atol=1e-4, rtol=1e-3)


@pytest.mark.slow
def test_gradcheck(build):
    layer = build(activation="tanh").double()
    x = X[:1, :4].double().requires_grad_()
    names, values = zip(*layer.named_parameters(), strict=False)

    def run(x, *values):
        return torch.func.functional_call(layer, dict(zip(names, values, strict=False)), x)

    assert torch.autograd.gradcheck(run, (x, *values), fast_mode=True)


def test_a_longer_span_is_a_sample_that_is_held_for_longer():
    layer = CTRNN(3, 4, dt=0.1)
    states, _ = layer(X, timespans=torch.full((11,), 0.2))
    assert_close(states, layer(X.repeat_interleave(2, 1))[0][:, 1::2])


def test_packed_sequences_each_end_at_their_own_length(build):
    layer, lengths = build(), [4, 11, 7, 9, 1, 5]
    packed, last = layer(pack_padded_sequence(X, lengths, True, enforce_sorted=False))
    states, _ = pad_packed_sequence(packed, batch_first=True)
    for k, length in enumerate(lengths):
        own, end = layer(X[k, :length])
        assert_close(states[k, :length], own, atol=1e-5, rtol=1e-4)
        assert_close(last[:, k], end, atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize("optimizer", [torch.optim.SGD, torch.optim.AdamW])
@pytest.mark.parametrize("sign", [1, -1])
def test_tau_stays_within_its_bounds_and_can_come_back(build, optimizer, sign):
    layer = build(tau_bounds=(0.6, 2.0))
    steps = optimizer([layer.log_tau], lr=50, weight_decay=0)
    for direction in (sign, -sign):
        for _ in range(12):
            steps.zero_grad()
            (direction * layer.tau.log().sum() + 0 * layer(X)[0].sum()).backward()
            steps.step()
        assert_close(layer.tau, torch.full((4,), 0.6 if direction > 0 else 2.0))


def test_copies_give_the_same_answers(build):
    layer, other = build(), build()
    assert not torch.equal(layer(X)[0], other(X)[0])
    other.load_state_dict(layer.state_dict())
    for twin in (other, copy.deepcopy(layer), pickle.loads(pickle.dumps(layer)), layer.to("cpu")):
        assert torch.equal(twin(X)[0], layer(X)[0])
    assert b"dynamics" not in pickle.dumps(layer)
    torch.manual_seed(0)
    assert torch.equal(build()(X)[0], layer(X)[0])
    assert all(parameter.is_meta for parameter in layer.to("meta").parameters())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X.transpose(1, 2),), r"\(batch, time, 3\).*transpose"),
        ((X.double(),), "float64 on cpu, but the layer is torch.float32"),
        ((X, torch.zeros(1, 5, 4)), r"state must have the shape \(1, 6, 4\)"),
        ((X, None, torch.ones(6, 3)), r"timespans must have the shape \(6, 11\)"),
        ((X, None, -torch.ones(11)), "not negative"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        CTRNN(3, 4)(*arguments)


@pytest.mark.slow
def test_it_learns_in_a_plain_skorch_net(build):
    class Net(nn.Module):
        def __init__(self):
            super().__init__()
            self.layer, self.head = build(), nn.Linear(4, 3)

        def forward(self, x):
            return self.head(self.layer(x)[0].mean(1)).softmax(1)

    windows, y = waves()[0].astype("f4").swapaxes(1, 2), np.arange(48) % 3
    net = NeuralNetClassifier(Net, optimizer=torch.optim.Adam, lr=0.05, max_epochs=40, verbose=0)
    assert net.fit(windows, y).score(windows, y) > 0.9


def test_to_torch_is_a_trainable_copy_and_embed_is_what_the_head_reads(make, data, tmp_path):
    windows, y = 3 * data[0] + 5, data[1]
    make().fit(windows, y).save_model(tmp_path / "m")
    clf = load_model(tmp_path / "m")
    module, x, before = clf.to_torch(), torch.from_numpy(windows), clf.predict_proba(windows)
    assert_allclose(module(x).softmax(1).detach(), before, atol=1e-4)
    logits = fitted_model(clf).classify(clf.embed(windows))
    assert_allclose(torch.from_numpy(logits).softmax(1), before, atol=1e-6)

    start = copy.deepcopy(dict(module.named_parameters()))
    steps = torch.optim.Adam(module.train().parameters(), 0.01)
    nn.functional.cross_entropy(module(x), torch.arange(len(x)) % 3).backward()
    steps.step()
    moved = [not torch.equal(start[name], now) for name, now in module.named_parameters()]
    assert sum(moved) > len(moved) / 2
    assert_allclose(clf.predict_proba(windows), before)
    assert copy.deepcopy(module)(x).shape == before.shape


@pytest.mark.parametrize("targets", [(), (2,)])
def test_a_regressors_module_gives_its_values(data, targets):
    windows, cls = data[0], REGRESSORS[-1]
    y = 100 + 7 * np.random.default_rng(0).normal(size=(len(windows), *targets))
    reg = cls(**cls.get_test_params()[0]).fit(windows, y)
    assert_allclose(reg.to_torch()(torch.from_numpy(windows)).detach(), reg.predict(windows), 1e-5)
