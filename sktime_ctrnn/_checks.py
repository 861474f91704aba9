"""Parameter checks whose messages name the parameter, its value and what is allowed."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import TypeGuard


class UnitsError(ValueError):
    """Input is in other units than a model's. The command line gives advice of its own for it."""

    finding: str  # the message without its advice
    scale: dict[str, float]  # with which the reader would bring the logs into the model's units


def check_int(name: str, value: object, low: int, high: float = math.inf) -> None:
    """Require a whole number from ``low`` to ``high``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        allowed = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise ValueError(f"{name} must be a whole number {allowed}, got {value!r}.")


def check_number(name: str, value: object, low: float = 0, below: float = math.inf) -> None:
    """Require a number that is at least ``low`` and less than ``below``."""
    if not _is_number(value) or not low <= value < below:
        limit = "" if below == math.inf else f" and below {below}"
        raise ValueError(f"{name} must be a finite number of at least {low}{limit}, got {value!r}.")


def check_positive(name: str, value: object) -> None:
    """Require a finite number above zero."""
    if not _is_number(value) or not 0 < value < math.inf:
        raise ValueError(f"{name} must be a positive, finite number, got {value!r}.")


def check_flag(name: str, value: object) -> None:
    """Require True or False: the text "False" would otherwise count as true."""
    import numpy as np  # here, so that --help starts without it

    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}.")


def check_choice(name: str, value: object, choices: Collection[str | None]) -> None:
    """Require one of a few names."""
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}.")


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)
