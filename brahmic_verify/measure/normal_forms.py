"""Whether the two canonical spellings of a word, NFC and NFD, are encoded alike."""

from collections.abc import Iterable
from itertools import islice
from unicodedata import normalize

from brahmic_verify.measure.sample import Sample
from brahmic_verify.tokenizer import TokenizerModel

WORDS_OF_A_LANGUAGE = 100
_TEXTS_SEARCHED = 3000


def two_spellings(sample: Sample) -> dict[str, str]:
    """The first words of a sample that have two spellings: NFC, and NFD for each."""
    texts = sample.texts[sample.openers :][:_TEXTS_SEARCHED]  # Counts list the commonest first.
    words = (
        normalize("NFC", word) for text in texts if not text.isascii() for word in text.split()
    )
    differing = ((word, other) for word in words if (other := normalize("NFD", word)) != word)
    return dict(islice(differing, WORDS_OF_A_LANGUAGE))


def figures(model: TokenizerModel, spellings: Iterable[tuple[str, str]]) -> dict[str, float]:
    pairs = list(spellings)
    (anchor,) = map(len, model.encode_batch(["a"]))
    composed, decomposed = (model.encode_batch([f"a {pair[n]}" for pair in pairs]) for n in (0, 1))
    known = [
        (nfc, nfd)
        for nfc, nfd in zip(composed, decomposed, strict=True)
        if len(nfc) > anchor and model.unknown_id not in nfc[anchor:]
    ]
    if not known:
        return {}
    nfc_tokens, nfd_tokens = (sum(len(pair[n]) - anchor for pair in known) for n in (0, 1))
    return {
        "NFD same IDs %": 100 * sum(nfc == nfd for nfc, nfd in known) / len(known),
        "NFD cost %": 100 * (nfd_tokens / nfc_tokens - 1),
    }
