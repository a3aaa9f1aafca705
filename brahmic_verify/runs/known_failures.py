"""Failures that someone has accepted, each with a reason."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from brahmic_verify.errors import InputError
from brahmic_verify.files import read_toml, require_format
from brahmic_verify.review.judging import Verdict
from brahmic_verify.runs.printed_values import Value, matches
from brahmic_verify.schema import fill

FORMAT = 1
_ANY_CAUSE = "*"
# The causes by which text is lost. One check can meet several, and so can a trait.
_OF_LOSS = ("normalizer:", "pre-tokenizer:", "decoder:", "model:drops", "unknown:", "changed:")


@dataclass(frozen=True)
class Met:
    """What a health check met, beside its verdict."""

    causes: Sequence[str] = ()  # Of the faults that it reports.
    has_lossy_traits: bool = False
    is_excused: bool = False  # What it met is a note, or is reported by another check.


@dataclass(frozen=True)
class KnownFailure:
    id: str
    reason: str
    measured: str | None = None  # If set, only this value is accepted.
    causes: list[str] | None = None  # If set, only these are accepted.

    def revise(
        self, verdict: Verdict, measured: Value | None, note: str, met: Met | None = None
    ) -> tuple[Verdict, str]:
        """Turn an accepted failure into a known one, and a needless entry into a failure."""
        if verdict in (Verdict.MET, Verdict.REPRODUCED) and not self.is_outdated(verdict, met):
            return Verdict.FAILED, "it passes, so remove it from the known failures"
        if verdict != Verdict.FAILED:
            return verdict, note
        if self.measured is not None and (measured is None or not matches(measured, self.measured)):
            return verdict, f"{note}; the known failure accepts only {self.measured}"
        if met and (new := self.not_accepted(met)):
            return verdict, f"{note}. The known failure does not list the cause {', '.join(new)}"
        return Verdict.KNOWN_FAILURE, f"{note}. Accepted: {self.reason}"

    def is_outdated(self, verdict: Verdict, met: Met | None) -> bool:
        """Whether the entry may be for what is a trait, a note or another check's finding."""
        if met is None or verdict in (Verdict.FAILED, Verdict.KNOWN_FAILURE):
            return False
        names_no_cause = self.causes in (None, [_ANY_CAUSE])
        return met.is_excused or (met.has_lossy_traits and names_no_cause)

    def not_accepted(self, met: Met) -> list[str]:
        """The causes that this entry cannot be shown to be about."""
        if self.causes is not None:
            return [c for c in met.causes if c not in self.causes and _ANY_CAUSE not in self.causes]
        # An entry that names no cause is good for one loss, and a trait has used that up.
        losses = [cause for cause in met.causes if cause.startswith(_OF_LOSS)]
        return losses if len(losses) + met.has_lossy_traits > 1 else []


def entry_for(id_: str, causes: Sequence[str]) -> str:
    """A known-failures entry that accepts just these causes, ready to paste."""
    listed = f"causes = {json.dumps(list(causes), ensure_ascii=False)}\n" if causes else ""
    return f'[[failure]]\nid = "{id_}"\n{listed}reason = "accepted for this release"'


def load_known_failures(path: Path, sha256: str) -> dict[str, KnownFailure]:
    """Read the entries by id. There are none if the file is about another tokenizer."""
    stored = read_toml(path)
    require_format(stored, FORMAT, "known-failures file", path)
    entries = stored.get("failure", [])
    if stored.keys() - {"format", "tokenizer_sha256", "failure"} or not isinstance(entries, list):
        raise InputError(f"{path} may hold only `format`, `tokenizer_sha256` and [[failure]]")
    failures = [
        fill(KnownFailure, entry, f"{path}, failure {n}") for n, entry in enumerate(entries, 1)
    ]
    for failure in failures:
        if not failure.reason.strip():
            raise InputError(f"{path}: {failure.id} has no reason; give one")
    if stored.get("tokenizer_sha256", sha256) != sha256:
        return {}
    if "tokenizer_sha256" in stored:  # The very same file can have gained no cause.
        failures = [replace(f, causes=f.causes or [_ANY_CAUSE]) for f in failures]
    return {failure.id: failure for failure in failures}
