"""The messages with which input is refused. Each names the cause, and what to do."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._checks import UnitsError
from ._origin import Origin
from ._sizes import Factor

# How many of the first unit make one of the second.
_OF_ACCELERATION = {("m/s²", "g"): 9.80665, ("mg", "m/s²"): 101.9716, ("mg", "g"): 1000.0}
_OF_OTHERS = {("deg/s", "rad/s"): 57.29578, ("m/s²", "g"): 9.80665, ("", ""): 1000.0}


def listed(channels: Sequence[int], names: Sequence[str] | None) -> str:
    """Name some channels, at the start of a sentence."""
    titles = [repr(names[k]) if names else str(k) for k in channels[:6]]
    more = f" and {len(channels) - 6} more" if len(channels) > 6 else ""
    return f"{'Channel' if len(channels) == 1 else 'Channels'} {', '.join(titles)}{more}"


def empty_windows_error(is_empty: NDArray[np.bool_]) -> ValueError:
    """Describe windows that have no answer."""
    rows = np.flatnonzero(is_empty)
    shown = ", ".join(map(str, rows[:5])) + (", ..." if len(rows) > 5 else "")
    return ValueError(
        f"{len(rows):,} of the {len(is_empty):,} windows (numbers {shown}) have no valid sample, "
        "or next to none, so there is no answer for them. Leave them out, as cut_windows does."
    )


def units_error(
    factors: Sequence[Factor],
    where: str | None,
    names: Sequence[str] | None,
    units: Sequence[str | None] | None,
    origin: Origin,
) -> UnitsError:
    """Describe channels that are off by a clear factor, in all input or only ``where``."""
    own_names, findings = origin.names or names, []
    applied = {name.lower(): factor for name, factor in origin.scale.items()}
    scale: dict[str, float] = dict(applied)
    for factor in factors:
        keys = [own_names[k] if own_names else str(k) for k in factor.channels]
        before = applied.get(keys[0].lower(), 1.0)
        size, cause = _explained(factor, before)
        if units and units[factor.channels[0]] and not cause:
            cause = f"the model has {units[factor.channels[0]]}"
        times = f"{size:.4g} times" if size > 1 else f"1/{1 / size:.4g} of"
        findings.append(
            f"{listed(factor.channels, own_names)}{f' of {where}' if where else ''}: about {times} "
            f"the size in training ({cause or 'other units?'})."
        )
        for key in keys:
            scale.pop(key.lower(), None)
            scale[key] = float(f"{applied.get(key.lower(), 1.0) / size:.6g}")
    finding, those = " ".join(findings), "those logs" if where else "the logs"
    if own_names is None:
        by_position = {int(key): factor for key, factor in scale.items()}
        advice = f"Multiply the channels by {by_position}."
    elif applied:
        advice = f"Read {those} with scale={scale}."
    else:
        advice = f"Read {those} with scale={scale}, or multiply the channels by those factors."
    error = UnitsError(
        f"{finding} {advice} If the data is right as it is, set the model's check_input to False."
    )
    error.finding, error.scale = finding, scale if own_names else {}
    return error


def _explained(factor: Factor, applied: float) -> tuple[float, str]:
    """Round a factor to that of a usual mistake, if one is near, and name the mistake."""
    known = {}
    for (fine, coarse), size in (_OF_ACCELERATION if factor.is_exact else _OF_OTHERS).items():
        known[size] = fine and f"{fine} instead of {coarse}?"
        known[1 / size] = fine and f"{coarse} instead of {fine}?"
    if applied > 0 and applied != 1:
        known = {size: text for size, text in known.items() if abs(math.log(size / applied)) > 1}
        known[applied] = "were they in the model's units before its scale was applied?"
    nearest = min(known, key=lambda size: abs(math.log(size / factor.size)))
    if abs(math.log(nearest / factor.size)) < math.log(1.35 if factor.is_exact else 3):
        return nearest, known[nearest]
    power_of_two = 2.0 ** round(math.log2(factor.size))
    if factor.is_exact and abs(math.log(power_of_two / factor.size)) < math.log(1.2):
        return power_of_two, "counts, or another range of the sensor?"
    return factor.size, ""
