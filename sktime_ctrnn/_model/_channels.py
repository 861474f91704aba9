"""Matching the channels of new input, with their names and units, to those of a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._panel import Panel
from .._units import find_channels, units_of
from ..data import Recordings, Windows, names_a_clock


def matched_channels(
    panel: Panel, names: Sequence[str] | None, channels: int
) -> tuple[Panel, str | None]:
    """Put the channels in the model's order. Also return anything that the user should know."""
    if names is None:
        notice = None
        if panel.names is not None and channels > 1:
            notice = (
                f"The model knows no channel names, so it takes {list(panel.names)} by position. "
                "Fit it on Windows or DataFrames to have them matched by name."
            )
        return panel.matched(None, channels), notice
    if panel.names == names or (panel.names is None and panel.values.shape[1] == channels):
        return panel, None

    # The reader leaves out clocks, on which a stored model may have been trained.
    present = None if panel.names is None else {name.lower() for name in panel.names}
    absent = [
        n for n in names if names_a_clock(n) and (present is None or n.lower() not in present)
    ]
    kept = [name for name in names if name not in absent]
    if not absent or not kept or (present is None and panel.values.shape[1] != len(kept)):
        return panel.matched(names, channels), None
    panel = panel.matched(kept, len(kept))
    values = np.full((len(panel), channels, panel.values.shape[2]), np.nan)
    values[:, [names.index(name) for name in kept]] = np.asarray(panel.values)
    notice = f"{trained_on_clocks(absent)} X lacks it, so its training mean is used."
    return replace(panel, values=values, names=tuple(names)), notice


def trained_on_clocks(names: Sequence[str]) -> str:
    """Say that some of a model's channels are no measurements."""
    return (
        f"The model was trained on {', '.join(map(repr, names))}, which looks like a clock, a "
        "counter or a status and can give the label away. Fit it again without that."
    )


@dataclass(frozen=True)
class Origin:
    """Where some input comes from. Its channels are in the order of a model's."""

    names: tuple[str, ...] | None = None  # as the input spells them
    units: tuple[str | None, ...] | None = None
    scale: Mapping[str, float] = field(default_factory=dict)  # that the reader has applied
    owners: np.ndarray | None = None  # each window's subject or file
    owners_are_subjects: bool = False

    @classmethod
    def of(cls, X: object, names: Sequence[str] | None, wanted: Sequence[str] | None) -> "Origin":
        """Describe ``X``, whose channels have ``names``, for a model whose are ``wanted``."""
        stated, scale, subjects = None, {}, None
        if isinstance(X, Windows | Recordings):
            stated, scale = X.units, dict(X.layout.scale or {}) if X.layout else {}
        if isinstance(X, Windows) and np.shape(X.groups) == (len(X),):
            subjects = X.groups if X.groups.dtype != object else X.groups.astype(str)
        if names is None or wanted is None:
            return cls(owners=subjects, owners_are_subjects=True)
        units, places = units_of(names, stated, scale), find_channels(wanted, names)
        pairs = zip(wanted, places, strict=True)
        own_names = tuple(name if k is None else names[k] for name, k in pairs)
        own_units = tuple(None if k is None else units[k] for k in places)
        return cls(own_names, own_units, scale, subjects, subjects is not None)

    def described(self, owners: Sequence[object]) -> str:
        """Name some of the owners."""
        shown = ", ".join(map(str, owners[:5])) + (" and more" if len(owners) > 5 else "")
        return f"subject {shown}" if self.owners_are_subjects else shown
