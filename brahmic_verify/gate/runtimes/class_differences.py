"""Where a class of `transformers` does otherwise than the tokenizer's own file."""

import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

import regex

from brahmic_verify.errors import (
    first_line,
    is_from_a_tokenizer_library,
    raise_if_the_machine_failed,
)
from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.runtimes import comparing
from brahmic_verify.gate.text.traits import commonest_lost, spread_over
from brahmic_verify.gate.vocabulary import framing
from brahmic_verify.gate.vocabulary.token_flags import texts_around
from brahmic_verify.measure.roundtrip import shrink
from brahmic_verify.observe import auto
from brahmic_verify.runs.findings import Findings, note
from brahmic_verify.runs.staging import StagedCopy
from brahmic_verify.text.display import show

_TOKENS_TRIED = 1000
_FEW_WORDS = 5  # Of those. Pieces with equal scores may be chosen either way.
_FEW_LOST = 0.005  # Of those. A vocabulary has stray tokens that its own class cannot make.
_BESIDE_ADDED_TOKENS = "added tokens"


class Difference(NamedTuple):
    example: str
    extent: str = ""  # Words on how much text it touches, to end a sentence with.
    raises: bool = False
    is_in_the_pieces: bool = False  # The class cuts words otherwise than `sentencepiece`.


def first_difference(context: CheckContext, copy: StagedCopy) -> Difference | None:
    """Return the library's error, or what it does otherwise than the file, or None."""
    model, loaded = context.model, copy.loaded
    if loaded.error:
        return Difference(loaded.error, raises=True)
    try:
        if model.format != "tokenizer.json":  # The class, not the file, decides the IDs.
            lost = _lost_by_the_class(context, copy, _FEW_LOST)
            return lost or _other_pieces(context, copy, _FEW_WORDS)
        difference = _other_ids_or_text(context, copy, _texts_to_compare(context))
        if difference:
            return difference
        frame = framing.frame(model)
    except Exception as error:
        # The child sends whatever the library raised as one of these.
        if not (isinstance(error, RuntimeError) or is_from_a_tokenizer_library(error)):
            raise
        raise_if_the_machine_failed(error)
        return Difference(first_line(error), raises=True)
    if loaded.frame != frame:
        return Difference(f"it puts {loaded.frame} around a text, and the file {frame}")
    size = model.backend.get_vocab_size()
    if loaded.size != size:
        extra = sorted(copy.ask(auto.vocabulary).keys() ^ model.backend.get_vocab().keys())
        return Difference(f"it has {loaded.size:,} tokens, not {size:,}: {extra[:3]}")
    return None


def small_differences(context: CheckContext, copy: StagedCopy) -> Findings:
    """Yield a note on each kind of difference that `first_difference` allows for."""
    model = context.model
    found = []
    if model.format != "tokenizer.json":
        lost, other_cuts = _lost_by_the_class(context, copy, 0), _other_pieces(context, copy, 0)
        found.append(("letters", "loses letters of a few words", lost))
        found.append(("pieces", "cuts a few words otherwise than the file", other_cuts))
    elif context.intended.traits:
        texts = comparing.usual_texts() | {_BESIDE_ADDED_TOKENS: texts_around(model.added)}
        spaces = _other_ids_or_text(context, copy, texts)
        found.append(("spaces", "treats some spaces otherwise than the file", spaces))
    for kind, what, difference in found:
        if difference:
            yield note(
                f"auto-tokenizer:{kind}",
                f"AutoTokenizer's {copy.loaded.class_name} {what}",
                example=difference.example,
                remedy="load it the same way in training and in use",
            )


