"""Checking and making the files that commands write."""

import io
import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from .._checks import check_choice
from .._files import Output, PathLike, check_writable, figure_bytes
from ._guard import Guard

if TYPE_CHECKING:  # only a command that draws needs matplotlib
    from matplotlib.axes import Axes


def check_outputs(arguments: Namespace, *outputs: PathLike | None) -> None:
    """Refuse, before any work, paths that cannot be written or that are named as inputs.

    Whether another file there may be replaced can depend on the output: the same content may.
    """
    guard, taken = Guard(arguments), set()
    for output in outputs:
        if output:
            path = check_writable(output)
            guard(path, is_ours=True)
            if path.resolve() in taken:
                raise ValueError(f"Writing {output} would replace another output. Name another.")
            taken.add(path.resolve())


def check_picture(flag: str, path: str | None) -> None:
    """Refuse a picture of a kind that cannot be drawn."""
    if path:
        check_choice(f"{flag}'s suffix", Path(path).suffix.lower(), (".png", ".svg", ".pdf"))


def picture_output(ax: "Axes", path: str) -> Output:
    """Render a plot in the format of a path's suffix."""
    figure = ax.figure.figure  # the whole one, of which the axes' own could be a part
    return Output(path, "picture", figure_bytes(figure, Path(path).suffix[1:].lower(), dpi=None))


def print_csv(text: str) -> None:
    """Write CSV to standard output, whose own line ends Windows would otherwise add to."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(newline="")
    sys.stdout.write(text)
    sys.stdout.flush()
