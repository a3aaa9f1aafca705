"""What the stages around the model do to text: added tokens, normalizer and pre-tokenizer."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import regex

from brahmic_verify.errors import first_line
from brahmic_verify.measure.roundtrip import Change, changes, shrink
from brahmic_verify.text.debris import is_fragment
from brahmic_verify.text.display import show, show_tokens
from brahmic_verify.tokenizer import AddedToken, TokenizerModel

_WORD = regex.compile(r"\p{L}[\p{L}\p{M}]*")
_MARK = regex.compile(r"\p{M}")
_PLAIN_TEXT = regex.compile(r"[\p{L}\p{M}\s]+|\d+|.")


def code_point_runs(size: int = 128) -> list[str]:
    """Every Unicode scalar value, in runs."""
    every = "".join(map(chr, [*range(0xD800), *range(0xE000, 0x110000)]))
    return [every[start : start + size] for start in range(0, len(every), size)]


def _loaded_id(model: TokenizerModel, token: AddedToken) -> int:
    id_ = model.backend.token_to_id(token.content)
    return token.id if id_ is None else int(id_)


def renumbered_on_load(model: TokenizerModel) -> list[tuple[AddedToken, int | None]]:
    """Added tokens to which the library gives another ID than the file does."""
    loaded = ((token, model.backend.token_to_id(token.content)) for token in model.added)
    return [(token, id_) for token, id_ in loaded if id_ != token.id]


def mangled_by_decoder(model: TokenizerModel) -> list[Change]:
    tokens = [token for token in model.added if token.content]
    decoded = model.decode_batch([[_loaded_id(model, token)] for token in tokens])
    return [
        Change(token.content, text)
        for token, text in zip(tokens, decoded, strict=True)
        # Gemma's runs of ▁ are meant as spaces.
        if text != token.content and text.encode() != model.tokens.get(token.id)
    ]


def not_matched_whole(model: TokenizerModel, tokens: Sequence[AddedToken]) -> list[str]:
    """Texts in which an added token does not come out as its one ID."""
    cases = [
        (_loaded_id(model, token), f"{before}{token.content}{after}")
        for token in tokens
        for before, after in [("", ""), ("a", "b"), ("न\n", "\u200b")]
        if not (token.single_word and before)
    ]
    encodings = model.encode_batch([text for _, text in cases])
    return [text for (id_, text), ids in zip(cases, encodings, strict=True) if ids.count(id_) != 1]


def texts_around(tokens: Sequence[AddedToken]) -> list[str]:
    return [f"a{space}{token.content}{space}b" for token in tokens for space in ("", " ")]


def changed_beside(model: TokenizerModel, tokens: Sequence[AddedToken]) -> list[Change]:
    """Each stretch between added tokens is encoded alone, so each may gain a prefix space."""
    # Gemma's runs of ▁ are meant as spaces, and stripping has a check of its own.
    literal = [
        token
        for token in tokens
        if model.all_tokens.get(token.id) == token.content.encode()
        and not (token.lstrip or token.rstrip)
    ]
    return [change for change in changes(model, texts_around(literal)) if change.loses_text]


def plain_control_tokens(model: TokenizerModel) -> list[str]:
    """Special tokens that are just a word, a number, a character or whitespace."""
    return list(filter(_PLAIN_TEXT.fullmatch, model.special))


def look_alikes(literal: str) -> dict[str, str]:
    """Texts that a reader could take for a control token, and the tokenizer must not."""
    middle = len(literal) // 2
    variants = {
        "zero-width-space": f"{literal[:middle]}\u200b{literal[middle:]}",
        "right-to-left-override": f"{literal[:middle]}\u202e{literal[middle:]}",
        "full-width": "".join(chr(ord(c) + 0xFEE0) if "!" <= c <= "~" else c for c in literal),
        "other-case": literal.swapcase(),
        "unclosed": literal[:-1],
    }
    return {name: text for name, text in variants.items() if text != literal}


def normalizer_changes(model: TokenizerModel, texts: Sequence[str]) -> Iterator[Change]:
    """Shrunk examples, with the marker for a space read as the space that it stands for."""

    def change(text: str) -> Change:
        normalized = model.normalize(text)
        if model.byte_level and any(
            s.get("type") == "ByteLevel" for s in model.steps("normalizer")
        ):
            normalized = model.bytes_of(normalized).decode(errors="replace")
        return Change(text, normalized if "▁" in text else normalized.replace("▁", " "))

    def differs(found: Change) -> bool:
        return found.returned not in (found.text, f" {found.text}")

    kinds_seen = set()
    for found in map(change, (text.replace("▁", "") for text in texts)):
        if differs(found) and (loses := found.loses_text) not in kinds_seen:
            kinds_seen.add(loses)

            def alike(text: str, loses: bool = loses) -> bool:
                return differs(other := change(text)) and other.loses_text == loses

            yield change(shrink(found.text, alike))


def killed_before_the_model(model: TokenizerModel) -> tuple[list[bytes], list[bytes]]:
    """Tokens that no text can yield: those the normalizer rewrites, and those the pattern splits.

    A token may be a piece from the middle of a word, so it is tried beside a few neighbours.
    """
    added = {token.id for token in model.added}
    by_normalizer, by_pre_tokenizer = list[bytes](), list[bytes]()
    normalizes = bool(model.steps("normalizer"))
    for surface, id_ in model.entries:
        token = model.tokens.get(id_, b"")
        if id_ in added or len(token) < 2 or is_fragment(token):
            continue
        text = token.decode()
        # A plain word survives every real pattern, and most tokens are one.
        if (
            not normalizes
            and token.removeprefix(b" ").isalpha()
            and token.removeprefix(b" ")[1:].islower()
        ):
            continue
        contexts = [f"{a}{text}{b}" for a in ("", "a", ".", "\n") for b in ("", "a", "\n")]
        bare = surface.removeprefix(model.settings["model"].get("continuing_subword_prefix") or "")
        bare = bare.removesuffix(model.settings["model"].get("end_of_word_suffix") or "")
        if any(bare in piece for context in contexts for piece in model.pre_tokenize(context)):
            continue
        survives = text in model.normalize(text).replace("▁", " ")
        (by_pre_tokenizer if survives else by_normalizer).append(token)
    return by_normalizer, by_pre_tokenizer


@dataclass(frozen=True)
class VowelSignCost:
    pieces_per_word: float  # A floor on fertility that no vocabulary can get under.
    example: str


def vowel_sign_cost(model: TokenizerModel, text: str) -> VowelSignCost | None:
    """None unless the pre-tokenizer cuts some word that has a combining mark."""
    pieces = {word: len(model.pre_tokenize(word)) for word in set(_WORD.findall(text))}
    cut = sorted(word for word, count in pieces.items() if count > 1 and _MARK.search(word))
    if not cut:
        return None
    words = _WORD.findall(text)
    return VowelSignCost(sum(map(pieces.__getitem__, words)) / len(words), min(cut, key=len))


def engine_disagreement(pattern: str, texts: Sequence[str]) -> str | None:
    """Where Oniguruma, in `tokenizers`, reads a pattern otherwise than tiktoken's engine does."""
    from tokenizers import Regex, pre_tokenizers

    splitter = pre_tokenizers.Split(Regex(pattern), "removed", invert=True)
    try:
        portable = regex.compile(pattern)  # tiktoken treats the two as equivalent.
    except regex.error as error:
        return f"only Oniguruma accepts it ({first_line(error)})"

    def readings(text: str) -> tuple[list[str], list[str]]:
        theirs = [match[0] for match in portable.finditer(text) if match[0]]
        return [piece for piece, _ in splitter.pre_tokenize_str(text)], theirs

    def differs(text: str) -> bool:
        ours, theirs = readings(text)
        return ours != theirs

    text = next(filter(differs, texts), None)
    if text is None:
        return None
    ours, theirs = readings(text := shrink(text, differs))
    return f"{show(text)} is {show_tokens(ours)} here and {show_tokens(theirs)} in other engines"
