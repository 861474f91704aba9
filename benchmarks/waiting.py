"""Where users wait: continuous time, imperfect devices, streams, start-up and large input.

Run it on an idle machine, in a git checkout. Every contender gets one thread.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import protocols
import torch
from common import median_seconds, run_parts, speed_row
from threadpoolctl import threadpool_limits

from sktime_ctrnn import CTRNNClassifier, ResonantCTRNNClassifier
from sktime_ctrnn.estimators import fit_on_windows
from sktime_ctrnn.evaluation import ready_model
from sktime_ctrnn.hardware import HardwareProfile, score_chips

ROOT, FIRST_RELEASE = Path(__file__).parent.parent, "4f296fd"
IN_EACH_RELEASE = """
import time
started = time.perf_counter()
import json, sys, timeit, numpy as np, sktime_ctrnn
clf, X = sktime_ctrnn.load_model(sys.argv[1]), np.random.default_rng(0).normal(size=(2560, 3, 50))
clf.predict(X[:1])
figures = {"from starting Python to a saved model's first answer": time.perf_counter() - started}
stream, sample = clf.stream(), X[0, :, 0].copy()
fresh = sktime_ctrnn.CTRNNClassifier(**clf.get_params(deep=False) | dict(num_epochs=3))
jobs = {
    "`Stream.update` of one sample": (lambda: stream.update(sample), 300),
    "`predict` of 2,560 windows": (lambda: clf.predict(X), 3),
    "three epochs on them": (lambda: fresh.fit(X, np.arange(2560) % 6), 1),
}
for name, (job, calls) in jobs.items():
    figures[name] = min(timeit.repeat(job, number=calls, repeat=4)) / calls
