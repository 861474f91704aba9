"""Which files to read, what their paths say, and which of them are one recording's sensors.

A pattern such as "{label}/{subject}_{sensor}.csv" says all three. Without one, the files' suffixes
and the words in their names decide.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np

from ..._checks import option
from .._recordings import Report, add_note
from ._cells import as_text, coded_labels
from ._names import role_of, tidy
from ._options import IDENTITIES, ReadingOptions
from ._sources import walk
from .formats import FORMATS, File, Track, sheets_of, wfdb_parts

_TOKEN = re.compile(r"\{(\w+)(?::([^{}]+))?\}|\*\*/|[*?]|.", re.S)
_WILDCARDS = {"**/": "(?:[^/]+/)*", "*": "[^/]*?", "?": "[^/]"}
# A folder's logs are its files of the first of these kinds. Others are notes, or the originals.
_CHOICES = (".csv", ".tsv", ".parquet", ".pq"), (".txt", ".log", ".json", ".jsonl"), FORMATS
_SIDE_FILE = re.compile(
    r"(^|/)meta(data)?/|(^|[/_ .-])(meta(data)?|info|readme|annotations?|labels|tags|markers|notes"
    r"|devices?|settings|config|summary|subjects|participants|manifest|location|gps|battery|network"
    r"|bluetooth|wifi|pedometer|brightness|ibi|sha256sums|licen[cs]e|demographics)\.[\w.]+$",
    re.I,
)
_SENSOR = re.compile(
    r"(lin|raw)?(acc|gyr|mag)[a-z]?|(acce?l|gyro|magn)[a-z]*"
    r"|compass|gravity|orientation|attitude|quat|quaternion|euler|rotation|imu|baro"
    r"|barometer|pressure|light|temp|temperature|emg|ecg|eeg|ppg|bvp|eda|gsr|hr|heart|heartrate"
)
_PLACE = re.compile(r"wrist|ankle|chest|hip|waist|thigh|shin|shank|forearm|upperarm|torso|pocket")
_QUALIFIER = re.compile(r"linear|lin|total|user|uncalibrated|vertical|field|vector|rate")
_SIDES = "left", "right"
# A short last word, letters after a digit or from a capital on, or else the last character.
_SUFFIX = re.compile(
    r"(.+?)((?<=[\W_])[^\W_]{1,5}|(?<=\d)[A-Za-z]{1,4}|(?<=[a-z])[A-Z][A-Za-z]{0,3}|\d+|.)"
)
_RATE = re.compile(r"\d+(\.\d+)? ?hz", re.I)


class Match(NamedTuple):
    """What a pattern found in a path."""

    fields: dict[str, str]
    rest: str  # the path without its sensor


def match_files(pattern: str, files: Sequence[File]) -> dict[File, Match]:
    """Return the files that a pattern fits, of which there must be some."""
    if not isinstance(pattern, str):
        raise ValueError(f"pattern must be text, such as '{{label}}/*.csv', got {pattern!r}.")
    if found := fitting_files(pattern, files):
        return found
    example = f" Their paths are like {files[0].relative!r}." if files else ""
    raise ValueError(f"{option('pattern', pattern)} fits none of the {len(files)} files.{example}")


def without_choices(pattern: str, fields: Sequence[str]) -> str:
    """Let some fields take any value: "{subject:ann|bo}" becomes "{subject}"."""
    return _TOKEN.sub(lambda token: f"{{{token[1]}}}" if token[1] in fields else token[0], pattern)


def fitting_files(pattern: str, files: Sequence[File]) -> dict[File, Match]:
    """Match the paths below the folder that was named, or if none fits, the ends of all paths."""
    expressions = [_expression(pattern, tight) for tight in (True, False)]
    for anywhere in (False, True):
        found = {}
        for file in files:
            path = unicodedata.normalize("NFC", "/".join(file.parts) if anywhere else file.relative)
            for expression in expressions:
                match = expression.search(path) if anywhere else expression.match(path)
                if match:
                    first, last = match.span("sensor") if "sensor" in match.groupdict() else (0, 0)
                    found[file] = Match(match.groupdict(), path[:first] + path[last:])
                    break
        if found:
            return found
    return {}


def _expression(pattern: str, tight: bool) -> re.Pattern[str]:
    """Translate a pattern. A field ends at the first place where the rest can go on.

    With ``tight``, the label is words and every other field one word, so that
    "{label}_{trial}" takes "stairs_up_2" apart as people mean it.
    """
    pieces, seen = [], set()
    text = unicodedata.normalize("NFC", pattern).replace("\\", "/").removeprefix("./")
    for token in _TOKEN.finditer(text):
        name, choices = token.groups()
        if token[0] in "{}" or (name is not None and not name.isidentifier()):
            raise ValueError(
                f"{option('pattern', pattern)} has a brace without a name, such as {{label}}."
            )
        if name is None:
            pieces.append(_WILDCARDS.get(token[0]) or re.escape(token[0]))
        elif name in seen:
            pieces.append(f"(?P={name})")
        else:
            seen.add(name)
            pieces.append(f"(?P<{name}>{_field(name, choices, tight)})")
    # A pattern that names an archive takes all that is in it.
    end = "/.+" if text.lower().endswith(".zip") else r"(?:\.gz)?"
    return re.compile(f"(?:^|(?<=/)){''.join(pieces)}{end}$", re.I)


def _field(name: str, choices: str | None, tight: bool) -> str:
    """Return the regular expression for a field's value."""
    if choices is not None:
        return "|".join(map(re.escape, choices.split("|")))
    if not tight:
        return "[^/]+?"
    return r"[^/.\d]+" if name == "label" else r"[^\W_]+?"


