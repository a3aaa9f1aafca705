"""Checks that a model which was trained with the baseline still works with this tokenizer."""

import re
from collections.abc import Callable

from brahmic_verify.errors import WrongKindError
from brahmic_verify.gate.checks import post_processor
from brahmic_verify.gate.context import Exam
from brahmic_verify.measure.difference import all_ids, is_another_tokenizer, moved_tokens
from brahmic_verify.runs import staging
from brahmic_verify.runs.findings import Finding, Findings, Measured, fault, note
from brahmic_verify.runs.settings import NEEDS_A_BASELINE
from brahmic_verify.runs.workspace import Workspace
from brahmic_verify.text.display import counted, show, show_tokens, some
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.config import ROLES

_PLACEHOLDER = re.compile(
    r"reserved|unused|placeholder|place▁holder|dummy|(special|control|extra)\D*\d", re.I
)
_MOVE_THE_ROWS = (
    "keep the IDs; or move the model's rows, and pass --allow-new-ids (`tokenizer_allow_new_ids`)"
)


def _baseline(workspace: Workspace) -> Exam:
    if workspace.baseline_exam is None:
        raise WrongKindError(NEEDS_A_BASELINE)
    return workspace.baseline_exam


def _is_unrelated(workspace: Workspace) -> bool:
    models = _baseline(workspace).model, workspace.tokenizer()
    return workspace.cached_in_process("unrelated", compute=lambda: is_another_tokenizer(*models))


def _of_new_ids(workspace: Workspace) -> tuple[Callable[..., Finding], str]:
    """Return `fault`, or `note` with the reason why new IDs are expected."""
    manifest = workspace.manifest
    if workspace.settings.allow_new_ids:
        return note, ", as you allow"
    if manifest and manifest["recipe"].get("ids") == "frequency":
        return note, ", as its manifest says"
    if _is_unrelated(workspace):
        return note, ", which is another tokenizer altogether"
    return fault, ""


def ordinary_ids(workspace: Workspace) -> Findings:
    """Yield findings on the tokens that have moved, and on the IDs that have a new token."""
    old, new = _baseline(workspace).model, workspace.tokenizer()
    moved = {t: ids for t, ids in moved_tokens(old, new).items() if t not in old.special}
    if moved:
        (objection, reason), (token, ids) = _of_new_ids(workspace), next(iter(moved.items()))
        yield objection(
            "baseline:new-ids",
            f"the IDs of {counted(len(moved), 'token')} are not those of the baseline{reason}, "
            "so a trained model reads other tokens",
            example=f"{show(token)} was {ids[0]} and is {ids[1]}",
            remedy=_MOVE_THE_ROWS,
        )
        return
    before, now = all_ids(old), {id_: token for token, id_ in all_ids(new).items()}
    gone = sorted((before[token], token) for token in before.keys() - now.values())
    for is_reused in True, False:
        if chosen := [(id_, token) for id_, token in gone if (id_ in now) == is_reused]:
            id_, token = chosen[0]
            fate = "now has another token, whose row needs training" if is_reused else "is unused"
            yield note(
                f"baseline:ids-{'reused' if is_reused else 'freed'}",
                f"the baseline loses {counted(len(chosen), 'token')}, and each one's ID {fate}",
                example=f"{id_} was {show(token)}"
                + (f" and is {show(now[id_])}" if is_reused else ""),
                remedy="none, if the model is trained further",
            )


def special_ids(workspace: Workspace) -> Findings:
    """Each special token of the baseline keeps its ID."""
    old, now = _baseline(workspace).model, all_ids(workspace.tokenizer())
    changed = {name: id_ for name, id_ in old.special.items() if now.get(name) != id_}
    new = workspace.tokenizer().special.keys() - old.special.keys()
    yield Measured(f"{len(changed):,} moved or gone, {len(new):,} new")
    # A placeholder is there to be given a name.
    gone = [name for name in changed if name not in now and not _PLACEHOLDER.search(name)]
    moved = [name for name in changed if name in now]
    if listed := gone + moved:
        objection, reason = _of_new_ids(workspace)
        fates = (
            f"{show(name)} was {changed[name]} and is {now.get(name, 'gone')}" for name in listed
        )
        yield (fault if gone and not _is_unrelated(workspace) else objection)(
            "",
            f"special tokens moved or are gone since the baseline{reason * (not gone)}",
            example=some(fates, most=2),
            remedy="keep them" if gone else _MOVE_THE_ROWS,
        )


