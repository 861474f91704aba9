"""What the template of a monitor's rules is filled with, in either number type."""

import math
from typing import Any

import numpy as np

from ..._model import CODES_FOR_MISSING, Landmarks, gravities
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
    Limits,
    sensors_of,
    smoothing_shifts,
    stand_ins,
)
from ._fixed_point import LIMIT, ONE, Integers, fixed
from ._integer_network import IntegerNetwork
from ._packed import PackedWindow
from ._printer import Field

# The size of gravity, the length of a direction, and the unit of an axis's factor.
_GRAVITY, _DIRECTION, _FACTOR = 256, 128, 4096
_MOST_SPAN, _MOST_BLOCKS = 3000, 256
_MOST_SCALE = 1.4
# Of the landmarks, which take about as long as the head does.
_VALUES_PER_CALL = 1000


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


def check_exportable(monitor: FittedMonitor) -> None:
    """Refuse a monitor that a small chip could not run."""
    if not monitor.is_stateful:
        raise ValueError(
            "Only a monitor whose network runs continuously becomes C: a CTRNN, plain or "
            "resonant, on the fused engine and with run_on=True."
            + ("" if monitor.model is None else " Export its estimator_ instead.")
        )
    if monitor.span > _MOST_SPAN or _blocks(monitor) > _MOST_BLOCKS:
        raise ValueError(
            f"A window of {monitor.span} samples in steps of {monitor.step} takes too much memory. "
            f"Make it at most {_MOST_BLOCKS} whole steps, and at most {_MOST_SPAN:,} samples."
        )


def _blocks(monitor: FittedMonitor) -> int:
    return monitor.span // math.gcd(monitor.span, monitor.step)


def _packed_window(monitor: FittedMonitor, net: IntegerNetwork | None) -> PackedWindow | None:
    """Return how a two-rate network keeps its window in integers."""
    if net is None:
        return None
    steps = monitor.span // _blocks(monitor) * net.substeps
    if steps > 8000:
        raise ValueError("A step of this monitor has too many solver steps for integer C.")
    return PackedWindow(net, _blocks(monitor), steps) if net.stride > 1 else None


