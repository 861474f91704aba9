"""Boards of op amps on `uci-har`: sizes against power, and two boards in ngspice.

Needs ngspice. All of it is simulation.
"""

from pathlib import Path
from typing import Any

import numpy as np
import protocols
from common import fitted, macro_f1, run_parts
from markdown_tables import results

from sktime_ctrnn import CTRNNClassifier, ResonantCTRNNClassifier
from sktime_ctrnn.hardware import HardwareProfile, design_board, estimate_power, score_chips

MOST_OP_AMPS, WINDOWS, BOARDS, DRAWN_WINDOWS = 64, 100, 20, 50
SIZES = {
    "2 filters, 4 cells, 60 couplings": ResonantCTRNNClassifier(
        2, 4, head_units=0, max_couplings=60
    ),
    "3 filters, 6 cells, 120 couplings": ResonantCTRNNClassifier(
        3, 6, head_units=0, max_couplings=120
    ),
    "4 filters, 2 cells, 120 couplings": ResonantCTRNNClassifier(
        4, 2, head_units=0, max_couplings=120
    ),
    "no filters, 12 cells, 150 couplings": CTRNNClassifier(
        12, input_inside=True, max_couplings=150, augment="auto"
    ),
    "8 filters, 8 cells, 300 couplings": ResonantCTRNNClassifier(
        8, 8, head_units=12, max_couplings=300
    ),
    "the default resonant CTRNN": ResonantCTRNNClassifier(),
}
# Uniform errors of 1% in two resistors, and of 5% in a capacitor, have these standard deviations.
AS_THE_PARTS = HardwareProfile(mismatch=0.008, tau_drift=0.029)


def sized(name: str, train: Any) -> Any:
    return fitted(SIZES[name].clone().set_params(random_state=0), train)


def search(data_dir: Path) -> dict[str, Any]:
    """Score the small sizes on people held out of the training part."""
    train, valid = protocols.validation("uci-har", data_dir).parts()
    figures = {}
    for name in list(SIZES)[:4]:
        clf = sized(name, train)
        figures[name] = {
            "validation macro-F1": round(macro_f1(valid.y, clf.predict(valid)), 1),
            "op amps": design_board(clf, calibration=train).op_amps,
        }
        print(name, figures[name], flush=True)
    return figures


def power(data_dir: Path) -> dict[str, Any]:
    train, test = protocols.load("uci-har", data_dir).parts()
    figures = {}
    for name in SIZES:
        clf = sized(name, train)
        table = estimate_power(clf, calibration=train)
        figures[name] = {
            "macro-F1": round(macro_f1(test.y, clf.predict(test)), 1),
            "op amps": design_board(clf, calibration=train).op_amps,
        } | {f"{build}, µW": float(f"{uw:.3g}") for build, uw in table["network_uw"].items()}
    return figures


def chosen() -> str:
    found = results("board")["search"]
    small = [name for name, row in found.items() if row["op amps"] <= MOST_OP_AMPS]
    return max(small, key=lambda name: found[name]["validation macro-F1"])


def on_the_bench(name: str, data_dir: Path, windows: int) -> tuple[Any, Any, Any, dict[str, Any]]:
    train, test = protocols.load("uci-har", data_dir).parts()
    clf, some = sized(name, train), test[np.random.default_rng(0).permutation(len(test))[:windows]]
    board = design_board(clf, calibration=train)
    probed, counts = board.probe(some), board.bill_of_materials().groupby("part")["quantity"].sum()
    figures = {
        "model": name,
        "parts": ", ".join(f"{part}: {count:,}" for part, count in counts.items()),
        "the model's macro-F1 on all test windows": round(macro_f1(test.y, clf.predict(test)), 1),
        "windows on which nominal parts give the model's class": (
            f"{(probed['label'] == clf.predict(some)).sum()} of {windows}"
        ),
        "lowest and highest voltage of any node": (
            f"{probed['lowest_v'].min():.3f}, {probed['highest_v'].max():.3f}"
        ),
        "µW, estimated": round(1e6 * board.watts),
        "µW in ngspice": round(1e6 * probed["watts"].mean()),
    }
    print(figures, flush=True)
    return clf, board, some, figures


def worked(data_dir: Path) -> dict[str, Any]:
    clf, board, some, figures = on_the_bench(chosen(), data_dir, WINDOWS)
    some = some[:DRAWN_WINDOWS]
    chips = score_chips(clf, some, some.y, AS_THE_PARTS, BOARDS, random_state=0)
    boards = board.score_boards(some, some.y, BOARDS, random_state=0)
    return figures | {
        f"accuracy on {DRAWN_WINDOWS} of those windows: the model": round(100 * clf.score(some), 1),
        "as `score_chips` predicts": round(100 * chips.mean(), 1),
        f"mean of {BOARDS} boards in ngspice": round(100 * boards.mean(), 1),
        "the worst of them": round(100 * boards.min(), 1),
    }


def default(data_dir: Path) -> dict[str, Any]:
    return on_the_bench("the default resonant CTRNN", data_dir, windows=5)[-1]


if __name__ == "__main__":
    run_parts("board", __doc__, search, power, worked, default)
