"""The commands' scores and totals, however files cut, order or repeat the samples."""

import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from logs import save
from pandas.testing import assert_frame_equal

from sktime_ctrnn.cli import main
from sktime_ctrnn.data import write_sample_logs

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("timelines")
    logs = write_sample_logs(folder / "logs", people=3, steps=True)
    for name, flags in {
        "counter": "--target steps --aggregate sum --length 2s --num-epochs 25",
        "classifier": "--channels ax,ay,az --num-epochs 2",
        "monitor": "--channels ax,ay,az --events fall --num-epochs 2",
    }.items():
        line = f"fit {logs} {flags} --test-fraction 0 --quiet --out {folder / name}"
        assert main(line.split()) == 0
    return folder


def output(capsys, command, model, *logs):
    with tempfile.TemporaryDirectory() as files:
        for k, log in enumerate(logs):
            save(Path(files, f"{k}.csv"), log)
        capsys.readouterr()
        assert main([command, str(model), files]) == 0
    return capsys.readouterr().out


def predicted(capsys, model, *logs):
    lines = [line.split(",") for line in output(capsys, "predict", model, *logs).splitlines()]
    return pd.DataFrame(lines[1:], columns=lines[0])


@pytest.mark.parametrize(("lost", "every"), [(6, 150), (2, 40), (30, 150)])
def test_lost_packets_leave_the_total_near(folder, capsys, lost, every):
    log = pd.read_csv(folder / "logs/p1.csv")
    whole, damaged = (
        predicted(capsys, folder / "counter", own)["steps_total"].astype(float).iloc[-1]
        for own in (log, log[log.index % every < every - lost])
    )
    assert whole == pytest.approx(log["steps"].sum(), rel=0.1)
    assert damaged == pytest.approx(whole, rel=0.06)


@settings(
    max_examples=4,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(cuts=st.sets(st.integers(1, 100), min_size=1, max_size=4), random=st.randoms())
def test_the_commands_print_the_same(folder, capsys, cuts, random):
    log = pd.read_csv(folder / "logs/p1.csv").drop(range(2000, 2010))
    edges = pairwise([0, *(53 * np.array(sorted(cuts))), len(log)])
    files = [log[first : stop + random.choice([0, 1, 700])] for first, stop in edges]
    files.append(log[1000:3000])
    random.shuffle(files)
    for command, model in [
        ("score", "classifier"),
        ("score", "counter"),
        ("score", "monitor"),
        ("summarise", "monitor"),
    ]:
        one, many = (output(capsys, command, folder / model, *own) for own in ([log], files))
        assert many == one
    for model in ("classifier", "counter"):
        one, many = (predicted(capsys, folder / model, *own) for own in ([log], files))
        assert_frame_equal(*(own.drop(columns=["recording", "source"]) for own in (many, one)))
        for row in many.itertuples():
            assert float(row.start) in files[int(Path(row.source).stem)]["time"].to_numpy()
