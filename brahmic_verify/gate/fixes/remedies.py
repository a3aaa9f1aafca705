"""Trying a fault's edits on a copy of the folder, so that only those which work are offered."""

import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from brahmic_verify.errors import InputError, UnfinishedError
from brahmic_verify.files import link_or_copy
from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.explain import explain
from brahmic_verify.gate.fixes import side_effects
from brahmic_verify.gate.runtimes.gguf_files import in_every_copy
from brahmic_verify.gate.table import CHECKS, Row, Tag
from brahmic_verify.measure.difference import all_ids
from brahmic_verify.runs import editing
from brahmic_verify.runs.findings import Edit, Finding, Findings, in_words
from brahmic_verify.runs.plan import prepare
from brahmic_verify.runs.results import Record
from brahmic_verify.runs.specs import silently
from brahmic_verify.runs.verdict import Verdict
from brahmic_verify.runs.workspace import Workspace
from brahmic_verify.tokenizer import folder

RunGate = Callable[[Workspace, Sequence[Row]], Iterator[Record]]
_CHANGES_THE_CUTS = ("normalizer", "pre_tokenizer", "decoder", "model", "added_tokens")


@dataclass
class Faults:
    """What the gate finds in one copy."""

    words: dict[str, str]  # By cause.
    unchecked: set[str]  # The ids of the rows that could not be checked.
    uncovered: set[str]  # The causes that the model's calls found.
    is_model_blocked: bool = False  # Whether a fault may have kept some of them from being made.


@dataclass(frozen=True)
class Assessment:
    """What came of some edits on a copy. Edits with neither of these are safe."""

    objection: str = ""  # Why they must not be made.
    cost: str = ""  # What they change besides the fault.


