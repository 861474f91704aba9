"""The steps from a model to C: the schedule, the integer graph and the plan of memory."""

import re
import shutil
import subprocess

import pytest
from helpers import ROOT, waves

from sktime_ctrnn import ResonantCTRNNClassifier
from sktime_ctrnn.hardware._c._export import c_files
from sktime_ctrnn.hardware._c._firmware import ExportOptions, firmware
from sktime_ctrnn.hardware._graph import continuous_model, lower

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.fixture(scope="module", params=[1, 4], ids=["one rate", "two rates"])
def clf(request):
    options = {"stride": request.param, "peak": True, "num_epochs": 1, "random_state": 0}
    return ResonantCTRNNClassifier(filters=5, cells=4, **options).fit(*waves())


def test_the_schedule_gathers_between_the_rates_and_pools_at_each(clf):
    schedule = lower(continuous_model(clf)).schedule
    bank = schedule.fast[-1]
    assert schedule.stride == clf.stride
    assert [pool.signal for pool in schedule.fast_pools] == [bank.name, *bank.reads]
    assert [pool.summary for pool in schedule.slow_pools] == ["mean", "peak"]
    both = {bank.name: 5, bank.reads[0]: bank.inputs}
    assert schedule.gathered == ({} if clf.stride == 1 else both)
    assert schedule.duration(schedule.cells, 1.0) == clf.stride * schedule.duration(bank, 1.0)


@pytest.mark.parametrize("dtype", ["float32", "int16"])
def test_the_plan_has_each_buffer_of_a_step(clf, dtype):
    code = firmware(clf, ExportOptions(dtype=dtype))
    source = c_files(code)["model.c"].decode()
    stepping = source[source.index("void clear(") : source.index("void read_features(")]
    declared = {
        name: sum(map(int, size.replace("CELLS", "4").split("+")))
        for name, size in re.findall(r"^ +\w+ (\w+)\[(.+)\];", stepping, re.MULTILINE)
    }
    assert len(declared) >= 1
    assert declared == {buffer.name: buffer.shape[0] for buffer in code.memory.buffers}


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler (cc) on the PATH")
@pytest.mark.parametrize("dtype", ["float32", "int16"])
def test_the_plan_has_the_size_that_a_compiler_gives_the_state(clf, dtype):
    code = firmware(clf, ExportOptions(dtype=dtype))
    check = f'_Static_assert(sizeof(model_state) == {code.memory.state_bytes}, "size");'
    source = c_files(code)["model.h"] + check.encode()
    subprocess.run(["cc", "-fsyntax-only", "-x", "c", "-"], input=source, check=True)


def test_the_graphs_know_no_c():
    for package in ("_graph", "_integer"):
        for file in (ROOT / "sktime_ctrnn" / "hardware" / package).glob("*.py"):
            assert not re.search(r"int\d+_t|state->|\.j2|\._c\b", file.read_text()), file
