"""Our models against the peers, on unseen people, trials and sessions.

Our settings, and the one model named for each protocol (marked *), were chosen on the folds that
``--validate`` scores.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import protocols
from common import PLAIN, Row, publish_rows, rows_parser, score_rows

from sktime_ctrnn import Augmentation
from sktime_ctrnn.evaluation import ready_model

PEERS = "knn", "forest", "svm", "knn-features", "forest-features", "svm-features", "minirocket"
LIVELY = {"rotation": 25, "gain": 0.1, "time_warp": 0.2}
TURNED = {"rotation": 10}
# By protocol and model, the settings that differ from the defaults.
OURS: dict[str, dict[str, dict[str, Any]]] = {
    "wisdm-subjects": {
        "ctrnn": {"cells": 32, "head_units": 32, "num_epochs": 22, "lr": 0.015, "augment": LIVELY},
        "cnn-attention*": {"augment": LIVELY},
    },
    "uci-har": {
        "ctrnn*": {"cells": 32, "head_units": 24, "augment": TURNED},
        "mlp-features": {},
    },
    "utd-trials": {"blstm": {"augment": TURNED}},
    "utd-subjects": {
        "ctrnn": {"cells": 32, "head_units": 0, "augment": LIVELY | TURNED},
        "blstm": {"augment": TURNED},
        "cnn-attention*": {
            "kernel_size": 9,
            "mixer": None,
            "segments": 4,
            "hidden": (),
            "dropout": 0.2,
            "num_epochs": 100,
            "augment": {"rotation": 15, "gain": 0.15, "time_warp": 0.35},
        },
    },
    "watch-late": {"cnn-attention*": {}},
    "myo-session": {"cnn-attention": {}, "mlp-features*": {}},
}


def rows(data_dir: Path) -> Iterator[Row]:
    for protocol, ours in OURS.items():
        windows, _, sensors = protocols.load(protocol, data_dir)
        for name, settings in ours.items():
            model = ready_model(name.rstrip("*"), dt=windows.dt, sensors=sensors).set_params(
                **settings
            )
            if "augment" in settings:
                model.set_params(augment=Augmentation(sensors=sensors, **settings["augment"]))
            if is_ctrnn := name.startswith("ctrnn"):
                model.set_params(**PLAIN | {k: v for k, v in settings.items() if k in PLAIN})
            yield Row(protocol, name, model, dopri5=is_ctrnn)
        for name in PEERS:
            yield Row(protocol, name, ready_model(name, dt=windows.dt, sensors=sensors))


def main() -> None:
    parser = rows_parser(__doc__)
    parser.add_argument(
        "--validate", action="store_true", help="score within the training parts; publishes nothing"
    )
    arguments = parser.parse_args()
    load = protocols.validation if arguments.validate else protocols.load
    figures = score_rows(
        rows(arguments.data_dir), lambda name: load(name, arguments.data_dir), arguments
    )
    if not arguments.validate:
        publish_rows("accuracy", figures, partial=bool(arguments.only))


if __name__ == "__main__":
    main()
