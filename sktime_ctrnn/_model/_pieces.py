"""A regressor's value for a window that is longer than any it was trained on.

A network's answer is not linear in its time averages, so one answer for a walk and a rest is not
the sum, or the mean, of its answers for each. A long window is therefore cut into pieces like the
training windows, each solved from a reset. The streams and the exports cut in the same places.
A piece without a valid sample counts for nothing in a sum or a mean.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._panel import Panel
from .._tasks import Regression
from ._fitted import FittedModel, Schema

Floats = NDArray[np.float64]


def aggregate_of(model: Schema) -> str | None:
    """Return how a regressor's target follows from its samples. Without that, nothing is cut."""
    return model.task.aggregate if isinstance(model.task, Regression) else None


def samples_that_fit(gaps: Floats, samples: int, periods: float, length: int) -> int:
    """Count how many more samples join a piece that has ``samples``, which span ``periods``.

    ``gaps`` are the periods before each new sample. A piece is full when it is as long as
    ``length`` both in samples and in time. A pause that is longer than that ends it too.
    """
    first = max(length - samples, 0)
    spans = periods - 1 + np.cumsum(gaps)
    # The margin keeps the rounding of times from moving the cut.
    is_full = (np.arange(len(gaps)) >= first) & (spans > length - 0.25)
    ends = is_full | (gaps > length + 0.25)
    return int(ends.argmax()) if ends.any() else len(gaps)


def counted_periods(periods: float, gap: float, length: int) -> float:
    """Return what a piece counts for: the time until the next starts, unless there is a pause."""
    return periods if gap > length + 0.25 else periods - 1 + gap


def window_values(model: FittedModel, panel: Panel) -> Floats:
    """Return a regressor's values for a checked panel, as ``predict`` shapes them."""
    aggregate, lengths = aggregate_of(model), panel.mask().sum(1)
    if aggregate is None or (lengths.max() <= model.length and not _has_a_pause(model, panel)):
        values = model.task.read(model.logits(panel))
        return (values.T * model.shares_of_usual(panel)).T if model.adds_up else values

    pieces, periods, owners = _cut(model, panel)
    values = model.task.read(model.logits(pieces))
    results = []
    for own in np.split(np.arange(len(pieces)), np.flatnonzero(np.diff(owners)) + 1):
        weights = periods[own]
        if aggregate == "last":
            # The piece before the last stands in for what that lacks of a whole window.
            own, weights = own[-2:], weights[-2:].copy()
            weights[:-1] = max(model.length - weights[-1], 0)
        whole = model.usual_length if aggregate == "sum" else weights.sum()
        results.append(weights @ values[own] / whole)
    return np.array(results)


def _has_a_pause(model: Schema, panel: Panel) -> bool:
    if panel.times is None or model.inputs.clock is None:
        return False
    return bool((panel.gaps / model.clock.period > model.length + 0.25).any())


def _cut(model: Schema, panel: Panel) -> tuple[Panel, Floats, NDArray[np.intp]]:
    """Return the pieces, the periods that each counts for, and the window that it is from."""
    is_timed = panel.times is not None and model.inputs.clock is not None
    samples, times, periods, owners = [], [], [], []
    for row in range(len(panel)):
        window = panel.take(np.array([row]))
        values = model.inputs.filled(window.values[0])  # so that a hold outlasts a cut
        first, count = 0, values.shape[1]
        gaps = window.gaps[0] / model.clock.period if is_timed else np.ones(count - 1)
        while first < count:
            ahead = _samples_in_piece(gaps[first:], model.length)
            stop = first + ahead
            span = 1 + float(gaps[first : stop - 1].sum())
            gap = gaps[stop - 1] if stop < count else 1.0
            is_dead = np.isnan(window.values[0, :, first:stop]).all()
            counts = aggregate_of(model) == "last" or not is_dead
            periods.append(counted_periods(span, gap, model.length) if counts else 0.0)
            samples.append(values[:, first:stop])
            times.append(model.clock.period * np.append(0, np.cumsum(gaps[first : stop - 1])))
            owners.append(row)
            first = stop
    lengths = np.array([len(own) for own in times])
    longest = lengths.max()
    pieces = replace(
        panel,
        values=np.stack([np.pad(own, [(0, 0), (0, longest - own.shape[1])]) for own in samples]),
        lengths=None if (lengths == longest).all() else lengths,
        times=np.stack([np.pad(t, (0, longest - len(t))) for t in times]) if is_timed else None,
    )
    return pieces, np.array(periods), np.array(owners)


def _samples_in_piece(gaps: Floats, length: int) -> int:
    """Count a piece's samples from the gaps after its first, looking no further than need be."""
    reach = length
    while True:
        more = samples_that_fit(gaps[:reach], 1, 1.0, length)
        if more < reach:
            return 1 + more
        reach *= 2
