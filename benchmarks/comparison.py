"""Compare nine models, untuned, on the twenty tasks or on a folder of .npz files.

Each finished fit is one line of the output, so a run resumes, and several can share the work.
Delete a model's lines to have it fitted again. "quant" and "multirocket-hydra" need aeon.
"""

import argparse
import json
import math
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import protocols
from common import calibration_error, chip_f1, macro_f1
from comparison_tables import TITLES, Comparison
from contenders import CONTENDERS, REGRESSORS, EqualEffort
from markdown_tables import FITS, stored_fits
from picture import picture

from sktime_ctrnn.data import Windows
from sktime_ctrnn.estimators import fit_on_windows, input_for
from sktime_ctrnn.evaluation._compare import seeded
from sktime_ctrnn.evaluation._differences import counts_of
from sktime_ctrnn.evaluation._jobs import digest
from sktime_ctrnn.evaluation._results import stored_size

CONTINUOUS = "resonant-ctrnn", "ctrnn"
CHECKED_WINDOWS, CHIPS = 1000, 20


def losses(clf: Any, test: Windows) -> dict[str, float]:
    """Return the macro-F1 lost in continuous time and on chips, on evenly spaced test windows."""
    some = test[:: math.ceil(len(test) / CHECKED_WINDOWS)]
    as_trained = macro_f1(some.y, clf.predict(some))
    exact = macro_f1(some.y, clf.with_simulation(solver="dopri5").predict(some))
    return {
        "dopri5_loss": round(as_trained - exact, 2),
        "chip_loss": round(as_trained - chip_f1(clf, some, CHIPS), 2),
        "calibration_error": round(calibration_error(clf, test), 4),
    }


def one_fit(name: str, model: Any, protocol: protocols.Protocol, fold: int) -> dict[str, Any]:
    train, test = (protocol.windows[rows] for rows in list(protocol.folds)[fold])
    if isinstance(model, EqualEffort):
        predicted, figures = model.fit(train).predict(test), {}
    else:
        predicted = fit_on_windows(model, train).predict(input_for(model, test))
        figures = {"bytes": stored_size(model), "parameters": getattr(model, "n_parameters_", None)}
    if test.target_names:
        return {"mae": round(float(np.abs(np.ravel(predicted) - test.y).mean()), 4), **figures}
    if name in CONTINUOUS:
        figures |= losses(model, test)
    classes = np.unique(protocol.windows.y)
    codes = {"true": classes.searchsorted(test.y), "predicted": classes.searchsorted(predicted)}
    counts = counts_of(pd.DataFrame({"subject": test.groups} | codes), len(classes))
    score = round(macro_f1(test.y, predicted), 2)
    return {"macro_f1": score, **figures, "counts": counts.astype(int).tolist()}


def run(name: str, task: str, protocol: protocols.Protocol, seed: int, out: Path) -> None:
    model = (REGRESSORS if protocol.windows.target_names else CONTENDERS)[name](protocol)
    if seed and digest(seeded(model, seed)) == digest(seeded(model, 0)):
        return  # nothing in it is random
    for fold in range(protocol.folds.get_n_splits()):
        key = {"model": name, "protocol": task, "fold": fold, "seed": seed}
        if not any(key.items() <= fit.items() for fit in stored_fits(out)):
            fit = key | one_fit(name, seeded(model, seed), protocol, fold)
            print({k: v for k, v in fit.items() if k != "counts"}, flush=True)
            with out.open("a") as file:
                file.write(json.dumps(fit, separators=(",", ":")) + "\n")


def summarise(out: Path, tasks: list[str], models: list[str]) -> None:
    found = Comparison(out)
    scores = found.means("score", tasks, models)
    scores.loc["mean rank"] = found.ranks(tasks, models)
    print(scores.round(3).to_string())
    if out != FITS and len(models) > 1:
        scored = [task for task in tasks if found.means("loss", [task], models).iloc[0, 0] <= 0]
        picture(found, tasks, scored, models).savefig(out.with_suffix(".png"))


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("folder", nargs="?", type=Path, help="of your own .npz files")
    arguments.add_argument("--data-dir", type=Path, default=os.environ.get("SKTIME_CTRNN_DATA"))
    arguments.add_argument("--out", type=Path, help="by default comparison.jsonl, for a folder")
    arguments.add_argument("--models", nargs="+", choices=CONTENDERS, default=list(TITLES))
    arguments.add_argument("--protocols", nargs="+", help="only these tasks")
    arguments.add_argument("--seeds", nargs="+", type=int, help="by default 3 for ours, else 1")
    given = arguments.parse_args()
    files = {path.stem: path for path in sorted(given.folder.glob("*.npz"))} if given.folder else {}
    if not (files if given.folder else given.data_dir):
        arguments.error("Give a folder that has .npz files, or --data-dir for the twenty tasks.")
    tasks = given.protocols or list(files or protocols.TWENTY)
    out = given.out or (Path(FITS.name) if files else FITS)
    for task in tasks:
        own = protocols.from_file(files[task]) if files else protocols.load(task, given.data_dir)
        for name in given.models:
            for seed in given.seeds or range(3 if name in CONTINUOUS else 1):
                run(name, task, own, seed, out)
    summarise(out, tasks, given.models)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
