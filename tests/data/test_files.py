"""Folders, patterns, archives, sensor files and formats."""

import gzip
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from logs import EPOCH, labels_of, noise, save, timed
from numpy.testing import assert_allclose, assert_array_equal

from sktime_ctrnn.data import (
    DataWarning,
    check_overlap,
    load_weda_fall,
    read_recordings,
    read_windows,
    sliding_windows,
    split_by_trial,
)

pytestmark = [pytest.mark.usefixtures("in_tmp_path"), pytest.mark.filterwarnings("error")]
LOG = timed()
CSV = LOG.to_csv(index=False)


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def wave(rate, speed, start=0.0, names="xyz"):
    time = start + np.arange(4 * rate) / rate
    return pd.DataFrame({"time": time} | {n: np.sin(speed * time + k) for k, n in enumerate(names)})


def who(recordings):
    return [(r.subject, r.trial, r.labels[0]) for r in recordings]


def test_a_pattern_picks_files_and_takes_their_fields():
    paths = "sit_1/sub_ann.csv", "stairs_up_2/sub_bo.csv", "old/sit_1/sub_cy.csv", "sit_1/x.csv"
    for seed, path in enumerate(paths):
        save(f"logs/{path}", timed(seed=seed))
    recordings = read_recordings("logs", pattern="{label}_{trial}/sub_{subject}.csv")
    assert who(recordings) == [("ann", 1, "sit"), ("bo", 2, "stairs_up")]
    assert "does not fit: old/sit_1/sub_cy.csv, sit_1/x.csv" in str(recordings.report)
    assert len(read_recordings("logs", pattern="**/sub_{subject:ann|cy}.csv")) == 2
    for source in ("logs/s*/sub*.csv", [Path("logs", path) for path in paths[:2]]):
        assert who(read_recordings(source, pattern="{label}_{trial}/sub_{subject}.csv")) == who(
            recordings
        )
    with pytest.raises(ValueError, match="fits none of the 4 files.*like 'old/sit_1/sub_cy.csv'"):
        read_recordings("logs", pattern="{label}.tsv")


def test_a_label_for_each_file_suggests_a_pattern():
    for seed, name in enumerate(["sit.a1", "sit.b2", "walk.c3", "walk.d4"]):
        save(f"logs/{name}.csv", timed(seed=seed))
    with pytest.warns(DataWarning, match=r"pattern='\{label\}\.\{trial\}\.csv'"):
        read_recordings("logs", label=":file")


@pytest.mark.parametrize(
    ("accel", "gyro", "options"),
    [
        ("walk/Accelerometer", "walk/Gyroscope", {"label": ":folder"}),
        ("walk_acc_12.5Hz", "walk_gyr_50Hz", {"label": ":file"}),
        ("accel/walk", "gyro/walk", {"label": ":file"}),
        ("walk_A_1001", "walk_G_1002", {"pattern": "{label}_{sensor}_*.csv"}),
    ],
)
def test_sensor_files_are_joined_at_the_fastest_rate(accel, gyro, options):
    save(f"logs/{accel}.csv", wave(20, 1, start=0.01))
    save(f"logs/{gyro}.csv", wave(50, 2))
    (recording,) = recordings = read_recordings("logs", **options)
    assert (recording.dt, recording.labels[0], len(set(recordings.channel_names))) == (
        0.02,
        "walk",
        6,
    )
    time = np.arange(200) / 50
    assert_allclose(recording.values[[0, 3]], np.sin([time, 2 * time]), atol=0.03)
    backwards = read_recordings("logs", channels=recordings.channel_names[::-2], **options)
    assert_array_equal(backwards[0].values, recording.values[::-2])
    alone = read_recordings("logs", channels=recordings.channel_names[:1], **options)
    assert (alone.dt, alone.channel_names) == (0.05, recordings.channel_names[:1])


