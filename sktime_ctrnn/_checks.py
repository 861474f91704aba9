"""Checking parameters, and naming them in messages as the user would write them."""

import math
import shlex
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import TypeGuard

_IN_COMMAND: ContextVar[bool] = ContextVar("in_command", default=False)


class UnitsError(ValueError):
    """Input is in other units than a model's. The command line gives advice of its own for it."""

    finding: str  # the message without its advice
    scale: dict[str, float]  # with which the reader would bring the logs into the model's units


@contextmanager
def command_wording() -> Iterator[None]:
    """Word the messages that are made in this block for a user of the command line."""
    token = _IN_COMMAND.set(True)
    try:
        yield
    finally:
        _IN_COMMAND.reset(token)


def in_command() -> bool:
    """Tell whether messages go to a user of the command line."""
    return _IN_COMMAND.get()


def flag(name: str) -> str:
    """Return the command line's flag for a keyword argument."""
    return "--" + name.replace("_", "-")


def option(name: str, value: object = None) -> str:
    """Spell an option, with its value if one is given, for whoever reads the message.

    ``option("time_unit", "ms")`` is ``time_unit='ms'`` in Python, and ``--time-unit 'ms'`` while
    a command runs. Call it when the message is made, and not when its module is imported.
    """
    if in_command():
        return flag(name) if value is None else f"{flag(name)} {_flag_value(name, value)}"
    return f"{name}=" if value is None else f"{name}={value!r}"


def _flag_value(name: str, value: object) -> str:
    """Write a value as the command line takes it."""
    if value is False and name in ("time", "subject", "trial", "label"):
        return "none"  # "False" could be a column's name.
    if isinstance(value, Mapping):
        return shlex.quote(",".join(f"{key}={item}" for key, item in value.items()))
    if isinstance(value, list | tuple):
        return shlex.quote(",".join(map(str, value)))
    return repr(value)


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
