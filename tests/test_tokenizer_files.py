"""Every kind of tokenizer file gives one model, or one line that names the cause."""

import base64
import gzip
import io
import json
import lzma

import pytest
import sentencepiece
import tiktoken
from hypothesis import given
from hypothesis import strategies as st

from brahmic_verify import files
from brahmic_verify.assets import Store
from brahmic_verify.errors import InputError
from brahmic_verify.probes import all_probes
from brahmic_verify.text.bytelevel import from_surface, to_surface
from brahmic_verify.tokenizer import load, ranks
from tests import samples

CLEAN = json.dumps(samples.document(), indent=1, ensure_ascii=False)
RANK_LINES = b"".join(
    b"%s %d\n" % (base64.b64encode(t), n) for n, t in enumerate([*samples.BYTES, b"ab"])
)


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(CLEAN.encode()),
        lzma.compress(CLEAN.encode()),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        ("\n" + CLEAN).replace("\n", "\r\n").encode(),
    ],
    ids=["gzip", "xz", "bom", "utf-16", "crlf"],
)
def test_saved_another_way(content, tmp_path, tiny):
    path = tmp_path / "my folder" / "saved.json"
    files.write_atomically(path, content)
    assert load(path).fingerprint == load(tiny).fingerprint
    assert load(path).pieces("the abc") == [b"the", b" ", b"abc"]


@pytest.mark.parametrize(
    "damage", ['["a" "b"]', '["a", "\\ud800"]', '["a", "\udcff"]', "[1, 2]", "["]
)
def test_damage_within_the_merges_is_named(damage, tiny):
    content = tiny.read_text().replace('"merges": [', f'"merges": [{damage}, ')
    tiny.write_bytes(content.encode(errors="surrogateescape"))
    with pytest.raises(InputError, match=r"tokenizer\.json"):
        _ = load(tiny).merges


def test_merges_as_strings(tmp_path, tiny):
    doc = samples.document()
    doc["model"]["merges"] = [" ".join(merge) for merge in doc["model"]["merges"]]
    assert load(samples.save(tmp_path, doc)).merges == load(tiny).merges


def test_saved_settings_change_no_count(tmp_path, tiny):
    backend = load(tiny).backend
    backend.enable_truncation(2)
    backend.enable_padding(length=50)
    backend.model.dropout = 0.9
    model = load(samples.save(tmp_path, backend.to_str()))
    assert model.encode("abcd the abc") == load(tiny).encode("abcd the abc")


@pytest.mark.parametrize(
    ("kind", "splitter", "spelled"),
    [
        ("WordPiece", "Whitespace", b"theriver"),
        ("Unigram", "Metaspace", b" the river"),
        ("Metaspace", "Metaspace", b" the river"),
        ("Bare", "None", b"the[UNK]river"),
    ],
)
def test_other_families(kind, splitter, spelled, tmp_path):
    library = samples.trained(kind)
    model = load(samples.save(tmp_path, library.to_str()))
    assert model.pre_tokenizer_kind == splitter
    assert model.encode("the river") == library.encode("the river").ids
    assert b"".join(model.pieces("the river")) == spelled
    assert model.vocab_size == library.get_vocab_size()


def test_sentencepiece(tmp_path):
    written = io.BytesIO()
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(samples.SENTENCES.values()),
        model_writer=written,
        vocab_size=700,
        model_type="bpe",
        byte_fallback=True,
        minloglevel=2,
    )
    (tmp_path / "tokenizer.model").write_bytes(written.getvalue())
    model = load(tmp_path)
    assert b"".join(model.pieces("the 東京")) == " the 東京".encode()
    assert model.decode(model.encode("the 東京")) == "the 東京"
    assert model.special.keys() == {"<unk>", "<s>", "</s>"}


def test_rank_file_warns_until_it_has_a_pattern(tmp_path):
    (tmp_path / "my.tiktoken").write_bytes(RANK_LINES.replace(b"\n", b"\r\n"))
    assert "assumed" in load(tmp_path).caveat
    assert load(tmp_path).pieces("ab") == [b"ab"]
    (tmp_path / "my.tiktoken.json").write_text('{"format": 1, "pattern": "."}')
    assert load(tmp_path).caveat is None
    assert load(tmp_path).pieces("ab") == [b"a", b"b"]


def test_o200k_encodes_as_tiktoken_does():
    model = Store().tokenizer("o200k_base")
    table = {token: id_ for id_, token in model.tokens.items()}
    theirs = tiktoken.Encoding(
        "o200k", pat_str=model.patterns[0], mergeable_ranks=table, special_tokens={}
    )
    assert model.encode_batch(all_probes()) == theirs.encode_ordinary_batch(all_probes())
    assert model.vocab_size == 200_019


