"""Sensors that drop packets, are worn another way, or die."""

import copy
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.base import clone

from sktime_ctrnn import ResonantCTRNNClassifier, load_model
from sktime_ctrnn.data import DataWarning, read_recordings, sliding_windows, write_sample_logs
from sktime_ctrnn.evaluation import plot_segments, ready_model
from sktime_ctrnn.hardware import simulate_c
from sktime_ctrnn.monitoring import Monitor, _fitted, _fitting, score_events
from sktime_ctrnn.monitoring._wearing import Wearing, WornDevice

CHANNELS = ["ax", "ay", "az", "gx", "gy", "gz"]
MONITOR = Monitor(ResonantCTRNNClassifier(12, 8, num_epochs=15, random_state=0), events=["fall"])


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    folder = write_sample_logs(tmp_path_factory.mktemp("logs"), people=7)
    return [pd.read_csv(path) for path in sorted(folder.iterdir())]


@pytest.fixture(scope="module")
def train(logs):
    return read_recordings(pd.concat(logs[:4]))


@pytest.fixture(scope="module")
def monitor(train):
    return clone(MONITOR).fit(train)


def with_lost_packets(log, rows, share=0.03):
    packets = np.arange(len(log)) // rows
    return log[np.random.default_rng(rows).random(packets[-1] + 1)[packets] > share]


def streamed(monitor, log):
    stream = monitor.stream()
    parts = (log[first : first + 37] for first in range(0, len(log), 37))
    found = [s for part in parts for s in stream.update(part[CHANNELS], part["time"].to_numpy())]
    return pd.DataFrame(found + stream.flush())


@pytest.mark.slow
@pytest.mark.parametrize("rows", [1, 3, 6, 20])
def test_lost_packets_lose_no_event(monitor, logs, rows):
    damaged = with_lost_packets(pd.concat(logs[4:]), rows)
    recordings = read_recordings(damaged)
    found = monitor.predict(recordings)
    scores = score_events(found, recordings, "fall")
    assert [scores[name] for name in ("events", "found", "false_alarms")] == [9, 9, 0]
    assert scores["hours"] == pytest.approx(sum(map(len, logs[4:])) / 50 / 3600, rel=0.005)
    assert plot_segments(found, recordings).get_xlim()[1] == pytest.approx(
        3600 * scores["hours"], rel=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "max_gap"), [(3, None), (6, None), (6, np.inf)])
def test_a_stream_agrees_on_a_damaged_log(monitor, logs, rows, max_gap):
    log = with_lost_packets(logs[4].drop(range(3000, 3500)), rows)
    with pytest.warns(DataWarning, match="1 gap.s. of over half a window"):
        found = monitor.predict(read_recordings(log, max_gap=max_gap))
    assert_frame_equal(found.drop(columns="recording"), streamed(monitor, log), atol=1e-4)


@pytest.mark.filterwarnings("ignore:.*resampled")
@pytest.mark.parametrize("speed", [1, 2, 0.5])
def test_the_size_of_the_pieces_changes_nothing(monitor, logs, monkeypatch, speed):
    recordings = read_recordings(logs[4].assign(time=logs[4]["time"] / speed))
    expected = monitor.predict(recordings)
    monkeypatch.setattr(_fitted, "_PIECE", 777)
    assert_frame_equal(monitor.predict(recordings), expected, atol=1e-5)


