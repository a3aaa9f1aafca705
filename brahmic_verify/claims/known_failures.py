"""Failures that someone has accepted, each with a reason."""

from dataclasses import dataclass
from pathlib import Path

from brahmic_verify.claims.figures import Value, matches
from brahmic_verify.claims.verdict import Verdict
from brahmic_verify.errors import InputError
from brahmic_verify.files import read_toml, require_format
from brahmic_verify.schema import fill

FORMAT = 1


@dataclass(frozen=True)
class KnownFailure:
    id: str
    reason: str
    measured: str | None = None  # If set, only this value is accepted.

    def revise(self, verdict: Verdict, measured: Value | None, note: str) -> tuple[Verdict, str]:
        if verdict in (Verdict.MET, Verdict.REPRODUCED):
            return Verdict.FAILED, "it passes, so remove it from the known failures"
        if verdict != Verdict.FAILED:
            return verdict, note
        if self.measured is not None and (measured is None or not matches(measured, self.measured)):
            return verdict, f"{note}; the known failure accepts only {self.measured}"
        return Verdict.KNOWN_FAILURE, f"{note}. Accepted: {self.reason}"


def load_known_failures(path: Path, sha256: str) -> dict[str, KnownFailure]:
    """None of them, if the file is about another tokenizer than the one with this hash."""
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
    return {failure.id: failure for failure in failures}
