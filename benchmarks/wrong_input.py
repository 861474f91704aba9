"""The check of input, from both sides: right input that passes, and wrong input that is caught."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import protocols
from common import parser, publish

from sktime_ctrnn._model import Envelope, InputCheck, Origin, panel_of
from sktime_ctrnn.data import Windows

SINGLE_WINDOWS = 300  # of each fold
GYROSCOPE = re.compile(r"gyro|(^|_)g[xyz]$")


def is_refused(check: InputCheck, windows: Windows, factors: float | np.ndarray = 1) -> bool:
    column = np.reshape(factors, (-1, 1)).astype(np.float32)
    scaled = replace(windows, X=[window * column for window in windows.X], units=None)
    try:
        check.windows(panel_of(scaled), Origin.of(scaled, check.names, check.names))
    except ValueError:
        return True
    return False


def measure(name: str, data_dir: Path) -> dict[str, str]:
    """Try each test person. The check needs only the training data's range, and no fit."""
    windows, folds, _ = protocols.load(name, data_dir)
    panel = panel_of(windows)
    is_gyroscope = np.array([bool(GYROSCOPE.search(channel)) for channel in panel.names])
    wrong = {"× 9.81": 9.81, "÷ 9.81": 1 / 9.81, "× 1,000": 1000, "÷ 1,000": 0.001}  # noqa: RUF001
    if is_gyroscope.any():
        wrong["gyroscope × 57.3"] = np.where(is_gyroscope, 57.3, 1)  # noqa: RUF001
        wrong["gyroscope ÷ 57.3"] = np.where(is_gyroscope, 1 / 57.3, 1)
    passed: dict[str, list[bool]] = {"people": [], "activities": [], "windows": []}
    caught: dict[str, list[bool]] = {title: [] for title in wrong}
    for train, test in folds:
        check = InputCheck(Envelope.learn(panel, train), panel.names, None)
        tested = windows[test]
        assert not is_refused(check, tested), f"{name}: a whole test fold is refused"
        for subject in np.unique(tested.groups):
            own = tested[tested.groups == subject]
            passed["people"].append(not is_refused(check, own))
            for label in [] if own.target_names else np.unique(own.y):
                passed["activities"].append(not is_refused(check, own[own.y == label]))
            for title, factors in wrong.items():
                caught[title].append(is_refused(check, own, factors))
        for row in range(0, len(tested), 1 + len(tested) // SINGLE_WINDOWS):
            passed["windows"].append(not is_refused(check, tested[row]))
    counts = {f"passed: {title}": found for title, found in passed.items()}
    counts |= {f"caught: {title}": found for title, found in caught.items()}
    return {title: f"{sum(found)} of {len(found)}" for title, found in counts.items() if found}


def main() -> None:
    data_dir = parser(__doc__).parse_args().data_dir
    warnings.simplefilter("ignore")
    publish("wrong_input", {f"`{name}`": measure(name, data_dir) for name in protocols.TWENTY})


if __name__ == "__main__":
    main()
