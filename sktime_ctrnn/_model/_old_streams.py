"""Bringing the attributes of a stream that an earlier release pickled up to date."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._panel import Clock
from .._tasks import Classification
from ..dynamics import Design, Equation, HardwareProfile, on_device
from ..dynamics.cells import FirstOrder, TimeConstants
from ..networks import Circuit
from ..training import InputStage
from ._running import GeneralRun, _Progress


def migrated_stream(state: dict[str, Any]) -> dict[str, object]:
    """Take a classifier's stream of any release."""
    if "_task" in state:
        return state
    task = Classification(state["classes_"])
    if "_run" in state:  # as the release of format 2 pickled it
        state["_answer"] = state.pop("_probabilities")
        return state | {"_task": task}

    circuit, old_stage = _circuit(state["_circuit"]), state["_stage"]
    period = circuit.solver.dt
    stage = InputStage(old_stage.mean, old_stage.scale, Clock(period, in_seconds=period != 1))
    latest, time = state["_latest"], state["_latest_time"]
    run, answer = None, np.empty(0)
    if latest is not None:  # which that release had not yet taken into its solution
        run = GeneralRun(circuit, stage.clock)
        if state["_settled"] is not None:
            run.settled = _Progress(state["_settled"], state["_periods"])
        times = None if time is None else np.array([time])
        answer = task.read(run.take(stage.scaled(latest).T, times))
    return {
        "classes_": task.classes,
        "_task": task,
        "_stage": stage,
        "_names": state["_names"],
        "_circuit": circuit,
        "_is_quick": circuit.engine().streams,
        "_run": run,
        "_is_timed": time is not None,
        "_latest": stage.mean if latest is None else latest[:, 0],
        "_answer": answer,
    }


def migrated_value_stream(state: dict[str, Any]) -> dict[str, object]:
    """Take a regressor's stream of any release."""
    if "_aggregate" in state:
        return state
    # The release of format 3 kept the windows' length only for a sum, so only that can be cut.
    length, run = state["_usual_length"], state["_run"]
    is_open = length is not None and run is not None
    return state | {
        "_aggregate": None if length is None else "sum",
        "_length": length,
        "_open_value": state["_answer"] * length / run.count if is_open else 0.0,
        "_open_samples": round(run.count) if is_open else 0,
        "_open_counts": is_open,
        "_closed_total": 0.0,
        "_closed_periods": 0.0,
    }


def _circuit(old: Circuit) -> Circuit:
    """Rebuild a circuit of format 1, whose equation was a few settings of one kind of cell."""
    weights, settings, solver = old.design.stacks[0], vars(old.equation), old.solver
    units, inputs = weights["input"].shape
    tau = TimeConstants.resolve(weights["log_tau"].exp().numpy(force=True), None, solver.dt, units)
    cell = FirstOrder(inputs, units, tau, settings["activation"], settings["input_inside"])
    device = HardwareProfile(saturation=settings["saturation"], damping=settings["damping"])
    equation = on_device(Equation((cell,)), device, noisy=False)
    if solver.is_adaptive:  # the fused engine would choose other steps
        solver = replace(solver, backend="torchdiffeq")
    return Circuit(Design([weights], old.design.head), equation, solver, old.readout)
