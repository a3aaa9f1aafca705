"""The files of a model's folder that we do not rewrite: each is copied, or named with a reason."""

import os
import shutil
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

from brahmic_verify.errors import InputError
from brahmic_verify.files import read_errors
from brahmic_verify.tokenizer import folder
from brahmic_verify.tokenizer.config import all_settings, read_config

# These hold no token's ID or row.
_COPIED = (
    *("*.md", "*.py", "*.pdf", "*.png", "*.jpg", "*.jpeg", "*.svg", "*.gif", "*.webp"),
    *("*licen[sc]e*", "notice*", "copying*", "*policy*", "citation*", "requirements*.txt"),
    *(".gitattributes", "normalizer.json", "modules.json", *folder.SENTENCE_CONFIGS),
)
_WEIGHTS = (
    *("*.safetensors", "*.bin", "*.pt", "*.pth", "*.ckpt", "*.h5", "*.msgpack", "*.ot", "*.gguf"),
    *("*.onnx", "*.onnx_data", "*.tflite", "*.npz", "*.mlmodel", "*.index.json"),
)
_VOCABULARIES = (*folder.TOKENIZER_FILES, *folder.COMPANIONS)
_OF_TOOLS = (".git", ".cache", ".huggingface", ".ipynb_checkpoints", "__pycache__", ".ds_store")


def names_in(place: Path) -> Iterator[str]:
    """Yield the path of every file below a folder, but for what git and the like keep there."""
    seen = set()
    for parent, folders, files in os.walk(place, followlinks=True):
        seen.add(Path(parent).resolve())
        # A link may lead back to a folder above it.
        folders[:] = sorted(name for name in folders if Path(parent, name).resolve() not in seen)
        folders[:] = [name for name in folders if name.lower() not in _OF_TOOLS]
        for name in sorted(files):
            if name.lower() not in _OF_TOOLS and not name.startswith("._"):
                yield Path(parent, name).relative_to(place).as_posix()


def is_copied(name: str) -> bool:
    """Return whether a file goes into the result as it is, unread.

    >>> is_copied("2_Dense/pytorch_model.bin"), is_copied("pytorch_model.bin")
    (True, False)
    """
    top, _, inside = name.partition("/")
    # A module of sentence-transformers, or a second tokenizer such as InstructBLIP's.
    is_a_part = fnmatchcase(top, "[0-9]*_*") or top.endswith("_tokenizer")
    return bool(inside and is_a_part) or _matches(name, _COPIED)


def _matches(name: str, patterns: Iterable[str]) -> bool:
    return any(fnmatchcase(PurePosixPath(name).name.lower(), pattern) for pattern in patterns)


def refuse_modules_with_a_vocabulary(place: Path, vocab_size: int) -> None:
    """Raise InputError if a module of sentence-transformers depends on the vocabulary."""
    for module in sorted(path for path in place.glob("[0-9]*_*") if path.is_dir()):
        sizes = [value for _, value in all_settings(read_config(module / "config.json") or {})]
        is_a_wide_layer = vocab_size in sizes and bool(folder.files_in(module, _WEIGHTS))
        if is_a_wide_layer or folder.files_in(module, folder.TOKENIZER_FILES):
            raise InputError(
                f"the module {module.name} has a vocabulary, or a row for each token, of its own; "
                "extend the model without it, and train that module again"
            )


def copy_the_rest(place: Path, stage: Path, remote: Iterable[str] = ()) -> list[str]:
    """Copy what is safe and not yet in `stage`, and return warnings that name all else.

    `remote` has the files of a model on the Hub that were not downloaded.
    """
    left_out: dict[str, dict[str, None]] = {}
    for name in sorted({*names_in(place), *remote}):
        if (stage / name.removesuffix(".gz")).exists():
            continue
        if is_copied(name) and (place / name).is_file():
            copy(place / name, stage / name)
        else:
            left_out.setdefault(_why_left_out(name), {})[name] = None
    return [f"left out, since {why}: {', '.join(names)}" for why, names in left_out.items()]


def copy(source: Path, target: Path) -> None:
    """Copy a file, through any link, and make its folder."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with read_errors(source):
        source.open("rb").close()  # So that an unreadable file is not blamed on the target.
    shutil.copyfile(source, target)


def are_weights(name: str) -> bool:
    """Return whether a file holds a model's weights, in any format."""
    return _matches(name, _WEIGHTS) and PurePosixPath(name).name != "training_args.bin"


def _why_left_out(name: str) -> str:
    if _matches(name, _VOCABULARIES):
        return "they hold the old vocabulary"
    if are_weights(name):
        return "they hold the old weights"
    return "they may hold old IDs or sizes; copy any that does not"
