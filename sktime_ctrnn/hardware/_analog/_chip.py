"""A designed chip: its transistors, its netlist, and what it does in ngspice."""

import copy
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

from ..._files import PathLike, write_files
from ..._model import FittedModel
from ..._stored import Records
from ...estimators import generator
from .._checks import one_window
from .._graph import Floats
from .._printing import render
from ._chip_wiring import ChipWiring, Signal
from ._ngspice import (
    Simulated,
    Waves,
    check_subcircuit_name,
    comment_text,
    each_window,
    mean_of,
    netlist_output,
    number,
)
from ._parts import Part
from ._rows import Row, SignalFlow, flow_and_windows
from ._transistors import (
    DEVICES,
    REFERENCE,
    SUPPLY,
    Curves,
    Transistors,
    curves_of,
    model_cards,
    threshold_spreads,
)

# SKY130's metal-insulator-metal capacitor has 2 fF per square micrometre.
_FARADS_PER_MM2 = 2e-9
_RIDGE = 1.0


def design_chip(
    clf: Any,
    parts: Transistors | None = None,
    calibration: Any = None,
    *,
    sample_period: float | None = None,
) -> "Chip":
    """Turn a model into MOSFETs below threshold, capacitors and bias currents.

    The bias currents, which hold the weights, and the pins' voltages are ideal.

    Parameters
    ----------
    clf, calibration, sample_period
        As for ``design_board``.
    parts : Transistors, optional
        By default ``Transistors()``.

    Returns
    -------
    Chip
    """
    if not isinstance(parts, Transistors | None):
        raise ValueError(f"parts must be a Transistors, got {parts!r}.")
    model, flow, windows = flow_and_windows(clf, calibration, sample_period)
    return Chip(model, flow, parts or Transistors(), windows)


