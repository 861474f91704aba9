"""Integer C skips every second update of the cells' targets, but only where that is harmless."""

import shutil

import pytest
from helpers import waves
from numpy.testing import assert_allclose

from sktime_ctrnn import ResonantCTRNNClassifier
from sktime_ctrnn.hardware import simulate_c


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler (cc) on the PATH")
@pytest.mark.parametrize(
    "options",
    [{"tau": 1.2, "train_tau": False}, {"max_feedback": None, "lr": 0.1, "weight_decay": 0}],
    ids=["fast cells", "strong feedback"],
)
def test_lively_cells_are_solved_in_full(options):
    X, y = waves(90)
    clf = ResonantCTRNNClassifier(4, 6, readout="last", num_epochs=15, random_state=0, **options)
    found = simulate_c(clf.fit(X, y), X, dtype="int16", calibration=X)
    # Rounding gives about 0.001, and the shortcut 0.01 or more.
    assert_allclose(found, clf.predict_proba(X), atol=0.004, rtol=0)
