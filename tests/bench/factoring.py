#!/usr/bin/env python3
"""Times trial factoring, screening and both stages of P-1 on one thread, beside mprime and Mlucas if you name them."""

import argparse
import contextlib
import functools
import pathlib
import re
import shutil
import tempfile
import time
from collections.abc import Callable, Generator

import harness
import mprime

# Published factors of 62 and 70 bits, by exponent, that mprime comes to within a minute.
KNOWN_FACTORS: dict[int, int] = {332_197_069: 3258051407543489527, 59_051_777: 610011088611716883841}
TRIAL_LENGTH: int = 1_000_000_000
PM1_EXPONENT: int = 5_000_011
B1: int = 20_000
B2: int = 600_000
BUFFERS: int = 96
# With this, both programs peak at 213 MiB.
MEMORY: str = "207M"
# MiB, and the B2 to reach in them.
DEPTHS: dict[int, int] = {600: B2, 3072: 20_000_000}
Contenders = dict[str, Callable[[], float]]


def seconds(options: argparse.Namespace, arguments: str, expected: dict[str, object]) -> float:
    """The time of a whole eciton command, which must give the expected fields."""
    start: float = time.perf_counter()
    outcome: dict[str, object] = harness.eciton(options.eciton, f"{arguments} --cpus {options.cpu}")
    if not expected.items() <= outcome.items():
        raise SystemExit(f"eciton {arguments} gave {outcome}")
    return time.perf_counter() - start


def clock(text: str) -> float:
    hours, minutes, rest = map(float, text.split(":"))
    return 3600 * hours + 60 * minutes + rest


def mprime_trial(options: argparse.Namespace, exponent: int, bits: int) -> Generator[tuple[float, str], None, None]:
    settings: dict[str, object] = {"OutputIterations": 5, "PercentPrecision": 6, **mprime.RUNNING_TOTAL}
    if options.simd == ["avx2"]:
        settings["CpuSupportsAVX512F"] = 0
    return mprime.lines(options.mprime, f"Factor={exponent},{bits - 1},{bits}", [options.cpu], settings)


def time_mprime_trial(options: argparse.Namespace, exponent: int, bits: int) -> float:
    """By its own clock, which leaves out its set-up, and scaled from a quarter of the k."""
    with contextlib.closing(mprime_trial(options, exponent, bits)) as output:
        for _, line in output:
            for percent, ms in re.findall(r"is ([\d.]+)% complete.*Time: ([\d.]+) ms", line):
                if (share := float(percent) / 100 * (1 << (bits - 2)) / exponent / TRIAL_LENGTH) > 0.25:
                    return float(ms) / 1e3 / share
    raise SystemExit(f"mprime showed no progress on M{exponent}")


def time_mlucas_stage_2(options: argparse.Namespace) -> float:
    """The sum of the stage 2 clocks in its log, which leave out the set-up and the GCD."""
    with tempfile.TemporaryDirectory() as folder:
        harness.run([options.mlucas, "-m", PM1_EXPONENT, "-fft", 256, "-iters", 100, "-cpu", options.cpu], folder)
        pathlib.Path(folder, "worktodo.txt").write_text(f"Pminus1=1,2,{PM1_EXPONENT},-1,{B1},{B2}\n")
        harness.run([options.mlucas, "-cpu", options.cpu, "-pm1_s2_nbuf", BUFFERS], folder)
        log: str = pathlib.Path(folder, f"p{PM1_EXPONENT}.stat").read_text()
    return sum(map(clock, re.findall(r"S2 at q.*clocks = *([\d:.]+)", log)))


def report(title: str, times: dict[str, float], peer: str) -> None:
    for name, figure in times.items():
        ratio: str = f", {times[peer] / figure:.2f} times {peer}" if peer in times and name != peer else ""
        print(f"{title}, {name}: {figure:.3f} s{ratio}", flush=True)


def trial(options: argparse.Namespace) -> None:
    for exponent, factor in KNOWN_FACTORS.items():
        first: int = factor // (2 * exponent) - TRIAL_LENGTH // 2
        command: str = f"factor {exponent} --from-k {first} --to-k {first + TRIAL_LENGTH}"
        contenders: Contenders = {
            simd: functools.partial(seconds, options, f"{command} --simd {simd}", {"factors": [str(factor)]})
            for simd in options.simd
        }
        if options.mprime:
            mprime.until(f"has a factor: {factor}", mprime_trial(options, exponent, factor.bit_length()))
            contenders["mprime"] = functools.partial(time_mprime_trial, options, exponent, factor.bit_length())
        title: str = f"Trial factoring at {factor.bit_length()} bits"
        report(title, harness.interleave(contenders, options.rounds), "mprime")


def screen(options: argparse.Namespace) -> None:
    command: str = "screen 49000027 49017799 --to-k 60000"
    contenders: Contenders = {
        simd: functools.partial(seconds, options, f"{command} --simd {simd}", {"eliminated": 367})
        for simd in options.simd
    }
    report("The screening reference", harness.interleave(contenders, options.rounds), "")


def pm1(options: argparse.Namespace, simd: str, b1: int, b2: int) -> Callable[[], float]:
    command: str = f"pm1 {PM1_EXPONENT} --b1 {b1} --b2 {b2} --memory {MEMORY} --simd {simd}"
    return functools.partial(seconds, options, command, {"status": "NF"})


