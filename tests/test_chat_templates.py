"""Chat templates: the faults that rendering finds, and the sound designs that it leaves alone."""

import json

import pytest

from brahmic_verify.observe import chats

from . import samples
from .findings import FAILS, NOTES, assert_diagnoses, diagnosed

SPECIAL = ("<|bos|>", "<|eos|>", "<|start|>", "<|end|>")
EOS, END = 262, 264
TURNS = "{% for m in messages %}<|start|>{{ m.role }}\n{{ m.content }}<|end|>{% endfor %}"
PROMPT = "{% if add_generation_prompt %}<|start|>assistant\n{% endif %}"
TAGS, MESSAGES = "chat-template-tags-are-tokens", "chat-template-keeps-the-messages"
OPENS, STOPS = "generation-prompt-opens-a-reply", "turn-end-stops-generation"


def chat_folder(path, template, stops=(EOS, END)):
    config = samples.CONFIG | {"chat_template": template}
    saved = samples.save(path, samples.document(special=SPECIAL), config)
    (path / "generation_config.json").write_text(json.dumps({"eos_token_id": stops}))
    return saved


CHAT_FAULTS = [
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
    (TAGS, "{% for m in messages %}<|user|>{{ m.content }}<|eos|>{% endfor %}", NOTES, "<|user|>"),
]


@pytest.mark.parametrize(("name", "template", "verdict", "words"), CHAT_FAULTS)
def test_fault(name, template, verdict, words, tmp_path, monkeypatch):
    monkeypatch.setattr(chats, "SECONDS", 2)
    assert_diagnoses(chat_folder(tmp_path, template), name, verdict, words)


@pytest.mark.parametrize(
    "template",
    [
        TURNS + PROMPT,
        TURNS + PROMPT.replace("\n", "\n<think>\n"),
        TURNS + PROMPT.replace("<|start|>", "<|start|>system\nBe brief.<|end|><|start|>"),
        "{% if messages[0].role == 'system' %}{{ raise_exception('no') }}{% endif %}"
        + TURNS
        + PROMPT,
        TURNS.replace("{{ m.content }}", "{% generation %}{{ m.content }}{% endgeneration %}")
        + PROMPT,
        TURNS.replace("m.content", "m.content[0]['text']") + PROMPT,
    ],
    ids=["plain", "thinking", "instruction", "no-system-role", "generation-tag", "parts"],
)
def test_a_sound_template_raises_no_alarm(template, tmp_path):
    assert diagnosed(chat_folder(tmp_path, template), TAGS, MESSAGES, OPENS, STOPS) == []


def test_named_templates_are_rendered_too(tmp_path):
    path = chat_folder(tmp_path, TURNS + PROMPT)
    (tmp_path / "additional_chat_templates").mkdir()
    (tmp_path / "additional_chat_templates" / "tool.jinja").write_text(TURNS + "<|call|>")
    assert_diagnoses(path, TAGS, FAILS, "<|call|>")
