"""Feeding a fitted CTRNN as the samples arrive."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

from .._panel import Panel, as_panel, time_index
from ..dynamics import Solution, solve
from ._fitted import FittedModel, finite, probabilities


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
            Datetime or Timedelta index. NaN holds the last valid sample.
        times : float or array, optional
            Each sample's time in seconds. By default samples are ``dt`` apart.

        Returns
        -------
        ndarray of shape (classes,)
            A chunk that raises an error leaves the stream as it was.
        """
        if isinstance(samples, pd.Series):
            samples = samples.to_frame().T
        if isinstance(samples, pd.DataFrame):
            times = time_index(samples.index) if times is None else times
        elif np.ndim(samples) < 2:
            samples = np.reshape(samples, (-1, 1))
        values = as_panel([samples]).matched(self._names, len(self._stage.mean)).values[0]
        if times is not None:
            times = np.atleast_1d(times)
            if times.shape != values.shape[1:]:
                raise ValueError(f"Got {times.size} times for {values.shape[1]} samples.")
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
        if values.shape[1] > 1:
            self._settled, self._periods = self._advanced(
                **{k: v[..., :-1] for k, v in inputs.items()}
            )
        self._latest = values[:, -1:].copy()
        self._latest_time = None if times is None else times[-1]
        return self.predict_proba()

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
