"""Loaders for UCI HAR, HAPT, UTD-MHAD, the Myo set and WEDA-FALL."""

import io
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.io
from numpy.typing import DTypeLike

from ..._checks import check_choice
from ..._files import PathLike
from .._reading import ReadingOptions, read_files, warn_of_reading
from .._reading.formats import File
from .._recordings import Recording, Recordings, Report, one_label
from .._windows import Windows
from ._archives import PublicSet, members

_UCI = "https://archive.ics.uci.edu/static/public"
UCI_HAR = PublicSet(
    "UCI HAR",
    ("human+activity+recognition+using+smartphones", "UCI HAR Dataset", "uci_har"),
    f"{_UCI}/240/human+activity+recognition+using+smartphones.zip",
    "c00b803081a5c797cd5e4b83700a9810b38d53d9d84e01917e090e1fdbc81031",
)
_HAPT_NAME = "smartphone+based+recognition+of+human+activities+and+postural+transitions"
HAPT = PublicSet("HAPT", (_HAPT_NAME, "HAPT Data Set", "hapt"), f"{_UCI}/341/{_HAPT_NAME}.zip")
UTD_MHAD = PublicSet(
    "UTD-MHAD",
    ("Inertial", "utd_mhad"),
    "https://personal.utdallas.edu/~kehtar/UTD-MAD/Inertial.zip",
    "1900de05775c04626dee30b34638b79dd739d481786f0a788f2fbb00663abea4",
)
MYO = PublicSet("The Myo armband set", ("MyoArmbandDataset", "MyoArmbandDataset-master", "myo"))

_INERTIAL = tuple(f"{sensor}_{axis}" for sensor in ("acc", "gyro") for axis in "xyz")
_UCI_SIGNALS = tuple(
    f"{s}_{axis}" for s in ("body_acc", "body_gyro", "total_acc") for axis in "xyz"
)
_GESTURES = (
    "neutral", "radial deviation", "wrist flexion", "ulnar deviation", "wrist extension",
    "hand close", "hand open",
)  # fmt: skip
WEDA_FALL = PublicSet("WEDA-FALL", ("WEDA-FALL", "WEDA-FALL-main", "weda_fall"))
_FILES = r"(50Hz/[DF]\d+/U\d+_R\d+_(?:accel|gyro)\.csv|fall_timestamps\.csv)"


class _Files(dict[str, bytes]):
    """A data set's text files by name."""

    def __missing__(self, name: str) -> bytes:
        raise FileNotFoundError(f"The data set is incomplete: it lacks {name}.txt.")

    def table(self, name: str, dtype: DTypeLike) -> np.ndarray:
        try:
            return np.loadtxt(io.BytesIO(self[name]), dtype, ndmin=2)
        except ValueError as error:
            raise ValueError(f"{name}.txt is damaged: {error}") from error

    def activities(self) -> dict[int, str]:
        return {int(number): str(name) for number, name in self.table("activity_labels", str)}


def _inertial_units(names: tuple[str, ...], acceleration: str, rotation: str) -> dict[str, str]:
    return {name: rotation if "gyro" in name else acceleration for name in names}


def load_uci_har(path: PathLike | None = None) -> Windows:
    """Load UCI HAR: windows of 9 signals by 128 samples at 50 Hz, 30 people, 6 activities.

    By Anguita et al., 2013; not for commercial use. ``held_out`` marks the official test
    subjects, and ``features`` has the 561 features if the copy includes them.

    Parameters
    ----------
    path : path, optional
        The archive, or a folder that holds it or its content. By default it is looked for in
        the folder that ``SKTIME_CTRNN_DATA`` names, and then downloaded.
    """
    pattern = r"(\w+_(?:train|test)|activity_labels|features)\.txt"
    files = _Files((match[1], content) for match, content in members(UCI_HAR, path, pattern))
    if not any(name.startswith(_UCI_SIGNALS) for name in files):
        raise FileNotFoundError(
            f"{path or 'The data folder'} has none of UCI HAR's Inertial Signals. If it is the "
            "later set with postural transitions and RawData, load it with load_hapt."
        )

    def both(name: str, dtype: DTypeLike) -> np.ndarray:
        return np.concatenate([files.table(f"{name}_{part}", dtype) for part in ("train", "test")])

    X = np.stack([both(signal, np.float32) for signal in _UCI_SIGNALS], axis=1)
    activities = files.activities()
    features = None
    if "X_train" in files and "X_test" in files:
        # Some of the names repeat, so each keeps its number.
        names = [f"{number} {name}" for number, name in files.table("features", str)]
        features = pd.DataFrame(both("X", np.float32), columns=names)
    return Windows(
        X,
        np.array([activities[number] for number in both("y", int).ravel()]),
        both("subject", int).ravel(),
        held_out=np.arange(len(X)) >= len(files.table("y_train", int)),
        features=features,
        dt=0.02,
        channel_names=_UCI_SIGNALS,
        units=_inertial_units(_UCI_SIGNALS, "g", "rad/s"),
    )


