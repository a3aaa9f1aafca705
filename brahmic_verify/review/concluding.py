"""Adding the review's own keys to a run's results, once all of its checks have ended."""

from contextlib import suppress

from brahmic_verify.assets import CROP
from brahmic_verify.errors import InputError
from brahmic_verify.review import provenance, release
from brahmic_verify.review.conclusions import Evidence, Judged, conclude, conclusions
from brahmic_verify.review.ledger import ledger
from brahmic_verify.review.provenance import Witness
from brahmic_verify.review.published import AUTHORS
from brahmic_verify.review.workspace import PaperWorkspace
from brahmic_verify.runs.printed_values import as_told, margin
from brahmic_verify.runs.results import Record, Results
from brahmic_verify.runs.verdict import Verdict


def add_the_review(results: Results, workspace: PaperWorkspace) -> None:
    """Judge the conclusions, say what the tokenizer is to the paper, and order the checks."""
    about = results["tokenizer"]
    witness = provenance.witness_of(about["sha256"])
    about["witness"] = str(witness)
    about["paper_recipe"] = about["sha256"] == provenance.paper_build_sha256()
    about["baseline"] = about["baseline"] or CROP
    about["unrelated"] = False
    breaks_claims = any(r["verdict"] == Verdict.FAILED for r in release.about_the_file(results))
    # Finding out loads two tokenizers, and matters only to explain failures.
    if breaks_claims and witness == Witness.NONE and not about["recipe"]:
        with suppress(InputError):
            about["unrelated"] = workspace.is_another_tokenizer()
    position = {id_: index for index, id_ in enumerate(ledger().claims)}
    results["checks"].sort(key=lambda r: (r["suite"], position.get(r["id"], len(position))))
    results["conclusions"] = _judge_conclusions(results["checks"], witness)


def _judge_conclusions(records: list[Record], witness: Witness) -> list[Judged]:
    """Return each conclusion all of whose checks ran. Any that did not might have refuted it."""
    found = {record["id"]: _evidence(record) for record in records if not record["unfinished"]}
    return [
        conclude(conclusion, found, witness)
        for conclusion in conclusions()
        if found.keys() >= set(conclusion.checks)
    ]


def _evidence(record: Record) -> Evidence:
    figures = dict(record["details"].get("figures", {}))
    if record["measured"] is not None:
        figures[""] = as_told(record["measured"], record["printed"])
    figures["evidence"] = "our measurement gives"
    if record["basis"] == "authors-data":
        publisher = record["details"].get("published_by", AUTHORS)
        is_theirs = publisher == AUTHORS
        figures["evidence"] = "the authors' results give" if is_theirs else f"{publisher} gives"
    gap = margin(record["measured"], record["printed"])
    if gap:
        figures["margin"] = gap
    return Evidence(record["verdict"], figures, record["basis"])
