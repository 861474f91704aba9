"""Columns that restate the label, the subject or the clock, and sensors that only seem to."""

import warnings

import numpy as np
import pandas as pd
import pytest
from logs import EPOCH, labels_of, noise, save, timed

from sktime_ctrnn import CTRNNClassifier
from sktime_ctrnn.cli import main
from sktime_ctrnn.data import DataWarning, read_recordings, sliding_windows

pytestmark = [pytest.mark.usefixtures("in_tmp_path"), pytest.mark.filterwarnings("error")]
N, XYZ = np.arange(1200), ("x", "y", "z")
CLASS, PERSON, SECONDS = N // 200 % 3, N // 600, N % 600 / 50
WORDS = np.array(["sit", "walk", "run"])
LOG = noise(1200).assign(time=SECONDS, subject=np.array(["ann", "bo"])[PERSON], label=WORDS[CLASS])
WOBBLE = noise(1200, seed=9)["x"].to_numpy()

COPIES = {
    "the label's number": CLASS,
    "any numbers": np.array([0.25, -7.5, 1e4])[CLASS],
    "one class": 1 * (CLASS == 1),
    "one class or a blank": np.where(CLASS == 1, 1, np.nan),
    "true and false": CLASS == 1,
    "blank cells": np.where(N % 7, CLASS, np.nan),
    "a row late": np.r_[0, CLASS[:-1]],
    "a row early": np.r_[CLASS[1:], np.nan],
    "a finer code": 10 * CLASS + N // 100 % 2,
    "the number of the bout": N // 200,
    "a weight": np.array([61.5, 80.2])[PERSON],
    "the clock in ms": 1000 * SECONDS,
    "the clock in minutes": (SECONDS / 60).round(5),
    "a countdown": 300 - SECONDS,
    "the time in the bout": N % 200 / 50,
    "the rows left in the bout": 200 - N % 200,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["code", "value", "w", "class_idx", "temp"])
@pytest.mark.parametrize("kind", [kind for kind in COPIES if kind != "a finer code"])
def test_a_copy_is_no_channel_whatever_its_name(kind, name):
    recordings = read_recordings(save("log.csv", LOG.assign(**{name: COPIES[kind]})))
    assert (recordings.channel_names, recordings.layout.channels) == (XYZ, list(XYZ))
    assert any(note.startswith(f"left out column {name!r}") for note in recordings.report.notes)


@pytest.mark.parametrize("name", ["code", "value", "w"])
def test_a_finer_code_is_no_channel(name):
    assert read_recordings(LOG.assign(**{name: COPIES["a finer code"]})).channel_names == XYZ


def test_seconds_since_1970_are_a_clock_under_any_name():
    recordings = read_recordings(LOG.assign(value=EPOCH + SECONDS))
    assert (recordings.channel_names, recordings[0].times[0]) == (XYZ, EPOCH)


SENSORS = {
    "a switch that follows a little later": np.r_[np.zeros(8), CLASS[:-8] == 1],
    "a switch that is pressed in one class": 1 * ((CLASS == 1) & (N % 50 < 25)),
    "a saturated sensor": np.where(CLASS == 1, 1023, (500 + 20 * WOBBLE).round()),
    "a coarse sensor": 10 * CLASS + (WOBBLE > 2),
    "a clean separation": 100 * CLASS + WOBBLE / 100,
    "a slow drift": 30 + N // 100 / 10,
    "a steady drift": (30 + N / 1000).round(3),
    "a constant": 0 * N + 3,
}


@pytest.mark.parametrize("name", ["aux", "temp"])
@pytest.mark.parametrize("kind", SENSORS)
def test_a_sensor_that_separates_the_classes_is_a_channel(kind, name):
    assert read_recordings(LOG.assign(**{name: SENSORS[kind]})).channel_names == (*XYZ, name)


def test_nothing_restates_a_single_label():
    log = timed(600).assign(label="sit", door=1 * (N[:600] > 300), gain=2)
    assert read_recordings(log).channel_names == (*XYZ, "door", "gain")


