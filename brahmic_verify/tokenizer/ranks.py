"""Byte-level BPE as tiktoken defines it: a ranked list of tokens, with no merge table."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

from brahmic_verify.text.bytelevel import to_surface
from brahmic_verify.tokenizer.model import AddedToken, Json

Ranks = Mapping[bytes, int]

_UPPER = r"[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]"
_LOWER = r"[\p{Ll}\p{Lm}\p{Lo}\p{M}]"
_LEAD = r"[^\r\n\p{L}\p{N}]?"
_CONTRACTION = r"(?i:'s|'t|'re|'ve|'m|'ll|'d)?"
O200K_PATTERN = (
    rf"{_LEAD}{_UPPER}*{_LOWER}+{_CONTRACTION}|{_LEAD}{_UPPER}+{_LOWER}*{_CONTRACTION}"
    r"|\p{N}{1,3}| ?[^\s\p{L}\p{N}]+[\r\n/]*|\s*[\r\n]+|\s+(?!\S)|\s+"
)
_UNRANKED = 2**62


def merge_down(text: bytes, ranks: Ranks, *, until: int = 1) -> list[bytes]:
    """Join the neighbours that make the best-ranked token, until none do or `until` are left.

    >>> merge_down(b"abc", {b"bc": 0, b"ab": 1})
    [b'a', b'bc']
    """
    parts = [text[i : i + 1] for i in range(len(text))]
    joins = [ranks.get(text[i : i + 2], _UNRANKED) for i in range(len(text) - 1)]
    while len(parts) > until and (best := min(joins)) != _UNRANKED:
        at = joins.index(best)
        parts[at] += parts.pop(at + 1)
        del joins[at]
        if at > 0:
            joins[at - 1] = ranks.get(parts[at - 1] + parts[at], _UNRANKED)
        if at < len(joins):
            joins[at] = ranks.get(parts[at] + parts[at + 1], _UNRANKED)
    return parts


def rank_table(tokens: Sequence[bytes]) -> dict[bytes, int]:
    return {token: rank for rank, token in enumerate(tokens)}


def all_splits(ranked: Sequence[bytes]) -> list[tuple[str, str]]:
    """The merge table that makes `tokenizers` follow the ranks: every split into two tokens."""
    ranks, surfaces = rank_table(ranked), list(map(to_surface, ranked))
    rank_of, splits = ranks.get, list[tuple[int, int]]()
    for token in ranks:
        splits += sorted(
            [
                (left, right)
                for i in range(1, len(token))
                if (left := rank_of(token[:i])) is not None
                and (right := rank_of(token[i:])) is not None
            ]
        )
    return [(surfaces[left], surfaces[right]) for left, right in splits]


def byte_level_settings(pattern: str) -> Json:
    """The stages of a tokenizer.json that behaves like tiktoken with this pattern."""

    def byte_level(add_prefix_space: bool, trim_offsets: bool, use_regex: bool) -> Json:
        return {
            "type": "ByteLevel",
            "add_prefix_space": add_prefix_space,
            "trim_offsets": trim_offsets,
            "use_regex": use_regex,
        }

    split = {
        "type": "Split",
        "pattern": {"Regex": pattern},
        "behavior": "Isolated",
        "invert": False,
    }
    return {
        "version": "1.0",
        "truncation": None,
        "padding": None,
        "normalizer": None,
        "pre_tokenizer": {
            "type": "Sequence",
            "pretokenizers": [split, byte_level(False, True, False)],
        },
        "post_processor": byte_level(True, False, True),
        "decoder": byte_level(True, True, True),
        "model": {
            "type": "BPE",
            "dropout": None,
            "unk_token": None,
            "continuing_subword_prefix": None,
            "end_of_word_suffix": None,
            "fuse_unk": False,
            "byte_fallback": False,
            "ignore_merges": True,
        },
    }


def document(
    settings: Json,
    vocab: Mapping[str, int],
    merges: Sequence[tuple[str, str]],
    added: Sequence[AddedToken],
) -> Json:
    """A whole tokenizer.json. Added tokens go in the vocabulary too, which pins their IDs."""
    entries = {**vocab, **{token.content: token.id for token in added}}
    model = settings["model"] | {
        "vocab": dict(sorted(entries.items(), key=lambda entry: entry[1])),
        "merges": merges,
    }
    stages = {stage: value for stage, value in settings.items() if stage != "model"}
    return stages | {"added_tokens": [asdict(token) for token in added], "model": model}
