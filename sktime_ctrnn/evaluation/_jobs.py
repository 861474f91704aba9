"""Running fits on joblib or on a dask cluster, and keeping the finished ones on disk."""

import contextlib
import functools
import hashlib
import json
import pickle
import warnings
from collections.abc import Callable, Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import cloudpickle
import joblib
from joblib import Parallel, delayed, effective_n_jobs
from tqdm.auto import tqdm

from .._checks import command_wording, in_command
from .._files import Output, PathLike, write_files

Record = dict[str, Any]  # one fit's scores and facts as JSON values, or its "error"

_FORMAT = 1
_LIBRARIES = "numpy", "scikit-learn", "scipy", "skorch", "sktime", "torch", "torchdiffeq"
_PACKAGE = Path(__file__).parent.parent
# Every finished fit has these fields.
_FIELDS = {"fit_seconds": float, "predicted": list}
Work = Callable[..., Record]
Jobs = Mapping[str, tuple[object, ...]]  # each one's own arguments, by its key in the store
Results = Iterator[tuple[str, Record]]


@functools.cache
def code_versions() -> dict[str, str]:
    """Name the code that a fit runs. Ours goes by its content: a version number may stay."""
    source = hashlib.sha256()
    for file in sorted(_PACKAGE.rglob("*.py")):
        source.update(file.read_bytes())
    return {"sktime-ctrnn": source.hexdigest()} | {name: version(name) for name in _LIBRARIES}


def digest(*parts: object) -> str:
    """Fingerprint data and unfitted models."""
    try:
        return str(joblib.hash(parts, "sha1"))
    except (pickle.PicklingError, AttributeError):
        # A lambda or a local class has no name to go by, so its code is hashed.
        return str(joblib.hash(cloudpickle.dumps(parts), "sha1"))


class Store:
    """A folder with one JSON file for each fit. Without a folder nothing is kept."""

    def __init__(self, folder: PathLike | None, fields: Mapping[str, type] = _FIELDS) -> None:
        self.fields = fields
        self.folder = None if folder is None else Path(folder).expanduser()
        if self.folder is not None:
            self.folder.mkdir(parents=True, exist_ok=True)
        self.versions = code_versions()

    def get(self, key: str) -> Record | None:
        """Return a stored fit, unless it is missing, damaged or from other code."""
        return None if self.folder is None else self._fit_in(self._path(key))

    def put(self, key: str, fit: Record) -> None:
        """Keep a fit. A failed one is not kept, so that the next run tries again."""
        if self.folder is not None and "error" not in fit:
            stored = json.dumps({"format": _FORMAT, "versions": self.versions, "fit": fit})
            write_files([Output(self._path(key), "stored fit", stored.encode(), self._holds_fit)])

    def _path(self, key: str) -> Path:
        """Name a fit's file. One that holds something else is left alone, and passed over."""
        assert self.folder is not None
        name = digest(key, self.versions)
        path, number = self.folder / f"{name}.json", 1
        while path.exists() and not self._holds_fit(path):
            number += 1
            path = self.folder / f"{name}-{number}.json"
        return path

    def _holds_fit(self, path: Path) -> bool:
        return self._fit_in(path) is not None

    def _fit_in(self, path: Path) -> Record | None:
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads(path.read_bytes())
            fit = dict(stored["fit"])
            if stored["format"] == _FORMAT and all(
                isinstance(fit[name], kind) for name, kind in self.fields.items()
            ):
                return fit
        return None


def run_jobs(
    work: Work,
    data: object,
    jobs: Jobs,
    store: Store,
    *,
    n_jobs: int | None,
    verbose: bool,
    scheduler: str | None = None,
) -> dict[str, Record]:
    """Return ``work(data, *arguments)`` for each job, and store each result as it comes."""
    stored = {key: store.get(key) for key in jobs}
    done = {key: fit for key, fit in stored.items() if fit is not None}
    todo = {key: job for key, job in jobs.items() if key not in done}
    if in_command():
        work = functools.partial(_worded_for_command, work)
    if scheduler is None:
        results = _on_joblib(work, data, todo, n_jobs)
    else:
        results = _on_dask(work, data, todo, scheduler)
    with tqdm(total=len(jobs), initial=len(done), unit="fit", disable=not verbose) as bar:
        for key, fit in results:
            store.put(key, fit)
            done[key] = fit
            bar.update()
    return done


def _worded_for_command(work: Work, *arguments: object) -> Record:
    """Do a job for a command. A worker in another process does not know that one is running."""
    with command_wording():
        return work(*arguments)


def _keyed(work: Work, data: object, key: str, job: tuple[object, ...]) -> tuple[str, Record]:
    return key, work(data, *job)


def _on_joblib(work: Work, data: object, jobs: Jobs, n_jobs: int | None) -> Results:
    calls = [delayed(_keyed)(work, data, key, job) for key, job in jobs.items()]
    try:
        parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
    except ValueError:
        # A backend such as multiprocessing returns all its results at once.
        size = effective_n_jobs(n_jobs)
        with Parallel(n_jobs, batch_size=1) as in_rounds:
            for first in range(0, len(calls), size):
                yield from in_rounds(calls[first : first + size])
    else:
        yield from parallel(calls)


def _on_dask(work: Work, data: object, jobs: Jobs, address: str) -> Results:
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise ImportError(
            "A scheduler needs dask.distributed. Install this package's extra 'cluster'."
        ) from error
    with Client(address, set_as_default=False, timeout=10) as client:
        # The data is sent as a task, which can run again. Scattered data dies with its worker.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = client.submit(lambda: data, pure=False)
        futures = {
            client.submit(_keyed, work, shared, key, job, pure=False): key
            for key, job in jobs.items()
        }
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:  # The fit has killed every worker that it was given to.
                yield futures[future], {"error": f"{type(error).__name__}: {error}"}
