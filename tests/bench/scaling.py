#!/usr/bin/env python3
"""How an LL iteration scales with threads, beside a slow or a busy core, and with length; its set-up and memory."""

import argparse
import functools
import json
import multiprocessing
import os
import resource
import subprocess
import sys
import time

import harness

AT_64K: int = 1_257_787
AT_256K: int = 5_000_011
AT_2048K: int = 39_003_229
AT_4096K: int = 77_232_917
AT_32768K: int = 580_000_073
# Short beside a pass of the transform, so that the core looks slow and not absent.
PULSE_SECONDS: float = 150e-6
# It ends with its parent.
SPIN: str = "import os\nwhile os.getppid() == {}: pass"


def milliseconds(program: str, exponent: int, cpus: str, iterations: int) -> float:
    return harness.milliseconds(program, f"ll {exponent} --iterations {iterations} --cpus {cpus}")


def take_turns_on(cpu: int) -> None:
    """Takes about half of a core away, in pulses."""
    os.sched_setaffinity(0, {cpu})
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(os.sched_get_priority_min(os.SCHED_FIFO) + 1))
    while True:
        end: float = time.perf_counter() + PULSE_SECONDS
        while time.perf_counter() < end:
            pass
        time.sleep(PULSE_SECONDS)


def beside_a_slow_core(program: str, cpus: str, slow: int) -> float:
    thief: multiprocessing.Process = multiprocessing.Process(target=take_turns_on, args=(slow,), daemon=True)
    thief.start()
    try:
        figure: float = milliseconds(program, AT_4096K, cpus, 100)
        if not thief.is_alive():
            raise SystemExit("slowing a core needs real-time priority: run as root")
        return figure
    finally:
        thief.kill()


def politely(program: str, exponent: int, cpus: str, iterations: int) -> float:
    """As `milliseconds`, at nice 19."""
    command: list[object] = ["nice", "-n", 19 - os.nice(0), program, "ll", exponent, "--iterations", iterations]
    return float(json.loads(harness.run([*command, "--cpus", cpus, "--json"]))["ms-per-iteration"])


def busy_core(options: argparse.Namespace, cpus: list[int]) -> None:
    """Another program keeps each core busy in turn, since the thread that hands out the work has the first."""
    for busy, free in (cpus, cpus[::-1]):
        spin: list[str] = ["taskset", "-c", str(busy), sys.executable, "-c", SPIN.format(os.getpid())]
        with subprocess.Popen(spin) as rival:
            try:
                for exponent in (AT_64K, AT_256K, AT_4096K):
                    iterations: int = int(options.seconds * 7e9 / exponent) + 1
                    ms: dict[str, float] = harness.interleave(
                        {
                            listed: functools.partial(politely, options.eciton, exponent, listed, iterations)
                            for listed in (f"{free}", f"{cpus[0]},{cpus[1]}")
                        },
                        options.rounds,
                    )
                    one, two = ms.values()
                    print(f"M{exponent}, core {busy} busy: two threads give {one / two:.2f} times one", flush=True)
            finally:
                rival.kill()


def whole_run(program: str, cpu: int) -> float:
    """The milliseconds of a run of one iteration, with reading out its residue."""
    start: float = time.perf_counter()
    milliseconds(program, AT_4096K, str(cpu), 1)
    return 1e3 * (time.perf_counter() - start)


def size(options: argparse.Namespace, cpus: list[int]) -> None:
    program, (other, cpu) = options.eciton, cpus
    # First, since the kernel reports the largest child so far.
    milliseconds(program, AT_4096K, str(cpu), 100)
    print(f"Peak memory at 4096K: {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e6:.0f} MB")
    ms: dict[str, float] = harness.interleave(
        {
            "one": functools.partial(milliseconds, program, AT_4096K, f"{cpu}", 100),
            "two": functools.partial(milliseconds, program, AT_4096K, f"{cpu},{other}", 100),
            "set-up": functools.partial(whole_run, program, cpu),
            "short": functools.partial(milliseconds, program, AT_2048K, f"{cpu}", 200),
            "long": functools.partial(milliseconds, program, AT_32768K, f"{cpu}", 12),
        },
        options.rounds,
    )
    print(f"Set-up and read-out at 4096K: {ms['set-up'] / ms['one'] - 1:.1f} iterations")
    print(f"Two threads against one at 4096K: {ms['one'] / ms['two']:.2f} ({ms['two']:.2f} and {ms['one']:.2f} ms)")
    print(f"Time a word at 32768K against 2048K: {ms['long'] / ms['short'] / 16:.2f}", flush=True)


def slow_core(options: argparse.Namespace, cpus: list[int]) -> None:
    program, (other, cpu) = options.eciton, cpus
    ms: dict[str, float] = harness.interleave(
        {
            "fast": functools.partial(milliseconds, program, AT_4096K, f"{cpu}", 100),
            "slow": functools.partial(beside_a_slow_core, program, f"{other}", other),
            "both": functools.partial(beside_a_slow_core, program, f"{cpu},{other}", other),
        },
        options.rounds,
    )
    print(f"A second core at {ms['fast'] / ms['slow']:.2f} of the speed gives {ms['fast'] / ms['both']:.2f} times one")


def main() -> None:
    parts = {part.__name__: part for part in (size, slow_core, busy_core)}
    parser: argparse.ArgumentParser = harness.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--seconds", type=float, default=3, help="about how long a turn beside a busy core lasts")
    options: argparse.Namespace = parser.parse_args()
    for name in options.only:
        parts[name](options, harness.cores(options.cpu, 2))


if __name__ == "__main__":
    main()
