"""Every table of the source papers: their settings and our defaults, on the data we have."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import protocols
from common import Row, publish_rows, rows_parser, score_rows
from protocols import Protocol, holding_out
from sklearn.datasets import load_digits
from sklearn.pipeline import Pipeline

from sktime_ctrnn import (
    BLSTMClassifier,
    CNNAttentionClassifier,
    CTRNNClassifier,
    DenseMLPClassifier,
    RNNClassifier,
)
from sktime_ctrnn.data import Windows
from sktime_ctrnn.evaluation import ready_model

QUICK_WINDOWS, QUICK_EPOCHS = 2000, 5


def pair(
    protocol: str, name: str, cls: Any, paper: str, seeds: tuple[int, int], **params: Any
) -> Iterator[Row]:
    """One model as published, and with our defaults."""
    yield Row(protocol, f"{name}, published", cls.from_paper(paper, **params), seeds[0])
    yield Row(protocol, f"{name}, defaults", cls(**params), seeds[1])


def g_ctrnn() -> Iterator[Row]:
    wisdm = "wisdm-paper"
    for name, params in {
        "CTRNN 16, tau = 1, fixed": {"tau": 1.0, "train_tau": False},
        "CTRNN 16, tau from U(0, 2), fixed": {"tau": (0, 2), "train_tau": False},
        "CTRNN 16, tau trained": {},
        "CTRNN 4": {"cells": 4},
    }.items():
        published, defaults = pair(wisdm, name, CTRNNClassifier, "g-ctrnn", (10, 3), **params)
        yield published
        yield defaults._replace(dopri5=not params)
    # With our defaults, an unbounded tau shrinks until a fit takes hours.
    unbounded = CTRNNClassifier.from_paper("g-ctrnn", tau_bounds=(0, math.inf))
    yield Row(wisdm, "CTRNN 16, tau trained without bounds, published", unbounded, 10)
    for cells in (16, 32):
        yield from pair(wisdm, f"RNN {cells}", RNNClassifier, "rnn", (10, 1), cells=cells)
    alike = {"lr": 0.03, "optimizer": "muon"}  # the plain CTRNN's optimiser, at about its rate
    for kind, seeds in (("rnn", 3), ("gru", 1)):
        name = f"{kind.upper()} 16, with Muon at 0.03, defaults"
        yield Row(wisdm, name, RNNClassifier(kind=kind, **alike), seeds)
    yield from pair(
        "digits",
        "CTRNN 8",
        CTRNNClassifier,
        "g-ctrnn",
        (3, 3),
        cells=8,
        head_units=8,
        batch_size=32,
    )
    yield from pair(
        "digits", "RNN 8", RNNClassifier, "rnn", (3, 3), cells=8, head_units=8, batch_size=32
    )


def blstm() -> Iterator[Row]:
    for split in ("trials", "subjects"):
        for subset, optimizer in (("-15", "rmsprop"), ("", "adam")):
            for name, both in (("BLSTM", True), ("LSTM", False)):
                protocol = f"utd-{split}{subset}-windows"
                published = BLSTMClassifier.from_paper(
                    "blstm", bidirectional=both, optimizer=optimizer
                )
                # These fits are slow, so all but one row have a single seed.
                seeds = 5 if (protocol, name) == ("utd-subjects-15-windows", "BLSTM") else 1
                yield Row(protocol, f"{name}, published", published, seeds)
                yield Row(protocol, f"{name}, defaults", BLSTMClassifier(bidirectional=both), 1)


def cnn() -> Iterator[Row]:
    variants: dict[str, dict[str, Any]] = {
        "attention": {},
        "LSTM": {"mixer": "lstm"},
        "five blocks": {"filters": (32, 64, 64, 64, 64)},
        "no Adam": {"optimizer": "sgd", "lr": 0.01},
    }
    for protocol in ("watch-late", "watch-person-typing", "watch-person-writing"):
        for name, params in variants.items():
            yield Row(
                protocol,
                f"{name}, published",
                CNNAttentionClassifier.from_paper("cnn-attention", **params),
                1,
            )
        yield Row(protocol, "attention, defaults", CNNAttentionClassifier(), 1)
        for name in ("forest", "tree", "knn", "adaboost"):
            yield Row(protocol, f"{name}, defaults", ready_model(name), 1)


def mlp_and_emg() -> Iterator[Row]:
    def on_features(name: str, model: Any = None) -> Pipeline:
        pipeline = ready_model(name, dt=0.02, sensors=[tuple(range(9))])
        return pipeline if model is None else pipeline.set_params(densemlpclassifier=model)

    yield Row(
        "uci-har",
        "MLP, published",
        on_features("mlp-features", DenseMLPClassifier.from_paper("mlp")),
        1,
    )
    yield Row("uci-har", "MLP, defaults", on_features("mlp-features"), 3)
    yield Row(
        "uci-har",
        "linear SVM, defaults",
        on_features("svm-features").set_params(svc__kernel="linear", svc__C=1),
        1,
    )
    yield from pair("myo-session", "EMG CNN", CNNAttentionClassifier, "emg-cnn", (1, 3))


def load(name: str, data_dir: Path) -> Protocol:
    if name != "digits":
        return protocols.load(name, data_dir)
    digits = load_digits()
    rows_as_time = Windows(
        digits.images.swapaxes(1, 2), digits.target, np.zeros(len(digits.target), int)
    )
    return Protocol(rows_as_time, holding_out(np.arange(len(rows_as_time)) % 5 == 0), None)


def thinned(protocol: Protocol) -> Protocol:
    size = len(protocol.windows)
    rows = np.sort(np.random.default_rng(1).permutation(size)[:QUICK_WINDOWS])
    masks = [np.isin(rows, test) for _, test in protocol.folds]
    return protocol._replace(windows=protocol.windows[rows], folds=holding_out(*masks))


def shortened(row: Row) -> Row:
    names = [name for name in row.model.get_params() if name.endswith("num_epochs")]
    return row._replace(model=row.model.set_params(**dict.fromkeys(names, QUICK_EPOCHS)), seeds=1)


def main() -> None:
    parser = rows_parser(__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="one seed, few windows and epochs; publishes nothing"
    )
    arguments = parser.parse_args()
    rows = [*g_ctrnn(), *blstm(), *cnn(), *mlp_and_emg()]
    if arguments.quick:
        score_rows(
            map(shortened, rows), lambda name: thinned(load(name, arguments.data_dir)), arguments
        )
        return
    figures = score_rows(rows, lambda name: load(name, arguments.data_dir), arguments)
    publish_rows("papers", figures, partial=bool(arguments.only))


if __name__ == "__main__":
    main()
