"""Patterns such as "{label}/{subject}_{sensor}.csv", which pick files by their paths."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from ..._checks import option
from .formats import File

_TOKEN = re.compile(r"\{(\w+)(?::([^{}]+))?\}|\*\*/|[*?]|.", re.S)
_WILDCARDS = {"**/": "(?:[^/]+/)*", "*": "[^/]*?", "?": "[^/]"}


class Match(NamedTuple):
    """What a pattern found in a path."""

    fields: dict[str, str]
    rest: str  # the path without its sensor


def match_files(pattern: str, files: Sequence[File]) -> dict[File, Match]:
    """Return the files that a pattern fits, of which there must be some."""
    if not isinstance(pattern, str):
        raise ValueError(f"pattern must be text, such as '{{label}}/*.csv', got {pattern!r}.")
    if found := fitting_files(pattern, files):
        return found
    example = f" Their paths are like {files[0].relative!r}." if files else ""
    raise ValueError(f"{option('pattern', pattern)} fits none of the {len(files)} files.{example}")


def without_choices(pattern: str, fields: Sequence[str]) -> str:
    """Let some fields take any value: "{subject:ann|bo}" becomes "{subject}"."""
    return _TOKEN.sub(lambda token: f"{{{token[1]}}}" if token[1] in fields else token[0], pattern)


def fitting_files(pattern: str, files: Sequence[File]) -> dict[File, Match]:
    """Match the paths below the folder that was named, or if none fits, the ends of all paths."""
    expressions = [_expression(pattern, tight) for tight in (True, False)]
    for anywhere in (False, True):
        found = {}
        for file in files:
            path = unicodedata.normalize("NFC", "/".join(file.parts) if anywhere else file.relative)
            for expression in expressions:
                if match := expression.search(path) if anywhere else expression.match(path):
                    first, last = match.span("sensor") if "sensor" in match.groupdict() else (0, 0)
                    found[file] = Match(match.groupdict(), path[:first] + path[last:])
                    break
        if found:
            return found
    return {}


def _expression(pattern: str, tight: bool) -> re.Pattern[str]:
    """Translate a pattern. A field ends at the first place where the rest can go on.

    With ``tight``, the label is words and every other field one word, so that
    "{label}_{trial}" takes "stairs_up_2" apart as people mean it.
    """
    pieces, seen = [], set()
    text = unicodedata.normalize("NFC", pattern).replace("\\", "/").removeprefix("./")
    for token in _TOKEN.finditer(text):
        name, choices = token.groups()
        if token[0] in "{}" or (name is not None and not name.isidentifier()):
            raise ValueError(
                f"{option('pattern', pattern)} has a brace without a name, such as {{label}}."
            )
        if name is None:
            pieces.append(_WILDCARDS.get(token[0]) or re.escape(token[0]))
        elif name in seen:
            pieces.append(f"(?P={name})")
        else:
            seen.add(name)
            body = "[^/]+?" if not tight else r"[^/.\d]+" if name == "label" else r"[^\W_]+?"
            if choices is not None:
                body = "|".join(map(re.escape, choices.split("|")))
            pieces.append(f"(?P<{name}>{body})")
    # A pattern that names an archive takes all that is in it.
    end = "/.+" if text.lower().endswith(".zip") else r"(?:\.gz)?"
    return re.compile(f"(?:^|(?<=/)){''.join(pieces)}{end}$", re.I)
