"""The calls that users make, on tiny random models of many kinds."""

import json
import shutil
from functools import cache

import gguf
import numpy as np
import pytest
from safetensors.numpy import load_file, save_file

from brahmic_verify.tokenizer import load
from tests import samples
from tests.gate.findings import FAILS, apply, assert_diagnoses, diagnosed, records
from tests.gate.test_chat_templates import PROMPT, TURNS, chat_folder
from tests.gate.test_gguf import needs_llama_cpp
from tests.tiny_models import save_model
from tests.trips import trips

CONFIG, GENERATION, TOKENIZER = "config.json", "generation_config.json", "tokenizer_config.json"
PROCESSOR, ADAPTER = "processor_config.json", "adapter_config.json"
CALLS = ("model-config-loads", "tokenizer-calls-work", "model-runs")
REMOVED = object()


@pytest.fixture(scope="session")
def originals(tmp_path_factory):
    pytest.importorskip("peft")
    from benchmarks.tiny_folders import KINDS

    @cache
    def original(kind):
        folder = tmp_path_factory.mktemp(kind)
        KINDS[kind](folder)
        return folder

    return original


@pytest.fixture
def sound(originals, tmp_path):
    return lambda kind: shutil.copytree(originals(kind), tmp_path / kind)


def slip(file, where, value=REMOVED):
    def make(folder):
        document = holder = json.loads((folder / file).read_bytes())
        *above, key = where.split(".")
        for step in above:
            holder = holder[step]
        holder[key] = value
        if value is REMOVED:
            del holder[key]
        (folder / file).write_text(json.dumps(document, indent=2))

    return make


def renamed_tensors(file, rename):
    def make(folder):
        tensors = {rename(name): values for name, values in load_file(folder / file).items()}
        tensors.pop(None, None)
        save_file(tensors, folder / file, {"format": "pt"})

    return make


def faults_in(folder, *checks, **options):
    found = records(folder, *checks or CALLS, **{"run_model": True} | options).values()
    assert not [record["note"] for record in found if record["unfinished"]]
    return [f for record in found for f in record["findings"] if f["severity"] == "fault"]


# For each kind, a call that only it gets.
SOUND = {
    "chat": "a chat",
    "classifier": "a pair",
    "masked": "a loss",
    "summariser": "`generate`",
    "transcriber": "another language",
    "speller": "a loss on a transcript",
    "image_chat": "a chat with an image",
    "image_search": "an image",
    "adapter": "the adapter",
}


@pytest.mark.parametrize("kind", SOUND)
def test_a_sound_model_gets_its_calls_and_passes(kind, originals):
    found = records(originals(kind), *CALLS, run_model=True)
    assert found["tokenizer-calls-work"]["verdict"] == found["model-runs"]["verdict"] == "met"
    assert found["model-runs"]["findings"] == []
    assert SOUND[kind] in found["model-runs"]["details"]["model_calls"]


def one_token_type(folder):
    slip(TOKENIZER, "model_input_names", ["input_ids", "token_type_ids", "attention_mask"])(folder)
    slip(TOKENIZER, "tokenizer_class", "PreTrainedTokenizerFast")(folder)
    save_model(folder, "BertForSequenceClassification", type_vocab_size=1)


def no_attention_mask(folder):
    slip(TOKENIZER, "model_input_names", ["input_ids"])(folder)
    save_model(folder, "BertForSequenceClassification", initializer_range=0.5)


def older_layout(name):
    return name.replace("model.model.layers", "model.layers")


def lose_the_weights(folder):
    (folder / "model.safetensors").unlink()


