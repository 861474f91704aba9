"""Finding the log that a span belongs to."""

import re
from collections import defaultdict
from collections.abc import Sequence
from urllib.parse import unquote

from ..formats import FORMATS, File


class FileIndex:
    """Finds logs by the ends of their files' paths, as annotations write them."""

    def __init__(self, logs: Sequence[Sequence[File]]) -> None:
        self.exact: dict[str, set[int]] = defaultdict(set)
        # By the first words of the name too, since "walk_1" stands for "walk_1_accel.csv".
        self.by_start: dict[str, set[int]] = defaultdict(set)
        self.by_folder: dict[str, set[int]] = defaultdict(set)
        for number, files in enumerate(logs):
            for file in files:
                folders = [_bare(part) for part in file.parts[-6:-1]]
                stem = file.stem.casefold()
                starts = [stem[: mark.start()] for mark in re.finditer(r"[\W_]", stem)]
                for first in range(len(folders) + 1):
                    self.exact["/".join([*folders[first:], stem])].add(number)
                    self.by_folder["/".join(folders[first:])].add(number)
                    for start in starts:
                        self.by_start["/".join([*folders[first:], start])].add(number)

    def find(self, name: str) -> set[int]:
        """Return the logs whose paths fit the longest end of ``name``."""
        parts = [_bare(part) for part in re.split(r"[/\\]|\?d=", unquote(name)) if part]
        if not parts:
            return set()
        # Label Studio puts eight hexadecimal digits before the name of an upload.
        for last in dict.fromkeys([parts[-1], re.sub(r"^[0-9a-f]{8}-", "", parts[-1])]):
            for first in range(len(parts)):
                key = "/".join([*parts[first:-1], last])
                found = self.exact.get(key) or self.by_start.get(key) or self.by_folder.get(key)
                # "fall/ann" does not mean "walk/ann", but a long path may be another machine's.
                if found and (first == 0 or (len(found) == 1 and len(parts) > 2)):
                    return found
        return set()

    def beside(self, file: File) -> set[int]:
        """Return the logs that are named like a file of annotations, or else lie beside it."""
        folder = "/".join(_bare(part) for part in file.parts[-6:-1])
        stem = re.sub(r"[\W_]*(labels?|annotations?|spans|events)$", "", file.stem.casefold())
        here = f"{folder}/{stem}"
        found = self.exact.get(here) or self.by_start.get(here) or (stem and self.find(stem))
        return found or (set() if stem else self.by_folder.get(folder, set()))


def _bare(part: str) -> str:
    name = part.casefold().removesuffix(".gz")
    return next((name.removesuffix(s) for s in (*FORMATS, ".zip") if name.endswith(s)), name)
