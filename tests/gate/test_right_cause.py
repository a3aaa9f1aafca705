"""Inputs on which it is easy to raise a false alarm, miss a fault, or blame the wrong thing."""

import json
import string

import gguf
import numpy as np
import pytest
from safetensors.numpy import save_file

from brahmic_verify.gate.corpus.language_damage import Damage
from brahmic_verify.gate.text.traits import IntendedBehaviour
from brahmic_verify.probes import probes
from brahmic_verify.runs import tokenizer_metrics
from brahmic_verify.tokenizer import load
from tests import samples
from tests.gate.findings import FAILS, NOTES, QUICK, assert_diagnoses, diagnosed, faults, records
from tests.gate.test_gguf import needs_llama_cpp, write_gguf
from tests.gate.test_health_weights import EMBEDDING, ROWS, SIZE, model

DAMAGE = "metrics-on-flores"


def speech_alphabet(folder, letters):
    from transformers import Wav2Vec2CTCTokenizer

    tokens = ["|", *letters, "[UNK]", "[PAD]"]
    (folder / "vocab.json").write_text(json.dumps({t: id_ for id_, t in enumerate(tokens)}))
    roles = {"unk_token": "[UNK]", "pad_token": "[PAD]"}
    Wav2Vec2CTCTokenizer(folder / "vocab.json", **roles).save_pretrained(folder)
    return folder


def test_a_speech_alphabet_needs_only_its_letters(tmp_path):
    found = records(speech_alphabet(tmp_path, string.ascii_lowercase), *QUICK)
    assert [name for name, record in found.items() if record["findings"]] == []
    options = {"chosen_languages": ["en"], "shows_metrics": False}
    assert faults(tmp_path, DAMAGE, **options) == set()
    (tmp_path / "short").mkdir()
    short = speech_alphabet(tmp_path / "short", string.ascii_lowercase.replace("x", ""))
    assert_diagnoses(short, DAMAGE, FAILS, "the letters U+0078", **options)


def test_a_word_level_model_lacks_words(tmp_path):
    table = {"type": "WordLevel", "vocab": {"[UNK]": 0, "மழை": 1}, "unk_token": "[UNK]"}
    path = samples.save(tmp_path, {"pre_tokenizer": {"type": "Whitespace"}, "model": table})
    options = {"chosen_languages": ["ta"], "shows_metrics": False}
    assert_diagnoses(path, DAMAGE, FAILS, "word-level model, and lacks", **options)


def test_a_share_just_over_the_limit_has_enough_digits(tmp_path):
    tokenizer = load(samples.save(tmp_path, samples.trained("WordPiece").to_str()))
    damage = Damage(IntendedBehaviour(tokenizer), tokens=100_000, unknown=518, words=1)
    damage.unknown_words["𒀀"] = 518
    assert "0.52% of the tokens" in next(damage.faults("en")).what


def test_a_missing_space_is_one_fault(tmp_path):
    doc = samples.document()
    samples.rename(doc, "Ġ", "zz")
    path = samples.save(tmp_path, doc)
    assert len(faults(path)) == 1
    assert_diagnoses(path, "every-byte-has-a-token", FAILS, "spaces are lost")


def sentencepiece_with(folder, pieces, **settings):
    model = samples.sentencepiece_model()
    for piece, score in pieces.items():
        model.pieces.add(piece=piece, score=score)
    return samples.save_sentencepiece(folder, model, **settings)


def test_appended_pieces_that_the_class_cuts_otherwise(tmp_path):
    letters = "कगचजटतदनपबमरलस"
    pairs = [a + b for a in letters for b in letters]
    # With equal scores `sentencepiece` joins from the left, and the class by the order of IDs.
    pieces = dict.fromkeys([*pairs[::-1], *(f"{pair}{pair[::-1]}ह" for pair in pairs)], 0.0)
    path = sentencepiece_with(tmp_path, pieces)
    assert_diagnoses(path, "auto-tokenizer-agrees", FAILS, "(its own words) get other tokens")
    assert_diagnoses(path, "merges-reach-every-token", NOTES, "add the shorter pieces")


def test_a_renamed_bos_is_one_fault(tmp_path):
    decoder = {"1": {"content": "<|bos|>", "special": True}}
    path = sentencepiece_with(tmp_path, {}, bos_token="<|bos|>", added_tokens_decoder=decoder)
    (tmp_path / "config.json").write_text('{"model_type": "llama", "bos_token_id": 1}')
    found = records(path, "config-matches-the-file", "auto-tokenizer-agrees")
    assert [each["verdict"] for each in found.values()] == ["failed", "not-measured"]


