"""What the files show of how a tokenizer was built. Anyone can write a manifest."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

from brahmic_verify.assets.registry import RECONSTRUCTION, RELEASED, registry
from brahmic_verify.files import read_toml
from brahmic_verify.locations import FIXTURES
from brahmic_verify.surgery.assembly import ordinary_ids
from brahmic_verify.surgery.manifest import Manifest
from brahmic_verify.surgery.phrases import is_superword, run_pattern
from brahmic_verify.surgery.recipe import load_recipe
from brahmic_verify.text.bytelevel import to_surface
from brahmic_verify.tokenizer import TokenizerModel

PAPER_FAILURES = FIXTURES / "known-failures" / "paper.toml"
_SLOTS_MARGIN = 0.1


class Witness(StrEnum):
    """What the tokenizer under test is to the paper. Only the released file speaks for it."""

    ITSELF = "the released file"
    STAND_IN = "a stand-in"  # Made by the paper's method.
    NONE = "nothing"


def witness_of(sha256: str) -> Witness:
    """Return what the file with this hash is to the paper."""
    tokenizers = registry().tokenizers
    if sha256 == tokenizers[RELEASED].sha256:
        return Witness.ITSELF
    if sha256 in (paper_build_sha256(), tokenizers[RECONSTRUCTION].sha256):
        return Witness.STAND_IN
    return Witness.NONE


def paper_build_sha256() -> str:
    """Return the hash of what recipe `paper` builds."""
    return str(read_toml(PAPER_FAILURES)["tokenizer_sha256"])


@dataclass(frozen=True)
class Build:
    manifest: Manifest
    follows_the_paper: bool  # It replaces about as many tokens of the crop as the paper does.
    spans_words: bool  # It has superwords, and its pattern keeps runs of words whole.


def verify_manifest(
    manifest: Manifest, model: TokenizerModel, bases: Iterable[TokenizerModel], crop: TokenizerModel
) -> Build | None:
    """Return the build, if its manifest lists just the tokens by which it differs from a base."""
    tokens = ordinary_ids(model).keys()
    try:
        listed = [{entry["token"] for entry in manifest[key]} for key in ("added", "removed")]
    except (KeyError, TypeError):
        return None

    def is_the_base(base: TokenizerModel) -> bool:
        inherited = ordinary_ids(base).keys()
        added = set(map(to_surface, tokens - inherited))
        removed = set(map(to_surface, inherited - tokens))
        return bool(added or removed) and [added, removed] == listed

    if not any(map(is_the_base, bases)):
        return None
    replaced = len(ordinary_ids(crop).keys() - tokens)
    as_many = abs(replaced / int(load_recipe("paper").slots) - 1) <= _SLOTS_MARGIN
    return Build(manifest, as_many, _spans_words(manifest, model))


def _spans_words(manifest: Manifest, model: TokenizerModel) -> bool:
    recipe = manifest["recipe"]
    if not recipe.get("superwords") or len(model.patterns) != 1:
        return False
    runs = run_pattern(recipe.get("scripts", []), latin=bool(recipe.get("latin_superwords")))
    has_the_pattern = model.patterns[0].startswith(f"{runs}|")
    return has_the_pattern and any(map(is_superword, ordinary_ids(model)))
