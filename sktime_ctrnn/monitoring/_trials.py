"""What a fit tries out: which sensors a monitor can spare, and whether it needs a reset."""

import warnings
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..data import Recording, label_runs, part_of
from ._decisions import decisions_for
from ._fitted import FittedMonitor
from ._sensor import sensors_of, stand_ins
from ._threshold import HeldOutPrediction, threshold_curve
from ._wearing import Flags

# The trial takes pieces of up to so many windows, and about so many windows in all.
_PIECE_WINDOWS, _MOST_WINDOWS = 30, 1000
# Without a sensor, this share of the events may be missed and as many false alarms added.
# Each activity may lose the second share of its time.
_EVENT_SLACK, _ACTIVITY_SLACK = 0.04, 0.1


class _Outcome(NamedTuple):
    """How a monitor did on some labelled recordings."""

    found: int
    false_alarms: int
    recalls: pd.Series  # of each lasting activity, by time

    @classmethod
    def of(cls, fitted: FittedMonitor, items: list[Recording]) -> Self:
        predictions = [HeldOutPrediction(fitted, own, decisions_for(fitted, own)) for own in items]
        found = false_alarms = 0
        if fitted.events:
            counts = threshold_curve(predictions, np.array([fitted.threshold])).iloc[0]
            found, false_alarms = counts["found"], counts["false_alarms"]
        lasting, truths, answers = fitted.classes[~fitted.is_event], [], []
        for _, item, decisions in predictions:
            if item.labels is not None:
                proba = decisions.probabilities[:, ~fitted.is_event]
                middles = fitted.span // 2 + fitted.step * np.arange(len(proba))
                truths += item.labels[middles].tolist()
                answers += lasting[proba.argmax(1)].tolist()
        true = pd.Series(truths, dtype=object)
        is_right = (true == pd.Series(answers, dtype=object))[true.isin(lasting.tolist())]
        return cls(found, false_alarms, is_right.groupby(true, sort=False).mean())

    def is_as_good_as(self, other: Self) -> bool:
        slack = _EVENT_SLACK * other.found
        return bool(
            self.found >= other.found - slack
            and self.false_alarms <= other.false_alarms + slack
            and (self.recalls >= other.recalls - _ACTIVITY_SLACK).all()
        )


def replaceable_channels(fitted: FittedMonitor) -> Flags:
    """Tell which channels' sensors leave another to go on with."""
    sensors, needed = sensors_of(fitted.envelope)
    is_replaceable = np.ones(len(fitted.channel_names), bool)
    is_replaceable[sensors[0]] = needed > 1
    return is_replaceable


def with_spare_channels(fitted: FittedMonitor, is_spare: Flags) -> FittedMonitor:
    """Return a monitor that goes on while the sensor of some channels is dead."""
    assert fitted.sensor_rules is not None
    return replace(fitted, sensor_rules=replace(fitted.sensor_rules, is_spare=is_spare))


def spare_channels(fitted: FittedMonitor, items: list[Recording], candidates: Flags) -> Flags:
    """Let each candidate's sensor die in labelled recordings, and tell which made no difference."""
    is_spare = np.zeros(len(candidates), bool)
    pieces = _trial_pieces(fitted, items) if candidates.any() else []
    if not pieces:
        return is_spare
    trial = with_spare_channels(fitted, candidates)
    healthy, fill = _Outcome.of(trial, pieces), stand_ins(fitted.envelope).astype(np.float32)
    for channels in sensors_of(fitted.envelope)[0]:
        if candidates[channels].all():
            is_dead = np.isin(np.arange(len(fill)), channels)[:, None]
            dead = [replace(p, values=np.where(is_dead, fill[:, None], p.values)) for p in pieces]
            is_spare[channels] = _Outcome.of(trial, dead).is_as_good_as(healthy)
    return is_spare


def _trial_pieces(fitted: FittedMonitor, items: list[Recording]) -> list[Recording]:
    """Take evenly from the pieces that show each label, so that rare ones are tried too."""
    size = _PIECE_WINDOWS * fitted.span
    pieces: list[Recording] = []
    by_label: dict[object, list[int]] = {}
    for item in items:
        for first in range(0, len(item) - fitted.span + 1, size):
            piece = part_of(item, slice(first, first + size))
            for label in dict.fromkeys(label for _, _, label in label_runs(piece)) or [None]:
                by_label.setdefault(label, []).append(len(pieces))
            pieces.append(piece)
    chosen: set[int] = set()
    for numbers in by_label.values():
        windows = sum(len(pieces[k]) for k in numbers) // fitted.span
        chosen.update(numbers[:: 1 + windows * len(by_label) // _MOST_WINDOWS])
    return [pieces[k] for k in sorted(chosen)]


def is_accurate_without_reset(fitted: FittedMonitor, items: list[Recording]) -> bool:
    """Check that strong feedback, which need not forget, does no harm without a reset."""
    feedback = getattr(fitted.classifier, "max_feedback", None)
    if not fitted.is_stateful or (feedback is not None and feedback < 1):
        return True
    some = items[:: 1 + sum(map(len, items)) // 200_000]
    cut = replace(fitted, is_stateful=False, length=fitted.span)
    without, with_reset = (_balanced_accuracy(one, some) for one in (fitted, cut))
    if without >= with_reset - 0.1:
        return True
    warnings.warn(
        f"Without a reset this network gets {without:.0%} of its training data right, and with "
        f"one {with_reset:.0%}, so each window is solved by itself. ResonantCTRNNClassifier, or "
        "max_feedback=0.95, can run on.",
        stacklevel=4,
    )
    return False


def _balanced_accuracy(fitted: FittedMonitor, items: list[Recording]) -> float:
    """Return the mean over the classes of the share of decisions that are right."""
    truths, answers = [], []
    for item in items:
        if item.labels is None:
            continue
        item = replace(item, values=item.values[:, :200_000])
        proba = decisions_for(fitted, item).probabilities
        assert item.labels is not None
        truths += item.labels[fitted.span // 2 + fitted.step * np.arange(len(proba))].tolist()
        answers += fitted.classes[proba.argmax(1)].tolist()
    table = pd.DataFrame({"true": truths, "is_right": np.array(truths, object) == answers})
    return float(table.groupby("true")["is_right"].mean().mean()) if len(table) else 1.0
