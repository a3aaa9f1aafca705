"""Known figures and the recipes' targets, on the real corpora and tokenizers where present."""

import json
from statistics import fmean

import pytest
import tiktoken

from brahmic_verify.assets import CROP, RELEASED, Store
from brahmic_verify.measure import structure, tally
from brahmic_verify.measure import vocabulary_tables as tables
from brahmic_verify.measure.encoding import encoded
from brahmic_verify.probes import probes
from brahmic_verify.review.ledger import ledger
from brahmic_verify.runs.specs import built, resolve
from brahmic_verify.surgery.recipe import load_recipe
from brahmic_verify.text.debris import is_fragment
from brahmic_verify.text.languages import EUROPEAN, INDIC, ROMANISED
from brahmic_verify.tokenizer import load

pytestmark = pytest.mark.slow

CODE = ("humaneval", "mbpp", "gsm8k")
CROP_FIGURES = {"en": 1.2352, "fr": 1.4642, "de": 1.6532, "es": 1.3878, "or": 6.795}
CROP_FIGURES |= {"humaneval": 0.2951, "mbpp": 0.3195, "gsm8k": 0.3010}


@pytest.fixture(scope="module")
def store(data):
    return Store(data)


def figures(model, store, names):
    def figure(name):
        if name in CODE:
            return tally.count(model, store.corpus(name).documents).tokens_per_character
        return tally.count(model, store.corpus("flores200", name).documents).tokens_per_word

    return {name: figure(name) for name in names}


def printed(code):
    return float(ledger().claims[f"flores200/{RELEASED}/{code}"].printed)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("o200k_base", (128, 266, 59, 39)),
        ("gpt-oss-120b", (128, 266, 59, 39)),
        ("tekken", (76, 56, 8, 99)),
        ("llama-3.1-8b", (128, 231, 7, 93)),
        ("qwen3-8b", (128, 240, 0, 66)),
        ("deepseek-r1", (128, 71, 11, 41)),
        ("gemma-3-1b", (48, 379, 0, 30)),
        ("brahmic-131k-reconstructed", (32, 0, 0, 21)),
    ],
)
def test_structure(name, expected, store):
    model = store.tokenizer(name)
    found, odia = structure.constraints(model), model.encode(probes("examples")["odia"])
    assert (found.longest, len(found.over_ceiling), len(found.cross_script), len(odia)) == expected


def test_the_reconstruction(store, verify):
    model = store.tokenizer("brahmic-131k-reconstructed")
    assert sum(map(is_fragment, model.tokens.values())) == 1_306
    assert (len(tables.missing_bytes(model)), len(tables.unreachable(model))) == (13, 389)
    run = verify(model.path, "-k", "script-tokens or audit/22 or merge-trace/brahmic")
    measured = {id_: check["measured"] for id_, check in run.checks.items()}
    assert [measured[f"script-tokens/{row}/{RELEASED}"] for row in ("oriya", "total")] == [
        725,
        15_705,
    ]
    assert [measured[id_] for id_ in measured if id_.startswith("audit/22")][:5] == [
        46,
        20,
        18,
        4,
        4,
    ]
    assert measured[f"merge-trace/{RELEASED}/tokens"] == 21
    assert not run.results["tokenizer"]["released"]


def test_the_crop(store):
    crop = resolve(CROP, store)
    assert len(crop.merges) == 303_545
    assert figures(crop, store, CROP_FIGURES) == pytest.approx(CROP_FIGURES, abs=0.0005)


def test_recipe_paper(paper, store):
    found = figures(load(paper), store, (*INDIC, "en"))
    assert fmean(found[code] for code in INDIC) <= 2.66
    assert found["or"] <= 2.9
    assert all(found[code] <= 1.01 * printed(code) for code in INDIC)
    assert found["en"] == pytest.approx(CROP_FIGURES["en"], rel=0.001)


def test_recipe_extended(extended, store):
    found = figures(load(extended), store, (*INDIC, *EUROPEAN, *CODE))
    assert fmean(found[code] for code in INDIC) <= 2.08
    assert all(found[code] < printed(code) - 0.005 for code in INDIC)
    assert all(found[code] <= CROP_FIGURES[code] for code in EUROPEAN)
    assert all(found[name] <= 1.005 * CROP_FIGURES[name] for name in CODE)
    for code in INDIC:
        assert (
            tally.count(load(extended), store.corpus("flores200", code).documents).fragment_percent
            <= 0.1
        )


def test_recipe_tekken_odia(store):
    model, tekken = load(built(load_recipe("tekken-odia"), store)), store.tokenizer("tekken")
    assert model.vocab_size == 131_072
    assert model.encode("Unchanged IDs") == tekken.encode("Unchanged IDs")
    assert figures(model, store, ["or"])["or"] < 3.5
    assert figures(model, store, ["en"]) == pytest.approx(figures(tekken, store, ["en"]), rel=0.002)


@pytest.mark.parametrize("recipe", ["paper", "extended"])
def test_tiktoken_segments_flores_alike(recipe, request, store):
    folder = request.getfixturevalue(recipe)
    sidecar = json.loads((folder / "tokenizer.tiktoken.json").read_text())
    ranks = {token: rank for rank, token in load(folder / "tokenizer.tiktoken").tokens.items()}
    theirs = tiktoken.Encoding(
        recipe, pat_str=sidecar["pattern"], mergeable_ranks=ranks, special_tokens={}
    )
    ours = load(folder)
    for code in store.languages("flores200"):
        for text, ids in encoded(ours, store.corpus("flores200", code).documents[::5]):
            assert [sidecar["ids"][rank] for rank in theirs.encode_ordinary(text)] == ids


def test_recipe_superword(store, verify):
    folder = built(load_recipe("superword"), store)
    model, crop = load(folder), resolve(CROP, store)
    found = figures(model, store, (*INDIC, *EUROPEAN, *CODE))
    assert fmean(found[code] for code in INDIC) <= 2.00
    assert found["hi"] <= 1.50
    assert all(found[code] <= CROP_FIGURES[code] for code in EUROPEAN)
    assert all(found[name] <= 1.005 * CROP_FIGURES[name] for name in CODE)
    for code in ROMANISED:
        texts = store.corpus("romanised", code).documents
        ours, theirs = (tally.count(each, texts) for each in (model, crop))
        assert ours.tokens <= 1.03 * theirs.tokens
    assert (model.vocab_size, model.special.keys()) == (131_072, crop.special.keys())
    assert structure.constraints(model).clean
    assert tables.unreachable(model) == []
    by_ranks = load(folder / "tokenizer.tiktoken")
    for code in INDIC:
        texts = store.corpus("flores200", code).documents[::10]
        assert tally.count(by_ranks, texts).agreeing(tally.count(model, texts)) == len(texts)
    waived = verify(folder, "-k", "audit/05/pre-tokenizer", suite="audit").with_verdict(
        "not-applicable"
    )
    assert "changes the pre-tokenizer" in waived[0]["note"]
    gate = verify(folder, "-m", "health")
    assert (gate.status, gate.with_verdict("failed")) == (0, [])


def test_llama_3s_rank_file_counts_as_its_tokenizer_json_does(store, data):
    ranks, texts = (
        load(data / "wild" / "llama3-ranks"),
        store.corpus("flores200", "hi").documents[::10],
    )
    assert ranks.encode_batch(texts) == store.tokenizer("llama-3.1-8b").encode_batch(texts)
