"""The word-count profile: all that the builder knows of a corpus, and none of its sentences."""

import lzma
import zlib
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
from brahmic_verify.text.languages import language_code

FORMAT = 1
EVALUATION_KEY = "evaluation_set"  # Marks counts that nothing may learn from.
EMBEDDED = FIXTURES / "profile.json.xz"
BUNDLED_PROFILES = {
    "embedded": EMBEDDED,
    "embedded-romanised": FIXTURES / "profile-romanised.json.xz",
    "embedded-india": FIXTURES / "profile-india.json.xz",
    "embedded-rare": FIXTURES / "profile-rare.json.xz",  # What `embedded` drops as seen once.
}
# These parts of a bundled profile are files of their own, which most commands need not read.
PHRASES = {
    "embedded": FIXTURES / "profile-phrases.json.xz",
    "embedded-india": FIXTURES / "profile-india-phrases.json.xz",
    "embedded-rare": FIXTURES / "profile-rare-phrases.json.xz",
}
HELD_OUT = {
    "embedded": FIXTURES / "profile-held-out.json.xz",
    "embedded-romanised": FIXTURES / "profile-romanised-held-out.json.xz",
}
_HELD_OUT_ONE_IN = 20  # Lines.


@dataclass
class LanguageProfile:
    # Documents, whitespace words and bytes of the whole text, rare pre-tokens included.
    totals: Counter[str] = field(default_factory=Counter)
    counts: dict[str, int] = field(default_factory=dict)
    # As `phrases.phrases_in` finds them, in text of `totals["phrase_words"]` words.
    phrases: dict[str, int] = field(default_factory=dict)
    # All that the held-out lines add to `counts`. They have `totals["held_out_words"]` words.
    held_out: dict[str, int] = field(default_factory=dict)

    def as_stored(self) -> dict[str, Any]:
        stored = {"totals": self.totals, "pre_tokens": by_count(self.counts)}
        if self.phrases:
            stored["phrases"] = by_count(self.phrases)
        if self.held_out:
            stored["held_out"] = by_count(self.held_out)
        return stored

    def add(self, other: "LanguageProfile") -> None:
        self.totals.update(other.totals)
        for sums, counts in (
            (self.counts, other.counts),
            (self.phrases, other.phrases),
            (self.held_out, other.held_out),
        ):
            for text, count in counts.items():
                sums[text] = sums.get(text, 0) + count


@dataclass
class Profile:
    pattern: str
    min_count: int
    languages: dict[str, LanguageProfile]
    sources: dict[str, dict[str, Any]]  # Documents, bytes and credit.

    def save(self, path: Path, *, effort: int = lzma.PRESET_DEFAULT) -> None:
        """Write the profile. A name that ends in .xz packs it, with an `effort` from 0 to 9."""
        stored = {
            "format": FORMAT,
            "pattern": self.pattern,
            "min_count": self.min_count,
            "sources": self.sources,
            "languages": {code: each.as_stored() for code, each in self.languages.items()},
        }
        content = orjson.dumps(stored, option=orjson.OPT_SORT_KEYS)
        if path.suffix == ".xz":
            content = lzma.compress(content, preset=effort)
        write_atomically(path, content)


def is_held_out(line: str) -> bool:
    """Return whether a line is kept apart. Its hash decides, so a repeat is never on both sides."""
    return zlib.crc32(line.encode()) % _HELD_OUT_ONE_IN == 0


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
        languages: dict[str, LanguageProfile] = {}
        for label, entry in stored["languages"].items():
            code = language_code(label)  # An earlier release may not have known the label.
            if code in languages:
                languages[code].add(_language(entry))
            else:
                languages[code] = _language(entry)
        sources = {name: dict(entry) for name, entry in stored["sources"].items()}
        return Profile(str(stored["pattern"]), int(stored["min_count"]), languages, sources)
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(
            f"{path} is not a whole word-count profile; make it with `brahmic-verify profile`"
        ) from None


def _language(entry: Any) -> LanguageProfile:
    totals = Counter({unit: int(n) for unit, n in entry["totals"].items()})
    phrases, held_out = _counts(entry.get("phrases", [])), _counts(entry.get("held_out", []))
    return LanguageProfile(totals, _counts(entry["pre_tokens"]), phrases, held_out)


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
            merged.languages.setdefault(code, LanguageProfile()).add(language)
        for name, source in profile.sources.items():
            before = merged.sources.get(name, {})
            sums = {key: before.get(key, 0) + source.get(key, 0) for key in ("documents", "bytes")}
            merged.sources[name] = before | source | sums
    assert merged is not None
    return merged
