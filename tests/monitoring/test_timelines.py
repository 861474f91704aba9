"""Each person has one timeline, however files cut, order or repeat the samples."""

import pickle
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from logs import day, days, save
from pandas.testing import assert_frame_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.tree import DecisionTreeClassifier

from sktime_ctrnn import data
from sktime_ctrnn.data import Recording, Recordings, part_of, read_recordings, timelines_of
from sktime_ctrnn.evaluation import plot_days, plot_segments
from sktime_ctrnn.monitoring import (
    HeldOutPrediction,
    Monitor,
    decisions_for,
    fitted_monitor,
    score_events,
    summarise,
    threshold_curve,
)

pytestmark = pytest.mark.filterwarnings("ignore::sktime_ctrnn.data.DataWarning")

LOG = day("ann", 10)  # two minutes at 20 Hz, with three falls
OTHER = day("ann", 11)
MAY = pd.Timestamp("2024-05-01 22:00", tz="UTC")


def spread(X):
    return X.reshape(len(X), 3, -1).std(2)


@pytest.fixture(scope="module")
def monitor():
    forest = make_pipeline(FunctionTransformer(spread), DecisionTreeClassifier(random_state=0))
    return Monitor(forest, "2s", "0.25s", ["fall"]).fit(read_recordings(days()))


def read(folder, *logs, **options):
    for k, log in enumerate(logs):
        save(folder / f"{k}.csv", log)
    return read_recordings(folder, **options)


def later(log, seconds):
    return log.assign(time=log["time"] + seconds)


def dated(log, start=MAY, zone="UTC"):
    stamps = (start + pd.to_timedelta((1000 * log["time"]).round(), "ms")).dt.tz_convert(zone)
    return log.assign(time=[stamp.isoformat(timespec="milliseconds") for stamp in stamps])


def scored(monitor, recordings):
    scores = score_events(monitor.predict(recordings), recordings, "fall")
    return {name: value for name, value in scores.items() if name != "by_subject"}


def summary(monitor, recordings, *arguments, **options):
    return summarise(monitor.predict(recordings), recordings, *arguments, **options)


def answers(monitor, recordings):
    found = monitor.predict(recordings)
    segments = found.assign(recording=recordings.groups[found["recording"]])
    scores = score_events(found, recordings, "fall")
    ax = plot_days(found, recordings, not_worn_after=0.5)
    bars = [path.vertices[0] for own in ax.collections for path in own.get_paths()]
    return [
        segments.sort_values(["recording", "start"], ignore_index=True),
        scores.pop("by_subject"),
        pd.DataFrame([scores | {"f1 of all": monitor.score(recordings)}]),
        summarise(found, recordings, "hour", not_worn_after=0.5),
        pd.DataFrame(sorted(np.round(bars, 6).tolist())),
    ]


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        assert_frame_equal(one, other, rtol=0, atol=1e-4)


def eventful(start):
    """Return a log with lost packets, a pause of six hours, and a part without labels."""
    log = LOG.drop([*range(300, 308), 700, *range(1500, 1700)]).reset_index(drop=True)
    log.loc[900:1100, "label"] = None
    return log.assign(time=start + log["time"] + 6 * 3600 * (log.index >= 1700))


