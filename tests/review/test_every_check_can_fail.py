"""No check passes whatever it is given."""

import ast
import importlib
import json
import pkgutil
from dataclasses import replace

import pytest

from brahmic_verify.assets import RELEASED, Store, registry
from brahmic_verify.assets.store import Corpus
from brahmic_verify.locations import SUITES
from brahmic_verify.probes import probes
from brahmic_verify.review.ledger import ledger
from brahmic_verify.review.published import Published, published
from brahmic_verify.review.repository import facts
from brahmic_verify.tokenizer import load
from tests import gate, samples
from tests.gate.findings import NAMES
from tests.trips import PROMISED, tripping, trips

MEASURING = ("structural", "compression", "roundtrip", "surgery", "volume")


def checks_of(*suites):
    """The test functions that can give a verdict."""
    return {
        node.name.removeprefix("test_").replace("_", "-")
        for suite in suites
        for path in (SUITES / suite).glob("test_*.py")
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.FunctionDef)
        and node.name.startswith("test_")
        and "measurable=False" not in ast.unparse(node)
    }


def failed_cleanly(run):
    """Failed on a measurement, not by crashing."""
    return {check["test"] for check in run.with_verdict("failed") if check["measured"] is not None}


def test_health_checks_each_have_a_case():
    for module in pkgutil.iter_modules(gate.__path__, "tests.gate."):
        importlib.import_module(module.name)
    assert set(NAMES) - PROMISED == set()


def test_wrong_inputs_fail_every_measurement(verify, tmp_path, monkeypatch, stand_in_corpora):
    doc = samples.document([b"\xce\xbc", "μm", "x" * 40, "cl"])
    doc["decoder"] = None
    samples.add_token(doc, "<|far|>", id_=999, special=True)
    wrong = samples.save(tmp_path / "wrong", doc)

    def comparator(store, name):
        alphabet = [b"\xe0\xa4", b"\xe0\xac"] + [chr(point) for point in range(0x915, 0xD16, 0x80)]
        words = {
            "gpt-oss-120b": ["ab"],
            "sarvam-30b": [],
            "o200k_base": ["qq"],
            "tekken": alphabet[:2],
        }.get(name, alphabet)
        return load(samples.save(tmp_path / name, samples.document(words)))

    monkeypatch.setattr(Store, "tokenizer", comparator)
    monkeypatch.setattr(
        "brahmic_verify.review.workspace.built_crop",
        lambda *_: samples.save(tmp_path / "crop"),
    )
    audit = "token_id,token_raw,count\n0,à¤,20000000\n1,ĀĀ,5\n2,&#,0\n"
    monkeypatch.setattr(Store, "file", lambda *_: (tmp_path, audit.encode()))
    corpus = samples.write_jsonl(tmp_path / "corpus.jsonl", samples.records())
    options = [f"--tokenizer-corpus={corpus}"]
    run = verify(wrong, "-k", " or ".join(MEASURING), "-m", "not health and not audit", *options)
    # Each of the others has a test below that sees it fail.
    assert checks_of(*MEASURING, "consistency") - PROMISED - failed_cleanly(run) == set()


@pytest.mark.parametrize(
    ("name", "id_", "suite"),
    tripping(
        [
            ("follows-from-the-other-figures", "consistency/garbage/classes", "consistency"),
            ("example-text", "text/india/bytes", "compression"),
            ("byte-level-spelling", "alphabet/na/surface", "compression"),
        ]
    ),
)
def test_a_misprint_fails(name, id_, suite, verify, tiny):
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(vars(ledger().claims[id_]), "printed", "999")
        run = verify(tiny, "-k", id_, suite=suite)
    (failed,) = run.with_verdict("failed")
    assert (failed["id"], failed["printed"]) == (id_, "999")
    assert "the paper has 999" in failed["note"]


def test_dropping_text_is_not_compression(verify, tmp_path, stand_in_corpora):
    doc = samples.document()
    doc["normalizer"] = {"type": "Replace", "pattern": {"Regex": r"\p{Oriya}"}, "content": ""}
    corpus = samples.write_jsonl(tmp_path / "corpus.jsonl", samples.records())
    chosen = ["-k", "fertility[flores200/brahmic-131k/or or direction/or or audit/15/or"]
    run = verify(samples.save(tmp_path, doc), f"--tokenizer-corpus={corpus}", *chosen)
    assert [check["verdict"] for check in run.checks.values()] == ["failed"] * 4


