"""`transplant` from start to end: a model's weights, moved to a vocabulary that was built."""

import shutil
from pathlib import Path

from brahmic_verify.errors import InputError
from brahmic_verify.extension import tokenizer_files
from brahmic_verify.extension.destination import new_folder
from brahmic_verify.extension.model_folder import ModelFolder, Written
from brahmic_verify.extension.token_map import NEW_TOKENS, describe_a_transplant, read_token_map
from brahmic_verify.gate.run import require_no_new_faults
from brahmic_verify.surgery.cache import Announce
from brahmic_verify.tokenizer import TokenizerModel, folder, load


def transplant(model: Path, built: TokenizerModel, out: Path, announce: Announce) -> Written:
    """Write into `out` the model with the build's vocabulary, whole or not at all."""
    if not model.is_dir():
        raise InputError(f"{model} is not a folder; pass the one that holds the model's weights")
    with new_folder(out, model) as stage:
        source = ModelFolder(load(model))
        if not source.shards:
            raise InputError(f"{model} holds no .safetensors file; save the model in that format")
        mapping = read_token_map(source.tokenizer, built)
        is_generic = tokenizer_files.needs_the_generic_class(source.tokenizer, built)
        written = source.write(stage, built, mapping, is_generic, announce)
        folder.copy_files(built.path.parent, ["manifest.json", NEW_TOKENS], stage)
        if not (stage / NEW_TOKENS).exists():
            (stage / NEW_TOKENS).write_bytes(describe_a_transplant(source.tokenizer, mapping))
        licence = built.path.with_name("LICENSE")
        if licence.is_file():
            shutil.copyfile(licence, stage / "LICENSE-tokenizer")
        require_no_new_faults(stage, source.tokenizer.path, announce, is_rebuilt=True)
    return written
