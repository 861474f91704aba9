"""Each block as parts. Voltages are counted from mid-supply, which is the node "ref".

A block is one op amp. Inputs with a negative weight go to its inverting pin and the others to its
non-inverting pin, each through the feedback resistance over the weight. A resistor from each to
"ref" gives both pins the same total conductance, which makes the weights exact, and is large
enough to keep them within the op amp's input range.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from .._graph import Floats
from ._parts import LEAST_FARADS, MOST_FARADS, OpAmps, Part, nearest, preferred
from ._rows import Row, SignalFlow, Signals

# How far beyond the calibration data's range a signal may go before it meets a rail.
_MARGIN = 1.25
_SMALLEST_RANGE = 0.05
_SNAPSHOTS = 16
# kT/q at the 27 degrees Celsius that SPICE assumes.
THERMAL_VOLTS = 0.025865
_LETTERS = {"op amp": "U", "resistor": "R", "capacitor": "C", "diode": "D", "switch": "S"}
# The feedback resistor's range, as shares of the largest resistor. A larger one saves power, but
# loses the small weights.
_LEAST_FEEDBACK, _MOST_FEEDBACK = 0.01, 0.1
# Faint energies are millivolts, which leakage into a larger resistance would swamp.
_ENERGY_FEEDBACK = 0.01
LOWEST_SUPPLY = 0.9  # as a share of the design's
_DECOUPLING_FARADS, _BULK_FARADS = 100e-9, 10e-6
# A peak detector's capacitor, and the resistor that keeps its op amp from ringing.
_PEAK_FARADS, _PEAK_OHMS = 100e-9, 1e3


class VoltageScale(NamedTuple):
    """A row's voltages, counted from mid-supply, are ``gain * (value - centre)``."""

    gain: Floats
    centre: Floats
    peak: Floats  # the largest such voltage on the calibration data, of either sign
    volts: Floats  # (moments, units), spread over that data


def scales_for(flow: SignalFlow, x: Floats, parts: OpAmps) -> dict[str, VoltageScale]:
    """Play the calibration windows, and choose each signal's scale and sign."""
    low, high, moments = signal_ranges(flow, x)
    swing = parts.supply / 2 - parts.rail_gap
    scales: dict[str, VoltageScale] = {}
    for row in [Row("x", "channels", "sum", {}), *flow.rows]:
        least, most = low[row.name], high[row.name]
        if row.name == "out":  # the classes are compared, so they share a scale
            least, most = np.full_like(least, least.min()), np.full_like(most, most.max())
        if row.kind == "clip":  # the rails are its limits
            reach = _MARGIN * np.maximum(np.maximum(-least, most), _SMALLEST_RANGE)
            bottom, top = np.maximum(row.limits[0], -reach), np.minimum(row.limits[1], reach)
            centre, gain = (top + bottom) / 2, 2 * swing / (top - bottom)
        elif row.kind == "peak":  # it holds its input's own voltage
            (source,) = row.inputs
            gain, centre = scales[source].gain, scales[source].centre
        else:
            is_centred = row.name in ("x", "out") or row.kind == "log"
            centre = (least + most) / 2 if is_centred else np.zeros_like(most)
            reach = np.maximum(np.maximum(most - centre, centre - least), _SMALLEST_RANGE)
            # A rectifier's amplifier goes a diode's drop further than its output.
            room = swing - min(0.5, swing / 2) if row.kind == "rectifier" else swing
            # A peak detector's op amps follow their input, and so need it below mid-supply.
            is_held = any(own.kind == "peak" and row.name in own.inputs for own in flow.rows)
            if is_held and row.kind == "lowpass":
                signs = -np.ones(len(most))
            else:
                signs = _signs(row, scales, len(most))
            gain = signs * room / (_MARGIN * reach)
        peak = np.abs(gain * (np.array([low[row.name], high[row.name]]) - centre)).max(0)
        volts = (gain * (moments[row.name] - centre)).clip(-swing, swing)
        scales[row.name] = VoltageScale(gain, centre, peak, volts)
    return scales


