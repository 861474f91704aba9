"""The default CTRNN on wisdm-paper, as trained and in continuous time."""

from common import SEEDS, fitted, parser, publish
from protocols import load

from sktime_ctrnn import CTRNNClassifier


def main() -> None:
    train, test = load("wisdm-paper", parser(__doc__).parse_args().data_dir).parts()
    figures = {}
    for seed in SEEDS:
        clf = fitted(CTRNNClassifier(dt=0.05, random_state=seed), train)
        exact = clf.with_simulation(solver="dopri5")
        figures[f"seed {seed}"] = {
            "parameters": clf.n_parameters_,
            "accuracy": round(100 * clf.score(test.X, test.y), 2),
            "accuracy under dopri5": round(100 * exact.score(test.X, test.y), 2),
        }
    publish("ctrnn", figures)


if __name__ == "__main__":
    main()