class Remedies:
    """Tries edits on copies of one run's folder."""

    def __init__(self, context: RunContext, run_gate: RunGate) -> None:
        self._context = context
        self._run_gate = run_gate

    def tried(self, row: Row, found: Findings, reporters: Mapping[str, str]) -> Findings:
        """Yield what a check yields, with words in place of any edit that does not cure a fault."""
        for each in found:
            if (
                isinstance(each, Finding)
                and each.is_fault
                and each.edits
                and not each.reporter(reporters)
            ):
                yield from self._with_a_tried_remedy(row, each)
            else:
                yield each

    def _with_a_tried_remedy(self, row: Row, finding: Finding) -> Findings:
        advice = explain(row.id).parts["Remedy"]
        finding = replace(finding, edits=in_every_copy(self._context, finding.edits))
        try:
            tried = self.assess(finding.edits, {finding.cause: row})
        except UnfinishedError:
            yield replace(finding, edits=(), remedy=advice)  # The fault stands all the same.
            raise
        if tried.objection:
            remedy = f"we tried to {in_words(finding.edits[:1])}, and that {tried.objection}"
            yield replace(finding, edits=(), remedy=f"{remedy}. {advice}")
            return
        cost = tried.cost or side_effects.unobserved(self._context, finding)
        if cost:
            remedy = f"{finding.remedy}. That edit is unsafe: it {cost}"
            finding = replace(finding, remedy=remedy, cost=cost)
        yield finding

    def assess(self, edits: Sequence[Edit], to_cure: dict[str, Row]) -> Assessment:
        """Return what these edits do to a copy of the folder. `to_cure` has each cause's check."""
        changes_cuts = any(map(_may_change_the_cuts, edits))
        rows = [
            row
            for row in CHECKS
            if changes_cuts or row in to_cure.values() or Tag.READS_ONLY_CUTS not in row.tags
        ]
        try:
            with self._edited_copy(edits) as copy:
                if all_ids(copy.tokenizer()) != all_ids(self._context.model):
                    return Assessment("changes a token's ID")
                after = self._faults(copy, rows)
                for cause, row in to_cure.items():
                    if cause in after.words or row.id in after.unchecked:
                        return Assessment("does not cure it")
                cost = side_effects.observed(self._context, RunContext(copy), edits)
        except (InputError, LookupError, ValueError):
            return Assessment("leaves a file that cannot be read")
        for cause, words in after.words.items():
            before = self._faults_before(rows)
            if cause in before.words:
                continue
            # Once a model loads, a second fault may show, which need not be these edits' doing.
            if not (before.is_model_blocked and cause in after.uncovered):
                return Assessment(f"brings another fault ({words})")
            cost = cost or f"leaves a call that fails ({words})"
        return Assessment(cost=cost)

    def _faults_before(self, rows: Sequence[Row]) -> Faults:
        def find() -> Faults:
            with self._edited_copy(()) as copy:
                return self._faults(copy, rows)

        key = " ".join(row.id for row in rows)
        return self._context.cached_in_process("faults before", key, compute=find)

    def _faults(self, workspace: Workspace, rows: Sequence[Row]) -> Faults:
        found = Faults({}, set(), set())
        of_the_model = {row.id for row in rows if Tag.RUNS_THE_MODEL in row.tags}
        for record in self._run_gate(workspace, rows):
            if record["unfinished"]:
                raise UnfinishedError(f"a remedy could not be tried: {record['remedy']}")
            found.words.update(faults_of(record))
            is_blocked = "same_cause_as" in record["details"]
            if record["verdict"] == Verdict.NOT_MEASURED and not is_blocked:
                found.unchecked.add(record["id"])
            if record["id"] in of_the_model:
                found.uncovered.update(faults_of(record))
                found.is_model_blocked |= is_blocked or record["verdict"] == Verdict.FAILED
        return found

    @contextmanager
    def _edited_copy(self, edits: Sequence[Edit]) -> Iterator[Workspace]:
        """Yield a run's inputs for a folder of links, in which only the edited files are new."""
        context = self._context
        source = context.model.path.parent
        with tempfile.TemporaryDirectory() as scratch:
            copy = Path(scratch, "model")
            copy.mkdir()
            edited = editing.by_file(edits)
            for name, of_the_file in edited.items():
                (copy / name).parent.mkdir(exist_ok=True)
                with (copy / name).open("wb") as stream:
                    editing.write_edited(
                        source / name, of_the_file, stream, with_tensors=context.settings.run_model
                    )
            _link_the_rest(context.model.path, copy)
            settings = replace(
                context.settings,
                tokenizer=str(copy / context.model.path.name),
                baseline=context.workspace.plan["baseline_path"],
                report=None,
                known_failures=None,
                accept=None,
                download=context.settings.download and bool(context.settings.corpus),
                accept_only=[],
                copy_of=context.home,
                shows_metrics=False,
            )
            with closing(Workspace(settings, *prepare(settings, silently))) as workspace:
                workspace.staging().child = context.staging.child  # It has `transformers` loaded.
                workspace.staging().model_child = context.staging.model_child
                yield workspace


def _may_change_the_cuts(edit: Edit) -> bool:
    return bool(edit.place) and edit.place[0] in (*_CHANGES_THE_CUTS, "tokenizer.ggml.pre")


def _link_the_rest(tokenizer: Path, copy: Path) -> None:
    """Link each file that a check reads into the copy, unless it has an edited one."""
    source = tokenizer.parent
    read_by_checks = folder.files_in(source, [*folder.READ_BY_CHECKS, "*.gguf"])
    for path in [tokenizer, *read_by_checks, *folder.data_files(source)]:
        target = copy / path.relative_to(source)
        if path.exists() and not os.path.lexists(target):
            target.parent.mkdir(exist_ok=True)
            link_or_copy(path, target)


def faults_of(record: Record) -> dict[str, str]:
    """Return each fault of a record in words, by its cause or else by the check's id."""
    faults = [each for each in record["findings"] if each["severity"] == "fault"]
    if record["verdict"] == Verdict.FAILED and not faults:
        return {record["id"]: record["note"]}
    return {each["cause"] or record["id"]: f"{each['what']} ({each['example']})" for each in faults}
