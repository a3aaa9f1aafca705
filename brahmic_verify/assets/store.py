"""Finding a named input in the data folder, the cache or an installed package."""

import importlib.util
import os
import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from brahmic_verify.assets import identity, receipts
from brahmic_verify.assets.registry import (
    RELEASED,
    Asset,
    CorpusAsset,
    FileAsset,
    TokenizerAsset,
    registry,
)
from brahmic_verify.errors import InputError, MissingInputError
from brahmic_verify.files import read_whole, require_writable, sha256
from brahmic_verify.locations import cache_dir
from brahmic_verify.text.languages import flores_code, language_code, language_name
from brahmic_verify.tokenizer import TokenizerModel, load

_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*(@\S+)?")
_FILE_ENDINGS = (".json", ".gz", ".txt", ".model", ".tiktoken", ".gguf")


@dataclass(frozen=True)
class Corpus:
    title: str
    documents: list[str]
    paths: list[Path]


class Store:
    """Touches the network only if `download` is set, or through `fetch`."""

    def __init__(self, data: Path | None = None, *, download: bool = False) -> None:
        if data is None and (from_environment := os.environ.get("BRAHMIC_VERIFY_DATA")):
            data = Path(from_environment)
        if data is not None and not data.is_dir():
            raise InputError(f"the data folder {data} does not exist; check the path")
        self.data = data and data.absolute()
        self.download = download
        self.downloads = cache_dir() / "data"
        self._roots = [root for root in (self.data, self.downloads) if root]
        self._attempts: dict[str, str | None] = {}  # Why each failed, if it did.

    def for_other_inputs(self, *specs: str) -> "Store":
        """Return the store of what nobody named. A Hub model's files are all that it downloads."""
        released = f"hf:{registry().tokenizers[RELEASED].hub}"
        if any(spec.startswith("hf:") and not spec.startswith(released) for spec in specs):
            return Store(self.data)
        return self

    def resolve(self, spec: str) -> TokenizerModel:
        """A file, a folder, a registry name or `hf:ORG/NAME[@REV]`."""
        if spec.startswith("hf:"):
            from brahmic_verify.assets.hub_models import snapshot

            return load(snapshot(spec, download=self.download))
        path = Path(spec).expanduser()
        if spec in registry().tokenizers and not path.exists():
            return self.tokenizer(spec)
        is_absent = not (path.exists() or path.is_symlink())
        if is_absent and len(path.parts) < 2 and not path.suffix:
            raise InputError(
                f"{spec!r} is not a file, a folder or a registered name; "
                "`brahmic-verify fetch --list` shows the names"
            )
        if is_absent and _HUB_NAME.fullmatch(spec) and not spec.endswith(_FILE_ENDINGS):
            raise InputError(f"{spec} does not exist; for a model on the Hub, write hf:{spec}")
        return load(path.absolute())

    def tokenizer(self, name: str) -> TokenizerModel:
        asset = registry().tokenizers[name]
        self._fetch_if_allowed(asset, lambda: self.tokenizer_path(asset) is None)
        path = self.tokenizer_path(asset)
        if path is None:
            raise MissingInputError(f"{asset.title} is absent; {how_to_get(asset)}")
        return self._verified_tokenizer(asset, path)

    def tokenizer_path(self, asset: TokenizerAsset) -> Path | None:
        places = [root / "tokenizers" / asset.name for root in self._roots]
        return next((place for place in places + _installed(asset) if place.exists()), None)

    def _verified_tokenizer(self, asset: TokenizerAsset, path: Path) -> TokenizerModel:
        try:
            model = load(path)
        except InputError as error:
            raise MissingInputError(f"{asset.title} is unusable: {error}") from None
        published = receipts.came_from_publisher(model.path)
        if cause := identity.tokenizer_mismatch(asset, model, published=published):
            raise MissingInputError(
                f"{model.path} is not {asset.title}: {cause}; remove it, then {how_to_get(asset)}"
            )
        return model

    def corpus(self, name: str, language: str | None = None) -> Corpus:
        asset = registry().corpora[name]
        self._fetch_if_allowed(asset, lambda: self.corpus_paths(asset, language) is None)
        paths = self.corpus_paths(asset, language)
        if paths is None:
            part = f" in {language_name(language)}" if language and self.languages(name) else ""
            raise MissingInputError(f"{asset.title}{part} is absent; {how_to_get(asset)}")
        return self._verified_corpus(asset, language, paths)

    def corpus_paths(self, asset: CorpusAsset, language: str | None) -> list[Path] | None:
        for root in self._roots:
            paths = _paths(root, asset, language)
            if all(path.exists() for path in paths):
                return paths
        return _installed(asset) or None

    def _verified_corpus(
        self, asset: CorpusAsset, language: str | None, paths: list[Path]
    ) -> Corpus:
        title = asset.title + (f" {language_name(language)}" if language else "")
        try:
            documents = identity.read_documents(asset, paths)
        except InputError as error:
            raise MissingInputError(f"{title} is unusable: {error}") from None
        part = flores_code(language) if language else "all"
        published = all(map(receipts.came_from_publisher, paths))
        if cause := identity.corpus_mismatch(asset, part, documents, published=published):
            raise MissingInputError(
                f"{paths[0]} is not {title}: {cause}; remove it, then {how_to_get(asset)}"
            )
        return Corpus(title, documents, paths)

    def languages(self, name: str) -> list[str]:
        """The languages in which a multilingual corpus is present."""
        pattern = registry().corpora[name].files[0].format(language="*")
        found = (path for root in self._roots for path in root.glob(pattern))
        return sorted({language_code(path.name.partition(".")[0]) for path in found})

    def file(self, name: str, inside: str) -> tuple[Path, bytes]:
        """One of a `FileAsset`'s files, and its unpacked content."""
        asset = registry().files[name]
        self._fetch_if_allowed(asset, lambda: self.file_path(inside) is None)
        path = self.file_path(inside)
        if path is None:
            raise MissingInputError(f"{asset.title} is absent; {how_to_get(asset)}")
        return path, _verified_file(asset, inside, path)

    def file_path(self, inside: str) -> Path | None:
        return next((root / inside for root in self._roots if (root / inside).exists()), None)

    def _fetch_if_allowed(self, asset: Asset, is_absent: Callable[[], bool]) -> None:
        if not (self.download and is_absent()):
            return
        from filelock import FileLock

        self.downloads.mkdir(parents=True, exist_ok=True)
        with FileLock(self.downloads / f".{asset.name}.lock"):
            # Another worker may have fetched it while we waited.
            if asset.name not in self._attempts and is_absent():
                self._attempts[asset.name] = None
                try:
                    self.fetch(asset)
                except MissingInputError as error:
                    self._attempts[asset.name] = str(error)
        if failure := self._attempts.get(asset.name):
            raise MissingInputError(failure)

    def fetch(self, asset: Asset) -> str:
        """Cache the copy of the first source whose copy verifies, and return its origin."""
        from brahmic_verify.assets.sources import sources_of

        causes = []
        for source in sources_of(asset):
            try:
                download = source()
                self._install(asset, download)
                return download.origin
            except InputError as error:
                causes.append(str(error))
        raise MissingInputError(
            f"could not get {asset.title}: {'; '.join(causes) or how_to_get(asset)}"
        )

    def _install(self, asset: Asset, download: receipts.Download) -> None:
        """Verify in a scratch folder, then rename into the cache."""
        if not download.files:
            raise InputError(f"{download.origin} does not hold it")
        require_writable(self.downloads / "trial")
        with tempfile.TemporaryDirectory(dir=self.downloads) as scratch:
            root = Path(scratch)
            receipts.save(download, root)
            if isinstance(asset, TokenizerAsset):
                self._verified_tokenizer(asset, root / "tokenizers" / asset.name)
            elif isinstance(asset, CorpusAsset):
                for part in {Path(n).stem for n in download.files} if asset.multilingual else [""]:
                    self._verified_corpus(asset, part, _paths(root, asset, part))
            elif isinstance(asset, FileAsset):
                for inside in download.files:
                    _verified_file(asset, inside, root / inside)
            for path in sorted(p for p in root.rglob("*") if p.is_file()):
                target = self.downloads / path.relative_to(root)
                target.parent.mkdir(parents=True, exist_ok=True)
                path.replace(target)


