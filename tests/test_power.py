"""The estimates of power against a count by hand."""

import numpy as np
import pytest
from helpers import waves
from safetensors.numpy import load_file

from sktime_ctrnn import CTRNNClassifier, ResonantCTRNNClassifier
from sktime_ctrnn.hardware import (
    PowerAssumptions,
    Transistors,
    design_chip,
    estimate_cost,
    estimate_power,
)

X, Y = waves(12, channels=4)
SMALL = {"cells": 2, "dt": 0.02, "head_units": 0, "num_epochs": 1, "random_state": 0}


@pytest.fixture(scope="module")
def plain():
    return CTRNNClassifier(readout="last", max_feedback=None, **SMALL).fit(X, Y)


def test_a_circuit_needs_an_analog_sensor_and_a_reading_of_each_output(plain):
    table = estimate_power(plain, calibration=X, chip=Transistors()).iloc[1:]
    assert table["sensor_uw"].tolist() == pytest.approx([2 * 400] * 2)
    assert table["adc_uw"].tolist() == pytest.approx([3 * 7.4e-3 / (0.02 * X.shape[2])] * 2)
    assert table["network_uw"].iloc[1] == pytest.approx(1e6 * design_chip(plain, None, X).watts)


def test_a_microcontroller_runs_the_instructions_of_the_one_cost_model(plain):
    resonant = ResonantCTRNNClassifier(3, **SMALL).fit(X, Y)
    for clf in (plain, resonant):
        row = estimate_power(clf, calibration=X).loc["microcontroller"]
        instructions = estimate_cost(clf).instructions
        assert row["basis"] == f"{instructions:,} instructions per sample"
        assert row["network_uw"] == pytest.approx(50 * instructions * 1.4 * 500e-6 + 2)
        assert row["sensor_uw"] == pytest.approx(2 * 3.6)
        assert row["adc_uw"] == 0  # which is in a digital sensor


@pytest.mark.parametrize("least", [0, 3e-11])
def test_a_chip(plain, least, tmp_path):
    plain.save_model(tmp_path / "m")
    tensors = load_file(tmp_path / "m").values()
    recurrent, inputs, head = (
        next(np.abs(t) for t in tensors if t.shape == shape) for shape in [(2, 2), (2, 4), (3, 2)]
    )
    # One transconductor for each weight and each leak. A block without a tau has a quarter sample.
    settling = np.concatenate([recurrent.ravel(), np.ones(2), head.ravel(), np.ones(3)]) / 0.005
    cells = np.column_stack([inputs, np.ones((2, 2))]) / plain.tau_.reshape(2, 1)
    amperes = 2 * 1.3 * 0.02585 * 10e-12 * np.append(settling, cells)
    given = PowerAssumptions(chip_supply=1.8, least_current=least)
    row = estimate_power(plain, given, calibration=X).loc["subthreshold chip"]
    assert row["basis"] == "27 transconductors, as a floor"
    # Each bias flows twice: through its transconductor, and through its mirror.
    assert row["network_uw"] == pytest.approx(2 * 1.8e6 * amperes.clip(least).sum(), rel=1e-5)