# The cause, the kind of model, what is done to it, and words that the finding must have.
BROKEN = [
    ("model-run:pair", "classifier", one_token_type, "`type_vocab_size` in config.json is 1"),
    ("model-run:batch", "classifier", no_attention_mask, "`model_input_names`"),
    ("model-run:loss", "summariser", slip(CONFIG, "pad_token_id", None), "`pad_token_id` to 0"),
    ("model-run:load", "chat", slip(CONFIG, "hidden_size", 32), "set `hidden_size` to 16"),
    ("model-run:load", "adapter", slip(ADAPTER, "r", 8), "set `r` to 4"),
    ("model-run:languages", "transcriber", slip(GENERATION, "lang_to_id"), "lacks `lang_to_id`"),
    (
        "model-run:image",
        "image_chat",
        slip(PROCESSOR, "num_additional_image_tokens", 0),
        "set `num_additional_image_tokens` to 1 in processor_config.json",
    ),
    (
        "model-run:image-chat",
        "image_chat",
        lambda folder: (folder / "chat_template.jinja").write_text("{{ messages[0].role }}"),
        "lacks the image's token",
    ),
    (
        "model-run:sound",
        "transcriber",
        slip(PROCESSOR, "feature_extractor.feature_size", 16),
        "`feature_extractor.feature_size` to 8",
    ),
    (
        "model-run:processor",
        "speller",
        lambda folder: (folder / PROCESSOR).unlink(),
        "has no processor_config.json",
    ),
    (
        "model-run:missing",
        "adapter",
        renamed_tensors("adapter_model.safetensors", older_layout),
        "`base_model.model.layers.` where `base_model.model.model.layers.` is expected",
    ),
    (
        "model-run:load",
        "adapter",
        slip(ADAPTER, "modules_to_save", ["norm"]),
        "`modules_to_save`",
    ),
    ("model-run:unused-layers", "chat", slip(CONFIG, "num_hidden_layers", 1), "layers` to 2"),
    (
        "model-run:load",
        "summariser",
        lambda folder: (folder / CONFIG).unlink(),
        "has no config.json",
    ),
    ("weights:absent", "chat", lose_the_weights, "has no model.safetensors"),
    (
        "weights:absent",
        "sharded_experts",
        lambda folder: next(folder.glob("model-00002*")).unlink(),
        "model-00002-of",
    ),
    ("model-config:refused", "chat", slip(CONFIG, "num_hidden_layers", "2"), "layers` to 2"),
    ("tokenizer-call:batch", "chat", slip(TOKENIZER, "pad_token"), '`pad_token` to "<|pad|>"'),
    (
        "tokenizer-call:languages",
        "translator",
        slip(TOKENIZER, "tokenizer_class", "PreTrainedTokenizerFast"),
        '"NllbTokenizer"',
    ),
]
CAUSES = [cause for cause, *_ in BROKEN]


# These take the most experiments, and a quick case goes the same way as each.
LONG_SEARCHES = ("`modules_to_save`", "`feature_extractor.feature_size` to 8")
CASES = [
    pytest.param(*case, marks=[pytest.mark.slow] if case[-1] in LONG_SEARCHES else [])
    for case in BROKEN
]


@pytest.mark.parametrize(("cause", "kind", "damage", "words"), CASES, ids=CAUSES)
def test_a_failed_call_is_one_fault_that_names_its_cause(cause, kind, damage, words, sound):
    damage(folder := sound(kind))
    (found,) = faults_in(folder)
    assert found["cause"] == cause
    assert words in f"{found['what']} {found['example']} {found['remedy']}"
    if found["edits"]:
        (edit, *_) = (each for each in diagnosed(folder, *CALLS, run_model=True) if each.is_fault)
        apply(edit.edits, folder)
        assert faults_in(folder) == []


def test_a_sound_model_is_loaded_once(originals, monkeypatch):
    from brahmic_verify.processes import Child

    submit, asked = Child.submit, []

    def submit_and_count(child, function, *arguments):
        asked.append(function.__module__)
        return submit(child, function, *arguments)

    monkeypatch.setattr(Child, "submit", submit_and_count)
    faults_in(originals("chat"), "model-config-fits", "auto-tokenizer-agrees", *CALLS)
    assert asked.count("brahmic_verify.observe.model_calls") == 1


def test_a_model_whose_inputs_we_cannot_make_is_not_measured(sound):
    (folder := sound("transcriber")).joinpath(PROCESSOR).unlink()
    slip(TOKENIZER, "processor_class")(folder)
    record = records(folder, "model-runs", run_model=True)["model-runs"]
    assert record["verdict"] == "not-measured"
    assert "no processor" in record["note"]


def test_our_call_has_the_shape_and_arguments_that_the_model_takes(sound):
    save_model(choices := sound("classifier"), "BertForMultipleChoice")
    assert faults_in(choices) == []
    slip(GENERATION, "stop_strings", ["noon"])(chat := sound("chat"))
    assert faults_in(chat) == []


def test_an_id_that_changes_no_output_is_a_note(sound):
    slip(CONFIG, "bos_token_id", 70)(folder := sound("masked"))
    (found,) = diagnosed(folder, "model-config-fits")
    assert not found.is_fault
    assert "does not depend on it" in found.what


def test_an_id_that_the_models_code_names_is_a_note_once_the_outputs_agree(tiny):
    ids = {"bos_token_id": 261, "eos_token_id": 70, "pad_token_id": 262}
    save_model(tiny.parent, "BartForQuestionAnswering", **ids)
    (unrun,) = diagnosed(tiny, "model-config-fits")
    (run,) = diagnosed(tiny, "model-config-fits", run_model=True)
    assert (unrun.is_fault, run.is_fault) == (True, False)


