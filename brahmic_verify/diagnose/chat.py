"""Diagnostics on chat templates, from what they write and the IDs that it gets."""

from collections.abc import Iterator

import regex

from brahmic_verify.diagnose import configs, post_processor
from brahmic_verify.diagnose.added_tokens import set_flags
from brahmic_verify.diagnose.chat_tags import TAG
from brahmic_verify.diagnose.conversations import (
    ASK,
    ASK_AGAIN,
    REPLY,
    REPLY_AGAIN,
    SYSTEM,
    Template,
    rendered_templates,
)
from brahmic_verify.diagnose.exam import Exam
from brahmic_verify.diagnose.findings import Edit, Finding, Findings, Measured, fault, note
from brahmic_verify.text.display import show, show_tokens
from brahmic_verify.tokenizer import AddedToken

_BREAKAGES = {
    "syntax": ("is not valid Jinja", "correct it"),
    "unsafe": ("does what Jinja's sandbox forbids", "remove that, and distrust its source"),
    "limit": ("does not finish within its limits", "mend the loop, and distrust its source"),
    "error": ("raises an error", "correct it, or refuse such chats with `raise_exception`"),
    "refused": ("refuses every conversation", "let it accept a user's message"),
}
# Where a prompt opens the model's reasoning, and a finished turn closes or omits it.
_REASONING = regex.compile(
    r"[<\[][^<>\[\]]*(?:think|thought|reason|channel).*", regex.DOTALL | regex.I
)


def _templates(exam: Exam) -> list[Template]:
    return exam.cached_in_process("templates", compute=lambda: rendered_templates(exam))


def _named(template: Template) -> str:
    return "the chat template" + ("" if template.name == "default" else f" {show(template.name)}")


def _working(exam: Exam) -> Iterator[Template | Finding]:
    """Each template, or the fault that keeps it from rendering."""
    exam.require(_templates(exam), "it has no chat template")
    for template in _templates(exam):
        yield _breakage(template) or template


def _breakage(template: Template) -> Finding | None:
    """A template may refuse some conversations, and few take tool calls in every form."""
    for (conversation, _), rendered in template.chats.items():
        tolerated = ("text", "refused", *(["error"] if conversation == "tools" else []))
        all_refused = all(each.outcome != "text" for each in template.chats.values())
        if (
            all_refused
            and rendered.outcome == "refused"
            and "content" in " ".join(template.literals)
        ):
            return note(
                f"template:{template.name}:own-format",
                f"{_named(template)} takes only messages of its own form, so it is not checked",
                example=rendered.text,
                remedy="none, if the model is for one task",
            )
        if rendered.outcome not in tolerated or all_refused:
            what, remedy = _BREAKAGES[rendered.outcome]
            where = (
                "" if rendered.outcome == "syntax" else f", on the conversation {conversation!r}"
            )
            return fault(
                f"template:{template.name}:{rendered.outcome}",
                f"{_named(template)} {what}",
                example=rendered.text + where,
                remedy=remedy,
            )
    return None


def _tokens_in(exam: Exam, text: str) -> list[AddedToken]:
    """The added tokens whose literals are in the text, in order."""
    by_literal = {t.content: t for t in exam.model.added if t.content.strip() and t.content in text}
    return [
        by_literal[found]
        for found in regex.findall(r"\L<all>", text, all=list(by_literal))
        if found
    ]


def _after_the_reply(template: Template) -> str:
    """What a template writes after the assistant's last words."""
    _, reply, after = (template.text("multi-turn") or "").rpartition(REPLY_AGAIN)
    return after if reply else (template.text("answer") or "").partition(REPLY)[2]


def chat_template_tags_are_tokens(exam: Exam) -> Findings:
    """Every chat template renders, and each tag that it writes is one token."""
    model, count = exam.model, 0
    for template in _working(exam):
        if isinstance(template, Finding):
            yield template
            continue
        written = [each.text for each in template.chats.values() if each.outcome == "text"]
        tags = sorted({tag for text in written + template.literals for tag in TAG.findall(text)})
        count += len(tags)
        yield from _plain_tags(
            exam, template, [tag for tag in tags if model.id_of(tag) is None], tags
        )
        if model.can_encode:
            yield from _wrong_ids(exam, template, written)
    yield Measured(count)


def _plain_tags(exam: Exam, template: Template, plain: list[str], tags: list[str]) -> Findings:
    if not plain:
        return
    roles = {exam.model.config_token(f"{role}_token") for role in ("bos", "eos")}
    # Zephyr writes every role tag as plain text, and ends each turn with a real token.
    by_design = set(tags) - set(plain) <= roles and _tokens_in(exam, _after_the_reply(template))
    barred = [tag for tag in plain if tag[1] in "|｜"]  # Llama 2's [INST] is always plain text.
    is_fault = barred and not by_design
    yield (fault if is_fault else note)(
        f"template:{template.name}:tags:{'+'.join(barred or plain)}",
        f"{_named(template)} writes tags that are not tokens, and so are encoded as text",
        example=show_tokens(barred or plain),
        remedy="add them as special tokens, or use this model's own template"
        if is_fault
        else "none, if the model was trained so",
    )


