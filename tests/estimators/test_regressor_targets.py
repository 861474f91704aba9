"""What a regressor's targets are: their codes, names, aggregate and unit, and their totals."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_ctrnn import CTRNNRegressor, ResonantCTRNNRegressor, load_model
from sktime_ctrnn.data import DataWarning, Windows, codes_among, wild_among

RNG = np.random.default_rng(0)
Y = RNG.uniform([0.5, -1], [3, 1], (120, 2))
X = Y[:, :1, None] * np.sin(RNG.uniform(0, 7, (120, 3, 1)) + 0.6 * np.arange(32)) + Y[:, 1:, None]
SPEEDS = Windows(
    X, Y, np.zeros(120), dt=0.02, target_names=("speed", "level"), aggregate="mean",
    units={"speed": "m/s"},
)  # fmt: skip
LONG = np.hstack(X[:6])[:, :170]


def fitted(X, y=None, cls=ResonantCTRNNRegressor, **params):
    return cls(**{"cells": 4, "dt": 0.02, "num_epochs": 4, "random_state": 0} | params).fit(X, y)


def windows_of(aggregate):
    return Windows(X, Y[:, 0], np.zeros(120), target_names=("steps",), aggregate=aggregate)


@pytest.fixture(scope="module")
def speeds():
    return fitted(SPEEDS, num_epochs=20)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("value", "count"),
    [(-9999, 1), (-9999, 30), (99, 12), (255, 3), (-777, 20), (437.2, 1), (1e20, 2)],
)
def test_codes_and_wild_values_count_as_missing(value, count):
    is_wrong = np.arange(120) < count
    with pytest.warns(DataWarning, match="left out"):
        found, expected = (
            fitted(X, np.where(is_wrong, mark, Y[:, 0]), num_epochs=1) for mark in (value, np.nan)
        )
        assert_allclose(found.predict(X), expected.predict(X))
        tuned = found.fine_tune(X[:80], np.where(is_wrong, value, Y[:, 0])[:80])
    assert_allclose(tuned.predict(X), found.fine_tune(X[count:80], Y[count:80, 0]).predict(X))


def test_a_score_leaves_codes_out(speeds):
    with pytest.warns(DataWarning, match="-9999"):
        found = speeds.score(X, np.vstack([[-9999, 0], Y[1:]]))
    assert found == pytest.approx(speeds.score(X[1:], Y[1:]))


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.lognormal(0, 2, 500),
        lambda rng: rng.pareto(1.5, 500),
        lambda rng: rng.standard_t(2, 500),
        lambda rng: rng.lognormal(1, 1.5, 500).round(),
        lambda rng: (rng.random(500) < 0.04) * rng.normal(1000, 20, 500),
        lambda rng: np.where(rng.random(500) < 0.3, 0, rng.normal(5, 0.01, 500)),
        lambda rng: np.where(rng.random(500) < 0.04, rng.normal(50, 5, 500), rng.random(500)),
        lambda rng: rng.choice([-1.0, 1.0], 500),
        lambda rng: rng.choice([0.0, 255.0], 500),
    ],
)
def test_a_true_tail_or_level_is_kept(draw):
    for seed in range(20):
        values = draw(np.random.default_rng(seed))
        assert not len(codes_among(values))
        assert not len(wild_among(values))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("X", "y"),
    [
        (X, pd.DataFrame({"Level": Y[:, 1], "other": 0, "speed": Y[:, 0]})),
        (X, pd.DataFrame({"speed (km/h)": 3.6 * Y[:, 0], "level": Y[:, 1]})),
        (replace(SPEEDS, y=Y[:, ::-1], target_names=("level", "speed")), None),
        (replace(SPEEDS, y=Y * [3.6, 1], units={"speed": "km/h"}), None),
        (Windows(X, pd.DataFrame({"level": Y[:, 1], "speed": Y[:, 0]}), np.zeros(120)), None),
    ],
)
def test_targets_are_matched_by_name_and_unit(speeds, X, y, tmp_path):
    speeds.save_model(tmp_path / "m")
    assert load_model(tmp_path / "m").score(X, y) == pytest.approx(speeds.score(SPEEDS), abs=1e-5)
    assert_allclose(
        speeds.fine_tune(X, y).predict(SPEEDS), speeds.fine_tune(SPEEDS).predict(SPEEDS), atol=1e-4
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"aggregate": "sum"}, "Cut them with aggregate='mean'"),
        ({"target_names": ("speed", "slope")}, "fit saw .'speed', 'level'."),
        ({"units": {"speed": "kcal"}}, "in kcal, but the model gives m/s"),
    ],
)
def test_other_targets_are_refused(speeds, changes, message):
    for call in (speeds.score, speeds.fine_tune):
        with pytest.raises(ValueError, match=message):
            call(replace(SPEEDS, **changes))


@pytest.mark.parametrize("cls", [ResonantCTRNNRegressor, CTRNNRegressor])
@pytest.mark.parametrize("aggregate", ["sum", "mean", "last"])
def test_a_long_window_and_its_stream_are_made_of_windows_like_those_of_fit(cls, aggregate):
    reg = fitted(windows_of(aggregate), cls=cls)
    pieces = reg.predict([LONG[:, first : first + 32] for first in range(0, 170, 32)])
    weights = {"sum": [1] * 6, "mean": np.array([32] * 5 + [10]) / 170}
    expected = pieces @ weights.get(aggregate, [0, 0, 0, 0, 22 / 32, 10 / 32])
    assert reg.predict([LONG, X[0]]) == pytest.approx([expected, pieces[0]], abs=1e-4)
    for size, is_timed in [(1, False), (7, False), (170, False), (13, True), (170, True)]:
        stream = reg.stream()
        for first in range(0, 170, size):
            times = 1.7e9 + 0.02 * np.arange(170)[first : first + size] if is_timed else None
            stream.update(np.squeeze(LONG[:, first : first + size]), times)
            stream = pickle.loads(pickle.dumps(stream)) if first == 91 else stream
        assert stream.predict() == pytest.approx(expected, abs=2e-3)


def test_a_total_bridges_lost_samples_but_no_pause():
    reg, times = fitted(windows_of("sum")), np.cumsum(RNG.choice([0.02, 0.02, 0.06], 170))
    times[70:] += 3600
    before, after, whole = (
        reg.predict([pd.DataFrame(LONG.T[part], pd.to_timedelta(times[part], "s"))])[0]
        for part in (slice(70), slice(70, None), slice(None))
    )
    assert whole == pytest.approx(before + after)
    stream = reg.stream()
    stream.update(LONG[:, :50], times[:50])
    with pytest.raises(ValueError, match="must increase"):
        stream.update(LONG[:, 50:], np.append(times[50:-1], 0))
    assert stream.update(LONG[:, 50:], times[50:]) == pytest.approx(whole, abs=1e-3)


@pytest.mark.parametrize("aggregate", ["sum", "mean"])
def test_a_dead_sensor_adds_nothing(aggregate):
    reg, dead = fitted(windows_of(aggregate)), np.full((3, 64), np.nan)
    holed = np.hstack([X[0], dead, X[1], dead[:, :40]])
    expected = getattr(reg.predict(X[:2]), aggregate)()
    assert reg.predict([holed])[0] == pytest.approx(expected)
    assert reg.stream().update(holed) == pytest.approx(expected, abs=1e-4)
