"""Encoding long runs of one character in a child process, which may crash or hang without harm."""

import json
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from threading import Timer

from brahmic_verify.errors import first_line
from brahmic_verify.measure.roundtrip import Change
from brahmic_verify.tokenizer import load

RUNS = {
    "spaces": " ",
    "newlines": "\n",
    "letters": "a",
    "digits": "7",
    "punctuation": "-",
    "devanagari": "कि",
    "emoji": "🙂",
}
RUN_BYTES = 1_000_000
SHORTER_BY = 8
SLOW_SECONDS = 2
TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class Timing:
    """Processor seconds, which a busy machine does not inflate."""

    short: float = 0
    long: float = 0
    error: str | None = None
    loses_text: bool = False

    @property
    def problem(self) -> str | None:
        """Linear time grows 8 times here and quadratic 64; caches blur the first, so ask for 32."""
        if self.long > max(SLOW_SECONDS, 4 * SHORTER_BY * self.short):
            growth = self.long / max(self.short, 1e-3)
            return f"{SHORTER_BY} times the text takes {growth:.0f} times as long"
        if self.loses_text:
            return "the run does not come back whole"
        return self.error and f"encoding fails: {self.error}"


def time_runs(path: Path) -> dict[str, Timing]:
    timings: dict[str, Timing] = {}
    while left := [name for name in RUNS if name not in timings]:
        # -P keeps the working folder, which may be the tokenizer's, off the import path.
        command = [sys.executable, "-P", "-m", __name__, str(path), *left]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
            assert child.stdout
            for name in left:
                timer = Timer(TIMEOUT_SECONDS, child.kill)
                timer.start()
                line = child.stdout.readline()
                timed_out = not timer.is_alive() or timer.finished.wait(0 if line else 0.2)
                timer.cancel()
                if not line:
                    hung = f"no result within {TIMEOUT_SECONDS} s"
                    died = f"the process died with status {child.wait()}"
                    timings[name] = Timing(error=hung if timed_out else died)
                    break
                timings[name] = Timing(**json.loads(line))
    return timings


def _child(path: str, *names: str) -> None:
    model = load(Path(path))
    model.encode("")

    def timed(text: str) -> tuple[float, list[int]]:
        start = time.process_time()
        ids = model.encode(text)
        return time.process_time() - start, ids

    for name in names:
        text = RUNS[name] * (RUN_BYTES // len(RUNS[name].encode()))
        try:
            (short, _), (long, ids) = timed(text[: len(text) // SHORTER_BY]), timed(text)
            lost = Change(text, model.decode(ids)).loses_text
            print(json.dumps({"short": short, "long": long, "loses_text": lost}), flush=True)
        except Exception as error:
            print(json.dumps({"error": first_line(error)}), flush=True)


if __name__ == "__main__":
    _child(*sys.argv[1:])
