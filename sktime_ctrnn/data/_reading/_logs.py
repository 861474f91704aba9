"""Reading many files: each group of them becomes a log, and side files are passed over."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from ..._checks import option
from ..._units import find_channels, split_unit
from .._recordings import Report, add_caution, add_note, count_repaired, merge_reports
from ._cells import as_text
from ._dates import Dates
from ._join import with_channels
from ._names import ends_with_name, role_of, tidy
from ._options import IDENTITIES, ReadingOptions
from ._roles import MissingChannelError, TargetError
from ._selection import FileEntry, from_path, list_files, with_path_fields
from ._sensor_files import Log, joined_sensors, merged, refuse_stacked_sensors
from ._table_reader import MISSING_SAMPLES, Learnt, TableReader, wanted_values
from ._timing import dated_by_start
from .formats import File, NoSamplesError, Table, Track, naming, open_file

# A larger file that cannot be read stops the reading at once, as it is unlikely to be a side file.
_SMALL_BYTES = 2**16
_FIRST_ROWS = 10


class _Failure(NamedTuple):
    """A file that gave no samples of the usual channels, and the names of its columns."""

    entry: FileEntry
    error: ValueError
    columns: set[str]


@dataclass
class LogReader:
    """Reads groups of files, and carries what one file shows over to the next."""

    options: ReadingOptions
    report: Report
    learnt: Learnt = field(default_factory=Learnt)
    failures: list[_Failure] = field(default_factory=list)
    # For each sensor, the names with a unit that its files' columns have had.
    spellings: dict[str | None, list[str]] = field(default_factory=lambda: defaultdict(list))

    def read(self, groups: Sequence[list[FileEntry]]) -> tuple[list[Log], list[Log]]:
        """Return the logs, all with the same channels, and the tables that hold only targets."""
        everything = [log for group in groups for log in self._log(group)]
        if self.learnt.day_first is not None:
            everything = self._read_again_in_known_order(everything)
        logs, tables = [], []
        for log in everything:
            if _is_for_targets(log, everything):
                tables.append(log)
            else:
                logs.append(log)
        if self.failures and not logs:
            # The error of a log tells the user more than that of a side file.
            raise min(self.failures, key=lambda failure: failure.entry.is_named_as_side_file).error
        self._check_where(bool(logs))
        if not logs:
            raise ValueError(
                f"The tables hold targets, but no channel. Name some with {option('channels')}."
            )
        logs = self._less_unused(logs)
        logs = joined_sensors(logs, self.options)
        logs = self._less_side_files(logs)
        refuse_stacked_sensors(logs)
        for log in logs + tables:
            merge_reports(self.report, log.report)
            if log.refusal is not None:
                raise ValueError(f"Cannot read {log.entries[0].file.shown}. {log.refusal}")
        return self._with_path_fields(logs), self._with_path_fields(tables)

    def _read_again_in_known_order(self, logs: list[Log]) -> list[Log]:
        """Read the logs again whose order of day and month was shown only by a later file."""
        settled = []
        for log in logs:
            if log.lacks_order:
                settled += self._log(log.entries)
            else:
                settled.append(log)
        return settled

    def _with_path_fields(self, logs: list[Log]) -> list[Log]:
        return [
            log._replace(track=with_path_fields(log.track, log.entries, self.options))
            for log in logs
        ]

    def _log(self, group: list[FileEntry]) -> list[Log]:
        """Return the group's log, if any of its files gives samples that are wanted."""
        parts, failures = [], []
        for entry in group:
            columns: set[str] = set()
            try:
                with naming(entry.file.shown):
                    parts += self._parts(entry, columns)
            except ValueError as error:
                failure = _Failure(entry, error, columns)
                if not _may_be_passed_over(failure):
                    raise
                failures.append(failure)
        if not parts:
            self.failures += failures
            return []
        # Beside the sensors that were asked for, the others are simply not wanted.
        self.failures += [own for own in failures if not _is_caused_by(own, MissingChannelError)]
        return [merged(parts, self.options.channels)]

    def _parts(self, entry: FileEntry, columns: set[str]) -> list[Log]:
        """Read one file. Its columns' names are added to ``columns``, even if it then fails."""
        fields, where = from_path(entry, self.options), wanted_values(self.options)
        for role in where.keys() & fields:
            self.learnt.seen[role].add(as_text(fields[role]))
            if as_text(fields[role]) not in where.pop(role):
                return []
        # What the path has given is not looked for in the columns.
        no_columns: dict[str, Any] = dict.fromkeys(fields, False)
        options = replace(self.options, where=where, **no_columns)
        report, parts = Report(), []
        for table in open_file(entry.file, report, options):
            if isinstance(table, Track):
                parts.append(Log([entry], table, report, [{}]))
                continue
            table = self._in_known_spelling(table, entry.sensor)
            columns.update(map(tidy, table.names))
            reader = TableReader(table, options, report, self.learnt)
            for track in reader.tracks():
                dates = Dates(reader.parser.dates.day_first)
                # Once rows are left out, their number no longer tells the time.
                has_times = not where or track.recordings[0].times is not None
                if options.time is not False and has_times:
                    track = dated_by_start(track, table, dates, report)
                if self.learnt.day_first is None:
                    self.learnt.day_first = dates.day_first
                log = Log(
                    [entry],
                    track,
                    report,
                    [reader.choices],
                    columns=_telling_columns(table, options),
                    lacks_order=bool(reader.doubt or dates.guessed),
                    refusal=reader.doubt,
                )
                parts.append(log)
        for part in parts:
            names = [name for name in (entry.sensor, part.track.sensor) if name]
            part.track.sensor = " ".join(names) if names else None
        return parts

    def _in_known_spelling(self, table: Table, sensor: str | None) -> Table:
        """Call "ax (m/s^2)" as an option or an earlier file calls "ax (g)", and keep its unit."""
        asked = map(tidy, [*(self.options.channels or ()), *self.options.targets])
        candidates = dict.fromkeys([*asked, *self.spellings[sensor]])
        known = [name for name in candidates if split_unit(name)[1]]
        names = list(table.names)
        units = list(table.stated.units[: len(names)])
        units += [""] * (len(names) - len(units))
        places = find_channels(known, list(map(tidy, names)))
        for name, place in zip(known, places, strict=True):
            if place is None or tidy(names[place]) == name:
                continue
            _, unit = split_unit(names[place])
            if unit:
                names[place], units[place] = name, unit
        self.spellings[sensor] = known + [name for name in map(tidy, names) if name not in known]
        return table._replace(names=names, stated=table.stated._replace(units=units))

    def _check_where(self, has_rows: bool) -> None:
        for name, values in wanted_values(self.options).items():
            seen = self.learnt.seen[name]
            absent = [value for value in values if value not in seen]
            if absent:
                raise ValueError(
                    f"No row has {absent[0]!r} in {name!r}, which {option('where')} asks for. "
                    f"Found: {sorted(map(str, seen))[:12]}."
                )
        if self.options.where and not has_rows:
            raise ValueError(f"No row has all the values that {option('where')} asks for.")

    def _less_unused(self, logs: list[Log]) -> list[Log]:
        """Drop channels that are empty in all logs, or that other files show to be counters."""
        empty_in_each = [_empty_channels(log.track) for log in logs]
        always_empty: set[str] = set()
        counters: set[str] = set()
        if self.options.channels is None:
            always_empty = always_empty.union(*empty_in_each)
            for log, empty in zip(logs, empty_in_each, strict=True):
                always_empty -= set(log.track.channels) - empty
            counters = {name for name, counts in self.learnt.counts.items() if counts}
        if always_empty:
            add_note(
                self.report,
                f"left out the empty columns {sorted(always_empty)}, with any totals at their top",
            )
        unused, result = always_empty | counters, []
        for log, empty in zip(logs, empty_in_each, strict=True):
            count_repaired(log.report, MISSING_SAMPLES, len(empty - always_empty) * log.samples)
            kept = [name for name in log.track.channels if name not in unused]
            result.append(log._replace(track=with_channels(log.track, kept)) if kept else log)
        return result

    def _less_side_files(self, logs: list[Log]) -> list[Log]:
        """Keep the logs that have the usual channels. Any other file must be a side file."""
        asked = list(map(tidy, self.options.channels or ()))
        usual = _usual_channels(logs, prefers_most=bool(asked))
        kept = [log for log in logs if set(log.track.channels) == usual]
        usual_bytes = median(entry.file.size for log in kept for entry in log.entries)
        failures = list(self.failures)
        for log in logs:
            channels = set(log.track.channels)
            if channels != usual:
                failures.append(_Failure(log.entries[0], _mismatch(log, kept[0], asked), channels))
        named: list[File] = []
        others: list[File] = []
        for failure in failures:
            if not _is_side_file(failure, usual, usual_bytes):
                raise failure.error
            if failure.entry.is_named_as_side_file:
                named.append(failure.entry.file)
            else:
                others.append(failure.entry.file)
        list_files(self.report, "that describe the recordings", named)
        list_files(self.report, "without samples of these channels", others, add_caution)
        order = _in_order_asked(kept[0], asked) if asked else kept[0].track.channels
        return [log._replace(track=with_channels(log.track, order)) for log in kept]


