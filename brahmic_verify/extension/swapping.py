"""Choosing the tokens that a vocabulary of fixed size can best do without."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Collection
from typing import NamedTuple

from brahmic_verify.errors import InputError
from brahmic_verify.measure.tally import fires_on_words
from brahmic_verify.probes import all_probes
from brahmic_verify.surgery.base import BILLION
from brahmic_verify.surgery.profile import Profile
from brahmic_verify.text.scripts import scripts_in
from brahmic_verify.tokenizer import TokenizerModel


class _Candidate(NamedTuple):
    """A token that could go. Candidates sort in the order in which they are given up."""

    uses: int
    is_one_character: bool  # Its text would fall back on bytes, so longer tokens go first.
    negative_id: int  # Among equals, the token that the base learned last goes first.
    surface: str


def least_needed(
    base: TokenizerModel,
    profile: Profile,
    *,
    count: int,
    protected: Collection[int],
    scripts: Collection[str],
) -> list[str]:
    """Return the tokens that the profile's word counts use least, outside these scripts.

    Only a token that no merge builds on is taken, so text without it is cut as before.
    """
    vocab = base.vocab
    uses = _uses(base, profile)
    parts_of: dict[str, list[str]] = defaultdict(list)
    for left, right in base.merges:
        parts_of[left + right] += left, right
    merges_using = Counter(part for parts in parts_of.values() for part in parts)
    kept = {*protected, *base.added_ids.values()}
    for ids in base.encode_batch([*all_probes(), *base.templates.values()]):
        kept.update(ids)
    has_bytes = base.byte_level or base.settings["model"].get("byte_fallback")
    candidates: list[_Candidate] = []

    def offer(surface: str) -> None:
        id_ = vocab[surface]
        spelled = base.tokens.get(id_, b"")
        if merges_using[surface] or id_ in kept or len(spelled) < 2:
            return
        if not has_bytes and len(spelled.decode(errors="replace").strip()) < 2:
            return  # Without it, a character would be unknown.
        if scripts_in(spelled).isdisjoint(scripts):
            heapq.heappush(candidates, _Candidate(uses[id_], len(surface) == 1, -id_, surface))

    for surface in vocab:
        offer(surface)
    removed: list[str] = []
    while len(removed) < count:
        if not candidates:
            raise InputError(
                f"only {len(removed):,} tokens can be spared; lower --swap, or use --add"
            )
        surface = heapq.heappop(candidates).surface
        removed.append(surface)
        # Its text now goes to its parts, which may in turn be free to go.
        for part in parts_of[surface]:
            uses[vocab[part]] += uses[vocab[surface]]
            merges_using[part] -= 1
            offer(part)
    return removed


def _uses(base: TokenizerModel, profile: Profile) -> Counter[int]:
    """Return each ID's uses in a billion words of each language."""
    words = Counter[str]()
    for language in profile.languages.values():
        scale = BILLION / language.totals["words"]
        words.update({word: round(times * scale) for word, times in language.counts.items()})
    if base.byte_level or not base.pieces("a")[0].startswith(b" "):
        return fires_on_words(base, words)
    # SentencePiece puts the space before a text itself.
    without_spaces = Counter[str]()
    for word, times in words.items():
        without_spaces[word.removeprefix(" ") or word] += times
    return fires_on_words(base, without_spaces)
