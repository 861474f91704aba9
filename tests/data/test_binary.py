"""Devices' binary files, and Excel's."""

import datetime
import gzip
import shutil
import struct
import sys
import warnings
from pathlib import Path

import actfast
import edfio
import numpy as np
import openpyxl
import pandas as pd
import pytest
import wfdb
from binary_logs import cwa, geneactiv, gt3x, gt3x_log, gt3x_record, twelve_bits
from logs import EPOCH, labels_of, save, timed
from numpy.testing import assert_allclose, assert_array_equal

from sktime_ctrnn.data import DataWarning, label_runs, read_recordings

pytestmark = [
    pytest.mark.usefixtures("in_tmp_path"),
    pytest.mark.filterwarnings("error", "ignore:The inplace keyword"),
]  # as wfdb does
COUNTS = np.random.default_rng(0).integers(-400, 400, (3600, 3))
G = COUNTS.T / 256
FILES = {
    "a.cwa": (cwa(COUNTS), 100),
    "a.cwa.gz": (gzip.compress(cwa(COUNTS)), 100),
    "a.bin": (geneactiv(COUNTS), 50),
    "link.gt3x": (gt3x(gt3x_log(COUNTS)), 30),
    "older.gt3x": (gt3x(gt3x_log(COUNTS, packed=True)), 30),
}


@pytest.mark.parametrize("name", FILES)
def test_an_actigraph_brings_its_rate_units_and_start(name, monkeypatch):
    monkeypatch.setattr("sktime_ctrnn.data._reading.formats._actigraphy._PIECE", 7 * 512)
    content, rate = FILES[name]
    save(f"logs/{name}", content)
    save("logs/README.txt", "Worn for 2 days.")
    for source in ("logs", shutil.make_archive("study", "zip", "logs")):
        (recording,) = recordings = read_recordings(source)
        assert recordings.units == dict.fromkeys(("acc_x", "acc_y", "acc_z"), "g")
        assert (recordings.sample_rate, recordings.dated, recordings.zoned) == (rate, True, False)
        assert_allclose(recording.values, G, atol=1e-6)
        assert_allclose(recording.times - EPOCH, np.arange(3600) / rate, atol=1e-5)


def test_packed_actigraph_samples_agree_with_actfast():
    theirs = actfast.read(save("a.gt3x", FILES["older.gt3x"][0]))["timeseries"]["acceleration"]
    ours = read_recordings("a.gt3x")[0].values.T
    assert_allclose(ours / np.abs(ours).max(), (a := theirs["acceleration"]) / np.abs(a).max())


def test_an_ax6_has_a_gyroscope_and_options_apply():
    save("a.cwa", cwa(np.hstack([2 * COUNTS, COUNTS])))
    recordings = read_recordings("a.cwa", channels=["gyro_x", "acc_z"], scale={"acc_z": 9.81})
    assert recordings.units == {"gyro_x": "deg/s"}
    assert_allclose(recordings[0].values, [COUNTS[:, 0] * 500 / 2**15, 9.81 * G[2]], atol=1e-5)
    assert read_recordings("a.cwa", target="gyro_y").channel_names[3:] == ("gyro_x", "gyro_z")


@pytest.mark.parametrize("true_rate", [98.5, 101.5])
def test_a_drifting_sensor_stays_one_recording_on_the_true_clock(true_rate):
    (recording,) = read_recordings(save("a.cwa", cwa(COUNTS, true_rate)))
    assert_allclose(recording.times - EPOCH, np.arange(3600) / true_rate, atol=0.03)
    assert_allclose(np.diff(recording.times), 1 / true_rate, rtol=0.01)


