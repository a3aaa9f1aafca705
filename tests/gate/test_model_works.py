"""Folders whose files agree and whose model does not work, and sound ones that look like them."""

import json
import struct

import numpy as np
import pytest
from safetensors.numpy import save_file
from tokenizers import processors

from brahmic_verify.tokenizer import load, rows
from tests import samples
from tests.gate.findings import FAILS, NOTES, QUICK, assert_diagnoses, diagnosed, records
from tests.gate.test_chat_templates import END, PROMPT, TURNS, chat_folder
from tests.gate.test_gguf import write_gguf
from tests.gate.test_health_weights import EMBEDDING, HEAD, ROWS, SIZE, model
from tests.trips import trips

VALUES, LENGTH, FITS = "rows-are-usable", "max-length-fits-the-model", "model-config-fits"
CAUSAL = {"architectures": ["LlamaForCausalLM"], "eos_token_id": 262}


def save_rows(path, values, dtype):
    """Write one embedding. NumPy has no bfloat16, so that header is written here."""
    if dtype != "BF16":
        save_file({EMBEDDING: values.astype(dtype)}, path)
        return
    data = (values.astype("<f4").view("<u4") >> 16).astype("<u2").tobytes()
    entry = {"dtype": dtype, "shape": values.shape, "data_offsets": [0, len(data)]}
    header = json.dumps({EMBEDDING: entry}).encode()
    path.write_bytes(struct.pack("<Q", len(header)) + header + data)


@trips(VALUES)
@pytest.mark.parametrize("dtype", ["f2", "f4", "BF16"])
@pytest.mark.parametrize(
    ("value", "verdict", "words"),
    [(np.nan, FAILS, "NaN"), (-np.inf, FAILS, "infinity"), (1e-6, NOTES, "untrained")],
)
def test_a_bad_row(dtype, value, verdict, words, tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "_SLICE_BYTES", 100)
    path = chat_folder(tmp_path, TURNS + PROMPT, pad_token="<|bos|>")
    values = np.random.default_rng(0).normal(size=(SIZE, 4))
    values[261] = 0  # Padding.
    save_rows(tmp_path / "model.safetensors", values, dtype)
    assert diagnosed(path, VALUES) == []
    values[END] = value
    save_rows(tmp_path / "model.safetensors", values, dtype)
    assert_diagnoses(path, VALUES, verdict, words)
    assert diagnosed(path, VALUES)[0].example == "'<|end|>'"


@pytest.mark.parametrize("table", [EMBEDDING, HEAD])
@pytest.mark.parametrize(
    ("ids", "value", "words"),
    [([END], 0, "almost zero"), ([END - 1, END], 0.1, "the same"), (range(SIZE), 0, "only zeros")],
)
def test_untrained_rows_in_either_table(table, ids, value, words, tmp_path):
    path = chat_folder(tmp_path, TURNS + PROMPT)
    chooser = np.random.default_rng(0)
    tables = {name: chooser.normal(size=(SIZE, 4)) for name in (EMBEDDING, HEAD)}
    tables[table][ids] = value
    save_file(tables, tmp_path / "model.safetensors")
    (found,) = diagnosed(path, VALUES)
    assert (found.is_fault, table in found.what, words in found.what) == (False, True, True)


@trips("adapter-is-usable")
@pytest.mark.parametrize(
    ("factor", "verdict", "words"),
    [
        (np.full((4, 2), np.nan), FAILS, "NaN or infinity in 1 tensor"),
        (np.zeros(0), FAILS, "has the shape [0]"),
        (np.zeros((4, 2)), NOTES, "before training"),
    ],
)
def test_an_adapter_that_does_not_work(factor, verdict, words, tmp_path):
    path, file = samples.save(tmp_path), tmp_path / "adapter_model.safetensors"
    sound = {"q_proj.lora_A.weight": np.ones((2, 4)), "q_proj.lora_B.weight": np.eye(4, 2)}
    save_file(sound | {"v_proj.lora_B.weight": np.zeros((4, 2)), "scale": np.ones(())}, file)
    assert diagnosed(path, "adapter-is-usable") == []
    save_file(sound | {"q_proj.lora_B.weight": factor}, file)
    assert_diagnoses(path, "adapter-is-usable", verdict, words)


@trips("generation-has-a-stop")
@pytest.mark.parametrize("settings", [{"do_sample": False}, {"eos_token_id": None}])
def test_a_generation_config_without_eos(settings, tmp_path):
    path = model(tmp_path, CAUSAL)
    (tmp_path / "generation_config.json").write_text(json.dumps(settings))
    assert_diagnoses(path, "generation-has-a-stop", FAILS, "never stops")


@trips("prompts-do-not-end-in-eos")
def test_eos_after_every_prompt(tmp_path):
    path = model(tmp_path, CAUSAL)
    assert diagnosed(path, "prompts-do-not-end-in-eos") == []
    tokenizer = load(path).backend
    tokenizer.post_processor = processors.TemplateProcessing(
        single="$A <|eos|>", special_tokens=[("<|eos|>", 262)]
    )
    tokenizer.save(str(path))
    assert_diagnoses(path, "prompts-do-not-end-in-eos", NOTES, "ends in EOS")


def test_the_size_that_counts_is_in_text_config(tmp_path):
    stale_above = {"vocab_size": SIZE - 1, "text_config": {"vocab_size": SIZE}}
    assert diagnosed(model(tmp_path, stale_above, {EMBEDDING: SIZE}), FITS, ROWS) == []
    stale_below = {"text_config": {"vocab_size": SIZE - 1}}
    assert_diagnoses(model(tmp_path, stale_below, {EMBEDDING: SIZE}), FITS, FAILS, "is stale")


