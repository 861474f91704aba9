"""Export as C99, in single precision or in integers."""
# ruff: noqa: F401

from ._export import export_arduino, export_c, export_cmake
from ._simulate import simulate_c
