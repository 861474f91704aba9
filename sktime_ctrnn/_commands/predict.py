"""``sktime-ctrnn predict``."""

import io
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._checks import check_choice
from .._files import write_files
from ..data import Recordings, Windows
from ..data._csv import csv_text, file_bytes
from ..data._panel import named_panel
from ..data._windows import RATE_TOLERANCE
from ..estimators import load_model
from ._shared import check_outputs, cut_windows, read_data


def run(arguments: Namespace) -> None:
    """Write each window's label and probabilities, and on request a timeline."""
    check_outputs([arguments.out, arguments.timeline], [arguments.model, arguments.data])
    if arguments.timeline:
        check_choice(
            "--timeline's suffix", Path(arguments.timeline).suffix.lower(), (".png", ".svg", ".pdf")
        )
    clf = load_model(arguments.model)
    windows, dated = windows_for(clf, arguments)
    probabilities = clf.predict_proba(named_panel(windows.X, windows.channel_names))

    text = csv_text(_table(windows, dated, clf.classes_, probabilities))
    files = {Path(arguments.out): file_bytes(text)} if arguments.out else {}
    if arguments.timeline:
        from ..evaluation import plot_timeline

        picture = io.BytesIO()
        figure = plot_timeline(windows, probabilities, clf.classes_).figure
        figure.savefig(picture, format=Path(arguments.timeline).suffix[1:])  # type: ignore[union-attr]
        files[Path(arguments.timeline)] = picture.getvalue()
    write_files(files)
    if not arguments.out:
        sys.stdout.write(text)
        sys.stdout.flush()


def windows_for(clf: Any, arguments: Namespace) -> tuple[Windows, bool]:
    """Read and cut DATA as the model's training data was. Also tell whether its times are dates."""
    names = clf.channel_names_
    data = read_data(arguments, **({} if names is None else {"channels": names, "label": False}))
    # A model that was fitted in Python knows its length, and perhaps its rate.
    period = getattr(clf, "dt_", None)
    windowing = {
        "length": clf._length,
        "step": None,
        "dt": None if period == 1 else period,
        "resampled": False,
    }
    windowing |= clf.windowing_ or {}
    dt = windowing["dt"]
    periods = (
        [r.dt for r in data if r.dt] if isinstance(data, Recordings) else [data.dt] * bool(data.dt)
    )
    other = next((p for p in periods if dt and p and abs(p / dt - 1) > RATE_TOLERANCE), None)
    if dt and not periods:
        arguments.say(
            "warning",
            f"the data's sample rate is unknown, and is taken to be the model's {1 / dt:.4g} Hz",
        )
    if other:
        remedy = (
            "resampled"
            if isinstance(data, Recordings)
            else "ready-cut windows are used as they are"
        )
        arguments.say(
            "warning",
            f"the data's sample rate is {1 / other:.4g} Hz and the model's {1 / dt:.4g} Hz: "
            f"{remedy}",
        )
    if isinstance(data, Windows):
        return data, False

    if not periods:
        data = replace(data, items=[replace(recording, dt=dt) for recording in data])
    if names is not None and len(names) == len(data.channel_names):
        data = replace(data, channel_names=names)  # which were asked for in this order
    span = [
        windowing[name] if getattr(arguments, name) is None else getattr(arguments, name)
        for name in ("length", "step")
    ]
    rate = 1 / dt if other or windowing["resampled"] else None
    return cut_windows(arguments, data, *span, min_purity=None, sample_rate=rate), data.dated


def _table(
    windows: Windows, dated: bool, classes: NDArray[Any], probabilities: NDArray[np.float64]
) -> pd.DataFrame:
    start, end = windows.start, windows.end
    if start is None:  # ready-cut windows have only their place in the file
        start, end = np.arange(len(windows)), np.arange(1, len(windows) + 1)
    elif dated:
        start, end = (
            np.datetime_as_string(np.round(t * 1e3).astype("datetime64[ms]")) for t in (start, end)
        )
    columns = {"start": start, "end": end, "label": classes[probabilities.argmax(1)]}
    columns |= {
        f"p_{label}": column for label, column in zip(classes, probabilities.T, strict=True)
    }
    columns["subject"] = windows.groups
    if windows.recording is not None:
        columns["recording"] = windows.recording
    return pd.DataFrame(columns).round(6)
