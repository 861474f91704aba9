"""A CTRNN as rows of analog blocks, and the signals that flow through them."""

import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..data import Recordings
from ..dynamics.cells import ACTIVATIONS, FLOOR, NUMPY, FilterBank, FirstOrder, Resonator
from ._blueprint import Blueprint, array_of

Floats = NDArray[np.float64]
Signals = dict[str, Floats]  # each (windows, units)
Kind = Literal["sum", "clip", "curve", "rectifier", "log", "lowpass", "integrator"]
_STEPS_PER_SAMPLE = 8
_MOST_WINDOWS = 512


class Row(NamedTuple):
    """Like blocks, each of which starts from a weighted sum of other rows' signals.

    A "lowpass" follows ``tau v' = sum - v``, and an "integrator" ``tau v' = sum``.
    """

    name: str
    title: str
    kind: Kind
    inputs: dict[str, Floats]
    bias: Any = 0.0
    tau: Any = None  # in seconds
    limits: tuple[float, float] = (0.0, math.inf)  # of a "clip"
    resets: bool = False
    is_late: bool = False  # whether it matters only at a window's end

    @property
    def units(self) -> int:
        """The number of blocks."""
        return len(next(iter(self.inputs.values())))


class SignalFlow(NamedTuple):
    """Rows in the order of their signals, from the standardised input "x" to the logits "out"."""

    rows: list[Row]
    period: float
    length: int
    activation: str

    @classmethod
    def of(cls, plan: Blueprint, period: float) -> "SignalFlow":
        """Lay a model out for samples that last ``period`` seconds."""
        equation, model = plan.circuit.equation, plan.model
        cell, front, seconds = equation.cell, equation.front, period / model.clock.period
        if not isinstance(cell, FirstOrder) or not isinstance(front, FilterBank | None):
            raise TypeError("Only a CTRNN, plain or resonant, maps to electronic parts.")
        c = {name: array_of(values) for name, values in equation.coefficients(plan.weights).items()}
        drive, rows = {"x": c["input"]}, []
        if front is not None:
            drive = {"x": c["input"][:, front.units :], "loud": c["input"][:, : front.units]}
            rows += _filter_rows(c, seconds)
        rows += _cell_rows(cell, c, drive, seconds)

        def mean(name: str, title: str, inputs: dict[str, Floats]) -> Row:
            return Row(name, title, "integrator", inputs, tau=period * model.length, resets=True)

        features = {"y": cell.units}
        if plan.circuit.readout == "mean":
            features = {"ymean": cell.units}
            rows.append(mean("ymean", "cells' means", {"y": np.eye(cell.units)}))
        if front is not None:
            each = np.eye(front.units)
            features |= {"emeanlog": front.units, "xmean": front.inputs}
            rows += [
                mean("emean", "mean energies", {"half": 2 * each, "band": -each}),
                Row("emeanlog", "logarithms", "log", {"emean": each}, FLOOR, is_late=True),
                mean("xmean", "channels' means", {"x": np.eye(front.inputs)}),
            ]
        head = [(array_of(weight), array_of(bias)) for weight, bias in plan.circuit.design.head]
        for depth, (weight, bias) in enumerate(head, 1):
            parts = np.split(weight, np.cumsum(list(features.values()))[:-1], axis=1)
            row = Row("out", "classes", "sum", dict(zip(features, parts, strict=True)), bias)
            if depth < len(head):
                row = row._replace(name="hidden", title="head", kind="clip")
            rows.append(row._replace(is_late=True))
            features = {row.name: len(weight)}
        return cls(rows, period, model.length, cell.activation)

    def used(self) -> dict[str, NDArray[np.bool_]]:
        """Tell which blocks, and which channels, some class depends on."""
        used = {name: np.zeros(w.shape[1], bool) for r in self.rows for name, w in r.inputs.items()}
        used["out"], count = np.ones(self.rows[-1].units, bool), 0
        while count < (count := sum(mask.sum() for mask in used.values())):
            for row in self.rows:
                for name, weights in row.inputs.items():
                    used[name] |= weights[used[row.name]].any(0)
        return used

    def run(self, x: Floats) -> Iterator[Signals]:
        """Play standardised windows through ideal blocks, and yield the signals at each step."""
        fastest = min(np.min(row.tau) for row in self.rows if row.tau is not None)
        steps = max(_STEPS_PER_SAMPLE, math.ceil(2 * self.period / fastest))
        signals = {row.name: np.zeros((len(x), row.units)) for row in self.rows} | {"x": x[:, :, 0]}
        by_name = {row.name: row for row in self.rows}
        if "speed" in by_name:  # the filters are at rest on the first sample
            mixing = by_name["speed"].inputs
            signals["z"] = x[:, :, 0] @ mixing["x"].T / -mixing["z"].diagonal()
            signals["envelope"] = np.abs(_sum(by_name["band"], signals))
        for sample in np.moveaxis(x, 2, 0):
            signals["x"] = sample
            for _ in range(steps):
                for row in self.rows:
                    signals[row.name] = self._output(row, signals, self.period / steps)
                yield signals

    def _output(self, row: Row, signals: Signals, step: float) -> Floats:
        total, before = _sum(row, signals), signals[row.name]
        match row.kind:
            case "clip" | "rectifier":
                return total.clip(*row.limits)
            case "curve":
                return ACTIVATIONS[self.activation](NUMPY, total)
            case "log":
                return 1 + np.log(np.maximum(total, FLOOR))
            case "lowpass":
                return before - np.expm1(-step / row.tau) * (total - before)
            case "integrator":
                return before + step / row.tau * total
        return total


