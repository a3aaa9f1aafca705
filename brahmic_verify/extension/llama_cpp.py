"""Which of llama.cpp's built-in pre-tokenizers gives a changed pattern's IDs.

This must work without llama.cpp, so we try its patterns in `tokenizers`. A slow test holds the
table to llama.cpp itself.
"""

import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tokenizers import Regex, Tokenizer, pre_tokenizers

from brahmic_verify.probes import probes
from brahmic_verify.text.display import some
from brahmic_verify.text.languages import language_name
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.known_patterns import LLAMA3, QWEN2, TEKKEN
from brahmic_verify.tokenizer.ranks import O200K_PATTERN

_LEAST_AGREEMENT = 0.97  # Of each language's lines. All of the code must agree.
_LETTERS, _OTHERS = r"\p{L}+", r"[^\s\p{L}\p{N}]"


class BuiltIn(NamedTuple):
    pattern: str
    ignores_merges: bool = False  # Whether a pre-token that is a token is taken whole.


# Those that keep marks with their letters, by their `tokenizer.ggml.pre`.
BUILT_IN = {
    "k2-horizon": BuiltIn(LLAMA3.replace(_LETTERS, "[\\p{L}\\p{M}\u200c\u200d]+")),
    "qwen35": BuiltIn(
        QWEN2.replace(_LETTERS, r"[\p{L}\p{M}]+").replace(_OTHERS, r"[^\s\p{L}\p{M}\p{N}]")
    ),
    "gpt-4o": BuiltIn(O200K_PATTERN),
    "granite-embed-multi-97m": BuiltIn(O200K_PATTERN, ignores_merges=True),
    "tekken": BuiltIn(TEKKEN, ignores_merges=True),
}


class Advice(NamedTuple):
    name: str | None  # None if none agrees.
    words: str


def advise(
    new: TokenizerModel, lines: Mapping[str, Sequence[str]], scripts: Sequence[str]
) -> Advice:
    """Return what to do after converting. `lines` has English and the new languages, by code."""
    name = _nearest(new, lines)
    opening = f"the pattern now keeps the marks of {some(scripts)} with their letters"
    if name is None:
        languages = some(language_name(code) for code in lines)
        words = (
            f"{opening}. No pre-tokenizer of llama.cpp's that we know agrees with it on "
            f"{languages} and code, so a GGUF of this model would get other IDs, with no error. "
            "For llama.cpp, extend it with --keep-pattern"
        )
        return Advice(None, words)
    words = (
        f"{opening}, which llama.cpp's converter does not notice. After converting, run "
        f"`gguf-new-metadata --pre-tokenizer {name} model.gguf fixed.gguf`. That pattern keeps the "
        "marks of every script, so IDs may still differ in the others that have them, such as "
        f"{some(_others_with_marks(scripts), most=20)}"
    )
    return Advice(name, words)


def _others_with_marks(scripts: Sequence[str]) -> list[str]:
    indian = "Devanagari Bengali Gurmukhi Gujarati Oriya Tamil Telugu Kannada Malayalam"
    others = "Sinhala Thai Lao Khmer Myanmar Tibetan Arabic Hebrew"
    return [script for script in f"{indian} {others}".split() if script not in scripts]


def _nearest(new: TokenizerModel, lines: Mapping[str, Sequence[str]]) -> str | None:
    """Return the name that splits text most alike, among those whose IDs agree well enough."""
    code = list(probes("code").values())
    # llama.cpp applies no normalizer, so it can agree only on text that needs none.
    prose = [[unicodedata.normalize("NFC", line) for line in each] for each in lines.values()]
    expected = [new.encode_batch(texts) for texts in (code, *prose)]
    pre_tokens = {text: new.pre_tokenize(text) for texts in (code, *prose) for text in texts}
    trial = Tokenizer.from_buffer(new.tokenizer_json())
    agreements = {}
    for name in BUILT_IN:
        split_as(trial, name)
        shares = []
        for texts, ids in zip((code, *prose), expected, strict=True):
            found = trial.encode_batch_fast(texts, add_special_tokens=False)
            same = sum(each.ids == wanted for each, wanted in zip(found, ids, strict=True))
            shares.append(same / len(texts))
        if shares[0] == 1 and min(shares) >= _LEAST_AGREEMENT:
            alike = [_splits_alike(trial, pre_tokens, texts) for texts in (code, *prose)]
            agreements[name] = sum(alike)
    return max(agreements, key=agreements.__getitem__, default=None)


def _splits_alike(
    trial: Tokenizer, pre_tokens: Mapping[str, list[str]], texts: Sequence[str]
) -> float:
    """Return the share of the texts that `trial` cuts into the given pre-tokens."""
    same = 0
    for text in texts:
        pieces = [piece for piece, _ in trial.pre_tokenizer.pre_tokenize_str(text)]
        same += pieces == pre_tokens[text]
    return same / len(texts)


def split_as(tokenizer: Tokenizer, name: str) -> None:
    """Make a byte-level tokenizer cut text as llama.cpp does under this name."""
    pattern, ignores_merges = BUILT_IN[name]
    tokenizer.no_truncation()
    tokenizer.no_padding()
    tokenizer.normalizer = None
    tokenizer.pre_tokenizer = pre_tokenizers.Sequence(
        [
            pre_tokenizers.Split(Regex(pattern), "isolated"),
            pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=False),
        ]
    )
    tokenizer.model.ignore_merges = ignores_merges
