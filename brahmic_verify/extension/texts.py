"""The words that new tokens are learned from, and the text that measures them and is kept apart."""

import random
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import regex

from brahmic_verify.corpus import Omissions, ReadOptions, plan
from brahmic_verify.errors import InputError
from brahmic_verify.extension.alphabet import main_scripts
from brahmic_verify.measure.sample import Sample
from brahmic_verify.surgery.profile import (
    BUNDLED_PROFILES,
    EMBEDDED,
    Profile,
    is_held_out,
    load_profile,
)
from brahmic_verify.text.display import counted, listed, some
from brahmic_verify.text.languages import UNKNOWN, language_name, usual_script
from brahmic_verify.tokenizer.ranks import O200K_PATTERN

_MOST_HELD_OUT = 2000  # Lines.
_MOST_WORDS = 500_000  # For each language.


@dataclass
class Texts:
    counts: dict[str, Counter[str]] = field(default_factory=dict)  # Of pre-tokens, by language.
    held_out: dict[str, Sample] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # On text that may have been misread.


def embedded_profile(languages: Collection[str] = ()) -> Profile:
    """Return the word counts that come with the package, romanised languages included.

    Those of India's further languages are read only if one of `languages` needs them.
    """
    profile = load_profile(EMBEDDED)
    profile.languages |= load_profile(BUNDLED_PROFILES["embedded-romanised"]).languages
    if not profile.languages.keys() >= set(languages):
        further = load_profile(BUNDLED_PROFILES["embedded-india"])
        profile.languages = further.languages | profile.languages
    return profile


def read_texts(
    languages: Sequence[str], corpus: Sequence[str], options: ReadOptions, profile: Profile
) -> Texts:
    """Count each language's words in the corpus, or with no corpus take the profile's."""
    if corpus:
        return _read_corpus(languages, corpus, options)
    absent = [code for code in languages if code not in profile.languages]
    if absent:
        raise InputError(
            f"{language_name(absent[0])} needs text of your own; pass --corpus, "
            f"or choose among {some(profile.languages, most=50)}"
        )
    return Texts({code: Counter(profile.languages[code].counts) for code in languages})


def _read_corpus(languages: Sequence[str], corpus: Sequence[str], options: ReadOptions) -> Texts:
    pre_tokenize = regex.compile(O200K_PATTERN).findall
    unlabelled = "+".join(languages)  # Text with no language counts for all that are named.
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    held_out: dict[str, list[str]] = defaultdict(list)
    left_out = Counter[str]()  # Lines, by their label.
    has_unlabelled_text = False
    omitted = Omissions()
    for label, lines in lines_of(corpus, options, omitted):
        if label not in (*languages, UNKNOWN):
            left_out[label] += len(lines)
            continue
        has_unlabelled_text |= label == UNKNOWN
        code = unlabelled if label == UNKNOWN else label
        for line in lines:
            if not is_held_out(line):
                counts[code].update(pre_tokenize(line))
            elif len(held_out[code]) < _MOST_HELD_OUT:
                held_out[code].append(line)
        if len(counts[code]) > 2 * _MOST_WORDS:  # Drop the rarest, to bound memory.
            counts[code] = Counter(dict(counts[code].most_common(_MOST_WORDS)))
    others = some(f"{label!r} ({counted(n, 'line')})" for label, n in left_out.most_common())
    for code in languages:
        if counts.get(code):
            continue
        if counts.get(unlabelled):
            break
        kept_apart = len(held_out.get(code) or held_out.get(unlabelled) or ())
        if kept_apart:
            raise InputError(
                f"the corpus has only {counted(kept_apart, 'line')} for {language_name(code)}, "
                "and that much is held out to measure on; give more text"
            )
        raise InputError(
            f"the corpus has no text in {language_name(code)}, only in {others or 'nothing'}; "
            "add some, or correct --languages or the labels"
        )
    if has_unlabelled_text:
        _require_their_scripts(languages, counts)
    warnings = list(omitted.warnings)
    if left_out:
        warnings.append(f"text with a label that --languages does not name was left out: {others}")
    samples = {code: Sample(lines) for code, lines in held_out.items()}
    return Texts({code: each for code, each in counts.items() if each}, samples, warnings)


def _require_their_scripts(languages: Sequence[str], counts: Mapping[str, Counter[str]]) -> None:
    """Raise InputError if text without a label cannot be in the languages that it is taken for."""
    found = sorted({script for each in counts.values() for script in main_scripts(each)})
    for code in languages:
        expected = usual_script(code)
        if found and expected and expected not in found:
            raise InputError(
                f"the corpus is in {listed(found)} script, and {language_name(code)} is written in "
                f"{expected}; correct --languages, or label the text with --language"
            )


def lines_from_counts(counts: Mapping[str, int], lines: int = 300) -> list[str]:
    """Return lines of 25 pre-tokens, drawn as often as the text has them."""
    words = [word for word in counts if "\n" not in word and word.strip()]
    chooser = random.Random(0)
    drawn = chooser.choices(words, [counts[word] for word in words], k=25 * lines)
    return ["".join(drawn[at : at + 25]).strip() for at in range(0, len(drawn), 25)]


def lines_of(
    corpus: Sequence[str], options: ReadOptions, omitted: Omissions
) -> Iterator[tuple[str, list[str]]]:
    """Yield the corpus as a language and a batch of its lines, without the blank ones."""
    for shard in plan(corpus, options):
        for batch in shard.read(options, omitted):
            for label, texts in batch.by_label():
                lines = "\n".join(texts).split("\n")
                yield label.language, [line for line in lines if line.strip()]
