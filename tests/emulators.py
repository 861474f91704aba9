"""Building a program for the host and for three emulated chips, and running it.

A program includes "board.h", defines ``int run(void)``, and prints with ``put(char)``.
"""

import re
import shutil
import subprocess
from pathlib import Path

HOST = """
#include <stdio.h>
#define FLASH
#define READ(x) (x)
int run(void);
static void put(char c) { putchar(c); }
int main(void) { return run(); }
"""
# Semihosting prints and exits. The stack is painted, so that a program can tell its depth.
ARM = """
#include <stdint.h>
#define FLASH
#define READ(x) (x)
int run(void);
extern uint32_t data_load[], data_start[], data_end[], bss_end[], stack_top[];
static void call_host(int operation, const void *argument) {
    register int r0 __asm__("r0") = operation;
    register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
}
static void put(char c) { call_host(3, &c); }
void start(void) {
#ifdef __ARM_FP
    *(volatile uint32_t *)0xE000ED88 |= 0xFu << 20;
#endif
    volatile uint32_t *p = data_start;
    for (const uint32_t *q = data_load; p < data_end;) *p++ = *q++;
    while (p < bss_end) *p++ = 0;
    while ((uintptr_t)p < (uintptr_t)stack_top - 64) *p++ = 0xA5A5A5A5u;
    run();
    call_host(0x18, (void *)0x20026);
}
static inline uint32_t stack_bytes(void) {
    uint32_t *p = bss_end;
    while (*p == 0xA5A5A5A5u) p++;
    return 4 * (uint32_t)(stack_top - p);
}
__attribute__((section(".vectors"), used)) void (*const vectors[])(void) = {
    (void (*)(void))stack_top, start};
"""
LINKER_SCRIPT = """
MEMORY { FLASH : ORIGIN = 0, LENGTH = 256K  RAM : ORIGIN = 0x20000000, LENGTH = 16K }
ENTRY(start)
SECTIONS {
  .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) . = ALIGN(4); } > FLASH
  .data : { data_start = .; *(.data*) . = ALIGN(4); data_end = .; } > RAM AT > FLASH
  .bss : { *(.bss*) *(COMMON) . = ALIGN(4); bss_end = .; } > RAM
  data_load = LOADADDR(.data);
  stack_top = ORIGIN(RAM) + LENGTH(RAM);
  /DISCARD/ : { *(.ARM.exidx*) }
}
"""
AVR = """
#include <avr/io.h>
#include <avr/pgmspace.h>
#include <avr/sleep.h>
#define FLASH PROGMEM
#define READ(x) ((int16_t)pgm_read_word(&(x)))
int run(void);
static void put(char c) { loop_until_bit_is_set(UCSR0A, UDRE0); UDR0 = (uint8_t)c; }
int main(void) { UCSR0B = _BV(TXEN0); run(); put(' '); put(' '); sleep_mode(); return 0; }
"""
STRICT = "-std=c99 -Wall -Wextra -Werror -ffunction-sections -fdata-sections -Wl,--gc-sections"
ARM_GCC = "arm-none-eabi-gcc -Os -mthumb -nostartfiles --specs=nano.specs -T board.ld"
QEMU = "qemu-system-arm -nographic -monitor none -serial none -semihosting -kernel program -M"
# Each target's board.h, its compiler, and what runs the program.
TARGETS = {
    "host": (
        HOST,
        "cc -O1 -pedantic -fsanitize=undefined,address -fno-sanitize-recover",
        "env ./program",
    ),
    "m0": (ARM, f"{ARM_GCC} -mcpu=cortex-m0", f"{QEMU} microbit"),
    "m4": (
        ARM,
        f"{ARM_GCC} -mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16",
        f"{QEMU} mps2-an386",
    ),
    "uno": (AVR, "avr-gcc -Os -mmcu=atmega328p", "simavr -m atmega328p -f 16000000 program"),
}


def missing(target):
    """Name the programs that a target needs and the PATH lacks."""
    programs = [command.split()[0] for command in TARGETS[target][1:]]
    return [program for program in programs if not shutil.which(program)]


