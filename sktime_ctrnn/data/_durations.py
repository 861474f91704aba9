"""Lengths of time, as users write them."""

import re
from datetime import timedelta
from itertools import pairwise
from numbers import Integral

import numpy as np
import pandas as pd

from .._checks import check_int

# pandas skips commas and spaces and adds up what is left: "2,5s" is 25 s to it, and "1s,2s" 3 s.
# So it is given only these forms: amounts with their units, a clock's reading, and ISO 8601.
_AMOUNT = r"(\d+(?:\.\d*)?) *([^\W\d_]+) *"
_CLOCK = r"(\d+ days?,? +)?\d+:\d\d:\d\d(\.\d+)?"
_ISO = r"P(\d+[WD])*(T(\d+(\.\d+)?[HMS])+)?"


def samples_in(name: str, span: int | str | timedelta, dt: float | None) -> int:
    """Turn a number of samples, or a duration, into a number of samples."""
    if isinstance(span, Integral):
        check_int(name, span, 1, 2**31)
        return int(span)
    try:
        seconds = _seconds_in(span)
    except (ValueError, OverflowError):
        has_comma = isinstance(span, tuple) or "," in str(span)
        advice = " Give one value, and write a decimal point, not a comma." if has_comma else ""
        raise ValueError(
            f"{name} must be a whole number of samples, or a duration such as '2.5s', got "
            f"{span!r}.{advice}"
        ) from None
    if dt is None:
        raise ValueError(
            f"{name}={span!r} needs the recordings' rate. Give it to read_recordings with "
            "sample_rate=."
        )
    if not seconds / dt > 0.5:
        raise ValueError(f"{name}={span!r} is less than one sample period of {dt:g} s.")
    return round(seconds / dt)


def _seconds_in(span: object) -> float:
    is_duration = isinstance(span, timedelta | np.timedelta64)
    if not is_duration and not (isinstance(span, str) and _is_one_duration(span)):
        raise ValueError(f"{span!r} is not one duration.")
    return float(pd.Timedelta(span) / pd.Timedelta(1, "s"))


def _is_one_duration(text: str) -> bool:
    text = text.strip().lstrip("+-")
    if re.fullmatch(_CLOCK, text) or re.fullmatch(_ISO, text):
        return True
    if not re.fullmatch(f"(?:{_AMOUNT})+", text):
        return False
    # The units of "1min 30s" fall. Those of a list such as "1s 2s" or "500ms 1s" do not.
    units = [pd.Timedelta(f"1{unit}") for _, unit in re.findall(_AMOUNT, text)]
    return all(larger > smaller for larger, smaller in pairwise(units))
