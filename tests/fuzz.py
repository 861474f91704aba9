"""Feed mutated files to our parsers under a memory cap: python fuzz.py ROUNDS FOLDER [SEED].

Prints how many of each kind were read and refused. Any other outcome ends it with a traceback,
and leaves the file in FOLDER.
"""

import random
import re
import resource
import signal
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
from helpers import sensor_log

from sktime_ctrnn import load_model
from sktime_ctrnn._model._format import read_state, write_state
from sktime_ctrnn.data import load_wisdm, read_recordings, sliding_windows

ROUNDS, FOLDER = int(sys.argv[1]), Path(sys.argv[2])
rng = random.Random(" ".join(sys.argv[3:]))
TOKENS = [
    b",",
    b";",
    b"\t",
    b" ",
    b'"',
    b"\n",
    b"\r",
    b"\0",
    b"#",
    b"-",
    b".",
    b":",
    b"\xff\xfe",
    b"\xc3",
    b"nan",
    b"1e999",
    b"1e30",
    b"9" * 30,
    b"2024-01-01T00:00:00",
    b"time",
    b"label",
]
VALUES = [
    None,
    -1,
    0,
    1,
    10**4,
    10**30,
    1e308,
    "",
    "x",
    [],
    {},
    True,
    [[1]],
    {"tuple": [16_000] * 60},
    {"array": ["<U999999999", ["a"]]},
]


def mutated(content):
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(rng.choice([min(60, len(content)), len(content)]) + 1)
        insert = rng.choice(
            [b"", rng.randbytes(1), rng.choice(TOKENS), content[rng.randrange(at + 1) : at]]
        )
        content[at : at + rng.choice([0, 0, 1, 5, 40, 10**6 * (rng.random() < 0.2)])] = insert
    return bytes(content)


def mutated_model(content):
    """Change one value of the document inside, which random bytes would seldom reach."""
    if rng.random() < 0.2:
        return mutated(content)
    path = FOLDER / "whole"
    path.write_bytes(content)
    state = read_state(path)
    part = rng.choice([state.document, state.document["params"]])
    part[rng.choice(list(part))] = rng.choice(VALUES)
    with suppress(ValueError):  # NaN, which our files cannot hold
        write_state(state, path)  # with a new checksum, which would otherwise refuse them all
    return path.read_bytes()


log = sensor_log((1, 2), seconds=1)
dated = log.assign(time=np.datetime64("2024") + (log["time"] * 1000).astype("timedelta64[ms]"))
wisdm = log.assign(time=(log["time"] * 1e9 + 1e9).astype(int)).iloc[:, [1, 2, 0, 3, 4, 5]]
TARGETS = {
    "table.csv": (
        [t.to_csv(sep=s, decimal=d).encode() for t in (log, dated) for s, d in (",.", ";,", "\t.")],
        mutated,
        lambda path: sliding_windows(read_recordings(path), 4),
    ),
    "spans.csv": (
        [b"file,start,end,label\nlog,0,1,a\nlog,1,2,b\n", b"t\t\t00:00:00.0\t00:00:01.0\ta\n"],
        mutated,
        lambda path: read_recordings(log[log["subject"] == 1], annotations=path),
    ),
    "monitor.txt": (
        # The reader skips a serial monitor's broken lines, so only short logs are often refused.
        [
            "".join(f"10:00:0{k / 9:.3f} -> a:{k % 7},b:1.5\n" for k in range(lines)).encode()
            for lines in (2, 4, 50)
        ],
        mutated,
        read_recordings,
    ),
    "wisdm.txt": (
        [wisdm.to_csv(header=False, index=False, lineterminator=";\n").encode()],
        mutated,
        lambda path: sliding_windows(load_wisdm(path), 90 if rng.random() < 0.1 else 4),
    ),
    "model": (
        [path.read_bytes() for path in sorted(Path("stored").glob("*.safetensors"))],
        mutated_model,
        lambda path: load_model(path).predict(np.ones((1, 3, 20))),
    ),
}

warnings.simplefilter("ignore")
for path in Path("stored").glob("*.safetensors"):  # so that compiling is not taken for a hang
    load_model(path).predict(np.ones((1, 3, 20)))
read_recordings(log)
in_use = 1024 * int(re.search(r"VmData:\s+(\d+)", Path("/proc/self/status").read_text())[1])
resource.setrlimit(resource.RLIMIT_DATA, (in_use + 2**31,) * 2)
for name, (seeds, mutate, parse) in TARGETS.items():
    refused = 0
    for _ in range(ROUNDS):
        (FOLDER / name).write_bytes(mutate(rng.choice(seeds)))
        signal.alarm(30)  # a hang ends the process
        try:
            parse(FOLDER / name)
        except ValueError as error:
            # Ours are whole sentences; a library's stray message is not clear enough.
            if not re.search(r"^Cannot read |[.?]$", str(error)):
                raise
            refused += 1
    print(name, ROUNDS - refused, refused)
