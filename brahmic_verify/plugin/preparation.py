"""What the controller settles before any test runs, and hands to the workers as plain values."""

import tempfile
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, TypedDict

from brahmic_verify.assets import CROP, RELEASED, Store, registry
from brahmic_verify.claims.known_failures import load_known_failures
from brahmic_verify.errors import InputError
from brahmic_verify.files import require_writable
from brahmic_verify.locations import FIXTURES
from brahmic_verify.plugin.settings import Settings
from brahmic_verify.surgery.cache import built, resolve
from brahmic_verify.surgery.manifest import Manifest, manifest_of
from brahmic_verify.surgery.recipe import load_recipe
from brahmic_verify.tokenizer import TokenizerModel, load
from brahmic_verify.tokenizer.rank_formats import O200K_SHA256


class Plan(TypedDict):
    tokenizer: dict[str, Any]  # As results.json has it.
    path: str
    baseline_path: str | None
    known_failures: dict[str, dict[str, Any]]
    scratch: str  # Where the processes of this run share measurements.


def prepare(settings: Settings, announce: Callable[[str], None]) -> tuple[Plan, TokenizerModel]:
    """Raises InputError for anything unusable."""
    store = Store(settings.data, download=settings.download)
    if not settings.download and any(spec.startswith("hf:") for spec in settings.corpus):
        raise InputError("a corpus on the Hub needs the network; pass --tokenizer-download")
    if settings.corpus:
        _read_first_batch(settings.corpus)
    baseline = resolve(settings.baseline, store) if settings.baseline else None
    if settings.tokenizer:
        model = resolve(settings.tokenizer, store)
    else:
        model = load(built(load_recipe(settings.recipe), store, announce))
    _ = model.config, model.merges  # Read now, a broken one is one error, not one in each check.
    require_writable(settings.report / "results.json")

    manifest = manifest_of(model)
    accepted = load_known_failures(FIXTURES / "known-failures" / "paper.toml", model.sha256)
    if settings.known_failures:
        accepted |= load_known_failures(settings.known_failures, model.sha256)
    recipe = manifest["recipe"]["name"] if manifest else None
    plan = Plan(
        tokenizer={
            "name": settings.tokenizer or f"recipe {recipe}",
            "sha256": model.sha256,
            "released": model.sha256 == registry().tokenizers[RELEASED].sha256,
            "format": model.format,
            "model": model.kind,
            "vocab_size": model.vocab_size,
            "recipe": recipe,
            "paper_recipe": manifest is not None and _by_paper_recipe(manifest),
            "baseline": settings.baseline or CROP,
            "caveat": model.caveat,
        },
        path=str(model.path),
        baseline_path=str(baseline.path) if baseline else None,
        known_failures={id_: asdict(failure) for id_, failure in accepted.items()},
        scratch=tempfile.mkdtemp(prefix="brahmic-verify-"),
    )
    return plan, model


def _by_paper_recipe(manifest: Manifest) -> bool:
    made_by = (manifest["recipe_digest"], manifest["base_sha256"])
    return made_by == (load_recipe("paper").digest, O200K_SHA256)


def _read_first_batch(corpus: list[str]) -> None:
    from brahmic_verify.corpus import Omissions, ReadOptions, plan

    options = ReadOptions()
    batches = (
        batch for shard in plan(corpus, options) for batch in shard.read(options, Omissions())
    )
    if next(batches, None) is None:
        raise InputError(f"{', '.join(corpus)} holds no documents; check the files")