WORN = {
    "upside down": lambda log: log.assign(ay=-log.ay, az=-log.az),
    "axes are swapped": lambda log: log.assign(ax=log.az, az=log.ax),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Most of the time")
@pytest.mark.parametrize("cause", WORN)
def test_a_sensor_that_is_worn_differently_is_named(monitor, logs, cause, tmp_path):
    monitor.save_model(tmp_path / "m")
    log = WORN[cause](logs[5])
    with pytest.warns(DataWarning, match=rf"({cause}).*\['p6'\]"):
        load_model(tmp_path / "m").predict(read_recordings(pd.concat([logs[4], log])))
    with pytest.warns(DataWarning, match=cause):
        streamed(monitor, log)
    with pytest.warns(DataWarning, match=cause):
        monitor.estimator_.predict(sliding_windows(read_recordings(log), 128, min_purity=None))


def test_a_sensor_with_another_range_is_refused(monitor, logs):
    log = logs[5].assign(**{name: 4 * logs[5][name] for name in ("ax", "ay", "az")})
    with pytest.raises(ValueError, match="of subject p6: about 4 times"):
        monitor.predict(read_recordings(pd.concat([logs[4], log])))
    with pytest.raises(ValueError, match="about 4 times"):
        streamed(monitor, log)


quietly = pytest.mark.filterwarnings("ignore::sktime_ctrnn.data.DataWarning")


@pytest.mark.slow
@quietly
def test_a_device_that_is_upside_down_is_turned_back(monitor, logs, tmp_path):
    log = logs[5].assign(**{name: -logs[5][name] for name in ("ay", "az", "gy", "gz")})
    upright, recordings = monitor.predict(read_recordings(logs[5])), read_recordings(log)
    monitor.save_model(tmp_path / "m")
    found = load_model(tmp_path / "m").predict(recordings)
    assert found["label"].tolist() == upright["label"].tolist()
    assert_frame_equal(found.drop(columns="recording"), streamed(monitor, log), atol=1e-4)
    if shutil.which("cc"):
        assert_frame_equal(simulate_c(monitor, recordings), found, atol=1e-3, rtol=0)
        in_integers = simulate_c(monitor, recordings, dtype="int16")
        assert in_integers["label"].tolist() == found["label"].tolist()


def acted(subject, *activities, step=None):
    """A person who spends 30 s on each (label, gravity's direction, strength of movement)."""
    rng, time, parts = np.random.default_rng(subject), np.arange(600) / 20, []
    for label, down, strength in activities:
        swings = np.sin(2 * np.pi * 1.7 * time[:, None] + rng.uniform(0, 6, 6))
        values = strength * swings + rng.normal(0, 0.002, swings.shape) + [*down, 0, 0, 0]
        values = values if step is None else step * np.round(values / step)
        parts.append(pd.DataFrame(values, columns=CHANNELS).assign(label=label))
    log = pd.concat(parts, ignore_index=True)
    return log.assign(time=log.index / 20, subject=subject)


def watching(*activities, step=None, **options):
    logs = pd.concat([acted(subject, *activities, step=step) for subject in range(3)])
    small = ResonantCTRNNClassifier(8, 6, num_epochs=10, random_state=0)
    return Monitor(small, "2s", "0.25s", **options).fit(read_recordings(logs))


def labels_at(found, *seconds):
    return found["label"].iloc[found["end"].searchsorted(seconds)].tolist()


STAND, SIT, LIE = ("stand", (0, 0, 1), 0), ("sit", (0.6, 0, 0.8), 0), ("lie", (0, 1, 0), 0)
WALK, JOG, SPRINT = ("walk", (0, 0, 1), 0.3), ("jog", (0, 0, 1), 0.5), ("sprint", (0, 0, 1), 2)


@pytest.mark.slow
@quietly
@pytest.mark.parametrize(
    ("known", "new", "step"),
    [
        ((WALK, JOG), STAND, None),
        ((WALK, JOG), STAND, 1 / 64),
        ((WALK, JOG), SPRINT, None),
        ((STAND, SIT), SPRINT, None),
        ((STAND, SIT), LIE, None),
        ((STAND, WALK), LIE, None),
    ],
    ids=["quieter", "flat at rest", "livelier", "far out of range", "other range", "posture"],
)
def test_a_healthy_sensor_in_a_new_activity_is_unknown(known, new, step):
    monitor, log = watching(*known, step=step), acted(9, known[0], new, known[1], step=step)
    recordings = read_recordings(log)
    answers = [monitor.predict(recordings), streamed(monitor, log)]
    if shutil.which("cc"):
        answers += [simulate_c(monitor, recordings, dtype=own) for own in ("float32", "int16")]
    for found in answers:
        assert labels_at(found, 15, 38, 55, 80) == [known[0][0], "unknown", "unknown", known[1][0]]
        assert "sensor fault" not in set(found["label"])


@pytest.mark.slow
def test_postures_that_are_each_other_upside_down_stay_apart():
    prone, supine = ("prone", (0, 0, -1), 0), ("supine", (0, 0, 1), 0)
    monitor = watching(prone, supine, SPRINT, WALK, events=["sprint"])
    for posture in (prone, supine):
        assert monitor.predict(read_recordings(acted(9, posture)))["label"].tolist() == [posture[0]]


@pytest.mark.slow
@quietly
def test_a_dead_sensor_that_the_monitor_needs_is_a_fault():
    def turning(subject):
        log = acted(subject, WALK, ("turn", *WALK[1:]))
        return log.assign(gz=log["gz"] + (log["label"] == "turn"))

    small = ResonantCTRNNClassifier(8, 6, num_epochs=10, random_state=0)
    monitor = Monitor(small, "2s", "0.25s").fit(read_recordings(pd.concat(map(turning, range(3)))))
    assert labels_at(monitor.predict(read_recordings(turning(9))), 15, 45) == ["walk", "turn"]
    recordings = read_recordings(turning(9).assign(gx=0.0, gy=0.0, gz=0.0))
    answers = [monitor.predict(recordings)]
    if shutil.which("cc"):
        answers += [simulate_c(monitor, recordings, dtype=own) for own in ("float32", "int16")]
    for found in answers:
        assert labels_at(found, 15, 45) == ["sensor fault"] * 2


@pytest.mark.slow
def test_ordinary_recordings_get_no_warning(monitor, logs):
    with warnings.catch_warnings(action="error"):
        monitor.predict(read_recordings(pd.concat(logs[4:])))
        streamed(monitor, logs[4])


def test_an_endless_event_is_doubted(monitor, logs):
    endless = copy.copy(monitor)
    endless.threshold_ = 0.0
    with pytest.warns(DataWarning, match="Most of the time of .*p5.* is labelled 'fall'"):
        endless.predict(read_recordings(logs[4]))


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [MONITOR.estimator, ready_model("forest-features", dt=0.02)])
def test_training_for_any_orientation(train, logs, estimator):
    monitor = clone(MONITOR).set_params(estimator=estimator, any_orientation=True).fit(train)
    turned = read_recordings(WORN["upside down"](pd.concat(logs[4:])))
    with warnings.catch_warnings(action="error"):
        assert monitor.score(turned) > 0.9


