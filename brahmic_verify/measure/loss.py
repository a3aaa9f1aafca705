"""Text that a tokenizer leaves out, which must not pass for compression."""

import unicodedata

import regex

from brahmic_verify.measure.encoding import Encoding
from brahmic_verify.text.bytelevel import UNUSED_BY_UTF8, to_surface
from brahmic_verify.text.spellings import decomposed
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.model import Json

TOLERATED_PERCENT = 0.1  # Of tokens that are unknown, and of characters that are lost.
_INVISIBLE = regex.compile(r"\p{Cf}")


def loses_text(unknown_percent: float, lost_percent: float) -> bool:
    return max(unknown_percent, lost_percent) > TOLERATED_PERCENT


def lost_characters(encoding: Encoding) -> int:
    """Count the characters that the tokens do not spell. An unknown token spells none."""
    model, sample, lost = encoding.model, encoding.sample, 0
    unknown = model.unknown_id
    for row in encoding.inexact:
        spelled = encoding.spelled[row]
        if spelled == sample.utf8[row].removeprefix(b" ").lower():  # Most rows of a WordPiece.
            continue
        if unknown is not None and unknown in encoding.ids[row]:
            spelled = b"".join(model.spell([id_ for id_ in encoding.ids[row] if id_ != unknown]))
        missing = missing_from(sample.texts[row], spelled.decode(errors="ignore"))
        lost += missing * int(sample.weights[row])
    return lost


def missing_from(text: str, spelled: str) -> int:
    """How much shorter a spelling is, apart from case, Unicode form and single spaces.

    >>> missing_from("The ﬁx", "thefix"), missing_from("कुल", "कल"), missing_from("a    b", "a b")
    (0, 1, 3)
    """

    def sizes(text: str) -> tuple[int, int]:
        words = (
            _INVISIBLE.sub("", unicodedata.normalize("NFKD", decomposed(text))).casefold().split()
        )
        runs = len(f"a{text}a".split()) - 1
        return sum(map(len, words)), len(text) - len("".join(text.split())) - runs

    shortfalls = (max(a - b, 0) for a, b in zip(sizes(text), sizes(spelled), strict=True))
    return min(sum(shortfalls), len(text))


def keeps_all_text(model: TokenizerModel) -> bool:
    """Whether the file's settings show, without encoding anything, that no text can be lost."""

    def is_harmless(step: Json) -> bool:
        kind = step.get("type")
        if kind == "Split":
            return step.get("behavior") != "Removed"
        if kind == "Replace":
            return step.get("pattern") == {"String": " "} and step.get("content") == "▁"
        return kind in ("NFC", "NFD", "Prepend", "ByteLevel", "Metaspace", "Digits")

    needed = [byte for byte in range(256) if byte not in UNUSED_BY_UTF8]
    if model.byte_level:
        has_bytes = all(to_surface(bytes([byte])) in model.vocab for byte in needed)
    else:
        has_bytes = bool(model.settings["model"].get("byte_fallback")) and all(
            f"<0x{byte:02X}>" in model.vocab or (byte < 128 and chr(byte) in model.vocab)
            for byte in needed
        )
    steps = model.steps("normalizer") + model.steps("pre_tokenizer")
    return model.kind == "BPE" and has_bytes and all(map(is_harmless, steps))
