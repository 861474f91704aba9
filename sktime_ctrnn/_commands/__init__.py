"""What each subcommand does, one module each, imported only when it runs."""

from ._messages import say, say_units_error
from ._outputs import Guard
from ._parsing import parse

__all__ = ["Guard", "parse", "say", "say_units_error"]
