"""What the counts that the authors published can decide. No tokenizer under test is involved."""

from collections import Counter

import pytest

from brahmic_verify.measure import structure
from brahmic_verify.plugin.checks import claims
from brahmic_verify.runs.printed_values import matches
from brahmic_verify.text.debris import holds_control, is_fragment
from brahmic_verify.text.display import show_tokens
from brahmic_verify.text.scripts import is_cross_block

from .test_changes import judge_additions


@pytest.fixture
def audit(workspace):
    return workspace.authors_audit


@pytest.fixture
def added(workspace, audit, crop):
    def find():
        return sorted(audit.fires.keys() - set(crop.tokens.values()))

    return workspace.cached_in_run("audited additions", compute=find)


@claims("audit-corpus/fires/frequent")
def test_frequent_tokens(claim, audit):
    """Of the audited vocabulary, on 1.035 billion tokens."""
    frequent = sum(times >= 1000 for times in audit.fires.values())
    if not matches(frequent, claim.printed):
        claim.doubt(f"the published audit has {frequent:,}; it may be another run")
    claim.check(frequent)


@claims("audit-corpus/fires/garbage-fires")
def test_garbage_fires(claim, audit):
    """By the rules of audit test 22."""
    garbage = [token for tokens in structure.garbage(audit.fires).values() for token in tokens]
    silent = [token for token in garbage if not audit.fires[token]]
    claim.check(not silent, show_tokens(silent) or f"all {len(garbage)} do")


@claims("utilisation/over-10m/merges")
def test_busiest_new_merges(claim, audit, added):
    """An upper bound: a merge fires at most wherever its bytes occur, even inside other tokens."""
    used = {token: times for token, times in audit.fires.items() if times and not token.isascii()}
    beginnings = {token[:end] for token in added for end in range(2, len(token) + 1)}
    occurrences = Counter()
    for token, times in used.items():
        for start in range(len(token)):
            for end in range(start + 2, len(token) + 1):
                if token[start:end] not in beginnings:
                    break
                occurrences[token[start:end]] += times
    claim.check(sum(occurrences[token] > 10**7 for token in added))


@claims("authors-audit/fragments/*")
def test_audited_fragments(claim, workspace):
    """Tokens that are not valid UTF-8 by themselves, over all tokens."""

    def recount():
        audit = workspace.authors_audit
        return 100 * sum(n for token, n in audit.fires.items() if is_fragment(token)) / audit.total

    if claim.column == "all":
        claim.check(claim.measured_or_published(claim.id, recount))
    else:  # Their counts are not published by language.
        claim.check(claim.published(claim.id))


@claims("scorecard/released/passed")
def test_their_scorecard(claim):
    """What the authors' README reports of the suite of §4.4, on the shipped file."""
    claim.details["figures"] = {
        f"report-{key}": f"{claim.published(f'scorecard/report/{key}').point:.0f}"
        for key in ("passed", "failed")
    }
    claim.check(claim.published(claim.id))


@claims("audit-corpus/make-up/*")
def test_make_up_of_the_audit(claim):
    """The share of English tokens in the audit that the authors published."""
    english, total = (claim.published(f"authors-audit/tokens/{key}").point for key in ("en", "all"))
    claim.details["figures"] = {"english": f"{english / total:.0%}"}
    if english > total / 2:
        claim.doubt(f"the published audit is {english / total:.0%} English; it may be another run")
    claim.check(True)


@claims("authors-audit/control-characters/*", "authors-audit/structure/*")
def test_audited_structure(claim, audit):
    """On the exact bytes of the normal tokens."""
    offends = {
        "all": holds_control,
        "over-32": lambda token: len(token) > structure.CEILING,
        "cross-script": is_cross_block,
    }
    claim.check_count(filter(offends[claim.column], audit.fires))


@claims("authors-audit/script-tokens/*")
def test_audited_tokens_by_script(claim, audit, workspace):
    """Tokens with a whole character of the script's Unicode block."""
    counts = workspace.cached_in_run(
        "audited", compute=lambda: structure.brahmic_counts(audit.fires)
    )
    claim.check(counts["total" if claim.column == "total" else claim.column.title()])


@claims("authors-audit/additions/*")
def test_audited_additions(claim, added):
    """Tokens that the crop does not have, by kind."""
    judge_additions(claim, claim.column, added)
