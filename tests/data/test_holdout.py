"""What the default splits hold out, for each way in which a study may be stored."""

import numpy as np
import pandas as pd
import pytest
from logs import day, days, save, timed

from sktime_ctrnn.data import (
    Windows,
    check_overlap,
    hold_out_recordings,
    hold_out_windows,
    label_runs,
    read_recordings,
    recording_folds,
    sliding_windows,
    split_by_subject,
    window_folds,
)

pytestmark = pytest.mark.filterwarnings("ignore::sktime_ctrnn.data.DataWarning")
LABELS = "sit", "walk"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def log(seed, labels=LABELS, rows=400, start=0):
    table = timed(rows * len(labels), seed=seed, start=start)
    return table.assign(label=np.repeat(labels, rows))


def windows_of(source, step=10, **options):
    return sliding_windows(read_recordings(source, **options), 40, step)


def splits(windows):
    """The folds, and the single splits of some seeds. None of them may share samples."""
    singles = [hold_out_windows(windows, 0.25, np.random.default_rng(k))[:2] for k in range(4)]
    found = window_folds(windows, 5)[0] + singles
    for train, test in found:
        assert len(test)
        assert check_overlap(windows, train, test) == 0
    return found


def assert_whole(owners, found):
    for train, test in found:
        assert not set(owners[train]) & set(owners[test])


def assert_every_label_on_both_sides(windows, found):
    for train, test in found:
        assert set(windows.y[train]) == set(windows.y[test]) == set(windows.y)


@pytest.mark.slow
def test_files_of_unnamed_people_are_whole_even_if_they_have_gaps():
    for k in range(4):
        save(f"logs/p{k}.csv", log(k).drop(range(190, 210)))
    windows = windows_of("logs")
    assert_whole(windows.recording // 2, splits(windows))


def test_files_of_the_same_name_in_several_folders_are_whole():
    for k in range(3):
        save(f"p{k}/log.csv", log(k, start=1000 * k))
    windows = windows_of(["p0", "p1", "p2"])
    assert_whole(windows.recording, splits(windows))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["{k}_{label}.csv", "{label}/{k}.csv", "{k}/{label}.csv"])
def test_a_persons_files_of_each_class_stay_together(name):
    for k in range(4):
        for number, label in enumerate(LABELS):
            save("logs/" + name.format(k=k, label=label), log(10 * k + number, [label]))
    windows = windows_of("logs")
    people = np.array([next(filter(str.isdigit, path)) for path in windows.path])
    found = splits(windows)
    assert_whole(people, found)
    assert_every_label_on_both_sides(windows, found)


