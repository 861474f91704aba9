"""Boards of op amps, pruning for them, and estimates of power."""

import functools
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import frames, waves
from numpy.testing import assert_allclose

from sktime_ctrnn import CTRNNClassifier, ResonantCTRNNClassifier, RNNClassifier, load_model
from sktime_ctrnn.hardware import (
    HardwareProfile,
    OpAmps,
    PowerAssumptions,
    build_table,
    design_board,
    estimate_power,
    export_spice,
    simulate_spice,
)
from sktime_ctrnn.hardware._analog._parts import SERIES

X, Y = waves()
needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not on the PATH")
MODELS = {
    "plain": CTRNNClassifier(4, head_units=4),
    "last, two layers": CTRNNClassifier(2, layers=2, readout="last", input_inside=True),
    "rails and inertia": CTRNNClassifier(3, hardware=HardwareProfile(saturation=2, damping=1)),
    "resonant": ResonantCTRNNClassifier(3, 3, head_units=0),
    "pruned": ResonantCTRNNClassifier(3, 6, head_units=4, max_couplings=20),
}


@functools.cache
def fitted(name="plain"):
    return MODELS[name].clone().set_params(dt=0.02, num_epochs=60, random_state=0).fit(X, Y)


@functools.cache
def board(name="plain"):
    return design_board(fitted(name), calibration=X)


def centred(probabilities):
    logits = np.log(probabilities)
    return logits - logits.mean(1, keepdims=True)


def couplings(clf):
    totals = build_table(clf).attrs
    return totals["couplings"] + totals["head_weights"]


@pytest.mark.slow
@needs_ngspice
@pytest.mark.parametrize("name", MODELS)
def test_a_board_gives_the_models_logits_within_the_rails(name):
    exact = centred(fitted(name).with_simulation(solver="dopri5").predict_proba(X[:3]))
    assert_allclose(centred(board(name).predict_proba(X[:3])), exact, atol=0.07 * np.ptp(exact))
    probed = board(name).probe(X[:3])
    assert probed["lowest_v"].min() > -1e-3
    assert probed["highest_v"].max() < 3.3 + 1e-3
    assert board(name).watts == pytest.approx(probed["watts"].mean(), rel=0.15)


@pytest.mark.slow
@needs_ngspice
def test_another_supply_and_a_vendors_op_amp(tmp_path):
    library = tmp_path / "vendor parts.lib"
    library.write_text(
        ".subckt SLOW1 p n vp vn out\nG1 vn a p n 1u\nC1 a vn 20p\nD1 a vp d\nD2 vn a d\n"
        "E1 out vn a vn 1\n.model d D(n=0.02)\nI1 vp vn 1m\n.ends\n"
    )
    parts = OpAmps(5.0, subcircuit="SLOW1", library=library)
    own = design_board(fitted(), parts, X).probe(X[:3])
    assert list(own["label"]) == list(fitted().predict(X[:3]))
    assert_allclose(own["watts"], 5e-3 * board().op_amps, rtol=0.01)
    low = simulate_spice(fitted(), X[:3], parts=OpAmps(1.8), calibration=X)
    assert list(low.argmax(1)) == list(fitted().predict_proba(X[:3]).argmax(1))


@pytest.mark.slow
@needs_ngspice
def test_tolerances_change_the_boards_and_a_seed_repeats_them():
    sloppy = design_board(fitted(), OpAmps(resistor_tolerance=0.6, offset=0.05), X)
    scores = [sloppy.score_boards(X[:3], Y[:3], 4, random_state=0) for _ in range(2)]
    assert_allclose(*scores)
    assert scores[0].mean() < board().score_boards(X[:3], Y[:3], 2, random_state=0).mean() == 1


@pytest.mark.parametrize("name", MODELS)
def test_every_value_can_be_bought_and_every_node_has_room(name):
    bill = board(name).bill_of_materials()
    for part, series, low, high in (
        ("resistor", "E96", 1e3, 1e8),
        ("capacitor", "E12", 1e-11, 1e-5),
    ):
        values = bill.loc[bill["part"] == part, "value"]
        assert values.between(low, high).all()
        assert {float(f"{value:.2e}"[:4]) for value in values} <= set(SERIES[series])
    assert bill.loc[bill["part"] == "op amp", "quantity"].item() == board(name).op_amps
    room = board(name).headroom()
    assert room.loc[~room["clips"], "headroom_v"].min() == pytest.approx(0.34, abs=0.01)


@pytest.mark.slow
@needs_ngspice
def test_the_export_has_only_real_parts_and_runs_by_itself(tmp_path, capsys):
    names = ["x\n.end", "=y", "z"]
    clf = fitted().clone().fit(frames(X, names), Y)
    path = export_spice(clf, tmp_path / "b.cir", X[1], parts=OpAmps(), calibration=frames(X, names))
    assert "Headroom: 0.3" in capsys.readouterr().err
    inside = path.read_text().partition(".subckt ctrnn vcc")[2].partition(".ends")[0]
    lines = [line for line in inside.splitlines()[1:] if line and line[0] not in "*."]
    assert {line[0] for line in lines} == set("XRCS")
    assert pd.read_csv(tmp_path / "b.bom.csv")["quantity"].sum() == len(lines)
    assert (tmp_path / "b.blocks.png").read_bytes().startswith(b"\x89PNG")
    printed = subprocess.run(["ngspice", "-b", path], capture_output=True, text=True).stdout
    volts = np.array(re.findall(r"^class\d\s*=\s*(\S+)", printed, flags=re.M), float)
    assert clf.classes_[volts.argmax()] == clf.predict(X[1:2])[0]


