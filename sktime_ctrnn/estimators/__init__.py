"""The classifiers. Import them from ``sktime_ctrnn``."""

from ..training import Augmentation
from ._blstm import BLSTMClassifier
from ._cnn import CNNAttentionClassifier
from ._ctrnn import CTRNNClassifier
from ._ecosystems import _Pipeline  # noqa: F401 - pickles find it here
from ._mlp import DenseMLPClassifier
from ._rnn import RNNClassifier
from ._saving import _restore, load_model  # noqa: F401 - likewise
from ._stream import Stream

__all__ = [
    "Augmentation",
    "BLSTMClassifier",
    "CNNAttentionClassifier",
    "CTRNNClassifier",
    "DenseMLPClassifier",
    "RNNClassifier",
    "Stream",
    "load_model",
]