def _block_scales(monitor: FittedMonitor, net: IntegerNetwork) -> tuple[int, int]:
    """Return each step's share of its block's mean, and what makes up for its rounding."""
    share = max(32_000 // (monitor.span // _blocks(monitor) * net.substeps), 1)
    return share, round(2**29 / (share * monitor.span * net.substeps))


def monitor_values(
    monitor: FittedMonitor, net: IntegerNetwork | None, means: int
) -> tuple[dict[str, Any], list[Field]]:
    """Return the rules' numbers, and the members that they add to the state."""
    one, blocks = 1 if net is None else ONE, _blocks(monitor)
    values = _sensor_values(monitor, net) | {
        "blocks": blocks,
        "block": monitor.span // blocks,
        "is_event": monitor.is_event.astype(int),
        "twice_threshold": 2 * monitor.threshold * one,
        "margin": min(monitor.margin, 20_000) * one,
        "unknown_margin": min(monitor.margin + monitor.windows_overlap, 20_000) * one,
        "shortest": min(math.floor(monitor.margin), 20_000),
        "gravity": _gravity_values(monitor, net),
        "wearing": wearing_values(monitor, net),
        "has_unknown": monitor.sensor_rules is not None and monitor.max_novelty is not None,
        "landmarks": None,
    }
    landmarks = None if monitor.model is None else monitor.model.landmarks
    if landmarks is not None and monitor.max_novelty is not None:
        values["landmarks"] = _landmark_values(landmarks, monitor.max_novelty, net)
        values["tries"] = max(_VALUES_PER_CALL // len(landmarks.centre), 1)
    fields = _rule_fields(monitor, values, is_integer=net is not None)
    if window := _packed_window(monitor, net):
        return values | window.values(), fields + window.fields(means, len(monitor.classes))
    if means:
        number = "float" if net is None else "int16_t"
        fields.append(Field(number, "blocks", (blocks, means), "the window's averages, in parts"))
    if net is not None:
        values["share"], values["correction"] = _block_scales(monitor, net)
        fields += [Field("uint8_t", "block_remainders", (means,))] * (means > 0)
    return values, fields


def _rule_fields(monitor: FittedMonitor, values: dict[str, Any], is_integer: bool) -> list[Field]:
    number, share, wide = ("int16_t", "uint16_t", "int32_t") if is_integer else ("float",) * 3
    channels, classes = (len(monitor.channel_names),), len(monitor.classes)
    counters = ["count", "quiet", "due", "fault_for", "block", "in_block", "point"]
    counters += ["lack_for"] * bool(values["sensors"])
    run = "uint8_t" if monitor.span < 255 else "uint16_t"
    gravity = [Field(wide, "gravity", (3,), "a low-pass"), Field("uint8_t", "wrong_scale_for")]
    return [
        Field("uint32_t", "samples"),
        Field("uint32_t", "start", comment="of the open segment"),
        *(
            Field("uint32_t", name)
            for name in (
                "window_end",
                "decided_end",
                "clocked",
                "clocked_at",
                "gap_start",
                "gap_end",
            )
        ),
        Field(wide, "total", comment="of the open segment's probabilities"),
        *(Field("uint16_t", name) for name in counters),
        Field("int16_t", "label"),
        Field("uint8_t", "status"),
        Field("uint8_t", "was_faulty"),
        Field(share, "shares", (classes,), "the latest probabilities"),
        Field(wide, "leads", (classes + 1,), "of other activities"),
        Field(wide, "behind", (classes + 1,), "the open segment's total since each lead began"),
        Field("uint16_t", "ages", (classes + 1,)),
        Field(number, "held", channels, "the last good sample"),
        *[Field(number, "last", channels, "the last that was not missing")] * values["is_lenient"],
        *[Field("uint8_t", "is_strange"), Field("uint8_t", "was_strange")] * values["has_unknown"],
        *wearing_fields(values["wearing"], wide),
        Field(run, "odd_for", channels),
        Field(run, "flat_for", channels),
        *gravity * bool(values["gravity"]),
    ]


def first_decision(monitor: FittedMonitor, net: IntegerNetwork, counts: Integers) -> Integers:
    """Return the integer probabilities after one window of counts, in shape (time, channels)."""
    if window := _packed_window(monitor, net):
        return window.first_decision(counts)
    share, correction = _block_scales(monitor, net)
    _, signals, cells = zip(*net.steps(counts[None]), strict=True)
    total = (128 + sum((part * share) >> 7 for part in signals)) >> 8
    means = np.minimum((total * correction) >> 6, LIMIT * 256)
    return net.answers(means, cells[-1], np.max(cells, axis=0).clip(0))[0]


def _gravity_values(monitor: FittedMonitor, net: IntegerNetwork | None) -> dict[str, Any] | None:
    """Return the squared sizes between which a low-pass of the first accelerometer must lie."""
    for axes, size in gravities(monitor.envelope):
        unit = 1.0 if net is None else 2 * net.counts.scale[axes[0]]
        if net is None or (
            not np.ptp(net.counts.scale[axes]) and size * _MOST_SCALE < unit * 2**14
        ):
            return {
                "axes": axes.tolist(),
                "least": (size / _MOST_SCALE / unit) ** 2,
                "most": (size * _MOST_SCALE / unit) ** 2,
                "shift": max(round(math.log2(monitor.span / 4)), 0),
                "patience": min(3 * monitor.windows_overlap, 250),
            }
    return None


def _sensor_values(monitor: FittedMonitor, net: IntegerNetwork | None) -> dict[str, Any]:
    envelope, channels = monitor.envelope, len(monitor.channel_names)
    lowest, highest, least, most, is_strict = Limits.of(envelope, rules := monitor.sensor_rules)
    is_spare = is_coarse = np.zeros(channels, bool)
    jitter: np.ndarray = np.zeros(channels)
    if rules is not None:
        is_spare, is_coarse, jitter = rules.is_spare, rules.is_coarse, rules.jitter
    rows: list[Any] = [lowest, highest, np.zeros(channels), (envelope.low + envelope.high) / 2]
    rows.append(stand_ins(envelope))
    powers, triples = np.column_stack([least, most]), envelope.triples.tolist()
    always_moved, codes = envelope.flat_share == 0, []
    if net is None:
        powers = np.minimum(powers, np.finfo(np.float32).max)
        for code in CODES_FOR_MISSING:
            is_code = ~np.isnan(envelope.strays(*np.full((2, channels), float(code))))
            codes += [
                (k, code) for k in np.flatnonzero(is_code & (lowest <= code) & (code <= highest))
            ]
    else:
        scale = net.counts.scale
        low, high, zero, middle, stand_in = map(net.counts.exact, rows)
        rows = [
            fixed(low - 1, 0, LIMIT + 1),
            fixed(high + 1, 0),
            fixed(zero, 0, 2**30),
            fixed(middle, 0),
            fixed(stand_in, 0),
        ]
        jitter = fixed(jitter / scale, 0)
        scales = np.append(scale, [scale[a] for a, _, _ in triples])
        powers = np.clip(powers / scales[:, None] ** 2 / 4, 0, 2**31 - 1).astype(np.int64)
        # Counts cannot give the power of a triple whose scales differ, or far from their zero.
        is_blind = np.abs(zero) > LIMIT / 2
        is_blind = np.append(is_blind, [is_blind[t].any() or np.ptp(scale[t]) > 0 for t in triples])
        powers[is_blind.astype(bool)] = 0, 2**31 - 1
    sensors, needed = sensors_of(envelope)
    return {
        "sensors": sensors if monitor.survives_dead and len(sensors) > 1 else [],
        "needed": needed,
        "channel_rows": np.column_stack([*rows, *[jitter] * bool(is_coarse.any())]),
        "channel_flags": always_moved[:-1] + 2 * is_strict + 4 * is_spare + 8 * is_coarse,
        "is_lenient": rules is not None,
        "has_coarse": bool(is_coarse.any()),
        "power_limits": powers,
        "triples": triples,
        "never_froze": bool(always_moved[-1]),
        "codes": codes,
    }


def _landmark_values(
    landmarks: Landmarks, max_novelty: float, net: IntegerNetwork | None
) -> dict[str, Any]:
    points, centre, scale = (
        a.astype(float) for a in (landmarks.points, landmarks.centre, landmarks.scale)
    )
    limit = (max_novelty * float(landmarks.radii[1])) ** 2 * len(centre)
    if net is None:
        return {"rows": np.column_stack([centre, 1 / scale]), "points": points, "limit": limit}
    unit = max(np.abs(points).max(), 1) / 127
    factors = 1 / (scale * unit * 2**net.bits)
    shift = int(np.clip(np.log2(LIMIT / factors.max()), 0, 20))
    return {
        "rows": np.column_stack([fixed(centre, net.bits), fixed(factors, shift)]),
        "shift": shift,
        "points": fixed(points / unit, 0),
        "limit": min(limit / unit**2, 2**30),
    }
