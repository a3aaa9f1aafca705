"""Model-written inputs after public bug reports. Each is named by its repository and number."""

import json

import pytest

from brahmic_verify.tokenizer import load
from tests import samples
from tests.gate.findings import QUICK, records
from tests.gate.test_chat_templates import CALLS, PROMPT, TURNS, chat_folder
from tests.gate.test_gguf import write_gguf
from tests.gate.test_health_configs import template


def chat(source):
    return lambda folder: chat_folder(folder, source)


def added_ids_skip_one(folder):
    (folder / "vocab.txt").write_text("[PAD]\n[UNK]\n[CLS]\n[SEP]\n[MASK]\nun\n##do\n")
    (folder / "tokenizer_config.json").write_text('{"tokenizer_class": "BertTokenizer"}')
    (folder / "added_tokens.json").write_text('{"rain": 7, "noon": 9}')
    return folder


def added_ids_are_stale(folder):
    (folder / "added_tokens.json").write_text(json.dumps({"<|eos|>": 263}))
    return samples.save(folder, config=samples.CONFIG)


def gguf_drops_the_closing_token(folder):
    source = samples.save(folder, samples.document() | template("A b", "A B b"))
    return write_gguf(folder / "model.gguf", load(source), add_bos_token=False, add_eos_token=False)


def gguf_names_another_family(folder):
    source = samples.save(folder / "source")
    return write_gguf(folder / "model.gguf", load(source), family="llama")


SKIPS_AFTER_A_TOOL = PROMPT.replace(
    "add_generation_prompt", "add_generation_prompt and messages[-1].role != 'tool'"
)
REPORTS = {
    "transformers 11759": (added_ids_skip_one, "9"),
    "transformers 9246": (added_ids_are_stale, "263"),
    "axolotl 1921": (chat(TURNS.replace("<|end|>", "<|end|><|eos|>") + PROMPT), "between turns"),
    "instructlab/training 233": (chat(TURNS), "does not write the header"),
    "trl 6044": (chat(TURNS.replace("<|end|>", "") + PROMPT), "no token after"),
    "lucebox 288": (chat((TURNS + PROMPT).replace("<|start|>", "〈|start|〉")), "not tokens"),
    "vmlx-swift 146": (chat(CALLS + SKIPS_AFTER_A_TOOL), "after a tool"),
    "llm-foundry 893": (
        chat(TURNS.replace("<|end|>", "{{ '<|end|>' * (m.role != 'system') }}") + PROMPT),
        "system message",
    ),
    "llama.cpp 24428": (gguf_drops_the_closing_token, "ends a text"),
    "llama.cpp 26799": (gguf_names_another_family, "tokenizer.ggml.model"),
}


@pytest.mark.parametrize("report", REPORTS)
def test_the_gate_finds_it(report, tmp_path):
    make, words = REPORTS[report]
    checked = records(make(tmp_path), *QUICK, "auto-tokenizer-agrees", chosen_languages=["en"])
    found = [f"{f['what']}: {f['example']}" for each in checked.values() for f in each["findings"]]
    assert any(words in each for each in found), found
