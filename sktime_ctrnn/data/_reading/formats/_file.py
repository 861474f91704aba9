"""A file to read, whether it lies on disk or in an archive, and whether it is compressed."""

import codecs
import csv
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import IO, Any, Self

import chardet
import pandas as pd
import pyarrow as pa

from ._table import NoSamplesError

MAX_UNPACKED_BYTES = 2**30
UNPACKING_ERRORS = (
    EOFError,
    NotImplementedError,
    gzip.BadGzipFile,
    lzma.LZMAError,
    zipfile.BadZipFile,
    zlib.error,
)
# With Cyrillic among them, the library takes a French "à" for a Russian letter.
_ENCODINGS = (
    "utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1252 gb18030 cp932 cp949 big5hkscs"
)
# UTF-16 and binary files have these bytes, and other text does not.
_CONTROL = re.compile(rb"[\0-\x08]")
_GZIP = b"\x1f\x8b"
_ARCHIVES = ".zip", ".xlsx"


@contextmanager
def naming(what: str) -> Iterator[None]:
    """Make any failure to read a ``ValueError`` that names the file."""
    try:
        yield
    except UNPACKING_ERRORS as error:
        raise ValueError(f"Cannot read {what}. It is cut short or damaged: {error}.") from error
    except (ValueError, LookupError, csv.Error, pa.ArrowException) as error:
        raise ValueError(f"Cannot read {what}. {error}") from error


@dataclass(frozen=True, eq=False)
class File:
    """Where a file is, and how to get its bytes."""

    shown: str  # its path as the user would write it
    parts: tuple[str, ...]  # its whole path, in which an archive counts as a folder
    depth: int  # how many of those parts lie below what the user named
    size: int
    open_stored: Callable[..., IO[bytes]]  # which opens it, or with a name, a file beside it
    archive: str | None = None  # the name of the archive that holds it, less its suffix
    frame: pd.DataFrame | None = None  # which stands in for a file

    @classmethod
    def on_disk(cls, path: Path, depth: int = 1) -> Self:
        """Describe a file of the file system."""
        folder = path.parent.resolve() if depth == 1 else path.parent.absolute()
        # A name in another encoding than the system's would be no text to write out.
        parts = tuple(
            os.fsencode(part).decode(errors="backslashreplace")
            for part in (*folder.parts, path.name)
        )
        size = path.stat().st_size
        return cls(str(path), parts, depth, size, lambda n=path.name: path.with_name(n).open("rb"))

    @classmethod
    def in_memory(cls, path: str, content: bytes) -> Self:
        """Describe bytes that have been read already."""
        parts = tuple(path.strip("/").split("/"))
        return cls(path, parts, len(parts), len(content), lambda: io.BytesIO(content))

    @property
    def name(self) -> str:
        """The last part of its path."""
        return self.parts[-1]

    @property
    def relative(self) -> str:
        """Its path below what the user named."""
        return "/".join(self.parts[-self.depth :])

    @property
    def stem(self) -> str:
        """Its name without the suffix, and without any ".gz"."""
        return self._unpacked_name().stem

    @property
    def suffix(self) -> str:
        """The suffix of its format, in lower case."""
        return self._unpacked_name().suffix.lower()

    @property
    def folder(self) -> str:
        """The name of the nearest folder that is not an archive."""
        return next((p for p in self.parts[-2::-1] if not p.lower().endswith(_ARCHIVES)), "")

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open it for reading, through gzip if its first bytes call for that."""
        with self.open_stored() as stored:
            is_compressed = stored.read(2) == _GZIP
            stored.seek(0)
            if not is_compressed:
                yield stored
                return
            with gzip.GzipFile(fileobj=stored) as unpacked:
                yield io.BufferedReader(_Limited(unpacked))

    def content(self, limit: int) -> bytes:
        """Return all of it, for a format that cannot be read a piece at a time."""
        with self.open() as stream:
            content = b"" if self.size > limit else stream.read(limit + 1)
        if max(self.size, len(content)) > limit:
            raise ValueError(f"It is larger than the limit of {limit:,} bytes for its format.")
        return content

    def encoding(self) -> str:
        """Find the encoding from the first words that are not ASCII, which digits would drown."""
        with self.open() as stream:
            blocks = iter(lambda: stream.read(2**20) + stream.readline(2**17), b"")
            block = next((b for b in blocks if not b.isascii() or _CONTROL.search(b[:999])), b"")
        if not _CONTROL.search(block.rstrip(b"\0")[:999]):
            block = b" ".join(dict.fromkeys(re.findall(rb"[A-Za-z\x80-\xff][^,;\t\r\n]*", block)))
        found = chardet.detect(block, include_encodings=_ENCODINGS.split(), max_bytes=2**21)
        if found["encoding"] is None:
            raise NoSamplesError(
                "It is a binary file of a kind that is not read, or an Excel file or an archive "
                "under another suffix. Export it from its app as CSV."
            )
        return codecs.lookup(found["encoding"]).name

    def _unpacked_name(self) -> PurePath:
        name = PurePath(self.name)
        return PurePath(name.stem) if name.suffix.lower() == ".gz" else name


class _Limited(io.RawIOBase):
    """Counts what gzip unpacks, since the size that such a file states cannot be trusted."""

    def __init__(self, stream: gzip.GzipFile) -> None:
        self.stream = stream

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self.stream.readinto(buffer)
        if self.stream.tell() > MAX_UNPACKED_BYTES:
            raise ValueError(
                f"It unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes. Unpack it "
                "yourself."
            )
        return count


def checked_archive(file: File) -> zipfile.ZipFile:
    """Open a format that is a zip archive, if what it holds is within the limit."""
    archive = zipfile.ZipFile(io.BytesIO(file.content(MAX_UNPACKED_BYTES)))
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise ValueError(f"It unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes.")
    return archive
