"""Each metric on a case that is small enough to work out, or against another implementation."""

import unicodedata

import pytest
import regex
import tokenization_scorer
from hypothesis import given
from hypothesis import strategies as st
from tokenizers import Tokenizer

from brahmic_verify.measure import code, digits, metrics, morphology, normal_forms, vocabulary
from brahmic_verify.measure.sample import Sample
from brahmic_verify.measure.tally import count
from brahmic_verify.tokenizer import load
from tests import samples

TEXTS = list(samples.SENTENCES.values())


@pytest.fixture
def tokenizer(tmp_path):
    def make(*words, pattern=None, **stages):
        doc = samples.document(words) | stages
        if pattern:
            samples.set_pattern(doc, pattern)
        return load(samples.save(tmp_path, doc))

    return make


def test_against_the_bare_library_and_tokenization_scorer(tiny):
    bare, model = Tokenizer.from_file(str(tiny)), load(tiny)
    pieces = [bare.encode(text).tokens for text in TEXTS]
    found, tokens = metrics.of_tally(count(model, TEXTS), model.vocab_size), sum(map(len, pieces))
    assert found["fertility"] == tokens / sum(len(text.split()) for text in TEXTS)
    assert found["bytes per token"] == len("".join(TEXTS).encode()) / tokens
    for name, size in ("Rényi efficiency, observed", {}), ("Rényi efficiency", {"vocab": 263}):
        expected = tokenization_scorer.score(pieces, metric="renyi", power=2.5, **size)
        assert found[name] == pytest.approx(expected)


@given(st.lists(st.text("aé \r\n\u0301कि्ष\u200d👩🇮🇳한\u1100\u1161\u0600", max_size=8), max_size=4))
def test_clusters_are_those_of_the_regex_library(texts):
    layout = Sample(texts).layout
    assert layout.graphemes.weights.sum() == sum(len(regex.findall(r"\X", text)) for text in texts)


def test_morphemes(tokenizer):
    model = tokenizer("wa", "wal", "walk", "ju", "jum", "pe", "ped", "go", "gos", pattern=r"\S+| ")
    found = morphology.score(model, {"walked": "walk", "jumped": "jump", "gos": "go"})
    # walk|e|d has the edge and jum|ped has not. The third word is one token.
    assert (found.words, found.one_token_words) == (2, 1)
    assert (found.recall, found.precision) == (50, pytest.approx(100 / 3))


def test_a_word_that_is_annotated_in_parts_is_scored_whole():
    rows = [
        ("1-2", "homeward", "_"),
        ("1", "home", "home"),
        ("2", "wards", "ward"),
        ("3", "cats", "cat"),
    ]
    lines = "\n".join("\t".join([*row, *"_" * 7]) for row in rows)
    assert morphology.suffixed_words(lines) == {"homeward": "home", "cats": "cat"}


def test_digits(tokenizer):
    pairs = [f"{n:02}" for n in range(100)]
    assert digits.figures(tokenizer(*pairs, pattern=r"\d{1,2}|\D")) == {
        "digit group": 2,
        "digit direction": "left",
        "digit consistency %": 100,
    }
    from_the_right = tokenizer(*pairs, pattern=r"\d{1,2}(?=(?:\d\d)*\b)|\D")
    assert digits.figures(from_the_right)["digit direction"] == "right"
    assert digits.figures(tokenizer(*pairs[:30]))["digit consistency %"] < 70


def test_code(tokenizer):
    model = tokenizer("x+", pattern=r"\S+|\s")
    found = code.figures(model, ["x+=10"])  # x+ = 1 0
    assert (found["lexeme recall %"], found["lexeme precision %"]) == (50, pytest.approx(100 / 3))
    assert code.figures(model, ["if a:\n    b\n    c\n"])["tokens per indent"] == 4
    assert code.figures(model, ["f('abc')"])["lexeme precision %"] == 100


def test_vocabulary(tokenizer):
    shares, vowel_sign_starts = vocabulary.composition(tokenizer(b"\xe0\xa4", "क", "ि", "कि", "ab"))
    assert shares["Devanagari"] == 100 * 3 / 261
    assert shares["Latin"] == 100 * 53 / 261
    assert vowel_sign_starts == pytest.approx(100 / 3)


def test_normal_forms(tokenizer):
    spellings = normal_forms.two_spellings(Sample(["a é"])).items()
    assert dict(spellings) == {"é": unicodedata.normalize("NFD", "é")}
    # A space and é are two tokens. A space, e and the accent's two bytes are four.
    assert normal_forms.figures(tokenizer("é"), spellings) == {
        "NFD same IDs %": 0,
        "NFD cost %": 100,
    }
    composing = tokenizer("é", normalizer={"type": "NFC"})
    assert normal_forms.figures(composing, spellings) == {"NFD same IDs %": 100, "NFD cost %": 0}
