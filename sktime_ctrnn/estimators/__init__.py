"""The classifiers. Import them from ``sktime_ctrnn``, which lists the public ones."""
# ruff: noqa: F401

from ..training import Augmentation
from ._blstm import BLSTMClassifier
from ._cnn import CNNAttentionClassifier
from ._ctrnn import CTRNNClassifier
from ._ecosystems import _Pipeline  # pickles find it here
from ._mlp import DenseMLPClassifier
from ._rnn import RNNClassifier
from ._saving import _restore, load_model  # likewise
from ._stream import Stream
