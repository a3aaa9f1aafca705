"""One comparison for any two runtimes: do they give the same texts the same tokens?"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from brahmic_verify.errors import MissingInputError
from brahmic_verify.gate.text.traits import spread_over
from brahmic_verify.measure.roundtrip import shrink
from brahmic_verify.observe import auto, llama
from brahmic_verify.probes import all_probes, probes
from brahmic_verify.runs.staging import StagedCopy
from brahmic_verify.runs.workspace import Workspace
from brahmic_verify.text.display import first_difference, listed, show, show_tokens
from brahmic_verify.text.languages import corpus_of, language_name
from brahmic_verify.tokenizer import TokenizerModel

CODE, UNUSUAL, OWN_WORDS = "code", "unusual text", "its own words"
Tokens = list[Any]  # IDs, or the bytes of each token where two runtimes number them differently.
Texts = Mapping[str, Sequence[str]]  # By the language's name, or by another kind of text.
Counts = Callable[[str, Tokens, Tokens], bool]  # Whether a text's two results differ in earnest.
_SHOWN_KINDS = 2
_LINES_OF_A_LANGUAGE = 60
_WORDS_IN_A_LINE = 20


class Runtime(NamedTuple):
    """Something that tokenizes text, without adding special tokens."""

    name: str
    tokenize: Callable[[Sequence[str]], list[Tokens]]


def own_library(model: TokenizerModel, *, as_bytes: bool = False) -> Runtime:
    """Return a file in its own library: `tokenizers`, `sentencepiece` or tiktoken."""

    def spelled(texts: Sequence[str]) -> list[Tokens]:
        return list(map(model.spell, model.encode_batch(texts)))

    return Runtime(model.path.name, spelled if as_bytes else model.encode_batch)


def auto_tokenizer(copy: StagedCopy, spelled_as: TokenizerModel | None = None) -> Runtime:
    """Return a folder in `AutoTokenizer`. With `spelled_as`, it gives each token's bytes."""

    def tokenize(texts: Sequence[str]) -> list[Tokens]:
        if spelled_as is None:
            return copy.ask(auto.encode, list(texts))
        return [list(map(spelled_as.bytes_of, each)) for each in copy.ask(auto.pieces, list(texts))]

    return Runtime("AutoTokenizer", tokenize)


def llama_cpp(gguf: TokenizerModel, pre: str | None = None) -> Runtime:
    """Return a GGUF file in llama.cpp, with another `tokenizer.ggml.pre` if one is given."""
    source = llama.Source(gguf.path, gguf.sha256, pre)
    return Runtime("llama.cpp", lambda texts: llama.encode(source, texts))


def usual_texts() -> dict[str, list[str]]:
    """Return the model-written probes: a passage in each language, code, and unusual text."""
    sentences = probes("sentences")
    texts = {language_name(code): [sentence] for code, sentence in sentences.items()}
    texts[CODE] = list(probes("code").values())
    texts[UNUSUAL] = [text for text in all_probes() if text not in sentences.values()]
    return texts


def texts_with_lines(workspace: Workspace) -> dict[str, list[str]]:
    """Return the probes, and some lines of each language: sentences, or else words."""
    texts = usual_texts()
    for code in workspace.settings.languages:
        try:
            sample = workspace.sample(corpus_of(code), code)
        except MissingInputError:
            continue
        per_line = 1 if sample.is_whole else _WORDS_IN_A_LINE
        chosen = spread_over(sample.texts, _LINES_OF_A_LANGUAGE * per_line)
        lines = texts.setdefault(language_name(code), [])
        for start in range(0, len(chosen), per_line):
            lines.append(" ".join(text.strip() for text in chosen[start : start + per_line]))
    return texts


@dataclass(frozen=True)
class Comparison:
    """Where one runtime differs from another."""

    reference: Runtime
    other: Runtime
    texts: Texts
    counts: Counts
    expected: dict[str, Tokens]  # The reference's tokens for every text.
    differing: dict[str, Tokens]  # The other's, where they differ.

    @property
    def percent(self) -> float:
        return 100 * len(self.differing) / max(len(self.expected), 1)

    def shares(self) -> dict[str, tuple[int, int]]:
        """Return how many texts of each kind differ, and of how many. The worst come first."""
        found = {
            kind: (sum(text in self.differing for text in texts), len(texts))
            for kind, texts in self.texts.items()
            if texts
        }
        return dict(sorted(found.items(), key=lambda item: (-item[1][0] / item[1][1], -item[1][0])))

    def in_words(self) -> str:
        """Return which kinds of text differ, as in "60 of 60 texts in Hindi get other IDs"."""
        shares = self.shares()
        wrong = [kind for kind, (differing, _) in shares.items() if differing]
        parts = [f"{shares[k][0]:,} of {shares[k][1]:,} texts ({k})" for k in wrong[:_SHOWN_KINDS]]
        if wrong[_SHOWN_KINDS:]:
            parts.append(f"some of {len(wrong) - _SHOWN_KINDS} more kinds")
        words = f"{listed(parts)} get other tokens"
        agreeing = [kind for kind in ("English", CODE) if kind in shares and kind not in wrong]
        return f"{words}, and none in {' or '.join(agreeing)}" if agreeing else words

    def example(self, spelled_as: TokenizerModel | None = None, text: str | None = None) -> str:
        """Return a short text on which the two differ, and the tokens from where they part."""

        def on(text: str) -> Comparison:
            return compare(self.reference, self.other, {"": [text]}, self.counts)

        text = text or min(self.differing, key=len)
        short = on(shrink(text, lambda shorter: bool(on(shorter).differing)))
        source = short if short.differing else self
        text = next(iter(short.differing), text)
        ours, theirs = source.expected[text], source.differing[text]
        start = first_difference(ours, theirs)

        def shown(tokens: Tokens) -> str:
            if spelled_as:
                return show_tokens(spelled_as.spell(tokens[start:]))
            is_spelled = any(isinstance(token, bytes) for token in tokens)
            return show_tokens(tokens[start:]) if is_spelled else str(tokens[start : start + 8])

        return (
            f"{show(text)} is {shown(theirs)} in {self.other.name} "
            f"and {shown(ours)} in {self.reference.name}"
        )


def any_difference(text: str, expected: Tokens, found: Tokens) -> bool:
    return True


def compare(
    reference: Runtime, other: Runtime, texts: Texts, counts: Counts = any_difference
) -> Comparison:
    """Tokenize the texts in both. `counts` may set aside what the two do differently by design."""
    distinct = list(dict.fromkeys(text for kind in texts.values() for text in kind))
    expected = dict(zip(distinct, reference.tokenize(distinct), strict=True))
    differing = {}
    for text, found in zip(distinct, other.tokenize(distinct), strict=True):
        if found != expected[text] and counts(text, expected[text], found):
            differing[text] = found
    return Comparison(reference, other, texts, counts, expected, differing)
