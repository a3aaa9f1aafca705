"""Word counts give the totals of the real text, or are refused."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from brahmic_verify.assets import Store
from brahmic_verify.errors import InputError
from brahmic_verify.measure.encoding import SpansWordsError, encode
from brahmic_verify.measure.sample import Sample, count_words
from brahmic_verify.measure.tally import count, tally_of
from brahmic_verify.measure.word_cuts import can_span
from brahmic_verify.runs import word_counts
from brahmic_verify.surgery.profile import load_profile
from brahmic_verify.tokenizer import load
from tests import samples
from tests.conftest import SHARED

TEXT = ["the abc  a the", " the a\nabc a ", *samples.SENTENCES.values()]
APART = (
    "indictrans2",
    "gguf-gpt2",
    "gguf-llama",
)  # Two models, and two files that were saved as text.
REAL = sorted(
    [
        *(SHARED / "data" / "tokenizers").glob("*"),
        *(path for path in (SHARED / "data" / "wild").glob("*") if path.name not in APART),
        *(SHARED / "data" / "wild").glob("indictrans2/*"),
    ]
)


def as_words(documents):
    return Sample.of_words(*count_words(documents))


def figures(tally):
    return tally.fires, tally.documents, tally.words, tally.characters, tally.utf8_bytes


@pytest.fixture(scope="module", params=["ByteLevel", "WordPiece", "Unigram", "Metaspace"])
def family(request, tmp_path_factory):
    doc = None if request.param == "ByteLevel" else samples.trained(request.param).to_str()
    return load(samples.save(tmp_path_factory.mktemp("family"), doc))


@given(st.lists(st.text("ab th\n.क", max_size=12), min_size=1, max_size=5))
def test_counts_equal_the_text(family, documents):
    assert figures(count(family, as_words(documents))) == figures(count(family, documents))


def test_a_rule_for_a_texts_first_space_spans_nothing(tmp_path):
    """`transformers` writes one when it converts a SentencePiece model."""
    doc = samples.document()
    doc["normalizer"] = {"type": "Replace", "pattern": {"Regex": r"\A "}, "content": "  "}
    model = load(samples.save(tmp_path, doc))
    assert figures(count(model, as_words(TEXT))) == figures(count(model, TEXT))


def spanning_token(doc):
    doc.update(samples.document(["a ", "a t"]))
    doc["pre_tokenizer"] = {"type": "ByteLevel", "add_prefix_space": False, "trim_offsets": True}
    doc["pre_tokenizer"]["use_regex"] = False


def replacing_a_phrase(doc):
    doc["normalizer"] = {"type": "Replace", "pattern": {"String": "the abc"}, "content": "x"}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (spanning_token, "the token 'a '"),
        (lambda doc: samples.add_token(doc, "the abc"), "the token 'the abc'"),
        (lambda doc: samples.add_token(doc, "abc", rstrip=True), "other IDs together than apart"),
        (lambda doc: samples.set_pattern(doc, r"the \w+|\S+|\s"), "pre-tokenizer's pattern"),
        (replacing_a_phrase, "normalizer's pattern"),
    ],
)
def test_what_spans_a_space_is_refused(change, cause, tmp_path):
    doc = samples.document()
    change(doc)
    with pytest.raises(SpansWordsError, match=cause):
        count(load(samples.save(tmp_path, doc)), as_words(TEXT))


@pytest.mark.parametrize(
    ("pattern", "spans"),
    [
        (r"\w+ ?", True),
        (r"\w+(?= b)", True),
        (r"(?<=a) b", True),
        (r"[^\n]+", True),
        (r"(?i:'s)|[^\r\n\p{L}]?+\p{L}++|\s++$| {2,}", False),
        (r" ?[\x{900}-\x{97f}]+(?: [\x{900}-\x{97f}]+)*", False),  # No such letter in the text.
    ],
)
def test_which_patterns_span(pattern, spans):
    assert can_span(pattern, "ab.") == spans


def test_a_refusal_is_not_measured(verify, tmp_path):
    doc = samples.document()
    samples.add_token(doc, "of the")
    run = verify(samples.save(tmp_path, doc), "-k", "flores200/brahmic-131k/en", "-m", "claim")
    check = run.checks["flores200/brahmic-131k/en"]
    assert (check["verdict"], "fetch flores200" in check["note"]) == ("not-measured", True)


@pytest.mark.full_size
def test_tekkens_row_needs_no_download(verify, tiny):
    run = verify(tiny, "-k", "test_fertility[flores200/tekken/", suite="compression")
    assert [check["verdict"] for check in run.checks.values()] == ["reproduced"] * 12


def test_the_builder_refuses_them():
    with pytest.raises(InputError, match="counts an evaluation set"):
        load_profile(word_counts.path_of("flores200", "hi"))


def test_they_are_small_and_hold_no_text_without_spaces():
    assert sum(path.stat().st_size for path in word_counts.FOLDER.glob("*/*")) < 4_000_000
    assert not {"zh", "ja"} & set(word_counts.languages("flores200"))


@pytest.mark.slow
def test_they_are_the_counts_of_the_real_text(data):
    for corpus in "flores200", "romanised", "gsm8k":
        for language in [None] if corpus == "gsm8k" else word_counts.languages(corpus):
            first, later = count_words(Store(data).corpus(corpus, language).documents)
            stored = word_counts.load(word_counts.path_of(corpus, language))
            pairs = list(zip(stored.texts, stored.counts, strict=True))
            assert (dict(pairs[: stored.openers]), dict(pairs[stored.openers :])) == (first, later)


@pytest.mark.parametrize("path", REAL, ids=lambda path: path.name)
@pytest.mark.slow
def test_real_tokenizers_agree_on_real_text(path, data):
    model = load(path)
    for language in "fr", "te":  # They have the most unusual spaces and joiners.
        documents = Store(data).corpus("flores200", language).documents
        stored = word_counts.load(word_counts.path_of("flores200", language))
        assert figures(count(model, stored)) == figures(count(model, documents))


def test_words_packed_into_lines_give_the_same_tally(family, monkeypatch):
    documents = [*samples.SENTENCES.values(), "the abc the a\n the ab  ab"]
    apart = tally_of(encode(family, as_words(documents)), with_splits=True)
    monkeypatch.setattr("brahmic_verify.measure.encoding._WORTH_PACKING", 0)
    assert tally_of(encode(family, as_words(documents)), with_splits=True) == apart
