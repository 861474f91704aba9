"""A designed board: its parts, its netlist, and what it does in ngspice."""

import copy
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._checks import check_int, check_number, check_positive
from ..._csv import csv_text, file_bytes
from ..._files import Output, PathLike, figure_bytes, write_files
from ..._model import FittedModel
from ..._stored import Records
from ...estimators import generator
from .._checks import checked_truth, one_window, usual_metric
from .._graph import Floats
from .._printing import render
from ._documents import block_diagram, parts_list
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
from ._parts import Conditions, OpAmps, Part
from ._rows import Row, SignalFlow, flow_and_windows
from ._wiring import LOWEST_SUPPLY, VoltageScale, Wiring, scales_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CELSIUS = 0.0, 50.0
# How low the supply is and how cold the board, each from 0 to 1.
_CORNERS = (0, 0), (0, 1), (1, 0), (1, 1)


def design_board(
    clf: Any,
    parts: OpAmps | None = None,
    calibration: Any = None,
    *,
    sample_period: float | None = None,
) -> "Board":
    """Turn a classifier into op amps, resistors, capacitors, diodes and switches on one supply.

    Parameters
    ----------
    clf : CTRNNClassifier or ResonantCTRNNClassifier
        Fitted, not bidirectional, and with the activation "relu6" or "relu". Blocks that no
        class depends on, as after ``max_couplings``, are left out.
    parts : OpAmps, optional
        By default ``OpAmps()``.
    calibration : windows or Recordings, optional
        Data of the model's length, by which every node is scaled into the rails. Without it,
        made-up windows in the training range serve, with a warning.
    sample_period : float, optional
        Seconds from one sample to the next. By default the model's ``dt``.

    Returns
    -------
    Board
    """
    if not isinstance(parts, OpAmps | None):
        raise ValueError(f"parts must be an OpAmps, got {parts!r}.")
    model, flow, windows = flow_and_windows(clf, calibration, sample_period)
    return Board(model, flow, parts or OpAmps(), windows)


