"""Feeding a fitted CTRNN as the samples arrive."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

from .._panel import Panel, as_panel, refuse_infinite, time_index
from ..data import DataWarning
from ..dynamics import Solution, solve
from ._fitted import FittedModel, finite, probabilities

# A sample this many spreads from its channel's mean would outweigh all others for good.
MOST_SPREADS = 1e4


def chunk_of(
    samples: Any, times: Any, names: Sequence[str] | None, channels: int
) -> tuple[NDArray[Any], NDArray[Any] | None]:
    """Return samples in shape (channels, time), and any times as floats, dates or durations."""
    if isinstance(samples, pd.Series):
        samples = samples.to_frame().T
    if isinstance(samples, pd.DataFrame):
        times = time_index(samples.index) if times is None else times
    elif np.ndim(samples) < 2:
        samples = np.reshape(samples, (-1, 1))
    values = samples
    is_plain = type(samples) is np.ndarray and samples.dtype.kind in "fiu" and samples.ndim == 2
    if not (is_plain and len(samples) == channels and samples.size):
        values = as_panel([samples]).matched(names, channels).values[0]
    if times is None:
        return values, None
    stamps = np.atleast_1d(times)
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


class Stream:
    """A CTRNN's running state over one window of any length. ``clf.stream()`` makes one.

    After any number of samples, its probabilities are those that ``predict_proba`` gives for
    the samples since the last reset. It keeps only the cells' states and the latest sample.

    Attributes
    ----------
    classes_ : ndarray of shape (classes,)
        The labels, in the order of the probabilities.
    """

    def __init__(self, model: FittedModel) -> None:
        if model.ctrnn.bidirectional:
            raise ValueError(
                "A model with bidirectional=True needs whole windows, and cannot stream."
            )
        self.classes_ = model.classes
        self._stage, self._names = model.inputs, model.channel_names
        with torch.no_grad():
            self._circuit = model.ctrnn.circuit()
        self.reset()

    def reset(self) -> None:
        """Start a new window."""
        # A sample's duration is known only when the next one comes, so the latest waits here.
        self._latest: NDArray[np.float64] | None = None
        self._latest_time: Any = None
        self._settled: Solution | None = None
        self._periods = 0.0

    def update(self, samples: Any, times: Any = None) -> NDArray[np.float64]:
        """Take more samples, and return the probabilities so far.

        Parameters
        ----------
        samples : array of shape (channels,) or (channels, time), or DataFrame
            One sample or a chunk. A DataFrame has one column a channel, and may have a
            Datetime or Timedelta index. NaN holds the last valid sample, and so does a value
            that is over 10,000 spreads from the training mean, with a warning.
        times : float or array, optional
            Each sample's time in seconds. By default samples are ``dt`` apart.

        Returns
        -------
        ndarray of shape (classes,)
            A chunk that raises an error leaves the stream as it was.
        """
        values, times = chunk_of(samples, times, self._names, len(self._stage.mean))
        if times is not None and not np.isfinite(times).all():
            raise ValueError("times must be finite.")
        refuse_infinite(values)
        stage = self._stage
        is_absurd = np.abs(values - stage.mean[:, None]) > MOST_SPREADS * stage.scale[:, None]
        if is_absurd.any():
            warnings.warn(
                f"The sample {values[is_absurd][0]:g} is no measurement, and counts as missing.",
                DataWarning,
                stacklevel=2,
            )
            values = np.where(is_absurd, np.nan, values)
        if self._latest is not None:
            if (times is None) != (self._latest_time is None):
                raise ValueError("Give times with every update of a window, or with none.")
            values = np.hstack([self._latest, values])
            times = None if times is None else np.append(self._latest_time, times)

        values = self._stage.filled(values.astype(np.float64))
        panel = Panel(values[None])
        if times is not None:
            elapsed = times - times[0]
            seconds = elapsed / np.timedelta64(1, "s") if elapsed.dtype.kind == "m" else elapsed
            panel = replace(panel, times=seconds[None].astype(np.float64))
        inputs = self._stage.tensors(panel)
        before = vars(self).copy()
        try:
            if values.shape[1] > 1:
                self._settled, self._periods = self._advanced(
                    **{k: v[..., :-1] for k, v in inputs.items()}
                )
            self._latest = values[:, -1:].copy()
            self._latest_time = None if times is None else times[-1]
            return self.predict_proba()
        except BaseException:
            vars(self).update(before)
            raise

    def predict_proba(self) -> NDArray[np.float64]:
        """Return each class's probability so far, in shape (classes,)."""
        if self._latest is None:
            raise ValueError("The stream has had no samples since its reset. Call update first.")
        solution, _ = self._advanced(torch.from_numpy(self._stage.scaled(self._latest[None])))
        with torch.no_grad():
            return probabilities(finite(self._circuit.classify([solution])))[0]

    def predict(self) -> Any:
        """Return the most probable class so far."""
        return self.classes_[self.predict_proba().argmax()]

    @torch.no_grad()
    def _advanced(
        self, x: torch.Tensor, durations: torch.Tensor | None = None
    ) -> tuple[Solution, float]:
        """Return the solution and its length in sample periods, had it gone on through ``x``."""
        circuit, before = self._circuit, self._settled
        (weights,) = circuit.design.stacks
        like = next(iter(weights.values()))
        periods = x.shape[2] if durations is None else float(durations.sum())
        after = solve(
            circuit.equation,
            weights,
            circuit.solver,
            x.to(like),
            None if durations is None else durations.to(like),
            start=None if before is None else before.last,
        )
        # In float64, or a long stream's average would stop moving.
        means = {name: mean.cpu().double() for name, mean in after.mean.items()}
        if before is not None:
            share = periods / (self._periods + periods)
            means = {name: before.mean[name].lerp(mean, share) for name, mean in means.items()}
        return Solution(after.last, means), self._periods + periods
