"""The word-count profile: all that the builder knows of a corpus, and none of its sentences."""

import lzma
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

import orjson

from brahmic_verify.errors import InputError
from brahmic_verify.files import read_json, require_format, write_atomically
from brahmic_verify.locations import FIXTURES

FORMAT = 1
EVALUATION_KEY = "evaluation_set"  # Marks counts that nothing may learn from.
EMBEDDED = FIXTURES / "profile.json.xz"
EMBEDDED_PHRASES = FIXTURES / "profile-phrases.json.xz"
BUNDLED_PROFILES = {
    "embedded": EMBEDDED,
    "embedded-romanised": FIXTURES / "profile-romanised.json.xz",
}


@dataclass
class LanguageProfile:
    # Documents, whitespace words and bytes of the whole text, rare pre-tokens included.
    totals: Counter[str] = field(default_factory=Counter)
    counts: dict[str, int] = field(default_factory=dict)
    # As `phrases.phrases_in` finds them, in text of `totals["phrase_words"]` words.
    phrases: dict[str, int] = field(default_factory=dict)


@dataclass
class Profile:
    pattern: str
    min_count: int
    languages: dict[str, LanguageProfile]
    sources: dict[str, dict[str, Any]]  # Documents, bytes and credit.

    def save(self, path: Path) -> None:
        stored = {
            "format": FORMAT,
            "pattern": self.pattern,
            "min_count": self.min_count,
            "sources": self.sources,
            "languages": {
                code: {"totals": language.totals, "pre_tokens": by_count(language.counts)}
                | ({"phrases": by_count(language.phrases)} if language.phrases else {})
                for code, language in self.languages.items()
            },
        }
        content = orjson.dumps(stored, option=orjson.OPT_SORT_KEYS)
        write_atomically(path, lzma.compress(content) if path.suffix == ".xz" else content)


def by_count(counts: Mapping[str, int]) -> list[tuple[int, list[str]]]:
    """Sorted runs of equal count pack well, and keep no trace of the order of the text."""
    ordered = sorted(counts, key=lambda word: (-counts[word], word))
    return [(count, list(words)) for count, words in groupby(ordered, counts.__getitem__)]


def profile_path(name: str) -> Path:
    return BUNDLED_PROFILES.get(name) or Path(name)


def load_profile(path: Path = EMBEDDED) -> Profile:
    stored = read_json(path)
    require_format(stored, FORMAT, "word-count profile", path)
    if EVALUATION_KEY in stored:
        raise InputError(f"{path} counts an evaluation set; profile other text to learn from")
    try:
        languages = {code: _language(entry) for code, entry in stored["languages"].items()}
        sources = {name: dict(entry) for name, entry in stored["sources"].items()}
        return Profile(str(stored["pattern"]), int(stored["min_count"]), languages, sources)
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(
            f"{path} is not a whole word-count profile; make it with `brahmic-verify profile`"
        ) from None


def _language(entry: Any) -> LanguageProfile:
    totals = Counter({unit: int(n) for unit, n in entry["totals"].items()})
    return LanguageProfile(totals, _counts(entry["pre_tokens"]), _counts(entry.get("phrases", [])))


def _counts(runs: Any) -> dict[str, int]:
    counts: dict[str, int] = {}
    for count, words in runs:
        if type(count) is not int or count < 1 or not isinstance(words, list) or "" in words:
            raise ValueError
        "".join(words)  # Raises unless all are text.
        counts.update(dict.fromkeys(words, count))
    return counts


def merge_profiles(profiles: Iterable[Profile]) -> Profile:
    """Add up the counts. What each profile dropped as rare stays dropped."""
    merged: Profile | None = None
    for profile in profiles:
        merged = merged or Profile(profile.pattern, profile.min_count, {}, {})
        if profile.pattern != merged.pattern:
            raise InputError("the profiles were split by different patterns; make them alike")
        merged.min_count = max(merged.min_count, profile.min_count)
        for code, language in profile.languages.items():
            into = merged.languages.setdefault(code, LanguageProfile())
            into.totals.update(language.totals)
            for sums, counts in (into.counts, language.counts), (into.phrases, language.phrases):
                for text, count in counts.items():
                    sums[text] = sums.get(text, 0) + count
        for name, source in profile.sources.items():
            before = merged.sources.get(name, {})
            sums = {key: before.get(key, 0) + source.get(key, 0) for key in ("documents", "bytes")}
            merged.sources[name] = before | source | sums
    assert merged is not None
    return merged