@dataclass(frozen=True, eq=False)
class FileEntry:
    """A file to read."""

    file: File
    fields: dict[str, str] = field(default_factory=dict)  # its subject, trial and label
    sensor: str | None = None

    @property
    def is_named_as_side_file(self) -> bool:
        """Whether its path is one that exports give to their notes and slow logs."""
        return _SIDE_FILE.search(self.file.relative) is not None


def select(
    named: list[File], found: list[File], options: ReadingOptions, report: Report
) -> list[list[FileEntry]]:
    """Return the files to read, in groups that hold one recording's sensors."""
    if options.pattern is None:
        files = named + tables_among(found)
        parts = _parts_of_records(files, named + found)
        entries = [FileEntry(f, _partitions(f, options)) for f in files if f not in parts]
        list_files(report, "of other types", _others(found, entries, parts))
        return _by_sensor_words(entries, options)
    matches = match_files(options.pattern, named + found)
    parts = _parts_of_records(matches, named + found)
    matches = {file: match for file, match in matches.items() if file not in parts}
    entries = [
        FileEntry(file, {r: fields[r] for r in IDENTITIES if r in fields}, fields.get("sensor"))
        for file, (fields, _) in matches.items()
    ]
    list_files(report, "that the pattern does not fit", _others(named + found, entries, parts))
    all_fields = matches[entries[0].file].fields
    unused = [name for name in all_fields if name not in (*IDENTITIES, "sensor")]
    if unused:
        add_note(
            report,
            f"the pattern's fields {unused} only pick files; those that are read are subject, "
            "trial, label and sensor",
        )
    return by_pattern(entries, matches, options)


def by_pattern(
    entries: list[FileEntry], matches: dict[File, Match], options: ReadingOptions
) -> list[list[FileEntry]]:
    """Group the files that a pattern fits, by its sensor if it has one."""
    if entries[0].sensor is None:
        return _by_sensor_words(entries, options)
    groups = []
    keys = [tuple(v for k, v in m.fields.items() if k != "sensor") for m in matches.values()]
    for group in _grouped(entries, keys):
        if _has_each_sensor_once(group):
            groups.append(group)
        else:
            # Only the text that the wildcards stand for tells its recordings apart.
            groups += _grouped(group, [_RATE.sub("", matches[p.file].rest) for p in group])
    return [[replace(e, file=sheets_of(e.file)[0]) for e in group] for group in groups]


def list_files(
    report: Report, kind: str, files: Sequence[File], add: Callable[[Report, str], None] = add_note
) -> None:
    """Note files that were left out."""
    if files:
        more = f" and {len(files) - 8:,} more" if len(files) > 8 else ""
        names = ", ".join(file.relative for file in files[:8])
        add(report, f"left out {len(files):,} file(s) {kind}: {names}{more}")


def sensor_in(text: str, with_places: bool = False) -> tuple[str | None, list[str]]:
    """Split a name into the words that name a sensor, and the other words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _RATE.sub(" ", text))
    words = re.findall(r"[^\W\d_]+|\d+", spaced.lower())
    names = [w for w in words if _SENSOR.fullmatch(w) or (with_places and _PLACE.fullmatch(w))]
    if not names:
        return None, words
    names += [w for w in words if _QUALIFIER.fullmatch(w) or (with_places and w in _SIDES)]
    names = [word for word in words if word in names]
    return " ".join(dict.fromkeys(names)), [word for word in words if word not in names]


def split_suffix(name: str) -> tuple[str, str]:
    """Split a name such as "run_L" or "run2b" before the few characters with which it ends."""
    match = _SUFFIX.fullmatch(name)
    return ("", name) if match is None else (match[1], match[2])


def _parts_of_records(chosen: Iterable[File], files: list[File]) -> set[File]:
    """Return the segments, signals and annotations that are read with a chosen WFDB header."""
    headers = [file for file in chosen if file.suffix == ".hea"]
    paths = {(*header.parts[:-1], name) for header in headers for name in wfdb_parts(header)}
    return {file for file in files if file.parts in paths}


def _others(files: list[File], entries: list[FileEntry], parts: set[File]) -> list[File]:
    taken = parts | {entry.file for entry in entries}
    return [file for file in files if file not in taken]


def tables_among(files: list[File]) -> list[File]:
    """Return the files of a folder that may be logs."""
    for count in range(1, len(_CHOICES) + 1):
        known = [file for file in files if any(file.suffix in own for own in _CHOICES[:count])]
        if not all(FileEntry(file).is_named_as_side_file for file in known):
            break
    return known


def _partitions(file: File, options: ReadingOptions) -> dict[str, str]:
    """Read folders such as "subject=7", into which Parquet's writers move a column."""
    fields = {}
    for folder in file.parts[:-1]:
        if "=" not in folder:
            continue
        key, _, value = folder.partition("=")
        for role in IDENTITIES:
            given = getattr(options, role)
            has_role = (role_of(key) == role) if given is None else (tidy(given) == tidy(key))
            if has_role:
                fields[role] = "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
    return fields