def test_files_with_other_channels_are_joined_whatever_their_names():
    save("logs/eins.csv", wave(50, 1, names="ab"))
    save("logs/zwei.csv", wave(10, 1, names="c"))
    (recording,) = read_recordings("logs")
    assert_allclose(recording.values[0], recording.values[2], atol=0.06)


def test_sensors_are_never_stacked_and_never_made_up():
    save("a/acc_0900.csv", wave(50, 1))
    save("a/gyro_0901.csv", wave(50, 2))
    with pytest.raises(ValueError, match="different sensors.*pattern="):
        read_recordings("a")
    save("b/acc.csv", wave(50, 1))
    save("b/gyro.csv", wave(50, 2, start=100))
    with pytest.raises(ValueError, match="not recorded at the same time"):
        read_recordings("b")
    save("b/gyro.csv", wave(50, 2)[:100])
    with pytest.warns(DataWarning, match="one sensor is missing, kept as NaN: 98"):
        assert np.isnan(read_recordings("b")[0].values[3:, 102:]).all()
    for name in ("links", "rechts"):
        save(f"c/{name}.csv", timed(start=EPOCH, seed=len(name)))
    with pytest.warns(DataWarning, match="recorded at the same time"):
        read_recordings("c")


def test_devices_and_clocks_that_share_a_table_are_joined():
    one, other = wave(50, 1), wave(25, 2, start=0.01)
    rows = pd.concat([one.assign(sensor="acc"), other.assign(sensor="gyro")])
    columns = pd.concat([one, other.add_prefix("slow ")], axis=1)
    rates = pd.concat([one.iloc[:, 1:], other.iloc[:, 1:].add_prefix("slow ")], axis=1)
    header, body = rates.to_csv(index=False).split("\n", 1)
    by_turns = pd.concat([one.assign(node="A"), wave(50, 2, start=0.01).assign(node="B")])
    stated = f"{header}\n{'50 Hz,' * 3}25 Hz,25 Hz,25 Hz\n{body}"
    for content in (rows, rows.sort_values("time"), by_turns.sort_values("time"), columns, stated):
        (recording,) = read_recordings(save("log.csv", content))
        time = np.arange(200) / 50
        assert_allclose(recording.values[[0, 3]], np.sin([time, 2 * time]), atol=0.05)


def test_a_row_of_groups_tells_repeated_names_apart():
    body = noise(names="abcd").to_csv(index=False, header=False)
    recordings = read_recordings(
        save("log.csv", f"Left (101),,Right (102),\nEMG,1,EMG,1\n{body}"), header=2
    )
    assert recordings.channel_names == ("left emg", "left 1", "right emg", "right 1")
    body = noise(names="abcd").to_csv(header=False)
    text = f"Devices\n1000\nFrame,1,EMG1,EMG2,EMG3\n,V,V,V,V\n{body}"
    recordings = read_recordings(save("log.csv", text))
    assert (recordings.channel_names, recordings.dt) == (("1", "emg1", "emg2", "emg3"), 0.001)


def test_side_files_are_passed_over_and_listed():
    save("logs/Accelerometer.csv", LOG)
    save("logs/meta/device.csv", '"property","value"\n"version","1.1"\n"build","100"\n')
    save("logs/Location.csv", timed(4, rate=1, names=["latitude", "longitude"]))
    save("logs/Annotation.csv", "")
    save("logs/photo.png", b"\x89PNG")
    recordings = read_recordings("logs")
    assert (len(recordings), recordings.channel_names) == (1, ("x", "y", "z"))
    assert all(name in str(recordings.report) for name in ("device", "Location", "Annot", "photo"))
    save("logs/heights.csv", "name,cm\nann,170\nbo,181\n")
    with pytest.warns(DataWarning, match="without samples of these channels: heights.csv"):
        read_recordings("logs")


