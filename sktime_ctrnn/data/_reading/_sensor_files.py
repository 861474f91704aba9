"""Finding the logs that are one recording's sensors, though their names do not say so."""

import re
import string
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from ..._checks import option
from .._recordings import Report, merge_reports
from ._join import are_simultaneous, have_same_stamps, joined
from ._options import ReadingOptions
from ._selection import FileEntry, from_path, split_suffix
from .formats import Choice, File, Track, naming

_CORE_SENSOR = re.compile(r"\b(acc|gyr|mag)")
# What follows such a word in a file's name tells people or trials apart, and not sensors.
_NUMBERED = re.compile(
    r"(?i)(?<![a-z])(p|s|sub|subj|subject|user|person|participant|patient|trial|session|day)[\W_]*$"
)


class Log(NamedTuple):
    """What one file, or one recording's sensor files, hold."""

    entries: list[FileEntry]
    track: Track
    report: Report
    choices: list[dict[str, Choice]]  # one for each table
    columns: tuple[str, ...] = ()  # the names by which a model recognises files like this one
    lacks_order: bool = False  # whether its dates leave open if the day is first
    refusal: str | None = None  # the error to raise, unless another file settles that order

    @property
    def samples(self) -> int:
        """The number of samples in all its recordings."""
        return sum(map(len, self.track.recordings))


def merged(parts: list[Log], asked: Sequence[str] | None = None) -> Log:
    """Join logs side by side, and keep the channels that were asked for."""
    if len(parts) == 1 and asked is None:
        return parts[0]
    entries = list(dict.fromkeys(entry for part in parts for entry in part.entries))
    # The tables of one file share their report, which must be counted only once.
    distinct_reports = {id(part.report): part.report for part in parts}
    report = Report()
    for own in distinct_reports.values():
        merge_reports(report, own)
    with naming(" with ".join(entry.file.shown for entry in entries)):
        track = joined([part.track for part in parts], asked, report)
    choices = [own for part in parts for own in part.choices]
    largest = max(parts, key=lambda part: part.entries[0].file.size)
    lacks_order = any(part.lacks_order for part in parts)
    refusal = next((part.refusal for part in parts if part.refusal), None)
    return Log(entries, track, report, choices, largest.columns, lacks_order, refusal)


def joined_sensors(logs: list[Log], options: ReadingOptions) -> list[Log]:
    """Join the logs that their channels, their packets or their clocks show to belong together."""
    logs = _joined_by_folder(logs, options)
    logs = _joined_by_packets(logs, options)
    return _joined_by_clock(logs, options)


def _grouped(
    logs: list[Log], options: ReadingOptions, key_of: Callable[[Log], Hashable]
) -> list[list[Log]]:
    """Group the logs of one folder, subject, trial and label that have the same key.

    A log whose key is None stays alone.
    """
    groups: dict[Hashable, list[Log]] = defaultdict(list)
    for position, log in enumerate(logs):
        entry, key = log.entries[0], key_of(log)
        if key is None:
            groups[position].append(log)
        else:
            folder, fields = entry.file.parts[:-1], tuple(from_path(entry, options).items())
            groups[folder, fields, key].append(log)
    return list(groups.values())


def _joined_by_folder(logs: list[Log], options: ReadingOptions) -> list[Log]:
    """Join a folder's files if no two have a channel in common, whatever their names."""
    if len({frozenset(log.track.channels) for log in logs}) == 1:
        return logs
    fewest_samples = max(log.samples for log in logs) / 200

    def key_of(log: Log) -> Hashable:
        is_side_file = log.entries[0].is_named_as_side_file or log.samples < fewest_samples
        return None if is_side_file else "sensor"

    result = []
    for members in _grouped(logs, options, key_of):
        names = [name for log in members for name in _channels_less_sensor(log)]
        are_timed = all(log.track.recordings[0].dt for log in members)
        if are_timed and len(set(names)) == len(names):
            result.append(merged(members))
        else:
            result += members
    return result


def _channels_less_sensor(log: Log) -> set[str]:
    """Return a log's channels, without the sensors' names that joining has put before them."""
    if len(log.entries) == 1:
        return set(log.track.channels)
    return {name.split(" ", maxsplit=1)[-1] for name in log.track.channels}


def _joined_by_packets(logs: list[Log], options: ReadingOptions) -> list[Log]:
    """Join files whose counts of packets start at the same number, if that is well above zero."""

    def key_of(log: Log) -> Hashable:
        packet = log.track.first_packet
        return (packet, _identity(log)) if packet is not None and packet > 10 else None

    result = []
    for members in _grouped(logs, options, key_of):
        if len(members) > 1:
            # Each sensor is named by the words that only some of the files' names have.
            names = [log.entries[0].file.stem.lower() for log in members]
            words = [re.findall(r"[^\W_]+", name) for name in names]
            shared = set.intersection(*map(set, words))
            for log, own in zip(members, words, strict=True):
                log.track.sensor = " ".join(word for word in own if word not in shared)
        result.append(merged(members))
    return result


def _joined_by_clock(logs: list[Log], options: ReadingOptions) -> list[Log]:
    """Join files whose names differ in a short suffix, if they were recorded at once."""

    def key_of(log: Log) -> Hashable:
        stem, _ = split_suffix(log.entries[0].file.stem)
        if not stem or len(log.entries) > 1 or _NUMBERED.search(stem):
            return None
        return stem, log.track.channels, _identity(log)

    # A joined log takes the place of its first file, and nothing takes that of the others.
    replacements: dict[FileEntry, list[Log]] = {}
    for members in _grouped(logs, options, key_of):
        tracks = [log.track for log in members]
        files = [log.entries[0].file for log in members]
        suffixes = [split_suffix(file.stem)[1].lower() for file in files]
        if len(files) < 2 or len(set(suffixes)) < len(files):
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
        replacements[members[0].entries[0]] = [merged(members)]
        for log in members[1:]:
            replacements[log.entries[0]] = []
    result = []
    for log in logs:
        result += replacements.get(log.entries[0], [log])
    return result


def _identity(log: Log) -> Hashable:
    first = log.track.recordings[0]
    return first.subject, first.trial, None if first.labels is None else first.labels[0]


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


def refuse_stacked_sensors(logs: list[Log]) -> None:
    """Refuse to read the files of different sensors as recordings of the same channels."""
    examples = {}
    for log in logs:
        sensors = " ".join(entry.sensor for entry in log.entries if entry.sensor)
        kinds = _CORE_SENSOR.findall(sensors.lower())
        if kinds:
            examples[frozenset(kinds)] = log.entries[0].file.shown
    if len(examples) > 1 and not frozenset.intersection(*examples):
        one, other, *_ = examples.values()
        raise ValueError(
            f"{one} and {other} are named for different sensors, but have the same columns. Say "
            f"which files belong together with {option('pattern')}, such as "
            "'{label}/{sensor}_*.csv'."
        )
