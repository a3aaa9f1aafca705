"""Encoding each distinct word once gives the IDs that the whole documents have."""

import json
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from brahmic_verify import api
from brahmic_verify.corpus.batch import unlabelled_batches
from brahmic_verify.tokenizer import load
from brahmic_verify.volume import engines
from brahmic_verify.volume.parts import Encoded, binding_bytes, words_of

from . import samples

REPLACE = {"type": "Replace", "pattern": {"String": " "}, "content": "▁"}
PREPEND = {"type": "Sequence", "normalizers": [{"type": "Prepend", "prepend": "▁"}, REPLACE]}
PIECES = ["a", "b", "th", "क", "ा", "\u093c", ">", "</", "'s", "1", "<|eos|>", "<x>", "▁", "\u0c5c"]
SPACES = [" ", " ", " ", "  ", "\n", "\r", "\t", "\xa0", "\u3000", "\x85", "\x1f"]
DOCUMENTS = st.lists(st.lists(st.sampled_from(PIECES + SPACES)).map("".join), min_size=1)


def byte_level(added=None, normalizer=None, **flags):
    doc = samples.document(["ab", " a", "  ", "th", " \n", "> ", "a b", "'s"])
    doc["normalizer"] = normalizer
    if added:
        samples.add_token(doc, added, **flags)
    return doc


def gpt2(add_prefix_space):
    step = {"type": "ByteLevel", "add_prefix_space": add_prefix_space, "trim_offsets": True}
    return byte_level() | {"pre_tokenizer": step | {"use_regex": True}}


def sentencepiece(*merges, normalizer=REPLACE, prepend=None, **model):
    merges = [["▁", "a"], ["▁", "▁"], ["a", "b"], ["<", "/"], ["▁", "</"], *merges]
    pieces = (
        [f"<0x{byte:02X}>" for byte in range(256)] + list("▁ab></") + list(map("".join, merges))
    )
    metaspace = {"type": "Metaspace", "replacement": "▁", "prepend_scheme": prepend, "split": False}
    vocab = {piece: id_ for id_, piece in enumerate(pieces)}
    return {
        "normalizer": None if prepend else normalizer,
        "pre_tokenizer": metaspace if prepend else None,
        "added_tokens": [],
        "model": {"type": "BPE", "byte_fallback": True, "vocab": vocab, "merges": merges} | model,
    }


BY_WORDS = {
    "o200k": byte_level(),
    "composing": byte_level(normalizer={"type": "NFC"}),
    "gpt2": gpt2(False),
    "gpt2 with a first space": gpt2(True),
    "an added token that takes spaces after it": byte_level("<x>", rstrip=True),
    "an added token that takes spaces before it": byte_level("<x>", lstrip=True),
    "an added phrase": byte_level("a b"),
    "an added word": byte_level("th", single_word=True),
    "marked spaces": sentencepiece(),
    "a token across a space": sentencepiece([">", "▁</"]),
    "a mark before the first word": sentencepiece(prepend="first"),
    "a mark before each stretch": sentencepiece(prepend="always"),
}
WHOLE = {
    "a normalizer that prepends": sentencepiece(normalizer=PREPEND),
    "whole words looked up": sentencepiece(ignore_merges=True),
    "a byte that joins a space": sentencepiece(["<0xBE>", "▁"]),
    "lower case": byte_level(normalizer={"type": "Lowercase"}),
    "unigram": json.loads(samples.trained("Unigram").to_str()),
}


@pytest.fixture(scope="module", params=BY_WORDS)
def model(request, tmp_path_factory):
    return load(samples.save(tmp_path_factory.mktemp("model"), BY_WORDS[request.param]))


@given(documents=DOCUMENTS, in_order=st.booleans())
def test_words_have_the_ids_of_their_documents(model, documents, in_order):
    (batch,) = unlabelled_batches(documents)
    parts = words_of(batch, binding_bytes(model), in_order=in_order)
    found = Encoded.of(parts, model.encode_batch(parts.texts.to_pylist()))
    expected = model.encode_batch(documents)
    assert list(map(found.document, range(len(documents)))) == expected
    assert found.lengths.tolist() == list(map(len, expected))
    assert found.times(97).tolist() == [ids.count(97) for ids in expected]
    even = np.arange(len(documents)) % 2 == 0
    assert found.fires(even) == Counter(id_ for ids in expected[::2] for id_ in ids)


@pytest.mark.parametrize("kind", WHOLE)
def test_a_tokenizer_that_reads_beyond_a_word_gets_whole_documents(kind, tmp_path):
    assert binding_bytes(load(samples.save(tmp_path, WHOLE[kind]))) is None


def test_a_word_is_held_once():
    (batch,) = unlabelled_batches(["a b b", "", "a b\n b"])
    assert words_of(batch).texts.to_pylist() == ["a", " b", " b\n b"]
    assert words_of(batch, in_order=True).texts.to_pylist() == [" b", " b\n b", "a"]


@pytest.mark.parametrize("cores", [1, 64], ids=["a core each", "all cores in turn"])
def test_many_tokenizers_share_the_table(cores, tmp_path, monkeypatch):
    monkeypatch.setattr("brahmic_verify.volume.shard_count.cores", lambda: cores)
    documents = [f"{samples.SENTENCES['ml']} > </ \u0c5c{n}" for n in range(50)]
    corpus = samples.write_jsonl(tmp_path / "a.jsonl", [{"text": text} for text in documents])
    kinds = BY_WORDS["o200k"], BY_WORDS["a token across a space"], *WHOLE.values()
    paths = [str(samples.save(tmp_path / str(n), doc)) for n, doc in enumerate(kinds)]
    api.count(corpus, paths).save(tmp_path / "counts.json")
    counts = json.loads((tmp_path / "counts.json").read_text())
    assert counts["total"]["tokens"] == {
        str(path): sum(map(len, load(tmp_path / path).encode_batch(documents))) for path in paths
    }
    assert [counts["tokenizers"][path]["engine"] for path in paths[:2]] == ["gigatoken"] * 2


def test_an_engine_full_of_long_words_is_loaded_anew(tiny, monkeypatch):
    real, loads = engines.load_gigatoken, []
    monkeypatch.setattr(engines, "LONG_WORD_BYTES", 10)
    monkeypatch.setattr(engines, "load_gigatoken", lambda m, **_: loads.append(m) or real(m))
    counter = engines.TokenCounter(load(tiny))
    for texts, expected in (["a b c d e f g"], 1), ([samples.SENTENCES["ml"]], 1), (["a"], 2):
        assert counter.encode_batch(texts) == counter.model.encode_batch(texts)
        assert len(loads) == expected
