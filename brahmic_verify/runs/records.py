"""From what a check found, and the way that it ended, to its record."""

import math
import traceback
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any, NoReturn

from brahmic_verify.errors import (
    InputError,
    MissingInputError,
    UnfinishedError,
    WrongKindError,
    first_line,
    is_from_a_tokenizer_library,
    raise_if_the_machine_failed,
    wants_tracebacks,
    why_unfinished,
)
from brahmic_verify.runs import accepting, known_failures
from brahmic_verify.runs.findings import Finding, Measured, Table
from brahmic_verify.runs.known_failures import Observation
from brahmic_verify.runs.printed_values import Value, as_shown, margin
from brahmic_verify.runs.results import Record
from brahmic_verify.runs.verdict import PASSING, Verdict
from brahmic_verify.runs.workspace import Workspace
from brahmic_verify.text.display import printable, token_text
from brahmic_verify.tokenizer import UnloadableError

_OFFENDERS_IN_A_RECORD = 20


class Concluded(Exception):
    """Ends a check that has its verdict."""


class Check:
    """What one check has found so far. It is `met` unless it concludes or raises otherwise."""

    def __init__(self, id_: str, sentence: str, *, suite: str = "", test: str = "") -> None:
        self.id = id_
        self.suite = suite or id_.split("/")[0]
        self.test = test or id_.split("/")[1]
        self.method = sentence  # How it checks.
        self.says = sentence  # What it checks.
        self.printed: str | None = None  # The value that the paper prints, if it is a claim.
        self.source: str | None = None  # Where the paper prints it.
        self.basis = "measured"
        self.verdict: Verdict | None = None
        self.measured: Value | None = None
        self.comments: list[str] = []
        self.details: dict[str, Any] = {}  # For the report's tables and charts.
        self.findings: list[Finding] = []
        self.offenders: list[str] = []
        self.sizes: dict[str, float] = {}
        self._remedy: str | None = None
        self._is_unfinished = False

    @property
    def causes(self) -> list[str]:
        """The causes of the faults that it reports."""
        return sorted({each.cause for each in self.findings if each.is_fault and each.cause})

    def conclude(self, verdict: Verdict, *comments: str) -> None:
        """Give the verdict. Any but a pass ends the check."""
        self.verdict = verdict
        self.comments += comments
        if verdict not in PASSING:
            raise Concluded

    def blame(self, offenders: Iterable[bytes | str]) -> None:
        """Name the tokens that are the reason, should the check fail."""
        self.offenders = list(dict.fromkeys([*self.offenders, *map(token_text, offenders)]))

    def report(
        self, found: Iterable[Finding | Measured | Table], reporters: Mapping[str, str] = {}
    ) -> None:
        """Take in what a check yields. `reporters` has the id of the check that has each cause."""
        other_checks = set()
        obstacle = None
        try:
            for each in found:
                reporter = each.reporter(reporters) if isinstance(each, Finding) else None
                if reporter:
                    other_checks.add(reporter)
                else:
                    self._take(each)
        except (MissingInputError, UnfinishedError) as error:
            obstacle = error  # A fault that was found before it still counts.
        faults = [each for each in self.findings if each.is_fault]
        notes = [each for each in self.findings if not each.is_fault]
        self.comments += map(str, faults + notes)
        if other_checks:
            self.details["same_cause_as"] = sorted(other_checks)
        if isinstance(obstacle, UnfinishedError) and faults:
            self._mark_unfinished(obstacle)
        elif isinstance(obstacle, UnfinishedError):
            raise obstacle
        if faults:
            self.conclude(Verdict.FAILED)
        if other_checks:
            first = " and ".join(sorted(other_checks))
            self.not_measured(f"mend the fault that {first} reports first")
        if obstacle:
            raise obstacle

    def _take(self, found: Finding | Measured | Table) -> None:
        if isinstance(found, Measured):
            self.measured = found.value
            self.comments.append(found.comment)
            self.details |= found.details
        elif isinstance(found, Table):
            self.table(found.title, found.rows, caption=found.caption)
        elif found not in self.findings:
            self.findings.append(found)
            if found.is_fault:
                self.blame(found.offenders)
                self.sizes |= {name: round(size, 4) for name, size in found.sizes.items()}

    def table(self, title: str, rows: list[dict[str, Any]], *, caption: str = "") -> None:
        """Add rows to the report's table of this title."""
        self.details.setdefault("tables", []).append(vars(Table(title, rows, caption)))

    def not_applicable(self, reason: str) -> NoReturn:
        """End a check that is about another kind of tokenizer."""
        raise WrongKindError(reason)

    def not_measured(self, remedy: str, *, partial: str = "") -> NoReturn:
        """End a check that lacks an input."""
        raise MissingInputError(remedy, partial=partial)

    def doubt(self, reason: str) -> NoReturn:
        """End a check whose evidence speaks against a claim, but can neither pass nor refute it."""
        self.details["doubted"] = True
        needs = "needs the paper's own corpus, which is not published"
        self.not_measured(needs, partial=f"doubted: {reason}")

    def out_of_scope(self) -> str | None:
        """Return why the check is not put to this tokenizer, whatever input is absent."""
        return None

    def observation(self, verdict: Verdict, note: str) -> Observation:
        """Return what was found, to be set beside a known failure."""
        return Observation(
            verdict, note, self.measured, self.printed, offenders=self.offenders, sizes=self.sizes
        )

    def record(self, workspace: Workspace, error: BaseException | None) -> Record:
        """Return the record of this check, which has ended with `error` or with none."""
        verdict, note = self._verdict_and_note(error)
        if isinstance(error, UnloadableError):
            is_ours = bool(workspace.tokenizer().load_error)
            self.details["unloadable"] = "tokenizer" if is_ours else "another"
        if not self._is_unfinished:
            verdict, note = self._allow_for_known_failures(workspace, verdict, note, error)
        if verdict == Verdict.FAILED and self.offenders:
            self.details["offenders"] = self.offenders[:_OFFENDERS_IN_A_RECORD]
            self.details["offender_count"] = len(self.offenders)
        return Record(
            id=self.id,
            suite=self.suite,
            test=self.test,
            verdict=str(verdict),
            basis=self.basis,
            says=self.says,
            method=self.method,
            printed=self.printed,
            measured=_as_json(self.measured),
            shown=self._shown(),
            margin=margin(self.measured, self.printed) if verdict == Verdict.REFUTED else None,
            source=self.source,
            note=printable(note),
            remedy=self._remedy and printable(self._remedy),
            remark=any(not each.is_fault for each in self.findings),
            unfinished=self._is_unfinished,
            findings=list(map(_as_plain_values, self.findings)),
            details=self.details,
        )

    def _shown(self) -> str | None:
        if self.measured is None:
            return None
        return printable(as_shown(self.measured, self.printed))

    def _verdict_and_note(self, error: BaseException | None) -> tuple[Verdict, str]:
        if error is None and self.printed is not None and not self.verdict:
            return Verdict.FAILED, "the test gave its claim no verdict"
        if error is None or isinstance(error, Concluded):
            return self.verdict or Verdict.MET, "; ".join(filter(None, self.comments))
        if isinstance(error, WrongKindError):
            return Verdict.NOT_APPLICABLE, str(error)
        if isinstance(error, MissingInputError | UnloadableError):
            reason = self.out_of_scope()
            if reason:
                return Verdict.NOT_APPLICABLE, reason
            self._remedy = str(error)
            partial = getattr(error, "partial", "")
            return Verdict.NOT_MEASURED, "; ".join(filter(None, [str(error), partial]))
        if isinstance(error, InputError):
            return Verdict.FAILED, str(error)
        if self._is_a_failure(error):
            return Verdict.FAILED, f"{type(error).__name__}: {first_line(error)}"
        return Verdict.NOT_MEASURED, self._mark_unfinished(error)

    def _is_a_failure(self, error: BaseException) -> bool:
        """Return whether an exception says something about the tokenizer."""
        if not is_from_a_tokenizer_library(error):
            return False
        try:
            raise_if_the_machine_failed(error)
        except UnfinishedError:
            return False
        return True

    def _mark_unfinished(self, error: BaseException) -> str:
        """Record that the check could not finish, and return why."""
        if wants_tracebacks():
            traceback.print_exception(error)
        self._is_unfinished = True
        self._remedy = why_unfinished(error)
        return self._remedy

    def _allow_for_known_failures(
        self, workspace: Workspace, verdict: Verdict, note: str, error: BaseException | None
    ) -> tuple[Verdict, str]:
        accepted = workspace.known_failure(self.id)
        is_accepting = accepting.is_to_be_accepted(self.id, workspace.settings)
        if accepted is None and not (is_accepting and verdict == Verdict.FAILED):
            return verdict, note
        seen = self.observation(verdict, note)
        if verdict == Verdict.FAILED and not self.verdict:
            # The check reached no verdict of its own. A crash is never accepted. An input that
            # it could not use is, by its message, and format 1 has no place for that.
            is_format_1 = accepted is not None and accepted.format == 1 and not is_accepting
            if not isinstance(error, InputError) or is_format_1:
                return verdict, note
            seen = replace(seen, causes=[cause_of(error, workspace)])
        if is_accepting:
            return self._accept(workspace, seen)
        assert accepted is not None
        revision = known_failures.revise(accepted, seen)
        if revision.verdict == verdict == Verdict.FAILED:
            self.details["objection"] = printable(revision.note.removeprefix(note))
        if revision.is_outdated:
            self.details["outdated_entry"] = True
        if revision.improvement:
            self.details["improvement"] = printable(revision.improvement)
        if revision.verdict == Verdict.KNOWN_FAILURE and seen.causes and not accepted.entry.causes:
            # Such an entry accepts any fault of its check, so show the one that would not.
            narrower = replace(accepted.entry, causes=list(seen.causes))
            self.details["narrower_entry"] = accepting.as_entry(narrower)
        # Name only the tokens that are news.
        unlisted = known_failures.new_offenders(accepted.entry, self.offenders)
        self.offenders = unlisted or self.offenders
        return revision.verdict, revision.note

    def _accept(self, workspace: Workspace, seen: Observation) -> tuple[Verdict, str]:
        """Make a failure a known one, and keep its entry for the file that the run writes."""
        if seen.verdict != Verdict.FAILED:
            return seen.verdict, seen.note
        reason = workspace.earlier_reason(self.id) or accepting.DEFAULT_REASON
        entry = known_failures.entry_for(self.id, reason, seen)
        self.details["accepted_as"] = accepting.as_entry(entry)
        return Verdict.KNOWN_FAILURE, f"{seen.note}. Accepted: {reason}"


def cause_of(error: InputError, workspace: Workspace) -> str:
    """Return the cause key of an input that cannot be used: its message, wherever the folder is."""
    message = str(error).replace(str(workspace.tokenizer().path.parent), ".")
    return printable(f"error: {message}")


def _as_json(measured: Value | None) -> Value | None:
    if isinstance(measured, str):
        return printable(measured)
    if isinstance(measured, float):
        return round(measured, 6) if math.isfinite(measured) else as_shown(measured)
    return measured


def _as_plain_values(finding: Finding) -> dict[str, Any]:
    return {
        "severity": str(finding.severity),
        "cause": printable(finding.cause),
        "what": printable(finding.what),
        "example": printable(finding.example),
        "remedy": printable(finding.remedy),
        "edits": [asdict(edit) | {"place": list(edit.place)} for edit in finding.edits],
        "cost": printable(finding.cost),
        "crashes": finding.crashes,
    }
