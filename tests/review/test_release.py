"""What a run says about the file under test, and what a part of a run says."""

import json
from xml.etree import ElementTree as ET

import pytest

from brahmic_verify.assets import RELEASED
from brahmic_verify.review import release
from brahmic_verify.review.ledger import ledger
from brahmic_verify.text.bytelevel import to_surface
from tests import samples

LONG_TOKEN = "abcdefghij" * 4


def test_every_claim_on_the_tokenizer_has_a_subject():
    on_it = {id_ for id_, claim in ledger().claims.items() if claim.tokenizer == RELEASED}
    assert on_it - release.subjects().keys() == set()


@pytest.mark.slow
def test_the_token_that_breaks_a_claim_leads(verify, paper, tmp_path):
    doc = json.loads((paper / "tokenizer.json").read_text("utf-8"))
    samples.rename(doc, to_surface(b" Kentucky"), LONG_TOKEN)
    run = verify(samples.save(tmp_path / "next", doc), suite="structural")
    assert run.status == 1
    headline = run.results["headline"]
    assert headline.startswith("Failed: this tokenizer does not keep the paper's claims")
    assert LONG_TOKEN in headline
    assert f"{len(run.with_verdict('failed'))} checks failed" in headline
    assert "undo the change" not in run.output


def test_another_tokenizer_is_sent_to_the_health_checks(verify, tiny):
    run = verify(tiny, "-k", "brahmic-131k", suite="structural")
    assert run.status == 1
    assert "-m health" in run.results["headline"]
    assert f"{len(run.with_verdict('failed'))} checks failed" in run.results["headline"]


@pytest.mark.parametrize("selection", [["-k", "stage1/thai"], ["-m", "audit", "-k", "audit/02"]])
def test_a_part_judges_nothing_and_leaves_the_review_alone(selection, verify, tiny, tmp_path):
    review = tmp_path / "reports" / "review.md"
    review.parent.mkdir()
    review.write_text("of the whole run")
    run = verify(tiny, *selection)
    assert not review.with_name("corrections.md").exists()
    assert (run.results["partial"], run.results["conclusions"]) == (True, [])
    assert "Only a part" in run.results["headline"]
    assert review.read_text() == "of the whole run"


def test_a_small_selection_prints_both_figures_and_the_fetch_command(verify, tiny):
    chosen = "prune/survivors/all or structure/qwen3-8b/longest or audit/01/entries"
    run = verify(tiny, "-k", chosen)
    junit = {
        case.get("name"): case for case in ET.parse(run.reports / "junit.xml").iter("testcase")
    }
    for id_, tag in ("prune/survivors/all", "skipped"), ("audit/01/entries", "failure"):
        figures = f"printed {run.checks[id_]['printed']}, measured {run.checks[id_]['shown']}"
        assert figures in " ".join(run.output.split())
        assert figures in junit[id_].find(tag).get("message")
    assert "  brahmic-verify fetch qwen3-8b" in run.output.splitlines()
