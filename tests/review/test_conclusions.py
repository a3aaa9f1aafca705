"""The answer on the paper follows from the checks, and from nothing else."""

import json
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from brahmic_verify.review.conclusions import Evidence, conclude, conclusions, errors
from brahmic_verify.review.ledger import ledger
from brahmic_verify.review.provenance import Witness, verify_manifest
from brahmic_verify.tokenizer import load
from tests import samples

BY_ID = {conclusion.id: conclusion for conclusion in conclusions()}


def status(id_, verdict, changes=None, witness=Witness.STAND_IN):
    verdicts = dict.fromkeys(BY_ID[id_].checks, verdict) | (changes or {})
    found = {check: Evidence(each, {"": "1"}) for check, each in verdicts.items()}
    return conclude(BY_ID[id_], found, witness)["status"]


def test_status_follows_from_the_checks():
    assert status("odia", "reproduced") == "holds"
    assert status("odia", "reproduced", {"flores200/tekken/or": "not-measured"}) == "undecided"
    assert status("odia", "reproduced", {"flores200/tekken/or": "failed"}) == "refuted"
    assert (
        status("english", "met", {"english-gap/o200k_base/percent": "refuted"}) == "holds in part"
    )
    assert status("crop", "refuted") == "refuted"
    absent = {"structure/sarvam-1/clean": "not-measured"}
    assert status("structure", "reproduced", absent) == "corroborated on a stand-in"


def test_only_the_released_file_speaks_against_the_paper():
    short = {"audit/15/te": "refuted"}
    assert status("audit", "met", short) == "corroborated on a stand-in"
    assert status("audit", "met", short, Witness.ITSELF) == "holds in part"


@given(st.sampled_from(sorted(BY_ID)), st.sampled_from(list(Witness)), st.randoms())
def test_missing_evidence_never_makes_a_status_worse(id_, witness, chooser):
    badness = {"holds in part": 1, "refuted": 2}
    verdicts = {
        check: chooser.choice(["reproduced", "met", "met", "refuted", "not-measured"])
        for check in BY_ID[id_].checks
    }
    fewer = {check: each for check, each in verdicts.items() if chooser.random() < 0.7}
    before, after = (status(id_, "not-measured", each, witness) for each in (verdicts, fewer))
    assert badness.get(after, 0) <= badness.get(before, 2 * (before == "undecided"))


def test_an_unrelated_tokenizer_changes_no_status():
    for id_ in BY_ID:
        assert status(id_, "met", witness=Witness.NONE) == status(id_, "met")


def test_every_erratum_is_in_exactly_one_error():
    assert Counter(id_ for error in errors() for id_ in error.checks) == Counter(ledger().errata)
    assert all(error.checks for error in errors())


def test_an_error_with_columns_has_refuted_checks_to_table():
    for error in errors():
        assert bool(error.columns) == bool(set(error.table) & set(error.checks)), error.id


@pytest.mark.full_size
def test_the_answer_opens_every_report(verify, tiny):
    chosen = (
        "stage1 or prune/ or oriya/tekken or regime/tekken/o or flores200/tekken/or or rank-math"
    )
    run = verify(tiny, "-k", chosen, "-m", "claim")
    found = {each["id"]: each for each in run.results["conclusions"]}
    assert (found["odia"]["status"], found["crop"]["status"]) == ("holds", "refuted")
    assert "161,396" in found["crop"]["why"]
    markdown, html = (
        (run.reports / name).read_text("utf-8") for name in ("summary.md", "report.html")
    )
    for text in run.output, markdown, html:
        assert text.index("Does the paper hold?") < text.index("161,396")
    assert markdown.index("a cut by rank") < markdown.index("### Slips") < markdown.index("Table 1")
    restated = run.checks["consistency/bytes/rank-math"]
    assert (restated["basis"], "themselves wrong" in restated["note"]) == ("arithmetic", True)
    assert run.checks["stage1/thai/tokens"]["basis"] == "measured"


def test_a_manifest_must_list_just_what_changed(small_build, small_base):
    manifest = json.loads((small_build / "manifest.json").read_bytes())
    model, base = load(small_build), load(small_base)
    assert verify_manifest(manifest, model, [base], base)
    manifest["added"].pop()
    assert verify_manifest(manifest, model, [base], base) is None


@pytest.mark.slow
def test_only_a_manifest_that_the_files_bear_out_waives_claims(verify, paper, extended, tmp_path):
    def waived(path, manifest):
        if manifest:
            forged = manifest | {"tokenizer_sha256": load(path).sha256}
            path.with_name("manifest.json").write_text(json.dumps(forged))
        run = verify(path, "-k", "surgery/slots/removed", suite="surgery")
        return "another recipe built it: 1" in " ".join(run.output.split())

    theirs, ours = (json.loads((f / "manifest.json").read_bytes()) for f in (extended, paper))
    copy = samples.save(tmp_path / "copy", (paper / "tokenizer.json").read_text("utf-8"))
    assert waived(extended, None)
    assert not waived(samples.save(tmp_path / "tiny"), theirs)
    assert not waived(copy, ours | {key: theirs[key] for key in ("recipe", "recipe_digest")})


@pytest.mark.parametrize(
    ("id_", "verdict", "words"),
    [
        (
            "surgery/allocation-policy/worst-first",
            "not-measured",
            "doubted: -9.6%",
        ),
        ("surgery/allocation-policy/greedy", "not-measured", "+2.5% against the shares"),
        ("surgery/merges/inherited-unchanged", "known-failure", "142 new merges"),
        ("audit/15/mr", "known-failure", "0.540%"),
        ("audit/14/gujarati", "known-failure", "measured 11"),
        ("agreement/flores200/total-percent", "known-failure", "-0.0340%"),
    ],
)
@pytest.mark.slow
def test_what_must_not_pass(id_, verdict, words, verify, paper):
    check = verify(paper, "-k", id_.removeprefix("surgery/allocation-policy/")).checks[id_]
    assert (check["verdict"], words in check["note"]) == (verdict, True)