def with_dead(logs, channels, value):
    log = pd.concat(logs[4:])
    log.loc[log["time"] > 20, channels] = value
    with warnings.catch_warnings(action="ignore"):
        return read_recordings(log)


@pytest.mark.slow
@pytest.mark.parametrize("value", [np.nan, 0.0])
def test_a_dead_channel_does_not_silence_the_monitor(monitor, logs, value):
    recordings = with_dead(logs, ["gy"], value)
    with pytest.warns(DataWarning, match=r"\['gy'\] were stuck or missing"):
        found = monitor.predict(recordings)
    assert not set(found["label"]) & {"sensor fault", "unknown"}
    assert score_events(found, recordings, "fall")["recall"] == 1
    with pytest.warns(DataWarning, match="Most of the time is labelled 'sensor fault'"):
        found = monitor.predict(both := with_dead(logs, ["ax", "gy"], value))
    scores = score_events(found, both, "fall")
    assert scores["unwatched_hours"] > 4 * scores["watched_hours"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The channel")
@pytest.mark.parametrize("channels", [CHANNELS[:3], CHANNELS[3:]])
def test_training_survives_a_dead_sensor(train, logs, channels):
    monitor = clone(MONITOR).set_params(sensor_dropout=0.2, estimator__num_epochs=40).fit(train)
    assert monitor.score(with_dead(logs, channels, 0.0)) > 0.85


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@quietly
def test_c_treats_gaps_and_dead_sensors_alike(monitor, logs):
    log = with_lost_packets(logs[4], 6).copy()
    log.loc[500:1500, "gy"], log.loc[1200:2000, CHANNELS[:3]] = np.nan, 0
    log.loc[3000:3500, CHANNELS[:3]] *= 9.81
    recordings = read_recordings(log)
    expected = monitor.predict(recordings)
    assert (expected["label"] == "sensor fault").sum() == 2
    assert_frame_equal(simulate_c(monitor, recordings), expected, atol=1e-3, rtol=0)


@pytest.mark.slow
def test_the_threshold_follows_the_specificity_asked_for(train, logs):
    forest = ready_model("forest-features", dt=0.02)
    forest[-1].set_params(n_estimators=20, random_state=0)
    test, found = read_recordings(pd.concat(logs[4:])), []
    for asked in (0.96, 0.995):
        monitor = Monitor(forest, events=["fall"], specificity=asked).fit(train)
        assert (
            monitor.curve_.query("threshold >= @monitor.threshold_")["specificity"].min() >= asked
        )
        found.append(score_events(monitor.predict(test), test, "fall"))
    assert 0.95 < found[0]["specificity"] < 0.985 < found[1]["specificity"]
    assert found[0]["sensitivity"] > found[1]["sensitivity"]


@pytest.mark.parametrize(("degrees", "is_new"), [(23, False), (29, True)])
def test_a_posture_at_rest_is_known_within_26_degrees(degrees, is_new):
    device = WornDevice(
        axes=np.array([[0, 1, 2]]),
        gravity=1.0,
        upright=np.zeros(3),
        postures=np.array([[0.0, 0.0, 1.0]]),
        movement=np.array([0.0, 1.0]),
    )
    angle = np.radians(degrees)
    samples = np.tile([[np.sin(angle)], [0.0], [np.cos(angle)]], 200)
    assert set(Wearing(device, span=64).take(samples)) == {is_new}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("is_spare", "dropouts"), [(True, [False]), (False, [False, True])])
def test_only_a_monitor_that_needs_its_gyroscope_is_trained_again(
    train, monkeypatch, is_spare, dropouts
):
    asked, trained = [], _fitting._trained

    def counted(settings, items):
        asked.append(bool(settings.sensor_dropout))
        return trained(settings, items)

    monkeypatch.setattr(_fitting, "_trained", counted)
    monkeypatch.setattr(_fitting, "spare_channels", lambda *_: np.full(6, is_spare))
    Monitor(ResonantCTRNNClassifier(4, 4, num_epochs=1), events=["fall"]).fit(train)
    assert asked == dropouts
