"""llama.cpp's IDs beside those that a GGUF file should give, under each built-in pre-tokenizer."""

import unicodedata
from contextlib import suppress
from dataclasses import dataclass, replace

from brahmic_verify.errors import MissingInputError
from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.runtimes.gguf_files import GgufPair
from brahmic_verify.gate.text.splitting import vowel_sign_cost
from brahmic_verify.gate.text.traits import spread_over
from brahmic_verify.observe import llama
from brahmic_verify.observe.auto import frame_of
from brahmic_verify.probes import all_probes, probes
from brahmic_verify.processes import CrashError
from brahmic_verify.runs.findings import Edit
from brahmic_verify.text.languages import INDIC, corpus_of
from brahmic_verify.tokenizer import TokenizerModel

MOST_DIFFERING_PERCENT = 2  # Where no setting does better: llama.cpp has Unicode tables of its own.
_LINES_OF_A_LANGUAGE = 60
_WORDS_IN_A_LINE = 20
_OWN_TOKENS = 2000
# A name for each way in which llama.cpp splits text, the commonest first. It has no list to ask.
_NAMES = """
llama-bpe qwen2 gpt-2 gpt-4o granite-embed-multi-97m tekken qwen35 k2-horizon deepseek-v3
deepseek-llm deepseek-coder smollm falcon dbrx glm4 bloom viking jais-2 exaone-moe tiny_aya kimi-k2
seed-coder bailingmoe grok-2 afmoe superbpe youtu minicpm5 tekken-num3 chameleon flint spark2_5
laguna ufakzeka"""
IdsByText = dict[str, list[int]]


@dataclass(frozen=True)
class Comparison:
    """What llama.cpp gives under one pre-tokenizer, which is the file's own if it has no name."""

    name: str | None
    expected: IdsByText
    differing: IdsByText  # llama.cpp's IDs, where they are others.
    excused: set[str]  # The texts on which no built-in pattern can agree.

    @property
    def percent(self) -> float:
        return 100 * len(self.differing) / max(len(self.expected), 1)

    @property
    def percent_that_counts(self) -> float:
        """The same of prose, without the texts that are excused."""
        counting = self.expected.keys() - self.excused - set(probes("code").values())
        return 100 * len(counting & self.differing.keys()) / max(len(counting), 1)

    @property
    def is_wrong(self) -> bool:
        """Whether too much prose differs, or half of the code, which is too little to tip that."""
        snippets = probes("code").values()
        breaks_code = 2 * sum(text in self.differing for text in snippets) >= len(snippets)
        return breaks_code or self.percent_that_counts > MOST_DIFFERING_PERCENT


def compare(context: RunContext, pair: GgufPair) -> Comparison:
    """Return llama.cpp's IDs for the file as it is. Raises MissingInputError without llama.cpp."""

    def find() -> Comparison:
        if pair.source is None:
            expected, excused = _own_words(pair.gguf), set()
        else:
            source = pair.source.model
            texts = [text for text in _texts(context) if _is_comparable(source, text)]
            expected = dict(zip(texts, source.encode_batch(texts), strict=True))
            excused = _in_scripts_that_stay_cut(context, source, texts)
        return Comparison(None, expected, _differing(pair.gguf, expected), excused)

    return context.cached_in_process("llama.cpp", str(pair.gguf.path), compute=find)


def nearest(context: RunContext, pair: GgufPair) -> Comparison | None:
    """Return the pre-tokenizer that differs least, among those that agree on all of our code."""

    def find() -> Comparison | None:
        if pair.gguf.header.get("model") != "gpt2":
            return None
        own = compare(context, pair)
        snippets = probes("code").values()
        code = {text: own.expected[text] for text in snippets if text in own.expected}
        # A few of the texts that differ rule out most names quickly.
        hardest = sorted(own.differing.keys() - own.excused, key=len)[:50]
        tried = []
        for name in _NAMES.split():
            with suppress(MissingInputError, CrashError):  # An older llama.cpp lacks some.
                if _differing(pair.gguf, code, name):
                    continue
                still = _differing(pair.gguf, {text: own.expected[text] for text in hardest}, name)
                if hardest and len(still) == len(hardest):
                    continue
                differing = _differing(pair.gguf, own.expected, name)
                tried.append(replace(own, name=name, differing=differing))
                if not differing:
                    break
        return min(tried, key=lambda each: (each.percent_that_counts, each.percent), default=None)

    return context.cached_in_process("nearest", str(pair.gguf.path), compute=find)


def remedy(gguf: TokenizerModel, best: Comparison | None) -> tuple[str, list[Edit]]:
    """Return what to do about a wrong pre-tokenizer, in words and as edits."""
    if best is None or best.is_wrong:
        words = (
            "no `tokenizer.ggml.pre` that we tried agrees on both prose and code; check the "
            "conversion, or keep a pattern that llama.cpp has, as `extend --keep-pattern` does"
        )
        return words, []
    words = f'set `tokenizer.ggml.pre` to "{best.name}", which agrees'
    if best.differing:
        words += f" on our code and is the nearest, with {best.percent:.1f}% of the texts differing"
    edits = [Edit(gguf.path.name, ("tokenizer.ggml.pre",), best.name)]
    adds_bos = _adds_bos(gguf, None)
    if _adds_bos(gguf, best.name) != adds_bos:  # Each name has a default of its own for that.
        edits.append(Edit(gguf.path.name, ("tokenizer.ggml.add_bos_token",), adds_bos))
        words += f", and {edits[-1]}"
    return words, edits


def _adds_bos(gguf: TokenizerModel, name: str | None) -> bool:
    source = llama.Source(gguf.path, gguf.sha256, name)
    (bare,), (framed,) = llama.encode(source, ["a"]), llama.encode(source, ["a"], framed=True)
    return bool(frame_of(bare, framed)[0])


def _differing(gguf: TokenizerModel, expected: IdsByText, name: str | None = None) -> IdsByText:
    """Return llama.cpp's IDs for the texts on which it disagrees."""
    found = llama.encode(llama.Source(gguf.path, gguf.sha256, name), list(expected))
    return {text: ids for text, ids in zip(expected, found, strict=True) if ids != expected[text]}


def _texts(context: RunContext) -> list[str]:
    """Return the probes, code, and some lines of each language: sentences, or else words."""
    texts = [*all_probes(), *probes("code").values()]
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


def _in_scripts_that_stay_cut(
    context: RunContext, source: TokenizerModel, texts: list[str]
) -> set[str]:
    """Return the texts whose words a pattern cuts at marks, if it keeps another script's whole.

    `extend` writes such a pattern. Each of llama.cpp's keeps the marks of all scripts, or of none.
    A language that the user names is never excused.
    """
    sentences = probes("sentences")
    cut = {code for code in INDIC if vowel_sign_cost(source, sentences[code])}
    if cut == set(INDIC) or cut.intersection(context.settings.chosen_languages):
        return set()
    return {text for text in texts if cut and vowel_sign_cost(source, text)}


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
