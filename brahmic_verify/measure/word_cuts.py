"""Whether anything in a tokenizer reaches from one word across a space into the next."""

from collections.abc import Callable, Iterator
from functools import lru_cache

import regex

from brahmic_verify.measure.sample import CUT
from brahmic_verify.text.display import show
from brahmic_verify.text.patterns import elements
from brahmic_verify.tokenizer import TokenizerModel

_LONGEST_WORD = 200
_EDGE = b"\xff"  # UTF-8 never has it.
# Only a text's first space matches, as with a prefix space, which `encoding` allows for.
_FIRST_SPACE = (r"\A▁", r"\A ")


def spanning_step(model: TokenizerModel, alphabet: str) -> str | None:
    """Describe a pattern of the normalizer or pre-tokenizer that can match across a cut.

    `alphabet` has the characters of the text, both as it is and as it is normalized.
    """
    for stage in ("normalizer", "pre_tokenizer"):
        for step in model.steps(stage):
            written = step.get("pattern")
            if not isinstance(written, dict):
                continue
            pattern = written.get("Regex") or regex.escape(written.get("String", ""))
            if pattern not in _FIRST_SPACE and can_span(pattern, alphabet):
                return f"the {stage.replace('_', '-')}'s pattern {show(pattern)} can span a space"
    return None


def can_span(pattern: str, alphabet: str) -> bool:
    r"""Whether, in text of these characters, a match can depend on both sides of a cut.

    The pattern is rewritten for three letters: a space, `n` for other whitespace and `x` for the
    rest. It spans if a match can start with "x ". A pattern that we cannot read is taken to span.

    >>> can_span(r" ?\p{L}+|\s+(?!\S)", "ab"), can_span(r"\p{L}+(?: \p{L}+)*", "ab")
    (False, True)
    """
    try:
        return _outline_spans("".join(_outline(pattern, alphabet)))
    except (regex.error, IndexError):
        return True


@lru_cache(maxsize=64)
def _outline_spans(outline: str) -> bool:
    # A word need be no longer than all the atoms and counted repeats together.
    longest = outline.count("[") + sum(map(int, regex.findall(r"\d+", outline)))
    words = ("x" * length for length in range(1, min(longest, _LONGEST_WORD) + 1))
    starts = (f"{lead}{word} " for word in words for lead in ("", " ", "  ", "n", "xn", "xn "))
    return any(regex.fullmatch(outline, start, partial=True) for start in starts)


def _outline(pattern: str, alphabet: str) -> Iterator[str]:
    kinds = {
        " ": " ▁",  # A normalizer may have respelled it.
        "n": "\t\n\r" + "".join(c for c in alphabet if c.isspace() and c != " "),
        "x": "".join(c for c in alphabet if not c.isspace() and c != "▁"),
    }
    closers = []
    for element in elements(pattern):
        if element["behind"] or element["start"] or element["reference"]:
            raise regex.error("it looks behind")
        if element["ahead"] or element["open"]:
            # What a lookahead reads counts as matched, since it decides the match.
            closers.append(")?" if element["ahead"] else ")")
            yield "(?:"
        elif element["close"]:
            yield closers.pop()
        elif element["repeat"] or element["bar"]:
            yield element["repeat"] or "|"
        elif atom := element["atom"]:
            tried = kinds if "▁" in atom else kinds | {" ": " "}
            matched = "".join(kind for kind, among in tried.items() if _matches(atom, among))
            yield f"[{matched or '#'}]"


@lru_cache(maxsize=1024)
def _matches(atom: str, characters: str) -> bool:
    atom = regex.sub(r"\\x\{(\w+)\}", lambda found: rf"\U{found[1]:0>8}", atom)
    return any(regex.search(atom, characters, flags) for flags in (regex.DOTALL, regex.IGNORECASE))


def spanning_token(model: TokenizerModel, words: Callable[[], list[bytes]]) -> bytes | None:
    """A token that can join the end of one of these words to the start of another.

    Gemma has `> </`, which is harmless in a text where no word starts with `</`.
    """
    if not model.tokens_with_inner_space:
        return None
    joined = _EDGE.join([b"", *words(), b""])
    present = bytes(byte for byte in range(256) if byte in joined)
    for token in model.tokens_with_inner_space:
        parts = CUT.split(token.decode(errors="surrogateescape"))
        left, *rest = (part.encode(errors="surrogateescape") for part in parts)
        if not rest or (left + rest[0]).translate(None, present):  # A byte that no word has.
            continue
        if left + _EDGE in joined and _EDGE + rest[0] in joined:
            return token
    return None
