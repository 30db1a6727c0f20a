#!/usr/bin/env python3
"""Flips one random bit in each of many runs, and counts what becomes of them. Linux, on x86-64 or AArch64.

  harmless     the right answer, and no check failed
  recovered    a check failed, and the answer is right
  crashed      no answer, and no check had failed: the bit was in a pointer, say
  unrecovered  a check failed, and there is no answer
  WRONG        another answer, with status 0

The exit status is 1 if any run was wrong.
"""

import argparse
import collections
import ctypes
import json
import os
import pathlib
import platform
import random
import subprocess
import tempfile
import time
from collections.abc import Callable

import harness

# The arguments, and the Res64 that GMP gives.
CASES: dict[str, tuple[str, str]] = {
    "whole": ("ll 19949 --checkpoint-every 20ms", "BC916DD835FA096A"),
    "64K": ("ll 1257787 --iterations 400", "D6E1A5A57666F16B"),
    "1152K": ("ll 20000003 --iterations 60", "976A6B6A3A9E82E0"),
    "4096K": ("ll 77232917 --iterations 40", "9650C53E65940E27"),
    "prp": ("prp 19949 --proof-power 3", "318883DD60290BBA"),
}
SEIZE, INTERRUPT, DETACH, GET_REGISTERS, SET_REGISTERS = 0x4206, 0x4207, 17, 0x4204, 0x4205
FLOATING_POINT_SET: int = 2
# Where the 128-bit registers lie in that set.
VECTOR_BYTES: dict[str, range] = {"x86_64": range(160, 416), "aarch64": range(512)}
PAGE: int = os.sysconf("SC_PAGE_SIZE")
LIBC: ctypes.CDLL = ctypes.CDLL(None, use_errno=True)


def trace(request: int, pid: int, address: int = 0, data: int = 0) -> None:
    if LIBC.ptrace(*map(ctypes.c_long, (request, pid, address, data))) != 0:
        raise OSError(ctypes.get_errno(), "cannot trace the program")


def flip_in_memory(pid: int, dice: random.Random) -> None:
    """Any bit that is writable and resident."""
    process = pathlib.Path(f"/proc/{pid}")
    resident: list[int] = []
    with open(process / "pagemap", "rb", buffering=0) as table:
        for addresses, rights, *_ in map(str.split, (process / "maps").read_text().splitlines()):
            first, end = (int(address, 16) // PAGE for address in addresses.split("-"))
            if "w" in rights:
                entries = memoryview(os.pread(table.fileno(), 8 * (end - first), 8 * first)).cast("Q")
                resident.extend(page for page, entry in enumerate(entries, first) if entry >> 63)
    place = PAGE * dice.choice(resident) + dice.randrange(PAGE)
    with open(process / "mem", "r+b", buffering=0) as memory:
        (byte,) = os.pread(memory.fileno(), 1, place)
        os.pwrite(memory.fileno(), bytes([byte ^ 1 << dice.randrange(8)]), place)


def flip_in_vector(pid: int, dice: random.Random) -> None:
    registers = (ctypes.c_uint8 * 1024)()
    span = (ctypes.c_size_t * 2)(ctypes.addressof(registers), len(registers))
    trace(GET_REGISTERS, pid, FLOATING_POINT_SET, ctypes.addressof(span))
    registers[dice.choice(VECTOR_BYTES[platform.machine()])] ^= 1 << dice.randrange(8)
    trace(SET_REGISTERS, pid, FLOATING_POINT_SET, ctypes.addressof(span))


def seconds_used(pid: int) -> float:
    return int(pathlib.Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9


def run(command: list[str], moment: float, flip: Callable[[int], None]) -> tuple[int, str, str, float]:
    """The status, answer and log of a run, and how much CPU time it had used at the flip, or in all if it ended first."""
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, errors="replace"
        ) as child,
    ):
        ended = os.WEXITED | os.WNOWAIT
        while not os.waitid(os.P_PID, child.pid, ended | os.WNOHANG) and seconds_used(child.pid) < moment:
            time.sleep(0.002)
        used = seconds_used(child.pid)
        try:
            trace(SEIZE, child.pid)
            trace(INTERRUPT, child.pid)
            os.waitid(os.P_PID, child.pid, ended | os.WSTOPPED)
            flip(child.pid)
            trace(DETACH, child.pid)
        except (OSError, IndexError):
            used = -used
            child.kill()
        try:
            answer, log = child.communicate(timeout=60 + 100 * abs(used))
        except subprocess.TimeoutExpired:
            child.kill()
            answer, log = child.communicate()
        return child.returncode, answer, log, used


def campaign(
    command: list[str], res64: str, flip: Callable[[int, random.Random], None], trials: int, seed: int
) -> bool:
    _, answer, log, unflipped = run(command, float("inf"), lambda _: None)
    if res64 not in answer:
        raise SystemExit(f"with no flip, {' '.join(command)} does not give {res64}:\n{answer}{log}")
    dice = random.Random(seed)
    counts = collections.Counter(dict.fromkeys(["harmless", "recovered", "crashed", "unrecovered", "WRONG"], 0))
    for _ in range(3 * trials):
        status, answer, log, used = run(command, dice.uniform(0, -unflipped), lambda pid: flip(pid, dice))
        if used < 0:
            continue
        has_failed = "going back" in log or "check failed" in log
        if status != 0:
            outcome = "unrecovered" if has_failed else "crashed"
        elif res64 in answer:
            outcome = "recovered" if has_failed else "harmless"
        else:
            outcome = "WRONG"
        if outcome in ("unrecovered", "WRONG"):
            print(f"{outcome}, with status {status}:\n{answer}{log}")
        counts[outcome] += 1
        if counts.total() == trials:
            print(json.dumps(counts), flush=True)
            return counts["WRONG"] == 0
    raise SystemExit("most runs could not be traced; is ptrace allowed here?")


def main() -> None:
    flips = {"memory": flip_in_memory, "vector": flip_in_vector}
    parser: argparse.ArgumentParser = harness.parser(__doc__)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--where", nargs="+", choices=flips, default=list(flips))
    parser.add_argument("--trials", type=int, default=300, help="for each case and place")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    is_right = True
    for case in options.cases:
        arguments, res64 = CASES[case]
        command = [options.eciton, *arguments.split(), "--cpus", str(options.cpu)]
        for where in options.where:
            print(f"{arguments}, {where}: ", end="", flush=True)
            is_right &= campaign(command, res64, flips[where], options.trials, options.seed)
    raise SystemExit(0 if is_right else 1)


if __name__ == "__main__":
    main()
