"""Labelling recordings from spans."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from ...._checks import option
from ..._recordings import Recording, Report, add_caution, add_note, count_skipped
from .._cells import Codes, as_text, coded_labels
from .._names import identity_key
from .._options import ReadingOptions
from .._sources import files_in
from .._ticks import epoch_unit
from ..formats import FORMATS, File, Track, naming, sheets_of
from ._elan import read_eaf
from ._label_studio import read_label_studio
from ._placing import Piece, Target, extent_of, place
from ._side_files import EDF_SUFFIXES, is_hypnogram, read_edge_impulse, read_hypnogram
from ._spans import Spans
from ._table import read_span_table

_WORD_FOR_LABELS = r"[\W_]*(labels?|annotations?|spans|events|hypnogram|(sleep_?)?scoring)$"
# A shorter recording may be what a glitch of the clock has cut off.
_FEWEST_SAMPLES = 20
# By suffix. Any other file is a table.
READERS: dict[str, Callable[[File, ReadingOptions], Spans]] = {
    ".json": read_label_studio,
    ".eaf": read_eaf,
    ".labels": read_edge_impulse,
    **dict.fromkeys(EDF_SUFFIXES, read_hypnogram),
}
_UNLABELLED, _DISPUTED = -1, -2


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
                found = self._named(key) or self.by_folder.get(key)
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
            # A log in the file's own folder comes before one of that name elsewhere.
            found = self._named(f"{_folder_of(file)}/{name}") or self.find(name)
            if found:
                return found
        return set()

    def _named(self, path: str) -> set[int]:
        """Return the logs with this name, or else those whose names start with it."""
        if path in self.exact:
            return self.exact[path]
        return self.by_start.get(path, set())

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
    columns = [spans.owners.get(role, nobody) for role in roles]
    for row, owner in enumerate(zip(*columns, strict=True)):
        rows[owner].append(row)
    for (file, subject, trial, _), chosen in rows.items():
        numbers = candidates if file is None else index.find(file)
        if not numbers.isdisjoint(candidates):
            numbers = numbers & candidates
        for number in sorted(numbers):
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
        "subject": (
            f"Say whose each log is with {option('subject')} or {option('pattern')}, or keep only "
            "the wearer's annotations. If the log is of them all, delete the annotations' column "
            "of subjects."
        ),
        "observation": "Name each log after its observation or video, or add a column named file "
        "to the annotations. If the log is of them all, delete the column that names them.",
    }
    # A date or a file's name tells where a span belongs, whatever its observation.
    if are_dated or "file" in spans.owners:
        del remedies["observation"]
    for role, remedy in remedies.items():
        if role not in spans.owners:
            continue
        first_of: dict[Recording, str] = {}
        for piece in pieces:
            if (name := spans.owners[role][piece.row]) is None:
                continue
            first = first_of.setdefault(piece.recording, name)
            if identity_key(first) != identity_key(name):
                raise ValueError(
                    f"It is about several {role}s, such as {first!r} and {name!r}, and nothing "
                    f"says which of them {_described(piece.recording)} is of. {remedy}"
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
    name = item.path or "the log"
    return f"{name} ({', '.join(details)})" if details else name


class _Span(NamedTuple):
    """A span on one recording."""

    first: int
    stop: int
    label: str


def annotation_files(annotations: Any) -> list[File]:
    """Return the files that ``annotations=`` names."""
    if annotations is None:
        return []
    if isinstance(annotations, File):
        return [annotations]
    named, found = files_in(annotations)
    # A folder of hypnograms usually holds their logs too.
    hypnograms = [file for file in found if is_hypnogram(file)]
    files = named + (hypnograms or found)
    if not files:
        raise ValueError(f"{option('annotations', annotations)} holds no files.")
    return [sheet for file in files for sheet in sheets_of(file)[:1]]


def labelled(
    tracks: list[Track],
    paths: Sequence[Sequence[File]],
    files: list[File],
    options: ReadingOptions,
    report: Report,
) -> list[Track]:
    """Label each track, which was read from the files at its place in ``paths``."""
    index = FileIndex(paths)
    unclaimed = set(range(len(tracks)))
    if len(files) > 1:
        unclaimed = unclaimed.difference(*map(index.beside, files))
    # Hypnograms that nobody asked for may be about other logs, which is no reason to refuse these.
    are_optional = options.annotations is None and all(f.suffix in EDF_SUFFIXES for f in files)
    found: dict[Recording, list[_Span]] = defaultdict(list)
    for file in files:
        with naming("the annotations" if file.frame is not None else file.shown):
            spans = READERS.get(file.suffix, read_span_table)(file, options)
            spans = with_known_owners(spans, tracks, index)
            logs = _logs_for(file, spans, index, unclaimed, is_only_file=len(files) == 1)
            targets = list(targets_of(spans, tracks, index, logs))
            if not targets and len(files) == 1 and not are_optional:
                raise ValueError(_why_of_no_log(spans, tracks))
            pieces = list(place(spans, targets, report))
            refuse_mixed_owners(spans, pieces, _are_dated(spans))
            refuse_shared_spans(pieces)
            for piece in pieces:
                label = _label_of(piece, spans, options)
                found[piece.recording].append(_Span(piece.first, piece.stop, label))
        for text in spans.cautions:
            add_caution(report, text)
        for text in spans.notes:
            add_note(report, text)
        # What was found beside the logs is also about those that were not picked.
        if options.annotations is not None and file.suffix != ".labels":
            unused = len(spans.labels) - len({piece.row for piece in pieces})
            count_skipped(report, "spans that lie in no recording", unused)
    if not found and are_optional:
        names = ", ".join(file.relative for file in files[:8])
        add_caution(report, f"left out annotations that lie in no recording: {names}")
        return tracks
    if not found:
        raise ValueError(
            "None of the annotations lies in a recording. Their times must be on the recordings' "
            "clock or count from a file's start, so dates need a log that has dates. Each of "
            "several files of annotations must be named like its log."
        )
    result = []
    for track in tracks:
        if options.between_label is not None or any(item in found for item in track.recordings):
            items = [_with_spans(item, found[item], options, report) for item in track.recordings]
            result.append(replace(track, recordings=items))
        else:
            result.append(track)
    return result


def _are_dated(spans: Spans) -> bool:
    return any(t.is_local or epoch_unit(t.starts.max(initial=0)) for t in spans.timings)


def _logs_for(
    file: File, spans: Spans, index: FileIndex, unclaimed: set[int], is_only_file: bool
) -> set[int]:
    """Return the logs that a file's spans may be about, where they name no file themselves."""
    # Spans with dates or subjects can be placed without the help of their file's name.
    find_their_logs = _are_dated(spans) or "subject" in spans.owners
    if not is_only_file:
        return index.beside(file) or (unclaimed if find_their_logs else set())
    if find_their_logs and file.suffix not in EDF_SUFFIXES:
        return unclaimed
    return index.named_like(file) or unclaimed


