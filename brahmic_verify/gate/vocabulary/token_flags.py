"""What several checks need to know of a tokenizer's added tokens."""

from collections.abc import Iterable, Sequence

from brahmic_verify.gate.context import CheckContext
from brahmic_verify.runs.findings import Edit
from brahmic_verify.tokenizer import AddedToken
from brahmic_verify.tokenizer.json_format import BYTE_TOKEN


def require_added_tokens(context: CheckContext) -> list[AddedToken]:
    """Return the added tokens but for byte tokens, or end a check that has none to look at."""
    model = context.model
    context.require(model.added, "it has no added tokens")
    context.require(model.matches_added_tokens, "its library reads no control token from text")
    return [token for token in model.added if not BYTE_TOKEN.fullmatch(token.content)]


def loaded_id(context: CheckContext, token: AddedToken) -> int:
    """Return the ID that the library gives an added token, which may not be the file's."""
    if context.model.library != "tokenizers":
        return token.id
    id_ = context.model.backend.token_to_id(token.content)
    return token.id if id_ is None else int(id_)


def set_flags(context: CheckContext, tokens: Iterable[AddedToken], **flags: bool) -> list[Edit]:
    """Return the edits that set flags of these tokens, in every file that has them."""
    model = context.model
    chosen = set(tokens)
    in_config = (model.config or {}).get("added_tokens_decoder") or {}
    edits = []
    for index, token in enumerate(model.added):
        if token not in chosen:
            continue
        for flag, value in flags.items():
            if model.format == "tokenizer.json":
                edits.append(Edit(context.file, ("added_tokens", index, flag), value))
            if str(token.id) in in_config:
                place = ("added_tokens_decoder", str(token.id), flag)
                edits.append(Edit("tokenizer_config.json", place, value))
    return edits


def texts_around(tokens: Sequence[AddedToken]) -> list[str]:
    """Return each token between two letters, once touching them and once with spaces."""
    texts = []
    for token in tokens:
        texts += [f"a{token.content}b", f"a {token.content} b"]
    return texts
