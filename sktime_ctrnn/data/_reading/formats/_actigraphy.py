"""The raw files of Axivity, GENEActiv and ActiGraph."""

import json
import re
import struct
import tempfile
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import IO

import numpy as np

from ...._layout import Layout
from ..._recordings import Report, add_caution, count_skipped
from ._file import File, checked_archive
from ._signals import GAP_PERIODS, library, note_unread, signal_track, steps_over
from ._table import Track

_ACCELERATION = dict.fromkeys(("acc_x", "acc_y", "acc_z"), "g")
_ROTATION = dict.fromkeys(("gyro_x", "gyro_y", "gyro_z"), "deg/s")
_DAMAGED = "damaged blocks"
_PIECE = 2**22  # bytes that go to actfast at a time, since it holds what it reads twice
_LOWEST_RATE = 6.25  # to which an Axivity or a GENEActiv can be set

# A GENEActiv's page has a title, eight facts, and a line of 300 samples.
_PAGE_TITLE = b"Recorded Data"
_PAGE = re.compile(
    rb"Recorded Data\s+(?:[ -~]+\r?\n){2}Page Time: ?\d[\d :.-]+\r?\n(?:[ -~]+\r?\n){5}\w.*"
)
_PAGE_DIGITS = 3600
_CALIBRATION = re.compile(rb"^(?:[xyz] gain|[xyz] offset): *-?\d+", re.MULTILINE)

# A record of ActiGraph's log starts with 0x1E, its type, its time in seconds and its size.
_RECORD = struct.Struct("<BBIH")
_PACKED_SAMPLES, _PARAMETERS, _PLAIN_SAMPLES = 0, 21, 26
_UNREAD_RECORDS = {
    2: "battery voltage",
    **dict.fromkeys((3, 19, 20), "diagnostic events"),
    **dict.fromkeys((4, 11, 14), "heart rate"),
    5: "light (lux)",
    6: "metadata",
    7: "proximity tags",
    **dict.fromkeys((9, 12, 15, 16), "counts per epoch"),
    13: "wear sensor (capsense)",
    **dict.fromkeys((24, 25), "IMU sensor data (gyroscope, magnetometer or temperature)"),
}
# ActiGraph's dates count ticks from the year 1.
_TICKS_PER_SECOND = 10**7
_TICKS_TO_1970 = 621_355_968_000_000_000


def open_cwa(file: File, report: Report, layout: Layout) -> list[Track]:
    """Read the file of an Axivity AX3 or AX6."""
    with file.open() as stream:
        return [_through_actfast(_cwa_pieces(stream, report), report, layout)]


def _cwa_pieces(stream: IO[bytes], report: Report) -> Iterator[bytes]:
    """Yield small files, each with the header and some of the blocks of 512 bytes."""
    header = stream.read(1024)
    while blocks := stream.read(_PIECE):
        count_skipped(report, _DAMAGED, len(blocks) % 512 > 0)
        yield header + blocks


def open_geneactiv(file: File, report: Report, layout: Layout) -> list[Track]:
    """Read a GENEActiv's file."""
    with file.open() as stream:
        return [_through_actfast(_geneactiv_pieces(stream, report), report, layout)]


def _geneactiv_pieces(stream: IO[bytes], report: Report) -> Iterator[bytes]:
    """Yield small files of sound pages, in the one form that actfast reads.

    It counts lines, and knows only UTF-8 and decimal points. A real header has people's notes, of
    any length and encoding, and numbers are written as is usual in the owner's country.
    """
    header, title, text = stream.read(2**16).partition(_PAGE_TITLE)
    calibration = _CALIBRATION.findall(header)
    if len(calibration) != 6:
        raise ValueError("Its header lacks the gain and offset of an axis.")
    lines = [b"Device Identity", b"Calibration Data", *calibration]
    plain_header = b"\n".join(lines + [b""] * (59 - len(lines)))

    text, page_count = title + text, 0
    while text:
        more = stream.read(_PIECE)
        text += more
        # The last page may go on in what is still unread, so it waits for the next piece.
        last_title = text.rfind(_PAGE_TITLE)
        end = last_title if more and last_title > 0 else len(text)
        piece, text = text[:end].replace(b",", b"."), text[end:]
        pages, titles = _PAGE.findall(piece), piece.count(_PAGE_TITLE)
        count_skipped(report, _DAMAGED, titles - len(pages))
        page_count += titles
        if pages:
            if not text and len(pages[-1].splitlines()[-1]) < _PAGE_DIGITS:
                page_count -= 1
            yield b"\n".join([plain_header, *pages, b""])
    stated = re.search(rb"Number of Pages: *(\d+)", header)
    if stated and page_count < int(stated[1]):
        add_caution(report, f"a file is cut short, with {page_count} of {int(stated[1])} pages")