def test_tekken_encodes_as_mistral_does():
    from mistral_common.tokens.tokenizers.tekken import Tekkenizer

    model = Store().tokenizer("tekken")
    theirs = Tekkenizer.from_file(model.path)
    assert model.encode_batch(all_probes()) == [
        theirs.encode(t, False, False) for t in all_probes()
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "does not exist"),
        (b"", "is empty"),
        (CLEAN.encode()[:999], "is truncated"),
        (gzip.compress(CLEAN.encode())[:500], "truncated or damaged"),
        (RANK_LINES[:-5], "line 257"),
        (b"hello there", "is not a tokenizer"),
        (b"[1, 2]", "not a tokenizer"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:0", "Git LFS pointer"),
        (b"\n<!DOCTYPE html><html>", "HTML page"),
        (b'{"tokenizer_class": "X"}', "tokenizer_config.json"),
        (b'{"a": 0, "model": 1}', "vocab.json"),
        (b'{"model": {"vocab": {"a": "x"}}}', "model.vocab"),
        (b'{"config": {}, "vocab": []}', "damaged Tekken"),
        (CLEAN.encode("utf-16-le"), "UTF-16"),
        (b"[" * 5000 + b"]" * 5000, "not valid JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_file(content, cause, tmp_path):
    if content is not None:
        (tmp_path / "tokenizer.json").write_bytes(content)
    with pytest.raises(InputError, match=cause) as raised:
        load(tmp_path / "tokenizer.json")
    assert "\n" not in str(raised.value)


def test_unpacked_size_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 2**20)
    (tmp_path / "tokenizer.json.gz").write_bytes(gzip.compress(b" " * 2**21))
    with pytest.raises(InputError, match="limit of 1 MiB"):
        load(tmp_path)


def test_hub_cache_of_links(tmp_path, tiny):
    repository = tmp_path / "models--org--name"
    snapshot = repository / "snapshots" / "abc"
    snapshot.mkdir(parents=True)
    (repository / "snapshots" / "older").mkdir()
    files.write_atomically(repository / "refs" / "main", "abc")
    blob = tiny.rename(repository / "blob")
    (snapshot / "tokenizer.json").symlink_to(blob)
    (snapshot / "tokenizer_config.json").symlink_to(tiny.with_name("tokenizer_config.json"))
    assert load(repository).config == samples.CONFIG
    blob.unlink()
    with pytest.raises(InputError, match="which is missing"):
        load(repository)


@given(st.binary(min_size=1))
def test_surface_round_trip(token):
    assert from_surface(to_surface(token)) == token


@given(st.lists(st.text("abc", min_size=2, max_size=4), unique=True), st.text("abc", min_size=1))
def test_our_bpe_is_tiktokens(words, text):
    table = ranks.rank_table(samples.BYTES + [word.encode() for word in words])
    theirs = tiktoken.Encoding("t", pat_str=".+", mergeable_ranks=table, special_tokens={})
    text += "!"  # So that tiktoken merges, and does not just look the whole text up.
    assert [table[piece] for piece in ranks.merge_down(text.encode(), table)] == theirs.encode(text)


JSON = st.recursive(
    st.none() | st.integers(-1, 300) | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["type", "id", "content", "a"]), inner)
    ),
    max_leaves=6,
)
PLACES = [
    "added_tokens",
    "normalizer",
    "pre_tokenizer",
    "decoder",
    "model",
    "vocab",
    "merges",
    "type",
]


@given(place=st.sampled_from(PLACES), value=JSON)
def test_any_edit_loads_or_is_refused(place, value, tmp_path_factory):
    doc = samples.document()
    (doc if place in doc else doc["model"])[place] = value
    try:
        model = load(samples.save(tmp_path_factory.getbasetemp() / "edited", doc))
        outcome = (model.fingerprint, model.pre_tokenizer_kind, model.patterns, model.load_error)
    except InputError as error:
        outcome = str(error)
    assert outcome


def test_a_tokenizer_under_any_name_is_found_unless_there_are_two(tmp_path):
    (tmp_path / "notes.json").write_text('{"epochs": 3}')
    for name in "mine.json", "mine.json.orig":
        (tmp_path / name).write_text(CLEAN, "utf-8")
    assert load(tmp_path).path.name == "mine.json"
    (tmp_path / "other.json").write_text(CLEAN, "utf-8")
    with pytest.raises(InputError, match="name the one to use"):
        load(tmp_path)