@trips("no-rival-is-competitive")
def test_a_rival_that_is_competitive_fails(verify, tiny, monkeypatch):
    monkeypatch.setattr(Store, "tokenizer", lambda store, name: load(tiny))
    monkeypatch.setattr(Store, "corpus", lambda *_: Corpus("any", ["the"], []))
    monkeypatch.setattr("brahmic_verify.measure.tally.Tally.tokens_per_character", 0.1)
    run = verify(tiny, "-k", "rivals/tekken", suite="compression")
    assert failed_cleanly(run) == {"no-rival-is-competitive"}


@trips("european-gap")
def test_a_weak_crop_fails_the_european_gap(verify, tiny, tmp_path, monkeypatch):
    monkeypatch.setattr(Store, "tokenizer", lambda store, name: load(tiny))
    monkeypatch.setattr(Store, "corpus", lambda *_: Corpus("any", ["the"], []))
    crop = samples.save(tmp_path / "crop", samples.document([]))
    monkeypatch.setattr("brahmic_verify.review.workspace.built_crop", lambda *_: crop)
    assert failed_cleanly(verify(tiny, "-k", "european_gap", suite="compression")) == {
        "european-gap"
    }


@trips("byte-fallback-regime")
def test_a_comparator_of_bare_bytes_makes_the_regimes_erratum_stale(verify, tiny, monkeypatch):
    monkeypatch.setattr(Store, "tokenizer", lambda store, name: load(tiny))
    run = verify(tiny, "-k", "byte_fallback_regime", suite="structural")
    assert failed_cleanly(run) == {"byte-fallback-regime"}


@trips("authors-results")
def test_other_results_than_the_authors_fail(verify, tiny, monkeypatch, stand_in_corpora):
    monkeypatch.setattr(Store, "tokenizer", lambda store, name: load(tiny))
    run = verify(tiny, "-k", "authors_results and flores200/qwen", suite="compression")
    assert failed_cleanly(run) == {"authors-results"}


@trips("their-scorecard", "own-row-follows-their-output", "what-was-shipped")
def test_other_published_figures_fail(verify, tiny, monkeypatch):
    other = {"scorecard/released/passed": "20", "flores200/brahmic-131k/hi": "9.0000"}
    for key, written in (other | {"authors-audit/tokens/en": "1"}).items():
        monkeypatch.setitem(published(), key, Published(written, "a test"))
    (table,) = (each for each in ledger().tables if each.id == "allocation")
    monkeypatch.setitem(table.rows, "shipped", ["Linear program", *table.rows["shipped"][1:]])
    chosen = "their_scorecard or authors-results/flores200/hi or was_shipped or make_up"
    run = verify(tiny, "-k", chosen)
    assert failed_cleanly(run) == {
        "their-scorecard",
        "own-row-follows-their-output",
        "what-was-shipped",
    }
    assert "doubted" not in run.checks["audit-corpus/make-up/indic"]["details"]


@trips("interface", "digit-ids-in-o200k-base")
def test_another_interface_or_the_same_ids_fail(verify, tiny, tmp_path, monkeypatch):
    crop = samples.save(tmp_path / "crop", samples.document() | {"decoder": None})
    monkeypatch.setattr("brahmic_verify.review.workspace.built_crop", lambda *_: crop)
    ids = list(map(int, ledger().claims["drop-in/o200k_base/digit-ids"].printed.split()))
    monkeypatch.setattr(
        "brahmic_verify.review.workspace.PaperWorkspace.encoded", lambda *_: (ids, [])
    )
    run = verify(tiny, "-k", "test_interface or digit_ids_in", suite="surgery")
    assert failed_cleanly(run) == {"interface", "digit-ids-in-o200k-base"}


@trips("id-order-changes-nothing")
def test_ids_that_matter_fail(verify, tiny, tmp_path, monkeypatch):
    # This run also imports the suite, which cannot be imported before its markers exist.
    assert failed_cleanly(verify(tiny, "-k", "id_order", suite="surgery")) == set()
    other = load(samples.save(tmp_path / "other", samples.document([])))
    monkeypatch.setattr("suites.surgery.test_changes.with_reversed_ids", lambda model: other)
    assert failed_cleanly(verify(tiny, "-k", "id_order", suite="surgery")) == {
        "id-order-changes-nothing"
    }


