"""The recipe that `build --corpus` writes for a corpus."""

from collections import Counter
from collections.abc import Mapping
from itertools import islice
from typing import Any

from brahmic_verify.errors import InputError
from brahmic_verify.surgery.phrases import LETTERS
from brahmic_verify.surgery.profile import Profile
from brahmic_verify.surgery.recipe import FORMAT
from brahmic_verify.text.display import some
from brahmic_verify.text.languages import language_name
from brahmic_verify.text.scripts import block_characters, is_block, script_of

RECIPE, PROFILE = "recipe.toml", "profile.json.xz"
MAX_WORDS = 300_000  # For each language. Rarer pre-tokens would only take time and memory.
_LEAST_SHARE = 0.05  # Of a language's letters, for a script to be one of its own.
_LARGEST_ALPHABET = 256
_WORDS_LOOKED_AT = 20_000
_ROLES = {"bos": "<|begin_of_text|>", "eos": "<|end_of_text|>", "pad": "<|pad|>"}


def scripts_of(counts: Mapping[str, int]) -> list[str]:
    """Return the scripts in which a language is written, the commonest first.

    >>> scripts_of({" भारत": 50, " TV": 20, " α": 1, "2026": 99})
    ['Devanagari', 'Latin']
    """
    letters = Counter[str]()
    for word in islice(sorted(counts, key=counts.__getitem__, reverse=True), _WORDS_LOOKED_AT):
        for script in filter(None, map(script_of, word)):
            letters[script] += counts[word]
    least = _LEAST_SHARE * letters.total()
    return [script for script, count in letters.most_common() if count >= least]


def recipe_for(
    profile: Profile, vocab_size: int, limits: Mapping[str, float], *, superwords: bool
) -> str:
    """Return the text of a recipe that gives each language of a profile an equal say."""
    import tomlkit

    for code in limits.keys() - profile.languages.keys():
        raise InputError(
            f"--limit names {language_name(code)}, and the corpus has text only in "
            f"{some(sorted(profile.languages), most=30)}",
            remedy="label the text by a column, the file's name or --language",
        )
    found = {script for each in profile.languages.values() for script in scripts_of(each.counts)}
    # Latin and the large scripts keep the base's tokens, and gain others on top.
    alphabets = [script for script in sorted(found) if _is_small(script)]
    table: dict[str, Any] = {
        "format": FORMAT,
        "name": "corpus",
        "base": "o200k_base",
        "vocab_size": vocab_size,
        "slots": "auto",
        "profiles": [PROFILE],
        "scripts": alphabets,
        "relearn": True,
        "max_token_bytes": 64,
        "drop_debris": True,
        "word_bonus": 0.5,
        # The corpus decides. The base's ranks only settle the ties among its rarest tokens.
        "rank_prior": 0.005,
        "inherited_prior": 0.02,
    }
    if superwords:
        if not found & {"Latin", *LETTERS}:
            raise InputError(
                "superwords need text in Latin, Arabic or an Indian script",
                remedy="leave out --superwords",
            )
        table |= {"superwords": True, "latin_superwords": "Latin" in found}
    table |= {"special_tokens": list(_ROLES.values()), "roles": _ROLES}
    if limits:
        table["limits"] = dict(limits)
    return tomlkit.dumps(table)


def _is_small(script: str) -> bool:
    return is_block(script) and len(block_characters(script)) <= _LARGEST_ALPHABET
