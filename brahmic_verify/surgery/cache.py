"""Builds, made once across processes and kept under a hash of their inputs, recipe and builder."""

import gc
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock

from brahmic_verify.errors import InputError, raise_if_the_machine_failed
from brahmic_verify.files import (
    digest_of,
    read_errors,
    read_json,
    sha256,
    write_atomically,
)
from brahmic_verify.locations import PACKAGE, cache_dir
from brahmic_verify.surgery import manifest
from brahmic_verify.surgery.recipe import Recipe
from brahmic_verify.tokenizer import TokenizerModel

Announce = Callable[[str], None]
_BUILDER_PACKAGES = ("surgery", "tokenizer", "text")


def cached_build(recipe: Recipe, base: TokenizerModel, announce: Announce) -> Path:
    """The folder that holds the recipe's tokenizer."""
    profiles = recipe.profile_paths

    def make() -> dict[str, bytes]:
        from brahmic_verify.surgery.build import build

        announce(f"building recipe {recipe.name}; later runs take it from the cache")
        with _without_collecting():
            return build(recipe, base, profiles, announce)

    return _cached(recipe, base, profiles, make)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Pause Python's search for cycles, which would walk a build's millions of lists in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def cached_crop(recipe: Recipe, base: TokenizerModel) -> Path:
    """The folder that holds the recipe's Stage 1 alone."""

    def make() -> dict[str, bytes]:
        from brahmic_verify.surgery.build import build_crop

        return build_crop(recipe, base)

    return _cached(recipe, base, [], make)


def _cached(
    recipe: Recipe, base: TokenizerModel, profiles: list[Path], make: Callable[[], dict[str, bytes]]
) -> Path:
    key = digest_of(
        [
            [recipe.name, recipe.digest, base.sha256, base.patterns, base.special],
            json.dumps(base.config, sort_keys=True),  # Its `model_max_length` may be 10**30.
            list(map(_file_hash, [*profiles, *builder_sources()])),
            version("fonttools"),  # Its Unicode tables say which characters a script has.
        ]
    )
    folder = cache_dir() / "builds" / key[:24]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.with_suffix(".lock")):
            if not _is_whole(folder):
                for name, content in make().items():
                    write_atomically(folder / name, content)
    except OSError as error:
        raise_if_the_machine_failed(error)
        raise InputError(
            f"cannot use the cache {folder.parent}: {error.strerror}; set BRAHMIC_VERIFY_CACHE"
        ) from None
    return folder


def builder_sources() -> list[Path]:
    """Return the source files on which a build's bytes depend."""
    sources = []
    for name in _BUILDER_PACKAGES:
        found = sorted((PACKAGE / name).rglob("*.py"))
        if not found:
            # An absent folder would hash to nothing, and stale builds would then be reused.
            raise FileNotFoundError(f"the builder's source folder {PACKAGE / name} is missing")
        sources += found
    return sources


def _file_hash(path: Path) -> str:
    with read_errors(path):
        return sha256(path.read_bytes())


def _is_whole(folder: Path) -> bool:
    try:
        listed = read_json(folder / manifest.NAME)["files"]
        return all(_file_hash(folder / name) == digest for name, digest in listed.items())
    except InputError:
        return False
