"""Which files of a model's folder belong to its tokenizer. Downloads and checks all ask here."""

import shutil
from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import Path

# In order of preference, when a folder holds several.
TOKENIZER_FILES = (
    "tokenizer.json",
    "tokenizer.json.gz",
    "tekken*.json",
    "*.tiktoken",
    "*.tiktoken.gz",
    "tokenizer.model",
    "*.model",
    "*.model.v[0-9]*",
    "*.spm",
    "vocab.json",
    "vocab.txt",
    "*-vocab.json",  # `tokenizers` puts the name that it is given before these two.
    "*-vocab.txt",
)
COMPANIONS = (
    *("merges.txt", "*-merges.txt", "*.tiktoken.json", "normalizer.json"),
    # Each of these is read by a few classes of `transformers`, as dict.txt is by BARTpho's.
    *("dict.txt", "bpe.codes", "emoji.json", "entity_vocab.json", "target_vocab.json"),
    *("vocab-src.json", "vocab-tgt.json", "word_shape.json", "word_pronunciation.json"),
    "byte_maps.json",
)
TOKENIZER_CONFIGS = ("tokenizer_config.json", "special_tokens_map.json", "added_tokens.json")
MODEL_CONFIGS = ("config.json", "generation_config.json")
PROCESSOR_CONFIG = "processor_config.json"
PROCESSOR_CONFIGS = (PROCESSOR_CONFIG, "preprocessor_config.json")
ADAPTER_CONFIG = "adapter_config.json"
SENTENCE_CONFIGS = ("sentence_bert_config.json", "config_sentence_transformers.json")
TEMPLATES = ("chat_template.jinja", "chat_template.json", "additional_chat_templates/*.jinja")
LICENCES = ("licen[sc]e*", "readme.md")
WEIGHT_INDEX = "model.safetensors.index.json"

CONFIGS = TOKENIZER_CONFIGS + MODEL_CONFIGS + TEMPLATES
SETTINGS = (*MODEL_CONFIGS, *TOKENIZER_CONFIGS[:2], *PROCESSOR_CONFIGS, ADAPTER_CONFIG)
READ_BY_TRANSFORMERS = TOKENIZER_FILES + COMPANIONS + CONFIGS
READ_BY_CHECKS = (
    *(READ_BY_TRANSFORMERS + LICENCES + SENTENCE_CONFIGS),
    *(PROCESSOR_CONFIG, WEIGHT_INDEX, "manifest.json"),
)


def matching(names: Iterable[str], patterns: Iterable[str]) -> list[str]:
    """The names that fit a pattern, in the order of the patterns. `*` stays within a folder.

    >>> matching(["LICENSE.txt", "own.py", "old/LICENSE"], LICENCES)
    ['LICENSE.txt']
    """
    ordered = sorted(names)
    found = (
        name
        for pattern in patterns
        for name in ordered
        if name.count("/") == pattern.count("/") and fnmatchcase(name.lower(), pattern)
    )
    return list(dict.fromkeys(found))


def files_in(folder: Path, patterns: Iterable[str]) -> list[Path]:
    """The folder's files that fit a pattern, in the order of the patterns."""
    entries = [
        *folder.glob("*"),
        *folder.glob("additional_chat_templates/*"),
        *folder.glob("[0-9]_*/*"),
    ]
    names = (path.relative_to(folder).as_posix() for path in entries if not path.is_dir())
    return [folder / name for name in matching(names, patterns)]


def data_files(folder: Path) -> list[Path]:
    """Return every file that a library may read as it loads the model. None of them is code."""
    patterns = [*READ_BY_TRANSFORMERS, "*.json", "*.txt", "*.safetensors"]
    # A processor with several tokenizers keeps each in a folder.
    in_folders = [each for part in folder.glob("*tokenizer") for each in files_in(part, patterns)]
    return [path for path in [*files_in(folder, patterns), *in_folders] if path.is_file()]


def commit_of(folder: Path) -> str | None:
    """Return the commit of a folder in the Hub's cache, or None for any other folder."""
    return folder.absolute().name if repository_of(folder) else None


def repository_of(folder: Path) -> str | None:
    """Return the name on the Hub of a folder in its cache, or None for any other folder.

    >>> repository_of(Path("hub/models--org--name/snapshots/0a1b"))
    'org/name'
    """
    snapshots = folder.absolute().parent
    root = snapshots.parent.name
    if snapshots.name != "snapshots" or not root.startswith("models--"):
        return None
    return root.removeprefix("models--").replace("--", "/")


def copy_files(source: Path, patterns: Iterable[str], target: Path) -> None:
    """Copy the files that fit a pattern, through any links."""
    for path in filter(Path.is_file, files_in(source, patterns)):
        copy = target / path.relative_to(source)
        copy.parent.mkdir(exist_ok=True)
        shutil.copyfile(path, copy)
