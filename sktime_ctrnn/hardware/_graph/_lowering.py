"""From a fitted model to its blocks, within any hardware profile's range and bits."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from os import PathLike

import numpy as np
import torch
from torch import Tensor

from ..._model import FittedModel
from ..._tasks import Regression
from ...dynamics import METHODS, Equation, Solver
from ...dynamics.cells import Cell, FrontEnd, Last, Mean, Pool, Weights
from ...estimators import ContinuousTimeEstimator, fitted_model
from ...monitoring import Monitor, fitted_monitor
from ...networks import RNN
from ._blocks import Block, Dense, Floats, Graph, Recurrent, Rescale, Scale, Softmax


def continuous_model(clf: object) -> FittedModel:
    """Return the fitted model of an estimator that runs in continuous time."""
    if isinstance(clf, FittedModel):
        return clf
    if isinstance(clf, Monitor):
        clf = fitted_monitor(clf).classifier
    if isinstance(clf, ContinuousTimeEstimator):
        return fitted_model(clf)
    is_path = isinstance(clf, str | PathLike)
    advice = "load_model opens a file." if is_path else "An RNN exports as float C too."
    raise TypeError(
        f"Only a CTRNN, plain, resonant or MEMS, maps to hardware, not a {type(clf).__name__}. "
        f"{advice}"
    )


@torch.no_grad()
def lower(model: FittedModel, solver: Solver | None = None, *, both_ways: bool = False) -> Graph:
    """List a CTRNN's or an RNN's blocks. Fine rk4 steps take the place of adaptive ones."""
    mean, size = model.inputs.mean, model.channels
    rounded = mean.astype(np.float32).astype(float)
    scaling = {"mean": rounded, "remainder": mean - rounded, "spread": model.inputs.scale}
    blocks = [Block(Scale(size, size, name="x", reads=("samples",)), scaling, steps=1)]
    if isinstance(model.network, RNN):
        solver = Solver(model.seconds_per_sample or 1.0, "euler")
        blocks += _recurrent_blocks(model.network)
    else:
        circuit = model.ctrnn.circuit()
        if model.ctrnn.bidirectional and not both_ways:
            raise ValueError(
                "A model with bidirectional=True cannot be exported: it runs backwards in time "
                "too. Fit it with bidirectional=False."
            )
        solver = solver or circuit.solver
        solver = solver.continuous("rk4", steps_per_tau=16) if solver.is_adaptive else solver
        for backwards, weights in enumerate(circuit.design.stacks):
            own = list(_equation_blocks(circuit.equation, weights, solver))
            for pool in circuit.equation.all_pools(circuit.readout):
                own.append(Block(replace(pool, name=pool.name + "_backwards" * backwards)))
            blocks += [replace(block, backwards=bool(backwards)) for block in own]

    reads = tuple(block.stage.name for block in blocks if isinstance(block.stage, Pool))
    *hidden, last = model.network.head_weights()
    for name, (weight, bias) in [*(("hidden", layer) for layer in hidden), ("out", last)]:
        size, inputs = weight.shape
        layer = Dense(inputs, size, relu=name == "hidden", name=name, reads=reads)
        blocks.append(Block(layer, _arrays({"weights": weight, "bias": bias})))
        reads = (name,)
    return Graph(model, solver, (*blocks, last_block(model)))


def last_block(model: FittedModel) -> Block:
    """Return the block that turns the head's outputs into the task's answers."""
    task, size = model.task, model.task.n_outputs
    if not isinstance(task, Regression):
        return Block(Softmax(size, size, name="probabilities", reads=("out",)))
    weights = {"mean": task.target_mean.ravel(), "spread": task.target_scale.ravel()}
    return Block(Rescale(size, size, name="values", reads=("out",)), weights)


def _equation_blocks(equation: Equation, weights: Weights, solver: Solver) -> Iterator[Block]:
    steps, stride = solver.steps_and_stride(equation.cell, weights)
    tableau = METHODS[solver.method]
    assert tableau is not None
    for stage in equation.stages:
        c = {name: v.cpu().double() for name, v in stage.coefficients(weights).items()}
        own = {
            name: weights[name] for name in [*stage.parameters(), *stage.roles] if name in weights
        }
        work = sum(values.numel() for name, values in own.items() if name not in stage.roles)
        every = stride if stage.is_slow else 1
        if isinstance(stage, FrontEnd):
            duration = torch.tensor(solver.dt * every / steps, dtype=torch.float64)
            transition = stage.transition(c, duration)
            work, c = work + stage.units * len(transition), c | dict(transition)
        work *= len(tableau.b) if isinstance(stage, Cell) else 1
        yield Block(stage, _arrays(own | c), steps, work, every=every)


def _recurrent_blocks(network: RNN) -> Iterator[Block]:
    rnn, source = network.rnn, "x"
    units, inputs = rnn.hidden_size, rnn.input_size
    for layer in range(rnn.num_layers):
        weights = {
            f"{name}{gate}": values
            for name in ("weight_ih", "weight_hh", "bias_ih", "bias_hh")
            for gate, values in enumerate(getattr(rnn, f"{name}_l{layer}").split(units))
        }
        name, gates = "y" if layer == rnn.num_layers - 1 else f"layer{layer}", len(weights) // 4
        stage = Recurrent(inputs, units, gates, name=name, reads=(source,))
        yield Block(stage, _arrays(weights), 1, gates * units * (inputs + units))
        source, inputs = name, units
    yield Block((Mean if network.readout == "mean" else Last).of("y", units))


def _arrays(tensors: Mapping[str, Tensor]) -> dict[str, Floats]:
    return {name: values.detach().cpu().double().numpy() for name, values in tensors.items()}
