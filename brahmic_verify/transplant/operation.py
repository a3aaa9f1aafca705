"""A transplant from start to end: check everything, write a new folder, then give it its name."""

import json
import math
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from brahmic_verify.errors import InputError
from brahmic_verify.files import pretty_json, read_json
from brahmic_verify.text.display import some
from brahmic_verify.tokenizer import TokenizerModel, folder, load, weights
from brahmic_verify.tokenizer.config import Json, all_settings, read_config
from brahmic_verify.tokenizer.weights import Tensor
from brahmic_verify.transplant import configs, tensors
from brahmic_verify.transplant.mapping import TokenMap, token_map

_CONFIGS = (*folder.MODEL_CONFIGS, "params.json")
_COPIED = ("*.md", "*.py", "licen[sc]e*", "notice*", "*processor_config.json")
_QUANTISED = ("qweight", "weight_packed", "weight_scale", "_blocks", ".absmax", ".SCB")
_PADDING_MULTIPLE = 128


@dataclass(frozen=True)
class Outcome:
    kept: int
    new: int
    rows: int
    tensors: list[str]
    warnings: list[str]


def transplant(
    model: Path, built: TokenizerModel, out: Path, announce: Callable[[str], None]
) -> Outcome:
    """Write into `out` the model with the build's vocabulary. `model` is only read."""
    _require_a_new_folder(model, out)
    shards = weights.shards_in(model)
    if not shards:
        raise InputError(f"{model} holds no .safetensors file; save the model in that format")
    stored = {
        name: config for name in _CONFIGS if (config := read_config(model / name)) is not None
    }
    by_token = _tensors_by_token(shards, stored)
    old = load(model)
    mapping, old_size = token_map(old, built), max(old.all_tokens) + 1
    old_rows = _rows_of(by_token, old_size)
    sources = _with_padding(mapping, old_size, old_rows)
    renumbering = configs.Renumbering(mapping.new_ids, old_rows, len(sources))
    files = {
        name: json.dumps(renumbering.config(config, name), indent=2).encode() + b"\n"
        for name, config in stored.items()
    }
    warnings: list[str] = []
    files |= _tokenizer_files(old, built, warnings)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=out.parent, prefix=f".{out.name}-") as scratch:
            staged, written = Path(scratch, "model"), list[Tensor]()
            staged.mkdir()
            for shard in shards:
                announce(f"writing {shard.name}")
                written += tensors.rewrite(shard, staged / shard.name, sources, old_size)
            for path in folder.files_in(model, _COPIED):
                shutil.copyfile(path, staged / path.name)
            for name, content in (files | _index(model, written)).items():
                (staged / name).parent.mkdir(exist_ok=True)
                (staged / name).write_bytes(content)
            staged.replace(out)
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}; choose another --out") from None
    if left := [p.name for p in sorted(model.glob("[!.]*")) if not (out / p.name).exists()]:
        warnings.append(f"left out, since they may hold old IDs or weights: {some(left, most=10)}")
    new = len(mapping.sources) - mapping.kept
    return Outcome(mapping.kept, new, len(sources), sorted({t.name for t in by_token}), warnings)


def _require_a_new_folder(model: Path, out: Path) -> None:
    if not model.is_dir():
        raise InputError(f"{model} is not a folder; pass the one that holds the model's weights")
    if out.resolve().is_relative_to(model.resolve()):
        raise InputError(f"{out} is the model's own folder or inside it; choose another --out")
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(
            f"{out} exists and is not an empty folder; remove it or choose another --out"
        )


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


def _rows_of(by_token: list[Tensor], vocab_size: int) -> int:
    sizes = {tensor.shape[tensor.token_axis or 0] for tensor in by_token}
    if len(sizes) > 1 or min(sizes) < vocab_size:
        raise InputError(
            f"the weights have {' and '.join(f'{n:,}' for n in sorted(sizes))} rows for "
            f"{vocab_size:,} IDs; resize the model to its own tokenizer first"
        )
    return sizes.pop()


def _with_padding(mapping: TokenMap, old_size: int, old_rows: int) -> list[list[int]]:
    """A padded vocabulary keeps its rows if its size stays, and is otherwise padded again."""
    size = len(mapping.sources)
    if size == old_size:
        return [*mapping.sources, *([row] for row in range(size, old_rows))]
    multiple = math.gcd(old_rows, _PADDING_MULTIPLE) if old_rows > old_size else 1
    return [*mapping.sources, *([] for _ in range(-size % multiple))]


def _tokenizer_files(
    old: TokenizerModel, new: TokenizerModel, warnings: list[str]
) -> dict[str, bytes]:
    config = configs.tokenizer_config(old, new)
    config.pop("chat_template", None)
    files = {
        name: new.path.with_name(name).read_bytes() for name in ("tokenizer.json", "manifest.json")
    }
    files |= {"tokenizer_config.json": pretty_json(config)}
    if (licence := new.path.with_name("LICENSE")).is_file():
        files["LICENSE-tokenizer"] = licence.read_bytes()
    gone = [
        literal for literal in old.added_ids if literal.strip() and literal not in new.added_ids
    ]
    for name, template in old.templates.items():
        if lost := [literal for literal in gone if literal in template]:
            warnings.append(f"the chat template {name!r} is left out: the build lacks {some(lost)}")
        elif name == "default":
            files["chat_template.jinja"] = template.encode()
        else:
            files[f"additional_chat_templates/{Path(name).name}.jinja"] = template.encode()
    return files


def _index(model: Path, written: list[Tensor]) -> dict[str, bytes]:
    if not (model / folder.WEIGHT_INDEX).exists():
        return {}
    index = read_json(model / folder.WEIGHT_INDEX)
    sizes = index["metadata"] = dict(index.get("metadata") or {})
    sizes["total_size"] = sum(tensor.end - tensor.start for tensor in written)
    if "total_parameters" in sizes:
        sizes["total_parameters"] = sum(math.prod(tensor.shape) for tensor in written)
    return {folder.WEIGHT_INDEX: pretty_json(index)}
