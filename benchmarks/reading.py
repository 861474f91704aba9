"""Reading and windowing sensor logs: time against pandas, growth with rows, and peak memory."""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import median_seconds, parser, publish, speed_row, with_processor

from sktime_ctrnn.data import load_wisdm_2019, read_recordings, sliding_windows
from sktime_ctrnn.data._public._archives import members
from sktime_ctrnn.data._public._wisdm import WISDM_2019

NAMES = ["subject", "activity", "time", "x", "y", "z"]
# In a process of its own, since a peak never falls again. Linux only.
PEAK = r"""
import re, sys
from sktime_ctrnn.data import read_recordings, sliding_windows
def size(name):
    return 1024 * int(re.search(name + r":\s+(\d+)", open("/proc/self/status").read())[1])
before = size("VmRSS")
recordings = read_recordings(sys.argv[1])
windows = sliding_windows(recordings, 80, 40)
numeric = sum(r.values.nbytes + r.times.nbytes for r in recordings)
print((size("VmHWM") - before - windows.X.nbytes) / numeric)
"""
WEEK = (
    PEAK[: PEAK.index("windows =")]
    + """print((size("VmHWM") - before) / sum(r.values.nbytes for r in recordings))"""
)


def week_of_cwa(path: Path) -> float:
    """Return the peak memory for a simulated week of an AX3 at 100 Hz, over its samples' size."""
    sys.path.append(str(Path(__file__).parent.parent / "tests"))
    from binary_logs import cwa

    path.write_bytes(cwa(np.random.default_rng(0).integers(-255, 256, (60_480_000, 3), np.int16)))
    return float(subprocess.check_output([sys.executable, "-c", WEEK, path]))


def with_one_thread(path: Path) -> pd.DataFrame:
    with pd.option_context("mode.max_threads", 1):  # which needs pandas 3.1
        return pd.read_csv(path)


def main() -> None:
    data_dir = parser(__doc__).parse_args().data_dir
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        folder, whole, tenth = (Path(scratch, name) for name in ("raw", "whole.csv", "tenth.csv"))
        folder.mkdir()
        for match, content in members(WISDM_2019, data_dir, r"(data_\d+_accel_watch\.txt)"):
            (folder / match[1]).write_bytes(content)
        files = sorted(folder.iterdir())
        rows = b"".join(file.read_bytes() for file in files).replace(b";", b"").splitlines(True)
        header = ",".join(NAMES).encode() + b"\n"
        whole.write_bytes(header + b"".join(rows))
        tenth.write_bytes(header + b"".join(rows[: len(rows) // 10]))

        plain, rng = Path(scratch, "plain.csv"), np.random.default_rng(0)
        table = pd.DataFrame(rng.normal(size=(10**6, 6)).round(4), columns=[*"xyzuvw"])
        table.assign(time=np.arange(10**6) / 100).to_csv(plain, index=False)

        seconds = median_seconds(
            {
                "pandas": lambda: [pd.read_csv(file, header=None) for file in files],
                "loader": lambda: sliding_windows(load_wisdm_2019(folder), 80, 40),
                "reader": lambda: sliding_windows(read_recordings(folder, names=NAMES), 80, 40),
                "pandas, plain": lambda: pd.read_csv(plain),
                "pandas, one thread": lambda: with_one_thread(plain),
                "plain": lambda: read_recordings(plain),
                "pandas, whole": lambda: pd.read_csv(whole),
                "whole": lambda: sliding_windows(read_recordings(whole), 80, 40),
                "tenth": lambda: sliding_windows(read_recordings(tenth), 80, 40),
            },
            repeats=5,
        )
        peak = subprocess.run([sys.executable, "-c", PEAK, whole], capture_output=True, check=True)
        week = week_of_cwa(Path(scratch, "week.cwa"))
    speeds = {
        "a million rows, against pandas on one thread": speed_row(
            seconds["plain"], seconds["pandas, one thread"]
        ),
        "the same, against pandas on both cores": speed_row(
            seconds["plain"], seconds["pandas, plain"]
        ),
        "`load_wisdm_2019`": speed_row(seconds["loader"], seconds["pandas"]),
        "`read_recordings` on the same files": speed_row(seconds["reader"], seconds["pandas"]),
        "the same rows as one CSV": speed_row(seconds["whole"], seconds["pandas, whole"]),
    }
    sizes = {
        "rows": len(rows),
        "time, as a multiple of that for a tenth": round(seconds["whole"] / seconds["tenth"], 1),
        "peak memory without the windows, as a multiple of the data": round(float(peak.stdout), 1),
        "peak memory for a week of `.cwa`, as a multiple of its samples alone": round(week, 1),
    }
    publish("reading", {"speeds": with_processor(speeds), "sizes": with_processor(sizes)})


if __name__ == "__main__":
    main()
