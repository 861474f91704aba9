"""Headers, starts, dates and sets of files, as devices and spreadsheets write them."""

import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from logs import EPOCH, labels_of, noise, save, timed
from numpy.testing import assert_allclose, assert_array_equal

from sktime_ctrnn.data import DataWarning, Layout, read_recordings

pytestmark = [pytest.mark.usefixtures("in_tmp_path"), pytest.mark.filterwarnings("error")]
N, LOG, XYZ = np.arange(200), timed(), ("x", "y", "z")
BODY = LOG.to_csv(index=False, header=False)
SAMPLES = noise().to_csv(index=False)


def read(content, name="log.csv", **options):
    return read_recordings(save(name, content), **options)


def assert_is_the_log(recordings, names=XYZ):
    (recording,) = recordings
    assert (recordings.channel_names, recording.dt) == (names, pytest.approx(0.02))
    assert_array_equal(recording.values.T, noise().astype("f4"))


def beside(*tables):
    return pd.concat(tables, axis=1).to_csv(index=False)


SETTINGS = pd.DataFrame({"Setting": ["Wearer", "Range", "Gain"], "Value": ["Ann", "8", "2"]})
GAP = pd.DataFrame({"": []})
AROUND = {
    "a row of ranges": f"time,x,y,z\nRange,8,8,8\n{BODY}",
    "a row of settings": f"time,x,y,z\n0,gain=2,8,8\n{BODY}",
    "a short row of numbers": f"time,x,y,z\n100,8\n{BODY}",
    "names and values by turns": SAMPLES.replace("\n", "\nrate,50,range,8\n", 1),
    "settings without a clock": SAMPLES.replace("\n", "\nrate=50,gain=2,range=8\n", 1),
    "a table to the right": beside(LOG, GAP, SETTINGS),
    "a table close by": beside(LOG, SETTINGS),
    "a table to the left": beside(SETTINGS, GAP, LOG),
    "a table of people": beside(LOG, GAP, pd.DataFrame({"subject": ["Ann"], "age": [30]})),
    "a table without titles": LOG.to_csv(index=False).replace("\n0.02,", ",,mean,3\n0.02,"),
}


@pytest.mark.parametrize("kind", AROUND)
def test_settings_under_the_header_or_beside_the_samples_are_no_samples(kind):
    assert_is_the_log(read(AROUND[kind]))


def test_a_spoilt_first_sample_is_no_row_of_settings():
    with pytest.raises(ValueError, match="Line 2: 'oops'.*errors='missing'"):
        read(SAMPLES.replace("\n", "\noops,0.5,0.25\n", 1))


def test_a_total_beside_the_first_row_is_no_channel():
    with pytest.warns(DataWarning, match="missing samples"):
        assert_is_the_log(read(beside(LOG, pd.DataFrame({"mean": [0.5]}))))


@pytest.mark.parametrize("delimiter", ",\t")
def test_a_header_of_two_rows_under_a_table_of_settings(delimiter):
    text = f"DataRate,Frames,Markers,Units\n50,200,1,mm\nTime,Heel,,\n,X,Y,Z\n\n{BODY}"
    recordings = read(text.replace(",", delimiter))
    assert_is_the_log(recordings, ("heel x", "heel y", "heel z"))
    assert recordings.units["heel x"] == "mm"


def test_a_second_header_is_not_to_be_read_as_missing():
    text = LOG.to_csv(index=False) + LOG[["time", *"zyx"]].to_csv(index=False)
    with pytest.raises(ValueError, match="header=202") as refusal:
        read(text)
    assert "errors=" not in str(refusal.value)
    assert_is_the_log(read(text, header=202, channels=XYZ))


@pytest.mark.parametrize("text", ["x;y\n1,5;2\n1.234;2\n", "x,y\n" + "1.5,2\n(0.5),2\n" * 3])
def test_numbers_in_another_spelling_are_not_to_be_read_as_missing(text):
    with pytest.raises(ValueError, match="Write ") as refusal:
        read(text)
    assert "errors=" not in str(refusal.value)


