"""Real damage to the languages that a tokenizer is for, which no trait excuses."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import regex

from brahmic_verify.gate.losses import losses
from brahmic_verify.gate.traits import JOINERS, MARK, IntendedBehaviour, commonest_lost
from brahmic_verify.measure import vocabulary_tables as tables
from brahmic_verify.measure.encoding import encoded
from brahmic_verify.runs.findings import Finding, fault
from brahmic_verify.text.display import code_point, show, some
from brahmic_verify.text.languages import language_name
from brahmic_verify.text.scripts import script_of
from brahmic_verify.text.spellings import decomposed

MOST_UNKNOWN_PERCENT = 0.5  # Of tokens.
MOST_CHANGED_PERCENT = 0.1  # Of words.
_SHARE_OF_A_SCRIPT, _TOKENS_OF_A_SCRIPT = 0.02, 200
_JOINED = regex.compile(rf"[\p{{L}}\p{{M}}][{JOINERS}]+\p{{L}}")
# Case, accents, joiners and punctuation may go by design. Letters, vowel signs and digits may not.
_INESSENTIAL = regex.compile(r"[\u0300-\u036f\ufe00-\ufe0f]|[^\p{L}\p{M}\p{N}]")


def can_damage(intended: IntendedBehaviour) -> bool:
    """Return False if the round trips on every code point leave nothing for words to show."""
    if any(each.objection or each.traits.keys() - {"canonical"} for each in intended.normalizer):
        return True
    return tables.missing_bytes(intended.model) is None or bool(tables.needed_bytes(intended.model))


def own_scripts(intended: IntendedBehaviour) -> list[str]:
    """The scripts in which a fair part of the vocabulary is written."""
    found = Counter(script_of(text[-1]) for text in intended.learned)
    least = max(_TOKENS_OF_A_SCRIPT, _SHARE_OF_A_SCRIPT * len(intended.learned))
    return sorted(script for script, count in found.items() if script and count >= least)


def best_known(
    intended: IntendedBehaviour, words_by_language: Mapping[str, Mapping[str, int]]
) -> str:
    """Of languages in one script, the one with the most running words that are whole tokens."""
    whole = {_essence(text) for text in intended.learned}

    def share(language: str) -> float:
        words = words_by_language[language]
        known = sum(n for word, n in words.items() if len(word) > 4 and _essence(word) in whole)
        return known / sum(n for word, n in words.items() if len(word) > 4)

    return max(words_by_language, key=share)


def _essence(text: str) -> str:
    folded = unicodedata.normalize(
        "NFKD", unicodedata.normalize("NFKD", decomposed(text)).casefold()
    )
    return _INESSENTIAL.sub("", folded)


@dataclass
class Damage:
    """What a tokenizer does to one language's words, added up as they come."""

    intended: IntendedBehaviour
    is_named: bool = True  # By the user. Otherwise it is our guess at the tokenizer's language.
    tokens: int = 0
    unknown: int = 0
    words: int = 0
    documents: int = 0
    with_unknown: int = 0  # Documents.
    with_changes: int = 0
    unknown_words: Counter[str] = field(default_factory=Counter)
    changed_words: Counter[str] = field(default_factory=Counter)

    def add_words(self, words: Mapping[str, int]) -> None:
        model = self.intended.model
        for word, ids in encoded(model, list(words)):
            times = words[word]
            self.words, self.tokens = self.words + times, self.tokens + times * len(ids)
            if model.unknown_id in ids and word not in model.added_ids:
                self.unknown += times * ids.count(model.unknown_id)
                self.unknown_words[word] += times
            elif (spelled := self._spelled(ids)) != word and self._differs(word, spelled):
                self.changed_words[word] += times

    def add_documents(self, documents: Iterable[str]) -> None:
        split = [document.split() for document in documents]
        self.add_words(Counter(word for words in split for word in words))
        self.documents += len(split)
        self.with_unknown += sum(not self.unknown_words.keys().isdisjoint(words) for words in split)
        self.with_changes += sum(not self.changed_words.keys().isdisjoint(words) for words in split)

    def _differs(self, word: str, result: str) -> bool:
        is_split = (
            self.is_named and _JOINED.search(word) and " " in result.replace(MARK, " ").strip()
        )
        return bool(is_split and "joiner-space" in self.intended.traits) or _essence(
            result
        ) != _essence(word)

    def _spelled(self, ids: list[int]) -> str:
        return b"".join(self.intended.model.spell(ids)).decode(errors="replace").strip()

    def faults(self, language: str, *, lossless: bool = False) -> Iterator[Finding]:
        name = language_name(language)
        if self.words and not self.tokens:
            remedy = "add its characters to the vocabulary"
            yield fault(
                f"unknown:{language}", f"{name} has no tokens at all", example=name, remedy=remedy
            )
        elif self.unknown > (not lossless) * MOST_UNKNOWN_PERCENT / 100 * self.tokens:
            yield self._of_unknown_tokens(language)
        if self.changed_words.total() > (not lossless) * MOST_CHANGED_PERCENT / 100 * self.words:
            yield self._of_changed_words(language)

    def _in_documents(self, affected: int) -> str:
        return f", in {affected:,} of {self.documents:,} documents" if self.documents else ""

    def _of_unknown_tokens(self, language: str) -> Finding:
        model, counts = self.intended.model, Counter[str]()
        for word, times in self.unknown_words.items():
            counts.update(dict.fromkeys(word, times))
        lacking = {c for c, ids in encoded(model, list(counts)) if model.unknown_id in ids}
        lost = sorted(lacking, key=lambda character: (-counts[character], character))
        needed = tables.needed_bytes(model)
        return fault(
            tables.of_missing_bytes(model, needed).cause if needed else f"unknown:{language}",
            f"{self.unknown / self.tokens:.1%} of the tokens of {language_name(language)} "
            f"are the unknown token{self._in_documents(self.with_unknown)}, and the limit is "
            f"{MOST_UNKNOWN_PERCENT}%"
            + (f"; most often it lacks {some(map(code_point, lost), most=4)}" if lost else ""),
            example=show(self.unknown_words.most_common(1)[0][0]),
            remedy="add those characters to the vocabulary, or train it with byte fallback",
        )

    def _of_changed_words(self, language: str) -> Finding:
        model, words = self.intended.model, self.changed_words
        results = {word: self._spelled(ids) for word, ids in encoded(model, list(words))}
        word = words.most_common(1)[0][0]
        step, text = None, word
        for judged in self.intended.normalizer:
            if step is None and self._differs(text, judged.step.run(text)):
                step = judged.step
            text = judged.step.run(text)
        unexplained = losses(self.intended, [word]) if step is None else []
        return fault(
            step.cause if step else unexplained[0].cause if unexplained else f"changed:{language}",
            f"{step.name if step else 'the tokenizer'} changes {words.total() / self.words:.1%} of "
            f"the words of {language_name(language)}{self._in_documents(self.with_changes)}"
            + commonest_lost((w.lower(), results[w].lower(), n) for w, n in words.items()),
            example=f"{show(word)} becomes {show(results[word])}",
            remedy="train the tokenizer again so that it keeps them",
        )
