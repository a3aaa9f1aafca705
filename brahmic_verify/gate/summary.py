"""The gate's part of each report, arranged for whoever ships the tokenizer."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

from brahmic_verify.gate import card
from brahmic_verify.gate.explain import explain
from brahmic_verify.gate.table import CHECKS, Tag
from brahmic_verify.runs.accepting import as_toml
from brahmic_verify.runs.reports.summary import PageParts, Summary
from brahmic_verify.runs.reports.text import escaped
from brahmic_verify.runs.results import GATE_SUITE, Record, Results, unmeasured
from brahmic_verify.runs.settings import (
    NEEDS_A_BASELINE,
    NEEDS_A_CORPUS,
    NEEDS_A_RUN,
    OPTIONAL_INPUTS,
)
from brahmic_verify.runs.verdict import Verdict
from brahmic_verify.text.display import counted

# The part of a cause that tells one step of a kind, or one template, from another.
_INSTANCE = re.compile(r":[0-9a-f]{8}\b|(?<=^template):[^:]+(?=:)")
_PLACES = {row.id: place for place, row in enumerate(CHECKS)}
_TAGS = {row.id: row.tags for row in CHECKS}
_BRIEF_REMARKS = 4
_TO_ACCEPT = """
To accept one check's faults, add --accept FILE --accept-only ID (in pytest, --tokenizer-accept and
--tokenizer-accept-only), or put its entry after `format = 1` in a file. Then pass the file as
--known-failures:
"""
_TO_NARROW = """
These known failures name no cause, so they would also accept another fault of the same check.
Replace them by these entries, which accept just what this run found:
"""
MEANINGS = {
    Verdict.MET: "The check passes",
    Verdict.FAILED: "Text is lost, or counts or IDs go wrong",
    Verdict.KNOWN_FAILURE: "Failed, and accepted with a reason",
    Verdict.NOT_MEASURED: "An input is absent, or the check did not finish",
    Verdict.NOT_APPLICABLE: "About another kind of tokenizer, or a file that this one lacks",
}


class Harm(IntEnum):
    """What a fault does to a user, the worst first."""

    CRASH = 0
    SILENT = 1
    WASTE = 2


@dataclass(frozen=True)
class Shown:
    """A finding as a reader gets it."""

    check: str
    what: str
    example: str = ""
    remedy: str = ""
    is_fixable: bool = False
    harm: Harm = Harm.CRASH
    has_unsafe_fix: bool = False

    @property
    def explain_command(self) -> str:
        """The command that prints the entry of its check."""
        return f"brahmic-verify explain {self.check}"


class GateSummary(Summary):
    """The traits and findings in a run's results. It ignores the checks of other jobs."""

    def __init__(self, results: Results) -> None:
        super().__init__(results)
        self.records = [record for record in results["checks"] if record["suite"] == GATE_SUITE]
        self.records.sort(key=lambda record: _PLACES.get(record["id"], len(_PLACES)))
        self._failed = [r for r in self.records if r["verdict"] == Verdict.FAILED]
        known = [r for r in self.records if r["verdict"] == Verdict.KNOWN_FAILURE]
        self.faults = _shown(self._failed, "fault")
        self.accepted = _shown(known, "fault")
        self.notes = _shown(self.records, "note")

    def opening(self) -> str:
        parts = []
        if self.faults:
            parts.append(counted(len(self.faults), "fault"))
        if self.accepted:
            parts.append(counted(len(self.accepted), "accepted fault"))
        if not parts:
            parts.append("No faults")
        if self.notes:
            parts.append(counted(len(self.notes), "note"))
        return " ".join(filter(None, [f"{', '.join(parts)}.", self._on_the_model()]))

    def _on_the_model(self) -> str:
        """Return a sentence on the calls that were made of the folder's weights, if it has any."""
        for record in self.records:
            if record["note"] == NEEDS_A_RUN:
                return "The weights were not run; --run-model runs them."
            calls = record["details"].get("model_calls")
            if calls:
                return f"Calls of the model: {', '.join(calls)}."
            if record["id"] == "health/model-runs" and record["verdict"] == Verdict.NOT_MEASURED:
                return "The model was not run."
        return ""

    def traits_in_words(self) -> str | None:
        """Return what the tokenizer does to text, or None if this run does not show that."""
        traits = self.results["tokenizer"]["traits"]
        if traits:
            return f"By design it {'; '.join(traits)}."
        # Only a whole, clean run shows that nothing is lost: a fault may lose text.
        is_clean = self.results["outcome"] == "passed" and not self.accepted
        if traits is not None and is_clean and not self.results["partial"]:
            return "Decoding gives back exactly the text that was encoded."
        return None

    def unchecked(self) -> list[str]:
        """Return each reason why a check could not be made, but for inputs that are optional."""
        reasons = []
        for record in unmeasured(self.records):
            reason = record["remedy"] or record["note"]
            if "same_cause_as" not in record["details"] and reason not in OPTIONAL_INPUTS:
                reasons.append(reason)
        return list(dict.fromkeys(reasons))

    def terminal(self) -> list[str]:
        traits = self.traits_in_words()
        lines = [traits] if traits else []
        lines += findings_in_a_terminal("FAULT", self.faults)
        lines += findings_in_a_terminal("ACCEPTED", self.accepted)
        lines += findings_in_a_terminal("NOTE", self.notes)
        for reason in self.unchecked():
            lines += ["", f"NOT CHECKED: {reason}"]
        if self._on_fixes():
            lines += ["", *self._on_fixes()]
        optional = list(self._lacking_optional_inputs())
        if optional:
            lines += ["", *optional]
        return lines + self.on_outdated_entries()

    def brief(self) -> list[str]:
        lines = list(findings_in_a_terminal("FAULT", self.faults))
        if lines:
            lines.append("")
        lines += [f"ACCEPTED {each.check}: {each.what}" for each in self.accepted]
        lines += self._brief_remarks()
        lines += self._on_fixes()
        if self.entries():
            lines.append("To accept one, add --accept FILE --accept-only ID. --verbose says more.")
        lines += filter(None, self.on_outdated_entries())
        if self.narrower_entries():
            lines += [*_TO_NARROW.splitlines(), "", *self.narrower_entries().splitlines(), ""]
        return lines

    def _brief_remarks(self) -> list[str]:
        """Return a line for each of the first few things that fail nothing."""
        caveat = self.results["tokenizer"]["caveat"]
        remarks = [f"NOT CHECKED: {reason}" for reason in self.unchecked()]
        if caveat:
            remarks.append(f"warning: {caveat}")
        remarks += [f"NOTE {each.check}: {each.what}" for each in self.notes]
        if len(remarks) <= _BRIEF_REMARKS:
            return remarks
        shown = remarks[: _BRIEF_REMARKS - 1]
        return [*shown, f"--verbose shows {len(remarks) - len(shown)} more, with remedies."]

    def _on_fixes(self) -> list[str]:
        safe = sum(each.is_fixable for each in self.faults)
        unsafe = sum(each.has_unsafe_fix for each in self.faults)
        parts = []
        if safe:
            parts.append(f"[*] --fix cures {counted(safe, 'fault')}")
        if unsafe:
            parts.append(f"--fix --unsafe-fixes cures {counted(unsafe, 'fault')} at a cost")
        if not parts:
            return []
        return [f"{'; '.join(parts)}; --diff in place of --fix shows the edits."]

    def _lacking_optional_inputs(self) -> Iterator[str]:
        options = {NEEDS_A_CORPUS: "corpus", NEEDS_A_BASELINE: "baseline", NEEDS_A_RUN: "run-model"}
        for note, what in options.items():
            ids = [r["id"].removeprefix("health/") for r in self.records if r["note"] == note]
            if ids:
                option = f"--{what} (in pytest, --tokenizer-{what})"
                yield f"With {option} these run too: {', '.join(ids)}"

    def on_outdated_entries(self) -> list[str]:
        """Return a warning if some known failures are no longer needed."""
        outdated = [r["id"] for r in self.records if r["details"].get("outdated_entry")]
        if not outdated:
            return []
        return [
            "",
            "warning: these known failures are for what is a trait or a note, or is reported by "
            f"another check, so remove them: {', '.join(outdated)}",
        ]

    def to_paste(self) -> list[str]:
        lines = []
        for words, entries in (_TO_ACCEPT, self.entries()), (_TO_NARROW, self.narrower_entries()):
            if entries:
                lines += [*words.splitlines(), "", *entries.splitlines(), ""]
        return lines

    def entries(self) -> str:
        """Return known-failures entries that would accept the faults, ready to paste."""
        entries = []
        for record in self._failed:
            faults = _with_severity(record, "fault")
            if not faults:
                continue
            entry: dict[str, Any] = {"id": record["id"]}
            causes = sorted({fault["cause"] for fault in faults if fault["cause"]})
            if causes:
                entry["causes"] = causes
            entries.append(entry | {"reason": "accepted for this release"})
        return as_toml(entries)

    def narrower_entries(self) -> str:
        """Return the entries that named no cause, with the causes that they accepted."""
        details = [record["details"] for record in self.records]
        return as_toml([each["narrower_entry"] for each in details if "narrower_entry" in each])

    def markdown(self) -> list[str]:
        lines = list(card.lines(self.results, self.traits_in_words()))
        lines += findings_in_markdown("Faults", self.faults)
        lines += findings_in_markdown("Accepted faults", self.accepted)
        lines += findings_in_markdown("Notes", self.notes)
        if self.unchecked():
            lines += ["", "### Not checked", ""]
            lines += [f"- {escaped(reason)}" for reason in self.unchecked()]
        return lines

    def page(self) -> PageParts:
        from brahmic_verify.runs.reports import pages  # Importing Jinja takes a while.

        opening = pages.fill("gate/templates/health.html", gate=self, explain=explain)
        return PageParts(opening=opening, meanings={str(k): v for k, v in MEANINGS.items()})


