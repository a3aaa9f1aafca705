"""Each health check, on the smallest tokenizer or corpus that has its fault."""

import json
from pathlib import Path

import pytest

from brahmic_verify.assets import Store
from brahmic_verify.diagnose import long_runs
from brahmic_verify.diagnose.exam import Exam
from brahmic_verify.measure import metrics, tally
from brahmic_verify.measure.encoding import encode
from brahmic_verify.measure.sample import Sample
from brahmic_verify.tokenizer import TokenizerModel, load

from . import samples
from .findings import FAILS, NOTES, assert_diagnoses, assert_finds, findings
from .samples import add_entry, add_token, rename, set_pattern
from .test_chat_templates import CHAT_FAULTS
from .test_health_configs import CONFIG_FAULTS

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
        "hides it when one is a whole pre-token. Example: 'abc'",
    ),
    ("merges-reach-every-token", out_of_reach(ignore_merges=False), NOTES, "never fire"),
    (
        "pipeline-lets-every-token-through",
        lambda d: add_entry(d, b"a b"),
        NOTES,
        "pre-tokenizer kills 1",
    ),
    ("pipeline-lets-every-token-through", decomposed, NOTES, "normalizer kills 1"),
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
    ("random-text-comes-back", replacing("\t", " "), FAILS, "U+0009"),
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


@pytest.mark.parametrize(("name", "damage", "verdict", "words"), FAULTS, ids=[f[0] for f in FAULTS])
def test_fault(name, damage, verdict, words, tmp_path):
    doc = samples.document()
    damage(doc)
    assert_diagnoses(samples.save(tmp_path, doc, samples.CONFIG), name, verdict, words)


def test_repeated_json_key(verify, tmp_path):
    text = json.dumps(samples.document()).replace('"ab": 256', '"ab": 5, "ab": 256')
    assert_finds(
        findings(verify, samples.save(tmp_path, text), "each-token-has-one-id"), FAILS, "'ab'"
    )


def test_byte_order_mark_stops_the_library(verify, tiny):
    tiny.write_bytes(tiny.read_text().encode("utf-8-sig"))
    assert_finds(findings(verify, tiny, "loads"), FAILS, "byte-order mark")


def test_nondeterminism(verify, tiny, monkeypatch):
    monkeypatch.setattr(TokenizerModel, "encode", lambda model, text: [id(model)])
    assert_finds(findings(verify, tiny, "encoding-is-deterministic"), FAILS, "different IDs")


@pytest.mark.parametrize("forked", [True, False])
def test_a_hanging_pattern_is_a_finding(forked, verify, tmp_path, monkeypatch):
    monkeypatch.setattr(long_runs, "TIMEOUT_SECONDS", 3)
    monkeypatch.setattr(long_runs.processes, "can_fork", lambda: forked)
    monkeypatch.setattr(
        long_runs, "RUNS", {name: long_runs.RUNS[name] for name in ("spaces", "emoji")}
    )
    doc = samples.document()
    set_pattern(doc, r" +x|\S+| ")  # Rescans the rest of a run from each of its spaces.
    timings = long_runs.time_runs(Exam(load(samples.save(tmp_path, doc))))
    assert timings["spaces"].problem
    assert timings["emoji"].long > 0  # The run went on.
    monkeypatch.undo()
    monkeypatch.setattr(
        long_runs, "time_runs", lambda path: dict.fromkeys(long_runs.RUNS, timings["spaces"])
    )
    assert_finds(findings(verify, tmp_path, "long-run"), FAILS, "1,000,000 bytes")


def test_a_run_that_is_collapsed_is_a_finding(verify, tmp_path):
    doc = samples.document()
    doc["normalizer"] = {"type": "Replace", "pattern": {"Regex": "-{2000,}"}, "content": "-"}
    (found,) = findings(verify, samples.save(tmp_path, doc), "long-run")
    assert_finds([found], FAILS, "does not come back whole")


def test_what_counts_as_super_linear():
    assert long_runs.Timing(short=0.1, long=6.4).problem
    assert not long_runs.Timing(short=0.5, long=5).problem


