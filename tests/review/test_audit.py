"""Each of the 23 tests passes on a sound build, and fails on one damaged for the purpose."""

import json
import shutil

import orjson
import pytest

from brahmic_verify.review.scorecard import audit_tests_passed, scorecard
from brahmic_verify.text.bytelevel import from_surface, to_surface
from brahmic_verify.text.scripts import scripts_in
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
    10: lambda d: swap_ids(d, "<|fim_middle|>", "a"),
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


@pytest.mark.slow
def test_the_extended_build_passes_all(verify, extended):
    run = verify(extended, "-m", "audit")
    assert audit_tests_passed(scorecard(run.results)) == 23
    assert run.status == 0


@pytest.mark.parametrize("number", range(1, 24))
def test_damage_is_caught(number, verify, extended, tmp_path):
    doc = orjson.loads((extended / "tokenizer.json").read_bytes())
    DAMAGE[number](doc)
    (tmp_path / "tokenizer.json").write_bytes(orjson.dumps(doc).replace(b'"REPEATED"', b'"a"'))
    shutil.copy(extended / "tokenizer_config.json", tmp_path)
    if number != 21:
        shutil.copy(extended / "LICENSE", tmp_path)
    run = verify(tmp_path, "-k", f"audit/{number:02}/", suite="audit")
    failed = [c for c in run.with_verdict("failed") if c["id"].startswith(f"audit/{number:02}/")]
    assert failed
    assert all(check["measured"] is not None for check in failed), json.dumps(failed)


def test_a_test_with_cases_left_out_does_not_pass(verify, extended):
    run = verify(extended, "-k", "null-byte", suite="audit")
    assert [test["verdict"] for test in scorecard(run.results)] == ["not-measured"]
