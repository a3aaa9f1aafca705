"""The health checks on the post-processor and the config files."""

import json
import math

import numpy as np
import pytest
from safetensors.numpy import save_file

from tests import samples
from tests.gate.findings import FAILS, NOTES, QUICK, assert_diagnoses, diagnosed, records
from tests.trips import tripping, trips

BOS, EOS, SIZE = 261, 262, 263


def template(single="b A", pair="b A B", ids=(BOS,)):
    """`A` and `B` are the texts, and `b` is BOS."""

    def pieces(names):
        return [
            {"Sequence" if name.isupper() else "SpecialToken": {"id": name, "type_id": 0}}
            for name in names.split()
        ]

    return {
        "post_processor": {
            "type": "TemplateProcessing",
            "single": pieces(single),
            "pair": pieces(pair),
            "special_tokens": {"b": {"id": "b", "ids": ids, "tokens": ["<|bos|>"]}},
        }
    }


def folder(path, *, stages=None, config=None, **others):
    """A sound tokenizer, with these changes to its stages and config, and these JSON files."""
    doc = samples.document() | (stages or {})
    saved = samples.save(path, doc, samples.CONFIG | (config or {}))
    for name, content in others.items():
        (path / f"{name.removeprefix('model_')}.json").write_text(json.dumps(content))
    return saved


STRIPPING = {str(EOS): {"content": "<|eos|>", "special": True, "lstrip": True}}

# The check, the arguments of `folder`, the verdict, and what the note must say.
CONFIG_FAULTS = [
    ("post-processor-keeps-the-text", {"stages": template("c A")}, FAILS, "encode('a') raises"),
    ("post-processor-keeps-the-text", {"stages": template(pair="b A")}, FAILS, "('a', 'b') gives"),
    ("post-processor-ids", {"stages": template(ids=[7])}, FAILS, "'<|bos|>' as 7"),
    ("post-processor-ids", {"stages": template(ids=[BOS, 999])}, FAILS, "no token as 999"),
    ("config-matches-the-file", {"config": {"eos_token": "<|end|>"}}, FAILS, "eos_token"),
    (
        "config-matches-the-file",
        {"config": {"added_tokens_decoder": {"5": {"content": "<|bos|>"}}}},
        FAILS,
        "ID 5",
    ),
    ("config-loads-in-older-releases", {"config": {"extra_special_tokens": []}}, NOTES, "4 cannot"),
    ("bos-and-eos-go-in-once", {"config": {"add_bos_token": True}}, NOTES, "without BOS"),
    (
        "bos-and-eos-go-in-once",
        {"stages": template(), "config": {"add_bos_token": False}},
        NOTES,
        "with BOS",
    ),
    (
        "bos-and-eos-go-in-once",
        {"stages": template(), "config": {"chat_template": "{{ bos_token }}{{ messages }}"}},
        NOTES,
        "both insert",
    ),
    (
        "max-length-fits-the-model",
        {"model_config": {"vocab_size": SIZE, "max_position_embeddings": 64}},
        NOTES,
        "64",
    ),
    ("config-matches-the-file", {"special_tokens_map": {"eos_token": "<|bos|>"}}, FAILS, "<|bos|>"),
    ("padding-is-not-eos", {"config": {"pad_token": "<|eos|>"}}, NOTES, "'<|eos|>'"),
    ("model-config-fits", {"model_config": {"vocab_size": SIZE - 1}}, FAILS, "highest ID is 262"),
    (
        "model-config-fits",
        {"model_config": {"vocab_size": None, "text_config": {"vocab_size": 9}}},
        FAILS,
        "vocab_size 9",
    ),
    ("model-config-fits", {"model_config": {"vocab_size": "9"}}, FAILS, "'9', which is not an int"),
    ("model-config-fits", {"model_config": {"eos_token_id": 2.0}}, FAILS, "2.0, which is not an"),
    ("model-config-fits", {"generation_config": {"eos_token_id": [EOS, 2]}}, FAILS, "ordinary"),
    ("model-config-fits", {"model_config": {"pad_token_id": 999}}, FAILS, "which is no token"),
    ("model-config-fits", {"model_config": {"eos_token_id": BOS}}, FAILS, "tokenizer's EOS"),
    ("auto-tokenizer-agrees", {"config": {"tokenizer_class": "BertTokenizer"}}, FAILS, "AutoTok"),
    ("auto-tokenizer-agrees", {"config": {"pad_token": "<|new|>"}}, FAILS, "<|new|>"),
    ("auto-tokenizer-agrees", {"special_tokens_map": {"eos_token": "</s>"}}, FAILS, "</s>"),
    ("auto-tokenizer-agrees", {"config": {"split_special_tokens": True}}, FAILS, "'<|bos|>' is"),
    ("auto-tokenizer-agrees", {"config": {"added_tokens_decoder": STRIPPING}}, FAILS, "' <|eos|>'"),
    ("auto-tokenizer-agrees", {"stages": template("c A")}, FAILS, "panicked"),
    (
        "chat-template-tags-are-tokens",
        {"config": {"chat_template": "{{ '<|im_start|>' }}"}},
        FAILS,
        "<|im_start|>",
    ),
]