def _through_actfast(pieces: Iterable[bytes], report: Report, layout: Layout) -> Track:
    times, values = np.empty(0), np.empty(0, np.float32)
    rate, unread = 0.0, set()
    with library("actfast", report) as actfast, tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "piece")
        for piece in pieces:
            path.write_bytes(piece)
            read = actfast.read(path, lenient=True)
            count_skipped(report, _DAMAGED, len(read["warnings"]))
            table = read["timeseries"]["high_frequency"]
            nanoseconds = table.pop("datetime")
            sensors = [table.pop(name) for name in ("acceleration", "gyroscope") if name in table]
            unread |= {*table, *read["timeseries"]["low_frequency"]} - {"datetime"}
            _append(times, nanoseconds / 1e9)
            _append(values, np.hstack(sensors).ravel())
            if not rate and len(nanoseconds) > 1:
                # Each block states its own rate, which holds where the header has another.
                rate = round(1e9 / float(np.median(np.diff(nanoseconds[:1000]))), 2)
    if len(times) > 1:
        if rate < _LOWEST_RATE:
            raise ValueError("Its blocks do not state their rate. Export it from its app as CSV.")
        _even_out(times, rate)
    note_unread(report, sorted(name.replace("_", " ") for name in unread))
    has_gyroscope = len(values) > 3 * len(times)
    units = _ACCELERATION | _ROTATION if has_gyroscope else _ACCELERATION
    return signal_track(units, values.reshape(-1, len(units)).T, times, rate, layout, report)


def _append(array: np.ndarray, more: np.ndarray) -> None:
    """Lengthen an array in place, since a copy of a week's samples would double the memory."""
    length = len(array)
    array.resize(length + len(more), refcheck=False)
    array[length:] = more


def _even_out(times: np.ndarray, rate: float) -> None:
    """Join up blocks that were each stamped at the stated rate, in place."""
    # This many samples are a whole number of blocks on any of these devices.
    stride = 1200
    for start, stop in pairwise([0, *steps_over(times, GAP_PERIODS / rate), len(times)]):
        for first in range(start, stop, stride):
            last = min(first + stride, stop - 1)
            times[first : last + 1] = np.linspace(times[first], times[last], last + 1 - first)


def open_gt3x(file: File, report: Report, layout: Layout) -> list[Track]:
    """Read an ActiGraph's file, as ActiGraph's "GT3X-File-Format" and its NHANES form describe it.

    The only library that reads a Link's samples is under the GPL.
    """
    with checked_archive(file) as archive:
        members = archive.namelist()
        source = "log.bin" if "log.bin" in members else "activity.bin"
        if source not in members or "info.txt" not in members:
            raise ValueError("It lacks info.txt or log.bin. Export it from ActiLife as raw CSV.")
        calibration = archive.read("calibration.json") if "calibration.json" in members else "{}"
        lines = archive.read("info.txt").decode("utf-8-sig", errors="replace").splitlines()
        content = archive.read(source)
    if not json.loads(calibration).get("isCalibrated", True):
        raise ValueError("Its samples are not calibrated. Export it from its app as raw CSV.")
    note_unread(report, [name for name in members if name not in (source, "info.txt")])
    fields = (line.partition(":") for line in lines)
    info = {key.strip(): value.strip() for key, _, value in fields}
    rate = int(info.get("Sample Rate") or 0)
    if not 0 < rate < 2**16:
        raise ValueError("Its info.txt states no sample rate.")

    if source == "log.bin":
        counts, seconds, counts_per_g = _read_log(content, rate, report)
        _count_idle_ends(seconds, info, report)
        times = np.add.outer(seconds, np.arange(rate) / rate).ravel()
    else:  # The older form has nothing but samples, without a break.
        counts, counts_per_g = _unpacked(content), None
        start = max(int(info.get("Start Date", 0)) - _TICKS_TO_1970, 0) / _TICKS_PER_SECOND
        times = start + np.arange(len(counts)) / rate
    values = counts.T / np.float32(counts_per_g or _stated_counts_per_g(info))
    if info.get("Serial Number", "").startswith("MOS") and info.get("Firmware") == "1.6.0":
        # This firmware turned the axes by 90 degrees about z.
        values[0], values[1] = values[1].copy(), -values[0]
    return [signal_track(_ACCELERATION, values, times, rate, layout, report)]