@pytest.mark.parametrize(
    ("above", "zoned"),
    [
        ("Start Time 10:00:00\nStart Date 15/03/2024\nDownload Date 20/03/2024", False),
        ("Exported,2024-04-01 08:00:00\nRecording started at,2024-03-15,10:00:00.000", False),
        ("# start: Fri Mar 15 10:00:00 2024", False),
        ("Date,3/15/2024\nTime,10:00:00 AM", False),
        ("StartTime:,2024-03-15T15:30:00+05:30", True),
        (f"start_time={EPOCH}000", True),
    ],
)
@pytest.mark.parametrize("table", [SAMPLES, LOG.to_csv(index=False)], ids=["rate", "clock"])
def test_a_stated_start_is_kept(above, zoned, table):
    recordings = read(f"{above}\nSample rate: 50 Hz\n{table}")
    assert_is_the_log(recordings)
    assert (recordings.dated, recordings.zoned) == (True, zoned)
    assert_allclose(recordings[0].times - EPOCH, N / 50, atol=1e-5)


def started(date, form=""):
    return f"Logger {form} at 50 Hz\nStart Time 10:00:00\nStart Date {date}\n{SAMPLES}"


def test_a_dated_diary_labels_a_log_with_a_stated_start():
    diary = "start,end,label\n2024-03-05 10:00:01,2024-03-05 10:00:02,walk\n"
    recordings = read(started("05/03/2024", "dd/MM/yyyy"), annotations=save("diary.csv", diary))
    assert labels_of(recordings) == ["-"] * 50 + ["walk"] * 50 + ["-"] * 100


def test_rows_and_targets_still_count_from_a_stated_start():
    span = {"start": 50, "end": 100, "timeserieslabels": ["walk"]}
    tasks = [{"data": {}, "annotations": [{"result": [{"value": span}]}]}]
    save("tasks.json", json.dumps(tasks))
    recordings = read(started("15/03/2024"), "logs/a.csv", annotations="tasks.json")
    assert labels_of(recordings) == ["-"] * 50 + ["walk"] * 50 + ["-"] * 100
    save("logs/pulse.csv", "time (s),pulse\n1,60\n3,62\n")
    assert read_recordings("logs", target="pulse")[0].targets[0, [50, 150]].tolist() == [60, 62]


def test_the_order_of_a_stated_date_is_never_guessed():
    recordings = read(started("05/03/2024"), "logs/a.csv")
    assert recordings[0].times is None
    assert "day_first=" in str(recordings.report)
    assert read_recordings("logs", day_first=True)[0].times[0] == EPOCH - 10 * 86400
    save("logs/b.csv", started("15/03/2024").replace(SAMPLES, noise(seed=1).to_csv(index=False)))
    assert [r.times[0] - EPOCH for r in read_recordings("logs")] == [-10 * 86400, 0]


@pytest.mark.parametrize(("light", "names"), [("", ()), (" , 3.50", ("light",))])
def test_an_actiwatch_file(light, names):
    counts = np.random.default_rng(0).integers(0, 500, 100)
    rows = "".join(f"{count}{light}{' M' * (k % 40 == 0)}\n" for k, count in enumerate(counts))
    save("logs/ann.AWD", f"Ann\n15-Mar-2024\n10:00\n 2 \n31\nL123456\nF\n{rows}")
    (recording,) = recordings = read_recordings("logs")
    assert recordings.channel_names == ("activity counts", *names)
    assert (recording.dt, recording.times[0], recordings.zoned) == (30, EPOCH, False)
    assert_array_equal(recording.values[0], counts)


SECONDS = 86_300 + N
STAMPS = pd.to_datetime(EPOCH + N, unit="s")


