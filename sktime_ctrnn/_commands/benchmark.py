"""``sktime-ctrnn benchmark``."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from sklearn.pipeline import Pipeline

from .. import data
from .._csv import csv_text, file_bytes
from .._files import write_files
from ..estimators import NetworkClassifier
from ..evaluation import DEFAULT_MODELS, compare, ready_model, report_bytes
from ._data import read_data, training_windows
from ._outputs import check_outputs
from ._settings import apply_settings, name_sensors


def run(arguments: Namespace) -> int:
    """Compare models, and write the table and the report. Return 1 if a fit has failed."""
    names = arguments.models or DEFAULT_MODELS
    _models(names, arguments, None)  # so that a mistake shows before the data is read
    windows, folds = _windows_and_folds(arguments)
    out = Path(arguments.out).expanduser()
    out.mkdir(parents=True, exist_ok=True)
    check_outputs([str(out / "results.csv"), str(out / "report.html")], arguments.data)
    print(data.window_summary(windows), flush=True)
    results = compare(
        windows,
        _models(names, arguments, windows),
        cv=folds,
        seeds=arguments.seeds,
        dopri5=arguments.dopri5,
        cache=out / "fits",
        n_jobs=arguments.jobs,
        scheduler=arguments.scheduler,
        verbose=not arguments.quiet,
    )
    title = f"Model comparison on {Path(arguments.data[0]).name}"
    write_files(
        {
            out / "results.csv": file_bytes(csv_text(results.reset_index())),
            out / "report.html": report_bytes(results, title),
        }
    )

    print(f"{len(windows):,} windows, {folds.get_n_splits()} fold(s) by {arguments.split}.")
    shown = results.loc[:, :"status"].drop(columns="fits").sort_values("macro_f1", ascending=False)
    whole = dict.fromkeys(("parameters", "bytes"), "{:,.0f}".format)
    print(
        shown.to_string(
            float_format="{:.3f}".format, formatters=whole, na_rep="-", index_names=False
        )
    )
    print(f"Wrote {out / 'results.csv'} and {out / 'report.html'}.")
    return int((results["status"] != "ok").any())


def _windows_and_folds(arguments: Namespace) -> tuple[data.Windows, data.Folds]:
    source = read_data(arguments)
    print(data.summary(source, short=True), flush=True)
    if arguments.split is None:
        arguments.split = "subject" if data.count_subjects(source) > 1 else "time"
        if arguments.split == "time":
            arguments.say(
                "note",
                "there is only one subject, so the last quarter of each label's time is held out",
            )
    if arguments.split != "time":
        windows = training_windows(arguments, source)
        split = data.split_by_subject if arguments.split == "subject" else data.split_by_trial
        return windows, split(windows, arguments.folds)
    if isinstance(source, data.Recordings):
        windows = training_windows(arguments, data.cut_by_time(source))
        return windows, data.split_by_time(windows)
    windows = training_windows(arguments, source)
    return windows, data.split_by_time(data.hold_out_late(windows, 0.25))


def _models(names: Any, arguments: Namespace, windows: data.Windows | None) -> dict[str, Any]:
    """Build the models. ``MODEL.NAME=VALUE`` sets one's parameter, ``NAME=VALUE`` all of ours."""
    dt = None if windows is None else windows.dt
    models = {name: ready_model(name, dt=dt, sensors=arguments.sensors) for name in names}
    finals = {
        name: model[-1] if isinstance(model, Pipeline) else model for name, model in models.items()
    }
    for setting, value in arguments.settings:
        owner, _, key = setting.rpartition(".")
        chosen = [
            model
            for name, model in finals.items()
            if (
                name.replace("-", "_") == owner
                if owner
                else isinstance(model, NetworkClassifier)
                and key.partition("__")[0] in model.get_params()
            )
        ]
        if not chosen:
            raise ValueError(f"--set {setting} applies to none of the models {list(names)}.")
        for model in chosen:
            apply_settings(model, [(key, value)])
    for model in finals.values():
        name_sensors(model, arguments.sensors)
    return models
