"""The CTRNN as simulated chips, as a circuit, as C, and at other sample rates.

Needs ngspice and cc.
"""

import functools
import subprocess
import tempfile
from typing import Any

import numpy as np
import pandas as pd
from common import CHIP, SEEDS, fitted, parser, publish
from protocols import load

from sktime_ctrnn import CTRNNClassifier
from sktime_ctrnn.data import Windows
from sktime_ctrnn.hardware import chip_yield, export_c, score_chips, simulate_spice


def chips(models: list[CTRNNClassifier], test: Windows) -> dict[str, float]:
    scores = np.array(
        [score_chips(clf, test.X, test.y, CHIP, 100, random_state=0) for clf in models]
    )
    shares = {
        "without errors": np.mean([clf.score(test.X, test.y) for clf in models]),
        "mean chip": scores.mean(),
        "5th percentile chip": np.quantile(scores, 0.05, axis=1).mean(),
        "5th percentile chip, worst seed": np.quantile(scores, 0.05, axis=1).min(),
        "yield at 88%": chip_yield(scores, 0.88),
    }
    return {name: round(100 * share, 1) for name, share in shares.items()}


def exports(clf: CTRNNClassifier, test: Windows) -> dict[str, Any]:
    some = test.X[np.random.default_rng(0).choice(len(test), 100, replace=False)]
    circuit, exact = (
        simulate_spice(clf, some),
        clf.with_simulation(solver="dopri5").predict_proba(some),
    )
    with tempfile.TemporaryDirectory() as folder:
        export_c(clf, folder)
        run = functools.partial(subprocess.check_output, cwd=folder, text=True)
        strict = ["-std=c99", "-Wall", "-Wextra", "-Werror"]
        run(["cc", *strict, "-O2", "ctrnn.c", "ctrnn_main.c", "-lm", "-o", "ctrnn"])
        samples = pd.DataFrame(test.X.swapaxes(1, 2).reshape(-1, 3)).to_csv(
            index=False, header=False
        )
        in_c = np.array(
            [line.split("\t")[:-1] for line in run(["./ctrnn", "50"], input=samples).splitlines()],
            float,
        )
    return {
        "windows of 100 on which ngspice and dopri5 agree": int(
            (circuit.argmax(1) == exact.argmax(1)).sum()
        ),
        "largest difference in probability, ngspice to dopri5": float(
            f"{np.abs(circuit - exact).max():.1e}"
        ),
        "largest difference in probability, C to Python, on all test windows": float(
            f"{np.abs(in_c - clf.predict_proba(test.X)).max():.1e}"
        ),
    }


def sample_rates(train: Windows, test: Windows) -> dict[str, float]:
    scores = []
    for seed in SEEDS:
        clf = fitted(CTRNNClassifier(dt=0.02, random_state=seed), train)
        kept = np.random.default_rng(seed).random((len(test), 128)) >= 0.3
        thinned = [
            pd.DataFrame(x[:, k].T, pd.to_timedelta(20 * np.flatnonzero(k), "ms"))
            for x, k in zip(test.X, kept, strict=True)
        ]
        halved = clf.with_simulation(dt=0.04).score(test.X[:, :, ::2], test.y)
        scores.append([clf.score(test.X, test.y), halved, clf.score(thinned, test.y)])
    names = "at 50 Hz, as trained", "at 25 Hz", "with 30% of the samples dropped at random"
    return dict(zip(names, (100 * np.mean(scores, axis=0)).round(2), strict=True))


def main() -> None:
    data_dir = parser(__doc__).parse_args().data_dir
    train, test = load("wisdm-paper", data_dir).parts()
    usual, hardy = (
        [fitted(CTRNNClassifier(dt=0.05, hardware=h, random_state=seed), train) for seed in SEEDS]
        for h in (None, CHIP)
    )
    publish(
        "hardware",
        {
            "chips": {
                "default training": chips(usual, test),
                "trained for the profile": chips(hardy, test),
            },
            "exports": exports(usual[0], test),
            "rates": sample_rates(*load("uci-har", data_dir).parts()),
        },
    )


if __name__ == "__main__":
    main()
