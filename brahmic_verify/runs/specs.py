"""What a user writes to name a tokenizer, to the tokenizer: found, downloaded or built."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from brahmic_verify.assets import Store, registry
from brahmic_verify.files import read_json, write_together
from brahmic_verify.runs import outputs
from brahmic_verify.surgery import manifest
from brahmic_verify.surgery.cache import Announce, cached_build, cached_crop
from brahmic_verify.surgery.manifest import Manifest
from brahmic_verify.surgery.recipe import Recipe, bundled_names, load_recipe
from brahmic_verify.tokenizer import TokenizerModel, load
from brahmic_verify.tokenizer.folder import repository_of


def silently(message: str) -> None:
    """An `Announce` for callers that show nothing."""


def resolve(spec: str, store: Store, announce: Announce = silently) -> TokenizerModel:
    """Load a file, a folder, a registered name, a bundled recipe's name or `hf:ORG/NAME[@REV]`."""
    asset = registry().tokenizers.get(spec)
    if asset and asset.crop_of:
        return load(built_crop(asset.name, store))
    if spec in bundled_names() and not Path(spec).exists():
        return load(built(load_recipe(spec), store, announce))
    return store.resolve(spec)


def built(recipe: Recipe, store: Store, announce: Announce = silently) -> Path:
    """Return the folder that holds the recipe's tokenizer, built now unless it is in the cache."""
    return cached_build(recipe, resolve(recipe.base, store, announce), announce)


def built_crop(name: str, store: Store) -> Path:
    """Return the folder of a registered tokenizer that is the first stage of a recipe alone."""
    recipe = replace(load_recipe(str(registry().tokenizers[name].crop_of)), name=name, slots=0)
    return cached_crop(recipe, store.tokenizer(recipe.base))


def short_names(specs: Sequence[str]) -> list[str]:
    """Return the shortest endings that tell specs apart.

    >>> short_names(["hf:org/small", "old/v1/tokenizer.json", "new/v1/", "gpt2.tiktoken"])
    ['small', 'old/v1', 'new/v1', 'gpt2.tiktoken']
    """

    def parts(spec: str) -> tuple[str, ...]:
        path = Path(spec.removeprefix("hf:"))
        if path.name.partition(".")[0] in ("tokenizer", "vocab", "spiece", ""):
            path = path.absolute().parent if path.name else path.absolute()
        repository = repository_of(path)
        return (repository,) if repository else path.parts

    def shortest(spec: str) -> str:
        own = parts(spec)
        others = [parts(other) for other in specs if other != spec]
        for length in range(1, len(own) + 1):
            if all(other[-length:] != own[-length:] for other in others):
                return "/".join(own[-length:])
        return spec

    return list(map(shortest, specs))


def export(spec: str, store: Store, out: Path, announce: Announce = silently) -> Manifest:
    """Build a recipe's tokenizer, write its files into a folder, and return its manifest."""
    recipe = load_recipe(spec)
    outputs.refuse_to_harm_by_building(out, spec, recipe, store)
    return copy_build(built(recipe, store, announce), out)


def copy_build(folder: Path, out: Path, others: Sequence[Path] = ()) -> Manifest:
    """Put a cached build and some other files into a folder, and return its manifest."""
    described: Manifest = read_json(folder / manifest.NAME)
    paths = [*others, *(folder / name for name in [*described["files"], manifest.NAME])]
    contents = {out / path.name: path.read_bytes() for path in paths}
    earlier = outputs.files_of_an_earlier_build(out)
    write_together(contents)
    for path in earlier:
        if path not in contents:  # It would now disagree with the tokenizer beside it.
            path.unlink()
    return described