def _wrong_ids(exam: Exam, template: Template, written: list[str]) -> Findings:
    model = exam.model
    for text in written:
        ids = model.encode_chat(text)
        for token in _tokens_in(exam, text):
            if (
                token.id not in ids
                and model.library == "tokenizers"
                and (model.backend.token_to_id(token.content) not in ids)
            ):
                yield fault(
                    "added-tokens:not-matched",
                    f"{_named(template)} writes a token where it is not matched",
                    example=f"{show(token.content)} in {show(text)}",
                    remedy="set `single_word` and `normalized` to false on it",
                    edits=set_flags(exam, [token], single_word=False, normalized=False),
                )
                return


def chat_template_keeps_the_messages(exam: Exam) -> Findings:
    """A rendered chat holds the text of every message."""
    wanted = {"question": [ASK], "multi-turn": [ASK, REPLY, ASK_AGAIN, REPLY_AGAIN]}
    for template in _working(exam):
        if isinstance(template, Finding):
            yield template
            continue
        for conversation, contents in wanted.items():
            text = template.text(conversation)
            lost = [content for content in contents if text is not None and content not in text]
            if lost:
                # A template for one task may keep only the last question.
                is_fault = (
                    conversation == "question" or len(lost) == 4 or not {ASK, ASK_AGAIN} & set(lost)
                )
                yield (fault if is_fault else note)(
                    f"template:{template.name}:drops-messages",
                    f"{_named(template)} leaves out messages",
                    example=f"{show(lost[0])}, in the conversation {conversation!r}",
                    remedy="write each message's content",
                )
                break
        if SYSTEM not in (template.text("system") or SYSTEM):
            yield note(
                f"template:{template.name}:drops-system",
                f"{_named(template)} silently leaves out a system message",
                example=show(SYSTEM),
                remedy="write it, or refuse it with `raise_exception`",
            )
        if (tools := template.chats["tools", True]).outcome == "error":
            yield note(
                f"template:{template.name}:tools",
                f"{_named(template)} raises an error on a tool call",
                example=tools.text,
                remedy="none, if the model does not call tools",
            )


def generation_prompt_opens_a_reply(exam: Exam) -> Findings:
    """The generation prompt has the header that the assistant's turns have."""
    for template in _working(exam):
        if isinstance(template, Finding):
            yield template
            continue
        asked, bare, answered = (
            (text or "").rpartition(ASK)[2]
            for text in (
                template.text("question", prompt=True),
                template.text("question"),
                template.text("answer"),
            )
        )
        header, replied, after = answered.partition(REPLY)
        if not replied or template.text("question", prompt=True) is None:
            continue
        before_a_question = (
            (template.text("multi-turn") or "").partition(REPLY)[2].partition(ASK_AGAIN)[0]
        )
        # Some templates open a reply after every chat, whether asked to or not.
        role_tags = set(TAG.findall(header)) - set(TAG.findall(before_a_question))
        prompts = asked != bare or any(tag in after for tag in role_tags)
        prompt, opening, closing = (
            "".join(_REASONING.sub("", text).split()) for text in (asked, header, bare)
        )
        if prompt.startswith(opening) or (
            prompts
            and (opening.startswith(prompt) or prompt.endswith(opening.removeprefix(closing)))
        ):
            continue
        # A template that gives both roles one header is only meant for the user's turns.
        yield (note if before_a_question == header and asked != bare else fault)(
            f"template:{template.name}:generation-prompt",
            f"with `add_generation_prompt`, {_named(template)} does not write the header that "
            "the assistant's turns have, so the model is not prompted as it was trained",
            example=f"a prompt ends with {show(asked)}, and a reply comes after {show(header)}",
            remedy="write that header under `{% if add_generation_prompt %}`",
        )


def turn_end_stops_generation(exam: Exam) -> Findings:
    """Generation stops at the token that ends the assistant's turn."""
    model, stops = exam.model, configs.stops(exam.model)
    eos = configs.role_id(model, "eos")
    for template in _working(exam):
        if isinstance(template, Finding):
            yield template
            continue
        ends = _tokens_in(exam, _after_the_reply(template))
        if not ends:
            continue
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
        for template in _templates(exam):
            yield from _bos_in_a_chat(template, bos, inserted=inserts["bos"])


def _bos_in_a_chat(template: Template, bos: str, *, inserted: bool) -> Findings:
    text = template.text("question", prompt=True)
    if text is None:
        return
    if text.lstrip().startswith(bos * 2):
        yield fault(
            f"template:{template.name}:two-bos",
            f"{_named(template)} starts a chat with BOS twice",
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
            f"`encode` starts a text with BOS, and {_named(template)} does not",
            example=f"`apply_chat_template` starts with {show(text, width=20)}",
            remedy="start the template with `{{ bos_token }}`, if the model was trained with it",
        )
