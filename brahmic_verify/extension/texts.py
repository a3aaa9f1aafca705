"""The words that new tokens are learned from, and the text that measures them and is kept apart."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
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
        return _of_a_corpus(languages, corpus, options)
    if absent := [code for code in languages if code not in profile.languages]:
        raise InputError(
            f"{language_name(absent[0])} needs text of your own; pass --corpus, "
            f"or choose among {some(profile.languages, most=50)}"
        )
    return Texts({code: Counter(profile.languages[code].counts) for code in languages})


def _of_a_corpus(languages: Sequence[str], corpus: Sequence[str], options: ReadOptions) -> Texts:
    split, unlabelled = regex.compile(O200K_PATTERN).findall, "+".join(languages)
    counts, held_out = defaultdict[str, Counter[str]](Counter), defaultdict[str, list[str]](list)
    labels = set[str]()
    for label, lines in _lines(corpus, options):
        labels.add(label)
        if label not in (*languages, UNKNOWN):
            continue
        code = unlabelled if label == UNKNOWN else label
        for line in lines:
            # By its hash, so that a repeated line is never on both sides.
            if zlib.crc32(line.encode()) % _HELD_OUT_ONE_IN:
                counts[code].update(split(line))
            elif len(held_out[code]) < _MOST_HELD_OUT:
                held_out[code].append(line)
        if len(counts[code]) > 2 * _MOST_WORDS:
            counts[code] = Counter(dict(counts[code].most_common(_MOST_WORDS)))
    if absent := [code for code in languages if not (counts.get(code) or counts.get(unlabelled))]:
        raise InputError(
            f"the corpus has no text in {language_name(absent[0])}, only in "
            f"{some(sorted(labels)) or 'nothing'}; add some, or correct --languages"
        )
    return Texts(dict(counts), {code: Sample(lines) for code, lines in held_out.items()})


def _lines(corpus: Sequence[str], options: ReadOptions) -> Iterator[tuple[str, list[str]]]:
    for shard in plan(corpus, options):
        for batch in shard.read(options, Omissions()):
            for label, texts in batch.by_label():
                yield (
                    label.language,
                    [ln for text in texts for ln in text.split("\n") if ln.strip()],
                )
