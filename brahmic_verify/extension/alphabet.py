"""The characters that belong to the chosen languages. New tokens hold nothing else."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import regex

from brahmic_verify.errors import InputError
from brahmic_verify.text.scripts import block_of, is_script, script_of

_SHARE_OF_A_SCRIPT = 0.05  # Of a language's letters: Japanese has three scripts.
_JOINERS = "\u200c\u200d"


@dataclass(frozen=True)
class Alphabet:
    scripts: frozenset[str]
    own: frozenset[str]  # The characters of those scripts that the text has.
    shared: frozenset[str]  # Signs such as the danda, which other scripts use too.

    @classmethod
    def of(cls, languages: Iterable[Mapping[str, int]]) -> "Alphabet":
        """Find the alphabet from each language's word counts."""
        scripts: set[str] = set()
        seen: set[str] = set()
        for counts in languages:
            scripts |= main_scripts(counts)
            seen.update(*counts)
        if not scripts:
            raise InputError("the text has no letters to learn tokens from; check the corpus")
        own = {c for c in seen if script_of(c) in scripts}
        shared = {c for c in seen if script_of(c) is None and is_script(block_of(c))}
        return cls(frozenset(scripts), frozenset(own), frozenset(shared))

    def runs(self, word: str) -> list[str]:
        """Return the stretches of a pre-token that may become tokens, each with its space."""
        return self._run.findall(word)

    @cached_property
    def _run(self) -> regex.Pattern[str]:
        own = regex.escape("".join(sorted(self.own)))
        shared = regex.escape("".join(sorted(self.shared)))
        pattern = f" ?[{own}][{own}{_JOINERS}]*"
        if shared:
            pattern += f"|[{shared}]"
        return regex.compile(pattern)

    def owns(self, token: bytes) -> bool:
        """Return False for bytes that text in other scripts has too, such as a lead byte alone."""
        return bool(self._signs.search(token))

    @cached_property
    def _signs(self) -> regex.Pattern[bytes]:
        # All but the last byte of a character says which 64 code points it is among.
        leads = {c.encode()[:-1] or c.encode() for c in self.own | self.shared}
        return regex.compile(b"|".join(map(regex.escape, sorted(leads))))

    @cached_property
    def marks(self) -> str:
        """All the combining marks of the scripts, such as vowel signs."""
        every = "".join(map(chr, chain(range(0xD800), range(0xE000, 0x20000))))
        return "".join(c for c in regex.findall(r"\p{M}", every) if script_of(c) in self.scripts)


def main_scripts(counts: Mapping[str, int]) -> set[str]:
    """Return the scripts in which a language's words are written."""
    letters = Counter[str]()
    for word, count in counts.items():
        script = script_of(word[-1])  # The first character may be a space.
        if script:
            letters[script] += count * len(word)
    scripts = {name for name, n in letters.items() if n >= _SHARE_OF_A_SCRIPT * letters.total()}
    # Text in any script has English in it, so Latin counts only where it is most of the text.
    if letters["Latin"] <= letters.total() / 2:
        scripts.discard("Latin")
    return scripts
