"""Clocks, counters, dates and rates, as devices write them."""

import numpy as np
import pandas as pd
import pytest
from logs import EPOCH, noise, save, timed
from numpy.testing import assert_allclose, assert_array_equal

from sktime_ctrnn.data import DataWarning, read_recordings, sliding_windows

pytestmark = [pytest.mark.usefixtures("in_tmp_path"), pytest.mark.filterwarnings("error")]
N = np.arange(600)
SIGNAL = noise(600)
STAMPS = pd.Series(pd.Timestamp("2024-03-15 13:59:55") + pd.to_timedelta(20 * N, "ms"))


def read(columns, **options):
    return read_recordings(save("log.csv", pd.DataFrame(columns).join(SIGNAL)), **options)


def assert_signal(recordings, rate=50):
    (recording,) = recordings
    assert recordings.channel_names == ("x", "y", "z")
    assert_array_equal(recording.values.T, SIGNAL.astype("f4"))
    assert recordings.sample_rate == (rate and pytest.approx(rate, rel=0.01))


@pytest.mark.parametrize(
    "columns",
    [
        {"micros": 20_000 * N},
        {"us": 20_000 * N + 7},
        {"time_usec": 20_000 * N},
        {"uptime_ms": 20 * N},
        {"accel_time_list": N / 50},
        {"Zeit": N / 50},
        {"aika": N / 50},
        {"when": 1000 * EPOCH + 20 * N},
        {"hora": STAMPS},
        {"time (min)": N / 3000},
        {"time (0.01 s)": 2 * N},
        {"time [1/100 s]": 2 * N},
        {"timestamp (x100us)": 200 * N},
        {"time (10 ms)": 2 * N, "seconds_elapsed": N / 50},
        {"time (20 ms)": 20 * N},  # which gives the step, and not the unit
        {"Time": 45366.5 + N / 50 / 86400},
        {"time": 10**9 * EPOCH + 2 * 10**7 * N, "seconds_elapsed": N / 50 + 0.03},
        {"time": STAMPS.dt.floor("s"), "devicetick": 655 * N},
        {"time": N / 50, "gpsTimestamp": EPOCH + N // 50, "lastFixTime": 0 * N + 895},
        {"millis": (20 * N + 60_000) % 2**16},
        {"micros": (20_000 * N + 2**32 - 10**6) % 2**32},
        {"Date": STAMPS.dt.strftime("%d.%m.%Y"), "Time": STAMPS.dt.strftime("%H:%M:%S.%f")},
    ],
    ids=lambda columns: "+".join(columns),
)
def test_a_clock_gives_the_rate_and_is_no_channel(columns):
    assert_signal(read(columns))


@pytest.mark.parametrize(
    "columns",
    [
        {"PacketCounter": N + 4000},
        {"laufend": N},
        {"laufend": N % 256},
        {"laufend": N % 16},
        {"pakket": (1.5 * N).astype(int)},
        {"Frame": N // 10, "Sub Frame": N % 10},
        {"Status": 0 * N, "Marker Channel": N == 77},
    ],
)
def test_a_counter_is_neither_channel_nor_clock(columns):
    assert_signal(read(columns), rate=None)


def test_measurements_that_rise_stay_channels():
    rising = {"T": 21 + N // 200, "altitude": N / 3, "steps": (N > 400) * (N - 400), "b": N / 7}
    recordings = read({"time": N / 50} | rising)
    assert recordings.channel_names == ("t", "altitude", "steps", "b", "x", "y", "z")
    assert read_recordings(pd.DataFrame({"ramp": N})).channel_names == ("ramp",)


def test_a_counter_is_left_out_of_files_too_short_to_judge():
    for name, rows in (("a", 10), ("b", 100)):
        save(f"logs/{name}.csv", noise(rows).assign(laufend=N[:rows]))
    assert read_recordings("logs").channel_names == ("x", "y", "z")


def test_a_clock_that_is_asked_for_is_a_channel_with_a_warning():
    with pytest.warns(DataWarning, match="'micros' is a clock"):
        assert read({"micros": N * 20_000}, channels=["micros", "x"]).channel_names[0] == "micros"


def test_clocks_that_disagree_need_an_option():
    columns = {"time (s)": N / 50, "timestamp (ms)": 10 * N}
    with pytest.raises(ValueError, match="do not agree. Name one with time="):
        read(columns)
    assert_signal(read(columns, time="time (s)"))


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y %H:%M:%S.%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%m/%d/%y %H:%M:%S.%f",
        "%d.%m.%Y %H:%M:%S,%f",
        "%d %b %Y %H:%M:%S.%f",
        "%d-%b-%y %H:%M:%S.%f",
        "%a, %B %d, %Y %H:%M:%S.%f",
        "%Y/%m/%d %H:%M:%S.%f",
        "%Y-%m-%d %H:%M:%S:%f",
        "%Y-%m-%d_%H-%M-%S.%f",
        "%Y%m%dT%H%M%S.%f",
        "%Y年%m月%d日 %H:%M:%S.%f",
        "%Y-%m-%d %H:%M:%S.%f UTC+00:00",
    ],
)
def test_every_date_with_one_reading_is_read(form):
    recordings = read({"time": STAMPS.dt.strftime(form)})
    assert_signal(recordings)
    assert_allclose(recordings[0].times - EPOCH, 4 * 3600 - 5 + N / 50, atol=1e-5)
    assert (recordings.dated, recordings.zoned) == (True, "UTC" in form)


@pytest.mark.parametrize("hour", [0, 1, 12, 13])
def test_a_twelve_hour_clock_passes_midnight_and_noon(hour):
    stamps = STAMPS + pd.Timedelta(hour - 14, "h")
    (recording,) = read({"time": stamps.dt.strftime("%m/%d/%Y %I:%M:%S.%f %p")})
    assert_allclose(recording.times - EPOCH, (hour - 10) * 3600 - 5 + N / 50, atol=1e-5, rtol=0)


def test_times_of_day_in_short_forms_and_over_midnight():
    late = STAMPS + pd.Timedelta(10, "h")
    unpadded = [f"{t.hour}:{t.minute}:{t.second}:{t.microsecond // 1000}" for t in late]
    for times in (late.dt.strftime("%H:%M:%S.%f"), late.dt.strftime("%M:%S.%f"), unpadded):
        assert_allclose(np.diff(read({"time": times})[0].times), np.full(599, 0.02), atol=1e-6)


def test_the_next_day_or_another_file_settles_the_order_of_a_date():
    late = STAMPS + pd.Timedelta(10, "h") - pd.Timedelta(10, "D")
    for form in ("%d/%m/%Y %H:%M:%S.%f", "%m/%d/%Y %H:%M:%S.%f"):
        assert read({"time": late.dt.strftime(form)})[0].times[0] == EPOCH - 10 * 86400 + 50_395
    for name, days in (("a", 10), ("b", 0)):
        times = (STAMPS - pd.Timedelta(days, "D")).dt.strftime("%d/%m/%Y %H:%M:%S.%f")
        save(f"logs/{name}.csv", noise(600, seed=days).assign(time=times))
    early, later = read_recordings("logs")
    assert later.times[0] - early.times[0] == 10 * 86400


@pytest.mark.parametrize(
    "times",
    [
        N // 4 * 0.08,
        N // 4 * 0.08 + N % 4 * 0.002,
        N // 20 * 0.4 + N % 20 * 0.001,
        N // 2 * 0.04 + N % 2 * 0.01,
        EPOCH + (N + 17) // 50,
        N / 50 + np.random.default_rng(0).uniform(-0.009, 0.009, 600),
    ],
    ids=["equal stamps", "bursts of 4", "bursts of 20", "pairs", "whole seconds", "jitter"],
)
def test_uneven_stamps_are_spread_evenly(times):
    recordings = read({"time": times})
    assert_signal(recordings)
    assert_allclose(np.diff(recordings[0].times), 0.02, rtol=0.01)


def test_a_gap_between_bursts_ends_a_recording_and_is_noted():
    recordings = read({"time": N // 4 * 0.08 + 30 * (N >= 400)})
    assert [(len(r), round(1 / r.dt)) for r in recordings] == [(400, 50), (200, 50)]
    assert "leaves a gap" in str(recordings.report)


def test_short_recordings_with_pauses_are_no_bursts():
    assert [len(r) for r in read({"time": N / 50 + N // 30})] == [30] * 20


def test_late_packets_are_put_in_their_place():
    order = np.r_[0:100, 120:140, 100:120, 140:600]
    with pytest.warns(DataWarning, match="packets out of order"):
        assert_signal(read_recordings(SIGNAL.assign(time=N / 50).iloc[order]))


@pytest.mark.parametrize(
    ("preamble", "rate"),
    [
        ("# Sample Rate = 250 Hz", 250),
        ("Created by a logger at 30 Hz  Filter Normal", 30),
        ("OutputRate:,60Hz", 60),
        ("Sampling frequency (Hz),128", 128),
        ("fs: 1.5 kHz", 1500),
        ("Sampling interval: 8 ms", 125),
        ("Logger at 30 Hz\nEpoch Period (hh:mm:ss) 00:00:10", 0.1),
        ("Low-pass filter at 20 Hz\nBaud rate: 9600\nHeart rate,70", None),
    ],
)
def test_a_stated_rate_is_used(preamble, rate):
    text = f"{preamble}\n{SIGNAL.to_csv(index=False)}"
    assert_signal(read_recordings(save("log.csv", text)), rate)


def test_sample_rate_is_never_ignored():
    assert read({"time": N / 50}, sample_rate=51).sample_rate == pytest.approx(51)
    with pytest.warns(DataWarning, match="own rate is about 50 Hz.*sample_rate=100"):
        recordings = read({"time": N / 50}, sample_rate=100)
    assert_allclose(recordings[0].times, N / 100)
    assert_signal(read({"time": N}, sample_rate=50))


@pytest.mark.parametrize(
    "times",
    [
        np.r_[0:20:0.02, 20:26:0.01, 26:30:0.02],
        np.r_[0:20:0.02, 20:26:0.125, 26:30:0.02],
        np.delete(np.r_[0:30:0.02], np.r_[1001:1300:3]),
    ],
    ids=["faster", "slower", "dropped rows"],
)
def test_windows_keep_their_duration_where_the_rate_does_not(times):
    table = pd.DataFrame({"time": times, "x": np.sin(times), "y": noise(len(times))["y"]})
    (recording,) = recordings = read_recordings(table)
    with pytest.warns(DataWarning, match="another rate or with dropped rows"):
        windows = sliding_windows(recordings, "2s")
    assert_allclose(windows.end - windows.start, 2, rtol=0.06)
    assert_allclose(windows.X[:, 0], np.sin(windows.start[:, None] + N[:100] / 50), atol=0.11)
    assert_array_equal(windows.X[3], recording.values[:, 150:250])


def test_resampling_does_not_spread_missing_samples():
    table = timed(1000, rate=100).assign(x=np.sin(np.arange(1000) / 100))
    table.loc[1::2, ["x", "y", "z"]] = table.loc[400:600, "y"] = np.nan
    with pytest.warns(DataWarning):
        (window,) = sliding_windows(read_recordings(table), 500, sample_rate=50).X
    assert_allclose(window[0], np.sin(np.arange(500) / 50), atol=1e-3)
    assert np.flatnonzero(np.isnan(window[1]))[[0, -1]].tolist() == [202, 298]


def test_indexes_of_time_in_all_their_types():
    indexes = [
        pd.DatetimeIndex(STAMPS),
        pd.PeriodIndex(STAMPS, freq="ms"),
        pd.Index(STAMPS.astype("timestamp[us][pyarrow]")),
    ]
    for index in indexes:
        assert_signal(read_recordings(SIGNAL.set_index(index)))
        SIGNAL.set_index(index).to_parquet("log.parquet")
        assert_signal(read_recordings("log.parquet"))


@pytest.mark.parametrize(
    ("head", "rate"),
    [
        ("Time,Force,Angle\nms,N,deg", 2000),
        ("Time,ax,ay\n[ms],[g],[g]", 2000),
        ("Zeit,Kraft,Winkel\ns,N,deg", 2),
        ("Time (milli seconds),Force,Angle", 2000),
    ],
)
def test_a_row_of_units_gives_the_clocks_unit_and_no_names(head, rate):
    rows = timed(rate=2, names="xy").to_csv(index=False, header=False)
    recordings = read_recordings(save("log.csv", f"{head}\n{rows}"))
    assert recordings.sample_rate == pytest.approx(rate)
    assert recordings.channel_names == tuple(head.lower().split("\n")[0].split(",")[1:])


@pytest.mark.parametrize(
    ("names", "first", "ticks"),
    [(("secs", "nsecs"), EPOCH, 1e9), (("second", "millisecond"), 55, 1e3)],
)
def test_whole_seconds_and_their_fraction_are_one_clock(names, first, ticks):
    whole, steps = np.divmod(np.arange(500), 50)
    seconds = first + whole if first > 60 else (first + whole) % 60
    clock = pd.DataFrame(dict(zip(names, (seconds, steps * int(ticks / 50)), strict=True)))
    (recording,) = read_recordings(save("log.csv", clock.join(noise(500))))
    assert recording.values.shape == (3, 500)
    assert recording.times == pytest.approx(first + np.arange(500) / 50, abs=1e-5, rel=0)


@pytest.mark.parametrize(("moving", "rate"), [(80, None), (0, 10)])
def test_a_resting_sensor_on_a_coarse_clock_keeps_its_rows(moving, rate):
    log = noise(1000).mul(np.arange(1000) >= 1000 - moving, axis=0)
    log["time"] = ["10:{:02}:{:02}".format(*divmod(k // 10, 60)) for k in range(1000)]
    (recording,) = read_recordings(save("log.csv", log), sample_rate=rate)
    assert (len(recording), recording.dt) == (1000, pytest.approx(0.1))


@pytest.mark.parametrize(
    ("title", "rate"),
    [("Sample rate: 1,000 Hz", 1000), ('Sample Rate,"2,000",', 2000), ("Abtastrate: 1.000 Hz", 1)],
)
def test_a_stated_rate_with_two_readings_is_warned_of(title, rate):
    save("log.csv", f"{title}\n{noise().to_csv(index=False)}")
    with pytest.warns(DataWarning, match=f"stated rate to be {rate} Hz"):
        assert read_recordings("log.csv").sample_rate == pytest.approx(rate)


def test_a_stated_rate_is_no_filters_and_is_not_overruled_in_silence():
    title = "Low-pass filter, frequency: 5 Hz\nSample rate: 100 Hz\n"
    assert read_recordings(save("log.csv", title + noise().to_csv(index=False))).dt == 0.01
    with pytest.warns(DataWarning, match="own rate is about 100 Hz"):
        assert read_recordings("log.csv", sample_rate=50).dt == 0.02


def test_a_packet_may_be_nearly_five_seconds_late():
    order = np.r_[0:100, 120:340, 100:120, 340:600]
    with pytest.warns(DataWarning, match="packets out of order"):
        assert_signal(read_recordings(SIGNAL.assign(time=N / 50).iloc[order]))
