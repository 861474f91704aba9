"""Reading many files: each group of them becomes a log, and side files are passed over."""

import re
import string
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from ..._checks import option
from ..._units import find_channels, split_unit
from .._recordings import Report, add_caution, add_note, count_repaired, merge_reports
from ._cells import as_text
from ._dates import Dates
from ._join import are_simultaneous, have_same_stamps, joined, with_channels
from ._names import role_of, tidy
from ._options import IDENTITIES, ReadingOptions
from ._roles import MissingChannelError, TargetError
from ._selection import FileEntry, from_path, list_files, split_suffix, with_path_fields
from ._table_reader import Learnt, TableReader, wanted_values
from ._timing import dated_by_start
from ._track import Choice, Track
from .formats import File, NoSamplesError, Table, naming, open_file

# A file of over this size that cannot be read is not waited for to turn out a side file.
_SMALL_BYTES = 2**16
_CORE_SENSOR = re.compile(r"\b(acc|gyr|mag)")
# What follows such a word in a file's name tells people or trials apart, and not sensors.
_NUMBERED = re.compile(
    r"(?i)(?<![a-z])(p|s|sub|subj|subject|user|person|participant|patient|trial|session|day)[\W_]*$"
)
_FIRST_ROWS = 10


class Log(NamedTuple):
    """What one file, or one recording's sensor files, hold."""

    entries: list[FileEntry]
    track: Track
    report: Report
    choices: list[dict[str, Choice]]  # of each table
    columns: tuple[str, ...] = ()  # by which like files are known
    lacks_order: bool = False  # whether its dates leave open if the day is first
    refusal: str | None = None  # which holds unless another file settles that order


