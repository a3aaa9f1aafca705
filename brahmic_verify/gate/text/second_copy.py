"""Checks on a second copy of the tokenizer, in a child process: long runs, and determinism."""

from concurrent.futures import Future
from dataclasses import replace

from brahmic_verify import processes
from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.text.losses import faults_behind, losses
from brahmic_verify.measure.in_a_child import Timing, ids_of_probes, timed
from brahmic_verify.measure.roundtrip import Change, changes
from brahmic_verify.probes import all_probes
from brahmic_verify.runs.findings import Findings, fault, note
from brahmic_verify.text.display import show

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
TIMEOUT_SECONDS = 30


def long_run(context: CheckContext, name: str) -> Findings:
    """Check that a megabyte of one character comes back whole, without a crash and in linear time.

    It fails on over 30 s of processor time, or on over 2 s and 32 times as long as an eighth of the
    text takes. tiktoken's own panic and WordPiece's limit on a word's length are notes.

    Why it matters: Web text and hostile users both have such runs, and one of them can stall a
    server or end a training job.

    Example: A pattern scans the rest of a run of spaces again from each of them.

    Remedy: Fix the pattern or the normalizer, or cut such runs before encoding.
    """
    model = context.model
    word_limit = context.intended.word_limit
    example = f"{show(RUNS[name])} repeated to {RUN_BYTES:,} bytes"
    try:
        timing = start_long_run(context, name).result()
        problem = timing.problem
    except processes.OutOfTimeError:
        timing, problem = Timing(), f"encoding takes over {TIMEOUT_SECONDS} s of processor time"
    except processes.CrashError:
        timing, problem = Timing(), "the library crashes its process"
    lost = []
    if timing.returned is not None:
        lost = list(faults_behind(context.intended, Change(_text_of(name), timing.returned)))
    if timing.error and changes(model, [RUNS[name]]):  # It fails on one such character too.
        lost = losses(context.intended, [RUNS[name]])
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
    if name == "letters" and word_limit and word_limit < RUN_BYTES:
        yield note(
            "model:word-limit",
            f"`max_input_chars_per_word` is {word_limit}, so a longer word becomes one "
            "unknown token",
            example=f"'a' repeated {word_limit + 1} times",
            remedy="none, unless your text has such words; a higher limit makes them slow",
        )


def is_deterministic(context: CheckContext) -> Findings:
    """Check that a text has the same IDs alone, in a batch, and in another process.

    Why it matters: Otherwise the model is served other IDs than it was trained on, and no cache of
    prompts is ever hit.

    Example: Two entries have the same text, and a hash table picks another one in each process.

    Remedy: Turn off sampling, and give each token one entry.
    """
    model = context.model
    texts = all_probes()
    in_a_batch = model.encode_batch(texts)
    elsewhere = start_probes(context).result()
    for text, ids, again in zip(texts, in_a_batch, elsewhere, strict=True):
        if ids != model.encode(text) or ids != again:
            yield fault(
                "model:random",
                "the same text gets different IDs",
                example=show(text),
                remedy="turn off sampling, and give each token one entry",
            )
            return


def start_long_run(context: CheckContext, name: str) -> Future[Timing]:
    """Have the child time a long run, unless it has been asked already."""

    def submit() -> Future[Timing]:
        return _child(context).submit(timed, context.model.path, _text_of(name), TIMEOUT_SECONDS)

    return context.cached_in_process("long run", name, compute=submit)


def start_probes(context: CheckContext) -> Future[list[list[int]]]:
    """Have the child encode the probes, unless it has been asked already."""

    def submit() -> Future[list[list[int]]]:
        return _child(context).submit(ids_of_probes, context.model.path)

    return context.cached_in_process("probes", compute=submit)


def _child(context: CheckContext) -> processes.Child:
    """Return a child apart from the one that runs `transformers`, so that both work at once."""

    def start() -> processes.Child:
        return context.staging.resources.enter_context(processes.Child(ends_when_idle=True))

    return context.cached_in_process("second copy", compute=start)


def _text_of(name: str) -> str:
    return RUNS[name] * (RUN_BYTES // len(RUNS[name].encode()))
