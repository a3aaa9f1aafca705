"""fixtures/assets.toml as objects."""

from dataclasses import dataclass, field
from functools import cache

from brahmic_verify.files import read_toml
from brahmic_verify.locations import FIXTURES

RELEASED = "brahmic-131k"
RECONSTRUCTION = "brahmic-131k-reconstructed"
CROP = "o200k_cropped"


@dataclass(frozen=True, kw_only=True)
class Asset:
    name: str
    title: str
    hub: str | None = None
    revision: str | None = None
    url: str | None = None
    url_sha256: str | None = None
    npm: str | None = None
    pip: str | None = None
    installed: str | None = None  # package/path/inside
    credit: str = ""

    @property
    def has_source(self) -> bool:
        return bool(self.hub or self.url or isinstance(self, FileAsset))


@dataclass(frozen=True, kw_only=True)
class TokenizerAsset(Asset):
    vocab_size: int
    size_is_rounded: bool = False  # To thousands.
    sha256: str | None = None
    fingerprint: str | None = None
    # The registered file segments like the named one, but has other special tokens.
    stand_in: str | None = None
    in_paper: bool = True
    crop_of: str | None = None  # The recipe whose first stage builds it.


@dataclass(frozen=True, kw_only=True)
class CorpusAsset(Asset):
    files: list[str]  # In a data folder; `{language}` is a FLORES code.
    documents: int
    sha256: dict[str, str]  # By language, or under `all`.
    fields: list[str] = field(default_factory=list)  # Of a JSON record, joined by `separator`.
    separator: str = ""
    task_ids: list[int] | None = None  # First and last.
    config: str | None = None
    splits: list[str] = field(default_factory=list)

    @property
    def multilingual(self) -> bool:
        return "{language}" in self.files[0]


@dataclass(frozen=True, kw_only=True)
class FileAsset(Asset):
    """Files that are used as their publisher has them. They are kept gzipped."""

    urls: dict[str, str]  # By path in a data folder.
    sha256: dict[str, str] = field(default_factory=dict)  # Unpacked, where it is published.


@dataclass(frozen=True)
class Registry:
    tokenizers: dict[str, TokenizerAsset]
    corpora: dict[str, CorpusAsset]
    files: dict[str, FileAsset]

    def title(self, name: str) -> str:
        asset = self.tokenizers.get(name) or self.corpora.get(name)
        return asset.title if asset else name

    def is_the_released_file(self, sha256: str) -> bool:
        """Return whether the file with this hash is the one that the paper's authors released."""
        return sha256 == self.tokenizers[RELEASED].sha256


@cache
def registry() -> Registry:
    stored = read_toml(FIXTURES / "assets.toml")
    return Registry(
        {name: TokenizerAsset(name=name, **entry) for name, entry in stored["tokenizers"].items()},
        {name: CorpusAsset(name=name, **entry) for name, entry in stored["corpora"].items()},
        {name: FileAsset(name=name, **entry) for name, entry in stored["files"].items()},
    )
