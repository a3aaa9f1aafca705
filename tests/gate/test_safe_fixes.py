"""`--fix` changes neither IDs nor outputs unless it is asked to, and a remedy in words cures."""

import json

import pytest
from safetensors.numpy import load_file, save_file

from tests import samples
from tests.gate.findings import rows
from tests.gate.test_calls import (
    CALLS,
    CONFIG,
    TOKENIZER,
    faults_in,
    older_layout,
    originals,
    renamed_tensors,
    slip,
    sound,
)
from tests.gate.test_fixing import contents

__all__ = ["originals", "sound"]  # Fixtures.


@pytest.fixture
def fix(cli, monkeypatch):
    """`check --fix` with the rows that these faults meet."""
    chosen = rows(*CALLS, "model-config-fits", "auto-tokenizer-agrees")
    monkeypatch.setattr("brahmic_verify.gate.run.run_gate.__defaults__", (chosen,))
    monkeypatch.setattr("brahmic_verify.gate.run.CHECKS", chosen)
    monkeypatch.setattr("brahmic_verify.gate.fixes.remedies.CHECKS", chosen)
    return lambda folder, *options: cli("check", folder, "--languages", "en", "--fix", *options)


def setting(folder, file, key):
    return json.loads((folder / file).read_bytes())[key]


def test_the_tokenizer_is_mended_and_not_the_id_that_positions_count_from(fix, sound):
    folder = sound("masked")
    slip(TOKENIZER, "pad_token", "</s>")(folder)
    config = (folder / CONFIG).read_bytes()
    assert fix(folder).status == 0
    assert setting(folder, TOKENIZER, "pad_token") == "<pad>"
    assert (folder / CONFIG).read_bytes() == config


@pytest.mark.parametrize(
    ("options", "cost"), [([], "may compute with"), (["--run-model"], "the model's output")]
)
def test_an_edit_that_changes_the_outputs_is_unsafe(options, cost, fix, sound):
    folder = sound("masked")
    slip(CONFIG, "pad_token_id", 0)(folder)
    before = contents(folder)
    done = fix(folder, *options)
    assert done.status == 1
    assert cost in " ".join(done.output.split())
    assert contents(folder) == before


def test_a_run_of_the_model_shows_that_an_edit_is_safe(fix, sound):
    folder = sound("chat")
    right = setting(folder, CONFIG, "pad_token_id")
    slip(CONFIG, "pad_token_id", 40)(folder)
    assert fix(folder, "--run-model").status == 0
    assert setting(folder, CONFIG, "pad_token_id") == right


@pytest.mark.parametrize("options", [[], ["--run-model"]])
def test_a_translator_gets_the_class_of_its_own_type(options, fix, sound):
    folder = sound("translator")
    slip(TOKENIZER, "tokenizer_class", "MBartTokenizer")(folder)
    assert fix(folder, *options).status == 0
    assert setting(folder, TOKENIZER, "tokenizer_class") == "NllbTokenizer"


def test_a_bad_setting_is_mended_and_not_hidden_by_the_generic_class(fix, sound):
    folder = sound("classifier")
    slip(TOKENIZER, "tokenize_chinese_chars", "true")(folder)
    assert fix(folder, "--unsafe-fixes").status == 0
    assert setting(folder, TOKENIZER, "tokenizer_class") == "BertTokenizer"
    assert setting(folder, TOKENIZER, "tokenize_chinese_chars") is True


def test_a_key_is_edited_where_the_library_reads_it(fix, sound):
    folder = sound("image_chat")
    right = setting(folder, CONFIG, "text_config")["pad_token_id"]
    slip(CONFIG, "text_config.pad_token_id", 32001)(folder)
    assert fix(folder).status == 0
    assert setting(folder, CONFIG, "text_config")["pad_token_id"] == right
    assert faults_in(folder) == []


@pytest.mark.full_size
def test_other_ids_need_unsafe_fixes_and_their_share_is_given(fix, tmp_path):
    doc = samples.document(["12", "in", "re"])
    samples.save(tmp_path, doc, samples.CONFIG | {"tokenizer_class": "GPT2Tokenizer"})
    before = contents(tmp_path)
    done = fix(tmp_path)
    assert done.status == 1
    assert "% of code" in done.output
    assert "[*]" not in done.output
    assert contents(tmp_path) == before
    assert fix(tmp_path, "--unsafe-fixes").status == 0


def test_unsafe_fixes_alone_is_refused(cli, tiny):
    assert cli("check", tiny, "--unsafe-fixes").status == 2


def test_following_the_remedy_for_another_prefix_restores_the_adapter(sound):
    folder, file = sound("adapter"), "adapter_model.safetensors"
    trained = load_file(folder / file)
    renamed_tensors(file, older_layout)(folder)
    (found,) = faults_in(folder)
    _, old, _, new, *_ = found["remedy"].split("`")
    renamed_tensors(file, lambda name: name.replace(old, new))(folder)
    assert faults_in(folder) == []
    assert load_file(folder / file).keys() == trained.keys()


def test_following_the_remedy_for_too_few_rows_keeps_every_row(sound, tmp_path):
    from transformers import AutoModelForCausalLM, AutoTokenizer

    folder = sound("chat")
    tokenizer = AutoTokenizer.from_pretrained(folder)
    tokenizer.add_tokens(["<|new|>"], special_tokens=True)
    for place in folder, tmp_path / "new":
        tokenizer.save_pretrained(place)
    (found,) = faults_in(folder, "model-config-fits")
    assert f"resize_token_embeddings({len(tokenizer)})" in found["remedy"]
    model = AutoModelForCausalLM.from_pretrained(folder)
    trained = model.get_input_embeddings().weight.clone()
    assert model.resize_token_embeddings(len(tokenizer)).weight[:-1].equal(trained)
    model.save_pretrained(tmp_path / "new")
    assert faults_in(tmp_path / "new", "model-config-fits", *CALLS) == []


def test_following_the_remedy_for_a_stale_index_cures_it(sound):
    folder, index = sound("sharded_experts"), "model.safetensors.index.json"
    for path in list(folder.glob("*.safetensors")):
        path.rename(folder / path.name.replace("-of-", "-of-9"))
    (found,) = faults_in(folder, "index-matches-the-shards")
    assert "`weight_map`" in found["remedy"]
    places = {name: path.name for path in folder.glob("*.safetensors") for name in load_file(path)}
    slip(index, "weight_map", places)(folder)
    assert faults_in(folder, "index-matches-the-shards", *CALLS) == []


def test_a_lost_tensor_is_not_to_be_saved_again(sound):
    folder = sound("classifier")
    tensors = load_file(folder / "model.safetensors")
    del tensors["classifier.weight"]
    save_file(tensors, folder / "model.safetensors", {"format": "pt"})
    (found,) = faults_in(folder)
    assert "would keep the random values" in found["remedy"]
