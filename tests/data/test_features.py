import pickle

import numpy as np
import pytest
from helpers import frames, waves
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sktime.utils import check_estimator

from sktime_ctrnn import DenseMLPClassifier
from sktime_ctrnn.data import SensorFeatures


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_sktime_checks():
    results = check_estimator(SensorFeatures, verbose=False)
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}


def test_a_known_signal():
    wave = 2 * np.cos(2 * np.pi * 5 * 0.02 * (np.arange(200) + 0.5))
    X = frames([np.array([wave, -wave, 9.8 + 0 * wave])], list("xyz"))
    row = SensorFeatures(dt=0.02).fit_transform(X).iloc[0]
    assert row["z_gravity_mean"] == pytest.approx(9.8)
    assert row["z_direction"] == pytest.approx(1)
    assert row["x_body_std"] == pytest.approx(np.sqrt(2))
    assert row["x_body_peak_hz"] == row["x_body_mean_hz"].round(6) == 5
    assert row["x_jerk_std"] == pytest.approx(np.sqrt(2) * 2 * np.pi * 5, rel=0.03)
    assert row["x_y_body_correlation"] == pytest.approx(-1)
    assert row["all_along_magnitude_std"] == pytest.approx(0, abs=1e-9)


def test_magnitudes_ignore_how_the_sensor_is_turned():
    X = waves(channels=4)[0]
    turned = X.copy()
    turned[:, :3] = Rotation.from_rotvec([0.3, 1, -2]).as_matrix() @ X[:, :3]
    features = SensorFeatures(sensors=[(0, 1, 2)]).fit(X)
    assert_allclose(
        *(features.transform(x).filter(like="magnitude") for x in (X, turned)), atol=1e-6
    )


@pytest.mark.parametrize(("channels", "length"), [(1, 1), (2, 2), (8, 33), (30, 5)])
def test_any_shape_gives_finite_named_features(channels, length):
    X = waves(4, channels, length)[0]
    X[0], X[1, 0] = 1, np.nan
    features = SensorFeatures().fit(X)
    table = features.transform(X)
    assert np.isfinite(table.to_numpy()).all()
    assert table.columns.is_unique
    assert table.columns.tolist() == features.get_feature_names_out().tolist()


def test_a_window_does_not_depend_on_its_batch(data):
    windows = [x[:, : 5 + k % 4] for k, x in enumerate(data[0][:8])]
    features = pickle.loads(pickle.dumps(SensorFeatures().fit(windows)))
    alone = np.vstack([features.transform(window[None]) for window in windows])
    assert_allclose(features.transform(windows), alone, atol=1e-9)


@pytest.mark.parametrize("join", [make_pipeline, lambda features, clf: features * clf])
def test_pipelines(data, join):
    for clf in (DenseMLPClassifier(num_epochs=10), RandomForestClassifier(20)):
        assert join(SensorFeatures(), clf).fit(*data).score(*waves(seed=1)) > 0.9


@pytest.mark.slow
def test_grid_search(data):
    pipeline = make_pipeline(SensorFeatures(), DenseMLPClassifier(num_epochs=10))
    search = GridSearchCV(pipeline, {"sensorfeatures__dt": [0.02, 0.1]}, cv=2, error_score="raise")
    assert search.fit(data[0], list(data[1])).best_score_ > 0.9
