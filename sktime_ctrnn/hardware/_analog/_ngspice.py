"""Writing for SPICE, and running ngspice."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from ..._files import Output, PathLike, sealed_output
from .._arguments import check_name

_QUIET_SECONDS = 10
Item = TypeVar("Item")


def netlist_output(path: PathLike, netlist: bytes) -> Output:
    """Describe a netlist's file, which ends in a comment with its checksum."""
    return sealed_output(path, "netlist", netlist, b"* ")


def check_subcircuit_name(name: str) -> None:
    """Require an identifier that ngspice leaves as it is."""
    check_name(name)
    if name.lower() == "gnd":
        raise ValueError("ngspice reads the name 'gnd' as ground. Take another.")


def number(value: float) -> str:
    """Write a value."""
    return f"{value:.12g}"


def comment_text(value: object) -> str:
    """Percent-encode text, which leaves nothing that could end a comment or continue its line."""
    return quote(str(value), safe=" ", errors="replace")


def with_progress(items: Iterable[Item], count: int) -> Iterable[Item]:
    """Show a bar on standard error, once the simulations have taken a while."""
    return tqdm(items, "ngspice", count, leave=False, unit="window", delay=_QUIET_SECONDS)


@contextmanager
def naming_window(number: int) -> Iterator[None]:
    """Say on which window ngspice failed."""
    try:
        yield
    except RuntimeError as error:
        raise RuntimeError(f"There is no answer for window {number}. {error}") from error


def run(netlist: bytes, keeps_waves: bool = False) -> tuple[str, bytes]:
    """Run a netlist in batch mode. Return what it printed, and on request its raw file."""
    # On Windows, ngspice itself opens a window.
    program = shutil.which("ngspice_con") or shutil.which("ngspice")
    if program is None:
        raise FileNotFoundError(
            "ngspice is not on the PATH. Install it, as by apt install ngspice."
        )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bench.cir").write_bytes(netlist)
        # This takes the place of the user's own settings. Vendors write for PSpice, and threads
        # only slow such small circuits down.
        dialect = "set ngbehavior=psa\n" if b"\n.include" in netlist else ""
        Path(folder, ".spiceinit").write_text(f"{dialect}set num_threads=1\nset filetype=binary\n")
        command = [program, "-b", *(["-r", "waves"] if keeps_waves else []), "bench.cir"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        waves = Path(folder, "waves")
        if done.returncode or "aborted" in done.stderr or (keeps_waves and not waves.exists()):
            raise RuntimeError(f"ngspice failed: {done.stderr[-500:]}")
        return done.stdout, waves.read_bytes() if keeps_waves else b""


def waveforms(netlist: bytes) -> dict[str, NDArray[np.float64]]:
    """Run a transient analysis, and return "time" and every saved vector."""
    header, _, values = run(netlist, keeps_waves=True)[1].partition(b"Binary:\n")
    names = re.findall(r"^\t\d+\t(\S+)", header.decode(errors="replace"), flags=re.MULTILINE)
    waves = np.frombuffer(values).reshape(-1, len(names)).T
    if not waves.size or not np.isfinite(waves).all():
        raise RuntimeError("ngspice failed: its solution is empty or not finite.")
    return dict(zip(names, waves, strict=True))
