"""The tokenizer beside its baseline. --tokenizer-baseline makes this a gate."""

import pytest

from brahmic_verify.assets import registry
from brahmic_verify.measure import structure
from brahmic_verify.measure.tally import count, percent_change
from brahmic_verify.probes import all_probes
from brahmic_verify.text.display import show, some
from brahmic_verify.text.languages import language_name
from brahmic_verify.workspace import user_corpus
from brahmic_verify.workspace.inputs import UNDER_TEST

pytestmark = pytest.mark.health

TITLES = {"flores200": "FLORES-200", "corpus": "your corpus", "embedded": "the embedded profile"}


@pytest.fixture(autouse=True)
def needs_a_baseline(check, workspace):
    """The default baseline belongs to the review of the paper."""
    if not (workspace.settings.baseline or workspace.reviews_the_paper):
        check.not_applicable("no --tokenizer-baseline was given")


@pytest.fixture
def objection(check, workspace):
    """Fails against a baseline that the user chose, and only remarks against the default."""
    return check.fail if workspace.settings.baseline else check.remark


@pytest.fixture
def caption(workspace):
    return f"The baseline is {registry().title(workspace.plan['tokenizer']['baseline'])}."


def paired_tallies(workspace, text):
    """Ours and the baseline's, by language."""
    names = (UNDER_TEST, workspace.baseline)
    if text == "flores200":
        return {
            code: [workspace.raw_tally(name, text, code) for name in names]
            for code in workspace.settings.flores_languages
        }
    return {
        code: [user_corpus.sample_tally(workspace, name, code) for name in names]
        for code in user_corpus.survey(workspace).by_language()
    }


def test_vocabulary_and_merges(check, workspace, caption):
    """Tokens added and removed, by script, and what else differs."""
    found = workspace.difference_from(workspace.baseline)
    added, removed = structure.script_counts(found.added), structure.script_counts(found.removed)
    check.table(
        "Tokens against the baseline",
        [
            {"script": s, "added": added[s], "removed": removed[s]}
            for s, _ in (added + removed).most_common(30)
        ],
        caption=caption,
    )
    check.measured = f"{len(found.added):,} added, {len(found.removed):,} removed"
    if differences := found.beyond_special_tokens():
        check.notes.append(", ".join(differences))
    if found.renumbered and workspace.settings.baseline:
        check.remark(
            "tokens have new IDs, so a trained model's embeddings must move",
            example=show(found.renumbered[0]),
            remedy="keep the IDs, or remap the rows",
        )


def test_special_ids(check, workspace):
    """Each special token of the baseline keeps its ID."""
    if not workspace.settings.baseline:
        check.not_applicable("no --tokenizer-baseline was given")
    found = workspace.difference_from(workspace.baseline).special
    moved = [
        f"{show(name)} was {old} and is {'gone' if new is None else new}"
        for name, (old, new) in found.items()
        if old is not None
    ]
    check.measured = f"{len(moved):,} moved or gone, {len(found) - len(moved):,} new"
    if moved:
        check.fail(
            "special tokens of the baseline moved or are gone",
            example=some(moved, most=2),
            remedy="keep their IDs",
        )


@pytest.mark.parametrize("text", TITLES)
def test_segmentation(text, check, workspace, tokenizer, objection):
    """The share of sentences cut into other pieces is within `tokenizer_max_resegmented`."""
    if text == "embedded":
        pairs = [
            [
                count(model, all_probes())
                for model in (tokenizer, workspace.tokenizer(workspace.baseline))
            ]
        ]
    else:
        if text == "flores200":  # Word counts have no sentences to compare.
            for code in workspace.settings.flores_languages:
                workspace.corpus(text, code)
        pairs = list(paired_tallies(workspace, text).values())
    documents = sum(ours.documents for ours, _ in pairs)
    differing = documents - sum(ours.agreeing(theirs) for ours, theirs in pairs)
    check.measured = 100 * differing / documents
    if check.measured > workspace.settings.max_resegmented:
        objection(
            f"{check.measured:.1f}% of texts segment differently",
            example=f"{differing:,} of {documents:,}",
            remedy="undo the change, or raise `tokenizer_max_resegmented`",
        )


@pytest.mark.parametrize("text", TITLES)
def test_fertility(text, check, workspace, objection, caption):
    """No language needs more tokens than `tokenizer_max_fertility_increase` allows."""
    if text != "embedded":
        figures = {
            c: [t.tokens_per_word for t in pair]
            for c, pair in paired_tallies(workspace, text).items()
        }
    elif workspace.settings.baseline:
        figures = {
            code: [
                workspace.profile_fires(n, code, fast=False).total() / sum(language.counts.values())
                for n in (UNDER_TEST, workspace.baseline)
            ]
            for code, language in workspace.profile.languages.items()
        }
        caption += " The figures are tokens per pre-token."
    else:
        check.not_applicable("no --tokenizer-baseline was given")
    rows = [
        {
            "language": language_name(code),
            "fertility": ours,
            "baseline": theirs,
            "change %": percent_change(ours, theirs),
        }
        for code, (ours, theirs) in figures.items()
        if theirs
    ]
    check.table(f"Fertility against the baseline, on {TITLES[text]}", rows, caption=caption)
    check.measured, limit = (
        max((row["change %"] for row in rows), default=0),
        workspace.settings.max_fertility_increase,
    )
    if worse := sorted(
        (row for row in rows if row["change %"] > limit), key=lambda row: -row["change %"]
    ):
        objection(
            f"{len(worse)} languages need over {limit:g}% more tokens",
            example=some((f"{row['language']} {row['change %']:+.1f}%" for row in worse), most=8),
            remedy="give them weight in the recipe, or raise `tokenizer_max_fertility_increase`",
        )
