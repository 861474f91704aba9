"""The labels that data sets keep beside their logs: Edge Impulse's files, and hypnograms."""

import numpy as np

from .._cells import as_text
from .._options import ReadingOptions
from ..formats import MAX_JSON_BYTES, File, edf_annotations, edf_start, load_json, naming
from ._spans import Spans, Timing

EDF_SUFFIXES = ".edf", ".bdf"
_NOT_SCORED = "Sleep stage ?"


def read_edge_impulse(file: File, options: ReadingOptions) -> Spans:
    """Read each file's one label, or its spans, which end with their last sample's index."""
    document = load_json(file)
    try:
        by_file = dict(document.get("structuredLabels", {}))
        for item in document.get("files", ()):
            label = item.get("label") or {}
            if label.get("type") == "label":
                by_file[item["path"]] = [{"startIndex": 0, "endIndex": 2**40} | label]
            else:
                by_file[item["path"]] = label.get("labels") or []
        spans = [(path, span) for path, own in by_file.items() for span in own]
        bounds = np.array([(s["startIndex"], s["endIndex"] + 1) for _, s in spans], float)
        labels = [as_text(span["label"]) for _, span in spans]
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError("It is not Edge Impulse's file of labels.") from error
    starts, ends = bounds.reshape(-1, 2).T
    return Spans([Timing(starts, ends, "samples")], labels, {"file": [path for path, _ in spans]})


def is_hypnogram(file: File) -> bool:
    """Tell an EDF+ file whose one signal is its annotations."""
    if file.suffix not in EDF_SUFFIXES:
        return False
    with naming(file.shown), file.open() as stream:
        header = stream.read(272)
    signal_count, first_signal = header[252:256], header[256:]
    return signal_count.strip() == b"1" and first_signal[1:].startswith(b"DF Annotations")


def read_hypnogram(file: File, options: ReadingOptions) -> Spans:
    """Read the annotations of an EDF+ file, whose onsets count from its own start."""
    content = file.content(MAX_JSON_BYTES)
    header = content[:256].decode("latin-1")
    record_count = header[236:244].strip()
    if not record_count.isdecimal() or int(record_count) > len(content):
        raise ValueError("It is cut short, or is no EDF+ file.")
    _, found = edf_annotations(content, int(record_count), edf_start(header))
    found = [item for item in found if item.label != _NOT_SCORED]
    starts, ends = np.array([(item.start, item.end) for item in found]).reshape(-1, 2).T
    # Without a duration an event is an instant, but a stage lasts until the next.
    are_stages = all(item.label.startswith("Sleep stage") for item in found)
    timing = Timing(starts, ends, "s", is_local=True, points_last=are_stages)
    return Spans([timing], [as_text(item.label) for item in found], {})
