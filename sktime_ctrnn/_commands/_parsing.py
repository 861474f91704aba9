"""From the words of a command line to its arguments."""

import argparse
import re
import sys
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from .._layout import Layout
from . import _values as values
from ._arguments import parsers
from ._options import READER_OPTIONS


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse a command line. ``reader`` gathers the options of ``read_recordings``."""
    parser, commands = parsers()
    # Listing the models' parameters would take torch's import, so any --NAME VALUE is one.
    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] == ["fit"]:
        words = _as_settings(words, set(re.findall(r"--[\w-]+", commands["fit"].format_usage())))
    arguments, unknown = parser.parse_known_args(words)
    if unknown:
        advice = "; a model's parameter is --set NAME=VALUE" if words[0] == "benchmark" else ""
        commands[arguments.command].error(f"unrecognized arguments: {' '.join(unknown)}{advice}")
    given = {name: getattr(arguments, name, None) for name in READER_OPTIONS}
    if arguments.command == "export":
        del given["scale"]
    arguments.reader = {name: value for name, value in given.items() if value is not None}
    try:
        arguments.reader |= _as_dicts(arguments.reader)
        if "layout" in arguments.reader:  # whose target makes a regressor, and whose files are read
            layout = Layout.load(arguments.layout)
            if arguments.command in ("fit", "benchmark") and not getattr(arguments, "start", None):
                arguments.target = arguments.target or layout.target
            files = (
                [layout.annotations] if isinstance(layout.annotations, str) else layout.annotations
            )
            arguments.annotations = arguments.annotations or files
    except (ValueError, OSError, ZeroDivisionError) as error:
        commands[arguments.command].error(str(error))
    return arguments


def _as_dicts(given: dict[str, Any]) -> dict[str, object]:
    """Gather the pairs of ``--relabel``, ``--scale``, ``--units`` and ``--where``."""
    where: dict[str, list[str]] = {}
    for column, text in given.get("where", ()):
        where.setdefault(column, []).extend(values.strings(text))
    relabel = {old: None if new.lower() == "none" else new for old, new in given.get("relabel", ())}
    scale = {channel: float(Fraction(factor)) for channel, factor in given.get("scale", ())}
    units = dict(given.get("units", ()))
    found = {"where": where, "relabel": relabel, "scale": scale, "units": units}
    return {name: own for name, own in found.items() if own}


def _as_settings(words: list[str], known: set[str]) -> list[str]:
    """Rewrite each unknown ``--NAME VALUE`` as ``--set NAME=VALUE``; without a value it is True."""
    rewritten, rest = [], words[::-1]
    while rest:
        word = rest.pop()
        if word.startswith("--") and word.partition("=")[0] not in {*known, "--help", "--"}:
            if "=" not in word:
                word += f"={rest.pop() if rest and not rest[-1].startswith('--') else True}"
            word = f"--set={word[2:]}"
        rewritten.append(word)
    return rewritten
