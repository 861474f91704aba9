"""The ``sktime-ctrnn`` command."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from ._checks import UnitsError
from ._commands import Guard, parse, say, say_units_error
from ._files import running_command


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    arguments = parse(argv)
    try:
        with warnings.catch_warnings(), running_command(Guard(arguments)):
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            return import_module(f"._commands.{arguments.command}", __package__).run(arguments) or 0
    except BrokenPipeError:  # the reader, such as head, has seen enough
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
