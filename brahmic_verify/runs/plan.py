"""What the controller settles before any test runs, and hands to the workers as plain values."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any, TypedDict

from brahmic_verify.assets import CROP, RELEASED, Store, registry
from brahmic_verify.assets.registry import RECONSTRUCTION
from brahmic_verify.errors import InputError
from brahmic_verify.files import read_toml, require_writable
from brahmic_verify.locations import FIXTURES
from brahmic_verify.review.conclusions import Witness
from brahmic_verify.runs.known_failures import load_known_failures
from brahmic_verify.runs.settings import Settings
from brahmic_verify.runs.specs import built, resolve
from brahmic_verify.surgery.manifest import manifest_of
from brahmic_verify.surgery.recipe import load_recipe
from brahmic_verify.text.display import printable
from brahmic_verify.tokenizer import TokenizerModel, folder, load
from brahmic_verify.tokenizer.config import ROLES

_PAPER_FAILURES = FIXTURES / "known-failures" / "paper.toml"


class Plan(TypedDict):
    tokenizer: dict[str, Any]  # As results.json has it.
    path: str
    baseline_path: str | None
    known_failures: dict[str, dict[str, Any]]
    scratch: str | None  # Where the workers share measurements, if there are any.


def prepare(settings: Settings, announce: Callable[[str], None]) -> tuple[Plan, TokenizerModel]:
    """Raises InputError for anything unusable."""
    store = Store(settings.data, download=settings.download)
    if not settings.download and any(spec.startswith("hf:") for spec in settings.corpus):
        raise InputError("a corpus on the Hub needs --download (in pytest, --tokenizer-download)")
    if settings.corpus:
        _read_first_batch(settings)
    if settings.download:
        announce("downloading")
    baseline = resolve(settings.baseline, store, announce) if settings.baseline else None
    if settings.tokenizer:
        model = resolve(settings.tokenizer, store, announce)
    else:
        model = load(built(load_recipe(settings.recipe), store, announce))
    _ = model.config, model.merges  # Read now, a broken one is one error, not one in each check.
    if settings.report:
        require_writable(settings.report / "results.json")

    manifest = manifest_of(model)
    own = (
        load_known_failures(settings.known_failures, model.sha256)
        if settings.known_failures
        else {}
    )
    accepted = load_known_failures(_PAPER_FAILURES, model.sha256) | own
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
            "paper_recipe": model.sha256 == _paper_build(),
            "witness": str(_witness(model)),
            "baseline": settings.baseline or CROP,
            "caveat": model.caveat,
            "commit": folder.commit_of(model.path.parent),
            "special_tokens": _special_tokens(model),
            "known_failures": sorted(own),
        },
        path=str(model.path),
        baseline_path=str(baseline.path) if baseline else None,
        known_failures={id_: asdict(failure) for id_, failure in accepted.items()},
        scratch=None,
    )
    return plan, model


def _special_tokens(model: TokenizerModel) -> list[dict[str, object]]:
    roles = {role: model.config_token(f"{role}_token") for role in ROLES}
    return [
        {
            "text": printable(text),
            "id": id_,
            "roles": ", ".join(r for r in roles if roles[r] == text),
        }
        for text, id_ in model.special.items()
    ]


def _witness(model: TokenizerModel) -> Witness:
    """Only a file made by the paper's method says anything of the paper's tokenizer."""
    if model.sha256 == registry().tokenizers[RELEASED].sha256:
        return Witness.ITSELF
    stand_ins = (_paper_build(), registry().tokenizers[RECONSTRUCTION].sha256)
    return Witness.STAND_IN if model.sha256 in stand_ins else Witness.NONE


def _paper_build() -> str:
    """The SHA-256 of what recipe `paper` builds."""
    return str(read_toml(_PAPER_FAILURES)["tokenizer_sha256"])


def _read_first_batch(settings: Settings) -> None:
    from brahmic_verify.corpus import Omissions, plan

    corpus, options = settings.corpus, settings.reading
    batches = (
        batch for shard in plan(corpus, options) for batch in shard.read(options, Omissions())
    )
    if next(batches, None) is None:
        raise InputError(f"{', '.join(corpus)} holds no documents; check the files")
