"""Checks on the user's own text."""

from collections import Counter
from itertools import combinations

from brahmic_verify.errors import WrongKindError
from brahmic_verify.gate import language_damage as languages
from brahmic_verify.gate.losses import losses
from brahmic_verify.measure import metrics
from brahmic_verify.measure.tally import count
from brahmic_verify.runs import user_corpus
from brahmic_verify.runs.findings import Finding, Findings, Measured, Table, fault, note
from brahmic_verify.runs.workspace import UNDER_TEST, Workspace
from brahmic_verify.text.display import counted, show, some

RARE = 5  # Uses in the sample.
DRIFT = 1.25  # The ratio of two sources' bytes per token that earns a note.


def corpus_comes_back(workspace: Workspace) -> Findings:
    """The corpus survives a round trip, with its words whole and few of them unknown."""
    yield Measured(None, user_corpus.survey(workspace).extent)
    yield from workspace.cached_in_process("corpus damage", compute=lambda: _damage(workspace))


def _damage(workspace: Workspace) -> list[Finding]:
    """Return loss that no trait explains, on the sample, then damage in every document."""
    exam, sampled = workspace.exam, user_corpus.survey(workspace).by_language()
    found = losses(exam.intended, [text for texts in sampled.values() for text in texts])
    damage = {code: languages.Damage(exam.intended) for code in sampled}
    if found or languages.can_damage(exam.intended):
        for code, texts in user_corpus.documents(workspace):
            damage.setdefault(code, languages.Damage(exam.intended)).add_documents(texts)
    for code, counts in damage.items():
        found += counts.faults(code, lossless=exam.lossless)
    return list({each.cause: each for each in found}.values())


def no_control_tokens_in_the_text(workspace: Workspace) -> Findings:
    """No document holds a special or reserved literal, which would be encoded as the real thing."""
    tags = user_corpus.survey(workspace).own_tags
    yield Measured(tags.total())
    if tags:
        yield fault(
            "",
            "the corpus spells out special tokens, which will be encoded as the real ones",
            example=_listed(tags),
            remedy="remove them, or encode with `split_special_tokens=True`",
        )


def no_foreign_chat_tags_in_the_text(workspace: Workspace) -> Findings:
    """Another model's chat tags are only text here, and a sign of unclean data."""
    tags = user_corpus.survey(workspace).foreign_tags
    yield Measured(tags.total())
    if tags:
        what, remedy = "the corpus holds another model's chat tags", "strip them, or map them"
        yield note("", what, example=_listed(tags), remedy=f"{remedy} to this tokenizer's")


def _listed(tags: Counter[str]) -> str:
    return some(f"{show(tag)} {counted(times, 'time')}" for tag, times in tags.most_common())


def vocabulary_use(workspace: Workspace) -> Findings:
    """How much of the vocabulary the corpus uses, and how long the tail is."""
    survey, tokens = user_corpus.survey(workspace), workspace.tokenizer().tokens
    fires = Counter[int]()
    for code in survey.by_language():
        fires += user_corpus.sample_tally(workspace, UNDER_TEST, code).fires
    percent = 100 * len(fires) / len(tokens)
    row = {"tokens": fires.total(), "IDs used": len(fires), "used %": percent}
    row[f"used {RARE} times or fewer"] = sum(times <= RARE for times in fires.values())
    yield Measured(percent)
    yield Table("Vocabulary use", [row], f"Measured {survey.extent}.")
    if percent < 50:
        yield note(
            "",
            f"over half of the vocabulary is unused {survey.extent}",
            example=show(next(token for id_, token in tokens.items() if id_ not in fires)),
            remedy="prune it, if the corpus is large and typical",
        )


def drift_between_sources(workspace: Workspace) -> Findings:
    """Two sources in one language compress about alike."""
    sample = user_corpus.survey(workspace).sample
    pairs = [(a, b) for a, b in combinations(sorted(sample), 2) if a.language == b.language]
    if not pairs:
        raise WrongKindError("no language has two sources")
    tallies = {label: count(workspace.tokenizer(), sample[label]) for label in set().union(*pairs)}
    drifts = []
    for a, b in pairs:
        low, high = sorted(tallies[label].bytes_per_token for label in (a, b))
        sources = f"{a.language}: {a.source} and {b.source}"
        drifts.append((sources, high / low, metrics.divergence(tallies[a], tallies[b])))
    drifts.sort(key=lambda drift: -drift[1])
    columns = ("sources", "bytes per token ratio", "divergence")
    rows = [dict(zip(columns, drift, strict=True)) for drift in drifts[:20]]
    caption = "The pairs that differ most. Divergence is Jensen-Shannon's, in bits."
    yield Table("Drift between sources", rows, caption)
    sources, ratio, _ = drifts[0]
    yield Measured(ratio)
    if ratio > DRIFT:
        what = f"one source needs {ratio:.2f} times as many tokens per byte as another"
        yield note("", what, example=sources, remedy="look for markup or a wrong encoding in it")
