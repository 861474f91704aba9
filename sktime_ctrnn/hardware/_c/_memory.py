"""The plan of an export's memory: the state's fields, and the buffers of a step.

The templates print this plan, and the estimate of the cost reads it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..._model import aggregate_of
from ...dynamics.cells import Peak, Stage
from ...monitoring import FittedMonitor
from .._graph import Graph, Schedule
from .._integer import IntegerGraph, NumberFormat, PackedRing

SIZES = {
    "int8_t": 1, "uint8_t": 1, "int16_t": 2, "uint16_t": 2, "int32_t": 4, "uint32_t": 4, "float": 4,
    "int64_t": 8,
}  # fmt: skip


class Field(NamedTuple):
    """A member of the state's struct, or an array on the stack."""

    type: str
    name: str
    shape: tuple[int, ...] = ()
    comment: str = ""

    @property
    def alignment(self) -> int:
        """The bytes of one element."""
        return SIZES[self.type]

    @property
    def size(self) -> int:
        """Its bytes on a small chip."""
        return self.alignment * math.prod(self.shape)


class Types(NamedTuple):
    """The C types of an export's numbers."""

    number: str  # a signal
    wide: str  # a sum of signals
    share: str  # a probability
    total: str  # a regressor's sum over a long window


_FLOATS = Types("float", "float", "float", "float")
_INTEGERS = Types("int16_t", "int32_t", "uint16_t", "int64_t")


class StrideSums(NamedTuple):
    """Where a gathered signal adds up over a stride."""

    field: Field

    @property
    def apart(self) -> int:
        """The distance between two sums. In a field of rows, a sum is the last of its row."""
        return math.prod(self.field.shape[1:])

    def element(self, index: int | str) -> str:
        """Return the expression for one unit's sum."""
        row = f"state->{self.field.name}[{index}]"
        return row if self.apart == 1 else f"{row}[{self.apart - 1}]"


class Copy(NamedTuple):
    """A signal that is copied into another's buffer, for a stage that reads both."""

    source: str
    offset: int
    size: int


class Call(NamedTuple):
    """Where a stage's step reads and writes."""

    source: str  # the buffer that holds its input, once the copies are made
    copies: tuple[Copy, ...]
    output: Field | None  # it has none if it adds its output to its own sums


@dataclass(frozen=True)
class MemoryPlan:
    """Where an export keeps each of its numbers."""

    types: Types
    fields: tuple[Field, ...]  # of the state, in their order
    # The running pools share one row of summaries. This has each one's first place, by its name.
    places: dict[str, int]
    summaries: int
    peaks: int  # how many of the summaries are peaks, which come last
    stride_sums: dict[str, StrideSums]  # by gathered signal
    own_sums: frozenset[str]  # the stages that add to those sums themselves
    calls: dict[str, Call]  # by stage, for all that do not work in place
    stride_means: dict[str, Field]  # the buffers in which the slow stages get a gathered signal
    # With two rates in integers, the slow stages work in place instead, in the one buffer "heard".
    # It holds the cells' input and then their output. This has each slow signal's offset in it.
    heard: Field | None
    offsets: dict[str, int]
    is_packed: bool  # whether a monitor packs its window, and spreads a decision over samples
    features_fit_a_block: bool  # whether a monitor can put its features into its oldest block

    @property
    def works_in_place(self) -> bool:
        """Whether the slow stages share the buffer "heard"."""
        return self.heard is not None

    def closes_strides_apart(self, schedule: Schedule) -> bool:
        """Tell whether the slow stages wait until a sample's buffers are off the stack."""
        return self.is_packed and self.works_in_place and schedule.substeps == 1

    @property
    def buffers(self) -> list[Field]:
        """The arrays on the stack while a sample is taken."""
        outputs = [call.output for call in self.calls.values()]
        buffers = [*outputs, *self.stride_means.values(), self.heard]
        return [buffer for buffer in buffers if buffer is not None]

    @property
    def state_bytes(self) -> int:
        """The size of the state's struct, with its padding."""
        size = 0
        for field in self.fields:
            size = _rounded_up(size, field.alignment) + field.size
        return _rounded_up(size, max(4, *(field.alignment for field in self.fields)))


