"""Sensor logs as people save them."""

import numpy as np
import pandas as pd
import pytest
from helpers import sensor_log
from numpy.testing import assert_allclose, assert_array_equal

from sktime_ctrnn.data import DataWarning, read_recordings

LOG = sensor_log(("Zoë", "bo"), seconds=1, labels=("assis", "marche à pied"))
CLEAN = LOG.to_csv(index=False)
HEADER, BODY = CLEAN.split("\n", 1)
ROWS = BODY.splitlines(keepends=True)
EUROPEAN = LOG.to_csv(index=False, sep=";", decimal=",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "log.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return read_recordings(tmp_path / "log.csv", **options)

    return read


def assert_is_the_log(recordings):
    assert recordings.channel_names == ("x", "y", "z")
    assert [r.subject for r in recordings] == ["Zoë", "bo"]
    assert recordings.sample_rate == pytest.approx(20)
    assert_array_equal(np.hstack([r.values for r in recordings]).T, LOG[list("xyz")].astype("f4"))
    assert [label for r in recordings for label in r.labels] == LOG["activity"].tolist()
    assert_allclose(recordings[1].times - recordings[1].times[0], np.arange(40) / 20, atol=1e-6)


def with_time(time, name="time", **options):
    return LOG.assign(time=time).rename(columns={"time": name}).to_csv(index=False, **options)


DATES = pd.Timestamp("2024-03-01 12:00") + pd.to_timedelta((LOG["time"] * 1000).round(), "ms")
VARIANTS = {
    "clean": CLEAN,
    "semicolons and decimal commas": EUROPEAN,
    "quoted decimal commas": LOG.to_csv(index=False, decimal=","),
    "tabs": LOG.to_csv(index=False, sep="\t"),
    "tabs and decimal commas": LOG.to_csv(index=False, sep="\t", decimal=","),
    "spaces": LOG.to_csv(index=False, sep=" "),
    "all quoted": LOG.to_csv(index=False, quoting=1),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": EUROPEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ë", "e\u0308"),
    "no-break spaces": CLEAN.replace(" à", "\u00a0à", 1),
    "a line break in the first row": CLEAN.replace("assis", '"assis\n"', 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "title": f"Walks, March 2024\nRate,20\n\n{CLEAN}",
    "padded title": f"sep=;\nWalks;;;;;\n;;;;;\n{EUROPEAN}",
    "comments": f'# 5" screen\n{HEADER}\n{"".join(ROWS[:9])}# pause, 1, "a\n{"".join(ROWS[9:])}',
    "header as a comment": f"# {CLEAN}",
    "units": f"{HEADER}\ns,,,m/s2,m/s2,m/s2\n{BODY}",
    "empty rows": f"\n{HEADER}\n\n{''.join(ROWS[:9])},,,,,\n\n{''.join(ROWS[9:])}\n\n",
    "joined files": f"{HEADER}\n{''.join(ROWS[:40])}{HEADER}\n{''.join(ROWS[40:])}",
    "index column": LOG.to_csv(),
    "row ids": LOG.to_csv(index_label="ID"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "spaces and case": f" Time , SUBJECT ,Activity, X ,Y,Z\n{BODY.replace(',', ' , ')}",
    "text column": LOG.assign(note="fine, so far\nso good").to_csv(index=False),
    "ms": with_time((LOG["time"] * 1e3).round().astype(int)),
    "us since 1970": with_time((LOG["time"] * 1e6).round().astype(int) + 1_700_000_000 * 10**6),
    "ns since 1970": with_time((LOG["time"] * 1e9).round().astype(int) + 1_700_000_000 * 10**9),
    "ns since a boot weeks ago": with_time((LOG["time"] * 1e9).round().astype(int) + 2 * 10**15),
    "unit in the header": with_time(LOG["time"] * 1e3, "Timestamp [ms]"),
    "iso": with_time(DATES),
    "iso with a zone": with_time(DATES.dt.tz_localize("Europe/Paris")),
    "time of day": with_time(DATES, date_format="%H:%M:%S.%f"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_give_the_clean_files_result(read, variant):
    assert_is_the_log(read(VARIANTS[variant]))


def test_blocks_join_up(read, monkeypatch):
    monkeypatch.setattr("sktime_ctrnn.data._reading.formats._text._BLOCK", 700)
    for variant in (
        "clean",
        "ns since 1970",
        "joined files",
        "comments",
        "text column",
        "semicolons and decimal commas",
        "iso",
    ):
        assert_is_the_log(read(VARIANTS[variant]))
    with pytest.raises(ValueError, match="Line 82: 'oops'"):
        read(f"{CLEAN}2,bo,assis,1,oops,3\n")


def test_frames_parquet_and_folders(tmp_path):
    assert_is_the_log(read_recordings(LOG))
    assert_is_the_log(read_recordings(read_recordings(LOG).to_frame()))
    assert_is_the_log(read_recordings(LOG.drop(columns="time").set_index(DATES.rename(None))))
    LOG.astype({"activity": "category"}).iloc[::1].to_parquet(tmp_path / "log.parquet")
    assert_is_the_log(read_recordings(tmp_path / "log.parquet"))
    folder = tmp_path / "logs"
    folder.mkdir()
    LOG[:40].drop(columns="subject").to_csv(folder / "Zoë.csv")
    LOG[40:].drop(columns="subject").iloc[:, ::-1].to_csv(folder / "bo.tsv", sep="\t")
    (folder / "._bo.csv").write_bytes(b"\0\5")
    assert_is_the_log(read_recordings(folder, subject=":file"))


def test_told_columns(read):
    options = {"time": "When", "subject": "who", "label": "what", "channels": ["x", "y", "z"]}
    assert_is_the_log(
        read(f"when,who,what,x,y,z,volts\n{BODY.replace(chr(10), ',3' + chr(10))}", **options)
    )
    assert_is_the_log(read(BODY, names=HEADER.split(",")))
    dated = with_time(DATES, date_format="%d/%m/%Y %H:%M:%S.%f")
    assert_is_the_log(read(dated, time_format="%d/%m/%Y %H:%M:%S.%f"))


def test_without_time_subject_or_label(read):
    (recording,) = read("x\n1\n2\n3\n", sample_rate=50)
    assert (recording.dt, recording.times, recording.labels) == (0.02, None, None)
    assert recording.values.tolist() == [[1, 2, 3]]


def test_new_recordings_start_at_gaps_and_where_time_runs_back():
    time = np.r_[0:10, 11:20, 100:110, 50:60] / 10
    recordings = read_recordings(pd.DataFrame({"time": time, "x": time}))
    assert [len(r) for r in recordings] == [19, 10, 10]


def test_the_rate_on_a_coarse_clock():
    table = pd.DataFrame({"time": np.arange(5000) * 1000 // 52, "x": 0.0})
    assert read_recordings(table).sample_rate == pytest.approx(52, abs=0.01)


def test_labels_keep_their_spelling(read):
    (recording,) = read("label,x\n007,1\nNA,2\n,3\n7,4\n")
    assert recording.labels.tolist() == ["007", "NA", np.nan, "7"]
    assert read("label,x\n1,1\n12.0,2\n")[0].labels.tolist() == [1, 12]


def test_faults_are_counted_and_warned_of(read):
    text = "time,x,y\n0.0,1,1\n0.1,,n/a\n0.1,,n/a\n,5,5\n0.2,oops,2\n\n0.3,3"
    with pytest.warns(DataWarning, match="rows without a time: 1"):
        recordings = read(text, errors="missing")
    assert_array_equal(recordings[0].values, [[1, np.nan, np.nan, 3], [1, np.nan, 2, np.nan]])
    assert sorted(recordings.report.skipped.values()) == [1, 1, 1]
    assert sorted(recordings.report.repaired.values()) == [1, 1, 6]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        (HEADER, "no numbers"),
        (BODY, "line 1 with no header.*names="),
        ("x\ty\n1,234\t5,678\n", "Line 2.*'1,234'.*decimal="),
        ("x;y\n1,5;2\n1.234;2\n", "Line 3.*'1.234'"),
        ("time,x\n0,1\n1,2\n2,3\n", "1 Hz in s or 1e\\+03 Hz in ms.*time_unit="),
        ("time,x\n01/02/2024 10:00:00,1\n01/02/2024 10:00:01,2\n", "Line 2.*time_format="),
        ("time,x\n5,1\n5,2\n5,3\n6,1\n", "too coarse.*time=False"),
        ("time,x\n0.3,1\n0.2,2\n0.1,3\n", "backwards"),
        ("label,activity,x\na,b,1\n", "label="),
        ("id,x\n1,1\n1,2\n1,3\n", "subject="),
        ("x,X\n1,2\n", "2 columns named"),
        ("x,y\n1,2\n1,2\n1,2,3\n1,2\n", "Line 4 has 3 fields"),
        ('a,x\nb,1\nb,1\n"b,2\nb,3\nb,4\n', "Line 4 opens a quote"),
        ("x,y\n1,2\n1,inf\n", "Line 3.*finite.*errors='missing'"),
        ("user,x\n1,2\n,3\n", "Line 3 has no subject"),
        (b"PK\x03\x04", "Excel"),
        ("x\n1\n" + "9" * 200_000, "Line 3 is longer than the limit"),
        ("x," * 5000 + "\n" + "1," * 5000, "limit of 4,096"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_errors_name_the_cause_the_line_and_the_option(read, content, message):
    with pytest.raises(ValueError, match=f"log.csv.*{message}"):
        read(content)
