"""What a user writes to name a tokenizer, to the tokenizer: found, downloaded or built."""

from dataclasses import replace
from pathlib import Path

from brahmic_verify.assets import CROP, Store
from brahmic_verify.surgery.cache import Announce, cached_build, cached_crop
from brahmic_verify.surgery.recipe import Recipe, bundled_names, load_recipe
from brahmic_verify.tokenizer import TokenizerModel, load


def silently(message: str) -> None:
    """An `Announce` for callers that show nothing."""


def resolve(spec: str, store: Store, announce: Announce = silently) -> TokenizerModel:
    """Load a file, a folder, a registered name, a bundled recipe's name or `hf:ORG/NAME[@REV]`."""
    if spec == CROP:
        return load(built_crop(store))
    if spec in bundled_names() and not Path(spec).exists():
        return load(built(load_recipe(spec), store, announce))
    return store.resolve(spec)


def built(recipe: Recipe, store: Store, announce: Announce = silently) -> Path:
    """The folder that holds the recipe's tokenizer, built now unless it is in the cache."""
    return cached_build(recipe, resolve(recipe.base, store, announce), announce)


def built_crop(store: Store) -> Path:
    """The folder that holds o200k_cropped, the paper's Stage 1."""
    recipe = replace(load_recipe("paper"), name=CROP, slots=0)
    return cached_crop(recipe, store.tokenizer(recipe.base))
