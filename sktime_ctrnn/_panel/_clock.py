"""How a model counts time."""

import warnings
from dataclasses import dataclass
from numbers import Integral

from .._checks import check_flag, check_positive
from ._panel import Panel

# Timestamps closer than this cannot be meant for a sample period of 1.
_FAR_BELOW_ONE = 0.2


@dataclass(frozen=True)
class Clock:
    """The sample period, and whether it is in seconds or only counts the training samples."""

    period: float
    in_seconds: bool
    given: bool = True  # by the user, as dt, and not worked out from the data

    def __post_init__(self) -> None:
        check_positive("dt", self.period)
        check_flag("in_seconds", self.in_seconds)
        check_flag("given", self.given)

    @classmethod
    def of(cls, dt: float | None, panel: Panel) -> "Clock":
        """Return the clock that a classifier's ``dt`` and its training windows call for."""
        if dt is None:
            seconds = panel.seconds_per_sample()
            return cls(seconds or 1.0, in_seconds=seconds is not None, given=False)
        check_positive("dt", dt)
        return cls(float(dt), in_seconds=not counts_samples(dt))

    @property
    def seconds(self) -> float | None:
        """The seconds from one sample to the next, if they are known."""
        return self.period if self.in_seconds else None

    def check(self, panel: Panel) -> None:
        """Check a panel's timestamps, and that they can be in this clock's unit."""
        gap = None if panel.times is None else panel.seconds_per_sample()
        if gap is None or gap >= _FAR_BELOW_ONE or self.period != 1:
            return
        unit = "was fitted at 1 Hz" if self.in_seconds else "counts time in samples"
        message = (
            f"X has timestamps {gap:g} s apart, but the model {unit} (dt=1). "
            "Fit it with dt in seconds, or pass X without timestamps."
        )
        if not self.given:
            raise ValueError(message)
        warnings.warn(message, stacklevel=4)


def counts_samples(dt: object) -> bool:
    """Tell whether a given ``dt`` is the whole number 1, which unlike 1.0 has no unit."""
    return isinstance(dt, Integral) and dt == 1
