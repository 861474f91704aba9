"""A fitted model as plain data, and back. What comes back is checked, not trusted."""

import math
from collections.abc import Callable
from dataclasses import asdict, fields, replace
from typing import TypeVar

import torch

from .._checks import check_int
from .._layout import RememberedLayout, options_of
from .._panel import Clock
from .._stored import FORMAT_VERSION
from .._tasks import Task
from ..networks import Network
from ..training import InputStage
from ._cutting import Windowing
from ._envelope import Envelope
from ._fitted import FittedModel, Schema
from ._format import State, decode, encode
from ._landmarks import Landmarks
from ._magnitudes import SensorMagnitudes

Part = TypeVar("Part", Envelope, Landmarks, SensorMagnitudes)


def state_of(model: FittedModel, /, **more: object) -> State:
    """Describe a model. ``more`` are further entries of the document, as JSON values."""
    clock, windowing = model.inputs.clock, model.windowing
    document = {
        "format": FORMAT_VERSION,
        **{name: encode(getattr(model.task, name)) for name in model.task.stored},
        "channel_names": encode(model.channel_names),
        "units": encode(model.stated_units),
        "length": model.length,
        "usual_length": model.usual_length,
        "clock": None if clock is None else asdict(clock),
        "windowing": None if windowing is None else encode(asdict(windowing)),
    }
    for name in model.task.stored_if_known:
        if getattr(model.task, name) is not None:
            document[name] = encode(getattr(model.task, name))
    if model.layout is not None:
        document["layout"] = encode(options_of(model.layout) | {"columns": model.layout.columns})
    arrays = {"input.mean": model.inputs.mean, "input.scale": model.inputs.scale}
    parts = model.stored_envelope, model.landmarks, model.magnitudes
    for prefix, part in zip(("envelope", "landmarks", "magnitudes"), parts, strict=True):
        if part is not None:
            arrays |= {f"{prefix}.{name}": array for name, array in asdict(part).items()}
    for name, values in model.network.state_dict().items():
        stored = values.float() if values.is_floating_point() else values
        arrays[f"network.{name}"] = stored.cpu().numpy().copy()
    return State(document | more, arrays)


def model_from_state(
    state: State, task_class: type[Task], build: Callable[[Schema], Network], device: str
) -> FittedModel:
    """Undo ``state_of``. ``build`` gives the network's shapes, on the meta device."""
    schema = _schema(state, task_class)
    network = build(schema)
    weights = {}
    for name, expected in network.state_dict().items():
        weights[name] = torch.tensor(state.arrays[f"network.{name}"])
        if weights[name].dtype != expected.dtype or not weights[name].isfinite().all():
            raise ValueError(f"{name} does not hold finite {expected.dtype} values")
    if sum(name.startswith("network.") for name in state.arrays) != len(weights):
        raise ValueError("it holds weights that its parameters do not call for")
    network.load_state_dict(weights, assign=True)
    landmarks = _stored(Landmarks, "landmarks", state)
    if landmarks is not None:
        landmarks.check_shapes(network.last_layers()[0].in_features, schema.task.n_strata)
    return replace(schema.with_network(network.to(device)), landmarks=landmarks)


def _stored(cls: type[Part], prefix: str, state: State) -> Part | None:
    """Rebuild a dataclass of arrays, if the state has it."""
    keys = {field.name: f"{prefix}.{field.name}" for field in fields(cls)}
    found = {name: state.arrays[key] for name, key in keys.items() if key in state.arrays}
    return cls(**found) if found else None


def _schema(state: State, task_class: type[Task]) -> Schema:
    document, arrays = state
    stored = [*task_class.stored, *(key for key in task_class.stored_if_known if key in document)]
    task = task_class.from_document({name: decode(document[name]) for name in stored})
    names = decode(document["channel_names"])
    mean, scale, length = arrays["input.mean"], arrays["input.scale"], document["length"]
    check_int("length", length, 1, 2**31)
    check_int("usual_length", document["usual_length"], 1, length)
    if mean.ndim != 1 or scale.shape != mean.shape or not len(mean):
        raise ValueError("its scaling does not have one value for each channel")
    if not math.isfinite(mean.sum() + scale.sum()) or scale.min() <= 0:
        raise ValueError("its scaling is not finite and positive")
    if names is not None and [type(name) for name in names] != [str] * len(mean):
        raise ValueError("it does not have one name for each channel")
    units = decode(document["units"])
    if units is not None and (
        names is None
        or len(units) != len(mean)
        or not all(isinstance(unit, str | None) for unit in units)
    ):
        raise ValueError("it does not have one unit for each channel")
    clock = None if document["clock"] is None else Clock(**document["clock"])
    windowing = Windowing.from_dict(decode(document["windowing"]), length)
    envelope = _stored(Envelope, "envelope", state)
    magnitudes = _stored(SensorMagnitudes, "magnitudes", state)
    for part in (envelope, magnitudes):
        if part is not None:
            part.check_shapes(len(mean))
    inputs, lengths = InputStage(mean, scale, clock), (length, document["usual_length"])
    layout = RememberedLayout(**decode(document["layout"])) if "layout" in document else None
    schema = Schema(inputs, task, names, *lengths, windowing, envelope)
    return replace(schema, magnitudes=magnitudes, layout=layout, stated_units=units)
