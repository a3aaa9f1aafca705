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

    def choose(names: list[str], place: Path) -> list[str]:
        listed.extend(names)
        chosen = folder.matching(names, [*CONFIGS, NEW_TOKENS])
        return chosen + _weights(spec, names, place) + list(filter(other_files.is_copied, names))

    return hub_models.snapshot(spec, download=True, choose=choose), listed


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
