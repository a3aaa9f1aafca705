"""Any bytes give a result or an InputError, in bounded time and memory."""

import base64
import json
import struct
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from safetensors.numpy import save

from brahmic_verify import processes
from brahmic_verify.assets import Store
from brahmic_verify.corpus import Omissions, ReadOptions, json_arrays, plan
from brahmic_verify.errors import InputError
from brahmic_verify.tokenizer import load, weights
from tests import samples
from tests.gate.findings import FAILS, assert_diagnoses
from tests.gate.test_gguf import write_gguf

WEIGHTS = save({"lm_head.weight": np.zeros((263, 1), np.float16), "x": np.zeros(9, np.float16)})
RANKS = [base64.b64encode(token).decode() for token in (b"a", b"b", b"ab")]
TEKKEN = {
    "config": {"default_num_special_tokens": 2, "default_vocab_size": 5, "pattern": "."},
    "vocab": [{"rank": rank, "token_bytes": token} for rank, token in enumerate(RANKS)],
}
SMALL = samples.document()
SMALL["model"] |= {"vocab": {"a": 0, "b": 1, "ab": 2}, "merges": [["a", "b"]]}


def read_tokenizer(path):
    model = load(path)
    return model.all_tokens, model.merges, model.digest


def read_corpus(path):
    options = ReadOptions()
    return [list(shard.read(options, Omissions())) for shard in plan([str(path)], options)]


PARSERS = {
    "model.gguf": (read_tokenizer, None),
    "model.safetensors": (weights.read_header, WEIGHTS),
    "tokenizer.json": (read_tokenizer, json.dumps(SMALL)),
    "tekken.json": (read_tokenizer, json.dumps(TEKKEN)),
    "a.tiktoken": (read_tokenizer, "".join(f"{t} {n}\n" for n, t in enumerate(RANKS))),
    "vocab.txt": (read_tokenizer, "[UNK]\na\n##b\n"),
    "vocab.json": (read_tokenizer, '{"a": 0, "b": 1, "ab": 2, "Ġ": 3}'),
    "a.json": (read_corpus, '[{"text": "a", "lang": 1}, "b", {"messages": [{"content": "c"}]}]'),
    "a.jsonl": (read_corpus, '{"text": "a"}\n{"text": [{"value": "b"}], "source": 2}\n'),
    "a.csv": (read_corpus, 'title\ntext,lang\n"a,b",hi\nc,en\n'),
    "a.txt": (read_corpus, "a\nb\n"),
}
INSERTS = st.binary(max_size=8) | st.sampled_from(
    [b"\xff" * 8, b"\0", b"\x09\0\0\0" * 99, b"[" * 5000, b"9" * 5000, b"null", b"-1", b'"', b"\r"]
)
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 4, 8, 10**6]), INSERTS), max_size=3
)


@pytest.fixture(scope="module", params=PARSERS)
def parser(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("parsed") / request.param
    read, content = PARSERS[request.param]
    if request.param == "vocab.json":
        path.with_name("merges.txt").write_text("a b\n")
    content = content or write_gguf(path, load(samples.save(path.parent / "source"))).read_bytes()
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    assert read(path)
    return path, read, path.read_bytes()


@given(edits=EDITS, near_the_start=st.booleans())
def test_any_bytes(parser, edits, near_the_start):
    path, read, content = parser
    for where, removed, inserted in edits:
        at = int(where * min(len(content), 200 if near_the_start else 10**6))
        content = content[:at] + inserted + content[at + removed :]
    path.write_bytes(content)
    tracemalloc.start()
    try:
        with processes.limits(20), suppress(InputError):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 2**26
    finally:
        tracemalloc.stop()


def gguf_with(value):
    return b"GGUF" + struct.pack("<IQQQ", 3, 0, 1, 1) + b"k" + value


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"GGUF" + struct.pack("<IQQ", 3, 2**60, 0), "the limit is"),
        (gguf_with(struct.pack("<IIQ", 9, 8, 2**40)), "the limit is"),
        (gguf_with(struct.pack("<IQ", 8, 2**40)), "cut short"),
        (gguf_with(struct.pack("<I", 9) + struct.pack("<IQ", 9, 1) * 5000), "nests arrays"),
        (b"GGUF" + struct.pack(">IQQ", 3, 0, 1), "big-endian"),
    ],
    ids=["tensors", "array", "string", "nesting", "byte order"],
)
def test_a_gguf_header_is_refused_clearly(content, words, tmp_path):
    (path := tmp_path / "a.gguf").write_bytes(content)
    with pytest.raises(InputError, match=words):
        Store().resolve(str(path))


@pytest.mark.parametrize(
    "content",
    [WEIGHTS[:-1], WEIGHTS[:50], WEIGHTS + b"\0", WEIGHTS.replace(b"[263,1]", b"[999,1]"), b""],
    ids=["data", "header", "longer", "shape", "empty"],
)
def test_damaged_weights_are_a_fault(content, tiny):
    tiny.with_name("model.safetensors").write_bytes(content)
    assert_diagnoses(tiny, "weights-cover-every-id", FAILS, "cut short or damaged")


@pytest.mark.parametrize("length", [101, 300, 5000])
def test_one_item_of_an_array_has_the_record_limit(length, tmp_path, monkeypatch):
    monkeypatch.setattr(json_arrays, "MAX_RECORD_CHARACTERS", 100)
    monkeypatch.setattr(json_arrays, "_PIECE", 256)
    (path := tmp_path / "a.json").write_text(json.dumps(["a", "b" * length, "c"]))
    with pytest.raises(InputError, match="over the limit of 100 characters, after item 1"):
        read_corpus(path)
