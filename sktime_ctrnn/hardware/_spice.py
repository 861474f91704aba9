"""Export as a SPICE netlist, and running one in ngspice."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from .._checks import check_positive
from .._files import PathLike, write_files
from ..data._panel import Panel
from ..estimators._base import probabilities
from ._blueprint import Blueprint, blueprint, check_name, render, seconds_a_sample

# The share of a sample that its source takes to move to the next value.
_EDGE = 1e-4


def export_spice(
    clf: Any,
    path: PathLike,
    window: Any = None,
    *,
    name: str = "ctrnn",
    sample_period: float | None = None,
    capacitance: float = 1e-6,
) -> Path:
    """Write the whole classifier as a subcircuit of behavioural sources and one RC a cell.

    Its pins are the channels, in the training data's units as volts, and then each class's
    logit. Resonator cells are RLC. The circuit solves the equation in continuous time,
    whatever solver the model was trained with.

    Parameters
    ----------
    clf : CTRNNClassifier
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
        Each cell's capacitor, in farads.

    Returns
    -------
    Path
        The file.
    """
    check_name(name)
    check_positive("capacitance", capacitance)
    plan = blueprint(clf)
    period = seconds_a_sample(clf, sample_period)
    if window is not None and np.ndim(window) == 3 and len(window) == 1:
        (window,) = window
    if window is not None and np.ndim(window) != 2:
        raise ValueError(
            f"window must be one window of shape (channels, time), got {np.shape(window)}."
        )
    bench = None if window is None else _bench(clf, clf._checked_panel([window]), period)
    write_files({Path(path): _netlist(plan, bench, name, period, capacitance)})
    return Path(path)


def simulate_spice(clf: Any, X: Any) -> NDArray[np.float64]:
    """Run each window through the exported circuit in ngspice, which must be on the PATH.

    Parameters
    ----------
    clf : CTRNNClassifier
        A fitted classifier that is not bidirectional.
    X : array of shape (windows, channels, time), list of windows, or sktime panel
        The windows.

    Returns
    -------
    ndarray of shape (windows, classes)
        The softmax of the output pins' last voltages.
    """
    plan, panel = blueprint(clf), clf._checked_panel(X)
    if shutil.which("ngspice") is None:
        raise FileNotFoundError(
            "ngspice is not on the PATH. Install it, as by apt install ngspice."
        )
    logits = []
    with tempfile.TemporaryDirectory() as folder:
        for row in range(len(panel)):
            bench = _bench(clf, panel.take(slice(row, row + 1)), clf.dt_)
            Path(folder, "bench.cir").write_bytes(_netlist(plan, bench, "ctrnn", clf.dt_, 1e-6))
            run = subprocess.run(
                ["ngspice", "-n", "-b", "bench.cir"], cwd=folder, capture_output=True, text=True
            )
            values = re.findall(r"^logit\d+\s*=\s*(\S+)", run.stdout, flags=re.MULTILINE)
            if len(values) != len(plan.classes):
                raise RuntimeError(f"ngspice failed on window {row}: {run.stderr[-500:]}")
            logits.append(values)
    return probabilities(np.array(logits, np.float64))


def _bench(clf: Any, panel: Panel, period: float) -> dict[str, Any]:
    """Return the corners of each channel's staircase, and the window's duration."""
    values = clf._stage.filled(panel.values)[0].astype(np.float64)
    inputs = clf._stage.tensors(panel)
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
    return render(
        "model.cir.j2",
        **plan._asdict(),
        equation=plan.circuit.equation,
        bench=bench,
        name=name,
        period=period,
        capacitance=capacitance,
        number=lambda value: f"{value:.12g}",
        weighted=_weighted,
        # Percent-encoding leaves nothing that could end a comment or continue its line.
        text=lambda value: quote(value, safe=" ", errors="replace"),
    )


def _weighted(weights: NDArray[np.float64], node: str, bias: float = 0.0) -> str:
    """Write a weighted sum of node voltages, a few terms to a line."""
    terms = [f"{bias:.9g}"] + [f"{w:+.9g}*v({node}{k})" for k, w in enumerate(weights) if w]
    return "\n+ ".join(" ".join(terms[k : k + 4]) for k in range(0, len(terms), 4))