@pytest.mark.parametrize(
    ("name", "changes", "verdict", "words"),
    tripping(CONFIG_FAULTS),
    ids=[f[0] for f in CONFIG_FAULTS],
)
def test_fault(name, changes, verdict, words, tmp_path):
    assert_diagnoses(folder(tmp_path / "model", **changes), name, verdict, words)


def test_a_sound_model_folder_has_no_findings(tmp_path):
    path = folder(
        tmp_path / "model",
        stages=template(),
        config={"add_bos_token": True, "add_eos_token": False},
        model_config={"vocab_size": SIZE, "bos_token_id": BOS, "pad_token_id": -1, "cap": math.inf},
        generation_config={"eos_token_id": [BOS, EOS], "pad_token_id": None},
    )
    checks = records(path, *QUICK, "auto-tokenizer-agrees").values()
    assert {
        (c["verdict"], c["note"]) for c in checks if c["findings"] or c["verdict"] == FAILS
    } == set()
    assert sum(check["verdict"] == "met" for check in checks) > 30


def test_another_programs_config_is_left_alone(verify, tmp_path):
    path = samples.save(tmp_path / "model")
    path.with_name("config.json").write_text('{"port": 80}')
    checks = verify(path, "-k", "model_config or auto_tokenizer", suite="health").checks.values()
    assert [check["verdict"] for check in checks] == ["not-applicable"] * 3


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("tokenizer_config", {"tokenizer_class": "Qwen2Tokenizer"}),
        ("config", {"model_type": "qwen2"}),
    ],
)
def test_class_that_replaces_the_pre_tokenizer(name, content, tmp_path):
    doc = samples.document(["12"], ["<|endoftext|>"])  # Qwen2's own pattern takes digits singly.
    doc["normalizer"] = {"type": "NFC"}
    path = samples.save(tmp_path, doc)
    path.with_name(f"{name}.json").write_text(json.dumps(content))
    assert_diagnoses(path, "auto-tokenizer-agrees", FAILS, "[49, 50]")


def test_code_beside_a_tokenizer_never_runs(verify, tmp_path):
    config = {
        "auto_map": {"AutoTokenizer": ["own.Own", None]},
        "chat_template": "<|bos|>{{ messages }}",
    }
    path = samples.save(tmp_path / "own", config=config)
    path.with_name("own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    checks = verify(path, "-k", "auto_tokenizer or chat_template_tags", suite="health").checks
    assert checks["health/auto-tokenizer-agrees"]["verdict"] == "not-measured"
    assert checks["health/chat-template-tags-are-tokens"]["verdict"] == "met"
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["model.embed_tokens.weight", "lm_head.weight"])
@pytest.mark.parametrize("file", ["model.safetensors", "model-00002-of-00002.safetensors"])
@trips("weights-cover-every-id")
def test_weights_need_a_row_for_every_id(name, file, tmp_path):
    path = folder(tmp_path)
    save_file({name: np.zeros((SIZE + 9, 4), np.float16)}, tmp_path / file)
    assert diagnosed(path, "weights-cover-every-id") == []
    save_file({name: np.zeros((SIZE - 1, 4), np.float16)}, tmp_path / file)
    assert_diagnoses(path, "weights-cover-every-id", FAILS, name)


def test_a_suppressed_stop_is_no_fault_while_another_is_left(tmp_path):
    config = {"architectures": ["LlamaForCausalLM"], "vocab_size": SIZE}
    generation = {"eos_token_id": [BOS, EOS], "suppress_tokens": [BOS]}
    path = folder(tmp_path, model_config=config, generation_config=generation)
    assert diagnosed(path, "generation-has-a-stop") == []
