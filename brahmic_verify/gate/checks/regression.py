"""The tokenizer beside its baseline."""

from collections.abc import Callable
from dataclasses import replace

from brahmic_verify.assets import registry
from brahmic_verify.errors import WrongKindError
from brahmic_verify.gate.checks import compatibility, round_trips
from brahmic_verify.gate.context import Exam
from brahmic_verify.measure import structure
from brahmic_verify.measure.encoding import encoded
from brahmic_verify.measure.tally import Tally, count, percent_change
from brahmic_verify.probes import all_probes
from brahmic_verify.runs import user_corpus
from brahmic_verify.runs.findings import Finding, Findings, Measured, Table, fault, note
from brahmic_verify.runs.settings import NEEDS_A_BASELINE
from brahmic_verify.runs.workspace import UNDER_TEST, Workspace
from brahmic_verify.text.display import counted, printable, show, show_tokens, some
from brahmic_verify.text.languages import language_name
from brahmic_verify.tokenizer import TokenizerModel

_IF_RETRAINED = "none, if the model is trained further; --max-resegmented 0 makes this a fault"
TEXTS = {"flores200": "FLORES-200", "corpus": "your corpus", "embedded": "the embedded profile"}


def traits(workspace: Workspace) -> Findings:
    """It changes text by design only as its baseline does, and not at all if it is lossless."""
    words = [printable(trait.words) for trait in workspace.exam.intended.traits.values()]
    yield Measured(None, details={"traits": words})
    baseline = workspace.tokenizer(workspace.baseline) if workspace.settings.baseline else None
    yield from round_trips.traits_are_allowed(workspace.exam, baseline)


def vocabulary_and_merges(workspace: Workspace) -> Findings:
    """Tokens keep their IDs. Those added and removed are listed, with what else differs."""
    _objection(workspace)
    found = workspace.difference_from(workspace.baseline)
    added, removed = structure.script_counts(found.added), structure.script_counts(found.removed)
    scripts = (script for script, _ in (added + removed).most_common(30))
    rows = [{"script": s, "added": added[s], "removed": removed[s]} for s in scripts]
    yield Table("Tokens against the baseline", rows, _caption(workspace))
    sizes = f"{len(found.added):,} added, {len(found.removed):,} removed"
    yield Measured(sizes, ", ".join(found.beyond_special_tokens()))
    if not workspace.baseline_exam:
        return
    yield from compatibility.ordinary_ids(workspace)
    flags = {t.content: replace(t, id=0) for t in workspace.baseline_exam.model.added}
    others = [t for t in workspace.tokenizer().added if t.content in flags]
    changes = [each for each in found.beyond_special_tokens() if not each.endswith("renumbered")]
    changes += ["other flags on added tokens"] * any(
        flags[t.content] != replace(t, id=0) for t in others
    )
    if changes:
        what, remedy = "it differs from the baseline", "none, if that is meant"
        yield note("baseline:changes", what, example=", ".join(changes), remedy=remedy)


def segmentation(workspace: Workspace, text: str) -> Findings:
    """The share of sentences cut into other pieces is within `tokenizer_max_resegmented`."""
    objection = _objection(workspace)
    if text == "flores200":  # Word counts have no sentences to compare.
        for code in workspace.settings.flores_languages:
            workspace.corpus(text, code)
    pairs = _paired_tallies(workspace, text).values()
    documents = sum(ours.documents for ours, _ in pairs)
    differing = documents - sum(ours.agreeing(theirs) for ours, theirs in pairs)
    yield Measured(percent := 100 * differing / documents)
    what = f"{percent:.1f}% of texts are cut differently than by the baseline"
    example = (
        f"{differing:,} of {documents:,}, in {TEXTS[text] if text != 'embedded' else 'our probes'}"
    )
    if percent > workspace.settings.max_resegmented:
        remedy = "undo the change, or raise --max-resegmented (`tokenizer_max_resegmented`)"
        yield objection("", what, example=example, remedy=remedy)
    elif workspace.settings.baseline and differing:
        yield note("baseline:cuts", what, example=example, remedy=_IF_RETRAINED)
    elif workspace.baseline_exam and text == "embedded":
        report = note if workspace.settings.max_resegmented else fault
        yield from _other_cuts_of_tokens(workspace.baseline_exam, workspace.tokenizer(), report)


