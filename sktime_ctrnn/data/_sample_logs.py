"""Simulated logs, so that the manual's examples run with no download."""

import hashlib
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._checks import check_flag, check_int
from .._files import Output, PathLike, may_replace, write_files
from ._reading import logs_among

_KIND = "simulated log"
_MOST_PEOPLE = 1000
_RATE = 50
_CHANNELS = "ax", "ay", "az", "gx", "gy", "gz"
# Each activity's steps per second, and its strength in g.
_GAITS = {"standing": (0.3, 0.02), "walking": (1.8, 0.3), "running": (2.8, 0.8)}


def write_sample_logs(
    folder: PathLike,
    people: int = 6,
    random_state: int = 0,
    *,
    steps: bool = False,
    overwrite: bool = False,
) -> Path:
    """Write the logs of a simulated wrist sensor, one CSV per person.

    Each has about two minutes of standing, walking and running at 50 Hz, with three falls. The
    signals are made up. They serve to try the library, and say nothing of its accuracy.

    Parameters
    ----------
    folder : path
        Where to write ``p1.csv``, ``p2.csv`` and so on. It is made if need be. The simulated
        people of an earlier call are replaced, unless their files were changed.
    people : int, default=6
        The number of files.
    random_state : int, default=0
        The seed.
    steps : bool, default=False
        Whether to add a column ``steps``, which is 1 at each step and otherwise 0.
    overwrite : bool, default=False
        Whether to write into a folder that holds other logs, and replace those of the same names.

    Returns
    -------
    Path
        The folder.
    """
    check_int("people", people, 1, _MOST_PEOPLE)
    check_flag("overwrite", overwrite)
    folder = Path(folder).expanduser()
    contents = [_csv(log, steps) for log in _logs(people, random_state)]
    earlier = _numbered_logs(folder)

    # The logs of the default seed are known by their content, so their folder needs no record.
    known = {_digest(content) for content in contents} if random_state == 0 else set()
    for log in _logs(max(earlier, default=0), random_state=0):
        known |= {_digest(_csv(log, steps=False)), _digest(_csv(log, steps=True))}

    def output(number: int, content: bytes) -> Output:
        path = folder / f"p{number}.csv"
        return Output(path, _KIND, content, lambda file: _digest(file.read_bytes()) in known)

    outputs = [output(number, content) for number, content in enumerate(contents, 1)]
    surplus = [earlier[n] for n in earlier if n > people and may_replace(output(n, b""))]
    adds_people = any(number not in earlier for number in range(1, people + 1))
    if adds_people and not overwrite:
        simulated = [Path(own.path) for own in outputs if may_replace(own)]
        _refuse_other_logs(folder, simulated + surplus)
    write_files(outputs, overwrite=overwrite, make_folders=True)
    for path in surplus:
        path.unlink(missing_ok=True)
    return folder


def _numbered_logs(folder: Path) -> dict[int, Path]:
    """Find the files that are named as ours are, by their person's number."""
    found = {
        int(path.stem[1:]): path
        for path in folder.glob("p*.csv")
        if re.fullmatch(r"p[1-9][0-9]*", path.stem) and path.is_file()
    }
    return {number: path for number, path in found.items() if number <= _MOST_PEOPLE}


def _refuse_other_logs(folder: Path, simulated: list[Path]) -> None:
    if others := logs_among(folder, leave_out=simulated):
        raise FileExistsError(
            f"{folder} holds other logs, such as {others[0]}, and simulated people would be mixed "
            "in with them. Name another folder, or give overwrite=True."
        )


def _digest(content: bytes) -> bytes:
    # Git may change the ends of lines in a clone.
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).digest()


def _logs(people: int, random_state: int) -> Iterator[pd.DataFrame]:
    rng = np.random.default_rng(random_state)
    for number in range(1, people + 1):
        log = _one_person(rng)
        log.insert(0, "subject", f"p{number}")
        log.insert(0, "time", np.arange(len(log)) / _RATE)
        yield log.round(4)


def _csv(log: pd.DataFrame, steps: bool) -> bytes:
    return log.drop(columns=[] if steps else ["steps"]).to_csv(index=False).encode()


def _one_person(rng: np.random.Generator) -> pd.DataFrame:
    pace, strength = rng.uniform(0.85, 1.15, 2)
    gravity = np.array([0, 0, 1.0]) + rng.normal(0, 0.1, 3)
    spans = []
    for _ in range(3):
        for activity in rng.permutation(list(_GAITS)):
            hertz, size = _GAITS[activity]
            spans.append((activity, _gait(pace * hertz, strength * size, rng)))
        spans.append(("fall", _fall(rng)))
    spans.append(("standing", _gait(*_GAITS["standing"], rng)))
    values = np.concatenate([signal for _, signal in spans])
    values += rng.normal(0, 0.02, values.shape) + np.append(gravity, np.zeros(3))
    labels = np.repeat([label for label, _ in spans], [len(signal) for _, signal in spans])
    rates = pace * pd.Series(labels).map({name: _GAITS[name][0] for name in ("walking", "running")})
    steps = np.diff(np.cumsum(rates.fillna(0) / _RATE).astype(int), prepend=0)
    return pd.DataFrame(values, columns=_CHANNELS).assign(activity=labels, steps=steps)


def _gait(hertz: float, size: float, rng: np.random.Generator) -> NDArray[np.float64]:
    seconds = np.arange(rng.integers(10 * _RATE, 15 * _RATE))[:, None] / _RATE
    phase = 2 * np.pi * hertz * seconds + rng.uniform(0, 2 * np.pi, len(_CHANNELS))
    return size * rng.uniform(0.6, 1.2, len(_CHANNELS)) * (np.sin(phase) + 0.3 * np.sin(2 * phase))


def _fall(rng: np.random.Generator) -> NDArray[np.float64]:
    """Return a moment without weight, and then an impact that rings."""
    after = np.arange(round(1.5 * _RATE))[:, None] / _RATE - 0.4
    ringing = np.where(after >= 0, np.exp(-5 * after) * np.cos(50 * after), 0)
    signal = ringing * rng.uniform(2, 4, len(_CHANNELS)) * rng.choice([-1, 1], len(_CHANNELS))
    signal[:, 2:3] -= after < 0
    return signal