@trips("counts")
def test_a_language_without_tokens_fails(verify, tmp_path):
    doc = samples.document()
    samples.rename(doc, "z", "zz")
    corpus = samples.write_jsonl(tmp_path / "en.jsonl", [{"text": "z"}])
    run = verify(
        samples.save(tmp_path, doc),
        "-k",
        "test_counts",
        f"--tokenizer-corpus={corpus}",
        suite="volume",
    )
    assert failed_cleanly(run) == {"counts"}


def test_dropping_text_is_not_speed(verify, tiny, tmp_path):
    doc = samples.document()
    doc["normalizer"] = {"type": "Replace", "pattern": {"Regex": r"a|\p{Tamil}"}, "content": ""}
    options = [f"--tokenizer-baseline={tiny}", "-k", "under-test and (load or Tamil)"]
    run = verify(samples.save(tmp_path, doc), *options, suite="speed")
    assert failed_cleanly(run) == checks_of("speed")


@trips(
    "greedy-is-optimal", "allocation-policy", "new-tokens-are-reachable", "new-merge-utilisation"
)
def test_a_bad_build_fails_the_ablations(verify, small_build, tiny, tmp_path, monkeypatch):
    """It adds junk, and its manifest shows a poor allocation on rising curves."""
    monkeypatch.setattr(Store, "tokenizer", lambda store, name: load(tiny))
    monkeypatch.setattr("brahmic_verify.review.workspace.built_crop", lambda *_: tiny)
    doc = samples.document([b"\x01\x02\x03"])
    path = samples.save(tmp_path / "bad", doc)
    manifest = json.loads((small_build / "manifest.json").read_text("utf-8")) | {
        "tokenizer_sha256": load(path).sha256,
        "profile_sha256": [],
        "added": [{"token": "āĂă"}],
        "allocation": {"Tamil": 0, "Oriya": 2},
        "curves": {
            "Tamil": {"words": 1, "tokens": 200, "gains": [1, 100]},
            "Oriya": {"words": 1, "tokens": 9, "gains": [2, 2]},
        },
    }
    path.with_name("manifest.json").write_text(json.dumps(manifest))
    run = verify(path, "-k", "greedy_is or policy or reachable or utilisation", suite="surgery")
    assert failed_cleanly(run) >= {
        "greedy-is-optimal",
        "allocation-policy",
        "new-tokens-are-reachable",
    }
    assert run.checks["surgery/new-merge-utilisation"]["remark"]


@trips("dead-slots")
def test_removing_a_common_token_fails_dead_slots(verify, small_build, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "brahmic_verify.review.workspace.built_crop",
        lambda *_: samples.save(tmp_path / "crop", samples.document([b"\xe0\xa4"])),
    )
    path = samples.save(tmp_path / "bad", samples.document([]))
    manifest = json.loads((small_build / "manifest.json").read_text("utf-8"))
    path.with_name("manifest.json").write_text(
        json.dumps(manifest | {"tokenizer_sha256": load(path).sha256})
    )
    assert failed_cleanly(verify(path, "-k", "dead_slots", suite="surgery")) == {"dead-slots"}


@trips("make-up-of-the-audit")
def test_a_mostly_english_audit_is_a_doubt(verify, tiny):
    (check,) = verify(tiny, "-k", "make_up", suite="surgery").checks.values()
    assert "87% English" in check["note"]


@trips("ids-kept")
def test_a_released_file_with_the_old_ids_fails(verify, tiny, monkeypatch):
    released = replace(registry().tokenizers[RELEASED], sha256=load(tiny).sha256)
    monkeypatch.setitem(registry().tokenizers, RELEASED, released)
    monkeypatch.setattr(Store, "tokenizer", lambda store, name: load(tiny))
    assert verify(tiny, "-k", "test_ids_kept", suite="surgery").status == 1


@trips("the-repository-is-as-described")
def test_another_reading_of_the_repository_fails(verify, tiny, monkeypatch):
    chosen = ["-k", "release/scripts or release/audit"]
    as_read = verify(tiny, *chosen, suite="surgery").checks.values()
    assert {(check["verdict"], check["basis"]) for check in as_read} == {("refuted", "read")}
    assert all("7dfcf398" in check["note"] for check in as_read)
    for id_, fact in facts().items():
        monkeypatch.setitem(facts(), id_, replace(fact, holds=True))
    assert len(verify(tiny, *chosen, suite="surgery").with_verdict("failed")) == len(facts())


