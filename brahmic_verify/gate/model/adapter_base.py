"""An adapter's base model, where that is on this machine."""

from pathlib import Path

from brahmic_verify.gate.context import CheckContext
from brahmic_verify.runs.findings import Edit, Finding, fault
from brahmic_verify.tokenizer import weights
from brahmic_verify.tokenizer.config import read_config
from brahmic_verify.tokenizer.folder import ADAPTER_CONFIG

_BASE = "base_model_name_or_path"


def is_only_an_adapter(place: Path) -> bool:
    """Return whether a folder has an adapter, and no weights of the model that it adapts."""
    return (place / weights.ADAPTER).exists() and not weights.shards_in(place, by_token_only=True)


def base_of(context: CheckContext) -> Path | None:
    """Return the folder that an adapter names as its base, if it is here and has weights."""
    named = (read_config(context.model.path.with_name(ADAPTER_CONFIG)) or {}).get(_BASE)
    if not named or not isinstance(named, str):
        return None
    # PEFT reads the path from the working folder. It was often saved from beside the adapter.
    for candidate in Path(named), context.home.absolute().parent / named, context.home / named:
        try:
            if any(candidate.glob("model*.safetensors")):
                return candidate
        except (OSError, ValueError):  # A name on the Hub need not be a valid path.
            continue
    return None


def with_base(base: Path) -> Edit:
    """Return the edit that gives an adapter this base."""
    return Edit(ADAPTER_CONFIG, (_BASE,), str(base))


def lost_config(context: CheckContext) -> Finding | None:
    """Return the fault of an adapter that has no config, or None."""
    if context.model.path.with_name(ADAPTER_CONFIG).exists():
        return None
    return fault(
        "model-run:load",
        f"PEFT does not load the adapter, since the folder has no {ADAPTER_CONFIG}",
        example=f"`AutoPeftModel.from_pretrained(folder)` finds only {weights.ADAPTER}",
        remedy="copy it from the run that trained the adapter",
        crashes=True,
    )


def trainable_ids(place: Path) -> set[int]:
    """Return the IDs whose rows an adapter holds one by one, as PEFT's trainable tokens."""
    config = read_config(place / ADAPTER_CONFIG) or {}
    given = config.get("trainable_token_indices") or config.get("token_indices") or []
    lists = list(given.values()) if isinstance(given, dict) else [given]
    return {id_ for each in lists if isinstance(each, list) for id_ in each if type(id_) is int}
