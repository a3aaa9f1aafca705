"""GGUF files: their headers, and with the extra `gguf`, llama.cpp itself."""

import os
from pathlib import Path

import gguf
import numpy as np
import pytest

import brahmic_verify
from brahmic_verify.assets import Store
from brahmic_verify.assets.registry import RECONSTRUCTION
from brahmic_verify.errors import InputError
from brahmic_verify.observe import llama
from brahmic_verify.tokenizer import load
from tests import samples
from tests.gate.findings import FAILS, NOTES, assert_diagnoses, diagnosed, faults, records
from tests.trips import trips

pytestmark = pytest.mark.gguf
PRE, SOURCE = "gguf-names-its-pre-tokenizer", "gguf-matches-its-source"
SAME_IDS, WHOLE = "llama-cpp-gives-the-same-ids", "gguf-files-are-whole"
needs_llama_cpp = pytest.mark.skipif(not llama.is_installed(), reason="needs the extra `gguf`")


def write_gguf(
    path,
    model,
    *,
    pre="gpt-2",
    family="gpt2",
    eos=None,
    control=None,
    merges=True,
    rows=0,
    **settings,
):
    control = model.special if control is None else control
    tokens = sorted(ids := model.vocab | model.added_ids, key=ids.get)
    writer = gguf.GGUFWriter(path, "llama")
    writer.add_tokenizer_model(family)
    writer.add_tokenizer_pre(pre)
    writer.add_token_list(tokens)
    writer.add_token_types([3 if token in control else 1 for token in tokens])
    if merges:
        writer.add_token_merges([" ".join(merge) for merge in model.merges])
    if rows:
        writer.add_tensor("token_embd.weight", np.ones((rows, 4), "f4"))
    writer.add_bos_token_id(min(model.special.values()))
    writer.add_eos_token_id(max(model.special.values()) if eos is None else eos)
    for name, value in settings.items():
        getattr(writer, f"add_{name}")(value)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    if rows:
        writer.write_tensors_to_file()
    writer.close()
    return path


@pytest.fixture
def alone(tiny, tmp_path):
    return lambda **options: write_gguf(tmp_path / "model.gguf", load(tiny), **options)


def test_without_the_extra_the_summary_says_how_to_get_it(alone, monkeypatch):
    monkeypatch.setattr(llama, "is_installed", lambda: False)
    assert load(alone()).encode("the abc") == [260, 32, 257]
    assert faults(alone()) == set()
    with pytest.raises(InputError, match="extra `gguf`"):
        load(alone(pre="falcon")).encode("the")
    report = brahmic_verify.check(alone(pre="falcon"))
    assert (report.passed, "NOT CHECKED: llama.cpp's own encoding" in repr(report)) == (True, True)


def test_ids_are_checked_whatever_the_pre_tokenizer(alone):
    assert_diagnoses(alone(pre="new", eos=263), "model-config-fits", FAILS, "263")


@trips(PRE)
def test_the_pre_tokenizer_must_be_named(alone):
    assert_diagnoses(alone(pre=""), PRE, FAILS, "`tokenizer.ggml.pre`")


def test_turn_tags_must_be_control_tokens(alone):
    template = "{% for m in messages %}<|bos|>{{ m.content }}<|eos|>{% endfor %}"
    path = alone(control=["<|eos|>"], chat_template=template)
    assert_diagnoses(path, "chat-template-tags-are-tokens", FAILS, "type CONTROL")


@pytest.mark.parametrize("named", ["model.gguf", "tokenizer.json"])
@trips(SOURCE)
def test_bos_goes_in_as_in_the_folder(named, tiny):
    write_gguf(tiny.with_name("model.gguf"), load(tiny), add_bos_token=True)
    assert_diagnoses(tiny.with_name(named), SOURCE, FAILS, "model.gguf starts a text with BOS")


@trips(WHOLE)
@pytest.mark.parametrize("kept", [0, 3, 30, -5])
def test_a_file_that_is_cut_short_is_a_fault(kept, tiny):
    path = write_gguf(tiny.with_name("model.gguf"), load(tiny))
    assert diagnosed(tiny, WHOLE) == []
    path.write_bytes(path.read_bytes()[:kept])
    assert_diagnoses(tiny, WHOLE, FAILS, "model.gguf is cut short")


