"""What firmware meets: bursts, gaps, sleep, wrong settings, new weights, and its build."""

import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import emulators
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktime_ctrnn import CTRNNClassifier, ResonantCTRNNClassifier, ResonantCTRNNRegressor
from sktime_ctrnn._model import panel_of
from sktime_ctrnn.data import read_recordings, sliding_windows, write_sample_logs
from sktime_ctrnn.hardware import (
    HardwareProfile,
    export_arduino,
    export_c,
    export_cmake,
    simulate_c,
)
from sktime_ctrnn.hardware._c._firmware import ExportOptions, firmware
from sktime_ctrnn.monitoring import Monitor

SCALE = 2**-12
INTEGERS = {"dtype": "int16", "scale": SCALE, "verbose": False}
CORE = Path("/usr/share/arduino/hardware/arduino/avr")

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler (cc) on the PATH"),
]


def needs(target):
    lacking = emulators.missing(target)
    return pytest.mark.skipif(bool(lacking), reason=f"{lacking} not on the PATH")


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    return read_recordings(write_sample_logs(tmp_path_factory.mktemp("logs"), people=4))


@pytest.fixture(scope="module")
def monitor(logs):
    """The default network, in its largest form."""
    clf = ResonantCTRNNClassifier(num_epochs=8, random_state=0)
    return Monitor(clf, events=["fall"]).fit(logs[:3])


@pytest.fixture(scope="module")
def counts(logs):
    return np.round(logs[3].values[:, :2400].T / SCALE).astype(int)


def played(folder, counts, body, ending="", target="host", sources=("m.c",)):
    emulators.build(target, folder, emulators.player(counts, 1, body, ending), *sources)
    return emulators.run(target, folder)


SHOW = "{ uint32_t row[] = {s.start, s.end, (uint32_t)s.label, s.confidence}; print(row, 4); }"
STEP = f"m_segment s; if (m_step(&state, sample, &s) & M_CLOSED) {SHOW}"
ENDED = "for (int k = 0; k < ended; k++) { m_segment s = last[k]; " + SHOW + " }"
FINISH = f"m_segment last[2]; int ended = m_finish(&state, last); {ENDED}"
STATUS = "uint32_t status = (uint32_t)m_status(&state); print(&status, 1);"


def test_a_burst_of_any_size_gives_the_same_bits(monitor, counts, tmp_path):
    export_c(monitor, tmp_path, "m", **INTEGERS)
    expected = played(tmp_path, counts, STEP, FINISH)
    assert len(expected) > 3
    for size in (1, 32, 800):
        body = f"""
            (void)sample;
            for (int done = 0, news; n % {size} == 0 && done < {size};) {{
                m_segment s;
                done += m_push(&state, counts[n + done], {size} - done, &news, &s);
                if (news & M_CLOSED) {SHOW}
            }}"""
        assert played(tmp_path, counts, body, FINISH) == expected


@pytest.mark.parametrize(
    "pause",
    [
        "int ended = m_gap(&state, 500, last);",
        """int ended = 0;
        for (int k = 0; k < 20; k++) { ended += m_gap(&state, 25, last + ended); }""",
        "int ended = m_sleep(&state, last); m_wake(&state, 500);",
        """int ended = m_sleep(&state, last);
        for (int k = 0; k < 500; k++) m_step(&state, sample, last + 1);
        m_wake(&state, 0);""",
    ],
    ids=["gap", "short gaps in a row", "sleep", "sleep with a held sample"],
)
def test_a_pause_ends_the_segments_and_is_no_fault(monitor, counts, pause, tmp_path):
    export_c(monitor, tmp_path, "m", **INTEGERS)
    before, after = (played(tmp_path, part, STEP, FINISH) for part in np.split(counts, [1000]))
    body = f"if (n == 1000) {{ m_segment last[2]; {pause} {ENDED} }} {STEP}"
    later = [[start + 1500, end + 1500, *rest] for start, end, *rest in after]
    assert played(tmp_path, counts, body, FINISH) == before + later


def test_a_short_gap_is_bridged(monitor, counts, tmp_path):
    export_c(monitor, tmp_path, "m", **INTEGERS)
    whole = np.array(played(tmp_path, counts, STEP, FINISH))
    body = f"if (n == 1000) {{ m_segment last[2]; m_gap(&state, 6, last); }} {STEP}"
    found = np.array(played(tmp_path, counts, body, FINISH))
    assert (found[:, 2:] == whole[:, 2:]).all()
    assert found[-1, 1] == whole[-1, 1] + 6


