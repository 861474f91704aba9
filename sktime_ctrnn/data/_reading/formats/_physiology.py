"""EDF, BDF and WFDB, with their annotations. All three store frames of signals at several rates."""

import glob
import re
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...._checks import option
from ...._layout import Layout
from ...._units import conversion
from ..._recordings import Report, add_caution, add_note, count_repaired
from .._names import is_housekeeping, tidy
from ._file import File
from ._signals import Annotation, library, note_unread, signal_track
from ._table import NoSamplesError, Track

# EDF+ lists annotations as an onset, perhaps a duration, and texts that each end with 0x14.
_ANNOTATION_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*)?)?\x14([^\0]*)")
_MONTHS = "JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"
# These are the micro signs of Shift JIS and of DOS, which recorders write for "µV".
_OTHER_MICRO_SIGNS = re.compile(r"^(\x83\xca|\xe6)")
# WFDB's symbols for beats, and its brackets around ventricular flutter, which has no beats.
_BEATS = frozenset("NLRBAaJSVrFejnE/fQ?[]")


class _Channel(NamedTuple):
    name: str
    unit: str
    rate: float
    values: np.ndarray


def _tracks(
    signals: Iterable[_Channel],
    frame_times: np.ndarray,
    annotations: Sequence[Annotation],
    layout: Layout,
    report: Report,
) -> list[Track]:
    """Make a track of the signals of each rate."""
    asked = [tidy(name) for name in (*(layout.channels or ()), *(layout.target or ()))]
    by_rate = defaultdict(list)
    for signal in signals:
        if is_housekeeping(signal.name) and signal.name not in asked:
            add_note(report, f"left out the signal {signal.name!r}: it is a status or a marker")
        else:
            by_rate[signal.rate].append(signal)
    if not by_rate:
        raise NoSamplesError("It holds no signals.")
    tracks = []
    for rate, alike in by_rate.items():
        units = {signal.name: signal.unit for signal in alike}
        values = np.array([signal.values for signal in alike], np.float32)
        for row in values:
            missing = np.count_nonzero(np.isnan(row))
            if missing < len(row):  # Wholly empty channels are counted once all files are read.
                count_repaired(report, "missing samples, kept as NaN", missing)
        per_frame = values.shape[1] // max(len(frame_times), 1)
        times = np.add.outer(frame_times, np.arange(per_frame) / rate).ravel()
        tracks.append(signal_track(units, values, times, rate, layout, report, annotations))
    return tracks


def _unique(names: Sequence[str]) -> list[str]:
    """Add their place to the signals that have no name, or another's."""
    own = [tidy(name) for name in names]
    return [n if n and own.count(n) == 1 else f"{n or 'ch'}{k}" for k, n in enumerate(own, 1)]


def _text(raw: bytes) -> str:
    """Decode a text. The formats ask for ASCII or UTF-8, but many programs write Latin-1."""
    try:
        return raw.decode("utf-8-sig").strip("\0 ")
    except UnicodeDecodeError:
        return raw.decode("latin-1").strip("\0 ")


def _midnight(year: int, month: int, day: int) -> float:
    """Return a day's start in seconds from 1970, or 0 for a date that was blanked out."""
    try:
        return datetime(year, month, day, tzinfo=UTC).timestamp()
    except ValueError:
        return 0.0


def open_edf(file: File, report: Report, layout: Layout) -> list[Track]:
    """Read an EDF, EDF+ or BDF file."""
    with file.open() as stream:
        content = stream.read()
    with library("edfio", report) as edfio:
        content = _with_decimal_points(content)
        read = edfio.read_bdf if content[:1] == b"\xff" else edfio.read_edf
        edf = read(content, header_encoding="latin-1")
        names = _unique([_text(label.encode("latin-1")) for label in edf.labels])
        signals = [
            _edf_signal(name, signal, report)
            for name, signal in zip(names, edf.signals, strict=True)
        ]
        start = edf_start(content[:256].decode("latin-1"))
        onsets, annotations = edf_annotations(content, edf.num_data_records, start)
    if not signals:
        raise NoSamplesError(
            f"It holds no signals. If it has labels, give it as {option('annotations')}."
        )
    note_unread(report, [f"the empty signal {s.name!r}" for s in signals if not s.rate])

    if len(onsets) != edf.num_data_records or (np.diff(onsets) <= 0).any():
        if edf.reserved.startswith(("EDF+D", "BDF+D")):
            raise ValueError("It is interrupted, but its records' times are missing or disordered.")
        first = onsets[0] if onsets else 0
        onsets = list(first + np.arange(edf.num_data_records) * edf.data_record_duration)
    signals = [signal for signal in signals if signal.rate]
    return _tracks(signals, start + np.array(onsets), annotations, layout, report)


def _with_decimal_points(content: bytes) -> bytes:
    """Mend the record's duration and the signals' ranges, which some write with commas."""
    count = int(content[252:256])
    for first, stop in ((244, 252), (256 + 104 * count, 256 + 136 * count)):
        if b"," in content[first:stop]:
            content = content[:first] + content[first:stop].replace(b",", b".") + content[stop:]
    return content