def test_a_stale_size_is_one_fault(tmp_path):
    path = model(tmp_path, {"text_config": {"vocab_size": SIZE - 1}}, {EMBEDDING: SIZE})
    assert len(faults(path)) == 1
    assert_diagnoses(path, "model-config-fits", FAILS, "set `text_config.vocab_size` to 265")


def test_spare_rows_and_other_positions(tmp_path):
    path = model(tmp_path, {"vocab_size": 4265}, {EMBEDDING: 4265})
    assert_diagnoses(path, ROWS, NOTES, "4,000 more rows")
    shapes = {EMBEDDING: SIZE, "bert.embeddings.position_embeddings.weight": 512}
    assert diagnosed(model(tmp_path, {"max_position_embeddings": 512}, shapes), ROWS) == []
    path = model(tmp_path, {"max_position_embeddings": 1024}, shapes)
    assert_diagnoses(path, ROWS, FAILS, "has 512 rows")
    model(tmp_path, {"auto_map": {}}, {EMBEDDING: 320})
    assert_diagnoses(path, ROWS, NOTES, "own code pads")


def test_an_adapter_without_rows_for_its_new_token(tmp_path):
    model(tmp_path / "base", {}, {EMBEDDING: SIZE - 1})
    shapes = {"base_model.model.q_proj.lora_A.weight": 2}
    path = model(tmp_path / "adapter", None, shapes, "adapter_model.safetensors")
    config = {"base_model_name_or_path": str(tmp_path / "base")}
    path.with_name("adapter_config.json").write_text(json.dumps(config))
    assert_diagnoses(path, ROWS, FAILS, "'<|vision_start|>'; the base has 264 rows")
    config["trainable_token_indices"] = {"embed_tokens": [SIZE - 1]}
    path.with_name("adapter_config.json").write_text(json.dumps(config))
    assert diagnosed(path, ROWS) == []


def test_an_untrained_eos_is_a_note(tmp_path):
    path, values = model(tmp_path, {}), np.ones((SIZE, 2), "f4")
    values[262] = 0
    save_file({EMBEDDING: values}, tmp_path / "model.safetensors")
    assert_diagnoses(path, "rows-are-usable", NOTES, "'<|eos|>'")


@pytest.mark.parametrize("kind", ["F16", "BF16", "Q8_0", "Q4_0"])
def test_rows_are_read_from_a_gguf(kind, tiny, monkeypatch):
    kind, add_tensor = gguf.GGMLQuantizationType[kind], gguf.GGUFWriter.add_tensor
    values = np.ones((263, 32), "f4")

    def add_quantised(writer, name, _):
        with np.errstate(all="ignore"):
            add_tensor(writer, name, gguf.quantize(values, kind), raw_dtype=kind)

    monkeypatch.setattr(gguf.GGUFWriter, "add_tensor", add_quantised)
    path = write_gguf(tiny.with_name("model.gguf"), load(tiny), rows=263)
    assert diagnosed(path, "rows-are-usable") == []
    values[97] = np.nan
    write_gguf(path, load(tiny), rows=263)
    for named in path, tiny:
        assert_diagnoses(named, "rows-are-usable", FAILS, "in model.gguf. Example: 'a'")


@needs_llama_cpp
@pytest.mark.gguf
def test_no_pre_tokenizer_is_named_that_differs_on_code(tmp_path):
    text = "".join([*probes("code").values(), samples.SENTENCES["hi"]]).encode()
    doc = samples.document(sorted({text[at : at + 2] for at in range(len(text) - 1)}))
    samples.set_pattern(doc, r"\p{N}| ?[\p{L}\p{M}]+| ?[^\s\p{L}\p{N}]+|\s+(?!\S)|\s+")
    path = write_gguf(tmp_path / "model.gguf", load(samples.save(tmp_path, doc)), pre="smollm")
    name = "llama-cpp-gives-the-same-ids"
    assert_diagnoses(path, name, FAILS, "no `tokenizer.ggml.pre` that", chosen_languages=["hi"])
    write_gguf(path, load(tmp_path), pre="qwen35")
    assert_diagnoses(path, name, FAILS, "no `tokenizer.ggml.pre` that", chosen_languages=["hi"])


def test_metrics_are_computed_only_for_a_report(tiny, cli, tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise MemoryError

    monkeypatch.setattr(tokenizer_metrics, "by_language", refuse)
    assert cli("check", tiny).status == 0
    assert cli("check", tiny, "--languages", "en", "--out", tmp_path / "reports").status == 3
