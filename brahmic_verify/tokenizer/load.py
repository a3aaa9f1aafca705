"""Find the tokenizer file that a path means, and tell its format from its content."""

import re
from pathlib import Path
from typing import Any

from brahmic_verify.errors import InputError
from brahmic_verify.files import (
    as_utf8,
    marked_encoding,
    read_errors,
    read_whole,
    sha256,
)
from brahmic_verify.text.display import some
from brahmic_verify.tokenizer import folder
from brahmic_verify.tokenizer.json_format import JsonTokenizer, parse_all_but_merges
from brahmic_verify.tokenizer.model import TokenizerModel
from brahmic_verify.tokenizer.vocab_formats import read_vocab_json, read_vocab_txt

_FORMATS = (
    "a tokenizer.json, vocab.txt, vocab.json with merges.txt, Tekken JSON, tiktoken rank file, "
    "SentencePiece model or GGUF file"
)
_TOKENIZER_JSON = re.compile(rb'\s*\{\s*"version":\s*"1.0",\s*"truncation"')
_RANK_LINE = re.compile(rb"\s*[A-Za-z0-9+/]+=*[ \t]+\d+[ \t]*[\r\n]")


def find_file(path: Path) -> Path:
    """Links stay unresolved: in a Hub cache the config is beside the link, not the blob."""
    if not path.is_dir():
        return path
    if (path / "snapshots").is_dir():
        return find_file(_current_snapshot(path))
    for pattern in (*folder.TOKENIZER_FILES, "*.gguf", None):
        found = folder.files_in(path, [pattern]) if pattern else _unnamed_tokenizers(path)
        if len(found) > 1:
            raise InputError(f"{path} holds {some(f.name for f in found)}; name the one to use")
        if found:
            return found[0]
    raise InputError(f"{path} holds no tokenizer; it needs {_FORMATS}")


def _unnamed_tokenizers(path: Path) -> list[Path]:
    """SentencePiece models and tokenizer.json files under any name, known by how they start."""

    def is_tokenizer(file: Path) -> bool:
        with read_errors(file), file.open("rb") as stream:
            head = stream.read(400)
        return _is_sentencepiece(head) or bool(_TOKENIZER_JSON.match(head))

    return sorted(file for file in path.iterdir() if _may_be_named(file) and is_tokenizer(file))


def _may_be_named(file: Path) -> bool:
    """Return False for a folder, and for what `check --fix` keeps or leaves beside a file."""
    return file.is_file() and not re.fullmatch(r"\.(orig\d*|tmp)", file.suffix)


def _current_snapshot(repository: Path) -> Path:
    snapshots = {entry.name: entry for entry in (repository / "snapshots").iterdir()}
    main = repository / "refs" / "main"
    if main.is_file() and (commit := main.read_text(errors="replace").strip()) in snapshots:
        return snapshots[commit]
    if len(snapshots) != 1:
        raise InputError(f"{repository} has {len(snapshots)} snapshots; name the one to use")
    return snapshots.popitem()[1]


def load(path: Path) -> TokenizerModel:
    """Read a tokenizer file of any format, or the one in a folder."""
    path = find_file(path)
    if _is_gguf(path):
        from brahmic_verify.tokenizer.gguf_format import read_gguf

        return read_gguf(path)
    content = read_whole(path)
    digest = sha256(content)
    if not marked_encoding(content) and _is_sentencepiece(content):
        from brahmic_verify.tokenizer.sentencepiece_format import SentencePieceTokenizer

        return SentencePieceTokenizer(path, digest, content)
    content = as_utf8(content, path)
    if path.name.removesuffix(".gz").endswith("vocab.txt"):
        return read_vocab_txt(path, digest, content)
    if content[:4096].lstrip()[:1] in (b"{", b"["):
        return _from_json(path, digest, content)
    if _RANK_LINE.match(content):
        from brahmic_verify.tokenizer.rank_formats import read_tiktoken

        return read_tiktoken(path, digest, content)
    raise InputError(f"{path} is not a tokenizer; pass {_FORMATS}")


def _is_gguf(path: Path) -> bool:
    with read_errors(path), path.open("rb") as stream:
        return stream.read(4) == b"GGUF"


def _is_sentencepiece(content: bytes) -> bool:
    """A protobuf whose first field is a piece, whose own first field is its text."""
    return content[0:1] == content[2:3] == b"\n" and content[3:4] < b" " and b"\x15" in content[:40]


def _from_json(path: Path, digest: str, content: bytes) -> TokenizerModel:
    document = parse_all_but_merges(content, path)
    if isinstance(document, dict):
        if isinstance(document.get("model"), dict):
            return JsonTokenizer(path, digest, content, document)
        if isinstance(document.get("config"), dict) and isinstance(document.get("vocab"), list):
            from brahmic_verify.tokenizer.rank_formats import read_tekken

            return read_tekken(path, digest, document)
        if len(document) > 1 and all(type(value) is int for value in document.values()):
            return read_vocab_json(path, content, document)
    raise InputError(f"{path} is {_describe(document)}; pass the tokenizer.json or its folder")


def _describe(document: Any) -> str:
    settings = {"tokenizer_class", "added_tokens_decoder", "model_max_length"}
    if isinstance(document, dict) and document.keys() & settings:
        return "a tokenizer_config.json, which holds only settings"
    return "JSON, but not a tokenizer: it has no `model`"
