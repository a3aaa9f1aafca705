"""What a tokenizer does to text by design, which we call its traits.

A change such as lower-casing is a trait if the file declares it and the vocabulary agrees: an
uncased vocabulary has no capitals. If the vocabulary contradicts it, the change is a fault.
"""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import regex

from brahmic_verify.gate.text.normalizer import Step, normalizer_steps
from brahmic_verify.measure import vocabulary_tables as tables
from brahmic_verify.probes import all_probes
from brahmic_verify.text.display import code_point, show, some
from brahmic_verify.text.spellings import decomposed
from brahmic_verify.tokenizer import TokenizerModel

MARK, JOINERS = "▁", "\u200c\u200d"
PLACEHOLDER = regex.compile(r" ?[<\[].*[>\]]", regex.DOTALL)
# Tokens added to a vocabulary later may not have been normalized. So few contradict nothing.
_STRAY_SHARE = 0.0002
# A byte-level vocabulary can spell anything, so only a large one shows how its text was made.
_LEARNED_FOR_EVIDENCE = 200
_NO_EVIDENCE = "nothing in the vocabulary shows that this is meant"
_WHITESPACE_TRIALS = ("a  b", "a\tb", "a\nb", "a ", "a東b")
_WORD = regex.compile(r" ?\p{L}[\p{L}\p{M}]*")
_LETTERS = regex.compile(r"[\p{L}\p{M}\p{N}\u200c\u200d]")


class Trait(NamedTuple):
    words: str
    witness: str  # A text that it may change.


_EFFECTS = {
    "lower-case": Trait("lower-cases text", "The"),
    "compatibility": Trait("folds compatibility forms (NFKC), such as ﬁ to fi", "ﬁ ²"),
    "canonical": Trait("picks one canonical form (NFC or NFD)", "é e\u0301"),
    "no-accents": Trait("strips accents and other combining marks", "é कु"),
    "no-controls": Trait("removes control and invisible characters", "a\x01b\u200dc"),
    "joiner-space": Trait("turns a zero-width joiner or non-joiner into a space", "a\u200cb"),
    "whitespace": Trait("does not keep whitespace exactly", " a  b\t\n,c "),
}


@dataclass(frozen=True)
class JudgedStep:
    """A step of the normalizer, and whether the vocabulary was trained with it."""

    step: Step
    traits: dict[str, Trait]  # Those that it would be, if the vocabulary agreed.
    objection: str | None = None  # Why it is no trait.


