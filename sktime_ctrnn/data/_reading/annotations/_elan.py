"""ELAN's own files. Its tab-delimited export is a table."""

from xml.etree import ElementTree

import numpy as np

from .._cells import as_text
from .._options import Options
from ..formats import MAX_JSON_BYTES, File
from ._spans import Spans, Timing


def read_eaf(file: File, options: Options) -> Spans:
    """Read the annotations that have times of their own, on all tiers."""
    try:
        root = ElementTree.fromstring(file.content(MAX_JSON_BYTES))
        slots = {
            slot.get("TIME_SLOT_ID"): slot.get("TIME_VALUE") for slot in root.iter("TIME_SLOT")
        }
        found = [
            (slots[item.get("TIME_SLOT_REF1")], slots[item.get("TIME_SLOT_REF2")], item)
            for item in root.iter("ALIGNABLE_ANNOTATION")
        ]
    except (ElementTree.ParseError, KeyError) as error:
        raise ValueError(f"It is not a whole ELAN file: {error}.") from error
    found = [span for span in found if None not in span[:2]]
    starts, ends = np.array([span[:2] for span in found], float).reshape(-1, 2).T / 1000
    labels = [as_text(item.findtext("ANNOTATION_VALUE", "")) for _, _, item in found]
    return Spans([Timing(starts, ends, "s")], labels, {})