def load_hapt(path: PathLike | None = None) -> Recordings:
    """Load HAPT: a phone's accelerometer and gyroscope at 50 Hz, 30 people, 12 classes.

    By Reyes-Ortiz et al., 2015; not for commercial use. Each experiment is one recording and
    trial, with unlabelled samples between its activities.

    Parameters
    ----------
    path : path, optional
        As for ``load_uci_har``.
    """
    pattern = r"((?:acc|gyro)_exp\d+_user\d+|labels|activity_labels)\.txt"
    files = _Files((match[1], content) for match, content in members(HAPT, path, pattern))
    activities, spans = files.activities(), files.table("labels", int)
    items = []
    for name in sorted(name for name in files if name.startswith("acc_")):
        experiment, user = map(int, name.removeprefix("acc_exp").split("_user"))
        sensors = [files.table(f"{sensor}{name[3:]}", np.float32).T for sensor in ("acc", "gyro")]
        codes = np.full(sensors[0].shape[1], -1)
        for activity, first, last in spans[spans[:, 0] == experiment, 2:]:
            codes[first - 1 : last] = list(activities).index(activity)  # from one, inclusive
        labels = pd.Categorical.from_codes(codes, list(activities.values()))
        items.append(
            Recording(np.vstack(sensors), None, labels, user, experiment, f"{name}.txt", 0.02)
        )
    return Recordings(items, _INERTIAL, units=_inertial_units(_INERTIAL, "g", "rad/s"))


def load_utd_mhad(path: PathLike | None = None) -> Recordings:
    """Load UTD-MHAD's inertial part: 861 trials at 50 Hz, 8 people, actions 1 to 27.

    By Chen, Jafari and Kehtarnavaz, 2015. Each trial is one recording; ``whole_recordings``
    makes each one window.

    Parameters
    ----------
    path : path, optional
        As for ``load_uci_har``.
    """
    items = {}
    for match, content in members(UTD_MHAD, path, r"(a(\d+)_s(\d+)_t(\d+)_inertial\.mat)"):
        action, subject, trial = map(int, match.groups()[1:])
        try:
            values = scipy.io.loadmat(io.BytesIO(content))["d_iner"].T.astype(np.float32)
        except (KeyError, ValueError, OSError, scipy.io.matlab.MatReadError) as error:
            raise ValueError(f"{match[1]} is damaged: it has no readable d_iner.") from error
        labels = one_label(action, values.shape[1])
        items[action, subject, trial] = Recording(
            values, None, labels, subject, trial, match[1], 0.02
        )
    return Recordings([items[key] for key in sorted(items)], _INERTIAL)


def load_myo(path: PathLike | None = None, *, part: str = "EvaluationDataset") -> Recordings:
    """Load the Myo armband set: 8 channels of EMG at 200 Hz, 7 gestures.

    By Cote-Allard et al., 2019; under the GPL-3.0. Each recording holds one gesture, and its
    ``trial`` is the session: "training0", "Test0" or "Test1".

    Parameters
    ----------
    path : path, optional
        An archive or folder of MyoArmbandDataset. By default it is looked for in the folder
        that ``SKTIME_CTRNN_DATA`` names. It is not downloaded.
    part : {"EvaluationDataset", "PreTrainingDataset"}, default="EvaluationDataset"
        They reuse subjects' names for other people. Female7 to Female9 of the second are copies
        of Female0 of the first, so never train on one and test on the other with these.
    """
    check_choice("part", part, ("EvaluationDataset", "PreTrainingDataset"))
    items = {}
    for match, content in members(MYO, path, rf"{part}/(\w+)/(\w+)/(classe_(\d+)\.dat)"):
        subject, session, name, number = match.groups()
        if len(content) % 16:
            raise ValueError(
                f"{match[0]} is truncated: it does not hold whole samples of 8 channels."
            )
        values = np.frombuffer(content, "<i2").reshape(-1, 8).T.astype(np.float32)
        labels = one_label(_GESTURES[int(number) % 7], values.shape[1])
        items[subject, session, int(number)] = Recording(
            values, None, labels, subject, session, name, 0.005
        )
    return Recordings([items[key] for key in sorted(items)], tuple(f"emg{k}" for k in range(8)))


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
