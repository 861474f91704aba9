"""A monitor in a model file: its classifier's state, with one more entry in the document."""

from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_flag, check_int, check_number, check_positive
from .._model import State, decode, encode
from ..dynamics import SingleSolver
from ..estimators import file_state, fitted_model
from ..networks import Circuit
from ._watch import Watch

_RULES = "dt", "length", "step", "runs_on", "events", "threshold", "margin", "max_novelty"


def monitor_state(params: dict[str, Any], watch: Watch, curve: pd.DataFrame | None) -> State:
    """Describe a fitted monitor."""
    if watch.model is None:
        raise TypeError(
            f"A model file holds only our classifiers, not a {type(params['estimator']).__name__}. "
            "Pickle the monitor."
        )
    plain = {
        name: str(pd.Timedelta(value)) if isinstance(value, timedelta | np.timedelta64) else value
        for name, value in params.items()
        if name != "estimator"
    }
    entry = {
        "params": encode(plain),
        "rules": encode({name: getattr(watch, name) for name in _RULES}),
        "curve": None if curve is None else curve.to_dict("list"),
    }
    document, arrays = file_state(watch.classifier)
    return State(document | {"monitor": entry}, arrays)


def _is_plain(circuit: Circuit) -> bool:
    return SingleSolver.takes(circuit.equation, circuit.solver)


def stored_monitor(
    classifier: Any, state: State
) -> tuple[dict[str, Any], Watch, pd.DataFrame | None]:
    """Undo ``monitor_state``. What comes back is checked, not trusted."""
    entry, model = state.document["monitor"], fitted_model(classifier)
    if model.channel_names is None:
        raise ValueError("its monitor has no channel names")
    watch = Watch(classifier, model.envelope, model.channel_names, **decode(entry["rules"]))
    check_positive("dt", watch.dt)
    check_int("length", watch.length, model.length, model.length)
    check_int("step", watch.step, 1, watch.length)
    check_flag("runs_on", watch.runs_on)
    check_number("threshold", watch.threshold, below=2)
    check_number("margin", watch.margin)
    if watch.max_novelty is not None:
        check_positive("max_novelty", watch.max_novelty)
    if watch.is_event.sum() != len(watch.events) or watch.is_event.all():
        raise ValueError("its events are not some of its classes")
    if watch.runs_on and (model.ctrnn.bidirectional or not _is_plain(model.ctrnn.circuit())):
        raise ValueError("its network cannot run on")
    curve = None if entry["curve"] is None else pd.DataFrame(entry["curve"])
    return decode(entry["params"]), watch, curve
