"""Export as C99, and running it."""

import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from .._files import PathLike, write_files
from ..dynamics import METHODS
from ..dynamics.cells import FrontEnd, Stage, Vectors
from ._blueprint import Blueprint, array_of, blueprint, check_name, render
from ._c_printer import CPrinter, string_literal
from ._formulas import Formula

_STRICT = "-std=c99", "-O2", "-Wall", "-Wextra", "-pedantic"


def export_c(clf: Any, folder: PathLike, name: str = "ctrnn") -> list[Path]:
    """Write the classifier as C99 that needs no heap, and no library but libm.

    The files are ``NAME.h``, ``NAME.c`` and an example program, ``NAME_main.c``. The functions
    are ``NAME_reset``, ``NAME_step`` and ``NAME_probabilities``. They take the same solver
    steps as ``predict_proba``; for dopri5 they take fine rk4 steps.

    Parameters
    ----------
    clf : CTRNNClassifier or ResonantCTRNNClassifier
        A fitted classifier that is not bidirectional.
    folder : path
        Where to write. It is made if need be.
    name : str, default="ctrnn"
        The start of the files' and the functions' names.

    Returns
    -------
    list of Path
        The header, the source and the example.
    """
    check_name(name)
    values = _template_values(blueprint(clf)) | {"name": name, "NAME": name.upper()}
    target = Path(folder).expanduser()
    files = {
        target / f"{name}{ending}": render(f"model{ending}.j2", **values)
        for ending in (".h", ".c", "_main.c")
    }
    target.mkdir(parents=True, exist_ok=True)
    write_files(files)
    return list(files)


def simulate_c(clf: Any, X: Any) -> NDArray[np.float64]:
    """Run each window through the exported C, compiled by the ``cc`` on the PATH.

    Parameters
    ----------
    clf : CTRNNClassifier or ResonantCTRNNClassifier
        A fitted classifier that is not bidirectional.
    X : array of shape (windows, channels, time), list of windows, or sktime panel
        The windows, at the model's sample rate: the C code knows no timestamps.

    Returns
    -------
    ndarray of shape (windows, classes)
        The probabilities, to six decimal places.
    """
    model = blueprint(clf).model
    panel = model.panel(X)
    if panel.times is not None and (np.abs(panel.gaps() / model.clock.period - 1) > 0.01).any():
        raise ValueError(
            f"The C code takes samples {model.clock.period:g} apart, but X has other times. "
            "Resample it, or pass it without timestamps."
        )
    if shutil.which("cc") is None:
        raise FileNotFoundError(
            "There is no C compiler (cc) on the PATH. Install one, such as gcc."
        )
    windows = [
        "".join(",".join(map(repr, sample)) + "\n" for sample in window.T[real].tolist())
        for window, real in zip(panel.values.astype(np.float64), panel.mask(), strict=True)
    ]
    with tempfile.TemporaryDirectory() as folder:
        _, *sources = export_c(model, folder)
        program = Path(folder, "program")
        _run(["cc", *_STRICT, *sources, "-lm", "-o", program], b"")
        output = _run([program], "\n".join(windows).encode())
    return _probabilities(output, [str(label) for label in model.classes])


def _run(command: list[Any], text: bytes) -> bytes:
    done = subprocess.run(command, input=text, capture_output=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed: {done.stderr.decode(errors='replace')[-500:]}")
    return done.stdout


def _probabilities(output: bytes, classes: list[str]) -> NDArray[np.float64]:
    """Parse the example program's lines, each of which ends in a label that may be any text."""
    endings = [label.encode(errors="replace").partition(b"\0")[0] + b"\n" for label in classes]
    rows = []
    while output:
        *numbers, rest = output.split(b"\t", len(classes))
        rows.append([float(number) for number in numbers])
        output = rest[max(len(ending) for ending in endings if rest.startswith(ending)) :]
    return np.array(rows)


def _template_values(plan: Blueprint) -> dict[str, Any]:
    equation, solver = plan.circuit.equation, plan.circuit.solver
    if solver.is_adaptive:
        solver = solver.continuous("rk4", steps_per_tau=16)
    printer, cell, front = CPrinter(), equation.cell, equation.front
    substeps = solver.steps_per_sample(cell, plan.weights)
    coefficients = equation.coefficients(plan.weights)
    if front is not None:
        precise = {name: values.cpu().double() for name, values in coefficients.items()}
        step = torch.tensor(solver.dt / substeps, dtype=torch.float64)
        coefficients = {**coefficients, **front.transition(precise, step)}
    c = {name: printer.constant(f"{name}_table", array_of(v)) for name, v in coefficients.items()}

    x = printer.variable("x", cell.inputs)
    slope = cell.slope(printer, c, _states(printer, "y", cell), x)
    printer.assign([(to, slope[name]) for name, to in _states(printer, "change", cell).items()])
    code = {"slope": printer.take_lines()}
    if front is not None:
        code |= _front_code(printer, front, c, substeps)

    averaged = plan.averaged()
    logits = plan.logits(
        printer, _states(printer, "state->y", cell), _parts(printer, "state->mean", averaged)
    )
    printer.assign([(printer.variable("probabilities", logits.size), logits)])
    return {
        "plan": plan,
        "cell": cell,
        "front": front,
        "printer": printer,
        "code": code | {"head": printer.take_lines()},
        "method": solver.method,
        "tableau": METHODS[solver.method],
        "substeps": substeps,
        "dt": solver.dt,
        "averaged": averaged,
        "number": printer.number,
        "text": string_literal,
    }


def _front_code(
    printer: CPrinter, front: FrontEnd, c: Vectors, substeps: int
) -> dict[str, list[str]]:
    """Print a front end's start and its step."""
    x, state = printer.variable("x", front.inputs), _states(printer, "front", front)
    start = front.start(printer, c, x)
    printer.assign([(state[name], start[name]) for name in state])
    code = {"start": printer.take_lines()}

    flow = front.step(printer, c, state, x)
    output = printer.variable("output", flow.output.size)
    printer.assign([(output, flow.output)])
    printer.assign([(printer.variable("output", x.size, output.size), x)])
    for name, total in _parts(printer, "sum", front.averaged).items():
        printer.assign([(total, total + flow.averaged[name] * (1 / substeps))])
    printer.assign([(state[name], flow.states[name]) for name in state])
    return code | {"front": printer.take_lines()}


def _states(printer: CPrinter, array: str, stage: Stage) -> dict[str, Formula]:
    return _parts(printer, array, dict.fromkeys(stage.states, stage.units))


def _parts(printer: CPrinter, array: str, sizes: dict[str, int]) -> dict[str, Formula]:
    """Name consecutive parts of an array."""
    parts, offset = {}, 0
    for name, size in sizes.items():
        parts[name] = printer.variable(array, size, offset)
        offset += size
    return parts