def _other_cuts_of_tokens(
    baseline: Exam, model: TokenizerModel, report: Callable[..., Finding]
) -> Findings:
    """A change that no probe meets still shows in the text of the baseline's own tokens."""
    texts = baseline.intended.learned if baseline.model.digest != model.digest else []
    both = zip(encoded(baseline.model, texts), encoded(model, texts), strict=True)
    if cut := [t for (t, old), (_, new) in both if baseline.model.spell(old) != model.spell(new)]:
        before, now = (show_tokens(each.pieces(cut[0])) for each in (baseline.model, model))
        yield report(
            "baseline:cuts",
            f"{len(cut) / len(texts):.2%} of the baseline's own words are cut differently",
            example=f"{show(cut[0])} was {before} and is {now}",
            remedy=_IF_RETRAINED,
        )


def fertility(workspace: Workspace, text: str) -> Findings:
    """No language needs more tokens than `tokenizer_max_fertility_increase` allows."""
    objection, caption = _objection(workspace), _caption(workspace)
    if text == "embedded":
        workspace.exam.require(workspace.settings.baseline, NEEDS_A_BASELINE)
        caption += " The figures are tokens per pre-token."
    figures = {language_name(c): pair for c, pair in _fertilities(workspace, text).items()}
    changes = {name: percent_change(*pair) for name, pair in figures.items() if pair[1]}
    rows = [
        {
            "language": name,
            "fertility": figures[name][0],
            "baseline": figures[name][1],
            "change %": change,
        }
        for name, change in changes.items()
    ]
    yield Table(f"Fertility against the baseline, on {TEXTS[text]}", rows, caption)
    yield Measured(max(changes.values(), default=0))
    limit = workspace.settings.max_fertility_increase
    if worse := sorted((n for n in changes if changes[n] > limit), key=lambda n: -changes[n]):
        yield objection(
            "",
            f"it needs over {limit:g}% more tokens in {counted(len(worse), 'language')}",
            example=some((f"{name} {changes[name]:+.1f}%" for name in worse), most=8),
            remedy="undo the change, or raise --max-fertility-increase "
            "(`tokenizer_max_fertility_increase`)",
        )


def _objection(workspace: Workspace) -> Callable[..., Finding]:
    """Return `fault` for a baseline that the user chose, and `note` for the paper's default."""
    if not (workspace.settings.baseline or workspace.reviews_the_paper):
        raise WrongKindError(NEEDS_A_BASELINE)
    return fault if workspace.settings.baseline else note


def _caption(workspace: Workspace) -> str:
    return f"The baseline is {registry().title(workspace.plan['tokenizer']['baseline'])}."


def _paired_tallies(workspace: Workspace, text: str) -> dict[str, list[Tally]]:
    """Return our tally and the baseline's, by language."""
    names = (UNDER_TEST, workspace.baseline)
    if text == "embedded":
        return {"": [count(workspace.tokenizer(name), all_probes()) for name in names]}
    if text == "flores200":
        codes = workspace.settings.flores_languages
        return {code: [workspace.raw_tally(name, text, code) for name in names] for code in codes}
    codes = list(user_corpus.survey(workspace).by_language())
    return {c: [user_corpus.sample_tally(workspace, name, c) for name in names] for c in codes}


def _fertilities(workspace: Workspace, text: str) -> dict[str, list[float]]:
    if text != "embedded":
        pairs = _paired_tallies(workspace, text).items()
        return {code: [tally.tokens_per_word for tally in pair] for code, pair in pairs}
    return {
        code: [
            workspace.profile_fires(name, code, fast=False).total() / sum(language.counts.values())
            for name in (UNDER_TEST, workspace.baseline)
        ]
        for code, language in workspace.profile.languages.items()
    }
