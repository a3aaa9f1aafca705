"""What is written beside tokenizer.json: tiktoken ranks, the embedding map and the licence."""

import base64

import orjson

from brahmic_verify.locations import FIXTURES
from brahmic_verify.surgery.assembly import Numbering, ordinary_ids
from brahmic_verify.surgery.recipe import Recipe
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.known_patterns import O200K_SHA256
from brahmic_verify.tokenizer.rank_formats import SIDECAR_FORMAT
from brahmic_verify.tokenizer.ranks import byte_level_settings, merge_down, rank_table

EMBEDDING_MAP_FORMAT = 1


def fits_tiktoken(base: TokenizerModel) -> bool:
    """tiktoken has one pattern and no normalizer."""
    return not base.steps("normalizer") and splits_by_one_pattern(base)


def splits_by_one_pattern(base: TokenizerModel) -> bool:
    steps = base.steps("pre_tokenizer")
    if len(steps) != 2 or len(base.patterns) != 1:
        return False
    split = byte_level_settings(base.patterns[0])["pre_tokenizer"]["pretokenizers"][0]
    return steps[0] == split and not (steps[1].get("use_regex") or steps[1].get("add_prefix_space"))


def tiktoken_files(numbering: Numbering, pattern: str) -> dict[str, bytes]:
    """In tiktoken a token's number is its merge priority, so `ids` maps it to the real ID."""
    lines = (b"%s %d\n" % (base64.b64encode(t), rank) for rank, t in enumerate(numbering.ids))
    sidecar = {
        "format": SIDECAR_FORMAT,
        "pattern": pattern,
        "special_tokens": {t.content: r for r, t in enumerate(numbering.added, len(numbering.ids))},
        "ids": [*numbering.ids.values(), *(token.id for token in numbering.added)],
    }
    return {"tokenizer.tiktoken": b"".join(lines), "tokenizer.tiktoken.json": orjson.dumps(sidecar)}


def embedding_map(numbering: Numbering, base: TokenizerModel, base_ranked: list[bytes]) -> bytes:
    """For each new ID, the old ID, or the old IDs that spell it. Empty for a new special token."""
    old, ranks = ordinary_ids(base), rank_table(base_ranked)
    old_added = {token.content: [token.id] for token in base.added}
    rows = {token.id: old_added.get(token.content, []) for token in numbering.added}
    for token, id_ in numbering.ids.items():
        pieces = [token] if token in old else merge_down(token, ranks)
        rows[id_] = [old[piece] for piece in pieces] if all(p in old for p in pieces) else []
    return orjson.dumps(
        {
            "format": EMBEDDING_MAP_FORMAT,
            "base_sha256": base.sha256,
            "old_ids": [rows[id_] for id_ in range(len(rows))],
        }
    )


def licence(base: TokenizerModel, recipe: Recipe) -> bytes:
    if base.sha256 == O200K_SHA256:
        origin = "o200k_base, which OpenAI publishes with tiktoken under the MIT licence"
    else:
        origin = f"the tokenizer with SHA-256 {base.sha256}"
    notice = f"This tokenizer is derived from {origin}.\nThe terms of that work apply to it.\n"
    if recipe.license == "base":
        return notice.encode()
    return (FIXTURES / "licenses" / f"{recipe.license}.txt").read_bytes() + f"\n{notice}".encode()
