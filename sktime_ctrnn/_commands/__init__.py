"""What each subcommand does, one module each, imported only when it runs."""

from ._outputs import Guard, say, say_units_error
from ._parsing import parse

__all__ = ["Guard", "parse", "say", "say_units_error"]
