"""Making a class a member of the zoo, with the parts of its docstring that all members share."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import takewhile
from typing import TypeVar, dataclass_transform

from ._estimator import NetworkEstimator
from ._saving import MODELS

_PARAMETERS = """
num_epochs : int or None, default=%s
    Passes over the training data. None follows the data's size: the number of updates
    grows with the square root of the number of windows.
batch_size : int or None, default=%s
    Windows in each update. None takes 16 to 128, by the data's size.
lr : float, default=%s
    The learning rate, or its peak under a schedule.
optimizer : {"adam", "muon", "rmsprop", "sgd", "adagrad"}, default=%s
    The optimiser. "muon" takes orthogonalised steps for the weight matrices, and Adam's
    for the rest.
momentum : float or None, default=%s
    None means 0.9 for Adam (its first beta) and SGD, 0.95 for Muon, and 0 for RMSProp.
schedule : {"onecycle", "cosine", "constant"}, default=%s
    How the learning rate moves. "onecycle" rises for a fifth of the updates, then falls.
weight_decay : float, default=%s
    Decoupled decay of the weight matrices, as in AdamW.
label_smoothing : float, default=%s
    The share of each target that is spread over all classes.
max_grad_norm : float or None, default=%s
    Longer gradients are scaled down to this length.
class_weight : dict, "balanced", "sqrt" or None, default=%s
    Weights by label; labels left out weigh 1. "balanced" gives each class the same total, and
    "sqrt" one that grows with the square root of its size.
augment : Augmentation, "auto" or None, default=%s
    Random changes to the training windows. "auto" varies their intensity, offset and extent,
    which suits any signal, and rotates the channels that are named as 3-axis sensors, such as
    ``ax, ay, az``. For a regressor it keeps their extent, and nearly their intensity.
    ``augment_`` shows what it chose.
validation_fraction : float, default=%s
    The share held out from training: of the subjects, else of the files, else of each label's
    time. Validation windows share no samples with training windows.
    The epoch with the lowest loss on them is kept.
patience : int or None, default=%s
    Stop after this many epochs without a lower validation loss.
callbacks : list of skorch callbacks or None, default=%s
    Called during training. Model files do not store them.
check_input : bool, default=%s
    Whether to refuse input that is off by a clear factor or has no valid sample, and to read
    codes such as -9999 as missing. On a fitted model, assign to the attribute.
device : str, default=%s
    The torch device to train and predict on. A loaded model is on the CPU.
random_state : int, RandomState, Generator or None, default=%s
    Governs all randomness. Global generators are neither read nor changed.
verbose : bool, default=%s
    Whether to show a progress bar.
"""

_ATTRIBUTES = """
n_parameters_ : int
    The number of trained values.
history_ : list of dict
    For each epoch ``epoch``, ``train_loss`` and ``lr``, and with validation ``valid_loss``
    and ``{metric}``.
n_channels_ : int
    The number of channels seen in ``fit``.
channel_names_ : tuple of str or None
    Their names, if ``X`` had any.
channel_units_ : dict
    By name, the units of the channels for which the training data stated one. Input that
    states another unit is converted.
windowing_ : dict or None
    How the recordings were cut, if ``fit`` was given ``Windows``. ``cut_windows`` follows it.
layout_ : Layout or None
    What was said of the training logs, as ``layout`` of ``read_recordings`` for new ones.
"""


# Each entry by its name. An estimator gets those that its constructor has.
SHARED_PARAMETERS = {
    entry.split()[0]: entry for entry in re.split(r"\n(?=\w)", _PARAMETERS.strip())
}
Model = TypeVar("Model", bound=NetworkEstimator)


def complete_docstring(cls: type, metric: str) -> str:
    """Fill in ``%(parameters)s`` and ``%(attributes)s``: the bases' entries, then the shared."""
    parameters = inspect.signature(cls).parameters
    entries = {
        "parameters": [
            entry % repr(parameters[name].default).replace("'", '"')
            for name, entry in SHARED_PARAMETERS.items()
            if name in parameters
        ],
        "attributes": [_ATTRIBUTES.strip().format(metric=metric)],
    }
    return re.sub(
        r"%\((\w+)\)s",
        lambda found: "\n".join(_inherited(cls, found[1].title()) + entries[found[1]]),
        inspect.cleandoc(cls.__doc__ or ""),
    )


def _inherited(cls: type, title: str) -> list[str]:
    """Return a section of each base that declares fields, up to any whole model."""
    found: list[str] = []
    for base in takewhile(lambda base: base not in MODELS.values(), cls.__mro__[1:]):
        if "__dataclass_fields__" in vars(base):
            text = inspect.cleandoc(base.__doc__ or "")
            found += re.findall(rf"^{title}\n-+\n(.*?)(?:\n\n|\Z)", text, re.M | re.S)
    return found


@dataclass_transform(eq_default=False)
def model(name: str) -> Callable[[type[Model]], type[Model]]:
    """Make a class a member of the zoo, known as ``name`` in model files and on the command line.

    The fields of the class and of its bases become its constructor.
    """

    def register(cls: type[Model]) -> type[Model]:
        cls = dataclass(eq=False, repr=False)(cls)
        # A task's keywords are shown among the other shared ones, as in the docstring.
        signature = inspect.signature(cls.__init__)
        ordered = sorted(signature.parameters.values(), key=_place)
        vars(cls.__init__)["__signature__"] = signature.replace(parameters=ordered)
        cls.__doc__ = complete_docstring(cls, cls._task_class.metric)
        MODELS[name] = cls
        return cls

    return register


def _place(parameter: inspect.Parameter) -> tuple[int, int]:
    shared = list(SHARED_PARAMETERS)
    return parameter.kind, shared.index(parameter.name) if parameter.name in shared else len(shared)
