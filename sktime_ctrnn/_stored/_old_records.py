"""The inner objects in pickles of formats 1 to 3, as the records of version 1 of the plain state.

Such an object comes as an inert record or, if its class is still where it was, as an instance of
today's class with its old attributes. Either way, only its stored values are read.
"""

from typing import Any

import numpy as np

from ._paths import OLD_TUPLES, RECORD, PlainState

_STAGE = "inputs units name reads"
_LOW_PASS = f"{_STAGE} dt length starting_steps"
_FIRST_ORDER = f"{_STAGE} tau activation input_inside layers saturation max_feedback"
# By old class, the record's name and its fields. Any other attribute was a cached value.
_RECORDS = {
    "Classification": ("classification", "classes label_smoothing class_weight"),
    "Clock": ("clock", "period in_seconds given"),
    "Conditions": ("conditions", OLD_TUPLES["Conditions"]),
    "Curves": ("curves", OLD_TUPLES["Curves"]),
    "Device": ("mems device", "tau gap stopper frequency force_constant max_voltage"),
    "Envelope": (
        "training range",
        "triples low high flat_share least_power mean_power most_power means",
    ),
    "Envelopes": ("envelopes", f"{_LOW_PASS} floor"),
    "Equation": ("equation", "stages pools state_noise"),
    "FilterBank": ("filter bank", f"{_STAGE} dt length"),
    "FirstOrder": ("first order", _FIRST_ORDER),
    "FittedModel": (
        "schema",
        "inputs task channel_names length usual_length windowing stored_envelope magnitudes layout",
    ),
    "InputStage": ("input stage", "mean scale clock"),
    "Last": ("last", _STAGE),
    "LogMean": ("log mean", f"{_STAGE} floor"),
    "LowPass": ("low-pass", _LOW_PASS),
    "Magnitudes": ("magnitudes", f"{_STAGE} axes gains offsets centres"),
    "Mean": ("mean", _STAGE),
    "Part": ("part", OLD_TUPLES["Part"]),
    "Peak": ("peak", _STAGE),
    "PullIn": ("pull-in", f"{_STAGE} device level spread dt seconds train_geometry is_smooth"),
    "Regression": (
        "regression",
        "target_mean target_scale target_edges target_names aggregate is_frame",
    ),
    "Resonator": ("resonator", f"{_FIRST_ORDER} damping"),
    "Row": ("row", OLD_TUPLES["Row"]),
    "Scale": ("voltage scale", OLD_TUPLES["Scale"]),
    "SensorMagnitudes": ("sensor magnitudes", "axes mean scale"),
    "Signal": ("signal", OLD_TUPLES["Signal"]),
    "SignalFlow": ("signal flow", OLD_TUPLES["SignalFlow"]),
    "Solver": ("solver", "dt method substeps adjoint backend steps_per_tau stride"),
    "TimeConstants": ("time constants", "start is_range bounds trained is_linear"),
    "Windowing": ("windowing", "length step dt resampled"),
}


def values_of(old: Any) -> PlainState:
    """Return what an old object stored, by name."""
    if isinstance(old, tuple):
        return dict(zip(OLD_TUPLES[type(old).__name__].split(), old, strict=False))
    return dict(vars(old))


def record(kind: str, /, **values: object) -> PlainState:
    """Return a record of the plain state."""
    return {RECORD: kind, **values}


def plain(value: Any) -> Any:
    """Replace old inner objects by records, and tensors by arrays, at any depth."""
    cls = type(value)
    if cls is dict:
        return {key: plain(item) for key, item in value.items()}
    if cls in (list, tuple):
        return cls(plain(item) for item in value)
    if cls.__module__.startswith("torch"):
        return value.numpy(force=True)
    if not cls.__module__.startswith("sktime_ctrnn") or cls.__name__ not in _RECORDS:
        return value
    values = values_of(value)
    if cls.__name__ == "Equation" and "stages" not in values:
        return _equation_of_format_2(plain(values["cell"]), plain(values["front"]))
    if cls.__name__ == "FittedModel" and "classes" in values:
        values["task"] = record("classification", classes=values["classes"])
    kind, names = _RECORDS[cls.__name__]
    return record(kind, **{name: plain(values[name]) for name in names.split() if name in values})


def _equation_of_format_2(cell: PlainState, bank: PlainState | None) -> PlainState:
    """Write out the stages and the pools that a filter bank implied."""
    if bank is None:
        return record("equation", stages=(cell,))
    filters = {"inputs": bank["units"], "units": bank["units"]}
    channels = {"inputs": bank["inputs"], "units": bank["inputs"]}
    times = {"dt": bank["dt"], "length": bank["length"], "starting_steps": 6.0}
    envelopes = record("envelopes", **filters, **times, name="loudness", floor=0.02)
    pools = (
        record("log mean", **filters, name="energy_logmean", reads=("energy",), floor=0.02),
        record("mean", **channels, name="x_mean", reads=("x",)),
    )
    cell = cell | {"reads": ("loudness", "x")}
    return record("equation", stages=(bank, envelopes, cell), pools=pools)


def plain_circuit(old: Any) -> PlainState:
    """Return a stream's circuit."""
    circuit = values_of(old)
    design, solver = values_of(circuit["design"]), plain(circuit["solver"])
    (weights,) = design["stacks"]
    if isinstance(weights, tuple):
        weights = plain(values_of(weights))
        equation = _equation_of_format_1(values_of(circuit["equation"]), weights, solver["dt"])
        if solver["method"] == "dopri5":  # the fused engine would choose other steps
            solver["backend"] = "torchdiffeq"
    else:
        weights, equation = plain(dict(weights)), plain(circuit["equation"])
    return {
        "equation": equation,
        "solver": solver,
        "readout": circuit["readout"],
        "weights": weights,
        "head": plain([tuple(layer) for layer in design["head"]]),
    }


def _equation_of_format_1(settings: PlainState, weights: PlainState, dt: float) -> PlainState:
    """Make a stage of the few settings that one kind of cell had."""
    units, inputs = weights["input"].shape
    tau = tuple(np.exp(weights["log_tau"]).tolist())
    bounds = min(dt, *tau), max(100 * dt, *tau)
    cell = {
        "inputs": inputs,
        "units": units,
        "tau": record("time constants", start=tau, is_range=False, bounds=bounds),
        **{name: settings[name] for name in ("activation", "input_inside", "saturation")},
    }
    damping = settings["damping"]
    if damping is None or damping > 10:  # beyond which a resonator counts as of the first order
        return record("equation", stages=(record("first order", **cell),))
    return record("equation", stages=(record("resonator", **cell, damping=damping),))


def plain_model(old: Any) -> PlainState:
    """Return the model of a board or a chip."""
    network = values_of(values_of(old)["network"])
    head, (stack,) = network["_modules"]["head"], network["_modules"]["directions"]
    weights = {f"directions.0.{k}": v for k, v in values_of(stack)["_parameters"].items()}
    weights |= head.state_dict(prefix="head.")
    return {
        "schema": plain(old),
        **{name: plain(network[name]) for name in ("equation", "solver", "readout", "hardware")},
        "head_units": head[0].out_features if len(head) > 1 else 0,
        "weights": plain(weights),
    }
