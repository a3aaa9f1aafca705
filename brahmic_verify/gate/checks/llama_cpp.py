"""A check that llama.cpp itself gives a GGUF file's text the IDs that it should have."""

import unicodedata
from contextlib import suppress

from brahmic_verify.errors import MissingInputError
from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.gguf_files import require_gguf_pairs
from brahmic_verify.gate.traits import spread_over
from brahmic_verify.observe import llama
from brahmic_verify.probes import all_probes, probes
from brahmic_verify.processes import CrashError
from brahmic_verify.runs.findings import Finding, Findings, Measured, Severity, fault
from brahmic_verify.text.display import first_difference, show, show_tokens
from brahmic_verify.text.languages import corpus_of
from brahmic_verify.tokenizer import TokenizerModel

MOST_DIFFERING_PERCENT = 2  # Where no setting does better: llama.cpp has Unicode tables of its own.
MOST_CUT_PERCENT = 5  # Of the vocabulary's own tokens, with nothing to compare with.
_LINES_OF_A_LANGUAGE = 60
_WORDS_IN_A_LINE = 20
_OWN_TOKENS = 2000
# A name for each way in which llama.cpp splits text, the commonest first. It has no list to ask.
_PRE_TOKENIZERS = """
llama-bpe qwen2 gpt-2 gpt-4o granite-embed-multi-97m tekken qwen35 deepseek-v3 deepseek-llm
deepseek-coder smollm starcoder falcon command-r dbrx glm4 bloom viking olmo jais-2 exaone-moe
tiny_aya kimi-k2 seed-coder bailingmoe hunyuan-dense minimax-m2 grok-2 afmoe superbpe youtu
minicpm5 tekken-num3 chameleon"""
IdsByText = dict[str, list[int]]


def llama_cpp_gives_the_same_ids(context: RunContext) -> Findings:
    """Check that llama.cpp encodes text as the tokenizer beside the GGUF does, or the baseline.

    It needs the extra `gguf`. A difference is a fault if it is in over 2% of the texts, or if
    another `tokenizer.ggml.pre` removes it. With nothing to compare, over 5% of a byte-level
    vocabulary's own words must not be cut.

    Why it matters: The converter picks a pattern by one test text, and gives no error when it picks
    wrongly. The model then gets other IDs than in training, in some languages only.

    Example: A Llama with a new pattern for Hindi is converted as `llama-bpe`, and no Hindi line has
    the right IDs.

    Remedy: Set `tokenizer.ggml.pre` to the name that the finding gives.
    """
    for gguf, source in require_gguf_pairs(context):
        try:
            llama.encode(llama.Source(gguf.path, gguf.sha256), list(probes("sentences").values()))
        except CrashError:
            what = f"llama.cpp crashes on {gguf.path.name}"
            remedy = "convert the model again"
            yield fault("gguf:encoding", what, example="ordinary sentences", remedy=remedy)
            continue
        if source:
            texts = [text for text in _texts(context) if _is_comparable(source.model, text)]
            expected = dict(zip(texts, source.model.encode_batch(texts), strict=True))
            against = source.model.path.name
        else:
            expected = _own_words(gguf)
            against = "its own vocabulary"
        differing = _differing(gguf, expected)
        percent = 100 * len(differing) / max(len(expected), 1)
        yield Measured(percent, f"{len(expected):,} texts, against {against}")
        if differing and (source or percent > MOST_CUT_PERCENT):
            yield _other_ids_finding(gguf, expected, differing, against)


def _other_ids_finding(
    gguf: TokenizerModel, expected: IdsByText, differing: IdsByText, against: str
) -> Finding:
    percent = 100 * len(differing) / len(expected)
    better = _agreeing_pre_tokenizer(gguf, expected, differing)
    text = min(differing, key=len)
    start = first_difference(differing[text], expected[text])
    theirs = show_tokens(gguf.spell(differing[text][start:]))
    ours = show_tokens(gguf.spell(expected[text][start:]))
    if better:
        remedy = f'set `tokenizer.ggml.pre` to "{better}", which agrees'
    else:
        remedy = "no `tokenizer.ggml.pre` that we tried agrees; check the conversion, or report it"
    return Finding(
        Severity.FAULT if better or percent > MOST_DIFFERING_PERCENT else Severity.NOTE,
        "gguf:encoding",
        f"llama.cpp encodes {percent:.1f}% of our texts otherwise with {gguf.path.name} "
        f"than {against} does",
        example=f"{show(text)} has {theirs}, where it should have {ours}",
        remedy=remedy,
        sizes={"percent of texts": percent},
    )


def _differing(gguf: TokenizerModel, expected: IdsByText, pre: str | None = None) -> IdsByText:
    """Return llama.cpp's IDs for the texts on which it disagrees, with `pre` if that is given."""
    found = llama.encode(llama.Source(gguf.path, gguf.sha256, pre), list(expected))
    return {text: ids for text, ids in zip(expected, found, strict=True) if ids != expected[text]}


def _agreeing_pre_tokenizer(
    gguf: TokenizerModel, expected: IdsByText, differing: IdsByText
) -> str | None:
    """Return the name of a built-in pre-tokenizer that gives every text its IDs, or None."""
    if gguf.header.get("model") != "gpt2":
        return None
    # A few of the texts that differ rule out most names quickly.
    hardest = {text: expected[text] for text in sorted(differing, key=len)[:50]}
    for pre in _PRE_TOKENIZERS.split():
        with suppress(MissingInputError, CrashError):  # An older llama.cpp lacks some.
            if not _differing(gguf, hardest, pre) and not _differing(gguf, expected, pre):
                return pre
    return None


def _texts(context: RunContext) -> list[str]:
    """Return the probes, and some lines of each language: sentences, or else words."""
    texts = all_probes()
    for code in context.settings.languages:
        try:
            sample = context.workspace.sample(corpus_of(code), code)
        except MissingInputError:
            continue
        per_line = 1 if sample.is_whole else _WORDS_IN_A_LINE
        chosen = spread_over(sample.texts, _LINES_OF_A_LANGUAGE * per_line)
        for start in range(0, len(chosen), per_line):
            texts.append(" ".join(text.strip() for text in chosen[start : start + per_line]))
    return texts


def _is_comparable(source: TokenizerModel, text: str) -> bool:
    """Return False where the two differ by design: llama.cpp applies no Unicode normalization."""
    if text != text.strip() or len(text) > 2000 or not unicodedata.is_normalized("NFC", text):
        return False
    return not any(literal in text for literal in source.special)


def _own_words(gguf: TokenizerModel) -> IdsByText:
    """Return words of a byte-level vocabulary, each of which should be one token."""
    if gguf.header.get("model") != "gpt2":
        return {}
    added_ids = {token.id for token in gguf.added}
    words = {}
    for id_, token in gguf.tokens.items():
        text = token.decode(errors="replace")
        is_a_word = text[:1] == " " and text[1:2].isalpha() and "\ufffd" not in text
        if is_a_word and id_ not in added_ids:
            words[text] = [id_]
    return {word: words[word] for word in spread_over(list(words), _OWN_TOKENS)}