@trips("special-tokens-are-inherited")
def test_a_base_with_fim_tokens_makes_the_erratum_stale(verify, tiny, tmp_path, monkeypatch):
    base = load(samples.save(tmp_path / "base", samples.document(special=["<|fim_prefix|>"])))
    monkeypatch.setattr(Store, "tokenizer", lambda store, name: base)
    assert len(verify(tiny, "-k", "release/special", suite="surgery").with_verdict("failed")) == 2


@trips("frequent-tokens")
def test_another_count_of_frequent_tokens_is_only_a_doubt(verify, tiny, tmp_path, monkeypatch):
    monkeypatch.setattr(Store, "file", lambda *_: (tmp_path, b"token_id,token_raw,count\n0,a,5\n"))
    run = verify(tiny, "-k", "fires/frequent", suite="surgery")
    assert (run.status, run.checks["audit-corpus/fires/frequent"]["verdict"]) == (0, "not-measured")


@trips("cost-of-arabic-script", "gain-over-o200k")
def test_a_crop_that_costs_tokens_leaves_a_note(verify, tiny, tmp_path, monkeypatch):
    base = load(samples.save(tmp_path / "base", samples.document(["th", "the"])))
    crop = samples.save(tmp_path / "crop", samples.document([]))
    monkeypatch.setattr(Store, "tokenizer", lambda store, name: base)
    monkeypatch.setattr(Store, "corpus", lambda *_: Corpus("any", ["the"], []))
    monkeypatch.setattr("brahmic_verify.review.workspace.built_crop", lambda *_: crop)
    run = verify(tiny, "-k", "omissions", suite="compression")
    page = (run.reports / "report.html").read_text("utf-8")
    assert "Urdu from 1.00 to 3.00, Sindhi from 1.00 to 3.00 and Kashmiri from 1.00 to 3.00" in page
    assert "11 of the 11 languages gain at most" in page


@pytest.mark.slow
def test_omissions_are_computed_from_word_counts(verify, tiny):
    run = verify(tiny, "-k", "omissions", suite="compression")
    page = (run.reports / "report.html").read_text("utf-8")
    assert "Urdu from 1.60 to 7.37, Sindhi from 1.82 to 7.40 and Kashmiri from 3.01 to 8.89" in page
    assert "9 of the 11 languages gain at most 1.05%" in page


def test_a_crop_that_costs_nothing_leaves_no_note(verify, tiny, monkeypatch):
    monkeypatch.setattr(Store, "tokenizer", lambda store, name: load(tiny))
    monkeypatch.setattr("brahmic_verify.review.workspace.built_crop", lambda *_: tiny)
    (check,) = verify(tiny, "-k", "arabic_script", suite="compression").checks.values()
    assert (check["verdict"], check["remark"]) == ("met", False)


@trips("resume-training", "order-changes-no-output")
def test_the_ids_in_the_paper_decide_whether_training_can_resume(verify, tiny):
    chosen = ["-k", "resume-training or same-output"]
    checks = verify(tiny, *chosen, suite="surgery").checks
    assert {check["verdict"] for check in checks.values()} == {"refuted"}
    assert "none of the 6 IDs printed" in checks["drop-in/o200k_base/resume-training"]["note"]
    base = Store().tokenizer("o200k_base")
    with pytest.MonkeyPatch.context() as patch:
        for name in "digits", "india", "school":
            kept = " ".join(map(str, base.encode(probes("examples")[name])))
            patch.setitem(
                vars(ledger().claims[f"example/{name}/brahmic-131k/ids"]), "printed", kept
            )
        assert len(verify(tiny, *chosen, suite="surgery").with_verdict("failed")) == 2


@trips("rows-kept-by-a-resize")
def test_tokens_that_leave_their_rows_are_counted(verify, tiny):
    (check,) = verify(tiny, "-k", "rows_kept_by_a_resize", suite="surgery").checks.values()
    ids = {token: id_ for id_, token in Store().tokenizer("o200k_base").tokens.items()}
    assert check["measured"] == sum(ids.get(t) == id_ for id_, t in load(tiny).tokens.items())
    assert "transplant" in check["note"]
