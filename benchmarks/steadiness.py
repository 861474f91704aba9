"""Many seeds of default fits, counting those that fail, warn or give one answer."""

import warnings
from typing import Any

import numpy as np
import protocols
from common import parser, publish_more
from joblib import Parallel, delayed
from sklearn.exceptions import ConvergenceWarning
from sktime import datasets

from sktime_ctrnn.evaluation import ready_model

MODELS = "resonant-ctrnn", "ctrnn"
BUNDLED = {
    "ACSF1": datasets.load_acsf1,
    "ArrowHead": datasets.load_arrow_head,
    "BasicMotions": datasets.load_basic_motions,
    "GunPoint": datasets.load_gunpoint,
    "ItalyPowerDemand": datasets.load_italy_power_demand,
    "JapaneseVowels": datasets.load_japanese_vowels,
    "OSULeaf": datasets.load_osuleaf,
    "PLAID": datasets.load_plaid,
    "UnitTest": datasets.load_unit_test,
}
# Their windows are so long that the resonant model gets fewer seeds.
LONG = "ACSF1", "OSULeaf", "PLAID"


def accuracy(clf: Any, train: Any, test: Any) -> float:
    """Return the test accuracy, or NaN for an unsound fit."""
    try:
        with warnings.catch_warnings(action="error", category=ConvergenceWarning):
            predicted = clf.fit(*train).predict(test[0])
    except (ValueError, ConvergenceWarning):
        return np.nan
    return 100 * np.mean(predicted == test[1]) if len(set(predicted)) > 1 else np.nan


def over_seeds(clf: Any, train: Any, test: Any, seeds: int, jobs: int | None) -> dict[str, float]:
    models = (clf.clone().set_params(random_state=seed) for seed in range(seeds))
    scores = np.array(Parallel(jobs)(delayed(accuracy)(model, train, test) for model in models))
    figures = {
        "seeds": seeds,
        "unsound fits": int(np.isnan(scores).sum()),
        "lowest accuracy": round(np.nanmin(scores), 1),
        "mean accuracy": round(np.nanmean(scores), 1),
    }
    print(clf, figures, flush=True)
    return figures


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--jobs", type=int, help="parallel fits")
    arguments.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    given = arguments.parse_args()
    for model in given.models:
        for name, load in BUNDLED.items():
            parts = [load(split=split, return_type="df-list") for split in ("train", "test")]
            seeds = 2 if model == "resonant-ctrnn" and name in LONG else 20
            figures = over_seeds(ready_model(model), *parts, seeds, given.jobs)
            publish_more("steadiness", {f"{model}, {name}": figures})
    parts = [(part, part.y) for part in protocols.load("watch-late", given.data_dir).parts()]
    for cells in (16, 32, 64) if "ctrnn" in given.models else ():
        clf = ready_model("ctrnn").set_params(cells=cells)
        figures = over_seeds(clf, *parts, 5, given.jobs)
        publish_more("steadiness", {f"ctrnn of {cells} cells, `watch-late`": figures})


if __name__ == "__main__":
    main()
