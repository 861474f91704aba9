"""Telling whether a file is as we wrote it, from checksums that travel with it.

Source code and netlists are copied into other projects one by one, so each holds its own checksum
in a comment: a seal. Other formats, such as CSV, have no place for one. Theirs are in a hidden
record in their folder.
"""

import contextlib
import hashlib
import os
import re
from pathlib import Path
from urllib.parse import quote

RECORD = ".sktime-ctrnn"

_DIGITS = 32
_LABEL = b"sktime-ctrnn checksum "
_BLANK_SEAL = _LABEL + b"0" * _DIGITS
_SEAL = re.compile(_LABEL + b"([0-9a-f]{%d})" % _DIGITS)


def _checksum(kind: str, content: bytes) -> bytes:
    # Git may change the ends of lines in a clone, which is nobody's edit.
    digest = hashlib.sha256(kind.encode() + b"\n" + content.replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:_DIGITS].encode()


def sealed(kind: str, text: bytes, opening: bytes, closing: bytes = b"") -> bytes:
    """Add a last line with the checksum, in a comment between ``opening`` and ``closing``."""
    before, after = text.rstrip(b"\n") + b"\n" + opening, closing + b"\n"
    return before + _LABEL + _checksum(kind, before + _BLANK_SEAL + after) + after


def has_intact_seal(kind: str, path: Path) -> bool:
    """Tell whether a file was sealed as this kind, and is unchanged."""
    content = path.read_bytes()
    seals = list(_SEAL.finditer(content))
    if not seals:
        return False
    last = seals[-1]
    return last[1] == _checksum(kind, content[: last.start()] + _BLANK_SEAL + content[last.end() :])


def add_to_record(kind: str, path: Path, content: bytes) -> None:
    """Note in the folder's record what is about to be written to a path."""
    checksum, record = _checksum(kind, content), path.with_name(RECORD)
    if checksum in _recorded_checksums(path) or record.is_symlink():
        return
    # Lines are only ever appended, each in one write, so parallel writers need no lock. In a
    # shared folder the record may be another user's. The file is then written, but not replaceable.
    with contextlib.suppress(PermissionError), record.open("ab", buffering=0) as file:
        file.write(checksum + b" " + _recorded_name(path) + b"\n")


def is_in_record(kind: str, path: Path) -> bool:
    """Tell whether a file holds something that we wrote under its name, as this kind."""
    checksums = _recorded_checksums(path)
    return bool(checksums) and _checksum(kind, path.read_bytes()) in checksums


def _recorded_name(path: Path) -> bytes:
    return quote(os.fsencode(path.name)).encode()


def _recorded_checksums(path: Path) -> set[bytes]:
    try:
        lines = path.with_name(RECORD).read_bytes().splitlines()
    except (FileNotFoundError, PermissionError):
        return set()
    ending = b" " + _recorded_name(path)
    return {line.removesuffix(ending) for line in lines if line.endswith(ending)}