def test_a_very_long_limit_is_tried_at_its_last_position(sound):
    slip(TOKENIZER, "model_max_length", 100_000)(folder := sound("completion"))
    (found,) = faults_in(folder, "model-runs")
    assert "model_max_length" in found["remedy"]


def test_the_class_decides_whether_an_output_layer_is_tied(sound):
    check, headless = "output-layer-is-saved", lambda name: None if "lm_head" in name else name
    renamed_tensors("model.safetensors", headless)(llama := sound("chat"))
    slip(CONFIG, "tie_word_embeddings")(llama)
    assert "absent from config.json" in faults_in(llama, check, run_model=False)[0]["example"]
    renamed_tensors("model.safetensors", headless)(llava := sound("image_chat"))
    slip(CONFIG, "text_config.tie_word_embeddings", True)(llava)
    assert faults_in(llava, check, run_model=False) == []


def test_shards_are_found_by_their_index(sound):
    folder = sound("sharded_experts")
    index = folder / "model.safetensors.index.json"
    index.write_text(index.read_text().replace("model-0", "weights-0"))
    for shard in sorted(folder.glob("model-0*")):
        shard.rename(shard.with_name(shard.name.replace("model", "weights")))
    places = json.loads(index.read_bytes())["weight_map"]
    of_tokens = {places["lm_head.weight"], places["model.embed_tokens.weight"]}
    (folder / min(set(places.values()) - of_tokens)).write_bytes(b"\x40" + bytes(20))
    (found,) = faults_in(folder, "weights-cover-every-id", run_model=False)
    assert found["cause"] == "weights:damaged"


@trips("tokenizer-calls-work")
def test_templates_without_a_default(tmp_path):
    named = [{"name": "chat", "template": TURNS + PROMPT}]
    path = chat_folder(tmp_path, named)
    assert_diagnoses(path, "tokenizer-calls-work", FAILS, "raises on a plain chat")


@trips("model-config-loads")
def test_a_config_that_the_library_refuses_needs_no_pytorch(tmp_path):
    path = samples.save(tmp_path, config=samples.CONFIG)
    (tmp_path / CONFIG).write_text('{"model_type": "llama", "rms_norm_eps": "1e-5"}')
    assert_diagnoses(path, "model-config-loads", FAILS, "`rms_norm_eps` in config.json")


def test_a_size_is_not_guessed_without_the_weights(tmp_path):
    path = samples.save(tmp_path, config=samples.CONFIG)
    (tmp_path / CONFIG).write_text('{"model_type": "llama", "hidden_size": 16}')
    (found,) = diagnosed(path, "model-config-loads")
    assert not found.edits
    assert "check `hidden_size`" in found.remedy


def as_a_gguf(folder, **settings):
    """Convert a Llama whose one head needs its rows in pairs, as llama.cpp's converter does."""
    tokenizer, tensors = load(folder), load_file(folder / "model.safetensors")
    ids = tokenizer.vocab | tokenizer.added_ids
    writer = gguf.GGUFWriter(folder / "model.gguf", "llama")
    settings |= {"context_length": 256, "embedding_length": 32, "block_count": 1, "head_count": 1}
    settings |= {"feed_forward_length": 16, "layer_norm_rms_eps": 1e-6, "tokenizer_model": "gpt2"}
    settings |= {"tokenizer_pre": "gpt-4o", "token_list": sorted(ids, key=ids.get)}
    settings |= {"token_merges": [" ".join(merge) for merge in tokenizer.merges]}
    for name, value in (settings | {"bos_token_id": 261, "eos_token_id": 262}).items():
        getattr(writer, f"add_{name}")(value)
    names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.LLAMA, 1)
    for name, values in tensors.items():
        if "q_proj" in name or "k_proj" in name:
            values = np.ascontiguousarray(values.reshape(2, 16, 32).swapaxes(0, 1)).reshape(32, 32)
        writer.add_tensor(names.get_name(name, try_suffixes=[".weight"]), values)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()


@needs_llama_cpp
@pytest.mark.gguf
def test_a_gguf_must_predict_as_the_weights_beside_it(tmp_path):
    samples.save(tmp_path, config=samples.CONFIG)
    settings = {"hidden_size": 32, "num_attention_heads": 1, "initializer_range": 0.4}
    save_model(tmp_path, "LlamaForCausalLM", rope_theta=1e6, eos_token_id=262, **settings)
    as_a_gguf(tmp_path, rope_freq_base=1e6)
    assert faults_in(tmp_path, "model-runs") == []
    as_a_gguf(tmp_path)
    (found,) = diagnosed(tmp_path, "model-runs", run_model=True)
    assert found.cause == "gguf:predictions"
    assert "`llama.rope.freq_base`" in found.what
    apply(found.edits, tmp_path)
    assert faults_in(tmp_path, "model-runs") == []
