"""Chat templates: the faults that rendering finds, and the sound designs that it leaves alone."""

import json

import pytest

from brahmic_verify.observe import chats
from tests import samples
from tests.gate.findings import FAILS, NOTES, assert_diagnoses, diagnosed
from tests.trips import tripping

SPECIAL = ("<|bos|>", "<|eos|>", "<|start|>", "<|end|>")
EOS, END = 262, 264
TURNS = "{% for m in messages %}<|start|>{{ m.role }}\n{{ m.content }}<|end|>{% endfor %}"
PROMPT = "{% if add_generation_prompt %}<|start|>assistant\n{% endif %}"
TAGS, MESSAGES = "chat-template-tags-are-tokens", "chat-template-keeps-the-messages"
OPENS, STOPS = "generation-prompt-opens-a-reply", "turn-end-stops-generation"
PREFIX, HISTORY = "prompt-starts-the-finished-chat", "earlier-turns-stay"
MASK, PARSED = "assistant-mask-covers-the-reply", "reply-tags-survive-decoding"
CALLS = TURNS.replace(
    "<|end|>", "{% for c in m.tool_calls %}{{ c.function.arguments | tojson }}{% endfor %}<|end|>"
)
MASKED = (
    "{{% for m in messages %}}<|start|>{{{{ m.role }}}}\n{{% if m.role == 'assistant' %}}"
    "{{% generation %}}{}{{% endgeneration %}}{}"
    "{{% else %}}{{{{ m.content }}}}<|end|>{{% endif %}}{{% endfor %}}"
)


def chat_folder(path, template, stops=(EOS, END), **settings):
    config = samples.CONFIG | {"chat_template": template} | settings
    saved = samples.save(path, samples.document(("ab", "abc", " s", "th", "the"), SPECIAL), config)
    (path / "generation_config.json").write_text(json.dumps({"eos_token_id": stops}))
    return saved


def refusing(role):
    return f"{{{{ raise_exception('no') if '{role}' in messages | map(attribute='role') }}}}"


CHAT_FAULTS = [
    (MESSAGES, refusing("system") + TURNS + PROMPT, NOTES, "refuses a system message"),
    (MESSAGES, refusing("tool") + CALLS + PROMPT, NOTES, "refuses a tool call"),
    (TAGS, TURNS.replace("m.content", "m.content[0]['text']") + PROMPT, NOTES, "list of parts"),
    (MESSAGES, "{{ raise_exception('') if messages[2] }}" + TURNS + PROMPT, NOTES, "multi-turn"),
    (TAGS, "\ufeff" + TURNS + PROMPT, FAILS, "byte-order mark"),
    (TAGS, "{{ 'Today: ' + datetime }}" + TURNS + PROMPT, NOTES, "'datetime' is undefined"),
    (OPENS, TURNS + "{{ '<|start|>assistant\\n' }}", NOTES, "ends in an open turn"),
    (OPENS, TURNS + PROMPT.replace("{% endif", "{%- endif"), NOTES, "a line break short"),
    (
        "every-turn-is-closed",
        TURNS.replace("<|end|>", "{% if not loop.last %}<|end|>{% endif %}") + PROMPT,
        NOTES,
        "no token after the last reply",
    ),
    (TAGS, "{% for m in messages %}", FAILS, "not valid Jinja"),
    (TAGS, TURNS + "{{ 1 / 0 }}", FAILS, "ZeroDivisionError"),
    (TAGS, "{{ raise_exception('no') }}", FAILS, "refuses every"),
    (TAGS, "{{ messages.append(1) }}", FAILS, "`append`"),
    (TAGS, "{{ ''.__class__.__mro__ }}", FAILS, "sandbox forbids"),
    (TAGS, "{{ ''['__cla' + 'ss__'] }}", FAILS, "sandbox forbids"),
    (TAGS, "{{ 'a' * messages | length * 10 ** 10 }}", FAILS, "limits"),
    (
        TAGS,
        "{% for a in range(99999) %}{% for b in range(99999) %}" + "{% endfor %}" * 2,
        FAILS,
        "limits",
    ),
    (MESSAGES, TURNS.replace("m.content", "m.text") + PROMPT, FAILS, "leaves out messages"),
    (OPENS, TURNS, FAILS, "does not write the header"),
    (OPENS, TURNS + PROMPT.replace("assistant", "user"), FAILS, "does not write the header"),
    (STOPS, TURNS.replace("<|end|>", "<|bos|>") + PROMPT, FAILS, "does not stop at '<|bos|>'"),
    (STOPS, TURNS.replace("<|end|>", "<|bos|><|end|>") + PROMPT, NOTES, "not stop at '<|bos|>'"),
    (TAGS, "{% for m in messages %}<|user|>{{ m.content }}<|eos|>{% endfor %}", NOTES, "<|user|>"),
    (TAGS, "{{ tools | length }}" + TURNS + PROMPT, FAILS, "on the conversation 'plain'"),
    (MESSAGES, CALLS.replace("| tojson", "+ ''") + PROMPT, NOTES, "error on a tool call"),
    (MESSAGES, CALLS.replace("arguments", "name") + PROMPT, NOTES, "leaves out a call's"),
    (PREFIX, TURNS + PROMPT.replace("\n", "\n<think>"), NOTES, "the text of its prompt"),
    (PREFIX, (TURNS + PROMPT).replace("\n", ": "), NOTES, "the IDs of its prompt"),
    (HISTORY, TURNS.replace("\n", "\n{{ '<think>' * loop.last }}") + PROMPT, NOTES, "earlier turn"),
    (MASK, MASKED.format("{{ m.content }}", "<|end|>") + PROMPT, FAILS, "leaves out '<|end|>'"),
    (
        MASK,
        MASKED.format("{{ m.content }}<|end|>", "").replace("==", "!=") + PROMPT,
        FAILS,
        "user's",
    ),
    (PARSED, CALLS.replace("{{ c.", "<|bos|>{{ c.") + PROMPT, NOTES, "`skip_special_tokens`"),
]


