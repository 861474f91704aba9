"""What commands put out: messages to the user, and files, which never replace an input."""

import glob
import io
import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from .._checks import UnitsError, check_choice, option
from .._files import Output, PathLike, check_writable, figure_bytes

if TYPE_CHECKING:  # only a command that draws needs matplotlib
    from matplotlib.axes import Axes


class Guard:
    """Knows a command's inputs. Links are followed, since files are compared and not names."""

    def __init__(self, arguments: Namespace) -> None:
        paths = []
        for name in _input_names(arguments):
            path = Path(name).expanduser()
            # A name may be a file's own, or a glob.
            paths += [path, *map(Path, glob.glob(str(path), recursive=True))]  # noqa: PTH207
        self.files = [path for path in paths if path.is_file()]
        self.folders = [path for path in paths if path.is_dir()]
        self.has_pattern = getattr(arguments, "pattern", None) is not None

    def __call__(self, path: Path, is_ours: bool) -> None:
        """Refuse to replace an input. An earlier output in a folder of logs is no input."""
        if not path.is_file():
            return
        if any(map(path.samefile, self.files)) or (not is_ours and self._is_among_logs(path)):
            raise ValueError(
                f"Writing {path} would replace a file that this command reads. Name another."
            )

    def _is_among_logs(self, path: Path) -> bool:
        # This import is heavy, and --help does not need it.
        from ..data import files_read_in

        return any(
            path.samefile(file)
            for folder in self.folders
            for file in files_read_in(folder, any_suffix=self.has_pattern)
        )


def _input_names(arguments: Namespace) -> list[str]:
    """Return the files, folders and globs that a command's arguments tell it to read."""
    given = vars(arguments)
    names = [given.get("start"), given.get("layout"), given.get("data_dir")]
    # The --model of fit is the name of a network, and no file.
    if arguments.command != "fit":
        names.append(given.get("model"))
    # A bare --transistors names no folder.
    if given.get("transistors"):
        names.append(given["transistors"])
    for several in ("data", "annotations", "calibration"):
        names += given.get(several) or ()
    return [name for name in names if name is not None]


def check_outputs(arguments: Namespace, *outputs: PathLike | None) -> None:
    """Refuse, before any work, paths that cannot be written or that are named as inputs.

    Whether any other file may be replaced is checked on writing, since it depends on the content.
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
    # The axes may lie in a subfigure, so take the figure around that.
    figure = ax.figure.figure
    return Output(path, "picture", figure_bytes(figure, Path(path).suffix[1:].lower(), dpi=None))


def print_csv(text: str) -> None:
    """Write CSV to standard output, whose own line ends Windows would otherwise add to."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(newline="")
    sys.stdout.write(text)
    sys.stdout.flush()


def say(kind: str, message: object) -> None:
    """Print a note, a warning or an error as one line on standard error."""
    line = " ".join(part.strip() for part in str(message).splitlines() if part)
    print(f"sktime-ctrnn: {kind}: {line}", file=sys.stderr)


def say_units_error(error: UnitsError, arguments: Namespace) -> None:
    """Print a refusal of other units, with the flags that mend it."""
    factors = {name: f"{factor:g}" for name, factor in error.scale.items()}
    if not error.scale or Path(arguments.data[0]).suffix.lower() in (".npz", ".ts"):
        advice = "convert the file's samples to the model's units."
    elif arguments.command == "export":  # Its --scale is that of the sensor's counts.
        table = ", ".join(f"{json.dumps(name)} = {factor}" for name, factor in factors.items())
        advice = f"give --layout a file with the line: scale = {{{table}}}"
    else:
        advice = f"read those logs with {option('scale', factors)}"
    say(
        "error",
        f"{error.finding} If the data is right as it is, give --check-input false. "
        f"Otherwise {advice}",
    )
