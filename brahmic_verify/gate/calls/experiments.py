"""Finding the cause of a failed call: change one setting on a copy, and make the call again."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

from brahmic_verify.errors import InputError, UnfinishedError
from brahmic_verify.gate.calls import suspects, trials
from brahmic_verify.gate.context import RunContext
from brahmic_verify.observe.outcomes import Outcome, Trial
from brahmic_verify.runs.findings import Edit, Finding
from brahmic_verify.text.display import listed, some
from brahmic_verify.tokenizer import folder
from brahmic_verify.tokenizer.config import read_config

Run = Callable[[Sequence[Edit], trials.Only], Trial]  # Makes calls after some edits.
# How many experiments are made, by the bytes that each must load.
_MOST_EXPERIMENTS = {10**6: 150, 10**8: 40, 2 * 10**9: 12}
_FEWEST_EXPERIMENTS = 4
_FILE_NAME = re.compile(r"\w+\.json")


@dataclass(frozen=True)
class Cure:
    """Edits after which a call works, and what came of all the calls then."""

    edits: Sequence[Edit]
    after: Trial
    is_a_guess: bool  # Other values may work too, and only one is what the model was trained with.


class Experiments:
    """Looks for the causes of the calls that failed in one trial."""

    def __init__(self, context: RunContext, run: Run, before: Trial, loaded_bytes: int) -> None:
        self._context, self._run, self._before = context, run, before
        self._place = context.model.path.parent
        allowed = (most for size, most in _MOST_EXPERIMENTS.items() if loaded_bytes <= size)
        self._most = next(allowed, _FEWEST_EXPERIMENTS)
        self._cures: list[Cure] = []

    def is_cured_already(self, failure: Outcome) -> bool:
        """Return whether the cure of an earlier call is this one's too."""
        return any(_has_worked(cure.after, failure.call) for cure in self._cures)

    def find_cure(
        self, failure: Outcome, files: Sequence[str], likely: Iterable[Sequence[Edit]] = ()
    ) -> Cure | None:
        """Return the first change that makes a call work, and breaks no other.

        `likely` has edits whose values the folder itself gives. They are tried first, after
        those of the earlier faults, of which this may be only a symptom.
        """
        known = [each for each in self._context.offered if _are_to_json_files(each)]
        known += likely
        guesses = suspects.edits_to_try(self._place, files, failure)
        others = ([edit] for edit in guesses if self._can_judge(edit))
        distinct = {repr(edits): edits for edits in chain(known, others)}
        fallback = None
        for edits in islice(distinct.values(), self._most):
            if not _has_worked(self._try(edits, [failure.call]), failure.call):
                continue
            after = self._try(edits, None)
            cure = Cure(edits, after, is_a_guess=edits not in known)
            if self._is_no_worse(after):
                self._cures.append(cure)
                return cure
            # Once a model loads, a second fault may show, which is not this edit's doing.
            if len(self._before.outcomes) == 1 and not after.missing:
                fallback = fallback or cure
        return fallback

    def _can_judge(self, edit: Edit) -> bool:
        """Return False for a new size while no weights are loaded: only they could refute it."""
        if self._before.class_name or edit.file != "config.json":
            return True
        sizes = suspects.settings_in(self._place, [edit.file])
        return not any(each.place == edit.place and type(each.value) is int for each in sizes)

    def _try(self, edits: Sequence[Edit], only: trials.Only) -> Trial:
        try:
            return self._run(edits, only)
        except (InputError, UnfinishedError):  # An experiment may describe too large a model.
            return Trial()

    def _is_no_worse(self, after: Trial) -> bool:
        before = self._before
        failed = {each.call for each in before.outcomes if each.has_failed}
        has_new_failures = any(
            each.has_failed and not each.is_in_doubt and each.call not in failed
            for each in after.outcomes
        )
        still_work = all(
            _has_worked(after, each.call) for each in before.outcomes if each.has_worked
        )
        has_its_tensors = set(after.missing) <= set(before.missing)
        uses_its_layers = set(after.surplus_layers) <= set(before.surplus_layers)
        return still_work and has_its_tensors and uses_its_layers and not has_new_failures

    def without_a_cure(self, found: Finding, failure: Outcome, files: Sequence[str]) -> Finding:
        """Return a finding with what can still be said of where its cause lies."""
        named = suspects.named_by(failure, suspects.settings_in(self._place, files))
        # An absent file that the error names is a likelier cause than a setting that it hints at.
        is_asked_for = files[0] in _FILE_NAME.findall(failure.error or "")
        is_absent = not (self._place / files[0]).exists()
        if named and not (is_absent and is_asked_for):
            return replace(found, remedy=f"check {some(map(str, named), most=3)}")
        if is_absent:
            what = f"{found.what}, and the folder has no {files[0]}"
            return replace(found, what=what, remedy=f"copy {files[0]} from the original model")
        remedy = (
            f"compare {files[0]} with the original model's; no one change that we tried cures it"
        )
        return replace(found, remedy=remedy)

    def sized_by(self, failure: Outcome) -> str:
        """Return words on the setting that gave its size to a table which an ID overran, or ""."""
        if failure.table_rows is None:
            return ""
        sizes = [
            str(each)
            for each in suspects.settings_in(self._place, folder.MODEL_CONFIGS[:1])
            if each.value == failure.table_rows and ("vocab" in each.key or "position" in each.key)
        ]
        return f" ({listed(sizes)} is {failure.table_rows:,})" if sizes else ""


def with_a_cure(context: RunContext, found: Finding, cure: Cure) -> Finding:
    """Return a finding that names the settings of its cure, and offers that as its edits."""
    first = cure.edits[0]
    if cure.edits in context.offered:
        return replace(found, explained_by=[first.setting])
    holder = read_config(context.model.path.with_name(first.file)) or {}
    for key in first.place[:-1]:
        holder = holder[str(key)]
    if first.place[-1] in holder:
        what = f"{found.what}, because of `{first.where}` in {first.file}"
    else:
        what = f"{found.what}, because {first.file} lacks `{first.where}`"
    same_key = [first.setting]
    if first.where.endswith("_token_id"):
        same_key.append(f"roles:{str(first.place[-1]).removesuffix('_token_id')}")
    return replace(
        found,
        what=what,
        remedy="",
        edits=cure.edits,
        is_a_guess=cure.is_a_guess,
        explained_by=[*found.explained_by, *same_key],
    )


def _are_to_json_files(edits: Sequence[Edit]) -> bool:
    return all(edit.file.endswith(".json") for edit in edits)


def _has_worked(trial: Trial, call: str) -> bool:
    return any(each.call == call and each.has_worked for each in trial.outcomes)
