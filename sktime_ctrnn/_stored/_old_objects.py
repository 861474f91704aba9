"""Opening what users pickled in formats 1 to 3, with one function for each kind of object.

Those pickles hold an object's attributes as they then were. Each function makes version 1 of the
plain state of them, and knows nothing of today's inner classes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._old_records import (
    plain,
    plain_circuit,
    plain_model,
    record,
    values_of,
)
from ._paths import RECORD, VERSION, PlainState


def open_old(thing: Any, kind: str | None, old: PlainState) -> None:
    """Give an empty object the state for its old attributes."""
    state = _STATES[kind](old) if kind in _STATES else old
    thing.__setstate__({VERSION: 1, **state})
    if kind == "Stream" and "_settled" in old and old["_latest"] is not None:
        # A stream of format 1 had not yet taken its latest sample into its solution.
        thing.update(old["_latest"], old["_latest_time"])


def _monitor(old: PlainState) -> PlainState:
    """Add the parameters that came later, with the behaviour that the monitor had."""
    later: PlainState = {
        "specificity": None,
        "any_orientation": False,
        "sensor_dropout": 0.0,
        "check_input": True,
    }
    state = later | _renamed(old)
    if "_fitted" in state:
        state["_fitted"] = _renamed(state["_fitted"])
    return state


def _renamed(old: PlainState) -> PlainState:
    """Replace the names that a monitor's attributes had in format 2."""
    names = {"_watch": "_fitted", "runs_on": "is_stateful"}
    return {names.get(name, name): value for name, value in old.items()}


def _details(old: PlainState) -> PlainState:
    """Leave open what earlier comparisons did not note."""
    return {"lengths": None, "channels": (), "settings": {}, "values": None, "targets": ()} | old


def _even_windows(old: PlainState) -> PlainState:
    if "stage_" not in old:
        return old
    stage = values_of(old["stage_"])
    return old | {"stage_": {"mean": stage["mean"], "scale": stage["scale"]}}


def _stream(old: PlainState) -> PlainState:
    """Leave out the check of units and codes, since the stream kept no training range."""
    if "_settled" in old:
        old = _stream_of_format_1(old)
    else:
        old = old | {"_stage": plain(old["_stage"]), "_run": _run(old["_run"])}
    if "_task" not in old:
        old["_task"] = record("classification", classes=old["classes_"])
    return {
        "task": plain(old["_task"]),
        "stage": old["_stage"],
        "names": old["_names"],
        "plain_spreads": 1e4,
        "circuit": plain_circuit(old["_circuit"]),
        "check": None,
        "run": old["_run"],
        "is_timed": old["_is_timed"],
        "has_valid_sample": old["_run"] is not None,
        "latest": old["_latest"],
        "answer": old["_answer"] if "_answer" in old else old["_probabilities"],
    }


def _stream_of_format_1(old: PlainState) -> PlainState:
    """Return the attributes of format 2, before the latest sample."""
    stage, period = values_of(old["_stage"]), plain(values_of(old["_circuit"])["solver"])["dt"]
    clock = record("clock", period=period, in_seconds=period != 1)
    run = None
    if old["_settled"] is not None:
        solution = plain(values_of(old["_settled"]))
        last = {"y": solution["last"]}
        if solution["velocity"] is not None:
            last["velocity"] = solution["velocity"]
        settled = {"last": last, "mean": {"y": solution["mean"]}, "periods": old["_periods"]}
        run = {"is_even": False, "settled": settled, "waiting": None, "count": old["_periods"]}
    return old | {
        "_stage": record("input stage", mean=stage["mean"], scale=stage["scale"], clock=clock),
        "_run": run,
        "_is_timed": old["_latest_time"] is not None,
        "_latest": stage["mean"],
        "_answer": np.empty(0),
    }


def _run(old: Any) -> PlainState | None:
    """Return how far a window has been solved."""
    if old is None:
        return None
    run = values_of(old)
    if "solver" in run:
        progress = {"total": run["total"], "count": run["count"], "peak": run.get("peak", 0.0)}
        return {"is_even": True, **progress, "solver": _solver(run["solver"])}
    settled = None
    if run["settled"] is not None:
        solution, periods = run["settled"]
        last, means = (plain(dict(signals)) for signals in solution[:2])
        if "level" in means:  # format 2's name for the channels' average
            means["x"] = means.pop("level")
        settled = {"last": last, "mean": means, "periods": periods}
    count = run.get("count", 0.0)
    return {"is_even": False, "settled": settled, "waiting": run["waiting"], "count": count}