class _Failure(NamedTuple):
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
        logs = [log for group in groups for log in self._log(group)]
        if self.learnt.day_first is not None:  # which a later date may have shown
            logs = [
                new
                for log in logs
                for new in (self._log(log.entries) if log.lacks_order else [log])
            ]
        tables = [log for log in logs if _is_for_targets(log, logs)]
        logs = [log for log in logs if not any(log is table for table in tables)]
        if self.failures and not logs:
            raise min(self.failures, key=lambda f: f.entry.is_named_as_side_file).error
        self._check_where(bool(logs))
        if not logs:
            raise ValueError(
                f"The tables hold targets, but no channel. Name some with {option('channels')}."
            )
        logs = self._joined_by_packets(self._joined_by_folder(self._less_unused(logs)))
        logs = self._less_side_files(self._joined_by_clock(logs))
        _refuse_stacked_sensors(logs)
        for log in logs + tables:
            merge_reports(self.report, log.report)
            if log.refusal is not None:
                raise ValueError(f"Cannot read {log.entries[0].file.shown}. {log.refusal}")
        named = [
            log._replace(track=with_path_fields(log.track, log.entries, self.options))
            for log in logs + tables
        ]
        return named[: len(logs)], named[len(logs) :]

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
                may_wait = entry.is_named_as_side_file or entry.file.size < _SMALL_BYTES
                if _cause(failure, TargetError) or not (
                    may_wait or _cause(failure, NoSamplesError, MissingChannelError)
                ):
                    raise
                failures.append(failure)
        # Beside the sensors that were asked for, the others are simply not wanted.
        self.failures += [f for f in failures if not (parts and _cause(f, MissingChannelError))]
        return [_merged(parts, self.options.channels)] if parts else []

    def _parts(self, entry: FileEntry, columns: set[str]) -> list[Log]:
        """Read one file. Its columns' names are added to ``columns``, even if it then fails."""
        fields, where = from_path(entry, self.options), wanted_values(self.options)
        for role in where.keys() & fields:
            self.learnt.seen[role].add(as_text(fields[role]))
            if as_text(fields[role]) not in where.pop(role):
                return []
        no_columns: dict[str, Any] = dict.fromkeys(fields, False)
        options, report, parts = replace(self.options, where=where, **no_columns), Report(), []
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
                if options.time is not False and (
                    not where or track.recordings[0].times is not None
                ):
                    track = dated_by_start(track, table, dates, report)
                if self.learnt.day_first is None:
                    self.learnt.day_first = dates.day_first
                log = Log(
                    [entry], track, report, [reader.choices], _telling_columns(table, options)
                )
                lacks_order = bool(reader.doubt or dates.guessed)
                parts.append(log._replace(lacks_order=lacks_order, refusal=reader.doubt))
        for part in parts:
            part.track.sensor = " ".join(filter(None, [entry.sensor, part.track.sensor])) or None
        return parts

    def _in_known_spelling(self, table: Table, sensor: str | None) -> Table:
        """Call "ax (m/s^2)" as an option or an earlier file calls "ax (g)", and keep its unit."""
        asked = map(tidy, [*(self.options.channels or ()), *self.options.targets])
        known = [n for n in dict.fromkeys([*asked, *self.spellings[sensor]]) if split_unit(n)[1]]
        names = list(table.names)
        units = [*table.stated.units, *[""] * len(names)][: len(names)]
        for name, k in zip(known, find_channels(known, list(map(tidy, names))), strict=True):
            if k is not None and tidy(names[k]) != name and (unit := split_unit(names[k])[1]):
                names[k], units[k] = name, unit
        self.spellings[sensor] = known + [tidy(n) for n in names if tidy(n) not in known]
        return table._replace(names=names, stated=table.stated._replace(units=units))

    def _check_where(self, has_rows: bool) -> None:
        for name, values in wanted_values(self.options).items():
            for value in (value for value in values if value not in self.learnt.seen[name]):
                seen = sorted(map(str, self.learnt.seen[name]))[:12]
                raise ValueError(
                    f"No row has {value!r} in {name!r}, which {option('where')} asks for. Found: "
                    f"{seen}."
                )
        if self.options.where and not has_rows:
            raise ValueError(f"No row has all the values that {option('where')} asks for.")

    def _less_unused(self, logs: list[Log]) -> list[Log]:
        """Drop channels that are empty in all logs, or that other files show to be counters."""
        empty = [_empty_channels(log.track) for log in logs]
        unused = set().union(*empty)
        unused -= {
            n for log, own in zip(logs, empty, strict=True) for n in set(log.track.channels) - own
        }
        if self.options.channels is not None:
            unused = set()
        elif unused:
            add_note(
                self.report,
                f"left out the empty columns {sorted(unused)}, with any totals at their top",
            )
        for log, own in zip(logs, empty, strict=True):
            count_repaired(
                log.report, "missing samples, kept as NaN", len(own - unused) * _samples(log)
            )
        if self.options.channels is None:
            unused |= {name for name, counts in self.learnt.counts.items() if counts}
        kept = ([name for name in log.track.channels if name not in unused] for log in logs)
        return [
            log._replace(track=with_channels(log.track, own or log.track.channels))
            for log, own in zip(logs, kept, strict=True)
        ]

    def _grouped(self, logs: list[Log], key: Callable[[Log], Hashable]) -> list[list[Log]]:
        """Group the logs of one folder, subject, trial and label that have the same ``key``.

        A log whose key is None stays alone.
        """
        groups: dict[Hashable, list[Log]] = defaultdict(list)
        for position, log in enumerate(logs):
            entry, own = log.entries[0], key(log)
            if own is None:
                groups[position].append(log)
            else:
                fields = from_path(entry, self.options).items()
                groups[entry.file.parts[:-1], *fields, own].append(log)
        return list(groups.values())

    def _joined_by_folder(self, logs: list[Log]) -> list[Log]:
        """Join a folder's files if no two have a channel in common, whatever their names."""
        if len({frozenset(log.track.channels) for log in logs}) == 1:
            return logs
        least, result = max(map(_samples, logs)) / 200, []

        def may_join(log: Log) -> bool | None:
            is_side_file = log.entries[0].is_named_as_side_file or _samples(log) < least
            return None if is_side_file else True

        for members in self._grouped(logs, may_join):
            # A joined log's channels start with their sensors' names.
            ends = [
                {n.split(" ", len(log.entries) > 1)[-1] for n in log.track.channels}
                for log in members
            ]
            is_timed = all(log.track.recordings[0].dt for log in members)
            are_apart = len(set().union(*ends)) == sum(map(len, ends))
            result += [_merged(members)] if is_timed and are_apart else members
        return result

    def _joined_by_packets(self, logs: list[Log]) -> list[Log]:
        """Join units whose files count the same packets, from a number that no count starts at."""

        def key(log: Log) -> Hashable:
            packet = log.track.first_packet
            return (packet, _identity(log)) if packet is not None and packet > 10 else None

        result = []
        for members in self._grouped(logs, key):
            if len(members) > 1:
                names = (log.entries[0].file.stem.lower() for log in members)
                words = [re.findall(r"[^\W_]+", name) for name in names]
                shared = set.intersection(*map(set, words))
                for log, own in zip(members, words, strict=True):
                    log.track.sensor = " ".join(word for word in own if word not in shared)
            result.append(_merged(members))
        return result

    def _joined_by_clock(self, logs: list[Log]) -> list[Log]:
        """Join files whose names differ in a short suffix, if they were recorded at once."""

        def key(log: Log) -> Hashable:
            stem, _ = split_suffix(log.entries[0].file.stem)
            is_candidate = stem and len(log.entries) == 1 and not _NUMBERED.search(stem)
            return (stem, log.track.channels, _identity(log)) if is_candidate else None

        joins = {}
        for members in self._grouped(logs, key):
            tracks, files = [log.track for log in members], [log.entries[0].file for log in members]
            suffixes = [split_suffix(file.stem)[1].lower() for file in files]
            if len(set(suffixes)) < max(len(files), 2):
                continue
            if not are_simultaneous(tracks):
                if _are_initials(suffixes) and have_same_stamps(tracks):
                    raise _sensors_or_people(files)
                continue
            # People who were recorded together have devices, and so stamps, of their own.
            if not have_same_stamps(tracks) or all(map(str.isdigit, suffixes)):
                raise _sensors_or_people(files)
            for track, suffix in zip(tracks, suffixes, strict=True):
                track.sensor = suffix
            joins[members[0].entries[0]] = [_merged(members)]
            joins |= {log.entries[0]: [] for log in members[1:]}
        return [new for log in logs for new in joins.get(log.entries[0], [log])]

    def _less_side_files(self, logs: list[Log]) -> list[Log]:
        """Keep the logs that have the usual channels. Any other file must be a side file."""
        sizes: Counter[frozenset[str]] = Counter()
        for log in [log for log in logs if not log.entries[0].is_named_as_side_file] or logs:
            sizes[frozenset(log.track.channels)] += _samples(log)
        asked = list(map(tidy, self.options.channels or ()))
        usual = max(sizes, key=lambda own: (len(own) * bool(asked), sizes[own]))
        kept = [log for log in logs if set(log.track.channels) == usual]
        usual_bytes = median(entry.file.size for log in kept for entry in log.entries)
        failures = self.failures + [
            _Failure(log.entries[0], _mismatch(log, kept[0], asked), set(log.track.channels))
            for log in logs
            if set(log.track.channels) != usual
        ]
        named: list[File] = []
        others: list[File] = []
        for failure in failures:
            entry, is_empty = failure.entry, _cause(failure, NoSamplesError)
            columns = {name for name in failure.columns if role_of(name) is None}
            is_alike = any(f" {name}".endswith(f" {c}") for c in columns for name in usual)
            is_small = bool(failure.columns) and entry.file.size < usual_bytes / 4
            is_side = (
                not columns >= usual if entry.is_named_as_side_file else is_small and not is_alike
            )
            if not (is_empty or is_side):
                raise failure.error
            (named if entry.is_named_as_side_file else others).append(entry.file)
        list_files(self.report, "that describe the recordings", named)
        list_files(self.report, "without samples of these channels", others, add_caution)
        order = _in_order_asked(kept[0], asked) or kept[0].track.channels
        return [log._replace(track=with_channels(log.track, order)) for log in kept]


