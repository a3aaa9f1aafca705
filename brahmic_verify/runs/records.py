"""From what a check found, and the way that it ended, to its record."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict
from typing import Any, NoReturn

from brahmic_verify.errors import InputError, MissingInputError, WrongKindError, first_line
from brahmic_verify.review.judging import Verdict
from brahmic_verify.review.ledger import Claim
from brahmic_verify.runs.findings import Finding, Measured, Table
from brahmic_verify.runs.known_failures import KnownFailure, Met
from brahmic_verify.runs.printed_values import Value, as_shown, margin
from brahmic_verify.runs.results import Record
from brahmic_verify.runs.workspace import Workspace
from brahmic_verify.text.display import printable
from brahmic_verify.tokenizer import UnloadableError


class Concluded(Exception):
    """Ends a check that has its verdict."""


class Check:
    """What one check has found so far. It is `met` unless it concludes or raises otherwise."""

    entry: Claim | None = None  # What the paper says, if it is about that.

    def __init__(self, id_: str, sentence: str, *, suite: str = "", test: str = "") -> None:
        self.id, self.sentence = id_, sentence
        self.suite, self.test = suite or id_.split("/")[0], test or id_.split("/")[1]
        self.basis = "measured"
        self.verdict: Verdict | None = None
        self.measured: Value | None = None
        self.comments: list[str] = []
        self.details: dict[str, Any] = {}  # For the report's tables and charts.
        self.findings: list[Finding] = []

    @property
    def causes(self) -> list[str]:
        """The causes of the faults that it reports."""
        return sorted({each.cause for each in self.findings if each.is_fault and each.cause})

    def conclude(self, verdict: Verdict, *comments: str) -> None:
        """Give the verdict. Any but a pass ends the check."""
        self.verdict = verdict
        self.comments += comments
        if verdict not in (Verdict.REPRODUCED, Verdict.MET):
            raise Concluded

    def report(
        self, found: Iterable[Finding | Measured | Table], reporters: Mapping[str, str] = {}
    ) -> None:
        """Take in what a diagnostic yields. `reporters` has the check that reported each cause."""
        others, missing = set[str](), None
        try:
            for each in found:
                if isinstance(each, Measured):
                    self.measured = each.value
                    self.comments.append(each.comment)
                    self.details |= each.details
                elif isinstance(each, Table):
                    self.table(each.title, each.rows, caption=each.caption)
                elif each.is_fault and each.cause in reporters:
                    others.add(reporters[each.cause])
                elif each not in self.findings:
                    self.findings.append(each)
        except MissingInputError as error:
            missing = error  # A fault that was found before it still counts.
        self.comments += map(str, sorted(self.findings, key=lambda each: not each.is_fault))
        if others:
            self.details["same_cause_as"] = sorted(others)
        if any(each.is_fault for each in self.findings):
            self.conclude(Verdict.FAILED)
        if others:
            self.not_measured(f"mend the fault that {' and '.join(sorted(others))} reports first")
        if missing:
            raise missing

    def table(self, title: str, rows: list[dict[str, Any]], *, caption: str = "") -> None:
        self.details.setdefault("tables", []).append(vars(Table(title, rows, caption)))

    def out_of_scope(self) -> str | None:
        """Return why the check is not put to this tokenizer, whatever input is absent."""
        return None

    def not_applicable(self, reason: str) -> NoReturn:
        raise WrongKindError(reason)

    def not_measured(self, remedy: str, *, partial: str = "") -> NoReturn:
        raise MissingInputError(remedy, partial=partial)

    def doubt(self, reason: str) -> NoReturn:
        """End a check whose evidence speaks against the paper, but can neither pass nor refute."""
        self.details["doubted"] = True
        needs = "needs the paper's own corpus, which is not published"
        self.not_measured(needs, partial=f"doubted: {reason}")

    def record(self, workspace: Workspace, error: BaseException | None) -> Record:
        """Return the record of this check, which has ended with `error` or with none."""
        verdict, note, remedy = self._outcome(error)
        has_notes = any(not each.is_fault for each in self.findings)
        if isinstance(error, UnloadableError):
            self.details["unloadable"] = True
        if listed := workspace.plan["known_failures"].get(self.id):
            accepted, met = KnownFailure(**listed), None
            if self.suite == "health":
                is_excused = has_notes or "same_cause_as" in self.details
                met = Met(self.causes, _has_lossy_traits(workspace), is_excused)
            if accepted.is_outdated(verdict, met):
                self.details["outdated_entry"] = True
            if self.verdict or error is None:  # A crash is never a known failure.
                verdict, note = accepted.revise(verdict, self.measured, note, met)
        claim, measured = self.entry, self.measured
        if isinstance(measured, float):
            measured = round(measured, 6) if math.isfinite(measured) else as_shown(measured)
        printed = claim.printed if claim else None
        return Record(
            id=self.id,
            suite=self.suite,
            test=self.test,
            verdict=str(verdict),
            basis=self.basis,
            says=claim.says if claim else self.sentence,
            method=self.sentence,
            printed=printed,
            measured=printable(measured) if isinstance(measured, str) else measured,
            shown=None if self.measured is None else printable(as_shown(self.measured, printed)),
            margin=margin(self.measured, printed) if verdict == Verdict.REFUTED else None,
            source=claim.source if claim else None,
            note=printable(note),
            remedy=remedy and printable(remedy),
            remark=has_notes,
            findings=list(map(_as_plain_values, self.findings)),
            details=self.details,
        )

    def _outcome(self, error: BaseException | None) -> tuple[Verdict, str, str | None]:
        """Return the verdict, the note, and what would measure it."""
        if error is None and self.entry and not self.verdict:
            return Verdict.FAILED, "the test gave its claim no verdict", None
        if error is None or isinstance(error, Concluded):
            return self.verdict or Verdict.MET, "; ".join(filter(None, self.comments)), None
        if isinstance(error, WrongKindError):
            return Verdict.NOT_APPLICABLE, str(error), None
        if isinstance(error, MissingInputError | UnloadableError):
            if reason := self.out_of_scope():
                return Verdict.NOT_APPLICABLE, reason, None
            note = "; ".join(filter(None, [str(error), getattr(error, "partial", "")]))
            return Verdict.NOT_MEASURED, note, str(error)
        if isinstance(error, InputError):
            return Verdict.FAILED, str(error), None
        return Verdict.FAILED, f"{type(error).__name__}: {first_line(error)}", None


def _has_lossy_traits(workspace: Workspace) -> bool:
    with suppress(InputError):
        return bool(workspace.exam.intended.traits.keys() - {"canonical", "prefix-space"})
    return False


def _as_plain_values(finding: Finding) -> dict[str, Any]:
    keys = ("cause", "what", "example", "remedy")
    texts = {key: printable(getattr(finding, key)) for key in keys}
    edits = [asdict(edit) | {"place": list(edit.place)} for edit in finding.edits]
    return {"severity": "fault" if finding.is_fault else "note", **texts, "edits": edits}
