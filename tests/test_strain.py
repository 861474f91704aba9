"""Seeded properties, fuzzed parsers, killed processes and full disks."""

import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, ZOO, run_python, waves
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sktime_ctrnn import CTRNNClassifier, load_model
from sktime_ctrnn.data import read_recordings, sliding_windows

seeded = settings(max_examples=40, derandomize=True, deadline=None, database=None)
posix_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's forks and limits")

LAYOUTS = [
    np.ascontiguousarray,
    np.asfortranarray,
    lambda X: X[::-1, ::-1, ::-1],
    lambda X: X.repeat(2, axis=2)[:, :, ::2],
    list,
]
LABELS = [
    [0, 7],
    [True, False],
    [-1.0, 2.0],
    ["é\n", ""],
    [b"a", b"b"],
    np.array(["a", "b"], object),
    np.array([3, 9], object),
    np.array([0, 1], "datetime64[D]"),
]


@pytest.mark.slow
@seeded
@given(
    cls=st.sampled_from(ZOO),
    shape=st.tuples(st.integers(2, 35), st.integers(1, 9), st.integers(1, 24)),
    dtype=st.sampled_from(["f2", "f4", ">f8", "i1", "u8", "?"]),
    layout=st.sampled_from(LAYOUTS),
    labels=st.sampled_from(LABELS),
)
def test_any_valid_input_gives_probabilities_that_survive_saving(
    tmp_path_factory, cls, shape, dtype, layout, labels
):
    X = layout(np.random.default_rng(0).integers(0, 100, shape).astype(dtype))
    y = np.asarray(labels)[np.arange(shape[0]) % 2]
    clf = cls(**cls.get_test_params()[1], random_state=0).fit(X, y)
    probabilities = clf.predict_proba(X)
    assert probabilities.shape == (shape[0], 2)
    assert_allclose(probabilities.sum(1), 1)
    assert np.isin(clf.predict(X), y).all()
    path = tmp_path_factory.mktemp("model") / "m"
    clf.save_model(path)
    assert_array_equal(load_model(path).predict_proba(X), probabilities)
    assert_array_equal(load_model(path).classes_, clf.classes_, strict=True)


@pytest.mark.slow
@seeded
@given(
    runs=st.lists(
        st.tuples(st.sampled_from([-50, 1, 30]), st.integers(1, 40)), min_size=1, max_size=6
    ),
    length=st.integers(1, 20),
    step=st.integers(1, 9),
    rate=st.sampled_from([None, 15, 40]),
)
@pytest.mark.filterwarnings("ignore")
def test_windows_never_cross_a_boundary(runs, length, step, rate):
    # Each run starts with a jump back, a gap, or a new subject on an unbroken clock.
    steps, subjects, numbers, subject = [], [], [], 0
    for number, (jump, size) in enumerate([(1, 60), *runs]):
        subject += jump == 1
        steps += [jump] + [1] * (size - 1)
        subjects += [subject] * size
        numbers += [number] * size
    table = pd.DataFrame({"time": np.cumsum(steps) / 20, "subject": subjects, "x": numbers})
    windows = sliding_windows(read_recordings(table, max_gap=0.25), length, step, sample_rate=rate)
    assert_array_equal(
        windows.X, np.broadcast_to(windows.recording[:, None, None], windows.X.shape)
    )


@pytest.mark.slow
@seeded
@given(
    cuts=st.sets(st.integers(1, 19)),
    holes=st.sets(st.integers(0, 59)),
    readout=st.sampled_from(["mean", "last"]),
)
def test_streaming_equals_batch_however_it_is_chunked(cuts, holes, readout):
    X, y = waves(6)
    clf = CTRNNClassifier(3, readout=readout, num_epochs=1, random_state=0).fit(X, y)
    X[0].flat[list(holes)] = np.nan
    stream = clf.stream()
    for chunk in np.split(X[0], sorted(cuts), axis=1):
        stream.update(chunk)
    assert_allclose(stream.predict_proba(), clf.predict_proba(X[:1])[0], atol=1e-5)


@pytest.mark.slow
@posix_only
def test_fuzzed_files_give_a_result_or_a_clear_error(tmp_path):
    lines = run_python(
        (ROOT / "tests" / "fuzz.py").read_text(), 250, tmp_path, cwd=ROOT / "tests"
    ).splitlines()
    assert len(lines) == 5
    assert all(int(count) > 20 for line in lines for count in line.split()[1:]), lines


WRITERS = """
import os, resource, signal, sys
from pathlib import Path
import numpy as np
from sktime_ctrnn import CTRNNClassifier
from sktime_ctrnn.hardware import export_c, export_spice

X, y = np.random.default_rng(0).normal(size=(9, 3, 5)), np.arange(9) % 3
old, new = (CTRNNClassifier(n, dt=0.1, num_epochs=1).fit(X, y) for n in (8, 16))
writers = [lambda c: c.save_model("m"), lambda c: c.save("s").close(), lambda c: export_c(c, "."),
           lambda c: export_spice(c, "m.cir")]
def visible():
    return {p.name: p.read_bytes() for p in Path().glob("[!.]*")}
for write in writers:
    write(old)
before = visible()

# Past a file size limit a write fails as on a full disk, or with this signal's default, kills.
for reaction in (signal.SIG_IGN, signal.SIG_DFL):
    for write in writers:
        if os.fork() == 0:
            signal.signal(signal.SIGXFSZ, reaction)
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
            try:
                write(new)
            except OSError:
                os._exit(3 if len(os.listdir()) == len(before) else 4)
            os._exit(0)
        print(os.waitstatus_to_exitcode(os.wait()[1]), visible() == before)
"""


@pytest.mark.slow
@posix_only
def test_earlier_files_outlive_a_full_disk_and_a_kill_in_mid_write(tmp_path):
    assert run_python(WRITERS, cwd=tmp_path).splitlines() == ["3 True"] * 4 + ["-25 True"] * 4


FORKED = """
import multiprocessing, numpy as np, torch
from sktime_ctrnn import CTRNNClassifier
torch.set_num_threads(2)
torch.ones(2**20).sin()  # starts OpenMP's threads, which a fork loses
X, y = np.random.default_rng(0).normal(size=(600, 3, 100)), np.arange(600) % 3
def fit(seed):
    clf = CTRNNClassifier(32, num_epochs=1, batch_size=300, random_state=seed)
    return clf.fit(X, y).predict_proba(X)
expected = fit(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print([np.array_equal(p, expected) for p in pool.map_async(fit, [0, 0, 1]).get(100)])
"""


@pytest.mark.slow
@posix_only
def test_forked_processes_on_one_thread_fit_the_same_model_as_their_parent_on_two():
    assert run_python(FORKED).strip() == "[True, True, False]"


@pytest.mark.slow
def test_a_memory_map_is_not_copied(tmp_path):
    X = np.memmap(tmp_path / "X", np.float32, "w+", shape=(30_000, 10, 50))
    clf = CTRNNClassifier(2, substeps=1, num_epochs=1, batch_size=512).fit(X[:4] + 1, [0, 1, 0, 1])
    tracemalloc.start()
    clf.fit(X, np.arange(len(X)) % 2).predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 4
