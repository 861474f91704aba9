"""``sktime-ctrnn benchmark``."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sklearn.pipeline import Pipeline

from .. import data
from .._csv import csv_text, file_bytes
from .._files import write_files
from ..estimators import NetworkClassifier
from ..evaluation import DEFAULT_MODELS, compare, ready_model, write_report
from ._shared import (
    apply_settings,
    name_sensors,
    read_data,
    training_windows,
)

_PUBLIC: dict[str, Callable[[Any], data.Recordings | data.Windows]] = {
    "wisdm": data.load_wisdm,
    "wisdm-2019": data.load_wisdm_2019,
    "uci-har": data.load_uci_har,
    "hapt": data.load_hapt,
    "utd-mhad": lambda path: data.whole_recordings(data.load_utd_mhad(path)),
    "myo": data.load_myo,
}


def run(arguments: Namespace) -> int:
    """Compare models, and write the table and the report. Return 1 if a fit has failed."""
    names = arguments.models or DEFAULT_MODELS
    _models(names, arguments, None)  # so that a mistake shows before the data is read
    windows, folds = _windows_and_folds(arguments)
    out = Path(arguments.out).expanduser()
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
    write_files({out / "results.csv": file_bytes(csv_text(results.reset_index()))})
    write_report(results, out / "report.html", f"Model comparison on {Path(arguments.data).name}")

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
    if arguments.data in _PUBLIC and not Path(arguments.data).is_file():
        source = _PUBLIC[arguments.data](arguments.data_dir)
    else:
        source = read_data(arguments)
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
