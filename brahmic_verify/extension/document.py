"""The base's own tokenizer.json, with only the new tokens and their merges put in."""

from collections.abc import Sequence

import orjson

from brahmic_verify.errors import InputError
from brahmic_verify.extension.learning import NewToken
from brahmic_verify.files import sha256
from brahmic_verify.runs import staging
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.json_format import JsonTokenizer
from brahmic_verify.tokenizer.model import Json
from brahmic_verify.tokenizer.sentencepiece_format import SentencePieceTokenizer

_FAMILIES = "extend takes byte-level BPE, or SentencePiece-style BPE with byte fallback"


def editable(base: TokenizerModel) -> Json:
    """Return the base as a tokenizer.json. Raises InputError for any other family."""
    settings = base.settings["model"]
    is_bpe = base.is_bpe if isinstance(base, SentencePieceTokenizer) else base.kind == "BPE"
    marks_words = settings.get("continuing_subword_prefix") or settings.get("end_of_word_suffix")
    if base.format == "gguf":
        raise InputError(f"{base.path.name} is a GGUF file; extend the model that it was made from")
    if not is_bpe:
        kind = "Unigram" if base.kind == "SentencePiece" else base.kind
        raise InputError(f"{base.path} is a {kind} tokenizer; {_FAMILIES}")
    if marks_words or not (base.byte_level or settings.get("byte_fallback")):
        kind = "marks where words end" if marks_words else "has no tokens for bytes"
        raise InputError(f"{base.path} is a BPE that {kind}; {_FAMILIES}")
    if isinstance(base, SentencePieceTokenizer):
        return staging.convert_sentencepiece(base)
    base.encode("")  # Says why, if the library refuses it.
    return dict(orjson.loads(base.tokenizer_json()))


def as_model(document: Json, base: TokenizerModel) -> TokenizerModel:
    """Return a document as a tokenizer that lies where the base does, beside its configs."""
    content = orjson.dumps(document)
    return JsonTokenizer(base.path, sha256(content), content, document)


def with_tokens(
    document: Json, base: TokenizerModel, tokens: Sequence[NewToken], removed: Sequence[str]
) -> Json:
    """Give the tokens the IDs of those that are `removed`, or else the IDs after the last one."""
    gone = set(removed)
    vocab = {surface: id_ for surface, id_ in base.vocab.items() if surface not in gone}
    if removed:
        free_ids = sorted(base.vocab[surface] for surface in removed)
    else:
        # The library numbers an added token after the table, unless it is in it. It would move.
        taken = set(vocab.values())
        vocab |= {token.content: token.id for token in base.added if token.id not in taken}
        first = max(base.all_tokens) + 1
        free_ids = list(range(first, first + len(tokens)))
    for token, id_ in zip(tokens, free_ids, strict=True):
        vocab[token.surface] = id_
    merges = [merge for merge in base.merges if "".join(merge) not in gone]
    merges += [token.merge for token in tokens if token.merge]
    model = document["model"] | {"vocab": dict(sorted(vocab.items(), key=lambda entry: entry[1]))}
    # Keep the form that the base has. Older releases of `tokenizers` read only "a b".
    if model["merges"] and isinstance(model["merges"][0], str):
        model["merges"] = [" ".join(merge) for merge in merges]
    else:
        model["merges"] = [list(merge) for merge in merges]
    return document | {"model": model}