def plan_memory(
    graph: Graph,
    net: IntegerGraph | None,
    monitor: FittedMonitor | None,
    rules: Mapping[str, Any] | None,
) -> MemoryPlan:
    """Plan the memory of float code, or with ``net`` of integer code. ``rules`` is a monitor's."""
    schedule, types = graph.schedule, _FLOATS if net is None else _INTEGERS
    places, summaries = {}, 0
    for pool in schedule.running_pools:
        places[pool.name] = summaries
        summaries += pool.units

    fields, own_sums = _block_fields(graph, net)
    if monitor is None or rules is None:
        fields += _window_fields(schedule, summaries, types)
    else:
        fields += _rule_fields(monitor, rules, types)
        fields += _ring_fields(monitor, rules, schedule, summaries, types)
    stride_sums = dict(own_sums)
    for name, size in schedule.gathered.items():
        if name not in own_sums:
            stride_sums[name] = StrideSums(Field(types.wide, f"pending_{name}", (size,)))
            fields.append(stride_sums[name].field)
    if schedule.stride > 1:
        fields.append(Field("uint16_t", "phase", comment="within a stride"))
    if aggregate_of(graph.model) is not None:
        fields += _piece_fields(graph.model.task.n_outputs, types)
    fields.append(Field("uint8_t", "has_started"))

    heard, offsets, stages, gathered = None, {}, schedule.stages, schedule.gathered
    if net is not None and schedule.stride > 1:
        size = 0
        for name in (*schedule.cells.reads, schedule.cells.name):
            offsets[name] = size
            size += schedule.sizes[name]
        heard, stages, gathered = Field(types.number, "heard", (size,)), schedule.fast, {}
    sizes = _buffer_sizes(schedule, stages, net)

    def buffer(name: str, signal: str) -> Field:
        kind = "float" if net is None else _integer_type(net.formats[signal])
        return Field(kind, name, (sizes.get(name, schedule.sizes[signal]),))

    calls = {}
    for stage in stages:
        output = None if stage.name in own_sums else buffer(stage.name, stage.name)
        calls[stage.name] = _call(schedule, stage, output)
    return MemoryPlan(
        types=types,
        fields=tuple(sorted(fields, key=_place)),
        places=places,
        summaries=summaries,
        peaks=sum(pool.units for pool in schedule.pools if isinstance(pool, Peak)),
        stride_sums=stride_sums,
        own_sums=frozenset(own_sums),
        calls=calls,
        stride_means={name: buffer(f"mean_{name}", name) for name in gathered},
        heard=heard,
        offsets=offsets,
        is_packed=rules is not None and isinstance(rules["ring"], PackedRing),
        features_fit_a_block=summaries == schedule.features,
    )


def _buffer_read(schedule: Schedule, stage: Stage, signal: str) -> str:
    """Return the name of the buffer in which a stage finds a signal."""
    if schedule.is_slow(stage.name) and signal in schedule.gathered:
        return f"mean_{signal}"
    return signal


def _buffer_sizes(
    schedule: Schedule, stages: tuple[Stage, ...], net: IntegerGraph | None
) -> dict[str, int]:
    """Return the sizes of the buffers that stages read from.

    A stage reads one array, so its first signal's buffer has room for its other signals too.
    """
    sizes: dict[str, int] = {}
    for stage in stages:
        name, size = _buffer_read(schedule, stage, stage.reads[0]), stage.inputs
        if stage is schedule.cells and net is not None and net.form.skips:
            size += stage.units  # one dense layer reads the input and the states
        sizes[name] = max(size, sizes.get(name, 0))
    return sizes


def _call(schedule: Schedule, stage: Stage, output: Field | None) -> Call:
    first, *others = stage.reads
    copies, offset = [], schedule.sizes[first]
    for signal in others:
        copies.append(Copy(_buffer_read(schedule, stage, signal), offset, schedule.sizes[signal]))
        offset += schedule.sizes[signal]
    return Call(_buffer_read(schedule, stage, first), tuple(copies), output)


def _block_fields(
    graph: Graph, net: IntegerGraph | None
) -> tuple[list[Field], dict[str, StrideSums]]:
    """Return what the blocks keep, and where those that sum their own output do so."""
    if net is None:
        return [Field("float", n, (b.stage.units,)) for b in graph.stepping for n in b.kept], {}
    fields, own_sums = [], {}
    for block in net.blocks:
        for name, shape, number_format, meaning in block.registers:
            if number_format.bits == 24:  # which C has no type for
                fields.append(Field("int16_t", name, shape, meaning))
                fields.append(Field("uint8_t", f"{name}_remainders", shape))
            else:
                fields.append(Field(_integer_type(number_format), name, shape, meaning))
        if block.accumulates:
            own_sums[block.stage.name] = StrideSums(fields[-1])
    return fields, own_sums


def _window_fields(schedule: Schedule, summaries: int, types: Types) -> list[Field]:
    """Return what a classifier or a regressor keeps of one window."""
    held = Field(types.number, "held", (schedule.channels,), "the last valid sample, standardised")
    if summaries == 0:
        return [held]
    if types is _FLOATS:
        return [
            Field("float", "sums", (summaries,), "of the signals that the head reads"),
            Field("float", "lost", (summaries,), "what rounding has left out of them"),
            Field("uint32_t", "steps"),
            held,
        ]
    return [
        Field("int32_t", "sums", (summaries,)),
        Field("uint32_t", "steps"),
        Field("uint16_t", "rounding"),
        Field("uint8_t", "dropped", comment="bits of the sums, in a long window"),
        held,
    ]