def test_damaged_blocks_and_idle_sleep_are_gaps():
    content, log = bytearray(cwa(COUNTS)), bytearray(gt3x_log(COUNTS, asleep=range(50, 80)))
    content[1024 + 10 * 512 + 99] ^= 1
    log[10 * 189 + 99] ^= 1
    with pytest.warns(DataWarning, match="damaged blocks: 2; skipped seconds in gaps.*: 2"):
        assert [len(r) for r in read_recordings(save("a.cwa", bytes(content[:-9])))] == [1200, 2160]
    with pytest.warns(DataWarning, match="damaged blocks: 1; skipped seconds in gaps.*: 31"):
        recordings = read_recordings(save("a.gt3x", gt3x(bytes(log))))
    assert [(r.times[0] - EPOCH, len(r)) for r in recordings] == [(0, 300), (11, 1170), (80, 1200)]
    with pytest.warns(DataWarning, match="cut short, with 12 of 20 pages"):
        read_recordings(save("a.bin", geneactiv(COUNTS, pages=20)))


@pytest.mark.parametrize(("rate", "code"), [(6.25, 0x46), (12.5, 0x47), (800, 0x4D)])
def test_an_axivity_has_its_true_rate(rate, code):
    (recording,) = recordings = read_recordings(save("a.cwa", cwa(COUNTS, rate, code)))
    assert recordings.sample_rate == rate
    assert_allclose(recording.times - EPOCH, np.arange(3600) / rate, atol=1 / rate)


def test_an_axivity_with_a_long_erased_end_keeps_its_samples(monkeypatch):
    monkeypatch.setattr("sktime_ctrnn.data._reading.formats._actigraphy._PIECE", 7 * 512)
    with warnings.catch_warnings(action="ignore"):
        (recording,) = read_recordings(save("a.cwa", cwa(COUNTS) + b"\xff" * 20 * 512))
    assert_allclose(recording.values, G, atol=1e-6)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"", b""),
        (b".", b","),
        (b"\r\n", b"\n"),
        (b"Memory Status", b"Subject Notes:Zo\xeb, left\r\nwrist\r\n\r\nMemory Status"),
        (b"\r\nRecorded Data", b"\r\n\r\nRecorded Data"),
    ],
)
def test_a_geneactiv_has_the_rate_of_its_pages_however_it_is_written(old, new, monkeypatch):
    monkeypatch.setattr("sktime_ctrnn.data._reading.formats._actigraphy._PIECE", 9000)
    content = geneactiv(np.vstack([COUNTS] * 3), rate=85.7).replace(old, new)
    (recording,) = recordings = read_recordings(save("a.bin", content))
    assert recordings.sample_rate == pytest.approx(85.7)
    assert_allclose(recording.values, np.hstack([G] * 3), atol=1e-6)
    assert_allclose(recording.times - EPOCH, np.arange(10800) / 85.7, atol=2e-3)


@pytest.mark.parametrize("damage", [b"", b"Page Time:?\r\n", b"Page Time:2024-99-99\r\n"])
def test_a_damaged_page_of_a_geneactiv_costs_only_itself(damage):
    content = geneactiv(COUNTS).replace(b"Page Time:2024-03-15 10:00:12:000\r\n", damage)
    with pytest.warns(DataWarning, match="damaged blocks: 1"):
        recordings = read_recordings(save("a.bin", content))
    assert [(r.times[0] - EPOCH, len(r)) for r in recordings] == [(0, 600), (18, 2700)]


@pytest.mark.parametrize(
    ("name", "unread"),
    [("a.cwa", "light, temperature"), ("a.bin", "button state, light, temperature")],
)
def test_other_sensors_are_named_in_the_report(name, unread):
    assert unread in str(read_recordings(save(name, FILES[name][0])).report)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(
    ("info", "expected"),
    [
        ("Serial Number: MOS2\nFirmware: 1.6.0", [G[1], -G[0], G[2]]),
        ("Serial Number: MOS2\nFirmware: 1.6.1", G),
        ("Serial Number: TAS1\nFirmware: 1.6.0", G),
        ("Serial Number: MRA1", COUNTS.T / 341),
        ("\ufeffAcceleration Scale: 512,0", G / 2),
    ],
)
def test_an_actigraph_has_the_axes_and_scale_of_its_model(info, expected, packed):
    (recording,) = read_recordings(save("a.gt3x", gt3x(gt3x_log(COUNTS, packed), info)))
    assert_allclose(recording.values, expected, atol=1e-6)


