"""A base on the Hugging Face Hub, fetched as far as a local folder would be read."""

from pathlib import Path

from brahmic_verify.assets import hub_models
from brahmic_verify.errors import InputError
from brahmic_verify.extension import other_files
from brahmic_verify.extension.model_folder import CONFIGS
from brahmic_verify.extension.token_map import NEW_TOKENS
from brahmic_verify.tokenizer import folder, weights


def download(spec: str) -> tuple[Path, list[str]]:
    """Return the model's folder in the Hub's cache, and the names of all its files on the Hub."""
    listed: list[str] = []
    needed: list[str] = []

    def choose(names: list[str], place: Path) -> list[str]:
        listed.extend(names)
        chosen = folder.matching(names, [*CONFIGS, NEW_TOKENS])
        needed.extend(chosen + _weights(spec, names, place))
        return needed + list(filter(other_files.is_copied, names))

    place = hub_models.snapshot(spec, download=True, choose=choose)
    # If the Hub has failed, this is the cache's copy, which may have only the tokenizer.
    absent = [name for name in needed if not (place / name).exists()]
    if not listed and (place / "config.json").exists() and not any(place.glob("*.safetensors")):
        absent.append("its weights")
    if absent:
        raise InputError(
            f"the download of {spec} failed, and the cache lacks {absent[0]}",
            remedy="try again when the Hub can be reached, with HF_HUB_OFFLINE unset",
        )
    return place, listed


def _weights(spec: str, names: list[str], place: Path) -> list[str]:
    """Return the files that `transformers` would load. The index, if any, is here already."""
    if folder.matching(names, [weights.ADAPTER, "adapter_config.json"]):
        raise InputError(f"{spec} holds an adapter; merge it into its model first")
    if "model.safetensors" in names:
        return ["model.safetensors"]
    if folder.WEIGHT_INDEX in names:
        shards = set(weights.weight_map(place).values())
        absent = sorted(shards.difference(names))
        if absent:
            raise InputError(f"{spec} lacks {absent[0]}, which its index names; tell its owner")
        return sorted(shards)
    others = folder.matching(names, ["*.safetensors"])
    pickles = folder.matching(names, weights.PICKLES)
    if pickles and not others:
        raise InputError(
            f"{pickles[0]} in {spec} is a pickle, which is never loaded; save it as safetensors"
        )
    return others
