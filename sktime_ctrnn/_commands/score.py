"""``sktime-ctrnn score``."""

from argparse import Namespace

import numpy as np
import pandas as pd
from sklearn.metrics import f1_score, precision_recall_fscore_support

from ..data import Recordings, Windows
from ..estimators import NetworkClassifier
from ..monitoring import Monitor
from ._data import data_for, labelled_windows_for
from ._models import (
    classifier_in,
    model_in,
    monitor_scores,
    open_model,
    refuse_windowing,
    table_text,
    whole_recordings_only,
)
from ._outputs import say
from ._stretches import unbroken_stretches


def run(arguments: Namespace) -> None:
    """Print a model's scores on labelled data: in all, by class and by person."""
    model = open_model(arguments.model, arguments)
    data = data_for(model_in(model), arguments)
    if isinstance(model, Monitor):
        refuse_windowing(arguments)
        recordings = whole_recordings_only(data, arguments)
        if all(item.labels is None for item in recordings):
            raise ValueError(f"{arguments.data[0]} has no labels to score against.")
        print(monitor_scores(model, recordings, by_subject=True))
        return
    if isinstance(data, Recordings):
        data = unbroken_stretches(data).recordings
    windows = labelled_windows_for(model, data, arguments)
    estimator = classifier_in(model)
    if not isinstance(estimator, NetworkClassifier):
        values = estimator.predict(windows)
        print(f"{len(windows):,} windows: {value_scores(windows, values)}\n")
        print(table_text(_errors(windows, values, by_subject=True)))
        return
    # As text, since a file may spell as 1 what the model knows as "1".
    true, predicted = windows.y.astype(str), estimator.predict(windows).astype(str)
    if unknown := np.setdiff1d(true, estimator.classes_.astype(str)).tolist():
        say("warning", f"the model does not know the labels {unknown}")
    print(f"{len(windows):,} windows: {window_scores(true, predicted)}\n")
    print(
        table_text(_by_class(true, predicted)),
        table_text(_by_subject(windows, true, predicted)),
        sep="\n\n",
    )


def window_scores(true: np.ndarray, predicted: np.ndarray) -> str:
    """Give the accuracy and the macro-F1."""
    macro_f1 = f1_score(true, predicted, average="macro")
    return f"accuracy {np.mean(predicted == true):.1%}, macro-F1 {macro_f1:.1%}"


def value_scores(windows: Windows, predicted: np.ndarray) -> str:
    """Give each target's mean absolute error, bias and R²."""
    line = "{0}: mean absolute error {mae:.3g}, bias {bias:+.3g}, R2 {r2:.3f}"
    rows = _errors(windows, predicted, by_subject=False).iterrows()
    return "; ".join(line.format(target, **row) for (target, _), row in rows)


def _errors(windows: Windows, predicted: np.ndarray, by_subject: bool) -> pd.DataFrame:
    from ..evaluation import error_scores

    true = np.reshape(windows.y, (len(windows), -1))
    found = np.reshape(predicted, (len(windows), -1))
    groups = windows.groups if by_subject else np.zeros(len(windows))
    rows = {}
    for k, target in enumerate(windows.target_names or ()):
        for subject in np.unique(groups):
            own = groups == subject
            scores = error_scores(true[own, k], found[own, k])
            rows[target, subject] = scores | {"windows": own.sum()}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["target", "subject"])
    return table.drop(columns=["low", "high"])


def _by_class(true: np.ndarray, predicted: np.ndarray) -> pd.DataFrame:
    labels = np.union1d(true, predicted)
    columns = precision_recall_fscore_support(true, predicted, labels=labels, zero_division=np.nan)
    table = dict(zip(("precision", "recall", "f1", "windows"), columns, strict=True))
    return pd.DataFrame(table, pd.Index(labels, name="class")).astype({"windows": int})


def _by_subject(windows: Windows, true: np.ndarray, predicted: np.ndarray) -> pd.DataFrame:
    is_right = pd.Series(true == predicted).groupby(pd.Index(windows.groups, name="subject"))
    return pd.DataFrame({"accuracy": is_right.mean(), "windows": is_right.size()})
