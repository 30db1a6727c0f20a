#!/usr/bin/env python3
"""What the error checks, a proof and a Fermat number cost beside plain LL iterations, in time and in memory.

A whole test of a large exponent takes too long, so the late phases start from a made-up checkpoint and made-up
residues. They cost what true ones do; the proof is then found invalid, and the run is ended there.
"""

import argparse
import functools
import os
import pathlib
import random
import struct
import subprocess
import tempfile
import time
import zlib
from collections.abc import Callable, Sequence

import harness

WHOLE: int = 216_103
PROOF: int = 5_000_011
LARGE: int = 140_000_041
# The largest prime below 2^m, which needs the same length as F_m.
FERMAT: dict[int, int] = {22: 4_194_301, 24: 16_777_213, 26: 67_108_859}


def varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def make_up(path: pathlib.Path, worktype: str, exponent: int, iteration: int, state: Sequence[int]) -> None:
    """Writes a checkpoint with a random residue, in the layout of docs/files.md."""
    fields: bytes = b"".join(map(varint, state))
    header: bytes = varint(len(worktype)) + worktype.encode()
    header += b"".join(map(varint, [0, exponent, iteration, 0, 1, len(fields)])) + fields
    residue: bytes = random.getrandbits(exponent - 1).to_bytes((exponent + 7) // 8, "little")
    body: bytes = b"ECITONCK" + struct.pack("<II", 1, len(header)) + header + residue
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(body + struct.pack("<I", zlib.crc32(body)))


def make_up_finished_prp(folder: pathlib.Path, exponent: int, power: int) -> None:
    make_up(folder / f"prp-{exponent}.ckpt", "PRP-3", exponent, exponent, [0] * 6 + [exponent, exponent, 1, 3])
    points: list[int] = [0]
    for level in range(power):
        points += [point + -(-exponent // (2 << level)) for point in points]
    for point in points[1:]:
        make_up(folder / f"prp-{exponent}.residues/{point}.residue", "proof residue", exponent, point, [])


def run_until(program: str, arguments: str, folder: str, words: str) -> tuple[float, float]:
    """The seconds and the peak megabytes of a run, up to a line of its log."""
    start: float = time.perf_counter()
    command: list[str] = [program, *arguments.split()]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as process:
        if not any(words in line for line in process.stderr or []):
            raise SystemExit(f"{arguments} ended before it said {words!r}")
        seconds: float = time.perf_counter() - start
        status: str = pathlib.Path(f"/proc/{process.pid}/status").read_text()
        process.kill()
    return seconds, int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def whole_test(program: str, arguments: str) -> float:
    start: float = time.perf_counter()
    harness.eciton(program, arguments)
    return time.perf_counter() - start


def gerbicz(program: str, rounds: int) -> None:
    tests: dict[str, str] = {"ll": f"ll {WHOLE}", "prp": f"prp {WHOLE} --proof-power 0"}
    seconds: dict[str, float] = harness.interleave(
        {name: functools.partial(whole_test, program, test) for name, test in tests.items()}, rounds
    )
    print(f"A whole PRP test against a whole LL test, p = {WHOLE}: {seconds['prp'] / seconds['ll']:.4f}")


def proof(program: str, rounds: int) -> None:
    def build() -> float:
        with tempfile.TemporaryDirectory() as folder:
            make_up_finished_prp(pathlib.Path(folder, "checkpoints"), PROOF, 8)
            return run_until(program, f"prp {PROOF} --proof-power 8", folder, "the proof is invalid")[0]

    iteration: Callable[[], float] = functools.partial(harness.milliseconds, program, f"prp {PROOF} --iterations 5000")
    least: dict[str, float] = harness.interleave({"seconds": build, "ms": iteration}, rounds)
    share: float = 1e3 * least["seconds"] / (least["ms"] * PROOF)
    print(f"Building and verifying a proof of power 8, p = {PROOF}: {least['seconds']:.1f} s, {share:.2%} of the test")


def pepin(program: str, rounds: int) -> None:
    for index, exponent in FERMAT.items():
        length: int = harness.eciton(program, f"pepin {index} --iterations 1")["fft-length"] // 1024
        options: str = f"--fft {length} --iterations {40 << (26 - index)}"
        tests: dict[str, str] = {"ll": f"ll {exponent} {options}", "pepin": f"pepin {index} {options}"}
        ms: dict[str, float] = harness.interleave(
            {name: functools.partial(harness.milliseconds, program, test) for name, test in tests.items()}, rounds
        )
        print(f"F{index} against a Mersenne number, at {length}K: {ms['pepin'] / ms['ll']:.3f}", flush=True)


def memory(program: str, _rounds: int) -> None:
    estimate = harness.eciton(program, f"estimate {LARGE}")
    print(
        f"Estimated: {estimate['memory-bytes'] / 1e6:.0f} MB for LL, {estimate['prp-memory-bytes'] / 1e6:.0f} for PRP"
    )
    with tempfile.TemporaryDirectory() as folder:
        checkpoints: pathlib.Path = pathlib.Path(folder, "checkpoints")
        # A hundred iterations from the end, so that it squares, saves and checks.
        left: int = LARGE - 100
        make_up(checkpoints / f"prp-{LARGE}.ckpt", "PRP-3", LARGE, left, [0] * 6 + [left, left, 1, 3])
        arguments: str = f"prp {LARGE} --proof-power 0 --checkpoint-every 1s"
        print(f"PRP test, p = {LARGE}: {run_until(program, arguments, folder, 'Gerbicz')[1]:.0f} MB", flush=True)
        make_up_finished_prp(checkpoints, LARGE, 4)
        # The first line about the verification's squarings comes after all the products.
        peak: float = run_until(program, f"prp {LARGE} --proof-power 4", folder, " verify: ")[1]
        print(f"Proof of power 4: {peak:.0f} MB, and {LARGE / 8e6:.1f} MB more for each further power", flush=True)
        make_up(checkpoints / f"ll-{LARGE}.ckpt", "LL", LARGE, 1000, [0] * 6)
        seconds, peak = run_until(program, f"ll {LARGE}", folder, "the Jacobi check")
        print(f"LL test, beside a Jacobi check: {peak:.0f} MB, {seconds:.0f} s")


def main() -> None:
    parts: dict[str, Callable[[str, int], None]] = {part.__name__: part for part in (gerbicz, proof, pepin, memory)}
    parser: argparse.ArgumentParser = harness.parser(__doc__)
    parser.add_argument("--only", choices=parts)
    options: argparse.Namespace = parser.parse_args()
    os.sched_setaffinity(0, {options.cpu})
    for name in [options.only] if options.only else parts:
        parts[name](options.eciton, options.rounds)


if __name__ == "__main__":
    main()
