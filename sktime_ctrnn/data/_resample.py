"""Bringing a recording to a steady rate."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import convolve1d

from ._recordings import Recording, times_of


def resampled_size(recording: Recording, rate: float) -> int:
    """Count the samples that a recording has at another rate."""
    first, last = times_of(recording, np.array([0, len(recording) - 1]))
    return math.floor((last - first) * rate + 1e-3) + 1


def resample(recording: Recording, rate: float) -> Recording:
    """Interpolate linearly to a steady rate. Each label is that of the sample before."""
    old = times_of(recording, np.arange(len(recording)))
    new = old[0] + np.arange(resampled_size(recording, rate)) / rate
    values = recording.values
    width = 1 / (rate * (recording.dt or math.inf))
    if width > 1.5:
        # Without this, what lies above the new Nyquist rate would fold into the signal.
        reach = min(math.ceil((width - 1) / 2), len(recording))
        box = np.clip((width + 1) / 2 - np.abs(np.arange(-reach, reach + 1)), 0, 1)
        values = convolve1d(values, box / box.sum(), mode="nearest")
    resampled = np.array([np.interp(new, old, channel) for channel in values], np.float32)
    before = np.searchsorted(old, new + 1e-3 / rate, side="right") - 1
    labels = None if recording.labels is None else recording.labels[before]
    return replace(recording, values=resampled, times=new, labels=labels, dt=1 / rate)
