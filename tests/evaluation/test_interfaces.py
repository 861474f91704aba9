"""The ready peers in sktime's harness, panels as ``Windows``, and several data sets."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sktime.datasets
from helpers import frames, waves
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.metrics import accuracy_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sktime.benchmarking.classification import ClassificationBenchmark
from sktime.classification.model_evaluation import evaluate
from sktime.datatypes import convert_to

from sktime_ctrnn.cli import main
from sktime_ctrnn.data import Windows, read_windows
from sktime_ctrnn.estimators import MODELS
from sktime_ctrnn.evaluation import (
    compare,
    mean_ranks,
    plot_confusion,
    plot_ranks,
    ready_model,
    write_report,
)
from sktime_ctrnn.evaluation._baselines import ready_names
from sktime_ctrnn.evaluation._differences import critical_difference

X, Y = waves(36, length=24)
NAMES = ["left", "middle", "right"]
PEERS = [name for name in ready_names() if name not in MODELS and "regressor" not in name]
SLOW = ("knn-dtw", "minirocket", "minirocket-10000", "mlp-features")
MOTIONS = Path(sktime.datasets.__file__).parent / "data" / "BasicMotions"


def seeded_peer(name):
    peer = ready_model(name)
    seeds = [key for key in peer.get_params() if key.endswith("__random_state")]
    return peer.set_params(**dict.fromkeys(seeds, 0))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.slow) if n in SLOW else n for n in PEERS]
)
def test_a_peer_scores_alike_in_every_harness(name):
    peer, folds = seeded_peer(name), KFold(2)
    expected = cross_val_score(peer, X, Y, cv=folds, error_score="raise")
    assert expected.mean() > 0.6

    benchmark = ClassificationBenchmark()
    benchmark.add_estimator(peer)
    benchmark.add_task(lambda: (X, Y), folds, [accuracy_score])
    assert benchmark.run()["accuracy_score_mean"].item() == pytest.approx(expected.mean())
    evaluated = evaluate(peer, folds, X, Y, accuracy_score, error_score="raise")
    assert_allclose(evaluated["test_accuracy_score"], expected)
    assert_allclose(
        cross_val_score(peer, Windows(X, Y), Y, cv=folds, error_score="raise"), expected
    )


@pytest.mark.parametrize("name", ["forest-features", "svm", "echo-state"])
def test_a_peer_fits_windows_and_survives_a_pickle(name):
    windows = Windows(X, Y, dt=0.05, channel_names=tuple(NAMES))
    peer = seeded_peer(name).fit(windows)
    probabilities = peer.predict_proba(windows)
    assert_allclose(probabilities.sum(1), 1)
    assert_array_equal(peer.classes_[probabilities.argmax(1)], Y)
    assert_array_equal(pickle.loads(pickle.dumps(peer)).predict_proba(windows), probabilities)
    assert peer.is_fitted
    assert not clone(peer).is_fitted
    assert not peer.reset().is_fitted


def test_a_peer_holds_later_windows_to_those_that_it_learnt_from():
    peer = seeded_peer("forest-features").fit(Windows(X, Y, channel_names=tuple(NAMES)))
    assert peer.score(Windows(X[:, ::-1], Y, channel_names=tuple(NAMES[::-1]))) == 1
    with pytest.raises(ValueError, match="1000|1,000"):
        peer.predict(Windows(1000 * X, channel_names=tuple(NAMES)))


def test_a_search_reaches_a_peers_last_step():
    name = "kneighborsclassifier__n_neighbors"
    search = GridSearchCV(ready_model("knn"), {name: [1, 3]}, cv=2).fit(X, Y)
    assert search.best_estimator_[-1].n_neighbors == search.best_params_[name]


@pytest.mark.parametrize("form", ["pd-multiindex", "nested_univ", "df-list"])
def test_windows_take_sktimes_panels(form):
    panel = convert_to(frames(X, NAMES), form, as_scitype="Panel")
    windows = Windows(panel, Y, None)
    assert_array_equal(windows.X, X)
    assert (windows.channel_names, windows.dt) == (tuple(NAMES), None)
    assert len(set(windows.groups)) == 1
    assert cross_val_score(ready_model("knn"), windows, Y, cv=2).mean() == 1
    results = compare(panel, "knn", y=Y, groups=np.arange(36) // 12, seeds=1)
    assert results.loc["knn", "accuracy"] == 1


def test_windows_take_their_rate_from_timestamps():
    times = 0.1 * np.arange(24)
    gapped = np.delete(times, 5)
    ramps = [np.tile(own, (3, 1)) for own in (times, gapped, times[:10])]
    windows = Windows(frames(ramps, times=[times, gapped, times[:10]]))
    assert windows.dt == pytest.approx(0.1)
    assert [window.shape[1] for window in windows.X] == [24, 24, 10]
    assert_allclose(windows.X[1][0], times, atol=1e-6)


def test_windows_take_nested_lists():
    assert_array_equal(Windows(X.tolist(), Y).X, X)


@pytest.mark.parametrize("given", ["folder", "two arguments", "test first"])
def test_a_uea_problem_keeps_its_split(given):
    train, test = MOTIONS / "BasicMotions_TRAIN.ts", MOTIONS / "BasicMotions_TEST.ts"
    paths = {"folder": [MOTIONS], "two arguments": [train, test], "test first": [[test, train]]}
    windows = read_windows(*paths[given])
    tested = read_windows(test)
    assert_array_equal(windows[windows.held_out].X, tested.X)
    expected = ready_model("knn").fit(read_windows(train)).score(tested)
    results = compare(windows, "knn", seeds=1)
    assert (results.loc["knn", "fits"], results.loc["knn", "accuracy"]) == (1, expected)


def test_two_files_that_differ_are_no_pair(tmp_path):
    np.savez(tmp_path / "a.npz", X=X, y=Y)
    np.savez(tmp_path / "b.npz", X=X[:, :2], y=Y)
    with pytest.raises(ValueError, match="differ in their channels"):
        read_windows(tmp_path / "a.npz", tmp_path / "b.npz")
    with pytest.raises(FileNotFoundError, match="NAME_TRAIN"):
        read_windows(tmp_path)


@pytest.mark.slow
def test_the_commands_keep_a_uea_problems_split(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(MOTIONS, "BasicMotions")
    assert main(["benchmark", "BasicMotions", "--models", "knn", "--seeds", "1"]) == 0
    assert "own test part" in capsys.readouterr().err
    assert (
        main(
            [
                "fit",
                "BasicMotions",
                "--model",
                "ctrnn",
                "--num-epochs",
                "1",
                "--out",
                "m.safetensors",
            ]
        )
        == 0
    )
    assert "own test part (40 windows)" in capsys.readouterr().out


@pytest.fixture(scope="module")
def several():
    people = np.arange(36) // 12
    noisy = X + np.random.default_rng(0).normal(0, 3, X.shape)
    data_sets = {"clean": Windows(X, Y, people), "noisy": Windows(noisy, Y, people)}
    return compare(data_sets, ["knn", "svm", "tree"], seeds=1), data_sets


@pytest.mark.slow
def test_several_data_sets_give_each_ones_scores_and_the_mean_ranks(several, tmp_path):
    results, data_sets = several
    alone = compare(data_sets["noisy"], ["knn", "svm", "tree"], seeds=1)
    assert_allclose(results.loc["noisy", "macro_f1"], alone["macro_f1"])
    assert_allclose(results.loc["noisy", "rank"], alone["macro_f1"].rank(ascending=False))
    means = results["rank"].groupby("model").mean()
    assert mean_ranks(results).to_dict() == means.to_dict()
    assert results.loc["clean", "mean_rank"].to_dict() == means.to_dict()
    assert "2 data sets" in plot_ranks(results).get_title()

    write_report(results.loc["noisy"], tmp_path / "noisy.html")
    own, expected = (plot_confusion(table, "tree") for table in (results.loc["noisy"], alone))
    assert_array_equal(own.images[0].get_array(), expected.images[0].get_array())
    with pytest.raises(ValueError, match=r"results\.loc\[name\]"):
        write_report(results, tmp_path / "all.html")
    with pytest.raises(ValueError, match="several data sets"):
        mean_ranks(alone)


def test_ties_share_their_ranks_and_a_model_without_a_score_is_last():
    scores = pd.DataFrame({"a": [0.9, 0.5], "b": [0.9, np.nan], "c": [0.1, 0.7]})
    assert mean_ranks(scores).to_dict() == {"a": 1.75, "c": 2, "b": 2.25}


def test_the_diagram_joins_only_the_models_that_cannot_be_told_apart():
    # Demsar 2006 works this out for four classifiers on 14 data sets.
    assert critical_difference(4, 14) == pytest.approx(1.25, abs=0.005)
    scores = pd.DataFrame([[4, 3, 2, 1], [3, 4, 1, 2]] * 7, columns=list("abcd"))
    bars = [line.get_xdata() for line in plot_ranks(scores).lines if line.get_linewidth() == 3]
    assert [list(ends) for ends in bars] == [[1.5, 1.5], [3.5, 3.5]]
