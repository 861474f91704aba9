"""The one way to write files: whole or not at all, and never over somebody's work.

Source code and netlists are copied into other projects one by one, so each holds its own checksum
in a comment: a seal. Other formats, such as CSV, have no place for one. Theirs are in a hidden
record in their folder.
"""

import contextlib
import hashlib
import io
import os
import re
import secrets
import shutil
import stat
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import quote

from ._checks import check_flag, in_command

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RECORD = ".sktime-ctrnn"

_DIGITS = 32
_LABEL = b"sktime-ctrnn checksum "
_BLANK_SEAL = _LABEL + b"0" * _DIGITS
_SEAL = re.compile(_LABEL + b"([0-9a-f]{%d})" % _DIGITS)

PathLike = str | os.PathLike[str]
# A check takes a path and whether the file there is ours. It raises if a command reads that file.
InputCheck = Callable[[Path, bool], None]

_INPUT_CHECK: ContextVar[InputCheck | None] = ContextVar("input_check", default=None)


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


class Output(NamedTuple):
    """A file to write. Unasked, it replaces only an unchanged file of its own kind."""

    path: PathLike
    # The kind is a word such as "picture". Checksums cover it, so no release may change it.
    kind: str
    content: bytes
    # This tells from a file alone that it is ours and unchanged, so that it needs no record.
    recognises: Callable[[Path], bool] | None = None

    @property
    def target(self) -> Path:
        """The file that is written, after any links."""
        return Path(self.path).expanduser().resolve()


def sealed_output(
    path: PathLike, kind: str, text: bytes, opening: bytes, closing: bytes = b""
) -> Output:
    """Give a text its own checksum, in a comment between ``opening`` and ``closing``."""
    return Output(path, kind, sealed(kind, text, opening, closing), partial(has_intact_seal, kind))


def write_files(
    outputs: Sequence[Output], *, overwrite: bool = False, make_folders: bool = False
) -> None:
    """Write files that belong together. If one is refused or fails, none is replaced."""
    for output in outputs:
        check_replaceable(output, overwrite=overwrite)
    with ExitStack() as stack:
        to_record = []
        for output in outputs:
            if make_folders:
                output.target.parent.mkdir(parents=True, exist_ok=True)
            scratch = stack.enter_context(_replacing(output.path))
            scratch.write_bytes(output.content)
            if output.recognises is None or not output.recognises(scratch):
                to_record.append(output)
        # The record comes first, so that no other process meets a file of ours that it lacks.
        for output in to_record:
            add_to_record(output.kind, output.target, output.content)


def check_replaceable(output: Output, *, overwrite: bool = False) -> None:
    """Refuse an output that would cost the user a file."""
    check_flag("overwrite", overwrite)
    is_harmless = may_replace(output)
    check_input = _INPUT_CHECK.get()
    if check_input is not None:
        check_input(Path(output.path).expanduser(), is_harmless)
    if not is_harmless and not overwrite:
        raise FileExistsError(
            f"Writing {output.path} would replace a file that is no {output.kind} of "
            "sktime-ctrnn's, or that was changed since it was written. Move it, write elsewhere, "
            f"or replace it with {'--overwrite' if in_command() else 'overwrite=True'}."
        )


def may_replace(output: Output) -> bool:
    """Tell whether an output can be written without the loss of anybody's work."""
    target = output.target
    if not target.is_file() or target.stat().st_size == 0:
        return True
    if target.stat().st_size == len(output.content) and target.read_bytes() == output.content:
        return True
    if output.recognises is not None and output.recognises(target):
        return True
    return is_in_record(output.kind, target)


@contextmanager
def guarding_inputs(check_input: InputCheck) -> Iterator[None]:
    """Have every write in this block check that it replaces none of a command's inputs."""
    token = _INPUT_CHECK.set(check_input)
    try:
        yield
    finally:
        _INPUT_CHECK.reset(token)


def check_destination(path: PathLike) -> Path:
    """Refuse a path that cannot take a file, before any work is spent on its content."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {target}: it is a folder. Name a file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {target}: there is no folder {target.parent}.")
    return target


def check_writable(path: PathLike) -> Path:
    """Do as ``check_destination``, and also try to make a file in the folder."""
    target = check_destination(path)
    try:
        tempfile.TemporaryFile(dir=target.resolve().parent).close()
    except OSError as error:
        raise OSError(f"Cannot write {target}: {error.strerror}.") from error
    return target


@contextmanager
def _replacing(path: PathLike) -> Iterator[Path]:
    """Give a scratch path that takes the place of ``path`` once the block has succeeded."""
    target = check_destination(path).resolve()
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot write {path}: it is not a regular file.")
    scratch = target.with_name(f".{secrets.token_hex(6)}.part")
    try:
        if target.exists():
            # Private from the first byte on, if the file that it replaces is.
            scratch.touch(stat.S_IMODE(target.stat().st_mode) | stat.S_IWUSR | stat.S_IRUSR)
        yield scratch
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        if error.strerror is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        scratch.unlink(missing_ok=True)


def figure_bytes(figure: "Figure", kind: str = "png", dpi: float | None = 110) -> bytes:
    """Return a figure as a file's content."""
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, dpi=dpi, metadata={"Creator": "sktime-ctrnn"})
    return stream.getvalue()
