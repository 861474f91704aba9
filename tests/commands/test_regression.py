"""From logs with a step column to totals, scores, a report and C."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

from sktime_ctrnn import load_model
from sktime_ctrnn.cli import main
from sktime_ctrnn.data import Windows, write_sample_logs
from sktime_ctrnn.evaluation import compare, differences, subject_errors, write_report

FIT = "fit logs --target steps --aggregate sum --length 2s --step 0.5s --num-epochs 25 --quiet"


@pytest.fixture
def logs(in_tmp_path):
    return write_sample_logs("logs", people=3, steps=True)


def run(line):
    return main(line.split())


@pytest.mark.slow
def test_from_logs_to_totals_and_c(logs, capsys):
    assert run(f"{FIT} --out m") == 0
    assert "steps: mean absolute error" in capsys.readouterr().out
    reg, log = load_model("m"), pd.read_csv(logs / "p1.csv")
    assert (reg.target_names_, len(reg.channel_names_)) == (("steps",), 6)
    log.drop(columns="steps").to_csv("new.csv", index=False)
    for step in ("0.5s", "2s"):
        assert run(f"predict m new.csv --step {step} --out {step}.csv") == 0
        total = pd.read_csv(f"{step}.csv")["steps_total"].iloc[-1]
        assert total == pytest.approx(log["steps"].sum(), rel=0.1)
        assert "total of steps for subject p1" in capsys.readouterr().err
    assert run("predict m new.csv --step 4s --out sparse.csv") == 0
    assert re.search(r"windows cover 5\d% of the logs' time", capsys.readouterr().err)
    assert run("score m logs") == 0
    assert "p3" in capsys.readouterr().out
    assert run("fit logs/p1.csv --from m --out own") == 0
    assert run("export own --format arduino --dtype int16 --calibration logs --out lib") == 0
    assert "agrees with the model" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--target activity", "holds text"),
        ("--target steps --events fall", "monitor reports classes"),
        ("--target steps --model mems", "must be one of"),
        ("--aggregate sum", "no --target"),
    ],
)
def test_mistakes_are_named(logs, flags, message, capsys):
    assert run(f"fit logs --out m {flags}") == 1
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_the_benchmark_sets_ours_beside_its_peers(logs):
    assert run("benchmark logs --target steps --seeds 1 --folds 2 --set num_epochs=30 --quiet") == 0
    results = pd.read_csv("benchmark/results.csv", index_col="model")
    assert set(results.index) == {
        "resonant-ctrnn",
        "mean",
        "ridge-features",
        "forest-features",
        "minirocket",
    }
    assert results["mae"].idxmax() == "mean"


@pytest.mark.slow
def test_the_errors_are_those_of_the_held_out_windows(tmp_path):
    rng = np.random.default_rng(0)
    X, people = rng.normal(size=(60, 1, 3)), np.repeat(["<b>", "bo", "cy"], 20)
    y = np.column_stack([X.sum((1, 2)) + (people == "cy"), 10 * X[:, 0, 0]])
    results = compare(Windows(X, y, people), {"line": LinearRegression(), "mean": "mean"}, seeds=1)
    errors = np.array([y[people != person].mean(0) for person in people]) - y
    row, own = results.loc["mean"], errors[:, 0]
    assert_allclose(row["mae"], np.abs(errors).mean())
    assert_allclose(row["r2[value0]"], 1 - np.mean(own**2) / y[:, 0].var())
    assert_allclose(row["high[value0]"], own.mean() + 1.96 * own.std(ddof=1))
    by_person = subject_errors(results).set_index(["model", "subject"])
    assert by_person.loc[("line", "cy"), "bias"] == pytest.approx(-1)
    page = write_report(results, tmp_path / "r.html").read_text()
    assert page.count("Bland-Altman plot of") == 4
    assert "&lt;b&gt;" in page
    with pytest.raises(ValueError, match="comparison of classifiers"):
        differences(results)


@pytest.mark.slow
def test_measured_values_as_labels_point_to_the_regressor(logs, capsys):
    log = pd.read_csv(logs / "p1.csv")
    log.assign(activity=0.137 * (log.index // 300)).to_csv("speed.csv", index=False)
    run("fit speed.csv --test-fraction 0 --num-epochs 1 --quiet --out m")
    assert "--target names a column for a regressor" in capsys.readouterr().err


@pytest.mark.slow
def test_the_commands_match_targets_by_name_and_unit(logs, capsys):
    for path in logs.glob("*.csv"):
        log = pd.read_csv(path)
        log = log.assign(
            speed=log["steps"].rolling(50, min_periods=1).sum(), load=100 + log["time"]
        )
        log.drop(columns="steps").to_csv(path, index=False)
    log.assign(pace=3.6 * log["speed"]).drop(columns=["steps", "speed"]).to_csv(
        "kmh.csv", index=False
    )
    assert run("fit logs --target speed,load --units speed=m/s --num-epochs 2 --quiet --out m") == 0
    scores = []
    for data in (
        f"{path}",
        f"{path} --target load,speed",
        "kmh.csv --target load,pace --units pace=km/h",
    ):
        capsys.readouterr()
        assert run(f"score m {data}") == 0
        scores.append(capsys.readouterr().out)
    assert scores[0] == scores[1] == scores[2]
    assert run(f"score m {path} --target speed") != 0
    assert "must name as many columns" in capsys.readouterr().err
