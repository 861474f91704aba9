"""Export as C99."""

import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from .._files import PathLike, write_files
from ._blueprint import blueprint, check_name, render


def export_c(clf: Any, folder: PathLike, name: str = "ctrnn") -> list[Path]:
    """Write the classifier as C99 that needs no heap, and no library but libm.

    The files are ``NAME.h``, ``NAME.c`` and an example program, ``NAME_main.c``. The functions
    are ``NAME_reset``, ``NAME_step`` and ``NAME_probabilities``. They take the same solver
    steps as ``predict_proba``; for dopri5 they take fine rk4 steps.

    Parameters
    ----------
    clf : CTRNNClassifier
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
    plan = blueprint(clf)
    equation, solver = plan.circuit.equation, plan.circuit.solver
    method, substeps = solver.method, solver.steps_a_sample(equation, plan.circuit.design.stacks[0])
    if method == "dopri5":
        method, substeps = "rk4", max(4 * substeps, math.ceil(16 / plan.tau.min()))
    values = plan._asdict() | {
        "name": name,
        "NAME": name.upper(),
        "equation": equation,
        "method": method,
        "substeps": substeps,
        "dt": solver.dt,
        "number": _number,
        "array": _array,
        "text": _text,
    }
    target = Path(folder).expanduser()
    files = {
        target / f"{name}{ending}": render(f"model{ending}.j2", **values)
        for ending in (".h", ".c", "_main.c")
    }
    target.mkdir(parents=True, exist_ok=True)
    write_files(files)
    return list(files)


def _number(value: float) -> str:
    return f"{np.float32(value)!s}f"


def _array(values: np.ndarray, indent: str = "    ") -> str:
    """Write an initialiser's content, a matrix's rows each in their own braces."""
    if values.ndim == 2:
        return "\n".join(f"{indent}{{{_array(row, indent + ' ').lstrip()}}}," for row in values)
    return textwrap.fill(
        ", ".join(map(_number, values)),
        96,
        initial_indent=indent,
        subsequent_indent=indent,
        break_on_hyphens=False,
    )


def _text(value: str) -> str:
    """Write a string literal. Octal escapes leave no way out of it, and no trigraphs."""
    encoded = value.encode(errors="replace")
    plain = [
        chr(b) if chr(b).isascii() and (chr(b).isalnum() or chr(b) in " _-.") else f"\\{b:03o}"
        for b in encoded
    ]
    return f'"{"".join(plain)}"'
