"""One fit and its test, through sktime's ``ClassificationBenchmark``.

The harness passes on no groups, refuses scikit-learn estimators, and discards what it has
fitted. So it is given row numbers as its data, and a stand-in classifier that looks the
windows up, fits the real one, and keeps what a report needs.
"""

import io
import pickle
import time
import warnings
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.metrics import accuracy_score, f1_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils import get_tags
from sktime.benchmarking.classification import ClassificationBenchmark
from sktime.classification.base import BaseClassifier

from ..data import Folds, Windows
from ..data._panel import Rows, named_panel
from ..estimators import CTRNNClassifier
from ..estimators._base import NetworkClassifier
from ._baselines import EvenWindows


def macro_f1(y_true: Any, y_pred: Any) -> float:
    """Return the mean F1 of the classes. It refuses probabilities, so the harness passes labels."""
    return float(f1_score(y_true, y_pred, average="macro"))


def for_windows(model: Any) -> Any:
    """Put a flattening step before a scikit-learn classifier that wants a table."""
    if isinstance(model, BaseClassifier):
        return model
    if not all(hasattr(model, name) for name in ("fit", "predict", "get_params")) or isinstance(
        model, type
    ):
        raise TypeError(f"Expected an sktime or scikit-learn classifier, or a name, got {model!r}.")
    return model if _takes_windows(model) else make_pipeline(EvenWindows(), model)


def _takes_windows(model: Any) -> bool:
    if isinstance(model, Pipeline):
        return _takes_windows(model[0])
    if (
        not hasattr(model, "__sklearn_tags__")
        or isinstance(model, EvenWindows)
        or hasattr(model, "func")
    ):
        return True  # an sktime transformer, or the user's own function
    inner = [model.estimator] if getattr(model, "estimator", None) is not None else []
    inner += [member for _, member in getattr(model, "estimators", [])]
    return get_tags(model).input_tags.three_d_array or any(map(_takes_windows, inner))


@dataclass(eq=False)
class _Trial:
    """The real model and data, and what is learned about them."""

    model: Any
    windows: Windows
    dopri5: bool
    record: dict[str, Any] = field(default_factory=dict)

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # so that the harness's clones all report here

    def fit(self, rows: Rows) -> None:
        part, self.model = self.windows[rows], clone(self.model)
        started = time.perf_counter()
        if isinstance(self.model, NetworkClassifier):
            self.model._fit_windows(part)
        else:
            self.model.fit(self._input(part), part.y)
        self.record["fit_seconds"] = time.perf_counter() - started
        final = self.model[-1] if isinstance(self.model, Pipeline) else self.model
        self.record |= {
            "bytes": _stored_size(self.model),
            "parameters": getattr(final, "n_parameters_", None),
        }
        if isinstance(final, NetworkClassifier):
            self.record["history"] = list(final.history_)
        if isinstance(final, CTRNNClassifier):
            self.record["tau"] = final.tau_.tolist()

    def predict(self, rows: Rows) -> Rows:
        part = self.windows[rows]
        started = time.perf_counter()
        labels = np.ravel(self.model.predict(self._input(part)))
        self.record["predict_seconds"] = time.perf_counter() - started
        if self.dopri5 and isinstance(self.model, CTRNNClassifier):
            exact = self.model.with_simulation(solver="dopri5").predict(self._input(part))
            self.record |= {
                "accuracy_dopri5": accuracy_score(part.y, exact),
                "macro_f1_dopri5": macro_f1(part.y, exact),
            }
        codes = pd.Index(np.unique(self.windows.y)).get_indexer(labels)
        if (codes < 0).any():
            raise ValueError(
                f"It predicted {labels[codes.argmin()]!r}, which is not one of the labels."
            )
        self.record["predicted"] = codes.tolist()
        return codes

    def _input(self, part: Windows) -> Any:
        if isinstance(self.model, NetworkClassifier):
            return named_panel(part.X, part.channel_names)
        if isinstance(self.model, BaseClassifier) and isinstance(part.X, list):
            return [pd.DataFrame(window.T) for window in part.X]
        return part.X


class _StandIn(BaseClassifier):
    _tags: ClassVar[dict[str, Any]] = {"X_inner_mtype": "pd-multiindex"}

    def __init__(self, trial: _Trial) -> None:
        self.trial = trial
        super().__init__()

    def _fit(self, X: pd.DataFrame, y: Any) -> Self:
        self.trial.fit(X.to_numpy().ravel())
        return self

    def _predict(self, X: pd.DataFrame) -> Rows:
        return self.trial.predict(X.to_numpy().ravel())


def fit_and_test(
    model: Any, windows: Windows, train: Rows, test: Rows, dopri5: bool
) -> dict[str, Any]:
    """Return one fit's scores and facts as JSON values, or its ``error``.

    The rows must be sorted: the harness orders ``X`` by row, but ``y`` as the fold says.
    """
    trial = _Trial(model, windows, dopri5)
    codes = np.unique(windows.y, return_inverse=True)[1]
    if len(np.unique(codes[train])) < 2:
        return {"error": "The fold's training part has only one label."}
    rows = np.arange(len(windows))
    numbers = pd.DataFrame({"row": rows}, pd.MultiIndex.from_arrays([rows, np.zeros_like(rows)]))
    benchmark = ClassificationBenchmark()
    benchmark.add_estimator(_StandIn(trial), type(model).__name__)
    benchmark.add_task(
        (numbers, codes), Folds([(train, test)], len(rows)), [accuracy_score, macro_f1], "fold"
    )
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Degrees of freedom")  # the spread of a single fold
        scores = benchmark.run()
    for failure in benchmark.failed_experiments:
        return {"error": f"{failure.exception_type}: {failure.exception_message}"}
    return trial.record | {
        "accuracy": scores["accuracy_score_mean"].item(),
        "macro_f1": scores["macro_f1_mean"].item(),
    }


class _Counter(io.RawIOBase):
    size = 0

    def write(self, data: Any) -> int:
        self.size += memoryview(data).nbytes
        return memoryview(data).nbytes


def _stored_size(model: Any) -> int | None:
    counter = _Counter()
    try:
        pickle.dump(model, counter)
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return counter.size
