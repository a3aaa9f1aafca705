"""A model's folder, and a copy of it with another vocabulary."""

import math
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from brahmic_verify.errors import InputError
from brahmic_verify.extension import id_arithmetic as arithmetic
from brahmic_verify.extension import model_configs as configs
from brahmic_verify.extension import tensors, tokenizer_files
from brahmic_verify.extension.destination import new_folder
from brahmic_verify.extension.token_map import NEW_TOKENS, TokenMap, token_map
from brahmic_verify.files import pretty_json, read_json
from brahmic_verify.text.display import some
from brahmic_verify.tokenizer import TokenizerModel, folder, load, weights
from brahmic_verify.tokenizer.config import Json, all_settings, read_config
from brahmic_verify.tokenizer.weights import Tensor

_CONFIGS = (*folder.MODEL_CONFIGS, "params.json", "*processor_config.json")
_COPIED = (
    *("*.md", "*.py", "licen[sc]e*", "notice*", "normalizer.json"),
    *(*folder.SENTENCE_CONFIGS, "modules.json", "[0-9]_*/*.json", "[0-9]_*/*.safetensors"),
)
_QUANTISED = ("qweight", "weight_packed", "weight_scale", "_blocks", ".absmax", ".SCB")
_PADDING_MULTIPLE = 128
Announce = Callable[[str], None]


@dataclass(frozen=True)
class Outcome:
    kept: int
    new: int
    rows: int
    tensors: list[str]
    added_parameters: int | None  # None without weights.
    warnings: list[str]


def transplant(
    model: Path,
    built: TokenizerModel,
    out: Path,
    announce: Announce,
    verify: Callable[[Path, Path], None],
) -> Outcome:
    """Write into `out` the model with the build's vocabulary, if `verify` accepts the result."""
    if not model.is_dir():
        raise InputError(f"{model} is not a folder; pass the one that holds the model's weights")
    with new_folder(out, model) as stage:
        source = ModelFolder(load(model))
        if not source.shards:
            raise InputError(f"{model} holds no .safetensors file; save the model in that format")
        mapping = token_map(source.old, built)
        is_generic = tokenizer_files.needs_the_generic_class(source.old, built)
        outcome = source.write(stage, built, mapping, is_generic, announce)
        folder.copy_files(built.path.parent, ["manifest.json", NEW_TOKENS], stage)
        if (licence := built.path.with_name("LICENSE")).is_file():
            shutil.copyfile(licence, stage / "LICENSE-tokenizer")
        verify(stage, source.old.path)
    return outcome