def test_an_actigraph_takes_its_scale_from_its_log_and_names_its_other_records():
    parameters = struct.pack("<HHIHHI", 1, 55, 7, 0, 55, 0x09554000)  # which is 341
    others = [(21, parameters), (25, bytes(40)), (5, bytes(2)), (99, b"?"), (26, b"\0")]
    log = b"\0\0".join(gt3x_record(*record) for record in others) + gt3x_log(COUNTS)
    recordings = read_recordings(save("a.gt3x", gt3x(log, others=[("epoch.bin", b"")])))
    assert_allclose(recordings[0].values, COUNTS.T / 341, atol=1e-6)
    for unread in ("gyroscope", "light", "type 99", "epoch.bin"):
        assert unread in str(recordings.report)
    with pytest.warns(DataWarning, match="less than a second of samples: 1"):
        read_recordings(save("a.gt3x", gt3x(log + gt3x_record(26, bytes(60), 120))))
    raw = gt3x(log, others=[("calibration.json", '{"isCalibrated": false}')])
    with pytest.raises(ValueError, match="not calibrated"):
        read_recordings(save("a.gt3x", raw))


@pytest.mark.parametrize("count", [3599, 3600])
def test_an_actigraph_of_the_nhanes_form_is_read(count):
    info = f"Serial Number: NEO1\nStart Date: {621355968000000000 + EPOCH * 10**7}"
    content = gt3x(twelve_bits(COUNTS[:count]), info, "activity.bin", [("lux.bin", b"")])
    (recording,) = recordings = read_recordings(save("a.gt3x", content))
    assert_allclose(recording.values, COUNTS[:count].T / 341, atol=1e-6)
    assert (recording.times[0], recordings.sample_rate) == (EPOCH, 30)
    assert "lux.bin" in str(recordings.report)


def edf_bytes(kind="Edf", **options):
    signal = getattr(edfio, f"{kind}Signal")
    signals = [
        signal(G[0, :1000], 100, label="EMG", physical_dimension="mV"),
        signal(np.arange(100.0), 10, label="Force", physical_dimension="N"),
        signal(np.zeros(1000), 100, label="Status"),
    ]
    start = edfio.Recording(startdate=datetime.date(2024, 3, 15))
    file = getattr(edfio, kind)(signals, recording=start, starttime=datetime.time(10), **options)
    return file.to_bytes()


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
def test_edf_joins_its_rates_and_brings_its_annotations(kind):
    spans = [edfio.EdfAnnotation(1, 3, "sit"), edfio.EdfAnnotation(2, None, "tap")]
    (recording,) = recordings = read_recordings(
        save(f"a.{kind}", edf_bytes(kind, annotations=spans))
    )
    assert (recordings.units, recording.dt) == ({"emg": "mV", "force": "N"}, 0.01)
    assert_allclose(recording.values[:, :990], [G[0, :990], np.arange(990) / 10], atol=0.01)
    assert recording.times[0] == EPOCH
    assert list(label_runs(recording)) == [(100, 200, "sit"), (200, 201, "tap"), (201, 400, "sit")]


def test_an_interrupted_edf_has_a_gap():
    content = edf_bytes(annotations=[]).replace(b"EDF+C", b"EDF+D")
    with pytest.warns(DataWarning, match="seconds in gaps"):
        content = content.replace(b"+8\x14\x14", b"+x\x14\x14").replace(
            b"+9\x14\x14", b"+y\x14\x14"
        )
        content = content.replace(b"+7\x14\x14", b"+8\x14\x14").replace(
            b"+x\x14\x14", b"+9\x14\x14"
        )
        content = content[: content.index(b"+y\x14\x14")]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*cut short")
            recordings = read_recordings(save("a.edf", content), channels=["emg"])
    assert [(r.times[0] - EPOCH, len(r)) for r in recordings] == [(0, 700), (8, 200)]


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_edf_events_without_a_duration_are_instants(kind, encoding):
    events = [edfio.EdfAnnotation(onset, None, "chût") for onset in (-3, 1, 5, 60)]
    spelt = "chût\x14".encode(encoding).ljust(6, b"\0")
    content = edf_bytes(kind, annotations=events).replace("chût\x14".encode(), spelt)
    (recording,) = recordings = read_recordings(save(f"a.{kind}", content))
    assert list(label_runs(recording)) == [(100, 101, "chût"), (500, 501, "chût")]
    assert "at which there are no samples" in str(recordings.report)


