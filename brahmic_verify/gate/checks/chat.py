"""Diagnostics on chat templates, from what they write and the IDs that it gets."""

from collections.abc import Callable
from functools import wraps
from itertools import islice

import regex

from brahmic_verify.gate.chat_tags import TAG
from brahmic_verify.gate.checks import configs, post_processor
from brahmic_verify.gate.checks.added_tokens import set_flags
from brahmic_verify.gate.context import Exam
from brahmic_verify.gate.conversations import (
    ASK,
    ASK_AGAIN,
    REPLY,
    REPLY_AGAIN,
    RESULT,
    SYSTEM,
    TOWN,
    WITH_TOOLS,
    Template,
    templates,
)
from brahmic_verify.observe.chats import Rendered
from brahmic_verify.runs.findings import Edit, Finding, Findings, Measured, fault, note
from brahmic_verify.text.display import show, show_tokens
from brahmic_verify.tokenizer import AddedToken

_BREAKAGES = {
    "syntax": ("is not valid Jinja", "correct it"),
    "unsafe": ("does what Jinja's sandbox forbids", "remove that, and distrust its source"),
    "limit": ("does not finish within its limits", "mend the loop, and distrust its source"),
    "error": ("raises an error", "correct it, or refuse such chats with `raise_exception`"),
    "refused": ("refuses every conversation", "let it accept a user's message"),
}


def for_each_template(
    diagnose: Callable[[Exam, Template], Findings],
) -> Callable[[Exam], Findings]:
    """Put a diagnostic to every template, or report the fault that keeps one from rendering."""

    @wraps(diagnose)
    def on_all(exam: Exam) -> Findings:
        exam.require(templates(exam), "it has no chat template")
        for template in templates(exam):
            broken = _breakage(template)
            yield from [broken] if broken else diagnose(exam, template)

    return on_all


def _breakage(template: Template) -> Finding | None:
    """A template may refuse some conversations, and not every model calls tools."""
    renderings = [(title, each) for title, chat in template.chats.items() for each in chat]
    renders = any(each.outcome == "text" for _, each in renderings)
    for title, (outcome, text, *_) in renderings:
        is_excused = outcome == "refused" or (outcome == "error" and title in WITH_TOOLS)
        if outcome == "text" or (renders and is_excused):
            continue
        if outcome == "refused" and "content" in " ".join(template.literals):
            return note(
                f"template:{template.name}:own-format",
                f"{template} takes only messages of its own form, so it is not checked",
                example=text,
                remedy="none, if the model is for one task",
            )
        what, remedy = _BREAKAGES[outcome]
        where = "" if outcome == "syntax" else f", on the conversation {title!r}"
        cause = f"template:{template.name}:{outcome}"
        return fault(cause, f"{template} {what}", example=text + where, remedy=remedy)
    return None


def tokens_in(exam: Exam, text: str) -> list[AddedToken]:
    """The added tokens whose literals are in the text, in order."""
    by_literal = {t.content: t for t in exam.model.added if t.content.strip() and t.content in text}
    return [
        by_literal[found]
        for found in regex.findall(r"\L<all>", text, all=list(by_literal))
        if found
    ]


def turn_ends(exam: Exam, template: Template) -> list[AddedToken]:
    """Return the added tokens that a template writes after the assistant's last words."""
    _, reply, after = (template.text("multi-turn") or "").rpartition(REPLY_AGAIN)
    return tokens_in(exam, after if reply else (template.text("plain") or "").partition(REPLY)[2])


def chat_template_tags_are_tokens(exam: Exam) -> Findings:
    """Every chat template renders, and each tag that it writes is one token."""
    yield from _tags_are_tokens(exam)
    yield Measured(sum(len(_tags(each)) for each in templates(exam) if not _breakage(each)))


def _written(template: Template) -> list[Rendered]:
    return [each for chat in template.chats.values() for each in chat if each.outcome == "text"]


def _tags(template: Template) -> list[str]:
    texts = [each.text for each in _written(template)] + template.literals
    return sorted({tag for text in texts for tag in TAG.findall(text)})


