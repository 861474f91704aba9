"""A fitted CTRNN as plain arrays, for the exports to fill their templates from."""

import re
import warnings
from typing import Any, NamedTuple

import jinja2
import numpy as np
from numpy.typing import NDArray

from .._checks import check_positive
from ..estimators import CTRNNClassifier
from ..networks import CTRNN, Circuit

Array = NDArray[np.float64]


class Blueprint(NamedTuple):
    """The coefficients as they are meant to be built: within any profile's range and bits."""

    circuit: Circuit
    mean: Array
    scale: Array
    recurrent: Array
    input: Array
    bias: Array
    tau: Array  # in sample periods
    head: list[tuple[Array, Array]]
    classes: list[str]
    channels: list[str]


def network_of(clf: Any) -> CTRNN:
    """Return a fitted CTRNN classifier's network."""
    if not isinstance(clf, CTRNNClassifier):
        raise TypeError(f"Only a CTRNNClassifier maps to hardware, not a {type(clf).__name__}.")
    return clf._ctrnn


def blueprint(clf: Any) -> Blueprint:
    """Gather what an export needs, from a model that runs forward in time."""
    circuit = network_of(clf).circuit()
    if clf.bidirectional:
        raise ValueError(
            "A model with bidirectional=True cannot be exported: it runs backwards in time "
            "too. Fit it with bidirectional=False."
        )
    recurrent, inputs, bias, _ = map(_array, circuit.design.stacks[0])
    return Blueprint(
        circuit,
        clf._stage.mean,
        clf._stage.scale,
        recurrent,
        inputs,
        bias,
        clf.tau_ / clf.dt_,
        [(_array(weight), _array(bias)) for weight, bias in circuit.design.head],
        [str(label) for label in clf.classes_],
        list(clf.channel_names_ or (f"ch{k}" for k in range(clf.n_channels_))),
    )


def seconds_a_sample(clf: Any, sample_period: float | None) -> float:
    """Return the sample period that the device is to run at."""
    if sample_period is not None:
        check_positive("sample_period", sample_period)
        return float(sample_period)
    if clf.dt is None and clf.dt_ == 1:
        warnings.warn(
            "The model counts time in samples, so one is taken to last 1 s. Give "
            "sample_period in seconds.",
            stacklevel=3,
        )
    return float(clf.dt_)


def check_name(name: Any) -> None:
    """Require a name that C and SPICE both take as an identifier."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,30}", name):
        raise ValueError(
            f"name must be a letter followed by up to 30 letters, digits or _, got {name!r}."
        )


def render(template: str, **values: Any) -> bytes:
    """Fill in a template. The exports escape users' text themselves, so the result is ASCII."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template(template).render(zip=zip, **values).encode("ascii")


def _array(tensor: Any) -> Array:
    return tensor.detach().cpu().double().numpy()
