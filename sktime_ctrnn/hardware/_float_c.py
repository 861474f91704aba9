"""What the templates of C in single precision are filled with."""

from typing import Any

import numpy as np
import torch

from .._model import FittedModel
from ..dynamics import METHODS
from ..dynamics.cells import FrontEnd, Stage, Vectors
from ..networks import RNN
from ._blueprint import Blueprint, array_of, printed_head
from ._c_printer import CPrinter, Field
from ._formulas import Formula


def ctrnn_values(plan: Blueprint) -> dict[str, Any]:
    """Print a CTRNN from its cells' own formulas."""
    equation, solver = plan.circuit.equation, plan.circuit.solver
    if solver.is_adaptive:
        solver = solver.continuous("rk4", steps_per_tau=16)
    printer, cell, front = CPrinter(), equation.cell, equation.front
    substeps = solver.steps_per_sample(cell, plan.weights)
    coefficients = equation.coefficients(plan.weights)
    if front is not None:
        precise = {name: values.cpu().double() for name, values in coefficients.items()}
        step = torch.tensor(solver.dt / substeps, dtype=torch.float64)
        coefficients = {**coefficients, **front.transition(precise, step)}
    c = {name: printer.constant(f"{name}_table", array_of(v)) for name, v in coefficients.items()}

    x = printer.variable("x", cell.inputs)
    slope = cell.slope(printer, c, _states(printer, "y", cell), x)
    printer.assign([(to, slope[name]) for name, to in _states(printer, "change", cell).items()])
    code = {"slope": printer.take_lines()}
    if front is not None:
        code |= _front_code(printer, front, c, substeps)

    averaged, readout = plan.averaged(), plan.circuit.readout
    last, mean = _states(printer, "state->y", cell), _parts(printer, "mean", averaged)
    features = equation.features(printer, last, mean, readout)
    printer.assign([(printer.variable("features", features.size), features)])
    code["features"] = printer.take_lines()

    states = ", then each cell's ".join(cell.states)
    fields = [Field("float", "y", (len(cell.states) * cell.units,), f"each cell's {states}")]
    stages = len(getattr(METHODS[solver.method], "b", ()))
    work = stages * (cell.units * (cell.units + cell.inputs + 1))
    if front is not None:
        comment = f"the filters' {', '.join(front.states)}"
        fields += [Field("float", "front", (len(front.states) * front.units,), comment)]
        fields += [Field("uint8_t", "has_started")]
        work += front.units * (front.inputs + 10)
    return _shared(plan.model, printer, code, plan.circuit.design.head) | {
        "network": "float_ctrnn",
        "cell": cell,
        "front": front,
        "method": solver.method,
        "tableau": METHODS[solver.method],
        "substeps": substeps,
        "averaged": averaged,
        "cells": cell.units,
        "means": sum(averaged.values()),
        "fields": fields,
        "multiply_adds": substeps * work,
    }


def rnn_values(model: FittedModel, network: RNN) -> dict[str, Any]:
    """Print a plain RNN or a GRU."""
    printer, rnn = CPrinter(), network.rnn
    cells, x = rnn.hidden_size, printer.variable("x", model.channels)
    for layer in range(rnn.num_layers):
        y = printer.variable("state->y", cells, layer * cells)

        def gates(side: str, values: Formula, layer: int = layer) -> list[Formula]:
            names = [f"{kind}_{side}_l{layer}" for kind in ("weight", "bias")]
            weight, bias = (array_of(getattr(rnn, name)) for name in names)
            mixed = printer.mix(
                printer.constant(names[0], weight), values, printer.constant(names[1], bias)
            )
            array = printer.keep(mixed).name or ""
            return [printer.variable(array, cells, first) for first in range(0, len(bias), cells)]

        driven, fed_back = gates("ih", x), gates("hh", y)
        if len(driven) == 1:
            new = printer.tanh(driven[0] + fed_back[0])
        else:
            reset, kept = (printer.sigmoid(driven[k] + fed_back[k]) for k in (0, 1))
            fresh = printer.keep(printer.tanh(driven[2] + reset * fed_back[2]))
            new = fresh + kept * (y - fresh)
        printer.assign([(y, new)])
        x = y
    work = sum(values.size for values in printer.tables.values() if values.ndim == 2)
    states = cells * rnn.num_layers
    return _shared(model, printer, {"step": printer.take_lines()}, network.head_weights()) | {
        "network": "float_rnn",
        "cells": cells,
        "states": states,
        "means": cells if network.readout == "mean" else 0,
        "fields": [Field("float", "y", (states,), "each layer's state")],
        "multiply_adds": work,
    }


def _shared(
    model: FittedModel, printer: CPrinter, code: dict[str, Any], head: Any
) -> dict[str, Any]:
    logits = printed_head(printer, printer.variable("features", head[0][0].shape[1]), head)
    printer.assign([(printer.variable("probabilities", logits.size), logits)])
    mean = model.inputs.mean
    return {
        "printer": printer,
        "code": code | {"head": printer.take_lines()},
        "input_rows": np.column_stack([mean, mean - mean.astype(np.float32), model.inputs.scale]),
    }


def _front_code(
    printer: CPrinter, front: FrontEnd, c: Vectors, substeps: int
) -> dict[str, list[str]]:
    """Print a front end's start and its step."""
    x, state = printer.variable("x", front.inputs), _states(printer, "front", front)
    start = front.start(printer, c, x)
    printer.assign([(state[name], start[name]) for name in state])
    code = {"start": printer.take_lines()}

    flow = front.step(printer, c, state, x)
    output = printer.variable("output", flow.output.size)
    printer.assign([(output, flow.output)])
    printer.assign([(printer.variable("output", x.size, output.size), x)])
    for name, total in _parts(printer, "sum", front.averaged).items():
        printer.assign([(total, total + flow.averaged[name] * (1 / substeps))])
    printer.assign([(state[name], flow.states[name]) for name in state])
    return code | {"front": printer.take_lines()}


def _states(printer: CPrinter, array: str, stage: Stage) -> dict[str, Formula]:
    return _parts(printer, array, dict.fromkeys(stage.states, stage.units))


def _parts(printer: CPrinter, array: str, sizes: dict[str, int]) -> dict[str, Formula]:
    """Name consecutive parts of an array."""
    parts, offset = {}, 0
    for name, size in sizes.items():
        parts[name] = printer.variable(array, size, offset)
        offset += size
    return parts
