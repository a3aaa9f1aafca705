"""llama.cpp's IDs beside those that a GGUF file should give, under each built-in pre-tokenizer."""

import unicodedata
from contextlib import suppress
from dataclasses import dataclass

from brahmic_verify.errors import MissingInputError
from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.runtimes import comparing
from brahmic_verify.gate.runtimes.comparing import Comparison, Runtime
from brahmic_verify.gate.runtimes.gguf_files import GgufPair
from brahmic_verify.gate.text.traits import spread_over
from brahmic_verify.gate.text.vowel_signs import vowel_sign_cost
from brahmic_verify.observe import llama, llama_facts
from brahmic_verify.observe.auto import frame_of
from brahmic_verify.probes import probes
from brahmic_verify.processes import CrashError
from brahmic_verify.runs.findings import Edit
from brahmic_verify.text.languages import INDIC
from brahmic_verify.tokenizer import TokenizerModel

MOST_DIFFERING_PERCENT = 2  # Where no setting does better: llama.cpp has Unicode tables of its own.
_OWN_TOKENS = 2000


@dataclass(frozen=True)
class Agreement:
    """How llama.cpp does under one pre-tokenizer, which is the file's own if it has no name."""

    name: str | None
    comparison: Comparison
    excused: set[str]  # The texts on which no built-in pattern can agree.

    @property
    def percent_that_counts(self) -> float:
        """The share of prose that differs, without the texts that are excused."""
        counting = self.comparison.expected.keys() - self.excused - set(probes("code").values())
        return 100 * len(counting & self.comparison.differing.keys()) / max(len(counting), 1)

    @property
    def is_wrong(self) -> bool:
        """Whether too much prose differs, or half of the code, which is too little to tip that."""
        snippets = probes("code").values()
        differing = sum(text in self.comparison.differing for text in snippets)
        return 2 * differing >= len(snippets) or self.percent_that_counts > MOST_DIFFERING_PERCENT


def as_it_is(context: RunContext, pair: GgufPair) -> Agreement:
    """Return how llama.cpp does with the file. Raises MissingInputError without llama.cpp."""

    def find() -> Agreement:
        runtime = comparing.llama_cpp(pair.gguf)
        if pair.source is None:
            words = _own_words(pair.gguf)
            whole = Runtime("its own vocabulary", lambda texts: [words.get(t, []) for t in texts])
            texts = {comparing.OWN_WORDS: list(words)}
            found = comparing.compare(whole, runtime, texts, lambda text, *_: text in words)
            return Agreement(None, found, set())
        source = pair.source.model
        found = comparing.compare(
            comparing.own_library(source),
            runtime,
            _texts(context, source),
            lambda text, *_: _is_comparable(source, text),
        )
        excused = _in_scripts_that_stay_cut(context, source, list(found.expected))
        return Agreement(None, found, excused)

    return context.cached_in_process("llama.cpp", str(pair.gguf.path), compute=find)


def nearest(context: RunContext, pair: GgufPair) -> Agreement | None:
    """Return the pre-tokenizer that differs least, among those that agree on all of our code."""

    def find() -> Agreement | None:
        if pair.gguf.header.get("model") != "gpt2":
            return None
        own = as_it_is(context, pair)
        first = own.comparison

        def under(name: str, texts: comparing.Texts) -> Comparison:
            runtime = comparing.llama_cpp(pair.gguf, name)
            return comparing.compare(first.reference, runtime, texts, first.counts)

        # A few of the texts that differ rule out most names quickly.
        hardest = sorted(first.differing.keys() - own.excused, key=len)[:50]
        tried = []
        for name in llama_facts.PRE_TOKENIZERS:
            with suppress(MissingInputError, CrashError):  # An older llama.cpp lacks some.
                if under(name, {"": first.texts.get(comparing.CODE, [])}).differing:
                    continue
                if hardest and len(under(name, {"": hardest}).differing) == len(hardest):
                    continue
                tried.append(Agreement(name, under(name, first.texts), own.excused))
                if not tried[-1].comparison.differing:
                    break
        return min(tried, key=_distance, default=None)

    return context.cached_in_process("nearest", str(pair.gguf.path), compute=find)


def _distance(agreement: Agreement) -> tuple[float, float]:
    return agreement.percent_that_counts, agreement.comparison.percent


def remedy(gguf: TokenizerModel, best: Agreement | None) -> tuple[str, list[Edit]]:
    """Return what to do about a wrong pre-tokenizer, in words and as edits."""
    if best is None or best.is_wrong:
        words = (
            "no `tokenizer.ggml.pre` that we tried agrees on both prose and code; check the "
            "conversion, or keep a pattern that llama.cpp has, as `extend --keep-pattern` does"
        )
        return words, []
    words = f'set `tokenizer.ggml.pre` to "{best.name}", which agrees'
    if best.comparison.differing:
        percent = best.comparison.percent
        words += f" on our code and is the nearest, with {percent:.1f}% of the texts differing"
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


def _texts(context: RunContext, source: TokenizerModel) -> comparing.Texts:
    texts = comparing.texts_with_lines(context.workspace)
    return {kind: [t for t in each if _is_comparable(source, t)] for kind, each in texts.items()}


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


def _own_words(gguf: TokenizerModel) -> dict[str, list[int]]:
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
