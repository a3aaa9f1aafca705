"""Whether a tokenizer cuts words between their lemma and their suffix, after MorphScore."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import regex

from brahmic_verify.measure.boundaries import cuts_by_text
from brahmic_verify.measure.encoding import encode
from brahmic_verify.measure.loss import lost_characters
from brahmic_verify.measure.sample import Sample
from brahmic_verify.tokenizer import TokenizerModel

_WORD = regex.compile(r"[\p{L}\p{M}\u200c\u200d]+")
_PARTS = regex.compile(r"(\d+)-(\d+)")  # One written word, annotated as several.
_BEFORE = "a "  # As in a sentence.


@dataclass(frozen=True)
class MorphemeScore:
    words: int  # Those of two or more tokens, which the scores are on.
    one_token_words: int
    recall: float | None  # Percent.
    precision: float | None
    lost: float  # Percent of characters.


def suffixed_words(annotations: str) -> dict[str, str]:
    r"""From CoNLL-U or UniMorph lines, each word that is its lemma and a suffix, and that lemma.

    >>> suffixed_words("walk\twalked\tV;PST\ngo\twent\tV;PST")
    {'walked': 'walk'}
    """
    pairs = sorted(set(_words_and_lemmas(annotations)))  # So the longest lemma is kept.
    return {
        word: lemma
        for word, lemma in pairs
        if lemma and word != lemma and word.startswith(lemma) and _WORD.fullmatch(word)
    }


def _words_and_lemmas(annotations: str) -> Iterator[tuple[str, str]]:
    parts, written = range(0), ""
    for cells in (line.split("\t") for line in annotations.splitlines()):
        if len(cells) == 3:
            yield cells[1], cells[0]
        elif len(cells) != 10:
            parts = range(0)
        elif "-" in cells[0] and (span := _PARTS.fullmatch(cells[0])):
            parts, written = range(int(span[1]), int(span[2]) + 1), cells[1]
        elif cells[0].isdecimal() and int(cells[0]) not in parts[1:]:
            yield written if int(cells[0]) in parts else cells[1], cells[2]


def score(model: TokenizerModel, lemmas: Mapping[str, str]) -> MorphemeScore:
    """Score the cuts in each word against the end of its lemma.

    `walk|e|d` and `jum|ped` find one edge of two (recall 50%), by one cut of three (precision 33%).
    """
    encoding = encode(model, Sample([_BEFORE + word for word in lemmas]))
    words = found = made = 0
    for (word, lemma), offsets in zip(lemmas.items(), cuts_by_text(encoding), strict=True):
        cuts = {offset - len(_BEFORE) for offset in offsets} & set(range(1, len(word.encode())))
        words += bool(cuts)
        found += len(lemma.encode()) in cuts
        made += len(cuts)
    return MorphemeScore(
        words,
        len(lemmas) - words,
        100 * found / words if words else None,
        100 * found / made if words else None,
        100 * lost_characters(encoding) / max(encoding.sample.sizes[1], 1),
    )
