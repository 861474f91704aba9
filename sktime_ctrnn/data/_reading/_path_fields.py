"""The subject, trial and label that a file's path gives."""

import re
from dataclasses import replace

import numpy as np

from ..._layout import FROM_PATH
from ._cells import as_text, coded_labels
from ._names import tidy
from ._options import IDENTITIES, ReadingOptions
from ._selection import FileEntry, sensor_in
from ._track import Track
from .formats import File


def from_path(entry: FileEntry, options: ReadingOptions, name: str | None = None) -> dict[str, str]:
    """Return the subject, trial and label that a file's path gives."""
    fields = {}
    for role in IDENTITIES:
        given = getattr(options, role)
        if given in FROM_PATH:
            fields[role] = (name or entry.file.stem) if given == ":file" else entry.file.folder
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
    return re.sub(r"([\W_])[\W_]+", r"\1", shared).strip("_-. ") or file.archive or file.folder


def with_path_fields(track: Track, entries: list[FileEntry], options: ReadingOptions) -> Track:
    """Give the recordings their file's name, and what its path says of them."""
    file = entries[0].file
    texts = {role: as_text(v) for role, v in from_path(entries[0], options, _name(entries)).items()}
    label = texts.pop("label", None)
    recordings = [
        replace(
            item,
            labels=item.labels
            if label is None
            else coded_labels(np.zeros(len(item), np.int8), (label,)),
            source=file.name,
            path=file.relative,
            **texts,  # type: ignore[arg-type]
        )
        for item in track.recordings
    ]
    return replace(track, recordings=recordings)
