"""The evaluation protocols: which windows are cut from each public set, and which are tested.

``validation`` gives folds within a protocol's training part, on which settings are chosen.
"""

import functools
import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sktime_ctrnn import data
from sktime_ctrnn._panel import named_sensors
from sktime_ctrnn.data import Folds, Recordings, Windows

FIVE = "wisdm-subjects", "uci-har", "utd-subjects", "watch-late", "myo-session"
SUITE = (
    "barbell", "cow-collar", "cwru", "daphnet", "dsads", "fsdd-mel", "handwriting", "mitbih",
    "motionsense", "sisfall", "umafall", "uwave",
)  # fmt: skip
REGRESSION = "reg-steps", "reg-energy", "reg-speed"
TWENTY = FIVE + SUITE + REGRESSION
# Defaults were chosen on validation people of all the others.
SET_ASIDE = "dsads", "fsdd-mel", "sisfall", "uwave"
# The thesis's subset of UTD-MHAD, by the data set's action numbers.
UTD_15 = (2, 5, 6, 8, 9, 11, 12, 18, 19, 22, 23, 24, 25, 26, 27)


class Protocol(NamedTuple):
    windows: Windows
    folds: Folds
    sensors: list[tuple[int, ...]] | None  # the 3-axis channels of the one device worn

    def parts(self) -> tuple[Windows, Windows]:
        """Return the first fold's training and test windows."""
        train, test = next(iter(self.folds))
        return self.windows[train], self.windows[test]


def holding_out(*masks: np.ndarray) -> Folds:
    return Folds([(np.flatnonzero(~mask), np.flatnonzero(mask)) for mask in masks], len(masks[0]))


@functools.cache
def _wisdm(data_dir: Path) -> Windows:
    blocks = np.load(data_dir / "wisdm_v1_1" / "blocks128.npz")
    whole = ~np.isnan(blocks["X"]).any((1, 2))
    cut = sliding_window_view(blocks["X"][whole], 50, axis=2)[:, :, ::13].swapaxes(1, 2)
    y, users = (np.repeat(blocks[name][whole], cut.shape[1]) for name in ("y", "user"))
    return Windows(cut.reshape(-1, 3, 50), y, users, dt=0.05, channel_names=("x", "y", "z"))


def _random_tenth(size: int) -> np.ndarray:
    return np.isin(np.arange(size), np.random.default_rng(0).permutation(size)[: round(size / 10)])


@functools.cache
def _watch(data_dir: Path) -> Recordings:
    recordings = data.load_wisdm_2019(data_dir, max_gap=math.inf)
    return recordings.select(lambda recording: recording.labels[0] in "FGHIJKLQRS")


def _late(recordings: Recordings) -> Protocol:
    # The protocol counts samples, so the few faster stretches stay as they are.
    dt = recordings.dt
    recordings = replace(recordings, items=[replace(r, times=None, dt=dt) for r in recordings])
    with warnings.catch_warnings(action="ignore"):
        windows = data.sliding_windows(data.cut_by_time(recordings, 0.25), 80, 40)
    return Protocol(windows, data.split_by_time(windows), [(0, 1, 2)])


@functools.cache
def load(name: str, data_dir: Path) -> Protocol:
    """Return a protocol's windows and its test folds."""
    if name.startswith("wisdm"):
        windows = _wisdm(data_dir)
        by_subject = [windows.groups % 5 == k for k in range(5)]
        masks = {"wisdm-paper": [_random_tenth(len(windows))], "wisdm-subjects": by_subject}[name]
        return Protocol(windows, holding_out(*masks), [(0, 1, 2)])
    if name == "uci-har":
        windows = data.load_uci_har(data_dir)
        return Protocol(windows, holding_out(windows.held_out), [tuple(range(9))])
    if name.startswith("utd"):
        # "-15" keeps the thesis's subset, and "-windows" cuts its sliding windows.
        trials = data.load_utd_mhad(data_dir)
        if "-15" in name:
            trials = trials.select(lambda trial: trial.labels[0] in UTD_15)
        with warnings.catch_warnings(action="ignore"):
            windows = (
                data.sliding_windows(trials, 128, 32)
                if "-windows" in name
                else data.whole_recordings(trials)
            )
        tested = windows.trial >= 3 if name.startswith("utd-trials") else windows.groups >= 7
        return Protocol(windows, holding_out(tested), [tuple(range(6))])
    if name == "watch-late":
        return _late(_watch(data_dir))
    if name.startswith("watch-person"):
        activity = {"watch-person-typing": "F", "watch-person-writing": "Q"}[name]
        late = _late(_watch(data_dir).select(lambda recording: recording.labels[0] == activity))
        return late._replace(windows=replace(late.windows, y=late.windows.groups))
    if name == "myo-session":
        sessions = data.load_myo(data_dir).select(lambda recording: recording.trial != "Test1")
        windows = data.sliding_windows(sessions, 128, 64)
        return Protocol(windows, holding_out(windows.trial == "Test0"), None)
    if (path := data_dir / "suite" / f"{name}.npz").exists():
        return from_file(path)
    raise ValueError(f"There is no protocol {name!r}.")


def from_file(path: Path) -> Protocol:
    """Read a task that is ready cut. Floating-point targets make it a regression."""
    with np.load(path) as file:
        names, dt = tuple(file["channels"].tolist()), 1 / float(file["rate"])
        X = file["X"].astype(np.float32)
        windows = Windows(X, file["y"], file["subject"], dt=dt, channel_names=names)
        if file["y"].dtype.kind == "f":
            windows = replace(windows, target_names=(path.stem,), aggregate="mean")
        sensors = [tuple(axes) for axes in named_sensors(names)] or None
        return Protocol(windows, holding_out(file["test"]), sensors)


@functools.cache
def weda_events(data_dir: Path) -> tuple[Recordings, Folds]:
    """Return WEDA-FALL's accelerometer, and three folds of people."""
    whole = data.load_weda_fall(data_dir)
    items = [replace(item, values=item.values[:3]) for item in whole]
    recordings = replace(whole, items=items, channel_names=whole.channel_names[:3])
    return recordings, holding_out(*(recordings.groups % 3 == k for k in range(3)))


def _thirds(windows: Windows, subject: np.ndarray) -> list[np.ndarray]:
    """Hold out each third of the people in turn or, if there is only one, of each class."""
    places = subject if subject.any() else np.argsort(np.argsort(windows.y, kind="stable"))
    return [places % 3 == k for k in range(3)]


def validation(name: str, data_dir: Path) -> Protocol:
    """Return the first fold's training part, with folds that mimic the test's."""
    protocol = load(name, data_dir)
    windows, _ = protocol.parts()
    if name == "watch-late":
        return _late(
            replace(
                early := data.cut_by_time(_watch(data_dir), 0.25),
                items=[r for r in early if not r.held_out],
            )
        )
    subject = np.unique(windows.groups, return_inverse=True)[1]
    masks = {
        "wisdm-paper": lambda: [_random_tenth(len(windows))],
        "wisdm-subjects": lambda: [windows.groups % 5 == k for k in (1, 2, 3, 4)],
        "uci-har": lambda: [subject % 3 == k for k in range(3)],
        "utd-trials": lambda: [windows.trial == k for k in (2, 1)],
        "utd-subjects": lambda: [subject // 2 == k for k in (2, 0, 1)],
        # A session has four rounds of the seven gestures.
        "myo-session": lambda: [windows.recording % 28 >= 21],
    }.get(name, lambda: _thirds(windows, subject))()
    return Protocol(windows, holding_out(*masks), protocol.sensors)
