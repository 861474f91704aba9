"""Telling the user, in the command line's words."""

import json
import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from .._checks import UnitsError, flag, option


def say(kind: str, message: object) -> None:
    """Print a note, a warning or an error as one line on standard error."""
    line = " ".join(part.strip() for part in str(message).splitlines() if part)
    print(f"sktime-ctrnn: {kind}: {line}", file=sys.stderr)


def say_units_error(error: UnitsError, arguments: Namespace) -> None:
    """Print a refusal of other units, with the flags that mend it."""
    factors = {name: f"{factor:g}" for name, factor in error.scale.items()}
    if not error.scale or Path(arguments.data[0]).suffix.lower() in (".npz", ".ts"):
        advice = "convert the file's samples to the model's units."
    elif arguments.command == "export":  # Its --scale is that of the sensor's counts.
        table = ", ".join(f"{json.dumps(name)} = {factor}" for name, factor in factors.items())
        advice = f"give --layout a file with the line: scale = {{{table}}}"
    else:
        advice = f"read those logs with {option('scale', factors)}"
    say(
        "error",
        f"{error.finding} If the data is right as it is, give --check-input false. "
        f"Otherwise {advice}",
    )


def refuse_flags(arguments: Namespace, names: Iterable[str], reason: str) -> None:
    """Raise if any of some flags was given, since it would have no effect."""
    for name in names:
        value = getattr(arguments, name, None)
        is_left_out = value is None or value == [] or (name == "monitor" and not value)
        if not is_left_out:
            spelt = "--set" if name == "settings" else flag(name)
            raise ValueError(f"{reason}, so {spelt} does not apply.")
