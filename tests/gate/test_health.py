"""Each health check, on the smallest tokenizer or corpus that has its fault."""

import json
from pathlib import Path

import pytest

from brahmic_verify.assets import Store
from brahmic_verify.measure import metrics, tally
from brahmic_verify.measure.encoding import encode
from brahmic_verify.measure.sample import Sample
from brahmic_verify.tokenizer import TokenizerModel, load
from tests import samples
from tests.gate.findings import FAILS, NOTES, QUICK, assert_diagnoses, faults, records
from tests.samples import add_entry, add_token, rename, set_pattern
from tests.trips import tripping, trips

TRUNCATION = {"direction": "Right", "max_length": 2, "strategy": "LongestFirst", "stride": 0}
STRIP = {"type": "Strip", "strip_left": True, "strip_right": True}
PADDING = {
    "strategy": "BatchLongest",
    "direction": "Right",
    "pad_to_multiple_of": None,
    "pad_id": 0,
    "pad_type_id": 0,
    "pad_token": "x",
}


def setting(**stages):
    return lambda doc: doc.update(stages)


def replacing(old, new):
    return setting(normalizer={"type": "Replace", "pattern": {"String": old}, "content": new})


def model(**values):
    return lambda doc: doc["model"].update(values)


def without(surface):
    return lambda doc: doc["model"]["vocab"].pop(surface)


def out_of_reach(*, ignore_merges):
    def damage(doc):
        doc.update(samples.document(["bc", "ab", "abc"]))
        doc["model"].update(
            merges=[["b", "c"], ["a", "b"], ["ab", "c"]], ignore_merges=ignore_merges
        )

    return damage


def sparse(doc):
    doc.update(samples.document([], []))
    doc["added_tokens"] = [vars(samples.AddedToken(300, "<|x|>"))]


def lower_cased(doc):
    doc["normalizer"] = {"type": "Lowercase"}
    doc["added_tokens"][0]["normalized"] = True


def prefix_space(*words):
    def damage(doc):
        doc["pre_tokenizer"] = {"type": "ByteLevel", "add_prefix_space": True, "trim_offsets": True}
        for word in words:
            add_token(doc, word)

    return damage


def trimmed_offsets(doc):
    trimming = {"type": "ByteLevel", "add_prefix_space": True, "trim_offsets": True}
    doc.update(samples.document(["th", "the", " the"]))
    doc.update(pre_tokenizer=trimming, post_processor=trimming | {"add_prefix_space": False})


def decomposed(doc):
    doc["normalizer"] = {"type": "NFD"}
    add_entry(doc, "é".encode())