def test_copies_of_what_paths_and_annotations_say():
    for k, path in enumerate(["sit/ann", "sit/bo", "walk/ann", "walk/bo"]):
        save(f"logs/{path}.csv", timed(seed=k).assign(state=k // 2, age=30 + k % 2, temp=20 + k))
    recordings = read_recordings("logs", pattern="{label}/{subject}.csv")
    assert recordings.channel_names == (*XYZ, "temp")
    save("falls.csv", "start,end,label\n1,2,fall\n")
    save("log.csv", timed().assign(act=1 * (N[:200] // 50 == 1)))
    assert read_recordings("log.csv", annotations="falls.csv").channel_names == XYZ


def test_a_copy_that_shows_only_late_in_a_long_file():
    is_late = np.arange(40_000) > 39_000
    log = timed(40_000).assign(label=WORDS[1 * is_late], state=1 * is_late)
    assert read_recordings(save("log.csv", log)).channel_names == XYZ


def test_a_copy_beside_a_clock_that_starts_again_with_each_label():
    assert read_recordings(LOG.assign(time=N % 200 / 50, state=CLASS)).channel_names == XYZ


def test_numbers_beside_the_words_that_they_stand_for_leave_no_doubt():
    recordings = read_recordings(LOG.assign(activity_id=CLASS, id=PERSON + 7))
    assert (recordings.channel_names, labels_of(recordings)[0]) == (XYZ, "sit")
    assert labels_of(read_recordings(timed().assign(label_id=4, label="sit")))[0] == "sit"


def test_a_model_that_was_fitted_on_a_copy_still_predicts(capsys):
    save("log.csv", LOG.assign(state=CLASS))
    windows = sliding_windows(read_recordings("log.csv", channels=[*XYZ, "state"]), 50)
    assert windows.X.shape[1] == 4
    save_fitted(windows)
    assert not main(["score", "model.npz", "log.csv"])
    assert "accuracy" in capsys.readouterr().out


def save_fitted(windows):
    with warnings.catch_warnings(action="ignore"):  # One epoch on noise learns nothing.
        model = CTRNNClassifier(num_epochs=1, random_state=0).fit(windows)
    model.save_model("model.npz")
    return model


@pytest.mark.parametrize(
    "column",
    [
        {"hz": 49 + WOBBLE},
        {"Sample Rate": 0 * N + 52},
        {"freq": np.r_[0, 50 + WOBBLE[1:]]},
        {"takt": 50 + WOBBLE / 5},
        {"dt": 20 + WOBBLE.round()},
    ],
    ids=lambda column: next(iter(column)),
)
def test_a_loggers_measure_of_its_rate_is_no_channel(column):
    assert read_recordings(LOG.assign(**column)).channel_names == XYZ


def test_the_steps_of_a_clock_that_wavers_are_no_channel_but_a_pulse_is_one():
    steps = 20 + (WOBBLE > 0) - (WOBBLE < -1)
    log = noise(1200).assign(ms=steps.cumsum(), w=steps, heart_rate=50 + WOBBLE[::-1] / 5)
    assert read_recordings(log).channel_names == (*XYZ, "heart_rate")


@pytest.mark.parametrize("counter", ["timestamp", "t", "epoch", "ms", "No"])
@pytest.mark.parametrize("seconds", ["seconds", "elapsed"])
def test_a_row_counter_is_no_second_clock(counter, seconds):
    stamps = pd.to_datetime(EPOCH + N // 50, unit="s")
    columns = {"date": stamps.date, "time": stamps.time, counter: N + 1, seconds: N / 50}
    recordings = read_recordings(save("log.csv", noise(1200).assign(**columns)))
    assert (recordings.channel_names, recordings.dt) == (XYZ, pytest.approx(0.02))


def test_columns_for_classes_are_found_despite_blanks_and_a_button():
    log = timed(600).assign(sit=1.0 * (N[:600] < 200), walk=1.0 * (N[:600] >= 200))
    log.loc[300, [*XYZ, "sit", "walk"]] = np.nan
    with pytest.raises(ValueError, match=r"\['sit', 'walk'\].*class_columns="):
        read_recordings(log.assign(knob=N[:600] // 50 % 2))


def test_a_row_of_two_classes_gets_neither():
    log = timed().assign(label_sit=1 * (N[:200] <= 80), label_walk=1 * (N[:200] >= 80))
    with pytest.warns(DataWarning, match="two classes, left unlabelled: 1"):
        assert labels_of(read_recordings(log))[79:82] == ["sit", "-", "walk"]


def test_labels_that_differ_in_case_are_one_class_unless_they_are_codes():
    labels = np.repeat(["Walking", "walking", "WALKING.", "A", "a"], 40)
    save("log.csv", timed().assign(label=labels))
    assert labels_of(read_recordings("log.csv"))[::40] == [*["Walking"] * 3, "A", "a"]
    assert labels_of(read_recordings("log.csv", relabel={"walking": "go"}))[:120] == ["go"] * 120
    assert len(read_recordings("log.csv", where={"label": "walking"})[0]) == 120
    save("logs/ann/Sit.csv", timed())
    save("logs/bo/sit.csv", timed(seed=1))
    assert set(labels_of(read_recordings("logs", label=":file"))) == {"Sit"}


def test_scores_match_labels_to_a_models_classes_in_any_case(capsys):
    windows = sliding_windows(read_recordings(save("log.csv", LOG)), 50)
    model = save_fitted(windows)
    save("new.csv", LOG.assign(label=LOG["label"].str.title()))
    assert model.score(sliding_windows(read_recordings("new.csv"), 50)) == model.score(windows) > 0
    main(["score", "model.npz", "log.csv"])
    expected = capsys.readouterr().out
    main(["score", "model.npz", "new.csv"])
    assert capsys.readouterr().out == expected


def test_a_sleeping_sensors_zeros_are_missing_but_a_foot_in_the_air_is_not():
    log = timed().assign(z=noise()["z"] + 9.8, temp=noise(seed=1)["x"] + 30)
    log.loc[100:149, list(XYZ)] = 0
    with pytest.warns(DataWarning, match="idle rows, read as missing: 50"):
        assert np.isnan(read_recordings(log)[0].values).sum(1).tolist() == [50, 50, 50, 0]
    forces = log[list(XYZ)].abs().set_axis(["heel", "ball", "toe"], axis=1)
    assert not np.isnan(read_recordings(forces)[0].values).any()


def test_a_stated_rate_with_two_readings_is_refused_beside_decimal_commas():
    save("log.csv", f"Abtastrate: 1.000 Hz\n{noise().to_csv(index=False, sep=';', decimal=',')}")
    with pytest.raises(ValueError, match="decimals or thousands.*sample_rate="):
        read_recordings("log.csv")
    assert read_recordings("log.csv", sample_rate=1000).dt == 0.001
