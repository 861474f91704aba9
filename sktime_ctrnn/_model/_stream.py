"""Feeding a fitted CTRNN as the samples arrive."""

import copy
import warnings
from collections.abc import Hashable, Sequence
from datetime import datetime, timedelta
from typing import ClassVar, TypeAlias

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike, NDArray

from .._panel import as_panel, refuse_infinite, time_index
from .._stored import PlainState, Storable, attributes, set_attributes
from .._tasks import Classification
from ..data import DataWarning
from ._bad_samples import are_codes
from ._envelope import CODES_FOR_MISSING
from ._fitted import FittedModel
from ._input_check import LiveCheck
from ._pieces import aggregate_of, counted_periods, samples_that_fit
from ._running import EvenRun, GeneralRun, seconds_between
from ._state import RECORDS, circuit_from_plain, circuit_to_plain

# A sample this many spreads from its channel's mean would outweigh all others for good.
MOST_SPREADS = 1e4
_VALID = np.ones(1, bool)
# What a pickle holds of a stream, beside the circuit, the check and the run.
_STREAM_ATTRIBUTES = (
    "_task",
    "_stage",
    "_names",
    "_plain_spreads",
    "_is_timed",
    "_has_valid_sample",
    "_latest",
    "_answer",
)
Times: TypeAlias = ArrayLike | datetime | timedelta | Sequence[datetime] | Sequence[timedelta]


