"""Checks on the special tokens of a chat: those that start it, end its turns, and stop a reply."""

import regex

from brahmic_verify.gate.chat import one_task, template_files
from brahmic_verify.gate.chat.conversations import (
    ASK,
    ASK_AGAIN,
    REPLY,
    REPLY_AGAIN,
    RESULT,
    SYSTEM,
    Template,
    between,
    for_each_template,
    render_another,
    templates,
    tokens_in,
    turn_ends,
)
from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.model.settings import stop_ids
from brahmic_verify.gate.runtimes.gguf_files import own_ggufs
from brahmic_verify.gate.vocabulary import framing
from brahmic_verify.gate.vocabulary.token_flags import set_flags
from brahmic_verify.runs.findings import Edit, Finding, Findings, Severity, fault, note
from brahmic_verify.text.display import show, show_tokens
from brahmic_verify.tokenizer import AddedToken, TokenizerModel
from brahmic_verify.tokenizer.model_configs import declared_ids, role_id

_FOR_A_PARSER = regex.compile(r"think|tool.?call", regex.IGNORECASE)
_WRITES_BOS = regex.compile(r"\{\{-?\s*bos_token\s*-?\}\}")


@for_each_template
def turn_end_stops_generation(context: CheckContext, template: Template) -> Findings:
    """Check that generation stops at the token which ends the assistant's turn.

    A GGUF file in the folder must stop there too. It is a note if that token is not special, or if
    no model config is there to list it.

    Why it matters: Otherwise the model finishes its reply, and goes on to write the user's next
    turn, until it reaches the limit on length.

    Example: Turns end with `<|im_end|>`, and `eos_token_id` lists only `<|endoftext|>`.

    Remedy: Add the token's ID to `eos_token_id` in generation_config.json.
    """
    model = context.model
    ends = turn_ends(model, template)
    if not ends:
        return
    end = ends[0]
    end_ids = [token.id for token in ends]
    if not end.special:
        yield note(
            f"turn-end:{end.content}:not-special",
            "the token that ends a turn is not special, so `skip_special_tokens` keeps it",
            example=show(end.content),
            remedy="set `special` to true on it",
            edits=set_flags(context, [end], special=True),
        )
    if stop_ids(context) is None:
        eos = role_id(model, "eos")
        if eos is not None and eos not in end_ids:
            yield note(
                f"turn-end:{end.content}:not-eos",
                "the token that ends a turn is not EOS, and no generation_config.json lists it",
                example=f"turns end with {end.id}, and EOS is {eos}",
                remedy="list it under `eos_token_id` in the model's generation_config.json",
            )
    found = _missing_stop(context, ends)
    if found:
        yield one_task.excused(context, template, found)


def _missing_stop(context: CheckContext, ends: list[AddedToken]) -> Finding | None:
    """Return one finding on every file that does not stop at the first of these tokens, or None."""
    end = ends[0]
    lacking, edits = {}, []
    for holder in dict.fromkeys([context.model, *own_ggufs(context)]):
        if holder.format == "gguf":
            file, ids = holder.path.name, declared_ids(holder.own_model_config or {}, "eos")
        else:
            file, ids = stop_ids(context) or ("", [])
        # A GGUF file with other IDs is for another check.
        if not ids or end.id in ids or holder.id_of(end.content) != end.id:
            continue
        lacking[file] = ids
        if holder.format == "gguf":
            edits.append(Edit(file, ("tokenizer.ggml.eot_token_id",), end.id))
        else:
            edits.append(Edit(file, ("eos_token_id",), [*ids, end.id]))
    if not lacking:
        return None
    # If a stop follows it in training, the model writes one token too many, and then stops.
    end_ids = {token.id for token in ends}
    stops_later = all(end_ids.intersection(ids) for ids in lacking.values())
    file, ids = next(iter(lacking.items()))
    return Finding(
        Severity.NOTE if stops_later else Severity.FAULT,
        f"turn-end:{end.content}:no-stop",
        f"generation does not stop at {show(end.content)}, which ends a reply",
        example=f"turns end with {end.id}, and {file} stops only at {ids}",
        edits=edits,
    )


def bos_and_eos_go_in_once(context: CheckContext) -> Findings:
    """Check that the config, the post-processor and the template agree on who inserts BOS and EOS.

    A template that writes BOS twice is a fault. The other disagreements are notes.

    Why it matters: A model that was trained with one BOS does worse with two, or with none.

    Example: The template writes BOS, and a server then encodes the text with special tokens on.

    Remedy: Write BOS once, and encode rendered chats with `add_special_tokens=False`.
    """
    model = context.model
    context.require(model.config is not None, "it has no tokenizer_config.json beside it")
    broken = framing.broken_template(model)
    if broken:
        yield broken
        return
    inserts = _inserted_roles(model)
    for role, is_inserted in inserts.items():
        asked = (model.config or {}).get(f"add_{role}_token")
        if asked == (not is_inserted):
            value, how = ("false", "with") if is_inserted else ("true", "without")
            yield note(
                f"config:add-{role}",
                f"`add_{role}_token` is {value}, and `transformers` ignores it",
                example=f"'a' is encoded {how} {role.upper()}",
                remedy="make the post-processor do what is meant",
            )
    bos = model.config_token("bos_token")
    if bos:
        for template in templates(context):
            yield from _bos_in_a_chat(context, template, bos, is_inserted=inserts["bos"])


