"""A command replaces an unchanged output of the same kind, and unasked nothing else."""

import os
from pathlib import Path

import pandas as pd
import pytest
from helpers import sensor_log
from logs import day, days, save
from matplotlib.figure import Figure

from sktime_ctrnn._commands._data import _PUBLIC

FIT = "fit log.csv --filters 2 --cells 2 --head-units 0 --num-epochs 1 --length 1s --quiet"


@pytest.fixture
def study(cli):
    for name in "abc":
        save(f"logs/{name}.csv", sensor_log([name], seed=ord(name)))
    assert cli(f"{FIT} --out m")[0] == 0
    return cli


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "victim"),
    [
        ("predict m --out logs/a.csv logs/b.csv logs/c.csv", "logs/a.csv"),
        ("export m --format onnx --out logs/a.csv", "logs/a.csv"),
        ("export m --format table --out logs/a.csv", "logs/a.csv"),
        ("predict m log.csv --out p1.imu", "p1.imu"),
        ("benchmark log.csv --models knn --out logs", "logs/results.csv"),
        ("benchmark log.csv --models knn --out logs", "logs/report.html"),
        ("export m --format c --out src", "src/ctrnn_main.c"),
        ("export m --format arduino --out src", "src/library.json"),
        ("export m --format spice --supply 5 --calibration log.csv --out b.cir", "b.bom.csv"),
        ("inspect log.csv --plot photo.png", "photo.png"),
        (f"{FIT} --out notes", "notes"),
    ],
)
@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_a_users_file_is_never_replaced(study, command, victim, link):
    precious = Path(save("elsewhere/precious", sensor_log(["z"], seed=9))).resolve()
    before = precious.read_bytes()
    save(victim, before)
    if link:
        Path(victim).unlink()
        link(precious, victim)
    status, _, err = study(command)
    assert (status, "would replace" in err) == (1, True)
    assert Path(victim).read_bytes() == precious.read_bytes() == before


@pytest.mark.parametrize(
    "text", ["start,end,label\r\n0,1,sit\r\n", "start,end,label,subject\r\n2,3,sit,a\r\n"]
)
def test_annotations_are_not_taken_for_predictions(study, text):
    save("spans.csv", text)
    assert "would replace" in study("predict m log.csv --out spans.csv")[2]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mine.png", "mine.svg", "mine.pdf"])
def test_a_users_own_figure_stays(study, name):
    Figure().savefig(name)
    assert "is no picture" in study(f"inspect log.csv --plot {name}")[2]


@pytest.mark.slow
def test_an_output_of_another_kind_or_that_is_read_stays(study):
    assert "this command reads" in study("predict m log.csv --out m")[2]
    assert study("predict m log.csv --out labels.csv")[0] == 0
    assert "is no model" in study(f"{FIT} --out labels.csv")[2]
    assert "reads" in study("predict m log.csv --annotations labels.csv --out labels.csv")[2]
    assert "another output" in study("predict m log.csv --out a.png --timeline a.png")[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        f"{FIT} --out again",
        "predict m log.csv --out labels.csv --timeline t.png",
        "predict m log.csv --timeline t.svg",
        "inspect log.csv --plot t.pdf",
        "benchmark logs --models knn --out logs",
        "benchmark log.csv --models mean --target x --out results",
        "benchmark log.csv --models knn --events walk --out results",
        "export m --format c --out c",
        "export m --format arduino --out lib",
        "export m --format cmake --out lib",
        "export m --format c --dtype int16 --scale 0.01 --blob --shared-runtime --out c",
        "export m --format onnx --out m.onnx",
        "export m --format table --out parts.csv",
        "export m --format spice --out m.cir",
        "export m --format spice --supply 5 --calibration log.csv --out b.cir",
    ],
)
def test_an_earlier_output_is_replaced(study, command):
    for _ in range(2):
        status, _, err = study(command)
        assert status == 0, err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "output"),
    [
        ("predict m log.csv --out labels.csv", "labels.csv"),
        ("inspect logs --save-layout logs/layout.toml", "logs/layout.toml"),
        ("inspect log.csv --plot log.svg", "log.svg"),
        ("benchmark logs --models knn --out results", "results/results.csv"),
        ("export m --format c --out c", "c/ctrnn.c"),
        (f"{FIT} --out again", "again"),
    ],
)
def test_an_edited_output_is_replaced_only_on_request(study, command, output):
    assert study(command)[0] == 0
    edited = Path(output).read_bytes() + b"# corrected\n"
    Path(output).write_bytes(edited)
    status, _, err = study(command)
    assert (status, Path(output).read_bytes()) == (1, edited)
    assert "replace it with --overwrite." in err
    assert study(f"{command} --overwrite")[0] == 0
    assert Path(output).read_bytes() != edited


