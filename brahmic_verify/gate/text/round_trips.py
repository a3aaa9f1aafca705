"""Checks on what happens to text on its way through the tokenizer and back."""

import random
from collections.abc import Sequence

import numpy as np

from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.text.losses import decoder_fault, losses, normalizer_fault
from brahmic_verify.gate.text.normalizer import Step
from brahmic_verify.gate.text.traits import IntendedBehaviour
from brahmic_verify.measure.roundtrip import Change, shrink
from brahmic_verify.probes import all_probes, probes
from brahmic_verify.runs.findings import Findings, Measured, fault, note
from brahmic_verify.text.display import counted, show, show_tokens

# Each character of a random text is drawn from one of its alphabet's ranges.
ALPHABETS: dict[str, list[Sequence[int]]] = {
    "any": [range(0x80), range(0x800), range(0xD800), range(0xE000, 0x110000)],
    "brahmic": [range(0x900, 0xD80), list(map(ord, " \u200c\u200d"))],
    "whitespace": [list(map(ord, " \t\r\n\u00a0a1.'"))],
}
RANDOM_TEXTS = 500
LONGEST_SEQUENCE = 262_144


def code_point_runs(size: int = 128) -> list[str]:
    """Return every Unicode scalar value, in runs of this size."""
    points = np.concatenate([np.arange(0xD800), np.arange(0xE000, 0x110000)])
    every = points.astype("<u4").tobytes().decode("utf-32-le")
    return [every[start : start + size] for start in range(0, len(every), size)]


def normalizer_keeps_text(context: CheckContext) -> Findings:
    """Check that each step of the normalizer is one that the vocabulary was trained with.

    A step that changes characters which have tokens of their own gets a note.

    Why it matters: A step that was added later changes what the text says before the model sees it,
    and the tokens that it rewrites can no longer be produced.

    Example: A cased Hindi BERT is saved with `strip_accents`, which removes vowel signs.

    Remedy: Turn the step off, in tokenizer_config.json too, or train the tokenizer again with it.
    """
    intended = context.intended
    context.require(intended.normalizer, "it has no normalizer")
    for judged in intended.normalizer:
        step = judged.step
        change = _first_change(intended, step) if judged.objection else None
        if change:
            yield normalizer_fault(judged, str(change))
        elif judged.traits and not context.model.byte_level:
            lost = [text for text in intended.alphabet if _loses(intended, step, text)]
            if lost:
                yield note(
                    f"{step.cause}:alphabet",
                    f"{step.name} changes {counted(len(lost), 'character')} of its vocabulary",
                    example=str(Change(lost[0], step.run(lost[0]))),
                    remedy="turn it off, if the model is meant to see them",
                    edits=step.off,
                )


def _loses(intended: IntendedBehaviour, step: Step, character: str) -> bool:
    return intended.alters(step, character) and character not in step.run(character)


def _first_change(intended: IntendedBehaviour, step: Step) -> Change | None:
    """Return what a step does to a word of the vocabulary, or else to a short text, or None."""
    for token in intended.altered_by(step, intended.learned):
        word = token.strip()
        if len(word) > 3 and intended.alters(step, word):
            return Change(word, step.run(word))
    literal = step.settings.get("pattern", {}).get("String", "")
    for text in [literal, *all_probes(), *code_point_runs()]:
        if text and intended.alters(step, text):
            short = shrink(text, lambda shorter: intended.alters(step, shorter))
            return Change(short, step.run(short))
    return None


def probes_come_back(context: CheckContext) -> Findings:
    """Check that sentences in many scripts, code and odd whitespace survive a round trip.

    The texts are model-written. What the tokenizer does by design, such as lower-casing, is allowed
    for, and the finding names the stage that loses the text.

    Why it matters: What does not come back from `decode(encode(text))` is lost to the model too.

    Example: A byte-level tokenizer has no decoder, so "a b" comes back as "a Ġb".

    Remedy: Fix the stage that the finding names.
    """
    intended = context.intended
    yield from losses(intended, all_probes())
    yield from _unknown_space(intended)
    if "whitespace" in intended.traits:
        yield from _words_come_back_apart(intended)


def _unknown_space(intended: IntendedBehaviour) -> Findings:
    """Yield a fault if a space between two known words becomes the unknown token."""
    model = intended.model
    word = next((text.strip() for text in intended.learned if text.strip().isalpha()), "")
    text = f"{word} {word}"
    if model.unknown_id in model.encode(text) and model.unknown_id not in model.encode(word):
        what = "every space becomes the unknown token"
        remedy = "restore the pre-tokenizer that the vocabulary was trained with"
        if model.spells_speech:
            delimiter = show(model.config_token("word_delimiter_token") or "|")
            what += f", because {model.path.name} lacks the word delimiter {delimiter}"
            remedy = f"give {delimiter} the ID that spaces had in training, or name that token as "
            remedy += "`word_delimiter_token` in tokenizer_config.json"
        yield fault(
            "model:unknown-space",
            what,
            example=f"{show(text)} is {show_tokens(model.pieces(text))}",
            remedy=remedy,
        )


def _words_come_back_apart(intended: IntendedBehaviour) -> Findings:
    """Yield a fault if decoding joins or splits words, where exact whitespace is not kept."""
    model = intended.model
    alphabet = [text for text in intended.alphabet if text.isalpha()]
    letters = [text for text in alphabet[:200] if text == model.normalize(text).strip(" ▁")]
    text = "".join(letters[:5]) + " " + "".join(letters[5:10])
    ids = model.encode(text)
    returned = model.decode(ids)
    words = returned.replace(intended.suffix or " ", " ").split()
    if model.unknown_id not in ids and words != text.split():
        yield decoder_fault(model, str(Change(text, returned)))


def every_code_point_comes_back(context: CheckContext) -> Findings:
    """Check that all 1,112,064 Unicode scalar values survive a round trip.

    Why it matters: A loss that touches one rare letter shows in no sample of text, and ruins the
    language that uses it.

    Example: A `Replace` step that was meant to clean the corpus deletes an Odia letter.

    Remedy: Fix the stage that the finding names.
    """
    yield from losses(context.intended, code_point_runs())


def random_text_comes_back(context: CheckContext, alphabet: str) -> Findings:
    """Check that seeded random text survives a round trip.

    Why it matters: Some losses need a combination of characters that nobody thinks to try.

    Example: The pre-tokenizer drops a tab, but only when a line break follows it.

    Remedy: Fix the stage that the finding names.
    """
    chooser = random.Random(0)
    ranges = ALPHABETS[alphabet]

    def random_text() -> str:
        length = chooser.choice((1, 2, 3, 5, 8, 20, 50))
        return "".join(chr(chooser.choice(chooser.choice(ranges))) for _ in range(length))

    yield from losses(context.intended, [random_text() for _ in range(RANDOM_TEXTS)])


def long_sequence_comes_back(context: CheckContext) -> Findings:
    """Check that a text of 256K tokens survives a round trip.

    Why it matters: A model with a long context gets whole books, and a limit in any stage would
    silently cut them.

    Example: A pattern matches only the start of a very long text, and the rest is dropped.

    Remedy: Fix the stage that the finding names.
    """
    model = context.model
    passage = " ".join(probes("sentences").values()) + "\n"
    found = losses(context.intended, [passage])
    if found:
        yield from found
        return
    tokens_in_a_passage = max(len(model.encode(passage * 4)) // 4 - 1, 100)
    text = passage * (LONGEST_SEQUENCE // tokens_in_a_passage + 1)
    ids = model.encode(text)
    yield Measured(len(ids))
    if model.decode(ids) != text:
        yield from losses(context.intended, [text])
