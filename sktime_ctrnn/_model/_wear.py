"""Noticing from gravity that a sensor is turned, or has another scale, than in training."""

from collections.abc import Sequence

import numpy as np

from ._envelope import MEANS, Envelope, Values, steady_length

_FEWEST_WINDOWS, _MOST_WINDOWS = 8, 64
_NEAR = np.cos(np.radians(35))
# A direction is known if this share of the training windows lies near it.
_KNOWN_SHARE = 0.015
_MOST_UNKNOWN = 0.75
_MOST_SCALE = 1.4


def window_means(values: np.ndarray, length: int) -> Values:
    """Average (channels, time) over each whole window, into (windows, channels)."""
    count = values.shape[1] // length
    with np.errstate(all="ignore"):  # such windows are left out later
        return values[:, : count * length].reshape(len(values), count, length).mean(2).T


def gravities(envelope: Envelope) -> list[tuple[np.ndarray, float]]:
    """Return the sensors whose training windows showed gravity, each with its size."""
    triples = envelope.triples[: None if len(envelope.means) else 0]
    means = envelope.means[:MEANS]  # without fine-tuning's, so that firmware's checks stay the same
    return [(axes, size) for axes in triples if (size := steady_length(means[:, axes]))]


def wear_warnings(envelope: Envelope, means: Values, names: Sequence[str] | None) -> dict[str, str]:
    """Describe, by cause, how some windows' means differ from those of training."""
    found: dict[str, str] = {}
    means = means[:: 1 + len(means) // _MOST_WINDOWS]
    for axes, usual in gravities(envelope):
        known, new = envelope.means[:, axes], means[:, axes].astype(float)
        new = new[np.isfinite(new).all(1) & new.any(1)]
        if len(new) < _FEWEST_WINDOWS:
            continue
        titles = [repr(names[k]) if names else str(k) for k in axes]
        channels, size = f"Channels {', '.join(titles)}", steady_length(new)
        if size is not None and not 1 / _MOST_SCALE < size / usual < _MOST_SCALE:
            found[f"{channels}: scale"] = (
                f"{channels}: gravity is {size / usual:.2g} times as large as in training: "
                "another range or unit?"
            )
        elif size is not None:
            known, new = _directions(known), _directions(new)
            is_unknown = (new @ known.T > _NEAR).mean(1) < _KNOWN_SHARE
            if is_unknown.mean() > _MOST_UNKNOWN:
                cause, text = _turned(_commonest(known), _commonest(new[is_unknown]), titles)
                found[f"{channels}: {cause}"] = f"{channels}: {text}: {cause}?"
    return found


def _directions(vectors: Values) -> Values:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)


def _commonest(directions: Values) -> Values:
    return directions[(directions @ directions.T > _NEAR).sum(1).argmax()]


def _turned(usual: Values, new: Values, titles: list[str]) -> tuple[str, str]:
    """Return the likely cause, and what shows it."""
    angle = np.degrees(np.arccos(np.clip(usual @ new, -1, 1)))
    before, now = np.abs(usual).argmax(), np.abs(new).argmax()
    if before != now:
        text = f"gravity lies along {titles[now]}, and in training along {titles[before]}"
        return "the sensor is turned, or its axes are swapped", text
    text = f"gravity points {angle:.0f} degrees away from where it did in training"
    return f"the sensor is {'upside down' if angle > 120 else 'turned'}", text
