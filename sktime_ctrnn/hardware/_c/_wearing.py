"""What the template that follows a monitor's devices is filled with."""

from typing import Any

import numpy as np

from ...monitoring import (
    LEADS,
    MOST_ACCELERATION,
    MOST_MOVEMENT,
    MOST_POSTURES,
    NEAR_AT_REST,
    NEAR_IN_MOTION,
    NOVELTY_FACTOR,
    STILL,
    FittedMonitor,
    smoothing_shifts,
)
from ._fixed_point import fixed
from ._integer_network import IntegerNetwork
from ._printer import Field

# The size of gravity, the length of a direction, and the unit of an axis's factor.
_GRAVITY, _DIRECTION, _FACTOR = 256, 128, 4096


def wearing_values(monitor: FittedMonitor, net: IntegerNetwork | None) -> dict[str, Any] | None:
    """Return the template's numbers, or None if there is nothing to follow."""
    devices = () if monitor.sensor_rules is None else monitor.sensor_rules.devices
    rights = any(device.upright.any() for device in devices)
    if not devices or (not rights and monitor.max_novelty is None):
        return None
    scale = np.ones(len(monitor.channel_names)) if net is None else net.counts.scale
    rows, postures = [], np.zeros((len(devices), MOST_POSTURES, 3))
    for device, own in zip(devices, postures, strict=True):
        factors = _FACTOR * _GRAVITY * scale[device.axes[0]] / device.gravity
        movements = _GRAVITY**2 * np.append(device.movement, device.first_movement)
        count = len(device.postures)
        rows.append([*factors, *(_DIRECTION * device.upright), *movements, count])
        own[:count] = _DIRECTION * device.postures
    tables = {
        "axes": np.array([device.axes[0] for device in devices], float),
        "rows": np.array(rows),
        "postures": postures.reshape(-1, 3),
    }
    if net is not None:
        tables["rows"][:, :3] = np.minimum(tables["rows"][:, :3], 2**16 - 1)
        tables = {name: fixed(table, 0, 2**30) for name, table in tables.items()}
    return tables | {
        "rights": rights,
        "sensors": [device.axes.tolist() for device in devices],
        "novelty_factor": NOVELTY_FACTOR,
        "room": MOST_POSTURES,
        "shifts": smoothing_shifts(monitor.span),
        "leads": [round(_DIRECTION * lead) for lead in LEADS],
        "near": [round(16 * near) for near in (NEAR_AT_REST, NEAR_IN_MOTION)],
        "still": round(_GRAVITY**2 * STILL),
        "most_movement": round(_GRAVITY**2 * MOST_MOVEMENT),
        "most_acceleration": round(_GRAVITY * MOST_ACCELERATION),
    }


def wearing_fields(values: dict[str, Any] | None, wide: str) -> list[Field]:
    """Return the members that following the devices adds to the state."""
    if values is None:
        return []
    count = len(values["axes"])
    fields = [
        Field("uint16_t", "age", comment="the samples so far, up to a window's"),
        Field("uint8_t", "was_new", comment="the posture or the movement, at the window's end"),
        Field(wide, "down", (count, 3), "each device's gravity, as a low-pass"),
        Field(wide, "movement", (count,)),
    ]
    if values["rights"]:
        fields.append(
            Field("uint16_t", "corrected_for", comment="until no window holds that sample")
        )
        fields.append(Field("uint8_t", "was_corrected"))
        fields.append(Field(wide, "usual", (count, 3), "its gravity while the wearer moves"))
        fields.append(Field("uint8_t", "turn", (count,), "about which axis, from 1"))
    return fields
