"""Which channels form 3-axis sensors, as the user has said."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from ._panel import Panel

Sensors = Sequence[Sequence[int | str]]


def sensor_channels(sensors: Sensors | None, panel: Panel) -> list[NDArray[np.intp]]:
    """Check ``sensors``, and return each group's channel positions in shape (sensors, 3)."""
    if sensors is None:
        return []
    if not isinstance(sensors, list | tuple | np.ndarray) or not all(
        np.ndim(group) == 1 and len(group) and len(group) % 3 == 0 for group in sensors
    ):
        raise ValueError(
            "sensors must list groups of 3 channels (or of 6, 9, ... in one device), such as "
            f"[(0, 1, 2)], got {sensors!r}."
        )
    known = list(panel.names or [])
    channels = panel.values.shape[1]
    devices = []
    for group in sensors:
        positions = [known.index(c) if isinstance(c, str) and c in known else c for c in group]
        if not all(isinstance(p, Integral) and 0 <= int(p) < channels for p in positions):
            raise ValueError(
                f"sensors names {tuple(group)!r}, but X has the channels "
                f"{known or list(range(channels))}."
            )
        devices.append(np.reshape(positions, (-1, 3)))
    used = [position for device in devices for position in device.flat]
    if len(set(used)) < len(used):
        raise ValueError(f"sensors names a channel twice: {sensors!r}.")
    return devices