def _grouped(entries: Sequence[FileEntry], keys: Sequence[Hashable]) -> list[list[FileEntry]]:
    groups = defaultdict(list)
    for entry, key in zip(entries, keys, strict=True):
        groups[key].append(entry)
    return list(groups.values())


def _has_each_sensor_once(group: list[FileEntry]) -> bool:
    return len({entry.sensor for entry in group}) == len(group)


def _by_sensor_words(entries: list[FileEntry], options: ReadingOptions) -> list[list[FileEntry]]:
    """Group files whose paths differ only in a word such as "accel" or "Gyroscope"."""
    named, keys = [], []
    sheets = [replace(entry, file=sheet) for entry in entries for sheet in sheets_of(entry.file)]
    for entry in sheets:
        file = entry.file
        # A folder's name may tell the sensor, unless it tells something else.
        count = 1 if options.takes_from_path(":folder") else file.depth
        text = " ".join([*file.parts[-count:-1], file.stem])
        sensor, words = sensor_in(text, with_places=not options.takes_from_path(":file"))
        named.append(replace(entry, sensor=sensor))
        key = file.parts[:-count], tuple(words), tuple(entry.fields.items())
        keys.append(file if sensor is None or entry.is_named_as_side_file else key)
    groups = []
    for group in _grouped(named, keys):
        groups += [group] if _has_each_sensor_once(group) else [[entry] for entry in group]
    return groups


def from_path(entry: FileEntry, options: ReadingOptions, name: str | None = None) -> dict[str, str]:
    """Return the subject, trial and label that a file's path gives."""
    fields = {}
    for role in IDENTITIES:
        given = getattr(options, role)
        if given == ":file":
            fields[role] = name or entry.file.stem
        elif given == ":folder":
            fields[role] = entry.file.folder
        elif role in entry.fields and (given is None or _is_partition(given, entry.file)):
            fields[role] = entry.fields[role]
    return fields


def _is_partition(column: str | bool, file: File) -> bool:
    return any(tidy(part).startswith(f"{tidy(column)}=") for part in file.parts)


def _name(entries: list[FileEntry]) -> str:
    """Return what ":file" stands for: a file's name, less the part that names its sensor."""
    file = entries[0].file
    sensor, words = sensor_in(file.stem)
    says_nothing = (sensor is not None and not words) or set(words) <= {"raw", "data"}
    if file.archive is not None and says_nothing:
        return file.archive
    if len(entries) == 1:
        return file.stem
    pieces = [re.split(r"([\W_]+)", entry.file.stem) for entry in entries]
    shared = "".join(piece for piece in pieces[0] if all(piece in other for other in pieces))
    shared = re.sub(r"([\W_])[\W_]+", r"\1", shared).strip("_-. ")
    if shared:
        return shared
    return file.archive or file.folder


def with_path_fields(track: Track, entries: list[FileEntry], options: ReadingOptions) -> Track:
    """Give the recordings their file's name, and what its path says of them."""
    file = entries[0].file
    texts = {role: as_text(v) for role, v in from_path(entries[0], options, _name(entries)).items()}
    label = texts.pop("label", None)
    recordings = []
    for item in track.recordings:
        labels = item.labels
        if label is not None:
            labels = coded_labels(np.zeros(len(item), np.int8), (label,))
        recordings.append(
            replace(item, labels=labels, source=file.name, path=file.relative, **texts)  # type: ignore[arg-type]
        )
    return replace(track, recordings=recordings)


def files_read_in(folder: Path, *, any_suffix: bool = False) -> list[Path]:
    """List the files that reading a folder may open. With a pattern, they may have any suffix."""
    return [Path(file.shown) for file in walk(folder) if any_suffix or _may_be_read(file)]


def logs_among(folder: Path, *, leave_out: Collection[Path]) -> list[Path]:
    """List a folder's logs, without the files that are named as notes are."""
    return [
        Path(file.shown)
        for file in walk(folder)
        if _may_be_read(file)
        and not FileEntry(file).is_named_as_side_file
        and Path(file.shown) not in leave_out
    ]


def _may_be_read(file: File) -> bool:
    is_part_of_wfdb_record = Path(file.shown).with_suffix(".hea").exists()
    return file.suffix in FORMATS or file.suffix == ".zip" or is_part_of_wfdb_record
