"""The exported files, in onnxruntime."""

import json

import numpy as np
import onnx
import pytest
import torch
from helpers import ZOO, waves
from numpy.testing import assert_allclose

from sktime_ctrnn import (
    BLSTMClassifier,
    CNNAttentionClassifier,
    CTRNNClassifier,
    DenseMLPClassifier,
    RNNClassifier,
)
from sktime_ctrnn.hardware import export_onnx

onnxruntime = pytest.importorskip("onnxruntime")  # which is slow to come for a new Python
X, Y = waves(length=21)
X = (3 * X - 20).astype(np.float32)
X[0, 0, :2] = X[1, 2, 3:6] = np.nan


def check(clf, path):
    session = onnxruntime.InferenceSession(export_onnx(clf, path))
    lengths = [21] if isinstance(clf, DenseMLPClassifier) else [21, 16, 1]
    for windows in (X[:1], *(X[:7, :, :length] for length in lengths)):
        (found,) = session.run(["probabilities"], {"windows": windows})
        assert_allclose(found, clf.predict_proba(windows), atol=2e-5)
    return session


@pytest.mark.slow
@pytest.mark.parametrize("cls", [cls for cls in ZOO if cls.__name__ != "MEMSClassifier"])
def test_every_model(cls, tmp_path, capsys):
    session = check(cls(num_epochs=3, random_state=0).fit(X, Y), tmp_path / "m.onnx")
    assert json.loads(session.get_modelmeta().custom_metadata_map["classes"]) == [
        "run",
        "sit",
        "walk",
    ]
    assert "Multiply-adds per sample" in capsys.readouterr().err
    # Both are long enough for a resonant network's second rate.
    paths = [
        export_onnx(cls(num_epochs=1).fit(np.tile(X, k), Y), tmp_path / f"{k}.onnx")
        for k in (3, 10)
    ]
    short, long = (len(onnx.load(path).graph.node) for path in paths)
    assert long == short


@pytest.mark.parametrize(
    "clf",
    [
        CTRNNClassifier(3, layers=2, bidirectional=True),
        RNNClassifier(kind="gru", layers=2, readout="last"),
        BLSTMClassifier(4, layers=2, bidirectional=False),
        CNNAttentionClassifier(mixer="lstm", kernel_size=4, pool_size=3),
        CNNAttentionClassifier(mixer=None, segments=3),
    ],
)
def test_other_options(clf, tmp_path):
    check(clf.set_params(num_epochs=3, random_state=0).fit(X, Y), tmp_path / "m.onnx")


def test_an_unknown_layer_is_refused_by_name(tmp_path):
    clf = DenseMLPClassifier((4,), num_epochs=1).fit(X, Y)
    clf._model.network.layers[1] = torch.nn.GELU()
    with pytest.raises(TypeError, match="no form for the layer GELU"):
        export_onnx(clf, tmp_path / "m.onnx")


@pytest.mark.parametrize("cls", [cls for cls in ZOO if cls.__name__ != "MEMSClassifier"])
def test_a_fixed_window_needs_no_scan(cls, tmp_path):
    clf = cls(**cls.get_test_params()[0]).fit(X, Y)
    path = export_onnx(clf, tmp_path / "m.onnx", unroll=True)
    assert not {"Scan", "Loop", "If"} & {node.op_type for node in onnx.load(path).graph.node}
    (found,) = onnxruntime.InferenceSession(path).run(None, {"windows": X[:7]})
    assert_allclose(found, clf.predict_proba(X[:7]), atol=2e-5)
