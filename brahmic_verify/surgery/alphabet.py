"""The tokens that the target scripts get whatever the counts say: characters and their parts."""

from collections.abc import Iterable, Sequence

from brahmic_verify.surgery.crop import Removals
from brahmic_verify.surgery.recipe import Recipe
from brahmic_verify.text.debris import is_fragment
from brahmic_verify.text.scripts import block_characters, is_block, script_of, scripts_in
from brahmic_verify.tokenizer.ranks import merge_down, rank_table

Additions = dict[bytes, str]  # Token to reason, in the order of rank.


def target_characters(recipe: Recipe, words: Iterable[bytes]) -> list[str]:
    """A script's own block. One without, such as Han, gets the characters of the profile."""
    characters = [
        c for script in recipe.scripts if is_block(script) for c in block_characters(script)
    ]
    if blockless := {script for script in recipe.scripts if not is_block(script)}:
        seen = set(b"".join(words).decode())
        characters += sorted(c for c in seen if script_of(c) in blockless)
    return [character for character in characters if not character.isascii()]


def _lead_bytes(characters: Iterable[str]) -> list[bytes]:
    """Each character less its last byte."""
    return list(dict.fromkeys(character.encode()[:-1] for character in characters))


def infrastructure(recipe: Recipe, characters: Sequence[str]) -> Additions:
    wanted = dict.fromkeys(_lead_bytes(characters), "lead-bytes")
    if recipe.relearn:
        wanted |= {character.encode(): "character" for character in characters}
    else:
        # The base merges a space with a lead byte early; these let such a start finish.
        wanted |= {b" " + lead: "space-lead-bytes" for lead in _lead_bytes(characters)}
        wanted |= {c.encode(): "numeral" for c in characters if c.isdecimal()}
    return wanted


def literals(recipe: Recipe) -> Additions:
    for literal in recipe.always:
        token = literal.encode()
        if not 0 < len(token) <= recipe.max_token_bytes or len(scripts_in(token)) > 1:
            raise recipe.error(f"{literal!r} in `always` is empty, too long or in two scripts")
    return {literal.encode(): "listed" for literal in recipe.always}


def spell_out(wanted: Additions, ranked: Sequence[bytes]) -> Additions:
    """The tokens to append to `ranked` so that merges reach every wanted one."""
    ranks = rank_table(ranked)
    added: Additions = {}
    for token, reason in wanted.items():
        while len(pieces := merge_down(token, ranks)) > 1:
            step = pieces[0] + pieces[1]
            ranks[step] = len(ranks)
            added[step] = reason
    return added


def to_relearn(ranked: Sequence[bytes], recipe: Recipe, characters: Sequence[str]) -> Removals:
    """The base's tokens in the target scripts, and the fragments that would split a character."""
    scripts, leads = set(recipe.scripts), _lead_bytes(characters)
    first_bytes = tuple({lead[:1] for lead in leads})

    def straddles(token: bytes) -> bool:
        return is_fragment(token) and (
            token.endswith(first_bytes) or any(lead in token for lead in leads)
        )

    return {
        token: "relearned"
        for token in ranked
        if len(token) > 1 and (scripts_in(token) & scripts or straddles(token))
    }
