"""Targets: from a log's column, or a table of their own, to one value per window."""

import numpy as np
import pandas as pd
import pytest
from helpers import sensor_log
from numpy.testing import assert_allclose

from sktime_ctrnn.data import (
    DataWarning,
    counted_shares,
    cut_by_time,
    read_recordings,
    sliding_windows,
    summary,
    whole_recordings,
)
from sktime_ctrnn.data._targets import codes_among

LOG = sensor_log().rename(columns={"time": "time_s"})
# It rises like a clock, and differs from person to person.
SPEED = LOG["time_s"] / 10 + LOG["subject"].map({"ann": 1, "bo": 2, "cy": 3})
SLOW = LOG[["subject", "time_s"]].assign(speed=SPEED)[::20]


def expected_means(windows):
    return (
        (windows.start + windows.end - 0.05) / 20
        + np.searchsorted(["ann", "bo", "cy"], windows.groups)
        + 1
    )


@pytest.mark.parametrize("name", ["speed", "Steps", "label", "count"])
def test_a_target_is_never_a_channel_a_clock_or_a_label(name):
    recordings = read_recordings(LOG.assign(**{name: SPEED}), target=name)
    assert (recordings.channel_names, recordings.target_names) == (("x", "y", "z"), (name.lower(),))
    assert_allclose(recordings.to_frame()[name.lower()], SPEED)
    assert "1,200 values, from 1 to 4.995" in summary(recordings)


@pytest.mark.slow
@pytest.mark.parametrize("aggregate", ["mean", "last", "sum"])
def test_a_windows_value_is_that_of_its_samples(aggregate):
    log = LOG.assign(a=np.random.default_rng(0).normal(size=len(LOG)) + 1e9, b=SPEED)
    recordings = read_recordings(log, target=["b", "a"])
    windows = sliding_windows(recordings, 30, 7, aggregate=aggregate)
    firsts = 400 * windows.recording + windows.first_sample
    expected = [
        log[["b", "a"]][k : k + 30].groupby([0] * 30).agg(aggregate).iloc[0] for k in firsts
    ]
    assert_allclose(windows.y, expected, atol=2e-3, rtol=0)
    whole = log.groupby("subject")[["b", "a"]].agg(aggregate)
    assert_allclose(whole_recordings(recordings, aggregate=aggregate).y, whole, atol=2e-3, rtol=0)


def test_sums_survive_resampling_and_a_cut_by_time():
    recordings = read_recordings(LOG.assign(steps=(LOG.index % 8 == 3) * 1), target="steps")
    assert sliding_windows(recordings, "2s", "2s", sample_rate=7, aggregate="sum").y.sum() == 150
    assert set(sliding_windows(cut_by_time(recordings), 40, aggregate="sum").y) == {5}


@pytest.mark.parametrize("layout", ["column", "one table", "own tables", "folders", "milliseconds"])
@pytest.mark.filterwarnings("error")
def test_a_slower_target_is_joined_by_time(layout, tmp_path):
    options = {}
    if layout == "column":
        LOG.assign(speed=SLOW["speed"]).to_csv(tmp_path / "log.csv", index=False)
    elif layout == "one table":
        LOG.to_csv(tmp_path / "log.csv", index=False)
        SLOW.sort_values("time_s").to_csv(tmp_path / "treadmill.csv", index=False)
    for subject in ("ann", "bo", "cy") if layout not in ("column", "one table") else ():
        log, slow = (table[table["subject"] == subject] for table in (LOG, SLOW))
        paths = tmp_path / f"{subject}_accel.csv", tmp_path / f"{subject}_speed.csv"
        if layout == "folders":
            (tmp_path / subject).mkdir()
            paths, options = (
                (tmp_path / subject / n for n in ("acc.csv", "hr.csv")),
                {"subject": ":folder"},
            )
            log, slow = log.drop(columns="subject"), slow.drop(columns="subject")
        if layout == "milliseconds":
            log, slow = (
                t.assign(time_s=1000 * t["time_s"]).rename(columns={"time_s": "time"})
                for t in (log, slow)
            )
        for table, path in zip(
            (log, slow.drop(columns="subject", errors="ignore")), paths, strict=True
        ):
            table.to_csv(path, index=False)
    recordings = read_recordings(tmp_path, target="speed", **options)
    windows = sliding_windows(recordings, 40)
    assert (recordings.channel_names, len(windows)) == (("x", "y", "z"), 57)
    inside = windows.end < 19.5  # the last measurement is at 19 s
    assert_allclose(windows.y[inside], expected_means(windows)[inside])


