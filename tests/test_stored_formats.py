"""What users stored with a release opens in every later one. Add to tests/stored; never edit it."""

import shutil
from pathlib import Path

from brahmic_verify.runs.known_failures import Accepted, KnownFailure, load_known_failures
from brahmic_verify.surgery.profile import load_profile
from brahmic_verify.surgery.recipe import load_recipe

STORED = Path(__file__).with_name("stored")


def test_profile_1():
    english = load_profile(STORED / "profile-1.json").languages["en"]
    assert (english.counts, english.totals) == (
        {"the": 2},
        {"documents": 2, "words": 4, "bytes": 14},
    )


def test_checkpoint_1(cli, tmp_path):
    saved = shutil.copytree(STORED / "checkpoints-1", tmp_path / "saved")
    run = cli("count", STORED / "en.txt", "--tokenizer", STORED, "--checkpoints", saved)
    assert "1 of 1 shards came from checkpoints" in run.output
    assert ["total", "2", "4", "14", "8"] in map(str.split, run.output.splitlines())


def test_known_failures_1():
    (failure,) = load_known_failures(STORED / "known-failures-1.toml", "any").values()
    assert failure == Accepted(KnownFailure("audit/01/entries", "it is small", "263"), 1)


def test_known_failures_2():
    (failure,) = load_known_failures(STORED / "known-failures-2.toml", "any").values()
    causes, offenders = ["added-tokens:mangled"], ["mañana"]
    entry = KnownFailure("health/added-tokens-decode", "old", "1", causes, offenders, {"tokens": 1})
    assert failure == Accepted(entry, 2)


def test_recipe_1():
    recipe = load_recipe(str(STORED / "recipe-1.toml"))
    assert (recipe.base, recipe.slots, recipe.weights) == ("o200k_base", 100, {"or": 2})


def test_manifest_1_still_names_the_paper_recipe():
    digest = "3e3e4e5a97aa09c3866ff4764c8870e13634db047acfb79381872133b9ec4fb6"
    assert load_recipe("paper").digest == digest
