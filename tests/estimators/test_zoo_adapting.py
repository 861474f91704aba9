"""Every model's novelty and fine-tuning, and the importance of channels."""

import warnings

import numpy as np
import pytest
from helpers import ROOT, waves
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import roc_auc_score
from skorch.callbacks import Freezer

from sktime_ctrnn import CNNAttentionClassifier, CTRNNClassifier, RNNClassifier, load_model
from sktime_ctrnn.data import Windows
from sktime_ctrnn.evaluation import channel_importance, plot_channel_importance, ready_model
from sktime_ctrnn.hardware import HardwareProfile

pytestmark = pytest.mark.filterwarnings("ignore::sktime_ctrnn.data.DataWarning")
X, Y = waves(150)
X_TEST, Y_TEST = waves(90, seed=1)


@pytest.mark.slow
def test_an_untaught_class_is_novel_and_can_be_added(cls, tmp_path):
    clf = cls(num_epochs=25, random_state=0).fit(X[Y != "run"], Y[Y != "run"])
    novelty, before = clf.novelty(X_TEST), clf.predict_proba(X_TEST)
    assert roc_auc_score(Y_TEST == "run", novelty) > 0.85
    assert np.median(novelty[Y_TEST != "run"]) < 1

    tuned = clf.fine_tune(X[Y == "run"][:16], ["run"] * 16)
    assert tuned.classes_.tolist() == ["run", "sit", "walk"]
    assert tuned.score(X_TEST, Y_TEST) > 0.85
    assert np.median(tuned.novelty(X_TEST[Y_TEST == "run"])) < np.median(novelty[Y_TEST == "run"])
    assert_array_equal(clf.predict_proba(X_TEST), before)
    tuned.save_model(tmp_path / "m")
    loaded = load_model(tmp_path / "m")
    assert_array_equal(loaded.predict_proba(X_TEST), tuned.predict_proba(X_TEST))
    assert_array_equal(loaded.novelty(X_TEST), tuned.novelty(X_TEST))


@pytest.mark.slow
def test_a_persons_own_way_is_learnt_and_the_rest_is_kept():
    def own(X, y):
        """This person walks half as the others sit."""
        return np.where((y == "walk")[:, None, None], 0.35 * X + 0.65 * np.roll(X, 1, 0), X), y

    hardware = HardwareProfile(mismatch=0.05, weight_range=2)
    clf = CTRNNClassifier(num_epochs=40, hardware=hardware, random_state=0).fit(X, Y)
    mine, labels = own(X[:60], Y[:60])
    tuned = clf.fine_tune(Windows(mine[labels != "run"], labels[labels != "run"], np.zeros(40)))
    assert clf.score(*own(X_TEST, Y_TEST)) < 0.85
    assert tuned.score(*own(X_TEST, Y_TEST)) > 0.95
    assert (tuned.predict(X_TEST[Y_TEST == "run"]) == "run").all()
    assert_allclose(tuned.tau_, clf.tau_)
    assert_allclose(tuned.stream().update(X[0]), tuned.predict_proba(X[:1])[0], atol=1e-5)
    with pytest.raises(ValueError, match="same type"):
        clf.fine_tune(X[:3], [1, 2, 3])


@pytest.mark.slow
def test_fine_tuning_on_a_calm_person_keeps_the_range_of_the_training_data():
    clf = CTRNNClassifier(4, num_epochs=5, random_state=0).fit(X, Y)
    for level in (X.min(), X.max()):
        tuned = clf.fine_tune(level + X[:9] / 100, Y[:9])
        with warnings.catch_warnings(action="error"):
            tuned.predict(X)


def test_a_model_of_format_1_says_what_it_lacks():
    clf = load_model(ROOT / "tests" / "stored" / "format1-CTRNNClassifier.safetensors")
    assert clf.fine_tune(X, Y).score(X_TEST, Y_TEST) >= max(clf.score(X_TEST, Y_TEST), 0.8)
    for call in (lambda: clf.novelty(X), lambda: clf.fine_tune(X[:2], Y[:2])):
        with pytest.raises(ValueError, match="kept no summary"):
            call()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ctrnn", "forest-features"])
def test_the_channel_that_tells_the_class_is_the_important_one(name):
    rng = np.random.default_rng(0)
    y = np.arange(160) % 2
    windows = [rng.normal(0, 0.3, (3, 15 + k % 5)) + y[k] * np.eye(3, 1, -1) for k in range(160)]
    clf = ready_model(name).fit(windows[:80], y[:80])
    named = Windows(windows[80:], y[80:], y[80:], channel_names=("a", "$b", "c"))
    table = channel_importance(clf, named)
    assert table.index[0] == "$b"
    assert_allclose(table["importance"], [0.5, 0, 0], atol=0.1)
    assert [bar.get_width() for bar in plot_channel_importance(table).patches] == list(
        table["importance"]
    )
    together = channel_importance(clf, named, groups={"rest": ["a", 2]})
    assert abs(together.loc["rest", "importance"]) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 5])
def test_a_new_class_does_not_lose_to_the_remembered_ones(seed):
    clf = CNNAttentionClassifier(num_epochs=25, random_state=seed).fit(X[Y != "run"], Y[Y != "run"])
    assert clf.fine_tune(X[Y == "run"][:16], ["run"] * 16).score(X_TEST, Y_TEST) > 0.85


def test_fine_tuning_trains_an_output_layer_that_the_fit_froze(data):
    X, y = data
    clf = RNNClassifier(
        4, head_units=0, num_epochs=2, callbacks=[Freezer("head.*")], random_state=0
    )
    before = clf.fit(X, y).score(X, y)
    assert clf.fine_tune(X, y).score(X, y) > before
