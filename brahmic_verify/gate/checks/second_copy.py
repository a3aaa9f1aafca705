"""Diagnostics on a second copy of the tokenizer, in a child process: long runs, and determinism."""

import time
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from brahmic_verify import processes
from brahmic_verify.errors import InputError, first_line
from brahmic_verify.gate.context import Exam
from brahmic_verify.gate.losses import causes, losses
from brahmic_verify.measure.roundtrip import Change, changes
from brahmic_verify.probes import all_probes
from brahmic_verify.runs.findings import Findings, fault, note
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

_load_once = cache(load)  # For the child.


@dataclass(frozen=True)
class Timing:
    """Processor seconds in the library's call alone, which a busy machine does not inflate."""

    short: float = 0
    long: float = 0
    error: str | None = None
    returned: str | None = None  # What decoding gave, if that is another text.

    @property
    def problem(self) -> str | None:
        """Linear time grows 8 times here and quadratic 64; caches blur the first, so ask for 32."""
        if self.long > max(SLOW_SECONDS, 4 * SHORTER_BY * self.short):
            growth = self.long / max(self.short, 1e-3)
            return f"{SHORTER_BY} times the text takes {growth:.0f} times as long"
        return self.error and f"encoding fails: {self.error}"


def _child(exam: Exam) -> processes.Child:
    return exam.cached_in_process(
        "second copy", compute=lambda: exam.resources.enter_context(processes.Child())
    )


def start_long_run(exam: Exam, name: str) -> Future[Timing]:
    arguments = (exam.model.path, _text_of(name), TIMEOUT_SECONDS)
    return exam.cached_in_process(
        "long run", name, compute=lambda: _child(exam).submit(_timed, *arguments)
    )


def start_probes(exam: Exam) -> Future[list[list[int]]]:
    return exam.cached_in_process(
        "probes", compute=lambda: _child(exam).submit(_ids_of_probes, exam.model.path)
    )


def long_run(exam: Exam, name: str) -> Findings:
    """A megabyte of one character comes back whole, without a crash and in linear time."""
    model, limit = exam.model, exam.intended.word_limit
    example = f"{show(RUNS[name])} repeated to {RUN_BYTES:,} bytes"
    try:
        timing = start_long_run(exam, name).result()
        problem = timing.problem
    except processes.OutOfTimeError:
        timing, problem = Timing(), f"encoding takes over {TIMEOUT_SECONDS} s of processor time"
    except processes.CrashError:
        timing, problem = Timing(), "the library crashes its process"
    lost = []
    if timing.returned is not None:
        lost = list(causes(exam.intended, Change(_text_of(name), timing.returned)))
    if timing.error and changes(model, [RUNS[name]]):  # It fails on one such character too.
        lost = losses(exam.intended, [RUNS[name]])
    elif timing.error and model.library == "tiktoken":
        yield note(
            "library:tiktoken-long-run",
            f"tiktoken itself fails on a very long run ({timing.error})",
            example=example,
            remedy="cut such runs before encoding: a panic is no `Exception`",
        )
    elif problem:
        remedy = "mend the pattern or normalizer, or cut such runs before encoding"
        yield fault(f"long-run:{name}", problem, example=example, remedy=remedy)
    for found in lost:
        yield replace(found, example=f"{example} does not come back whole")
    if limit and name == "letters" and limit < RUN_BYTES:
        yield note(
            "model:word-limit",
            f"`max_input_chars_per_word` is {limit}, so a longer word becomes one unknown token",
            example=f"'a' repeated {limit + 1} times",
            remedy="none, unless your text has such words; a higher limit makes them slow",
        )


def encoding_is_deterministic(exam: Exam) -> Findings:
    """A text has the same IDs alone, in a batch and after loading the file again."""
    model, texts = exam.model, all_probes()
    batch = model.encode_batch(texts)
    for text, ids, again in zip(texts, batch, start_probes(exam).result(), strict=True):
        if not ids == model.encode(text) == again:
            yield fault(
                "model:random",
                "the same text gets different IDs",
                example=show(text),
                remedy="turn off sampling, and give each token one entry",
            )
            return


def _text_of(name: str) -> str:
    return RUNS[name] * (RUN_BYTES // len(RUNS[name].encode()))


def _ids_of_probes(path: Path) -> list[list[int]]:
    return list(map(_load_once(path).encode, all_probes()))


def _timed(path: Path, text: str, timeout: float) -> Timing:
    model = _load_once(path)
    encode = getattr(model, "encode_natively", model.encode)

    def seconds_and_ids(text: str) -> tuple[float, list[int]]:
        with processes.limits(timeout):
            start = time.process_time()
            ids = encode(text)
            return time.process_time() - start, ids

    try:
        encode("")  # Loading is not timed.
        long, ids = seconds_and_ids(text)
        short = seconds_and_ids(text[: len(text) // SHORTER_BY])[0] if long > SLOW_SECONDS else long
        returned = model.decode(ids)
    except InputError:
        raise
    except Exception as error:
        return Timing(error=first_line(error))
    return Timing(short, long, returned=None if returned == text else returned)
