"""Each row of a signal flow as a chip's cells, scaled to the calibration data.

A signal is the voltage ``v`` between two nodes, and stands for ``s = tanh(v / pair_volts)``: the
share of its bias that a pair of transistors passes. A weight is a pair's bias. Pairs feed two nodes
whose own pair takes the sum back, so a sum is linear in ``s`` up to its limits of -1 and 1.
Energies span decades, so they are single currents, and are smoothed as their logarithms.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._graph import Floats
from ._parts import Part
from ._rows import Row, SignalFlow
from ._transistors import Curves
from ._wiring import signal_ranges

Nodes = tuple[str, str]
Pairs = Mapping[Nodes, float]  # each input's weight

LOG_AMPERES = 2e-12
RECTIFIER_GAIN = 0.95  # at nanoamperes, where a pair begins to leave weak inversion
_IDLE_AMPERES = 0.2e-12  # of a rectifier
_START_FARADS = 1e-12  # lifts its bias at power-up, which so small a current could not do
_CASCODE_AMPERES = 4e-9
# A mean of energies starts from this share of the first energy. Getting there takes a reset that
# lasts a fifth of a window.
_RESET_SHARE = 1 / 30
_LETTERS = {"n": "M", "p": "M", "switch": "M", "capacitor": "C", "bias": "I"}
# How much of a pair's range a signal fills. A sum is linear to its limits, but a pin or a capacitor
# holds a voltage, which the next pair bends.
_FILL = {"sum": 0.75, "log": 0.75, "lowpass": 0.3, "integrator": 0.25, "x": 0.3}
_SMALLEST_RANGE = 0.05
# A block without a time constant gets enough current to swing this capacitance within one sample.
_STATIC_FARADS = 40e-12
_LEAST_FARADS, _LEAST_AMPERES = 20e-12, 5e-12
_RECTIFIER_AMPERES = 4e-9
# The currents whose logarithms every energy's is compared with.
_LADDER = np.geomspace(0.5e-12, 8e-9, 4)


def nodes_of(name: str) -> Nodes:
    """Return a signal's two nodes."""
    return f"{name}p", f"{name}n"


class ChipParts:
    """Collects a chip's parts, cell by cell. The nodes "vdd", "vss", "ref" and "reset" are pins."""

    def __init__(self, curves: Curves) -> None:
        self.curves, self.block = curves, "bias"
        self.parts: list[Part] = []
        # The gate voltage at which a rectifier's two halves just conduct.
        self._add("bias", "vdd", "upper", value=_IDLE_AMPERES)
        self._add("n", "upper", "upper", "idle", "vss")
        self._add("p", "ref", "ref", "idle", "idle")
        self._add("bias", "vdd", "cascode", value=_CASCODE_AMPERES)
        self._add("n", "cascode", "cascode", "ref", "vss")

    def sum(
        self,
        out: Nodes,
        inputs: Pairs,
        offset: float,
        amperes: float,
        *,
        farads: float = 0.0,
        leaks: bool = True,
        resets: bool = False,
    ) -> None:
        """Build ``tau v' / pair_volts = inputs + offset - s``, with no ``s`` unless it leaks.

        Its ``tau`` is ``2 farads pair_volts / amperes``.
        """
        size = sum(map(abs, inputs.values()))
        # The pairs' own output conductance is part of the leak.
        wanted_leak = 1.0 if leaks else 0.0
        leak = wanted_leak - self.curves.output_leak * (size + wanted_leak)
        pairs = self._corrected({**inputs, out: inputs.get(out, 0.0) - leak}, amperes)
        self._pairs(out, pairs, amperes)
        for node, sign in zip(out, (1, -1), strict=True):
            share = (sum(map(abs, pairs.values())) + sign * offset) / 2
            self._add("bias", "vdd", node, value=amperes * (share + 0.1 + 0.01 * size))
        # These four transistors take the spare current, and so set the nodes' common level. They
        # draw alike from both nodes, so they do not load the signal.
        for drain in out:
            for gate in out:
                self._add("n", drain, gate, "ref", "vss")
        if farads:
            self._add("capacitor", *out, value=farads)
        if resets:
            self._add("switch", out[0], "reset", out[1], "vss")

    def rectifier(self, name: str, inputs: Pairs, amperes: float, into: Nodes) -> None:
        """Pass ``amperes / 2`` times the inputs' sum: to one node or, if negative, the other."""
        inner, inputs = nodes_of(f"{name}_inner"), self._corrected(inputs, amperes)
        self._pairs(inner, inputs, amperes)
        self._add("capacitor", "vdd", "upper", value=_START_FARADS)
        for node, below, drain in zip(nodes_of(name), inner, into, strict=True):
            self._add("bias", "vdd", node, value=amperes * sum(map(abs, inputs.values())) / 2)
            # The node swings by half a volt, from which a cascode shields the pairs.
            self._add("n", node, "cascode", below, "vss")
            self._add("n", "vdd", "upper", node, "vss")
            self._add("p", drain, "ref", node, node)

    def diode(self, node: str, amperes: float) -> None:
        """Turn the current into a node, plus ``amperes``, into its logarithm."""
        self._add("bias", "vdd", node, value=amperes)
        self._add("n", node, node, "ref", "vss")

    def log_filter(self, out: str, diode: str, tau: float = 0.0, averages: bool = False) -> None:
        """Give the logarithm of a diode's current: low-passed, or averaged since the reset."""
        self._add("n", "vdd", diode, out, "vss")
        if averages:
            # This current is steered from the capacitor to the supply when the reset ends.
            self._add("bias", f"{out}_tail", "vss", value=LOG_AMPERES / _RESET_SHARE)
            self._add("switch", out, "reset", f"{out}_tail", "vss")
            self._add("n", "vdd", "ref", f"{out}_tail", "vss")
        else:
            self._add("bias", out, "vss", value=LOG_AMPERES)
        if tau:
            farads = tau * LOG_AMPERES / self.curves.log_volts
            if averages:
                farads *= 1 + _RESET_SHARE
            self._add("capacitor", out, "vss", value=farads)

    def peak(self, name: str, source: Nodes, amperes: float, farads: float) -> Nodes:
        """Charge a capacitor for as long as the source is above it. Return the signal's nodes."""
        out = name, "ref"
        self.rectifier(name, {source: 1.0, out: -1.0}, amperes, out)
        self._add("capacitor", *out, value=farads)
        self._add("switch", name, "reset", "ref", "vss")
        return out

    def _corrected(self, pairs: Pairs, unit: float) -> Pairs:
        """Give each pair the bias at which its real curve has the wanted slope."""

        def gain(gates: Nodes, weight: float) -> float:
            own = math.cbrt(unit * abs(weight) / self.curves.knee_amperes)
            usual = math.cbrt(unit / self.curves.knee_amperes)
            return (1 + usual) / (1 + own) * (self.curves.pin_gain if "ref" in gates else 1)

        return {gates: weight / gain(gates, weight) for gates, weight in pairs.items()}

    def _pairs(self, out: Nodes, pairs: Pairs, unit: float) -> None:
        """Draw from two nodes currents that differ by ``unit`` times the weighted sum."""
        for number, (gates, weight) in enumerate(pairs.items()):
            tail = f"{out[0]}_tail{number}"
            if weight:
                self._add("bias", tail, "vss", value=unit * abs(weight))
                for gate, drain in zip(gates, out[::-1] if weight > 0 else out, strict=True):
                    self._add("n", drain, gate, tail, "vss")

    def _add(self, kind: str, *nodes: str, value: float = 0.0) -> None:
        reference = f"{_LETTERS[kind]}{len(self.parts) + 1}"
        self.parts.append(Part(reference, kind, nodes, value, self.block))