def test_an_edf_without_events_lies_between_events():
    save("logs/a.edf", edf_bytes(annotations=[edfio.EdfAnnotation(1, None, "fall")]))
    emg = edfio.EdfSignal(G[1], 100, label="EMG")
    save("logs/b.edf", edfio.Edf([emg]).to_bytes())
    first, second = read_recordings("logs", channels=["emg"], between_label="other")
    assert (set(first.labels), set(second.labels)) == ({"fall", "other"}, {"other"})


@pytest.mark.parametrize(
    ("recording", "date_and_time", "start"),
    [
        ("", "15.03.2410.00.00", EPOCH),
        ("Startdate 15-MAR-2024 X X X", "00.00.0010.00.00", EPOCH),
        ("", "00.00.0010.00.00", 36000),
        ("", "        10:00:00", 36000),
        ("Startdate X X X X", "01.01.8510.00.00", 36000),
        ("", "", 0),
    ],
)
def test_an_edf_keeps_as_much_of_its_start_as_it_states(recording, date_and_time, start):
    content = bytearray(edf_bytes())
    content[88:184] = f"{recording:80}{date_and_time:16}".encode()
    recordings = read_recordings(save("a.edf", bytes(content)))
    assert (recordings[0].times[0], recordings.dated) == (start, start == EPOCH)


def test_an_edf_signal_is_never_given_in_bare_counts():
    signals = [
        edfio.EdfSignal(G[k], 100, label=name, physical_range=(-2.5, top))
        for k, (name, top) in enumerate({"a": 2.5, "b": 7.5}.items())
    ]
    content = edfio.Edf(signals).to_bytes()
    commas = content[:768].replace(b".5 ", b",5 ") + content[768:]
    assert_allclose(read_recordings(save("a.edf", commas))[0].values, G[:2], atol=1e-3)
    with pytest.warns(DataWarning, match="'b' is read as missing"):
        recordings = read_recordings(save("a.edf", content.replace(b"7.5 ", b"    ", 1)))
    assert recordings.channel_names == ("a",)


@pytest.mark.parametrize("label", ["Sleep stage W", "Sleep stage ?"])
def test_an_edf_of_annotations_alone_does_not_break_its_folder(label):
    save("logs/a-PSG.edf", edf_bytes())
    stages = edfio.Edf([], annotations=[edfio.EdfAnnotation(0, 30, label)])
    save("logs/a-Hypnogram.edf", stages.to_bytes())
    with pytest.warns(DataWarning, match="a-Hypnogram.edf"):
        assert len(read_recordings("logs")) == 1
    with pytest.raises(ValueError, match="give it as annotations="):
        read_recordings("logs/a-Hypnogram.edf")


def save_record(name, header, counts=COUNTS[:, :1]):
    """Write a WFDB header as it is given, and counts of 16 bits."""
    save(f"db/{name}.hea", header)
    save(f"db/{name}.dat", counts.astype("<i2").tobytes())


MICROVOLTS = [b"uV", b"UV", b"\xb5V", "µV".encode(), "\N{GREEK SMALL LETTER MU}V".encode()]


@pytest.mark.parametrize("unit", [*MICROVOLTS, b"\x83\xcaV", b"uV\0\0"])
def test_edf_files_in_other_units_are_converted(unit):
    for name, values, own in (("a", G[0], b"mV"), ("b", 1000 * G[1], unit)):
        signal = edfio.EdfSignal(values, 100, label="EEG", physical_dimension="????????")
        save(f"logs/{name}.edf", edfio.Edf([signal]).to_bytes().replace(b"?" * 8, own.ljust(8)))
    recordings = read_recordings("logs")
    assert recordings.units == {"eeg": "mV"}
    assert_allclose([item.values[0] for item in recordings], G[:2], atol=1e-3)


