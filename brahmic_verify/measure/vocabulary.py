"""What a vocabulary is made of."""

import unicodedata
from collections import Counter

from brahmic_verify.text.debris import is_fragment
from brahmic_verify.text.scripts import BRAHMIC, script_of, scripts_in
from brahmic_verify.tokenizer import TokenizerModel

_VOWEL_SIGNS = {
    character.encode()
    for character in map(chr, range(0x900, 0xD80))
    if "VOWEL SIGN" in unicodedata.name(character, "") and script_of(character)
}


def composition(model: TokenizerModel) -> tuple[dict[str, float], float | None]:
    """The percentage of tokens in each script, and of Brahmic ones that start with a vowel sign."""
    scripts = Counter(map(_script, model.tokens.values()))
    brahmic = sum(scripts[script] for script in BRAHMIC)
    starts = sum(
        token[:3] in _VOWEL_SIGNS and _script(token) in BRAHMIC for token in model.tokens.values()
    )
    shares = {script: 100 * n / scripts.total() for script, n in scripts.most_common()}
    return shares, 100 * starts / brahmic if brahmic else None


def _script(token: bytes) -> str:
    scripts = scripts_in(token)
    if len(scripts) == 1:
        return next(iter(scripts))
    return "several scripts" if scripts else "byte fragments" if is_fragment(token) else "no script"