@pytest.mark.parametrize(
    ("gain", "microseconds", "status"),
    [(1, 20_000, 0), (0.5, 20_000, 4), (2, 20_000, 4), (1, 40_000, 8), (1, 10_000, 8)],
)
def test_wrong_units_and_a_wrong_rate_show(monitor, counts, gain, microseconds, status, tmp_path):
    export_c(monitor, tmp_path, "m", **INTEGERS)
    body = f"""m_segment s; m_step(&state, sample, &s);
        if (n % 32 == 0) m_clock(&state, 4290000000u + {microseconds}u * (uint32_t)n);"""
    scaled = (gain * counts).astype(int).clip(-32768, 32767)
    assert played(tmp_path, scaled, body, STATUS) == [[status]]


@pytest.mark.parametrize(
    ("body", "status"),
    [
        ("if (n == 0) m_sleep(&state, last);", "M_ASLEEP"),
        ("if (n % 16 == 0) m_clock(&state, 60000u * (uint32_t)n);", "M_WRONG_RATE"),
    ],
)
def test_a_long_gap_leaves_the_status(monitor, counts, body, status, tmp_path):
    export_c(monitor, tmp_path, "m", **INTEGERS)
    body = f"""m_segment last[2]; m_step(&state, sample, last); {body}
        if (n % 100 == 99) m_gap(&state, 70, last);"""
    ending = f"uint32_t is_set = m_status(&state) == {status}; print(&is_set, 1);"
    assert played(tmp_path, counts, body, ending) == [[1]]


def test_a_blob_is_for_one_unit_and_one_rate():
    X = np.random.default_rng(0).normal(size=(20, 1, 20))
    y = X.mean((1, 2)) / X.mean((1, 2)).std()
    marks = []
    for size, dt in ((0.8, 0.02), (0.9, 0.02), (1.1, 0.02), (0.9, 0.01)):
        reg = ResonantCTRNNRegressor(5, 3, dt=dt, num_epochs=1, random_state=0).fit(X, size * y)
        blob = firmware(reg, ExportOptions(dtype="int16", scale=SCALE, blob=True)).values["blob"]
        marks.append(blob.content[28:32])
    assert [mark == marks[0] for mark in marks] == [True, True, False, False]


def test_a_blob_has_room_for_a_monitor_with_rails(logs, tmp_path):
    clf = ResonantCTRNNClassifier(5, 3, hardware=HardwareProfile(saturation=4.0), num_epochs=1)
    export_c(Monitor(clf, 50, 25, ["fall"]).fit(logs[:3]), tmp_path, "m", blob=True, **INTEGERS)
    ending = "uint32_t code = (uint32_t)m_self_test(&state); print(&code, 1);"
    assert played(tmp_path, np.zeros((1, 6), int), "(void)sample;", ending) == [[0]]


def test_pending_counts_down_to_each_decision(monitor, counts, tmp_path):
    export_c(monitor, tmp_path, "m", **INTEGERS)
    body = """m_segment s; uint32_t row[2] = {(uint32_t)m_step(&state, sample, &s) & M_DECIDED, 0};
        row[1] = m_pending(&state); print(row, 2);"""
    decided, pending = np.array(played(tmp_path, counts[:160], body)).T
    assert pending[:125].tolist() == list(range(124, -1, -1))
    assert np.flatnonzero(decided).tolist() == [127, 152]
    assert pending[127] == 22


@pytest.mark.parametrize("is_monitor", [False, True])
def test_a_sample_at_full_scale_is_a_sample(monitor, counts, is_monitor, tmp_path):
    export_c(monitor if is_monitor else monitor.estimator_, tmp_path, "m", **INTEGERS)
    step = "m_segment s; m_step(&state, sample, &s);" if is_monitor else "m_step(&state, sample);"
    ending = """uint16_t p[M_CLASSES]; m_probabilities(&state, p);
        uint32_t row[] = {p[0], p[1], p[2], p[3]}; print(row, 4);"""
    rail, near, missing, held = (
        np.array(played(tmp_path, counts[:130], f"if (n / 10 == 6) {{ {change}; }} {step}", ending))
        for change in (
            "sample[0] = -32768", "sample[0] = -32767", "sample[0] = M_MISSING",
            "sample[0] = counts[59][0]",
        )
    )  # fmt: skip
    assert_allclose(rail, near, atol=100)
    assert (missing == held).all()
    assert np.abs(rail - held).max() > 3000