@pytest.mark.parametrize(
    ("content", "message"),
    [("time,x,y,z\n0,1,2,3\n0.02,1,oops,3\n", "Line 3"), (LOG.iloc[:9, :3], "has the channels")],
)
def test_a_faulty_log_is_no_side_file(content, message):
    save("logs/a.csv", LOG)
    save("logs/b.csv", content)
    with pytest.raises(ValueError, match=f"b.csv.*{message}"):
        read_recordings("logs")


def test_compressed_files_and_archives_read_as_plain_ones():
    export = zipped({"Accelerometer.csv": CSV, "meta/time.csv": "event,at\nSTART,0\n"})
    parquet = LOG.to_parquet()
    sources = [
        save("a/walk.csv.gz", gzip.compress(CSV.encode())),
        "a",
        save("b/walk.zip", export),
        "b",
        save("c.zip", zipped({"day 1/walk.zip": export, "__MACOSX/._walk.zip": "x"})),
        save("d.zip", zipped({"walk.parquet": parquet})),
    ]
    for source in sources:
        (recording,) = read_recordings(source, label=":file")
        assert_array_equal(recording.values.T, LOG[list("xyz")].astype("f4"))
        assert recording.labels[0] == "walk"
    assert read_recordings("b", pattern="{label}.zip")[0].labels[0] == "walk"


