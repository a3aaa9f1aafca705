"""Texts that a reader could take for a special token, and a tokenizer must not."""

_TO_FULL_WIDTH = {point: point + 0xFEE0 for point in range(ord("!"), ord("~") + 1)}


def look_alikes(literal: str) -> dict[str, str]:
    """Return near copies of a token's text, by the way in which each differs.

    >>> look_alikes("<s>")["other-case"]
    '<S>'
    """
    middle = len(literal) // 2
    variants = {
        "zero-width-space": f"{literal[:middle]}\u200b{literal[middle:]}",
        "right-to-left-override": f"{literal[:middle]}\u202e{literal[middle:]}",
        "full-width": literal.translate(_TO_FULL_WIDTH),
        "other-case": literal.swapcase(),
        "unclosed": literal[:-1],
    }
    return {name: text for name, text in variants.items() if text != literal}