def _edf_signal(name: str, signal: Any, report: Report) -> _Channel:
    unit = _OTHER_MICRO_SIGNS.sub("µ", _text(signal.physical_dimension.encode("latin-1")))
    try:
        is_calibrated = (
            signal.physical_min != signal.physical_max and signal.digital_min != signal.digital_max
        )
    except ValueError:
        is_calibrated = False
    if is_calibrated:
        values = signal.data.astype(np.float32)
    else:  # The library would give the bare counts, as if they were in the signal's unit.
        add_caution(report, f"the signal {name!r} is read as missing: its header states no range")
        values = np.full(len(signal.digital), np.nan, np.float32)
    return _Channel(name, unit, signal.sampling_frequency, values)


def edf_start(header: str) -> float:
    """Return the start in seconds from 1970, or from midnight where the date is withheld."""
    recording, date, time = header[88:168].upper(), header[168:176], header[176:184]
    clock = [int(number) for number in re.findall(r"\d+", time)]
    if len(clock) != 3:
        return 0.0
    seconds = 3600 * clock[0] + 60 * clock[1] + clock[2]
    full_date = re.match(r"STARTDATE (\d\d)-(\w{3})-(\d{4})", recording)
    if full_date and full_date[2] in _MONTHS:
        month = _MONTHS.index(full_date[2]) + 1
        return _midnight(int(full_date[3]), month, int(full_date[1])) + seconds
    numbers = [int(number) for number in re.findall(r"\d+", date)]
    if len(numbers) != 3 or recording.startswith("STARTDATE X"):
        return seconds
    day, month, year = numbers
    return _midnight(year + (1900 if year >= 85 else 2000), month, day) + seconds


def edf_annotations(
    content: bytes, record_count: int, start: float
) -> tuple[list[float], list[Annotation]]:
    """Return the records' onsets and the annotations.

    The library keeps the onsets to itself, and refuses any text that is not UTF-8.
    """
    count, sample_size = int(content[252:256]), 3 if content[:1] == b"\xff" else 2
    header = content[256 : 256 + 256 * count]
    labels = [header[16 * k : 16 * k + 16].strip() for k in range(count)]
    sizes = [sample_size * int(header[216 * count + 8 * k :][:8]) for k in range(count)]
    places = [k for k in range(count) if labels[k] in (b"EDF Annotations", b"BDF Annotations")]
    onsets, annotations, record_size = [], [], sum(sizes)
    for k in places:
        offset = 256 + len(header) + sum(sizes[:k])
        for first in range(offset, offset + record_count * record_size, record_size):
            lists = _ANNOTATION_LIST.findall(content, first, first + sizes[k])
            if lists and k == places[0]:  # A record's first list gives its onset.
                onsets.append(float(lists[0][0]))
            for onset, duration, texts in lists:
                for text in filter(None, texts.split(b"\x14")):
                    time = start + float(onset)
                    annotations.append(Annotation(time, time + float(duration or 0), _text(text)))
    return onsets, annotations


def open_wfdb(file: File, report: Report, layout: Layout) -> list[Track]:
    """Read a header, the segments and signal files that it names, and the annotations in .atr."""
    header = _wfdb_header(file.content(2**24))
    if len(header) < 2:
        raise NoSamplesError("It holds no signals.")
    record_line, *lines = header
    start = _wfdb_start(record_line)
    # The library reads only from a folder, and the record may lie in an archive.
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if "/" in record_line[0]:
            frame_rate, frames, signals = _wfdb_segments(file, lines, folder, report)
        else:
            frame_rate, count, signals = _wfdb_signals(file, header, folder, report)
            frames = np.arange(count)
        annotations = _wfdb_annotations(file, start, frame_rate, folder, report)
    if file.archive is None:  # An archive's other files are listed with it.
        beside = Path(file.shown).parent.glob(f"{glob.escape(file.stem)}.*")
        known = {file.name, *wfdb_parts(file)}
        others = sorted({path.suffix for path in beside if path.name not in known})
        if others:
            add_note(report, f"left out a record's other annotations or files: {', '.join(others)}")
    return _tracks(signals, start + frames / frame_rate, annotations, layout, report)


def wfdb_parts(file: File) -> list[str]:
    """Return the names of the files that are read along with a header."""
    header = _wfdb_header(file.content(2**24))
    suffix = ".hea" if header and "/" in header[0][0] else ""
    return [f"{file.stem}.atr", *(line[0] + suffix for line in header[1:])]


def _wfdb_header(content: bytes) -> list[list[str]]:
    """Split the lines into fields. A signal's ninth field is its name, which may have spaces."""
    lines = (_text(line).strip() for line in content.splitlines())
    return [line.split(maxsplit=8) for line in lines if line and not line.startswith("#")]


def _wfdb_start(record_line: list[str]) -> float:
    """Return the start in seconds from 1970, or from midnight where there is no date."""
    start = 0.0
    if len(record_line) > 4:
        for number in record_line[4].split(":"):
            start = 60 * start + float(number)
    if len(record_line) > 5:
        day, month, year = map(int, record_line[5].split("/"))
        start += _midnight(year, month, day)
    return start


