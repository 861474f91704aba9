"""Labels from a second file."""

import json
from datetime import date, time

import edfio
import numpy as np
import pandas as pd
import pytest
from logs import EPOCH, labels_of, noise, save, timed

from sktime_ctrnn.data import DataWarning, label_runs, read_recordings, sliding_windows

pytestmark = [pytest.mark.usefixtures("in_tmp_path"), pytest.mark.filterwarnings("error")]
LOG = timed(500)
EXPECTED = ["-"] * 50 + ["sit"] * 150 + ["walk"] * 300
REGIONS = [
    {"start": 1, "end": 4, "instant": False, "timeserieslabels": ["sit"]},
    {"start": 4, "end": 10, "instant": False, "timeserieslabels": ["walk"]},
]
EAF = "".join(
    [
        "<ANNOTATION_DOCUMENT><TIME_ORDER>",
        *(f'<TIME_SLOT TIME_SLOT_ID="t{t}" TIME_VALUE="{t}000"/>' for t in (1, 4, 10)),
        "</TIME_ORDER><TIER>",
        *(
            f'<ANNOTATION><ALIGNABLE_ANNOTATION TIME_SLOT_REF1="t{a}" TIME_SLOT_REF2="t{b}">'
            f"<ANNOTATION_VALUE>{text}</ANNOTATION_VALUE></ALIGNABLE_ANNOTATION></ANNOTATION>"
            for a, b, text in ((1, 4, "sit"), (4, 10, "walk"))
        ),
        "</TIER></ANNOTATION_DOCUMENT>",
    ]
)
FILES = {
    "spans.csv": "label,label_start,label_end\nsit,1,4\nwalk,4,10\n",
    "european.csv": "Labels;;\nBegin;End;Activity\n1,0;4,0;sit\n\n4,0;10,0;walk\n",
    "ms.csv": "from,to,what\n1000,4000,sit\n4000,10000,walk\n",
    "tenths.csv": "start (0.1 s),end (0.1 s),label\n10,40,sit\n40,100,walk\n",
    "rows.csv": "start_sample,end_sample,class\n50,200,sit\n200,500,walk\n",
    "durations.tsv": "onset\tduration\ttrial_type\n1\t3\tsit\n4\t6\twalk\n",
    "marks.csv": f"time,seconds_elapsed,text\n"
    f"{EPOCH + 1}000000000,1,sit\n{EPOCH + 4}000000000,4,walk\n",
    "bare.csv": "sit,1,4\nwalk,4,10\n",
    "audacity.txt": "1.000000\t4.000000\tsit\n\\\t100.0\t200.0\n4.000000\t10.000000\twalk\n",
    "points.txt": "1,000000\t1,000000\tsit\n4,000000\t4,000000\twalk\n",
    "elan.txt": "tier\tann\t00:00:01.000\t1.0\t00:00:04.000\t4.0\t00:00:03.000\t3.0\tsit\n"
    "tier\tann\t00:00:04.000\t4.0\t00:00:10.000\t10.0\t00:00:06.000\t6.0\twalk\n",
    "elan-ms.txt": "tier\t\t1000\t4000\t3000\tsit\ntier\t\t4000\t10000\t6000\twalk\n",
    "elan-columns.txt": "Begin Time - ss.msec\tEnd Time - ss.msec\tmoves\n"
    "1.0\t4.0\tsit\n4.0\t10.0\twalk\n",
    "elan.eaf": EAF,
    "min.json": json.dumps([{"csv": "/data/upload/1/0a1b2c3d-imu.csv", "label": REGIONS}]),
    "full.json": json.dumps(
        [{"data": {"csv": "imu.csv"}, "annotations": [{"result": [{"value": r} for r in REGIONS]}]}]
    ),
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("start", [0, EPOCH])
def test_formats(name, start):
    save("logs/imu.csv", LOG.assign(time=LOG["time"] + start))
    recordings = read_recordings("logs", annotations=save(f"logs/{name}", FILES[name]))
    assert labels_of(recordings) == EXPECTED


@pytest.mark.parametrize(
    "times",
    [
        ["2024-03-15T11:00:01+01:00", "2024-03-15T11:00:04+01:00", "2024-03-15T11:00:10+01:00"],
        ["10:00:01", "10:00:04", "10:00:10"],
        [1000 * (EPOCH + t) for t in (1, 4, 10)],
    ],
)
def test_dates_and_times_of_day(times):
    spans = pd.DataFrame({"start": times[:2], "end": times[1:], "label": ["sit", "walk"]})
    log = LOG.assign(time=pd.to_datetime(1000 * EPOCH + 20 * LOG.index, unit="ms"))
    assert labels_of(read_recordings(log, annotations=spans)) == EXPECTED


def test_a_clock_that_starts_late_and_a_log_without_one():
    spans = save("spans.csv", "start,end,label\n101,104,sit\n104,110,walk\n")
    assert labels_of(read_recordings(timed(500, start=100), annotations=spans)) == EXPECTED
    spans = save("spans.csv", FILES["spans.csv"])
    assert labels_of(read_recordings(noise(500), sample_rate=50, annotations=spans)) == EXPECTED


def test_spans_find_their_files_and_options_name_the_rest():
    for seed, path in enumerate(["trip/ann_1", "trip/ann_10", "walk/ann_1"]):
        for sensor in ("accel", "gyro"):
            save(f"logs/{path}_{sensor}.csv", timed(100, seed=seed))
    spans = save("falls.csv", "filename,start,end\ntrip\\ann_1,0,1\ntrip/ann_10.csv,1.5,2\n")

    def counts(**options):
        recordings = read_recordings("logs", annotations=spans, **options)
        found = {r.path: pd.Series(labels_of([r])).value_counts().to_dict() for r in recordings}
        return [found[f"{p}_accel.csv"] for p in ("trip/ann_1", "trip/ann_10", "walk/ann_1")]

    assert counts(span_label="fall", between_label="other") == [
        {"fall": 50, "other": 50},
        {"fall": 25, "other": 75},
        {"other": 100},
    ]
    assert counts(label=":folder") == [{"trip": 50, "-": 50}, {"trip": 25, "-": 75}, {"walk": 100}]
    with pytest.raises(ValueError, match="span_label="):
        counts()


def test_each_log_may_have_its_own_file_or_its_subject_named():
    for seed, (name, label) in enumerate({"ann": "sit", "bo": "walk"}.items()):
        save(f"logs/{name}.csv", timed(100, seed=seed))
        save(f"logs/{name}.txt", f"0\t2\t{label}\n")
    expected = ["sit"] * 100 + ["walk"] * 100
    assert labels_of(read_recordings("logs", annotations="logs/*.txt")) == expected
    spans = save("spans.csv", "subject,start,end,label\nBo,0,2,walk\nann,0,2,sit\n")
    assert labels_of(read_recordings("logs", subject=":file", annotations=spans)) == expected
    assert labels_of(read_recordings("logs", annotations="logs/bo.txt")[1:]) == ["walk"] * 100
    assert labels_of(read_recordings("logs", annotations=spans)) == expected


def test_doubts_are_told():
    with pytest.warns(DataWarning, match="overlap"):
        spans = save("a.csv", "start,end,label\n2,3,fall\n0,10,walk\n")
        assert labels_of(read_recordings(LOG, annotations=spans)).count("fall") == 50
    with pytest.warns(DataWarning, match="spans that lie in no recording: 1"):
        spans = save("a.csv", FILES["spans.csv"] + "run,20,30\n")
        assert labels_of(read_recordings(LOG, annotations=spans)) == EXPECTED
    for text, message in {
        "start,end,label\n2031-01-01 10:00:00,2031-01-01 11:00:00,a\n": "None of the annotations",
        "start,end,label\n4,1,a\n": "a.csv.*ends before it starts",
        "start,end,label\n1,2,a\n3,soon,b\n": "a.csv.*Line 3: 'soon'",
    }.items():
        with pytest.raises(ValueError, match=message):
            read_recordings(LOG, annotations=save("a.csv", text))


def test_min_purity_names_the_class_that_it_loses():
    spans = save("a.csv", "start,end\n2,2.5\n6,6.5\n")
    recordings = read_recordings(LOG, annotations=spans, span_label="fall", between_label="other")
    with pytest.warns(DataWarning, match="2 of the 2 spans of 'fall' give no window"):
        sliding_windows(recordings, "1s")


def labelled_rows(log, spans, **options):
    save("spans.csv", spans)
    (recording,) = read_recordings(save("log.csv", log), annotations="spans.csv", **options)
    return list(label_runs(recording))


def two_days():
    """One sample per minute, from seven in the morning."""
    return noise(2880).assign(time=pd.date_range("2024-03-14 07:00", periods=2880, freq="min"))


def test_times_of_day_are_not_counted_from_the_start_of_a_long_log():
    spans = "start,end,label\n08:00:00,09:00:00,walk\n"
    assert labelled_rows(two_days()[:1200], spans) == [(60, 120, "walk")]
    with pytest.raises(ValueError, match="no date, and fit both.*column named date"):
        labelled_rows(two_days(), spans)


def test_a_diary_passes_midnight_and_a_stopwatch_counts_from_the_start():
    diary = "start,end,label\n23:00:00,01:00:00,lie\n02:00:00,03:00:00,sit\n"
    assert labelled_rows(two_days()[900:1440], diary) == [(60, 180, "lie"), (240, 300, "sit")]
    stopwatch = "start,end,label\n00:01:00,00:05:00,sit\n"
    assert labelled_rows(two_days()[900:1440], stopwatch) == [(1, 5, "sit")]


@pytest.mark.parametrize("day", ["2024-03-14 ", ""])
def test_times_without_a_zone_are_in_the_logs(day):
    log = two_days()[:600]
    log = log.assign(time=log["time"].dt.strftime("%Y-%m-%dT%H:%M:%S+02:00"))
    spans = f"start,end,label\n{day}10:00:00,{day}11:00:00,walk\n"
    assert labelled_rows(log, spans) == [(180, 240, "walk")]


@pytest.mark.parametrize(
    "spans",
    [
        "start,end,label\n45365.375,45365.5,walk",
        "start;end;label\n45365,375;45365,5;walk",
        "start,duration,label\n45365.375,0.125,walk",
        "start,duration (min),label\n45365.375,180,walk",
        "date,start,end,label\n45365,0.375,0.5,walk",
        "date,start,end,label\n45365,09:00,12:00,walk",
    ],
)
def test_a_spreadsheets_serial_dates(spans):
    assert labelled_rows(two_days(), spans) == [(120, 300, "walk")]


def test_a_spreadsheets_times_of_day_as_shares_of_a_day():
    spans = "start,end,label\n0.333333333333,0.375,walk"
    assert labelled_rows(two_days()[:600], spans) == [(60, 120, "walk")]


def test_serial_dates_are_not_taken_for_seconds_nor_seconds_for_them():
    log = noise(2880).assign(time_s=range(0, 2880 * 60, 60))
    with pytest.raises(ValueError, match="dates need a log that has dates"):
        labelled_rows(log, "start,end,label\n45365.375,45365.5,walk")
    assert labelled_rows(two_days(), "start,end,label\n45000,45600,sit") == [(750, 760, "sit")]


def test_a_column_of_dates_dates_the_spans_and_a_comment_is_no_label():
    spans = (
        "date,start,end,comment\n2024-03-14,23:00:00,01:00:00,\n2024-03-15,08:00:00,09:00:00,ice"
    )
    found = labelled_rows(two_days(), spans, span_label="fall")
    assert found == [(960, 1080, "fall"), (1500, 1560, "fall")]


@pytest.mark.parametrize(
    ("spans", "options", "expected"),
    [
        ("start_ms,end_ms,label\n100,500,tap", {}, (1, 5, "tap")),
        ("start_s,end_ms,label\n1,2000,tap", {}, (10, 20, "tap")),
        ('start_ms,end_ms,label\n"10,000","20,000",tap', {"decimal": "."}, (100, 200, "tap")),
        ("start,end,label\n1,2,ход".encode("cp1251"), {"encoding": "cp1251"}, (10, 20, "ход")),
    ],
)
def test_what_is_stated_of_annotations_holds(spans, options, expected):
    assert labelled_rows(timed(6000, rate=10), spans, **options) == [expected]


@pytest.mark.parametrize(
    ("spans", "cause"),
    [
        ("file,start,end,label\nother.csv,1,2,fall", "names file 'other.csv'.*'log.csv'"),
        ("subject,start,end,label\n1,1,2,fall\n2,4,5,fall", "several subjects"),
        ("subject,start,end,label\n,0,1,sit\n1,1,2,fall\n2,4,5,fall", "several subjects"),
        ("observation,start,end,label\na,1,2,fall\nb,4,5,fall", "several observations"),
    ],
)
def test_somebody_elses_annotations_are_refused(spans, cause):
    with pytest.raises(ValueError, match=cause):
        labelled_rows(LOG, spans)


def test_a_span_lies_in_several_recordings_only_if_they_share_a_clock():
    spans = save("spans.csv", "start,end,label\n1,6,sit\n")
    for seed, name in enumerate("ab"):
        save(f"apart/{name}.csv", timed(seed=seed))
        save(f"in_turn/{name}.csv", timed(seed=seed, start=4 * seed))
    assert labels_of(read_recordings("in_turn", annotations=spans)).count("sit") == 250
    with pytest.raises(ValueError, match=r"fit both a\.csv and b\.csv.*column named file"):
        read_recordings("apart", annotations=spans)
    trials = pd.concat([timed(seed=k).assign(trial=k) for k in (1, 2)])
    with pytest.raises(ValueError, match=r"fit both .*trial 1.*trial 2"):
        read_recordings(trials, annotations=spans)
    spans = save("spans.csv", "trial,start,end,label\n2,1,6,sit\n")
    assert labels_of(read_recordings(trials, annotations=spans)) == ["-"] * 250 + ["sit"] * 150


def test_a_span_with_two_labels_gets_neither():
    with pytest.warns(DataWarning, match="span has several: 50"):
        found = labelled_rows(LOG, "start,end,label\n1,2,a\n1,2,b\n2,10,a", between_label="c")
    assert found == [(0, 50, "c"), (100, 500, "a")]


def test_advice_on_missing_labels_keeps_the_real_ones():
    with pytest.raises(ValueError, match="name that column label"):
        labelled_rows(LOG, "start,end,k\n1,4,7\n4,10,8")
    spans = "start,end,label\n1,4,sit\n4,10,"
    with pytest.raises(ValueError, match="Span 2 has no label, though others have"):
        labelled_rows(LOG, spans)
    assert labelled_rows(LOG, spans, span_label="walk") == [(50, 200, "sit"), (200, 500, "walk")]


def test_annotations_that_cannot_be_placed_are_refused():
    with pytest.raises(ValueError, match="count samples and some do not"):
        labelled_rows(LOG, "start_s,duration_samples,label\n1,50,tap")
    with pytest.raises(ValueError, match="holds no files"):
        read_recordings("log.csv", annotations=[])


def region(start, end, label, instant=False):
    return {"start": start, "end": end, "instant": instant, "timeserieslabels": [label]}


def label_studio(*annotations):
    """Write one task's annotations as JSON, JSON-MIN and CSV."""
    full = [
        {"id": k, "result": [{"value": r} for r in own]} for k, own in enumerate(annotations, 1)
    ]
    rows = [
        {"id": 7, "csv": "log.csv", "annotation_id": k, "label": own}
        for k, own in enumerate(annotations, 1)
    ][::-1]
    yield save("full.json", json.dumps([{"data": {"csv": "log.csv"}, "annotations": full}]))
    yield save("min.json", json.dumps(rows))
    yield save("ls.csv", pd.DataFrame(rows).assign(label=[json.dumps(r["label"]) for r in rows]))


@pytest.mark.parametrize(
    ("log", "expected"),
    [
        (
            noise(20_000).assign(time_ms=range(0, 2_000_000, 100)),
            [(2, 15, "fall"), (18, 19, "tap")],
        ),
        (noise(20_000), [(200, 1500, "fall"), (1800, 1801, "tap")]),
    ],
    ids=["the clock's unit", "row numbers"],
)
def test_label_studio_counts_as_the_logs_time_column_does(log, expected):
    for spans in label_studio([region(200, 1500, "fall"), region(1800, 1800, "tap", True)]):
        (recording,) = read_recordings(save("log.csv", log), annotations=spans, sample_rate=10)
        assert list(label_runs(recording)) == expected


def test_label_studios_instants_do_not_last_and_its_latest_annotation_counts():
    for spans in label_studio([region(0, 9, "sit")], [region(1, 1, "fall", True)]):
        with pytest.warns(DataWarning, match="or the latest was taken"):
            (recording,) = read_recordings(save("log.csv", LOG), annotations=spans)
        assert list(label_runs(recording)) == [(50, 51, "fall")]


@pytest.mark.parametrize(
    "links",
    [
        '<MEDIA_DESCRIPTOR MEDIA_URL="a.mp4" TIME_ORIGIN="2000"/>',
        '<MEDIA_DESCRIPTOR MEDIA_URL="a.mp4" TIME_ORIGIN="9"/>'
        '<LINKED_FILE_DESCRIPTOR LINK_URL="file:///x/log.csv" TIME_ORIGIN="2000"/>'
        '<LINKED_FILE_DESCRIPTOR LINK_URL="file:///x/a_tsconf.xml"/>',
    ],
)
def test_elans_time_origin_shifts_its_spans(links):
    save("a.eaf", EAF.replace("<TIME_ORDER>", f"<HEADER>{links}</HEADER><TIME_ORDER>"))
    (recording,) = read_recordings(save("log.csv", timed(1000)), annotations="a.eaf")
    assert list(label_runs(recording)) == [(150, 300, "sit"), (300, 600, "walk")]


@pytest.mark.parametrize(
    ("spans", "labels"),
    [
        ("moves\t1\t1.0\t4.0\t3.0\tsit\nmoves\t1\t4.0\t10.0\t6.0\twalk\n", ["sit", "walk"]),
        ("# by 2 people\nlabel,start,end\n#1,1,4\n#2 stairs,4,10\n", ["#1", "#2 stairs"]),
        ("start,end,label\n#0,1,lie\n1,4,sit\n4,10,walk\n", ["sit", "walk"]),
        ("label,start,end\n1,1,4\n#2,4,10\n", ["1", "#2"]),
        ("#,start,end,label\n1,1,4,sit\n#2,4,10,walk\n", ["sit", "walk"]),
        ("# label,start,end\n# at 10:30\n#a,1,4\nb,4,10\n", ["#a", "b"]),
        ("# start of day, 2 people\n1,4,sit\n4,10,walk\n", ["sit", "walk"]),
        ('1.0\t4.0\t"slow\n4.0\t10.0\t6" step\n', ['"slow', '6" step']),
        (
            "label,start,start_date,end,end_date\n"
            + "".join(
                f"{name},{EPOCH + a}000,03/05/2024 02:00:{a:02},"
                f"{EPOCH + b}000,03/05/2024 02:00:{b:02}\n"
                for name, a, b in (("sit", 1, 4), ("walk", 4, 10))
            ),
            ["sit", "walk"],
        ),
    ],
)
def test_cells_that_look_like_something_else(spans, labels):
    found = labelled_rows(timed(500, start=EPOCH), spans)
    assert found == [(50, 200, labels[0]), (200, 500, labels[1])]


def test_edge_impulses_labels_are_found_wherever_they_stand():
    spans = [
        {"startIndex": 0, "endIndex": 59, "label": "sit"},
        {"startIndex": 60, "endIndex": 99, "label": "walk"},
    ]
    payload = {"interval_ms": 20, "sensors": [{"name": "x"}], "values": noise(100)["x"].tolist()}
    expected = ["sit"] * 60 + ["walk"] * 40
    save("own.json", json.dumps({"payload": payload | {"structured_labels": spans}}))
    assert labels_of(read_recordings("own.json")) == expected
    save("a/up.3.json", json.dumps({"payload": payload}))
    save("a/structured_labels.labels", json.dumps({"structuredLabels": {"up.3.json": spans}}))
    assert labels_of(read_recordings("a")) == expected
    files = {
        "one": {"type": "multi-label", "labels": spans},
        "two": {"type": "label", "label": "run"},
    }
    for seed, name in enumerate(files):
        save(
            f"b/training/{name}.json",
            json.dumps(payload | {"values": noise(100, seed=seed)["x"].tolist()}),
        )
    listed = [{"path": f"training/{name}.json", "label": label} for name, label in files.items()]
    save("b/info.labels", json.dumps({"version": 1, "files": listed}))
    assert labels_of(read_recordings("b")) == expected + ["run"] * 100


SIT_TAP_WALK = [(50, 200, "sit"), (250, 251, "tap"), (300, 450, "walk")]
EDGES = [(1, "sit", "START"), (4, "sit", "STOP"), (5, "tap", "POINT")]
EDGES += [(6, "walk", "START"), (9, "walk", "STOP")]
BOUTS = [(1, 4, "sit", "STATE"), (6, 9, "walk", "STATE"), (5, 5, "tap", "POINT")]
BORIS = "Observation id,Observation date,Description,Observation type,Source,Time offset (s),"
BORIS_ROW = "one,2025-04-17 09:12:40,a test,Media file(s),player #1:C:/v/cam.mp4,1.0,"
TOOLS = {
    "BORIS 7, tabular": "Observation id,one,,,,,,,\nDescription,start of day,,,,,,,\n"
    "Time offset (s),1.0,,,,,,,\nvariable,value,,,,,,,\nage,12,,,,,,,\n"
    "Time,Media file path,Total length,FPS,Subject,Behavior,Modifier 1,Comment,Status\n"
    + "".join(f"{t},v{t // 5}.mp4,5.0,25.0,p1,{name},slow,,{kind}\n" for t, name, kind in EDGES),
    "BORIS 8, tabular": f"{BORIS}Observation duration,Media duration (s),FPS,activity,Subject,"
    "Behavior,Behavioral category,Behavior type,Time,Media file name,Image index,Image file path\n"
    + "".join(
        f"{BORIS_ROW}8,10,25,lab,,{name},body,{kind},{t},C:/v/cam.mp4,{25 * t},NA\n"
        for t, name, kind in EDGES
    ),
    "BORIS 9, aggregated": f"{BORIS}Coding duration,Subject,Observation duration by subject by "
    "observation,Behavior,Modifier #1,Behavior type,Start (s),Stop (s),Duration (s),Media file "
    "name,Image index start,Image index stop,Image file path start,Comment start\n"
    + "".join(
        f"{BORIS_ROW}8,No focal subject,6,{name},None,{kind},{a},{b},{b - a or 'NA'},cam.mp4,"
        f"{75 * a},{75 * b},NA,hm\n"
        for a, b, name, kind in BOUTS
    ),
    "kinds in other words": "Time_Relative_sf,Duration_sf,Behavior,Event_Type\n"
    + "".join(f"{t},0,{name},State {kind.lower()}\n" for t, name, kind in EDGES),
    "on and off": "t,what,state\n1,sit,on\n4,sit,off\n5,tap,point\n6,walk,on\n9,walk,off\n",
    "kinds within labels": "t,event\n1,sit_start\n4,sit_end\n5,tap\n6,Start walk\n9,Stop walk\n",
    "one type": "start,end,type,name\n1,4,move,sit\n5,5,move,tap\n6,9,move,walk\n",
    "no header": "".join(f"{t},{kind},{name}\n" for t, name, kind in EDGES),
    "no end of a point": "start,end,type,name\n1,4,range,sit\n5,,instant,tap\n6,9,range,walk\n",
    "ELAN's rows": "".join(
        f"Cuts\t\t{a}.0\t{b}.0\t\nMoves\t\t{a}.0\t{b}.0\t{name}\nNotes\t\t{a}.0\t{b}.0\thm\n"
        for a, b, name, _ in BOUTS
    ),
    "ELAN's columns": "Begin Time - ss.msec\tEnd Time - ss.msec\tCuts\tMoves\tHands\tComments\n"
    "1.0\t4.0\t\tsit\t\thm\n5.0\t5.0\t\t\ttap\t\n6.0\t9.0\t\twalk\t\t\n",
}


@pytest.mark.parametrize("tool", TOOLS)
def test_exports_of_coding_tools(tool):
    assert labelled_rows(LOG, TOOLS[tool]) == SIT_TAP_WALK


def test_a_start_needs_its_stop_and_on_and_off_may_be_classes():
    with pytest.raises(ValueError, match="Line 4 starts a span that no row stops"):
        labelled_rows(LOG, "t,name,status\n1,a,START\n2,a,STOP\n3,b,START")
    with pytest.raises(ValueError, match="Line 2 stops a span that no row starts"):
        labelled_rows(LOG, "t,name,status\n1,a,STOP\n2,b,START\n3,b,STOP")
    assert labelled_rows(LOG, "t,what,state\n1,sit,1\n4,sit,0") == [(50, 200, "sit")]
    assert labelled_rows(LOG, "t,state\n1,on\n4,off") == [(50, 200, "on"), (200, 500, "off")]
    assert labelled_rows(LOG, "t,event\n1,start\n4,stop", span_label="a") == [(50, 200, "a")]


@pytest.mark.parametrize("names", [("ann", "bo"), ("1", "2")], ids=["observation", "video"])
def test_observations_find_the_logs_of_their_name_or_their_videos(names):
    text = "Observation id,Media file,Behavior,Start (s),Stop (s)\n"
    for seed, (log, label) in enumerate({"ann": "sit", "bo": "walk"}.items()):
        save(f"logs/{log}.csv", timed(100, seed=seed))
        text += f"{names[seed]},C:/{'cam' if names[seed] == log else log}.mp4,{label},0,2\n"
    recordings = read_recordings("logs", annotations=save("all.csv", text))
    assert labels_of(recordings) == ["sit"] * 100 + ["walk"] * 100


def tier(name, annotations, parent=None):
    """Write a tier of (id, first slot, last slot, text) or (id, parent, previous, text)."""
    text = f'<TIER TIER_ID="{name}"' + (f' PARENT_REF="{parent}">' if parent else ">")
    for key, one, other, value in annotations:
        if isinstance(one, int):
            tag, links = "ALIGNABLE", f'TIME_SLOT_REF1="t{one}" TIME_SLOT_REF2="t{other}"'
        else:
            tag, links = "REF", f'ANNOTATION_REF="{one}"'
            links += f' PREVIOUS_ANNOTATION="{other}"' if other else ""
        text += f'<ANNOTATION><{tag}_ANNOTATION ANNOTATION_ID="{key}" {links}><ANNOTATION_VALUE>'
        text += f"{value}</ANNOTATION_VALUE></{tag}_ANNOTATION></ANNOTATION>"
    return text + "</TIER>"


def read_tiers(*tiers, **options):
    """Slot 0 has no time, and each other's is its number in seconds."""
    slots = "".join(f'<TIME_SLOT TIME_SLOT_ID="t{t}" TIME_VALUE="{t}000"/>' for t in range(1, 10))
    slots = f'<TIME_ORDER><TIME_SLOT TIME_SLOT_ID="t0"/>{slots}</TIME_ORDER>'
    save("a.eaf", f"<ANNOTATION_DOCUMENT>{slots}{''.join(tiers)}</ANNOTATION_DOCUMENT>")
    return list(label_runs(read_recordings(LOG, annotations="a.eaf", **options)[0]))


WHOLE = tier("Cuts", [("a", 1, 9, "")])
HALVES = tier("Cuts", [("a", 1, 5, ""), ("b", 5, 9, "")])
MOVES = tier("Moves", [("c", "a", None, "sit"), ("d", "b", None, "walk")], "Cuts")
HANDS = [("e", "c", None, "left"), ("f", "d", None, "right")]
TIERS = {
    "association": [MOVES, HALVES],
    "numbered segments": [tier("Cuts", [("a", 1, 5, "s1"), ("b", 5, 9, "s2")]), MOVES],
    "an attribute": [HALVES, MOVES, tier("Hand", HANDS, "Moves")],
    "remarks": [HALVES, MOVES, tier("Comments", [("e", 2, 3, "hm")])],
    "symbolic subdivision": [
        WHOLE,
        tier("Moves", [("c", "a", "b", "walk"), ("b", "a", None, "sit")], "Cuts"),
    ],
    "a chain through an unaligned slot": [
        WHOLE,
        tier("Parts", [("b", 1, 0, ""), ("c", 0, 9, "")], "Cuts"),
        tier("Moves", [("d", "b", None, "sit"), ("e", "c", None, "walk")], "Parts"),
    ],
}


@pytest.mark.parametrize("kind", TIERS)
def test_elans_dependent_tiers(kind):
    assert read_tiers(*TIERS[kind]) == [(50, 250, "sit"), (250, 450, "walk")]


def test_events_on_a_tier_of_their_own_add_to_the_activities():
    expected = [(50, 100, "sit"), (100, 150, "fall"), (150, 250, "sit"), (250, 450, "walk")]
    moves = tier("Moves", [("a", 1, 5, "sit"), ("b", 5, 9, "walk")])
    with pytest.warns(DataWarning, match="overlap"):
        assert read_tiers(moves, tier("Mishaps", [("c", 2, 3, "fall")], "Moves")) == expected
    falls = tier("Falls", [("c", 2, 3, "")]) + tier("Notes", [("d", "c", None, "ice")], "Falls")
    with pytest.warns(DataWarning, match="overlap"):
        assert read_tiers(moves, falls, span_label="fall") == expected


def test_of_two_tiers_for_the_same_time_the_name_decides():
    rooms = tier("Room", [("e", 1, 4, "hall"), ("f", 4, 9, "lab")])
    with pytest.raises(ValueError, match="'Moves' and 'Room'.*Rename"):
        read_tiers(HALVES, MOVES, rooms)
    found = read_tiers(HALVES, MOVES, rooms.replace("Room", "label"))
    assert found == [(50, 200, "hall"), (200, 450, "lab")]


@pytest.mark.parametrize("options", [{}, {"span_label": "fall"}])
def test_the_attributes_of_label_studios_regions_are_no_spans(options):
    values = []
    for own in REGIONS:
        times = {key: own[key] for key in ("start", "end", "instant")}
        values += [times | {"choices": ["clean"]}, own, times | {"rating": 3}]
    for spans in label_studio(values):
        recordings = read_recordings(save("log.csv", LOG), annotations=spans, **options)
        assert labels_of(recordings) == EXPECTED


def save_night(name, scorer, stage, day=date(1989, 4, 24)):
    """Write two minutes of EEG, and a hypnogram that starts half a minute later."""
    recording = edfio.Recording(startdate=day)
    eeg = edfio.EdfSignal(np.random.default_rng(ord(stage)).normal(size=1200), 10, label="EEG")
    stages = [
        edfio.EdfAnnotation(30 * k, 30, f"Sleep stage {text}")
        for k, text in enumerate(["W", stage, "?", "?"])
    ]
    psg = edfio.Edf([eeg], recording=recording, starttime=time(23, 59))
    scored = edfio.Edf([], recording=recording, starttime=time(23, 59, 30), annotations=stages)
    save(f"nights/{name}0-PSG.edf", psg.to_bytes())
    save(f"nights/{name}{scorer}-Hypnogram.edf", scored.to_bytes())
    return ["-"] * 300 + ["Sleep stage W"] * 300 + [f"Sleep stage {stage}"] * 300 + ["-"] * 300


@pytest.mark.parametrize("day", [date(1989, 4, 24), None])
def test_hypnograms_are_placed_by_their_name_and_their_own_start(day):
    first, second = save_night("SC4001E", "C", "1", day), save_night("SC4011E", "H", "2", day)
    one = read_recordings("nights/SC4011E0-PSG.edf", annotations="nights/SC4011EH-Hypnogram.edf")
    assert labels_of(one) == second
    for annotations in (None, "nights", "nights/*-Hypnogram.edf"):
        assert labels_of(read_recordings("nights", annotations=annotations)) == first + second
    assert labels_of(read_recordings("nights", pattern="SC400*-PSG.edf")) == first
    assert read_recordings("nights", label=False)[0].labels is None