@pytest.mark.parametrize("unit", MICROVOLTS)
def test_wfdb_records_in_other_units_are_converted(unit):
    save_record("a", b"a 1 100\na.dat 16 256 16 0 0 0 0 EEG")  # whose unit is mV by default
    save_record("b", b"b 1 100\nb.dat 16 0.256/%s 16 0 0 0 0 EEG" % unit, COUNTS[:, 1])
    recordings = read_recordings("db")
    assert recordings.units == {"eeg": "mV"}
    assert_allclose([item.values[0] for item in recordings], G[:2], atol=1e-5)


@pytest.mark.parametrize("unit", ["°C", "m/s²", "a.u."])
def test_wfdb_keeps_the_spelling_of_units_and_names(unit):
    save_record("r", f"r 1 100\nr.dat 16 256/{unit} 16 0 0 0 0 Füße links".encode())
    assert read_recordings("db").units == {"füße links": unit}


def test_wfdb_signals_keep_their_own_rates():
    frames = np.column_stack([COUNTS[:, 0].reshape(18, 200), np.arange(18)])
    header = b"r 2 1 18\nr.dat 16x200 256 16 0 0 0 0 ecg\nr.dat 16 1/bpm 16 0 0 0 0 pulse"
    save_record("r", header, frames)
    wfdb.wrann("r", "atr", np.array([2]), ["+"], aux_note=["(N"], write_dir="db")
    (recording,) = read_recordings("db")
    assert recording.dt == 1 / 200
    assert_allclose(recording.values[:, :3400], [G[0, :3400], np.arange(3400) / 200], atol=1e-4)
    assert list(label_runs(recording)) == [(400, 3600, "N")]
    assert read_recordings("db", channels=["pulse"]).sample_rate == 1


def test_wfdb_undoes_skew_and_marks_invalid_samples():
    counts = COUNTS[:, :2].copy()
    counts[7, 0] = -32768
    save_record("r", b"r 2 100 3600\nr.dat 16 256\nr.dat 16:3 256", counts)
    with warnings.catch_warnings(action="ignore"):
        (recording,) = recordings = read_recordings("db")
    expected = [np.where(np.arange(3600) == 7, np.nan, G[0]), [*G[1, 3:], *[np.nan] * 3]]
    assert_allclose(recording.values, expected)
    assert recordings.report.repaired == {"missing samples, kept as NaN": 4}


@pytest.mark.parametrize(
    ("fields", "start"),
    [
        ("100 3600 10:00:00 15/03/2024", EPOCH),
        ("100/1000(25) 3600 10:00:00.5", 36000.5),
        ("100 0 0:0:0 0/0/0", 0),
    ],
)
def test_wfdb_keeps_as_much_of_its_start_as_it_states(fields, start):
    save_record("r", f"r 1 {fields}\nr.dat 16 256".encode())
    (recording,) = recordings = read_recordings("db")
    assert (recording.times[0], recordings.dated) == (start, start == EPOCH)
    assert (len(recording), recording.dt) == (3600, 0.01)


def test_annotations_in_seconds_count_from_a_start_shortly_after_midnight():
    save_record("r", b"r 1 100 3600 0:00:02\nr.dat 16 256")
    wfdb.wrann("r", "atr", np.array([0]), ["+"], aux_note=["(N"], write_dir="db")
    spans = save("spans.csv", "start,end,label\n5,10,A\n10,30,a\n")
    (recording,) = read_recordings("db", annotations=spans)
    assert list(label_runs(recording)) == [(500, 1000, "A"), (1000, 3000, "a")]


def test_a_table_of_targets_counts_from_a_stated_start():
    save_record("r", b"r 1 100 3600 10:00:00\nr.dat 16 256")
    table = save("force.csv", "time,force\n" + "".join(f"{k},{2 * k}\n" for k in range(36)))
    (recording,) = read_recordings(["db/r.hea", table], target="force")
    assert recording.targets[0, 500] == 10