def signal_ranges(flow: SignalFlow, x: Floats) -> tuple[Signals, Signals, Signals]:
    """Return each signal's lowest and highest value, and its values at some moments."""
    late = {row.name for row in flow.rows if row.is_late}
    low: Signals = {}
    high: Signals = {}
    snapshots, every = [], max(8 * flow.length // _SNAPSHOTS, 1)
    with np.errstate(over="ignore", invalid="ignore"):
        for step, signals in enumerate(flow.run(x)):
            for name, values in signals.items():
                starts_anew = name in late or step == 0
                least, most = values.min(0), values.max(0)
                low[name] = least if starts_anew else np.minimum(low[name], least)
                high[name] = most if starts_anew else np.maximum(high[name], most)
            if step % every == every // 2:
                snapshots.append({name: v[:: len(x) // 64 + 1] for name, v in signals.items()})
    if not all(np.abs(values).max() < 1e6 for values in (*low.values(), *high.values())):
        raise ValueError("The network runs away on the calibration data. Use activation='relu6'.")
    return low, high, {name: np.vstack([s[name] for s in snapshots]) for name in low}


def _signs(row: Row, scales: dict[str, VoltageScale], units: int) -> Floats:
    """Let a block invert its strongest input. An integrator or a rectifier can do nothing else."""
    if row.kind == "log":
        return -np.ones(units)
    if row.kind == "sum":
        return np.ones(units)
    pulls = np.hstack([w / scales[name].gain for name, w in row.inputs.items() if name in scales])
    return np.where(pulls[np.arange(units), np.abs(pulls).argmax(1)] > 0, -1.0, 1.0)


class Wiring:
    """Collects the parts, and the current that each node supplies on the calibration data."""

    def __init__(self, flow: SignalFlow, scales: dict[str, VoltageScale], parts: OpAmps) -> None:
        self.settings, self.scales, self.half = parts, scales, parts.supply / 2
        self.ohms = preferred(parts.resistor_series, *parts.resistor_range)
        self.farads = preferred(parts.capacitor_series, LEAST_FARADS, MOST_FARADS)
        self.large = nearest(self.ohms, _MOST_FEEDBACK * self.ohms[-1])
        self.parts: list[Part] = []
        self.counts: Counter[str] = Counter()
        self.volts: dict[str, Floats | float] = {"vcc": self.half, "vee": -self.half, "ref": 0.0}
        for name, scale in scales.items():
            self.volts |= {f"{name}{k}": volts for k, volts in enumerate(scale.volts.T)}
        self.supplied: dict[str, Floats | float] = defaultdict(float)

        self.block = "ref"
        for rail in ("vcc", "vee"):
            self._resistor(rail, "middle", self.large)
        self.supplied["vcc"] += self.half / self.large
        self._add("op amp", "middle", "ref", "ref")
        used, rectifiers = flow.used(), [row for row in flow.rows if row.kind == "rectifier"]
        # Signals are faint in the filters, in the rectifiers, and in the rows that read those.
        rectifying = {name for row in rectifiers for name in (row.name, *row.inputs)}
        readers = {row.name for row in flow.rows if rectifying & row.inputs.keys()}
        self.faint = rectifying | readers | {row.name for row in flow.rows if row.rest}
        for row in flow.rows:
            self.block = row.name
            for unit in np.flatnonzero(used[row.name]):
                self._build(row, int(unit))
        self.block = "decoupling"
        for farads in [_DECOUPLING_FARADS] * self.counts["op amp"] + [_BULK_FARADS]:
            self._add("capacitor", "vcc", "vee", value=farads)

    def supply_current(self) -> float:
        """Return the mean current from the supply. An output that sinks current draws none."""
        outside = {"vee", *(f"x{k}" for k in range(len(self.scales["x"].gain)))}
        sources = [current for node, current in self.supplied.items() if node not in outside]
        loads = sum(float(np.maximum(current, 0).mean()) for current in sources)
        return self.counts["op amp"] * self.settings.supply_current + loads

    def _build(self, row: Row, unit: int) -> None:
        own, out = self.scales[row.name], f"{row.name}{unit}"
        # The block's sum, as volts of other nodes and a constant.
        weights, constant = {}, float(np.broadcast_to(row.bias, row.units)[unit])
        for name, matrix in row.inputs.items():
            source = self.scales[name]
            constant += matrix[unit] @ source.centre
            for k in np.flatnonzero(matrix[unit]):
                weights[f"{name}{k}"] = matrix[unit, k] / source.gain[k]
        gain, centre = own.gain[unit], own.centre[unit]
        if row.kind == "log":
            self._logarithm(out, weights, constant, gain, centre)
            return
        if row.kind == "peak":
            self._peak_detector(out, next(iter(weights)), is_inverted=gain < 0)
            return
        tau = None if row.tau is None else float(np.broadcast_to(row.tau, row.units)[unit])
        weights = {node: gain * weight for node, weight in weights.items()}
        self._amplifier(row, out, weights, gain * (constant - centre), tau)

    def _amplifier(
        self, row: Row, out: str, weights: dict[str, float], offset: float, tau: float | None
    ) -> None:
        minus, plus = f"{out}_minus", f"{out}_plus"
        ohms, farads = self._feedback([abs(weight) for weight in weights.values()], tau)
        if row.kind != "integrator":
            ohms = 1 / self._trimmed(out, minus, 1 / (ohms if tau else nearest(self.ohms, ohms)))
        # A weight too small for any resistor is left out, and its mean effect joins the offset.
        links = {
            node: ohms / abs(weight)
            for node, weight in weights.items()
            if ohms / abs(weight) < 2 * self.ohms[-1]
        }
        for node, weight in weights.items():
            if node not in links:
                offset += weight * np.mean(self.volts[node])
        positive = {node: r for node, r in links.items() if weights[node] > 0}
        negative = {node: r for node, r in links.items() if weights[node] < 0}
        on_minus = 1 / ohms + sum(1 / r for r in negative.values())
        on_minus += self._bias(minus, -offset / ohms)
        on_plus = sum(1 / r for r in positive.values())
        # The inputs move the non-inverting pin. While an amplifier clips, they move the other too.
        loose = on_plus
        if row.kind == "clip":
            loose = max(on_plus, sum(1 / r for r in negative.values()))
        total = max(on_plus, on_minus, loose * self._input_division())
        if positive:
            self._trimmed(plus, "ref", total - on_plus)
        else:
            # Both pins get the same conductance, so that their leakage cancels. An integrator has
            # no feedback resistor to match.
            to_match = total - 1 / ohms if row.kind == "integrator" else total
            self._resistor(plus, "ref", 1 / max(to_match, 1 / self.ohms[-1]))
        self._trimmed(minus, "ref", total - on_minus)
        for node, resistance in links.items():
            self._trimmed(node, plus if node in positive else minus, 1 / resistance)

        # With a capacitor, the feedback carries what the inputs ask for, not what the output is.
        asked = offset + sum(weight * self.volts[node] for node, weight in weights.items())
        given = self.volts[out] if tau is None else asked
        at_plus = sum(self.volts[node] / r for node, r in positive.items()) / total
        at_minus = at_plus + (given - asked) / (ohms * total)
        self.supplied[out] += (given - at_minus) / ohms
        self.supplied["ref"] -= at_plus * (total - on_plus) + at_minus * (total - on_minus)
        for node, r in links.items():
            self.supplied[node] += (
                self.volts[node] - (at_plus if node in positive else at_minus)
            ) / r

        for ends in [(out, minus), (plus, "ref")] if positive else [(out, minus)]:
            if farads is not None:
                self._add("capacitor", *ends, value=farads)
            if row.resets:
                self._add("switch", *ends)
        driver = out
        if row.kind == "rectifier":
            driver = f"{out}_drive"
            self._add("diode", out, driver, value=1)
            self._add("diode", driver, minus, value=1)
        self._add("op amp", plus, minus, driver)

    def _input_division(self) -> float:
        """Return by how much a signal at the rail must shrink to stay in the inputs' range."""
        half = LOWEST_SUPPLY * self.half
        return half / max(half - self.settings.input_gap, 0.1 * half)

    def _feedback(self, sizes: list[float], tau: float | None) -> tuple[float, float | None]:
        """Choose the resistance that a weight of 1 gets, and any capacitor."""
        least, most = self.ohms[0], self.ohms[-1]
        share = np.clip(min(sizes, default=1), _LEAST_FEEDBACK, _MOST_FEEDBACK)
        share = _ENERGY_FEEDBACK if self.block in self.faint else share
        ohms = min(max(share * most, least * max(sizes, default=1)), most)
        if tau is None:
            return ohms, None
        farads = float(self.farads[min(self.farads.searchsorted(tau / ohms), len(self.farads) - 1)])
        if not least <= tau / farads <= most:
            raise ValueError(
                f"No resistor and capacitor give a time constant of {tau:.3g} s. Check "
                "sample_period, or widen resistor_range."
            )
        return tau / farads, farads

    def _logarithm(
        self, out: str, weights: dict[str, float], floor: float, gain: float, centre: float
    ) -> None:
        """Subtract a diode's drop at the signal's current from another's at a fixed current."""
        minus, low, shifted, tap = (f"{out}_{end}" for end in ("minus", "low", "shifted", "tap"))
        ((source, weight),) = weights.items()
        # The second diode's current is that of the signal whose logarithm is the centre.
        middle = np.exp(centre - 1)
        ohms = self._resistor(
            source, minus, _ENERGY_FEEDBACK * self.ohms[-1] * min(2 * middle / weight, 1)
        )
        amperes = 1 / (weight * ohms)  # per unit of the signal
        self._bias(minus, floor * amperes)
        self._add("diode", minus, low, value=1)
        self._add("op amp", "ref", minus, low)
        self._add("diode", shifted, low, value=1)
        self._trimmed("vcc", shifted, middle * amperes / self.half)
        self.supplied["vcc"] += middle * amperes
        self.supplied[source] += self.volts[source] / ohms

        # That current falls a little as the node rises, which flattens the slope.
        factor = -gain / THERMAL_VOLTS * (1 + THERMAL_VOLTS / self.half)
        upper = self._resistor(out, tap, self.large)
        self._trimmed(tap, "ref", (factor - 1) / upper)
        self._add("op amp", shifted, tap, out)
        self.supplied[out] += self.volts[out] / upper
        self.supplied["ref"] -= self.volts[out] / upper

    def _peak_detector(self, out: str, source: str, is_inverted: bool) -> None:
        """Charge a capacitor through a diode for as long as the source is beyond it."""
        drive, through, held = (f"{out}_{end}" for end in ("drive", "through", "held"))
        anode, cathode = (through, drive) if is_inverted else (drive, through)
        self._add("op amp", source, held, drive)
        self._add("diode", anode, cathode, value=1)
        self._resistor(through, held, _PEAK_OHMS)
        self._add("capacitor", held, "ref", value=nearest(self.farads, _PEAK_FARADS))
        self._add("switch", held, "ref")
        self._add("op amp", held, out, out)

    def _bias(self, pin: str, amperes: float) -> float:
        """Feed a current into a pin from a rail, and return the conductance that this adds."""
        rail, siemens = "vcc" if amperes > 0 else "vee", abs(amperes) / self.half
        if siemens >= 1 / self.ohms[-1]:
            self.supplied[rail] += amperes
            return self._trimmed(rail, pin, siemens)
        # One resistor from a rail would give too much, so the current comes from a tap near "ref".
        tap, upper = f"{pin}_bias", self.ohms[-1]
        lower = siemens * upper * self.large
        if lower < self.ohms[0]:
            return 0.0
        self.supplied[rail] += self.volts[rail] / upper
        self.supplied["ref"] -= self.volts[rail] / upper
        self._resistor(rail, tap, upper)
        inner = 1 / (1 / self._resistor(tap, "ref", lower) + 1 / upper)
        return self._trimmed(tap, pin, 1 / (inner / (upper * siemens) - inner), inner)

    def _trimmed(self, first: str, second: str, siemens: float, more_ohms: float = 0) -> float:
        """Join two nodes by one or two resistors in series, to come near a conductance.

        Return the conductance that they have in series with ``more_ohms``.
        """
        if siemens * self.ohms[-1] < 0.5:
            return 0.0
        wanted = 1 / siemens
        ohms = float(self.ohms[max(int(self.ohms.searchsorted(wanted, "right")) - 1, 0)])
        if wanted - ohms < max(self.ohms[0], 0.002 * wanted):
            return 1 / (self._resistor(first, second, wanted) + more_ohms)
        joint = f"joint{self.counts['resistor']}"
        ohms = self._resistor(first, joint, ohms) + self._resistor(joint, second, wanted - ohms)
        return 1 / (ohms + more_ohms)

    def _resistor(self, first: str, second: str, wanted: float) -> float:
        ohms = nearest(self.ohms, wanted)
        self._add("resistor", first, second, value=ohms)
        return ohms

    def _add(self, kind: str, *nodes: str, value: float = 0.0) -> None:
        self.counts[kind] += 1
        reference = f"{_LETTERS[kind]}{self.counts[kind]}"
        self.parts.append(Part(reference, kind, nodes, value, self.block))