def _why_of_no_log(spans: Spans, tracks: list[Track]) -> str:
    """Say why a file has no span for any of the logs."""
    if not spans.labels:
        return "It holds no annotations."
    first = tracks[0].recordings[0]
    read = {"file": first.path, "subject": first.subject, "trial": first.trial}
    roles = [role for role in read if role in spans.owners]
    theirs = ", ".join(f"{role} {spans.owners[role][0]!r}" for role in roles)
    ours = ", ".join(f"{role} {read[role]!r}" for role in roles)
    return (
        f"It is about other logs than those read: it names {theirs}, where the first log has "
        f"{ours}. If they are the same, give them one name."
    )


def _label_of(piece: Piece, spans: Spans, options: ReadingOptions) -> str:
    """Return a span's own label, or else the default, or else the one that its log has."""
    if (label := spans.labels[piece.row]) is not None:
        return label
    default = None if options.span_label is None else as_text(options.span_label)
    if default is not None:
        return default
    own = piece.recording.labels
    if own is not None and own.codes[piece.first] >= 0:
        return str(own[piece.first])
    if any(spans.labels):
        raise ValueError(
            f"Span {piece.row + 1} has no label, though others have. Give it one, or delete it. "
            "If all spans without a label are of one class, name that with "
            f"{option('span_label')}."
        )
    raise ValueError(
        "Found no labels in it. If a column holds them, name that column label. If there are "
        f"none, and all spans are of one class, name that with {option('span_label')}."
    )


def _with_spans(
    item: Recording, spans: list[_Span], options: ReadingOptions, report: Report
) -> Recording:
    known = Codes()
    between = _UNLABELLED if options.between_label is None else known.code(options.between_label)
    codes = np.full(len(item), _UNLABELLED, np.int32)
    labels_of = defaultdict(list)
    for span in spans:
        labels_of[span.first, span.stop].append(span.label)
    # The shortest come last, so that an event within an activity keeps its label.
    for first, stop in sorted(labels_of, key=lambda bounds: bounds[0] - bounds[1]):
        labels = labels_of[first, stop]
        if stop - first > 1 and len({label.casefold() for label in labels}) > 1:
            codes[first:stop] = _DISPUTED
            continue
        code = known.code(labels[-1])
        if np.count_nonzero((codes[first:stop] >= 0) & (codes[first:stop] != code)) > 1:
            add_caution(report, "some annotations overlap, and the shorter one's label was taken")
        codes[first:stop] = code
    if between == _UNLABELLED and (codes == _UNLABELLED).any():
        add_note(
            report,
            f"the time between annotations has no label; {option('between_label')} gives it one",
        )
    codes[codes == _UNLABELLED] = between
    is_disputed = codes == _DISPUTED
    count_skipped(report, "labels of samples whose span has several", is_disputed.sum())
    codes[is_disputed] = _UNLABELLED
    return replace(item, labels=coded_labels(codes, tuple(known.known)))