@pytest.mark.parametrize(
    "command",
    [
        "predict m logs/a.csv --out logs/a.csv",
        "predict m logs --out logs/a.csv",
        "predict m logs/*.csv --out logs/a.csv",
        "export m --format table --out m",
        "fit logs --from m --out m",
        "fit logs --out logs/a.csv",
    ],
)
def test_an_input_is_not_replaced_even_on_request(study, command):
    before = Path("m").read_bytes(), Path("logs/a.csv").read_bytes()
    assert "this command reads" in study(f"{command} --overwrite")[2]
    assert (Path("m").read_bytes(), Path("logs/a.csv").read_bytes()) == before


@pytest.mark.parametrize("command", ["fit absent.csv --out log.csv", "benchmark log.csv --out ."])
def test_long_work_is_refused_before_it_begins(cli, command):
    save("report.html", "mine")
    status, _, err = cli(command)
    assert (status, "would replace" in err, Path("fits").exists()) == (1, True, False)


def test_an_export_says_that_it_kept_an_edited_example(study):
    study("export m --format c --out c")
    save("c/ctrnn_main.c", "// mine")
    status, _, err = study("export m --format c --dtype int16 --out c")
    assert (status, "Kept your edited c/ctrnn_main.c" in err) == (0, True)
    assert "int16_t" in Path("c/ctrnn.h").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("name", _PUBLIC)
def test_a_folder_comes_before_the_public_set_of_its_name(cli, name):
    Path("empty").mkdir()
    for person in "ab":
        save(f"{name}/{person}.csv", sensor_log([person], labels=("mine", "too")))
    for command in (f"inspect {name}", f"benchmark {name} --models knn --seeds 1"):
        status, out, err = cli(f"{command} --data-dir empty")
        assert (status, "mine" in out) == (0, True), err


def test_a_folder_of_results_does_not_hide_the_public_set(cli):
    Path("empty").mkdir()
    save("hapt/results.csv", "model\n")
    assert "empty does not hold the files" in cli("benchmark hapt --out hapt --data-dir empty")[2]


def test_a_name_in_latin_1_is_written(study):
    Path("logs/a.csv").rename(os.fsdecode(b"logs/caf\xe9.csv"))
    status, _, err = study("predict m logs --out labels.csv")
    assert status == 0, err
    assert pd.read_csv("labels.csv")["source"].str.startswith("caf").any()


def test_the_limit_on_memory_has_a_flag(study):
    for command in (f"{FIT} --out m2", "predict m log.csv", "score m log.csv"):
        assert "raise --max-bytes" in study(f"{command} --max-bytes 1e3")[2]


def test_fit_names_the_labels_that_it_did_not_test(cli):
    logs = [sensor_log([name], labels=("sit", name), seed=ord(name)) for name in "abc"]
    save("log.csv", pd.concat(logs))
    assert "the held-out data lacks the labels ['" in cli(f"{FIT} --out m")[2]


@pytest.mark.slow
def test_days_are_summarised(cli):
    save("days.csv", days(range(3)))
    save("new.csv", day("<b>", 9))
    options = "--filters 8 --cells 6 --num-epochs 12 --length 2s --step 0.25s --test-fraction 0"
    assert cli(f"fit days.csv --events fall --out m {options}")[0] == 0
    for _ in range(2):
        assert cli("summarise m new.csv --out days2.csv --report days.html")[0] == 0
        assert cli("predict m new.csv --out segments.csv")[0] == 0
    table = pd.read_csv("days2.csv", index_col="label")
    assert table["minutes"].sum() == pytest.approx(2, abs=1e-3)
    assert table["bouts"]["fall"] == 3
    assert "&lt;b&gt;" in Path("days.html").read_text()
    assert "By time: sensitivity" in cli("score m new.csv")[1]
    assert "dates with a zone" in cli("summarise m new.csv --timezone Europe/Rome")[2]
