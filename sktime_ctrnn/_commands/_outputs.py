"""Checking and making the files that commands write."""

import io
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._checks import check_choice
from .._files import check_writable


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuse outputs that cannot be written, or that would replace an input or each other."""
    taken = [Path(path).expanduser().resolve() for path in inputs if path is not None]
    for output in filter(None, outputs):
        target = check_writable(output).resolve()
        if target in taken:
            raise ValueError(
                f"Writing {output} would replace another file of this command. Name another."
            )
        taken.append(target)


def check_picture(flag: str, path: str | None) -> None:
    """Refuse a picture of a kind that cannot be drawn."""
    if path:
        check_choice(f"{flag}'s suffix", Path(path).suffix.lower(), (".png", ".svg", ".pdf"))


def picture_bytes(ax: Any, path: str) -> bytes:
    """Render a plot in the format of a path's suffix."""
    picture = io.BytesIO()
    ax.figure.savefig(picture, format=Path(path).suffix[1:].lower())
    return picture.getvalue()


def print_csv(text: str) -> None:
    """Write CSV to standard output, whose own line ends Windows would otherwise add to."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(newline="")
    sys.stdout.write(text)
    sys.stdout.flush()
