"""What the status page costs a job: the CPU time of the server's thread, and the growth of the process.

The job loses at most the time that the thread takes, which the kernel counts exactly. Its speed varies by more than
that from one minute to the next. The history is full, so that the page is as large as it gets.
"""

import argparse
import contextlib
import pathlib
import random
import socket
import struct
import subprocess
import tempfile
import time
import urllib.request

import harness

# As the page's own script does.
REFRESH_SECONDS: float = 5


def full_history() -> bytes:
    """Noise in every period, in the format of docs/files.md."""
    now: int = int(time.time()) // 60
    records: list[bytes] = [b"ECITONHI\1".ljust(32, b"\0")]
    for minutes in (1, 30):
        for period in sorted(range(now // minutes - 1439, now // minutes + 1), key=lambda it: it % 1440):
            means: list[float] = [random.uniform(10, 80) for _ in range(4)]
            records.append(struct.pack("<4I4f", period * minutes, 1, period % 2, period % 13 == 0, *means))
    return b"".join(records)


def cpu_seconds(process: int, name: str) -> float:
    """Of the threads of that name."""
    threads = [it for it in pathlib.Path(f"/proc/{process}/task").iterdir() if (it / "comm").read_text() == name + "\n"]
    return sum(int((it / "schedstat").read_text().split()[0]) for it in threads) / 1e9


def measure(options: argparse.Namespace, client: str) -> str:
    """One line of figures."""
    with tempfile.TemporaryDirectory() as folder:
        pathlib.Path(folder, "history.bin").write_bytes(full_history())
        pathlib.Path(folder, "worktodo.txt").write_text(f"Test={options.exponent}\n")
        command: list[str] = [options.eciton, "run", "--cpus", str(options.cpu)]
        command += [] if client == "no page" else ["--listen", "127.0.0.1:0"]
        service = subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True)
        assert service.stderr
        url: str = "" if client == "no page" else next(it for it in service.stderr if "page is at" in it).split()[-1]
        size: int = 0

        def visit(seconds: float) -> None:
            nonlocal size
            end: float = time.monotonic() + seconds
            while time.monotonic() < end:
                if url:
                    with contextlib.suppress(OSError), urllib.request.urlopen(url) as answer:
                        size = len(answer.read())
                time.sleep(0 if client == "flood" else REFRESH_SECONDS)

        try:
            # A flood first uses up what the thread has saved.
            visit(15 if client == "flood" else 1)
            start, before = time.monotonic(), cpu_seconds(service.pid, "web")
            visit(options.seconds)
            share: float = (cpu_seconds(service.pid, "web") - before) / (time.monotonic() - start)
            memory: str = pathlib.Path(f"/proc/{service.pid}/status").read_text().split("VmRSS:")[1].split()[0]
        finally:
            service.kill()
            service.wait()
    return f"{client:<12}{100 * share:.3f}% of a core  {int(memory) * 1.024e-3:.1f} MB resident  {size} bytes a page"


def main() -> None:
    """Prints a line for each kind of client."""
    parser: argparse.ArgumentParser = harness.parser(__doc__)
    parser.add_argument("--exponent", type=int, default=6972593)
    parser.add_argument("--seconds", type=float, default=30)
    options: argparse.Namespace = parser.parse_args()
    socket.setdefaulttimeout(30)
    for client in ("no page", "one viewer", "flood"):
        print(measure(options, client), flush=True)


if __name__ == "__main__":
    main()
