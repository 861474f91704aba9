"""From one table to runs of samples in seconds."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._checks import option
from ..._units import is_unit, split_unit
from .._recordings import (
    Recording,
    Report,
    add_caution,
    add_note,
    count_repaired,
    count_skipped,
    label_key,
    part_of,
)
from .._resample import rates_differ
from ._behaviour import marks_in
from ._cells import Codes, Parser, as_text, coded_labels, find_decimal, holds_plain_numbers, is_text
from ._doubts import refuse_codes, refuse_events
from ._join import joined, with_channels
from ._names import first_spellings, role_of, tidy
from ._options import ReadingOptions
from ._roles import ChannelGroup, Roles, assign_roles, position
from ._ticks import TimeColumns, to_seconds
from ._timing import caution_of_other_rate, look_meant, split_at_breaks
from .formats import EMPTY_ROWS, NOT_SAMPLES, Choice, Chunk, NoSamplesError, Table, Track

# Parsed rows have an array for each of "values", "time", "subject" and so on, with the rows last.
ParsedRows = dict[str, np.ndarray]
MISSING_SAMPLES = "missing samples, kept as NaN"


@dataclass
class Learnt:
    """What one table has shown, which the next may need."""

    # Whether the column of each name is a counter. See ``find_counters``.
    counts: dict[str, bool] = field(default_factory=dict)
    day_first: bool | None = None
    # The values that occur in each column that the option "where" names.
    seen: dict[str, set[str | None]] = field(default_factory=lambda: defaultdict(set))


def wanted_values(options: ReadingOptions) -> dict[str, list[str | None]]:
    """Return what ``where`` asks for, as text."""
    wanted = {}
    for name, given in (options.where or {}).items():
        values = list(given) if isinstance(given, set) else np.ravel(given)
        wanted[tidy(name)] = [as_text(value) for value in values]
    return wanted


class TableReader:
    """Reads one table."""

    def __init__(
        self, table: Table, options: ReadingOptions, report: Report, learnt: Learnt
    ) -> None:
        self.table, self.options, self.report, self.learnt = table, options, report, learnt
        place = "Line" if table.delimiter else "Row"
        self.parser = Parser(report, options.decimal, options.time_format, options.errors, place)
        orders = options.day_first, table.stated.day_first, learnt.day_first
        self.parser.dates.day_first = next((order for order in orders if order is not None), None)
        self.choices = dict(table.choices)
        self.codes: dict[str, Codes] = defaultdict(Codes)
        self.blank_lines = np.empty(0, np.int64)
        # The error about its dates, which is raised unless another table settles their order.
        self.doubt: str | None = None

    def tracks(self) -> list[Track]:
        """Read all rows. A table has several tracks if devices share it, and none if unwanted."""
        table, parser = self.table, self.parser
        chunks = (chunk for chunk in map(self._wanted, table.chunks) if len(chunk.lines))
        first = next(chunks, None)
        if first is None and self.options.where:
            return []
        if first is None:
            raise NoSamplesError("It holds no rows of samples.")
        roles = assign_roles(table, first.columns, self.options, self.learnt.counts, self.report)
        self.choices |= roles.choices
        measured = [k for group in roles.groups for k in (group.channels | group.targets).values()]
        if not parser.time_format:
            measured += [group.clock.column for group in roles.groups if group.clock is not None]
        if table.plain_numbers is not None and parser.decimal != ",":
            table.plain_numbers.update(k for k in measured if holds_plain_numbers(first.columns[k]))

        pieces: list[dict[str, list[Any]]] = [defaultdict(list) for _ in roles.groups]
        for chunk in chain([first], chunks):
            if parser.decimal is None:
                texts = [chunk.columns[k] for k in measured if is_text(chunk.columns[k])]
                parser.decimal = find_decimal(texts, chunk.lines, table.delimiter)
            for group, parsed in zip(roles.groups, pieces, strict=True):
                for key, array in self._parse(chunk, group, roles).items():
                    parsed[key].append(array)
        if table.delimiter:
            self.choices["decimal"] = Choice(parser.decimal or ".", "as the numbers are written")
        self._settle_dates(int(first.lines[0]))
        tracks: list[Track] = []
        for group, parsed in zip(roles.groups, pieces, strict=True):
            tracks += self._tracks(group, parsed, roles)
        has_several_devices = len(tracks) > len(roles.groups)
        if len(roles.groups) == 1 or has_several_devices:
            return tracks
        # Sensors with clocks of their own are joined, with their channels in the table's order.
        self.choices["time"] = self.choices["time_unit"] = Choice(None, "each sensor has its own")
        places = {name: k for group in roles.groups for name, k in group.channels.items()}
        order = sorted(places, key=lambda name: places[name])
        return [with_channels(joined(tracks, None, self.report), order)]

    def _wanted(self, chunk: Chunk) -> Chunk:
        """Drop empty rows, the headers that joining files leaves behind, and unwanted rows."""
        names, keep = self.table.names, np.ones(len(chunk.lines), bool)
        # If a column has been parsed as numbers already, no row is empty or a header.
        if self.table.delimiter and all(map(is_text, chunk.columns)):
            trimmed = functools.cache(lambda k: pc.ascii_trim_whitespace(chunk.columns[k]))
            is_empty = _rows_equal_to([""] * len(names), trimmed, keep)
            count_skipped(self.report, EMPTY_ROWS, is_empty.sum())
            self.blank_lines = np.append(self.blank_lines, chunk.lines[is_empty])
            is_header = _rows_equal_to(names, trimmed, ~is_empty)
            count_skipped(self.report, NOT_SAMPLES, is_header.sum())
            keep = ~is_empty & ~is_header
        for name, values in wanted_values(self.options).items():
            keep &= self._has_any_of(values, chunk, name)
        return chunk.filtered(keep)

    def _has_any_of(self, values: list[str | None], chunk: Chunk, name: str) -> np.ndarray:
        """Tell which rows have one of some values in a column, and note the values that occur."""
        column = chunk.columns[position(list(map(tidy, self.table.names)), name, "where")]
        coder = Codes()
        codes = coder.encode(column, name)
        # Labels match in any of their spellings.
        is_label = name == tidy(self.options.label) or role_of(name) == "label"
        key_of = label_key if is_label else str
        wanted = {key_of(value): value for value in values if value is not None}
        self.learnt.seen[name] |= {wanted.get(key_of(text), text) for text in coder.known}
        wanted_codes = [code for text, code in coder.known.items() if key_of(text) in wanted]
        return np.isin(codes, wanted_codes)

    def _parse(self, chunk: Chunk, group: ChannelGroup, roles: Roles) -> dict[str, Any]:
        """Return a chunk as ``ParsedRows``. Its kind of times, if it has any, is under "kind"."""
        parser = self.parser
        parsed: dict[str, Any] = {}
        if group.clock is None:
            parsed["line"] = chunk.lines.astype(np.int32)
        else:
            times, kind = self._times(chunk, group.clock)
            timed = ~np.isnan(times)
            # Beside other sensors, the columns of a slower one simply end sooner.
            if len(roles.groups) == 1:
                count_skipped(self.report, "rows without a time", np.count_nonzero(~timed))
            chunk = chunk.filtered(timed)
            parsed["time"] = times if timed.all() else times[timed]
            if timed.any():
                parsed["kind"] = kind
            if kind == "date":
                offsets = parser.dates.offsets
                if offsets is None:
                    offsets = np.zeros(len(times))
                parsed["offset"] = offsets[timed].astype(np.int32)
        columns, lines = chunk
        values = [parser.numbers(columns[k], name, lines) for name, k in group.channels.items()]
        parsed["values"] = np.array(values, np.float32).reshape(len(values), len(lines))
        if group.targets:
            targets = np.full((len(self.options.targets), len(lines)), np.nan)
            for name, k in group.targets.items():
                targets[self.options.targets.index(name)] = parser.numbers(columns[k], name, lines)
            parsed["targets"] = targets
        for role in roles.special:
            parsed[role] = self._codes_of(role, chunk, roles)
        return parsed

    def _times(self, chunk: Chunk, clock: TimeColumns) -> tuple[np.ndarray, str | None]:
        """Return a chunk's times and their kind, from the one or two columns of a clock."""
        names, column = self.table.names, chunk.columns[clock.column]
        if clock.date_column is not None:
            column = _side_by_side([chunk.columns[clock.date_column], column])
        times, kind = self.parser.times(column, names[clock.column], chunk.lines)
        whole = clock.seconds_column
        if whole is None:
            return times, kind
        seconds = self.parser.numbers(chunk.columns[whole], names[whole], chunk.lines)
        return seconds + times / clock.ticks_per_second, "seconds"

    def _codes_of(self, role: str, chunk: Chunk, roles: Roles) -> np.ndarray:
        """Return the code of each row's subject, trial, label or device, and -1 for none."""
        places, coder = roles.special[role], self.codes[role]
        columns = [chunk.columns[place] for place in places]
        if role == "label" and roles.classes:
            marks = np.array([marks_in(column) for column in columns])
            counts = marks.sum(0)
            count_repaired(self.report, "rows of two classes, left unlabelled", (counts > 1).sum())
            class_codes = np.array([coder.code(name) for name in roles.classes])
            codes = np.where(counts == 1, class_codes[marks.argmax(0)], -1)
        else:
            codes = coder.encode(_side_by_side(columns), self.table.names[places[0]])
        may_be_empty = role == "label" or (role == "device" and not roles.surely_shared)
        if not may_be_empty and (codes < 0).any():
            remedy = "Fill it in"
            if role != "device":
                remedy += f", or ignore that column with {option(role, False)}"
            line = chunk.lines[codes.argmin()]
            raise ValueError(f"{self.parser.place} {line} has no {role}. {remedy}.")
        # The smallest signed type that holds all codes saves memory on long logs.
        return codes.astype(np.min_scalar_type(-len(coder.known) - 1))

    def _settle_dates(self, line: int) -> None:
        """Record the order of day and month, or the doubt about it."""
        dates = self.parser.dates
        dates.settle()
        if dates.day_first is not None:
            self.learnt.day_first = dates.day_first
            self.choices["day_first"] = Choice(dates.day_first, "a date shows the order")
        if self.table.stated.day_first is not None:
            self.choices["day_first"] = Choice(None, "the file states the order")
        if dates.guessed and dates.day_first is not False:
            self.doubt = (
                f"{self.parser.place} {line}: in {next(iter(dates.guessed))!r} the day may be "
                f"first or second. Settle it with {option('day_first', True)} or "
                f"{option('day_first', False)}, or with {option('time_format')}."
            )

    def _tracks(
        self, group: ChannelGroup, pieces: dict[str, list[Any]], roles: Roles
    ) -> Iterator[Track]:
        """Put a group's parsed chunks together, and yield a track for each device."""
        kinds, is_alone = set(pieces.pop("kind", ())), len(roles.groups) == 1
        # The columns are joined one at a time, so that only one of them is ever held twice.
        columns = {key: np.concatenate(pieces.pop(key), axis=-1) for key in list(pieces)}
        if not columns["values"].shape[1]:
            raise ValueError(
                f"None of its rows has a time. To ignore that column, give {option('time', False)}."
            )
        if "subject" in columns:
            # All spellings of a subject get the code of the first.
            known = self.codes["subject"].known
            firsts = [known[text] for text in first_spellings(known, self.report).values()]
            columns["subject"] = np.array(firsts, columns["subject"].dtype)[columns["subject"]]
        if not is_alone and group.clock is None and group.channels:
            # A slower sensor's columns end before the table does.
            filled = np.flatnonzero(~np.isnan(columns["values"]).all(0))
            stop = filled.max(initial=0) + 1
            columns = {key: array[..., :stop] for key, array in columns.items()}
        elif columns.keys() == {"line", "values"}:
            columns = self._with_blank_rows(columns["line"], columns["values"])
        for device, own in self._by_device(columns, roles):
            missing = np.array([np.count_nonzero(np.isnan(row)) for row in own["values"]], int)
            # A channel without any sample is of a sensor that was off, and is counted later.
            is_empty = missing == own["values"].shape[1]
            count_repaired(self.report, MISSING_SAMPLES, missing[~is_empty].sum())
            track = Track(tuple(group.channels), [], device or self.table.sensor)
            track.units = self._units(group)
            track.zoned, track.first_packet = self.parser.dates.zoned, roles.first_packet
            rate = step = None
            if group.channels or group.clock is None:
                rate = self._rate(group, is_alone)
            if group.clock is not None:
                step, choices = to_seconds(
                    own, kinds, group.clock, self.table, rate, track, self.options, self.report
                )
                self.choices |= choices
            if "time" in own and self.options.channels is None:
                refuse_codes(own, track.channels)
                refuse_events(own, track.channels, step)
            track.recordings.extend(self._recordings(own, rate, step, track))
            if device is not None:
                # Sensors that share rows may each fill columns of their own.
                track = with_channels(track, [track.channels[k] for k in np.flatnonzero(~is_empty)])
            yield track

    def _units(self, group: ChannelGroup) -> dict[str, str]:
        """Return the units that a row of units, or else the columns' names, state."""
        below = [cell.strip("()[] ") for cell in self.table.stated.units]
        units = {}
        for name, k in (group.channels | group.targets).items():
            if k < len(below) and is_unit(below[k]):
                units[name] = below[k]
            elif in_name := split_unit(self.table.names[k])[1]:
                units[name] = in_name
        return units

    def _with_blank_rows(self, lines: np.ndarray, values: np.ndarray) -> ParsedRows:
        """Without a clock, rows of empty cells are missing samples, unless they set parts apart."""
        blank = self.blank_lines[(self.blank_lines > lines[0]) & (self.blank_lines < lines[-1])]
        rows = np.searchsorted(lines, blank)
        sizes = np.diff(np.unique([0, *rows]))
        are_spacing = len(set(sizes)) == 1 or (not self.options.max_gap and look_meant(sizes))
        if len(self.table.names) == 1 or (len(blank) > 3 and not are_spacing):
            lines, values = np.insert(lines, rows, blank), np.insert(values, rows, np.nan, axis=1)
            self.report.skipped -= {EMPTY_ROWS: len(blank)}
        return {"line": lines, "values": values}

    def _by_device(
        self, columns: ParsedRows, roles: Roles
    ) -> Iterator[tuple[str | None, ParsedRows]]:
        """Yield each device's rows. Sensors' blocks count only if they cover the same time."""
        is_shared = len(self.codes["device"].known) > 1
        if is_shared and not roles.surely_shared:
            starts = np.diff(columns["device"]) != 0
            for role in columns.keys() & {"subject", "trial", "label"}:
                starts &= np.diff(columns[role]) == 0
            is_shared = "time" in columns and (np.diff(columns["time"])[starts] <= 0).any()
        if not is_shared:
            yield None, columns
            return
        names = [tidy(self.table.names[k]) for k in roles.special["device"]]
        self.choices["device_columns"] = Choice(names, "their rows cover the same time")
        for device, code in self.codes["device"].known.items():
            is_own = columns["device"] == code
            rows = {key: array[..., is_own] for key, array in columns.items() if key != "line"}
            yield device, rows

    def _rate(self, group: ChannelGroup, is_alone: bool) -> float | None:
        """Choose between ``sample_rate=`` and the rate that the file states."""
        given = self.options.sample_rate if is_alone else None
        stated = self.table.stated
        if group.rate is None or group.clock is not None:
            return given or group.rate
        self.choices["sample_rate"] = Choice(None, f"the file states {group.rate:g} Hz")
        # A rate with a start is a clock, on which sensors are joined, so it is not overruled.
        if stated.start is not None:
            return group.rate
        if given is None:
            self._report_stated_rate(group.rate)
        elif rates_differ(1 / group.rate, 1 / given) and not stated.rate_is_unclear:
            caution_of_other_rate(group.rate, given, self.report)
        return given or group.rate

    def _report_stated_rate(self, rate: float) -> None:
        """Note the rate. One such as "1.000 Hz" is trusted only beside decimal points."""
        text = f"took the stated rate to be {rate:g} Hz; {option('sample_rate')} changes that"
        if not self.table.stated.rate_is_unclear:
            add_note(self.report, text)
        elif self.parser.decimal == "," or self.table.delimiter == ";":
            raise ValueError(
                "In the rate that it states, the point or comma may mark decimals or thousands. "
                f"Give the rate with {option('sample_rate')}."
            )
        else:
            add_caution(self.report, text)

    def _recordings(
        self, columns: ParsedRows, rate: float | None, step: float | None, track: Track
    ) -> Iterator[Recording]:
        """Cut one device's rows into recordings. ``step`` is its clock's usual one, in seconds."""
        size, times = columns["values"].shape[1], columns.get("time")
        dt = None if rate is None else 1 / rate
        if times is None and dt is not None and self.table.stated.start is not None:
            times = self.table.stated.start + dt * np.arange(size)
            track.dated = track.zoned = True
        texts = {role: tuple(codes.known) for role, codes in self.codes.items()}
        labels = coded_labels(columns["label"], texts["label"]) if texts.get("label") else None
        whole = Recording(columns["values"], times, labels, dt=dt, targets=columns.get("targets"))
        for start, stop in pairwise([0, *self._cuts(columns, track), size]):
            who: dict[str, str | None] = {"subject": None, "trial": None}
            for role in who.keys() & columns.keys():
                who[role] = texts[role][columns[role][start]]
            run = part_of(whole, slice(start, stop), **who)
            if track.zoned and "offset" in columns and run.times is not None:
                offsets = _offset_changes(run.times, columns["offset"][start:stop])
                run = replace(run, utc_offsets=offsets)
            if track.channels and "time" in columns:
                yield from split_at_breaks(run, self.options, dt, step, self.report)
            else:
                yield run

    def _cuts(self, columns: ParsedRows, track: Track) -> np.ndarray:
        """Return the rows at which the subject or trial changes, or which follow skipped lines."""
        size = columns["values"].shape[1]
        changes = np.zeros(size - 1, bool)
        for role in columns.keys() & {"subject", "trial"}:
            changes |= columns[role][1:] != columns[role][:-1]
        if changes.sum() > max(size / 2, 50) and track.channels:
            raise ValueError(
                "Its subject or trial changes on most rows. Sort it by subject, then by time."
            )
        if "line" in columns and track.channels and self.options.max_gap != np.inf and size > 1:
            steps = np.diff(columns["line"])
            # A filter may keep every second or third line, which is no break.
            longest_step = 5 * np.median(steps) if self.options.where else 1
            skips = steps > longest_step
            sizes = np.diff([0, *np.flatnonzero(skips & ~changes) + 1])
            if skips.any() and (self.options.where or look_meant(sizes)):
                add_note(
                    self.report,
                    f"a recording ends where lines are left out; see {option('max_gap', np.inf)}",
                )
                changes |= skips
        return np.flatnonzero(changes) + 1


def _rows_equal_to(
    cells: list[str], column_at: Callable[[int], pa.Array], candidates: np.ndarray
) -> np.ndarray:
    """Tell which of the candidate rows hold these cells. Mostly the first column settles it."""
    is_equal = candidates.copy()
    for place, cell in enumerate(cells):
        if not is_equal.any():
            break
        is_equal &= pc.equal(column_at(place), cell).to_numpy(zero_copy_only=False)
    return is_equal


def _offset_changes(times: np.ndarray, offsets: np.ndarray) -> tuple[tuple[float, float], ...]:
    """Return the first offset from UTC and each later change of it, each with its time."""
    rows = np.append(0, np.flatnonzero(np.diff(offsets)) + 1)
    return tuple(sorted(zip(times[rows].tolist(), offsets[rows].tolist(), strict=True)))


def _side_by_side(columns: list[pa.Array]) -> pa.Array:
    """Join the cells of several columns with a space, as for a date and a time of day."""
    if len(columns) == 1:
        return columns[0]
    texts = (pc.utf8_trim_whitespace(column.cast(pa.string())) for column in columns)
    return pc.binary_join_element_wise(*texts, " ")