def cuttings(rows, shortest):
    """Draw ranges of rows that cover them all, with overlaps and repeats, in any order."""
    edges = st.integers(1, rows // shortest - 1).map(lambda k: k * shortest)
    cuts = st.sets(edges, max_size=5).map(lambda own: list(pairwise([0, *sorted(own), rows])))
    more = st.lists(st.sets(edges | st.sampled_from([0, rows]), min_size=2, max_size=2), max_size=3)
    return st.builds(lambda a, b: a + list(map(sorted, b)), cuts, more).flatmap(st.permutations)


@pytest.fixture(scope="module", params=[0, MAY.timestamp()], ids=["from 0", "from 1970"])
def whole(request, monitor):
    log = eventful(request.param)
    return log, answers(monitor, read_recordings(log))


@pytest.mark.slow
@settings(max_examples=8, deadline=None, derandomize=True)
@given(ranges=cuttings(len(eventful(0)), 23))
def test_answers_do_not_depend_on_the_files(monitor, whole, tmp_path_factory, ranges):
    log, expected = whole
    recordings = read(tmp_path_factory.mktemp("logs"), *(log[a:b] for a, b in ranges))
    assert_same(answers(monitor, recordings), expected)
    twice = [*range(len(recordings)), *range(len(recordings))]
    assert_same(answers(monitor, recordings[twice[::-1]]), expected)


@pytest.mark.slow
@settings(max_examples=200, deadline=None, derandomize=True)
@given(ranges=cuttings(60, 1), start=st.sampled_from([0, 1.7e9]), lost=st.integers(0, 60))
def test_a_timeline_holds_each_sample_once(ranges, start, lost):
    times = start + np.arange(60) / 50 + 100 * (np.arange(60) >= lost)
    labels = pd.Categorical(np.where(np.arange(60) % 7, "sit", "fall"))
    item = Recording(np.random.default_rng(0).normal(size=(2, 60)), times, labels, dt=0.02)
    spans = [own for a, b in ranges for own in [(a, min(b, lost)), (max(a, lost), b)]]
    items = [part_of(item, slice(a, b)) for a, b in spans if a < b]
    (timeline,) = timelines_of(items)
    assert np.hstack([part.times for part in timeline.parts]).tolist() == times.tolist()
    assert np.array_equal(np.hstack([part.values for part in timeline.parts]), item.values)
    assert [label for part in timeline.parts for label in part.labels] == list(labels)
    assert sorted([*timeline.numbers, *timeline.copies]) == list(range(len(items)))


COPIES = {
    "overlap": [LOG[:1500], LOG[900:]],
    "inside": [LOG, LOG[900:1200]],
    "in one file": [pd.concat([LOG[:1500], LOG[900:]])],
    "one without labels": [LOG.drop(columns="label"), LOG[:1200], LOG[1200:]],
    "one with lost rows": [LOG[:1500].drop([1000, 1001, 1300]), LOG[900:]],
    "named as trials": [dated(LOG[:1500]).assign(trial=1), dated(LOG[900:]).assign(trial=2)],
}


@pytest.mark.parametrize("kind", COPIES)
def test_overlapping_downloads_count_once(monitor, tmp_path, kind):
    recordings = read(tmp_path, *COPIES[kind])
    scores, table = scored(monitor, recordings), summary(monitor, recordings)
    assert (scores["events"], scores["found"], 60 * scores["hours"]) == pytest.approx((3, 3, 2))
    assert table["minutes"].sum() == pytest.approx(2)
    assert table.query("label == 'fall'")["bouts"].tolist() == [3]


@pytest.mark.parametrize("cut", [(1507, 893), (1207, 1207)])
def test_stamps_in_bursts_do_not_hide_an_overlap(monitor, tmp_path, cut):
    jitter = np.random.default_rng(0).uniform(0, 0.2, len(LOG) // 10).repeat(10)
    log = LOG.assign(time=MAY.timestamp() + LOG.index // 10 / 2 + jitter)
    recordings = read(tmp_path, log[: cut[0]], log[cut[1] :])
    (timeline,) = timelines_of(recordings.items)
    assert sum(map(len, timeline.parts)) == len(LOG)
    assert scored(monitor, recordings)["events"] == 3


@pytest.mark.parametrize("written", [lambda log: log, dated])
def test_a_gap_between_files_is_a_gap(monitor, tmp_path, written):
    recordings = read(tmp_path, written(LOG), written(later(OTHER, 6 * 3600)))
    assert scored(monitor, recordings)["unwatched_hours"] == pytest.approx(6 - 2 / 60)
    assert summary(monitor, recordings)["gap_minutes"].sum() == pytest.approx(358)


@pytest.mark.slow
@pytest.mark.parametrize("written", [lambda log: log, dated], ids=["clocks from 0", "two devices"])
def test_other_samples_at_the_same_times_are_kept_apart(monitor, tmp_path, written):
    recordings = read(tmp_path, written(LOG), written(OTHER.drop(range(600, 700))))
    table = summary(monitor, recordings)
    minutes = table.groupby(["timeline", "source"])["minutes"].sum().to_dict()
    assert minutes == pytest.approx({(1, "0.csv"): 2, (2, "1.csv"): 115 / 60})
    assert scored(monitor, recordings)["events"] == 6
    assert_same(answers(monitor, recordings[::-1])[1:], answers(monitor, recordings)[1:])
    assert len(plot_days(monitor.predict(recordings), recordings).get_yticks()) == 2


def test_a_resting_sensor_whose_clock_starts_again_is_no_copy():
    items = [Recording(np.zeros((1, 50)), np.arange(50.0), dt=1.0) for _ in range(2)]
    assert len(timelines_of(items)) == 2


@pytest.mark.parametrize("zone", ["Australia/Brisbane", "Asia/Kathmandu"])
def test_a_day_is_the_logs_own(monitor, zone):
    recordings = read_recordings(dated(LOG, zone=zone))
    assert set(summary(monitor, recordings)["start"]) == {pd.Timestamp("2024-05-02", tz=zone)}
    hour = MAY.tz_convert(zone).floor("h")
    assert set(summary(monitor, recordings, "hour")["start"]) == {hour}
    assert set(summary(monitor, recordings, timezone="UTC")["start"].dt.day) == {1}
    ax = plot_days(monitor.predict(recordings), recordings)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["ann, 2024-05-02"]


def test_a_clock_that_begins_just_before_zero_has_one_day(monitor):
    table = summary(monitor, read_recordings(later(LOG, -0.1)))
    assert table.groupby("start")["minutes"].sum().to_dict() == pytest.approx({0: 2})


def test_a_day_goes_on_when_the_clocks_go_back(monitor):
    log = dated(LOG, pd.Timestamp("2024-10-27 00:59", tz="UTC"), "Europe/Rome")
    recordings = read_recordings(log)
    by_day, by_hour = (summary(monitor, recordings, per) for per in ("day", "hour"))
    assert by_day["label"].is_unique
    assert set(by_day["start"]) == {pd.Timestamp("2024-10-27")}
    assert set(by_hour["start"].dt.hour) == {2}
    assert by_hour.query("label == 'fall'")["bouts"].tolist() == [2, 1]


@pytest.mark.parametrize("ticks", [1, 10**3, 10**6, 10**9])
def test_times_from_1970_are_dates(monitor, ticks):
    times = int(MAY.timestamp()) * ticks + LOG["time"] * ticks
    recordings = read_recordings(LOG.assign(time=times if ticks == 1 else times.astype(int)))
    assert set(summary(monitor, recordings)["start"]) == {MAY.floor("D")}
    table = summary(monitor, recordings, timezone="Asia/Tokyo")
    assert set(table["start"]) == {pd.Timestamp("2024-05-02", tz="Asia/Tokyo")}


@pytest.mark.parametrize("year", ["1970", "2000"])
def test_a_clock_that_is_set_leaves_no_gap(monitor, year):
    log = pd.concat([dated(LOG[:600], pd.Timestamp(year, tz="UTC")), dated(LOG[600:])])
    recordings = read_recordings(log)
    table = summary(monitor, recordings, "hour")
    assert table["start"].dt.year.unique().tolist() == [int(year), 2024]
    assert (table["start"].nunique(), table["minutes"].sum()) == pytest.approx((2, 2))
    assert scored(monitor, recordings)["unwatched_hours"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("only_falls", [False, True])
@pytest.mark.parametrize(
    "other", [OTHER, later(OTHER, 3600), OTHER.assign(subject="bo")], ids=["0", "later", "bo"]
)
def test_a_file_without_labels_is_not_scored(monitor, tmp_path, other, only_falls):
    log = LOG.assign(label=LOG["label"].where(LOG["label"] == "fall")) if only_falls else LOG
    scores = scored(monitor, read(tmp_path, log, other.drop(columns="label")))
    assert scores == pytest.approx(scored(monitor, read_recordings(LOG)))


def test_the_unlabelled_part_of_a_file_is_not_scored(monitor):
    scores = scored(monitor, read_recordings(LOG.assign(label=LOG["label"][:800])))
    assert (scores["events"], scores["alarms"], scores["false_alarms"]) == (1, 1, 0)
    assert 3600 * scores["watched_hours"] == pytest.approx(40)


def test_overlapping_downloads_are_described_as_one_log(tmp_path):
    recordings = read(tmp_path, dated(LOG), dated(LOG[900:1200]))
    assert not recordings.report.cautions
    assert "2.0 min in all" in data.summary(recordings)


def test_unlabelled_time_does_not_move_the_threshold(monitor):
    (item,) = read_recordings(LOG.assign(label=LOG["label"][:800]))
    fitted = fitted_monitor(monitor)
    prediction = HeldOutPrediction(fitted, item, decisions_for(fitted, item))
    row = threshold_curve([prediction], np.array([0.5])).iloc[0]
    assert (row["found"], row["false_alarms"], 3600 * row["hours"]) == pytest.approx((1, 0, 40))


def test_a_false_alarm_between_marked_events_counts(monitor):
    marks = LOG["label"].where((LOG["label"] == "fall") & (LOG["time"] < 60))
    scores = scored(monitor, read_recordings(LOG.assign(label=marks)))
    assert (scores["found"], scores["false_alarms"], 60 * scores["hours"]) == (2, 1, 2)


PEOPLE = read_recordings(pd.concat([day("bo", 12, falls=(70,)), LOG]))


@pytest.mark.parametrize("use", [summarise, lambda *both: score_events(*both, "fall")])
def test_one_persons_segments_are_not_credited_to_another(monitor, use):
    found = monitor.predict(PEOPLE[1:])
    as_csv = found.assign(subject="ann")
    as_csv.attrs = {}
    for table in (found, as_csv):
        with pytest.raises(ValueError, match="other recordings"):
            use(table, PEOPLE)
    with pytest.raises(ValueError, match="other recordings"):
        use(found, PEOPLE[:1])


@pytest.mark.parametrize("some", [[1, 0], [1], [0]])
def test_segments_find_their_recordings_in_any_order(monitor, some):
    scores = score_events(monitor.predict(PEOPLE), PEOPLE[some], "fall")
    del scores["by_subject"]
    assert scores == pytest.approx(scored(monitor, PEOPLE[some]))


def test_segments_of_an_altered_copy_are_scored(monitor):
    altered = replace(PEOPLE, items=[replace(r, values=1.01 * r.values) for r in PEOPLE])
    assert score_events(monitor.predict(altered), PEOPLE, "fall")["found"] == 4


def test_a_segment_is_listed_under_the_file_in_which_it_starts(monitor, tmp_path):
    recordings = read(tmp_path, LOG[900:], LOG[:1500])
    found = monitor.predict(recordings)
    assert found["recording"].tolist() == (found["start"] < 75).astype(int).tolist()
    assert plot_segments(found, recordings).get_xlim()[1] > 119


def test_recordings_that_were_stored_without_offsets_are_summarised(monitor):
    stored = pickle.loads(pickle.dumps(read_recordings(dated(LOG))))
    del vars(stored[0])["utc_offsets"]
    assert isinstance(stored, Recordings)
    assert set(summary(monitor, stored)["start"]) == {MAY.floor("D")}
