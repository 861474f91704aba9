"""Intervals that are paired over people."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, needs_the_libraries_that_stored_it, waves
from sklearn.dummy import DummyClassifier
from sklearn.metrics import f1_score

from sktime_ctrnn.data import Windows
from sktime_ctrnn.evaluation import compare, differences, write_report
from sktime_ctrnn.evaluation._differences import counts_of, macro_f1, paired_interval

X, Y = waves(144)
NOISY = Windows(
    X + np.random.default_rng(0).normal(0, 4, X.shape), Y, np.arange(144) // 18, dt=0.02
)


def answers(rng, accuracies, windows=60):
    person = np.repeat(np.arange(len(accuracies)), windows)
    true = np.arange(len(person)) % 3
    is_right = rng.random(len(true)) < np.repeat(accuracies, windows)
    predicted = np.where(is_right, true, (true + 1) % 3)
    return pd.DataFrame({"subject": person, "true": true, "predicted": predicted})


def population(rng, ease, spread, is_balanced, people=4000):
    """Return two models' counts. On the scale of odds, each suits each person differently."""
    sizes = 200 * (np.ones(people) if is_balanced else rng.lognormal(0, 1, people))
    shares = np.full(6, 1 / 6) if is_balanced else rng.dirichlet(np.geomspace(8, 0.5, 6), people)
    actual, shared = rng.multinomial(sizes.astype(int) + 6, shares), rng.normal(0, 0.8, (people, 1))
    for own in (ease + 1, ease):
        odds = np.exp(rng.normal(own + shared, spread))
        right = rng.binomial(actual, odds / (1 + odds))
        yield np.stack([right, actual, right + np.roll(actual - right, 1, 1)], 1).astype(float)


def studies(people, count, *settings):
    rng = np.random.default_rng(0)
    first, second = population(rng, *settings)
    rows = rng.integers(len(first), size=(count, 1, people))
    truth = macro_f1(first.sum(0)) - macro_f1(second.sum(0))
    return truth, [paired_interval(first[k], second[k]) for k in rows]


def test_the_difference_is_that_of_scikit_learns_scores():
    rng = np.random.default_rng(0)
    tables = [answers(rng, rng.uniform(0.5, 1, 5)) for _ in range(2)]
    first, second = (f1_score(t["true"], t["predicted"], average="macro") for t in tables)
    found = paired_interval(*(counts_of(table, 3)[None] for table in tables))
    assert found.difference == pytest.approx(first - second)


@pytest.mark.slow
@pytest.mark.parametrize("is_balanced", [True, False])
@pytest.mark.parametrize(("ease", "spread"), [(1.0, 0.3), (3.5, 1.5)])
@pytest.mark.parametrize("people", [3, 9, 30])
def test_the_interval_covers_the_truth(people, ease, spread, is_balanced):
    truth, found = studies(people, 1000, ease, spread, is_balanced)
    assert np.mean([own.low <= truth <= own.high for own in found]) >= 0.93


def test_the_interval_is_not_much_wider_than_the_estimates_scatter():
    truth, found = studies(30, 200, 1.0, 0.8, True)
    estimates, lows, highs = np.transpose(found)
    assert np.median(highs - lows) < 1.3 * 2 * np.quantile(abs(estimates - truth), 0.95)


def test_equal_models_are_level_on_many_people_and_cannot_be_told_apart_on_few():
    rng = np.random.default_rng(0)
    pair = [counts_of(answers(rng, np.full(60, 0.9), 300), 3)[None] for _ in "ab"]
    assert paired_interval(*pair).verdict == "level with"
    assert paired_interval(*(own[:, :3] for own in pair)).verdict == "cannot tell"


@pytest.mark.slow
def test_compare_and_its_report_give_verdicts_and_the_set_up(tmp_path):
    models = {"svm": "svm", "same": "svm", "<guess>": DummyClassifier(strategy="most_frequent")}
    results = compare(NOISY, models, cv=2, seeds=1)
    table = differences(results)
    assert table["verdict"].to_dict() == {"same": "level with", "<guess>": "behind"}
    assert differences(results, "<guess>").loc["svm", "verdict"] == "ahead of"
    page = write_report(results, tmp_path / "r.html").read_text()
    for text in ("behind svm", "20 samples at 50 Hz", "channels 0, 1, 2", "most_frequent"):
        assert text in page
    assert "<guess>" not in page
    with pytest.raises(ValueError, match="reference must be"):
        differences(results, "forest")


def test_one_person_gives_no_interval():
    alone = Windows(NOISY.X, Y, np.zeros(144))
    results = compare(alone, ["svm", "knn"], cv=[(np.arange(72), np.arange(72, 144))])
    assert differences(results)[["low", "high"]].isna().all(axis=None)


@pytest.mark.slow
def test_stored_results_have_differences_and_a_report(tmp_path):
    needs_the_libraries_that_stored_it()
    results = pickle.loads((ROOT / "tests" / "stored" / "4f296fd" / "results.pkl").read_bytes())
    assert len(differences(results)) == (results["status"] == "ok").sum() - 1
    assert "Settings" not in write_report(results, tmp_path / "r.html").read_text()


@pytest.mark.slow
def test_a_lucky_fit_does_not_put_one_of_two_equal_models_ahead():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(100):
        ease = rng.uniform(0.6, 0.8, 30)
        luck = rng.normal(0, 0.05, (2, 3))  # of each model's three fits, for all people alike
        pair = [np.array([counts_of(answers(rng, ease + x), 3) for x in own]) for own in luck]
        verdicts.append(paired_interval(*pair).verdict)
    assert verdicts.count("ahead of") + verdicts.count("behind") <= 7