class Signal(NamedTuple):
    """A row's ``s`` is ``gain * (value - centre)``."""

    gain: Floats
    centre: Floats
    nodes: list[Nodes]


class ChipWiring:
    """Lays the rows out. A ``readout`` takes the place of the last row, and keeps its scale."""

    def __init__(
        self, flow: SignalFlow, windows: Floats, curves: Curves, readout: Row | None
    ) -> None:
        self.flow, self.curves, self.cells = flow, curves, ChipParts(curves)
        self.low, self.high, self.moments = signal_ranges(flow, windows)
        self.used, self.rows = flow.used(), {row.name: row for row in flow.rows}
        self.static_amperes = _STATIC_FARADS * curves.pair_volts / flow.period
        rectified = {row.name for row in flow.rows if row.kind == "rectifier"}
        # The rectifier of each row that smooths or averages an energy.
        self.energies = {r.name: n for r in flow.rows for n in rectified & r.inputs.keys()}
        self.signals = {
            row.name: self._scale(row)
            for row in (Row("x", "channels", "sum", {}), *flow.rows)
            if row.name not in (*rectified, *self.energies)
        }
        if rectified:
            for number, amperes in enumerate(_LADDER):
                self.cells.diode(f"rung{number}_diode", amperes)
                self.cells.log_filter(f"rung{number}", f"rung{number}_diode")
        for row in [*flow.rows[:-1], readout or flow.rows[-1]]:
            self.cells.block = row.name
            for unit in np.flatnonzero(self.used[row.name]):
                self._build(row, int(unit))

    def _scale(self, row: Row) -> Signal:
        low, high = self.low[row.name], self.high[row.name]
        names = [f"{row.name}{unit}" for unit in range(len(low))]
        nodes = [nodes_of(name) for name in names]
        if row.name == "x" or row.kind == "peak":
            nodes = [(name, "ref") for name in names]
        if row.kind == "peak":
            return self._scale(self.rows[next(iter(row.inputs))])._replace(nodes=nodes)
        if row.kind == "clip":  # a pair's own limits do the clipping
            reach = 1.25 * np.maximum(np.maximum(-low, high), _SMALLEST_RANGE)
            bottom, top = np.maximum(row.limits[0], -reach), np.minimum(row.limits[1], reach)
            return Signal(2 / (top - bottom), (top + bottom) / 2, nodes)
        if row.name == "out":  # the classes are compared, so they share a scale
            low, high = np.full_like(low, low.min()), np.full_like(high, high.max())
        is_centred = row.name in ("x", "out") or row.kind == "log"
        centre = (low + high) / 2 if is_centred else np.zeros_like(high)
        reach = np.maximum(np.maximum(high - centre, centre - low), _SMALLEST_RANGE)
        if row.name == "x" or (row.tau is not None and not row.resets):
            # Rare peaks may be bent, so that the usual signal stands clear of mismatch.
            centre = np.median(self.moments["x"], axis=0) if row.name == "x" else centre
            usual = np.quantile(np.abs(self.moments[row.name] - centre), 0.995, axis=0)
            reach = np.maximum(usual, reach / 2)
        return Signal(_FILL["x" if row.name == "x" else row.kind] / reach, centre, nodes)

    def _build(self, row: Row, unit: int) -> None:
        name = f"{row.name}{unit}"
        tau = 0.0 if row.tau is None else float(np.broadcast_to(row.tau, row.units)[unit])
        if row.kind == "rectifier":
            self._rectifier(row, unit)
        elif row.name in self.energies:
            diode = f"{self.energies[row.name]}{unit}_diode"
            self.cells.log_filter(name, diode, tau, averages=row.kind == "integrator")
        elif row.kind == "peak":
            source = self._only_source(row, unit)
            amperes = 8 * _LEAST_FARADS * self.curves.pair_volts / self.flow.period
            self.cells.peak(name, source, amperes, _LEAST_FARADS)
        else:
            pairs, offset = (
                self._logarithm(row, unit) if row.kind == "log" else self._pairs(row, unit)
            )
            own = self.signals[row.name]
            gain, centre, nodes = own.gain[unit], own.centre[unit], own.nodes[unit]
            pairs, offset = {n: gain * w for n, w in pairs.items()}, gain * (offset - centre)
            if not tau:
                self.cells.sum(nodes, pairs, offset, self.static_amperes)
                return
            amperes = max(2 * _LEAST_FARADS * self.curves.pair_volts / tau, _LEAST_AMPERES)
            farads = tau * amperes / (2 * self.curves.pair_volts)
            farads -= min(self._gates_on(row.name, unit) * self.curves.gate_farads / 2, farads / 2)
            leaks = row.kind == "lowpass"
            self.cells.sum(
                nodes, pairs, offset, amperes, farads=farads, leaks=leaks, resets=row.resets
            )

    def _pairs(self, row: Row, unit: int) -> tuple[dict[Nodes, float], float]:
        """Return a block's sum, as weights on other signals' ``s`` and a constant."""
        pairs: dict[Nodes, float] = {}
        offset = float(np.broadcast_to(row.bias, row.units)[unit])
        for name, matrix in row.inputs.items():
            gain, centre, nodes = self.signals[name]
            offset += matrix[unit] @ centre
            pairs |= {nodes[k]: matrix[unit, k] / gain[k] for k in np.flatnonzero(matrix[unit])}
        return pairs, offset

    def _only_source(self, row: Row, unit: int) -> Nodes:
        """Return the nodes of the one signal that a rectifier or a peak detector reads."""
        pairs, _ = self._pairs(row, unit)
        (source,) = pairs
        return source

    def _gates_on(self, name: str, unit: int) -> int:
        """Count the gates on each of a signal's nodes: its readers', its leak's and its load's."""
        readers = (
            r.inputs[name][self.used[r.name], unit] for r in self.flow.rows if name in r.inputs
        )
        return 3 + sum(map(np.count_nonzero, readers))

    def _amperes_per_energy(self, rectifier: str, unit: int) -> float:
        (source,) = self.rows[rectifier].inputs
        return float(RECTIFIER_GAIN * _RECTIFIER_AMPERES / 2 * self.signals[source].gain[unit])

    def _rectifier(self, row: Row, unit: int) -> None:
        name, source = f"{row.name}{unit}", self._only_source(row, unit)
        floor = max(float(np.max(own.bias)) for own in self.flow.rows if own.kind == "log")
        self.cells.rectifier(name, {source: 1.0}, _RECTIFIER_AMPERES, (f"{name}_diode",) * 2)
        self.cells.diode(f"{name}_diode", floor * self._amperes_per_energy(row.name, unit))

    def _logarithm(self, row: Row, unit: int) -> tuple[dict[Nodes, float], float]:
        """Weigh the comparisons with the ladder's rungs so that they add up to a straight line."""
        (source,) = row.inputs
        values = np.linspace(1 + math.log(np.max(row.bias)), self.high[row.name][unit] + 0.5, 50)
        amperes = np.exp(values - 1) * self._amperes_per_energy(self.energies[source], unit)
        volts = self.curves.log_volts * np.log(amperes[:, None] / _LADDER)
        shares = np.tanh(volts / self.curves.pair_volts)
        # The ridge keeps the weights from cancelling each other, which mismatch would undo.
        centred = shares - shares.mean(0)
        weights = np.linalg.solve(
            centred.T @ centred + 1e-3 * np.eye(len(_LADDER)), centred.T @ values
        )
        pairs = {(f"{source}{unit}", f"rung{k}"): weight for k, weight in enumerate(weights)}
        return pairs, float(np.mean(values - shares @ weights))
