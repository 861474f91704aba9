"""A command never replaces its own input, not even with ``--overwrite``."""

import glob
from argparse import Namespace
from pathlib import Path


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
