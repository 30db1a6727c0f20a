#!/usr/bin/env python3
"""Times one ECM curve on one thread, and takes its peak memory, beside mprime and GMP-ECM if you name them.

Each figure is the processor time of a whole run. mprime would raise B2 to fill a polynomial, so it is timed twice: told
to pair primes, which keeps B2, and left to itself. A curve near 1,000,000 takes each contender some minutes.
"""

import argparse
import functools
import os
import re
import resource
import subprocess
import tempfile
from collections.abc import Callable

import harness
import mprime

B1: int = 50_000
B2: int = 5_000_000
MEGABYTES: int = 600
# No factor cuts a curve short.
EXPONENTS: list[int] = [19_937, 1_000_003]
# 20029 has this factor, whose group orders are nearly all smooth to B1.
PROOF_OF_LIFE: tuple[int, str] = (20_029, "38295449")


def processor_seconds(run: Callable[[], str]) -> float:
    before: float = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    if re.search("has (a|the) factor|Factor found", run()):
        raise SystemExit("a factor cut a curve short; take another exponent")
    return float(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)


def eciton(options: argparse.Namespace, exponent: int, notes: dict[str, str]) -> str:
    words: str = f"ecm {exponent} --b1 {B1} --b2 {B2} --sigma 12345 --memory {MEGABYTES}M --cpus {options.cpu} --quiet"
    with tempfile.TemporaryDirectory() as folder:
        process = subprocess.Popen([options.eciton, *words.split()], cwd=folder, stdout=subprocess.PIPE, text=True)
        answer: str = process.stdout.read() if process.stdout else ""
        notes["eciton"] = f"peak {os.wait4(process.pid, 0)[2].ru_maxrss >> 10} MB of {MEGABYTES}"
    return answer


def prime95(options: argparse.Namespace, exponent: int, notes: dict[str, str], pairs: bool) -> str:
    settings: dict[str, object] = {"Memory": MEGABYTES, "ECMBestB2": 0, **({"ForceECMStage2Type": 0} if pairs else {})}
    output = mprime.lines(options.mprime, f"ECM2=1,2,{exponent},-1,{B1},{B2},1", [options.cpu], settings)
    text: str = mprime.until("completed 1 ECM|has a factor", output)
    notes["mprime, pairing" if pairs else "mprime"] = "B2 " + re.findall(r"B2=(\d+)", text)[-1]
    return text


def gmp_ecm(options: argparse.Namespace, exponent: int, notes: dict[str, str]) -> str:
    """It is ended at a factor, since it would go on to test the cofactor."""
    command: str = f"taskset -c {options.cpu} stdbuf -oL {options.gmp_ecm} -maxmem {MEGABYTES} -sigma 0:12345 {B1} {B2}"
    with subprocess.Popen(command.split(), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdin and process.stdout
        print(f"2^{exponent}-1", file=process.stdin, flush=True)
        text: str = ""
        while not re.search("Step 2 took|Factor found", text) and (line := process.stdout.readline()):
            text += line
        process.kill()
    notes["GMP-ECM"] = "B2 " + re.findall(r"B2=(?:\d+-)?(\d+)", text)[-1]
    return text


def main() -> None:
    parser: argparse.ArgumentParser = harness.parser(__doc__)
    parser.add_argument("--mprime", type=os.path.abspath)
    parser.add_argument("--gmp-ecm", help="timed only below 100,000")
    parser.add_argument("--exponents", type=int, nargs="+", default=EXPONENTS, help="of numbers with no small factor")
    options: argparse.Namespace = parser.parse_args()
    programs: dict[str, Callable[[argparse.Namespace, int, dict[str, str]], str]] = {"eciton": eciton}
    if options.mprime:
        programs["mprime, pairing"] = functools.partial(prime95, pairs=True)
        programs["mprime"] = functools.partial(prime95, pairs=False)
    if options.gmp_ecm:
        programs["GMP-ECM"] = gmp_ecm
    for name, program in programs.items():
        found: list[str] = re.findall(r"\d{8,}", program(options, PROOF_OF_LIFE[0], {}))
        if not any(int(number) % int(PROOF_OF_LIFE[1]) == 0 for number in found):
            raise SystemExit(f"{name} missed the factor of M{PROOF_OF_LIFE[0]}")
    for exponent in options.exponents:
        notes: dict[str, str] = {}
        contenders: dict[str, Callable[[], float]] = {
            name: functools.partial(processor_seconds, functools.partial(program, options, exponent, notes))
            for name, program in programs.items()
            if name != "GMP-ECM" or exponent < 100_000
        }
        times: dict[str, float] = harness.interleave(contenders, options.rounds)
        for name, seconds in times.items():
            print(f"M{exponent} {name:16}{seconds:8.2f} s, {seconds / times['eciton']:5.2f} of eciton's; {notes[name]}")


if __name__ == "__main__":
    main()
