"""Checks that a model which was trained with the baseline still works with this tokenizer."""

import re

from brahmic_verify.gate.baseline.moved_ids import (
    MOVE_THE_ROWS,
    require_baseline,
    severity_of_a_change,
    severity_of_moved_ids,
)
from brahmic_verify.gate.chat import template_files
from brahmic_verify.gate.context import CheckContext, RunContext
from brahmic_verify.gate.vocabulary import framing
from brahmic_verify.measure.difference import all_ids
from brahmic_verify.runs.findings import Finding, Findings, Measured, Severity, note
from brahmic_verify.text.display import counted, show, show_tokens, some
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.config import ROLES

_PLACEHOLDER = re.compile(
    r"reserved|unused|placeholder|place▁holder|dummy|(special|control|extra)\D*\d", re.IGNORECASE
)


def special_ids(context: RunContext) -> Findings:
    """Check that each special token of the baseline is still there, under the same ID.

    A placeholder may be given a name. Against a baseline that is another tokenizer altogether, or
    with `--allow-new-ids` for tokens that only moved, it is a note.

    Why it matters: The trained model, its configs and its users' code all know these IDs.

    Example: New words were put before the special tokens, so EOS moved from 128001 to 136001.

    Remedy: Keep the IDs. Or move the model's rows, and pass `--allow-new-ids`.
    """
    old = require_baseline(context).model
    ids_now = all_ids(context.model)
    changed = {name: id_ for name, id_ in old.special.items() if ids_now.get(name) != id_}
    new = context.model.special.keys() - old.special.keys()
    yield Measured(f"{len(changed):,} moved or gone, {len(new):,} new")
    # A placeholder is there to be given a name.
    gone = [name for name in changed if name not in ids_now and not _PLACEHOLDER.search(name)]
    moved = [name for name in changed if name in ids_now]
    if not gone and not moved:
        return
    severity, reason = severity_of_moved_ids(context)
    remedy = MOVE_THE_ROWS
    if gone:  # Nothing that excuses new IDs excuses a token that is gone.
        severity, reason, remedy = severity_of_a_change(context), "", "keep them"
    fates = [f"{show(n)} was {changed[n]} and is {ids_now.get(n, 'gone')}" for n in gone + moved]
    yield Finding(
        severity,
        "",
        f"special tokens moved or are gone since the baseline{reason}",
        example=some(fates, most=2),
        remedy=remedy,
        offenders=[f"{name} is gone" for name in gone] + moved,
    )


def roles_stay(context: RunContext) -> Findings:
    """Check that each role which the baseline has, such as EOS or the mask, is still filled.

    A role that has gone to another token is a note.

    Why it matters: Padding, masking and stopping all read these roles, and fail without them.

    Example: The tokenizer was saved through another class, which dropped `mask_token`.

    Remedy: Name those tokens in tokenizer_config.json.
    """
    before = _roles(require_baseline(context))
    now = _roles(context)
    context.require(before, "the baseline names no token for a role")
    lost = [role for role in before if role not in now]
    if lost:
        is_bare_file = context.model.config is None and not now  # Its config may be saved apart.
        yield Finding(
            Severity.NOTE if is_bare_file else severity_of_a_change(context),
            "baseline:lost-roles",
            f"the baseline has {some(f'`{role}_token`' for role in lost)}, and this has not",
            example=f"`{lost[0]}_token` was {show(before[lost[0]])}",
            remedy="name those tokens in tokenizer_config.json",
            offenders=lost,
        )
    changed = [role for role in before if role in now and now[role] != before[role]]
    if changed:
        yield note(
            "baseline:other-roles",
            f"other tokens are {some(f'`{role}_token`' for role in changed)} than in the baseline",
            example=f"{show(before[changed[0]])} has given way to {show(now[changed[0]])}",
            remedy="none, if the model is trained with them",
        )