class ModelFolder:
    """A model's tokenizer, configs and any weights. Raises InputError if they cannot be moved."""

    def __init__(self, old: TokenizerModel) -> None:
        self.old, self._size, place = old, max(old.all_tokens) + 1, old.path.parent
        # A bare tokenizer file may lie among files that are no part of it.
        is_a_model = folder.files_in(place, [*folder.CONFIGS, "*.safetensors"])
        self.place = place if is_a_model else None
        self.shards = _shards(place) if is_a_model else []
        found = folder.files_in(place, _CONFIGS) if is_a_model else []
        self._configs = {path.name: read_config(path) or {} for path in found}
        self._by_token = _tensors_by_token(self.shards, self._configs) if self.shards else []
        self._rows = self._old_rows()

    def _old_rows(self) -> int:
        sizes = {tensor.shape[tensor.token_axis or 0] for tensor in self._by_token}
        if not sizes:
            declared = [v for key, v in all_settings(self._configs) if key == "vocab_size"]
            return min(
                (v for v in declared if type(v) is int and v > self._size / 2), default=self._size
            )
        # A token that the model never sees may lack a row, as Gemma's for images does.
        roles = (self.old.config_token(f"{role}_token") for role in ("bos", "eos", "pad"))
        spare = set(self.old.added_ids.values()) - {self.old.id_of(role or "") for role in roles}
        if len(sizes) > 1 or not spare.issuperset(range(min(sizes), self._size)):
            raise InputError(
                f"the weights have {' and '.join(f'{n:,}' for n in sorted(sizes))} rows for "
                f"{self._size:,} IDs; resize the model to its own tokenizer first"
            )
        return sizes.pop()

    def require_room_at_the_end(self) -> None:
        if arithmetic.has_time_stamps(self.old, self._configs):
            raise InputError(f"{arithmetic.READS_THE_LAST_IDS}; use --swap")

    def named_ids(self) -> set[int]:
        """Return the IDs that its configs may name."""
        values = (v for key, v in all_settings(self._configs) if "token" in key or "_id" in key)
        listed = (each for v in values for each in (v if isinstance(v, list) else [v]))
        return {id_ for id_ in listed if type(id_) is int}

    def write(
        self,
        stage: Path,
        new: TokenizerModel,
        mapping: TokenMap,
        is_generic: bool,
        announce: Announce,
    ) -> Outcome:
        """Write the model with the new tokenizer into a folder."""
        old = self.old
        arithmetic.require_the_same_arithmetic(old, new, mapping.new_ids, self._configs)
        sources = _with_padding(mapping, self._size, self._rows)
        files, warnings = tokenizer_files.files(old, new, mapping.roles, is_generic=is_generic)
        # A config may name a row past the last token, which stays if the vocabulary does.
        padding = {row: row for row in range(self._size, len(sources)) if sources[row] == [row]}
        renumbering = configs.Renumbering(
            padding | mapping.new_ids, set(old.added_ids.values()), self._rows, len(sources)
        )
        for name, config in self._configs.items():
            files[name] = tokenizer_files.as_json(renumbering.config(config, name))
        written: list[Tensor] = []
        for shard in self.shards:
            announce(f"writing {shard.name}")
            written += tensors.rewrite(shard, stage / shard.name, sources, self._size)
        for name, content in (files | _index(self.shards, written)).items():
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_bytes(content)
        if self.place:
            folder.copy_files(self.place, _COPIED, stage)
            others = (path.name for path in sorted(self.place.glob("[!.]*")) if path != old.path)
            if left := [name for name in others if not (stage / name).exists()]:
                reason = "they may hold old IDs or weights"
                warnings.append(f"left out, since {reason}: {some(left, most=10)}")
        width = sum(math.prod(t.shape) // self._rows for t in self._by_token)
        added = (len(sources) - self._rows) * width if self.shards else None
        names = sorted({tensor.name for tensor in self._by_token})
        return Outcome(
            mapping.kept, len(mapping.sources) - mapping.kept, len(sources), names, added, warnings
        )


def _shards(place: Path) -> list[Path]:
    """Return the weights, or nothing for a folder that has none at all."""
    if folder.files_in(place, [weights.ADAPTER, "adapter_config.json"]):
        raise InputError(f"{place} holds an adapter; merge it into its model first")
    if folder.files_in(place, ["*.safetensors"]):
        return weights.shards_in(place)
    if pickles := folder.files_in(place, weights.PICKLES):
        raise InputError(f"{pickles[0]} is a pickle, which is never loaded; save it as safetensors")
    return []


def _tensors_by_token(shards: list[Path], stored: dict[str, Json]) -> list[Tensor]:
    """Raises InputError for weights that are quantised, cut short or of an unknown layout."""
    listed = [tensor for shard in shards for tensor in weights.read_header(shard)[0]]
    settings = dict(all_settings(stored))
    quantised = [key for key in ("quantization_config", "quantization") if settings.get(key)]
    quantised += [
        f"{t.name} is {t.dtype}"
        for t in listed
        if t.name.endswith(_QUANTISED)
        or (
            t.dtype not in tensors.FLOATS
            and (t.name.endswith("weight") or t.token_axis is not None)
        )
    ]
    if quantised:
        raise InputError(
            f"the weights are quantised ({quantised[0]}); transplant the original ones"
        )
    by_token = [tensor for tensor in listed if tensor.token_axis is not None]
    if not by_token:
        raise InputError(
            "no tensor has a name that we know as an embedding; rename it `embed_tokens.weight`"
        )
    rows = by_token[0].shape[by_token[0].token_axis or 0]
    is_ambiguous = any(
        value == rows
        for key, value in all_settings(stored)
        if "vocab" not in key and "token" not in key
    )
    unknown = [t.name for t in listed if t.token_axis is None and rows in t.shape]
    if unknown and not is_ambiguous:
        raise InputError(
            f"{unknown[0]} may have an entry for each token, and we do not know it; "
            "move this model with embedding_map.json instead"
        )
    return by_token


def _with_padding(mapping: TokenMap, old_size: int, old_rows: int) -> list[list[int]]:
    """A padded vocabulary keeps its rows if its size stays, and is otherwise padded again."""
    sources, size = (
        [[id_ for id_ in ids if id_ < old_rows] for ids in mapping.sources],
        len(mapping.sources),
    )
    if old_size <= size <= old_rows:
        return [*sources, *([row] for row in range(size, old_rows))]
    multiple = math.gcd(old_rows, _PADDING_MULTIPLE) if old_rows > old_size else 1
    return [*sources, *([] for _ in range(-size % multiple))]


def _index(shards: list[Path], written: list[Tensor]) -> dict[str, bytes]:
    if not shards or shards[0].name == "model.safetensors":
        return {}
    if not (path := shards[0].with_name(folder.WEIGHT_INDEX)).exists():
        return {}
    index = read_json(path)
    sizes = index["metadata"] = dict(index.get("metadata") or {})
    sizes["total_size"] = sum(tensor.end - tensor.start for tensor in written)
    if "total_parameters" in sizes:
        sizes["total_parameters"] = sum(math.prod(tensor.shape) for tensor in written)
    return {folder.WEIGHT_INDEX: pretty_json(index)}