# The check, the damage, the verdict, and what the note must say.
FAULTS = [
    ("loads", without("ab"), FAILS, "out of vocabulary"),
    ("no-saved-truncation", setting(truncation=TRUNCATION), FAILS, "over 2 tokens"),
    ("no-saved-padding", setting(padding=PADDING), FAILS, "no_padding"),
    ("no-saved-dropout", model(dropout=0.1), FAILS, "0.1"),
    (
        "every-byte-has-a-token",
        lambda d: rename(d, "b", "bb"),
        FAILS,
        "62 have no token, and are dropped. Example: 'b'",
    ),
    ("every-byte-has-a-token", lambda d: rename(d, "À", "bb"), NOTES, "never uses"),
    ("unknown-token-exists", model(unk_token="<unk>"), FAILS, "<unk>"),
    ("merges-name-real-tokens", without("ab"), FAILS, "the merge 'a b' needs 'ab'"),
    ("merges-are-listed-once", lambda d: d["model"]["merges"].append(["a", "b"]), NOTES, "'a b'"),
    (
        "merges-reach-every-token",
        out_of_reach(ignore_merges=True),
        NOTES,
        "through `ignore_merges`. Example: 'abc'",
    ),
    (
        "merges-reach-every-token",
        out_of_reach(ignore_merges=False),
        NOTES,
        "none of them can be produced",
    ),
    (
        "pipeline-lets-every-token-through",
        lambda d: add_entry(d, b"a b"),
        NOTES,
        "1 token can never be produced, because the pre-tokenizer",
    ),
    ("pipeline-lets-every-token-through", decomposed, NOTES, "because the normalizer"),
    (
        "each-id-has-one-token",
        lambda d: d["model"]["vocab"].update(zz=97),
        FAILS,
        "97 is 'a', 'zz'",
    ),
    ("each-token-has-one-id", lambda d: add_token(d, "abc"), FAILS, "'abc'"),
    ("ids-have-no-gaps", lambda d: d["model"]["vocab"].update(zz=999), FAILS, "ID 263"),
    ("entries-use-the-byte-alphabet", lambda d: add_entry(d, " कि"), NOTES, "raw text"),
    ("added-tokens-keep-their-ids", sparse, FAILS, "300 in the file and loads as 256"),
    ("added-tokens-decode", lambda d: add_token(d, "đem"), FAILS, "'đem' comes back as"),
    ("added-tokens-leave-spaces", lambda d: add_token(d, "word", lstrip=True), FAILS, "a word b"),
    ("text-beside-added-tokens-comes-back", prefix_space("foo"), FAILS, "'afoob' comes back as"),
    ("text-beside-added-tokens-comes-back", prefix_space(), NOTES, "beside a special token"),
    (
        "control-tokens-are-not-plain-text",
        lambda d: add_token(d, "user", special=True),
        FAILS,
        "'user'",
    ),
    ("control-tokens-hold-at-boundaries", lambda d: add_token(d, "a<|bos"), FAILS, "a<|bos|>b"),
    ("look-alikes-are-plain-text", lower_cased, FAILS, "<|BOS|>"),
    (
        "fim-tokens-come-together",
        lambda d: add_token(d, "<|fim_prefix|>", special=True),
        FAILS,
        "fim_middle",
    ),
    ("probes-come-back", setting(decoder=None), FAILS, "text is lost"),
    ("every-code-point-comes-back", replacing("\u0b5c", ""), FAILS, "U+0B5C"),
    ("random-text-comes-back/whitespace", replacing("\t", " "), FAILS, "U+0009"),
    ("long-sequence-comes-back", lambda d: rename(d, "b", "bb"), FAILS, "'b' comes back as ''"),
    ("normalizer-keeps-text", setting(normalizer={"type": "Lowercase"}), FAILS, "Lowercase"),
    ("normalizer-keeps-text", setting(normalizer=STRIP), FAILS, "Strip"),
    ("offsets-cover-their-text", trimmed_offsets, FAILS, "offsets"),
    ("normalizer-keeps-text", replacing("\u200d", " "), FAILS, "ZERO WIDTH JOINER became U+0020"),
    ("normalizer-keeps-text", setting(normalizer={"type": "StripAccents"}), FAILS, "SIGN"),
    (
        "normalizer-keeps-text",
        setting(normalizer={"type": "NFKC"}),
        FAILS,
        "changes what the text says",
    ),
    (
        "words-stay-whole-at-vowel-signs",
        lambda d: set_pattern(d, r" ?\p{L}+|\P{L}"),
        NOTES,
        "Hindi",
    ),
    (
        "pattern-reads-the-same-in-other-engines",
        lambda d: set_pattern(d, r"\p{N}{1,3}+|\D"),
        NOTES,
        "in other engines",
    ),
    ("numbers-split-by-one-rule", lambda d: d.update(samples.document(["10"])), NOTES, "10|"),
]


def test_a_sound_tokenizer_has_no_findings(verify, tiny):
    run = verify(tiny, "-m", "health")
    assert run.status == 0
    assert len(run.with_verdict("met")) > 35
    assert not [check["id"] for check in run.checks.values() if check["remark"]]


@pytest.mark.parametrize(
    ("name", "damage", "verdict", "words"), tripping(FAULTS), ids=[f[0] for f in FAULTS]
)
def test_fault(name, damage, verdict, words, tmp_path):
    doc = samples.document()
    damage(doc)
    assert_diagnoses(samples.save(tmp_path, doc, samples.CONFIG), name, verdict, words)


def test_repeated_json_key(tmp_path):
    text = json.dumps(samples.document()).replace('"ab": 256', '"ab": 5, "ab": 256')
    assert_diagnoses(samples.save(tmp_path, text), "each-token-has-one-id", FAILS, "'ab'")