@pytest.mark.parametrize(("name", "template", "verdict", "words"), tripping(CHAT_FAULTS))
def test_fault(name, template, verdict, words, tmp_path, monkeypatch):
    monkeypatch.setattr(chats, "SECONDS", 1)
    assert_diagnoses(chat_folder(tmp_path, template), name, verdict, words)


@pytest.mark.parametrize(
    "template",
    [
        TURNS + PROMPT,
        TURNS + PROMPT.replace("\n", "\n<think>\n"),
        TURNS + PROMPT.replace("<|start|>", "<|start|>system\nBe brief.<|end|><|start|>"),
        refusing("tool") + TURNS + PROMPT,
        TURNS.replace("{{ m.content }}", "{% generation %}{{ m.content }}{% endgeneration %}")
        + PROMPT,
    ],
    ids=["plain", "thinking", "instruction", "no-tool-role", "generation-tag"],
)
def test_a_sound_template_raises_no_alarm(template, tmp_path):
    assert diagnosed(chat_folder(tmp_path, template), TAGS, MESSAGES, OPENS, STOPS) == []


@pytest.mark.parametrize(
    "template",
    [
        CALLS,
        MASKED.format("{{ m.content }}<|end|>", ""),
        TURNS.replace("<|end|>", "{{ '' + eot_token }}"),
    ],
    ids=["tools", "mask", "extra-special-token"],
)
def test_a_sound_template_keeps_every_invariant(template, tmp_path):
    path = chat_folder(tmp_path, template + PROMPT, extra_special_tokens={"eot_token": "<|end|>"})
    assert diagnosed(path, TAGS, MESSAGES, OPENS, STOPS, PREFIX, HISTORY, MASK, PARSED) == []


def test_a_template_is_rendered_where_the_library_cannot_load_the_tokenizer(tmp_path):
    path = chat_folder(tmp_path, TURNS + "{{ eos_token + 1 }}", auto_map=["own.Own", None])
    assert_diagnoses(path, TAGS, FAILS, "can only concatenate str")


def test_named_templates_are_rendered_too(tmp_path):
    path = chat_folder(tmp_path, TURNS + PROMPT)
    (tmp_path / "additional_chat_templates").mkdir()
    (tmp_path / "additional_chat_templates" / "tool.jinja").write_text(TURNS + "<|call|>")
    assert_diagnoses(path, TAGS, FAILS, "<|call|>")