def test_limits_hold_inside_archives(monkeypatch):
    long_line = b"x\n1\n" + b"9" * 200_000
    for source in (
        save("a.gz", gzip.compress(long_line)),
        save("a.zip", zipped({"a.csv": long_line})),
    ):
        with pytest.raises(ValueError, match="longer than the limit"):
            read_recordings(source)
    monkeypatch.setattr("sktime_ctrnn.data._reading.formats._file.MAX_UNPACKED_BYTES", 1000)
    monkeypatch.setattr("sktime_ctrnn.data._reading._sources.MAX_UNPACKED_BYTES", 1000)
    for source in (
        save("b.gz", gzip.compress(CSV.encode())),
        save("b.zip", zipped({"b.csv": CSV})),
    ):
        with pytest.raises(ValueError, match="limit of 1,000 bytes"):
            read_recordings(source)
    monkeypatch.setattr("sktime_ctrnn.data._reading._sources.MAX_ARCHIVE_FILES", 3)
    with pytest.raises(ValueError, match="c.zip.*3 files"):
        read_recordings(save("c.zip", zipped(dict.fromkeys("abcd", "x"))))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv.gz", gzip.compress(CSV.encode())[:-99], "cut short"),
        ("a.zip", zipped({"a.csv": CSV})[:-30], "not a whole zip"),
        ("a.parquet", LOG.to_parquet()[:50] + bytes(900) + LOG.to_parquet()[950:], "Parquet"),
        ("a.bin", np.random.default_rng(0).bytes(5000), "binary file"),
        ("a.json", b'{"payload": ', "not whole JSON"),
        ("a.json", b"[1, 2]", "not Edge Impulse's"),
        ("a.json", b'{"sensors": [{"name": "x"}], "values": [[1], [1, 2]]}', "each row"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_file_is_named_with_its_fault(name, content, message):
    with pytest.raises(ValueError, match=f"Cannot read {name}.*{message}"):
        read_recordings(save(name, content))


@pytest.mark.slow
def test_any_damage_to_an_npz_names_the_file():
    np.savez_compressed("whole.npz", X=np.zeros((2, 1, 3)))
    np.savez("plain.npz", X=np.zeros((2, 1, 3)))
    refused = 0
    for whole in (Path("whole.npz").read_bytes(), Path("plain.npz").read_bytes()):
        for place in range(len(whole)):
            try:
                read_windows(save("w.npz", whole[:place] + b"(" + whole[place + 1 :]))
            except ValueError as error:
                refused += str(error).startswith("Cannot read w.npz")
                assert "w.npz" in str(error)
    assert refused > 200


VALUES = noise(100).to_numpy()
LINES = [",".join(map(str, row)) for row in VALUES]
EDGE_IMPULSE = {
    "interval_ms": 20,
    "sensors": [{"name": n} for n in "XYZ"],
    "values": VALUES.tolist(),
}
FORMATS = {
    "edge.json": json.dumps({"protected": {}, "payload": EDGE_IMPULSE}),
    "monitor.txt": "10:00:00.000 -> IMU ready\n"
    + "".join(f"10:00:{k / 50:06.3f} -> {line}\n" for k, line in enumerate(LINES)),
    "tabs.log": "9:59:59.000 -> X\tY\tZ\n"
    + "".join(f"10:00:{k / 50:06.3f} -> {x}\t{y}\t{z}\n" for k, (x, y, z) in enumerate(VALUES)),
    "plotter.txt": "".join(
        f"ms:{20 * k} x: {x},y:{y}\tz:{z}\n" for k, (x, y, z) in enumerate(VALUES)
    ),
    "ACC.csv": f"{EPOCH}.0, {EPOCH}.0, {EPOCH}.0\n50.0, 50.0, 50.0\n" + "\n".join(LINES),
}


@pytest.mark.parametrize("name", FORMATS)
def test_formats(name):
    (recording,) = recordings = read_recordings(save(name, FORMATS[name]))
    assert (recordings.channel_names, recording.dt) == (("x", "y", "z"), pytest.approx(0.02))
    assert_array_equal(recording.values.T, VALUES.astype("f4"))


def test_empty_lines_end_gestures_only_where_they_look_meant():
    gestures = "x,y,z\n" + "\n\n".join("\n".join(LINES[k : k + 25]) for k in range(0, 100, 25))
    assert [len(r) for r in read_recordings(save("log.csv", gestures))] == [25] * 4
    assert len(read_recordings("log.csv", max_gap=np.inf)) == 1
    stray = "\n".join(["x,y,z", *LINES[:31], "", *LINES[31:]])
    assert len(read_recordings(save("log.csv", stray))) == 1


def test_a_chinese_header_and_spaced_thousands():
    text = "时间;加速度X(g)\n" + "".join(f"10:00:0{k},0;1 25{k},5\n" for k in range(4))
    recordings = read_recordings(save("log.csv", text.encode("gbk")))
    assert (recordings.channel_names, recordings.dt) == (("加速度x(g)",), 1)
    assert recordings[0].values.tolist() == [[1250.5, 1251.5, 1252.5, 1253.5]]


def test_partitions_and_linked_folders():
    table = pd.concat([timed(seed=k).assign(user=k, activity="sit down") for k in (1, 2)])
    table.to_parquet("parts", partition_cols=["user", "activity"], index=False)
    Path("logs").mkdir()
    Path("logs/link").symlink_to(Path("parts").resolve())
    Path("logs/loop").symlink_to(Path("logs").resolve())
    assert who(read_recordings("logs")) == [(1, None, "sit down"), (2, None, "sit down")]


def test_one_person_under_two_spellings_is_one_subject():
    table = pd.concat(
        [timed(seed=k).assign(subject=name) for k, name in enumerate(["ANNA", "anna"])]
    )
    assert [r.subject for r in read_recordings(table)] == ["ANNA", "ANNA"]


@pytest.mark.parametrize("other", ["Ann", "ann.", "\uff41\uff4e\uff4e"])
def test_a_row_with_another_spelling_of_the_subject_does_not_split_the_recording(other):
    table = timed().assign(subject="ann")
    table.loc[50, "subject"] = other
    recordings = read_recordings(table)
    assert [(r.subject, len(r)) for r in recordings] == [("ann", len(table))]
    assert f"took the subjects 'ann' and {other!r} for one person" in recordings.report.notes


def test_a_recording_that_is_stored_twice_does_not_leak():
    with pytest.warns(DataWarning, match="stored twice: 200"):
        assert len(read_recordings(pd.concat([LOG, LOG]))) == 1
    with pytest.warns(DataWarning, match="same samples"):
        recordings = read_recordings(pd.concat([LOG.assign(trial=1), LOG.assign(trial=2)]))
    windows = sliding_windows(recordings, 50)
    with pytest.warns(DataWarning, match="7 of 7"):
        check_overlap(windows, *next(iter(split_by_trial(windows))))


def test_timestamps_in_a_ts_file_give_its_rate():
    def series(steps):
        return ",".join(f"(2024-03-15 10:00:00.{100 * k:03},{k})" for k in steps)

    head = "@problemName w\n@timeStamps true\n@univariate true\n@classLabel true a b\n@data\n"
    windows = read_windows(save("w.ts", f"{head}{series(range(5))}:a\n{series([0, 1, 2, 4])}:b\n"))
    assert windows.dt == 0.1
    assert_allclose(windows.X, [[range(5)]] * 2)


def test_weda_fall():
    time = np.arange(400) // 4 * 0.08 + np.arange(400) % 4 * 0.002
    for seed, trial in enumerate(["D01/U21_R01", "F01/U01_R01", "F02/U01_R01"]):
        for sensor in ("accel", "gyro", "orientation"):
            names = [f"{sensor}_{axis}_list" for axis in "xyz"]
            table = noise(400, names, seed).assign(**{f"{sensor}_time_list": time})
            save(f"WEDA-FALL/dataset/50Hz/{trial}_{sensor}.csv", table)
    spans = "\ufefffilename,start_time,end_time\nF01/U01_R01,1,4\nF02/U01_R01,5.0,7.0\n"
    save("WEDA-FALL/dataset/fall_timestamps.csv", spans)
    recordings = load_weda_fall(".")
    assert recordings.channel_names[2:4] == ("accel_z", "gyro_x")
    assert [(r.subject, r.trial) for r in recordings][:2] == [(21, "D01_R01"), (1, "F01_R01")]
    assert [labels_of([r]).count("fall") for r in recordings] == [0, 150, 100]
    assert set(labels_of(recordings)) == {"fall", "other"}


def several_people(subjects, level):
    """Each starts at time zero, and has the mean ``level`` times their place."""
    logs = (timed(100, seed=level + k) for k in range(len(subjects)))
    return pd.concat(
        log.assign(subject=subject, x=log["x"] + level * (k + 1))
        for k, (subject, log) in enumerate(zip(subjects, logs, strict=True))
    )


@pytest.mark.parametrize("in_gyro", [[1, 2, 3], ["01", "02", "03"], None])
def test_each_person_gets_their_own_second_sensor(in_gyro):
    save("logs/accel.csv", several_people([1, 2, 3], 0))
    gyro = several_people(in_gyro or "abc", 10)
    save("logs/gyro.csv", gyro if in_gyro else gyro.drop(columns="subject"))
    found = [(r.subject, round(r.values[3].mean())) for r in read_recordings("logs")]
    assert found == [(1, 10), (2, 20), (3, 30)]


@pytest.mark.parametrize(("dropped", "cause"), [([], "has subject '2'"), (["subject"], "again")])
def test_one_persons_sensor_is_not_given_to_all(dropped, cause):
    save("logs/accel.csv", several_people([1, 2, 3], 0))
    save("logs/gyro.csv", several_people([1], 10).drop(columns=dropped))
    with pytest.raises(ValueError, match=cause):
        read_recordings("logs")


def test_gestures_to_the_left_and_right_are_not_two_sensors():
    for seed, side in enumerate(("left", "right")):
        save(f"logs/rotation_{side}.csv", timed(seed=seed).assign(label=side))
    by_name = read_recordings("logs", label=":file")
    assert [r.labels[0] for r in by_name] == ["rotation_left", "rotation_right"]
    with pytest.raises(ValueError, match="label 'left' and another 'right'"):
        read_recordings("logs")
    assert len(read_recordings("logs", pattern="rotation_{trial}.csv")) == 2


@pytest.mark.parametrize("spellings", [("01", "1"), ("ann", "Ann.")])
def test_a_subject_in_two_spellings_is_one_person(spellings):
    for seed, subject in enumerate(spellings):
        save(f"logs/{seed}.csv", timed(seed=seed).assign(subject=subject))
    assert read_recordings("logs").groups.tolist() == [spellings[0]] * 2


def test_a_later_file_settles_the_order_in_a_column_of_dates():
    for seed, date in enumerate(("05/03/2024", "13/03/2024")):
        log = timed(seed=seed).assign(date=date)
        save(f"logs/{seed}.csv", log.assign(time=log["time"].map("10:00:{:06.3f}".format)))
    assert [pd.Timestamp(r.times[0], unit="s").month for r in read_recordings("logs")] == [3, 3]


def test_the_fastest_sensors_rate_leaves_a_slower_one_in_step():
    for name, rate in (("EDA", 32), ("BVP", 64)):
        save(f"e4/{name}.csv", "\n".join(map(str, [EPOCH, rate, *np.sin(np.arange(10 * rate))])))
    assert_array_equal(*(read_recordings("e4", sample_rate=r)[0].values for r in (None, 64)))


def test_serial_lines_with_a_title_keep_their_first_axis():
    lines = "".join(f"Gyro: {x}, {y}, {z}\n" for x, y, z in noise().to_numpy())
    recordings = read_recordings(save("serial.txt", lines))
    assert recordings.channel_names == ("gyro x", "gyro y", "gyro z")
    assert_allclose(recordings[0].values.T, noise(), atol=1e-6)


def test_serial_lines_of_nan_keep_their_place():
    lines = "".join(
        f"x:{x},y:{y}\n" for x, y in noise(names="xy").drop(7).reindex(range(200)).values
    )
    with pytest.warns(DataWarning, match="missing samples, kept as NaN: 2"):
        assert len(read_recordings(save("serial.txt", lines))[0]) == 200


def test_names_apply_to_typed_tables_too():
    LOG.to_parquet("log.parquet")
    for source in (LOG, "log.parquet"):
        assert read_recordings(source, names=["time", *"abc"]).channel_names == tuple("abc")
        with pytest.raises(ValueError, match="4 columns, but names= has 2"):
            read_recordings(source, names=["a", "b"])


def test_a_spreadsheets_error_is_no_comment():
    log = noise().astype(object)
    log.loc[50:89, "x"] = "#N/A"
    text = log.to_csv(index=False)
    with pytest.warns(DataWarning, match="kept as NaN: 40"):
        assert len(read_recordings(save("log.csv", log))[0]) == 200
    with pytest.raises(ValueError, match="Line 52: '#DIV/0!'"):
        read_recordings(save("log.csv", text.replace("#N/A", "#DIV/0!")))
    with pytest.warns(DataWarning, match="full rows that start as a comment does: 40"):
        read_recordings(save("log.csv", text.replace("#N/A", "#1")))


@pytest.mark.parametrize(
    ("written", "read"), [([1, "NA", 2], [1, "-", 2]), (["a", "#N/A", "NA"], ["a", "-", "NA"])]
)
def test_what_r_and_excel_write_for_no_label_is_no_class(written, read):
    log = timed(30).assign(label=np.repeat(written, 10))
    assert labels_of(read_recordings(save("log.csv", log)))[::10] == read


def test_up_to_three_initials_may_be_sensors_and_more_are_people():
    for seed, initial in enumerate("klrw"):
        save(f"logs/walk_{initial}.csv", timed(seed=seed))
    assert len(read_recordings("logs", subject=False, trial=False)) == 4
    Path("logs/walk_w.csv").unlink()
    with pytest.raises(ValueError, match="sensors"):
        read_recordings("logs", subject=False, trial=False)