def test_byte_order_mark_stops_the_library(tiny):
    tiny.write_bytes(tiny.read_text().encode("utf-8-sig"))
    assert_diagnoses(tiny, "loads", FAILS, "byte-order mark")


@trips("encoding-is-deterministic")
def test_nondeterminism(tiny, monkeypatch):
    monkeypatch.setattr(TokenizerModel, "encode", lambda model, text: [id(model)])
    assert_diagnoses(tiny, "encoding-is-deterministic", FAILS, "different IDs")


def test_a_file_that_does_not_load_fails_any_run(verify, tmp_path):
    doc = samples.document()
    without("ab")(doc)
    run = verify(samples.save(tmp_path, doc), "-k", "test_probe", suite="roundtrip")
    assert run.status == 1
    assert {check["verdict"] for check in run.checks.values()} == {"not-measured"}


@pytest.mark.parametrize("kind", ["WordPiece", "Unigram", "Metaspace", "Bare", "SentencePiece"])
def test_any_kind_gets_findings_and_no_crash(kind, tmp_path):
    if kind == "SentencePiece":
        path = Store().tokenizer("tekken").path.with_name("tokenizer.model.v1")
    else:
        path = samples.save(tmp_path, samples.trained(kind).to_str())
    corpus = samples.write_jsonl(tmp_path / "corpus.jsonl", samples.records(2))
    found = records(path, *QUICK, "metrics-on-the-corpus", corpus=[str(corpus)])
    assert found["traits"]["details"]["traits"]
    assert [r for r in found.values() if r["verdict"] == FAILS and not r["findings"]] == []


CORPUS_FAULTS = [
    ("no-control-tokens-in-the-text", "a <|eos|> b", FAILS, "'<|eos|>' 1 time"),
    ("no-foreign-chat-tags-in-the-text", "[INST] hi <|im_end|>", NOTES, "[INST]"),
    ("vocabulary-use", "a", NOTES, "unused"),
    ("drift-between-sources", "q q q q", NOTES, "one and two"),
    ("corpus-comes-back", "z", FAILS, "'z'"),
    ("metrics-on-the-corpus", "z", FAILS, "English"),
]


@pytest.fixture
def without_z(tmp_path):
    doc = samples.document()
    rename(doc, "z", "zz")
    rename(doc, "y", "yy")
    doc["model"]["unk_token"] = "<|bos|>"
    return samples.save(tmp_path / "without-z", doc)


@pytest.mark.parametrize(("name", "text", "verdict", "words"), tripping(CORPUS_FAULTS))
def test_corpus_fault(name, text, verdict, words, without_z, tmp_path):
    rows = [{"text": "abc", "source": "one"}, {"text": text, "source": "two"}]
    corpus = samples.write_jsonl(tmp_path / "en.jsonl", rows)
    assert_diagnoses(without_z, name, verdict, words, corpus=[str(corpus)])


@trips("metrics-on-flores")
def test_unknown_tokens_on_flores(without_z):
    assert_diagnoses(without_z, "metrics-on-flores", FAILS, "English", chosen_languages=["en"])


def test_metrics_by_hand(tiny):
    texts = ["the xy कि"]  # the | space x y | space and six single bytes
    sample = Sample(texts)
    found = metrics.of_tally(tally.tally_of(encode(load(tiny), sample), with_splits=True), 256)
    assert found["fertility"] == 11 / 3
    assert found["bytes per token"] == 13 / 11
    assert found["fragments %"] == pytest.approx(100 * 6 / 11)
    assert found["single-token words %"] == pytest.approx(100 / 3)
    assert found["split graphemes %"] == 100 / 8
    assert metrics.renyi_efficiency([5] * 16, 256) == pytest.approx(0.5)


REGRESSIONS = [
    ("special-ids", {}, FAILS, "'<|bos|>' was 261 and is 257"),
    ("fertility/corpus", {}, FAILS, "English +"),
    ("segmentation/corpus", {"max_resegmented": 10}, FAILS, "100.0% of texts"),
    ("vocabulary-and-merges", {}, FAILS, "'th' was 259 and is 256"),
]


