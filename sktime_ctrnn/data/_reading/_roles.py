"""Deciding which of a table's columns is which."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa

from ..._checks import option
from ..._layout import FROM_PATH
from .._recordings import Report, add_caution, add_note
from ._behaviour import ColumnFacts, find_counters
from ._cells import is_text
from ._clocks import clock_of_each, rising_signals
from ._names import ends_with_name, is_housekeeping, names_a_sensor_code, role_of, tidy
from ._options import IDENTITIES, ReadingOptions
from ._ticks import TimeColumns
from .formats import MAX_COLUMNS, Choice, NoSamplesError, Table


class ChannelGroup(NamedTuple):
    """Channels that share a clock or a rate. Most tables have one group."""

    channels: dict[str, int]  # positions, by tidied name
    clock: TimeColumns | None
    rate: float | None  # as the file states it
    targets: dict[str, int]


class Roles(NamedTuple):
    """What the columns of a table are for."""

    special: dict[str, list[int]]  # the columns of any "subject", "label", "trial" and "device"
    groups: list[ChannelGroup]
    classes: list[str]  # their names, if each class has a column of its own
    surely_shared: bool  # whether devices share the table, or may only take turns
    first_packet: float | None
    choices: dict[str, Choice]


class MissingChannelError(ValueError):
    """A channel that was asked for is not there."""

    def __init__(self, name: str, found: Sequence[str]) -> None:
        super().__init__(
            f"It has no column {name!r}, which {option('channels')} asks for. Its columns are "
            f"{list(found)}."
        )
        self.name, self.found = name, list(found)


class TargetError(ValueError):
    """A target's column cannot serve, so its file is not one to pass over."""


def assign_roles(
    table: Table,
    sample: list[pa.Array],
    options: ReadingOptions,
    counts: dict[str, bool],
    report: Report,
) -> Roles:
    """Follow what the user said, and go by each column's facts for the rest."""
    if len(table.names) > MAX_COLUMNS:
        raise ValueError(f"It has more columns than the limit of {MAX_COLUMNS:,}.")
    names = [tidy(name) for name in table.names]
    columns = [ColumnFacts(k, name, sample[k]) for k, name in enumerate(names)]
    asked = _asked_columns(columns, options.channels or ())
    targets = _target_columns(columns, options)
    special, choices = _special_columns(columns, options, asked + targets)
    taken = set(asked + targets).union(*special.values())
    filters = {tidy(name) for name in options.where or ()}
    free = [column for column in columns if column not in taken and column.name not in filters]
    time = special.pop("time")[0] if "time" in special else None

    classes = []
    if options.label is None and "label" not in special:
        classes = _class_columns(columns, free, options)
    if classes:
        special["label"] = classes
        choices["class_columns"] = Choice([c.name for c in classes], "each marks one class")
        free = [column for column in free if column not in classes]

    _settle_counters(free, asked, counts, report)
    surely_shared = "device" in special
    if not surely_shared:
        devices, surely_shared = _device_columns(free)
        if devices:
            special["device"] = devices
            free = [column for column in free if column not in devices]

    chosen, reasons = asked, {}
    if options.channels is None:
        _refuse_ambiguous_ids(free, special)
        reasons = _reasons_to_leave_out(free, Counter(names))
        chosen = [column for column in free if column not in reasons]
    clock_of = {}
    if options.time is not False and (chosen or targets):
        for column, clock in clock_of_each(chosen + targets, free, time).items():
            clock_of[column] = _with_date(clock, columns, free, options)
    in_clocks = set()
    for clock in clock_of.values():
        in_clocks |= {clock.column, clock.seconds_column, clock.date_column}
    # Looking each channel up by its name refuses a name that two columns have.
    channels = [
        _named(columns, column.name, "channels")
        for column in chosen
        if column.position not in in_clocks
    ]
    if not channels and not targets:
        if options.channels:
            raise MissingChannelError(options.channels[0], names)
        raise NoSamplesError(
            f"None of its columns {names} is a channel of numbers. Name them with "
            f"{option('channels')}."
        )
    for column, reason in reasons.items():
        if column.position not in in_clocks:
            add_note(report, f"left out column {column.name!r}: {reason}")

    packets = [c for c in columns if c.counts and not c.is_clock and c.role != "index"]
    return Roles(
        special={role: [column.position for column in own] for role, own in special.items()},
        groups=_groups(channels, targets, clock_of, table),
        classes=_class_names(classes),
        surely_shared=surely_shared,
        first_packet=packets[0].values[0] if packets else None,
        choices=choices,
    )