def test_files_of_one_class_each_test_every_class():
    for k in range(4):
        save(f"logs/{k}.csv", log(k, [LABELS[k // 2]]))
    windows = windows_of("logs")
    found = splits(windows)
    assert_whole(windows.path, found)
    assert_every_label_on_both_sides(windows, found)


@pytest.mark.slow
def test_the_only_file_of_a_class_is_cut_by_time_beside_whole_ones():
    for k in range(3):
        save(f"logs/p{k}.csv", log(k))
    save("logs/extra.csv", log(9, ["run"]))
    windows = windows_of("logs")
    found = splits(windows)
    assert_every_label_on_both_sides(windows, found)
    for train, test in found:
        assert set(windows.path[train]) & set(windows.path[test]) == {"extra.csv"}


@pytest.mark.slow
@pytest.mark.parametrize("files", [[LABELS], [["sit"], ["walk"]]])
def test_one_file_or_one_for_each_class_is_cut_by_time(files):
    for k, labels in enumerate(files):
        save(f"logs/{k}.csv", log(k, labels))
    windows = windows_of("logs")
    found = splits(windows)
    assert_every_label_on_both_sides(windows, found)
    for train, test in found:
        is_sit = windows.y == "sit"
        assert windows.start[train[is_sit[train]]].max() < windows.start[test].min()


@pytest.mark.parametrize("has_trials", [True, False])
def test_trials_and_restarts_of_the_clock_in_one_table_are_whole(has_trials):
    logs = [log(k, start=16 * k).assign(trial=k) if has_trials else log(k) for k in range(4)]
    windows = windows_of(pd.concat(logs))
    assert_whole(windows.recording, splits(windows))


@pytest.mark.parametrize("step", [2, 20])
def test_shuffled_arrays_lose_only_the_windows_at_the_cuts(step):
    cut = windows_of(log(0, rows=1000), step)
    cut = cut[np.random.default_rng(0).permutation(len(cut))]
    for train, test in splits(Windows(cut.X, cut.y, cut.groups)):
        assert check_overlap(cut, train, test) == 0
        assert len(cut) - len(train) - len(test) <= 3 * 40 / step


@pytest.mark.slow
def test_targets_are_held_out_by_file_or_at_the_end():
    for k in range(3):
        save(f"logs/p{k}.csv", timed(800, names="xyv", seed=k))
    windows = windows_of("logs", target="v")
    assert_whole(windows.path, splits(windows))
    one = windows[windows.recording == 0]
    for train, test in splits(one):
        assert one.end[train].max() <= one.start[test].min() + 1e-9


def test_a_log_copied_under_two_subjects_is_on_one_side():
    table = pd.concat([days(range(3)), day(0, 0)[37:].assign(subject=3)])
    windows = windows_of(table)
    assert_whole(windows.groups % 3, [*splits(windows), *split_by_subject(windows)])
    recordings, folds, _ = recording_folds(read_recordings(table), 4, ["fall"])
    assert len(folds) == 3
    assert_whole(recordings.groups % 3, folds)


def test_two_copies_alone_are_cut_by_time():
    splits(windows_of(pd.concat([log(0).assign(subject=name) for name in "ab"])))


def test_people_are_not_joined_by_a_coarse_sensor_at_rest():
    X = np.random.default_rng(0).integers(3, size=(400, 1, 40))
    windows = Windows(X, np.arange(400) % 2, np.arange(400) // 100)
    assert len(window_folds(windows, 5)[0]) == 4


def test_a_generators_exact_repeats_can_still_be_split():
    table = log(0).assign(x=np.tile(np.arange(20.0), 40), y=1, z=np.repeat([0, 1], 400))
    windows = windows_of(table, channels=["x", "z"])
    ((train, test),), _ = window_folds(windows, 5)
    assert set(windows.y[train]) == set(windows.y[test]) == set(LABELS)


def test_windows_that_all_overlap_are_refused():
    with pytest.raises(ValueError, match="too few windows of each label"):
        window_folds(windows_of(log(0, rows=42)), 5)


def falls_in(recordings):
    return [b - a for r in recordings for a, b, label in label_runs(r) if label == "fall"]


def test_a_monitors_files_are_whole():
    for k in range(4):
        save(f"logs/p{k}.csv", day(k, k).drop(index=range(600, 700), columns="subject"))
    recordings = read_recordings("logs")
    parts, split = hold_out_recordings(recordings, 0.25, np.random.default_rng(0), ["fall"])
    assert_whole(np.array([item.path for item in parts]), [split[:2]])
    parts, folds, _ = recording_folds(recordings, 3, ["fall"])
    assert_whole(np.array([item.path for item in parts]), folds)


def test_one_recording_gives_blocks_that_test_each_sample_once():
    parts, folds, kind = recording_folds(read_recordings(day(0, 0)), 3, ["fall"])
    tested = [item for _, test in folds for item in parts[test]]
    assert (kind, len(folds), falls_in(tested)) == ("time", 3, [10] * 3)
    assert np.array_equal(np.sort(np.concatenate([r.times for r in tested])), day(0, 0)["time"])


def test_the_only_person_with_events_always_trains():
    recordings = read_recordings(pd.concat([day(0, 0), days(range(1, 4), falls=())]))
    parts, folds, kind = recording_folds(recordings, 3, ["fall"], for_threshold=True)
    assert kind == "subject"
    assert sorted(np.concatenate([parts.groups[test] for _, test in folds])) == [1, 2, 3]


def test_people_who_each_alone_have_an_event_are_cut_by_time_for_a_threshold():
    recordings = read_recordings(pd.concat([day(0, 0), day(1, 1).replace("fall", "trip")]))
    assert not recording_folds(recordings, 3, ["fall", "trip"])[1]
    _, folds, kind = recording_folds(recordings, 3, ["fall", "trip"], for_threshold=True)
    assert (kind, len(folds)) == ("time", 3)
