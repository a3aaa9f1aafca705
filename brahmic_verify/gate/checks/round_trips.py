"""Diagnostics on what happens to text on its way through and back."""

import random
from collections.abc import Sequence

import numpy as np

from brahmic_verify.gate.context import Exam
from brahmic_verify.gate.losses import losses, of_step, of_the_decoder
from brahmic_verify.gate.normalizer import Step
from brahmic_verify.gate.traits import IntendedBehaviour
from brahmic_verify.measure.roundtrip import Change, changes, shrink
from brahmic_verify.probes import all_probes, probes
from brahmic_verify.runs.findings import Findings, Measured, fault, note
from brahmic_verify.text.display import show, show_tokens
from brahmic_verify.tokenizer import TokenizerModel

ALPHABETS: dict[str, list[Sequence[int]]] = {
    "any": [range(0x80), range(0x800), range(0xD800), range(0xE000, 0x110000)],
    "brahmic": [range(0x900, 0xD80), list(map(ord, " \u200c\u200d"))],
    "whitespace": [list(map(ord, " \t\r\n\u00a0a1.'"))],
}
RANDOM_TEXTS = 500
LONGEST_SEQUENCE = 262_144


def code_point_runs(size: int = 128) -> list[str]:
    """Every Unicode scalar value, in runs."""
    every = np.r_[:0xD800, 0xE000:0x110000].astype("<u4").tobytes().decode("utf-32-le")
    return [every[start : start + size] for start in range(0, len(every), size)]


def traits_are_allowed(exam: Exam, baseline: TokenizerModel | None) -> Findings:
    """Fail on a trait that loses text where none may, or that the baseline does not have."""
    inherited = IntendedBehaviour(baseline).traits if baseline else None
    for key, trait in exam.intended.traits.items():
        changed = changes(exam.model, [trait.witness])
        example = str(changed[0]) if changed else show(trait.witness)
        if inherited is not None and key not in inherited:
            what, remedy = "which the baseline does not", "undo that, or accept the change"
        elif exam.lossless and changed:
            what, remedy = (
                "and you asked for a lossless tokenizer",
                "remove that step, or allow loss",
            )
        else:
            continue
        yield fault(f"trait:{key}", f"it {trait.words}, {what}", example=example, remedy=remedy)


def normalizer_keeps_text(exam: Exam) -> Findings:
    """Each step of the normalizer is a trait that the vocabulary bears out."""
    intended = exam.intended
    exam.require(intended.normalizer, "it has no normalizer")
    for judged in intended.normalizer:
        if judged.objection and (change := _first_change(intended, judged.step)):
            yield of_step(judged, str(change))
        elif judged.traits and not exam.model.byte_level:
            alphabet = sorted({text for text in intended.texts if len(text) == 1 and text.strip()})
            if unused := [text for text in alphabet if _loses(intended, judged.step, text)]:
                yield note(
                    f"{judged.step.cause}:alphabet",
                    f"{judged.step.name} changes {len(unused):,} characters that have tokens",
                    example=str(Change(unused[0], judged.step.run(unused[0]))),
                    remedy="turn it off, if the model is meant to see them",
                    edits=judged.step.off,
                )


def _loses(intended: IntendedBehaviour, step: Step, character: str) -> bool:
    return intended.alters(step, character) and character not in step.run(character)


def _first_change(intended: IntendedBehaviour, step: Step) -> Change | None:
    """What a step does to a word of the vocabulary, or else to the shortest text that it alters."""
    words = (text.strip() for text in intended.altered_by(step, intended.learned))
    text = next((word for word in words if len(word) > 3 and intended.alters(step, word)), None)
    if text is None:
        literal = step.settings.get("pattern", {}).get("String", "")
        trials = [literal, *all_probes(), *code_point_runs()]
        text = next((each for each in trials if each and intended.alters(step, each)), None)
        text = text and shrink(text, lambda shorter: intended.alters(step, shorter))
    return Change(text, step.run(text)) if text else None


def probes_come_back(exam: Exam) -> Findings:
    """The model-written probes survive a round trip."""
    intended, model = exam.intended, exam.model
    yield from losses(intended, all_probes())
    yield from _unknown_space(intended)
    if "whitespace" not in intended.traits:
        return
    # Whitespace need not be kept exactly, but words must still come back apart and whole.
    alphabet = sorted({text for text in intended.texts if len(text) == 1 and text.isalpha()})
    letters = [text for text in alphabet[:200] if text == model.normalize(text).strip(" ▁")]
    text = " ".join("".join(letters[start : start + 5]) for start in (0, 5))
    ids = model.encode(text)
    returned = model.decode(ids)
    words = returned.replace(intended.suffix or " ", " ").split()
    if model.unknown_id not in ids and words != text.split():
        yield of_the_decoder(model, str(Change(text, returned)))


def _unknown_space(intended: IntendedBehaviour) -> Findings:
    """An unknown token is a trait for rare characters, but not between two known words."""
    model = intended.model
    word = next((text.strip() for text in intended.learned if text.strip().isalpha()), "")
    if model.unknown_id in set(model.encode(f"{word} {word}")) - set(model.encode(word)):
        yield fault(
            "model:unknown-space",
            "every space becomes the unknown token",
            example=f"{show(f'{word} {word}')} is {show_tokens(model.pieces(f'{word} {word}'))}",
            remedy="restore the pre-tokenizer that the vocabulary was trained with",
        )


def every_code_point_comes_back(exam: Exam) -> Findings:
    """All 1,112,064 Unicode scalar values survive a round trip."""
    yield from losses(exam.intended, code_point_runs())


def random_text_comes_back(exam: Exam, alphabet: str) -> Findings:
    """Seeded random text survives a round trip."""
    chooser, ranges = random.Random(0), ALPHABETS[alphabet]

    def text() -> str:
        length = chooser.choice((1, 2, 3, 5, 8, 20, 50))
        return "".join(chr(chooser.choice(chooser.choice(ranges))) for _ in range(length))

    yield from losses(exam.intended, [text() for _ in range(RANDOM_TEXTS)])


def long_sequence_comes_back(exam: Exam) -> Findings:
    """A text of 256K tokens survives a round trip."""
    model = exam.model
    passage = " ".join(probes("sentences").values()) + "\n"
    if found := losses(exam.intended, [passage]):
        yield from found
        return
    times = LONGEST_SEQUENCE // max(len(model.encode(passage * 4)) // 4 - 1, 100) + 1
    ids = model.encode(passage * times)
    yield Measured(len(ids))
    if model.decode(ids) != passage * times:
        yield from losses(exam.intended, [passage * times])
