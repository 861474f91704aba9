"""The inner parts of a CTRNN as plain state, for the pickles of streams, boards and chips."""

from dataclasses import fields

import torch

from .._panel import Clock
from .._stored import PlainState, Records
from .._tasks import Classification, Regression
from ..dynamics import Design, Equation, Solver, cells
from ..networks import Circuit, ContinuousNetwork
from ..training import InputStage
from ._cutting import Windowing
from ._envelope import Envelope
from ._fitted import FittedModel, Schema
from ._input_check import InputCheck
from ._magnitudes import SensorMagnitudes

# The names stand in pickles, so they never change.
RECORDS = Records(
    {
        "classification": Classification,
        "clock": Clock,
        "envelopes": cells.Envelopes,
        "equation": Equation,
        "filter bank": cells.FilterBank,
        "first order": cells.FirstOrder,
        "input check": InputCheck,
        "input stage": InputStage,
        "last": cells.Last,
        "log mean": cells.LogMean,
        "low-pass": cells.LowPass,
        "magnitudes": cells.Magnitudes,
        "mean": cells.Mean,
        "mems device": cells.Mechanics,
        "peak": cells.Peak,
        "pull-in": cells.PullIn,
        "regression": Regression,
        "resonator": cells.Resonator,
        "schema": Schema,
        "sensor magnitudes": SensorMagnitudes,
        "solver": Solver,
        "time constants": cells.TimeConstants,
        "training range": Envelope,
        "windowing": Windowing,
    }
)


def circuit_to_plain(circuit: Circuit) -> PlainState:
    """Describe a fitted circuit that runs forwards only."""
    (weights,) = circuit.design.stacks
    return {
        "equation": RECORDS.to_plain(circuit.equation),
        "solver": RECORDS.to_plain(circuit.solver),
        "readout": circuit.readout,
        "weights": {name: values.numpy(force=True) for name, values in weights.items()},
        "head": [(w.numpy(force=True), bias.numpy(force=True)) for w, bias in circuit.design.head],
    }


def circuit_from_plain(state: PlainState) -> Circuit:
    """Undo ``circuit_to_plain``, on the CPU."""
    weights = {name: torch.tensor(values) for name, values in state["weights"].items()}
    head = [(torch.tensor(weight), torch.tensor(bias)) for weight, bias in state["head"]]
    equation, solver = RECORDS.from_plain(state["equation"]), RECORDS.from_plain(state["solver"])
    return Circuit(Design([weights], head), equation, solver, state["readout"])


def model_to_plain(model: FittedModel) -> PlainState:
    """Describe what a CTRNN that runs forwards only needs to check its input and to predict."""
    network = model.ctrnn
    schema = Schema(**{field.name: getattr(model, field.name) for field in fields(Schema)})
    *hidden, _ = network.last_layers()
    return {
        "schema": RECORDS.to_plain(schema),
        "equation": RECORDS.to_plain(network.equation),
        "solver": RECORDS.to_plain(network.solver),
        "readout": network.readout,
        "hardware": network.hardware,
        "head_units": hidden[0].out_features if hidden else 0,
        "weights": {name: w.numpy(force=True) for name, w in network.state_dict().items()},
    }


def model_from_plain(state: PlainState) -> FittedModel:
    """Undo ``model_to_plain``, on the CPU."""
    schema: Schema = RECORDS.from_plain(state["schema"])
    with torch.device("meta"):  # where no starting weights are drawn
        network = ContinuousNetwork(
            RECORDS.from_plain(state["equation"]),
            schema.task.n_outputs,
            solver=RECORDS.from_plain(state["solver"]),
            readout=state["readout"],
            head_units=state["head_units"],
            hardware=state["hardware"],
        )
    weights = {name: torch.tensor(values) for name, values in state["weights"].items()}
    network.load_state_dict(weights, assign=True)
    return schema.with_network(network)
