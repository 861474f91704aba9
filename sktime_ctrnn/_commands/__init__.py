"""What each subcommand does, one module each, imported only when it runs."""

from ._arguments import parse
from ._messages import say

__all__ = ["parse", "say"]
