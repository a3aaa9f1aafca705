"""Is this content the input that the paper names? A wrong input must never yield a verdict."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import orjson

from brahmic_verify.assets.registry import CorpusAsset, TokenizerAsset
from brahmic_verify.errors import InputError
from brahmic_verify.files import as_utf8, digest_of, read_whole
from brahmic_verify.tokenizer import TokenizerModel


def tokenizer_mismatch(
    asset: TokenizerAsset, model: TokenizerModel, *, published: bool
) -> str | None:
    """Why `model` is not the registered tokenizer. `published`: we got it from its publisher."""
    if model.sha256 == asset.sha256:
        return None
    if asset.revision and asset.sha256:
        return f"its SHA-256 is {model.sha256[:12]}…, not the released file's"
    if round(model.vocab_size, -3 if asset.size_is_rounded else 0) != asset.vocab_size:
        return f"it has {model.vocab_size:,} tokens, not {asset.vocab_size:,}"
    if asset.fingerprint and not published and model.fingerprint != asset.fingerprint:
        return "its vocabulary, merges or pre-tokenizer differ"
    return None


def stand_in(asset: TokenizerAsset, model: TokenizerModel) -> str | None:
    """What `model` really is, if it only segments like the named tokenizer."""
    return asset.stand_in if model.sha256 == asset.sha256 else None


def corpus_mismatch(
    asset: CorpusAsset, part: str, documents: Sequence[str], *, published: bool
) -> str | None:
    if len(documents) != asset.documents:
        return f"it has {len(documents):,} documents, not {asset.documents:,}"
    if part in asset.sha256 and not published and text_digest(documents) != asset.sha256[part]:
        return "its text differs"
    return None


def text_digest(documents: Sequence[str]) -> str:
    """Of the text alone, whatever its order, line ends and packing."""
    return digest_of(sorted(documents))


def read_documents(asset: CorpusAsset, paths: Sequence[Path]) -> list[str]:
    documents: list[str] = []
    for path in paths:
        content = as_utf8(read_whole(path), path)
        try:
            if asset.fields:
                documents += _join_fields(asset, _records(content))
            else:
                documents += [line.decode() for line in content.splitlines() if line.strip()]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} cannot be read as {asset.title}") from None
    return documents


def _records(content: bytes) -> Any:
    if content.lstrip().startswith(b"["):
        return orjson.loads(content)
    return [orjson.loads(line) for line in content.splitlines() if line.strip()]


def _join_fields(asset: CorpusAsset, records: Any) -> list[str]:
    if asset.task_ids:
        first, last = asset.task_ids
        records = [record for record in records if first <= record["task_id"] <= last]
    return [asset.separator.join(record[name] for name in asset.fields) for record in records]
