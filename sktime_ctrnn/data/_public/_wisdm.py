"""The two WISDM data sets, which share a text format and its faults."""

import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ..._checks import check_choice
from ..._files import PathLike
from .._reading import Learnt, ReadingOptions, TableReader, assemble, matches, warn_of_reading
from .._reading.formats import Chunk, Table
from .._recordings import Recordings, Report, count_repaired, count_skipped
from ._archives import PublicSet, members

WISDM = PublicSet(
    "WISDM v1.1",
    ("WISDM_ar_latest", "WISDM_ar_v1.1", "wisdm_v1_1"),
    "https://www.cis.fordham.edu/wisdm/includes/datasets/latest/WISDM_ar_latest.tar.gz",
    "e573791269aab4a629721cf04b6031b7cbf8e14261cd2bc86e65887a2bc592d7",
)
WISDM_2019 = PublicSet(
    "WISDM 2019",
    (
        "wisdm-dataset",
        "wisdm+smartphone+and+smartwatch+activity+and+biometrics+dataset",
        "wisdm_2019_watch",
    ),
    "https://archive.ics.uci.edu/ml/machine-learning-databases/00507/wisdm-dataset.zip",
)
_COLUMNS = ["user", "activity", "time", "x", "y", "z"]
_TYPES = [pa.int64(), pa.string(), pa.int64(), *[pa.float64()] * 3]
_BLOCK = 2**20


def load_wisdm(path: PathLike | None = None, *, max_gap: float = 1.0) -> Recordings:
    """Load WISDM v1.1: a phone's accelerometer at about 20 Hz, 36 people, 6 activities.

    By Kwapisz, Weiss and Moore, 2010. The file's faulty records are counted in the ``report``.

    Parameters
    ----------
    path : path, optional
        The archive, its raw text file, or a folder that holds either. By default it is looked
        for in the folder that ``SKTIME_CTRNN_DATA`` names, and then downloaded.
    max_gap : float, default=1.0
        A longer step, in seconds, starts a new recording.
    """
    is_text = path is not None and Path(path).suffix.lower() == ".txt"
    files = members(WISDM, path, r"[^/]+" if is_text else r"WISDM_ar_v1\.1_raw\.txt")
    recordings = _read(files, max_gap, trial=False)
    warn_of_reading(recordings.report)
    return recordings


def load_wisdm_2019(
    path: PathLike | None = None,
    *,
    device: str = "watch",
    sensor: str = "accel",
    max_gap: float = 1.0,
) -> Recordings:
    """Load WISDM 2019: one sensor at about 20 Hz, 51 people, 18 activities named A to S.

    By Weiss, Yoneda and Hayajneh, 2019. A few recordings have a higher rate, which
    ``sliding_windows`` evens out.

    Parameters
    ----------
    path : path, optional
        The archive, or a folder that holds it or its content. By default it is looked for in
        the folder that ``SKTIME_CTRNN_DATA`` names, and then downloaded.
    device : {"watch", "phone"}, default="watch"
        The device.
    sensor : {"accel", "gyro"}, default="accel"
        Its sensor.
    max_gap : float, default=1.0
        A longer step, in seconds, starts a new recording. So does each activity.
    """
    check_choice("device", device, ("watch", "phone"))
    check_choice("sensor", sensor, ("accel", "gyro"))
    files = members(WISDM_2019, path, rf"data_\d+_{sensor}_{device}\.txt")
    recordings = _read(files, max_gap, trial="activity")
    warn_of_reading(recordings.report)
    items = [replace(item, trial=None) for item in recordings]
    return replace(recordings, items=sorted(items, key=lambda item: item.subject))


def _read(
    files: Iterable[tuple[re.Match[str], bytes]], max_gap: float, trial: str | bool
) -> Recordings:
    options = ReadingOptions(
        time="time",
        subject="user",
        label="activity",
        trial=trial,
        channels=_COLUMNS[3:],
        time_unit="ns",
        max_gap=max_gap,
        decimal=".",
        errors="missing",
        mend_clock=False,
    )
    report, tracks = Report(), []
    for match, content in files:
        name = match[0].lstrip("/")
        try:
            table = Table(_COLUMNS, _COLUMNS, _records(content, report))
            (track,) = TableReader(table, options, report, Learnt()).tracks()
        except (ValueError, pa.ArrowException) as error:
            raise ValueError(f"Cannot read {name} as WISDM text. {error}") from error
        named = [replace(item, source=name, path=name) for item in track.recordings]
        tracks.append(replace(track, recordings=named))
    return assemble(tracks, options, report)


def _records(content: bytes, report: Report) -> Iterator[Chunk]:
    """Yield the records ``user,activity,time,x,y,z;``, which need not be one to a line."""
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        content = content.decode("utf-16").encode()
    stream, found = io.BytesIO(content.removeprefix(b"\xef\xbb\xbf")), False
    while block := stream.read(_BLOCK) + stream.readline():
        if not block.isascii():  # Arrow cannot report a row that is not UTF-8
            block = block.decode(errors="replace").encode()
        codes = np.frombuffer(block, np.uint8)
        ends = np.flatnonzero(codes[1:] == ord(";"))
        if stray := np.count_nonzero(codes[ends] == ord(",")):
            count_repaired(report, "records that end in ',;'", stray)
            block = block.replace(b",;", b";")
        block = block.replace(b";", b"\n") + b"\n"
        try:
            columns = _columns(block, _TYPES, report)
            usable = (columns[2].fill_null(0).to_numpy() > 0) & columns[0].is_valid().to_numpy(
                zero_copy_only=False
            )
        except pa.ArrowInvalid:  # some field is not what it should be
            columns = _columns(block, [pa.string()] * 6, report)
            usable = matches(columns[2], r"^\s*[1-9]") & matches(columns[0], r"^\s*\d+\s*$")
        # A time of 0 marks the rows of zeros that the logger wrote when it had no sample.
        count_skipped(report, "records with no time or no user", np.count_nonzero(~usable))
        found |= bool(usable.any())
        yield Chunk(columns, np.arange(1, len(usable) + 1)).filtered(usable)
    if not found:
        raise ValueError(
            "It has no record such as '33,Jogging,49105962326000,-0.69,12.68,0.5;'. For a copy "
            "that a spreadsheet has saved, use read_recordings."
        )


def _columns(block: bytes, types: list[pa.DataType], report: Report) -> list[pa.Array]:
    broken = []

    def skip(row: object) -> str:
        broken.append(row)
        return "skip"

    table = pyarrow.csv.read_csv(
        pa.py_buffer(block),
        pyarrow.csv.ReadOptions(
            column_names=_COLUMNS, use_threads=False, block_size=len(block) + 1
        ),
        pyarrow.csv.ParseOptions(quote_char=False, invalid_row_handler=skip),
        pyarrow.csv.ConvertOptions(column_types=dict(zip(_COLUMNS, types, strict=True))),
    )
    count_skipped(report, "records without six fields", len(broken))
    return [column.combine_chunks() for column in table.columns]
