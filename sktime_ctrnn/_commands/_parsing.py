"""From the words of a command line to its arguments."""

import argparse
import re
import sys
from collections import deque
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from .._layout import Layout
from ._arguments import parsers
from ._options import READER_OPTIONS, parse_strings


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse a command line. The result's ``reader`` holds the options of ``read_recordings``."""
    parser, commands = parsers()
    # Listing the models' parameters would take torch's import, so any --NAME VALUE is one.
    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] == ["fit"]:
        words = _as_settings(words, set(re.findall(r"--[\w-]+", commands["fit"].format_usage())))
    arguments, unknown = parser.parse_known_args(words)
    if unknown:
        advice = "; a model's parameter is --set NAME=VALUE" if words[0] == "benchmark" else ""
        commands[arguments.command].error(f"unrecognized arguments: {' '.join(unknown)}{advice}")
    try:
        arguments.reader = _reader_options(arguments)
        if arguments.reader.get("layout") is not None:
            _follow_layout(arguments)
    except (ValueError, OSError, ZeroDivisionError) as error:
        commands[arguments.command].error(str(error))
    return arguments


def _reader_options(arguments: argparse.Namespace) -> dict[str, object]:
    """Return the options of ``read_recordings`` that were given."""
    given = {name: getattr(arguments, name, None) for name in READER_OPTIONS}
    if arguments.command == "export":
        del given["scale"]  # Its --scale is that of the sensor's counts.
    given = {name: value for name, value in given.items() if value is not None}
    return given | _as_dicts(given)


def _follow_layout(arguments: argparse.Namespace) -> None:
    """Take from a layout file what a command must know before it reads any data.

    A target makes the model a regressor, and files of annotations must not be written over.
    """
    layout = Layout.load(arguments.layout)
    is_new_model = arguments.command in ("fit", "benchmark") and not getattr(
        arguments, "start", None
    )
    if is_new_model and not arguments.target:
        arguments.target = layout.target
    if not arguments.annotations:
        files = layout.annotations
        arguments.annotations = [files] if isinstance(files, str) else files


def _as_dicts(given: dict[str, Any]) -> dict[str, object]:
    """Gather the pairs of ``--relabel``, ``--scale``, ``--units`` and ``--where``."""
    where: dict[str, list[str]] = {}
    for column, text in given.get("where", ()):
        where.setdefault(column, []).extend(parse_strings(text))
    relabel = {old: None if new.lower() == "none" else new for old, new in given.get("relabel", ())}
    scale = {channel: float(Fraction(factor)) for channel, factor in given.get("scale", ())}
    units = dict(given.get("units", ()))
    found = {"where": where, "relabel": relabel, "scale": scale, "units": units}
    return {name: own for name, own in found.items() if own}


def _as_settings(words: list[str], known: set[str]) -> list[str]:
    """Rewrite each unknown ``--NAME VALUE`` as ``--set NAME=VALUE``; without a value it is True."""
    rewritten, rest = [], deque(words)
    while rest:
        word = rest.popleft()
        name, equals, value = word.partition("=")
        if not word.startswith("--") or name in known or name in ("--help", "--"):
            rewritten.append(word)
            continue
        if not equals:
            has_value = rest and not rest[0].startswith("--")
            value = rest.popleft() if has_value else "True"
        rewritten.append(f"--set={name.removeprefix('--')}={value}")
    return rewritten