def chat_templates_stay(context: RunContext) -> Findings:
    """Check that each chat template of the baseline is still there.

    It is a note for a bare tokenizer file, whose configs may be saved apart.

    Why it matters: Without its template, `apply_chat_template` raises an error, and a server falls
    back on a format that the model was never trained on.

    Example: An upload took only the JSON files, and left chat_template.jinja behind.

    Remedy: Copy the template from the baseline's folder.
    """
    before = require_baseline(context).model.templates
    context.require(before, "the baseline has no chat template")
    lost = [name for name in before if name not in context.model.templates]
    if lost:
        is_bare_file = context.model.config is None
        edits = []
        for name in lost:
            edits += template_files.with_source(context.model, name, before[name])
        yield Finding(
            Severity.NOTE if is_bare_file else severity_of_a_change(context),
            "baseline:lost-templates",
            f"it lacks {counted(len(lost), 'chat template')} that the baseline has",
            example=f"the one named {show(lost[0])}",
            remedy="copy the template from the baseline's folder",
            edits=edits,
            offenders=lost,
        )


def _roles(context: CheckContext) -> dict[str, str]:
    """Return the token of each role, as `AutoTokenizer` has it, or else as the configs do."""
    loaded = context.staging.loaded()
    if loaded:
        return {role: literal for role, (literal, _) in loaded.roles.items()}
    named = {role: context.model.config_token(f"{role}_token") for role in ROLES}
    return {role: literal for role, literal in named.items() if literal}


def post_processor_stays(context: RunContext) -> Findings:
    """Check that the same tokens are put around a text, and around a pair, as by the baseline.

    Why it matters: The model was trained with them. An encoder reads its class from `[CLS]`, and a
    decoder without its BOS gives worse text.

    Example: The tokenizer was trained again, and the new one has no post-processor.

    Remedy: Restore the baseline's post-processor, with the new IDs if those have moved.
    """
    before = _framed_inputs(require_baseline(context))
    now = _framed_inputs(context)
    shared = [how for how in before if how in now]
    context.require(shared, "one of the two has no post-processor")
    differing = [how for how in shared if before[how] != now[how]]
    if differing:
        how = differing[0]
        yield Finding(
            severity_of_a_change(context),
            "baseline:post-processor",
            "other tokens are put around the text than by the baseline, with which a model was "
            "trained",
            example=f"{how} was {show_tokens(before[how])} and is {show_tokens(now[how])}",
            remedy="restore the post-processor",
            offenders=differing,
        )


def _framed_inputs(context: CheckContext) -> dict[str, list[str]]:
    """Return the tokens of short inputs, with `…` for the text, by the way of encoding them."""
    model = context.model
    found = {}
    if model.format == "tokenizer.json" and not framing.how_it_breaks(model):
        found["a text"] = _framed(model, "a")
        found["a pair"] = _framed(model, "a", "b")
    loaded = context.staging.loaded()
    if loaded:
        ids = model.added_ids | dict(loaded.roles.values())
        names = {id_: literal for literal, id_ in ids.items()}
        before, after = loaded.frame
        tokens = [names.get(id_, str(id_)) for id_ in before + after]
        tokens.insert(len(before), "…")
        found["a text in `AutoTokenizer`"] = tokens
    return found


def _framed(model: TokenizerModel, text: str, pair: str | None = None) -> list[str]:
    """Return an input's tokens, as in `["[CLS]", "…", "[SEP]", "…:1", "[SEP]:1"]`."""
    encoding = model.backend.encode(text, pair)
    has_segments = any(encoding.special_tokens_mask)
    marked = zip(encoding.tokens, encoding.special_tokens_mask, encoding.type_ids, strict=True)
    names: list[str] = []
    for token, is_inserted, segment in marked:
        name = token if is_inserted else "…"
        if has_segments and segment > 0:
            name += f":{segment}"
        if is_inserted or names[-1:] != [name]:  # A text of several tokens is still one `…`.
            names.append(name)
    return names