def findings_in_a_terminal(label: str, findings: list[Shown]) -> Iterator[str]:
    """Yield the lines of each finding, after a blank one."""
    for finding in findings:
        yield ""
        mark = " [*]" if finding.is_fixable and label == "FAULT" else ""
        yield f"{label} {finding.check}: {finding.what}{mark}"
        if finding.example:
            yield f"  Example: {finding.example}"
        if finding.remedy:
            yield f"  Remedy: {finding.remedy}"
        yield f"  More: {finding.explain_command}"


def findings_in_markdown(title: str, findings: list[Shown]) -> Iterator[str]:
    """Yield a heading and a list, or nothing if there are no findings."""
    if findings:
        yield from ("", f"### {title}", "")
    for finding in findings:
        words = f"{finding.check}: {finding.what}"
        if finding.example:
            words += f". Example: {finding.example}"
        if finding.remedy:
            words += f". Remedy: {finding.remedy}"
        yield f"- {escaped(words)}. More: `{finding.explain_command}`"


def _with_severity(record: Record, severity: str) -> list[dict[str, Any]]:
    return [finding for finding in record["findings"] if finding["severity"] == severity]


def _shown(records: list[Record], severity: str) -> list[Shown]:
    """Return each kind of finding once, the worst first, with a count if it has several causes."""
    kinds: dict[str, dict[str, Shown]] = {}
    for record in records:
        found = _with_severity(record, severity)
        if severity == "fault" and not found:  # It could not use a file, or its entry is stale.
            kinds[record["id"]] = {"": Shown(record["id"], record["note"])}
        for each in found:
            cause = each["cause"] or f"{record['id']} {each['what']}"
            by_cause = kinds.setdefault(_INSTANCE.sub("", cause), {})
            what = each["what"]
            if severity == "fault" and "objection" in record["details"]:
                what += record["details"]["objection"]  # Why its known failure does not cover it.
            one = Shown(
                record["id"],
                what,
                each["example"],
                each["remedy"],
                is_fixable=bool(each.get("edits")) and not each.get("cost"),
                harm=_harm(record, each),
                has_unsafe_fix=bool(each.get("cost")),
            )
            by_cause.setdefault(cause, one)
    shown = []
    for by_cause in kinds.values():
        first, *rest = by_cause.values()
        if rest:
            first = replace(first, what=f"{first.what} (and {len(rest):,} more like it)")
        shown.append(first)
    return sorted(shown, key=lambda each: each.harm)


def _harm(record: Record, finding: dict[str, Any]) -> Harm:
    tags = _TAGS.get(record["id"], Tag.NONE)
    if finding.get("crashes") or Tag.CRASHES in tags:
        return Harm.CRASH
    return Harm.WASTE if Tag.WASTES in tags else Harm.SILENT