def position(names: list[str], name: object, role: str) -> int:
    """Find the one column that the option for a role names."""
    count = names.count(tidy(name))
    if count > 1:
        raise ValueError(
            f"It has {count} columns named {name!r}. Rename them, or give {option('names')}."
        )
    if not count:
        raise ValueError(
            f"It has no column {name!r}, which {option(role)} asks for. Its columns are {names}."
        )
    return names.index(tidy(name))


def _named(columns: list[ColumnFacts], name: object, role: str) -> ColumnFacts:
    return columns[position([column.name for column in columns], name, role)]


def _asked_columns(columns: list[ColumnFacts], channels: Sequence[str]) -> list[ColumnFacts]:
    """Find the columns of the channels, whose names may start with that of a sensor."""
    names = [column.name for column in columns if column.name]
    asked = []
    for channel in map(tidy, channels):
        fitting = [name for name in names if ends_with_name(channel, name)]
        if fitting:
            asked.append(_named(columns, max(fitting, key=len), "channels"))
    return list(dict.fromkeys(asked))


def _target_columns(columns: list[ColumnFacts], options: ReadingOptions) -> list[ColumnFacts]:
    """Find the targets that this table has. The others may be in another."""
    names = {column.name for column in columns}
    targets = [_named(columns, name, "target") for name in options.targets if name in names]
    for target in targets:
        if not target.holds_numbers:
            raise TargetError(
                f"The target {target.name!r} holds text, not numbers. For classes, name it with "
                f"{option('label')}."
            )
    return targets


def _special_columns(
    columns: list[ColumnFacts], options: ReadingOptions, asked: list[ColumnFacts]
) -> tuple[dict[str, list[ColumnFacts]], dict[str, Choice]]:
    """Find the time and the devices if they were given, and the subject, trial and label."""
    given = {role: getattr(options, role) for role in ("time", *IDENTITIES)}
    special = {}
    for role, name in given.items():
        names_a_column = name is not None and name is not False and name not in FROM_PATH
        if names_a_column:
            special[role] = [_named(columns, name, role)]
    if options.device_columns:
        special["device"] = [_named(columns, n, "device_columns") for n in options.device_columns]
    taken = set(asked).union(*special.values())
    choices = {}
    for role in IDENTITIES:
        if given[role] is not None or (role == "label" and options.class_columns):
            continue
        found = [column for column in columns if column.role == role and column not in taken]
        if not found:
            choices[role] = Choice(None, "no column")
            continue
        words = [column for column in found if not column.holds_numbers]
        best = words[0] if words else found[0]
        # Numbers that stand for the words beside them leave no doubt.
        are_codes = len(words) == 1 and all(_stands_for(column, best) for column in found)
        if len(found) > 1 and not are_codes:
            raise ValueError(
                f"The {role} may be in any of the columns {[column.name for column in found]}. "
                f"Name one with {option(role)}."
            )
        special[role], choices[role] = [best], Choice(best.name, "by its name")
    return special, choices


def _stands_for(column: ColumnFacts, words: ColumnFacts) -> bool:
    """Tell whether a column numbers another's words, as "label_id" does those of "label"."""
    return column.name.startswith(words.name) or column.spells_the_same(words)


def _class_columns(
    columns: list[ColumnFacts], free: list[ColumnFacts], options: ReadingOptions
) -> list[ColumnFacts]:
    """Find columns such as "label_sit" and "label_walk", or several that hold crosses."""
    if options.class_columns:
        return [_named(columns, name, "class_columns") for name in options.class_columns]
    named = [c for c in free if role_of(re.split(r"[\W_]", c.name)[0]) == "label" and c.holds_marks]
    if len(named) > 1 or any(column.holds_crosses for column in named):
        return named
    crossed = [column for column in free if column.holds_crosses]
    return crossed if len(crossed) > 1 else []


def _class_names(columns: list[ColumnFacts]) -> list[str]:
    """Return the columns' names, less the first words that all of them share."""
    names = [column.name for column in columns]
    # With one name on each line, the group is a start of the first that all others repeat.
    shared = re.match(r"(.*[-_ .:=]).+(\n\1.+)*$", "\n".join(names))
    return [name.removeprefix(shared[1] if shared else "") for name in names]


