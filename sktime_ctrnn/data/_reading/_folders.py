"""What the reader would take from a folder, for those who are about to write into it."""

from collections.abc import Collection
from pathlib import Path

from ._selection import FileEntry
from ._sources import walk
from .formats import FORMATS, File


def files_read_in(folder: Path, *, any_suffix: bool = False) -> list[Path]:
    """List the files that reading a folder may open. With a pattern, they may have any suffix."""
    return [Path(file.shown) for file in walk(folder) if any_suffix or _may_be_read(file)]


def logs_among(folder: Path, *, leave_out: Collection[Path]) -> list[Path]:
    """List a folder's logs, without the files that are named as notes are."""
    return [
        Path(file.shown)
        for file in walk(folder)
        if _may_be_read(file)
        and not FileEntry(file).is_named_as_side_file
        and Path(file.shown) not in leave_out
    ]


def _may_be_read(file: File) -> bool:
    is_part_of_wfdb_record = Path(file.shown).with_suffix(".hea").exists()
    return file.suffix in FORMATS or file.suffix == ".zip" or is_part_of_wfdb_record
