"""Simulated chips, and export as a circuit, as C or as ONNX.

Everything here is a simulation or a design. None of it is a measurement of a fabricated device.
"""

from ..dynamics import HardwareProfile
from ._c import export_arduino, export_c
from ._chips import chip_yield, plot_imperfections, score_chips, sweep_imperfections
from ._exports import EXPORTS as EXPORTS
from ._onnx import export_onnx
from ._simulate_c import simulate_c
from ._spice import export_spice, simulate_spice
from ._table import build_table

__all__ = [
    "HardwareProfile",
    "build_table",
    "chip_yield",
    "export_arduino",
    "export_c",
    "export_onnx",
    "export_spice",
    "plot_imperfections",
    "score_chips",
    "simulate_c",
    "simulate_spice",
    "sweep_imperfections",
]
