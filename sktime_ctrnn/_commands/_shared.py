"""Steps that several commands take: reading data, building a model, and naming outputs."""

import warnings
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from .._files import check_destination
from .._model import SETTINGS, warn_of_unknown_rate
from ..data import (
    WINDOW_FILES,
    DataWarning,
    Recordings,
    Report,
    Windows,
    rates_differ,
    read_recordings,
    read_windows,
    sliding_windows,
)
from ..estimators import fitted_model
from ..training import Augmentation, usual_augmentation


def read_data(arguments: Namespace, **defaults: Any) -> Recordings | Windows:
    """Read the DATA argument, and tell the user what reading it took."""
    if Path(arguments.data).suffix.lower() not in WINDOW_FILES:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            recordings = read_recordings(arguments.data, **defaults | arguments.reader)
        tell(arguments, recordings.report)
        return recordings
    cutting = [
        name
        for name in ("length", "step", "resample")
        if getattr(arguments, name, None) is not None
    ]
    if unused := [*arguments.reader, *cutting]:
        raise ValueError(
            f"{arguments.data} holds ready-cut windows, so --{unused[0].replace('_', '-')} "
            "does not apply."
        )
    return read_windows(arguments.data)


def windows_for(clf: Any, arguments: Namespace) -> tuple[Windows, bool]:
    """Read and cut DATA as the model's training data was. Also tell whether its times are dates."""
    names, seconds = clf.channel_names_, fitted_model(clf).seconds_per_sample
    data = read_data(arguments, **({} if names is None else {"channels": names, "label": False}))
    if seconds is None and data.dt is not None:
        arguments.say(
            "note",
            f"the model knows no sample rate, so the data's {1 / data.dt:.4g} Hz is taken to be "
            "the one it was trained at",
        )
    if isinstance(data, Windows):
        if seconds is not None and data.dt is None:
            warn_of_unknown_rate(seconds)
        elif seconds is not None and data.dt is not None and rates_differ(data.dt, seconds):
            arguments.say(
                "warning",
                f"the data's sample rate is {1 / data.dt:.4g} Hz and the model's "
                f"{1 / seconds:.4g} Hz: ready-cut windows are not resampled",
            )
        return data, False
    if names is not None and len(names) == len(data.channel_names):
        data = replace(data, channel_names=names)  # which were asked for in this order
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        windows = clf.cut_windows(data, arguments.length, arguments.step)
    tell(arguments, windows.report)
    return windows, data.dated


def training_windows(arguments: Namespace, data: Recordings | Windows) -> Windows:
    """Return labelled windows, cut as the arguments say."""
    if isinstance(data, Recordings):
        length = arguments.length
        if length is None:
            length = 50 if data.dt is None else "2.5s"
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            data = sliding_windows(
                data, length, arguments.step, arguments.min_purity, sample_rate=arguments.resample
            )
        tell(arguments, data.report)
    if data.y is None:
        raise ValueError(
            f"{arguments.data} has no labels. Name a table's column with label=, or add y to "
            "an .npz."
        )
    return data


def tell(arguments: Namespace, report: Report) -> None:
    """Show a report's lines on standard error."""
    for line in str(report).splitlines():
        arguments.say("note", line)


def apply_settings(clf: Any, settings: Iterable[tuple[str, Any]]) -> None:
    """Set a model's parameters. A setting such as ``augment__gain`` makes its object too."""
    for key, value in settings:
        outer, nested, _ = key.partition("__")
        if nested and outer in SETTINGS and clf.get_params().get(outer, False) is None:
            clf.set_params(**{outer: SETTINGS[outer]()})
        elif nested and outer == "augment" and clf.get_params().get(outer) == "auto":
            clf.set_params(augment=usual_augmentation(None))
        if key not in (known := clf.get_params()):
            close = get_close_matches(key, known, 1)
            hint = f"Did you mean {close[0]}?" if close else f"It has {', '.join(known)}."
            raise ValueError(f"{type(clf).__name__} has no parameter {key}. {hint}")
        clf.set_params(**{key: value})


def name_sensors(clf: Any, sensors: list[list[int]] | None) -> None:
    """Hand ``--sensors`` to a model's augmentation, unless it has its own."""
    augment = getattr(clf, "augment", None)
    if augment == "auto" and sensors is not None:
        clf.set_params(augment=usual_augmentation(sensors))
    elif isinstance(augment, Augmentation) and augment.sensors is None:
        clf.set_params(augment__sensors=sensors)


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuse outputs that cannot be written, or that would replace an input or each other."""
    taken = [Path(path).expanduser().resolve() for path in inputs if path is not None]
    for output in filter(None, outputs):
        target = check_destination(output).resolve()
        if target in taken:
            raise ValueError(
                f"Writing {output} would replace another file of this command. Name another."
            )
        taken.append(target)
