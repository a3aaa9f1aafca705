"""What a vocabulary is made of: lengths, scripts and debris."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import starmap

from brahmic_verify.text.debris import GARBAGE_CLASSES, garbage_class, is_fragment
from brahmic_verify.text.scripts import (
    BRAHMIC,
    blocks_in,
    is_cross_block,
    is_cross_script,
    scripts_in,
)
from brahmic_verify.tokenizer import TokenizerModel

CEILING = 32
_BRAHMIC_LEAD = 0xE0  # The first byte of every Brahmic character.


def over_ceiling(tokens: Iterable[bytes], ceiling: int = CEILING) -> list[bytes]:
    return [token for token in tokens if len(token) > ceiling]


def cross_script(tokens: Iterable[bytes]) -> list[bytes]:
    return [token for token in tokens if is_cross_script(token)]


def cross_script_merges(model: TokenizerModel) -> list[bytes]:
    """What each offending merge makes, whether or not the vocabulary has it."""
    made = list(starmap(model.merged, model.merges))
    # Several merges make one token, and an ASCII spelling is Latin at most.
    spelled = {s: model.bytes_of(s) for s in set(made) if not s.lstrip("Ġ▁").isascii()}
    crossing = {surface for surface, token in spelled.items() if is_cross_script(token)}
    return [spelled[surface] for surface in made if surface in crossing]


@dataclass(frozen=True)
class Constraints:
    """A row of the paper's structural table, on the tokens that are not special."""

    pre_tokenizer: str
    vocab_size: int
    longest: int
    over_ceiling: list[bytes]
    special_over_ceiling: list[bytes]
    cross_script: list[bytes]

    @property
    def clean(self) -> bool:
        return not self.over_ceiling and not self.cross_script


def constraints(model: TokenizerModel) -> Constraints:
    tokens = list(model.tokens.values())
    return _constraints(model, tokens, cross_script(tokens))


def _constraints(model: TokenizerModel, tokens: list[bytes], crossing: list[bytes]) -> Constraints:
    return Constraints(
        model.pre_tokenizer_kind,
        model.vocab_size,
        max(map(len, tokens), default=0),
        over_ceiling(tokens),
        over_ceiling(content.encode() for content in model.special),
        crossing,
    )


def as_the_authors_count(model: TokenizerModel) -> Constraints:
    """`constraints` by the rules behind the paper's tables, for a comparator.

    They decode each token alone, which can drop its leading space, and assign scripts by block.
    """
    tokens = list(model.tokens.values())
    spaced = next((id_ for id_, t in model.tokens.items() if t[:1] == b" " and t[1:].isalpha()), 0)
    if not model.byte_level and not model.decode([spaced]).startswith(" "):
        tokens = [token.removeprefix(b" ") for token in tokens]
    return _constraints(model, tokens, list(filter(is_cross_block, tokens)))


def brahmic_counts(tokens: Iterable[bytes]) -> Counter[str]:
    """Tokens with a whole character of each Brahmic block, and of any under `total`."""
    counts = Counter[str]()
    for token in tokens:
        if _BRAHMIC_LEAD in token and (blocks := blocks_in(token).intersection(BRAHMIC)):
            counts.update([*blocks, "total"])
    return counts


def kind_of_addition(token: bytes) -> str:
    """Its row in the paper's table of additions."""
    if is_fragment(token):
        return "fragments"
    if token.decode().strip().isdecimal():
        return "numerals"
    # By block, as the authors count: the danda and the Vedic accents are Devanagari here.
    names = scripts_in(token) or blocks_in(token).intersection(BRAHMIC)
    return "+".join(sorted(names)).lower() or "other"


def script_counts(tokens: Iterable[bytes]) -> Counter[str]:
    return Counter("+".join(sorted(scripts_in(token))) or "none" for token in tokens)


def with_scripts(tokens: Iterable[bytes], scripts: Iterable[str]) -> list[bytes]:
    wanted = set(scripts)
    return [token for token in tokens if scripts_in(token) & wanted]


def garbage(tokens: Iterable[bytes]) -> dict[str, list[bytes]]:
    found: dict[str, list[bytes]] = {name: [] for name in GARBAGE_CLASSES}
    for token in tokens:
        if name := garbage_class(token):
            found[name].append(token)
    return found
