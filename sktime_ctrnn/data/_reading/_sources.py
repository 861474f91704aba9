"""Finding the files that a path, a list or a glob names, in folders and in zip archives."""

import functools
import glob
import io
import os
import weakref
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import pandas as pd

from ..._files import PathLike
from .formats import MAX_UNPACKED_BYTES, UNPACKING_ERRORS, File

MAX_ARCHIVE_BYTES = 2**32
MAX_ARCHIVE_FILES = 100_000


def files_in(source: PathLike | Iterable[PathLike] | pd.DataFrame) -> tuple[list[File], list[File]]:
    """Return the files that were named one by one, and those found in folders and archives."""
    if isinstance(source, pd.DataFrame):
        return [File("the DataFrame", ("",), 1, 0, io.BytesIO, frame=source)], []
    if isinstance(source, str | os.PathLike):
        source = [source]
    elif isinstance(source, bytes) or not hasattr(source, "__iter__") or hasattr(source, "read"):
        raise TypeError(
            f"Expected a path, a list of paths or a DataFrame, got a {type(source).__name__}."
        )
    named: list[File] = []
    found: list[File] = []
    archives = _Archives()
    for path in dict.fromkeys(path for entry in source for path in _expanded(entry)):
        is_folder = path.is_dir()
        files = walk(path) if is_folder else [File.on_disk(path)]
        for file in files:
            if file.name.lower().endswith(".zip"):
                found += archives.members(file, is_folder)
            elif is_folder:
                found.append(file)
            else:
                named.append(file)
    return named, found


def _expanded(entry: PathLike) -> list[Path]:
    path = Path(entry).expanduser()
    if path.exists():
        return [path]
    # Path.glob takes no absolute pattern.
    matches = sorted(glob.glob(str(path), recursive=True))  # noqa: PTH207
    if not matches:
        raise FileNotFoundError(f"There is no file or folder {entry}.")
    # "**" matches each folder and also all that is in it, so the folders are left out.
    if "**" in str(path):
        return [Path(match) for match in matches if Path(match).is_file()]
    return [Path(match) for match in matches]


def _is_hidden(name: str) -> bool:
    # Hidden files, and the lock and resource files of Excel and macOS, are nobody's data.
    return name.startswith((".", "~$", "__MACOSX")) and name not in (".", "..")


def walk(root: Path) -> Iterator[File]:
    """Yield a folder's files at any depth. A linked folder is entered, but only once."""
    seen, paths = set(), []
    for folder, folders, names in os.walk(root, followlinks=True):
        real = Path(folder).resolve()
        if real in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not _is_hidden(name))
        folders.sort(key=lambda name: Path(folder, name).is_symlink())
        paths += [Path(folder, name) for name in names if not _is_hidden(name)]
    for path in sorted(paths):
        if path.is_file():
            yield File.on_disk(path, len(path.parts) - len(root.parts))


class _Archives:
    """Lists and opens the members of zip archives, which are never unpacked to disk."""

    def __init__(self) -> None:
        # Opening an archive reads its whole index, so the latest ones stay open.
        self.opened: Callable[[File], zipfile.ZipFile] = functools.lru_cache(2)(_open_archive)

    def members(self, archive: File, is_found: bool) -> list[File]:
        """List an archive's files, and those of the archives in it."""
        files: list[File] = []
        unpacked = 0
        try:
            for outer in self._listed(archive, archive.depth if is_found else 0):
                unpacked += outer.size
                if outer.name.lower().endswith(".zip"):
                    inner = list(self._listed(outer, outer.depth))
                    unpacked += sum(file.size for file in inner)
                    files += inner
                else:
                    files.append(outer)
                if unpacked > MAX_ARCHIVE_BYTES or len(files) > MAX_ARCHIVE_FILES:
                    raise ValueError(
                        f"It holds more than the limit of {MAX_ARCHIVE_BYTES:,} bytes or "
                        f"{MAX_ARCHIVE_FILES:,} files. Unpack it yourself."
                    )
        except ValueError as error:
            raise ValueError(f"Cannot read {archive.shown}. {error}") from error
        return files

    def _listed(self, archive: File, depth: int) -> Iterator[File]:
        for member in sorted(self.opened(archive).infolist(), key=lambda m: m.filename):
            parts = tuple(filter(None, member.filename.replace("\\", "/").split("/")))
            if member.is_dir() or not parts or any(map(_is_hidden, parts)):
                continue
            if member.file_size > MAX_UNPACKED_BYTES:
                raise ValueError(
                    f"{member.filename} is larger than the limit of {MAX_UNPACKED_BYTES:,} bytes. "
                    "Unpack it yourself."
                )
            if member.flag_bits & 1:
                raise ValueError("It needs a password. Unpack it yourself.")
            yield File(
                f"{archive.shown}/{'/'.join(parts)}",
                archive.parts + parts,
                depth + len(parts),
                member.file_size,
                functools.partial(self._open_member, archive, member),
                archive.stem,
            )

    def _open_member(self, archive: File, member: zipfile.ZipInfo, beside: str = "") -> IO[bytes]:
        folder = member.filename[: member.filename.rfind("/") + 1]
        return self.opened(archive).open(folder + beside if beside else member)


def _open_archive(archive: File) -> zipfile.ZipFile:
    try:
        if archive.archive is None:
            with ExitStack() as stack:
                opened = zipfile.ZipFile(stack.enter_context(archive.open_stored()))
                weakref.finalize(opened, stack.pop_all().close)
            return opened
        return zipfile.ZipFile(io.BytesIO(archive.content(MAX_UNPACKED_BYTES)))
    except UNPACKING_ERRORS as error:
        raise ValueError("It is not a whole zip archive. Copy or download it again.") from error
