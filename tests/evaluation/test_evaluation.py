"""The comparison, its cache, its report and its command."""

import os
import re
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from html.parser import HTMLParser

import joblib
import numpy as np
import pandas as pd
import pytest
import torch
from helpers import run_python, sensor_log, waves
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import precision_score, recall_score
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_predict, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sktime.classification.dummy import DummyClassifier
from sktime.transformations.exponent import ExponentTransformer

from sktime_ctrnn import CTRNNClassifier
from sktime_ctrnn.cli import main
from sktime_ctrnn.data import Windows
from sktime_ctrnn.estimators import MODELS
from sktime_ctrnn.evaluation import _jobs, compare, plot_states, ready_model, write_report
from sktime_ctrnn.evaluation._baselines import ready_names

X, Y = waves(72)
NOISY = Windows(X + np.random.default_rng(0).normal(0, 4, X.shape), Y, np.arange(72) // 24)
QUICK = CTRNNClassifier(3, num_epochs=2)


class Counting(ClassifierMixin, BaseEstimator):
    fits = 0

    def __init__(self, guess="sit"):
        self.guess = guess

    def fit(self, X, y):
        Counting.fits += 1
        if self.guess is None:
            raise RuntimeError("<b>out of ideas</b>")
        self.classes_ = np.unique(y)
        return self

    def predict(self, X):
        return np.full(len(X), self.guess)


def test_scores_equal_scikit_learns_on_held_out_subjects():
    row = compare(NOISY, ["svm"]).loc["svm"]
    task = ready_model("svm"), NOISY.X, Y
    options = {"groups": NOISY.groups, "cv": GroupKFold(3)}
    scores = cross_validate(*task, scoring=["accuracy", "f1_macro"], **options)
    predicted = cross_val_predict(*task, **options)
    assert 0.4 < row["accuracy"] == pytest.approx(scores["test_accuracy"].mean())
    assert row["macro_f1_std"] == pytest.approx(scores["test_f1_macro"].std(ddof=1))
    assert row["sensitivity[run]"] == pytest.approx(recall_score(Y == "run", predicted == "run"))
    assert row["specificity[run]"] == pytest.approx(recall_score(Y != "run", predicted != "run"))
    assert row["precision[run]"] == pytest.approx(precision_score(Y == "run", predicted == "run"))
    assert row["fits"] == 3  # nothing in it is random


def test_any_classifier_joins_and_shuffled_folds_keep_their_labels():
    rows = np.random.default_rng(0).permutation(72)
    models = [DummyClassifier(), LogisticRegression(), LogisticRegression(C=9), QUICK]
    results = compare(
        Windows(X, pd.Series(Y), list(NOISY.groups)),
        models,
        cv=[(rows[:50], rows[50:])],
        seeds=2,
        dopri5=True,
    )
    assert results["accuracy"].iloc[0] < 0.5
    assert results.loc[["LogisticRegression 1", "LogisticRegression 2"], "accuracy"].tolist() == [
        1,
        1,
    ]
    ours = results.loc["CTRNNClassifier"]
    assert (ours["parameters"], ours["fits"]) == (97, 2)
    assert ours["accuracy_dopri5"] == pytest.approx(ours["accuracy"], abs=0.1)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda clf: clf,
        lambda clf: make_pipeline(FunctionTransformer(), make_pipeline(clf)),
        lambda clf: ExponentTransformer(1) * clf,
    ],
)
def test_groups_reach_fit(wrap):
    clf = wrap(CTRNNClassifier(3, num_epochs=1, validation_fraction=0.2))
    one_class_each = Windows(X, Y, np.where(np.arange(72) < 60, np.arange(72) % 3, 3))
    with pytest.warns(UserWarning, match="Holding out whole groups"):
        compare(one_class_each, [clf], cv=[(range(60), range(60, 72))], seeds=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [name for name in ready_names() if name not in MODELS and not name.endswith("-regressor")],
)
def test_every_baseline_learns_ragged_windows_with_holes(name):
    windows = [x[:, : 17 + k % 4].copy() for k, x in enumerate(X[:48])]
    windows[0][0, 3] = np.nan
    threads = torch.get_num_threads()
    results = compare(
        Windows(windows, Y[:48], np.arange(48) // 24),
        [name],
        cv=[(range(36), range(36, 48))],
        seeds=1,
    )
    assert results.loc[name, "accuracy"] > 0.5  # chance is a third
    assert torch.get_num_threads() == threads


@pytest.mark.slow
def test_the_cache_answers_only_the_same_question(tmp_path, monkeypatch):
    def new_fits(windows=NOISY, **params):
        before = Counting.fits
        compare(windows, [Counting(**params)], cache=tmp_path)
        return Counting.fits - before

    assert [new_fits(), new_fits(), new_fits(guess="run")] == [3, 0, 3]
    assert (
        new_fits(replace(NOISY, X=NOISY.X + 1e-9)) == new_fits(replace(NOISY, y=np.roll(Y, 1))) == 3
    )
    for damage in ("{", '{"format": 1, "fit": {}}'):
        for file in tmp_path.iterdir():
            file.write_text(damage)
        assert new_fits() == 3

    code = tmp_path / "code"
    code.mkdir()
    monkeypatch.setattr(_jobs, "_PACKAGE", code)
    monkeypatch.setattr(_jobs, "code_versions", _jobs.code_versions.__wrapped__)
    for text in ("lr = 1", "lr = 2"):
        (code / "model.py").write_text(text)
        assert [new_fits(), new_fits()] == [3, 0]


@pytest.mark.slow
def test_the_dopri5_scores_are_dopri5s():
    # One Euler step as long as tau is far from the equation, and the network learns that error.
    coarse = CTRNNClassifier(
        8,
        tau=1,
        train_tau=False,
        solver="euler",
        substeps=1,
        readout="last",
        num_epochs=40,
        random_state=0,
    )
    noise = Windows(
        np.random.default_rng(0).normal(size=(200, 3, 6)), np.arange(200) % 2, np.zeros(200)
    )
    row = compare(noise, [coarse], cv=[(range(50), range(50, 200))], dopri5=True).iloc[0]
    exact = coarse.fit(noise[:50]).with_simulation(solver="dopri5")
    assert row["accuracy"] != row["accuracy_dopri5"] == exact.score(noise.X[50:], noise.y[50:])


@pytest.mark.slow
def test_the_report_shows_failures_and_keeps_labels_as_text(tmp_path):
    labels = np.array(["<script>alert(1)</script>", "$\\x$", '"&amp;'])[np.arange(72) % 3]
    with pytest.warns(UserWarning, match="broken failed"):
        results = compare(
            replace(NOISY, y=labels), {"<i>ours": QUICK, "broken": Counting(None)}, seeds=1
        )
    assert results["status"].tolist() == ["ok", "failed"]
    assert np.isnan(results.loc["broken", "accuracy"])

    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = (
        lambda tag, attributes: tags.append((tag, dict(attributes))),
        texts.append,
    )
    parser.feed(write_report(results, tmp_path / "r.html", "<u>").read_text())
    assert not {"script", "b", "i", "u", "link"} & {tag for tag, _ in tags}
    assert {*labels, "<i>ours", "failed in 3 of 3 fits: RuntimeError: <b>out of ideas</b>"} <= set(
        texts
    )
    assert [attributes["src"][:10] for tag, attributes in tags if tag == "img"] == [
        "data:image"
    ] * 5


def test_plot_states():
    clf = CTRNNClassifier(3, num_epochs=1).fit(X, Y)
    assert_allclose(
        plot_states(clf, X[0]).lines[0].get_ydata(), clf.states(X[:1])[0, clf.tau_.argmin()]
    )


@pytest.mark.slow
def test_a_killed_benchmark_resumes(tmp_path, capsys):
    sensor_log(labels=("=sit", "walk")).to_csv(tmp_path / "log.csv")
    out = tmp_path / "out"
    command = ["benchmark", str(tmp_path / "log.csv"), "--out", str(out), "--quiet"]
    command += [
        "--models",
        "ctrnn,tree",
        "--set",
        "num_epochs=20",
        "--set",
        "tree.max_depth=2",
        "--seeds",
        "2",
    ]
    with subprocess.Popen([sys.executable, "-m", "sktime_ctrnn", *command]) as process:
        while process.poll() is None and len(list(out.glob("fits/*.json"))) < 2:
            time.sleep(0.01)
        process.kill()
    kept = {file: file.stat().st_mtime_ns for file in out.glob("fits/*.json")}
    assert 2 <= len(kept) < 12
    assert main(command) == 0
    assert {file: file.stat().st_mtime_ns for file in kept} == kept
    assert pd.read_csv(out / "results.csv")["fits"].tolist() == [6, 6]
    assert re.search(r"3 fold\(s\) by subject.*\nctrnn .* ok", capsys.readouterr().out, flags=re.S)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_serial_scores():
    distributed = pytest.importorskip("distributed")
    clf = CTRNNClassifier(3, num_epochs=30)
    search = GridSearchCV(
        CTRNNClassifier(3, num_epochs=30, random_state=0),
        {"tau": [1, 2, 4]},
        cv=3,
        scoring="neg_log_loss",
    )
    serial = (
        compare(NOISY, [clf])["macro_f1"].item(),
        search.fit(NOISY.X, Y).cv_results_["mean_test_score"],
    )
    options = {
        "host": "127.0.0.1",
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
    }
    killed = []
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:

        def kill_a_busy_worker(prefix):
            pids, deadline = client.run(os.getpid), time.monotonic() + 120
            while time.monotonic() < deadline:
                for worker, tasks in client.processing().items():
                    if any(prefix in str(task) for task in tasks):
                        os.kill(pids[worker], signal.SIGKILL)
                        return killed.append(worker)

        threading.Thread(target=kill_a_busy_worker, args=["keyed"], daemon=True).start()
        assert (
            compare(NOISY, [clf], scheduler=cluster.scheduler_address)["macro_f1"].item()
            == serial[0]
        )
        client.wait_for_workers(2)
        threading.Thread(target=kill_a_busy_worker, args=["fit_and_score"], daemon=True).start()
        with joblib.parallel_config("dask", scatter=[NOISY.X, Y]):
            assert_allclose(
                search.fit(NOISY.X, Y).cv_results_["mean_test_score"], serial[1], rtol=1e-6
            )
    assert len(killed) == 2


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "model"), [("multiprocessing", "svm"), ("threading", "knn")])
def test_other_joblib_backends_give_the_serial_scores(backend, model):
    with joblib.parallel_config(backend):
        results = compare(NOISY, [model], n_jobs=2)
    assert_allclose(results["macro_f1"], compare(NOISY, [model])["macro_f1"])


@pytest.mark.slow
def test_minirocket_runs_in_threads_under_numbas_workqueue():
    code = """
import joblib, numpy as np
from sktime_ctrnn.data import Windows
from sktime_ctrnn.evaluation import compare
X = np.random.default_rng(0).normal(size=(400, 2, 40))
with joblib.parallel_config("threading"):
    windows = Windows(X, np.arange(400) % 2, np.arange(400) // 100)
    print(compare(windows, ["minirocket"], cv=4, seeds=1, n_jobs=4)["status"].item())
"""
    assert run_python(code, env=os.environ | {"NUMBA_THREADING_LAYER": "workqueue"}) == "ok\n"
