#!/usr/bin/env python3
"""What a job costs `run` in a queue of 100 lines and in one of 100,000, and the memory that a million lines take."""

import argparse
import functools
import pathlib
import resource
import subprocess
import tempfile
import time

import harness

JOBS: int = 100


def milliseconds_a_job(program: str, cpu: int, last_exponent: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        harness.eciton(program, f"add 2..{last_exponent}", folder)
        assert len((pathlib.Path(folder) / "worktodo.txt").read_text().splitlines()) >= JOBS
        command: list[str] = [program, "run", "--cpus", str(cpu), "--dir", folder]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as service:
            assert service.stdout
            times: list[float] = [time.perf_counter() for _ in zip(range(JOBS), service.stdout)]
            service.terminate()
    return 1e3 * (times[-1] - times[0]) / (JOBS - 1)


def megabytes_of_a_million(program: str) -> float:
    """The peak of `add` and of `run`, until that has rewritten the file. The kernel reports the largest child so far."""
    with tempfile.TemporaryDirectory() as folder:
        # The millionth prime.
        assert harness.eciton(program, "add --prp 2..15485863", folder)["added"] == 1_000_000
        work = pathlib.Path(folder) / "worktodo.txt"
        size = work.stat().st_size
        with subprocess.Popen([program, "run", "--quiet", "--dir", folder], stdout=subprocess.DEVNULL) as service:
            while not (pathlib.Path(folder) / "results.txt").exists():
                time.sleep(0.1)
            service.terminate()
        assert work.stat().st_size < size
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e6


def main() -> None:
    options: argparse.Namespace = harness.parser(__doc__).parse_args()
    print(f"A million lines: {megabytes_of_a_million(options.eciton):.0f} MB", flush=True)
    # The 100th and the 100,000th prime.
    queues: dict[int, int] = {100: 541, 100_000: 1_299_709}
    measure: functools.partial[float] = functools.partial(milliseconds_a_job, options.eciton, options.cpu)
    costs: dict[int, float] = harness.interleave(
        {lines: functools.partial(measure, last) for lines, last in queues.items()}, options.rounds
    )
    for lines, cost in costs.items():
        print(f"{lines:7} lines: {cost:.2f} ms a job, {cost / costs[100]:.2f} times")


if __name__ == "__main__":
    main()
