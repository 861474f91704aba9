"""Both continuous-time models with their defaults, on the five protocols.

Each gets only the windows, with their rate and channel names. ``--timing`` times the resonant
model's fit against MiniRocket's instead; run nothing else beside it.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np
import protocols
from common import SEEDS, chip_f1, fitted, macro_f1, median_seconds, parser, publish_more
from joblib import Parallel, delayed

from sktime_ctrnn.evaluation import ready_model
from sktime_ctrnn.evaluation._trial import stored_size

MODELS = "resonant-ctrnn", "ctrnn"
TIMED = "wisdm-subjects", "watch-late"
# dopri5 and the chips are compared with the model on evenly spaced test windows.
CHECKED_WINDOWS, CHIPS = 1000, 20


def one_fit(model: str, protocol: str, fold: int, seed: int, data_dir: Path) -> dict[str, float]:
    windows, folds, _ = protocols.load(protocol, data_dir)
    train, test = (windows[rows] for rows in list(folds)[fold])
    clf = fitted(ready_model(model).set_params(random_state=seed), train)
    some = test[:: math.ceil(len(test) / CHECKED_WINDOWS)]
    as_trained = macro_f1(some.y, clf.predict(some))
    exact = clf.with_simulation(solver="dopri5")
    figures = {
        "macro_f1": macro_f1(test.y, clf.predict(test)),
        "dopri5_loss": as_trained - macro_f1(some.y, exact.predict(some)),
        "chip_loss": as_trained - chip_f1(clf, some, CHIPS),
        "parameters": clf.n_parameters_,
    }
    print(model, protocol, fold, seed, figures, flush=True)
    return figures


def scores(model: str, data_dir: Path, jobs: int | None) -> dict[str, Any]:
    figures = {}
    for protocol in protocols.FIVE:
        folds = protocols.load(protocol, data_dir).folds.get_n_splits()
        fits = Parallel(jobs)(
            delayed(one_fit)(model, protocol, fold, seed, data_dir)
            for fold in range(folds)
            for seed in SEEDS
        )
        means = {name: round(np.mean([fit[name] for fit in fits]), 2) for name in fits[0]}
        spread = round(np.std([fit["macro_f1"] for fit in fits], ddof=1), 2)
        figures[protocol] = means | {"macro_f1_std": spread, "fits": len(fits)}
    return figures


def fit_seconds(protocol: str, data_dir: Path) -> dict[str, float]:
    train, _ = protocols.load(protocol, data_dir).parts()
    models = {name: ready_model(name) for name in ("resonant-ctrnn", "minirocket")}
    jobs = {
        "resonant-ctrnn": lambda rows=slice(None): models["resonant-ctrnn"].fit(train[rows]),
        "minirocket": lambda rows=slice(None): models["minirocket"].fit(
            train.X[rows], train.y[rows]
        ),
    }
    for job in jobs.values():
        job(slice(None, None, len(train) // 20))  # so that neither is timed while it compiles
    return {name: round(seconds, 1) for name, seconds in median_seconds(jobs, 1).items()}


def stored_sizes(data_dir: Path) -> dict[str, dict[str, int | None]]:
    """A model's size does not depend on how long it has trained, but for its history."""
    trains = {name: protocols.load(name, data_dir).parts()[0] for name in protocols.FIVE}
    return {
        model: {
            name: stored_size(ready_model(model).set_params(num_epochs=1).fit(train[::5]))
            for name, train in trains.items()
        }
        for model in MODELS
    }


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    arguments.add_argument("--jobs", type=int, help="parallel fits")
    arguments.add_argument("--timing", action="store_true")
    arguments.add_argument("--sizes", action="store_true", help="only measure the pickles")
    given = arguments.parse_args()
    if given.timing:
        figures = {"seconds": {name: fit_seconds(name, given.data_dir) for name in TIMED}}
    elif given.sizes:
        figures = {"bytes": stored_sizes(given.data_dir)}
    else:
        figures = {model: scores(model, given.data_dir, given.jobs) for model in given.models}
    publish_more("untuned", figures)


if __name__ == "__main__":
    main()
