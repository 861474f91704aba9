"""Labelling recordings from spans."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._recordings import Recording, Report, add_caution, add_note, count_skipped
from .._cells import Codes, as_text, coded_labels
from .._options import ReadingOptions
from .._sources import files_in
from .._track import Track
from .._units import epoch_unit
from ..formats import File, naming, sheets_of
from ._elan import read_eaf
from ._label_studio import read_label_studio
from ._owners import (
    FileIndex,
    refuse_mixed_owners,
    refuse_shared_spans,
    targets_of,
    with_known_owners,
)
from ._placing import Piece, place
from ._side_files import EDF_SUFFIXES, is_hypnogram, read_edge_impulse, read_hypnogram
from ._spans import Spans
from ._table import read_span_table

# By suffix. Any other file is a table.
READERS: dict[str, Callable[[File, ReadingOptions], Spans]] = {
    ".json": read_label_studio,
    ".eaf": read_eaf,
    ".labels": read_edge_impulse,
    **dict.fromkeys(EDF_SUFFIXES, read_hypnogram),
}
_UNLABELLED, _DISPUTED = -1, -2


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
    files = named + ([file for file in found if is_hypnogram(file)] or found)
    if not files:
        raise ValueError(f"annotations={annotations!r} holds no files.")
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
    if options.span_label is not None and (label := as_text(options.span_label)) is not None:
        return label
    own = piece.recording.labels
    if own is not None and own.codes[piece.first] >= 0:
        return str(own[piece.first])
    if any(spans.labels):
        raise ValueError(
            f"Span {piece.row + 1} has no label, though others have. Give it one, or delete it. "
            "If all spans without a label are of one class, name that with span_label=."
        )
    raise ValueError(
        "Found no labels in it. If a column holds them, name that column label. If there are "
        "none, and all spans are of one class, name that with span_label=."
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
        add_note(report, "the time between annotations has no label; between_label= gives it one")
    codes[codes == _UNLABELLED] = between
    is_disputed = codes == _DISPUTED
    count_skipped(report, "labels of samples whose span has several", is_disputed.sum())
    codes[is_disputed] = _UNLABELLED
    return replace(item, labels=coded_labels(codes, tuple(known.known)))
