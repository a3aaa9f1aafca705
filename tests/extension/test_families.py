"""`extend` on WordPiece and Unigram, and what it writes for llama.cpp."""

import json
import shutil
from pathlib import Path

import mistral_common
import pytest
from tokenizers import Tokenizer, normalizers

import brahmic_verify
from brahmic_verify.extension import llama_cpp
from brahmic_verify.observe import llama
from brahmic_verify.probes import probes
from brahmic_verify.tokenizer import known_patterns, load
from tests import samples
from tests.gate.test_gguf import needs_llama_cpp, write_gguf

pytestmark = pytest.mark.usefixtures("quick")
HINDI, ODIA, ENGLISH = (samples.SENTENCES[code] for code in ("hi", "or", "en"))
OTHERS = [t.replace("।", "") for c, t in samples.SENTENCES.items() if c != "or"]


def without_odia(kind, folder, normalizer=None):
    tokenizer = samples.trained(kind, OTHERS)
    doc = json.loads(tokenizer.to_str())
    table = doc["model"]["vocab"]
    for word in (f"qz{letter}x" for letter in "abcdefghijkl"):  # No text needs these.
        table.update({word: len(table)}) if kind == "WordPiece" else table.append([word, -9.0])
    tokenizer = Tokenizer.from_str(json.dumps(doc))
    tokenizer.normalizer = normalizer
    tokenizer.add_special_tokens(["<mask>"])  # It lies after the model's own table.
    return samples.save(folder, tokenizer.to_str()).parent


@pytest.mark.parametrize("kind", ["WordPiece", "Unigram"])
@pytest.mark.parametrize("how", ["add", "swap"])
def test_a_new_script_is_no_longer_unknown(kind, how, tmp_path):
    base = without_odia(kind, tmp_path / "base")
    count = 70 if how == "add" else 10
    done = brahmic_verify.extend(base, "or", tmp_path / "out", **{how: count})
    old, new = load(base), load(done.folder)
    kept = {t: id_ for t, id_ in old.backend.get_vocab().items() if id_ not in done.new_ids}
    assert kept.items() <= new.backend.get_vocab().items()
    assert new.vocab_size == old.vocab_size + (count if how == "add" else 0)
    assert new.encode_batch(OTHERS) == old.encode_batch(OTHERS)
    if how == "add":
        assert old.unknown_id in old.encode(ODIA)
        assert new.unknown_id not in new.encode(ODIA.replace(",", ""))
        assert "were unknown" in repr(done)


@pytest.mark.parametrize("kind", ["WordPiece", "Unigram"])
def test_a_latin_language_leaves_english_words_alone(kind, tmp_path):
    base, corpus = without_odia(kind, tmp_path / "base"), tmp_path / "nl.txt"
    corpus.write_text("".join(f"qathee {n} qatheorie zeven qbater\n" for n in range(100)))
    done = brahmic_verify.extend(base, "nl", tmp_path / "out", add=8, corpus=corpus)
    assert load(done.folder).encode("qa qb the") == load(base).encode("qa qb the")
    assert done.tokens_per_word["nl"].after < 8


def test_a_normalizer_that_strips_marks_is_named_and_vocab_txt_follows(tmp_path):
    base = without_odia("WordPiece", tmp_path / "base", normalizers.BertNormalizer())
    (base / "vocab.txt").write_text("\n".join(load(base).vocab), "utf-8")
    done = brahmic_verify.extend(base, "or", tmp_path / "out", add=20)
    assert "the base's normalizer strips" in repr(done)
    assert not any("୍" in token for token in load(done.folder).vocab)
    assert load(done.folder / "vocab.txt").vocab == load(done.folder).vocab


