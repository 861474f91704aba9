"""Steps that several commands take: reading data, building a model, and naming outputs."""

import warnings
from argparse import Namespace
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from .._checks import check_choice
from .._files import check_destination
from ..data import (
    DataWarning,
    Recordings,
    Report,
    Windows,
    read_recordings,
    read_windows,
    sliding_windows,
)
from ..data._window_files import WINDOW_FILES
from ..estimators._format import SETTINGS
from ..estimators._saving import MODELS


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


def tell(arguments: Namespace, report: Report) -> None:
    """Show a report's lines on standard error."""
    for line in str(report).splitlines():
        arguments.say("note", line)


def build_model(name: str, settings: Iterable[tuple[str, Any]], paper: str | None = None) -> Any:
    """Make an unfitted model. A setting such as ``augment__gain`` makes its object too."""
    check_choice("--model", name, MODELS)
    clf = MODELS[name]() if paper is None else MODELS[name].from_paper(paper)
    for key, value in settings:
        outer, nested, _ = key.partition("__")
        if nested and outer in SETTINGS and clf.get_params().get(outer, False) is None:
            clf.set_params(**{outer: SETTINGS[outer]()})
        if key not in (known := clf.get_params()):
            close = get_close_matches(key, known, 1)
            hint = f"Did you mean {close[0]}?" if close else f"It has {', '.join(known)}."
            raise ValueError(f"The model {name} has no parameter {key}. {hint}")
        clf.set_params(**{key: value})
    return clf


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
