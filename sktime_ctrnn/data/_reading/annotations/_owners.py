"""Finding the recordings that each span belongs to."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from urllib.parse import unquote

import numpy as np

from ..._recordings import Recording
from .._names import identity_key
from .._track import Track
from ..formats import FORMATS, File
from ._placing import Piece, Target, extent_of
from ._spans import Spans

_WORD_FOR_LABELS = r"[\W_]*(labels?|annotations?|spans|events|hypnogram|(sleep_?)?scoring)$"
# A shorter recording may be what a glitch of the clock has cut off.
_FEWEST_SAMPLES = 20


class FileIndex:
    """Finds logs by the ends of their files' paths, as annotations write them."""

    def __init__(self, logs: Sequence[Sequence[File]]) -> None:
        self.has_paths = any(file.frame is None for files in logs for file in files)
        self.exact: dict[str, set[int]] = defaultdict(set)
        # By the first words of the name too, since "walk_1" stands for "walk_1_accel.csv".
        self.by_start: dict[str, set[int]] = defaultdict(set)
        self.by_folder: dict[str, set[int]] = defaultdict(set)
        for number, files in enumerate(logs):
            for file in files:
                folders = [_bare(part) for part in file.parts[-6:-1]]
                stem = file.stem.casefold()
                starts = [stem[: mark.start()] for mark in re.finditer(r"[\W_]", stem)]
                # Label Studio takes the spaces and brackets out of the name of an upload.
                starts.append(re.sub(r"[^-\w.]", "", stem.replace(" ", "_")))
                for first in range(len(folders) + 1):
                    self.exact["/".join([*folders[first:], stem])].add(number)
                    self.by_folder["/".join(folders[first:])].add(number)
                    for start in starts:
                        self.by_start["/".join([*folders[first:], start])].add(number)

    def find(self, name: str) -> set[int]:
        """Return the logs whose paths fit the longest end of ``name``."""
        parts = [_bare(part) for part in re.split(r"[/\\]|\?d=", unquote(name))]
        parts = [part for part in parts if part not in ("", ".", "..")]
        if not parts:
            return set()
        # Label Studio puts hexadecimal digits before the name of an upload.
        for last in dict.fromkeys([parts[-1], re.sub(r"^[0-9a-f]{8,32}-", "", parts[-1])]):
            for first in range(len(parts)):
                key = "/".join([*parts[first:-1], last])
                found = self.exact.get(key) or self.by_start.get(key) or self.by_folder.get(key)
                # "fall/ann" does not mean "walk/ann", but a long path may be another machine's.
                if found and (first == 0 or (len(found) == 1 and len(parts) > 2)):
                    return found
        return set()

    def named_like(self, file: File) -> set[int]:
        """Return the logs that a file of annotations is named after."""
        stem = _name_less_its_kind(file)
        if not stem:
            return set()
        stems = [stem]
        if file.stem.casefold().endswith("hypnogram"):
            stems.append(re.sub("[a-z]$", "0", stem))  # Sleep-EDF puts the scorer's letter there
        for name in stems:
            here = f"{_folder_of(file)}/{name}"
            if found := self.exact.get(here) or self.by_start.get(here) or self.find(name):
                return found
        return set()

    def beside(self, file: File) -> set[int]:
        """Return the logs that a file is named after, or for a "labels.csv", its folder's."""
        if _name_less_its_kind(file):
            return self.named_like(file)
        return self.by_folder.get(_folder_of(file), set())


def _name_less_its_kind(file: File) -> str:
    return re.sub(_WORD_FOR_LABELS, "", file.stem.casefold())


def _folder_of(file: File) -> str:
    return "/".join(_bare(part) for part in file.parts[-6:-1])


def _bare(part: str) -> str:
    name = part.casefold().removesuffix(".gz")
    return next((name.removesuffix(s) for s in (*FORMATS, ".zip") if name.endswith(s)), name)


