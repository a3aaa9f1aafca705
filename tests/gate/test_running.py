"""`--run-model`, on tiny random models."""

import json
import sys

import gguf
import numpy as np
import pytest
from safetensors.numpy import load_file, save_file

import brahmic_verify
from brahmic_verify import machine
from brahmic_verify.errors import UnfinishedError
from brahmic_verify.observe import model_calls, torch_model
from brahmic_verify.observe.model_user import Inputs
from brahmic_verify.tokenizer import load
from tests import samples
from tests.gate.findings import FAILS, NOTES, assert_diagnoses, diagnosed, records
from tests.gate.test_chat_templates import END, EOS, PROMPT, TURNS, chat_folder
from tests.gate.test_gguf import needs_llama_cpp
from tests.gate.test_health_weights import EMBEDDING, SIZE, model
from tests.tiny_models import save_model
from tests.trips import trips

RUNS = "model-runs"


def test_it_runs_only_when_asked_and_says_how_to_get_the_extra(tmp_path, monkeypatch):
    monkeypatch.setattr(torch_model, "is_installed", lambda: False)
    path = model(tmp_path, {}, {EMBEDDING: SIZE})
    unasked, asked = (records(path, RUNS, run_model=flag)[RUNS] for flag in (False, True))
    assert (unasked["verdict"], "--run-model" in unasked["note"]) == ("not-applicable", True)
    assert (asked["verdict"], "extra `torch`" in asked["note"]) == ("not-measured", True)


@pytest.fixture
def llama(tmp_path):
    path = chat_folder(tmp_path / "model", TURNS + PROMPT, model_max_length=64)
    save_model(path.parent, "LlamaForCausalLM", bos_token_id=261, eos_token_id=[EOS, END])
    return path


def change_tensors(change):
    def apply(folder):
        path = folder / "model.safetensors"
        save_file(change(load_file(path)), path, {"format": "pt"})

    return apply


def change_config(name="config.json", **settings):
    def apply(folder):
        (folder / name).write_text(json.dumps(json.loads((folder / name).read_text()) | settings))

    return apply


NORM, QUERY = "model.norm.weight", "model.layers.0.self_attn.q_proj.weight"
BROKEN = [
    (change_tensors(lambda t: {f"_orig_mod.{k}": v for k, v in t.items()}), FAILS, "`_orig_mod.`"),
    (change_tensors(lambda t: t | {NORM: t[NORM] * np.nan}), FAILS, "NaN"),
    (change_tensors(lambda t: t | {"value_head.weight": t[NORM]}), NOTES, "value_head"),
    (change_tensors(lambda t: t | {QUERY: t[QUERY] * np.nan}), FAILS, QUERY),
    (change_config(intermediate_size=24), FAILS, "should be [16, 24]"),
    (change_config("generation_config.json", eos_token_id=EOS), FAILS, "not stop at '<|end|>'"),
]