def _read_log(log: bytes, rate: int, report: Report) -> tuple[np.ndarray, list[int], float | None]:
    """Return the counts of x, y and z, the seconds that have them, and any scale in the log."""
    sizes = {_PLAIN_SAMPLES: 6 * rate, _PACKED_SAMPLES: (9 * rate + 1) // 2}
    parts, seconds, counts_per_g, unread = [np.empty((0, 3), np.int16)], [], None, set()
    for kind, second, payload in _records(log, report):
        if kind == _PARAMETERS:
            counts_per_g = _scale_among(payload) or counts_per_g
        elif kind not in sizes:
            unread.add(_UNREAD_RECORDS.get(kind, f"records of type {kind}"))
        elif len(payload) == sizes[kind]:
            is_packed = kind == _PACKED_SAMPLES
            counts = _unpacked(payload) if is_packed else np.frombuffer(payload, "<i2")
            parts.append(counts.reshape(-1, 3))
            seconds.append(second)
        elif len(payload) > 1:  # One byte only marks that the device was plugged in.
            count_skipped(report, "records with more or less than a second of samples", 1)
    note_unread(report, sorted(unread))
    return np.concatenate(parts), seconds, counts_per_g


def _records(log: bytes, report: Report) -> Iterator[tuple[int, int, bytes]]:
    """Yield each sound record's type, time and payload. After damage, look for the next one."""
    # A sound record's bytes XOR to 0xFF, which a running XOR tells from its two ends.
    running = np.zeros(len(log) + 1, np.uint8)
    np.bitwise_xor.accumulate(np.frombuffer(log, np.uint8), out=running[1:])
    place, was_sound = 0, True
    while 0 <= (place := log.find(0x1E, place)) <= len(log) - _RECORD.size:
        _, kind, second, size = _RECORD.unpack_from(log, place)
        end = place + _RECORD.size + size + 1  # The last byte is a checksum.
        is_sound = end <= len(log) and running.item(place) ^ running.item(end) == 0xFF
        if is_sound:
            yield kind, second, log[place + _RECORD.size : end - 1]
        elif was_sound:
            count_skipped(report, _DAMAGED, 1)
        place, was_sound = end if is_sound else place + 1, is_sound


def _unpacked(packed: bytes) -> np.ndarray:
    """Return the counts of x, y and z. Each has 12 bits, and they are stored as y, x and z."""
    count = len(packed) * 8 // 36
    padded = packed + bytes(4)
    # Three bytes hold two counts: the top of their first 16 bits, and the bottom of their last.
    pairs = np.empty((len(padded) // 3, 2), np.int16)
    pairs[:, 0] = np.ndarray(len(pairs), ">i2", padded, offset=0, strides=3)
    pairs[:, 1] = np.ndarray(len(pairs), ">i2", padded, offset=1, strides=3) << 4
    # A shift of signed numbers keeps their sign.
    pairs >>= 4
    return pairs.ravel()[: 3 * count].reshape(-1, 3).take([1, 0, 2], axis=1)


def _scale_among(parameters: bytes) -> float | None:
    """Find ACCEL_SCALE, a number with a fraction of 24 bits and an exponent of 8."""
    for place in range(0, len(parameters) - 7, 8):
        space, key, fraction, exponent = struct.unpack_from("<HH3sb", parameters, place)
        if (space, key) == (0, 55):
            return float(int.from_bytes(fraction, "little", signed=True) * 2.0 ** (exponent - 23))
    return None


def _stated_counts_per_g(info: dict[str, str]) -> float:
    """Return the scale in info.txt, or else that of the model, whose range is 6 g or 8 g."""
    stated = float(info.get("Acceleration Scale", "0").replace(",", "."))
    is_of_6_g = info.get("Serial Number", "").startswith(("NEO", "CLE", "MRA"))
    return stated or (341 if is_of_6_g else 256)


def _count_idle_ends(seconds: list[int], info: dict[str, str], report: Report) -> None:
    if seconds and "Start Date" in info:
        ticks = int(info.get("Last Sample Time", 0)) - int(info["Start Date"])
        idle = ticks // _TICKS_PER_SECOND - (seconds[-1] + 1 - seconds[0])
        cause = "seconds of idle sleep before the first sample or after the last"
        count_skipped(report, cause, max(idle, 0))
