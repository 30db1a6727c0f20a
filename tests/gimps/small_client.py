"""Stands in for AutoPrimeNet where that is not at hand: the names that the launcher needs, and the habits that it mends.

It goes through one cycle, and knows only Test and PRP lines.
"""

import argparse
import hashlib
import json
import os
import re
import sys
import tempfile
import time
import urllib.parse
import urllib.request
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

RESULT_PATTERN: re.Pattern[str] = re.compile(
    '"Mlucas"',
)


@dataclass
class Task:
    keyword: str
    uid: str | None
    fields: str
    n: int
    ra_failed: bool = False


def call(path: str, body: bytes | None = None, **query: Any) -> str:
    url: str = f"http://{os.environ['PRIMENET_STAND_IN']}/{path}/?{urllib.parse.urlencode(query)}"
    return str(urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, body).read().decode())


def ask(**query: Any) -> dict[str, str]:
    return dict(re.findall("(?m)^(\\w+)=(.*)$", call("v5server", **query)))


def generate_application_str() -> str:
    return "Linux64,Mlucas,v21"


def send_msg(_subject: str, _message: str) -> None:
    pass


def output_assignment(task: Task) -> str:
    label: str = task.uid or "N/A" * task.ra_failed
    return f"{task.keyword}={label}{',' * bool(label)}{task.fields}"


def read_workfile(_log: None, path: str) -> Iterator[Task | str]:
    for line in Path(path).read_text().splitlines():
        found = re.fullmatch(r"(Test|PRP)=(?:(\w{32}),|(N/A,))?((?:\d+,2,)?(\d+).*)", line)
        yield Task(found[1], found[2], found[4], int(found[5]), bool(found[3])) if found else line


def write_workfile(folder: str, path: str, tasks: list[Task | str]) -> None:
    with tempfile.NamedTemporaryFile("w", dir=folder, delete=False) as file:
        file.writelines(f"{task if isinstance(task, str) else output_assignment(task)}\n" for task in tasks)
    os.replace(file.name, path)


def get_assignment(_log: None, _worker: int) -> Task | None:
    it: dict[str, str] = ask(t="ga")
    if "k" not in it:
        return None
    form: str = f",{it['sf']},{it['saved']},{it['base']},{it['rt']}" if "rt" in it else ""
    return Task("PRP", it["k"], f"{it['A']},2,{it['n']},{it['c']}{form}", int(it["n"]))


def assignment_unreserve(_log: None, task: Task) -> bool:
    return bool(ask(t="au", k=task.uid))


def upload_proof(_log: None, _worker: int, path: str) -> None:
    proof: bytes = Path(path).read_bytes()
    call("proof_data", proof, FileMD5=hashlib.md5(proof).hexdigest(), DataSize=len(proof))
    os.remove(path)


def lines_of(name: str) -> list[str]:
    return (FOLDER / name).read_text().splitlines() if (FOLDER / name).exists() else []


parser: argparse.ArgumentParser = argparse.ArgumentParser()
for option in ("--workdir", "--username", "--workpref", "--unreserve"):
    parser.add_argument(option)
args: argparse.Namespace = parser.parse_known_args()[0]
FOLDER: Path = Path(args.workdir)
WORK: str = str(FOLDER / "worktodo.txt")
if not lines_of("prime.ini"):
    ask(t="uc", g="guid", u=args.username, a=generate_application_str())
    ask(t="po", w=args.workpref)
    (FOLDER / "prime.ini").write_text("ComputerGUID = guid\n")
    sys.exit(0)
while any(FOLDER.glob("*.lck")):
    time.sleep(0.1)
queue: list[Task | str] = list(read_workfile(None, WORK))
for held in [task for task in queue if isinstance(task, Task)]:
    if str(held.n) == args.unreserve and assignment_unreserve(None, held):
        queue.remove(held)
    elif not held.uid and not held.ra_failed:
        held.uid = ask(t="ra", n=held.n)["k"]
    elif held.uid and (done := re.findall(r"Iter# = (\d+)", str(lines_of(f"p{held.n}.stat")))):
        ask(t="ap", k=held.uid, p=100 * int(done[-1]) / held.n)
for result in lines_of("results.txt"):
    if RESULT_PATTERN.search(result) and result not in lines_of("results_sent.txt"):
        ask(t="ar", k=json.loads(result).get("aid", 0), m=result)
        (FOLDER / "results_sent.txt").write_text("\n".join([*lines_of("results_sent.txt"), result]))
if not any(isinstance(task, Task) for task in queue) and (fetched := get_assignment(None, 0)):
    queue.append(fetched)
write_workfile(args.workdir, WORK, queue)
for proof_path in FOLDER.glob("proof/*.proof"):
    upload_proof(None, 0, str(proof_path))
