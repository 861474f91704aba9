"""The parts of the benchmarks on which a fair comparison rests."""

import runpy

import numpy as np
import pytest
from helpers import ROOT, waves
from numpy.testing import assert_allclose
from sklearn.datasets import make_classification
from sklearn.linear_model import RidgeClassifier, RidgeClassifierCV


@pytest.mark.parametrize(("rows", "classes"), [(70, 3), (150, 4), (900, 2)])
def test_the_quicker_ridge_is_scikit_learns(rows, classes):
    pytest.importorskip("sklearn", "1.9")  # as in constraints.txt, which the benchmarks use
    X, y = make_classification(rows, 60, n_informative=20, n_classes=classes, random_state=0)
    alphas = np.logspace(-1, 4, 30)
    ours = runpy.run_path(ROOT / "benchmarks" / "ridge.py")["TallRidge"](alphas).fit(X, y)
    theirs = RidgeClassifierCV(alphas).fit(X, y)
    assert alphas[0] < ours.alpha_ == theirs.alpha_ < alphas[-1]
    assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-9)
    assert (ours.predict(X) == theirs.predict(X)).all()


@pytest.mark.parametrize(("rows", "classes"), [(70, 3), (150, 4), (900, 2)])
def test_the_ridge_in_place_is_scikit_learns(rows, classes):
    pytest.importorskip("sklearn", "1.9")
    X, y = make_classification(rows, 90, n_informative=20, n_classes=classes, random_state=0)
    X += 3
    ridge = runpy.run_path(ROOT / "benchmarks" / "ridge.py")["InPlaceRidge"](30, tol=1e-6)
    ours, theirs = ridge.fit(X.astype(np.float32), y), RidgeClassifier(30).fit(X, y)
    assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-3)
    assert (ours.predict(X) == theirs.predict(X)).all()


@pytest.mark.slow
def test_the_comparison_takes_any_folder_and_resumes(tmp_path, monkeypatch, capsys):
    (X, y), subject = waves(), np.arange(48) // 12
    keys = {"X": X, "subject": subject, "test": subject > 1, "rate": 50, "channels": [*"xyz"]}
    np.savez(tmp_path / "classes.npz", y=y, **keys)
    np.savez(tmp_path / "numbers.npz", y=X.std((1, 2)), **keys)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    monkeypatch.setattr("sys.argv", ["", ".", "--models", "svm-features", "knn-features"])
    for _ in range(2):
        runpy.run_path(ROOT / "benchmarks" / "comparison.py", run_name="__main__")
    fits = (tmp_path / "comparison.jsonl").read_text()
    assert (fits.count('"macro_f1"'), fits.count('"mae"')) == (2, 2)
    assert "mean rank" in capsys.readouterr().out
    assert (tmp_path / "comparison.png").exists()
