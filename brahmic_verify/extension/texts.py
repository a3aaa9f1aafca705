"""The words that new tokens are learned from, and the text that measures them and is kept apart."""

import random
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import regex

from brahmic_verify.corpus import Omissions, ReadOptions, plan
from brahmic_verify.errors import InputError
from brahmic_verify.measure.sample import Sample
from brahmic_verify.surgery.profile import BUNDLED_PROFILES, Profile, load_profile
from brahmic_verify.text.display import some
from brahmic_verify.text.languages import UNKNOWN, language_name
from brahmic_verify.tokenizer.ranks import O200K_PATTERN

_HELD_OUT_ONE_IN, _MOST_HELD_OUT = 20, 2000  # Lines.
_MOST_WORDS = 500_000  # For each language.


@dataclass
class Texts:
    counts: dict[str, Counter[str]] = field(default_factory=dict)  # Of pre-tokens, by language.
    held_out: dict[str, Sample] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # On text that may have been misread.


def embedded_profile() -> Profile:
    """Return the word counts that come with the package, romanised languages included."""
    profile, *others = map(load_profile, BUNDLED_PROFILES.values())
    for other in others:
        profile.languages = other.languages | profile.languages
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
    labels = set()
    omitted = Omissions()
    for label, lines in lines_of(corpus, options, omitted):
        labels.add(label)
        if label not in (*languages, UNKNOWN):
            continue
        code = unlabelled if label == UNKNOWN else label
        for line in lines:
            if not is_held_out(line):
                counts[code].update(pre_tokenize(line))
            elif len(held_out[code]) < _MOST_HELD_OUT:
                held_out[code].append(line)
        if len(counts[code]) > 2 * _MOST_WORDS:  # Drop the rarest, to bound memory.
            counts[code] = Counter(dict(counts[code].most_common(_MOST_WORDS)))
    for code in languages:
        if not counts.get(code) and not counts.get(unlabelled):
            raise InputError(
                f"the corpus has no text in {language_name(code)}, only in "
                f"{some(sorted(labels)) or 'nothing'}; add some, or correct --languages"
            )
    samples = {code: Sample(lines) for code, lines in held_out.items()}
    return Texts(dict(counts), samples, omitted.warnings)


def is_held_out(line: str) -> bool:
    """Return whether a line is kept apart. Its hash decides, so a repeat is never on both sides."""
    return zlib.crc32(line.encode()) % _HELD_OUT_ONE_IN == 0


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
