"""Stage 1: drop what is out of scope, and cut the rest to size by rank."""

from collections.abc import Container, Sequence

from brahmic_verify.surgery.recipe import Recipe
from brahmic_verify.text.debris import garbage_class, holds_control
from brahmic_verify.text.scripts import blocks_in, characters, is_cross_script, scripts_in

Removals = dict[bytes, str]  # Token to reason.


def crop(
    ranked: Sequence[bytes], recipe: Recipe, ordinary_size: int, words: Container[bytes] = ()
) -> tuple[list[bytes], Removals]:
    """Drop what is out of scope, and with `crop = "rank"` cut the rest to `ordinary_size`."""
    dropped_blocks = set(recipe.drop_blocks)

    def is_used_letter(token: bytes) -> bool:
        """English borrows α and π. Without their tokens they would fall into byte fragments."""
        return recipe.crop == "use" and token in words and len(characters(token).strip()) == 1

    def reason_to_drop(token: bytes) -> str | None:
        if len(token) == 1:
            return None
        if len(token) > recipe.max_token_bytes:
            return "too-long"
        if blocks_in(token) & dropped_blocks and not is_used_letter(token):
            return "out-of-scope"
        if is_cross_script(token):
            return "cross-script"
        # A lone invisible character stays: without its token it would fall into byte fragments.
        if recipe.drop_debris and (
            holds_control(token) or (garbage_class(token) and len(characters(token)) > 1)
        ):
            return "debris"
        return None

    removed = {token: reason for token in ranked if (reason := reason_to_drop(token))}
    kept = [token for token in ranked if token not in removed]
    if recipe.crop == "rank":
        removed |= dict.fromkeys(_beyond_the_cut(kept, recipe, ordinary_size), "rank-cut")
    return [token for token in kept if token not in removed], removed


def _beyond_the_cut(kept: list[bytes], recipe: Recipe, ordinary_size: int) -> list[bytes]:
    """The cut spares the target scripts, and the blocks whose slots Stage 2 will take."""
    scripts, blocks = set(recipe.scripts), {*recipe.scripts, *recipe.retire_blocks}
    others = [
        token
        for token in kept
        if len(token) > 1 and not (blocks_in(token) & blocks or scripts_in(token) & scripts)
    ]
    spared = len(kept) - len(others)
    if spared > ordinary_size:
        raise recipe.error(f"the crop must keep {spared:,} tokens; raise `vocab_size`")
    return others[ordinary_size - spared :]