print(json.dumps(figures))
"""


def timed(ours: Callable[[], Any], other: Callable[[], Any], repeats: int) -> dict[str, float]:
    ours()  # which may compile
    return speed_row(**median_seconds({"ours": ours, "other": other}, repeats))


def engines(data_dir: Path) -> dict[str, Any]:
    train, test = protocols.load("wisdm-subjects", data_dir).parts()
    train, test, figures = train[::20], test[::50], {}
    for title, cls in (("CTRNN", CTRNNClassifier), ("resonant CTRNN", ResonantCTRNNClassifier)):
        clf = cls(num_epochs=8, random_state=0).fit(train)
        ours, other = (
            partial(clf.with_simulation(solver="dopri5", backend=name).predict_proba, test)
            for name in ("fused", "torchdiffeq")
        )
        assert np.abs(ours() - other()).max() < 1e-3
        figures[f"dopri5 on {len(test)} windows, {title}"] = timed(ours, other, 2)
    device = HardwareProfile(saturation=3.3, state_noise=0.05, damping=1.3)
    ours, other = (
        partial(CTRNNClassifier(hardware=device, backend=name, num_epochs=1).fit, train[::4])
        for name in ("fused", "torchdiffeq")
    )
    return figures | {"an epoch with saturation, state noise and damping": timed(ours, other, 2)}


def peers(data_dir: Path) -> dict[str, Any]:
    """The forest is fitted on few windows, which keeps its trees shallow and quick."""
    figures = {}
    for name, batch in (("wisdm-subjects", 500), ("wisdm-subjects", 3000), ("uci-har", 500)):
        protocol = protocols.load(name, data_dir)
        train, test = protocol.parts()
        train, test = train[:: len(train) // 500], test[:batch]
        ours = ResonantCTRNNClassifier(num_epochs=2).fit(train)
        for peer in ("minirocket-10000", "forest-features"):
            other = ready_model(peer, dt=train.dt, sensors=protocol.sensors).fit(train.X, train.y)
            jobs = partial(ours.predict, test), partial(other.predict, test.X)
            figures[f"{len(test):,} windows of `{name}`, against `{peer}`"] = timed(*jobs, 3)
    return figures


def fit_seconds(data_dir: Path) -> dict[str, Any]:
    figures = {}
    for name in ("wisdm-subjects", "watch-late"):
        train, _ = protocols.load(name, data_dir).parts()
        models = {model: ready_model(model) for model in ("resonant-ctrnn", "minirocket")}
        for model in models.values():
            fit_on_windows(model, train[:: len(train) // 20])  # so that no compiling is timed
        jobs = {title: partial(fit_on_windows, model, train) for title, model in models.items()}
        figures[f"`{name}`"] = {k: round(s, 1) for k, s in median_seconds(jobs, 1).items()}
    return figures


def first_release(_: Path) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as old:
        subprocess.run(
            f"git archive {FIRST_RELEASE} | tar -xC {old}", shell=True, cwd=ROOT, check=True
        )

        def run(code: str, folder: Any) -> str:
            environment = os.environ | {"PYTHONPATH": str(folder), "OMP_NUM_THREADS": "1"}
            command = [sys.executable, "-W", "ignore", "-c", code, str(model)]
            return subprocess.check_output(command, cwd=folder, env=environment, text=True)

        model = Path(old, "model.safetensors")
        run(
            "import sys, numpy as np, sktime_ctrnn as s; X = np.random.randn(60, 3, 50); "
            "s.CTRNNClassifier(num_epochs=1).fit(X, np.arange(60) % 6).save_model(sys.argv[1])",
            old,
        )
        rounds = [[json.loads(run(IN_EACH_RELEASE, at)) for at in (ROOT, old)] for _ in range(5)]
    return {
        name: speed_row(*(statistics.median(pair[k][name] for pair in rounds) for k in (0, 1)))
        for name in rounds[0][0]
    }


def peak_bytes(job: Callable[[], Any]) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(_: Path) -> dict[str, Any]:
    rng = np.random.default_rng(0)

    def windows(count: int, length: int) -> Any:
        return rng.standard_normal((count, 3, length), np.float32)

    def labels(count: int) -> Any:
        return np.arange(count) % 6

    def unequal(count: int, longest: int) -> list[Any]:
        return [*windows(1, longest), *windows(count, 50)]

    fresh = CTRNNClassifier(num_epochs=1, batch_size=128, random_state=0)
    clf, chip = fresh.clone().fit(windows(60, 50), labels(60)), HardwareProfile(0.1, 6)
    resonant = ResonantCTRNNClassifier(num_epochs=1).fit(windows(60, 50), labels(60))
    cases: dict[str, Callable[[int], Any]] = {
        "`fit`: windows": lambda k: partial(fresh.fit, windows(1280 * k, 50), labels(1280 * k)),
        "`fit`: length": lambda k: partial(fresh.fit, windows(256, 200 * k), labels(256)),
        "`predict`: windows": lambda k: partial(clf.predict, windows(2000 * k, 50)),
        "`predict`: length, from 20,000": lambda k: partial(clf.predict, windows(16, 20_000 * k)),
        "the same, resonant": lambda k: partial(resonant.predict, windows(16, 20_000 * k)),
        "`predict`: one long window among 2,000, its length": lambda k: partial(
            clf.predict, unequal(2000, 5000 * k)
        ),
        "the same, and the short windows too": lambda k: partial(
            clf.predict, unequal(2000 * k, 5000 * k)
        ),
        "`score_chips`: chips": lambda k: partial(
            score_chips, clf, windows(256, 50), labels(256), chip, 3 * k
        ),
    }
    figures = {}
    for name, case in cases.items():
        jobs = {"small": case(1), "large": case(10)}
        seconds, memory = median_seconds(jobs, 3), {k: peak_bytes(job) for k, job in jobs.items()}
        figures[name] = {
            title: round(sizes["large"] / sizes["small"], 1)
            for title, sizes in (("time", seconds), ("memory", memory))
        }
    return figures


if __name__ == "__main__":
    torch.set_num_threads(1)
    with threadpool_limits(1):
        run_parts("waiting", __doc__, engines, peers, fit_seconds, first_release, growth)
