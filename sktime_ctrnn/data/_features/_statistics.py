"""Statistics of signals along their last axis, for ``SensorFeatures``."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Signals = NDArray[np.float64]
Statistics = dict[str, Signals]

_BANDS = 8
_LAGS = 4


def ratio(above: Signals, below: Signals) -> Signals:
    """Divide, with zero wherever the divisor is: a flat signal has no shape to describe."""
    return above / np.where(below == 0, np.inf, below)


def dot(a: Signals, b: Signals) -> Signals:
    """Sum the products over time."""
    return np.einsum("...t,...t->...", a, b)


def level(signals: Signals) -> Statistics:
    """Describe where slow signals lie, and where they head."""
    return {
        "mean": signals.mean(-1),
        "min": signals.min(-1),
        "max": signals.max(-1),
        "change": signals[..., -1] - signals[..., 0],
    }


def shape(signals: Signals) -> Statistics:
    """Describe the spread of the values, and how each follows from the ones before."""
    length = signals.shape[-1]
    centred = signals - signals.mean(-1, keepdims=True)
    std = np.sqrt(dot(centred, centred) / length)
    unit = ratio(centred, std[..., None])
    squares = unit * unit
    ordered = np.sort(signals, axis=-1)
    quantiles = {
        f"p{q}": ordered[..., round(q / 100 * (length - 1))] for q in (0, 10, 25, 50, 75, 90, 100)
    }
    return {
        "std": std,
        # A root spreads still and lively windows out as a logarithm would, but is finite at 0.
        "root_std": std**0.25,
        "mad": np.abs(centred).mean(-1),
        **quantiles,
        "iqr": quantiles["p75"] - quantiles["p25"],
        "skew": dot(squares, unit) / length,
        "log_kurtosis": np.log1p(dot(squares, squares) / length),
        "crossings": np.diff(centred > 0, axis=-1).sum(-1) / length,
        **_reflections(unit),
    }


def _reflections(signals: Signals) -> Statistics:
    """Return Burg's reflection coefficients, the bounded form of an autoregressive fit."""
    ahead, behind, coefficients = signals, signals, {}
    for lag in range(1, _LAGS + 1):
        ahead, behind = ahead[..., 1:], behind[..., :-1]
        k = ratio(2 * dot(ahead, behind), dot(ahead, ahead) + dot(behind, behind))
        coefficients[f"ar{lag}"] = k
        ahead, behind = ahead - k[..., None] * behind, behind - k[..., None] * ahead
    return coefficients


def spectrum(signals: Signals, dt: float) -> Statistics:
    """Describe how the power is spread over frequency."""
    length = signals.shape[-1]
    centred = signals - signals.mean(-1, keepdims=True)
    points = max(length, 2)
    power = np.abs(fft.rfft(centred, points)[..., 1:] / length) ** 2
    hertz = fft.rfftfreq(points, dt)[1:]
    shares = ratio(power, power.sum(-1, keepdims=True))
    centre = shares @ hertz
    # Bands widen with frequency, since most movement is slow.
    band = np.minimum(np.sqrt(2 * dt * hertz) * _BANDS, _BANDS - 1).astype(int)
    bands = power @ (band[:, None] == np.arange(_BANDS))
    return {
        "peak_hz": hertz[power.argmax(-1)],
        "peak_share": shares.max(-1),
        "mean_hz": centre,
        "spread_hz": np.sqrt(np.maximum(shares @ hertz**2 - centre**2, 0)),
        "entropy": -dot(shares, np.log(np.maximum(shares, 1e-30))),
        **{f"band{k}": bands[..., k] ** 0.125 for k in range(_BANDS)},
    }


def correlation(a: Signals, b: Signals) -> Signals:
    """Return Pearson's coefficient of signals whose mean is zero."""
    return ratio(dot(a, b), np.sqrt(dot(a, a) * dot(b, b)))
