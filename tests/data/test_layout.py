"""Layouts, and the options that pick rows, rename labels and convert units."""

import inspect
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from logs import days, labels_of, noise, save, timed
from numpy.testing import assert_allclose

from sktime_ctrnn import CTRNNClassifier, load_model
from sktime_ctrnn.cli import main
from sktime_ctrnn.data import DataWarning, Layout, read_recordings, sliding_windows
from sktime_ctrnn.monitoring import Monitor

pytestmark = [
    pytest.mark.usefixtures("in_tmp_path"),
    pytest.mark.filterwarnings("error", "ignore:The fitted model does no better"),
]
LOG = timed(300).assign(label=np.repeat([0, 1, 2], 100))
TWO = pd.concat([LOG.assign(device=1), timed(300, seed=1).assign(label=1, device=2)])


def test_a_saved_layout_gives_its_reasons_and_the_same_reading(capsys):
    log = LOG.assign(time=20 * LOG.index, note="ok")
    save("log.csv", "Title\n" + log.to_csv(index=False, sep=";", decimal=","))
    flags = "--relabel 0=,1=rest --relabel 2=rest --scale x=1/2 --save-layout mine.toml"
    assert main(f"inspect log.csv {flags}".split()) == 0
    assert 'time_unit = "ms"  # steps of 20 suit a sensor in ms' in capsys.readouterr().out
    layout = Layout.load("mine.toml")
    assert (layout.delimiter, layout.decimal, layout.header) == (";", ",", 2)
    assert (layout.time, layout.label, layout.channels) == ("time", "label", ["x", "y", "z"])
    recordings = read_recordings("log.csv", layout="mine.toml")
    assert labels_of(recordings) == ["-"] * 100 + ["rest"] * 200
    assert_allclose(recordings[0].values[0], LOG["x"] / 2, atol=1e-6)
    save("mine.toml", Path("mine.toml").read_text().replace('"ms"', '"us"'))
    assert read_recordings("log.csv", layout="mine.toml").sample_rate == pytest.approx(50_000)
    assert read_recordings("log.csv", layout="mine.toml", time_unit="ms").dt == 0.02
    assert main(["inspect", "log.csv", "--save-layout", "log.csv"]) == 1


def test_a_layout_leaves_open_what_differs_between_files():
    save("logs/a.csv", timed())
    save("logs/b.csv", timed(seed=1), sep=";")
    layout = read_recordings("logs").layout
    assert (layout.delimiter, layout.reasons["delimiter"]) == (None, "it differs between files")
    assert len(read_recordings("logs", layout=layout)) == 2


def test_the_function_lists_the_layouts_options():
    own = inspect.signature(read_recordings).parameters
    assert {"layout", "time_unit", "relabel", "where", "scale"} <= set(own)
    with pytest.raises(TypeError, match="tim_unit"):
        read_recordings(LOG, tim_unit="s")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("chanels = []", "Each key.*chanels"),
        ("header = 'two'", "header must"),
        ("a =", "line 1|end"),
    ],
)
def test_a_faulty_layout_names_its_file_and_fault(text, message):
    with pytest.raises(ValueError, match=f"mine.toml.*({message})"):
        read_recordings(LOG, layout=save("mine.toml", text))


def test_relabel_merges_renames_and_drops():
    assert labels_of(read_recordings(LOG, relabel={0: None, "1": 2}))[::100] == ["-", 2, 2]
    assert labels_of(read_recordings(LOG, relabel={0: 1, 1: "a"}))[::100] == ["1", "a", "2"]


@pytest.mark.parametrize("order", ["device", "time"])
def test_where_keeps_one_devices_rows(order):
    save("log.csv", TWO.sort_values(order, kind="stable"))
    (recording,) = recordings = read_recordings("log.csv", where={"Device": 1})
    assert recordings.channel_names == ("x", "y", "z")
    assert_allclose(recording.values.T, LOG[list("xyz")], atol=1e-6)


def test_where_picks_files_and_does_not_close_up_the_rows_that_it_drops():
    for seed, name in enumerate(("ann", "bo", "cy")):
        save(f"logs/{name}.csv", timed(seed=seed).assign(session=seed))
    for where in ({"subject": ["ann", "cy"]}, {"session": {0, 2}}):
        assert read_recordings("logs", subject=":file", where=where).groups.tolist() == [
            "ann",
            "cy",
        ]
    parts = read_recordings(LOG.drop(columns="time"), where={"label": [0, 2]})
    assert [(len(r), r.labels[0]) for r in parts] == [(100, 0), (100, 2)]