def _merged(parts: list[Log], asked: Sequence[str] | None = None) -> Log:
    """Join logs side by side."""
    if len(parts) == 1 and asked is None:
        return parts[0]
    entries, report = list(dict.fromkeys(e for part in parts for e in part.entries)), Report()
    for own in {id(part.report): part.report for part in parts}.values():
        merge_reports(report, own)
    with naming(" with ".join(entry.file.shown for entry in entries)):
        track = joined([part.track for part in parts], asked, report)
    choices = [own for part in parts for own in part.choices]
    largest = max(parts, key=lambda part: part.entries[0].file.size)
    lacks_order = any(part.lacks_order for part in parts)
    refusal = next((part.refusal for part in parts if part.refusal), None)
    return Log(entries, track, report, choices, largest.columns, lacks_order, refusal)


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
    own, order = log.track.channels, []
    with naming(log.entries[0].file.shown):
        for name in asked:
            order += [name] if name in own else [c for c in own if c.endswith(f" {name}")]
            if not (order and f" {order[-1]}".endswith(f" {name}")):
                raise MissingChannelError(name, log.columns or own)
    return list(dict.fromkeys(order))


def _identity(log: Log) -> Hashable:
    first = log.track.recordings[0]
    return first.subject, first.trial, None if first.labels is None else first.labels[0]


