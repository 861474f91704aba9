"""A small model of `uci-har` as a board of op amps and as a chip, in ngspice. It takes an hour.

The chip needs SKY130's models, in the folder that SKTIME_CTRNN_SKY130 names.
"""

import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import protocols
from common import fitted, macro_f1, run_parts
from markdown_tables import results

from sktime_ctrnn import ResonantCTRNNClassifier
from sktime_ctrnn.data import Windows
from sktime_ctrnn.hardware import OpAmps, Transistors, design_board, design_chip, estimate_power

MODEL = ResonantCTRNNClassifier(
    3, 6, head_units=0, max_couplings=120, sensors=None, peak=False, stride=1, random_state=0
)
DRAWN = 20


@cache
def worked(data_dir: Path) -> tuple[Any, Windows, Windows]:
    """Return the model, its training windows, and 100 random test windows."""
    train, test = protocols.load("uci-har", data_dir).parts()
    return fitted(MODEL, train), train, test[np.random.default_rng(0).permutation(len(test))[:100]]


def sky130(corner: str = "tt") -> Transistors:
    return Transistors(os.environ["SKTIME_CTRNN_SKY130"], corner=corner)


def on_the_bench(circuit: Any, clf: Any, some: Windows) -> dict[str, Any]:
    probed = circuit.probe(some)
    same = sum(probed["label"] == clf.predict(some))
    return {
        "windows with the model's class": f"{same} of {len(some)}",
        "µW": float(f"{1e6 * probed['watts'].mean():.3g}"),
    }


def board(data_dir: Path) -> dict[str, Any]:
    clf, train, some = worked(data_dir)
    design = design_board(clf, calibration=train)
    large = design_board(clf, OpAmps(resistor_range=(1e3, 100e6)), train)
    boards = {
        "board, nominal": design,
        "board, 100 MΩ of leakage": design.under(leakage=100e6),
        "board, 3.0 V": design.under(supply=3.0),
        "board, both": design.under(supply=3.0, leakage=100e6),
        "board with resistors up to 100 MΩ, nominal": large,
    }
    return {name: on_the_bench(own, clf, some) for name, own in boards.items()}


def chip(data_dir: Path) -> dict[str, Any]:
    clf, train, some = worked(data_dir)
    return {"chip, SKY130 `tt`": on_the_bench(design_chip(clf, sky130(), train), clf, some)}


def corners(data_dir: Path) -> dict[str, Any]:
    clf, train, some = worked(data_dir)
    parts = {f"chip, SKY130 `{corner}`": sky130(corner) for corner in ("ff", "ss", "fs", "sf")}
    return {
        name: on_the_bench(design_chip(clf, own, train), clf, some[:25])
        for name, own in (parts | {"chip, ngspice's BSIM4": Transistors()}).items()
    }


def drawn_boards(data_dir: Path) -> dict[str, Any]:
    clf, train, some = worked(data_dir)
    design, test = (
        design_board(clf, calibration=train),
        protocols.load("uci-har", data_dir).parts()[1],
    )
    scores, checked = (
        100 * design.score_boards(some, some.y, DRAWN, 0),
        design.check(some[:20], DRAWN, 0),
    )
    counts = design.bill_of_materials().groupby("part")["quantity"].sum()
    return {
        "the model: macro-F1 on all test windows": round(macro_f1(test.y, clf.predict(test)), 1),
        "the model: accuracy on the 100": round(100 * clf.score(some), 1),
        "board: parts": ", ".join(f"{part}: {count}" for part, count in counts.items()),
        f"{DRAWN} boards within tolerances: mean and worst accuracy": (
            f"{scores.mean():.1f}, {scores.min():.0f}"
        ),
        f"`check` on 20 windows: yield of {DRAWN} boards": f"{checked.attrs['yield']:.0%}",
    }


def drawn_chips(data_dir: Path) -> dict[str, Any]:
    """Give each chip its own 10 windows. The worst three are then refitted, and tried on others."""
    clf, train, some = worked(data_dir)
    design, rng = design_chip(clf, sky130(), train), np.random.default_rng(0)

    def agreement(circuit: Any, windows: Windows) -> float:
        return 100 * np.mean(circuit.predict(windows) == clf.predict(windows))

    scores = np.array([agreement(design.drawn(k), some[k % 10 :: 10]) for k in range(DRAWN)])
    shown, pairs = train[rng.permutation(len(train))[:24]], []
    for k in map(int, np.argsort(scores, kind="stable")[:3]):
        made, others = design.drawn(k), some[np.arange(100) % 10 != k % 10][::6]
        pairs.append([agreement(made, others), agreement(made.refitted(shown), others)])
    return {
        "chip: transistors, and capacitors": (
            f"{design.transistors}, {1e12 * design.farads:,.0f} pF"
        ),
        f"{DRAWN} mismatched chips, 10 windows each: mean, worst and best agreement": (
            f"{scores.mean():.1f}, {scores.min():.0f}, {scores.max():.0f}"
        ),
        "the worst three on 15 others: before and after `refitted` on 24": (
            "{:.0f}, {:.0f}".format(*np.mean(pairs, axis=0))
        ),
    }


def power(data_dir: Path) -> dict[str, Any]:
    """The circuits' power is ngspice's, from the parts above."""
    clf, train, _ = worked(data_dir)
    table, stored = estimate_power(clf, calibration=train), results("analog")
    measured = stored["board"]["board, nominal"], stored["chip"]["chip, SKY130 `tt`"]
    networks = [table["network_uw"].iloc[0], *(row["µW"] for row in measured)]
    methods = {"microcontroller": "estimated"}
    return {
        build: {
            "network": f"{watts:.3g} ({methods.get(build, 'simulated')})",
            "sensors (data sheet)": f"{row['sensor_uw']:,.0f}",
            "converter (data sheet)": f"{row['adc_uw']:.2g}" if row["adc_uw"] else "in the sensor",
            "total": f"{watts + row['sensor_uw'] + row['adc_uw']:,.0f}",
        }
        for watts, (build, row) in zip(networks, table.iterrows(), strict=True)
    }


if __name__ == "__main__":
    run_parts("analog", __doc__, board, chip, power, corners, drawn_boards, drawn_chips)