def _texts_to_compare(context: CheckContext) -> comparing.Texts:
    """Return probes without the spaces that a trait leaves open, on which classes may differ."""
    traits = context.intended.traits
    texts = comparing.usual_texts()
    texts[comparing.OWN_WORDS] = context.intended.own_words(_TOKENS_TRIED)
    if not traits.keys() & {"whitespace", "prefix-space"}:
        return texts | {_BESIDE_ADDED_TOKENS: texts_around(context.model.added)}

    def with_plain_spaces(text: str) -> str:
        if "whitespace" in traits:
            return " ".join(regex.sub(r"\p{C}", " ", text).split())
        return text.lstrip()

    texts = {kind: list(map(with_plain_spaces, each)) for kind, each in texts.items()}
    return texts | {_BESIDE_ADDED_TOKENS: list(context.model.added_ids)}


def _other_ids_or_text(
    context: CheckContext, copy: StagedCopy, texts: comparing.Texts
) -> Difference | None:
    model = context.model
    found = comparing.compare(comparing.own_library(model), comparing.auto_tokenizer(copy), texts)
    if found.differing:
        return Difference(found.example(), f": {found.in_words()}")
    added_ids = {token.id for token in model.added}

    def decoded_otherwise(texts: list[str]) -> Iterator[tuple[str, str]]:
        encodings = model.encode_batch(texts)
        returned = zip(texts, encodings, copy.ask(auto.decode, encodings), strict=True)
        for text, ids, theirs in returned:
            # A class may hide its own tokens, as Whisper's does its time stamps.
            if added_ids.isdisjoint(ids) and not context.intended.agree(model.decode(ids), theirs):
                yield text, f"{show(text)} decodes to {show(theirs)} there"

    for text, words_on_the_whole in decoded_otherwise(list(found.expected)):
        shortest = shrink(text, lambda shorter: any(decoded_otherwise([shorter])))
        _, words = next(decoded_otherwise([shortest]), (text, words_on_the_whole))
        return Difference(words)
    return None


def _lost_by_the_class(
    context: CheckContext, copy: StagedCopy, allowed: float
) -> Difference | None:
    """Return which letters and marks the class loses, if it does in over this share of words."""
    model, intended = context.model, context.intended
    words = {text.strip() for text in intended.texts if regex.fullmatch(r" ?[\p{L}\p{M}]+", text)}
    sample = spread_over(sorted(words), _TOKENS_TRIED)
    # A token that starts with a mark needs a letter to carry it.
    carrier = next((word[0] for word in sample if word[0].isalpha() and not word.isascii()), "")
    texts = [word if word[0].isalpha() else carrier + word for word in sample]
    answers = copy.ask(auto.decode, copy.ask(auto.encode, texts))
    lost = []
    for ids, returned in zip(model.encode_batch(texts), answers, strict=True):
        ours = model.decode(ids).replace(intended.suffix or " ", "").replace(" ", "")
        theirs = returned.replace(" ", "")
        if model.unknown_id not in ids and _decomposed(ours) != _decomposed(theirs):
            lost.append((ours, theirs, 1))
    if len(lost) <= allowed * len(texts):
        return None
    # Lost marks do the most harm, so show one of those.
    ours, theirs, _ = min(lost, key=lambda each: each[0].isascii())
    return Difference(f"{show(ours)} comes back as {show(theirs)}{commonest_lost(lost)}")


def _other_pieces(context: CheckContext, copy: StagedCopy, allowed: int) -> Difference | None:
    """Return how the class cuts the model's words otherwise, if it does for over so many."""
    model = context.model
    if model.format != "sentencepiece":
        return None
    found = comparing.compare(
        comparing.own_library(model, as_bytes=True),
        comparing.auto_tokenizer(copy, spelled_as=model),
        {comparing.OWN_WORDS: context.intended.own_words(_TOKENS_TRIED)},
        # A class may change the text, or its first space. That is no other cut of the same text.
        counts=lambda _, ours, theirs: b"".join(ours) == b"".join(theirs),
    )
    if len(found.differing) <= allowed:
        return None
    return Difference(found.example(), f": {found.in_words()}", is_in_the_pieces=True)


def _decomposed(text: str) -> str:
    return unicodedata.normalize("NFKD", text)
