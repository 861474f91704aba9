"""What sets the RNN, BLSTM, CNN and MLP apart."""

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import waves
from numpy.testing import assert_allclose
from torch import nn

from sktime_ctrnn import BLSTMClassifier, CNNAttentionClassifier, DenseMLPClassifier, RNNClassifier
from sktime_ctrnn.networks._recurrent import segment_averages


def test_every_paper_preset_trains(cls, data):
    for name in cls._papers:
        clf = cls.from_paper(name, num_epochs=6, batch_size=16, random_state=0).fit(*data)
        assert clf.history_[-1]["train_loss"] < clf.history_[0]["train_loss"]
    with pytest.raises(ValueError, match="name must be one of"):
        cls.from_paper("unknown")


@pytest.mark.parametrize(("cells", "count"), [(16, 556), (32, 1548)])
def test_rnn_parameter_counts_are_the_papers(data, cells, count):
    clf = RNNClassifier.from_paper("rnn", cells=cells, num_epochs=1).fit(data[0], np.arange(48) % 6)
    assert clf.n_parameters_ == count
    assert not clf._model.network.rnn.bias_hh_l0.any()


def test_blstm_equals_torchs_bidirectional_lstm_on_packed_sequences(data):
    layer = BLSTMClassifier(5, num_epochs=1).fit(*data)._model.network.layers[0].float()
    reference = nn.LSTM(3, 5, batch_first=True, bidirectional=True)
    reverse = {f"{name}_reverse": w for name, w in layer.back.state_dict().items()}
    reference.load_state_dict(layer.ahead.state_dict() | reverse)
    x, lengths = torch.randn(3, 9, 3), torch.tensor([9, 4, 1])
    packed = nn.utils.rnn.pack_padded_sequence(x, lengths, batch_first=True)
    expected, _ = nn.utils.rnn.pad_packed_sequence(reference(packed)[0], batch_first=True)
    real = torch.arange(9) < lengths[:, None]
    torch.testing.assert_close(layer(x, lengths)[real], expected[real])


def test_the_published_blstm_reads_every_step_and_the_lstm_half_as_much(data):
    both, one = (
        BLSTMClassifier.from_paper("blstm", num_epochs=1, bidirectional=b).fit(*data)
        for b in (True, False)
    )
    assert (both._model.network.output.in_features, one._model.network.output.in_features) == (
        20 * 128,
        20 * 64,
    )


def test_segment_averages():
    x = torch.tensor([[1.0, 2, 6, 0]]).unsqueeze(2)
    torch.testing.assert_close(segment_averages(x, None, 4), x)
    assert segment_averages(x, torch.tensor([3]), 2).ravel().tolist() == pytest.approx(
        [2 / 1.5, 7 / 1.5]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"mixer": "lstm"}, {"mixer": None}, {"filters": (4,) * 5}, {"pool_size": 3}]
)
def test_cnn_variants_take_windows_shorter_than_their_pooling(options):
    X, y = waves(length=5)
    clf = CNNAttentionClassifier(
        **{"filters": (8, 8, 8)} | options, num_epochs=25, random_state=0
    ).fit(X, y)
    assert clf.score(X, y) > 0.8
    assert_allclose(
        clf.predict_proba([X[0, :, :2], X[1]])[0], clf.predict_proba(X[:1, :, :2])[0], atol=1e-6
    )


@pytest.mark.slow
def test_attention_shows_the_moment_that_tells_the_class():
    rng = np.random.default_rng(0)
    X, y, moment = rng.normal(0, 0.1, (200, 1, 31)), np.arange(200) % 2, rng.integers(31, size=200)
    X[np.arange(200), 0, moment] = 6 * y - 3
    clf = CNNAttentionClassifier((16,), 1, 2, hidden=(), num_epochs=20, random_state=0).fit(X, y)
    attention = clf.attention(X)
    assert_allclose(attention.sum(1), 1, atol=1e-5)
    assert attention[np.arange(200), moment].mean() > 3 / 31
    padded = clf.attention([X[0, :, :9], X[1]])
    assert np.isnan(padded[0, 9:]).all()
    assert_allclose(padded[0, :9], clf.attention(X[:1, :, :9])[0], atol=1e-6)


@pytest.mark.slow
def test_mlp_scales_and_matches_a_tables_columns():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"tiny": rng.normal(0, 1e-5, 200), "huge": rng.normal(0, 1e5, 200)})
    y = table["tiny"] > 0
    clf = DenseMLPClassifier((16,), num_epochs=20, random_state=0).fit(table, y)
    assert clf.score(table[["huge", "tiny"]], y) > 0.9


def test_the_published_mlp_starts_from_a_truncated_normal(data):
    layers = (
        DenseMLPClassifier.from_paper("mlp", num_epochs=1, lr=1e-12)
        .fit(*data)
        ._model.network.layers
    )
    assert [type(layer).__name__ for layer in layers[:3]] == ["Linear", "ReLU", "BatchNorm"]
    assert layers[4].weight.abs().max().item() == pytest.approx(0.2, abs=1e-3)
    assert layers[4].weight.std().item() == pytest.approx(0.088, abs=1e-3)
