"""The one inner form of ``X``, checked once."""

from ._convert import PanelLike, as_panel, time_index
from ._panel import CHUNK_VALUES, Clock, Panel, Rows, counts_samples, hold_missing, refuse_infinite
from ._sensors import Sensors, device_of, named_sensors, sensor_channels

__all__ = [
    "CHUNK_VALUES",
    "Clock",
    "Panel",
    "PanelLike",
    "Rows",
    "Sensors",
    "as_panel",
    "counts_samples",
    "device_of",
    "hold_missing",
    "named_sensors",
    "refuse_infinite",
    "sensor_channels",
    "time_index",
]
