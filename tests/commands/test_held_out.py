"""What the commands hold out, and when they give no score."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import sensor_log
from logs import day, save, timed

from sktime_ctrnn import load_model
from sktime_ctrnn.data import read_recordings, sliding_windows

QUICK = "--model ctrnn --cells 3 --num-epochs 1 --quiet"


def save_people_with_their_own_code(people=6):
    """Each person shows the labels by levels of their own, so nothing carries over to another."""
    rng = np.random.default_rng(0)
    for k in range(people):
        levels = np.repeat(rng.normal(0, 5, (4, 3)), 400, axis=0)
        log = timed(1600, seed=k).assign(label=np.repeat(list("abcd"), 400))
        log[["x", "y", "z"]] += levels
        save(f"logs/p{k}.csv", log)


@pytest.mark.slow
def test_a_benchmark_of_unnamed_people_is_at_chance(cli):
    save_people_with_their_own_code()
    assert "5 fold(s) by file" in cli("benchmark logs --length 1s --models knn --quiet")[1]
    assert pd.read_csv("benchmark/results.csv")["accuracy"][0] < 0.5
    assert cli("benchmark logs --length 1s --models knn --split time --quiet")[0] == 0
    assert pd.read_csv("benchmark/results.csv")["accuracy"][0] > 0.9


@pytest.mark.slow
def test_fit_holds_out_whole_files(cli):
    save_people_with_their_own_code(4)
    assert "Held out: 1 of 4 files, p" in cli(f"fit logs --out m {QUICK}")[1]
    assert "Held out: 1 of 4 files, p" in cli(f"fit logs --monitor --out m {QUICK}")[1]


@pytest.mark.slow
def test_ready_cut_windows_that_overlap_are_kept_apart(cli):
    log = timed(8000).assign(label=np.repeat(np.random.default_rng(0).integers(2, size=80), 100))
    log[["x", "y", "z"]] = log[["x", "y", "z"]].rolling(20, min_periods=1).mean()
    windows = sliding_windows(read_recordings(log), 40, 2)
    windows = windows[np.random.default_rng(0).permutation(len(windows))]
    np.savez("cut.npz", X=windows.X, y=windows.y)
    assert cli("benchmark cut.npz --models knn --quiet")[0] == 0
    assert pd.read_csv("benchmark/results.csv")["accuracy"][0] < 0.7


@pytest.mark.slow
def test_events_of_a_single_log_are_compared(cli):
    save("one.csv", day(0, 0))
    status, _, err = cli("benchmark one.csv --events fall --length 2s --models tree-features")
    assert status == 0, err
    assert pd.read_csv("benchmark/results.csv")["status"].tolist() == ["ok"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["", "--monitor"])
def test_a_few_seconds_give_no_score_and_all_train(cli, kind):
    save("short.csv", sensor_log(["dee"], seconds=18, seed=1))
    save("long.csv", sensor_log(["dee"], seconds=60, seed=1))
    assert cli(f"fit log.csv --out m --length 1s {kind} {QUICK}")[0] == 0
    for flags in ("--from m", f"{kind} {QUICK}"):
        status, out, _ = cli(f"fit short.csv --out mine {flags}")
        assert status == 0
        assert "No score" in out and "trained on all windows" in out
        assert not re.search(r"Before|After|accuracy|correctly", out)
    assert "After: " in cli("fit long.csv --from m --out mine")[1]


def test_the_saved_model_knows_the_labels_of_the_people_held_out(cli):
    logs = [sensor_log([name], labels=("sit", name), seed=ord(name)) for name in "abc"]
    save("own.csv", pd.concat(logs))
    assert cli(f"fit own.csv --out m --length 1s {QUICK}")[0] == 0
    assert load_model("m").classes_.tolist() == ["a", "b", "c", "sit"]


def unnamed(seed):
    return sensor_log(["x"], seed=seed).drop(columns="subject")


def subjects_scored(out):
    return [line.split()[0] for line in out.split("subject  accuracy")[1].splitlines()[1:]]


@pytest.mark.slow
def test_a_models_pattern_names_the_people_and_leaves_out_no_log(cli):
    for k in range(8):
        save(f"logs/p{k // 2 + 1}_s{k % 2}.csv", unnamed(k))
    save("logs/people.csv", "name,age\nann,40\n")
    assert cli(f"fit logs --pattern p{{subject}}_s{{trial}}.csv --out m {QUICK}")[0] == 0
    assert subjects_scored(cli("score m logs")[1]) == ["1", "2", "3", "4"]
    assert "1 of 4 subjects" in cli("fit logs --from m --out mine")[1]
    assert cli("predict m logs --out labels.csv")[0] == 0
    assert set(pd.read_csv("labels.csv")["subject"]) == {1, 2, 3, 4}

    save("logs/monday.csv", unnamed(9))
    assert subjects_scored(cli("score m logs")[1]) == ["1", "2", "3", "4", "monday"]
    assert subjects_scored(cli("score m logs/monday.csv")[1]) == ["0"]
    layout = load_model("m").layout_
    assert read_recordings("logs/p4_s1.csv", layout=layout)[0].trial == 1
    assert len(read_recordings(unnamed(9), layout=layout)) == 1


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["--subject :file", "--pattern {subject:ann|bo}.csv"])
def test_names_of_files_give_new_subjects_unless_a_column_does(cli, flags):
    for k, name in enumerate(["ann", "bo", "cy"]):
        save(f"logs/{name}.csv", unnamed(k))
    assert cli(f"fit logs {flags} --out m {QUICK}")[0] == 0
    assert subjects_scored(cli("score m logs")[1]) == ["ann", "bo", "cy"]
    assert subjects_scored(cli("score m log.csv")[1]) == ["ann", "bo", "cy"]


def test_only_paths_with_the_models_labels_give_labels(cli):
    for k, path in enumerate(["sit/ann", "sit/bo", "walk/ann", "walk/bo"]):
        save(f"logs/{path}.csv", timed(600, seed=k))
    assert cli(f"fit logs --pattern {{label}}/{{subject}}.csv --out m {QUICK}")[0] == 0
    assert subjects_scored(cli("score m logs")[1]) == ["ann", "bo"]
    save("new/monday.csv", timed(600, seed=9))
    assert "has no labels" in cli("score m new")[2]


@pytest.mark.parametrize(
    "flags",
    [
        "fit log.csv --out m --tau 0,5",
        "fit log.csv --out m --set tau=1,05",
        "benchmark log.csv --set ctrnn.tau=1,5",
        "export m --format c --out c --scale 0,0024",
        "export m --format c --out c --offset 0,05,0,05",
    ],
)
def test_a_comma_that_may_be_a_decimal_mark_is_refused(cli, flags):
    status, _, err = cli(flags)
    assert (status, "may be a decimal mark" in err) == (2, True)


def test_a_pair_with_points_is_a_range(cli):
    assert cli(f"fit log.csv --out m --tau 1.0,5.0 {QUICK}")[0] == 0
    assert load_model("m").tau == (1, 5)
    assert "decimal point" in cli("fit log.csv --out m --length 2,5s")[2]
