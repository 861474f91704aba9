"""``sktime-ctrnn predict``."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._csv import csv_text, file_bytes
from .._files import write_files
from ..data import Recordings, Windows
from ..estimators import fitted_model, load_model
from ._data import data_for, windows_for
from ._outputs import check_outputs, check_picture, picture_bytes, print_csv


def run(arguments: Namespace) -> None:
    """Write each window's label and probabilities, and on request a timeline."""
    inputs = [arguments.model, *arguments.data, *(arguments.annotations or ())]
    check_outputs([arguments.out, arguments.timeline], inputs)
    check_picture("--timeline", arguments.timeline)
    clf = load_model(arguments.model)
    data = data_for(fitted_model(clf), arguments, label=False)
    windows = windows_for(clf, data, arguments)
    probabilities = clf.predict_proba(windows)

    text = csv_text(_table(windows, data, clf.classes_, probabilities))
    files = {Path(arguments.out): file_bytes(text)} if arguments.out else {}
    if arguments.timeline:
        from ..evaluation import plot_timeline

        ax = plot_timeline(windows, probabilities, clf.classes_)
        files[Path(arguments.timeline)] = picture_bytes(ax, arguments.timeline)
    write_files(files)
    if not arguments.out:
        print_csv(text)


def _table(
    windows: Windows,
    data: Recordings | Windows,
    classes: NDArray[Any],
    probabilities: NDArray[np.float64],
) -> pd.DataFrame:
    start, end = np.arange(len(windows)), np.arange(1, len(windows) + 1)
    if isinstance(data, Recordings):  # ready-cut windows have only their place in the file
        start, end = _written(windows.start, data), _written(windows.end, data)
    columns = {"start": start, "end": end, "label": classes[probabilities.argmax(1)]}
    columns |= {
        f"p_{label}": column for label, column in zip(classes, probabilities.T, strict=True)
    }
    columns["subject"] = windows.groups
    if isinstance(data, Recordings):
        columns["recording"] = windows.recording
        columns["source"] = np.array([item.path for item in data])[windows.recording]
    return pd.DataFrame(columns).round(6)


def _written(seconds: NDArray[np.float64], recordings: Recordings) -> NDArray[Any]:
    """Return times as the recordings had them: seconds, dates, or dates in UTC."""
    if not recordings.dated:
        return seconds
    stamps = np.round(seconds * 1e3).astype("datetime64[ms]")
    return np.datetime_as_string(stamps, timezone="UTC" if recordings.zoned else "naive")