@for_each_template
def _tags_are_tokens(exam: Exam, template: Template) -> Findings:
    model, tags = exam.model, _tags(template)
    yield from _plain_tags(exam, template, [tag for tag in tags if model.id_of(tag) is None], tags)
    in_the_table = (tag for tag in tags if tag in model.vocab and tag not in model.added_ids)
    if cut := [t for t in in_the_table if not model.can_encode or len(model.encode(t)) > 2]:
        yield fault(
            "added-tokens:tags-not-added",
            f"{template} writes tags that are in the vocabulary as ordinary tokens, "
            "and so are cut into pieces",
            example=show_tokens(cut),
            remedy="give them the type CONTROL" if model.header else "add them as special tokens",
        )
    if model.library == "tokenizers":
        yield from islice(_unmatched(exam, template), 1)


def _plain_tags(exam: Exam, template: Template, plain: list[str], tags: list[str]) -> Findings:
    if not plain:
        return
    roles = {exam.model.config_token(f"{role}_token") for role in ("bos", "eos")}
    # Zephyr writes every role tag as plain text, and ends each turn with a real token.
    by_design = set(tags) - set(plain) <= roles and turn_ends(exam, template)
    barred = [tag for tag in plain if tag[1] in "|｜"]  # Llama 2's [INST] is always plain text.
    is_fault = barred and not by_design
    yield (fault if is_fault else note)(
        f"template:{template.name}:tags:{'+'.join(barred or plain)}",
        f"{template} writes tags that are not tokens, and so are encoded as text",
        example=show_tokens(barred or plain),
        remedy="add them as special tokens, or use this model's own template"
        if is_fault
        else "none, if the model was trained so",
    )


def _unmatched(exam: Exam, template: Template) -> Findings:
    for _, text, ids, _ in _written(template):
        for token in tokens_in(exam, text) if ids else ():
            if token.id not in ids and exam.model.backend.token_to_id(token.content) not in ids:
                yield fault(
                    "added-tokens:not-matched",
                    f"{template} writes a token where it is not matched",
                    example=f"{show(token.content)} in {show(text)}",
                    remedy="set `single_word` and `normalized` to false on it",
                    edits=set_flags(exam, [token], single_word=False, normalized=False),
                )


@for_each_template
def chat_template_keeps_the_messages(exam: Exam, template: Template) -> Findings:
    """A rendered chat holds the text of every message."""
    wanted = [
        ("plain", "unanswered", [ASK]),
        ("multi-turn", "finished", [ASK, REPLY, ASK_AGAIN, REPLY_AGAIN]),
    ]
    for title, moment, contents in wanted:
        text = template.text(title, moment)
        if lost := [content for content in contents if text is not None and content not in text]:
            # A template for one task may keep only the last question.
            is_fault = lost == contents or not {ASK, ASK_AGAIN} & set(lost)
            yield (fault if is_fault else note)(
                f"template:{template.name}:drops-messages",
                f"{template} leaves out messages",
                example=f"{show(lost[0])}, in the conversation {title!r}",
                remedy="write each message's content",
            )
            break
    if (plain := template.chats["plain"].prompt).outcome == "refused":
        what, remedy = f"{template} refuses a plain chat", "none, if the model is for one task"
        yield note(f"template:{template.name}:refuses", what, example=plain.text, remedy=remedy)
    if SYSTEM not in (template.text("system", "prompt") or SYSTEM):
        yield note(
            f"template:{template.name}:drops-system",
            f"{template} silently leaves out a system message",
            example=show(SYSTEM),
            remedy="write it, or refuse it with `raise_exception`",
        )
    yield from islice(_trouble_with_tools(template), 1)


def _trouble_with_tools(template: Template) -> Findings:
    cause = f"template:{template.name}:tools"
    for title in WITH_TOOLS:
        if failed := next(
            (each for each in template.chats[title] if each.outcome == "error"), None
        ):
            yield note(
                cause,
                f"{template} raises an error on {'tools' if title == 'tools' else 'a tool call'} "
                "in the documented form; this affects whoever gives the model tools",
                example=failed.text,
                remedy="take `arguments` as an object, and write it with `tojson`",
            )
    wanted = {TOWN: "a call's arguments", RESULT: "a tool's result"}
    text = template.text("tool call", "prompt") if "tool_calls" in template.source else None
    if lost := [what for content, what in wanted.items() if text and content not in text]:
        what = f"{template} reads tool calls, and leaves out {' and '.join(lost)}"
        yield note(cause, what, example=show(str(text)[-60:]), remedy="write them")


