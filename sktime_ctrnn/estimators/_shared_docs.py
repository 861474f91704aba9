"""Docstring sections that every classifier shares, written once."""

import inspect
import re
from typing import Any

_PARAMETERS = """
num_epochs : int or None, default={num_epochs}
    Passes over the training data. None follows the data's size: the number of updates
    grows with the square root of the number of windows.
batch_size : int or None, default={batch_size}
    Windows in each update. None takes 16 to 128, by the data's size.
lr : float, default={lr}
    The learning rate, or its peak under a schedule.
optimizer : {{"adam", "muon", "rmsprop", "sgd", "adagrad"}}, default={optimizer}
    The optimiser. "muon" takes orthogonalised steps for the weight matrices, and Adam's
    for the rest.
momentum : float or None, default={momentum}
    None means 0.9 for Adam (its first beta) and SGD, 0.95 for Muon, and 0 for RMSProp.
schedule : {{"onecycle", "cosine", "constant"}}, default={schedule}
    How the learning rate moves. "onecycle" rises for a fifth of the updates, then falls.
weight_decay : float, default={weight_decay}
    Decoupled decay of the weight matrices, as in AdamW.
label_smoothing : float, default={label_smoothing}
    The share of each target that is spread over all classes.
max_grad_norm : float or None, default={max_grad_norm}
    Longer gradients are scaled down to this length.
class_weight : dict, "balanced" or None, default={class_weight}
    Weights by label; labels left out weigh 1. "balanced" gives each class the same total.
augment : Augmentation, "auto" or None, default={augment}
    Random changes to the training windows. "auto" varies their intensity, offset and extent,
    which suits any signal, and rotates the channels that are named as 3-axis sensors, such as
    ``ax, ay, az``. ``augment_`` shows what it chose.
validation_fraction : float, default={validation_fraction}
    The share of groups, or of windows if ``fit`` gets no groups, held out from training.
    The epoch with the lowest loss on them is kept.
patience : int or None, default={patience}
    Stop after this many epochs without a lower validation loss.
callbacks : list of skorch callbacks or None, default={callbacks}
    Called during training. Model files do not store them.
device : str, default={device}
    The torch device to train and predict on. A loaded model is on the CPU.
random_state : int, RandomState, Generator or None, default={random_state}
    Governs all randomness. Global generators are neither read nor changed.
verbose : bool, default={verbose}
    Whether to show a progress bar.
"""

_ATTRIBUTES = """
classes_ : ndarray of shape (classes,)
    The labels, in the order of ``predict_proba``'s columns.
n_parameters_ : int
    The number of trained values.
history_ : list of dict
    For each epoch ``epoch``, ``train_loss`` and ``lr``, and with validation ``valid_loss``
    and ``valid_acc``.
n_channels_ : int
    The number of channels seen in ``fit``.
channel_names_ : tuple of str or None
    Their names, if ``X`` had any.
windowing_ : dict or None
    How the recordings were cut, if ``fit`` was given ``Windows``. ``cut_windows`` follows it.
"""


def complete_docstring(docstring: str, defaults: dict[str, Any]) -> str:
    """Put the shared sections where a docstring has ``%(parameters)s`` and ``%(attributes)s``."""
    shown = {name: repr(value).replace("'", '"') for name, value in defaults.items()}
    sections = {"parameters": _PARAMETERS.format(**shown), "attributes": _ATTRIBUTES}
    return re.sub(r"%\((\w+)\)s", lambda m: sections[m[1]].strip(), inspect.cleandoc(docstring))
