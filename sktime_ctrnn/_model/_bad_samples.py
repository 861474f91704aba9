"""Samples that are no measurements: codes for missing ones, and those of a dead sensor."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._panel import Panel, as_panel
from ._envelope import CODES_FOR_MISSING, FEWEST_SAMPLES, Envelope, Measures, valid_shares

# A lone value that lies so many widths of the training range outside it is a glitch.
_GLITCH_WIDTHS = 20


def are_codes(envelope: Envelope, values: np.ndarray) -> NDArray[np.bool_]:
    """Tell which values, with channels on the last axis, stand for a missing sample."""
    return _are_outside(envelope, values, 0.25) & np.isin(values, CODES_FOR_MISSING)


def without_codes(
    envelope: Envelope, panel: Panel, measures: Measures
) -> tuple[Panel, dict[int, float]]:
    """Replace codes such as -9999, and glitches, by NaN. Also return one such value by channel."""
    if not ((measures.low < envelope.low) | (measures.high > envelope.high)).any():
        return panel, {}
    width = envelope.high - envelope.low
    extremes = np.stack([measures.low, measures.high])
    is_suspect = are_codes(envelope, extremes) | _are_outside(envelope, extremes, _GLITCH_WIDTHS)
    rows = np.flatnonzero((is_suspect & np.isfinite(extremes)).any((0, 2)))
    if not len(rows):
        return panel, {}
    values = np.array(panel.values, np.result_type(extremes.dtype, np.float32))
    # In shape (windows, time, channels), with NaN for padding.
    samples = np.where(panel.mask()[rows, :, None], values[rows].swapaxes(1, 2), np.nan)
    is_code, is_far = are_codes(envelope, samples), _are_outside(envelope, samples, _GLITCH_WIDTHS)
    is_near = _are_outside(envelope, samples, 0.25) & ~is_far & ~is_code
    # Among others like it, a far value shows another unit or a violent movement.
    stands_alone = ~is_near.any(1) & (2 * is_far.sum(1) < np.isfinite(samples).sum(1)) & (width > 0)
    is_bad = is_code | (is_far & stands_alone[:, None] & np.isfinite(samples))
    values[rows] = np.where(is_bad.swapaxes(1, 2), np.nan, values[rows])
    channels = np.flatnonzero(is_bad.any((0, 1))).tolist()
    found = {k: float(samples[:, :, k][is_bad[:, :, k]][0]) for k in channels}
    return (replace(panel, values=values) if found else panel), found


def _are_outside(envelope: Envelope, values: np.ndarray, widths: float) -> NDArray[np.bool_]:
    """Tell which values lie so many widths of the training range outside it."""
    margin = widths * (envelope.high - envelope.low)
    return (values < envelope.low - margin) | (values > envelope.high + margin)


def training_without_codes(panel: Panel) -> tuple[Panel, dict[int, float]]:
    """Do the same for training windows, where a code must lie far from the other samples."""
    if panel.values.shape[2] < FEWEST_SAMPLES:
        return panel, {}
    measures = Measures.of(panel)
    extremes = np.array([np.fmin.reduce(measures.low), np.fmax.reduce(measures.high)])
    suspects = np.flatnonzero(np.isin(extremes, CODES_FOR_MISSING).any(0))
    if not len(suspects):
        return panel, {}
    values, found = np.array(as_panel(panel).values, extremes.dtype), {}
    for channel in suspects.tolist():
        own = values[:, channel]
        is_suspect = np.isin(own, CODES_FOR_MISSING)
        others = own[panel.mask() & ~is_suspect & ~np.isnan(own)]
        if len(others):
            low, high = others.min(), others.max()
            is_code = is_suspect & ((own < 2 * low - high) | (own > 2 * high - low))
            if is_code.any():
                found[channel] = float(own[is_code][0])
                own[is_code] = np.nan
    return (replace(panel, values=values) if found else panel), found


def empty_windows(
    envelope: Envelope, gravities: Mapping[int, float], panel: Panel, measures: Measures
) -> NDArray[np.bool_]:
    """Tell which windows have no measurement on any channel.

    ``gravities`` has the size of gravity for each of the envelope's triples that feels it.
    """
    is_missing = np.isnan(measures.low) | missing_channels(envelope, panel, measures)
    is_silent = (is_missing | (measures.low == measures.high)).all(1)
    if not is_silent.any():
        return is_silent
    # A still sensor may repeat its last sample, but it does not lose gravity.
    is_dead = _without_gravity(envelope, gravities, measures).any(1)
    return is_missing.all(1) | (is_silent & is_dead)


def missing_channels(envelope: Envelope, panel: Panel, measures: Measures) -> NDArray[np.bool_]:
    """Tell which channels lack far more samples than any did in training, in each window."""
    if not measures.has_holes or not len(envelope.least_valid):
        return np.isnan(measures.low)
    return valid_shares(panel) < envelope.least_valid / 10


def stuck_channels(
    envelope: Envelope, gravities: Mapping[int, float], measures: Measures
) -> NDArray[np.bool_]:
    """Tell which channels keep one value in each window, though rest does not explain that."""
    is_flat = measures.low == measures.high
    if not is_flat.any():
        return is_flat
    moves = measures.high - measures.low > (envelope.high - envelope.low) / 20
    is_stuck = envelope.stuck(is_flat) & moves.any(1, keepdims=True)
    return is_stuck | _without_gravity(envelope, gravities, measures)


def _without_gravity(
    envelope: Envelope, gravities: Mapping[int, float], measures: Measures
) -> NDArray[np.bool_]:
    """Mark the axes of accelerometers that read a steady zero, as none did in training."""
    is_stuck = envelope.stuck(measures.low == measures.high)
    found = np.zeros(is_stuck.shape, bool)
    for triple, gravity in gravities.items():
        axes = envelope.triples[triple]
        is_zero = np.linalg.norm(measures.low[:, axes], axis=1) < gravity / 20
        found[:, axes] = (is_zero & is_stuck[:, axes].all(1))[:, None]
    return found
