"""What the benchmarks share: running eciton, and taking turns so that a noisy machine is unfair to no contender."""

import argparse
import json
import os
import pathlib
import subprocess
import tempfile
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

Key = TypeVar("Key")
ROOT: pathlib.Path = pathlib.Path(__file__).resolve().parents[2]


def parser(description: str | None) -> argparse.ArgumentParser:
    """A parser with the options of every benchmark."""
    options: argparse.ArgumentParser = argparse.ArgumentParser(description=description)
    options.add_argument("--eciton", type=os.path.abspath, default=str(ROOT / "target/release/eciton"))
    options.add_argument("--rounds", type=int, default=4, help="turns that each contender gets")
    options.add_argument("--cpu", type=int, default=max(os.sched_getaffinity(0)), help="the core to run on")
    return options


def cores(first: int, count: int) -> list[int]:
    """That many of the cores that this process may use, `first` among them."""
    chosen: list[int] = [first, *sorted(os.sched_getaffinity(0) - {first}, reverse=True)][:count]
    if len(chosen) < count:
        raise SystemExit(f"this needs {count} cores")
    return sorted(chosen)


def run(command: Sequence[object], folder: str | None = None, with_log: bool = False) -> str:
    """The standard output of a command, and its log if asked. It is run in `folder` or else in an empty one."""
    with tempfile.TemporaryDirectory() as empty:
        words: list[str] = [str(word) for word in command]
        done: subprocess.CompletedProcess[str] = subprocess.run(
            words, cwd=folder or empty, capture_output=True, text=True, check=False
        )
    if done.returncode != 0:
        raise SystemExit(f"{' '.join(words)} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return done.stdout + done.stderr if with_log else done.stdout


def eciton(program: str, arguments: str, folder: str | None = None) -> dict[str, Any]:
    """The last JSON object that eciton prints."""
    outcome: dict[str, Any] = json.loads(run([program, *arguments.split(), "--json"], folder).splitlines()[-1])
    return outcome


def milliseconds(program: str, arguments: str, folder: str | None = None) -> float:
    """The time of an iteration in a run with `--iterations`."""
    return float(eciton(program, arguments, folder)["ms-per-iteration"])


def interleave(contenders: Mapping[Key, Callable[[], float]], rounds: int) -> dict[Key, float]:
    """The least figure of each contender, over rounds in which they take turns."""
    figures: list[dict[Key, float]] = [{key: measure() for key, measure in contenders.items()} for _ in range(rounds)]
    return {key: min(figure[key] for figure in figures) for key in contenders}