def _solver(old: Any) -> PlainState:
    """Take the states out of the kernel's arrays."""
    solver = values_of(old)
    y, bank = solver["y"], solver["bank"]
    if "slow" in solver:
        (levels, pending, _), phase = solver["slow"], solver["scalars"][4]
    else:  # format 2 had one rate, and kept the envelopes with the filters
        levels, pending = np.zeros((2, len(solver["weights"]) - len(y) - 2), np.float32)
        levels[: bank.shape[1]], bank, phase = bank[-1], bank[:-1], 0
    return {"y": y, "bank": bank, "levels": levels, "pending": pending, "phase": int(phase)}


def _value_stream(old: PlainState) -> PlainState:
    """Let a sum go on in pieces. No other stream kept the length of the training windows."""
    state, length = _stream(old), old["_usual_length"]
    count = 0 if length is None or state["run"] is None else state["run"]["count"]
    return state | {
        "aggregate": None if length is None else "sum",
        "length": length,
        "usual_length": length,
        "open_value": state["answer"] * length / count if count else 0.0,
        "open_samples": round(count),
        "open_counts": count > 0,
        "closed_total": 0.0,
        "closed_periods": 0.0,
    }


def _monitor_stream(old: PlainState) -> PlainState:
    """Count the check of the first windows' units as done, since the stream is under way."""
    monitor = _renamed(values_of(_renamed(old)["_fitted"]))
    envelope = plain(monitor["envelope"])
    monitor["envelope"] = {name: array for name, array in envelope.items() if name != RECORD}
    segmenter = values_of(old["_segmenter"])
    segmenter["leads"] = {k: (lead, tuple(mark)) for k, (lead, mark) in segmenter["leads"].items()}
    kept = "origin", "since_origin", "is_timed", "has_warned", "futile_runs", "waiting", "due"
    return {
        **{name: old[f"_{name}"] for name in kept},
        "means": old.get("_means", ()),
        "causes": old.get("_causes", frozenset()),
        "monitor": monitor,
        "check": {"is_done": True, "chunks": [], "samples": 0, "due": 0},
        "resampler": None,
        "decider": _decider(values_of(old["_decider"])),
        "segmenter": segmenter,
    }


def _decider(old: PlainState) -> PlainState:
    sensor = values_of(old["sensor"])
    sensor = {"dead_for": 0, "last": sensor["held"], "wearing": []} | sensor
    running = None
    if old["running"] is not None:
        running = values_of(old["running"])
        running["solver"] = _solver(running["solver"])
        cells = len(running["solver"]["y"])
        running.setdefault("peaks", np.zeros((old["span"], cells), np.float32))
    return {"last_lack": -np.inf} | old | {"sensor": sensor, "running": running}


def _circuit(old: PlainState) -> PlainState:
    """Take a board or a chip."""
    state = {name.lstrip("_"): plain(value) for name, value in old.items() if name != "_model"}
    return state | {"model": plain_model(old["_model"])}


def _board(old: PlainState) -> PlainState:
    if "_plan" not in old:
        return _circuit(old)
    # Format 2 knew no other conditions, and its rows had no place in the diagram.
    state = _circuit(old | {"_model": values_of(old["_plan"])["model"]})
    columns = {"x": 0}
    for row in state["flow"]["rows"]:
        row["column"] = 1 + max(columns.get(source, 0) for source in row["inputs"])
        columns[row["name"]] = row["column"]
    del state["plan"]
    return state | {"conditions": record("conditions", supply=state["settings"].supply)}


# The other kinds held only plain attributes, and all that they have gained has a default.
_STATES: dict[str | None, Callable[[PlainState], PlainState]] = {
    "Board": _board,
    "Chip": _circuit,
    "Details": _details,
    "EvenWindows": _even_windows,
    "Monitor": _monitor,
    "MonitorStream": _monitor_stream,
    "Stream": _stream,
    "ValueStream": _value_stream,
}
