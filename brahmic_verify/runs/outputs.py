"""What keeps a command from harming a user's file. Whatever writes asks here before any work."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from brahmic_verify.assets import Store, hub_models, registry
from brahmic_verify.errors import InputError
from brahmic_verify.files import read_errors, read_json, sha256
from brahmic_verify.surgery import manifest
from brahmic_verify.surgery.recipe import Recipe, recipe_files
from brahmic_verify.tokenizer import folder
from brahmic_verify.tokenizer.load import find_file

_READ_BESIDE_A_TOKENIZER = (*folder.READ_BY_CHECKS, "*.safetensors", "*.gguf", "*.json.gz")
BUILD_FILES = (
    "tokenizer.json",
    "tokenizer_config.json",
    "LICENSE",
    "embedding_map.json",
    "tokenizer.tiktoken",
    "tokenizer.tiktoken.json",
    manifest.NAME,
)


@dataclass(frozen=True)
class Reads:
    """All that a command reads, as the user named it."""

    tokenizers: Sequence[str] = ()
    corpora: Sequence[str] = ()
    files: Sequence[Path | None] = ()
    recipes: Sequence[Recipe] = ()
    store: Store | None = None

    def paths(self) -> Iterator[Path]:
        """Yield each file. An input that cannot be found yields none: reading it says why."""
        yield from filter(None, self.files)
        tokenizers = list(self.tokenizers)
        for recipe in self.recipes:
            yield from recipe.profile_paths
            tokenizers.append(recipe.base)
        for spec in tokenizers:
            with suppress(InputError, OSError):
                yield from _files_of_tokenizer(spec, self.store)
        for spec in self.corpora:
            with suppress(InputError, OSError):
                yield from _files_of_corpus(spec)
        if self.store and self.store.data:
            yield from _registered_files(self.store.data)


def refuse_to_overwrite(outputs: Iterable[Path | None], inputs: Iterable[Path]) -> None:
    """Raise InputError if an output is one of the inputs, under any name or through any link."""
    existing = {_identity(path): path for path in outputs if path}
    existing.pop(None, None)
    if not existing:  # A new file harms nothing, and listing a corpus takes time.
        return
    for path in inputs:
        output = existing.get(_identity(path))
        if output is None:
            continue
        if output.absolute() == path.absolute():
            raise InputError(f"{output} is read by this command; write to another place")
        raise InputError(f"{output} is {path}, which this command reads; write to another place")


def refuse_to_harm_by_building(out: Path, recipe_spec: str, recipe: Recipe, store: Store) -> None:
    """Raise InputError if a build in `out` would replace its inputs, or a file of no build."""
    targets = [out / name for name in BUILD_FILES]
    reads = Reads(files=recipe_files(recipe_spec), recipes=[recipe], store=store)
    refuse_to_replace(targets, reads, files_of_an_earlier_build(out))


def refuse_to_replace(targets: Sequence[Path], reads: Reads, ours: Sequence[Path]) -> None:
    """Raise InputError if a build's file would replace an input, or any file but one of `ours`."""
    refuse_to_overwrite(targets, reads.paths())
    for path in targets:
        if os.path.lexists(path) and path not in ours:
            raise InputError(
                f"{path} is not as an earlier build wrote it, and would be lost; "
                "move it away, or build into another folder"
            )


def files_of_an_earlier_build(out: Path) -> list[Path]:
    """Return the folder's manifest, and each file that still has the hash which that lists."""
    try:
        stored = read_json(out / manifest.NAME)
    except InputError:
        return []
    is_ours = isinstance(stored, dict) and stored.keys() >= {"format", "recipe_digest", "files"}
    if not is_ours or not isinstance(stored["files"], dict):
        return []
    found = [out / manifest.NAME]
    for name in BUILD_FILES:
        path = out / name
        with read_errors(path):
            if path.is_file() and sha256(path.read_bytes()) == stored["files"].get(name):
                found.append(path)
    return found


def _identity(path: Path) -> tuple[int, int] | None:
    """Return what all names of one file share, or None if there is no such file."""
    try:
        # `new/../corpus.csv` cannot be opened while `new` is absent, but writing would make it.
        status = Path(os.path.realpath(path)).stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def _files_of_tokenizer(spec: str, store: Store | None) -> list[Path]:
    path: Path | None = Path(spec).expanduser()
    if spec.startswith("hf:"):
        path = hub_models.snapshot(spec, download=False)
    elif store and spec in registry().tokenizers and not Path(spec).exists():
        path = store.tokenizer_path(registry().tokenizers[spec])
    if path is None:
        return []
    file = find_file(path)
    sidecar = file.with_name(f"{file.name}.json")
    return [file, sidecar, *folder.files_in(file.parent, _READ_BESIDE_A_TOKENIZER)]


def _files_of_corpus(spec: str) -> list[Path]:
    from brahmic_verify.corpus import listing  # Importing Arrow takes a while.

    if spec.startswith("hf:"):
        return []
    return listing.files_read_for(spec)


def _registered_files(data: Path) -> Iterator[Path]:
    """Yield the corpora and tokenizers that a data folder holds."""
    patterns = ["tokenizers/*/*", "audit/*"]
    for corpus in registry().corpora.values():
        patterns += [name.format(language="*") for name in corpus.files]
    for asset in registry().files.values():
        patterns += asset.urls
    for pattern in patterns:
        yield from data.glob(pattern)
