"""Telling the user, in the command line's words."""

import json
import re
import shlex
import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from .._checks import UnitsError
from ._options import READER_OPTIONS

_FLAGS = "|".join([*READER_OPTIONS, "min_purity", "max_bytes", "events", "calibration", "dtype"])


def as_flags(message: object) -> str:
    """Make one line, with the library's keyword arguments spelled as this command's flags."""
    text = (
        " ".join(str(message).split())
        .replace("=False", "=none")
        .replace("first=none", "first=False")
    )
    text = re.sub(r" In Python, [^.]*\.", "", text)
    return re.sub(rf"\b({_FLAGS})=(?=(['\w])|)", lambda m: flag(m[1]) + (" " if m[2] else ""), text)


def flag(name: str) -> str:
    """Return the flag that sets an argument."""
    return "--set" if name == "settings" else "--" + name.replace("_", "-")


def say(kind: str, message: object) -> None:
    """Print a note, a warning or an error on standard error."""
    print(f"sktime-ctrnn: {kind}: {as_flags(message)}", file=sys.stderr)


def say_units_error(error: UnitsError, arguments: Namespace) -> None:
    """Print a refusal of other units, with the flags that mend it."""
    pairs = ",".join(f"{name}={factor:g}" for name, factor in error.scale.items())
    if not error.scale or Path(arguments.data[0]).suffix.lower() in (".npz", ".ts"):
        advice = "convert the file's samples to the model's units."
    elif arguments.command == "export":  # whose --scale is that of the sensor's counts
        table = ", ".join(f"{json.dumps(name)} = {value:g}" for name, value in error.scale.items())
        advice = f"give --layout a file with the line: scale = {{{table}}}"
    else:
        advice = f"read those logs with --scale {shlex.quote(pairs)}"
    print(
        f"sktime-ctrnn: error: {error.finding} If the data is right as it is, give --check-input "
        f"false. Otherwise {advice}",
        file=sys.stderr,
    )


def refuse_flags(arguments: Namespace, names: Iterable[str], reason: str) -> None:
    """Raise if any of some flags was given, since it would have no effect."""
    for name in names:
        value = getattr(arguments, name, None)
        if not (value is None or (value is False and name == "monitor") or value == []):
            raise ValueError(f"{reason}, so {flag(name)} does not apply.")
