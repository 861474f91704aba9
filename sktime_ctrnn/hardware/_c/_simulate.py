"""Compiling an export, and running it on the host or on an emulated chip."""

import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._checks import check_choice
from ...data import Recordings, times_of
from ...monitoring import FAULT, UNKNOWN, Monitor, Segment, fitted_monitor, table_of
from .._printing import render
from ._export import c_files
from ._firmware import ExportOptions, Firmware, even_panel, firmware

_STRICT = "-std=c99", "-O2", "-Wall", "-Wextra", "-pedantic"
_FOR_M0 = (
    "arm-none-eabi-gcc -mcpu=cortex-m0 -mthumb -nostartfiles --specs=nano.specs "
    "--specs=rdimon.specs -u _printf_float -Wl,--gc-sections -T cortex_m0.ld cortex_m0_start.c"
)
_ON_M0 = "qemu-system-arm -M microbit -nographic -monitor none -serial none -semihosting -kernel"
# The programs that each target needs, and what to install.
_NEEDS = {
    "host": (["cc"], "There is no C compiler (cc) on the PATH. Install one, such as gcc."),
    "cortex-m0": (
        ["arm-none-eabi-gcc", "qemu-system-arm"],
        "An emulated Cortex-M0 needs arm-none-eabi-gcc and qemu-system-arm on the PATH. On Debian, "
        "install gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm.",
    ),
}


def simulate_c(
    clf: Any,
    X: Any,
    *,
    dtype: str = "float32",
    calibration: Any = None,
    scale: Any = None,
    offset: Any = None,
    target: str = "host",
) -> Any:
    """Run data through the exported C, compiled by the ``cc`` on the PATH with any ``CFLAGS``.

    Parameters
    ----------
    clf : classifier, regressor or Monitor
        As for ``export_c``.
    X : windows, or for a monitor also Recordings
        In the training data's units. Windows must be at the model's rate: C knows no timestamps.
        Stated units are converted, but nothing is refused, so as to show what the firmware does.
    dtype, calibration, scale, offset
        As for ``export_c``. For "int16", X is rounded to counts as a sensor would.
    target : {"host", "cortex-m0"}, default="host"
        "cortex-m0" compiles with ``arm-none-eabi-gcc`` instead, and runs in QEMU's 16 KB of RAM.

    Returns
    -------
    ndarray of shape (windows, classes), or DataFrame
        The probabilities, to six decimal places, or a regressor's values as ``predict`` shapes
        them. For recordings, the segments, as from ``Monitor.predict``.
    """
    check_choice("target", target, _NEEDS)
    if isinstance(clf, Monitor) and not isinstance(X, Recordings):
        clf = fitted_monitor(clf).classifier
    code = firmware(clf, ExportOptions("model", dtype, calibration, scale, offset))
    if code.monitor is None:
        panel = even_panel(replace(code.model, checks_input=False), X)
        windows = (w.T[real] for w, real in zip(panel.values, panel.mask(), strict=True))
        output, count = _output(code, windows, target), code.model.task.n_outputs
        if code.model.is_regressor:
            return code.model.as_predicted(np.array(output.split(), float).reshape(-1, count))
        rows = _rows(output, count, code)
        return np.array([numbers for numbers, _ in rows])

    items = replace(code.monitor, checks_input=False).prepared(X)
    labels = [*code.monitor.classes.tolist(), UNKNOWN, FAULT]
    segments: list[list[Segment]] = [[] for _ in items]
    output = _output(code, (item.values.T for item in items), target)
    for numbers, label in _rows(output, 4, code):
        number, first, stop = map(int, numbers[:3])
        start, last = times_of(items[number], np.array([first, stop - 1]))
        segments[number].append(Segment(start, last + code.monitor.dt, labels[label], numbers[3]))
    return table_of(code.monitor, X, code.monitor.runs(X), segments)


def _output(code: Firmware, runs: Iterable[NDArray[Any]], target: str) -> bytes:
    """Feed the example program with runs of samples, each in shape (time, channels)."""
    programs, remedy = _NEEDS[target]
    if not all(map(shutil.which, programs)):
        raise FileNotFoundError(remedy)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, content in c_files(code).items():
            (folder / name).write_bytes(content)
        with (folder / "samples").open("w") as file:
            for run in runs:
                for part in np.split(run, range(2**16, len(run), 2**16)):
                    rows = part.astype(float) if code.net is None else code.net.counts.rounded(part)
                    file.writelines(",".join(map(repr, row)) + "\n" for row in rows.tolist())
                file.write("\n")
        sources = [*_STRICT, "model.c", "model_main.c", "-lm", "-o", "program"]
        if target == "cortex-m0":
            for name in ("cortex_m0.ld", "cortex_m0_start.c"):
                (folder / name).write_bytes(render(f"{name}.j2"))
            _run([*_FOR_M0.split(), *sources], folder, None)
            _run([*_ON_M0.split(), "program"], folder, subprocess.DEVNULL)
            return (folder / "answers").read_bytes()
        _run(["cc", *sources, *shlex.split(os.environ.get("CFLAGS", ""))], folder, None)
        with (folder / "samples").open("rb") as samples:
            return _run([folder / "program"], folder, samples)


def _run(command: list[Any], folder: Path, samples: Any) -> bytes:
    done = subprocess.run(command, cwd=folder, stdin=samples, capture_output=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed: {done.stderr.decode(errors='replace')[-1500:]}")
    return done.stdout.replace(os.linesep.encode(), b"\n")


def _rows(output: bytes, count: int, code: Firmware) -> Iterator[tuple[list[float], int]]:
    """Parse the example program's lines, each of which ends in a label that may be any text."""
    labels = code.values["class_names"]
    # C prints a label up to its first zero byte. One label may begin another, so the longest wins.
    endings = [label.encode(errors="replace").partition(b"\0")[0] + b"\n" for label in labels]
    place = 0
    while place < len(output):
        numbers = []
        for _ in range(count):
            tab = output.index(b"\t", place)
            numbers.append(float(output[place:tab]))
            place = tab + 1
        fitting = [k for k, ending in enumerate(endings) if output.startswith(ending, place)]
        label = max(fitting, key=lambda k: len(endings[k]))
        place += len(endings[label])
        yield numbers, label