@pytest.mark.parametrize(
    ("cells", "times"),
    [
        (STAMPS.strftime("%a %b %d %H:%M:%S %Y"), EPOCH + N),
        ((STAMPS - timedelta(10)).strftime("%a %b %e %H:%M:%S UTC %Y"), EPOCH - 864_000 + N),
        (STAMPS.strftime("%Y-%m-%dT%H:%M:%S+05:30"), EPOCH - 19_800 + N),
        (STAMPS.strftime("%d.%m.%Y %H:%M:%S -0330"), EPOCH + 12_600 + N),
        ([str(timedelta(seconds=int(s))) for s in SECONDS], SECONDS),
        ([str(timedelta(seconds=int(s))).replace(" day, 0", ".00") for s in SECONDS], SECONDS),
        ([f"0 days 00:00:{k / 4:06.3f}".replace(".", ",") for k in N], N / 4),
    ],
    ids=lambda value: str(value[-1]),
)
def test_stamps_and_durations(cells, times):
    (recording,) = read(noise().assign(time=cells))
    assert_allclose(recording.times - times, 0, atol=1e-6)


@pytest.mark.parametrize("form", ["[h]:mm:ss", "hh:mm:ss"])
def test_a_spreadsheets_times_of_a_day_or_more(form):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["time", "x"])
    for seconds, value in zip(SECONDS, LOG["x"], strict=True):
        book.active.append([seconds / 86400, value])
        book.active.cell(book.active.max_row, 1).number_format = form
    book.save("log.xlsx")
    (recording,) = read_recordings("log.xlsx")
    assert_allclose(recording.times, SECONDS)


def test_an_open_order_in_a_column_of_dates_is_refused():
    log = noise().assign(date="03/05/2024", time=STAMPS.strftime("%H:%M:%S"))
    with pytest.raises(ValueError, match="'03/05/2024' the day may be first.*day_first="):
        read(log)
    assert read(log, day_first=False)[0].times[0] == EPOCH - 10 * 86400


def test_a_column_of_a_spreadsheets_serial_dates():
    log = noise().assign(date=45366, time=STAMPS.strftime("%H:%M:%S"))
    assert_array_equal(read(log)[0].times, EPOCH + N)


def test_steps_that_may_be_epochs_are_refused_only_for_counts():
    log = noise().assign(time=30 * N)
    assert read(log).dt == 0.03
    with pytest.raises(ValueError, match="epochs in s.*time_unit="):
        read(log.abs())


def test_a_layouts_guesses_are_made_again_for_each_log():
    log = LOG.assign(time=20 * N, label="café")
    text = "Title\n" + log.to_csv(index=False, sep=";", decimal=",")
    layout = read(text.encode("cp1252")).layout
    for saved in (layout, save("mine.toml", str(layout))):
        recordings = read(LOG.assign(label="café"), layout=saved)
        assert_is_the_log(recordings)
        assert recordings[0].labels[0] == "café"
    assert read(log, layout=replace(layout, time_unit="s")).dt == 20


def test_a_layout_for_windows_text_does_not_garble_unicode():
    layout = save("mine.toml", 'encoding = "cp1252"  # by the file\'s bytes')
    assert read(LOG.assign(label="café"), layout=layout)[0].labels[0] == "café"


def test_an_older_layout_files_guess_is_known_by_its_comment():
    line = 'time_unit = "ms"'
    guessed = save("mine.toml", f"{line}  # steps of 20 suit a sensor in ms\n")
    assert Layout.load(guessed).time_unit == "ms"
    assert_is_the_log(read(LOG, layout=guessed))
    assert read(LOG, layout=save("mine.toml", line)).dt == pytest.approx(2e-5)


@pytest.mark.parametrize("channels", [None, ["x (g)"], ["x (m/s^2)"]])
def test_names_that_state_different_units_are_one_channel(channels):
    values = noise(400, "x")["x"].to_numpy()
    save("logs/a.csv", pd.DataFrame({"time": N / 50, "x (g)": values[:200]}))
    save("logs/b.csv", pd.DataFrame({"time": N / 50, "X (m/s^2)": 9.80665 * values[200:]}))
    recordings = read_recordings("logs", channels=channels)
    assert recordings.channel_names == tuple(channels or ["x (g)"])
    factor = 9.80665 if channels == ["x (m/s^2)"] else 1
    assert_allclose(np.hstack([r.values[0] for r in recordings]), factor * values, rtol=1e-5)


