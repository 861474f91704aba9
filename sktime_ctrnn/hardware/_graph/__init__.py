"""A fitted network as a short list of blocks and one schedule, which every export reads."""
# ruff: noqa: F401

from ._blocks import (
    Block,
    Dense,
    Floats,
    Graph,
    Recurrent,
    Rescale,
    Schedule,
    Softmax,
    UnsupportedBlock,
)
from ._interpreter import Step, evaluate, interpret
from ._lowering import continuous_model, last_block, lower