def test_scale_converts_channels_and_targets():
    (recording,) = read_recordings(LOG, target="z", scale={"X": 9.81, "z": -2})
    assert_allclose(recording.values, [9.81 * LOG["x"], LOG["y"]], rtol=1e-6)
    assert_allclose(recording.targets[0], -2 * LOG["z"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"relabel": {3: "a"}}, r"relabel= has the key '3'.*\['0', '1', '2'\]"),
        ({"scale": {"ax": 2}}, r"scale= has the key 'ax'.*'x', 'y', 'z'"),
        ({"scale": {"x": "2"}}, "scale of 'x' must be a finite number"),
        ({"where": {"label": [1, 7]}}, r"No row has '7' in 'label'.*\['0', '1', '2'\]"),
        ({"where": {"unit": 1}}, "no column 'unit', which where= asks for"),
        ({"where": {"label": 0, "time": 5.0}}, "No row has all"),
        ({"where": "label=1"}, "where must be a dict"),
    ],
)
def test_a_key_that_matches_nothing_is_an_error(options, message):
    with pytest.raises(ValueError, match=message):
        read_recordings(LOG, **options)


@pytest.mark.slow
def test_a_model_remembers_the_layout_of_its_logs():
    odd = LOG.assign(time=LOG.index).rename(columns={"label": "what"})
    options = {"time_unit": "ms", "label": "what", "scale": {"x": 2}, "relabel": {0: "rest"}}
    recordings = read_recordings(save("log.csv", odd), where={"what": [0, 1]}, **options)
    CTRNNClassifier(num_epochs=1).fit(sliding_windows(recordings, 20)).save_model("m")
    layout = pickle.loads(pickle.dumps(load_model("m"))).layout_
    assert labels_of(read_recordings("log.csv", layout=layout))[::100] == ["rest", "1", "2"]
    (unlabelled,) = read_recordings(save("new.csv", odd.drop(columns="what")), layout=layout)
    assert unlabelled.dt == 0.001
    assert_allclose(unlabelled.values[0], 2 * LOG["x"], atol=1e-6)
    # Another app's clock is its own, but the channel is still converted.
    (other,) = read_recordings(timed(300).rename(columns={"time": "elapsed"}), layout=layout)
    assert (other.dt, other.values[0, 0]) == (0.02, unlabelled.values[0, 0])
    with pytest.warns(DataWarning, match="had scale="):
        read_recordings(timed(names="abc"), layout=layout)


def test_remembered_names_do_not_replace_another_files_header():
    save("log.csv", noise().assign(k=np.repeat([0, 1], 100)), header=False)
    windows = sliding_windows(read_recordings("log.csv", names=[*"xyz", "label"]), 20)
    layout = CTRNNClassifier(num_epochs=1).fit(windows).layout_
    assert read_recordings("log.csv", layout=layout).channel_names == tuple("xyz")
    assert (
        read_recordings(save("new.csv", noise(names="zyxw")), layout=layout).channel_names[0] == "z"
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_commands_follow_a_models_layout(capsys):
    log = days(range(2), seconds=60, falls=(20, 50))
    save("log.csv", log.assign(x=log["x"] * 1000), header=False)
    names = f"--names {','.join(log.columns)} --scale x=0.001"
    assert main(f"fit log.csv {names} --events fall --num-epochs 2 --quiet --out m".split()) == 0
    assert isinstance(load_model("m"), Monitor)
    capsys.readouterr()
    answers = []
    for flags in ("", names):
        assert main(f"predict m log.csv {flags}".split()) == 0
        answers.append(capsys.readouterr().out)
    assert answers[0] == answers[1]


@pytest.mark.parametrize(("name", "reason"), [("time", "by its name"), ("n", "rises steadily")])
def test_a_layout_says_why_a_column_is_the_clock(name, reason):
    log = LOG.assign(time=1000 + 20 * LOG.index).rename(columns={"time": name})
    save("log.csv", log)
    assert main(["inspect", "log.csv", "--save-layout", "mine.toml"]) == 0
    (line,) = [
        own for own in Path("mine.toml").read_text().splitlines() if own.startswith("time =")
    ]
    assert reason in line


def test_only_labels_of_up_to_two_letters_keep_their_case():
    spellings = ["A", "a", "Bb", "bb", "Run", "run"]
    save("log.csv", LOG.assign(label=np.repeat(spellings, 50)))
    (recording,) = read_recordings("log.csv")
    assert set(recording.labels) == set(spellings) - {"run"}


def test_json_with_one_array_for_each_axis_is_one_recording():
    Path("log.json").write_text(json.dumps(LOG[["x", "y", "z"]].to_dict("list")))
    (recording,) = read_recordings("log.json", sample_rate=50)
    assert_allclose(recording.values, LOG[["x", "y", "z"]].T, atol=1e-6)