def chunk_of(
    samples: ArrayLike | pd.DataFrame,
    times: Times | None,
    names: Sequence[str] | None,
    channels: int,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return samples in shape (channels, time), and any times as floats, dates or durations."""
    if isinstance(samples, pd.Series):
        samples = samples.to_frame().T
    if isinstance(samples, pd.DataFrame):
        times = time_index(samples.index) if times is None else times
    elif np.ndim(samples) < 2:
        samples = np.reshape(samples, (-1, 1))
    if type(samples) is np.ndarray and samples.dtype.kind in "fiu" and samples.ndim == 2:
        if len(samples) != channels:
            raise ValueError(
                f"A sample has {channels} channels, and a chunk the shape ({channels}, time). Got "
                f"{len(samples)} channels."
            )
        values = samples if samples.size else as_panel([samples]).values[0]  # which refuses it
    else:
        values = as_panel([samples]).matched(names, channels).values[0]
    if times is None:
        return values, None
    stamps = np.atleast_1d(np.asarray(times))
    if stamps.dtype == object:  # such as Timestamps
        index = pd.Index(stamps.ravel().tolist())
        dated = time_index(index)
        stamps = index.to_numpy() if dated is None else dated
    if stamps.dtype.kind not in "fiumM":
        raise ValueError(f"times must be seconds, dates or durations, got {times!r}.")
    if stamps.shape != values.shape[1:]:
        raise ValueError(f"Got {stamps.size} times for {values.shape[1]} samples.")
    # Unsigned times that run backwards would wrap around.
    return values, stamps if stamps.dtype.kind in "mM" else stamps.astype(np.float64)


class BaseStream(Storable):
    """A CTRNN's running state over one window, for any task."""

    _STORED: ClassVar[tuple[str, ...]] = _STREAM_ATTRIBUTES

    def __init__(self, model: FittedModel) -> None:
        if model.ctrnn.bidirectional:
            raise ValueError(
                "A model with bidirectional=True needs whole windows, and cannot stream."
            )
        self._task, self._stage, self._names = model.task, model.inputs, model.channel_names
        with torch.no_grad():
            self._circuit = model.ctrnn.circuit()
        self._is_quick = self._circuit.engine().streams
        # A stream that does not know its training range has no check.
        self._live: LiveCheck | None = LiveCheck(
            model.input_check, model.usual_length, may_be_novel=False
        )
        codes = np.repeat(np.array(CODES_FOR_MISSING)[:, None], model.channels, axis=1)
        spreads = np.abs(codes - model.inputs.mean) / model.inputs.scale
        # Within so many spreads of the mean, no sample is a code.
        self._plain_spreads = spreads[are_codes(model.envelope, codes)].min(initial=MOST_SPREADS)
        self.reset()

    def reset(self) -> None:
        """Start a new window."""
        self._run: EvenRun | GeneralRun | None = None
        self._is_timed = self._has_valid_sample = False
        self._latest: np.ndarray = self._stage.mean
        self._answer = np.empty(0)

    def update(
        self, samples: ArrayLike | pd.DataFrame, times: Times | None = None
    ) -> NDArray[np.float64]:
        """Take more samples, and return the probabilities, or a regressor's value, so far.

        Parameters
        ----------
        samples : array of shape (channels,) or (channels, time), or DataFrame
            One sample or a chunk. A DataFrame has one column a channel, and may have a
            Datetime or Timedelta index. NaN holds the last valid sample, and so do a code such as
            -9999 and a value that is over 10,000 spreads from the training mean, with a warning.
        times : float or array, optional
            Each sample's time in seconds. By default samples are ``dt`` apart.

        Returns
        -------
        ndarray of shape (classes,), or a row of a regressor's ``predict``
            It is NaN until a valid sample has come. A chunk that raises an error leaves the
            stream as it was. Other units raise one once a training window's samples have come.
        """
        stage, run = self._stage, self._run
        if (
            type(run) is EvenRun
            and times is None
            and type(samples) is np.ndarray
            and samples.shape == stage.mean.shape
            and samples.dtype.kind in "fiu"
        ):
            sample = (samples - stage.mean) / stage.scale
            if np.abs(sample).max() < self._plain_spreads:  # which NaN is not
                if self._live is not None and not self._live.is_done:
                    self._live.take(samples[:, None])
                self._has_valid_sample = True
                self._latest, self._answer = samples.copy(), self._take(sample[None], None, _VALID)
                return self._answer.copy()

        values, times = chunk_of(samples, times, self._names, len(stage.mean))
        if times is not None and not np.isfinite(times).all():
            raise ValueError("times must be finite.")
        if run is not None and self._is_timed != (times is not None):
            raise ValueError("Give times with every update of a window, or with none.")
        refuse_infinite(values)
        if self._live is not None:
            values = self._live.converted(values, samples)
        values = self._measurements(values)
        if self._live is not None:
            self._live.take(values)
        held = stage.filled(np.column_stack([self._latest, values]).astype(np.float64))[:, 1:]
        self._answer = self._take(stage.scaled(held).T, times, ~np.isnan(values).all(0))
        self._is_timed, self._latest = times is not None, held[:, -1].copy()
        self._has_valid_sample = self._has_valid_sample or not np.isnan(values).all()
        return self._answer.copy() if self._has_valid_sample else self._answer * np.nan

    def _take(
        self, x: NDArray[np.floating], times: np.ndarray | None, is_valid: NDArray[np.bool_]
    ) -> NDArray[np.float64]:
        """Solve on through standardised samples of (time, channels), and return the answer.

        ``is_valid`` tells the samples of which some channel was measured, and not held.
        """
        run, clock = self._run, self._stage.clock
        if run is None:
            is_even = self._is_quick and times is None
            run = EvenRun(self._circuit) if is_even else GeneralRun(self._circuit, clock)
        outputs = run.take(x) if isinstance(run, EvenRun) else run.take(x, times)
        self._run = run
        return self._task.read(outputs)

    def _measurements(self, values: np.ndarray) -> np.ndarray:
        """Put NaN in the place of each sample that is a code, or absurd."""
        stage = self._stage
        spreads = np.abs(values - stage.mean[:, None]) / stage.scale[:, None]
        is_absurd, check = spreads > MOST_SPREADS, self._live and self._live.check
        if check and check.is_on and (spreads >= self._plain_spreads).any():
            is_absurd |= are_codes(check.envelope, values.T).T
        if is_absurd.any():
            warnings.warn(
                f"The sample {values[is_absurd][0]:g} is no measurement, and counts as missing.",
                DataWarning,
                stacklevel=3,
            )
            values = np.where(is_absurd, np.nan, values)
        return values

    def _stored_state(self) -> PlainState:
        check = None
        if self._live is not None:
            rules = RECORDS.to_plain(self._live.check)
            check = {"rules": rules, "length": self._live.length, **self._live.progress()}
        return {
            **RECORDS.to_plain(attributes(self, self._STORED)),
            "circuit": circuit_to_plain(self._circuit),
            "check": check,
            "run": None if self._run is None else self._run.progress(),
        }

    def _take_stored_state(self, state: PlainState) -> None:
        self._circuit = circuit = circuit_from_plain(state.pop("circuit"))
        self._is_quick = circuit.engine().streams
        state = RECORDS.from_plain(state)
        set_attributes(self, self._STORED, state)
        self._live, self._run = None, None
        if (check := state["check"]) is not None:
            self._live = LiveCheck(check["rules"], check["length"], may_be_novel=False)
            self._live.resume(check)
        if (run := state["run"]) is not None:
            self._run = (
                EvenRun(circuit) if run["is_even"] else GeneralRun(circuit, self._stage.clock)
            )
            self._run.resume(run)

    def _answer_so_far(self) -> NDArray[np.float64]:
        if self._run is None:
            raise ValueError("The stream has had no samples since its reset. Call update first.")
        if not self._has_valid_sample:
            raise ValueError("The stream has had no valid sample since its reset.")
        return self._answer.copy()


class Stream(BaseStream):
    """A CTRNN's running state over one window of any length. ``clf.stream()`` makes one.

    After any number of samples, its probabilities are those that ``predict_proba`` gives for
    the samples since the last reset. It keeps only the cells' states and the latest sample.

    Attributes
    ----------
    classes_ : ndarray of shape (classes,)
        The labels, in the order of the probabilities.
    """

    def __init__(self, model: FittedModel) -> None:
        super().__init__(model)
        self.classes_ = model.classes

    def _take_stored_state(self, state: PlainState) -> None:
        super()._take_stored_state(state)
        assert isinstance(self._task, Classification)
        self.classes_ = self._task.classes

    def predict_proba(self) -> NDArray[np.float64]:
        """Return each class's probability so far, in shape (classes,)."""
        return self._answer_so_far()

    def predict(self) -> Hashable:
        """Return the most probable class so far."""
        return self.classes_[self.predict_proba().argmax()]


class ValueStream(BaseStream):
    """A regressor's running state over one window of any length. ``reg.stream()`` makes one.

    After any number of samples, its value is that which ``predict`` gives for the samples since
    the last reset. For a target that is a sum, that is a running total.
    """

    _STORED = (
        *_STREAM_ATTRIBUTES,
        "_aggregate",
        "_length",
        "_usual_length",
        "_open_value",
        "_open_samples",
        "_open_counts",
        "_closed_total",
        "_closed_periods",
    )

    def __init__(self, model: FittedModel) -> None:
        super().__init__(model)
        self._aggregate = aggregate_of(model)
        self._length, self._usual_length = model.length, model.usual_length

    def reset(self) -> None:
        """Start a new window."""
        super().reset()
        # The piece that the run is solving, and the closed pieces' values times their periods.
        self._open_value: NDArray[np.float64] | float = 0.0
        self._open_samples, self._open_counts = 0, False
        self._closed_total: NDArray[np.float64] | float = 0.0
        self._closed_periods = 0.0

    def _take(
        self, x: NDArray[np.floating], times: np.ndarray | None, is_valid: NDArray[np.bool_]
    ) -> NDArray[np.float64]:
        if self._aggregate is None:
            return super()._take(x, times, is_valid)
        if times is None and self._open_samples + len(x) <= self._length:
            self._extend(x, None, is_valid)
        else:
            # A run changes as it goes, and an error must leave the stream as it was.
            before = vars(self) | {"_run": copy.copy(self._run)}
            try:
                self._take_in_pieces(x, times, is_valid)
            except ValueError:
                vars(self).update(before)
                raise
        assert self._run is not None
        closed, closed_periods = self._closed_total, self._closed_periods
        periods = self._run.count if self._open_counts or not closed_periods else 0.0
        if self._aggregate == "sum":
            return np.divide(closed + periods * self._open_value, self._usual_length)
        if self._aggregate == "last" and closed_periods:
            lacking = max(self._length - periods, 0)
            closed, closed_periods = closed * lacking / closed_periods, lacking
        return np.divide(closed + periods * self._open_value, closed_periods + periods)

    def _take_in_pieces(
        self, x: NDArray[np.floating], times: np.ndarray | None, is_valid: NDArray[np.bool_]
    ) -> None:
        """Start from a reset wherever ``predict`` would cut these samples."""
        gaps, first = self._gaps(len(x), times), 0
        while first < len(x):
            periods = 0.0 if self._run is None else self._run.count
            ahead = gaps[first : first + self._length]
            stop = first + samples_that_fit(ahead, self._open_samples, periods, self._length)
            if stop > first:
                part = slice(first, stop)
                self._extend(x[part], None if times is None else times[part], is_valid[part])
                first = stop
                continue
            if self._aggregate == "last":
                self._closed_total, self._closed_periods = 0.0, 0.0
            if self._open_counts:
                periods = counted_periods(periods, gaps[first], self._length)
                self._closed_total = self._closed_total + periods * self._open_value
                self._closed_periods += periods
            self._run, self._open_samples, self._open_counts = None, 0, False
            gaps[first] = 1.0

    def _extend(
        self, x: NDArray[np.floating], times: np.ndarray | None, is_valid: NDArray[np.bool_]
    ) -> None:
        self._open_value = super()._take(x, times, is_valid)
        self._open_counts = self._open_counts or self._aggregate == "last" or bool(is_valid.any())
        self._open_samples += len(x)

    def _gaps(self, samples: int, times: np.ndarray | None) -> NDArray[np.float64]:
        """Return the periods before each new sample, and one before a window's first."""
        gaps, run = np.ones(samples), self._run
        if times is None:
            return gaps
        if isinstance(run, GeneralRun) and run.waiting is not None:
            times = np.append(run.waiting[1], times)
        period = 1.0 if self._stage.clock is None else self._stage.clock.period
        gaps[samples + 1 - len(times) :] = seconds_between(times) / period
        return gaps

    def predict(self) -> NDArray[np.float64]:
        """Return the value so far, or each target's."""
        return self._answer_so_far()
