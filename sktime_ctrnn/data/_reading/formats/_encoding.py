"""Finding a text file's encoding."""

import codecs

from ..._recordings import Report, add_note
from ._file import File
from ._table import NoSamplesError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "an Excel file, or an archive whose name does not end in .zip",
    b"\xd0\xcf": "an Excel file",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh9": "compressed with bzip2",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!\x1a": "a RAR archive",
}
# Bytes alone cannot tell these apart, but a header's words for time and acceleration can.
_WORDS = {
    "gb18030": ("时间", "加速度"),
    "cp932": ("時間", "時刻", "加速度"),
    "cp949": ("시간", "가속도"),
    "cp950": ("時間", "加速度"),
    "cp1251": ("Время", "время", "скорение"),
}
_CONTROL = bytes([*range(9), *range(14, 26), *range(28, 32)])


def find_encoding(file: File, report: Report | None = None) -> str:
    """Tell UTF-8, UTF-16 and UTF-32 by their bytes. Most other text is taken for Windows-1252."""
    with file.open() as stream:
        head = block = stream.read(2**20)
        if unicode := _wide_unicode(head):
            return unicode
        _refuse_binary(head)
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            # A file with no line end in its first block is about to be refused anyway.
            while decoder.decode(block, final=not block) and (b"\n" in block or b"\r" in block):
                block = stream.read(2**20)
        except UnicodeDecodeError:
            encoding = _legacy_encoding(head[: 2**14])
            if report is not None:
                name = "Windows-1252" if encoding == "cp1252" else encoding
                add_note(
                    report, f"text that is not UTF-8 was read as {name}; encoding= changes that"
                )
            return encoding
    return "utf-8-sig"


def _wide_unicode(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2], head[1:400:2]
    fewer, more = sorted([even.count(0), odd.count(0)])
    if more > len(even) / 2 and fewer < more / 10:
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    return None


def _refuse_binary(head: bytes) -> None:
    for mark, kind in _NOT_TEXT.items():
        if head.startswith(mark):
            raise ValueError(f"It is {kind}. Unpack it, or save it as CSV.")
    if head[257:262] == b"ustar":
        raise ValueError("It is a tar archive. Unpack it.")
    start = head[:4096].rstrip(b"\0")
    if len(start) - len(start.translate(None, _CONTROL)) > 0.03 * len(start) + 2:
        raise NoSamplesError("It is a binary file, not text. Export it from its app as CSV.")


def _legacy_encoding(head: bytes) -> str:
    for encoding, words in _WORDS.items():
        if any(word.encode(encoding) in head for word in words):
            return encoding
    return "cp1252"
