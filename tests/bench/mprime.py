"""Runs Prime95's `mprime` in a scratch folder, cut off from its server, and reads what it prints."""

import contextlib
import pathlib
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Generator, Mapping, Sequence

Settings = Mapping[str, object]
# It would otherwise ask its first-run questions, lower its own priority and benchmark of its own accord.
QUIET: Settings = {
    "StressTester": 0,
    "NumWorkers": 1,
    "ExitWhenOutOfWork": 1,
    "AutoBench": 0,
    "Nice": 0,
    "EnableSetPriority": 0,
    "OutputIterations": 999_999_999,
}
# The time of all iterations so far, to a microsecond.
RUNNING_TOTAL: Settings = {"ClassicOutput": 1, "CumulativeTiming": 1, "TimingOutput": 4}


def lines(
    program: str, work: str, cpus: Sequence[int], settings: Settings, tuning: pathlib.Path | None = None, menu: str = ""
) -> Generator[tuple[float, str], None, None]:
    """Each line that it prints for some work lines, after the seconds since it began. Closing this ends it.

    `tuning` holds the results of its benchmark, which it reads. With keys for its `menu`, it writes them too.
    """
    listed: str = ",".join(map(str, cpus))
    options: Settings = {**QUIET, "CoresPerTest": len(cpus), **settings, "UsePrimenet": 0}
    with tempfile.TemporaryDirectory() as name:
        folder: pathlib.Path = pathlib.Path(name)
        text: str = "".join(f"{key}={value}\n" for key, value in options.items())
        (folder / "prime.txt").write_text(f"{text}[Worker #1]\nAffinity={listed}\n")
        (folder / "worktodo.txt").write_text(f"{work}\n")
        if tuning:
            shutil.copy(tuning, folder / "gwnum.txt")
        command: list[str] = ["taskset", "-c", listed, program, "-m" if menu else "-d", f"-w{folder}"]
        start: float = time.perf_counter()
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
            assert process.stdin and process.stdout
            try:
                print(menu, file=process.stdin, flush=True)
                yield from ((time.perf_counter() - start, line) for line in process.stdout)
            finally:
                process.kill()
                if tuning and menu:
                    shutil.copy(folder / "gwnum.txt", tuning)


def until(pattern: str, output: Generator[tuple[float, str], None, None]) -> str:
    """All that it prints, up to the first line that matches."""
    text: str = ""
    with contextlib.closing(output):
        for _, line in output:
            text += line
            if re.search(pattern, line):
                return text
    raise SystemExit(f"mprime never printed `{pattern}`:\n{text[-2000:]}")


def lucas_lehmer(
    program: str, exponent: int, iterations: int, cpus: Sequence[int], settings: Settings, tuning: pathlib.Path | None
) -> tuple[float, str]:
    """The milliseconds of an iteration, and the Res64 after `iterations`, a multiple of 10 from 40 up.

    Its first tenth is left out, and so is its last, which ends with the residue. It numbers iterations from 2.
    """
    marks: Settings = {"OutputIterations": iterations // 10, "InterimResidues": iterations, **RUNNING_TOTAL, **settings}
    last: str = rf"residue (\w{{16}}) at iteration {iterations + 2}\b"
    text: str = until(last, lines(program, f"DoubleCheck={exponent},99,1", cpus, marks, tuning))
    totals: dict[str, str] = dict(re.findall(r"Iteration: (\d+) .*Total time: ([\d.]+) ms", text))
    span: float = float(totals[str(iterations // 10 * 9)]) - float(totals[str(iterations // 10)])
    return span / (iterations // 10 * 8), re.findall(last, text)[0]


def tuned(program: str, exponent: int, cpus: Sequence[int], settings: Settings, tuning: pathlib.Path) -> pathlib.Path:
    """Has its benchmark time every FFT of the length for this exponent, unless `tuning` holds those times already."""
    if not tuning.exists():
        tuning.write_text(f"BenchCores={len(cpus)}\nBenchWorkers=1\n")
    chosen: str = r"FFT length (\d+)([KM]?)"
    count, unit = re.findall(chosen, until(chosen, lines(program, f"DoubleCheck={exponent},99,1", cpus, settings)))[0]
    length: int = int(count) * {"": 1, "K": 1 << 10, "M": 1 << 20}[unit]
    # Below 8K it has one FFT for each length.
    if length >= 8 << 10 and not re.search(rf"BenchData=({length >> 10}K|{length / 2**20:g}M),", tuning.read_text()):
        # Options/Benchmark: throughput, one length, the cores, and then the defaults that these settings give.
        keys: str = f"17\n0\n{length >> 10}\n{length >> 10}\nN\nN\n{len(cpus)}" + 8 * "\n"
        defaults: Settings = {"AllBench": 1, "BenchTime": 1, "BenchHyperthreads": 0, "EnableSetAffinity": 0, **settings}
        until("benchmark complete", lines(program, "", cpus, defaults, tuning, keys))
    return tuning
