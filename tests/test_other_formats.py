"""vocab.txt, vocab.json with merges.txt, rank files and GGUF, against their own libraries."""

import base64
import json

import gguf
import pytest
import tiktoken

from brahmic_verify.errors import InputError
from brahmic_verify.tokenizer import load

from . import samples
from .findings import FAILS, assert_diagnoses, faults


def write_gguf(path, *, pre="gpt-2", eos=262):
    doc = samples.document()
    tokens = sorted(doc["model"]["vocab"], key=doc["model"]["vocab"].get)
    writer = gguf.GGUFWriter(path, "llama")
    writer.add_tokenizer_model("gpt2")
    writer.add_tokenizer_pre(pre)
    writer.add_token_list(tokens)
    writer.add_token_types([3 if token.startswith("<|") else 1 for token in tokens])
    writer.add_token_merges([" ".join(merge) for merge in doc["model"]["merges"]])
    writer.add_eos_token_id(eos)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.close()
    return path


def test_gguf_encodes_only_where_we_match_llama_cpp(tmp_path):
    known = write_gguf(tmp_path / "known.gguf")
    assert load(known).encode("the abc") == [260, 32, 257]
    assert faults(known) == set()
    with pytest.raises(InputError, match=r"cannot match llama\.cpp"):
        load(write_gguf(tmp_path / "other.gguf", pre="new")).encode("the")


def test_gguf_ids_are_checked_whatever_its_pre_tokenizer(tmp_path):
    path = write_gguf(tmp_path / "model.gguf", pre="new", eos=263)
    assert_diagnoses(path, "model-config-fits", FAILS, "263")


def test_vocab_txt_is_word_piece(tmp_path):
    (tmp_path / "vocab.txt").write_text("[PAD]\n[UNK]\n[CLS]\n[SEP]\n[MASK]\nun\n##do\n")
    assert load(tmp_path).encode("undo x") == [5, 6, 1]


def test_vocab_json_with_merges(tmp_path):
    model = samples.document()["model"]
    (tmp_path / "vocab.json").write_text(json.dumps(model["vocab"]))
    (tmp_path / "merges.txt").write_text("\n".join(map(" ".join, model["merges"])), "utf-8")
    assert load(tmp_path).pieces("the abc") == [b"the", b" ", b"abc"]


def write_ranks(path, ranks):
    path.write_text("".join(f"{base64.b64encode(t).decode()} {rank}\n" for t, rank in ranks))
    return path


def test_a_rank_file_is_read_as_tiktoken_reads_it(tmp_path):
    ranks = {token: n for n, token in enumerate([*samples.BYTES, b"20", b"24", b"202"])}
    pattern = r"\p{N}{1,3}+|\D"
    (tmp_path / "tokenizer_config.json").write_text(json.dumps({"pat_str": pattern}))
    model = load(write_ranks(tmp_path / "digits.tiktoken", ranks.items()))
    native = tiktoken.Encoding("", pat_str=pattern, mergeable_ranks=ranks, special_tokens={})
    assert model.encode("2024") == native.encode("2024") == [258, 52]


def test_a_repeated_rank_is_named(tmp_path):
    ranks = [*zip(samples.BYTES, range(256), strict=True), (b"ab", 256), (b"cd", 256)]
    with pytest.raises(InputError, match="256"):
        load(write_ranks(tmp_path / "twice.tiktoken", ranks)).encode("ab")
