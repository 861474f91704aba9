"""The forms that X and y take, and the errors for those they must not."""

import numpy as np
import pandas as pd
import pytest
from helpers import frames
from numpy.testing import assert_allclose, assert_array_equal
from sktime.datatypes import convert_to


@pytest.mark.parametrize("mtype", ["df-list", "pd-multiindex", "nested_univ"])
def test_every_panel_format_gives_the_same_model(make, data, mtype):
    X, y = data
    panel = convert_to(X, mtype, as_scitype="Panel")
    expected = make().fit(X, y).predict_proba(X)
    assert_allclose(make().fit(panel, list(y)).predict_proba(panel), expected, atol=1e-6)


def test_a_long_frame_keeps_its_order_of_windows(make, data):
    X, y = data
    clf = make().fit(X, y)
    interleaved = pd.concat(frames(X[:3]), keys=["z", "a", "m"]).sort_index(
        level=1, kind="stable", sort_remaining=False
    )
    assert_allclose(clf.predict_proba(interleaved), clf.predict_proba(X[:3]), atol=1e-6)


def test_named_channels_are_matched_by_name(make, data):
    X, y = data
    clf = make().fit(frames(X, ["x", "y", "z"]), y)
    assert clf.channel_names_ == ("x", "y", "z")
    shuffled = frames(X[:, [2, 0, 1]], ["z", "x", "y"])
    assert_array_equal(clf.predict_proba(shuffled), clf.predict_proba(X))
    with pytest.raises(ValueError, match="'w'.*fit saw"):
        clf.predict(frames(X, ["x", "y", "w"]))


def test_x_is_never_written_to(make, data):
    X, y = data[0].astype(np.float32), data[1]
    X[0, 0, 3] = np.nan
    X.flags.writeable = False
    assert make().fit(X, y).predict_proba(X[:1]).shape == (1, 3)


def test_one_class_is_always_predicted(make, data):
    with pytest.warns(UserWarning, match="single label"):
        clf = make().fit(data[0], ["only"] * 48)
    assert clf.predict(data[0][:2]).tolist() == ["only", "only"]
    assert_array_equal(clf.predict_proba(data[0][:2]), [[1], [1]])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X, y: (np.where(X > 2, np.inf, X), y), "infinity.*NaN"),
        (lambda X, y: (X * 1e300, y), "too large"),
        (lambda X, y: (X * np.nan, y), "nothing but NaN"),
        (lambda X, y: (X[:0], y[:0]), "empty"),
        (lambda X, y: (X[:, :, :0], y), "empty"),
        (lambda X, y: ([], []), "empty"),
        (lambda X, y: (X[None], y), "Reshape"),
        (lambda X, y: (np.full(X.shape, "a"), y), "numeric"),
        (lambda X, y: (X, X[:, 0, 0]), "continuous"),
        (lambda X, y: (X, pd.get_dummies(y)), "one-hot.*argmax"),
        (lambda X, y: (X, np.eye(3)[np.arange(48) % 3]), "one-hot.*argmax"),
        (lambda X, y: (X, y[:-1]), "48 windows"),
        (lambda X, y: (X, [np.nan, *y[1:]]), "missing label"),
        (lambda X, y: (X, [1, *y[1:]]), "mixes labels"),
        (lambda X, y: (X, y, [1, 2]), "groups has shape"),
        (lambda X, y: (X, y, None, -np.ones(48)), "not negative"),
    ],
)
def test_bad_training_data(make, data, spoil, message):
    with pytest.raises(ValueError, match=message):
        make().fit(*spoil(*data))


def test_bad_data_at_predict(make, data):
    X, y = data
    clf = make().fit(X, y)
    for bad, message in [
        (X[:, :2], "2 channels, but fit saw 3"),
        (X.swapaxes(1, 2), "swapped"),
        (X[0], "newaxis"),
        (np.where(X > 2, -np.inf, X), "infinity"),
        (X[:0], "empty"),
    ]:
        with pytest.raises(ValueError, match=message):
            clf.predict(bad)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("num_epochs", 0),
        ("batch_size", -1),
        ("lr", 0),
        ("lr", np.nan),
        ("optimizer", "lion"),
        ("schedule", None),
        ("class_weight", "even"),
        ("validation_fraction", 1),
        ("patience", 3),
        ("device", "abacus"),
        ("random_state", -1),
        ("augment", True),
    ],
)
def test_impossible_parameters_are_named(make, data, name, value):
    with pytest.raises(ValueError, match=name):
        make(**{name: value}).fit(*data)