def _empty_channels(track: Track) -> set[str]:
    """Return the channels without samples. A few numbers at the top are totals or settings."""
    first, *others = (item.values for item in track.recordings)
    if first.shape[1] >= 20 * _FIRST_ROWS:
        first = first[:, _FIRST_ROWS:]
    return {
        name
        for k, name in enumerate(track.channels)
        if all(np.isnan(own[k, 0]) and np.isnan(own[k]).all() for own in (first, *others))
    }


def _is_for_targets(log: Log, logs: list[Log]) -> bool:
    """Tell a table of targets, which may have other columns, from a log with targets."""
    if log.track.recordings[0].targets is None or not log.track.channels:
        return not log.track.channels
    largest = max(logs, key=_samples)
    is_slow = (log.track.recordings[0].dt or 0) > 4 * (largest.track.recordings[0].dt or np.inf)
    return is_slow and not set(log.track.channels) & set(largest.track.channels)


def _cause(failure: _Failure, *kinds: type[ValueError]) -> bool:
    return isinstance(failure.error.__cause__, kinds)


def _samples(log: Log) -> int:
    return sum(map(len, log.track.recordings))


def _mismatch(log: Log, usual: Log, asked: list[str]) -> ValueError:
    lone, whole = sorted((log, usual), key=lambda own: len(own.entries))
    if len(lone.entries) < len(whole.entries):
        lacking = {e.sensor or e.file.name for e in whole.entries} - {
            e.sensor for e in lone.entries
        }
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


def _are_initials(suffixes: list[str]) -> bool:
    """Tell letters such as "l" and "r" from those that only count, as "a" and "b" do."""
    counting = list(string.ascii_lowercase[: len(suffixes)])
    are_letters = all(suffix.isalpha() and len(suffix) == 1 for suffix in suffixes)
    return are_letters and len(suffixes) <= 3 and sorted(suffixes) != counting


def _sensors_or_people(files: list[File]) -> ValueError:
    stem, _ = split_suffix(files[0].stem)
    start = stem if stem[-1].isalnum() else f"*{stem[-1]}"
    pattern = f"**/{start}{{sensor}}{files[0].name.removeprefix(files[0].stem)}"
    return ValueError(
        f"{files[0].shown} and {files[1].shown} have the same times. If they are one person's "
        f"sensors, join them with {option('pattern', pattern)}. If they are different people's, "
        f"give {option('subject', ':file')}, and for trials {option('trial', ':file')}."
    )


def _refuse_stacked_sensors(logs: list[Log]) -> None:
    examples = {}
    for log in logs:
        if kinds := _CORE_SENSOR.findall(" ".join(p.sensor or "" for p in log.entries).lower()):
            examples[frozenset(kinds)] = log.entries[0].file.shown
    if len(examples) > 1 and not frozenset.intersection(*examples):
        one, other, *_ = examples.values()
        raise ValueError(
            f"{one} and {other} are named for different sensors, but have the same columns. Say "
            f"which files belong together with {option('pattern')}, such as "
            "'{label}/{sensor}_*.csv'."
        )