@pytest.mark.slow
def test_pruning_meets_its_budget_and_lasts(tmp_path):
    clf = fitted("pruned")
    assert couplings(clf) == 20
    assert clf.score(X, Y) > 0.9
    clf.save_model(tmp_path / "m")
    assert couplings(load_model(tmp_path / "m").fine_tune(X[:9], Y[:9])) == 20
    whole = clf.clone().set_params(max_couplings=None, num_epochs=1).fit(X, Y)
    assert board("pruned").op_amps < design_board(whole, calibration=X).op_amps
    assert couplings(whole.set_params(max_couplings=20).fit(X, Y)) == 20


def test_what_cannot_be_built_is_refused(tmp_path):
    smooth = CTRNNClassifier(2, dt=0.02, activation="tanh", num_epochs=1).fit(X, Y)
    with pytest.raises(ValueError, match="activation='tanh'"):
        design_board(smooth, calibration=X)
    assert estimate_power(smooth)["total_uw"].isna().tolist() == [False, True, False]
    with pytest.raises(ValueError, match="every window needs 20"):
        board().predict_proba(X[:, :, :10])
    with pytest.raises(ValueError, match="time constant of"):
        design_board(fitted(), calibration=X, sample_period=1e4)
    with pytest.raises(ValueError, match="Give parts"):
        export_spice(fitted(), tmp_path / "a.cir", calibration=X)
    with pytest.raises(ValueError, match="as ground"):
        export_spice(fitted(), tmp_path / "a.cir", name="GND")
    with pytest.raises(TypeError, match="not a RNNClassifier"):
        estimate_power(RNNClassifier(2, num_epochs=1).fit(X, Y))
    with pytest.warns(UserWarning, match="made-up windows"):
        design_board(fitted())


@pytest.mark.parametrize(
    "settings",
    [
        {"supply": 0.5},
        {"resistor_series": "E7"},
        {"resistor_range": (1e3, 1e4)},
        {"subcircuit": "A"},
        {"subcircuit": "A\n.end", "library": "a.lib"},
    ],
)
def test_impossible_parts_are_refused(settings):
    with pytest.raises(ValueError, match=r"supply|resistor|subcircuit"):
        OpAmps(**settings)


def test_power_follows_its_assumptions():
    usual = estimate_power(fitted(), calibration=X)
    assert usual.loc["op-amp board", "network_uw"] == pytest.approx(1e6 * board().watts)
    assert_allclose(usual["total_uw"], usual.iloc[:, :3].sum(axis=1))
    floorless = PowerAssumptions(sleep_watts=0, least_current=0)
    slow, fast = (estimate_power(fitted(), floorless, sample_period=t) for t in (0.02, 0.01))
    assert_allclose((fast["network_uw"] / slow["network_uw"]).iloc[[0, 2]], 2)
    with pytest.raises(ValueError, match="adc_joules"):
        PowerAssumptions(adc_joules=-1)


def test_slow_resonators_are_flagged_as_no_mems():
    slow, fast = (build_table(fitted("resonant"), sample_period=t) for t in (0.02, 1e-5))
    assert not slow["mems_buildable"].any()
    assert fast["mems_buildable"].all()
    assert_allclose(slow["sag_m"] * slow["resonator_hz"] ** 2, 0.2484, rtol=1e-3)


def test_the_parts_can_be_ordered():
    parts = board("resonant").bill_of_materials().set_index("part")
    assert parts.loc["resistor", "value"].max() <= 10e6
    assert parts.loc["op amp", "part_number"] == "LPV811DBV"
    assert parts.loc[["resistor", "capacitor"], "tolerance"].notna().all()
    capacitors = parts.loc["capacitor"].groupby("dielectric")
    assert capacitors["quantity"].sum()["X7R"] == board("resonant").op_amps + 1
    assert capacitors["tolerance"].max()["X7R"] == 0.2
    assert capacitors["value"].max().get("C0G", 0) <= 100e-9
    other = design_board(fitted(), OpAmps(offset=3e-3), X).bill_of_materials().set_index("part")
    assert other.loc["op amp", "part_number"] == ""


@pytest.mark.slow
@needs_ngspice
@pytest.mark.parametrize(
    "conditions", [{"leakage": 100e6}, {"supply": 3.0}, {"celsius": 50}], ids=str
)
def test_a_board_keeps_its_logits_in_other_conditions(conditions):
    nominal = centred(board("resonant").predict_proba(X[:3]))
    found = centred(board("resonant").under(**conditions).predict_proba(X[:3]))
    assert 1e-4 < np.abs(found - nominal).max() < 0.07 * np.ptp(nominal)


@pytest.mark.slow
@needs_ngspice
def test_one_call_gives_the_yield_and_keeps_the_inputs_in_range():
    table = board("resonant").check(X[:3], n_boards=4, random_state=0)
    assert_allclose(table[["supply_v", "celsius"]], [[3.63, 50], [3.63, 0], [2.97, 50], [2.97, 0]])
    assert (table.attrs["yield"], table["input_room_v"].min() > 0) == (1, True)
    cramped = design_board(fitted("resonant"), OpAmps(1.8), X)
    assert "leave their range" in cramped.summary()
    assert cramped.check(X[:1], n_boards=3).attrs["yield"] < 1
