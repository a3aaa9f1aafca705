"""What is settled before any check runs. Under xdist it goes to the workers as plain values."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypedDict

from brahmic_verify.assets import Store, registry
from brahmic_verify.errors import InputError
from brahmic_verify.files import require_writable
from brahmic_verify.runs import accepting, reports
from brahmic_verify.runs.known_failures import load_known_failures
from brahmic_verify.runs.outputs import Reads, refuse_to_overwrite
from brahmic_verify.runs.settings import Settings
from brahmic_verify.runs.specs import built, resolve
from brahmic_verify.surgery.cache import Announce
from brahmic_verify.surgery.manifest import manifest_of
from brahmic_verify.surgery.recipe import load_recipe
from brahmic_verify.text.display import printable
from brahmic_verify.tokenizer import TokenizerModel, folder, load
from brahmic_verify.tokenizer.config import ROLES, TooDeepError, read_config


class Plan(TypedDict):
    tokenizer: dict[str, Any]  # As results.json has it.
    path: str
    baseline_path: str | None
    known_failures: dict[str, dict[str, Any]]  # Each `Accepted`, by id.
    renewed_failures: dict[str, dict[str, Any]]  # Each `KnownFailure` of the file to accept into.
    scratch: str | None  # Where the workers share measurements, if there are any.


def prepare(settings: Settings, announce: Announce) -> tuple[Plan, TokenizerModel]:
    """Return the plan and the tokenizer under test. Raises InputError for anything unusable."""
    store = Store(settings.data, download=settings.download)
    _refuse_harmful_outputs(settings, store)
    with _discarding_reports_if_cut_short(settings.report):
        return _prepare(settings, store, announce)


def _refuse_harmful_outputs(settings: Settings, store: Store) -> None:
    report_files = reports.paths_in(settings.report) if settings.report else []
    reads = Reads(tokenizers=settings.specs, corpora=settings.corpus, store=store)
    # `accept` may name the known failures that the run reads: that is how they are renewed.
    refuse_to_overwrite([*report_files, settings.accept], reads.paths())
    refuse_to_overwrite(report_files, filter(None, [settings.known_failures, settings.accept]))
    if settings.accept and settings.accept.resolve() in map(Path.resolve, report_files):
        raise InputError(f"{settings.accept} is one of the reports; accept into another file")


@contextmanager
def _discarding_reports_if_cut_short(report: Path | None) -> Iterator[None]:
    """Remove the last run's reports if this run dies in the block, lest they pass for its own."""
    try:
        yield
    except InputError:
        raise  # The arguments are unusable, so there was no run.
    except BaseException:
        if report:
            reports.discard(report)
        raise


def _prepare(settings: Settings, store: Store, announce: Announce) -> tuple[Plan, TokenizerModel]:
    if not settings.download and any(spec.startswith("hf:") for spec in settings.corpus):
        raise InputError("a corpus on the Hub needs --download (in pytest, --tokenizer-download)")
    renewed = {}
    if settings.accept:
        renewed = accepting.earlier_entries(settings.accept)
        require_writable(settings.accept)
        if settings.accept_only:
            accepting.require_renewable_in_part(settings.accept)
    if settings.corpus:
        _read_first_batch(settings)
    if settings.download:
        announce("downloading")
    baseline = resolve(settings.baseline, store, announce) if settings.baseline else None
    if settings.tokenizer:
        model = resolve(settings.tokenizer, store, announce)
    else:
        model = load(built(load_recipe(settings.recipe), store, announce))
    _read_configs(model)
    if settings.report:
        require_writable(settings.report / "results.json")
    known = {}
    # A job that always accepts into the file that it reads has none on its first run.
    is_first_accept = settings.known_failures == settings.accept and not renewed
    if settings.known_failures and not is_first_accept:
        known = load_known_failures(settings.known_failures, model.sha256)
    plan = Plan(
        tokenizer=_describe(model, settings) | {"known_failures": sorted(known)},
        path=str(model.path),
        baseline_path=str(baseline.path) if baseline else None,
        known_failures={id_: asdict(accepted) for id_, accepted in known.items()},
        renewed_failures={id_: asdict(entry) for id_, entry in renewed.items()},
        scratch=None,
    )
    return plan, model


def _read_configs(model: TokenizerModel) -> None:
    """Raise now what would otherwise be the same error in every check."""
    _ = model.config, model.merges
    for path in folder.files_in(
        model.path.parent, [*folder.MODEL_CONFIGS, folder.PROCESSOR_CONFIG]
    ):
        try:
            read_config(path)
        except TooDeepError:
            raise
        except InputError:
            continue  # A config that is broken is a fault, which the checks report.


def _describe(model: TokenizerModel, settings: Settings) -> dict[str, Any]:
    manifest = manifest_of(model)
    recipe = manifest["recipe"]["name"] if manifest else None
    name = settings.tokenizer
    if name and not name.startswith("hf:") and name not in registry().tokenizers:
        name = folder.repository_of(model.path.parent) or name
    return {
        "name": name or f"recipe {recipe}",
        "given": settings.tokenizer is not None,  # As against built for this run.
        "sha256": model.sha256,
        "released": registry().is_the_released_file(model.sha256),
        "format": model.format,
        "model": model.kind,
        "vocab_size": model.vocab_size,
        "recipe": recipe,
        "baseline": settings.baseline,
        "caveat": model.caveat,
        "commit": folder.commit_of(model.path.parent),
        "special_tokens": _special_tokens(model),
    }


def _special_tokens(model: TokenizerModel) -> list[dict[str, object]]:
    by_role = {role: model.config_token(f"{role}_token") for role in ROLES}
    described: list[dict[str, object]] = []
    for text, id_ in model.special.items():
        roles = [role for role, token in by_role.items() if token == text]
        described.append({"text": printable(text), "id": id_, "roles": ", ".join(roles)})
    return described


def _read_first_batch(settings: Settings) -> None:
    """Raise InputError for a corpus that is empty or of the wrong kind."""
    from brahmic_verify.corpus import Omissions, plan

    for shard in plan(settings.corpus, settings.reading):
        for _ in shard.read(settings.reading, Omissions()):
            return
    raise InputError(f"{', '.join(settings.corpus)} holds no documents; check the files")