def _inserted_roles(model: TokenizerModel) -> dict[str, bool]:
    """Return whether a default `encode` inserts `bos`, and whether it inserts `eos`."""
    if model.format != "tokenizer.json":
        config = model.config or {}
        return {role: bool(config.get(f"add_{role}_token")) for role in ("bos", "eos")}
    before, after = framing.frame(model)
    return {"bos": role_id(model, "bos") in before, "eos": role_id(model, "eos") in after}


def _bos_in_a_chat(
    context: CheckContext, template: Template, bos: str, *, is_inserted: bool
) -> Findings:
    text = template.text("plain", "prompt")
    if text is None:
        return
    if text.lstrip().startswith(bos * 2):
        yield fault(
            f"template:{template.name}:two-bos",
            f"{template} starts a chat with BOS twice",
            example=show(text),
            remedy="write it once",
            edits=_without_the_first_bos(context, template, bos),
        )
    elif is_inserted and bos in text:
        yield note(
            "template:bos-twice-if-encoded",
            "the chat template and the post-processor both insert BOS",
            example="a rendered chat that is then encoded starts with two",
            remedy="encode rendered chats with `add_special_tokens=False`",
        )
    elif is_inserted:
        yield note(
            f"template:{template.name}:no-bos",
            f"`encode` starts a text with BOS, and {template} does not",
            example=f"`apply_chat_template` starts with {show(text, width=20)}",
            remedy="start the template with `{{ bos_token }}`, if the model was trained with it",
        )


def _without_the_first_bos(context: CheckContext, template: Template, bos: str) -> list[Edit]:
    """Return the edit that removes one BOS from every chat and changes nothing else, or none."""
    source = template.source.replace(bos, "", 1)
    written = _WRITES_BOS.search(template.source)
    if written:
        # An empty string keeps whatever the braces do to the whitespace around them.
        source = template.source.replace(written[0], written[0].replace("bos_token", "''"), 1)
        source = source.removeprefix("{{ '' }}")
    edited = render_another(context, template.name, source)
    for title in template.chats:
        if edited.text(title) != _less_one(bos, template.text(title)):
            return []
    return template_files.with_source(context.model, template.name, source)


def _less_one(token: str, text: str | None) -> str | None:
    return None if text is None else text.replace(token, "", 1)


@for_each_template
def every_turn_is_closed(context: CheckContext, template: Template) -> Findings:
    """Check that each turn ends with its closing token, and only the chat with EOS.

    It leaves a note.

    Why it matters: A model learns to stop from the token after each reply. If that is missing, it
    learns no stop. If EOS stands between turns, a server stops there.

    Example: The template writes `<|im_end|>` after every turn but the last.

    Remedy: Close every turn in the same way, unless the model was trained otherwise.
    """
    what = _unclosed_turn(context.model, template)
    if what:
        chat = template.text("system") or template.text("multi-turn") or ""
        yield note(
            f"template:{template.name}:turn-ends",
            f"{template} {what}",
            example=show(chat, width=120),
            remedy="none, if the model was trained so",
        )


def _unclosed_turn(model: TokenizerModel, template: Template) -> str | None:
    """Return how the template fails to close a turn, in words, or None."""

    def tokens_between(chat: str | None, first: str, second: str) -> list[str]:
        return [token.content for token in tokens_in(model, between(chat, first, second))]

    turns = template.text("multi-turn") or ""
    after_a_reply = tokens_between(turns, REPLY, ASK_AGAIN)
    if not after_a_reply or REPLY_AGAIN not in turns:
        return None
    ends = turn_ends(model, template)
    if not ends:
        return "writes no token after the last reply; this affects training, which learns no stop"
    closing, *user_header = after_a_reply
    eos = model.config_token("eos_token")
    if eos in user_header and eos != closing:
        return "writes EOS between turns, after the token that ends one; a server would stop at it"
    # Where a user's turn is closed as a reply is, so is every turn that has a header of its own.
    end = ends[0].content
    closes_questions = end in tokens_between(turns, ASK, REPLY)
    after_the_system = tokens_between(template.text("system"), SYSTEM, ASK)
    if closes_questions and after_the_system and after_the_system == user_header:
        return f"does not close the system message with {show(end)}, as it does the other turns"
    return None


@for_each_template
def reply_tags_survive_decoding(context: CheckContext, template: Template) -> Findings:
    """Check that the tags around reasoning and tool calls are not special. It leaves a note.

    Why it matters: A server finds reasoning and tool calls by these tags in the decoded reply, and
    `skip_special_tokens` removes them first.

    Example: `<tool_call>` is marked special, so a call reaches the user as bare JSON.

    Remedy: Set `special` to false on them, or decode with `skip_special_tokens=False`.
    """
    model = context.model
    with_a_call = template.text("tool call", "earlier") or ""
    call = with_a_call.rpartition(ASK)[2].partition(RESULT)[0]
    plain_chat = template.text("multi-turn") or ""
    _, stops = stop_ids(context) or ("", [])
    hidden = []
    for token in model.added:
        if not token.special or token.id in stops:
            continue
        is_only_in_calls = token.content in call and plain_chat and token.content not in plain_chat
        if is_only_in_calls or _FOR_A_PARSER.search(token.content):
            hidden.append(token)
    if hidden:
        yield note(
            "added-tokens:parser-tags-special",
            "tags for reasoning or tool calls are special, so `skip_special_tokens` removes them; "
            "this affects servers that parse the decoded reply",
            example=show_tokens([token.content for token in hidden[:4]]),
            remedy="set `special` to false on them, or decode with `skip_special_tokens=False`",
            edits=set_flags(context, hidden, special=False),
        )
