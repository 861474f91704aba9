"""Other sample rates, irregular timestamps, and streaming."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import frames, waves
from numpy.testing import assert_allclose

from sktime_ctrnn import CTRNNClassifier
from sktime_ctrnn.hardware import HardwareProfile

X, Y = waves()
TIMES = np.cumsum(np.random.default_rng(0).choice([0.01, 0.02, 0.07], (48, 20)), axis=1)


def fitted(X=X, **params):
    return CTRNNClassifier(
        **{"cells": 5, "dt": 0.02, "num_epochs": 3, "random_state": 0} | params
    ).fit(X, Y)


@pytest.fixture(params=["fused", "torchdiffeq"])
def clf(request):
    return fitted().with_simulation(backend=request.param)


def test_another_rate_is_the_same_signal_held_longer(clf):
    held = clf.predict_proba(X.repeat(3, axis=2))
    slow = clf.with_simulation(dt=0.06)
    assert_allclose(slow.tau_, clf.tau_)
    assert_allclose(slow.predict_proba(X), held, atol=1e-5)
    assert_allclose(pickle.loads(pickle.dumps(slow)).predict_proba(X), held, atol=1e-5)


def test_a_dropped_sample_is_a_held_one(clf):
    kept = np.random.default_rng(0).random((48, 20)) < 0.6
    kept[:, [0, -1]] = True
    dropped = frames(
        [x[:, k] for x, k in zip(X, kept, strict=True)],
        times=[0.02 * np.flatnonzero(k) for k in kept],
    )
    holed = np.where(kept[:, None], X, np.nan)
    assert_allclose(clf.predict_proba(dropped), clf.predict_proba(holed), atol=1e-5)
    assert_allclose(clf.states(dropped[:1])[0, :, -1], clf.states(holed[:1])[0, :, -1], atol=1e-5)


def test_dates_durations_and_batches_agree(clf):
    windows = frames(X, times=TIMES)
    together = clf.predict_proba(windows)
    dated = pd.concat(
        [w.set_index(w.index + pd.Timestamp("2031-05-06")) for w in windows], keys=range(48)
    )
    assert_allclose(clf.predict_proba(dated), together, atol=1e-6)
    assert_allclose(clf.predict_proba(windows[5:6])[0], together[5], atol=1e-6)
    assert np.abs(together - clf.predict_proba(X)).max() > 1e-3


@pytest.mark.slow
def test_both_engines_fit_irregular_times_and_infer_dt():
    windows = frames(X, times=TIMES)
    fused, reference = (
        fitted(windows, dt=None, backend=b, num_epochs=1) for b in ("fused", "torchdiffeq")
    )
    assert fused.dt_ == pytest.approx(0.02)
    assert_allclose(fused.predict_proba(windows), reference.predict_proba(windows), atol=1e-4)


def test_a_day_long_gap_is_stable_and_dominates_the_average(clf):
    (window,) = frames(X[:1], times=[0.02 * np.arange(20) + 86_400 * (np.arange(20) > 9)])
    assert np.abs(clf.states([window])).max() < 20
    constant = X[:1, :, 9:10].repeat(20_000, axis=2)
    expected = clf.with_simulation(backend="fused").predict_proba(constant)
    assert_allclose(clf.predict_proba([window]), expected, atol=5e-3)


@pytest.mark.parametrize(("time", "fault"), [(0.2, "duplicate"), (0.1, "backwards")])
def test_times_must_increase(time, fault):
    times = np.tile(np.arange(20) / 10, (48, 1))
    times[30, 3] = time
    for use in (fitted, fitted().predict):
        with pytest.raises(ValueError, match=f"window 30 the time of sample 3 .*{fault}"):
            use(frames(X, times=times))


def test_seconds_are_not_taken_for_samples():
    with pytest.raises(ValueError, match="counts time in samples"):
        fitted(dt=None).predict(frames(X, times=TIMES))


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"readout": "last", "layers": 2},
        {"hardware": HardwareProfile(0.1, 5, damping=1.2), "num_epochs": 1},
    ],
)
def test_a_stream_equals_predict_proba_after_every_sample(params):
    clf, window = fitted(**params), X[0].copy()
    window[1, :2] = window[0, 6:9] = np.nan
    stream = clf.stream()
    stream.update(X[1])
    stream.reset()
    expected = clf.predict_proba([window[:, : t + 1] for t in range(20)])
    assert_allclose([stream.update(sample) for sample in window.T], expected, atol=1e-5)
    assert stream.predict() == clf.predict([window])[0]


def test_a_stream_takes_times_and_names_and_survives_a_bad_chunk():
    windows = frames(X, list("xyz"), TIMES)
    clf = fitted(windows)
    stream = clf.stream()
    stream.update(windows[0][:7][list("zxy")])
    with pytest.raises(ValueError, match="duplicate"):
        stream.update(windows[0][6:])
    assert_allclose(stream.update(windows[0][7:]), clf.predict_proba(windows[:1])[0], atol=1e-5)


def test_a_stream_does_not_grow():
    stream, sizes = fitted().stream(), set()
    for _ in range(3):
        stream.update(np.tile(X[0], 100))
        sizes.add(len(pickle.dumps(stream)) // 100)
    assert max(sizes) - min(sizes) <= 1
    with pytest.raises(ValueError, match="bidirectional"):
        fitted(bidirectional=True).stream()


def test_a_stream_outlives_bad_samples_and_bad_times():
    X, y = waves()
    clf = CTRNNClassifier(dt=0.1, num_epochs=1).fit(X, y)
    stream, window = clf.stream(), X[0].copy()
    start = pd.Timestamp("2024-03-15", tz="UTC")
    for k, sample in enumerate(X[0].T):
        time = start + pd.Timedelta(100 * k, "ms")
        with pytest.raises(ValueError, match="infinity"):
            stream.update(sample * np.inf, time)
        with pytest.raises(ValueError, match="finite"):
            stream.update(sample, pd.NaT)
        if k in (5, 9):
            window[:, k] = np.nan
            with pytest.warns(UserWarning, match="no measurement"):
                stream.update(np.full(3, 3e38 if k == 5 else 1e30), time)
        else:
            latest = stream.update(sample, time)
    assert_allclose(latest, clf.predict_proba(window[None])[0], atol=1e-5)
    stream.reset()
    stream.update(X[0, :, 0], np.uint32(5))
    for time in (np.inf, np.uint32(4)):
        with pytest.raises(ValueError, match=r"finite|runs backwards"):
            stream.update(X[0, :, 1], time)


def test_a_stream_holds_the_last_sample_of_the_chunk_before():
    X, y = waves()
    clf, window = CTRNNClassifier(4, num_epochs=2, random_state=0).fit(X, y), X[0].copy()
    window[:, 6:14] = np.nan
    stream = clf.stream()
    stream.update(window[:, :6])
    assert_allclose(stream.update(window[:, 6:]), clf.predict_proba(window[None])[0], atol=1e-5)