def with_known_owners(spans: Spans, tracks: list[Track], index: FileIndex) -> Spans:
    """Take observations, videos and subjects for the logs, trials or subjects of their names."""
    owners = dict(spans.owners)
    recordings = [item for track in tracks for item in track.recordings]
    known = {role: _keys(getattr(r, role) for r in recordings) for role in ("trial", "subject")}
    observations = owners.get("observation", [])
    videos = [_video_name(path) for path in owners.pop("video", [])]
    if not observations:
        observations = owners["observation"] = videos or [None] * len(spans.labels)
    elif videos and len(set(zip(observations, videos, strict=True))) > len(set(observations)):
        videos = []  # The times of an observation run on through all of its videos.
    subjects = [] if known["subject"] else owners.get("subject", [])
    for names in (observations, videos, subjects):
        if "file" not in owners and any(index.find(name) for name in set(names) if name):
            owners["file"] = names
    for role, keys in known.items():
        if owners.keys().isdisjoint(["file", role]) and keys & _keys(observations):
            owners[role] = observations
            break
    if not index.has_paths and len(set(owners.get("file", ()))) == 1:
        del owners["file"]
    return spans._replace(owners=owners)


def _video_name(path: str | None) -> str | None:
    return None if path is None else re.sub(r"^.*[/\\:]|\.\w+$", "", path)


def _keys(names: Iterable[object]) -> set[str | None]:
    return {identity_key(name) for name in names if name is not None}


def targets_of(
    spans: Spans, tracks: list[Track], index: FileIndex, candidates: set[int]
) -> Iterator[Target]:
    """Pair the spans with their recordings. Those that name no file are for the candidates."""
    nobody = [None] * len(spans.labels)
    roles = "file", "subject", "trial", "observation"
    rows = defaultdict(list)
    for row, owner in enumerate(zip(*(spans.owners.get(r, nobody) for r in roles), strict=True)):
        rows[owner].append(row)
    for (file, subject, trial, _), chosen in rows.items():
        numbers = candidates if file is None else index.find(file)
        for number in sorted(numbers & candidates or numbers):
            recordings = [
                item
                for item in tracks[number].recordings
                if _is_of(item.subject, subject) and _is_of(item.trial, trial)
            ]
            if recordings:
                yield Target(np.array(chosen), recordings, tracks[number])


def _is_of(own: int | str | None, named: str | None) -> bool:
    return own is None or named is None or identity_key(own) == identity_key(named)


def refuse_mixed_owners(spans: Spans, pieces: list[Piece], are_dated: bool) -> None:
    """Refuse the spans of several subjects or observations in one recording."""
    remedies = {
        "subject": "Say whose each log is with subject= or pattern=, or keep only the wearer's "
        "annotations. If the log is of them all, delete the annotations' column of subjects.",
        "observation": "Name each log after its observation or video, or add a column named file "
        "to the annotations. If the log is of them all, delete the column that names them.",
    }
    if are_dated or "file" in spans.owners:  # either of which tells where a span belongs
        del remedies["observation"]
    for role in (role for role in remedies if role in spans.owners):
        first_of: dict[Recording, str] = {}
        for piece in pieces:
            if (name := spans.owners[role][piece.row]) is None:
                continue
            first = first_of.setdefault(piece.recording, name)
            if identity_key(first) != identity_key(name):
                raise ValueError(
                    f"It is about several {role}s, such as {first!r} and {name!r}, and nothing "
                    f"says which of them {_described(piece.recording)} is of. {remedies[role]}"
                )


def refuse_shared_spans(pieces: list[Piece]) -> None:
    """Refuse a span that lies in several recordings, unless they show one moment of one person."""
    by_row = defaultdict(list)
    for piece in pieces:
        by_row[piece.row].append(piece)
    for own in by_row.values():
        own.sort(key=lambda piece: extent_of([piece.recording]))
        for one, other in pairwise(own):
            if not _are_one_moment(one, other):
                raise ValueError(
                    f"Some of its spans fit both {_described(one.recording)} and "
                    f"{_described(other.recording)}. Say whose each is in a column named file, "
                    "with enough of the path, or subject or trial, or give each log a file of "
                    "annotations that is named like it."
                )


def _are_one_moment(one: Piece, other: Piece) -> bool:
    subjects = {identity_key(piece.recording.subject) for piece in (one, other)}
    if len(subjects) > 1 or one.start != other.start:
        return False
    if one.is_dated or min(len(one.recording), len(other.recording)) < _FEWEST_SAMPLES:
        return True
    # Without dates, recordings that overlap for long each have a clock of their own.
    firsts, lasts = zip(extent_of([one.recording]), extent_of([other.recording]), strict=True)
    return bool(min(lasts) - max(firsts) < min(np.subtract(lasts, firsts)) / 2)


def _described(item: Recording) -> str:
    owners = {"subject": item.subject, "trial": item.trial}
    details = [f"{role} {name}" for role, name in owners.items() if name is not None]
    return (item.path or "the log") + (f" ({', '.join(details)})" if details else "")