def write_segments():
    line = "{}.dat 16 {} 16 0 0 0 0 {}\n".format
    save("db/r.hea", b"r/5 2 100 11300 10:00:00\nr_0 0\nr_1 3600\nr_2 3600\n~ 500\nr_3 3600")
    save("db/r_0.hea", b"r_0 2 100 0\n~ 0 1/mV 16 0 0 0 0 ii\n~ 0 1/mV 16 0 0 0 0 v")
    first = f"r_1 2 100 3600\n{line('r_1', 256, 'ii')}{line('r_1', 256, 'v')}"
    save_record("r_1", first.encode(), COUNTS[:, :2])
    save_record("r_2", f"r_2 1 100 3600\n{line('r_2', '.256/uV', 'v')}".encode(), COUNTS[:, 2])
    save_record("r_3", f"r_3 1 100 3600\n{line('r_3', 128, 'ii')}".encode())
    wfdb.wrann("r", "atr", np.array([7800]), ["+"], aux_note=["(VT"], write_dir="db")


@pytest.mark.parametrize(
    ("source", "pattern"),
    [("db/r.hea", None), ("db", None), ("db/*", None), ("db.zip", None), ("db", "*.hea")],
)
def test_wfdb_segments_are_one_record(source, pattern):
    write_segments()
    shutil.make_archive("db", "zip", "db")
    with pytest.warns(DataWarning, match="seconds in gaps.*: 5"):
        first, second = recordings = read_recordings(source, pattern=pattern)
    assert "left out" not in str(recordings.report)
    absent = np.full(3600, np.nan)
    assert_allclose(first.values, [[*G[0], *absent], [*G[1], *G[2]]], atol=1e-5)
    assert_allclose(second.values, [2 * G[0], absent])
    assert (second.times[0], list(label_runs(second))) == (36077, [(100, 3600, "VT")])


@pytest.mark.parametrize(
    ("symbols", "notes", "runs", "unread"),
    [
        ("+NV+", ["(AFIB", "", "", "(N"], [(10, 40, "AFIB"), (40, 3600, "N")], "['N', 'V']"),
        ("A~aN", [""] * 4, [(10, 30, "A"), (30, 40, "a"), (40, 3600, "N")], "['~']"),
        ("N[]N", [""] * 4, [(10, 20, "N"), (20, 30, "["), (40, 3600, "N")], ".qrs"),
        ('"*', ["cough", ""], [(10, 11, "cough"), (20, 21, "*")], ".qrs"),
    ],
)
def test_wfdb_labels_are_of_one_kind_and_the_rest_is_reported(symbols, notes, runs, unread):
    write_wfdb("db")
    samples = 10 + 10 * np.arange(len(symbols))
    wfdb.wrann("r", "atr", samples, list(symbols), aux_note=notes, write_dir="db")
    wfdb.wrann("r", "qrs", np.array([5]), ["N"], write_dir="db")
    recordings = read_recordings("db/r.hea")
    assert list(label_runs(recordings[0])) == runs
    assert unread in str(recordings.report)


def write_wfdb(folder):
    Path(folder).mkdir()
    wfdb.wrsamp("r", 250, ["mV"] * 2, ["II", "V5"], G[:2].T, fmt=["16"] * 2, write_dir=folder)


def test_wfdb_brings_its_beats_and_rhythms_also_from_an_archive():
    write_wfdb("db")
    wfdb.wrann("r", "atr", np.array([10, 500]), ["N", "V"], write_dir="db")
    for source in ("db/r.hea", "db", shutil.make_archive("db", "zip", ".", "db")):
        (recording,) = recordings = read_recordings(source)
        assert (recordings.units, recording.dt) == ({"ii": "mV", "v5": "mV"}, 0.004)
        assert_allclose(recording.values, G[:2], atol=1e-3)
        assert list(label_runs(recording)) == [(10, 500, "N"), (500, 3600, "V")]
    wfdb.wrann("r", "atr", np.array([0, 900]), ["+"] * 2, aux_note=["(N", "(AFIB"], write_dir="db")
    assert list(label_runs(read_recordings("db")[0])) == [(0, 900, "N"), (900, 3600, "AFIB")]
    Path("db/r.dat").unlink()
    with pytest.raises(ValueError, match="r.hea.*r.dat"):
        read_recordings("db")


