"""What each subcommand does, one module each, imported only when it runs."""

from ._guard import Guard
from ._messages import say, say_units_error
from ._parsing import parse

__all__ = ["Guard", "parse", "say", "say_units_error"]
