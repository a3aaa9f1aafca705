"""Choosing the IDs that a tokenizer of fixed size can best do without."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Collection

from brahmic_verify.errors import InputError
from brahmic_verify.measure.tally import fires_on_words
from brahmic_verify.probes import all_probes
from brahmic_verify.surgery.base import BILLION
from brahmic_verify.surgery.profile import Profile
from brahmic_verify.text.scripts import scripts_in
from brahmic_verify.tokenizer import TokenizerModel


def least_needed(
    base: TokenizerModel,
    profile: Profile,
    *,
    count: int,
    protected: Collection[int],
    scripts: Collection[str],
) -> list[str]:
    """Return the tokens that the profile uses least, and among equals those learned last.

    A single character goes after longer tokens, since its text would fall back on bytes.
    Only a token that no merge builds on is taken, so text without it is cut as before.
    """
    uses, vocab, makers = _uses(base, profile), base.vocab, defaultdict[str, list[str]](list)
    for left, right in base.merges:
        makers[left + right] += left, right
    dependents = Counter(part for parts in makers.values() for part in parts)
    everyday = base.encode_batch([*all_probes(), *base.templates.values()])
    kept = {*protected, *base.added_ids.values(), *(id_ for ids in everyday for id_ in ids)}
    leaves: list[tuple[int, bool, int, str]] = []

    def offer(surface: str) -> None:
        id_, spelled = vocab[surface], base.tokens.get(vocab[surface], b"")
        is_needed = id_ in kept or len(spelled) < 2 or not scripts_in(spelled).isdisjoint(scripts)
        if not (dependents[surface] or is_needed):
            heapq.heappush(leaves, (uses[id_], len(surface) == 1, -id_, surface))

    for surface in vocab:
        offer(surface)
    removed: list[str] = []
    while len(removed) < count:
        if not leaves:
            raise InputError(
                f"only {len(removed):,} tokens can be spared; lower --swap, or use --add"
            )
        removed.append(surface := heapq.heappop(leaves)[-1])
        for part in makers[surface]:
            uses[vocab[part]] += uses[vocab[surface]]
            dependents[part] -= 1
            offer(part)
    return removed


def _uses(base: TokenizerModel, profile: Profile) -> Counter[int]:
    """Return each ID's uses in a billion words of each language."""
    words = Counter[str]()
    for language in profile.languages.values():
        scale = BILLION / language.totals["words"]
        words.update({word: round(times * scale) for word, times in language.counts.items()})
    if base.byte_level:
        return fires_on_words(base, words)
    # SentencePiece puts the space before a text itself.
    has_prefix = base.pieces("a")[0].startswith(b" ")
    bare = Counter[str]()
    for word, times in words.items():
        bare[word.removeprefix(" " * has_prefix) or word] += times
    return fires_on_words(base, bare)
