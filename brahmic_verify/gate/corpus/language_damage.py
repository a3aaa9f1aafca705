"""Real damage to the languages that a tokenizer is for, which no trait excuses."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import regex

from brahmic_verify.gate.text.losses import losses, missing_bytes_fault
from brahmic_verify.gate.text.traits import JOINERS, MARK, IntendedBehaviour, commonest_lost
from brahmic_verify.measure import vocabulary_tables as tables
from brahmic_verify.measure.encoding import encoded
from brahmic_verify.runs.findings import Finding, Severity, fault
from brahmic_verify.text.display import code_point, show, some
from brahmic_verify.text.languages import language_name
from brahmic_verify.text.scripts import script_of
from brahmic_verify.text.spellings import decomposed

MOST_UNKNOWN_PERCENT = 0.5  # Of tokens.
MOST_CHANGED_PERCENT = 0.1  # Of words.
_SHARE_OF_A_SCRIPT, _TOKENS_OF_A_SCRIPT = 0.02, 200
_SPOKEN = regex.compile(r"[\p{L}\p{M}]")
_JOINED = regex.compile(rf"[\p{{L}}\p{{M}}][{JOINERS}]+\p{{L}}")
# Case, accents, joiners and punctuation may go by design. Letters, vowel signs and digits may not.
_INESSENTIAL = regex.compile(r"[\u0300-\u036f\ufe00-\ufe0f]|[^\p{L}\p{M}\p{N}]")


def can_damage(intended: IntendedBehaviour) -> bool:
    """Return False if the round trips on every code point leave nothing for words to show."""
    if any(each.objection or each.traits.keys() - {"canonical"} for each in intended.normalizer):
        return True
    return tables.missing_bytes(intended.model) is None or bool(tables.needed_bytes(intended.model))


def own_scripts(intended: IntendedBehaviour) -> list[str]:
    """Return the scripts in which a fair part of the vocabulary is written, the largest first."""
    found = Counter(script_of(text[-1]) for text in intended.learned)
    least = max(_TOKENS_OF_A_SCRIPT, _SHARE_OF_A_SCRIPT * len(intended.learned))
    return [script for script, count in found.most_common() if script and count >= least]


def best_known(
    intended: IntendedBehaviour, words_by_language: Mapping[str, Mapping[str, int]]
) -> str:
    """Return the language that has the greatest share of its longer words as whole tokens."""
    whole = {_essence(text) for text in intended.learned}

    def share(language: str) -> float:
        words = words_by_language[language]
        known = sum(n for word, n in words.items() if len(word) > 4 and _essence(word) in whole)
        return known / sum(n for word, n in words.items() if len(word) > 4)

    return max(words_by_language, key=share)


def _essence(text: str) -> str:
    """Return the letters, vowel signs and digits of a text, in one case and one form."""
    folded = unicodedata.normalize("NFKD", decomposed(text)).casefold()
    return _INESSENTIAL.sub("", unicodedata.normalize("NFKD", folded))


def _as_transcribed(intended: IntendedBehaviour, words: Mapping[str, int]) -> Counter[str]:
    """Return words as a speech model's text has them: letters of one script, in one case."""
    scripts = Counter[str | None]()
    for word, times in words.items():
        scripts[script_of(word[0])] += times
    main_script = max(filter(None, scripts), key=scripts.__getitem__, default=None)
    has_lower_case = any(map(str.islower, intended.alphabet))
    spoken = Counter[str]()
    for word, times in words.items():
        letters = "".join(c for c in _SPOKEN.findall(word) if script_of(c) == main_script)
        if letters:
            spoken[letters.lower() if has_lower_case else letters.upper()] += times
    return spoken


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
        """Encode each word, and count it as often as it occurs."""
        model = self.intended.model
        if model.spells_speech:
            words = _as_transcribed(self.intended, words)
        for word, ids in encoded(model, list(words)):
            times = words[word]
            self.words += times
            self.tokens += times * len(ids)
            if model.unknown_id in ids and word not in model.added_ids:
                self.unknown += times * ids.count(model.unknown_id)
                self.unknown_words[word] += times
                continue
            spelled = self._spelled(ids)
            if spelled != word and self._differs(word, spelled):
                self.changed_words[word] += times

    def add_documents(self, documents: Iterable[str]) -> None:
        """Add the documents' words, and count the documents that have a damaged one."""
        split = [document.split() for document in documents]
        self.add_words(Counter(word for words in split for word in words))
        self.documents += len(split)
        for words in split:
            self.with_unknown += not self.unknown_words.keys().isdisjoint(words)
            self.with_changes += not self.changed_words.keys().isdisjoint(words)

    def _differs(self, word: str, result: str) -> bool:
        """Return whether a word has lost more than it may by design."""
        if _essence(result) != _essence(word):
            return True
        # A joiner that becomes a space splits a word. That counts only in a named language.
        if not self.is_named or "joiner-space" not in self.intended.traits:
            return False
        return bool(_JOINED.search(word)) and " " in result.replace(MARK, " ").strip()

    def _spelled(self, ids: list[int]) -> str:
        return b"".join(self.intended.model.spell(ids)).decode(errors="replace").strip()

    def faults(self, language: str, *, lossless: bool = False) -> Iterator[Finding]:
        """Yield a fault for too many unknown tokens, and one for too many changed words."""
        name = language_name(language)
        most_unknown = 0 if lossless else MOST_UNKNOWN_PERCENT / 100 * self.tokens
        most_changed = 0 if lossless else MOST_CHANGED_PERCENT / 100 * self.words
        if self.words and not self.tokens:
            what = f"{name} has no tokens at all"
            remedy = "add its characters to the vocabulary"
            yield fault(f"unknown:{language}", what, example=name, remedy=remedy)
        elif self.unknown > most_unknown:
            yield self._unknown_tokens_fault(language)
        elif self.unknown and self.intended.model.spells_speech:
            yield self._missing_letters(language)
        if self.changed_words.total() > most_changed:
            yield self._changed_words_fault(language)

    def _missing_letters(self, language: str) -> Finding:
        """Return the finding on letters that are rare as tokens, and may still spoil many words."""
        percent = 100 * self.unknown_words.total() / self.words
        is_a_fault = self.is_named and percent > MOST_UNKNOWN_PERCENT
        lacking = some(map(code_point, self._unknown_characters()), most=8)
        return Finding(
            Severity.FAULT if is_a_fault else Severity.NOTE,
            f"unknown:{language}",
            f"the model can never write {percent:.2f}% of the words of {language_name(language)}, "
            f"since it lacks the letters {lacking}",
            example=show(self.unknown_words.most_common(1)[0][0]),
            remedy="add those letters to the vocabulary, or replace them in the transcripts",
            sizes={f"percent of words in {language_name(language)}": percent},
        )

    def _in_documents(self, affected: int) -> str:
        return f", in {affected:,} of {self.documents:,} documents" if self.documents else ""

    def _unknown_tokens_fault(self, language: str) -> Finding:
        model = self.intended.model
        name = language_name(language)
        percent = 100 * self.unknown / self.tokens
        decimals = 1
        while round(percent, decimals) <= MOST_UNKNOWN_PERCENT < percent:
            decimals += 1  # Otherwise it would read as the limit itself.
        what = (
            f"{percent:.{decimals}f}% of the tokens of {name} are the unknown token"
            f"{self._in_documents(self.with_unknown)}, and the limit is {MOST_UNKNOWN_PERCENT}%"
        )
        remedy = "add those characters to the vocabulary, or train it with byte fallback"
        lacking = self._unknown_characters()
        if model.spells_speech:
            remedy = "add those letters to the vocabulary, and train the model's last layer again"
        if model.kind == "WordLevel" and not model.spells_speech and self.intended.learned:
            what += f"; it is a word-level model, and lacks {len(self.unknown_words):,} words"
            remedy = "train a subword model, such as BPE or Unigram, or add the words"
        elif lacking:
            what += f"; most often it lacks {some(map(code_point, lacking), most=4)}"
        needed = tables.needed_bytes(model)
        return fault(
            missing_bytes_fault(model, needed).cause if needed else f"unknown:{language}",
            what,
            example=show(self.unknown_words.most_common(1)[0][0]),
            remedy=remedy,
            sizes={f"percent unknown in {name}": percent},
        )

    def _unknown_characters(self) -> list[str]:
        """Return the characters that have no token, the commonest first."""
        model = self.intended.model
        counts = Counter[str]()
        for word, times in self.unknown_words.items():
            counts.update(dict.fromkeys(word, times))
        lacking = [c for c, ids in encoded(model, list(counts)) if model.unknown_id in ids]
        return sorted(lacking, key=lambda character: (-counts[character], character))

    def _changed_words_fault(self, language: str) -> Finding:
        words = self.changed_words
        name = language_name(language)
        results = {w: self._spelled(ids) for w, ids in encoded(self.intended.model, list(words))}
        commonest = words.most_common(1)[0][0]
        cause, culprit = self._cause_of_change(commonest, language)
        percent = 100 * words.total() / self.words
        lost = commonest_lost((w.lower(), results[w].lower(), times) for w, times in words.items())
        return fault(
            cause,
            f"{culprit} changes {percent:.1f}% of the words of {name}"
            f"{self._in_documents(self.with_changes)}{lost}",
            example=f"{show(commonest)} becomes {show(results[commonest])}",
            remedy="train the tokenizer again so that it keeps them",
            sizes={f"percent changed in {name}": percent},
        )

    def _cause_of_change(self, word: str, language: str) -> tuple[str, str]:
        """Return the key of what changes a word, and its name for a reader."""
        text = word
        for judged in self.intended.normalizer:
            result = judged.step.run(text)
            if self._differs(text, result):
                return judged.step.cause, judged.step.name
            text = result
        later = losses(self.intended, [word])
        return later[0].cause if later else f"changed:{language}", "the tokenizer"
