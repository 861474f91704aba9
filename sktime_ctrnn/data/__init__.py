"""Readers, public data sets, windows, features and splits. Nothing here imports torch."""

from ._datasets import load_hapt, load_myo, load_uci_har, load_utd_mhad
from ._features import SensorFeatures
from ._overlap import check_overlap
from ._read import read_recordings
from ._recordings import DataWarning, Recording, Recordings, Report
from ._splits import (
    Folds,
    cut_by_time,
    split_by_subject,
    split_by_time,
    split_by_trial,
)
from ._window_files import read_windows
from ._windows import Windows, sliding_windows, whole_recordings
from ._wisdm import load_wisdm, load_wisdm_2019

__all__ = [
    "DataWarning",
    "Folds",
    "Recording",
    "Recordings",
    "Report",
    "SensorFeatures",
    "Windows",
    "check_overlap",
    "cut_by_time",
    "load_hapt",
    "load_myo",
    "load_uci_har",
    "load_utd_mhad",
    "load_wisdm",
    "load_wisdm_2019",
    "read_recordings",
    "read_windows",
    "sliding_windows",
    "split_by_subject",
    "split_by_time",
    "split_by_trial",
    "whole_recordings",
]
