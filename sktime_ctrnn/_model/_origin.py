"""What input says of itself, beside its samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._units import find_channels, units_of
from ..data import Recordings, Windows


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
