"""Readers, public data sets, windows, features and splits. Nothing here imports torch."""

from ._features import SensorFeatures

__all__ = ["SensorFeatures"]
