"""Steps that several commands take: reading data, building a model, and naming outputs."""

import warnings
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import pandas as pd

from .._files import check_destination
from ..data import (
    DataWarning,
    Recordings,
    Report,
    Windows,
    check_overlap,
    read_recordings,
    read_windows,
    sliding_windows,
)
from ..data._window_files import WINDOW_FILES
from ..estimators._format import SETTINGS
from ..training import Augmentation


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


def cut_windows(
    arguments: Namespace, recordings: Recordings, *span: Any, **options: Any
) -> Windows:
    """Cut windows, and tell the user what was left out."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        windows = sliding_windows(recordings, *span, **options)
    tell(arguments, windows.report)
    return windows


def training_windows(arguments: Namespace, data: Recordings | Windows) -> Windows:
    """Return labelled windows, cut as the arguments say."""
    if isinstance(data, Recordings):
        length = arguments.length
        if length is None:
            length = 50 if data.dt is None else "2.5s"
        data = cut_windows(
            arguments,
            data,
            length,
            arguments.step,
            arguments.min_purity,
            sample_rate=arguments.resample,
        )
    if data.y is None:
        raise ValueError(
            f"{arguments.data} has no labels. Name a table's column with label=, or add y to "
            "an .npz."
        )
    return data


def count_subjects(data: Recordings | Windows) -> int:
    """Count the people in the data."""
    return len(set(data.groups) if isinstance(data, Windows) else {r.subject for r in data})


def tell(arguments: Namespace, report: Report) -> None:
    """Show a report's lines on standard error."""
    for line in str(report).splitlines():
        arguments.say("note", line)


def hold_out_late(windows: Windows, fraction: float) -> Windows:
    """Mark the last of each label's ready-cut windows as held out, and warn if that leaks."""
    by_label = pd.Series(windows.y).groupby(windows.y)
    late = (by_label.cumcount() >= by_label.transform("size") * (1 - fraction)).to_numpy()
    if not late.any():
        raise ValueError("There are too few windows of each label to hold any out.")
    check_overlap(windows, ~late, late)
    return replace(windows, held_out=late)


def apply_settings(clf: Any, settings: Iterable[tuple[str, Any]]) -> None:
    """Set a model's parameters. A setting such as ``augment__gain`` makes its object too."""
    for key, value in settings:
        outer, nested, _ = key.partition("__")
        if nested and outer in SETTINGS and clf.get_params().get(outer, False) is None:
            clf.set_params(**{outer: SETTINGS[outer]()})
        if key not in (known := clf.get_params()):
            close = get_close_matches(key, known, 1)
            hint = f"Did you mean {close[0]}?" if close else f"It has {', '.join(known)}."
            raise ValueError(f"{type(clf).__name__} has no parameter {key}. {hint}")
        clf.set_params(**{key: value})


def name_sensors(clf: Any, sensors: list[list[int]] | None) -> None:
    """Hand ``--sensors`` to a model's augmentation, unless it has its own."""
    if isinstance(getattr(clf, "augment", None), Augmentation) and clf.augment.sensors is None:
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