def stage_1(options: argparse.Namespace) -> None:
    """The short runs subtract the set-up and the GCD. These two B1 give 159 and 4,353 squarings."""
    for simd in options.simd:
        ll: str = f"ll {PM1_EXPONENT} --simd {simd} --iterations"
        contenders: Contenders = {
            "short": pm1(options, simd, 100, 0),
            "long": pm1(options, simd, 3000, 0),
            "short LL": functools.partial(seconds, options, f"{ll} 159", {}),
            "long LL": functools.partial(seconds, options, f"{ll} 4353", {}),
        }
        times: dict[str, float] = harness.interleave(contenders, options.rounds)
        ratio: float = (times["long"] - times["short"]) / (times["long LL"] - times["short LL"])
        print(f"A stage 1 iteration, {simd}: {ratio:.3f} times an LL iteration", flush=True)


def stage_2(options: argparse.Namespace) -> None:
    """A run without stage 2 is subtracted, so eciton's figure includes its set-up and one GCD."""
    contenders: Contenders = {f"{simd} {b2}": pm1(options, simd, B1, b2) for simd in options.simd for b2 in (0, B2)}
    if options.mlucas:
        contenders["Mlucas"] = functools.partial(time_mlucas_stage_2, options)
    times: dict[str, float] = harness.interleave(contenders, options.rounds)
    for simd in options.simd:
        times[simd] = times.pop(f"{simd} {B2}") - times.pop(f"{simd} 0")
    report("Stage 2", times, "Mlucas")


def time_mprime_after_stage_1(options: argparse.Namespace, memory: int, b2: int) -> tuple[float, int]:
    """The seconds from the end of its stage 1 to its answer, and the B2 that it rounded up to."""
    settings: mprime.Settings = {"Memory": memory, "AllowLowB1": 1, "Pminus1BestB2": 0}
    start: float = 0.0
    for now, line in mprime.lines(options.mprime, f"Pminus1=1,2,{PM1_EXPONENT},-1,{B1},{b2}", [options.cpu], settings):
        start = now if "stage 1 complete" in line else start
        if reached := re.search(r"completed P-1, B1=\d+, B2=(\d+)", line):
            return now - start, int(reached[1])
    raise SystemExit("mprime did not finish P-1 without a factor")


def time_after_stage_1(options: argparse.Namespace, kept: str, memory: int, b2: int) -> tuple[float, float]:
    """The seconds and the peak MiB, by GNU time, of a run that goes on from the stage 1 in the folder `kept`."""
    arguments: str = f"pm1 {PM1_EXPONENT} --b1 {B1} --b2 {b2} --memory {memory}M --cpus {options.cpu} --json"
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(kept, folder, dirs_exist_ok=True)
        start: float = time.perf_counter()
        output: str = harness.run(["time", "--format", "peak %M", options.eciton, *arguments.split()], folder, True)
        elapsed: float = time.perf_counter() - start
    if "from the kept stage 1" not in output or '"status":"NF"' not in output:
        raise SystemExit(f"eciton {arguments} gave {output}")
    return elapsed, int(re.findall(r"peak (\d+)", output)[-1]) / 1024


def polynomial(options: argparse.Namespace) -> None:
    """All that follows stage 1: two GCDs, of which mprime's first is an inverse, and stage 2 with its set-up."""
    with tempfile.TemporaryDirectory() as kept:
        harness.eciton(options.eciton, f"pm1 {PM1_EXPONENT} --b1 {B1} --b2 0 --keep --cpus {options.cpu}", kept)
        for memory in options.memory:
            times: dict[str, float] = {}
            for _ in range(options.rounds):
                b2: int = DEPTHS[memory]
                if options.mprime:
                    theirs, b2 = time_mprime_after_stage_1(options, memory, b2)
                    times["mprime"] = min(times.get("mprime", theirs), theirs)
                ours, peak = time_after_stage_1(options, kept, memory, b2)
                times["eciton"] = min(times.get("eciton", ours), ours)
            report(f"After stage 1, to B2 = {b2} in {memory} MiB (eciton's peak: {peak:.0f})", times, "mprime")


def estimate(options: argparse.Namespace) -> None:
    command: str = f"estimate 216091 --cpus {options.cpu}"
    contenders: Contenders = {
        "the estimate": lambda: float(harness.eciton(options.eciton, command)["seconds"]),
        "the test": functools.partial(seconds, options, "ll 216091", {"status": "P"}),
    }
    report("LL of M216091", harness.interleave(contenders, options.rounds), "the estimate")


def main() -> None:
    parts: dict[str, Callable[[argparse.Namespace], None]] = {
        part.__name__: part for part in (trial, screen, stage_1, stage_2, polynomial, estimate)
    }
    parser: argparse.ArgumentParser = harness.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--simd", nargs="+", default=["auto"], help="eciton's back ends")
    parser.add_argument("--mprime", type=lambda path: str(pathlib.Path(path).resolve()), help="a build of mprime")
    parser.add_argument("--mlucas", type=lambda path: pathlib.Path(path).resolve(), help="a build of Mlucas")
    parser.add_argument("--memory", type=int, nargs="+", choices=list(DEPTHS), default=list(DEPTHS), help="in MiB")
    options: argparse.Namespace = parser.parse_args()
    for name in options.only:
        parts[name](options)


if __name__ == "__main__":
    main()