@for_each_template
def turn_end_stops_generation(exam: Exam, template: Template) -> Findings:
    """Generation stops at the token that ends the assistant's turn."""
    model, stops, ends = exam.model, configs.stops(exam.model), turn_ends(exam, template)
    eos = configs.role_id(model, "eos")
    if not ends:
        return
    end = ends[0]
    if not end.special:
        yield note(
            f"turn-end:{end.content}:not-special",
            "the token that ends a turn is not special, so `skip_special_tokens` keeps it",
            example=show(end.content),
            remedy="set `special` to true on it",
            edits=set_flags(exam, [end], special=True),
        )
    if stops is None:
        if eos is not None and eos not in (token.id for token in ends):
            yield note(
                f"turn-end:{end.content}:not-eos",
                "the token that ends a turn is not EOS, and no generation_config.json lists it",
                example=f"turns end with {end.id}, and EOS is {eos}",
                remedy="list it under `eos_token_id` in the model's generation_config.json",
            )
    elif end.id not in stops[1]:
        name, ids = stops
        # If a stop follows it in training, the model writes one token too many, and stops.
        stops_later = any(token.id in ids for token in ends)
        is_json = model.own_model_config is None
        yield (note if stops_later else fault)(
            f"turn-end:{end.content}:no-stop",
            f"generation does not stop at {show(end.content)}, which ends a reply",
            example=f"turns end with {end.id}, and {name} stops only at {ids}",
            remedy="" if is_json else "make it the file's `eot_token_id`",
            edits=[Edit(name, ("eos_token_id",), [*ids, end.id])] if is_json else (),
        )


def bos_and_eos_go_in_once(exam: Exam) -> Findings:
    """The config, the post-processor and the chat template agree on who inserts BOS and EOS."""
    model = exam.model
    exam.require(model.config is not None, "it has no tokenizer_config.json beside it")
    config, is_json = model.config or {}, model.format == "tokenizer.json"
    if is_json and (broken := list(post_processor.post_processor_keeps_the_text(exam))):
        yield from broken
        return
    frame = dict(zip(("bos", "eos"), post_processor.frame(model), strict=True))
    inserts = {
        role: configs.role_id(model, role) in ids
        if is_json
        else bool(config.get(f"add_{role}_token"))
        for role, ids in frame.items()
    }
    for role, inserted in inserts.items():
        if config.get(f"add_{role}_token") == (not inserted):
            yield note(
                f"config:add-{role}",
                f"`add_{role}_token` is {str(not inserted).lower()}, and `transformers` ignores it",
                example=f"'a' is encoded {'with' if inserted else 'without'} {role.upper()}",
                remedy="make the post-processor do what is meant",
            )
    if bos := model.config_token("bos_token"):
        for template in templates(exam):
            yield from _bos_in_a_chat(template, bos, inserted=inserts["bos"])


def _bos_in_a_chat(template: Template, bos: str, *, inserted: bool) -> Findings:
    text = template.text("plain", "prompt")
    if text is None:
        return
    if text.lstrip().startswith(bos * 2):
        yield fault(
            f"template:{template.name}:two-bos",
            f"{template} starts a chat with BOS twice",
            example=show(text),
            remedy="write it once",
        )
    elif inserted and bos in text:
        yield note(
            "template:bos-twice-if-encoded",
            "the chat template and the post-processor both insert BOS",
            example="a rendered chat that is then encoded starts with two",
            remedy="encode rendered chats with `add_special_tokens=False`",
        )
    elif inserted:
        yield note(
            f"template:{template.name}:no-bos",
            f"`encode` starts a text with BOS, and {template} does not",
            example=f"`apply_chat_template` starts with {show(text, width=20)}",
            remedy="start the template with `{{ bos_token }}`, if the model was trained with it",
        )