@pytest.mark.slow
def test_the_sentencepiece_model_agrees_with_tokenizer_json(tmp_path):
    (base := tmp_path / "base").mkdir()
    shutil.copy(Path(*mistral_common.__path__, "data", "tokenizer.model.v1"), base / "my.model")
    once = brahmic_verify.extend(base, "hi", tmp_path / "once", add=40)
    (once.folder / "tokenizer.model").unlink()  # The second base has none.
    twice = brahmic_verify.extend(once, "or", tmp_path / "twice", add=70)
    texts = [HINDI, ODIA, ENGLISH, *probes("code").values()]
    expected = load(twice.folder).encode_batch(texts)
    assert load(twice.folder / "tokenizer.model").encode_batch(texts) == expected
    assert set(expected[1]) & set(twice.new_ids)


def test_keep_pattern_says_what_it_costs(base, tmp_path):
    done = brahmic_verify.extend(base, "hi", tmp_path / "out", add=40, keep_pattern=True)
    assert load(done.folder).patterns == load(base).patterns
    assert (done.gguf_pre_tokenizer, "tokens per word, not" in repr(done)) == (None, True)


def test_a_second_extension_keeps_both_scripts_whole_and_both_lists(base, tmp_path):
    once = brahmic_verify.extend(base, "hi", tmp_path / "once", add=20)
    twice = brahmic_verify.extend(once, "or", tmp_path / "twice", add=20)
    assert [len(load(twice.folder).pre_tokenize(word)) for word in ("किसान", "ପିଲାମାନେ")] == [1, 1]
    stored = json.loads((twice.folder / "new_tokens.json").read_bytes())
    assert stored["untrained_ids"] == once.new_ids + twice.new_ids
    assert (stored["ids"], stored["gguf_pre_tokenizer"]) == (twice.new_ids, "k2-horizon")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["GPT2Tokenizer", "CodeGenTokenizer"])
def test_a_class_is_given_up_only_if_it_does_nothing_more(name, tmp_path):
    doc = samples.document(["\n ", "\n  ", "\n   ", "(r", "  "])
    doc["pre_tokenizer"] = doc["pre_tokenizer"]["pretokenizers"][1] | {"use_regex": True}
    roles = dict.fromkeys(["bos_token", "eos_token", "unk_token"], "<|eos|>")
    base = samples.save(tmp_path / "base", doc, roles | {"tokenizer_class": name})
    done = brahmic_verify.extend(base, "hi", tmp_path / "out", add=40)
    if name == "GPT2Tokenizer":
        assert load(done.folder).config["tokenizer_class"] == "PreTrainedTokenizerFast"
        assert (done.gguf_pre_tokenizer, "--keep-pattern" in repr(done)) == (None, True)
    else:
        assert load(done.folder).config["tokenizer_class"] == name
        assert "limits the gain" in repr(done)


def test_no_pattern_of_llama_cpps_is_advised_that_differs_on_code(tmp_path):
    doc = samples.document(["  ", "   "])
    samples.set_pattern(doc, known_patterns.TEKKEN)
    lines = {"en": [ENGLISH], "hi": [HINDI]}
    assert llama_cpp.advise(load(samples.save(tmp_path, doc)), lines, ["Devanagari"]).name
    samples.set_pattern(doc, r"\s|\S+")  # Only code has runs of spaces.
    assert llama_cpp.advise(load(samples.save(tmp_path, doc)), lines, ["Devanagari"]).name is None


@needs_llama_cpp
@pytest.mark.gguf
@pytest.mark.parametrize("name", llama_cpp.BUILT_IN)
def test_our_table_of_patterns_is_llama_cpps(name, tmp_path):
    texts = [*samples.SENTENCES.values(), *probes("code").values(), "क्\u200dष ಕ್\u200cಷ I'M"]
    # With a token for every pair of bytes in the texts, any other cut gives other IDs.
    pairs = {text.encode()[at : at + 2] for text in texts for at in range(len(text.encode()) - 1)}
    doc = samples.document(sorted(pairs))
    samples.set_pattern(doc, known_patterns.GPT2)
    path = samples.save(tmp_path, doc)
    ours = Tokenizer.from_file(str(path))
    llama_cpp.split_as(ours, name)
    gguf = write_gguf(tmp_path / f"{name}.gguf", load(path), pre=name)
    expected = [each.ids for each in ours.encode_batch(texts)]
    assert llama.encode(llama.Source(gguf, name), texts) == expected
