"""Export as a SPICE netlist, and running one in ngspice."""

import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import check_positive
from .._files import PathLike, write_files
from .._model import FittedModel, probabilities
from .._panel import Panel
from ..dynamics.cells import Flow, FrontEnd, Vectors
from ._blueprint import Blueprint, array_of, blueprint, device_period, one_window, render
from ._board import OpAmps, design_board
from ._formulas import Formula
from ._ngspice import check_subcircuit_name, comment_text, number, run
from ._spice_printer import SpicePrinter

# The share of a sample that its source takes to move to the next value.
_EDGE = 1e-4
# The share of the first sample that a front end takes to learn it.
_GATE = 1e-3


def export_spice(
    clf: Any,
    path: PathLike,
    window: Any = None,
    *,
    name: str = "ctrnn",
    sample_period: float | None = None,
    capacitance: float = 1e-6,
    parts: OpAmps | None = None,
    calibration: Any = None,
) -> Path:
    """Write the whole classifier as a subcircuit: ideal, or with ``parts`` one that can be built.

    The ideal one has behavioural sources and one RC per cell, or RLC per resonator. Its pins are
    the channels, in the training data's units as volts, and then each class's logit. Either
    circuit solves the equation in continuous time, whatever solver the model was trained with.

    Parameters
    ----------
    clf : CTRNNClassifier, ResonantCTRNNClassifier or MEMSClassifier
        A fitted classifier that is not bidirectional.
    path : path
        The netlist to write.
    window : array of shape (channels, time) or DataFrame, optional
        Adds a test bench that plays this window, so that ``ngspice -b`` prints the logits.
        Without it the file is for ``.include``.
    name : str, default="ctrnn"
        The subcircuit's name.
    sample_period : float, optional
        Seconds from one sample to the next. By default the model's ``dt``.
    capacitance : float, default=1e-6
        Each ideal cell's capacitor, in farads.
    parts : OpAmps, optional
        Makes it the board of ``design_board``. Its bill of materials and its block diagram are
        written beside it, as ``STEM.bom.csv`` and ``STEM.blocks.png``, and its headroom is
        printed to standard error.
    calibration : windows, optional
        With ``parts``: the data by which every node is scaled into the rails.

    Returns
    -------
    Path
        The file.
    """
    check_subcircuit_name(name)
    check_positive("capacitance", capacitance)
    if _wants_a_board(parts, calibration):
        board = design_board(clf, parts, calibration, sample_period=sample_period)
        board.save(path, window, name=name)
        print(board.summary(), file=sys.stderr)
        return Path(path)
    plan, bench = blueprint(clf), None
    period = device_period(plan.model, sample_period)
    if window is not None:
        bench = _bench(plan.model, plan.model.panel([one_window(window)]), period)
    write_files({Path(path): _netlist(plan, bench, name, period, capacitance)})
    return Path(path)


def simulate_spice(
    clf: Any, X: Any, *, parts: OpAmps | None = None, calibration: Any = None
) -> NDArray[np.float64]:
    """Run each window through the exported circuit in ngspice, which must be on the PATH.

    Parameters
    ----------
    clf : CTRNNClassifier, ResonantCTRNNClassifier or MEMSClassifier
        A fitted classifier that is not bidirectional.
    X : array of shape (windows, channels, time), list of windows, or sktime panel
        The windows.
    parts, calibration
        As for ``export_spice``.

    Returns
    -------
    ndarray of shape (windows, classes)
        The softmax of the logits on the output pins, at each window's end.
    """
    if _wants_a_board(parts, calibration):
        return design_board(clf, parts, calibration).predict_proba(X)
    plan = blueprint(clf)
    panel, period = plan.model.panel(X), plan.model.clock.period
    logits = []
    for row in range(len(panel)):
        bench = _bench(plan.model, panel.take(slice(row, row + 1)), period)
        printed, _ = run(_netlist(plan, bench, "ctrnn", period, 1e-6))
        logits.append(re.findall(r"^logit\d+\s*=\s*(\S+)", printed, flags=re.MULTILINE))
        if len(logits[-1]) != len(plan.classes):
            raise RuntimeError(f"ngspice failed on window {row}: {printed[-500:]}")
    return probabilities(np.array(logits, np.float64))


def _wants_a_board(parts: OpAmps | None, calibration: Any) -> bool:
    if parts is None and calibration is not None:
        raise ValueError("calibration scales a board of real parts. Give parts=OpAmps() too.")
    return parts is not None


