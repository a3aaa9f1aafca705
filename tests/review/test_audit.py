"""Each of the 23 tests passes on a sound build, and fails on one damaged for the purpose."""

import copy
import json
from collections import Counter

import pytest

from brahmic_verify.review.ledger import ledger
from brahmic_verify.review.scorecard import audit_tests_passed, scorecard
from brahmic_verify.runs import inputs
from brahmic_verify.surgery.profile import LanguageProfile, Profile
from brahmic_verify.surgery.recipe import load_recipe
from brahmic_verify.text.bytelevel import from_surface, to_surface
from brahmic_verify.text.scripts import BRAHMIC, block_characters, scripts_in
from tests import samples
from tests.samples import add_entry, rename, set_pattern

pytestmark = pytest.mark.usefixtures("stand_in_corpora")


def without_script(script):
    def damage(doc):
        model = doc["model"]
        model["vocab"] = {
            s: i
            for s, i in model["vocab"].items()
            if script not in scripts_in(from_surface(s) or b"")
        }
        model["merges"] = [m for m in model["merges"] if {*m, "".join(m)} <= model["vocab"].keys()]

    return damage


def swap_ids(doc, first, second):
    vocab = doc["model"]["vocab"]
    vocab[first], vocab[second] = vocab[second], vocab[first]
    for token in doc["added_tokens"]:
        token["id"] = vocab[token["content"]]


def fold_width(doc):
    doc["normalizer"] = {"type": "NFKC"}
    for token in doc["added_tokens"]:
        token["normalized"] = True


def always_add_bos(doc):
    id_ = doc["model"]["vocab"]["<|pad|>"]
    doc["post_processor"] = {
        "type": "BertProcessing",
        "cls": ["<|pad|>", id_],
        "sep": ["<|pad|>", id_],
    }


DAMAGE = {
    1: lambda d: add_entry(d, b"onetoomany"),
    2: lambda d: d["model"]["vocab"].update(a=d["model"]["vocab"]["b"]),
    3: lambda d: add_entry(d, b"a\xffb"),
    4: lambda d: add_entry(d, b"\x1b[0m"),
    5: lambda d: set_pattern(d, r"\S+|\s+"),
    6: lambda d: d["added_tokens"][-1].update(content="<|pad|>"),
    7: lambda d: rename(d, "<|mask|>", "<|mđsk|>"),
    8: lambda d: add_entry(d, b"x<think>"),
    9: lambda d: rename(d, "<|end_of_text|>", "<|eot|>"),
    10: lambda d: swap_ids(d, "<|reserved_249|>", "a"),
    11: lambda d: rename(d, to_surface(b"\0"), "nomorenull"),
    12: lambda d: d.update(normalizer={"type": "StripAccents"}),
    13: without_script("Tamil"),
    14: without_script("Oriya"),
    15: without_script("Telugu"),
    16: lambda d: set_pattern(d, r"\S+ ?"),
    17: fold_width,
    18: without_script("Kannada"),
    19: lambda d: d["model"]["vocab"].update(REPEATED=0),
    20: lambda d: d["model"]["merges"].append(["no", "suchtokenatall"]),
    21: lambda d: None,  # The licence is not copied.
    22: lambda d: add_entry(d, b"&nbsp;"),
    23: always_add_bos,
}
# For these claims, what the small tokenizer has stands in for the printed figure.
DEPEND_ON_THE_SIZE = {1: "audit/01/entries", 10: "audit/10/reserved", 14: "audit/14/oriya"}


@pytest.mark.slow
def test_the_extended_build_passes_all(verify, extended):
    run = verify(extended, "-m", "audit")
    assert audit_tests_passed(scorecard(run.results)) == 23
    assert run.status == 0


@pytest.fixture(scope="module")
def sound():
    """A small tokenizer with the paper's special tokens, and every Brahmic character."""
    recipe = load_recipe("paper")
    characters = [each.encode() for script in BRAHMIC for each in block_characters(script)]
    starts = sorted({character[:2] for character in characters})
    words = sorted({word for text in samples.SENTENCES.values() for word in text.split()[:6]})
    tokens = dict.fromkeys([*starts, *characters, *map(str.encode, words)])
    reserved = [f"<|reserved_{number}|>" for number in range(recipe.reserved_tokens)]
    longer = [token for token in tokens if len(token) > 1]
    return samples.document(longer, [*recipe.special_tokens, *reserved])


@pytest.fixture
def audit(verify, tmp_path, monkeypatch):
    """Run one of the tests on a document, with model-written words in place of the profile."""
    languages = {
        code: LanguageProfile({"words": 99}, Counter(text.split()))
        for code, text in samples.SENTENCES.items()
    }
    monkeypatch.setattr(inputs, "load_profile", lambda: Profile("", 1, languages, {}))
    monkeypatch.setattr(
        "brahmic_verify.review.workspace.built_crop", lambda *_: samples.save(tmp_path / "crop")
    )

    def run(number, doc, *, has_a_licence=True):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        roles = {"bos_token": "<|begin_of_text|>", "eos_token": "<|end_of_text|>"}
        samples.save(folder, json.dumps(doc).replace('"REPEATED"', '"a"'), samples.CONFIG | roles)
        if has_a_licence:
            (folder / "LICENSE").write_text("Apache License Version 2.0")
        return verify(folder, "-k", f"audit/{number:02}/", suite="audit").checks

    return run


@pytest.mark.parametrize("number", range(1, 24))
def test_damage_is_caught(number, sound, audit, monkeypatch):
    if number in DEPEND_ON_THE_SIZE:
        id_ = DEPEND_ON_THE_SIZE[number]
        printed = str(audit(number, sound)[id_]["measured"])
        monkeypatch.setitem(vars(ledger().claims[id_]), "printed", printed)
    before = audit(number, sound)
    doc = copy.deepcopy(sound)
    DAMAGE[number](doc)
    after = audit(number, doc, has_a_licence=number != 21)
    failed = [check for check in after.values() if check["verdict"] == "failed"]
    assert [check for check in failed if before[check["id"]]["verdict"] == "met"], before
    assert all(check["measured"] is not None for check in failed), json.dumps(failed)


def test_a_test_with_cases_left_out_does_not_pass(verify, tiny):
    run = verify(tiny, "-k", "null-byte", suite="audit")
    assert [test["verdict"] for test in scorecard(run.results)] == ["not-measured"]
