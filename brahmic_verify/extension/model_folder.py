"""A model's folder, and a copy of it with another vocabulary."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from brahmic_verify.errors import InputError
from brahmic_verify.extension import id_arithmetic, other_files, tensors, tokenizer_files
from brahmic_verify.extension.model_configs import Renumbering, with_a_size
from brahmic_verify.extension.token_map import TokenMap
from brahmic_verify.files import pretty_json, read_json
from brahmic_verify.surgery.cache import Announce
from brahmic_verify.tokenizer import TokenizerModel, folder, weights
from brahmic_verify.tokenizer.config import Json, all_settings, read_config
from brahmic_verify.tokenizer.weights import Tensor

CONFIGS = (*folder.MODEL_CONFIGS, "params.json", "*processor_config.json")
_QUANTISED = ("qweight", "weight_packed", "weight_scale", "_blocks", ".absmax", ".SCB")
_PADDING_MULTIPLE = 128


@dataclass(frozen=True)
class Written:
    """What the copy has."""

    kept: int  # Tokens that keep their rows.
    new: int
    rows: int
    tensors: list[str]  # The names of those with a row for each token.
    added_parameters: int | None  # None without weights.
    warnings: list[str]


class ModelFolder:
    """A model's tokenizer, configs and any weights. Raises InputError if they cannot be moved."""

    def __init__(self, tokenizer: TokenizerModel, remote: Sequence[str] = ()) -> None:
        self.tokenizer = tokenizer
        self._remote = remote  # Its files on the Hub, of which only some are here.
        self._vocab_size = max(tokenizer.all_tokens) + 1
        self.place: Path | None = None
        self.shards: list[Path] = []
        self._configs: dict[str, Json] = {}
        self._token_tensors: list[Tensor] = []
        place = tokenizer.path.parent
        # A bare tokenizer file may lie among files that are no part of it.
        if folder.files_in(place, [*folder.CONFIGS, "*.safetensors"]):
            self.place = place
            self.shards = _find_shards(place)
            other_files.refuse_modules_with_a_vocabulary(place, self._vocab_size)
            for path in folder.files_in(place, CONFIGS):
                self._configs[path.name] = read_config(path) or {}
        if self.shards:
            self._token_tensors = _find_token_tensors(self.shards, self._configs)
        self.rows = self._rows_in_the_weights() if self.shards else self._rows_in_the_config()

    def _rows_in_the_config(self) -> int:
        declared = [value for key, value in all_settings(self._configs) if key == "vocab_size"]
        # A much smaller one belongs to another vocabulary, such as an audio encoder's.
        sizes = [size for size in declared if type(size) is int and size > self._vocab_size / 2]
        return min(sizes, default=self._vocab_size)

    def _rows_in_the_weights(self) -> int:
        tokenizer = self.tokenizer
        sizes = {tensor.shape[tensor.token_axis or 0] for tensor in self._token_tensors}
        # A token that the model never sees may lack a row, as Gemma's for images does.
        may_lack_a_row = set(tokenizer.added_ids.values())
        for role in "bos", "eos", "pad":
            may_lack_a_row -= {tokenizer.id_of(tokenizer.config_token(f"{role}_token") or "")}
        if len(sizes) > 1 or not may_lack_a_row.issuperset(range(min(sizes), self._vocab_size)):
            raise InputError(
                f"the weights have {' and '.join(f'{n:,}' for n in sorted(sizes))} rows for "
                f"{self._vocab_size:,} IDs; resize the model to its own tokenizer first"
            )
        rows = sizes.pop()
        id_arithmetic.refuse_a_table_with_other_uses(self._configs.get("config.json", {}), rows)
        return rows

    def require_room_at_the_end(self) -> None:
        """Raise InputError if no token can be added after the model's last."""
        if id_arithmetic.has_time_stamps(self.tokenizer, self._configs):
            raise InputError(f"{id_arithmetic.READS_THE_LAST_IDS}; use --swap")
        id_arithmetic.refuse_rows_past_the_vocabulary(self._configs)

    def named_ids(self) -> set[int]:
        """Return the IDs that its configs may name."""
        ids: set[int] = set()
        for key, value in all_settings(self._configs):
            if "token" in key or "_id" in key:
                listed = value if isinstance(value, list) else [value]
                ids.update(id_ for id_ in listed if type(id_) is int)
        return ids

    def write(
        self,
        stage: Path,
        new: TokenizerModel,
        mapping: TokenMap,
        is_generic: bool,
        announce: Announce,
    ) -> Written:
        """Write the model with the new tokenizer into a folder."""
        old = self.tokenizer
        id_arithmetic.refuse_models_that_compute_with_ids(old, new, mapping.new_ids, self._configs)
        sources = _with_padding_rows(mapping, self._vocab_size, self.rows)
        files, warnings = tokenizer_files.files(old, new, mapping.roles, is_generic=is_generic)
        files |= self._renumbered_configs(mapping, sources)
        new_tensors: list[Tensor] = []
        for shard in self.shards:
            announce(f"writing {shard.name}")
            new_tensors += tensors.rewrite(shard, stage / shard.name, sources, self._vocab_size)
        files |= _updated_index(self.shards, new_tensors)
        for name, content in files.items():
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_bytes(content)
        if self.place:
            warnings += other_files.copy_the_rest(self.place, stage, self._remote)
        return Written(
            kept=mapping.kept,
            new=len(mapping.sources) - mapping.kept,
            rows=len(sources),
            tensors=sorted({tensor.name for tensor in self._token_tensors}),
            added_parameters=self._added_parameters(len(sources)),
            warnings=warnings,
        )

    def _renumbered_configs(self, mapping: TokenMap, sources: list[list[int]]) -> dict[str, bytes]:
        # A config may name a row past the last token, which stays if the vocabulary does.
        padding_rows = range(self._vocab_size, len(sources))
        new_ids = {row: row for row in padding_rows if sources[row] == [row]} | mapping.new_ids
        special_ids = set(self.tokenizer.added_ids.values())
        # A config may give both the size of the table, and that of the vocabulary within it.
        sizes = {self._vocab_size: len(mapping.sources)} | {self.rows: len(sources)}
        renumbering = Renumbering(new_ids, special_ids, sizes)
        configs = {name: renumbering.config(each, name) for name, each in self._configs.items()}
        if "config.json" in configs and len(sources) != self.rows:
            configs["config.json"] = with_a_size(configs["config.json"], len(sources))
        return {name: tokenizer_files.as_json(config) for name, config in configs.items()}

    def _added_parameters(self, new_rows: int) -> int | None:
        if not self.shards:
            return None
        per_row = sum(math.prod(tensor.shape) // self.rows for tensor in self._token_tensors)
        return (new_rows - self.rows) * per_row


def _find_shards(place: Path) -> list[Path]:
    """Return the files of the weights, or nothing for a folder that has none at all."""
    if folder.files_in(place, [weights.ADAPTER, "adapter_config.json"]):
        raise InputError(f"{place} holds an adapter; merge it into its model first")
    if folder.files_in(place, ["*.safetensors", "*.safetensors-*"]):
        return weights.shards_in(place)
    pickles = folder.files_in(place, weights.PICKLES)
    if pickles:
        raise InputError(f"{pickles[0]} is a pickle, which is never loaded; save it as safetensors")
    return []


def _find_token_tensors(shards: list[Path], configs: dict[str, Json]) -> list[Tensor]:
    """Return the tensors with a row for each token. Raises InputError if one may be missed."""
    listed = [tensor for shard in shards for tensor in weights.read_header(shard)[0]]
    _refuse_quantised_weights(listed, configs)
    found = [tensor for tensor in listed if tensor.token_axis is not None]
    if all(weights.is_output(tensor.name) for tensor in found):
        raise InputError(
            "no tensor has a name that we know as an embedding of tokens; extend the tokenizer "
            "alone, and resize the model with its own code"
        )
    rows = found[0].shape[found[0].token_axis or 0]
    # A dimension of that size proves nothing if another setting, such as a width, has it too.
    others = [v for key, v in all_settings(configs) if "vocab" not in key and "token" not in key]
    suspects = [t.name for t in listed if t.token_axis is None and rows in t.shape]
    if suspects and rows not in others:
        raise InputError(
            f"{suspects[0]} may have an entry for each token, and we do not know it; "
            "extend the tokenizer alone, and resize the model with its own code"
        )
    return found


def _refuse_quantised_weights(listed: list[Tensor], configs: dict[str, Json]) -> None:
    settings = dict(all_settings(configs))
    evidence = [key for key in ("quantization_config", "quantization") if settings.get(key)]
    for tensor in listed:
        should_be_float = tensor.name.endswith("weight") or tensor.token_axis is not None
        is_float = tensor.dtype in tensors.FLOATS
        if tensor.name.endswith(_QUANTISED) or (should_be_float and not is_float):
            evidence.append(f"{tensor.name} is {tensor.dtype}")
    if evidence:
        raise InputError(f"the weights are quantised ({evidence[0]}); transplant the original ones")


def _with_padding_rows(mapping: TokenMap, old_vocab_size: int, old_rows: int) -> list[list[int]]:
    """Return the old rows behind each new row, with any rows that pad the table to a round size."""
    sources = [[id_ for id_ in ids if id_ < old_rows] for ids in mapping.sources]
    vocab_size = len(sources)
    if old_vocab_size <= vocab_size <= old_rows:
        # The vocabulary still fits, so the table keeps its size and its padding.
        return sources + [[row] for row in range(vocab_size, old_rows)]
    if old_rows <= old_vocab_size:
        return sources
    multiple = math.gcd(old_rows, _PADDING_MULTIPLE)
    return sources + [[] for _ in range(-vocab_size % multiple)]


def _updated_index(shards: list[Path], written: list[Tensor]) -> dict[str, bytes]:
    """Return the index of sharded weights with its new totals, or nothing if there is none."""
    if not shards or shards[0].name == "model.safetensors":
        return {}
    path = shards[0].with_name(folder.WEIGHT_INDEX)
    if not path.exists():
        return {}
    index = read_json(path)
    totals = dict(index.get("metadata") or {})
    totals["total_size"] = sum(tensor.end - tensor.start for tensor in written)
    if "total_parameters" in totals:
        totals["total_parameters"] = sum(math.prod(tensor.shape) for tensor in written)
    return {folder.WEIGHT_INDEX: pretty_json(index | {"metadata": totals})}
