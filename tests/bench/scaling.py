#!/usr/bin/env python3
"""How an LL iteration scales with threads, with a slow thread, and with length; and what set-up and memory it needs."""

import argparse
import functools
import multiprocessing
import os
import resource
import time

import harness

AT_2048K: int = 39_003_229
AT_4096K: int = 77_232_917
AT_32768K: int = 580_000_073
# Short beside a pass of the transform, so that the core looks slow and not absent.
PULSE_SECONDS: float = 150e-6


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


def whole_run(program: str, cpu: int) -> float:
    """The milliseconds of a run of one iteration, with reading out its residue."""
    start: float = time.perf_counter()
    milliseconds(program, AT_4096K, str(cpu), 1)
    return 1e3 * (time.perf_counter() - start)


def main() -> None:
    options: argparse.Namespace = harness.parser(__doc__).parse_args()
    program, cpu = options.eciton, options.cpu
    other: int = max(os.sched_getaffinity(0) - {cpu})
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
    ms = harness.interleave(
        {
            "fast": functools.partial(milliseconds, program, AT_4096K, f"{cpu}", 100),
            "slow": functools.partial(beside_a_slow_core, program, f"{other}", other),
            "both": functools.partial(beside_a_slow_core, program, f"{cpu},{other}", other),
        },
        options.rounds,
    )
    print(f"A second core at {ms['fast'] / ms['slow']:.2f} of the speed gives {ms['fast'] / ms['both']:.2f} times one")


if __name__ == "__main__":
    main()
