"""What the template of integer C is filled with, and how well it agrees with the model."""

from typing import Any, NamedTuple

import numpy as np

from .._model import probabilities
from .._panel import Panel
from ._blueprint import Blueprint
from ._c_printer import Field
from ._fixed_point import (
    EXP2,
    LOG2,
    ONE,
    TANH,
    Counts,
    Dense,
    IntegerNetwork,
    Integers,
    integer_network,
    usual_bits,
)
from ._integer_run import LN2, LOG2_E, window_probabilities

_WINDOWS_TO_CHOOSE, _WINDOWS_TO_JUDGE = 200, 1000


class Calibrated(NamedTuple):
    """An integer network, and on how many of some windows it gives the model's class."""

    net: IntegerNetwork
    agreeing: int = 0
    windows: int = 0


def calibrated(plan: Blueprint, counts: Counts, panel: Panel | None) -> Calibrated:
    """Take the fractional bits that come closest to the model, or that its stored range needs."""
    bits = usual_bits(plan)
    if panel is None:
        return Calibrated(integer_network(plan, counts, bits))

    def answers(net: IntegerNetwork, most: int) -> tuple[Any, Any]:
        some = panel.take(np.arange(0, len(panel), -(-len(panel) // most)))
        return window_probabilities(net, some) / ONE, probabilities(plan.model.logits(some))

    def error(net: IntegerNetwork) -> float:
        integer, exact = answers(net, _WINDOWS_TO_CHOOSE)
        # A finer step must be clearly better, since it leaves less room for new data.
        return float(np.abs(integer - exact).mean() * 1.05**net.bits)

    choices = range(max(bits - 2, 5), min(bits + 2, 11) + 1)
    net = min((integer_network(plan, counts, bits) for bits in choices), key=error)
    integer, exact = answers(net, _WINDOWS_TO_JUDGE)
    return Calibrated(net, int((integer.argmax(1) == exact.argmax(1)).sum()), len(exact))


def integer_values(net: IntegerNetwork) -> dict[str, Any]:
    """Lay the tables out for the template."""
    cells, filters = len(net.gains), len(net.filters)
    fields = [Field("int16_t", "y", (cells,)), Field("uint8_t", "y_remainders", (cells,))]
    if filters:
        fields += [
            Field("int16_t", "filters", (filters, 3), "z, speed and envelope"),
            Field("uint8_t", "filter_remainders", (filters, 3)),
            Field("uint8_t", "has_started"),
        ]
    if net.is_lazy:
        fields += [
            Field("int16_t", "targets", (_in_pairs(cells),)),
            Field("uint8_t", "is_second_step"),
        ]
    return {
        "network": "integer_ctrnn",
        "net": net,
        "cells": cells,
        "means": cells * (net.readout == "mean") + (filters and filters + len(net.inputs)),
        "fields": fields,
        "multiply_adds": net.multiply_adds(),
        "layers": {name: _in_turns(layer) for name, layer in net.layers.items()},
        "curves": {"log2": LOG2, "exp2": EXP2, "tanh": TANH},
        "ln2": LN2,
        "log2_e": LOG2_E,
        "in_pairs": _in_pairs,
    }


def _in_pairs(count: int) -> int:
    return count + count % 2


def _in_turns(layer: Dense) -> tuple[Integers, Integers]:
    """Return the weights, those of two rows in turns, and the rows' scales."""
    spare = _in_pairs(len(layer.weights)) - len(layer.weights)
    weights = np.pad(layer.weights, [(0, spare), (0, 0)])
    rows = np.pad(
        np.column_stack([layer.bias, layer.multiplier, layer.shift]), [(0, spare), (0, 0)]
    )
    return weights.reshape(-1, 2, weights.shape[1]).swapaxes(1, 2).ravel(), rows