class Board(Simulated):
    """A design, and its simulation in ngspice. ``design_board`` makes one.

    Attributes
    ----------
    op_amps : int
        How many it has.
    watts : float
        An estimate of its mean power on the calibration data.
    """

    _STORED = "_flow", "_settings", "_scales", "_parts", "_conditions", "op_amps", "watts"
    _RECORDS = Records(
        {
            "conditions": Conditions,
            "part": Part,
            "row": Row,
            "signal flow": SignalFlow,
            "voltage scale": VoltageScale,
        }
    )

    def __init__(
        self, model: FittedModel, flow: SignalFlow, parts: OpAmps, windows: Floats
    ) -> None:
        flow.refuse_curves("Op amps")
        self._model, self._flow, self._settings = model, flow, parts
        self._scales = scales_for(flow, windows, parts)
        wiring = Wiring(flow, self._scales, parts)
        self._parts, self._conditions = wiring.parts, Conditions(parts.supply)
        self.op_amps = wiring.counts["op amp"]
        self.watts = parts.supply * wiring.supply_current()

    def pins(self) -> pd.DataFrame:
        """Return how the sensor must drive each input pin.

        Returns
        -------
        DataFrame
            One row per channel. Its voltage is ``volts_at_zero`` plus ``volts_per_unit`` times
            the sample in the data's units. On another supply, it is in proportion.
        """
        scale, inputs = self._scales["x"], self._model.inputs
        slope = scale.gain / inputs.scale
        zero = self._settings.supply / 2 - scale.gain * scale.centre - slope * inputs.mean
        index = pd.Index(self._model.channel_titles, name="channel")
        return pd.DataFrame({"volts_at_zero": zero, "volts_per_unit": slope}, index)

    def headroom(self) -> pd.DataFrame:
        """Return how near each block's output comes to a rail on the calibration data.

        Returns
        -------
        DataFrame
            One row per node: its ``block``, its ``headroom_v``, and whether it ``clips`` by
            design, as an activation does.
        """
        used, half, rows = self._flow.used(), self._settings.supply / 2, {}
        for row in self._flow.rows:
            for unit in np.flatnonzero(used[row.name]):
                room = half - self._scales[row.name].peak[unit]
                rows[f"{row.name}{unit}"] = row.title, room, row.kind == "clip"
        columns = ["block", "headroom_v", "clips"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("node")

    def bill_of_materials(self) -> pd.DataFrame:
        """Return what to buy.

        Returns
        -------
        DataFrame
            One row per ``part`` and ``value``, with its ``unit``, ``quantity``, ``references``,
            ``package``, ``tolerance``, ``dielectric`` and, where one is known, ``part_number``.
        """
        return parts_list(self._parts, self._settings)

    def summary(self) -> str:
        """Say what it has, how near it comes to the rails, and what it draws."""
        counts, room = Counter(part.kind for part in self._parts), self.headroom()
        least = room.loc[~room["clips"], "headroom_v"].min()
        text = (
            f"{counts['op amp']} op amps, {counts['resistor']} resistors, {counts['capacitor']} "
            f"capacitors, {counts['diode']} diodes and {counts['switch']} switches.\n"
            f"Headroom: {least:.2f} V from the rails of {self._settings.supply:g} V, except where "
            f"a block is meant to clip.\nPower: about {1e6 * self.watts:,.0f} uW, as an estimate."
        )
        if 0.9 * LOWEST_SUPPLY * self._settings.supply / 2 < self._settings.input_gap:
            text += "\nOn this supply the op amps' inputs leave their range: see input_gap."
        return text

    def plot(self) -> "Figure":
        """Draw the block diagram."""
        return block_diagram(self._flow, self._parts)

    def save(
        self, path: PathLike, window: Any = None, *, name: str = "ctrnn", overwrite: bool = False
    ) -> list[Path]:
        """Write the netlist, and beside it ``STEM.bom.csv`` and the diagram ``STEM.blocks.png``.

        Parameters
        ----------
        path : path
            The netlist.
        window : array of shape (channels, time) or DataFrame, optional
            Adds a test bench that plays it, so that ``ngspice -b`` prints each class's voltage.
        name : str, default="ctrnn"
            The subcircuit's name.
        overwrite : bool, default=False
            Whether to replace files that sktime-ctrnn did not write, or that were changed since.

        Returns
        -------
        list of Path
            The three files.
        """
        check_subcircuit_name(name)
        volts = None if window is None else self._pin_volts([one_window(window)])[0]
        bill = file_bytes(csv_text(self.bill_of_materials()))
        files = [
            netlist_output(path, self._netlist(volts, name=name)),
            Output(Path(path).with_suffix(".bom.csv"), "bill of materials", bill),
            Output(Path(path).with_suffix(".blocks.png"), "picture", figure_bytes(self.plot())),
        ]
        write_files(files, overwrite=overwrite)
        return [Path(file.path) for file in files]

    def probe(self, X: Any, *, n_jobs: int | None = None) -> pd.DataFrame:
        """Watch every node and the supply while ngspice plays windows.

        Parameters
        ----------
        X, n_jobs
            As for ``predict_proba``.

        Returns
        -------
        DataFrame
            One row per window: its ``label`` or value, the ``lowest_v`` and ``highest_v`` of any
            node, and the mean ``watts`` from the supply.
        """
        rows = [row[:-1] for row in self._probed(X, n_jobs)]
        return pd.DataFrame(rows, columns=["label", "lowest_v", "highest_v", "watts"])

    def under(
        self, *, supply: float | None = None, celsius: float = 27.0, leakage: float | None = None
    ) -> "Board":
        """Return the same board, to be simulated in other conditions.

        Parameters
        ----------
        supply : float, optional
            In volts. The inputs follow it. By default the design's.
        celsius : float, default=27.0
            The temperature, which moves the logarithms' diodes and nothing else.
        leakage : float, optional
            Ohms from each summing node to ground, as on a dirty or damp board.
        """
        check_number("supply", self._settings.supply if supply is None else supply, 1.4)
        check_number("celsius", celsius, -55, 150)
        check_positive("leakage", 1.0 if leakage is None else leakage)
        siemens = 0.0 if leakage is None else 1 / leakage
        conditions = Conditions(supply or self._settings.supply, celsius, siemens)
        return self._with(self._parts, conditions)

    def check(
        self,
        X: Any,
        n_boards: int = 20,
        random_state: Any = None,
        *,
        leakage: float = 100e6,
        least: float = 0.9,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Simulate boards with drawn parts, leakage, supply and temperature, and give the yield.

        The supply is within 10% of the design's, and the temperature from 0 to 50 degrees. The
        first four boards are at the corners of those, and all else is uniform between its limits.

        Parameters
        ----------
        X, n_boards, random_state, n_jobs
            As for ``score_boards``.
        leakage : float, default=100e6
            The fewest ohms from a summing node to ground.
        least : float, default=0.9
            The ``agreement`` that a board needs to pass.

        Returns
        -------
        DataFrame
            One row per board: its ``supply_v`` and ``celsius``; its ``agreement``, which is the
            share of windows with the model's class, or the R² against a regressor's values; how
            far the op amps' inputs stay within their range, ``input_room_v``; and whether it
            ``passes`` on both. ``attrs["yield"]`` is the share that pass.
        """
        check_int("n_boards", n_boards, 1)
        check_positive("leakage", leakage)
        model, rows, nodes = self._model, [], len(self._summing_nodes())
        expected = model.task.predict(model.logits(model.panel(X)))
        for k, rng in enumerate(generator(random_state).spawn(n_boards)):
            low, cold = _CORNERS[k] if k < len(_CORNERS) else rng.random(2)
            supply = self._settings.supply * np.interp(
                low, [0, 1], [2 - LOWEST_SUPPLY, LOWEST_SUPPLY]
            )
            celsius, leaks = np.interp(cold, [0, 1], _CELSIUS[::-1]), rng.random(nodes) / leakage
            board = self._with(self._drawn(rng), Conditions(supply, celsius, tuple(leaks)))
            labels, *_, inputs = zip(*board._probed(X, n_jobs), strict=True)  # noqa: SLF001
            agreement = usual_metric(model)(expected, np.array(labels))
            rows.append(
                (supply, celsius, agreement, supply - self._settings.input_gap - max(inputs))
            )
        table = pd.DataFrame(rows, columns=["supply_v", "celsius", "agreement", "input_room_v"])
        table["passes"] = (table["agreement"] >= least) & (table["input_room_v"] >= 0)
        table.attrs["yield"] = float(table["passes"].mean())
        return table

    def score_boards(
        self,
        X: Any,
        y: Any,
        n_boards: int = 20,
        random_state: Any = None,
        *,
        metric: Callable[[Any, Any], float] | None = None,
        n_jobs: int | None = None,
    ) -> Floats:
        """Draw boards within the parts' tolerances and offsets, and score each in ngspice.

        Every error is uniform between its limits.

        Parameters
        ----------
        X : windows
            Of the model's length.
        y : array-like of shape (windows,)
            Their labels.
        n_boards : int, default=20
            How many boards to draw.
        random_state, metric
            As for ``score_chips``.
        n_jobs : int, optional
            How many simulations run at once.

        Returns
        -------
        ndarray of shape (n_boards,)
            Accuracies from 0 to 1, or a regressor's R².
        """
        check_int("n_boards", n_boards, 1)
        y = checked_truth(X, y, len(self._pin_volts(X)), self._model)
        metric, rngs = metric or usual_metric(self._model), generator(random_state).spawn(n_boards)
        boards = (self._with(self._drawn(rng), self._conditions) for rng in rngs)
        return np.array([metric(y, board.predict(X, n_jobs=n_jobs)) for board in boards])

    def _with(self, parts: list[Part], conditions: Conditions) -> "Board":
        board = copy.copy(self)
        vars(board).update(_parts=parts, _conditions=conditions)
        return board

    def _summing_nodes(self) -> list[str]:
        nodes = (node for part in self._parts if part.kind == "op amp" for node in part.nodes[:2])
        return [node for node in nodes if node.endswith(("_plus", "_minus"))]

    def _probed(self, X: Any, n_jobs: int | None) -> list[tuple[Any, float, float, float, float]]:
        """Return each window's answer, extreme voltages, power, and highest op-amp input."""
        pins = {n for part in self._parts if part.kind == "op amp" for n in part.nodes[:2]}

        def probed(waves: Waves) -> tuple[Any, float, float, float, float]:
            nodes = {key: wave for key, wave in waves.items() if key.startswith("v(")}
            volts = np.array([*nodes.values()])
            inputs = volts[[key[2:-1].removeprefix("xboard.") in pins for key in nodes]]
            watts = self._conditions.supply * mean_of(waves, -waves["i(vsupply)"])
            label = self._model.task.predict(self._read(waves))
            return label, volts.min(), volts.max(), watts, inputs.max()

        return each_window(
            lambda v: self._netlist(v, saved="all"), probed, self._pin_volts(X), n_jobs
        )

    def _drawn(self, rng: np.random.Generator) -> list[Part]:
        drawn = []
        for part, error in zip(self._parts, rng.uniform(-1, 1, len(self._parts)), strict=True):
            if part.kind == "op amp":
                part = part._replace(value=error * self._settings.offset)
            elif part.kind != "switch":
                tolerance = getattr(self._settings, f"{part.kind}_tolerance")
                part = part._replace(value=part.value * (1 + error * tolerance))
            drawn.append(part)
        return drawn

    def _pin_volts(self, X: Any) -> Floats:
        """Return what a sensor on the same supply would give."""
        gap, supply = self._settings.rail_gap, self._conditions.supply
        return (super()._pin_volts(X) * supply / self._settings.supply).clip(gap, supply - gap)

    def _outputs(self, X: Any, n_jobs: int | None) -> Floats:
        saved = " ".join(f"v(out{k})" for k in range(self._model.task.n_outputs))
        volts = self._pin_volts(X)
        return np.array(
            each_window(lambda v: self._netlist(v, saved=saved), self._read, volts, n_jobs)
        )

    def _read(self, waves: Waves) -> Floats:
        """Return the network's outputs at the window's end."""
        zero, slope = self._output_scale()
        volts = self._at_end(waves, [f"out{k}" for k in range(len(zero))])
        return zero + slope * volts * self._settings.supply / self._conditions.supply

    def _output_scale(self) -> tuple[Floats, Floats]:
        """Return the outputs at 0 V, and their rise per volt."""
        scale = self._scales["out"]
        return scale.centre - self._settings.supply / 2 / scale.gain, 1 / scale.gain

    def _netlist(self, volts: Floats | None, name: str = "ctrnn", saved: str = "") -> bytes:
        flow, settings, nodes = self._flow, self._settings, self._summing_nodes()
        leaks = zip(nodes, np.broadcast_to(self._conditions.leakage, len(nodes)), strict=True)
        values = self._in_targets_units(*self._output_scale()) if self._model.is_regressor else None
        return render(
            "board.cir.j2",
            name=name,
            settings=settings,
            library=_library(settings),
            pole=1e-6 / (2 * np.pi * settings.bandwidth),
            parts=self._parts,
            conditions=self._conditions,
            leaks=[leak for leak in leaks if leak[1]],
            titles={row.name: row.title for row in flow.rows}
            | {"ref": "mid-supply", "decoupling": "decoupling"},
            summary=[] if saved else self.summary().splitlines(),
            channels=self._model.channel_titles,
            classes=self._model.task.titles,
            values=values,
            inputs=self.pins().to_numpy(),
            period=flow.period,
            window=flow.period * flow.length,
            bench=self._bench(volts, saved),
            number=number,
            text=comment_text,
        )


def _library(settings: OpAmps) -> str | None:
    if settings.library is None:
        return None
    path = Path(settings.library).expanduser().resolve()
    text = path.as_posix()
    if not (text.isascii() and text.isprintable()) or any(mark in text for mark in "\"';$"):
        raise ValueError(f"A netlist cannot name the library {text!r}. Move it to a plainer path.")
    if not path.is_file():
        raise FileNotFoundError(f"There is no library {path}.")
    return text
