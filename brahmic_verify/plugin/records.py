"""From the way that a check ended to its record, and to the outcome that pytest shows."""

import math
import re
from dataclasses import asdict
from pathlib import PurePosixPath
from typing import Any

import pytest

from brahmic_verify.claims.figures import as_shown
from brahmic_verify.claims.known_failures import KnownFailure, Met
from brahmic_verify.claims.ledger import Claim, ledger
from brahmic_verify.claims.verdict import Verdict
from brahmic_verify.diagnose.findings import Finding
from brahmic_verify.errors import InputError, MissingInputError, WrongKindError, first_line
from brahmic_verify.plugin.checks import Check, ClaimCheck
from brahmic_verify.report.results import Record, bare_record, fails_the_run
from brahmic_verify.text.display import printable
from brahmic_verify.tokenizer import UnloadableError


def claim_of(item: pytest.Item) -> Claim | None:
    claim = getattr(item, "callspec", None) and item.callspec.params.get("claim")  # type: ignore[attr-defined]
    return claim if isinstance(claim, Claim) else None


def check_id(item: pytest.Item) -> str:
    return id_of_node(f"{item.path.parent.name}/{item.path.name}::{item.name}")


def id_of_node(nodeid: str) -> str:
    """A claim's id, or suite/test-name/case. Unlike a node id, it is the same from any folder.

    >>> id_of_node("suites/health/test_text.py::test_long_run[spaces]")
    'health/long-run/spaces'
    """
    suite, test, case = _parts(nodeid)
    is_claim = "/" in case and suite != "health" and case in ledger().claims
    return case if is_claim else "/".join(filter(None, [suite, test, case]))


def _parts(nodeid: str) -> tuple[str, str, str]:
    path, _, name = nodeid.partition("::")
    function, _, case = name.removesuffix("]").partition("[")
    return PurePosixPath(path).parent.name, _slug(function), case


def record_of_crash(nodeid: str) -> Record:
    """The record of a check whose worker died, under the check's own id."""
    suite, test, _ = _parts(nodeid)
    record = bare_record(id_of_node(nodeid), Verdict.FAILED, "the worker died while running it")
    record.update({"suite": suite, "test": test})
    if claim := ledger().claims.get(record["id"]):
        record.update({"says": claim.says, "printed": claim.printed, "source": claim.source})
        record["basis"] = claim.basis
    return record


def _slug(function_name: str) -> str:
    return function_name.removeprefix("test_").replace("_", "-")


def make_record(
    item: pytest.Item,
    check: Check,
    error: BaseException | None,
    accepted: KnownFailure | None,
    has_lossy_traits: bool,
) -> Record:
    claim = claim_of(item)
    verdict, note, remedy = _outcome(check, error)
    causes = sorted({each.cause for each in check.findings if each.is_fault and each.cause})
    is_excused = check.remarked or bool(check.details.get("same_cause_as"))
    met = Met(causes, has_lossy_traits, is_excused) if item.path.parent.name == "health" else None
    if accepted and accepted.is_outdated(verdict, met):
        check.details["outdated_entry"] = True
    # Only a verdict that the check reached can be accepted: a crash is never a known failure.
    if accepted and (check.verdict or error is None):
        verdict, note = accepted.revise(verdict, check.measured, note, met)
    measured = check.measured
    if isinstance(measured, float):
        measured = round(measured, 6) if math.isfinite(measured) else as_shown(measured)
    summary = (getattr(item, "function", None).__doc__ or "").strip().partition("\n")[0]
    printed = claim.printed if claim else None
    return Record(
        id=check_id(item),
        suite=item.path.parent.name,
        test=_slug(re.sub(r"\[.*", "", item.name)),
        verdict=str(verdict),
        basis=claim.basis if claim else "measured",
        says=claim.says if claim else summary,
        method=summary,
        printed=printed,
        measured=printable(measured) if isinstance(measured, str) else measured,
        shown=None if check.measured is None else printable(as_shown(check.measured, printed)),
        source=claim.source if claim else None,
        note=printable(note),
        remedy=remedy and printable(remedy),
        remark=check.remarked,
        findings=list(map(_as_plain_values, check.findings)),
        details=check.details,
    )


def _as_plain_values(finding: Finding) -> dict[str, Any]:
    texts = {
        key: printable(getattr(finding, key)) for key in ("cause", "what", "example", "remedy")
    }
    edits = [asdict(edit) | {"place": list(edit.place)} for edit in finding.edits]
    return {"severity": "fault" if finding.is_fault else "note", **texts, "edits": edits}


def _outcome(check: Check, error: BaseException | None) -> tuple[Verdict, str, str | None]:
    """The verdict, the note, and what would measure it."""
    concluded = error is None or isinstance(error, pytest.fail.Exception | pytest.skip.Exception)
    if check.verdict and concluded:
        return check.verdict, check.note, None
    if error is None:
        if isinstance(check, ClaimCheck):
            return Verdict.FAILED, "the test gave its claim no verdict", None
        return Verdict.MET, check.note, None
    if isinstance(error, WrongKindError):
        return Verdict.NOT_APPLICABLE, str(error), None
    if isinstance(error, MissingInputError | UnloadableError | pytest.skip.Exception):
        if isinstance(check, ClaimCheck) and check.out_of_scope:
            return Verdict.NOT_APPLICABLE, check.out_of_scope, None
        partial = getattr(error, "partial", "")
        return Verdict.NOT_MEASURED, "; ".join(filter(None, [str(error), partial])), str(error)
    if isinstance(error, InputError):
        return Verdict.FAILED, str(error), None
    return Verdict.FAILED, f"{type(error).__name__}: {first_line(error)}", None


def replaces_the_traceback(record: Record, error: BaseException | None) -> bool:
    """Whether `show_in_pytest` sets the outcome and the message itself."""
    is_expected = isinstance(error, InputError | pytest.fail.Exception)
    return is_expected and record["verdict"] not in (Verdict.REPRODUCED, Verdict.MET)


def show_in_pytest(
    report: pytest.TestReport, record: Record, error: BaseException | None, *, strict: bool
) -> None:
    verdict, note = Verdict(record["verdict"]), record["note"]
    if fails_the_run(record, strict=strict):
        crashed = report.failed and not isinstance(error, InputError | pytest.fail.Exception)
        report.outcome = "failed"
        if not crashed:  # A crash keeps its traceback.
            report.longrepr = f"{verdict}: {note}"
    elif verdict not in (Verdict.REPRODUCED, Verdict.MET):
        report.outcome = "skipped"
        report.longrepr = (report.location[0], (report.location[1] or 0) + 1, f"{verdict}: {note}")
        if verdict in (Verdict.REFUTED, Verdict.KNOWN_FAILURE):
            report.wasxfail = f"{verdict}: {note}"
    properties: dict[str, Any] = {"printed": record["printed"], "measured": record["shown"]}
    report.user_properties += [("verdict", str(verdict))]
    report.user_properties += [(k, v) for k, v in properties.items() if v is not None]
