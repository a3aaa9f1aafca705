"""How two tokenizers' tables differ."""

from dataclasses import dataclass
from typing import Any

import orjson

from brahmic_verify.files import parse_json, sha256
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.json_format import JsonTokenizer


@dataclass(frozen=True)
class Difference:
    added: list[bytes]
    removed: list[bytes]
    renumbered: list[bytes]
    merges_added: int
    merges_removed: int
    merges_reordered: bool  # Among those that both have.
    stages: list[str]  # The keys of `behaviour` that differ.
    special: dict[str, tuple[int | None, int | None]]  # Old and new ID.

    def beyond_special_tokens(self) -> list[str]:
        counts = {
            "tokens added": len(self.added),
            "tokens removed": len(self.removed),
            "tokens renumbered": len(self.renumbered),
            "merges added": self.merges_added,
            "merges removed": self.merges_removed,
        }
        return [
            *(f"{count:,} {what}" for what, count in counts.items() if count),
            *(["merges reordered"] if self.merges_reordered else []),
            *(f"another {stage}" for stage in self.stages),
        ]


def difference(old: TokenizerModel, new: TokenizerModel) -> Difference:
    special = {
        content: (old.special.get(content), new.special.get(content))
        for content in old.special | new.special
        if old.special.get(content) != new.special.get(content)
    }
    old_stages, new_stages = behaviour(old), behaviour(new)
    stages = [stage for stage in old_stages if old_stages[stage] != new_stages[stage]]
    if old.sha256 == new.sha256:
        return Difference([], [], [], 0, 0, False, stages, special)
    if old.format == "sentencepiece" == new.format:
        stages.append("SentencePiece file")  # Its scores and rules are opaque to us.
    old_tokens, new_tokens = old.tokens, new.tokens
    old_set, new_set = set(old_tokens.values()), set(new_tokens.values())
    # Equal lists are the usual case, and far quicker to see than to find through sets.
    old_list, new_list = ([], []) if old.merges == new.merges else (old.merges, new.merges)
    old_merges, new_merges = set(old_list), set(new_list)
    shared = len(old_merges & new_merges)
    return Difference(
        added=[token for token in new_tokens.values() if token not in old_set],
        removed=[token for token in old_tokens.values() if token not in new_set],
        renumbered=[
            token
            for token in dict.fromkeys(
                t for _, t in sorted(old_tokens.items() ^ new_tokens.items())
            )
            if token in old_set and token in new_set
        ],
        merges_added=len(new_merges) - shared,
        merges_removed=len(old_merges) - shared,
        merges_reordered=[m for m in old_list if m in new_merges]
        != [m for m in new_list if m in old_merges],
        stages=stages + (["vocabulary spelling or scores"] if _respelled(old, new) else []),
        special=special,
    )


def _respelled(old: TokenizerModel, new: TokenizerModel) -> bool:
    """Equal bytes can hide a change: `##ing` for `ing`, a Unigram score, an added token's flags."""

    def spelled(model: TokenizerModel) -> list[Any]:
        vocab = {surface: id_ for surface, id_ in model.vocab.items() if id_ in model.tokens}
        scores = {id_: score for id_, score in model.scores.items() if id_ in model.tokens}
        return [vocab, scores, [token for token in model.added if not token.special]]

    untouched = (old.vocab, old.scores, old.added) == (new.vocab, new.scores, new.added)
    return not untouched and old.tokens == new.tokens and spelled(old) != spelled(new)


def with_reversed_ids(model: TokenizerModel) -> TokenizerModel:
    """A BPE tokenizer with the IDs of its ordinary tokens in the opposite order."""
    document = parse_json(model.tokenizer_json(), model.path)
    vocab, added = document["model"]["vocab"], {token.content for token in model.added}
    ordinary = [surface for surface in vocab if surface not in added]
    vocab.update(zip(ordinary, [vocab[surface] for surface in reversed(ordinary)], strict=True))
    content = orjson.dumps(document)
    return JsonTokenizer(model.path, sha256(content), content, document)


def behaviour(model: TokenizerModel) -> dict[str, Any]:
    """The settings that decide IDs and text, without those that only move offsets."""

    def steps(stage: str) -> list[dict[str, Any]]:
        return [
            {"type": "ByteLevel"}
            if stage == "decoder" and step.get("type") == "ByteLevel"
            else {key: value for key, value in step.items() if key != "trim_offsets"}
            for step in model.steps(stage)
        ]

    return {
        "normalizer": steps("normalizer"),
        "pre-tokenizer": steps("pre_tokenizer"),
        "decoder": steps("decoder"),
        # A setting that is off may be left out, but 0 is an ID.
        "model": {
            key: value
            for key, value in model.settings["model"].items()
            if value or (key, value) == ("unk_id", 0)
        },
        "truncation": model.settings.get("truncation"),
        "padding": model.settings.get("padding"),
    }


def all_ids(model: TokenizerModel) -> dict[str, int]:
    """Return the ID of every token, as the file spells it: `##ing` is not `ing`."""
    return model.vocab | model.added_ids


def moved_tokens(old: TokenizerModel, new: TokenizerModel) -> dict[str, tuple[int, int]]:
    """Return the old and the new ID of each token that has another."""
    now = all_ids(new)
    return {t: (id_, now[t]) for t, id_ in all_ids(old).items() if now.get(t, id_) != id_}


def is_another_tokenizer(old: TokenizerModel, new: TokenizerModel) -> bool:
    """Return True unless one could be an edit of the other, to judge by the tokens they share."""
    before, now = all_ids(old).keys(), all_ids(new).keys()
    unshared = 1 - len(before & now) / min(len(before), len(now))
    # Llama 3 and Qwen both grew from cl100k_base, and have special tokens of their own.
    keeps_special_tokens = 2 * len(old.special.keys() & now) >= len(old.special)
    return unshared > (0.25 if keeps_special_tokens else 0.05)