def _may_be_passed_over(failure: _Failure) -> bool:
    """Tell whether a file that failed may yet turn out to be a side file."""
    if _is_caused_by(failure, TargetError):
        return False
    if failure.entry.is_named_as_side_file or failure.entry.file.size < _SMALL_BYTES:
        return True
    return _is_caused_by(failure, NoSamplesError, MissingChannelError)


def _usual_channels(logs: list[Log], prefers_most: bool) -> frozenset[str]:
    """Return the channels that most samples have, or with ``prefers_most`` the largest set."""
    plain_logs = [log for log in logs if not log.entries[0].is_named_as_side_file]
    samples: Counter[frozenset[str]] = Counter()
    for log in plain_logs or logs:
        samples[frozenset(log.track.channels)] += log.samples
    if prefers_most:
        return max(samples, key=lambda channels: (len(channels), samples[channels]))
    return max(samples, key=lambda channels: samples[channels])


def _is_side_file(failure: _Failure, usual: frozenset[str], usual_bytes: float) -> bool:
    """Tell a file that may be left out from a log that could not be read."""
    if _is_caused_by(failure, NoSamplesError):
        return True
    columns = {name for name in failure.columns if role_of(name) is None}
    if failure.entry.is_named_as_side_file:
        return not usual.issubset(columns)
    is_small = bool(failure.columns) and failure.entry.file.size < usual_bytes / 4
    is_alike = any(ends_with_name(channel, column) for column in columns for channel in usual)
    return is_small and not is_alike


