"""Model-written inputs after public bug reports. Each is named by its repository and number."""

import json

import numpy as np
import pytest
from safetensors.numpy import save_file

from brahmic_verify.tokenizer import load
from tests import samples
from tests.gate.findings import QUICK, records
from tests.gate.test_chat_templates import CALLS, PROMPT, TURNS, chat_folder
from tests.gate.test_gguf import write_gguf
from tests.gate.test_health_configs import template
from tests.gate.test_health_weights import EMBEDDING, HEAD, SIZE, model
from tests.trips import trips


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


CAUSAL = {"architectures": ["LlamaForCausalLM"], "eos_token_id": 262}
ONES = np.ones((SIZE, 2), "f4")


def weights(tensors, **settings):
    def make(folder):
        save_file(tensors, folder / "model.safetensors")
        return model(folder, CAUSAL | settings)

    return make


def sharded(weight_map):
    def make(folder):
        save_file({EMBEDDING: ONES}, folder / "model-00001-of-00001.safetensors")
        index = json.dumps({"weight_map": weight_map})
        (folder / "model.safetensors.index.json").write_text(index)
        return model(folder, CAUSAL)

    return make


def generation(**settings):
    def make(folder):
        stored = json.dumps({"eos_token_id": 262} | settings)
        (folder / "generation_config.json").write_text(stored)
        return model(folder, CAUSAL)

    return make


def a_token_is_deleted(folder):
    doc = samples.document()
    del doc["model"]["vocab"]["the"]
    return samples.save(folder, doc)


def gguf_ends_every_prompt(folder):
    source = samples.save(folder / "source")
    return write_gguf(folder / "model.gguf", load(source), add_eos_token=True)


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
    "Qwen3-VL-Embedding 89": (
        weights({EMBEDDING: ONES}, tie_word_embeddings=False),
        "output layer",
    ),
    "Step-Audio-EditX 38": (
        weights({EMBEDDING: ONES, HEAD: 2 * ONES}, tie_word_embeddings=True),
        "tie_word_embeddings",
    ),
    "huggingface_hub 4725": (
        sharded(dict.fromkeys([EMBEDDING, "mtp.fc.weight"], "model-00001-of-00001.safetensors")),
        "mtp.fc.weight",
    ),
    "CoSER 3": (sharded({EMBEDDING: "model-00001-of-00002.safetensors"}), "00001-of-00002"),
    "LlamaFactory 2545": (generation(do_sample=False, temperature=0.9), "temperature"),
    "GaLore 63": (generation(pad_token_id=-1), "pad_token_id"),
    "transformers 47511": (generation(forced_eos_token_id=262, suppress_tokens=[262]), "suppress"),
    "unsloth 3667": (chat("{{ 'Answer the user's questions.' }}" + TURNS), "not valid Jinja"),
    "textgen 5908": (a_token_is_deleted, "needs 'the'"),
    "llama.cpp 8990": (gguf_ends_every_prompt, "ends in EOS"),
}


TRIPPED = {
    "CoSER 3": "index-matches-the-shards",
    "Qwen3-VL-Embedding 89": "output-layer-is-saved",
    "transformers 47511": "generation-config-is-valid",
}
CASES = [pytest.param(r, marks=trips(TRIPPED[r])) if r in TRIPPED else r for r in REPORTS]


@pytest.mark.parametrize("report", CASES)
def test_the_gate_finds_it(report, tmp_path):
    make, words = REPORTS[report]
    # llama.cpp takes many seconds to encode our probes with a file of the wrong family.
    names = ["gguf-names-its-pre-tokenizer"] if make is gguf_names_another_family else QUICK
    checked = records(make(tmp_path), *names, "auto-tokenizer-agrees", chosen_languages=["en"])
    found = [f"{f['what']}: {f['example']}" for each in checked.values() for f in each["findings"]]
    assert any(words in each for each in found), found
