"""Against a baseline, whatever would break a trained model is a fault."""

import json

import pytest

from tests import samples
from tests.gate.findings import FAILS, NOTES, assert_diagnoses, diagnosed
from tests.gate.test_health_configs import template
from tests.trips import tripping

TABLES, SPECIAL = "vocabulary-and-merges", "special-ids"
CHECKS = (TABLES, SPECIAL, "roles-stay", "post-processor-stays", "segmentation/embedded")
RESERVED = ("<|bos|>", "<|eos|>", "<|reserved_0|>")


def swap_ids(doc):
    vocab = doc["model"]["vocab"]
    vocab["ab"], vocab["th"] = vocab["th"], vocab["ab"]


def drop_a_merge(doc):
    doc["model"] |= {"ignore_merges": False}
    doc["model"]["merges"].remove(["ab", "c"])


# The check, an edit of the document, one of the config, the verdict, and what the note must say.
BASELINE_FAULTS = [
    (TABLES, swap_ids, {}, FAILS, "the IDs of 2 tokens"),
    (TABLES, lambda doc: samples.rename(doc, "abc", "xyz"), {}, NOTES, "now has another token"),
    (SPECIAL, lambda doc: samples.rename(doc, "<|eos|>", "<|end|>"), {}, FAILS, "is gone"),
    ("roles-stay", dict, {"bos_token": None}, FAILS, "`bos_token`"),
    ("roles-stay", dict, {"eos_token": "<|bos|>"}, NOTES, "has given way"),
    ("post-processor-stays", lambda doc: doc.update(template()), {}, FAILS, "'<|bos|>', '…'"),
    ("segmentation/embedded", drop_a_merge, {}, NOTES, "% of"),
]


@pytest.fixture
def edited(tmp_path):
    def save(edit, config=None):
        doc = samples.document(special=RESERVED)
        baseline = samples.save(tmp_path / "old", doc, samples.CONFIG)
        edit(doc)
        return samples.save(tmp_path / "new", doc, samples.CONFIG | (config or {})), str(baseline)

    return save


@pytest.mark.parametrize(("name", "edit", "config", "verdict", "words"), tripping(BASELINE_FAULTS))
def test_fault(name, edit, config, verdict, words, edited):
    path, baseline = edited(edit, config)
    assert_diagnoses(path, name, verdict, words, baseline=baseline)


def test_a_copy_has_no_finding(edited):
    path, baseline = edited(dict)
    assert diagnosed(path, *CHECKS, baseline=baseline) == []


def test_naming_a_placeholder_is_a_note(edited):
    path, baseline = edited(lambda doc: samples.rename(doc, "<|reserved_0|>", "<|tool|>"))
    assert {each.is_fault for each in diagnosed(path, TABLES, SPECIAL, baseline=baseline)} == {
        False
    }


def test_new_ids_may_be_allowed(edited):
    path, baseline = edited(swap_ids)
    assert_diagnoses(path, TABLES, NOTES, "as you allow", baseline=baseline, allow_new_ids=True)


def test_a_manifest_may_say_that_the_ids_are_new(small_build, tiny):
    assert_diagnoses(small_build, TABLES, NOTES, "as its manifest says", baseline=str(tiny))


def test_another_tokenizer_altogether_is_a_note(tiny, tmp_path):
    other = samples.save(tmp_path / "other", json.loads(samples.trained("Unigram").to_str()))
    found = diagnosed(other, TABLES, SPECIAL, baseline=str(tiny))
    assert found
    assert not any(each.is_fault for each in found)
