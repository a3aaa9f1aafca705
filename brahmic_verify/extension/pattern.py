"""Changing a pre-tokenizer so that it keeps a script's vowel signs with their letters."""

import copy
import re
from dataclasses import dataclass, field

from brahmic_verify.extension import class_change, document, tokenizer_files
from brahmic_verify.extension.alphabet import Alphabet
from brahmic_verify.runs import staging
from brahmic_verify.text.display import some
from brahmic_verify.tokenizer import TokenizerModel, known_patterns, ranks
from brahmic_verify.tokenizer.model import Json, components

# The second form is what an earlier extension has made of the first.
_RUN_OF_LETTERS = re.compile(r"\\p\{L\}(?=\+)|\[\\p\{L\}([^\x00-\x2c\x2e-\x7f]+)\](?=\+)")


@dataclass(frozen=True)
class Choice:
    """The tokenizer on which new tokens are learned: the base, perhaps with another pattern."""

    document: Json
    tokenizer: TokenizerModel
    needs_generic_class: bool  # Whether its class must become `PreTrainedTokenizerFast`.
    warnings: list[str] = field(default_factory=list)
    is_changed: bool = False


def choose(draft: Json, original: TokenizerModel, alphabet: Alphabet, *, keep: bool) -> Choice:
    """Return the base with a pattern that keeps words whole, if it needs one and may have it."""
    base = document.as_model(draft, original)
    warnings = []
    if _cuts_at_marks(base, alphabet) and not keep:
        changed = _with_marks_kept(draft, base, original, alphabet)
        if changed:
            return changed
        warnings.append(
            f"the base cuts {some(sorted(alphabet.scripts))} words at their vowel signs, by a "
            "pattern that its class in `transformers` does not let us change; this limits the gain"
        )
    return Choice(draft, base, tokenizer_files.needs_the_generic_class(original, base), warnings)


def with_words_whole(choice: Choice, alphabet: Alphabet) -> Json | None:
    """Return a choice's document with the marks kept, or None if that would change nothing."""
    if not _cuts_at_marks(choice.tokenizer, alphabet):
        return None
    pre_tokenizer = keeping_marks(choice.tokenizer, alphabet.marks)
    return choice.document | {"pre_tokenizer": pre_tokenizer} if pre_tokenizer else None


def _cuts_at_marks(base: TokenizerModel, alphabet: Alphabet) -> bool:
    if not base.byte_level or not alphabet.marks:
        return False
    letter = min(filter(str.isalpha, alphabet.own), default="a")
    return len(base.pre_tokenize(f"{letter}{alphabet.marks[0]}{letter}")) != 1


def _with_marks_kept(
    draft: Json, base: TokenizerModel, original: TokenizerModel, alphabet: Alphabet
) -> Choice | None:
    """Return the base with a changed pattern, or None if `AutoTokenizer` would not use that."""
    pre_tokenizer = keeping_marks(base, alphabet.marks)
    if pre_tokenizer is None:
        return None
    changed_draft = draft | {"pre_tokenizer": pre_tokenizer}
    changed = document.as_model(changed_draft, original)
    needs_generic_class = tokenizer_files.needs_the_generic_class(original, changed)
    warnings: list[str] | None = []
    if needs_generic_class and staging.has_a_class(original):
        if not tokenizer_files.auto_tokenizer_keeps_pattern(original, changed, is_generic=True):
            return None
        warnings = class_change.try_the_generic_class(original, changed)
    if warnings is None:
        return None
    return Choice(changed_draft, changed, needs_generic_class, warnings, is_changed=True)


def keeping_marks(base: TokenizerModel, marks: str) -> Json | None:
    """Return the base's pre-tokenizer with these marks counted as letters, or None if none can be.

    Text without those marks is split exactly as before.
    """
    pre_tokenizer: Json | None = copy.deepcopy(base.settings.get("pre_tokenizer"))
    for step in list(components(pre_tokenizer)):
        _spell_out_the_built_in_pattern(step)

    def with_marks(run: re.Match[str]) -> str:
        return rf"[\p{{L}}{run[1] or ''}{_as_ranges(marks)}]"

    changes = 0
    for step in components(pre_tokenizer):
        pattern = step.get("pattern", {})
        if "Regex" in pattern:
            pattern["Regex"], times = _RUN_OF_LETTERS.subn(with_marks, pattern["Regex"])
            changes += times
    return pre_tokenizer if changes else None


def _spell_out_the_built_in_pattern(step: Json) -> None:
    """Turn a ByteLevel step that has GPT-2's pattern into a Split, which can be edited."""
    if step.get("type") != "ByteLevel" or not step.get("use_regex", True):
        return
    if step.get("add_prefix_space"):
        return  # After a Split, that space would go before every piece.
    settings = ranks.byte_level_settings(known_patterns.GPT2)
    split = settings["pre_tokenizer"]["pretokenizers"][0]
    steps = [split, step | {"use_regex": False}]
    step.clear()
    step.update(type="Sequence", pretokenizers=steps)


def _as_ranges(characters: str) -> str:
    """Return sorted characters as the inside of a character class.

    >>> _as_ranges("abcx")
    'a-cx'
    """
    runs: list[str] = []
    for character in characters:
        if runs and ord(character) == ord(runs[-1][-1]) + 1:
            runs[-1] += character
        else:
            runs.append(character)
    return "".join(f"{run[0]}-{run[-1]}" if len(run) > 2 else run for run in runs)
