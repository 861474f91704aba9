"""Checking and making the files that commands write. A command never replaces its own input."""

import glob
import io
import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from .._checks import check_choice
from .._files import Output, PathLike, check_writable, figure_bytes

if TYPE_CHECKING:  # only a command that draws needs matplotlib
    from matplotlib.axes import Axes


class Guard:
    """Knows a command's inputs. Links are followed, since files are compared and not names."""

    def __init__(self, arguments: Namespace) -> None:
        given = vars(arguments)
        is_file = arguments.command != "fit"  # whose --model is the name of a network
        names = [given.get("start"), given.get("layout"), given.get("model") if is_file else None]
        names += [given.get("data_dir"), given.get("transistors") or None]
        for several in ("data", "annotations", "calibration"):
            names += given.get(several) or ()
        paths = [str(Path(name).expanduser()) for name in names if name is not None]
        found = [match for path in paths for match in glob.glob(path, recursive=True)]  # noqa: PTH207
        self.files = [Path(path) for path in paths + found if Path(path).is_file()]
        self.folders = [Path(path) for path in paths + found if Path(path).is_dir()]
        self.has_pattern = given.get("pattern") is not None

    def __call__(self, path: Path, is_ours: bool) -> None:
        """Refuse to replace an input. An earlier output in a folder of logs is none."""
        if not path.is_file():
            return
        if any(map(path.samefile, self.files)) or (not is_ours and self._is_among_logs(path)):
            raise ValueError(
                f"Writing {path} would replace a file that this command reads. Name another."
            )

    def _is_among_logs(self, path: Path) -> bool:
        from ..data import files_read_in  # which --help has no need of

        return any(
            path.samefile(file)
            for folder in self.folders
            for file in files_read_in(folder, any_suffix=self.has_pattern)
        )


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