def test_windows_without_the_target_are_left_out_and_counted():
    recordings = read_recordings(
        LOG.assign(speed=SPEED.mask(LOG["time_s"].between(5, 7))), target="speed"
    )
    with pytest.warns(DataWarning, match="target is missing: 9"):
        windows = sliding_windows(recordings, 40)
    assert_allclose(windows.y, expected_means(windows))


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (LOG, {"target": "activity"}, "holds text"),
        (LOG, {"target": "sped"}, "'sped' is missing"),
        (LOG, {"target": "x", "channels": ["x", "y"]}, "cannot be among the channels"),
        (LOG.assign(speed=SPEED[:300]), {"target": "speed"}, "mostly missing"),
        (LOG.assign(speed=SPEED[::100]), {"target": "speed"}, "every 5 s"),
    ],
)
def test_a_bad_target_is_named(log, options, message):
    with pytest.raises(ValueError, match=message):
        sliding_windows(read_recordings(log, **options), 40, aggregate="sum")


def test_a_table_that_fits_several_people_is_refused(tmp_path):
    LOG.to_csv(tmp_path / "log.csv", index=False)
    SLOW[:20].drop(columns="subject").to_csv(tmp_path / "speed.csv", index=False)
    with pytest.raises(ValueError, match="fit several recordings"):
        read_recordings(tmp_path, target="speed")


@pytest.mark.parametrize("step", [1, 3, 5, 8, 11])
def test_overlapping_windows_count_each_moment_once(step):
    starts = np.tile(step * np.arange(6.0), 2)
    shares = counted_shares(np.repeat([0, 1], 6), starts, starts + 8)
    covered = len({t for start in starts for t in range(int(start), int(start) + 8)})
    assert_allclose(pd.Series(8 * shares).groupby(np.repeat([0, 1], 6)).sum(), covered)


# Each person steps at two paces for ten seconds, and then rests for ten.
STEPS = pd.Series(np.isin(LOG.index % 400, [*range(3, 100, 11), *range(104, 200, 7)]) * 1.0)


@pytest.mark.parametrize("aggregate", ["sum", "mean"])
@pytest.mark.parametrize("blank_for", [["ann", "bo", "cy"], ["bo"]])
@pytest.mark.parametrize("filler", [np.nan, -9999])
@pytest.mark.filterwarnings("ignore:.*a code for no measurement")
def test_the_blanks_between_marks_of_events_are_zeros(aggregate, blank_for, filler):
    marks = STEPS.mask((STEPS == 0) & LOG["subject"].isin(blank_for), filler)
    found, expected = (
        sliding_windows(read_recordings(log, target="steps"), 40, aggregate=aggregate)
        for log in (LOG.assign(steps=marks), LOG.assign(steps=STEPS))
    )
    assert_allclose(found.y, expected.y, atol=1e-12)


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (STEPS.where((STEPS > 0) & (LOG["subject"] != "bo")), "no mark for subject bo"),
        ((0.7 + LOG.index / 1e4).where((STEPS > 0) | (LOG.index % 400 == 390)), "uneven times"),
    ],
)
def test_blanks_that_may_mean_either_are_refused(steps, message):
    with pytest.raises(ValueError, match=message):
        sliding_windows(
            read_recordings(LOG.assign(steps=steps), target="steps"), 40, aggregate="sum"
        )


@pytest.mark.parametrize("row", [0, 19], ids=["as the second starts", "as it ends"])
def test_a_slow_sum_is_shared_among_the_windows_that_cover_its_time(row):
    each_sample = pd.Series(np.random.default_rng(0).uniform(0, 1, 60).repeat(20))
    slow = (20 * each_sample).where(LOG.index % 20 == row)
    found, expected = (
        read_recordings(LOG.assign(kcal=kcal), target="kcal") for kcal in (slow, each_sample)
    )
    for cut in (lambda r: sliding_windows(r, 50, 7, aggregate="sum"), whole_sums):
        assert_allclose(cut(found).y, cut(expected).y)
    with pytest.warns(DataWarning, match="target is missing: 3"):
        holed = read_recordings(LOG.assign(kcal=slow.mask(LOG.index // 20 == 5)), target="kcal")
        assert len(sliding_windows(holed, 30, 15, aggregate="sum")) == 3 * 25 - 3


def whole_sums(recordings):
    return whole_recordings(recordings, aggregate="sum")


@pytest.mark.parametrize("code", [-9999, 999, 65535, -1e30, -77, 12345])
def test_a_code_in_a_log_is_no_measurement(code):
    recordings = read_recordings(
        LOG.assign(speed=SPEED.mask(LOG.index == 77, code)), target="speed"
    )
    with pytest.warns(DataWarning, match="a code for no measurement: 1"):
        windows = sliding_windows(recordings, 40)
    assert_allclose(windows.y, expected_means(windows))


@pytest.mark.parametrize("values", [[-9999, -9999], [-9999, 9999]])
def test_a_value_is_no_code_unless_there_are_measurements_beside_it(values):
    assert not len(codes_among(np.array(values, float)))