def spread_over(items: list[str], count: int) -> list[str]:
    """Return about `count` items, evenly spread over the list.

    >>> spread_over(list("abcdef"), 3)
    ['a', 'c', 'e']
    """
    return items[:: max(1, len(items) // count)]


class IntendedBehaviour:
    """A tokenizer's traits, and ways to compare texts that allow for them."""

    def __init__(self, model: TokenizerModel) -> None:
        self.model = model

    @cached_property
    def texts(self) -> list[str]:
        """The tokens that are whole text, without added tokens, byte tokens and placeholders."""
        added = {token.id for token in self.model.added}
        if self.model.settings["model"].get("byte_fallback"):
            added.update(self.model.vocab.get(f"<0x{byte:02X}>", -1) for byte in range(128))
        tokens = (token for id_, token in self.model.tokens.items() if id_ not in added)
        decoded = (token.decode(errors="replace") for token in tokens)
        return [
            text for text in decoded if "\ufffd" not in text and not PLACEHOLDER.fullmatch(text)
        ]

    @cached_property
    def learned(self) -> list[str]:
        """The tokens that training made, as against the alphabet that it started from."""
        return [text for text in self.texts if len(text.removeprefix(" ")) > 1 or text == "  "]

    @cached_property
    def alphabet(self) -> list[str]:
        """The tokens that are one character, other than whitespace."""
        return sorted({text for text in self.texts if len(text) == 1 and text.strip()})

    def some_words(self, count: int) -> list[str]:
        """Return about so many of the learned tokens that are made of letters."""
        return spread_over([text.strip() for text in self.learned if text.strip().isalpha()], count)

    def own_words(self, count: int) -> list[str]:
        """Return about so many of its words, vowel signs allowed. Half are the last that it got."""
        chosen = spread_over(self.learned, count // 2) + self.learned[-count // 2 :]
        return list(dict.fromkeys(text.strip() for text in chosen if _WORD.fullmatch(text)))

    @cached_property
    def mark(self) -> str:
        """What stands for a space: ▁, a speech model's |, or else the space itself."""
        for mark in MARK, "|":
            if self.model.bytes_of(mark) == b" ":
                return mark
        return " "

    @cached_property
    def has_prefix_space(self) -> bool:
        """Whether it puts a space before a text."""
        word = next((text for text in self.texts if text.isalpha()), "a")
        return "".join(self.split(word)).startswith(" ")

    @cached_property
    def suffix(self) -> str:
        """What marks the end of a word, such as `</w>`, if anything does."""
        return str(self.model.settings["model"].get("end_of_word_suffix") or "")

    @cached_property
    def has_unknown(self) -> bool:
        """Whether it has an unknown token, and no bytes to fall back on."""
        return self.model.unknown_id is not None and tables.missing_bytes(self.model) is None

    @cached_property
    def word_limit(self) -> int | None:
        """The length above which WordPiece gives up on a word."""
        limit = self.model.settings["model"].get("max_input_chars_per_word")
        return limit if type(limit) is int else None

    @cached_property
    def normalizer(self) -> list[JudgedStep]:
        """The normalizer's steps, in order."""
        return [self._judge(step) for step in normalizer_steps(self.model)]

    @cached_property
    def traits(self) -> dict[str, Trait]:
        """The traits by key, in the order in which they act on a text."""
        found: dict[str, Trait] = {}
        for judged in self.normalizer:
            if not judged.objection:
                found |= judged.traits
        if self._splitter_drops_whitespace() and not self._objection_to_whitespace():
            found["whitespace"] = _EFFECTS["whitespace"]
        if self.has_prefix_space:
            found["prefix-space"] = Trait("puts a space before a text", " a")
        mark = self.mark
        if mark != " ":
            words = f"writes a space as {mark}, so a real {mark} becomes a space"
            found["space-mark"] = Trait(words, f"a{mark}b")
        if self.suffix:
            found["word-suffix"] = Trait(f"marks the end of a word with {self.suffix}", "a b")
        if self.has_unknown:
            words = "gives the unknown token for characters outside its vocabulary"
            found["unknown-token"] = Trait(words, "\U00012000\U0001d11e")
        if self.word_limit:
            words = f"gives the unknown token for a word of over {self.word_limit} characters"
            found["word-limit"] = Trait(words, "a" * min(self.word_limit + 1, 10**5))
        return found

    def split(self, text: str) -> list[str]:
        """Return the pre-tokens of a text, as plain text."""
        return [self.plain(piece) for piece in self.model.pre_tokenize(text)]

    def plain(self, piece: str) -> str:
        """Return a pre-token as plain text, without the vocabulary's spelling."""
        if self.model.byte_level:
            return self.model.bytes_of(piece).decode(errors="replace")
        return piece.replace(self.mark, " ")

    def agree(self, expected: str, found: str) -> bool:
        """Return whether two texts are the same, but for traits that follow the normalizer."""
        if expected == found:
            return True
        expected, found = self.folded(expected), self.folded(found)
        if expected == found:
            return True
        return self.has_prefix_space and (expected == f" {found}" or found == f" {expected}")

    def folded(self, text: str) -> str:
        """Return the text without the differences that the traits leave open."""
        text = text.replace(self.mark, " ")
        if self.suffix:
            text = text.replace(self.suffix, " ")
        if "whitespace" in self.traits:
            text = "".join(text.split())
        if "lower-case" in self.traits:  # An added token is matched before the normalizer.
            text = text.lower().replace("ς", "σ")
        return decomposed(text)

    def alters(self, step: Step, text: str) -> bool:
        """Return whether a step changes more than canonical form, or how a space is written."""
        before = decomposed(text.replace(self.mark, " "))
        after = decomposed(step.run(text).replace(self.mark, " "))
        return after not in (before, f" {before}")

    def altered_by(self, step: Step, texts: list[str]) -> list[str]:
        """Return the texts that a step alters in the middle of a word."""
        altered = []
        # A step alters few tokens, so try many at once, with a digit to keep them apart.
        for start in range(0, len(texts), 256):
            chunk = texts[start : start + 256]
            if self.alters(step, f"0{'0'.join(chunk)}0"):
                altered += [text for text in chunk if self.alters(step, f"0{text}0")]
        return altered

    def _judge(self, step: Step) -> JudgedStep:
        traits = {key: _EFFECTS[key] for key in self._effects(step)}
        if {"joiner-space", "no-controls"} <= traits.keys():
            traits["no-controls"] = Trait("removes control characters", "a\x01b")
        if step.settings["type"] in ("Replace", "Prepend"):
            return self._judge_replacement(step)
        if traits.keys() <= {"canonical"}:
            return JudgedStep(step, traits)
        return JudgedStep(step, traits, self._objection(step, traits))

    def _effects(self, step: Step) -> Iterator[str]:
        """Yield the key of each kind of change that a step is seen to make."""

        def keeps(text: str, part: str) -> bool:
            return part in unicodedata.normalize("NFD", step.run(text))

        if not keeps("A", "A"):
            yield "lower-case"
        if keeps("ﬁ", "fi"):
            yield "compatibility"
        if not (keeps("e\u0301", "\u0301") and keeps("कु", "ु")):
            yield "no-accents"
        elif step.settings["type"] in ("NFC", "NFD"):
            yield "canonical"
        if not keeps("a\x01b", "\x01"):
            yield "no-controls"
        if any(step.run(f"a{joiner}b").replace(MARK, " ").endswith("a b") for joiner in JOINERS):
            yield "joiner-space"
        if any(self.alters(step, text) for text in (*_WHITESPACE_TRIALS, " a")):
            yield "whitespace"

    def _objection(self, step: Step, traits: dict[str, Trait]) -> str | None:
        """Return why the vocabulary was not trained with a step, or None if it may have been."""
        # A vocabulary that falls back on bytes holds only the characters that its text had.
        falls_back = self.model.settings["model"].get("byte_fallback")
        witnesses = self.texts if falls_back else self.learned
        changed = self.altered_by(step, [text for text in witnesses if text.strip()])
        if len(changed) > _STRAY_SHARE * len(witnesses):
            return _contradiction(step, changed)
        if "whitespace" in traits:
            objection = self._objection_to_whitespace(step)
            if objection:
                return objection
        is_small = len(self.learned) < _LEARNED_FOR_EVIDENCE
        removes_characters = "no-accents" in traits or "no-controls" in traits
        if self.model.byte_level and (is_small or removes_characters):
            return "a byte-level vocabulary needs no such change, and this one shows none"
        return None

    def _judge_replacement(self, step: Step) -> JudgedStep:
        """Judge a Replace or Prepend step by the probes that it changes."""
        literal = step.settings.get("pattern", {}).get("String", "")
        trials = [*filter(None, [literal]), *set("".join(all_probes())), *_WHITESPACE_TRIALS, " a"]
        altered = [text for text in trials if self.alters(step, text)]
        if literal == " " and not altered:  # It writes the space as ▁.
            return JudgedStep(step, {})
        if literal and not altered and step.run(literal) != literal:
            words = "picks one canonical form of the letters that have several spellings"
            return JudgedStep(step, {"canonical": Trait(words, literal)})
        if not altered:
            if step.settings.get("prepend") in (" ", MARK):
                return JudgedStep(step, {})
            return JudgedStep(step, {}, _NO_EVIDENCE)  # Whatever it changes later is a loss.
        if all(_changes_only_whitespace(step, text) for text in altered):
            whitespace = {"whitespace": _EFFECTS["whitespace"]}
            return JudgedStep(step, whitespace, self._objection_to_whitespace(step))
        changed = self.altered_by(step, self.texts)
        if changed:
            return JudgedStep(step, {}, _contradiction(step, changed))
        # A vocabulary that can spell any bytes has no need to replace a letter.
        spells_anything = tables.missing_bytes(self.model) is not None
        is_small = len(self.learned) < _LEARNED_FOR_EVIDENCE
        is_needless = spells_anything and (is_small or _LETTERS.search("".join(altered)))
        if is_needless or step.settings["type"] == "Prepend":
            return JudgedStep(step, {}, _NO_EVIDENCE)
        first = min(altered, key=lambda text: (len(text), text))
        trait = Trait(f"replaces {show(first)} with {show(step.run(first))}", first)
        return JudgedStep(step, {step.cause: trait})

    def _splitter_drops_whitespace(self) -> bool:
        splitter = self.model.splitter
        if splitter is None:
            return False
        text = "a  b\tc\nd"
        kept = "".join(self.plain(piece) for piece, _ in splitter.pre_tokenize_str(text))
        return kept.removeprefix(" ") != text and "".join(kept.split()) == "abcd"

    def _objection_to_whitespace(self, step: Step | None = None) -> str | None:
        """Return why the vocabulary shows that whitespace is meant to be kept, or None."""
        runs = [text for text in self.learned if regex.search(r"\s\s|[\t\n]", text)]
        if step and step.settings["type"] != "Strip":  # That acts only on the ends of a text.
            runs = self.altered_by(step, runs)
        if len(runs) > _STRAY_SHARE * len(self.learned):
            return f"{len(runs):,} tokens hold such whitespace, such as {show(min(runs, key=len))}"
        if self.model.byte_level and not self.suffix:
            return "a byte-level vocabulary keeps whitespace in its tokens"
        return None


def _changes_only_whitespace(step: Step, text: str) -> bool:
    return "".join(step.run(text).replace(MARK, " ").split()) == "".join(text.split())


def _contradiction(step: Step, changed: list[str]) -> str:
    """Say how many tokens a step changes, and which of their characters it loses most."""
    return (
        f"the vocabulary contradicts it: it changes {len(changed):,} tokens"
        f"{commonest_lost((text, step.run(text), 1) for text in changed)}"
    )


def commonest_lost(changes: Iterable[tuple[str, str, int]]) -> str:
    """Name the characters that texts lose most often, given each text, its result and its count."""
    lost = Counter[str]()
    for before, after, times in changes:
        gone = Counter(unicodedata.normalize("NFD", before))
        gone.subtract(unicodedata.normalize("NFD", after))
        lost.update({c: n * times for c, n in gone.items() if n > 0 and c != " "})
    if not lost:
        return ""
    ordered = sorted(lost, key=lambda character: (-lost[character], character))
    return f", most often losing {some(map(code_point, ordered), most=4)}"
