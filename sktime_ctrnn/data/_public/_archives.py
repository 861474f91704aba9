"""Finding a public data set, and reading its files straight out of an archive or a folder.

Nothing is ever unpacked to disk, so no archive can write anywhere.
"""

import io
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import IO, NamedTuple

import pooch

from ..._files import PathLike

DATA_VARIABLE = "SKTIME_CTRNN_DATA"
MAX_MEMBER_BYTES = 2**30


class PublicSet(NamedTuple):
    """Where a data set comes from."""

    title: str
    # The names that it may have in a data folder, less any suffix. The first is the cache's.
    stems: tuple[str, ...]
    url: str | None = None
    sha256: str | None = None


def locate(dataset: PublicSet, path: PathLike | None) -> Path:
    """Return the archive or folder that holds a data set, downloading it as a last resort."""
    given = path if path is not None else os.environ.get(DATA_VARIABLE)
    if given is not None:
        place = Path(given).expanduser()
        if not place.exists():
            raise FileNotFoundError(f"There is no file or folder {given}.")
        # A browser may save the plus signs of an address as spaces.
        for stem in dataset.stems:
            spellings = stem, stem.replace("+", " ")
            for name, suffix in product(spellings, (".zip", ".tar.gz", ".tar.xz", "")):
                if (place / f"{name}{suffix}").exists():
                    return place / f"{name}{suffix}"
        if path is not None:
            return place
    by_hand = f"pass its path to the loader, or put it in the folder that {DATA_VARIABLE} names"
    if dataset.url is None:
        raise FileNotFoundError(
            f"{dataset.title} has no download address. Get a copy, and {by_hand}."
        )
    name = dataset.stems[0] + (".zip" if dataset.url.endswith(".zip") else ".tar.gz")
    cached = Path(pooch.os_cache("sktime-ctrnn")) / name
    if cached.is_file():
        # A download appears only when it is whole, so a file that differs is somebody's work.
        if dataset.sha256 not in (None, pooch.file_hash(str(cached))):
            raise FileExistsError(
                f"{cached} is not {dataset.title} as it was published, and a download would "
                f"replace it. Move it away, or to read it, {by_hand}."
            )
        return cached
    try:
        return Path(pooch.retrieve(dataset.url, dataset.sha256, name, cached.parent))
    except (OSError, ValueError) as error:
        cause = (
            "its checksum is not the expected one"
            if "SHA256" in str(error)
            else type(error).__name__
        )
        raise OSError(
            f"Could not download {dataset.title} ({cause}). Download {dataset.url} by hand, "
            f"and {by_hand}."
        ) from error


def members(
    dataset: PublicSet, path: PathLike | None, pattern: str
) -> Iterator[tuple[re.Match[str], bytes]]:
    """Yield each file whose path ends in ``pattern``, with its content, in no fixed order."""
    place = locate(dataset, path)
    wanted = re.compile(rf"(?:^|/){pattern}$")
    found = False
    try:
        for match, content in _walk(place, wanted):
            found = True
            yield match, content
    except (tarfile.TarError, zipfile.BadZipFile, EOFError, lzma.LZMAError, zlib.error) as error:
        raise ValueError(
            f"{place} is truncated, or not a zip or tar archive. Download it again."
        ) from error
    if not found:
        raise FileNotFoundError(f"{place} does not hold the files of {dataset.title}.")


def _walk(place: Path, wanted: re.Pattern[str]) -> Iterator[tuple[re.Match[str], bytes]]:
    if place.is_dir():
        yield from _walk_folder(place, wanted)
    elif zipfile.is_zipfile(place):
        yield from _walk_zip(place, wanted, nested=False)
    elif match := wanted.search(place.resolve().as_posix()):
        yield match, place.read_bytes()
    else:
        with tarfile.open(place, "r|*") as archive:
            for member in archive:
                match = wanted.search(member.name) if member.isfile() else None
                if match is None:
                    continue
                if inner := archive.extractfile(member):
                    yield match, _read(inner, member.name, member.size)


def _walk_folder(folder: Path, wanted: re.Pattern[str]) -> Iterator[tuple[re.Match[str], bytes]]:
    files = [file for file in sorted(folder.resolve().rglob("*")) if file.is_file()]
    has_match = False
    for file in files:
        if match := wanted.search(file.as_posix()):
            has_match = True
            with file.open("rb") as stream:
                yield match, _read(stream, file.name, file.stat().st_size)
    if has_match:
        return
    # Unpacking the UCI repository's zip leaves the authors' zip.
    for file in files:
        if file.suffix == ".zip" and zipfile.is_zipfile(file):
            yield from _walk_zip(file, wanted, nested=True)


def _walk_zip(
    file: Path | IO[bytes], wanted: re.Pattern[str], nested: bool
) -> Iterator[tuple[re.Match[str], bytes]]:
    with zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            name = member.filename
            match = wanted.search(name)
            # The UCI repository wraps the authors' zip in one of its own.
            if "__MACOSX" not in name and (match or (name.endswith(".zip") and not nested)):
                with archive.open(member) as stream:
                    content = _read(stream, name, member.file_size)
                yield from (
                    [(match, content)]
                    if match
                    else _walk_zip(io.BytesIO(content), wanted, nested=True)
                )


def _read(stream: IO[bytes], name: str, size: int) -> bytes:
    if size > MAX_MEMBER_BYTES:
        raise ValueError(f"{name} is larger than the limit of {MAX_MEMBER_BYTES:,} bytes.")
    return stream.read(size)