def _copy_beside(file: File, name: str, folder: Path) -> Path | None:
    """Copy a file from beside the header, if it is there."""
    if Path(name).name != name:
        raise ValueError(f"It names {name}, but only files in its own folder are read.")
    try:
        with file.open_stored(name) as source, (folder / name).open("wb") as copy:
            shutil.copyfileobj(source, copy)
    except (FileNotFoundError, KeyError):
        return None
    return folder / name


def _require_beside(file: File, name: str, folder: Path) -> Path:
    copy = _copy_beside(file, name, folder)
    if copy is None:
        raise ValueError(f"It needs {name}, which is missing. Put that file beside it.")
    return copy


def _wfdb_signals(
    file: File, header: list[list[str]], folder: Path, report: Report
) -> tuple[float, int, list[_Channel]]:
    """Read one segment. Return its frames' rate, their number, and its signals."""
    record_line, *lines = header
    for name in {line[0] for line in lines}:
        _require_beside(file, name, folder)
    # The library gets no names or units, since it drops what is not ASCII, and makes "V" of "µV".
    # A length of 0 means that it is unknown.
    length = [count for count in record_line[3:4] if int(count)]
    plain, names, units = [["record", *record_line[1:3], *length]], [], []
    for line in lines:
        gain, _, unit = "".join(line[2:3]).partition("/")
        plain.append([*line[:2], gain, *line[3:8]])
        names.append("".join(line[8:]))
        units.append(unit or "mV")
    (folder / "record.hea").write_text("\n".join(map(" ".join, plain)), "utf-8")
    with library("wfdb", report) as wfdb:
        record = wfdb.rdrecord(str(folder / "record"), smooth_frames=False, return_res=32)
    rates = [record.fs * count for count in record.samps_per_frame]
    fields = zip(_unique(names), units, rates, record.e_p_signal, strict=True)
    return record.fs, record.sig_len, [_Channel(*own) for own in fields]


def _wfdb_segments(
    file: File, lines: list[list[str]], folder: Path, report: Report
) -> tuple[float, np.ndarray, list[_Channel]]:
    """Join a record's segments. Return the frames' rate, their places, and the signals."""
    frame_rate, position, frames, segments = 0.0, 0, [], []
    for name, length, *_ in lines:
        # A "~" stands for a gap, and a segment without length only lists the signals.
        if name != "~" and int(length):
            header = _wfdb_header(_require_beside(file, f"{name}.hea", folder).read_bytes())
            frame_rate, count, signals = _wfdb_signals(file, header, folder, report)
            frames.append(position + np.arange(count))
            segments.append({signal.name: signal for signal in signals})
        position += int(length)
    if not segments:
        raise NoSamplesError("It holds no signals.")

    joined = []
    for name in dict.fromkeys(name for segment in segments for name in segment):
        first = next(segment[name] for segment in segments if name in segment)
        parts = []
        for segment, own_frames in zip(segments, frames, strict=True):
            if name not in segment:
                count = len(own_frames) * round(first.rate / frame_rate)
                parts.append(np.full(count, np.nan, np.float32))
            elif segment[name].rate != first.rate:
                raise ValueError(f"Its segments differ in the rate of {name!r}. Read them apart.")
            else:
                factor, offset = conversion(segment[name].unit, first.unit)
                parts.append(segment[name].values * factor + offset)
        joined.append(first._replace(values=np.concatenate(parts)))
    return frame_rate, np.concatenate(frames), joined


def _wfdb_annotations(
    file: File, start: float, frame_rate: float, folder: Path, report: Report
) -> list[Annotation]:
    """Read the rhythms, or else the beats, or else the other marks. A sample has one label."""
    copy = _copy_beside(file, f"{file.stem}.atr", folder)
    if copy is None:
        return []
    with library("wfdb", report) as wfdb:
        found = wfdb.rdann(str(copy.with_suffix("")), "atr")
    times = start + found.sample / (found.fs or frame_rate)
    marks = list(zip(times.tolist(), map(str, found.symbol), found.aux_note, strict=True))
    symbols = {symbol for _, symbol, _ in marks}
    # A "+" starts a rhythm, whose name is written like "(AFIB".
    if "+" in symbols:
        unread = symbols - {"+"}
        changes = [(time, note.strip("(\0 ")) for time, symbol, note in marks if symbol == "+"]
    elif symbols & _BEATS:
        unread = symbols - _BEATS
        changes = [(time, symbol.strip("]")) for time, symbol, _ in marks if symbol in _BEATS]
    else:
        return [Annotation(time, time, note.strip("\0 ") or symbol) for time, symbol, note in marks]
    if unread:
        add_note(report, f"left out the beats or marks {sorted(unread)}: a sample has one label")
    changes.append((np.inf, ""))
    return [Annotation(time, end, label) for (time, label), (end, _) in pairwise(changes) if label]
