"""What an export takes on a Cortex-M0 at -Os. The constants were fitted to counts under QEMU."""

from typing import Any, NamedTuple

from ...dynamics.cells import Envelopes, FilterBank, LowPass, Magnitudes
from .._integer import IntegerGraph, Layer

# The code, by whether it is in integers and whether it is a monitor. In float, that includes the
# library's arithmetic.
_CODE_BYTES = {(True, False): 1800, (True, True): 3800, (False, False): 6000, (False, True): 8300}
# A regressor's pieces, by whether it is in integers. Those need the library's wide division.
_PIECE_BYTES = {True: 1000, False: 300}
_BLOCK_BYTES: dict[type, int] = {Magnitudes: 250, FilterBank: 450, Envelopes: 350, LowPass: 450}


class Instructions(NamedTuple):
    """Of the integer code's parts."""

    fast: float  # on every sample
    slow: float  # on every stride, at the most for one sample
    features: float
    head: float

    @classmethod
    def of(cls, net: IntegerGraph, is_monitor: bool) -> "Instructions":
        """Estimate them from the network's sizes."""
        channels, cells = len(net.counts.scale), net.cells
        fast, slow = 70.0 + channels * (115 if is_monitor else 30), 0.0
        for block in net.blocks:
            inputs, units = block.stage.inputs, block.stage.units
            if isinstance(block.stage, Magnitudes):
                fast += net.schedule.substeps * (6 * inputs + 120 * (units - inputs))
            elif isinstance(block.stage, FilterBank):
                each = 4 * inputs + (68 if block.accumulates else 105)
                fast += net.schedule.substeps * units * each
            elif isinstance(block.stage, LowPass):
                slow += (
                    units
                    * (105 if isinstance(block.stage, Envelopes) else 70)
                    / (1 + net.form.skips)
                )
        layers = getattr(cells, "layers", {})
        passes = cells.passes if "drive" in layers else 1
        dense = sum(
            _of_dense(own) * (passes if name == "feedback" else 1) for name, own in layers.items()
        )
        slow += dense / (1 + net.form.skips) + cells.stage.units * (
            95 if net.form.predicts else 15 + 35 * passes
        )
        slow *= -(-net.schedule.substeps // net.schedule.stride)
        features = net.head[0].weights.shape[1] * (130 if is_monitor else 170)
        return cls(fast, slow, features, 500 + sum(map(_of_dense, net.head)))


def _of_dense(layer: Layer) -> float:
    rows, inputs = layer.weights.shape
    return 3.9 * -(-rows // 4) * 4 * inputs + 50 * rows + 6 * inputs + 40


def cost_lines(values: dict[str, Any], net: IntegerGraph | None, table_bytes: int) -> list[str]:
    """Describe the flash, the RAM and the work."""
    is_monitor = values["monitor"] is not None
    flash = table_bytes + _CODE_BYTES[net is not None, is_monitor]
    flash += sum(_BLOCK_BYTES.get(type(stage), 0) for stage in values["schedule"].stages)
    if values["aggregate"]:
        flash += _PIECE_BYTES[net is not None]
    state, stack = values["memory"].state_bytes, _stack_bytes(values, net)
    lines = [
        f"Flash: about {flash:,} bytes on a Cortex-M0, {table_bytes:,} in tables.",
        f"RAM: {state:,} bytes of state, and at most about {stack:,} of stack.",
        f"Multiply-adds per sample: {values['multiply_adds']:,}.",
    ]
    if net is not None:
        mean, worst = _mean_and_worst(values, net)
        lines.append(
            f"Instructions: about {round(mean, -1):,.0f} per sample, and {round(worst, -2):,.0f} "
            "in the longest call."
        )
    return lines


def _mean_and_worst(values: dict[str, Any], net: IntegerGraph) -> tuple[float, float]:
    monitor = values["monitor"]
    fast, slow, features, head = Instructions.of(net, monitor is not None)
    stepping = fast + slow * min(net.schedule.substeps / net.schedule.stride, 1)
    if monitor is None:
        worst = max(fast + slow, features + head)
        if values[
            "aggregate"
        ]:  # the step after a full piece reads its values, and clears the state
            worst = fast + slow + features + head + 5 * values["memory"].state_bytes
        return stepping + (features + head) / values["length"], worst
    landmarks = values["rules"]["landmarks"]
    points, scaling = 0 if landmarks is None else len(landmarks["points"]), 25 * values["features"]
    per_point = 9 * values["features"]
    mean = stepping + (features + head + scaling + 2 * per_point + 500) / monitor.step
    block = values["rules"]["block"] * net.schedule.substeps
    parts = [
        features,
        head + scaling,
        min(points, values["rules"].get("tries", 0)) * per_point + 1000,
    ]
    needed = 2 + -(-points // values["rules"].get("tries", 1))
    if (
        values["memory"].is_packed
        and not block % net.schedule.stride
        and needed * net.schedule.substeps < net.schedule.stride
    ):
        return mean, fast + max(slow, *parts)
    return mean, fast + slow + features + head + scaling + points * per_point / 2


def _stack_bytes(values: dict[str, Any], net: IntegerGraph | None) -> int:
    """Add the frames of the deepest calls to the arrays that they hold."""
    stages, features = values["schedule"].stages, values["features"]
    signals = 3 * values["channels"] + sum(stage.units for stage in stages) + stages[-1].inputs
    # Closing a piece keeps the held sample and the totals while it reads the head.
    piece = 100 + 4 * values["channels"] + 12 * values["classes"] if values["aggregate"] else 0
    if net is None:  # each formula may keep a few vectors
        return 250 + piece + 4 * max(signals + 6 * stages[-1].units, 2 * features)
    head = features + sum(len(layer.bias) for layer in net.head) + values["classes"]
    if values["memory"].works_in_place:
        signals = stages[-1].inputs + stages[-1].units + 2 * values["channels"]
    else:
        signals += 2 * stages[-1].units
    return 260 + piece + 2 * max(signals, 0 if values["memory"].is_packed else head)