def _telling_columns(table: Table, options: ReadingOptions) -> tuple[str, ...]:
    """Return the columns by which like files are known. New logs may lack labels and targets."""
    if options.names:
        return tuple(map(tidy, table.own_names))
    roles = [getattr(options, role) for role in IDENTITIES]
    optional = set(map(tidy, [*options.targets, *roles, *(options.class_columns or ())]))
    names = map(tidy, table.names)
    return tuple(name for name in names if name not in optional and role_of(name) not in IDENTITIES)


def _in_order_asked(log: Log, asked: list[str]) -> list[str]:
    """Return the channels for each name, which may lack the sensor's that they start with."""
    channels, order = log.track.channels, []
    with naming(log.entries[0].file.shown):
        for name in asked:
            if name in channels:
                order.append(name)
            else:
                order += [channel for channel in channels if ends_with_name(channel, name)]
            if not order or not ends_with_name(order[-1], name):
                raise MissingChannelError(name, log.columns or channels)
    return list(dict.fromkeys(order))


def _empty_channels(track: Track) -> set[str]:
    """Return the channels without samples. A few numbers at the top are totals or settings."""
    first, *others = (item.values for item in track.recordings)
    if first.shape[1] >= 20 * _FIRST_ROWS:
        first = first[:, _FIRST_ROWS:]
    empty = set()
    for row, name in enumerate(track.channels):
        # The first sample settles it for most channels, which saves a look at all the others.
        if all(np.isnan(part[row, 0]) and np.isnan(part[row]).all() for part in (first, *others)):
            empty.add(name)
    return empty


def _is_for_targets(log: Log, logs: list[Log]) -> bool:
    """Tell a table of targets, which may have other columns, from a log with targets."""
    if not log.track.channels:
        return True
    first = log.track.recordings[0]
    if first.targets is None:
        return False
    largest = max(logs, key=lambda other: other.samples).track
    usual_dt = largest.recordings[0].dt
    is_slow = first.dt is not None and usual_dt is not None and first.dt > 4 * usual_dt
    return is_slow and set(log.track.channels).isdisjoint(largest.channels)


def _is_caused_by(failure: _Failure, *kinds: type[ValueError]) -> bool:
    return isinstance(failure.error.__cause__, kinds)


def _mismatch(log: Log, usual: Log, asked: list[str]) -> ValueError:
    """Return the error for a log whose channels are not those of a usual one."""
    lone, whole = sorted((log, usual), key=lambda own: len(own.entries))
    if len(lone.entries) < len(whole.entries):
        sensors = {entry.sensor or entry.file.name for entry in whole.entries}
        lacking = sensors - {entry.sensor for entry in lone.entries}
        return ValueError(
            f"Cannot read {lone.entries[0].file.shown}. Its partner is missing: other recordings "
            f"also have a file for {' and '.join(sorted(lacking))}. Add that file, move this one "
            f"away, or read only the sensors that all have, with {option('channels')} or "
            f"{option('pattern')}."
        )
    try:
        _in_order_asked(log, asked)
    except ValueError as error:
        return error
    return ValueError(
        f"Cannot read {log.entries[0].file.shown}. It has the channels "
        f"{list(log.track.channels)}, but other files have {list(usual.track.channels)}. Name "
        f"those to read with {option('channels')}, or pick the files with {option('pattern')}, in "
        "which {sensor} joins one recording's files."
    )
