"""Which IDs are no longer those of the baseline, and how much that matters."""

from brahmic_verify.errors import WrongKindError
from brahmic_verify.gate.context import CheckContext, RunContext
from brahmic_verify.measure.difference import all_ids, is_another_tokenizer, moved_tokens
from brahmic_verify.runs.findings import Finding, Findings, Severity, note
from brahmic_verify.runs.settings import NEEDS_A_BASELINE
from brahmic_verify.text.display import counted, show
from brahmic_verify.tokenizer import TokenizerModel

MOVE_THE_ROWS = (
    "keep the IDs; or move the model's rows, and pass --allow-new-ids (`tokenizer_allow_new_ids`)"
)


def require_baseline(context: RunContext) -> CheckContext:
    """Return the baseline, or end a check that has none."""
    if context.baseline is None:
        raise WrongKindError(NEEDS_A_BASELINE)
    return context.baseline


def is_unrelated(context: RunContext) -> bool:
    """Return whether the baseline is another tokenizer, and no earlier release of this one."""
    old = require_baseline(context).model
    return context.cached_in_process(
        "unrelated", compute=lambda: is_another_tokenizer(old, context.model)
    )


def severity_of_a_change(context: RunContext) -> Severity:
    """Return how much any other change matters."""
    return Severity.NOTE if is_unrelated(context) else Severity.FAULT


def severity_of_moved_ids(context: RunContext) -> tuple[Severity, str]:
    """Return how much it matters that IDs have moved, and any words on why that is expected."""
    manifest = context.workspace.manifest
    if context.settings.allow_new_ids:
        return Severity.NOTE, ", as you allow"
    if manifest and manifest["recipe"].get("ids") == "frequency":
        return Severity.NOTE, ", as its manifest says"
    if is_unrelated(context):
        return Severity.NOTE, ", which is another tokenizer altogether"
    return Severity.FAULT, ""


def ordinary_ids(context: RunContext) -> Findings:
    """Yield findings on the tokens that have moved, or else on those that are gone."""
    old, new = require_baseline(context).model, context.model
    moved = {
        token: ids for token, ids in moved_tokens(old, new).items() if token not in old.special
    }
    if not moved:
        yield from _removed_tokens(old, new)
        return
    severity, reason = severity_of_moved_ids(context)
    token, (old_id, new_id) = next(iter(moved.items()))
    yield Finding(
        severity,
        "baseline:new-ids",
        f"the IDs of {counted(len(moved), 'token')} are not those of the baseline{reason}, "
        "so a trained model reads other tokens",
        example=f"{show(token)} was {old_id} and is {new_id}",
        remedy=MOVE_THE_ROWS,
        offenders=list(moved),
    )


def _removed_tokens(old: TokenizerModel, new: TokenizerModel) -> Findings:
    old_ids = all_ids(old)
    tokens_now = {id_: token for token, id_ in all_ids(new).items()}
    gone = sorted((old_ids[token], token) for token in old_ids.keys() - tokens_now.values())
    reused = [(id_, token) for id_, token in gone if id_ in tokens_now]
    freed = [(id_, token) for id_, token in gone if id_ not in tokens_now]
    fates = {"reused": "now has another token, whose row needs training", "freed": "is unused"}
    for key, chosen in ("reused", reused), ("freed", freed):
        if not chosen:
            continue
        id_, token = chosen[0]
        example = f"{id_} was {show(token)}"
        if id_ in tokens_now:
            example += f" and is {show(tokens_now[id_])}"
        yield note(
            f"baseline:ids-{key}",
            f"the baseline loses {counted(len(chosen), 'token')}, and each one's ID {fates[key]}",
            example=example,
            remedy="none, if the model is trained further",
        )
