#!/usr/bin/env python3
"""The time of an iteration when `run` has one line and two cores: with `--workers 2` against `--workers 1`."""

import functools
import subprocess
import tempfile
import time

import harness

EXPONENT: int = 77_232_917
SECONDS: float = 5


def milliseconds(program: str, cpus: str, workers: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        harness.eciton(program, f"add Test={EXPONENT}", folder)
        command = [program, "run", "--cpus", cpus, "--workers", str(workers), "--dir", folder]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as service:
            try:
                while not any(job["ms-per-iteration"] for job in harness.eciton(program, "status", folder)["jobs"]):
                    assert service.poll() is None, "the service has ended"
                    time.sleep(0.2)
                time.sleep(SECONDS)
                return float(harness.eciton(program, "status", folder)["jobs"][0]["ms-per-iteration"])
            finally:
                service.kill()


def main() -> None:
    options = harness.parser(__doc__).parse_args()
    cpus = ",".join(map(str, harness.cores(options.cpu, 2)))
    contenders = {workers: functools.partial(milliseconds, options.eciton, cpus, workers) for workers in (1, 2)}
    ms = harness.interleave(contenders, options.rounds)
    print(f"Two workers against one: {ms[2] / ms[1]:.2f} of the time ({ms[2]:.2f} and {ms[1]:.2f} ms)")


if __name__ == "__main__":
    main()