@pytest.fixture
def regressed(tmp_path, tiny):
    corpus = samples.write_jsonl(tmp_path / "en.jsonl", [{"text": "the abc"}])
    options = {"baseline": str(tiny), "corpus": [str(corpus)]}
    return samples.save(tmp_path / "new", samples.document(["th"])), options


@pytest.mark.parametrize(("name", "limits", "verdict", "words"), tripping(REGRESSIONS))
def test_regression(name, limits, verdict, words, regressed):
    path, options = regressed
    assert_diagnoses(path, name, verdict, words, **options, **limits)


def test_threshold_comes_from_the_projects_config(shell, verify, regressed):
    """pytest would take the tokenizer's path for a test path, and look for the config there."""
    path, options = regressed
    arguments = ["--tokenizer", path, "-k", "test_fertility and corpus", "-m", "health"]
    arguments += [
        "--tokenizer-baseline",
        options["baseline"],
        "--tokenizer-corpus",
        *options["corpus"],
    ]
    assert verify(*arguments[1:]).status == 1
    Path(shell.folder, "pytest.ini").write_text("[pytest]\ntokenizer_max_fertility_increase = 500")
    assert shell("pytest", *arguments).status == 0


@trips("added-words-are-matched")
def test_an_added_word_after_punctuation(tmp_path):
    doc = json.loads(samples.trained("Metaspace").to_str())
    doc["normalizer"] = {"type": "Prepend", "prepend": "▁"}
    add_token(doc, "भारत", normalized=True)
    assert_diagnoses(samples.save(tmp_path, doc), "added-words-are-matched", NOTES, "'(भारत)'")


def test_a_mangled_word_is_one_fault(tmp_path):
    doc = samples.document()
    add_token(doc, "mañana")
    assert faults(samples.save(tmp_path, doc)) == {"added-tokens:mangled"}


def test_an_added_token_that_is_spelled_like_a_byte_does_not_blame_the_model(tmp_path):
    doc = samples.document()
    add_token(doc, "é")
    assert faults(samples.save(tmp_path, doc)) == {"added-tokens:mangled", "model:repeated-tokens"}


def test_the_step_of_the_pre_tokenizer_that_drops_text_is_named(tmp_path):
    doc = samples.document()
    drops = {"type": "Split", "pattern": {"String": "\t"}, "behavior": "Removed", "invert": False}
    doc["pre_tokenizer"]["pretokenizers"].insert(0, drops)
    path = samples.save(tmp_path, doc)
    assert_diagnoses(path, "probes-come-back", FAILS, "text is lost in the pre-tokenizer's Split")


def test_a_space_is_never_unknown(tmp_path):
    doc = json.loads(samples.trained("Unigram").to_str()) | {"pre_tokenizer": None}
    assert_diagnoses(samples.save(tmp_path, doc), "probes-come-back", FAILS, "every space")


def test_unknown_text_is_no_word(tmp_path):
    doc = json.loads(samples.trained("Unigram").to_str())
    doc["model"]["unk_id"] = 5
    path = samples.save(tmp_path, doc, {"unk_token": "[UNK]"})
    assert_diagnoses(path, "unknown-token-exists", FAILS, "set `model.unk_id` to 0")


def test_one_spelling_of_each_letter_is_one_trait(tmp_path):
    spellings = {"ല\u0d4d\u200d": "ൽ", "ന\u0d4d\u200d": "ൻ", "\u09a1\u09bc": "\u09dc"}
    steps = [
        {"type": "Replace", "pattern": {"String": a}, "content": b} for a, b in spellings.items()
    ]
    normalizer = {"type": "Sequence", "normalizers": [{"type": "NFC"}, *steps]}
    path = samples.save(tmp_path, samples.document() | {"normalizer": normalizer})
    assert faults(path, "every-code-point-comes-back") == set()
    assert len(records(path, "traits")["traits"]["details"]["traits"]) == 1


@trips("traits")
def test_a_trait_fails_a_lossless_tokenizer(tmp_path):
    path = samples.save(tmp_path, samples.trained("WordPiece").to_str())
    assert_diagnoses(path, "traits", FAILS, "lossless", lossless=True)
