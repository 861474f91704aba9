"""The table of exports. A row here offers one on the command line, and has it tested."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._c import export_arduino, export_c
from ._onnx import export_onnx, simulate_onnx
from ._simulate_c import simulate_c
from ._spice import export_spice, simulate_spice
from ._table import export_table


class Export(NamedTuple):
    """One way for a model to leave Python."""

    write: Callable[..., Path | list[Path]]  # takes a model and a path, then named options
    # Runs what was written on windows, and gives probabilities.
    simulate: Callable[[Any, Any], NDArray[np.float64]] | None = None
    program: str | None = None  # what that needs on the PATH
    is_continuous: bool = False  # whether it solves the equation itself, not the model's steps
    writes_folder: bool = False


EXPORTS = {
    "c": Export(export_c, simulate_c, "cc", writes_folder=True),
    "arduino": Export(export_arduino, writes_folder=True),
    "onnx": Export(export_onnx, simulate_onnx),
    "spice": Export(export_spice, simulate_spice, "ngspice", is_continuous=True),
    "table": Export(export_table),
}
