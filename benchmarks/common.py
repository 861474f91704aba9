"""What the benchmark scripts share: arguments, timing, and where results go."""

import argparse
import json
import os
import re
import statistics
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from llvmlite.binding import get_host_cpu_name
from markdown_tables import RESULTS, results
from protocols import Protocol
from sklearn.metrics import f1_score

from sktime_ctrnn import load_model
from sktime_ctrnn._files import Output, write_files
from sktime_ctrnn.data import Windows
from sktime_ctrnn.evaluation import compare
from sktime_ctrnn.evaluation._jobs import code_versions, digest
from sktime_ctrnn.hardware import HardwareProfile, score_chips

CACHE = Path(__file__).parent / "cache"
SEEDS = (0, 1, 2)
CHIP = HardwareProfile(mismatch=0.1, weight_bits=6)


def parser(description: str | None) -> argparse.ArgumentParser:
    """Start a script's arguments with the folder of the public data sets."""
    parser = argparse.ArgumentParser(description=description)
    default = os.environ.get("SKTIME_CTRNN_DATA")
    parser.add_argument("--data-dir", type=Path, default=default, required=default is None)
    return parser


def processor() -> str:
    """Name the processor and its generation, which a virtual machine's name for it may omit."""
    return f"{torch.cpu.get_capabilities()['cpu_name']} ({get_host_cpu_name()})"


def with_processor(figures: Mapping[str, Any]) -> dict[str, Any]:
    """Put timed figures beside the name of the processor on which they were taken."""
    return {"processor": processor(), "figures": dict(figures)}


def median_seconds(jobs: Mapping[str, Callable[[], Any]], repeats: int) -> dict[str, float]:
    """Time the jobs in turn, round after round, so that a slow spell hits them all."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(repeats):
        for name, job in jobs.items():
            started = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - started)
    return {name: statistics.median(times) for name, times in seconds.items()}


def speed_row(ours: float, other: float) -> dict[str, float]:
    """Show two times, which are given in seconds, as every table of speeds does."""
    figures = {
        "ours, ms": 1000 * ours,
        "the other, ms": 1000 * other,
        "times as fast": other / ours,
    }
    return {name: float(f"{value:.3g}") for name, value in figures.items()}


def publish(name: str, figures: Mapping[str, Any]) -> None:
    """Print the figures, and store them as the current results."""
    text = json.dumps(figures, indent=1) + "\n"
    print(text)
    RESULTS.mkdir(exist_ok=True)
    # Git keeps the earlier results, and they are known by their place, so they need no record.
    write_files([Output(RESULTS / f"{name}.json", "result", text.encode(), Path.is_file)])


def publish_more(name: str, figures: Mapping[str, Any]) -> None:
    """Store some of a script's figures, and keep the others."""
    publish(name, (results(name) if (RESULTS / f"{name}.json").exists() else {}) | dict(figures))


def run_parts(name: str, description: str | None, *parts: Callable[[Path], Any]) -> None:
    """Run a script's parts, or those that ``--only`` names, and store each as it ends."""
    arguments, by_name = parser(description), {part.__name__: part for part in parts}
    arguments.add_argument("--only", nargs="+", choices=list(by_name), default=list(by_name))
    given = arguments.parse_args()
    warnings.simplefilter("ignore")
    for part in given.only:
        publish_more(name, {part: by_name[part](given.data_dir)})


class Row(NamedTuple):
    """One model on one protocol."""

    protocol: str
    name: str
    model: Any
    seeds: int = 3
    dopri5: bool = False


def rows_parser(description: str | None) -> argparse.ArgumentParser:
    """Start the arguments of a script that scores rows."""
    arguments = parser(description)
    arguments.add_argument("--jobs", type=int, help="parallel fits")
    arguments.add_argument(
        "--only",
        metavar="REGEX",
        help="run the matching 'protocol/name' rows, and update just those in the results",
    )
    return arguments


def score_rows(
    rows: Iterable[Row], load: Callable[[str], Protocol], arguments: argparse.Namespace
) -> dict[str, dict[str, Any]]:
    """Score each row, in percent. Finished fits are cached, so a killed run resumes."""
    figures: dict[str, dict[str, Any]] = {}
    for row in rows:
        if arguments.only and not re.search(arguments.only, f"{row.protocol}/{row.name}"):
            continue
        windows, folds, _ = load(row.protocol)
        options = {"cv": folds, "seeds": row.seeds, "dopri5": row.dopri5, "n_jobs": arguments.jobs}
        result = compare(windows, [row.model], cache=CACHE, **options).iloc[0].dropna()
        shares = result.filter(regex="^(accuracy|macro_f1)").astype(float).mul(100).round(2)
        sizes = result.filter(["parameters", "bytes", "fits"]).astype(int)
        entry = shares.to_dict() | sizes.to_dict() | result.filter(["error"]).to_dict()
        print(row.protocol, row.name, entry, flush=True)
        if row.protocol == "wisdm-paper":
            entry |= (
                result.filter(regex="^(sensitivity|specificity)").astype(float).round(3).to_dict()
            )
        figures.setdefault(row.protocol, {})[row.name] = entry
    return figures


def publish_rows(name: str, figures: dict[str, dict[str, Any]], partial: bool) -> None:
    """Store scored rows. After a partial run, the other rows keep their stored figures."""
    stored = results(name) if partial and (RESULTS / f"{name}.json").exists() else {}
    publish(name, stored | {key: stored.get(key, {}) | rows for key, rows in figures.items()})


def fitted(clf: Any, train: Windows) -> Any:
    """Fit a classifier, or load it from the cache."""
    key = digest(code_versions(), clf, train.X, train.y, train.dt, train.channel_names)
    path = CACHE / f"{key}.safetensors"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        clf.fit(train).save_model(path)
    return load_model(path)


def macro_f1(true: Any, predicted: Any) -> float:
    return 100 * f1_score(true, predicted, average="macro")


def calibration_error(clf: Any, test: Windows) -> float:
    """Return the expected calibration error of the likeliest class, in 10 bins of equal width."""
    probabilities = clf.predict_proba(test)
    confidence, is_right = probabilities.max(1), clf.classes_[probabilities.argmax(1)] == test.y
    bins = np.minimum((10 * confidence).astype(int), 9)
    return float(np.abs(np.bincount(bins, confidence - is_right)).sum() / len(test))


def chip_f1(clf: Any, test: Windows, n_chips: int) -> float:
    """Return the mean macro-F1 of simulated chips with the errors of ``CHIP``."""
    return score_chips(clf, test, test.y, CHIP, n_chips, random_state=0, metric=macro_f1).mean()
