"""The tensors of a safetensors model that have a row for each token. Only headers are read."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from brahmic_verify.errors import (
    InputError,
    MissingInputError,
    first_line,
    raise_if_the_machine_failed,
)
from brahmic_verify.files import parse_json, read_errors, read_json, reject_stand_ins
from brahmic_verify.text.display import some
from brahmic_verify.tokenizer.config import Json
from brahmic_verify.tokenizer.folder import WEIGHT_INDEX

_INPUT = re.compile(
    r"""(?:^|\.)(?:embed_tokens|wte|word_embeddings|tok_embeddings|token_embedding|token_embd
      |embed_in|shared|embed_tokens_per_layer|backbone\.embeddings?|tokens_embed|word_embedding
      |(?<!.)(?:(?:rwkv|model|transformer)\.)?embeddings|(?<!.)(?:transformer\.)?w)\.weight$""",
    re.VERBOSE,
)
_OUTPUT = re.compile(
    r"""(?:^|\.)(?:final_logits_bias
      |(?:lm_head(?:\.decoder)?|embed_out|proj_out|predictions(?:\.decoder)?|vocab_projector
        |(?<!.)output|(?<!.)head|(?<!.)decoder|output_layer|output_projection
        |generator_lm_head|lm_loss|pred_layer\.proj)\.(?:weight|bias))$""",
    re.VERBOSE,
)
_OF_AN_ADAPTER = re.compile(
    r"^base_model\.model\.|\.(?:modules_to_save|base_layer|token_adapter|lora_B|default)(?=\.)"
)
_ONE_OF_SEVERAL = re.compile(r"(.*-)(\d+)(-of-(\d{1,5})\.safetensors)")
ADAPTER = "adapter_model.safetensors"
PICKLES = ("pytorch_model*.bin", "adapter_model.bin")
_OF_OTHER_INPUTS = re.compile(
    r"vision|visual|audio|speech|codec|image|talker|depth_decoder|qformer"
)


@dataclass(frozen=True)
class Tensor:
    name: str
    dtype: str
    shape: list[int]
    start: int  # In the file.
    end: int

    @property
    def token_axis(self) -> Literal[0, 1] | None:
        """The axis that has an entry for each token, if there is one."""
        if not is_by_token(self.name) or not self.shape:
            return None
        return 1 if self.name.endswith(("final_logits_bias", "lora_embedding_A")) else 0


def is_by_token(name: str) -> bool:
    """
    >>> is_by_token("model.embed_tokens.weight"), is_by_token("layer.0.attention.output.weight")
    (True, False)
    >>> is_by_token("base_model.model.lm_head.lora_B.weight")
    True
    """
    name = _OF_AN_ADAPTER.sub("", name).replace("lora_embedding_A", "weight")
    return bool(_INPUT.search(name) or _OUTPUT.search(name)) and not is_of_other_inputs(name)


def is_of_other_inputs(name: str) -> bool:
    """Return whether a tensor belongs to the part of a model that takes images or sound."""
    return bool(_OF_OTHER_INPUTS.search(name))


def is_output(name: str) -> bool:
    """Return True if a tensor by token scores the next token, and False if it embeds one."""
    return bool(_OUTPUT.search(_OF_AN_ADAPTER.sub("", name)))


def shards_in(folder: Path, *, by_token_only: bool = False) -> list[Path]:
    """Return the model's safetensors files, chosen as `transformers` chooses them.

    Raises MissingInputError if one of them is absent.
    """
    index = folder / WEIGHT_INDEX
    if (folder / "model.safetensors").exists():  # It outranks an index.
        return [folder / "model.safetensors"]
    if index.exists():
        places = weight_map(folder)
        names = {n for key, n in places.items() if not by_token_only or is_by_token(key)}
    else:
        names = {p.name for p in folder.glob("*.safetensors") if not p.name.startswith("adapter")}
        for part in filter(None, map(_ONE_OF_SEVERAL.fullmatch, sorted(names))):
            numbers = range(1, int(part[4]) + 1) if not by_token_only else ()
            names |= {f"{part[1]}{number:0{len(part[2])}}{part[3]}" for number in numbers}
    if absent := [name for name in sorted(names) if not (folder / name).exists()]:
        raise MissingInputError(
            f"needs the weights in {some(absent, most=2)}", remedy=f"put them in {folder}"
        )
    return [folder / name for name in sorted(names)]


def weight_map(folder: Path) -> dict[str, str]:
    """Return the file of each tensor, as the index of sharded weights gives it."""
    index = folder / WEIGHT_INDEX
    stored = read_json(index)
    places = stored.get("weight_map") if isinstance(stored, dict) else None
    if not isinstance(places, dict) or any(Path(str(n)).name != n for n in places.values()):
        raise InputError(
            f"{index} has no `weight_map` of file names", remedy="save the model again"
        )
    return places


def read_header(path: Path) -> tuple[list[Tensor], Json]:
    """Return a file's tensors in the order of their data, and its metadata.

    Raises InputError if `safetensors` refuses the file, as it does one that is cut short.
    """
    import safetensors

    with read_errors(path), path.open("rb") as stream:
        try:
            reject_stand_ins(path, stream.read(400))
        except InputError as error:
            # The weights were never downloaded.
            raise MissingInputError(error.cause, remedy=error.remedy) from None
        try:
            safetensors.safe_open(path, "numpy")
        except safetensors.SafetensorError as error:
            raise_if_the_machine_failed(error)
            raise InputError(
                f"{path} is cut short or damaged ({first_line(error)})",
                remedy="copy or download it again",
            ) from None
        stream.seek(0)
        size = int.from_bytes(stream.read(8), "little")
        stored = parse_json(stream.read(size), path)
    metadata = stored.pop("__metadata__", None) or {}
    tensors = [
        Tensor(name, e["dtype"], e["shape"], *(8 + size + at for at in e["data_offsets"]))
        for name, e in stored.items()
    ]
    return sorted(tensors, key=lambda tensor: tensor.start), metadata


def rows_by_name(tensors: list[Tensor]) -> dict[str, int]:
    """Return the number of rows of each tensor that needs one for every token."""
    rows = {}
    for tensor in tensors:
        is_packed = tensor.dtype == "U8" and tensor.shape[1:] == [1]  # By bitsandbytes.
        # Gemma 3n looks up only text in its table for each layer.
        if tensor.token_axis is not None and not is_packed and "per_layer" not in tensor.name:
            rows[tensor.name] = tensor.shape[tensor.token_axis]
    return rows


def rows_in(folder: Path) -> dict[str, int]:
    """Return the same for a folder's model, or nothing if its weights cannot be read."""
    try:
        shards = shards_in(folder, by_token_only=True)
        return rows_by_name([tensor for shard in shards for tensor in read_header(shard)[0]])
    except InputError:
        return {}
