"""What the benchmark scripts share: arguments, timing, and where results go."""

import argparse
import json
import os
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from sktime_ctrnn._files import write_files

RESULTS = Path(__file__).parent / "results"
CACHE = Path(__file__).parent / "cache"
SEEDS = (0, 1, 2)


def parser(description: str | None) -> argparse.ArgumentParser:
    """Start a script's arguments with the folder of the public data sets."""
    parser = argparse.ArgumentParser(description=description)
    default = os.environ.get("SKTIME_CTRNN_DATA")
    parser.add_argument("--data-dir", type=Path, default=default, required=default is None)
    return parser


def median_seconds(jobs: Mapping[str, Callable[[], Any]], repeats: int) -> dict[str, float]:
    """Time the jobs in turn, round after round, so that a slow spell hits them all."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(repeats):
        for name, job in jobs.items():
            started = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - started)
    return {name: statistics.median(times) for name, times in seconds.items()}


def publish(name: str, figures: Mapping[str, Any]) -> None:
    """Print the figures, and store them as the current results."""
    text = json.dumps(figures, indent=1) + "\n"
    print(text)
    RESULTS.mkdir(exist_ok=True)
    write_files({RESULTS / f"{name}.json": text.encode()})
