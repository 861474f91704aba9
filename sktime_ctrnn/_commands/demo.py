"""``sktime-ctrnn demo``."""

from argparse import Namespace

from sktime.datasets import load_basic_motions

from ..estimators import CTRNNClassifier, ResonantCTRNNClassifier
from ..evaluation import ready_model


def run(_: Namespace) -> None:
    """Train both CTRNNs on sktime's smartwatch recordings, and score them beside three peers."""
    X_train, y_train = load_basic_motions(split="train", return_type="numpy3D")
    X_test, y_test = load_basic_motions(split="test", return_type="numpy3D")
    print(
        f"BasicMotions: {len(X_train)} smartwatch recordings to train on and {len(X_test)} to "
        f"test, of {', '.join(sorted(set(y_train)))}.",
        flush=True,
    )
    resonant, ctrnn = (
        cls(dt=0.1, random_state=0, verbose=True).fit(X_train, y_train)
        for cls in (ResonantCTRNNClassifier, CTRNNClassifier)
    )
    scores = {
        f"resonant CTRNN, {resonant.n_parameters_} parameters": resonant.score(X_test, y_test),
        f"CTRNN, {ctrnn.n_parameters_} parameters": ctrnn.score(X_test, y_test),
        "the same CTRNN in continuous time": ctrnn.with_simulation(solver="dopri5").score(
            X_test, y_test
        ),
    }
    for name, title in {"knn": "kNN", "forest": "random forest", "svm": "SVM"}.items():
        for suffix, kind in {"": "raw windows", "-features": "features"}.items():
            peer = ready_model(name + suffix, dt=0.1)
            if name == "forest":
                peer[-1].set_params(random_state=0)
            scores[f"{title}, {kind}"] = peer.fit(X_train, y_train).score(X_test, y_test)

    print("\nTest accuracy")
    for name, score in scores.items():
        print(f"  {name:36}{score:7.1%}")
    print(f"\nLearned time constants: {ctrnn.tau_.min():.2f} s to {ctrnn.tau_.max():.2f} s.")
