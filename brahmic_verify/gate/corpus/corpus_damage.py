"""The ways in which a tokenizer damages the user's corpus."""

from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.corpus import survey as corpus_survey
from brahmic_verify.gate.corpus.language_damage import Damage, can_damage
from brahmic_verify.gate.text.losses import losses
from brahmic_verify.runs.findings import Finding


def corpus_damage(context: RunContext) -> list[Finding]:
    """Return one fault for each way in which the tokenizer damages the corpus."""
    return context.cached_in_process("corpus damage", compute=lambda: _find_damage(context))


def _find_damage(context: RunContext) -> list[Finding]:
    intended = context.intended
    sampled = corpus_survey.survey(context.workspace).by_language()
    found = losses(intended, [text for texts in sampled.values() for text in texts])
    damage = {language: Damage(intended) for language in sampled}
    if found or can_damage(intended):
        for language, texts in corpus_survey.documents(context.workspace):
            damage.setdefault(language, Damage(intended)).add_documents(texts)
    for language, counts in damage.items():
        found += counts.faults(language, lossless=context.lossless)
    # A cause may show in both. The later finding has the counts, so it is the one to keep.
    return list({each.cause: each for each in found}.values())