def _settle_counters(
    free: list[ColumnFacts], asked: list[ColumnFacts], counts: dict[str, bool], report: Report
) -> None:
    """Tell counters from signals that rise, and warn of any that was asked for as a channel."""
    find_counters(free + asked, counts)
    for column in rising_signals(free + asked):
        column.counts = counts[column.name] = False
    for column in asked:
        if column.counts:
            add_caution(
                report,
                f"channel {column.name!r} is a clock or a counter, which can give the label away: "
                "a model that is trained on it scores too well, and fails on new recordings",
            )


def _device_columns(free: list[ColumnFacts]) -> tuple[list[ColumnFacts], bool]:
    """Find the columns that say which device a row is from, and whether devices take turns."""
    plain = (column for column in free if not column.counts and column.role is None)
    by_turns = next((column for column in plain if column.tells_devices_apart), None)
    devices = [c for c in free if c is by_turns or names_a_sensor_code(c.name)]
    return devices, by_turns is not None


def _refuse_ambiguous_ids(free: list[ColumnFacts], special: dict[str, list[ColumnFacts]]) -> None:
    """Refuse a column that is named like a counter, but counts neither rows nor a known role."""
    identities = [column for role in IDENTITIES for column in special.get(role, [])]
    for column in free:
        if column.role != "counter" or len(column.cells) < 2 or not column.holds_numbers:
            continue
        # A frame's number may stay the same for many rows. An id that does is a person's or a
        # trial's, so it must rise on more of the rows to pass for a counter.
        least_share = 0.5 if column.name in ("no", "nr") or "id" in column.name else 0.02
        counts_rows = column.counts and column.rising_share >= least_share
        if not counts_rows and not any(map(column.spells_the_same, identities)):
            raise ValueError(
                f"Column {column.name!r} does not count the rows, so it may be a subject, a "
                f"trial, a sensor or a channel. Name it with {option('subject')}, "
                f"{option('trial')} or {option('device_columns')}, or list the channels with "
                f"{option('channels')}."
            )


def _reasons_to_leave_out(
    free: list[ColumnFacts], name_counts: Counter[str]
) -> dict[ColumnFacts, str]:
    """Return the columns that are no channels, each with the reason to give the user."""
    reasons = {}
    for column in free:
        name, role, cells = column.name, column.role, column.cells
        if column.counts and column.is_clock and role != "index":
            reasons[column] = "it is a clock"
        elif not column.holds_numbers:
            reasons[column] = "it holds text" if is_text(cells) else f"it holds {cells.type}"
        elif role in ("index", "counter") or column.counts:
            reasons[column] = "it is a running number" if name else "it has no name"
        elif is_housekeeping(name) or (name_counts[name] > 1 and column.is_constant):
            reasons[column] = (
                "it is a status, a marker, a spare, the rate or part of a date; "
                f"{option('channels')} keeps it"
            )
        elif role is not None and name != "t":
            reasons[column] = f"it looks like a {role} column"
    return reasons


def _with_date(
    clock: TimeColumns, columns: list[ColumnFacts], free: list[ColumnFacts], options: ReadingOptions
) -> TimeColumns:
    """Give a clock that shows only the time of day the table's column of dates."""
    may_have_date = options.time_format is None or "%d" in options.time_format
    if may_have_date and columns[clock.column].holds_times_of_day:
        for column in free:
            if column.holds_dates:
                return clock._replace(date_column=column.position)
    return clock


def _groups(
    channels: list[ColumnFacts],
    targets: list[ColumnFacts],
    clock_of: dict[ColumnFacts, TimeColumns],
    table: Table,
) -> list[ChannelGroup]:
    """Group the channels and targets by their clock, or without one by their stated rate."""
    groups: dict[TimeColumns | float | None, ChannelGroup] = {}
    rates = dict(enumerate(table.stated.column_rates))
    for column in channels + targets:
        clock = clock_of.get(column)
        rate = rates.get(column.position) or table.stated.rate
        key = rate if clock is None else clock
        group = groups.setdefault(key, ChannelGroup({}, clock, rate, {}))
        members = group.targets if column in targets else group.channels
        members[column.name] = column.position
    return list(groups.values())