def _piece_fields(targets: int, types: Types) -> list[Field]:
    """Return what a regressor keeps when it cuts a long window into pieces."""
    fields = [
        Field("uint32_t", "samples", comment="in the open piece of the window"),
        Field("uint32_t", "pieces", comment="that are closed"),
        Field("uint8_t", "is_measured", comment="whether the open piece has a valid sample"),
        Field(types.total, "closed", (targets,), "their values"),
    ]
    if types is _FLOATS:
        fields.append(Field("float", "closed_lost", (targets,)))
    return fields


def _ring_fields(
    monitor: FittedMonitor,
    rules: Mapping[str, Any],
    schedule: Schedule,
    summaries: int,
    types: Types,
) -> list[Field]:
    """Return what a monitor keeps of its sliding window."""
    ring, blocks = rules["ring"], rules["blocks"]
    if isinstance(ring, PackedRing):
        fields = [
            Field("uint16_t", "job", comment="the next part of the work on a window, or 0"),
            Field("uint16_t", "end_phase", comment="at that window's end"),
            Field("uint8_t", "is_due", comment="whether it is to be decided"),
            Field("int16_t", "logits", (len(monitor.classes),)),
            Field("int16_t", "features", (schedule.features,)),
        ]
        if blocks > 1:  # the open block's sums lie among the features
            signed = len(ring.signed)
            fields.append(Field("int16_t", "words", (signed, blocks - 1), "the ring"))
            fields.append(Field("uint8_t", "bytes", (max(summaries - signed, 1), blocks - 1)))
        return fields
    if summaries == 0:
        return []
    fields = [Field(types.number, "blocks", (blocks, summaries), "the window's averages, in parts")]
    if types is _INTEGERS:
        fields.append(Field("uint8_t", "block_remainders", (summaries,)))
    return fields


def _rule_fields(monitor: FittedMonitor, rules: Mapping[str, Any], types: Types) -> list[Field]:
    """Return what a monitor keeps for its segments and for its checks of the sensor."""
    channels, classes = (len(monitor.channel_names),), len(monitor.classes)
    times = ["window_end", "decided_end", "clocked", "clocked_at", "gap_start", "gap_end"]
    counters = ["count", "quiet", "due", "fault_for", "block", "in_block", "point"]
    if rules["sensors"]:
        counters.append("lack_for")
    fields = [
        Field("uint32_t", "samples"),
        Field("uint32_t", "start", comment="of the open segment"),
        *(Field("uint32_t", name) for name in times),
        Field(types.wide, "total", comment="of the open segment's probabilities"),
        *(Field("uint16_t", name) for name in counters),
        Field("int16_t", "label"),
        Field("uint8_t", "status"),
        Field("uint8_t", "was_faulty"),
        Field(types.share, "shares", (classes,), "the latest probabilities"),
        Field(types.wide, "leads", (classes + 1,), "of other activities"),
        Field(
            types.wide, "behind", (classes + 1,), "the open segment's total since each lead began"
        ),
        Field("uint16_t", "ages", (classes + 1,)),
        Field(types.number, "held", channels, "the last good sample"),
    ]
    if rules["is_lenient"]:
        fields.append(Field(types.number, "last", channels, "the last that was not missing"))
    if rules["has_unknown"]:
        fields += [Field("uint8_t", "is_strange"), Field("uint8_t", "was_strange")]
    if rules["wearing"] is not None:
        fields += _wearing_fields(rules["wearing"], types)
    run_type = "uint8_t" if monitor.span < 255 else "uint16_t"
    fields += [Field(run_type, "odd_for", channels), Field(run_type, "flat_for", channels)]
    if rules["gravity"] is not None:
        fields.append(Field(types.wide, "gravity", (3,), "a low-pass"))
        fields.append(Field("uint8_t", "wrong_scale_for"))
    return fields


def _wearing_fields(wearing: Mapping[str, Any], types: Types) -> list[Field]:
    """Return what a monitor keeps to follow how its devices are worn."""
    devices = len(wearing["axes"])
    fields = [
        Field("uint16_t", "age", comment="the samples so far, up to a window's"),
        Field("uint8_t", "was_new", comment="the posture or the movement, at the window's end"),
        Field(types.wide, "down", (devices, 3), "each device's gravity, as a low-pass"),
        Field(types.wide, "movement", (devices,)),
    ]
    if wearing["rights"]:
        fields += [
            Field("uint16_t", "corrected_for", comment="until no window holds that sample"),
            Field("uint8_t", "was_corrected"),
            Field(types.wide, "usual", (devices, 3), "its gravity while the wearer moves"),
            Field("uint8_t", "turn", (devices,), "about which axis, from 1"),
        ]
    return fields


def _integer_type(number_format: NumberFormat) -> str:
    kind = "int" if number_format.is_signed else "uint"
    return f"{kind}{number_format.bits}_t"


def _place(field: Field) -> tuple[int, int]:
    """Sort single numbers first and long arrays last, as a Cortex-M0 reaches near fields faster."""
    if not field.shape:
        return 0, field.alignment
    # The widest elements come first, so that the arrays need no padding between them.
    return 1 if field.size <= 16 else 2, -field.alignment


def _rounded_up(size: int, multiple: int) -> int:
    return math.ceil(size / multiple) * multiple