def test_no_sum_overflows_on_the_worst_samples(monitor, tmp_path):
    """Square waves at full scale, at each filter's own frequency and in its own directions."""
    export_c(monitor, tmp_path, "m", dtype="int16", scale=2**-8, verbose=False)
    net = firmware(monitor.estimator_, ExportOptions(dtype="int16", scale=2**-8)).net
    filters, clf = net.blocks[1], monitor.estimator_
    waves = np.sign(np.sin(2 * np.pi * clf.frequencies_[:, None] * 0.02 * np.arange(200) + 0.1))
    extreme = 32767 * waves[:, None] * np.sign(filters.mixing[:, :6, None])
    played(tmp_path, np.hstack(extreme).T.astype(int), STEP)  # under the sanitizers
    # The twin has 64 bits, so it would part from C at any sum that wrapped round.
    found = simulate_c(clf, extreme * 2**-8, dtype="int16", scale=2**-8)
    assert (np.round(32768 * found) == net.window_answers(panel_of(extreme * 2**-8))).all()
    state, largest = {}, 0
    for x in (32767 * waves[:, :, None] * np.sign(filters.mixing[:, None])).swapaxes(0, 1):
        largest = max(largest, filters.step(state, x.astype(int)).max() << filters.output_bits)
    assert filters.largest_sum() / 50 < largest < filters.largest_sum() < 2**31


LOAD = """
    if (n == 0) {{
        static uint32_t room[4096];
        FILE *file = fopen("{name}", "rb");
        uint32_t size = (uint32_t)fread(room, 1, sizeof room, file), code;
        fclose(file);
        code = (uint32_t)m_load(room, size);
        print(&code, 1);
        code = (uint32_t)m_self_test(&state);
        print(&code, 1);
    }}
"""


def test_a_fine_tuned_model_ships_as_a_blob(monitor, logs, counts, tmp_path):
    swapped = {"walking": "running", "running": "walking"}
    labels = logs[3].labels.rename_categories(lambda name: swapped.get(name, name))
    tuned = monitor.fine_tune(replace(logs, items=[replace(logs[3], labels=labels)]))
    answers = {}
    for name, model in {"old": monitor, "new": tuned}.items():
        export_c(model, tmp_path / name, "m", **INTEGERS)
        answers[name] = played(tmp_path / name, counts, STEP, FINISH)
        export_c(model, tmp_path / name, "m", blob=True, **INTEGERS)
    assert answers["old"] != answers["new"]
    export_c(monitor, tmp_path / "other", "m", blob=True, **INTEGERS | {"scale": 2 * SCALE})
    blob = (tmp_path / "new/m.bin").read_bytes()
    cases = {
        blob: (0, "new"),
        blob + b"\xff" * 100: (0, "new"),  # as in a page of flash
        b"": (1, "old"),
        b"\xff" * 9000: (1, "old"),
        blob[:-1]: (2, "old"),
        blob[:8] + bytes(4) + blob[12:]: (2, "old"),
        blob[:5000] + bytes([blob[5000] ^ 1]) + blob[5001:]: (2, "old"),
        (tmp_path / "other/m.bin").read_bytes(): (3, "old"),
    }
    played(tmp_path / "old", counts, LOAD.format(name="m.bin") + STEP, FINISH)
    for content, (code, model) in cases.items():
        (tmp_path / "old/m.bin").write_bytes(content)
        assert emulators.run("host", tmp_path / "old") == [[code], [0], *answers[model]]


@pytest.mark.parametrize("target", [pytest.param(t, marks=needs(t)) for t in emulators.TARGETS])
def test_two_models_share_one_runtime(monitor, logs, target, tmp_path):
    other = CTRNNClassifier(4, num_epochs=2).fit(sliding_windows(logs, 50))
    export_c(monitor, tmp_path, "m", shared_runtime=True, blob=True, **INTEGERS)
    export_c(other, tmp_path, "n", shared_runtime=True, **INTEGERS)
    ending = """extern int n_self_test(void *);
        uint32_t row[] = {(uint32_t)m_self_test(&state), (uint32_t)n_self_test(&state)};
        print(row, 2);"""
    sources = "m.c", "n.c", "sktime_ctrnn_runtime.c"
    assert played(tmp_path, np.zeros((1, 6), int), "(void)sample;", ending, target, sources) == [
        [0, 0]
    ]


@pytest.mark.parametrize("target", [pytest.param(t, marks=needs(t)) for t in emulators.TARGETS])
@pytest.mark.parametrize("options", [INTEGERS, INTEGERS | {"blob": True}, {"verbose": False}])
def test_no_conversion_is_warned_of(monitor, target, options, tmp_path):
    for model in (monitor, monitor.estimator_):
        export_c(model, tmp_path, "m", **options)
        compiler = (
            emulators.TARGETS[target][1].partition(" -fsanitize")[0].replace(" -T board.ld", "")
        )
        command = f"{compiler} -std=c99 -Wall -Wextra -Wconversion -Werror -c m.c"
        done = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