def _sum(row: Row, signals: Signals) -> Floats:
    return sum(signals[name] @ weights.T for name, weights in row.inputs.items()) + row.bias


def _filter_rows(c: dict[str, Floats], seconds: float) -> list[Row]:
    each, width, time = np.eye(len(c["zeta"])), 2 * c["zeta"], seconds / c["omega"]
    force = {"x": c["filter_input"] / width[:, None], "z": -each / width}
    band = {"speed": each * width, "z": each * c["filter_lowpass"]}
    energy = {"half": 2 * each, "band": -each}  # |v| = 2 max(v, 0) - v
    return [
        Row("speed", "band-passes", "lowpass", force, tau=time / width),
        Row("z", "low-passes", "integrator", {"speed": each}, tau=time),
        Row("band", "filters' sums", "sum", band, c["filter_bias"]),
        Row("half", "rectifiers", "rectifier", {"band": each}),
        Row("envelope", "envelopes", "lowpass", energy, tau=seconds / c["envelope_rate"]),
        Row("loud", "logarithms", "log", {"envelope": each}, FLOOR),
    ]


def _cell_rows(
    cell: FirstOrder, c: dict[str, Floats], drive: dict[str, Floats], seconds: float
) -> list[Row]:
    each, tau = np.eye(cell.units), seconds / c["rate"]
    inside, outside = (drive, {}) if cell.input_inside else ({}, drive)
    kind: Kind = "clip" if cell.activation.startswith("relu") else "curve"
    limits = 0.0, 6.0 if cell.activation == "relu6" else math.inf
    rows = [Row("f", "activations", kind, {"y": c["recurrent"]} | inside, c["bias"], None, limits)]
    target = {"f": each} | outside
    if cell.saturation is not None:
        rails = -cell.saturation, cell.saturation
        rows.append(Row("target", "limiters", "clip", target, limits=rails))
        target = {"target": each}
    if not isinstance(cell, Resonator):
        return [*rows, Row("y", "cells", "lowpass", target, tau=tau, resets=True)]
    force, fast = target | {"y": -each}, tau / (4 * cell.damping**2)
    return [
        *rows,
        Row("velocity", "cells' speeds", "lowpass", force, tau=fast, resets=True),
        Row("y", "cells", "integrator", {"velocity": each}, tau=tau, resets=True),
    ]


def calibration_windows(plan: Blueprint, data: Any) -> Floats:
    """Return some standardised windows of the model's length. Without data, make some up."""
    model = plan.model
    if data is None:
        rng, shape = np.random.default_rng(0), (128, model.channels, 1)
        turns = np.geomspace(2 / model.length, 2, shape[0])[:, None, None]
        waves = np.sin(turns * np.arange(model.length) + rng.uniform(0, 2 * np.pi, shape))
        x = rng.normal(0, 0.7, shape) + rng.normal(0, 1, shape) * waves
        extremes = np.column_stack([model.envelope.low, model.envelope.high])
        limits = model.inputs.scaled(extremes)
        return x.clip(limits[:, :1], limits[:, 1:])
    if isinstance(data, Recordings):
        data = model.cut(data, model.length, max(model.length // 2, 1))
    panel = model.panel(data)
    rows = np.unique(np.linspace(0, len(panel) - 1, _MOST_WINDOWS).astype(int))
    return model.inputs.scaled(whole_windows(plan, panel.take(rows))).astype(float)


def whole_windows(plan: Blueprint, panel: Any) -> Floats:
    """Return a checked panel's samples, missing ones held, if a circuit can average them."""
    model = plan.model
    is_even = panel.times is None or np.allclose(panel.gaps, model.clock.period, rtol=0.01)
    if panel.lengths is not None or panel.values.shape[2] != model.length or not is_even:
        raise ValueError(
            f"A board averages over a fixed time, so every window needs {model.length} evenly "
            "spaced samples at the model's rate."
        )
    return model.inputs.filled(panel.values).astype(float)