def _paths(root: Path, asset: CorpusAsset, language: str | None) -> list[Path]:
    return [root / name.format(language=flores_code(language or "")) for name in asset.files]


def _installed(asset: Asset) -> list[Path]:
    """The copy that an installed package carries, if there is one."""
    if not asset.installed:
        return []
    package, _, inside = asset.installed.partition("/")
    spec = importlib.util.find_spec(package)  # Locates it without importing it.
    paths = [Path(spec.origin).parent / inside] if spec and spec.origin else []
    return [path for path in paths if path.exists()]


def _verified_file(asset: FileAsset, inside: str, path: Path) -> bytes:
    try:
        content = read_whole(path)
    except InputError as error:
        raise MissingInputError(f"{asset.title} is unusable: {error}") from None
    if inside in asset.sha256 and sha256(content) != asset.sha256[inside]:
        raise MissingInputError(
            f"{path} is not {asset.title}: its SHA-256 differs; remove it, then {how_to_get(asset)}"
        )
    return content


def how_to_get(asset: Asset) -> str:
    if asset.has_source:
        return f"run `brahmic-verify fetch {asset.name}`"
    place = asset.files[0] if isinstance(asset, CorpusAsset) else f"tokenizers/{asset.name}/"
    return f"put it at {place} in a folder given as --tokenizer-data"
