"""The answer on a tokenizer, arranged for whoever ships it: sound or not, traits, findings."""

import re
from dataclasses import dataclass, replace

from brahmic_verify.review.conclusions import Witness
from brahmic_verify.review.judging import Verdict
from brahmic_verify.runs.known_failures import entry_for
from brahmic_verify.runs.results import Record, Results
from brahmic_verify.runs.settings import NEEDS_A_BASELINE, NEEDS_A_CORPUS
from brahmic_verify.text.display import counted

# The part of a cause that tells one step of a kind, or one template, from another.
_INSTANCE = re.compile(r":[0-9a-f]{8}\b|(?<=^template):[^:]+(?=:)")
_OPTIONAL_INPUTS = (NEEDS_A_CORPUS, NEEDS_A_BASELINE)


@dataclass(frozen=True)
class Shown:
    check: str
    what: str
    example: str = ""
    remedy: str = ""


@dataclass(frozen=True)
class Health:
    sound: bool | None  # None if the run does not show.
    headline: str
    traits: list[str] | None
    faults: list[Shown]
    accepted: list[Shown]
    notes: list[Shown]
    entries: str  # For a known-failures file, accepting the faults.
    outdated: list[str]  # The ids of entries that are no longer needed.
    unmeasured: list[Record]

    @property
    def traits_in_words(self) -> str:
        if self.traits:
            return f"By design it {'; '.join(self.traits)}."
        return "Decoding gives back exactly the text that was encoded."

    @property
    def unchecked(self) -> list[str]:
        """Each reason why a check could not be made, but for inputs that are optional."""
        reasons = (record["remedy"] or record["note"] for record in self.unmeasured)
        return [reason for reason in dict.fromkeys(reasons) if reason not in _OPTIONAL_INPUTS]


def is_only_health(results: Results) -> bool:
    return bool(results["checks"]) and all(r["suite"] == "health" for r in results["checks"])


def is_unrelated(results: Results) -> bool:
    """Whether the tokenizer under test is neither the paper's nor one that our builder made."""
    about = results["tokenizer"]
    return about["witness"] == Witness.NONE and not about["recipe"]


def leads(results: Results) -> bool:
    """Whether the reports open with the tokenizer's health, and not with the paper."""
    ran = any(record["suite"] == "health" for record in results["checks"])
    return is_only_health(results) or (ran and is_unrelated(results))


def summarise(results: Results) -> Health:
    records = [record for record in results["checks"] if record["suite"] == "health"]
    failed = [record for record in records if record["verdict"] == Verdict.FAILED]
    known = [record for record in records if record["verdict"] == Verdict.KNOWN_FAILURE]
    faults, accepted = _shown(failed, "fault"), _shown(known, "fault")
    notes = _shown([record for record in records if record["findings"]], "note")
    unmeasured = [
        record
        for record in records
        if record["verdict"] == Verdict.NOT_MEASURED and not record["details"].get("same_cause_as")
    ]
    passed = sum(record["verdict"] == Verdict.MET for record in records)
    sound = False if faults else None if results["problems"] or not passed else True
    traits = results["tokenizer"]["traits"]
    opening = [counted(len(faults), "fault") if faults else "No faults" if sound else "Incomplete"]
    sizes = {"accepted fault": len(accepted), "note": len(notes)}
    opening += [counted(size, kind) for kind, size in sizes.items() if size]
    checks = [f"{counted(passed, 'check')} passed"]
    if waiting := sum(record["note"] in _OPTIONAL_INPUTS for record in records):
        checks.append(f"{waiting} need a corpus or a baseline")
    if other := sum(record["note"] not in _OPTIONAL_INPUTS for record in unmeasured):
        checks.append(f"{other} could not be made")
    return Health(
        sound,
        f"{', '.join(opening)}. {'; '.join(checks)}.",
        traits if traits or (sound and not accepted) else None,  # A fault may lose text.
        faults,
        accepted,
        notes,
        "\n\n".join(_entry(record) for record in failed if _causes(record) is not None),
        [record["id"] for record in records if record["details"].get("outdated_entry")],
        unmeasured,
    )


def _shown(records: list[Record], severity: str) -> list[Shown]:
    """Return each kind of finding once, with a count if it has several causes."""
    kinds: dict[str, dict[str, Shown]] = {}
    for record in records:
        found = [each for each in record["findings"] if each["severity"] == severity]
        if severity == "fault" and not found:  # It crashed, or its known failure is stale.
            kinds[record["id"]] = {"": Shown(record["id"], record["note"])}
        for each in found:
            cause = each["cause"] or f"{record['id']} {each['what']}"
            shown = Shown(record["id"], each["what"], each["example"], each["remedy"])
            kinds.setdefault(_INSTANCE.sub("", cause), {}).setdefault(cause, shown)
    return [
        replace(first, what=f"{first.what} (and {len(rest):,} more like it)") if rest else first
        for first, *rest in map(dict.values, kinds.values())
    ]


def _causes(record: Record) -> list[str] | None:
    faults = [each for each in record["findings"] if each["severity"] == "fault"]
    return sorted({each["cause"] for each in faults if each["cause"]}) if faults else None


def _entry(record: Record) -> str:
    return entry_for(record["id"], _causes(record) or [])
