"""An adapter's base model, where that is on this machine."""

from pathlib import Path

from brahmic_verify.tokenizer import weights
from brahmic_verify.tokenizer.config import read_config

ADAPTER_CONFIG = "adapter_config.json"


def is_only_an_adapter(place: Path) -> bool:
    """Return whether a folder has an adapter, and no weights of the model that it adapts."""
    return (place / weights.ADAPTER).exists() and not weights.shards_in(place, by_token_only=True)


def base_of(place: Path) -> Path | None:
    """Return the folder that an adapter names as its base, if it is here and has weights."""
    named = (read_config(place / ADAPTER_CONFIG) or {}).get("base_model_name_or_path")
    if not named or not isinstance(named, str):
        return None
    # PEFT reads the path from the working folder. It was often saved from beside the adapter.
    for candidate in Path(named), place.absolute().parent / named, place / named:
        try:
            if any(candidate.glob("model*.safetensors")):
                return candidate
        except (OSError, ValueError):  # A name on the Hub need not be a valid path.
            continue
    return None


def trainable_ids(place: Path) -> set[int]:
    """Return the IDs whose rows an adapter holds one by one, as PEFT's trainable tokens."""
    config = read_config(place / ADAPTER_CONFIG) or {}
    given = config.get("trainable_token_indices") or config.get("token_indices") or []
    lists = list(given.values()) if isinstance(given, dict) else [given]
    return {id_ for each in lists if isinstance(each, list) for id_ in each if type(id_) is int}