def test_a_file_that_does_not_load_fails_any_run(verify, tmp_path):
    doc = samples.document()
    without("ab")(doc)
    run = verify(samples.save(tmp_path, doc), "-k", "test_probe", suite="roundtrip")
    assert run.status == 1
    assert {check["verdict"] for check in run.checks.values()} == {"not-measured"}


@pytest.mark.parametrize("kind", ["WordPiece", "Unigram", "Metaspace", "Bare", "SentencePiece"])
def test_any_kind_gets_findings_and_no_crash(kind, verify, tmp_path, monkeypatch):
    monkeypatch.setattr(
        long_runs, "time_runs", lambda path: dict.fromkeys(long_runs.RUNS, long_runs.Timing())
    )
    if kind == "SentencePiece":
        path = Store().tokenizer("tekken").path.with_name("tokenizer.model.v1")
    else:
        path = samples.save(tmp_path, samples.trained(kind).to_str())
    corpus = samples.write_jsonl(tmp_path / "corpus.jsonl", samples.records(2))
    options = [f"--tokenizer-corpus={corpus}", "-k", "not every_code_point and not long_sequence"]
    run = verify(path, *options, suite="health")
    assert run.checks["health/traits"]["details"]["traits"]
    assert [check for check in run.with_verdict(FAILS) if "Remedy: " not in check["note"]] == []


CORPUS_FAULTS = [
    ("no-control-tokens-in-the-text", "a <|eos|> b", FAILS, "'<|eos|>' 1 times"),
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


@pytest.mark.parametrize(("name", "text", "verdict", "words"), CORPUS_FAULTS)
def test_corpus_fault(name, text, verdict, words, verify, without_z, tmp_path):
    rows = [{"text": "abc", "source": "one"}, {"text": text, "source": "two"}]
    corpus = samples.write_jsonl(tmp_path / "en.jsonl", rows)
    assert_finds(findings(verify, without_z, name, f"--tokenizer-corpus={corpus}"), verdict, words)


def test_unknown_tokens_on_flores(verify, without_z):
    found = findings(verify, without_z, "metrics-on-flores", "-o", "tokenizer_languages=en")
    assert_finds(found, FAILS, "English")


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
    ("special-ids", [], FAILS, "'<|bos|>' was 261 and is 257"),
    ("fertility", [], FAILS, "English +"),
    ("segmentation", ["-o", "tokenizer_max_resegmented=10"], FAILS, "100.0% of texts"),
    ("vocabulary-and-merges", [], NOTES, "new IDs"),
]


@pytest.fixture
def regressed(tmp_path, tiny):
    corpus = samples.write_jsonl(tmp_path / "en.jsonl", [{"text": "the abc"}])
    options = [f"--tokenizer-baseline={tiny}", f"--tokenizer-corpus={corpus}"]
    return samples.save(tmp_path / "new", samples.document(["th"])), options


@pytest.mark.parametrize(("name", "limits", "verdict", "words"), REGRESSIONS)
def test_regression(name, limits, verdict, words, verify, regressed):
    path, options = regressed
    only = ["-k", f"test_{name.replace('-', '_')} and not embedded"]
    assert_finds(findings(verify, path, name, *options, *limits, *only), verdict, words)


def test_threshold_comes_from_the_projects_config(shell, regressed):
    """pytest would take the tokenizer's path for a test path, and look for the config there."""
    path, options = regressed
    arguments = ["--tokenizer", path, *options, "-k", "test_fertility and corpus", "-m", "health"]
    assert shell("pytest", *arguments).status == 1
    Path(shell.folder, "pytest.ini").write_text("[pytest]\ntokenizer_max_fertility_increase = 500")
    assert shell("pytest", *arguments).status == 0


DAMAGED = {
    case[0]
    for cases in (FAULTS, CONFIG_FAULTS, CHAT_FAULTS, CORPUS_FAULTS, REGRESSIONS)
    for case in cases
}
DAMAGED |= {"traits", "weights-cover-every-id", "tokenizer-files-agree"}
DAMAGED |= {"encoding-is-deterministic", "long-run", "metrics-on-flores"}
