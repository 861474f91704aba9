"""Opening, setting up and scoring the models of commands, monitors among them."""

import math
from argparse import Namespace
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

import pandas as pd

from .._checks import flag
from .._model import SETTINGS, FittedModel
from ..data import Label, Recordings, Windows
from ..estimators import MODELS, NetworkEstimator, fitted_model, for_task
from ..monitoring import (
    Classifier,
    Monitor,
    event_scores,
    fitted_monitor,
    load_model,
    seconds_by_label,
)
from ..training import Augmentation, usual_augmentation
from ._messages import refuse_flags, say


def open_model(path: str, arguments: Namespace) -> NetworkEstimator | Monitor:
    """Load a model, with the check of its input as the command line sets it."""
    model = load_model(path)
    if arguments.check_input is not None:
        model.check_input = classifier_in(model).check_input = arguments.check_input
    return model


def classifier_in(model: NetworkEstimator | Monitor) -> NetworkEstimator:
    """Return a classifier, or the one in a monitor."""
    return model.estimator_ if isinstance(model, Monitor) else model


def model_in(loaded: NetworkEstimator | Monitor) -> FittedModel:
    """Return what a loaded classifier, or the one in a loaded monitor, has learned."""
    return fitted_model(classifier_in(loaded))


def whole_recordings_only(data: Recordings | Windows, arguments: Namespace) -> Recordings:
    """Refuse ready-cut windows."""
    if isinstance(data, Windows):
        raise ValueError(f"A monitor needs whole recordings, and {arguments.data[0]} has windows.")
    return data


def refuse_windowing(arguments: Namespace) -> None:
    """Refuse flags that would change the windows of a fitted monitor."""
    names = "length", "step", "resample", "min_purity"
    refuse_flags(arguments, names, "A fitted monitor keeps its windows")


def check_monitor_flags(arguments: Namespace, is_monitor: bool) -> None:
    """Refuse flags that would have no effect on a new monitor, or without one."""
    for name in ("false_alarms_per_hour", "specificity"):
        if getattr(arguments, name) is not None and not arguments.events:
            raise ValueError(f"{flag(name)} needs --events.")
    if is_monitor:
        refuse_flags(arguments, ["target", "aggregate"], "A monitor reports classes")
        refuse_flags(arguments, ["min_purity"], "A monitor picks its own training windows")


def monitor_options(arguments: Namespace) -> dict[str, Any]:
    """Return the parameters of ``Monitor`` that flags have set, but for the events."""
    given = {
        "length": arguments.length,
        "step": arguments.step,
        "sample_rate": arguments.resample,
        "false_alarms_per_hour": arguments.false_alarms_per_hour,
        "specificity": arguments.specificity,
    }
    return {name: value for name, value in given.items() if value is not None}


def monitor_scores(monitor: Monitor, recordings: Recordings, by_subject: bool) -> str:
    """Describe how a monitor does on labelled recordings."""
    if all(item.labels is None for item in recordings):
        return "No score: these recordings have no labels."
    found, events = monitor.predict(recordings), fitted_monitor(monitor).events
    parts = []
    for event in events:
        scores = event_scores(found, recordings, event)
        parts.append(_event_line(event, scores))
        if by_subject:
            columns = ["events", "found", "false_alarms", "hours", "false_alarms_per_hour", "delay"]
            columns += ["sensitivity", "specificity", "unwatched_hours"]
            parts.append(table_text(scores["by_subject"][columns]))
    if events and any(item.labels is None for item in recordings):
        say("note", "files without labels are not scored; --between-label says they have no event")
    seconds = seconds_by_label(found, recordings)
    lasting = seconds[~seconds["true"].isin(events)]
    if lasting["true"].nunique() > 1 or (len(lasting) and not events):
        lasting = lasting.assign(right=lasting["seconds"] * (lasting["true"] == lasting["found"]))
        share = lasting["right"].sum() / lasting["seconds"].sum()
        parts.append(
            f"Activities: {share:.1%} of the time labelled correctly, in {len(found):,} segments."
        )
        for key in ("true", "subject") if by_subject else ():
            sums = lasting.groupby(key)[["seconds", "right"]].sum()
            table = sums.assign(right=sums["right"] / sums["seconds"])
            parts.append(table_text(table.rename_axis("class" if key == "true" else key)))
    return ("\n\n" if by_subject else "\n").join(parts)


def _event_line(event: Label, scores: dict[str, float]) -> str:
    line = "found {found} of {events} ({recall:.1%})" if scores["events"] else "none occurred"
    line += ", with {false_alarms} false alarm(s) in {watched_hours:.2f} hours: "
    line += "{false_alarms_per_hour:.1f} per hour."
    if not math.isnan(scores["delay"]):
        line += " Median delay {delay:.1f} s."
    line += "\nBy time: " + "sensitivity {sensitivity:.1%}, " * bool(scores["events"])
    line += "specificity {specificity:.1%}, in alarm {alarm_share:.1%}."
    if scores["unwatched_hours"] > 1e-6:
        share = scores["unwatched_hours"] / (scores["unwatched_hours"] + scores["watched_hours"])
        line += f" Not watched: {60 * scores['unwatched_hours']:.1f} min, {share:.1%} of the time."
    return f"{event}: {line.format(**scores)}"


def table_text(table: pd.DataFrame) -> str:
    """Show a table, with its index as the first column."""
    return table.reset_index().to_string(index=False, float_format="{:.3f}".format, na_rep="-")


def apply_settings(clf: Classifier, settings: Iterable[tuple[str, object]]) -> None:
    """Set a model's parameters. A setting such as ``augment__gain`` makes its object too."""
    for key, value in settings:
        outer, nested, _ = key.partition("__")
        if nested and outer in SETTINGS and clf.get_params().get(outer, False) is None:
            clf.set_params(**{outer: SETTINGS[outer]()})
        elif nested and outer == "augment" and clf.get_params().get(outer) == "auto":
            clf.set_params(augment=for_task(usual_augmentation(None), clf))
        if key not in (known := clf.get_params()):
            close = get_close_matches(key, known, 1)
            hint = f"Did you mean {close[0]}?" if close else f"It has {', '.join(known)}."
            owners = [name for name, cls in MODELS.items() if key in cls.get_param_names()]
            owners = list(dict.fromkeys(name.removesuffix("-regressor") for name in owners))
            if owners and type(clf) in MODELS.values():
                hint = f"These models have it: {', '.join(owners)}."
            raise ValueError(f"{type(clf).__name__} has no parameter {key}. {hint}")
        clf.set_params(**{key: value})


def name_sensors(clf: Classifier, sensors: list[list[int]] | None) -> None:
    """Hand ``--sensors`` to a model's augmentation and magnitudes, unless they have their own."""
    if getattr(clf, "sensors", None) == "auto" and sensors is not None:
        clf.set_params(sensors=sensors)
    augment = getattr(clf, "augment", None)
    if augment == "auto" and sensors is not None:
        clf.set_params(augment=for_task(usual_augmentation(sensors), clf))
    elif isinstance(augment, Augmentation) and augment.sensors is None:
        clf.set_params(augment__sensors=sensors)