def test_a_users_main_wins_over_the_examples(monitor, tmp_path):
    export_c(monitor, tmp_path, "m", **INTEGERS)
    (tmp_path / "main.c").write_text("int main(void) { return 7; }")
    assert subprocess.run("cc *.c -o own && ./own", shell=True, cwd=tmp_path).returncode == 7


@pytest.mark.skipif(not shutil.which("cmake"), reason="cmake is not on the PATH")
@pytest.mark.parametrize("options", [INTEGERS, {"verbose": False}])
def test_cmake_builds_it_alone_and_within_firmware(monitor, options, tmp_path):
    export_cmake(monitor, tmp_path / "falls", "falls", **options)
    (tmp_path / "main.c").write_text((tmp_path / "falls/tests/falls_test.c").read_text())
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.16)\nproject(own C)\nadd_subdirectory(falls)\n"
        "add_executable(own main.c)\ntarget_link_libraries(own falls)\n"
    )
    for folder, check in (("falls", "ctest --no-tests=error"), (".", "./own")):
        command = f"cmake -S {folder} -B build/{folder}x && cd build/{folder}x && make && {check}"
        subprocess.run(command, shell=True, cwd=tmp_path, check=True, capture_output=True)


# It plays samples from flash, and reports the longest turn of the loop and the stack's room.
PLAYER = """
#include <Arduino.h>
#include <avr/sleep.h>
static const int16_t counts[][6] PROGMEM = {%s};
static unsigned played;
#define setup sketch_setup
#define loop sketch_loop
#include "sketch.h"
#undef setup
#undef loop
extern uint8_t __heap_start;
void setup() {
  for (uint8_t *p = &__heap_start; p < (uint8_t *)SP - 32; p++) *p = 0xA5;
  sketch_setup();
}
void loop() {
  static unsigned long longest;
  unsigned long before = micros();
  sketch_loop();
  longest = max(longest, micros() - before);
  if (played < sizeof counts / 12) return;
  uint8_t *p = &__heap_start;
  while (*p == 0xA5) p++;
  Serial.print('<'); Serial.print(longest, 16); Serial.print(' ');
  Serial.print(p - &__heap_start, 16);
  Serial.println('>'); Serial.flush();
  cli(); sleep_enable(); sleep_cpu();
}
"""


@needs("uno")
@pytest.mark.skipif(not CORE.exists(), reason="Debian's arduino-core-avr is not installed")
def test_the_sketch_keeps_its_period_on_an_uno_with_the_real_core(monitor, counts, tmp_path):
    export_arduino(monitor, tmp_path, "m", **INTEGERS)
    sketch = next(tmp_path.rglob("*.ino")).read_text()
    reading = "sample[c] = pgm_read_word(&counts[played][c]); played += c == 5;"
    (tmp_path / "sketch.h").write_text(sketch.replace("sample[c] = M_MISSING;", reading))
    rows = ", ".join("{" + ", ".join(map(str, row)) + "}" for row in counts[:260].tolist())
    (tmp_path / "player.cpp").write_text(PLAYER % rows)
    core = CORE / "cores/arduino"
    names = (
        "wiring.c",
        "hooks.c",
        "main.cpp",
        "HardwareSerial.cpp",
        "HardwareSerial0.cpp",
        "Print.cpp",
    )
    flags = "-mmcu=atmega328p -Os -flto -DF_CPU=16000000L -DDECIMAL_DIG=9 -Wl,--gc-sections -w"
    flags += f" -ffunction-sections -fdata-sections -Isrc -I{core} -I{CORE}/variants/standard"
    sources = ["player.cpp", "src/m.c", *(core / name for name in names)]
    subprocess.run(["avr-gcc", *flags.split(), *sources, "-o", "program"], cwd=tmp_path, check=True)
    done = subprocess.run(
        emulators.TARGETS["uno"][2].split(),
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=200,
    )
    said = done.stdout + done.stderr
    assert "self-test passed" in said
    assert "now: " in said
    microseconds, free_bytes = (int(n, 16) for n in re.search(r"<(\w+) (\w+)>", said).groups())
    print(microseconds, free_bytes)
    assert microseconds < 20_000  # simulated, and so the same on every machine
    assert free_bytes > 0
