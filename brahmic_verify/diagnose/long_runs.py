"""Encoding long runs of one character in a child process, which may crash or hang without harm."""

import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from threading import Timer
from typing import IO

from brahmic_verify import processes
from brahmic_verify.diagnose.exam import Exam
from brahmic_verify.diagnose.findings import Finding, Findings, fault, note
from brahmic_verify.diagnose.losses import causes, losses
from brahmic_verify.errors import first_line
from brahmic_verify.measure.roundtrip import Change, changes
from brahmic_verify.text.display import show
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
    losses: list[Finding] = field(default_factory=list)

    @property
    def problem(self) -> str | None:
        """Linear time grows 8 times here and quadratic 64; caches blur the first, so ask for 32."""
        if self.long > max(SLOW_SECONDS, 4 * SHORTER_BY * self.short):
            growth = self.long / max(self.short, 1e-3)
            return f"{SHORTER_BY} times the text takes {growth:.0f} times as long"
        return self.error and f"encoding fails: {self.error}"


def long_run(exam: Exam, name: str) -> Findings:
    model, limit = exam.model, exam.design.word_limit
    timing = exam.once("long-runs", lambda: time_runs(exam))[name]
    example = f"{show(RUNS[name])} repeated to {RUN_BYTES:,} bytes"
    if timing.error and model.library == "tiktoken" and "timed" not in timing.error:
        yield note(
            "library:tiktoken-long-run",
            f"tiktoken itself fails on a very long run ({timing.error})",
            example=example,
            remedy="cut such runs before encoding: a panic is no `Exception`",
        )
    elif problem := timing.problem:
        remedy = "mend the pattern or normalizer, or cut such runs before encoding"
        yield fault(f"long-run:{name}", problem, example=example, remedy=remedy)
    for found in timing.losses:
        yield replace(found, example=f"{example} does not come back whole")
    if limit and name == "letters" and limit < RUN_BYTES:
        yield note(
            "model:word-limit",
            f"`max_input_chars_per_word` is {limit}, so a longer word becomes one unknown token",
            example=f"'a' repeated {limit + 1} times",
            remedy="none, unless your text has such words; a higher limit makes them slow",
        )


def time_runs(exam: Exam) -> dict[str, Timing]:
    timings: dict[str, Timing] = {}
    while left := [name for name in RUNS if name not in timings]:
        with _child(exam, left) as (answers, kill):
            for name in left:
                timer = Timer(TIMEOUT_SECONDS, kill)
                timer.start()
                try:
                    timings[name] = pickle.load(answers)
                except (EOFError, pickle.UnpicklingError):
                    hung = f"it timed out after {TIMEOUT_SECONDS} s"
                    timings[name] = Timing(
                        error=hung if timer.finished.wait(0.2) else "the process died"
                    )
                    break
                finally:
                    timer.cancel()
                    timer.join()
    return timings


@contextmanager
def _child(exam: Exam, names: list[str]) -> Iterator[tuple[IO[bytes], Callable[[], None]]]:
    """Start a process that times these runs. Yields its answers, and a way to kill it."""
    if processes.can_fork():
        reading, writing = os.pipe()
        with os.fdopen(reading, "rb") as answers:
            with os.fdopen(writing, "wb") as stream:
                copy = processes.fork(lambda: _answer(exam, names, stream))
            try:
                yield answers, copy.kill
            finally:
                copy.kill()
                copy.join()
        return
    # -P keeps the working folder, which may be the tokenizer's, off the import path.
    code = f"import sys, {__name__} as runs; runs.serve(*sys.argv[1:])"
    command = [sys.executable, "-P", "-c", code, str(exam.model.path), *names]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        assert child.stdout
        yield child.stdout, child.kill


def serve(path: str, *names: str) -> None:
    """The side of a child that is not a fork."""
    _answer(Exam(load(Path(path))), names, sys.stdout.buffer)


def _answer(exam: Exam, names: Sequence[str], stream: IO[bytes]) -> None:
    """Write each run's timing as soon as it is known."""
    exam.model.encode("")
    for name in names:
        pickle.dump(_time_run(exam, name), stream)
        stream.flush()


def _time_run(exam: Exam, name: str) -> Timing:
    model, text = exam.model, RUNS[name] * (RUN_BYTES // len(RUNS[name].encode()))
    encode = getattr(model, "encode_natively", model.encode)

    def timed(text: str) -> tuple[float, list[int]]:
        start = time.process_time()
        ids = encode(text)
        return time.process_time() - start, ids

    try:
        long, ids = timed(text)
        short = timed(text[: len(text) // SHORTER_BY])[0] if long > SLOW_SECONDS else long
        returned = model.decode(ids)
    except Exception as error:
        if changes(model, [RUNS[name]]):  # It fails on one such character too.
            return Timing(losses=losses(exam.design, [RUNS[name]]))
        return Timing(error=first_line(error))
    lost = [] if returned == text else list(causes(exam.design, Change(text, returned)))
    return Timing(short, long, losses=lost)
