"""The search loop behind the defaults: score one setting on validation folds, and store it.

    python benchmarks/defaults.py resonant-ctrnn cells=32 lr=0.01 --effort 0.3

No test part is touched. Each run adds one line to ``results/defaults.jsonl``.
"""

import ast
import functools
import json
import math
import time
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import protocols
from common import chip_f1, macro_f1, parser, processor
from markdown_tables import RESULTS

from sktime_ctrnn import Augmentation
from sktime_ctrnn.data import Windows
from sktime_ctrnn.evaluation import ready_model

# The validation folds to use. Those of few people are noisy, so they get two.
FOLDS = {
    "wisdm-subjects": (0, 1),
    "uci-har": (0,),
    "utd-subjects": (0, 1),
    "watch-late": (0,),
    "myo-session": (0,),
    "wisdm-paper": (0,),
    **dict.fromkeys((name for name in protocols.SUITE if name not in protocols.SET_ASIDE), (0,)),
    "cow-collar": (0, 1, 2),
    "daphnet": (0, 2),  # the other fold's patient never freezes
    "handwriting": (0, 1),
    "mitbih": (0, 1),
}
# Recorded for every run, so that a line does not depend on the defaults of its day.
RECORDED = (
    "filters", "cells", "head_units", "layers", "lr", "weight_decay", "batch_size",
    "train_mismatch", "max_feedback", "carry_over", "label_smoothing", "class_weight", "stride",
    "peak", "floor",
)  # fmt: skip


@functools.cache
def parts(name: str, fold: int, data_dir: Path) -> tuple[Windows, Windows]:
    windows, folds, _ = protocols.validation(name, data_dir)
    train, valid = list(folds)[fold]
    return windows[train], windows[valid]


def configured(model: str, settings: dict[str, Any], effort: float, train: Windows) -> Any:
    """Return the model. ``augment__NAME`` changes one field of its default augmentation."""
    own = {name: value for name, value in settings.items() if "__" not in name}
    clf = ready_model(model).set_params(**own)
    if changes := {n.partition("__")[2]: v for n, v in settings.items() if n not in own}:
        with warnings.catch_warnings(action="ignore"):
            probe = clf.clone().set_params(num_epochs=1).fit(train[:: math.ceil(len(train) / 200)])
        fields = asdict(probe.augment_ or Augmentation()) | changes
        fields["rotation"] *= fields["sensors"] is not None
        clf.set_params(augment=Augmentation(**fields))
    _, epochs = clf._training_length(np.arange(len(train)))  # noqa: SLF001
    return clf.set_params(num_epochs=math.ceil(effort * epochs))


def validate(
    model: str, settings: dict[str, Any], effort: float, seed: int, names: list[str], data_dir: Path
) -> dict[str, Any]:
    scores, params = {}, {}
    for name in names:
        rows = []
        for fold in FOLDS[name]:
            train, valid = parts(name, fold, data_dir)
            clf = configured(model, settings, effort, train).set_params(
                random_state=10 * seed + fold
            )
            started = time.process_time()
            clf.fit(train)
            seconds = time.process_time() - started
            some = valid[:: math.ceil(len(valid) / 2500)]
            loss = macro_f1(some.y, clf.predict(some)) - chip_f1(clf, some, n_chips=6)
            predicted = clf.predict(valid)
            accuracy = 100 * np.mean(predicted == valid.y)
            rows.append([macro_f1(valid.y, predicted), accuracy, loss, clf.num_epochs, seconds])
            params = clf.get_params(deep=False)
        means = np.mean(rows, axis=0).round(1).tolist()
        scores[name] = dict(
            zip(("macro_f1", "accuracy", "chip_loss", "epochs", "seconds"), means, strict=True)
        )
    recorded = {name: params[name] for name in RECORDED if name in params}
    return {
        "model": model,
        "settings": recorded | settings,
        "effort": effort,
        "seed": seed,
        "scores": scores,
        "processor": processor(),
    }


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("model", choices=("resonant-ctrnn", "ctrnn"))
    arguments.add_argument("settings", nargs="*", metavar="NAME=VALUE")
    arguments.add_argument(
        "--effort", type=float, default=1, help="the share of the default epochs"
    )
    arguments.add_argument("--seed", type=int, default=0)
    arguments.add_argument("--on", nargs="+", choices=list(FOLDS), default=protocols.FIVE)
    given = arguments.parse_args()
    pairs = [setting.split("=", 1) for setting in given.settings]
    settings = {name: ast.literal_eval(value) for name, value in pairs}
    line = json.dumps(
        validate(given.model, settings, given.effort, given.seed, given.on, given.data_dir)
    )
    print(line)
    with (RESULTS / "defaults.jsonl").open("a") as file:
        file.write(line + "\n")


if __name__ == "__main__":
    main()
