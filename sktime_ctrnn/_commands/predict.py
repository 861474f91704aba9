"""``sktime-ctrnn predict``."""

import io
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._checks import check_choice
from .._csv import csv_text, file_bytes
from .._files import write_files
from ..data import Windows
from ..estimators import load_model
from ._shared import check_outputs, windows_for


def run(arguments: Namespace) -> None:
    """Write each window's label and probabilities, and on request a timeline."""
    check_outputs([arguments.out, arguments.timeline], [arguments.model, arguments.data])
    if arguments.timeline:
        check_choice(
            "--timeline's suffix", Path(arguments.timeline).suffix.lower(), (".png", ".svg", ".pdf")
        )
    clf = load_model(arguments.model)
    windows, dated = windows_for(clf, arguments)
    probabilities = clf.predict_proba(windows)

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
