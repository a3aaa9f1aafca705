"""A pre-tokenizer that keeps a script's vowel signs with their letters."""

import copy
import re
from itertools import groupby

from brahmic_verify.tokenizer import TokenizerModel, known_patterns, ranks
from brahmic_verify.tokenizer.model import Json, components

_RUN_OF_LETTERS = re.compile(r"\\p\{L\}(?=\+)")


def keeping_marks(base: TokenizerModel, marks: str) -> Json | None:
    """Return the base's pre-tokenizer with these marks counted as letters, or None if none can be.

    Text without those marks is split exactly as before.
    """
    stage: Json | None = copy.deepcopy(base.settings.get("pre_tokenizer"))
    for step in list(components(stage)):
        has_gpt2s = step.get("type") == "ByteLevel" and step.get("use_regex", True)
        if has_gpt2s and not step.get("add_prefix_space"):  # That would go before every piece.
            split = ranks.byte_level_settings(known_patterns.GPT2)["pre_tokenizer"][
                "pretokenizers"
            ][0]
            steps = [split, step | {"use_regex": False}]
            step.clear()
            step.update(type="Sequence", pretokenizers=steps)
    letters, changes = rf"[\p{{L}}{_as_ranges(marks)}]", 0
    for step in components(stage):
        if "Regex" in (pattern := step.get("pattern", {})):
            pattern["Regex"], times = _RUN_OF_LETTERS.subn(lambda _: letters, pattern["Regex"])
            changes += times
    return stage if changes else None


def _as_ranges(characters: str) -> str:
    """
    >>> _as_ranges("abcx")
    'a-cx'
    """
    runs = groupby(enumerate(characters), lambda item: ord(item[1]) - item[0])
    spans = ("".join(character for _, character in run) for _, run in runs)
    return "".join(f"{span[0]}-{span[-1]}" if len(span) > 2 else span for span in spans)
