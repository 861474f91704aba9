"""Plain torch modules: (batch, channels, time) in, logits out. Internal."""

from ._base import Network
from ._ctrnn import CTRNN

__all__ = ["CTRNN", "Network"]
