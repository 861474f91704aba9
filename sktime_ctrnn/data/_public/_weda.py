"""The loader of WEDA-FALL, which is a call of the general reader."""

import math
from dataclasses import replace

from ..._files import PathLike
from .._reading import ReadingOptions, read_files, warn_of_reading
from .._reading.formats import File
from .._recordings import Recordings, Report
from ._archives import PublicSet, members

WEDA_FALL = PublicSet("WEDA-FALL", ("WEDA-FALL", "WEDA-FALL-main", "weda_fall"))
_FILES = r"(50Hz/[DF]\d+/U\d+_R\d+_(?:accel|gyro)\.csv|fall_timestamps\.csv)"


def load_weda_fall(path: PathLike | None = None) -> Recordings:
    """Load WEDA-FALL: a smartwatch's accelerometer and gyroscope, 25 people, 350 acted falls.

    By J. Marques. Each trial is one recording, whose ``trial`` is its activity's code and its
    number, such as "F01_R01". Samples are labelled "fall" or "other". The watch ran at 40 or
    50 Hz, which ``sliding_windows`` evens out.

    Parameters
    ----------
    path : path, optional
        An archive or folder of the data set. By default it is looked for in the folder that
        ``SKTIME_CTRNN_DATA`` names. It is not downloaded.
    """
    files = {m[1]: File.in_memory(m[1], content) for m, content in members(WEDA_FALL, path, _FILES)}
    if "fall_timestamps.csv" not in files:
        raise FileNotFoundError("The data set is incomplete: it lacks fall_timestamps.csv.")
    options = ReadingOptions(
        pattern="50Hz/{activity}/U{subject}_{trial}_{sensor}.csv",
        annotations=files.pop("fall_timestamps.csv"),
        span_label="fall",
        between_label="other",
        max_gap=math.inf,
    )
    recordings = read_files([files[name] for name in sorted(files)], [], options, Report())
    warn_of_reading(recordings.report)
    items = [
        replace(item, subject=int(item.subject), trial=f"{item.path.split('/')[1]}_{item.trial}")
        for item in recordings
    ]
    names = tuple(name.removesuffix("_list") for name in recordings.channel_names)
    return replace(recordings, items=items, channel_names=names, layout=None)
