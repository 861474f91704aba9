"""``sktime-ctrnn fit``."""

from argparse import Namespace

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import f1_score

from .._checks import check_choice, check_number
from ..data import Recordings, Windows, cut_by_time, split_by_time
from ..data._windows import step_in_samples
from ..estimators._saving import MODELS
from ._shared import (
    apply_settings,
    check_outputs,
    count_subjects,
    hold_out_late,
    name_sensors,
    read_data,
    training_windows,
)


def run(arguments: Namespace) -> None:
    """Train, score on held-out data, and save."""
    fraction = arguments.test_fraction
    check_number("--test-fraction", fraction, below=1)
    check_outputs([arguments.out], [arguments.data])
    settings = [
        ("random_state", arguments.seed),
        ("verbose", not arguments.quiet),
        *arguments.settings,
    ]
    check_choice("--model", arguments.model, MODELS)
    cls = MODELS[arguments.model]
    clf = cls() if arguments.paper is None else cls.from_paper(arguments.paper)
    apply_settings(clf, settings)
    name_sensors(clf, arguments.sensors)

    data = read_data(arguments)
    if isinstance(data, Recordings) and fraction and count_subjects(data) == 1:
        data = cut_by_time(data, fraction)
    windows = training_windows(arguments, data)
    if clf.get_params().get("dt", False) is None:
        clf.set_params(dt=windows.dt)
    rate = "an unknown rate" if windows.dt is None else f"{1 / windows.dt:.4g} Hz"
    length = max(x.shape[1] for x in windows.X)
    print(
        f"{len(windows):,} windows of {length} samples at {rate}, with {len(set(windows.y))} "
        "labels.",
        flush=True,
    )

    if fraction:
        held_out, what = _hold_out(windows, fraction, arguments.seed)
        train, test = windows[~held_out], windows[held_out]
        if unseen := np.setdiff1d(test.y, train.y).tolist():
            arguments.say(
                "warning",
                f"only held-out windows have the labels {unseen}; --refit learns them too",
            )
        predicted = clf._fit_windows(train).predict(test.X)
        print(f"Held out: {what} ({len(test):,} windows).")
        print(
            f"accuracy {np.mean(predicted == test.y):.1%}, macro-F1 "
            f"{f1_score(test.y, predicted, average='macro'):.1%}"
        )
    if arguments.refit or not fraction:
        clf._fit_windows(windows)

    clf.windowing_ = {
        "length": length,
        "step": step_in_samples(arguments.step, length, windows.dt),
        "dt": windows.dt,
        "resampled": arguments.resample is not None,
    }
    clf.save_model(arguments.out)
    trained_on = "the rest" if fraction and not arguments.refit else "all windows"
    print(f"Saved {arguments.out}: {clf.n_parameters_:,} parameters, trained on {trained_on}.")


def _hold_out(windows: Windows, fraction: float, seed: int) -> tuple[NDArray[np.bool_], str]:
    """Choose the test windows, and say in words which they are."""
    subjects = np.unique(windows.groups)
    if len(subjects) > 1:
        count = min(max(round(fraction * len(subjects)), 1), len(subjects) - 1)
        chosen = np.sort(np.random.default_rng(seed).choice(subjects, count, replace=False))
        names = ", ".join(map(str, chosen))
        return np.isin(windows.groups, chosen), f"{count} of {len(subjects)} subjects, {names}"
    if windows.held_out is None:
        windows, unit = hold_out_late(windows, fraction), "windows"
    else:
        split_by_time(windows)  # which refuses a cut that left one side empty
        unit = "time"
    what = f"the last {fraction:.0%} of each label's {unit}, as there is only one subject"
    return windows.held_out, what
