"""What a run would say on inputs that we cannot get: the released file and the Sarvam files."""

from dataclasses import replace
from fnmatch import fnmatchcase

import orjson
import pytest

from brahmic_verify.assets import RELEASED, Store, authors_audit, registry
from brahmic_verify.assets.registry import RECONSTRUCTION
from brahmic_verify.assets.store import Corpus
from brahmic_verify.text.bytelevel import from_surface
from brahmic_verify.tokenizer import load
from tests import samples

# How the reconstruction differs from the released file, and the checks that fail for it.
DIFFERENCES = {
    "its IDs are not yet sorted by frequency": [
        "audit/09/*/id",
        "example/*/ids",
        "surgery/ids/by-frequency",
    ],
    "it gives four Bengali slots back to tool tokens": [
        "script-tokens/bengali/*",
        "script-tokens/total/*",
        "script-tokens/share/*",
        "brahmic-share/*",
        "additions/bengali/*",
        "additions/single-script/*",
        "additions/total/*",
        "surgery/slots/*",
    ],
    "the merges of its new word pieces are inferred": [
        "file/*/merges",
        "file/*/mergeable",
        "surgery/merges/new",
        "flores200/*/pa",
        "flores200/*/or",
        "flores200/*/mean",
        "in22-gen/*/flores-mean",
    ],
    "its folder has no licence": ["audit/21/licence"],
}
REFUTED = [
    "english/brahmic-131k/tokens",
    "english/brahmic-131k/bytes-per-token",
    "code/mbpp/brahmic-131k/tokens-per-character",
    "code/humaneval/brahmic-131k/bytes-per-token",
    "code/gsm8k/brahmic-131k/bytes-per-token",
    "agreement/flores200/tokens-saved",
    "agreement/flores200/total-percent",
    "surgery/merges/first-new-rank",
    "audit/04/control-characters",
    "audit/13/te",
    "audit/15/te",
]


@pytest.mark.slow
def test_the_reconstruction_as_the_released_file(verify, data, monkeypatch):
    table = registry().tokenizers
    monkeypatch.setitem(
        table, RELEASED, replace(table[RELEASED], sha256=table[RECONSTRUCTION].sha256)
    )
    run = verify(RECONSTRUCTION, f"--tokenizer-data={data}", "-m", "claim", "-p", __name__)
    failed = [check["id"] for check in run.with_verdict("failed")]
    explained = [pattern for patterns in DIFFERENCES.values() for pattern in patterns]
    assert [id_ for id_ in failed if not any(fnmatchcase(id_, p) for p in explained)] == []
    assert [p for p in explained if not any(fnmatchcase(id_, p) for id_ in failed)] == []
    assert [id_ for id_ in REFUTED if run.checks[id_]["verdict"] != "refuted"] == []
    assert run.checks["drop-in/brahmic-131k/ids-kept"]["verdict"] == "reproduced"
    theirs = {id_: c["verdict"] for id_, c in run.checks.items() if c["basis"] == "authors-data"}
    for doubted in "audit-corpus/make-up/indic", "audit-corpus/fires/frequent":
        assert theirs.pop(doubted) == "not-measured"
    assert set(theirs.values()) == {"reproduced", "met", "refuted"}


def pytest_collection_modifyitems(items):
    """In the rehearsal's own run: keep the claims on the paper's tokenizer and data."""
    claims = [
        getattr(item, "callspec", None) and item.callspec.params.get("claim") for item in items
    ]
    items[:] = [
        item
        for item, claim in zip(items, claims, strict=True)
        if claim and (claim.tokenizer == RELEASED or claim.authors_data) and claim.column != "rank"
    ]


@pytest.mark.slow
def test_ids_sorted_by_the_authors_counts_follow_frequency(verify, data, tmp_path):
    store = Store(data)
    fires = authors_audit.parse(store.file(authors_audit.NAME, authors_audit.PATH)[1]).fires
    model = store.tokenizer(RECONSTRUCTION)
    doc = orjson.loads(model.tokenizer_json())
    vocab = doc["model"]["vocab"]
    ordinary = sorted(
        vocab.keys() - model.special, key=lambda s: (-fires.get(from_surface(s), 0), s)
    )
    vocab.update(zip(ordinary, sorted(vocab[surface] for surface in ordinary), strict=True))
    run = verify(samples.save(tmp_path, orjson.dumps(doc).decode()), "-k", "by-frequency")
    assert run.checks["surgery/ids/by-frequency"]["verdict"] == "met"


@pytest.fixture
def comparator(monkeypatch, tmp_path):
    """Put a tokenizer in place of every comparator, past the identity check."""

    def use(doc):
        model = load(samples.save(tmp_path / "stand-in", doc))
        monkeypatch.setattr(Store, "tokenizer", lambda store, name: model)

    return use


@pytest.mark.parametrize(("name", "brahmic"), [("sarvam-30b", 51_474), ("sarvam-1", 49_707)])
def test_the_sarvam_shares_are_refuted(name, brahmic, comparator, verify, tiny):
    doc, size = samples.document([], []), registry().tokenizers[name].vocab_size
    words = (f"{'क' if n < brahmic else 'k'}{n}".encode() for n in range(size - 256))
    doc["model"]["vocab"] |= {samples.to_surface(word): id_ for id_, word in enumerate(words, 256)}
    comparator(doc)
    run = verify(tiny, "-k", f"brahmic-share/{name}/", suite="structural")
    verdicts = [check["verdict"] for check in run.checks.values()]
    assert verdicts == ["reproduced", "reproduced", "refuted", "reproduced"]


def test_sarvam_30bs_math_cell_is_refuted(comparator, verify, tiny, monkeypatch):
    comparator(samples.document())
    # 298 tokens of three bytes and 53 of two: Table 11's 0.351 tokens a character.
    documents = ["the"] * 298 + ["ab"] * 53
    monkeypatch.setattr(Store, "corpus", lambda *_: Corpus("GSM8K", documents, []))
    run = verify(tiny, "-k", "sarvam-30b/math or sarvam-30b/gsm8k", suite="compression")
    assert [check["verdict"] for check in run.checks.values()] == ["refuted", "reproduced"]


def test_comparators_are_counted_by_the_authors_rules(comparator, verify, tiny):
    doc = orjson.loads(samples.trained("Metaspace").to_str())
    samples.add_entry(doc, "ਹੈ।")
    samples.add_entry(doc, "▁" + "x" * 60)
    comparator(doc)
    checks = verify(tiny, "-k", "structure/sarvam-1/", suite="structural").checks
    assert checks["structure/sarvam-1/longest"]["measured"] == 60
    assert checks["structure/sarvam-1/cross-script"]["measured"] >= 1


def test_a_comparator_that_drops_text_is_counted_but_wins_nothing(comparator, verify, tiny):
    comparator(samples.trained("WordPiece").to_str())
    chosen = "fertility[flores200/indicbertv2-ss/hi or humaneval/indicbertv2-ss"
    checks = verify(tiny, "-k", chosen, suite="compression").checks
    assert checks["flores200/indicbertv2-ss/hi"]["measured"] > 1
    assert checks["best-in-class/humaneval/indicbertv2-ss"]["verdict"] == "not-applicable"


def test_a_stand_in_is_named_in_each_row(verify, tiny, data):
    run = verify(tiny, f"--tokenizer-data={data}", "-k", "structure/deepseek", suite="structural")
    assert all("DeepSeek-V3's file" in check["note"] for check in run.checks.values())
