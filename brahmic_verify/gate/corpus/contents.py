"""Checks on the user's own text."""

from collections import Counter
from itertools import combinations

from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.corpus import survey as corpus_survey
from brahmic_verify.gate.corpus.corpus_damage import corpus_damage
from brahmic_verify.measure import metrics
from brahmic_verify.measure.tally import count
from brahmic_verify.runs.findings import Findings, Measured, Table, fault, note
from brahmic_verify.runs.workspace import UNDER_TEST
from brahmic_verify.text.display import counted, show, some

RARE = 5  # Uses in the sample.
DRIFT = 1.25  # The ratio of two sources' bytes per token that earns a note.


def corpus_comes_back(context: RunContext) -> Findings:
    """Check that your corpus survives a round trip, with its words whole and few of them unknown.

    Loss that the tokenizer's design does not explain is sought in a sample. Over 0.1% of words
    changed, or over 0.5% of tokens unknown, is sought in every document.

    Why it matters: This is the text that your model will get, and it can learn nothing that the
    tokenizer has dropped.

    Example: An English BERT turns most of a Tamil corpus into `[UNK]`.

    Remedy: Add the missing characters to the vocabulary, or fix the stage that the finding names.
    """
    survey = corpus_survey.survey(context.workspace)
    yield Measured(None, survey.extent)
    yield from corpus_damage(context)
    if survey.warnings:
        yield note(
            "corpus:misread",
            "some of the corpus may have been misread",
            example=survey.warnings[0],
            remedy="correct the quotes, or save the corpus as JSON Lines",
        )


def no_special_tokens_in_the_text(context: RunContext) -> Findings:
    """Check that no document of your corpus spells out a special or reserved token.

    Why it matters: Such text is encoded as the real token, so a document can end a turn or a
    sequence in the middle of training.

    Example: A web page about language models holds the text `<|endoftext|>`.

    Remedy: Remove such text, or encode with `split_special_tokens=True`.
    """
    tags = corpus_survey.survey(context.workspace).own_tags
    yield Measured(tags.total())
    if tags:
        yield fault(
            "",
            "the corpus spells out special tokens, which will be encoded as the real ones",
            example=_with_counts(tags),
            remedy="remove them, or encode with `split_special_tokens=True`",
            offenders=list(tags),
            sizes={"occurrences": tags.total()},
        )


def no_foreign_chat_tags_in_the_text(context: RunContext) -> Findings:
    """Check that your corpus holds no other model's chat tags. It leaves a note.

    Why it matters: They are only text to this tokenizer, so the model learns to write them.

    Example: An instruction set was saved with Llama 2's `[INST]` around each question.

    Remedy: Strip the tags, or replace them by this tokenizer's.
    """
    tags = corpus_survey.survey(context.workspace).foreign_tags
    yield Measured(tags.total())
    if tags:
        yield note(
            "",
            "the corpus holds another model's chat tags",
            example=_with_counts(tags),
            remedy="strip them, or map them to this tokenizer's",
        )


def _with_counts(tags: Counter[str]) -> str:
    return some(f"{show(tag)} {counted(times, 'time')}" for tag, times in tags.most_common())


def vocabulary_use(context: RunContext) -> Findings:
    """Check that a sample of your corpus uses at least half of the vocabulary. It leaves a note.

    Why it matters: A token that never occurs costs a row in the embedding and the output layer, and
    that row is never trained.

    Example: A multilingual vocabulary of 250,000 tokens serves a model that sees only Hindi.

    Remedy: Prune the vocabulary, if the corpus is large and typical.
    """
    survey = corpus_survey.survey(context.workspace)
    tokens = context.model.tokens
    uses = Counter[int]()
    for language in survey.by_language():
        uses += corpus_survey.sample_tally(context.workspace, UNDER_TEST, language).fires
    percent = 100 * len(uses) / len(tokens)
    row = {
        "tokens": uses.total(),
        "IDs used": len(uses),
        "used %": percent,
        f"used {RARE} times or fewer": sum(times <= RARE for times in uses.values()),
    }
    yield Measured(percent)
    yield Table("Vocabulary use", [row], f"Measured {survey.extent}.")
    if percent < 50:
        unused = next(token for id_, token in tokens.items() if id_ not in uses)
        yield note(
            "",
            f"over half of the vocabulary is unused {survey.extent}",
            example=show(unused),
            remedy="prune it, if the corpus is large and typical",
        )


def drift_between_sources(context: RunContext) -> Findings:
    """Check that two sources in one language compress about alike. It leaves a note.

    Why it matters: A source that costs 25% more tokens than another is often not the clean text
    that it is taken for.

    Example: One Hindi source is in a legacy font's encoding, or is full of HTML.

    Remedy: Look at the dearer source for markup or a wrong encoding.
    """
    sample = corpus_survey.survey(context.workspace).sample
    pairs = [(a, b) for a, b in combinations(sorted(sample), 2) if a.language == b.language]
    context.require(pairs, "no language has two sources")
    labels = {label for pair in pairs for label in pair}
    tallies = {label: count(context.model, sample[label]) for label in labels}
    drifts = []
    for a, b in pairs:
        low, high = sorted([tallies[a].bytes_per_token, tallies[b].bytes_per_token])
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
        yield note(
            "",
            f"one source needs {ratio:.2f} times as many tokens per byte as another",
            example=sources,
            remedy="look for markup or a wrong encoding in it",
        )