class Chip(Simulated):
    """A design, and its simulation in ngspice. ``design_chip`` makes one.

    Attributes
    ----------
    transistors : int
        How many it has.
    farads : float
        Its capacitors in all.
    watts : float
        The supply times its bias currents. ``probe`` measures the power.
    """

    _STORED = (
        "_flow",
        "_settings",
        "_windows",
        "_curves",
        "_cards",
        "_shifts",
        "_readout",
        "_parts",
        "_signals",
        "transistors",
        "farads",
        "watts",
    )
    _RECORDS = Records(
        {"curves": Curves, "part": Part, "row": Row, "signal": Signal, "signal flow": SignalFlow}
    )

    def __init__(
        self, model: FittedModel, flow: SignalFlow, parts: Transistors, windows: Floats
    ) -> None:
        flow.refuse_curves("Pairs of transistors")
        self._model, self._flow, self._settings = model, flow, parts
        self._windows, self._curves, self._cards = windows, curves_of(parts), model_cards(parts)
        self._shifts: dict[str, float] = {}  # of thresholds, by reference
        self._readout = flow.rows[-1]
        self._wire()

    def _wire(self) -> None:
        wiring = ChipWiring(self._flow, self._windows, self._curves, self._readout)
        self._parts, self._signals = wiring.cells.parts, wiring.signals
        self.transistors = sum(part.kind in DEVICES for part in self._parts)
        self.farads = sum(part.value for part in self._parts if part.kind == "capacitor")
        self.watts = SUPPLY * sum(
            p.value for p in self._parts if p.nodes[0] == "vdd" and p.kind == "bias"
        )

    def pins(self) -> pd.DataFrame:
        """Return how the sensor must drive each input pin, as ``Board.pins`` does."""
        (gain, centre, _), inputs = self._signals["x"], self._model.inputs
        slope = self._curves.pair_volts * gain / inputs.scale
        zero = REFERENCE - self._curves.pair_volts * gain * centre - slope * inputs.mean
        index = pd.Index(self._model.channel_titles, name="channel")
        return pd.DataFrame({"volts_at_zero": zero, "volts_per_unit": slope}, index)

    def summary(self) -> str:
        """Say what it has, and what it draws."""
        counts = Counter(part.kind for part in self._parts)
        return (
            f"{self.transistors:,} transistors, {counts['bias']:,} ideal bias currents and "
            f"{counts['capacitor']} capacitors of {1e12 * self.farads:,.0f} pF in all, which take "
            f"{self.farads / _FARADS_PER_MM2:.2f} mm^2.\n"
            f"Power: {1e6 * self.watts:.3g} uW of bias from {SUPPLY:g} V, as counted."
        )

    def save(
        self, path: PathLike, window: Any = None, *, name: str = "ctrnn", overwrite: bool = False
    ) -> list[Path]:
        """Write the netlist, as ``Board.save`` does."""
        check_subcircuit_name(name)
        volts = None if window is None else self._pin_volts([one_window(window)])[0]
        write_files([netlist_output(path, self._netlist(volts, name=name))], overwrite=overwrite)
        return [Path(path)]

    def probe(self, X: Any, *, n_jobs: int | None = None) -> pd.DataFrame:
        """Watch the outputs and the supply while ngspice plays windows.

        Parameters
        ----------
        X, n_jobs
            As for ``predict_proba``.

        Returns
        -------
        DataFrame
            One row per window: its ``label`` or value, and the mean ``watts`` from the supply.
        """

        def probed(waves: Waves) -> tuple[Any, float]:
            label = self._model.task.predict(self._values(waves, "out"))
            return label, SUPPLY * mean_of(waves, -waves["i(vsupply)"])

        rows = self._played(X, ["out"], probed, n_jobs)
        return pd.DataFrame(rows, columns=["label", "watts"])

    def drawn(self, random_state: Any = None) -> "Chip":
        """Return one chip as it might be made, with an error in each transistor's threshold.

        Parameters
        ----------
        random_state : int or Generator, optional
            Which chip.
        """
        rng, spreads = generator(random_state), threshold_spreads(self._settings)
        transistors = (part for part in self._parts if part.kind in spreads)
        shifts = {part.reference: rng.normal(0, spreads[part.kind]) for part in transistors}
        return self._with(shifts, self._readout)

    def refitted(self, X: Any, *, n_jobs: int | None = None) -> "Chip":
        """Return this chip with its last layer's currents set anew, from its own signals.

        The windows are played, and the layer's weights are moved so that the outputs come nearer
        to the model's. That makes up for the cells' real curves, and for a drawn chip's errors.

        Parameters
        ----------
        X, n_jobs
            As for ``predict_proba``. A few dozen windows of all classes do, and need no labels.
        """
        row = self._readout
        rows = [*row.inputs, row.name]
        read = self._played(
            X, rows, lambda waves: np.hstack([self._values(waves, n) for n in rows]), n_jobs
        )
        features, outputs = np.split(np.array(read), [-row.units], axis=1)
        errors = self._model.logits(self._model.panel(X)) - outputs
        weights, bias = np.hstack([*row.inputs.values()]), np.zeros(row.units) + row.bias
        for unit, own in enumerate(weights):
            wired = np.flatnonzero(own)
            if len(wired) == 0:  # pruning left this output only its bias
                bias[unit] += errors[:, unit].mean()
                continue
            ridge = Ridge(_RIDGE).fit(features[:, wired], errors[:, unit])
            own[wired] += ridge.coef_
            bias[unit] += ridge.intercept_
        edges = np.cumsum([matrix.shape[1] for matrix in row.inputs.values()])[:-1]
        inputs = dict(zip(row.inputs, np.hsplit(weights, edges), strict=True))
        return self._with(self._shifts, row._replace(inputs=inputs, bias=bias))

    def _with(self, shifts: dict[str, float], readout: Row) -> "Chip":
        chip = copy.copy(self)
        vars(chip).update(_shifts=shifts, _readout=readout)
        if readout is not self._readout:
            chip._wire()  # noqa: SLF001
        return chip

    def _outputs(self, X: Any, n_jobs: int | None) -> Floats:
        return np.array(self._played(X, ["out"], lambda waves: self._values(waves, "out"), n_jobs))

    def _played(
        self, X: Any, rows: list[str], read: Callable[[Waves], Any], n_jobs: int | None
    ) -> list[Any]:
        used = self._flow.used()
        nodes = {
            n
            for row in rows
            for k in np.flatnonzero(used[row])
            for n in self._signals[row].nodes[k]
        }
        saved = " ".join(["i(vsupply)", *(f"v({self._outside(node)})" for node in sorted(nodes))])
        return each_window(
            lambda volts: self._netlist(volts, saved=saved), read, self._pin_volts(X), n_jobs
        )

    def _outside(self, node: str) -> str:
        """Return the bench's name for a node."""
        return node if node == "ref" or node.startswith("out") else f"xchip.{node}"

    def _values(self, waves: Waves, row: str) -> Floats:
        """Return what a row's signals stand for at the window's end. Unused ones are 0."""
        (gain, centre, nodes), used = self._signals[row], np.flatnonzero(self._flow.used()[row])
        values = np.zeros(len(gain))
        for k in used:
            volts = np.subtract(*self._at_end(waves, [self._outside(node) for node in nodes[k]]))
            values[k] = centre[k] + np.tanh(volts / self._curves.pair_volts) / gain[k]
        return values

    def _netlist(self, volts: Floats | None, name: str = "ctrnn", saved: str = "") -> bytes:
        flow, (gain, centre, _) = self._flow, self._signals["out"]
        return render(
            "chip.cir.j2",
            name=name,
            celsius=self._settings.celsius,
            supply=SUPPLY,
            reference=REFERENCE,
            pair_volts=self._curves.pair_volts,
            cards=self._cards,
            devices=DEVICES,
            parts=[(part, self._shifts.get(part.reference)) for part in self._parts],
            titles={row.name: row.title for row in flow.rows} | {"bias": "shared bias"},
            summary=self.summary().splitlines(),
            channels=self._model.channel_titles,
            classes=self._model.task.titles,
            values=self._in_targets_units(centre, 1 / gain) if self._model.is_regressor else None,
            inputs=self.pins().to_numpy(),
            period=flow.period,
            window=flow.period * flow.length,
            bench=self._bench(volts, saved),
            number=number,
            text=comment_text,
        )
