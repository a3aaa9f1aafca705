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
FIRST_RELEASE = "19654fe"
COMPARATORS = ("gpt-oss-120b", "llama-3.1-8b", "qwen3-8b", "deepseek-r1", "gemma-3-1b")


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float  # The peak of the largest process.


def installed(name: str) -> Path:
    return Path(sys.executable).with_name(name)


def python(code: str, *arguments: str | Path) -> Command:
    return [sys.executable, "-c", code, *arguments]


def first_release(scratch: Path) -> dict[str, str]:
    """The environment in which our commands are those of the first release."""
    folder = scratch / FIRST_RELEASE
    archive = subprocess.run(
        ["git", "archive", FIRST_RELEASE], cwd=ROOT, check=True, capture_output=True
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return {"PYTHONPATH": str(folder)}


def run(
    *commands: Command, cold: bool = False, env: Mapping[str, str] = {}, cwd: Path = ROOT
) -> Cost:
    """The commands one after another. `cold` gives them an empty cache."""
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as log:
        environment = {**os.environ, **env} | ({"BRAHMIC_VERIFY_CACHE": scratch} if cold else {})
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # Users do not compile on every run.
        start, peak = time.perf_counter(), 0
        for command in commands:
            child = subprocess.Popen(command, cwd=cwd, env=environment, stdout=log, stderr=log)
            _, status, usage = os.wait4(child.pid, 0)
            child.returncode = status
            if status:
                log.seek(0)
                sys.exit(f"{command} failed:\n{log.read().decode()[-2000:]}")
            peak = max(peak, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
        return Cost(time.perf_counter() - start, peak / 1e9)


def compare(title: str, contenders: Mapping[str, Callable[[], Cost]], *, rounds: int = 3) -> None:
    """Take turns, so that a slow minute hits all alike. Ratios are to the first contender."""
    turns = [{name: measure() for name, measure in contenders.items()} for _ in range(rounds)]
    seconds = {name: median(turn[name].seconds for turn in turns) for name in contenders}
    first = next(iter(seconds.values()))
    print(f"\n| {title} | Seconds | Time ratio | Peak GB |\n| --- | --: | --: | --: |")
    for name, taken in seconds.items():
        peak = max(turn[name].gigabytes for turn in turns)
        print(f"| {name} | {taken:.2f} | {taken / first:.2f} | {peak:.2f} |", flush=True)