def roles_stay(workspace: Workspace) -> Findings:
    """Each role that the baseline has, such as EOS or the mask, is still filled."""
    before, now = _roles(_baseline(workspace)), _roles(workspace.exam)
    workspace.exam.require(before, "the baseline names no token for a role")
    if lost := [role for role in before if role not in now]:
        is_bare = workspace.tokenizer().config is None and not now  # It may be saved in parts.
        yield (note if is_bare or _is_unrelated(workspace) else fault)(
            "baseline:lost-roles",
            f"the baseline has {some(f'`{role}_token`' for role in lost)}, and this has not",
            example=f"`{lost[0]}_token` was {show(before[lost[0]])}",
            remedy="name those tokens in tokenizer_config.json",
        )
    if changed := [role for role in before if now.get(role, before[role]) != before[role]]:
        yield note(
            "baseline:other-roles",
            f"other tokens are {some(f'`{role}_token`' for role in changed)} than in the baseline",
            example=f"{show(before[changed[0]])} has given way to {show(now[changed[0]])}",
            remedy="none, if the model is trained with them",
        )


def _roles(exam: Exam) -> dict[str, str]:
    if loaded := staging.loaded(exam):
        return {role: literal for role, (literal, _) in loaded.roles.items()}
    return {role: found for role in ROLES if (found := exam.model.config_token(f"{role}_token"))}


def post_processor_stays(workspace: Workspace) -> Findings:
    """The same tokens are put around a text, and around a pair, as by the baseline."""
    exams = _baseline(workspace), workspace.exam
    before, now = map(_frames, exams)
    workspace.exam.require(before.keys() & now.keys(), "one of the two has no post-processor")
    if how := next((key for key in before if now.get(key, before[key]) != before[key]), None):
        yield (note if _is_unrelated(workspace) else fault)(
            "baseline:post-processor",
            "other tokens are put around the text than by the baseline, with which a model was "
            "trained",
            example=f"{how} was {show_tokens(before[how])} and is {show_tokens(now[how])}",
            remedy="restore the post-processor",
        )


def _frames(exam: Exam) -> dict[str, list[str]]:
    """Return the tokens of short inputs, with `…` for the text, by the way of encoding them."""
    model, found = exam.model, {}
    if model.format == "tokenizer.json" and not post_processor.breakage(model):
        found = {"a text": _framed(model, "a"), "a pair": _framed(model, "a", "b")}
    if loaded := staging.loaded(exam):
        before, after = post_processor.frame_of(loaded.bare, loaded.framed)
        names = {
            id_: literal for literal, id_ in (model.added_ids | dict(loaded.roles.values())).items()
        }
        inserted = [names.get(id_, str(id_)) for id_ in (*before, *after)]
        found["a text in `AutoTokenizer`"] = [
            *inserted[: len(before)],
            "…",
            *inserted[len(before) :],
        ]
    return found


def _framed(model: TokenizerModel, text: str, pair: str | None = None) -> list[str]:
    encoding, found = model.backend.encode(text, pair), list[str]()
    has_segments = any(encoding.special_tokens_mask)
    marked = zip(encoding.tokens, encoding.special_tokens_mask, encoding.type_ids, strict=True)
    for token, is_inserted, segment in marked:
        name = (token if is_inserted else "…") + f":{segment}" * (has_segments and segment > 0)
        if is_inserted or found[-1:] != [name]:
            found.append(name)
    return found
