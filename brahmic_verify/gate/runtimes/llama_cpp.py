"""A check that llama.cpp itself gives a GGUF file's text the IDs that it should have."""

from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.runtimes import pre_tokenizers
from brahmic_verify.gate.runtimes.gguf_files import GgufPair, require_gguf_pairs
from brahmic_verify.gate.runtimes.pre_tokenizers import Agreement
from brahmic_verify.observe import llama
from brahmic_verify.probes import probes
from brahmic_verify.processes import CrashError
from brahmic_verify.runs.findings import Finding, Findings, Measured, Severity, fault
from brahmic_verify.tokenizer import TokenizerModel

MOST_CUT_PERCENT = 5  # Of the vocabulary's own tokens, with nothing to compare with.


def llama_cpp_gives_the_same_ids(context: RunContext) -> Findings:
    """Check that llama.cpp encodes text as the tokenizer beside the GGUF does, or the baseline.

    It needs the extra `gguf`. A difference is a fault if it is in over 2% of the prose or half of
    the code, or if another `tokenizer.ggml.pre` removes it. With nothing to compare, over 5% of a
    byte-level vocabulary's own words must not be cut. A smaller difference is a note.

    Why it matters: The converter picks a pattern by one test text, and gives no error when it picks
    wrongly. The model then gets other IDs than in training, in some languages only.

    Example: A Llama with a new pattern for Hindi is converted as `llama-bpe`, and no Hindi line has
    the right IDs.

    Remedy: Set `tokenizer.ggml.pre` to a name that agrees on prose and on code. If none does,
    llama.cpp needs the pattern in its source.
    """
    for pair in require_gguf_pairs(context):
        refusal = _refusal(pair.gguf)
        if refusal:
            yield refusal
            continue
        agreement = pre_tokenizers.as_it_is(context, pair)
        found = agreement.comparison
        extent = f"{len(found.expected):,} texts, against {found.reference.name}"
        yield Measured(found.percent, extent)
        if found.differing:
            yield _other_ids(context, pair, agreement)


def _refusal(gguf: TokenizerModel) -> Finding | None:
    """Return the fault of a file that llama.cpp refuses or crashes on, or None."""
    try:
        llama.encode(llama.Source(gguf.path, gguf.sha256), list(probes("sentences").values()))
    except CrashError:
        what, example = f"llama.cpp crashes on {gguf.path.name}", "ordinary sentences"
    except llama.RefusedError as refusal:
        if refusal.may_be_newer:
            raise
        what, example = f"llama.cpp does not load {gguf.path.name}", refusal.reason
    else:
        return None
    return fault(
        "gguf:encoding",
        what,
        example=example,
        remedy="convert the model again",
        explained_by=["gguf:no-merges", "gguf:more-rows"],
        crashes=True,
    )


def _other_ids(context: RunContext, pair: GgufPair, agreement: Agreement) -> Finding:
    gguf, found = pair.gguf, agreement.comparison
    what = (
        f"llama.cpp encodes text otherwise with {gguf.path.name} than {found.reference.name} does: "
        f"{found.in_words()}"
    )
    text = min(found.differing, key=lambda each: (each in agreement.excused, len(each)))
    example = found.example(gguf, text)
    cause = "gguf:encoding"
    if gguf.header.get("model") == "gpt2" and not gguf.header.get("pre"):
        cause = "gguf:pre"
    if pair.source is None and found.percent <= MOST_CUT_PERCENT:
        remedy = "pass the tokenizer that it was made from as --baseline, to see if that matters"
        return Finding(Severity.NOTE, cause, what, example, remedy)

    nearest = pre_tokenizers.nearest(context, pair)
    is_cured = nearest is not None and not nearest.comparison.differing
    if not agreement.is_wrong and not is_cured:
        remedy = "none, unless your text is of that kind"
        if found.differing.keys() & agreement.excused:
            what += ", mostly in scripts whose words it keeps whole and the tokenizer does not"
        return Finding(Severity.NOTE, cause, what, example, remedy)
    remedy, edits = pre_tokenizers.remedy(gguf, nearest)
    sizes = {"percent of texts": found.percent}
    return fault(cause, what, example=example, remedy=remedy, edits=edits, sizes=sizes)
