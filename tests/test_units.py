"""Units as files spell them."""

import numpy as np
import pytest

from sktime_ctrnn._units import conversion, split_unit
from sktime_ctrnn.data import read_recordings, sliding_windows


@pytest.mark.parametrize(
    ("source", "target", "factor", "offset"),
    [
        ("g", "m/s²", 9.80665, 0),
        ("G", "m/s^2", 9.80665, 0),
        ("m/s/s", "mg", 101.9716, 0),
        ("m s-2", "m/s2", 1, 0),
        ("mdps", "deg/s", 1e-3, 0),
        ("rad/s", "°/s", 57.29578, 0),
        ("µV", "mV", 1e-3, 0),
        ("uv", "V", 1e-6, 0),
        ("µS", "mS", 1e-3, 0),
        ("kN", "N", 1e3, 0),
        ("cmH2O", "Pa", 98.0665, 0),
        ("G", "uT", 100, 0),
        ("g", "kg", 1e-3, 0),
        ("hPa", "mbar", 1, 0),
        ("km/h", "m/s", 1 / 3.6, 0),
        ("kcal", "kJ", 4.184, 0),
        ("°C", "degF", 1.8, 32),
        ("counts", "g", 1, 0),
        (None, "g", 1, 0),
    ],
)
def test_conversions(source, target, factor, offset):
    assert conversion(source, target) == pytest.approx((factor, offset), rel=1e-6)


def test_other_quantities_are_refused():
    with pytest.raises(ValueError, match="deg/s cannot be converted to g"):
        conversion("deg/s", "g")


@pytest.mark.parametrize(
    ("name", "stem", "unit"),
    [
        ("ax (m/s^2)", "ax", "m/s^2"),
        ("A_X [mg]", "A_X", "mg"),
        ("gyro_z_dps", "gyro_z", "dps"),
        ("acc_x_m_s2", "acc_x", "m_s2"),
        ("emg (left)", "emg (left)", None),
        ("channel_g", "channel_g", None),
        ("(g)", "(g)", None),
    ],
)
def test_units_in_names(name, stem, unit):
    assert split_unit(name) == (stem, unit)


def log_with(path, header, factor=1.0, seed=0):
    values = np.random.default_rng(seed).normal(1, 0.1, (60, 2))
    rows = [f"{k / 50},{factor * x},{factor * y}" for k, (x, y) in enumerate(values)]
    path.write_text("\n".join([header, *rows]))
    return values.T


@pytest.mark.parametrize("clock", ["s", ""])
def test_files_that_state_different_units_are_read_in_the_first_ones(tmp_path, clock):
    log_with(tmp_path / "a.csv", f"time,ax,ay\n{clock},g,g")
    in_g = log_with(tmp_path / "b.csv", f"time,ax,ay\n{clock},[m/s²],[m/s²]", 9.80665, seed=1)
    recordings = read_recordings(tmp_path)
    assert recordings.units == sliding_windows(recordings, 20).units == {"ax": "g", "ay": "g"}
    np.testing.assert_allclose(recordings[1].values, in_g, rtol=1e-5)


def test_a_scale_voids_the_stated_unit_and_units_states_one(tmp_path):
    log_with(path := tmp_path / "a.csv", "time,EMG (mV),ay (g)")
    assert read_recordings(path).units == {"emg (mv)": "mV", "ay (g)": "g"}
    assert read_recordings(path, scale={"ay (g)": 2}).units == {"emg (mv)": "mV"}
    assert read_recordings(path, units={"ay (g)": "mg"}).units["ay (g)"] == "mg"
    with pytest.raises(ValueError, match="such as g"):
        read_recordings(path, units={"ay (g)": "counts"})
