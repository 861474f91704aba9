"""Layouts that mislead. Each is read rightly, or refused with advice that works."""

import json

import numpy as np
import pandas as pd
import pytest
from logs import EPOCH, labels_of, noise, save, timed
from numpy.testing import assert_allclose, assert_array_equal

from sktime_ctrnn.data import DataWarning, read_recordings

pytestmark = [pytest.mark.usefixtures("in_tmp_path"), pytest.mark.filterwarnings("error")]
N, LOG, XYZ = np.arange(200), timed(), ("x", "y", "z")
BODY = LOG.to_csv(index=False, header=False)
BLOCKS = pd.concat([timed(seed=k).assign(kind=k) for k in (0, 2)])
ONE_HOT = LOG.assign(sitting=1 * (N < 80), walking=1 * (N >= 80))
EPOCHS = noise(names="x").assign(elapsed=60 * N)
DURATIONS = np.random.default_rng(0).exponential(30, 200).round(1) + 1
STAMPS = [f"01/02/2024 10:00:{k / 50:06.3f}" for k in N]
SUMMARY = "Kind,From,To,Minutes,Share\n" + "rest,1,2,60,88.5\n" * 6

READ = {
    "empty columns": LOG.assign(gyro_x=np.nan, utc_valid=np.nan),
    "fields of packets": LOG.assign(payload_size=3, fw_version=1),
    "counters with a signal's letters": LOG.assign(cumulative=3 * N, controller_step=N + 9),
    "one sensor's code": LOG.assign(imu_id=7),
    "names in a remark": f'# {{"gain": [1, 2], "fields": ["time", "x", "y", "z"]}}\n{BODY}',
    "remarks after semicolons": f";Title, logger 1\n;Gain, 2, low, 5\n;Headers, time,x,y,z\n{BODY}",
    "a summary above": f"Summary\n{SUMMARY}\nSamples\n{LOG.to_csv(index=False)}",
    "a zone's name": LOG.assign(
        time=[f"2024-06-25 10:00:{k / 50:06.3f}+0100 [Etc/GMT-1]" for k in N]
    ),
    "a French date": LOG.assign(time=[f"15 févr. 2024 10:00:{k / 50:06.3f}" for k in N]),
    "ragged tabs": "time\tx\ty\tz\tnote\n" + BODY.replace(",", "\t").replace("\n", "\t\n"),
    "aligned columns": LOG.to_string(index=False),
}


@pytest.mark.parametrize("kind", READ)
def test_what_is_no_channel_is_left_out(kind):
    (recording,) = recordings = read_recordings(save("log.csv", READ[kind]))
    assert (recordings.channel_names, recording.dt) == (XYZ, pytest.approx(0.02))
    assert_array_equal(recording.values.T, LOG[list(XYZ)].astype("f4"))
    again = read_recordings("log.csv", layout=save("mine.toml", str(recordings.layout)))
    assert again.to_frame().equals(recordings.to_frame())


def facts(recordings):
    labels = sorted(set(map(str, labels_of(recordings.select(lambda r: r.labels is not None)))))
    return len(recordings), len(recordings.channel_names), round(recordings.dt, 3), labels