@trips("gguf-can-be-loaded")
def test_what_llama_cpp_refuses_is_a_fault_without_it(tiny, alone):
    assert diagnosed(alone(), "gguf-can-be-loaded") == []
    assert_diagnoses(alone(merges=False), "gguf-can-be-loaded", FAILS, "no merges")
    assert diagnosed(alone(rows=263), "gguf-can-be-loaded") == []
    assert_diagnoses(alone(rows=288), "gguf-can-be-loaded", FAILS, "288 rows")


def test_another_tokenizers_file_is_a_note(tiny, tmp_path):
    words = [first + second for first in "qrstuvwxyz" for second in "abcdefghijklmnop"]
    samples.save(tiny.parent, samples.document(words))
    other = samples.document([word.upper() for word in words], special=("<s>", "</s>"))
    write_gguf(tiny.with_name("model.gguf"), load(samples.save(tmp_path / "other", other)))
    assert_diagnoses(tiny, WHOLE, NOTES, "model.gguf")


@needs_llama_cpp
@trips(SAME_IDS)
def test_a_pre_tokenizer_that_agrees_is_named(tmp_path):
    source = samples.save(tmp_path, samples.document(["12", "123", "1234", "20", "202", "2024"]))
    path = write_gguf(tmp_path / "model.gguf", load(source))
    assert_diagnoses(path, SAME_IDS, FAILS, '"llama-bpe", which agrees', chosen_languages=["en"])
    write_gguf(path, load(source), pre="llama-bpe")
    assert diagnosed(path, SAME_IDS, chosen_languages=["en"]) == []


@needs_llama_cpp
def test_a_file_that_llama_cpp_refuses_is_not_measured(alone):
    found = records(alone(pre="new"), SAME_IDS)[SAME_IDS]
    assert (found["verdict"], "unknown pre-tokenizer" in found["note"]) == ("not-measured", True)


@needs_llama_cpp
@pytest.mark.slow
def test_the_reconstruction_needs_the_right_pre_tokenizer(data, tmp_path):
    model, options = (
        Store(data).tokenizer(RECONSTRUCTION),
        {"baseline": RECONSTRUCTION, "data": data},
    )
    path = write_gguf(tmp_path / "model.gguf", model, pre="default")
    (found,) = diagnosed(path, SAME_IDS, **options)
    assert (found.is_fault, '"granite-embed-multi-97m", which agrees' in found.remedy) == (
        True,
        True,
    )
    (found,) = diagnosed(path, SAME_IDS)
    assert (found.is_fault, "its own vocabulary" in found.what) == (True, True)
    write_gguf(path, model, pre="granite-embed-multi-97m")
    assert diagnosed(path, SAME_IDS, **options) == []


@needs_llama_cpp
@pytest.mark.slow
def test_llama_cpps_own_vocabularies_give_their_ids():
    if not (folder := os.environ.get("LLAMA_CPP_MODELS")):
        pytest.skip("needs LLAMA_CPP_MODELS, the folder models/ of llama.cpp's source")
    expectations = sorted(Path(folder).glob("*.gguf.out"))
    assert len(expectations) >= 15
    for path in expectations:
        between = "\n__ggml_vocab_test__\n"
        texts = path.with_suffix(".inp").read_bytes().decode().removesuffix(between).split(between)
        expected = [list(map(int, line.split())) for line in path.read_text().splitlines()]
        assert load(path.with_suffix("")).encode_batch(texts) == expected, path.name


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, []),
        ({"eos": 97}, [("fault", "roles:eos")]),
        ({"eos": 261}, [("note", "gguf:eos-id")]),
    ],
)
def test_its_eos_is_compared_with_the_folders(options, expected, tmp_path):
    path = samples.save(tmp_path, config=samples.CONFIG)
    write_gguf(tmp_path / "model.gguf", load(path), **options)
    found = diagnosed(path, "gguf-matches-its-source")
    assert [(each.severity, each.cause) for each in found] == expected


@pytest.mark.parametrize(("is_added", "severity"), [(False, "note"), (True, "fault")])
def test_another_bos_is_a_fault_if_it_is_added(is_added, severity, tmp_path):
    path = samples.save(tmp_path, config=samples.CONFIG | {"bos_token": "<|eos|>"})
    write_gguf(tmp_path / "model.gguf", load(path), add_bos_token=is_added)
    found = diagnosed(path, "gguf-matches-its-source")
    assert [each.severity for each in found if each.cause == "gguf:bos-id"] == [severity]
