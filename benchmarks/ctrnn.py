"""The default CTRNN on wisdm-paper: accuracy, continuous time, and the two engines' speed."""

import numpy as np
from common import SEEDS, median_seconds, parser, publish
from protocols import wisdm_paper

from sktime_ctrnn import CTRNNClassifier


def main() -> None:
    X, y, X_test, y_test = wisdm_paper(parser(__doc__).parse_args().data_dir)
    models = [CTRNNClassifier(random_state=seed).fit(X, y) for seed in SEEDS]
    scores = np.array(
        [
            [m.score(X_test, y_test) for m in (clf, clf.with_simulation(solver="dopri5"))]
            for clf in models
        ]
    )
    seconds = median_seconds(
        {
            backend: lambda backend=backend: CTRNNClassifier(backend=backend, num_epochs=1).fit(
                X[::4], y[::4]
            )
            for backend in ("fused", "torchdiffeq")
        },
        repeats=3,
    )
    publish(
        "ctrnn",
        {
            "parameters": models[0].n_parameters_,
            "accuracy": (100 * scores[:, 0]).round(2).tolist(),
            "accuracy under dopri5": (100 * scores[:, 1]).round(2).tolist(),
            "fit, torchdiffeq over fused": round(seconds["torchdiffeq"] / seconds["fused"], 1),
        },
    )


if __name__ == "__main__":
    main()