@pytest.mark.slow
def test_a_workbook_reads_as_its_sheets_would_as_csv():
    log = timed().assign(time=pd.date_range("2024-03-15 10:00", periods=200, freq="20ms"), label=1)
    log.to_excel("walk.xlsx", index=False, startrow=2)
    (recording,) = read_recordings("walk.xlsx")
    assert_array_equal(recording.values.T, log[list("xyz")].astype("f4"))
    assert (recording.times[0], recording.dt, recording.labels[0]) == (
        EPOCH,
        pytest.approx(0.02),
        1,
    )
    with pd.ExcelWriter("phone.xlsx") as book:
        for seed, name in enumerate(("Accelerometer", "Gyroscope")):
            timed(seed=seed).to_excel(book, sheet_name=name, index=False)
        pd.DataFrame({"model": ["A"]}).to_excel(book, sheet_name="Metadata", index=False)
    pd.DataFrame({"start": [0], "end": [4], "label": ["sit"]}).to_excel("spans.xlsx", index=False)
    recordings = read_recordings("phone.xlsx", annotations="spans.xlsx")
    assert recordings.channel_names[2:4] == ("accelerometer z", "gyroscope x")
    assert labels_of(recordings) == ["sit"] * 200


def test_limits_hold_for_zipped_formats(monkeypatch):
    book = openpyxl.Workbook()
    book.active["XFD1048576"] = book.active["A1"] = 1
    book.save("a.xlsx")
    with pytest.raises(ValueError, match="a.xlsx.*limit of .* cells"):
        read_recordings("a.xlsx")
    monkeypatch.setattr("sktime_ctrnn.data._reading.formats._file.MAX_UNPACKED_BYTES", 5000)
    with pytest.raises(ValueError, match="a.gt3x.*limit of 5,000 bytes"):
        read_recordings(save("a.gt3x", gt3x(bytes(6000))))


@pytest.mark.parametrize("name", ["a.cwa", "a.bin", "link.gt3x", "a.edf", "a.xlsx"])
def test_a_file_cut_anywhere_gives_a_warning_or_an_error_that_names_it(name):
    timed().to_excel("whole.xlsx")
    others = {"a.edf": edf_bytes(), "a.xlsx": Path("whole.xlsx").read_bytes()}
    content = others.get(name) or FILES[name][0]
    for size in np.linspace(17, len(content) - 31, 25).astype(int):
        with pytest.raises(
            (DataWarning, ValueError), match=f"skipped|cut short|Cannot read {name}"
        ):
            read_recordings(save(name, content[:size]))


def test_a_file_without_samples_and_a_missing_library_are_errors(monkeypatch):
    for name, content in (("a.gt3x", gt3x(b"")), ("a.cwa", cwa(COUNTS)[:1024])):
        with pytest.raises(ValueError, match=f"{name}. No samples"):
            read_recordings(save(name, content))
    monkeypatch.setitem(sys.modules, "actfast", None)
    with pytest.raises(ImportError, match="pip install actfast,"):
        read_recordings("a.cwa")
    save("logs/a.csv", timed())  # beside which the original needs no library
    shutil.copy("a.cwa", "logs")
    assert len(read_recordings("logs")) == 1


def test_a_workbook_that_a_pattern_names_as_one_sensor_gives_its_first_sheet():
    for seed, sensor in enumerate(("acc", "gyro")):
        with pd.ExcelWriter(f"ann_{sensor}.xlsx") as book:
            timed(seed=seed).to_excel(book, sheet_name="Samples", index=False)
            pd.DataFrame({"model": ["A"]}).to_excel(book, sheet_name="Metadata", index=False)
    (recording,) = read_recordings(".", pattern="{subject}_{sensor}.xlsx")
    assert_array_equal(recording.values[3:].T, timed(seed=1)[list("xyz")].astype("f4"))
