"""Timing whole processes side by side. Needs a Unix, for the peak memory of a child."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

Command = Sequence[str | Path]
ROOT = Path(__file__).resolve().parent.parent
COMPARATORS = ("gpt-oss-120b", "llama-3.1-8b", "qwen3-8b", "deepseek-r1", "gemma-3-1b")


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float  # The peak of the largest process.
    together: float = 0  # The peak of all processes, with shared pages counted once.


def installed(name: str) -> Path:
    return Path(sys.executable).with_name(name)


def python(code: str, *arguments: str | Path) -> Command:
    return [sys.executable, "-c", code, *arguments]


def at_commit(commit: str, scratch: Path) -> dict[str, str]:
    """The environment in which our commands are those of another commit."""
    folder = scratch / commit
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return {"PYTHONPATH": str(folder)}


def run(
    *commands: Command,
    cold: bool = False,
    env: Mapping[str, str] = {},
    cwd: Path = ROOT,
    weigh: bool = False,
) -> Cost:
    """The commands one after another. `cold` gives them an empty cache.

    `weigh` samples the memory of all their processes, which slows them, and needs Linux.
    """
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as log:
        environment = {**os.environ, **env} | ({"BRAHMIC_VERIFY_CACHE": scratch} if cold else {})
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # Users do not compile on every run.
        start, peak, together = time.perf_counter(), 0, 0
        for command in commands:
            child = subprocess.Popen(command, cwd=cwd, env=environment, stdout=log, stderr=log)
            while not (ended := os.wait4(child.pid, os.WNOHANG * weigh))[0]:
                together = max(together, _memory_of_tree(child.pid))
                time.sleep(0.2)
            _, status, usage = ended
            child.returncode = status
            if status:
                log.seek(0)
                sys.exit(f"{command} failed:\n{log.read().decode()[-2000:]}")
            peak = max(peak, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
        return Cost(time.perf_counter() - start, peak / 1e9, together / 1e9)


def _memory_of_tree(pid: int | str) -> int:
    try:
        own = Path(f"/proc/{pid}/smaps_rollup").read_text().split("Pss:")[1].split()[0]
        lists = [path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children")]
    except (OSError, IndexError):  # It has just ended.
        return 0
    return 1024 * int(own) + sum(map(_memory_of_tree, " ".join(lists).split()))


def compare(
    title: str,
    contenders: Mapping[str, Callable[..., Cost]],
    *,
    rounds: int = 3,
    weigh: bool = False,
) -> None:
    """Take turns, so that a slow minute hits all alike. Ratios are to the first contender.

    `weigh` adds a round, not timed, for the memory of all processes together.
    """
    together = {name: measure(weigh=True).together for name, measure in contenders.items() if weigh}
    turns = [{name: measure() for name, measure in contenders.items()} for _ in range(rounds)]
    seconds = {name: sorted(turn[name].seconds for turn in turns) for name in contenders}
    first = median(next(iter(seconds.values())))
    print(f"\n| {title} | Seconds | Range | Time ratio | Peak GB | All processes |")
    print("| --- | --: | --: | --: | --: | --: |")
    for name, taken in seconds.items():
        cells = [
            name,
            f"{median(taken):.2f}",
            f"{taken[0]:.1f} to {taken[-1]:.1f}",
            f"{median(taken) / first:.2f}",
            f"{max(turn[name].gigabytes for turn in turns):.2f}",
            f"{together[name]:.2f}" if weigh else "",
        ]
        print("|", " | ".join(cells), "|", flush=True)
