"""Features of whole windows."""

from ._transformer import SensorFeatures

__all__ = ["SensorFeatures"]