CAUSES = {
    "model-run:load": change_config(intermediate_size=24),
    "model-run:missing": change_tensors(lambda t: {k: v for k, v in t.items() if k != QUERY}),
    "model-run:raises": change_config(model_type="mistral", sliding_window=-3),
    "model-run:generate": change_config("generation_config.json", repetition_penalty=-1.0),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_no_cause_disappears(cause, llama):
    CAUSES[cause](llama.parent)
    assert cause in [each.cause for each in diagnosed(llama, RUNS, run_model=True)]


@trips(RUNS)
@pytest.mark.parametrize(("damage", "verdict", "words"), BROKEN)
def test_a_broken_model(damage, verdict, words, llama):
    damage(llama.parent)
    assert_diagnoses(llama, RUNS, verdict, words, run_model=True)


def test_a_sound_model_passes_and_none_of_its_code_is_run(llama, tmp_path):
    trap = f"open({str(tmp_path / 'ran')!r}, 'w')"
    (llama.parent / "custom_generate").mkdir()
    for name in "own.py", "custom_generate/generate.py":
        (llama.parent / name).write_text(trap)
    change_config(auto_map={"AutoModelForCausalLM": "own.Model"})(llama.parent)
    report = brahmic_verify.check(llama, run_model=True, languages="en")
    (record,) = (each for each in report.results["checks"] if each["test"] == RUNS)
    assert (report.passed, record["verdict"], record["findings"]) == (True, "met", [])
    change_config(model_type="own")(llama.parent)
    assert "code of its own" in records(llama, RUNS, run_model=True)[RUNS]["note"]
    assert not (tmp_path / "ran").exists()


def test_an_id_or_a_length_that_raises(tmp_path):
    path = samples.save(tmp_path, config=samples.CONFIG | {"model_max_length": 100})
    save_model(tmp_path, "BertForMaskedLM", vocab_size=262, max_position_embeddings=64)
    found = records(path, RUNS, run_model=True)[RUNS]["findings"]
    assert {each["cause"] for each in found} == {"model-config:too-few-rows", "config:max-length"}


def test_a_padding_id_without_a_row_is_one_cause(llama):
    change_config(pad_token_id=9999)(llama.parent)
    found = records(llama, "model-config-fits", RUNS, run_model=True)
    assert [each["cause"] for each in found["model-config-fits"]["findings"]] == ["roles:pad"]
    assert found[RUNS]["details"]["same_cause_as"] == ["health/model-config-fits"]


def test_a_sentence_encoder_needs_no_head(tmp_path):
    path = samples.save(tmp_path, config=samples.CONFIG)
    save_model(tmp_path, "BertModel")
    change_config(architectures=["BertForMaskedLM"])(tmp_path)
    assert_diagnoses(path, RUNS, FAILS, "cls.predictions", run_model=True)
    (tmp_path / "sentence_bert_config.json").write_text("{}")
    assert_diagnoses(path, RUNS, NOTES, "without a head", run_model=True)


def test_a_model_that_will_not_fit_is_not_loaded(llama, monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.setattr(machine, "free_memory", lambda: 10)
    monkeypatch.setattr(torch_model, "libraries", lambda: (sys.modules["torch"], None))
    monkeypatch.setattr(model_calls, "_bytes_described", lambda folder: 1000)
    with pytest.raises(UnfinishedError, match="leave out --run-model"):
        model_calls.run(llama.parent, llama.parent, Inputs([0], 0))


def test_a_config_far_larger_than_its_weights_is_a_fault_and_takes_no_memory(llama):
    change_config(intermediate_size=10**10)(llama.parent)
    assert_diagnoses(llama, RUNS, FAILS, "set `intermediate_size` to 16", run_model=True)


def test_an_adapter_runs_on_its_local_base(llama, tmp_path):
    peft, transformers = pytest.importorskip("peft"), pytest.importorskip("transformers")
    base = transformers.AutoModelForCausalLM.from_pretrained(llama.parent)
    adapted = peft.get_peft_model(
        base, peft.LoraConfig(target_modules=["q_proj"], init_lora_weights=False)
    )
    adapted.save_pretrained(tmp_path / "adapter", save_embedding_layers=False)
    path = chat_folder(tmp_path / "adapter", TURNS + PROMPT)
    assert diagnosed(path, RUNS, run_model=True) == []
    file = path.with_name("adapter_model.safetensors")
    save_file({f"module.{name}": values for name, values in load_file(file).items()}, file)
    assert_diagnoses(path, RUNS, FAILS, "the prefix `module.", run_model=True)


def write_llama_gguf(path, tokenizer, *, norm=1.0, without=None):
    tokens = sorted(ids := tokenizer.vocab | tokenizer.added_ids, key=ids.get)
    writer = gguf.GGUFWriter(path, "llama")
    sizes = {"context_length": 256, "embedding_length": 32, "block_count": 1, "head_count": 1}
    settings = sizes | {"feed_forward_length": 32, "layer_norm_rms_eps": 1e-5}
    settings |= {"tokenizer_model": "gpt2", "tokenizer_pre": "gpt-4o", "token_list": tokens}
    settings |= {"token_merges": [" ".join(merge) for merge in tokenizer.merges]}
    for name, value in (settings | {"bos_token_id": 261, "eos_token_id": 262}).items():
        getattr(writer, f"add_{name}")(value)
    matrices = ("attn_q", "attn_k", "attn_v", "attn_output", "ffn_gate", "ffn_up", "ffn_down")
    shapes = {f"blk.0.{name}": (32, 32) for name in matrices} | {"token_embd": (len(tokens), 32)}
    shapes |= {"blk.0.attn_norm": 32, "blk.0.ffn_norm": 32}
    for name in shapes.keys() - {without}:
        writer.add_tensor(f"{name}.weight", np.full(shapes[name], 0.1, "f4"))
    writer.add_tensor("output_norm.weight", np.full(32, norm, "f4"))
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()
    return path


@needs_llama_cpp
@pytest.mark.gguf
def test_llama_cpp_runs_a_gguf(tiny, tmp_path):
    path, tokenizer = tmp_path / "model.gguf", load(tiny)
    assert diagnosed(write_llama_gguf(path, tokenizer), RUNS, run_model=True) == []
    write_llama_gguf(path, tokenizer, norm=np.nan)
    assert_diagnoses(path, RUNS, FAILS, "NaN", run_model=True)
    write_llama_gguf(path, tokenizer, without="blk.0.ffn_up")
    assert_diagnoses(path, RUNS, FAILS, "blk.0.ffn_up", run_model=True)
