"""The resonant regressor as integer C."""

from pathlib import Path
from typing import Any

import numpy as np
import protocols
from common import SEEDS, fitted, run_parts
from sklearn.metrics import mean_absolute_error

from sktime_ctrnn import ResonantCTRNNRegressor
from sktime_ctrnn.hardware import simulate_c


def integers(data_dir: Path) -> dict[str, Any]:
    figures = {}
    for name in protocols.REGRESSION:
        (train, test), ratios = protocols.load(name, data_dir).parts(), []
        for seed in SEEDS:
            reg = fitted(ResonantCTRNNRegressor(random_state=seed), train)
            answers = simulate_c(reg, test, dtype="int16", calibration=train), reg.predict(test)
            ratios.append(np.divide(*(mean_absolute_error(test.y, own) for own in answers)))
        figures[f"`{name}`"] = {"integer C's error, over the model's": round(np.mean(ratios), 3)}
    return figures


if __name__ == "__main__":
    run_parts("regression", __doc__, integers)
