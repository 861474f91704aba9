"""How a monitor averages over its sliding window in integers.

The window is cut into blocks of equal length, whose sums are kept in a ring. When the window
slides on, the newest block takes the place of the oldest.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...dynamics.cells import LogMean
from ._fixed_point import LIMIT, START, Integers, saturated, shifted
from ._graph import IntegerGraph

_MOST_STEPS = 8000  # in a block


@dataclass(frozen=True)
class Ring:
    """The window of a network with one rate. Each block keeps its means in 16 bits."""

    net: IntegerGraph
    blocks: int
    steps: int  # in a block

    @property
    def share(self) -> int:
        """A step's share of its block's mean, in 15 bits. The shares add up to just under 1."""
        return max(32_000 // self.steps, 1)

    @property
    def correction(self) -> int:
        """What turns the sum of all blocks into the window's mean, with 14 more bits."""
        return round(2**29 / (self.share * self.blocks * self.steps))

    def first_decision(self, counts: Integers) -> Integers:
        """Return the probabilities after one window of counts, in shape (time, channels)."""
        _, signals, cells = zip(*self.net.steps(counts[None]), strict=True)
        total = (START + sum((part * self.share) >> 7 for part in signals)) >> 8
        means = np.minimum((total * self.correction) >> 6, LIMIT * 256)
        return self.net.answers(means, cells[-1], np.max(cells, axis=0).clip(0))[0]


@dataclass(frozen=True)
class PackedRing:
    """The window of a network with two rates, which is packed to save RAM.

    Once a block is closed, each of its sums that cannot be negative is kept in a single byte, as a
    small floating-point number with five significant bits.
    """

    net: IntegerGraph
    blocks: int
    steps: int  # of the filters, in a block

    @property
    def sum_shift(self) -> int:
        """The bits that a sum drops, so that it fits int16 for means of up to half that range."""
        return math.ceil(math.log2(self.steps + self.net.schedule.stride)) - 1

    @property
    def whole_strides(self) -> int:
        """The strides that fit into a window."""
        return self.blocks * self.steps // self.net.schedule.stride

    @property
    def spare_steps(self) -> int:
        """The steps of a window beyond those. If there are any, some windows close one more."""
        return self.blocks * self.steps % self.net.schedule.stride

    def correction(self, strides: int) -> int:
        """Return what turns the sum over some strides into a mean with 14 more bits."""
        return round(2 ** (14 + self.sum_shift) / (max(strides, 1) * self.net.schedule.stride))

    @property
    def signed(self) -> range:
        """The places of the means that may be negative, and so are not packed."""
        cells, ends, first = self.net.cells.stage, [], 0
        cells_are_positive = cells.input_inside and cells.activation != "tanh"
        for pool in self.net.means:
            is_positive = pool.signal == cells.name and cells_are_positive
            if not is_positive and not isinstance(pool, LogMean):
                ends += [first, first + pool.units]
            first += pool.units
        return range(min(ends), max(ends))

    def first_decision(self, counts: Integers) -> Integers:
        """Return the probabilities after one window of counts, in shape (time, channels)."""
        net, stride, signed = self.net, self.net.schedule.stride, self.signed
        _, signals, cells = zip(*net.steps(counts[None]), strict=True)
        sums = np.zeros((self.blocks, signals[0].size), np.int64)
        peaks = np.zeros((self.blocks, cells[0].size), np.int64)
        for end in range(stride, len(signals) + 1, stride):
            total = np.sum(signals[end - stride : end], axis=(0, 1)) * net.steps_spanned
            block = (end - 1) // self.steps
            sums[block] = saturated(sums[block] + shifted(total, self.sum_shift))
            peaks[block] = np.maximum(peaks[block], cells[end - 1][0] >> 8)
        for closed in (sums[:-1, : signed.start], sums[:-1, signed.stop :], peaks[:-1]):
            closed[:] = _through_a_byte(closed)
        means = np.minimum((sums.sum(0) * self.correction(self.whole_strides)) >> 6, LIMIT * 256)
        return net.answers(means[None], cells[-1], 256 * peaks.max(0)[None])[0]


def ring_of(net: IntegerGraph, blocks: int, samples: int) -> Ring | PackedRing:
    """Return the ring for a window of so many blocks, each of so many samples."""
    steps = samples * net.schedule.substeps
    if steps > _MOST_STEPS:
        raise ValueError("A step of this monitor has too many solver steps for integer C.")
    if net.schedule.stride == 1:
        return Ring(net, blocks, steps)
    return PackedRing(net, blocks, steps)


def _through_a_byte(values: Integers) -> Integers:
    """Keep each value's five highest bits, and return the middle of the range they stand for."""
    values = values.clip(0)
    dropped = np.maximum(np.frexp(values)[1].astype(np.int64) - 5, 0)
    return (values >> dropped << dropped) + (1 << dropped >> 1)
