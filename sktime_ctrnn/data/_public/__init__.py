"""Loaders of the public data sets."""

from ._datasets import load_hapt, load_myo, load_uci_har, load_utd_mhad, load_weda_fall
from ._wisdm import load_wisdm, load_wisdm_2019

__all__ = [
    "load_hapt",
    "load_myo",
    "load_uci_har",
    "load_utd_mhad",
    "load_weda_fall",
    "load_wisdm",
    "load_wisdm_2019",
]
