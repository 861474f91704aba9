"""``sktime-ctrnn fit``."""

from argparse import Namespace
from collections.abc import Callable

import pandas as pd

from .._checks import check_choice, check_number
from .._files import check_replaceable
from .._model import model_output
from ..data import (
    Recordings,
    Windows,
    summary,
    window_summary,
)
from ..estimators import MODELS, NetworkEstimator
from ..monitoring import Monitor, labels_of
from ._data import data_for, labelled_windows_for, read_data, training_windows
from ._held_out import Parts, recordings_to_score, windows_to_score
from ._messages import refuse_flags, say
from ._monitors import (
    check_monitor_flags,
    classifier_in,
    model_in,
    monitor_options,
    monitor_scores,
    open_model,
    refuse_windowing,
    whole_recordings_only,
)
from ._outputs import check_outputs
from ._settings import apply_settings, name_sensors
from .score import value_scores, window_scores

_REGRESSOR = "-regressor"
_MOST_FRACTIONS = 10  # labels such as 1.5 that may still be names


def run(arguments: Namespace) -> None:
    """Train or fine-tune, score on held-out data, and save."""
    fraction, start = arguments.test_fraction, arguments.start
    check_number("--test-fraction", fraction, below=1)
    check_outputs(arguments, arguments.out)
    check_replaceable(model_output(arguments.out), overwrite=arguments.overwrite)
    if start is None:
        model = _new_model(arguments)
        data = read_data(arguments)
    else:
        model = _stored_model(arguments)
        data = data_for(model_in(model), arguments)
    print(summary(data, short=True), flush=True)
    if isinstance(data, Recordings):
        _warn_of_measured_labels(data)

    whole: Recordings | Windows
    parts: Parts[Recordings] | Parts[Windows] | None
    if isinstance(model, Monitor):
        whole = whole_recordings_only(data, arguments)
        parts = recordings_to_score(model, whole, arguments)
    else:
        whole = _windows(model, data, arguments)
        parts = windows_to_score(whole, arguments)
    learn: Callable[..., NetworkEstimator | Monitor] = (
        model.fit if start is None else model.fine_tune
    )
    if parts is not None:
        fitted = learn(parts.train)
        if start is not None:
            print(f"Before: {_scores(model, parts.test)}")
        print(("" if start is None else "After: ") + _scores(fitted, parts.test))
    is_whole = arguments.refit or parts is None or not parts.has_every_label
    if is_whole:
        fitted = learn(whole)

    fitted.save_model(arguments.out, overwrite=arguments.overwrite)
    size = classifier_in(fitted).n_parameters_
    trained = "on all windows" if is_whole else "without the held-out data"
    print(f"Saved {arguments.out}: {size:,} parameters, trained {trained}.")


def _warn_of_measured_labels(data: Recordings) -> None:
    # The reader takes any label as a name, so the classifier cannot tell that they are values.
    labels = pd.Series(labels_of(data.items), dtype=object)
    if (pd.to_numeric(labels, errors="coerce") % 1 > 0).sum() > _MOST_FRACTIONS:
        say(
            "warning",
            f"the {len(labels):,} labels look like measured values, and each becomes a class; "
            "--target names a column for a regressor",
        )


def _new_model(arguments: Namespace) -> NetworkEstimator | Monitor:
    is_monitor = arguments.monitor or bool(arguments.events)
    check_monitor_flags(arguments, is_monitor)
    name = arguments.model or (
        "ctrnn" if not is_monitor and _needs_plain(arguments) else "resonant-ctrnn"
    )
    if arguments.target:
        refuse_flags(arguments, ["paper"], "The papers' models are classifiers")
        name = name.removesuffix(_REGRESSOR)
        check_choice(
            "With --target, --model", name, [m for m in MODELS if m + _REGRESSOR in MODELS]
        )
        name += _REGRESSOR
    else:
        check_choice("--model", name, [m for m in MODELS if not m.endswith(_REGRESSOR)])
    clf = MODELS[name]() if arguments.paper is None else MODELS[name].from_paper(arguments.paper)
    monitor = Monitor(clf, events=arguments.events or (), **monitor_options(arguments))
    own = set(monitor.get_params(deep=False)) if is_monitor else set()
    settings = [
        ("random_state", arguments.seed),
        ("verbose", not arguments.quiet),
        *arguments.settings,
    ]
    if arguments.check_input is not None:
        settings.append(("check_input", arguments.check_input))
    apply_settings(clf, [setting for setting in settings if setting[0] not in own])
    name_sensors(clf, arguments.sensors)
    return monitor.set_params(**{k: v for k, v in settings if k in own}) if is_monitor else clf


def _needs_plain(arguments: Namespace) -> bool:
    """Tell whether a paper, or a setting such as ``bidirectional``, asks for the plain CTRNN."""
    plain, resonant = (set(MODELS[name].get_param_names()) for name in ("ctrnn", "resonant-ctrnn"))
    return arguments.paper is not None or any(
        key in plain - resonant for key, _ in arguments.settings
    )


def _stored_model(arguments: Namespace) -> NetworkEstimator | Monitor:
    own = "model", "paper", "settings", "events", "false_alarms_per_hour", "specificity", "monitor"
    refuse_flags(arguments, (*own, "resample", "sensors"), "--from keeps the model's settings")
    model = open_model(arguments.start, arguments)
    if isinstance(model, Monitor):
        refuse_windowing(arguments)
    return model


def _windows(clf: NetworkEstimator, data: Recordings | Windows, arguments: Namespace) -> Windows:
    if arguments.start is None:
        windows = training_windows(arguments, data)
        if clf.get_params().get("dt", False) is None:
            clf.set_params(dt=windows.dt)
    else:
        windows = labelled_windows_for(clf, data, arguments)
    print(window_summary(windows), flush=True)
    return windows


def _scores(model: NetworkEstimator | Monitor, test: Recordings | Windows) -> str:
    if isinstance(test, Recordings):
        assert isinstance(model, Monitor)
        return monitor_scores(model, test, by_subject=False)
    predicted = classifier_in(model).predict(test)
    return value_scores(test, predicted) if test.target_names else window_scores(test.y, predicted)
