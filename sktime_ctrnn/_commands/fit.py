"""``sktime-ctrnn fit``."""

from argparse import Namespace

import numpy as np
from sklearn.metrics import f1_score

from .._checks import check_choice, check_number
from ..data import Recordings, count_subjects, cut_by_time, hold_out, summary, window_summary
from ..estimators import MODELS
from ._data import read_data, training_windows
from ._outputs import check_outputs
from ._settings import apply_settings, name_sensors


def run(arguments: Namespace) -> None:
    """Train, score on held-out data, and save."""
    fraction = arguments.test_fraction
    check_number("--test-fraction", fraction, below=1)
    check_outputs([arguments.out], [*arguments.data, *(arguments.annotations or ())])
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
    print(summary(data, short=True), flush=True)
    if isinstance(data, Recordings) and fraction and count_subjects(data) == 1:
        data = cut_by_time(data, fraction)
    windows = training_windows(arguments, data)
    if clf.get_params().get("dt", False) is None:
        clf.set_params(dt=windows.dt)
    print(window_summary(windows), flush=True)

    if fraction:
        held_out, what = hold_out(windows, fraction, arguments.seed)
        train, test = windows[~held_out], windows[held_out]
        if unseen := np.setdiff1d(test.y, train.y).tolist():
            arguments.say(
                "warning",
                f"only held-out windows have the labels {unseen}; --refit learns them too",
            )
        predicted = clf.fit(train).predict(test)
        print(f"Held out: {what} ({len(test):,} windows).")
        print(
            f"accuracy {np.mean(predicted == test.y):.1%}, macro-F1 "
            f"{f1_score(test.y, predicted, average='macro'):.1%}"
        )
    if arguments.refit or not fraction:
        clf.fit(windows)

    clf.save_model(arguments.out)
    trained_on = "the rest" if fraction and not arguments.refit else "all windows"
    print(f"Saved {arguments.out}: {clf.n_parameters_:,} parameters, trained on {trained_on}.")
