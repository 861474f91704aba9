"""The versions of a model file's document, and the step from each to the next."""

from collections.abc import Callable
from typing import Any

from .._checks import check_int

FORMAT_VERSION = 4
Document = dict[str, Any]  # JSON values only


class NewerFormatError(ValueError):
    """What was stored is whole, but needs a later release."""


def _from_format_1(document: Document) -> Document:
    """Work out the clock's unit, and record how a CTRNN of that format was trained."""
    period, dt = document["period"], document["params"].get("dt")
    # The whole number 1 counts samples, where 1.0 is a second.
    counts_samples = period == 1 if dt is None else isinstance(dt, int) and dt == 1
    clock = {"period": period, "in_seconds": not counts_samples, "given": dt is not None}
    kept = {key: value for key, value in document.items() if key != "period"}
    if document["model"] == "ctrnn":
        kept["params"] = {"train_mismatch": 0.0, "max_feedback": None} | document["params"]
    dtype, labels = document["classes"]["array"]
    # NumPy cannot parse the codes that this format wrote for StringDType.
    if str(dtype).startswith(("|T", "StringDType")):
        kept["classes"] = {"array": ["T", labels]}
    return kept | {
        "format": 2,
        "clock": None if period is None else clock,
        "usual_length": document["length"],
    }


def _from_format_2(document: Document) -> Document:
    """Record the stages that a resonant CTRNN of that format had."""
    params = document["params"]
    if document["model"] == "resonant-ctrnn":
        params = {"stride": 1, "sensors": None, "peak": False, "floor": 0.02} | params
    return document | {"format": 3, "params": params}


def _from_format_3(document: Document) -> Document:
    """Leave the channels' units to their names."""
    return document | {"format": 4, "units": None}


# By format, the step to the next one.
_MIGRATIONS: dict[int, Callable[[Document], Document]] = {
    1: _from_format_1,
    2: _from_format_2,
    3: _from_format_3,
}


def migrated(document: Document) -> Document:
    """Bring a document of any released format up to the present one."""
    check_format(document)
    while document["format"] < FORMAT_VERSION:
        document = _MIGRATIONS[document["format"]](document)
    return document


def check_format(document: Document) -> None:
    """Refuse a document that a later release wrote."""
    version = document["format"]
    check_int("format", version, 1)
    if version > FORMAT_VERSION:
        raise NewerFormatError(
            f"The model is in format {version}, newer than the format {FORMAT_VERSION} that this "
            "release reads. Upgrade sktime-ctrnn."
        )


def has_checksum(document: Document) -> bool:
    """Tell whether a file of this document's format was written with a checksum."""
    return bool(document["format"] > 1)
