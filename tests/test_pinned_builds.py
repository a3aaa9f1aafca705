"""The bytes that a bundled recipe builds stay the same in every release."""

import pytest

from brahmic_verify.assets import Store
from brahmic_verify.files import read_toml, sha256
from brahmic_verify.runs.specs import built
from brahmic_verify.surgery.recipe import bundled_names, load_recipe
from tests.test_stored_formats import STORED

HASHES = read_toml(STORED / "recipe-hashes.toml")


def test_every_bundled_recipe_is_pinned():
    assert HASHES.keys() == set(bundled_names())


@pytest.mark.slow
@pytest.mark.parametrize("name", HASHES)
def test_a_bundled_recipe_builds_the_same_bytes(name):
    folder = built(load_recipe(name), Store())
    assert {file: sha256((folder / file).read_bytes()) for file in HASHES[name]} == HASHES[name]