@pytest.mark.parametrize(
    ("names", "start", "gravity"),
    [(("run_a", "run_g"), EPOCH, 0), (("run1A", "run1G"), 73.25, 0), (("r-a", "r-g"), 0, 9.8)],
)
def test_files_that_differ_by_a_suffix_and_share_their_stamps_are_joined(names, start, gravity):
    save(f"logs/{names[0]}.csv", timed(start=start).assign(z=LOG["z"] + gravity))
    save(f"logs/{names[1]}.csv", timed(start=start, seed=1))
    (recording,) = recordings = read_recordings("logs")
    assert recordings.channel_names[2:4] == ("a z", "g x")
    assert_array_equal(recording.values[3:].T, noise(seed=1).astype("f4"))
    assert len(read_recordings("logs", layout=recordings.layout)) == 1


def test_simultaneous_files_that_may_be_peoples_are_refused_and_trials_are_not():
    for k in (1, 2):
        save(f"trials/walk_{'_ab'[k]}.csv", timed(seed=k))
        save(f"logs/my_run_{k}.csv", timed(start=EPOCH, seed=k))
        save(f"logs/my_sit_{k}.csv", timed(start=EPOCH + 99, seed=k + 2))
    assert len(read_recordings("trials")) == 2
    with pytest.raises(ValueError, match="same time.*subject=':file'") as refusal:
        read_recordings("logs")
    joined = read_recordings("logs", pattern=str(refusal.value).split("pattern='")[1].split("'")[0])
    assert (len(joined), len(joined.channel_names)) == (2, 6)
    assert len(read_recordings("logs", subject=":file")) == 4


def test_files_with_initials_and_one_clock_are_never_stacked_unasked():
    uneven = np.arange(len(LOG)) / 50 + np.random.default_rng(0).uniform(0, 0.004, len(LOG))
    for seed, side in enumerate("LR"):
        save(f"even/run_{side}.csv", timed(seed=seed))
        save(f"uneven/run_{side}.csv", noise(seed=seed).assign(time=uneven))
    assert len(read_recordings("uneven").channel_names) == 6
    with pytest.raises(ValueError, match="same times"):
        read_recordings("even")
    assert len(read_recordings("even", trial=":file")) == 2


def axes(seed):
    return noise(40, seed=seed).to_dict("list")


@pytest.mark.parametrize(
    "document",
    [
        [
            {"ID": 7, "name": name, "recordings": [{"ID": k, "data": axes(k)} for k in seeds]}
            for name, seeds in (("wave", (0, 1)), ("clap", (2,)))
        ],
        {"gestures": {"wave": [axes(0), axes(1)], "clap": [axes(2)]}},
        [{"name": name, **axes(k)} for k, name in enumerate(("wave", "wave", "clap"))],
    ],
    ids=["recordings", "keys", "flat"],
)
def test_json_with_an_array_for_each_axis_under_named_actions(document):
    recordings = read(json.dumps(document), "log.json")
    assert (recordings.channel_names, len(recordings)) == (XYZ, 3)
    assert labels_of(recordings) == ["wave"] * 80 + ["clap"] * 40
    assert_array_equal(recordings[2].values.T, noise(40, seed=2).astype("f4"))


def test_json_with_arrays_under_named_sensors():
    recordings = read(json.dumps({"fs": 50, "accel": axes(0), "gyro": axes(1)}), "log.json")
    assert (recordings.channel_names[2:4], recordings.dt) == (("accel z", "gyro x"), 0.02)
    assert recordings[0].labels is None


def test_a_sketch_that_prints_a_line_for_each_sensor():
    lines = [f"Acc: {x}, {y}, {z}\nGyro: {z}, {y}, {x}\n" for x, y, z in noise().to_numpy()]
    (recording,) = recordings = read("".join(lines), "log.txt")
    assert recordings.channel_names[2:4] == ("acc z", "gyro x")
    assert_array_equal(recording.values.T, noise()[[*"xyzzyx"]].astype("f4"))
