"""The base's own tokenizer.json, with only the new tokens put in."""

from collections.abc import Sequence

import orjson

from brahmic_verify.extension.families import Family
from brahmic_verify.extension.families.learning import NewToken
from brahmic_verify.files import sha256
from brahmic_verify.runs import staging
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.json_format import JsonTokenizer
from brahmic_verify.tokenizer.model import Json
from brahmic_verify.tokenizer.sentencepiece_format import SentencePieceTokenizer


def editable(base: TokenizerModel) -> Json:
    """Return the base as a tokenizer.json."""
    if isinstance(base, SentencePieceTokenizer):
        return staging.convert_sentencepiece(base)
    base.encode("")  # Says why, if the library refuses it.
    return dict(orjson.loads(base.tokenizer_json()))


def as_model(document: Json, base: TokenizerModel) -> TokenizerModel:
    """Return a document as a tokenizer that lies where the base does, beside its configs."""
    content = orjson.dumps(document)
    return JsonTokenizer(base.path, sha256(content), content, document)


def with_tokens(
    document: Json,
    base: TokenizerModel,
    family: Family,
    tokens: Sequence[NewToken],
    removed: Sequence[str],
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
    in_order = dict(sorted(vocab.items(), key=lambda entry: entry[1]))
    model = document["model"] | family.table(base, in_order, tokens)
    # Keep the form that the base has. Older releases of `tokenizers` read only "a b".
    old_merges = document["model"].get("merges")
    if old_merges and isinstance(old_merges[0], str):
        model["merges"] = [" ".join(merge) for merge in model["merges"]]
    return document | {"model": model}