def build(target, folder, source, *sources):
    board, compiler, _ = TARGETS[target]
    for name, text in {"board.h": board, "board.ld": LINKER_SCRIPT, "run.c": source}.items():
        Path(folder, name).write_text(text)
    command = [*compiler.split(), *STRICT.split(), "run.c", *sources, "-lm", "-o", "program"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def run(target, folder):
    """Return the lines of hexadecimal numbers that the program prints."""
    done = subprocess.run(
        TARGETS[target][2].split(),
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stdout
    return printed_numbers(done.stdout)


def printed_numbers(text):
    return [[int(n, 16) for n in line.split()] for line in re.findall(r"<([0-9a-f ]*)>", text)]


def instructions_of_calls(target, folder):
    """Run one instruction at a time, and count those of each call from ``run`` to the model."""
    trace = f"{TARGETS[target][2]} -singlestep -d exec,nochain -D /dev/stdout"
    functions = f"{trace} | awk '/^Trace/ {{print $NF}}' | uniq -c"
    lines = subprocess.check_output(
        functions, shell=True, cwd=folder, text=True, stderr=subprocess.DEVNULL
    )
    calls, caller = [], None
    for count, function in map(str.split, lines.splitlines()):
        if caller == "run":
            calls.append([function, 0])
        if calls and function != "run":
            calls[-1][1] += int(count)
        caller = function
    return [(function, count) for function, count in calls if function.startswith("m_")]


def build_measured(target, folder, counts, body, flags=()):
    """Build a player of the export "m" that ends by printing how much stack the export took."""
    ending = "uint32_t depth = stack_bytes() - 4 * (stack_top - top); print(&depth, 1);"
    source = player(counts, 1, body, ending).replace(
        "    m_reset", '    uint32_t *top; __asm__ volatile("mov %0, sp" : "=r"(top));\n    m_reset'
    )
    source = source.replace("int run(void) {", "__attribute__((noinline)) int run(void) {")
    build(target, folder, source, "m.c", *flags)


def flash_and_state(folder):
    """Return the bytes of flash without the player's own, and those of the model's state."""
    table = subprocess.check_output(["arm-none-eabi-nm", "-S", "program"], cwd=folder, text=True)
    rows = [row for row in map(str.split, table.splitlines()) if len(row) == 4]
    # The compiler may rename a function, as in "print.constprop.0".
    symbols = {row[3].partition(".")[0]: int(row[1], 16) for row in rows}
    players = sum(symbols.get(name, 0) for name in ("counts", "run", "start", "vectors", "print"))
    return sizes(folder)[0] - players, symbols["state"]


def costs(folder, counts, body, warm_up=0, target="m0", flags=()):
    """Measure the export "m" while ``body`` plays samples."""
    build_measured(target, folder, counts, body, flags)
    calls = [call for call in instructions_of_calls(target, folder) if call[0] != "m_reset"]
    first = [k for k, (function, _) in enumerate(calls) if function == "m_step"][warm_up]
    flash, state = flash_and_state(folder)
    return {
        "mean": round(sum(count for _, count in calls[first:]) / (len(counts) - warm_up)),
        "worst": max(count for _, count in calls),
        "flash": flash,
        "state": state,
        "stack": run(target, folder)[-1][0],
    }


def sizes(folder):
    """Return the bytes of flash and of static RAM in an ARM program."""
    table = subprocess.check_output(["arm-none-eabi-size", "program"], cwd=folder, text=True)
    text, data, bss = map(int, table.splitlines()[1].split()[:3])
    return text + data, data + bss


PRINTING = """
static void print(const uint32_t *numbers, int count) {
    put('<');
    for (int k = 0; k < count; k++) {
        for (int shift = 28; shift >= 0; shift -= 4)
            if (numbers[k] >> shift || !shift) put("0123456789abcdef"[numbers[k] >> shift & 15]);
        put(' ');
    }
    put('>');
    put('\\n');
}
"""


def player(counts, rounds, body, ending=""):
    """Write a program that plays counts of (time, channels) to ``m.h``, as ``sample``."""
    rows = ",\n".join("{" + ", ".join(map(str, row)) + "}" for row in counts.tolist())
    return f"""
#include "m.h"
#include "board.h"
static const int16_t counts[{len(counts)}][M_CHANNELS] FLASH = {{{rows}}};
static m_state state;
{PRINTING}
int run(void) {{
    m_reset(&state);
    for (long round = 0; round < {rounds}; round++)
        for (int n = 0; n < {len(counts)}; n++) {{
            int16_t sample[M_CHANNELS];
            for (int c = 0; c < M_CHANNELS; c++) sample[c] = READ(counts[n][c]);
            {body}
        }}
    {ending}
    return 0;
}}
"""
