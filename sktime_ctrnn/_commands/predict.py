"""``sktime-ctrnn predict``."""

import contextlib
from argparse import Namespace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._csv import csv_text, file_bytes
from .._files import Output, write_files
from ..data import Recordings, Windows, counted_shares, extent_of
from ..estimators import NetworkEstimator
from ..monitoring import Monitor, load_model, sessions_of
from ._data import data_for, windows_for
from ._messages import refuse_flags, say
from ._monitors import model_in, refuse_windowing, whole_recordings_only
from ._outputs import check_outputs, check_picture, picture_output, print_csv

_PLACES = "start", "end", "subject", "recording", "source"


def run(arguments: Namespace) -> None:
    """Write each window's label and probabilities or its values, or a monitor's segments."""
    check_outputs(arguments, arguments.out, arguments.timeline)
    check_picture("--timeline", arguments.timeline)
    model = load_model(arguments.model)
    if model_in(model).is_regressor:
        refuse_flags(arguments, ["timeline"], "A regressor has no classes to draw")
    data = _data(model, arguments)
    if isinstance(model, Monitor):
        refuse_windowing(arguments)
        data = whole_recordings_only(data, arguments)
        found = model.predict(data)
        table = _segments(found, data)
    elif model_in(model).is_regressor:
        windows = windows_for(model, data, arguments)
        table = _table(windows, data, _values(model, windows, data))
    else:
        windows = windows_for(model, data, arguments)
        probabilities = model.predict_proba(windows)
        table = _table(windows, data, _classes(model.classes_, probabilities))

    text = csv_text(table)
    files = (
        [Output(arguments.out, "table of predictions", file_bytes(text))] if arguments.out else []
    )
    if arguments.timeline:
        from ..evaluation import plot_segments, plot_timeline

        truth = data if isinstance(data, Recordings) else None
        if isinstance(model, Monitor):
            ax = plot_segments(found, truth)
        else:
            ax = plot_timeline(windows, probabilities, model.classes_, truth=truth)
        files.append(picture_output(ax, arguments.timeline))
    write_files(files, overwrite=arguments.overwrite)
    if not arguments.out:
        print_csv(text)


def _data(model: NetworkEstimator | Monitor, arguments: Namespace) -> Recordings | Windows:
    """Read DATA. Only a timeline shows its labels, so labels that are unclear do not stop it."""
    if (arguments.timeline or arguments.annotations) and not model_in(model).is_regressor:
        with contextlib.suppress(ValueError):
            return data_for(model_in(model), arguments)
    return data_for(model_in(model), arguments, label=False)


def _segments(found: pd.DataFrame, data: Recordings) -> pd.DataFrame:
    numbers = found["recording"].to_numpy()
    return found.assign(
        start=_written(found["start"].to_numpy(), data),
        end=_written(found["end"].to_numpy(), data),
        subject=data.groups[numbers],
        source=np.array([item.path for item in data])[numbers],
    ).round(6)


def _classes(classes: np.ndarray, probabilities: NDArray[np.float64]) -> dict[str, np.ndarray]:
    shares = zip(classes, probabilities.T.round(6), strict=True)
    return {"label": classes[probabilities.argmax(1)]} | {f"p_{label}": p for label, p in shares}


def _values(
    regressor: NetworkEstimator, windows: Windows, data: Recordings | Windows
) -> dict[str, np.ndarray]:
    """Return each target's column, and for a sum its total so far in each recording."""
    model = model_in(regressor)
    values = np.asarray(regressor.predict(windows)).reshape(len(windows), -1)
    names = [f"{name} value" if name in _PLACES else name for name in model.task.titles]
    columns = dict(zip(names, values.T, strict=True))
    if model.adds_up and windows.recording is not None:
        assert windows.start is not None and windows.end is not None
        shares = counted_shares(windows.recording, windows.start, windows.end)
        if isinstance(data, Recordings):
            _warn_of_uncounted_time(data, float(shares @ (windows.end - windows.start)))
        for name in names:
            counted = pd.Series(columns[name] * shares)
            columns[f"{name}_total"] = counted.groupby(windows.recording).cumsum().to_numpy()
            for subject, total in counted.groupby(windows.groups).sum().items():
                say("note", f"the total of {name} for subject {subject} is {total:.6g}")
    return {name: np.char.mod("%.10g", column).astype(float) for name, column in columns.items()}


def _warn_of_uncounted_time(data: Recordings, counted: float) -> None:
    logged = sum(
        extent_of(data.items[session[-1]])[1] - extent_of(data.items[session[0]])[0]
        for session in sessions_of(data.items)
    )
    if counted < 0.95 * logged:
        say(
            "warning",
            f"the windows cover {counted / logged:.0%} of the logs' time, and the totals lack the "
            "rest; --max-gap bridges lost packets, and --step should be no longer than a window",
        )


def _table(
    windows: Windows, data: Recordings | Windows, answers: dict[str, np.ndarray]
) -> pd.DataFrame:
    start, end = np.arange(len(windows)), np.arange(1, len(windows) + 1)
    if isinstance(data, Recordings):  # ready-cut windows have only their place in the file
        assert windows.start is not None and windows.end is not None
        start, end = _written(windows.start, data), _written(windows.end, data)
    columns = {"start": start, "end": end, **answers, "subject": windows.groups}
    if isinstance(data, Recordings):
        columns["recording"] = np.asarray(windows.recording)
        columns["source"] = np.array([item.path for item in data])[windows.recording]
    return pd.DataFrame(columns).round({"start": 6, "end": 6})


def _written(seconds: NDArray[np.float64], recordings: Recordings) -> np.ndarray:
    """Return times as the recordings had them: seconds, dates, or dates in UTC."""
    if not recordings.dated:
        return seconds
    stamps = np.round(seconds * 1e3).astype("datetime64[ms]")
    return np.datetime_as_string(stamps, timezone="UTC" if recordings.zoned else "naive")
