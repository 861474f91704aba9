"""Units as files spell them."""

import pytest

from sktime_ctrnn._units import conversion, split_unit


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