def _bench(model: FittedModel, panel: Panel, period: float) -> dict[str, Any]:
    """Return the corners of each channel's staircase, and the window's duration."""
    values = model.inputs.filled(panel.values)[0].astype(np.float64)
    inputs = model.inputs.tensors(panel)
    durations = (
        inputs["durations"][0].double().numpy()
        if "durations" in inputs
        else np.ones(values.shape[1])
    )
    ends = np.cumsum(durations) * period
    corners = np.column_stack(
        [np.append(0, ends[:-1]), ends - _EDGE * period * np.minimum(durations, 1)]
    )
    return {"corners": corners, "values": values, "end": ends[-1]}


def _netlist(
    plan: Blueprint, bench: dict[str, Any] | None, name: str, period: float, capacitance: float
) -> bytes:
    solver = plan.circuit.solver.continuous("midpoint", steps_per_tau=10)
    equation = plan.circuit.equation
    fewest = 10 if equation.front is None else 25  # ten for each radian of the fastest filter
    steps = max(solver.steps_per_sample(equation.cell, plan.weights), fewest)
    return render(
        "model.cir.j2",
        plan=plan,
        parts=_parts(plan, period, capacitance),
        bench=bench,
        name=name,
        period=period,
        step=period / steps,
        number=number,
        text=comment_text,
    )


def _parts(plan: Blueprint, period: float, capacitance: float) -> list[str]:
    """Return the subcircuit's lines."""
    printer, equation, inputs = SpicePrinter(capacitance), plan.circuit.equation, plan.model.inputs
    cell = equation.cell
    seconds = period / plan.model.clock.period  # that one unit of the model's time lasts
    c = {
        name: printer.constant(name, array_of(values))
        for name, values in equation.coefficients(plan.weights).items()
    }

    printer.comment("Scaling")
    centred = printer.nodes("in", len(inputs.mean)) - printer.constant("mean", inputs.mean)
    x = printer.store([centred / printer.constant("scale", inputs.scale)], "x")

    signals: Vectors = {}
    if equation.front is not None:
        flow = _front_end(printer, equation.front, c, x, period, seconds)
        x, signals = printer.join([flow.output, x]), flow.averaged

    printer.comment("Cells")
    state = {name: printer.nodes(name, cell.units) for name in cell.states}
    series = cell.series_circuit(printer, plan.weights, c, state, x)
    if series is None:
        for name, slope in cell.slope(printer, c, state, x).items():
            printer.integrate(name, slope / seconds)
    else:
        lc = None if series.lc is None else array_of(series.lc) * seconds**2
        printer.charge(series.source, array_of(series.rc) * seconds, lc)

    averaged = {name: {**state, **signals}[name] for name in plan.averaged()}
    mean = {}
    if averaged:
        printer.comment("Read-out: each signal's integral, over that of one volt")
        printer.integrate("clock", printer.constant("one", np.ones(1)) / period)
    for name, signal in averaged.items():
        area = printer.integrate(f"area_{name}", signal / period)
        mean[name] = printer.elementwise("({} / max(v(clock0), 1e-3))", area)

    printer.comment("Head")
    printer.store([plan.logits(printer, state, mean)], "out")
    return printer.take_lines()


def _front_end(
    printer: SpicePrinter, front: FrontEnd, c: Vectors, x: Formula, period: float, seconds: float
) -> Flow:
    """Print a front end. Each state is its start plus a capacitor's voltage, which starts at 0."""
    printer.comment("The first sample: the input's average while a brief gate is open")
    brief = _GATE * period
    printer.part(f"Vgate gate0 0 PWL(0 1 {printer.number(brief)} 0)")
    printer.integrate("open", printer.nodes("gate", 1) / brief)
    charge = printer.integrate("held", printer.elementwise("(v(gate0) * {})", x) / brief)
    first = printer.store([printer.elementwise("({} / max(v(open0), 1e-9))", charge)], "first")

    printer.comment("Front end")
    state = {
        name: printer.store([start + printer.nodes(f"{name}_change", front.units)], name)
        for name, start in front.start(printer, c, first).items()
    }
    flow = front.slope(printer, c, state, x)
    for name, slope in flow.states.items():
        printer.integrate(f"{name}_change", slope / seconds)
    return flow
