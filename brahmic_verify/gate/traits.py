"""What a tokenizer does to text by design: declared in the file, borne out by the vocabulary."""

import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import regex

from brahmic_verify.gate.normalizer import Step, steps_of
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
_WHITESPACE_TRIALS = ("a  b", "a\tb", "a\nb", "a ", "a東b")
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
class Judged:
    step: Step
    traits: dict[str, Trait]  # Those that it would be, if the vocabulary bore it out.
    objection: str | None = None  # Why it is no trait.


class IntendedBehaviour:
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
    def mark(self) -> str:
        """What stands for a space: ▁, a speech model's |, or else the space itself."""
        return next((mark for mark in (MARK, "|") if self.model.bytes_of(mark) == b" "), " ")

    @cached_property
    def has_prefix_space(self) -> bool:
        word = next((text for text in self.texts if text.isalpha()), "a")
        return "".join(self.split(word)).startswith(" ")

    @cached_property
    def suffix(self) -> str:
        return str(self.model.settings["model"].get("end_of_word_suffix") or "")

    @cached_property
    def has_unknown(self) -> bool:
        return self.model.unknown_id is not None and tables.missing_bytes(self.model) is None

    @cached_property
    def word_limit(self) -> int | None:
        limit = self.model.settings["model"].get("max_input_chars_per_word")
        return limit if type(limit) is int else None

    @cached_property
    def normalizer(self) -> list[Judged]:
        return [self._judge(step) for step in steps_of(self.model)]

    @cached_property
    def traits(self) -> dict[str, Trait]:
        """By key, in the order in which they act on a text."""
        found = {k: t for j in self.normalizer if not j.objection for k, t in j.traits.items()}
        if self._splitter_drops_whitespace() and not self._objection_to_whitespace():
            found["whitespace"] = _EFFECTS["whitespace"]
        if self.has_prefix_space:
            found["prefix-space"] = Trait("puts a space before a text", " a")
        if (mark := self.mark) != " ":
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
        """The pre-tokens of a text, as plain text."""
        return [self.plain(piece) for piece in self.model.pre_tokenize(text)]

    def plain(self, piece: str) -> str:
        if self.model.byte_level:
            return self.model.bytes_of(piece).decode(errors="replace")
        return piece.replace(self.mark, " ")

    def agree(self, expected: str, found: str) -> bool:
        """Whether two texts are the same, but for the traits that act after the normalizer."""
        if expected == found:
            return True
        expected, found = self.folded(expected), self.folded(found)
        if expected == found:
            return True
        return self.has_prefix_space and f" {min(expected, found, key=len)}" in (expected, found)

    def folded(self, text: str) -> str:
        text = text.replace(self.mark, " ")
        if self.suffix:
            text = text.replace(self.suffix, " ")
        if "whitespace" in self.traits:
            text = "".join(text.split())
        if "lower-case" in self.traits:  # An added token is matched before the normalizer.
            text = text.lower().replace("ς", "σ")
        return decomposed(text)

    def alters(self, step: Step, text: str) -> bool:
        """Whether a step changes more than canonical form, a prefix space or a space's mark."""
        before, after = (
            decomposed(each.replace(self.mark, " ")) for each in (text, step.run(text))
        )
        return after not in (before, f" {before}")

    def altered_by(self, step: Step, texts: list[str]) -> list[str]:
        """The texts that a step alters in the middle of a word."""
        chunks = (texts[start : start + 256] for start in range(0, len(texts), 256))
        suspect = (chunk for chunk in chunks if self.alters(step, f"0{'0'.join(chunk)}0"))
        return [text for chunk in suspect for text in chunk if self.alters(step, f"0{text}0")]

    def _judge(self, step: Step) -> Judged:
        traits = {key: _EFFECTS[key] for key in self._effects(step)}
        if {"joiner-space", "no-controls"} <= traits.keys():
            traits["no-controls"] = Trait("removes control characters", "a\x01b")
        if step.settings["type"] in ("Replace", "Prepend"):
            return self._judge_replacement(step, traits)
        if traits.keys() <= {"canonical"}:
            return Judged(step, traits)
        return Judged(step, traits, self._objection(step, traits))

    def _effects(self, step: Step) -> Iterator[str]:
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
        # A vocabulary that falls back on bytes holds only the characters that its text had.
        witnesses = (
            self.texts if self.model.settings["model"].get("byte_fallback") else self.learned
        )
        changed = self.altered_by(step, [text for text in witnesses if text.strip()])
        if len(changed) > _STRAY_SHARE * len(witnesses):
            return _contradiction(step, changed)
        if "whitespace" in traits and (objection := self._objection_to_whitespace(step)):
            return objection
        if self.model.byte_level and (
            len(self.learned) < _LEARNED_FOR_EVIDENCE
            or traits.keys() & {"no-accents", "no-controls"}
        ):
            return "a byte-level vocabulary needs no such change, and this one shows none"
        return None

    def _judge_replacement(self, step: Step, traits: dict[str, Trait]) -> Judged:
        literal = step.settings.get("pattern", {}).get("String", "")
        trials = [*filter(None, [literal]), *set("".join(all_probes())), *_WHITESPACE_TRIALS, " a"]
        altered = [text for text in trials if self.alters(step, text)]
        if literal == " " and not altered:  # It writes the space as ▁.
            return Judged(step, {})
        if literal and not altered and step.run(literal) != literal:
            words = "picks one canonical form of the letters that have several spellings"
            return Judged(step, {"canonical": Trait(words, literal)})
        if not altered:  # Whatever it changes later is a loss.
            is_prefix = step.settings.get("prepend") in (" ", MARK)
            return Judged(
                step,
                {},
                None if is_prefix else "nothing in the vocabulary shows that this is meant",
            )
        if all(
            "".join(step.run(t).replace(MARK, " ").split()) == "".join(t.split()) for t in altered
        ):
            whitespace = {"whitespace": _EFFECTS["whitespace"]}
            return Judged(step, whitespace, self._objection_to_whitespace(step))
        first = min(altered, key=lambda text: (len(text), text))
        trait = Trait(f"replaces {show(first)} with {show(step.run(first))}", first)
        if changed := self.altered_by(step, self.texts):
            return Judged(step, {}, _contradiction(step, changed))
        spells_anything = tables.missing_bytes(self.model) is not None
        if step.settings["type"] == "Prepend" or (
            spells_anything
            and (len(self.learned) < _LEARNED_FOR_EVIDENCE or _LETTERS.search("".join(altered)))
        ):
            return Judged(step, {}, "nothing in the vocabulary shows that this is meant")
        return Judged(step, {step.cause: trait})

    def _splitter_drops_whitespace(self) -> bool:
        splitter = self.model.splitter
        if splitter is None:
            return False
        text = "a  b\tc\nd"
        kept = "".join(self.plain(piece) for piece, _ in splitter.pre_tokenize_str(text))
        return kept.removeprefix(" ") != text and "".join(kept.split()) == "abcd"

    def _objection_to_whitespace(self, step: Step | None = None) -> str | None:
        runs = [text for text in self.learned if regex.search(r"\s\s|[\t\n]", text)]
        if step and step.settings["type"] != "Strip":  # That acts only on the ends of a text.
            runs = self.altered_by(step, runs)
        if len(runs) > _STRAY_SHARE * len(self.learned):
            return f"{len(runs):,} tokens hold such whitespace, such as {show(min(runs, key=len))}"
        if self.model.byte_level and not self.suffix:
            return "a byte-level vocabulary keeps whitespace in its tokens"
        return None


def _contradiction(step: Step, changed: list[str]) -> str:
    """Say how many tokens a step changes, and which of their characters it loses most."""
    return (
        f"the vocabulary contradicts it: it changes {len(changed):,} tokens"
        f"{commonest_lost((text, step.run(text), 1) for text in changed)}"
    )


def commonest_lost(changes: Iterator[tuple[str, str, int]]) -> str:
    """Name the characters that texts lose most often, given each text, its result and its count."""
    lost = Counter[str]()
    for before, after, times in changes:
        gone = Counter(unicodedata.normalize("NFD", before))
        gone.subtract(unicodedata.normalize("NFD", after))
        lost.update({c: n * times for c, n in gone.items() if n > 0 and c != " "})
    ordered = sorted(lost, key=lambda character: (-lost[character], character))
    return f", most often losing {some(map(code_point, ordered), most=4)}" if lost else ""