def test_a_second_vocabulary_is_not_the_tokenizers(tmp_path):
    shapes = {EMBEDDING: SIZE, HEAD: SIZE, "qformer.embeddings.word_embeddings.weight": 100}
    assert diagnosed(model(tmp_path, {}, shapes), ROWS) == []


def test_an_adapter_without_tensors(tmp_path):
    path = model(tmp_path, None)
    save_file({}, tmp_path / "adapter_model.safetensors")
    assert_diagnoses(path, ROWS, FAILS, "no tensors")


@pytest.mark.parametrize(
    ("settings", "length", "severity"),
    [
        ({"model_type": "roberta", "max_position_embeddings": 514}, 512, None),
        ({"model_type": "xlm-roberta", "max_position_embeddings": 512}, 512, "fault"),
        ({"model_type": "roberta", "max_position_embeddings": 514}, 10**30, "note"),
        ({"model_type": "bert", "max_position_embeddings": 512}, 512, None),
        ({"model_type": "roberta", "max_position_embeddings": 512, "auto_map": {}}, 512, None),
    ],
)
def test_positions_that_start_after_padding(settings, length, severity, tmp_path):
    path = samples.save(tmp_path, config=samples.CONFIG | {"model_max_length": length})
    (tmp_path / "config.json").write_text(json.dumps(settings | {"pad_token_id": 1}))
    found = diagnosed(path, LENGTH)
    assert [str(each.severity) for each in found] == [severity] * bool(severity)
    for each in found:
        assert each.edits[0].value == settings["max_position_embeddings"] - 2


def test_code_for_a_processor_excuses_no_tokenizer(tmp_path):
    config = samples.CONFIG | {"auto_map": {"AutoProcessor": "own.Processor"}}
    found = records(samples.save(tmp_path, config=config), "auto-tokenizer-agrees")
    assert found["auto-tokenizer-agrees"]["verdict"] == "met"


@trips("chat-templates-stay")
def test_a_lost_chat_template(tmp_path):
    baseline = str(chat_folder(tmp_path / "old", TURNS + PROMPT))
    assert diagnosed(baseline, "chat-templates-stay", baseline=baseline) == []
    path = chat_folder(tmp_path / "new", None)
    (found,) = diagnosed(path, "chat-templates-stay", baseline=baseline)
    assert (found.is_fault, found.edits[0].value) == (True, TURNS + PROMPT)


def test_vocabulary_files_with_a_prefix(tmp_path):
    saved = load(samples.save(tmp_path / "whole")).backend
    (tmp_path / "parts").mkdir()
    saved.model.save(str(tmp_path / "parts"), "bangla")
    assert load(tmp_path / "parts").encode("the") == saved.encode("the").ids


@trips("prompts-are-the-same")
@pytest.mark.parametrize("place", ["the baseline", "model.gguf", "chat_template.json"])
def test_a_second_template_is_judged_by_its_prompts(place, tmp_path):
    with_tools = "{% if tools %}{{ tools | tojson }}{% endif %}" + TURNS + PROMPT
    path = chat_folder(tmp_path / "model", with_tools)

    def with_another(template):
        if place == "the baseline":
            return {"baseline": str(chat_folder(tmp_path / "old", template))}
        if place == "model.gguf":
            write_gguf(path.with_name(place), load(path), chat_template=template)
        else:
            path.with_name(place).write_text(json.dumps({"chat_template": template}))
        return {}

    respelled = with_tools.replace("m.role", "m['role']")
    assert diagnosed(path, "prompts-are-the-same", **with_another(respelled)) == []
    (found,) = diagnosed(path, "prompts-are-the-same", **with_another(TURNS + PROMPT))
    assert place in found.what
    assert "in the conversation 'tools', this has '[{" in found.example


@pytest.mark.parametrize(("pre", "expected"), [("sarvam-moe", []), ("gpt-2", ["gguf:encoding"])])
def test_raw_utf8_in_a_gguf_needs_a_pre_tokenizer_that_reads_it(pre, expected, tmp_path):
    source = load(samples.save(tmp_path / "source", samples.trained("Metaspace").to_str()))
    path = write_gguf(tmp_path / "model.gguf", source, pre=pre)
    assert [each.cause for each in diagnosed(path, "gguf-names-its-pre-tokenizer")] == expected
    assert load(path).byte_level == (pre == "gpt-2")


def test_empty_roles_are_named(tmp_path):
    path = samples.save_sentencepiece(tmp_path, bos_token="", unk_token="")
    assert_diagnoses(path, "auto-tokenizer-agrees", FAILS, "bos_token and unk_token empty")


def test_a_config_that_is_not_json_is_one_fault(tmp_path):
    path = chat_folder(tmp_path, TURNS + PROMPT)
    (tmp_path / "config.json").write_text('{"model_type": "llama",\n}')
    found = records(path, *QUICK, "auto-tokenizer-agrees").values()
    (failed,) = (record for record in found if record["verdict"] == FAILS)
    assert "config.json is not valid JSON (line" in failed["note"]


@pytest.mark.parametrize(("splits", "verdict"), [(False, "met"), (True, "failed")])
def test_dropout_neither_fails_nor_hides_the_comparison_with_the_library(splits, verdict, tmp_path):
    doc = samples.document()
    doc["model"]["dropout"] = 0.5
    path = samples.save(tmp_path, doc, samples.CONFIG | {"split_special_tokens": splits})
    found = records(path, "no-saved-dropout", "auto-tokenizer-agrees")
    assert [record["verdict"] for record in found.values()] == ["failed", verdict]
