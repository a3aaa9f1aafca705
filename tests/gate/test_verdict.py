"""What `check` prints, and the causes that it gives for some small faults."""

import json

import numpy as np
import pytest
from safetensors.numpy import save_file

import brahmic_verify
from brahmic_verify.extension.texts import embedded_profile
from brahmic_verify.observe import llama_facts
from tests import samples
from tests.gate.findings import FAILS, NOTES, assert_diagnoses, diagnosed, records
from tests.gate.test_chat_templates import PROMPT, TURNS, chat_folder
from tests.gate.test_health_weights import EMBEDDING, SIZE, model

TRUNCATION = {"max_length": 8, "strategy": "LongestFirst", "stride": 0, "direction": "Right"}


def test_a_sound_folder_takes_six_lines_and_one_fault_fourteen(cli, tmp_path):
    chat_folder(tmp_path, TURNS + PROMPT, pad_token="<|eos|>", tokenizer_class="TokenizersBackend")
    brief, verbose = (cli("check", tmp_path, *more).output for more in ([], ["--verbose"]))
    assert len(brief.splitlines()) <= 6
    assert "NOTE " in brief
    for words in "sha256:", "these run too":
        assert words in verbose
        assert words not in brief
    doc = json.loads((tmp_path / "tokenizer.json").read_bytes())
    samples.save(tmp_path, doc | {"truncation": TRUNCATION})
    lines = cli("check", tmp_path).output.splitlines()
    assert len(lines) <= 14
    assert lines[2].startswith("FAULT health/no-saved-truncation")
    assert lines[2].endswith("[*]")


def test_a_crash_comes_first_and_unrun_weights_are_in_the_headline(tmp_path):
    path = model(tmp_path, {"vocab_size": SIZE - 1}, {EMBEDDING: SIZE - 1})
    samples.save(tmp_path, json.loads(path.read_bytes()) | {"truncation": TRUNCATION})
    headline, *lines = repr(brahmic_verify.check(tmp_path)).splitlines()
    assert "The weights were not run; --run-model" in headline
    crash, silent = (line for line in lines if line.startswith("FAULT"))
    assert "no row" in crash
    assert "[*]" not in crash
    assert "truncat" in silent


def test_a_config_that_is_no_json_is_a_finding(tmp_path):
    path = samples.save(tmp_path, config=samples.CONFIG)
    (tmp_path / "config.json").write_text('{"vocab_size": 263,}')
    found = records(path, "model-config-fits", "named-ids-are-their-tokens").values()
    (finding,) = (each for record in found for each in record["findings"])
    assert finding["cause"].startswith("error: ./config.json is not valid JSON")
    assert finding["remedy"]


def test_the_commonest_missing_byte_comes_first(tmp_path):
    doc = samples.document()
    for surface in "ĀāĂăĄąĊ":
        samples.rename(doc, surface, f"{surface}{surface}")
    (found,) = diagnosed(samples.save(tmp_path, doc), "every-byte-has-a-token")
    assert found.what.startswith("line breaks are lost: the bytes 0A, ")
    assert "--accept" not in found.remedy


def test_a_refused_file_names_its_setting(tmp_path):
    doc = samples.document()
    doc["model"]["fuse_unk"] = "false"
    assert_diagnoses(samples.save(tmp_path, doc), "loads", FAILS, "`model.fuse_unk` in tokenizer")


def test_a_speech_vocabulary_without_its_word_delimiter(tmp_path):
    tokens = ["<pad>", "<s>", "</s>", "<unk>", *"abcdefgh"]
    (tmp_path / "vocab.json").write_text(json.dumps({t: id_ for id_, t in enumerate(tokens)}))
    config = {"tokenizer_class": "Wav2Vec2CTCTokenizer", "unk_token": "<unk>"}
    (tmp_path / "tokenizer_config.json").write_text(json.dumps(config))
    assert_diagnoses(tmp_path, "probes-come-back", FAILS, "vocab.json lacks the word delimiter")


def test_a_small_layer_with_an_output_layers_name_needs_no_rows(tmp_path):
    path = model(tmp_path, {}, {EMBEDDING: SIZE})
    tensors = {EMBEDDING: np.ones((SIZE, 4), "f4"), "model.tower.proj_out.weight": np.ones((8, 4))}
    save_file(tensors, tmp_path / "model.safetensors")
    assert diagnosed(path, "weights-cover-every-id") == []


def test_arguments_that_no_json_parser_reads(tmp_path):
    calls = "{% for m in messages %}{% for c in m.tool_calls or [] %}{{ c.function.arguments }}"
    path = chat_folder(tmp_path, calls + "{% endfor %}{% endfor %}" + TURNS + PROMPT)
    assert_diagnoses(path, "chat-template-keeps-the-messages", NOTES, "single quotes")


@pytest.mark.parametrize(("pre", "stops"), [("gpt-2", {"</s>"}), ("flint", {"</s>", "<|user|>"})])
def test_where_llama_cpp_stops_by_itself(pre, stops):
    assert llama_facts.ends_of_turns({"</s>", "<|user|>", "a"}, pre) == stops


def test_a_lesser_script_is_no_fault_once_the_languages_are_named(tmp_path):
    tamil = embedded_profile().languages["ta"].counts
    letters = "bcdfghjklmnpqrst"
    latin = [f"{a}{b}" for a in letters for b in letters]
    words = {word.strip() for word in tamil} - {""}
    characters = {c for word in tamil for c in word.strip()}
    characters = {c for c in characters if not (c.isascii() and c.isalpha())}
    tokens = ["[UNK]", *characters, *(f"##{c}" for c in characters), *sorted(words)[:5000], *latin]
    (tmp_path / "vocab.txt").write_text("\n".join(dict.fromkeys(tokens)), "utf-8")
    config = {"tokenizer_class": "BertTokenizer", "do_lower_case": False}
    (tmp_path / "tokenizer_config.json").write_text(json.dumps(config))

    def faults_of_latin(**options):
        found = diagnosed(tmp_path, "metrics-on-flores", shows_metrics=False, **options)
        return [each.is_fault for each in found if not each.cause.endswith(":ta")]

    assert faults_of_latin() == [True]
    assert faults_of_latin(chosen_languages=["ta"]) == [False]
