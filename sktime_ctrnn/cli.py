"""The ``sktime-ctrnn`` command: argument handling only."""

import argparse
from collections.abc import Sequence
from importlib import import_module

from . import __version__


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sktime-ctrnn",
        description="Classify sensor recordings with continuous-time RNNs and their peers.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands.add_parser("demo", help="train on bundled smartwatch recordings, beside three peers")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    arguments = _parser().parse_args(argv)
    import_module(f"._commands.{arguments.command}", __package__).run(arguments)
    return 0