@pytest.mark.parametrize(
    ("content", "advice", "expected"),
    [
        (BLOCKS, {"device_columns": ["kind"]}, (1, 6, 0.02, [])),
        (BLOCKS, {"where": {"kind": 2}}, (1, 3, 0.02, [])),
        (BLOCKS, {"trial": "kind"}, (2, 3, 0.02, [])),
        (BLOCKS, {"label": "kind"}, (2, 3, 0.02, ["0", "2"])),
        (ONE_HOT, {"class_columns": ["sitting", "walking"]}, (1, 3, 0.02, ["sitting", "walking"])),
        (ONE_HOT, {"channels": [*XYZ, "sitting"]}, (1, 4, 0.02, [])),
        (EPOCHS, {"time_unit": "s"}, (1, 1, 60, [])),
        (LOG.assign(time=STAMPS), {"day_first": True}, (1, 3, 0.02, [])),
        (LOG.assign(time=STAMPS), {"time_format": "%d/%m/%Y %H:%M:%S.%f"}, (1, 3, 0.02, [])),
        (BODY, {"names": ["time", *XYZ]}, (1, 3, 0.02, [])),
        (LOG.assign(label="a", activity="b"), {"label": "activity"}, (1, 3, 0.02, ["b"])),
        (LOG.assign(id=N // 100), {"subject": "id"}, (2, 3, 0.02, [])),
        (noise().assign(time=N), {"time_unit": "ms"}, (1, 3, 0.001, [])),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_the_advice_of_a_refusal_leads_to_the_reading(content, advice, expected):
    with pytest.raises(ValueError, match=f"{next(iter(advice))}="):
        read_recordings(save("log.csv", content))
    assert facts(read_recordings("log.csv", **advice)) == expected


def test_reading_bad_cells_as_missing_is_not_advised_where_most_are_bad():
    with pytest.raises(ValueError, match="Nor are most others") as refusal:
        read_recordings(save("log.csv", LOG.assign(w="ACTIVE")), channels=["x", "w"])
    assert "errors=" not in str(refusal.value)


def test_another_clock_gives_the_unit_of_the_one_that_is_named():
    minutes = pd.date_range("2024-03-15", periods=200, freq="min")
    assert read_recordings(EPOCHS.assign(date=minutes), time="elapsed").dt == 60


def test_a_table_of_events_is_no_log():
    events = pd.DataFrame({"time (s)": DURATIONS.cumsum() - DURATIONS, "lasts": DURATIONS})
    with pytest.raises(ValueError, match="events that last for 'lasts'.*annotations="):
        read_recordings(events.assign(code=N % 3))


def test_sensors_in_blocks_are_joined_unless_they_are_different_peoples():
    log = BLOCKS.rename(columns={"kind": "IMU No"})
    (recording,) = read_recordings(log)
    assert_allclose(recording.values[3:].T, noise(seed=2), atol=1e-6)
    assert facts(read_recordings(log.assign(subject=log["IMU No"]))) == (2, 3, 0.02, [])


@pytest.mark.parametrize(
    ("names", "column"),
    [(("run_accm", "run_gyrm"), {"time": N / 50}), (("u_01_A7", "u_01_B9"), {"seq": N + 1700})],
)
def test_one_recordings_files_are_joined_by_short_words_or_by_their_packets(names, column):
    for seed, name in enumerate(names):
        save(f"logs/{name}.csv", noise(seed=seed).assign(**column))
    (recording,) = recordings = read_recordings("logs")
    assert recordings.channel_names[3] == f"{names[1].split('_')[-1].lower()} x"
    assert_array_equal(
        read_recordings("logs", layout=recordings.layout)[0].values, recording.values
    )


def test_fields_that_each_axis_file_repeats_are_no_channels():
    for axis in XYZ:
        save(f"logs/rec_{axis}.csv", LOG[["time", axis]].assign(burst=1 + N // 3 % 3, trust=100))
    assert read_recordings("logs", pattern="rec_{sensor}.csv").channel_names == XYZ


def test_a_file_that_lacks_its_partner_is_named():
    for seed, name in enumerate(("a_acc", "a_gyro", "b_acc")):
        save(f"logs/{name}.csv", timed(seed=seed))
    with pytest.raises(ValueError, match="b_acc.csv. Its partner is missing.* for gyro.*channels="):
        read_recordings("logs")
    assert len(read_recordings("logs", channels=["acc x"])) == 2


@pytest.mark.parametrize(
    "column",
    [
        {"sweat": 0.05 + 9e-6 * N},
        {"Sample": (100 * noise()["x"]).round()},
        {"Activity": (100 * noise()["x"]).round().abs()},
    ],
    ids=lambda column: next(iter(column)),
)
def test_a_measurement_is_a_channel_whatever_it_looks_like(column):
    recordings = read_recordings(save("log.csv", LOG.assign(**column)))
    assert (recordings.channel_names[3:], recordings[0].labels) == (
        (*map(str.lower, column),),
        None,
    )


@pytest.mark.parametrize(
    "marks", [{"label_a_sit": 1, "label_a_walk": 1}, {"is sit": "x", "is walk": "x"}]
)
def test_a_column_for_each_class_gives_the_labels(marks):
    (sit, mark), (walk, _) = marks.items()
    log = LOG.assign(**{sit: np.where(N < 80, mark, None), walk: np.where(N >= 90, mark, None)})
    recordings = read_recordings(save("log.csv", log))
    assert recordings.channel_names == XYZ
    assert labels_of(recordings) == ["sit"] * 80 + ["-"] * 10 + ["walk"] * 110


def test_a_rate_late_in_a_long_remark():
    remark = json.dumps({"about": "words " * 100, "sampling rate": 1000})
    assert read_recordings(save("log.txt", f"# {remark}\n{noise().to_csv()}")).dt == 0.001


def test_a_header_that_runs_into_the_first_row():
    with pytest.warns(DataWarning, match="header is cut short"):
        recordings = read_recordings(
            save("log.csv", "time,x,y,z,hum[" + BODY.replace("\n", ",40\n"))
        )
    assert (recordings.channel_names, len(recordings[0])) == (XYZ, 199)


@pytest.mark.parametrize("names", ["x", "xyz"])
def test_empty_rows_of_a_table_without_a_clock_are_missing_samples(names):
    log = noise(names=names)
    log.loc[[7, 50, 51, 52, 53, 120]] = np.nan
    with pytest.warns(DataWarning, match=f"kept as NaN: {6 * len(names)}"):
        assert_array_equal(read_recordings(save("log.csv", log))[0].values.T, log.astype("f4"))


def test_rows_of_a_given_idle_value_are_missing():
    log = LOG.copy()
    log.loc[100:149, list(XYZ)] = -1
    with pytest.warns(DataWarning, match="idle rows, read as missing: 50"):
        assert np.isnan(read_recordings(log, idle=-1)[0].values).sum() == 150


def test_json_of_packets_of_records_and_of_lines():
    rows = noise().to_dict("records")
    packets = [{"ms": 80 * k, "Acc": rows[4 * k : 4 * k + 4]} for k in range(50)]
    records = [{"ms": 20 * k, "acc": list(row.values())} for k, row in enumerate(rows)]
    for text in (
        json.dumps({"Meas": {"IMU": packets}}),
        json.dumps(records),
        "\n".join(map(json.dumps, records)),
    ):
        (recording,) = recordings = read_recordings(save("log.json", text))
        assert (recordings.channel_names[0], recording.dt) == ("acc x", pytest.approx(0.02))
        assert_array_equal(recording.values.T, noise().astype("f4"))


def test_parquet_keeps_times_that_pandas_stored_as_a_range():
    noise().set_index(pd.RangeIndex(0, 4000, 20, name="time_ms")).to_parquet("log.parquet")
    assert read_recordings("log.parquet").dt == 0.02


def test_the_plotters_names_may_have_dots():
    lines = "".join(f"acc.x:{x},acc.y:{y}\n" for x, y in noise(names="xy").to_numpy())
    assert read_recordings(save("serial.txt", lines)).channel_names == ("acc.x", "acc.y")


def test_devices_are_known_by_their_signatures():
    rows = noise(names="xyzlbt").assign(
        stamp=[f"2024-03-15 10:00:{k // 50:02}:{k % 50 * 20:03}" for k in N]
    )
    body = rows[["stamp", *"xyzlbt"]].to_csv(index=False, header=False)
    recordings = read_recordings(save("log.csv", "Device Type,GENEActiv" + "\n" * 100 + body))
    assert (recordings.channel_names[-1], recordings[0].times[0]) == ("temperature", EPOCH)


def test_an_unknown_binary_format_gets_no_advice_for_text():
    with pytest.raises(ValueError, match="a.avro. It is a binary file of a kind that is not read"):
        read_recordings(save("a.avro", b"Obj\x01\x04" + np.random.default_rng(0).bytes(3000)))
