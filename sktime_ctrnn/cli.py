"""The ``sktime-ctrnn`` command."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module

from ._checks import UnitsError, command_wording
from ._commands import Guard, parse, say, say_units_error
from ._files import guarding_inputs


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    with command_wording():
        return _run(parse(argv))


def _run(arguments: Namespace) -> int:
    """Run a command, and turn a user's mistake into one line and an exit status."""
    try:
        with warnings.catch_warnings(), guarding_inputs(Guard(arguments)):
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            command = import_module(f"._commands.{arguments.command}", __package__)
            status = command.run(arguments)
        return 0 if status is None else status
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        say("error", "interrupted")
        return 130
    except UnitsError as error:
        say_units_error(error, arguments)
        return 1
    except (ValueError, TypeError, OSError, MemoryError, ImportError) as error:
        if os.environ.get("SKTIME_CTRNN_DEBUG"):
            raise
        say("error", str(error) or type(error).__name__)
        return 1
