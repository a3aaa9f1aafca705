"""Find the tokenizer file that a path means, and tell its format from its content."""

import re
from pathlib import Path
from typing import Any

from brahmic_verify.errors import InputError
from brahmic_verify.files import (
    as_utf8,
    collector_paused,
    marked_encoding,
    parse_json,
    read_whole,
    sha256,
)
from brahmic_verify.text.display import some
from brahmic_verify.tokenizer.json_format import JsonTokenizer
from brahmic_verify.tokenizer.model import TokenizerModel
from brahmic_verify.tokenizer.rank_formats import read_tekken, read_tiktoken

# In order of preference, when a folder holds several.
FILE_PATTERNS = (
    "tokenizer.json",
    "tokenizer.json.gz",
    "tekken*.json",
    "*.tiktoken",
    "*.tiktoken.gz",
    "*.model",
)
_RANK_LINE = re.compile(rb"\s*[A-Za-z0-9+/]+=*[ \t]+\d+[ \t]*[\r\n]")


def find_file(path: Path) -> Path:
    """Links stay unresolved: in a Hub cache the config is beside the link, not the blob."""
    if not path.is_dir():
        return path
    if (path / "snapshots").is_dir():
        return find_file(_current_snapshot(path))
    for pattern in FILE_PATTERNS:
        found = sorted(entry for entry in path.iterdir() if entry.match(pattern))
        if len(found) > 1:
            raise InputError(f"{path} holds {some(f.name for f in found)}; name the one to use")
        if found:
            return found[0]
    raise InputError(f"{path} holds no tokenizer.json, Tekken, .tiktoken or .model file; name one")


def _current_snapshot(repository: Path) -> Path:
    snapshots = {entry.name: entry for entry in (repository / "snapshots").iterdir()}
    main = repository / "refs" / "main"
    if main.is_file() and (commit := main.read_text(errors="replace").strip()) in snapshots:
        return snapshots[commit]
    if len(snapshots) != 1:
        raise InputError(f"{repository} has {len(snapshots)} snapshots; name the one to use")
    return snapshots.popitem()[1]


def load(path: Path) -> TokenizerModel:
    """Read a tokenizer.json, Tekken JSON, tiktoken rank file or SentencePiece model."""
    path = find_file(path)
    content = read_whole(path)
    digest = sha256(content)
    if not marked_encoding(content) and _is_sentencepiece(content):
        from brahmic_verify.tokenizer.sentencepiece_format import SentencePieceTokenizer

        return SentencePieceTokenizer(path, digest, content)
    content = as_utf8(content, path)
    with collector_paused():
        if content[:4096].lstrip()[:1] in (b"{", b"["):
            return _from_json(path, digest, content)
        if _RANK_LINE.match(content):
            return read_tiktoken(path, digest, content)
    raise InputError(
        f"{path} is not a tokenizer; pass a tokenizer.json, Tekken JSON, tiktoken rank file "
        "or SentencePiece model"
    )


def _is_sentencepiece(content: bytes) -> bool:
    """A protobuf whose first field is a piece, whose own first field is its text."""
    return content[0:1] == content[2:3] == b"\n" and content[3:4] < b" " and b"\x15" in content[:40]


def _from_json(path: Path, digest: str, content: bytes) -> TokenizerModel:
    document = parse_json(content, path)
    if isinstance(document, dict):
        if isinstance(document.get("model"), dict):
            return JsonTokenizer(path, digest, content, document)
        if isinstance(document.get("config"), dict) and isinstance(document.get("vocab"), list):
            return read_tekken(path, digest, document)
    raise InputError(f"{path} is {_describe(document)}; pass the tokenizer.json or its folder")


def _describe(document: Any) -> str:
    if isinstance(document, dict) and document:
        if all(type(value) is int for value in document.values()):
            return "a vocab.json, which has no merges or pre-tokenizer"
        if document.keys() & {"tokenizer_class", "added_tokens_decoder", "model_max_length"}:
            return "a tokenizer_config.json, which holds only settings"
    return "JSON, but not a tokenizer: it has no `model`"
