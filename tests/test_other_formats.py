"""vocab.txt, vocab.json with merges.txt, rank files and SentencePiece, against the libraries."""

import base64
import json

import pytest
import sentencepiece
import tiktoken

from brahmic_verify.errors import InputError
from brahmic_verify.tokenizer import load
from tests import samples
from tests.gate.findings import FAILS, NOTES, assert_diagnoses, diagnosed, faults


def test_vocab_txt_is_word_piece(tmp_path):
    (tmp_path / "vocab.txt").write_text("[PAD]\n[UNK]\n[CLS]\n[SEP]\n[MASK]\nun\n##do\n")
    assert load(tmp_path).encode("undo x") == [5, 6, 1]


def test_vocab_json_with_merges(tmp_path):
    model = samples.document()["model"]
    (tmp_path / "vocab.json").write_text(json.dumps(model["vocab"]))
    (tmp_path / "merges.txt").write_text("\n".join(map(" ".join, model["merges"])), "utf-8")
    assert load(tmp_path).pieces("the abc") == [b"the", b" ", b"abc"]


def test_vocab_json_has_the_special_tokens_of_its_class(tmp_path):
    model = samples.document(special=("<|endoftext|>", "</s>"))["model"]
    (tmp_path / "vocab.json").write_text(json.dumps(model["vocab"]))
    (tmp_path / "merges.txt").write_text("\n".join(map(" ".join, model["merges"])), "utf-8")
    (tmp_path / "tokenizer_config.json").write_text('{"tokenizer_class": "Qwen2Tokenizer"}')
    assert load(tmp_path).encode("a</s><|endoftext|>") == [*b"a</s>", 261]


def train_sentencepiece(folder, text, **options):
    sentencepiece.SentencePieceTrainer.Train(
        sentence_iterator=iter([text] * 9),
        model_prefix=folder / "tokenizer",
        vocab_size=120,
        hard_vocab_limit=False,
        character_coverage=1,
        minloglevel=2,
        **options,
    )
    return folder / "tokenizer.model"


def test_appended_pieces_need_their_parts(tmp_path):
    path = train_sentencepiece(tmp_path, samples.SENTENCES["en"], model_type="bpe")
    assert diagnosed(path, "merges-reach-every-token") == []
    proto = load(path).proto
    for word in {word for word in samples.SENTENCES["hi"].split() if len(word) > 2}:
        proto.pieces.add(piece=f"▁{word}", score=0)
    path.write_bytes(proto.SerializeToString())
    assert_diagnoses(path, "merges-reach-every-token", FAILS, "the limit is 5%")


def test_a_joiner_that_becomes_a_space_splits_words(tmp_path):
    text = "ఆన్\u200cలైన్ బస్\u200cలో వర్షం"
    path = train_sentencepiece(tmp_path, text)
    corpus = samples.write_jsonl(tmp_path / "te.jsonl", [{"text": text}])
    assert faults(path) == set()
    assert_diagnoses(path, "traits", FAILS, "non-joiner into a space", lossless=True)
    assert_diagnoses(path, "corpus-comes-back", FAILS, "of Telugu", corpus=[str(corpus)])


def test_a_sentence_model_sets_its_own_truncation(tmp_path):
    saved = {"direction": "Right", "max_length": 2, "strategy": "LongestFirst", "stride": 0}
    path = samples.save(tmp_path, samples.document() | {"truncation": saved})
    (tmp_path / "sentence_bert_config.json").write_text("{}")
    assert_diagnoses(path, "no-saved-truncation", NOTES, "affects only bare `tokenizers`")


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
